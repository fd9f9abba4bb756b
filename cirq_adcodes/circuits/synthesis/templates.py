"""Circuits of one native two-qubit gate with free single-qubit gates around it, and their gradients.

A single-qubit gate is held as four real numbers (w, x, y, z), which stand for w − i(xX + yY + zZ) once they
are normalised. Many circuits of one length are evaluated together, as NumPy is slow on small arrays.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import cirq
import numpy as np

from cirq_adcodes.circuits.synthesis.arithmetic import multiply, snap
from cirq_adcodes.codes.tuned_code import StoredCircuit, Tuning

Link = tuple[int, int]

_UNITS = np.array([[[1, 0], [0, 1]], [[0, -1j], [-1j, 0]], [[0, -1], [1, 0]], [[-1j, 0], [0, 1j]]])
NO_TURN = np.array([1.0, 0.0, 0.0, 0.0])


def get_native_gate(name: str) -> cirq.Gate:
    """The two-qubit gate that a device calls `cz`, `sqrt_iswap` or `sycamore`."""
    if name == "sycamore":
        import cirq_google

        return cirq_google.SYC
    return {"cz": cirq.CZ, "sqrt_iswap": cirq.SQRT_ISWAP}[name]


def compose_turns(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """The single-qubit gate that does `first` and then `second`."""
    w = second[0] * first[0] - (second[1:] * first[1:]).sum()
    return np.r_[w, second[0] * first[1:] + first[0] * second[1:] + np.cross(second[1:], first[1:])]


def make_pulse(turn: np.ndarray) -> cirq.PhasedXZGate:
    """The gate that four numbers stand for, up to a phase."""
    w, x, y, z = map(float, turn)
    half_z, axis = math.atan2(z, w), math.atan2(y, x)
    return cirq.PhasedXZGate(
        x_exponent=round(2 * math.atan2(math.hypot(x, y), math.hypot(w, z)) / math.pi, 9),
        z_exponent=round(2 * half_z / math.pi, 9),
        axis_phase_exponent=round((axis - half_z) / math.pi, 9),
    )


@dataclass(frozen=True, eq=False)
class Template:
    """A single-qubit gate on each wire, and then the native gate and two more on each of `links` in turn.

    Attributes:
        gate: The name of the native two-qubit gate.
        couplers: The pairs of wires that may have one.
        order: All the wires, with those that hold the unencoded logical qubits first.
        links: The wires of each two-qubit gate.
        turns: The single-qubit gates in that order, one a row.
    """

    gate: str
    couplers: tuple[Link, ...]
    order: tuple[int, ...]
    links: tuple[Link, ...]
    turns: np.ndarray

    @property
    def wires(self) -> list[int]:
        """The wire of each of `turns`."""
        return [*range(len(self.order)), *(wire for link in self.links for wire in link)]

    @property
    def is_pulse(self) -> np.ndarray:
        """For each of `turns`, whether it is more than a virtual Z rotation. A fit keeps those virtual."""
        return np.asarray(self.turns[:, 1:3].any(axis=1))

    def drop_pulse(self, row: int) -> Template:
        """With one of `turns` replaced by the nearest virtual Z rotation."""
        turns = self.turns.copy()
        turns[row, 1:3] = 0
        turns[row, 0] += 1e-9  # A half turn about X would leave nothing to normalise.
        return set_turns(self, turns)

    def insert(self, place: int, link: Link, turns: np.ndarray) -> Template:
        """With one more two-qubit gate ahead of number `place`, and these two `turns` after it."""
        links = (*self.links[:place], link, *self.links[place:])
        row = len(self.order) + 2 * place
        return replace(self, links=links, turns=np.concatenate([self.turns[:row], turns, self.turns[row:]]))

    def remove(self, place: int) -> Template:
        """Without two-qubit gate number `place`. The single-qubit gates on its two sides are merged."""
        row, turns, wires = len(self.order) + 2 * place, self.turns.copy(), self.wires
        for later in (row, row + 1):
            earlier = max(i for i in range(row) if wires[i] == wires[later])
            turns[earlier] = compose_turns(turns[earlier], turns[later])
        links = (*self.links[:place], *self.links[place + 1 :])
        return replace(self, links=links, turns=np.delete(turns, [row, row + 1], axis=0))

    def reverse(self) -> Template:
        """The same gates backwards, with the single-qubit ones inverted. With CZs that is the inverse."""
        backwards = replace(self, links=self.links[::-1])
        stacks: list[list[np.ndarray]] = [[] for _ in self.order]
        for wire, turn in zip(self.wires, self.turns, strict=True):
            stacks[wire].append(turn * [1, -1, -1, -1])
        return replace(backwards, turns=np.array([stacks[wire].pop() for wire in backwards.wires]))

    def list_operations(self) -> Iterator[cirq.Operation]:
        """The circuit in native gates, with wire i as `cirq.LineQubit(i)`."""
        size, native = len(self.order), get_native_gate(self.gate)
        for row, (wire, turn) in enumerate(zip(self.wires, self.turns, strict=True)):
            place, is_second = divmod(row - size, 2)
            if place >= 0 and not is_second:
                yield native.on(*map(cirq.LineQubit, self.links[place]))
            yield make_pulse(turn).on(cirq.LineQubit(wire))


@lru_cache(maxsize=4)
def _tabulate_steps(gate: str | None) -> np.ndarray:
    """The native gate followed by each product of two of `_UNITS`, as rows of 32 real numbers."""
    native = snap(cirq.unitary(get_native_gate(gate))) if gate else np.eye(4)
    return np.array([np.kron(a, b) @ native for a in _UNITS for b in _UNITS]).reshape(16, 16).view(float)


@lru_cache(maxsize=2**14)
def _find_rows(before: tuple[int, ...], after: tuple[int, ...]) -> np.ndarray:
    """The shuffle of a state's rows that takes its wires from one order into another."""
    rows = np.arange(2 ** len(before)).reshape((2,) * len(before))
    return rows.transpose([before.index(wire) for wire in after]).ravel()


