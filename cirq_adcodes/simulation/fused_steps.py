"""Instructions as linear maps on wires, fused and put in an order that keeps the state small.

A ket has one wire for each qubit. A density matrix has two, 2q for the row and 2q + 1 for the
column. Either way a step is a stack of matrices, one for each branch that it makes, and the
state's storage need not know which of the two it holds.
"""

from __future__ import annotations

import heapq
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import accumulate

import numpy as np

from cirq_adcodes.simulation.classical_conditions import Test
from cirq_adcodes.simulation.kraus_program import Instruction

_WIDEST_SUPEROPERATOR = 3
_WIDEST_STACKED = 2
_IDENTITIES = {size: np.eye(size, dtype=complex) for size in (2, 4, 8, 16)}


@dataclass(slots=True)
class Step:
    """Maps of shape (cases, outcomes, 2^outputs, 2^inputs).

    With tests there are two cases: 0 where one of them fails and 1 where all hold.
    """

    qubits: tuple[int, ...]
    maps: np.ndarray
    tests: tuple[Test, ...] = ()
    slots: tuple[int, ...] = ()
    digits: np.ndarray | None = None
    frees: tuple[int, ...] = ()
    allocates: tuple[int, ...] = ()
    #: For one half of a wide unitary on a density matrix: 0 for the rows, 1 for the columns.
    side: int | None = None

    def wires(self, density: bool) -> tuple[list[int], list[int]]:
        """The wires that the step reads, and those that it writes."""
        inputs: list[int] = []
        outputs: list[int] = []
        for qubit in self.qubits:
            if not density:
                wires = [qubit]
            elif self.side is None:
                wires = [2 * qubit, 2 * qubit + 1]
            else:
                wires = [2 * qubit + self.side]
            if qubit not in self.allocates:
                inputs += wires
            if qubit not in self.frees:
                outputs += wires
        return inputs, outputs


def _make_superoperators(kraus: np.ndarray) -> np.ndarray:
    """Σ K ⊗ K̄ for each of a stack of channels. A qubit's two wires are side by side."""
    width = kraus.shape[-1].bit_length() - 1
    flat = kraus.reshape(*kraus.shape[:2], -1)
    summed = flat.swapaxes(1, 2) @ flat.conj()
    # The axes are the channel, then K's outputs and inputs, then the same for K̄.
    order = [0]
    for axis in range(1, 2 * width + 1):
        order += [axis, axis + 2 * width]
    return summed.reshape(-1, *[2] * 4 * width).transpose(order).reshape(-1, 4**width, 4**width)


def _convert_channels(instructions: Sequence[Instruction]) -> dict[int, np.ndarray]:
    """Each narrow channel's superoperator, by the `id` of its operators. One shape is one product."""
    by_shape: dict[tuple[int, ...], dict[int, np.ndarray]] = defaultdict(dict)
    for instruction in instructions:
        if instruction.digits is None and len(instruction.qubits) <= _WIDEST_STACKED:
            by_shape[instruction.kraus.shape][id(instruction.kraus)] = instruction.kraus
    found: dict[int, np.ndarray] = {}
    for alike in by_shape.values():
        found.update(zip(alike, _make_superoperators(np.array(list(alike.values())))[:, None], strict=True))
    return found


