"""The rival: the same memory experiment on one unprotected qubit, for the same elapsed time.

It always has its known detuning undone. It gets an echo wherever the model says that one helps; one
is enough, as slow noise is constant within a shot. Where its slow noise is unknown, it gets an echo
whenever the code has any, so that the code is not credited with what an echo alone removes.

Against a code with XY4 its echo is XY4 too. In the model that only costs a few pulses, but on a real
processor it removes more noise than one pulse does.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import cirq
import networkx as nx
import numpy as np

from cirq_adcodes.calibration.device import Device
from cirq_adcodes.calibration.qubit_labels import sort_pair
from cirq_adcodes.circuits.final_readout import STATES, prepare_state, rotate_for_readout
from cirq_adcodes.compiler.circuit_compiler import map_to_layout
from cirq_adcodes.compiler.native_gates import Stretch, to_native
from cirq_adcodes.memory.circuits.task import Task
from cirq_adcodes.noise.batch_axes import BATCH, STATE, VARIANT, WAIT, Numbers, lay_along
from cirq_adcodes.noise.noise_values import NoiseValues, QubitNoise, Scale
from cirq_adcodes.noise.swept_gates import SweptPulse, SweptWait
from cirq_adcodes.noise.timeline import time_in_lockstep
from cirq_adcodes.prediction.engines import predict_records
from cirq_adcodes.prediction.families import Ending, Family, Sampling
from cirq_adcodes.records.bits import name_key_bits
from cirq_adcodes.records.decoder import DATA_KEY, Decoder

_WIRE = cirq.LineQubit(0)
#: How many pulses it takes to prepare and read each state.
_PULSES = {state: bit if basis == "Z" else 2 for state, (basis, bit) in STATES.items()}
_ECHOES = {"X": cirq.X, "Y": cirq.Y}


def _compute_wait_ns(state: str, device: Device, duration_ns: Numbers) -> Numbers:
    """The idle time that makes a bare circuit last `duration_ns`, with its pulses and its readout."""
    busy_ns = _PULSES[state] * (device.one_qubit_ns or 0) + (device.measure_ns or 0)
    return np.round(duration_ns - busy_ns, 6).clip(0)


def _list_echo_pulses(basis: str, count: int) -> list[cirq.Gate]:
    """One pulse about the state's own axis, or else cycles of XY4. Both leave the state as it was."""
    return [_ECHOES[basis]] if count == 1 else [cirq.X, cirq.Y] * (count // 2)


def _compute_gap_ns(wait_ns: Numbers, pulses: int, device: Device) -> Numbers:
    """The idle time on either side of each pulse."""
    return (wait_ns / pulses - (device.one_qubit_ns or 0)) / 2


def group_rivals(qubits: Sequence[cirq.Qid], state: str, device: Device) -> list[list[cirq.Qid]]:
    """The qubits in few groups, each of which can be run bare in one circuit with no ZZ between them.

    ZZ affects only superpositions, so for |0⟩ and |1⟩ one group holds them all.
    """
    if STATES[state][0] == "Z":
        return [sorted(qubits)]
    graph = nx.empty_graph(sorted(qubits))
    graph.add_edges_from((a, b) for a in sorted(qubits) for b in device.neighbors[a] if b in graph)
    graph.remove_edges_from([pair for pair in graph.edges if device.couplers[sort_pair(*pair)].zz_khz == 0])
    colors = nx.greedy_color(graph, "DSATUR")
    return [[qubit for qubit in graph if colors[qubit] == color] for color in sorted(set(colors.values()))]


def build_bare_task(
    qubits: Sequence[cirq.Qid], echoes: Sequence[int], state: str, device: Device, duration_ns: float
) -> Task:
    """One circuit in which each of the `qubits` stores `state` by itself, for exactly `duration_ns`.

    Each qubit has as many pulses as `echoes` says: none, or the same number as the others.
    """
    basis, wires = STATES[state][0], cirq.LineQubit.range(len(qubits))
    numbers, wait = list(range(len(wires))), float(_compute_wait_ns(state, device, duration_ns))
    count = max(1, *echoes)
    gap = float(_compute_gap_ns(wait, count, device))
    echoed = [wire for wire, echo in zip(wires, echoes, strict=True) if echo and basis != "Z" and gap > 0]

    def pause(ns: float) -> list[cirq.Operation]:
        return [cirq.wait(wire, nanos=ns) for wire in wires if ns]

    stretches: list[Stretch] = [(prepare_state(state, numbers), pause(gap if echoed else wait))]
    for number, pulse in enumerate(_list_echo_pulses(basis, count) if echoed else (), 1):
        stretches.append((pulse.on_each(echoed), pause(gap if number == count else 2 * gap)))
    turns = [
        cirq.rz(detuning * wait).on(wire)
        for wire, qubit in zip(wires, qubits, strict=True)
        if basis != "Z" and wire not in echoed and (detuning := QubitNoise.of(device.qubits[qubit]).detuning)
    ]
    stretches.append(([*turns, *rotate_for_readout(basis, numbers)], [cirq.measure(*wires, key=DATA_KEY)]))
    moments = map_to_layout(to_native(stretches, device.gate), tuple(qubits))
    decoder = Decoder(tuple(name_key_bits(DATA_KEY, len(wires))), (False,) * len(wires))
    return Task("bare", state, cirq.Circuit.from_moments(*moments), decoder)


def _merge_qubits(device: Device, noise: NoiseValues) -> NoiseValues:
    """One stand-in qubit, whose variants run over every qubit of `noise` and every variant of it.

    One prediction then serves the whole chip. Its detuning is what is left once the known one is undone.
    """
    rows = [
        values._replace(detuning=values.detuning - QubitNoise.of(device.qubits[qubit]).detuning)
        for qubit, values in noise.calibrated.items()
    ]
    arrays = [each for row in (*rows, noise.scale) for each in row if isinstance(each, np.ndarray)]
    shape = np.broadcast_shapes((1,) * len(BATCH), *{each.shape for each in arrays})

    def merge(column: Sequence[Numbers]) -> Numbers:
        if any(isinstance(each, np.ndarray) for each in column):
            return np.concatenate([np.broadcast_to(each, shape) for each in column], axis=VARIANT)
        return lay_along(VARIANT, np.repeat(column, shape[VARIANT])) if len(set(column)) > 1 else column[0]

    scale = Scale(*(merge([factor] * len(rows)) for factor in noise.scale))
    return NoiseValues({_WIRE: QubitNoise(*map(merge, zip(*rows, strict=True)))}, {}, scale)


def _stack_gates(gates: Sequence[Sequence[cirq.Operation]]) -> cirq.Operation:
    matrices = np.array([cirq.Circuit(each).unitary([_WIRE]) for each in gates])
    return SweptPulse(matrices.transpose(1, 2, 0).reshape(2, 2, 1, 1, 1, -1)).on(_WIRE)


class _StateGroup(NamedTuple):
    """Two states of one basis, with their gates stacked."""

    states: tuple[str, str]
    prepare: cirq.Operation
    read: cirq.Operation

    @classmethod
    def of(cls, basis: str) -> _StateGroup:
        """The group of one basis."""
        first, second = (state for state in STATES if STATES[state][0] == basis)
        prepare = _stack_gates([prepare_state(state, [0]) for state in (first, second)])
        return cls((first, second), prepare, _stack_gates([rotate_for_readout(basis, [0])]))


_GROUPS = {basis: _StateGroup.of(basis) for basis in "ZXY"}


def _predict_basis(
    basis: str, device: Device, stand_in: NoiseValues, durations_ns: np.ndarray, pulses: int
) -> np.ndarray:
    """The mean fidelity of the two states of `basis`, with the axes (wait, variant)."""
    states, prepare, read = _GROUPS[basis]
    columns = [_compute_wait_ns(s, device, durations_ns[..., [list(STATES).index(s)]]) for s in states]
    wait = columns[0] if np.array_equal(*columns) else np.concatenate(columns, axis=STATE)
    middle = [SweptWait(wait).on(_WIRE)]
    if pulses:
        gap, middle = _compute_gap_ns(wait, pulses, device), []
        # Where the pulses do not fit in the wait, identities stand in for them.
        pause = SweptWait(np.where(gap > 0, gap, wait / pulses / 2)).on(_WIRE)
        for pulse in _list_echo_pulses(basis, pulses):
            matrices = (each.reshape(2, 2, 1, 1, 1, 1) for each in (cirq.unitary(pulse), np.eye(2)))
            middle += [pause, SweptPulse(np.where(gap > 0, *matrices)).on(_WIRE), pause]
    moments = map(cirq.Moment, (prepare, *middle, read, cirq.measure(_WIRE, key=DATA_KEY)))
    ending = Ending(time_in_lockstep(moments, device), [DATA_KEY], (0, 1))
    family = Family(frozenset([_WIRE]), [ending], waits=durations_ns.shape[WAIT])
    (found,) = predict_records(family, stand_in, Sampling()).chances
    return (found.chances[..., 0, 0] + found.chances[..., 1, 1]) / 2


def split_rivals(task: Task) -> list[Task]:
    """A circuit of bare qubits as one task for each of them."""
    if task.kind != "bare":
        return [task]
    decoders = (replace(task.decoder, outcomes=(name,), lost=(False,)) for name in task.decoder.outcomes)
    return [replace(task, decoder=decoder) for decoder in decoders]


def find_rival(task: Task) -> cirq.Qid:
    """The qubit that a bare task scores."""
    measured = [qubit for op in task.circuit[-1] if cirq.is_measurement(op) for qubit in op.qubits]
    return measured[task.names.index(task.decoder.outcomes[0])]  # type: ignore[arg-type]


class Rivals(NamedTuple):
    """Each qubit's best bare fidelity and the pulses of its echo, with the axes (qubit, wait, variant)."""

    qubits: list[cirq.Qid]
    fidelities: np.ndarray
    echoes: np.ndarray

    def pick_best(self, among: Sequence[cirq.Qid]) -> tuple[np.ndarray, np.ndarray]:
        """For each wait and variant, the row of the best of the qubits `among`, and its fidelity."""
        place = {qubit: row for row, qubit in enumerate(self.qubits)}
        rows = np.array([place[qubit] for qubit in among])
        chosen = rows[self.fidelities[rows].round(12).argmax(axis=0)]
        return chosen, np.take_along_axis(self.fidelities, chosen[None], axis=0)[0]


def predict_bare_fidelities(
    device: Device, noise: NoiseValues, durations_ns: np.ndarray, echoes: Sequence[int]
) -> list[np.ndarray]:
    """For each of these numbers of pulses in an echo, the fidelities with the axes (qubit, wait, variant).

    The durations have the batch axes, with the six states along the last.
    """
    stand_in, count = _merge_qubits(device, noise), len(noise.calibrated)
    sizes = [
        np.shape(each)[VARIANT]
        for part in (*noise.calibrated.values(), noise.scale)
        for each in part
        if np.ndim(each)
    ]
    shape = (durations_ns.shape[WAIT], count * max(sizes, default=1))
    populations, found = _predict_basis("Z", device, stand_in, durations_ns, pulses=0), []
    for echo in echoes:
        along_x = _predict_basis("X", device, stand_in, durations_ns, echo)
        is_alike = np.array_equal(durations_ns[..., 2:4], durations_ns[..., 4:6])
        along_y = along_x if is_alike else _predict_basis("Y", device, stand_in, durations_ns, echo)
        mean = np.broadcast_to((populations + along_x + along_y) / 3, shape)
        found.append(mean.reshape(shape[0], count, -1).swapaxes(0, 1))
    return found


def predict_rivals(device: Device, noise: NoiseValues, durations_ns: np.ndarray, rival_pulses: int) -> Rivals:
    """Each qubit of `noise` as a rival, with an echo where that helps. See `Scheme.rival_pulses`."""
    qubits = list(noise.calibrated)
    unknown = np.array([device.qubits[qubit].spread_khz is None for qubit in qubits])[:, None, None]
    # An echo can help only where some detuning is left, beside the known one that is undone.
    is_steady = not any(
        values.has_slow_noise or isinstance(values.detuning, np.ndarray)
        for values in noise.calibrated.values()
    )
    if is_steady and not (rival_pulses and unknown.any()):
        (plain,) = predict_bare_fidelities(device, noise, durations_ns, [0])
        return Rivals(qubits, plain, np.zeros(plain.shape, int))
    pulses = max(rival_pulses, 1)
    plain, echoed = predict_bare_fidelities(device, noise, durations_ns, [0, pulses])
    echoes = (echoed > plain + 1e-12) | (unknown & (rival_pulses > 0))
    return Rivals(qubits, np.where(echoes, echoed, plain), echoes * pulses)


def predict_rivals_once(
    qubits: Sequence[cirq.Qid],
    device: Device,
    durations_ns: Mapping[str, float],
    rival_pulses: int,
    scale: Scale | None = None,
) -> Rivals:
    """`predict_rivals` for one experiment, which lasts so long for each state."""
    durations = lay_along(STATE, [durations_ns[state] for state in STATES])
    return predict_rivals(device, NoiseValues.of(device, qubits, scale), durations, rival_pulses)