class Batch:
    """Templates of one length, as a function of their single-qubit gates.

    Each step shuffles the state so that its wires come first, and is then one small matrix product.
    """

    def __init__(self, templates: Sequence[Template], *, encodes: bool) -> None:
        """The unencoded side, which is the input if it `encodes`, has its wires in the templates' `order`."""
        self._size = size = len(templates[0].order)
        self._table = _tabulate_steps(templates[0].gate)
        wires, shuffles = tuple(range(size)), []
        for each in templates:
            steps = [*((wire,) for wire in wires), *each.links]
            orders = [(*step, *(wire for wire in wires if wire not in step)) for step in steps]
            orders = [each.order, *orders, wires] if encodes else [wires, *orders, each.order]
            shuffles.append(list(map(_find_rows, orders, orders[1:])))
        offsets = np.arange(len(templates))[:, None, None] << size
        self._forward = (np.array(shuffles) + offsets).swapaxes(0, 1).reshape(len(shuffles[0]), -1)
        self._backward = np.argsort(self._forward, axis=1)
        self._is_pulse = np.array([each.is_pulse for each in templates]).T[:, :, None]
        self.start = np.array([each.turns.ravel() for each in templates])

    def run(self, points: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """Each circuit applied to the snapped `columns`, whose squares must sum to at most 1."""
        count, size = len(points), self._size
        turns = points.reshape(count, -1, 4).swapaxes(0, 1)
        self._norms = np.sqrt((turns * turns).sum(axis=-1, keepdims=True))
        self._turns = turns = turns / self._norms
        singles = snap(turns[:size]).reshape(-1, 4) @ _UNITS.reshape(4, 4).view(float)
        products = snap(turns[size::2, :, :, None] * turns[size + 1 :: 2, :, None, :])
        pairs = multiply(products.reshape(-1, 16), self._table)
        self._gates = [
            *singles.view(complex).reshape(-1, count, 2, 2),
            *pairs.view(complex).reshape(-1, count, 4, 4),
        ]
        self._inputs = []
        state, width = np.tile(columns.astype(complex), (count, 1)), columns.shape[1]
        for gate, rows in zip(self._gates, self._forward, strict=False):
            self._inputs.append(state.take(rows, axis=0).reshape(count, gate.shape[1], -1))
            state = multiply(gate, self._inputs[-1]).reshape(-1, width)
        return state.take(self._forward[-1], axis=0).reshape(count, -1, width)

    def differentiate(self, pull: np.ndarray) -> np.ndarray:
        """The gradient of Re⟨pull, output⟩ at the last `run`, by one pass backwards."""
        count, size, width = len(pull), self._size, pull.shape[-1]
        state, by_gate = snap(pull).conj(), []
        for step in reversed(range(len(self._gates))):
            gate, before = self._gates[step], self._inputs[step]
            state = state.reshape(-1, width).take(self._backward[step + 1], axis=0).reshape(before.shape)
            by_gate.append(state @ before.swapaxes(1, 2))
            state = multiply(gate.swapaxes(1, 2), state)
        by_gate.reverse()
        singles, pairs = (
            snap(np.array(part, complex)).conj().view(float) for part in (by_gate[:size], by_gate[size:])
        )
        turns, slopes = self._turns, np.empty(self._turns.shape)
        slopes[:size] = (singles.reshape(-1, 8) @ _UNITS.reshape(4, 4).view(float).T).reshape(size, count, 4)
        by_product = (pairs.reshape(-1, 32) @ self._table.T).reshape(-1, count, 4, 4)
        slopes[size::2] = (by_product * turns[size + 1 :: 2, :, None, :]).sum(axis=3)
        slopes[size + 1 :: 2] = (by_product * turns[size::2, :, :, None]).sum(axis=2)
        slopes[:, :, 1:3] *= self._is_pulse
        # A change of length changes no gate.
        slopes -= (slopes * turns).sum(axis=-1, keepdims=True) * turns
        return (slopes / self._norms).swapaxes(0, 1).reshape(count, -1)


def store_template(template: Template) -> StoredCircuit:
    """Its gates as plain values."""
    return StoredCircuit(template.links, tuple(map(tuple, template.turns.round(9).tolist())))


@lru_cache(maxsize=64)
def load_templates(tuning: Tuning) -> tuple[Template, Template]:
    """The encoder and the recovery circuit of a tuned code."""
    couplers = tuple(
        sorted({(min(link), max(link)) for link in tuning.encoder.links + tuning.recovery.links})
    )
    encoder, recovery = (
        Template(tuning.gate, couplers, tuning.order, each.links, np.array(each.turns, float))
        for each in (tuning.encoder, tuning.recovery)
    )
    return encoder, recovery


def set_turns(template: Template, point: np.ndarray) -> Template:
    """The template with the single-qubit gates of one row of a batch's points."""
    turns = point.reshape(-1, 4)
    return replace(template, turns=turns / np.sqrt((turns * turns).sum(axis=1, keepdims=True)))