def _convert_measurement(kraus: np.ndarray, digits: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A superoperator for each distinct row of `digits`, and those rows."""
    distinct = np.array(sorted(set(map(tuple, digits.tolist()))), np.uint8)
    members = (distinct[:, None] == digits).all(axis=2)
    return _make_superoperators(members[:, :, None, None] * kraus), distinct


def _kron(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """`np.kron` of square matrices, in a fifth of its time."""
    return (a[:, None, :, None] * b[:, None]).reshape(len(a) * len(b), -1)


class _Fuser:
    """Folds single-qubit maps into the next step, and a step into the one before on its qubits."""

    def __init__(
        self, instructions: Sequence[Instruction], density: bool, postselect: Mapping[int, int]
    ) -> None:
        self.density, self.postselect = density, postselect
        self.size = 4 if density else 2
        self.identity = _IDENTITIES[self.size]
        self.steps: list[Step] = []
        self.pending: dict[int, np.ndarray] = {}
        self.latest: dict[int, Step] = {}
        self.converted = _convert_channels(instructions) if density else {}
        self.measurements: dict[tuple[bytes, bytes], tuple[np.ndarray, np.ndarray]] = {}

    def add(self, instruction: Instruction) -> None:
        """Takes in the next instruction."""
        qubits, kraus, tests = instruction.qubits, instruction.kraus, instruction.tests
        if self.density and len(qubits) > _WIDEST_SUPEROPERATOR and len(kraus) == 1:
            self._add_in_halves(instruction)
            return
        maps, digits = self._build_maps(instruction)
        if len(maps) == 1 == len(qubits) and not (tests or instruction.slots or instruction.frees):
            before = self.pending.get(qubits[0])
            self.pending[qubits[0]] = maps[0] if before is None else maps[0].dot(before)
            return
        cases = self._list_cases(maps, tests)
        self._emit(Step(qubits, cases, tests, instruction.slots, digits, instruction.frees))

    def flush(self, qubit: int, frees: tuple[int, ...] = ()) -> None:
        """Emits the gates that are held back on this qubit."""
        self._emit(Step((qubit,), self.identity[None, None], frees=frees), merge=False)

    def _build_maps(self, instruction: Instruction) -> tuple[np.ndarray, np.ndarray | None]:
        kraus, digits = instruction.kraus, instruction.digits
        if digits is None:
            if not self.density:
                return kraus, None
            if id(kraus) not in self.converted:
                self.converted[id(kraus)] = _make_superoperators(kraus[None])
            return self.converted[id(kraus)], None
        for column, slot in enumerate(instruction.slots):
            if slot in self.postselect:
                kept = digits[:, column] == self.postselect[slot]
                kraus, digits = kraus[kept], digits[kept]
        if not len(kraus):
            kraus, digits = 0 * instruction.kraus[:1], np.zeros((1, digits.shape[1]), np.uint8)
        if not self.density:
            return kraus, digits
        key = (kraus.tobytes(), digits.tobytes())
        if key not in self.measurements:
            self.measurements[key] = _convert_measurement(kraus, digits)
        return self.measurements[key]

    @staticmethod
    def _list_cases(maps: np.ndarray, tests: tuple[Test, ...]) -> np.ndarray:
        if not tests:
            return maps[None]
        cases = np.zeros((2, *maps.shape), complex)
        size = maps.shape[1]
        cases[0, 0] = _IDENTITIES[size] if size in _IDENTITIES else np.eye(size)
        cases[1] = maps
        return cases

    def _add_in_halves(self, instruction: Instruction) -> None:
        qubits, tests = instruction.qubits, instruction.tests
        for qubit in qubits:
            self.flush(qubit)
        for side, half in enumerate((instruction.kraus, instruction.kraus.conj())):
            self.steps.append(Step(qubits, self._list_cases(half, tests), tests, side=side))
        self.latest.update(dict.fromkeys(qubits, self.steps[-1]))
        for qubit in instruction.frees:
            self.flush(qubit, (qubit,))

    def _emit(self, step: Step, merge: bool = True) -> None:
        qubits, pending = step.qubits, self.pending
        if not pending.keys().isdisjoint(qubits):
            before = pending.pop(qubits[0], self.identity)
            for qubit in qubits[1:]:
                before = _kron(before, pending.pop(qubit, self.identity))
            step.maps = step.maps @ before
        last = self.latest.get(qubits[0])
        if merge and last is not None and last.qubits == qubits and self._can_follow(step, last):
            last.maps, last.frees = step.maps @ last.maps, step.frees
            return
        for qubit in qubits:
            if qubit not in self.latest:
                step.allocates += (qubit,)
            self.latest[qubit] = step
        self.steps.append(step)

    def _can_follow(self, step: Step, last: Step) -> bool:
        """Whether a step on the same qubits as `last` can be multiplied into it."""
        if step.slots or last.slots or last.maps.shape[1] > 1 or last.side is not None:
            return False
        return step.tests in ((), last.tests) and all(self.latest[q] is last for q in step.qubits)

    def trim(self, step: Step) -> None:
        """Feeds |0⟩ to the qubits that start here, and traces out those that end here."""
        maps, digits, size = step.maps, step.digits, self.size
        if step.allocates:
            head = maps.shape[:3]
            inputs = [0 if q in step.allocates else slice(None) for q in step.qubits]
            maps = maps.reshape(head + (size,) * len(inputs))[(..., *inputs)].reshape(*head, -1)
        for qubit in reversed(step.frees):
            cases, outcomes, _, columns = maps.shape
            split = maps.reshape(cases, outcomes, size ** step.qubits.index(qubit), size, -1)
            if self.density:
                maps = (split[:, :, :, 0] + split[:, :, :, 3]).reshape(cases, outcomes, -1, columns)
            else:
                # A ket cannot be traced, so each value of the qubit becomes an outcome.
                maps = np.moveaxis(split, 3, 2).reshape(cases, 2 * outcomes, -1, columns)
                digits = None if digits is None else np.repeat(digits, 2, axis=0)
        if not self.density:
            possible = maps.any(axis=(0, 2, 3))
            if possible.any():
                maps = maps[:, possible]
                digits = None if digits is None else digits[possible]
        step.maps, step.digits = maps, digits


def _rate_urgency(step: Step) -> int:
    """Whatever does not grow the state comes first, then branching, and allocation last."""
    growth = len(step.allocates) - len(step.frees)
    if growth > 0:
        return 2
    return 1 if growth == 0 and step.maps.shape[1] > 1 else 0


def _order_steps(steps: Sequence[Step]) -> list[Step]:
    """The steps by urgency, but each after those whose qubits or records it uses."""
    successors: list[list[int]] = [[] for _ in steps]
    waiting = []
    by_qubit: dict[int, int] = {}
    by_slot: dict[int, int] = {}
    for index, step in enumerate(steps):
        before = set()
        for qubit in step.qubits:
            if qubit in by_qubit:
                before.add(by_qubit[qubit])
            by_qubit[qubit] = index
        for test in step.tests:
            for slot in test.slots:
                before.add(by_slot[slot])
        for slot in step.slots:
            by_slot[slot] = index
        for earlier in before:
            successors[earlier].append(index)
        waiting.append(len(before))

    ready = sorted([(_rate_urgency(steps[index]), index) for index, count in enumerate(waiting) if not count])
    order = []
    while ready:
        _, index = heapq.heappop(ready)
        order.append(steps[index])
        for later in successors[index]:
            waiting[later] -= 1
            if not waiting[later]:
                heapq.heappush(ready, (_rate_urgency(steps[later]), later))
    return order


def fuse_steps(
    instructions: Sequence[Instruction],
    kept_qubits: Sequence[int],
    postselect: Mapping[int, int],
    *,
    density: bool,
) -> list[Step]:
    """The instructions, multiplied together into fewer steps."""
    fuser = _Fuser(instructions, density, postselect)
    for instruction in instructions:
        fuser.add(instruction)
    for qubit in kept_qubits:
        fuser.flush(qubit)
    for step in fuser.steps:
        if step.allocates or step.frees:
            fuser.trim(step)
    return _order_steps(fuser.steps)


def find_peak_width(steps: Sequence[Step]) -> int:
    """The most qubits that are held at once."""
    changes = [len(step.allocates) - len(step.frees) for step in steps]
    return max(accumulate(changes, initial=0))
