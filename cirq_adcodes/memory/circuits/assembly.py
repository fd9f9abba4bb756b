"""A memory experiment's pieces put together with their waits, once for all waits and all states."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from functools import partial
from typing import NamedTuple

import cirq
import numpy as np

from cirq_adcodes.calibration.device import Device
from cirq_adcodes.calibration.qubit_labels import Pair
from cirq_adcodes.circuits.final_readout import STATES, prepare_state
from cirq_adcodes.compiler import echo_schedules
from cirq_adcodes.compiler.known_phases import (
    choose_couplers_to_undo,
    compute_logical_phases,
    knows_phases,
    undo_detunings,
    undo_zz,
)
from cirq_adcodes.compiler.native_gates import make_single_qubit_gate
from cirq_adcodes.compiler.placement import Layout
from cirq_adcodes.memory.circuits.options import Scheme
from cirq_adcodes.memory.circuits.pieces import PLACEHOLDER, Moments, Pieces
from cirq_adcodes.noise.batch_axes import STATE, Numbers, is_zero, lay_along
from cirq_adcodes.noise.noise_values import NoiseValues
from cirq_adcodes.noise.superoperators import build_array
from cirq_adcodes.noise.swept_gates import SweptGate, SweptPhase, SweptPulse, SweptWait
from cirq_adcodes.records.decoder import Decoder

_WIRE = [cirq.LineQubit(0)]
_PREPARATIONS = np.array([cirq.Circuit(prepare_state(state, [0])).unitary(_WIRE) for state in STATES])
_UNDO_PLACEHOLDER = cirq.unitary(PLACEHOLDER).conj().T


class End(NamedTuple):
    """One readout of a basis, and how to decode its shots."""

    basis: str
    moments: Moments
    decoder: Decoder


class SweptCircuits(NamedTuple):
    """Every circuit is the start, then each round after its wait, then the last wait and one end.

    Attributes:
        start: For all six states at once.
        waits: One more than there are rounds.
        rounds: Those that are written out, which may be fewer than the scheme has.
        ends: The readouts of all three bases.
        undoes_phases: Whether any known phase is undone.
    """

    start: Moments
    waits: list[Moments]
    rounds: list[Moments]
    ends: list[End]
    undoes_phases: bool

    def middle(self) -> Moments:
        """Everything between the start and an end."""
        alternating = (part for pair in zip(self.waits, self.rounds, strict=False) for part in pair)
        return [moment for part in (*alternating, self.waits[-1]) for moment in part]


def list_couplers_to_undo(scheme: Scheme, known: NoiseValues, wait_ns: float) -> tuple[Pair, ...]:
    """The couplers whose ZZ is undone by gates after each part of this wait."""
    if scheme.protection == "none" or scheme.staggers_echoes or not any(known.zz.values()):
        return ()
    return choose_couplers_to_undo(
        scheme.code, scheme.qubits, scheme.device, known, wait_ns / (scheme.rounds + 1)
    )


def _fill_wait(scheme: Scheme, pieces: Pieces, ns: Numbers) -> Moments:
    if scheme.echo:
        return echo_schedules.wait_with_plain_echo(scheme.qubits, ns)
    if scheme.staggers_echoes:
        xy4 = scheme.protection == "xy4"
        return echo_schedules.wait_with_staggered_echoes(
            scheme.qubits, ns, scheme.device, scheme.echoes, xy4=xy4
        )
    if scheme.echoes:
        return echo_schedules.wait_with_flips(scheme.qubits, ns, pieces.flip, scheme.echoes)
    return echo_schedules.wait_plainly(scheme.qubits, ns)


def _build_start(pieces: Pieces, phases: Sequence[Numbers]) -> Moments:
    """`any_start` with the placeholder replaced by each state's preparation, and then by these `phases`."""
    prepared = build_array(
        (2, 2), {(i, j): lay_along(STATE, _PREPARATIONS[:, i, j]) for i in (0, 1) for j in (0, 1)}
    )
    waiting = dict(zip(pieces.inputs, phases, strict=True))

    def fill_in(op: cirq.Operation) -> cirq.Operation:
        if op.qubits[0] not in waiting:
            return op
        turn = build_array((2,), {(0,): 1, (1,): np.exp(1j * waiting.pop(op.qubits[0]))})
        merged_with = cirq.unitary(op) @ _UNDO_PLACEHOLDER
        return SweptPulse(np.tensordot(merged_with, turn[:, None] * prepared, 1)).on(*op.qubits)

    return [cirq.Moment.from_ops(*map(fill_in, moment)) if waiting else moment for moment in pieces.any_start]


def _cut_after_readout(moments: Moments) -> Moments:
    """Drops the virtual rotations of unread qubits that follow the last measurement, where nothing may."""
    return moments if cirq.is_measurement(moments[-1]) else moments[:-1]


def assemble_circuits(
    scheme: Scheme,
    layout: Layout,
    pieces: Pieces,
    waits_ns: Numbers,
    *,
    model: Device,
    known: NoiseValues,
    undone_by_gates: Sequence[Pair],
) -> SweptCircuits:
    """The circuits, protected against the `known` phases, as `model` times them."""
    count = len(pieces.rounds)
    if scheme.has_echoes and not scheme.echo:
        echo = partial(
            echo_schedules.echo_idle_qubits, qubits=scheme.qubits, device=model, encoded=scheme.stays_encoded
        )
        pieces = pieces._replace(rounds=list(map(echo, pieces.rounds)))
    inner = outer = waits_ns / (scheme.rounds + 1)
    if scheme.rounds_carry_flips and scheme.rounds % 2 == 0:
        # An even number of flips cancels a detuning only if the first and last parts are half as long.
        inner, outer = waits_ns / scheme.rounds, waits_ns / scheme.rounds / 2
    ends = [End(basis, *end) for basis, each in pieces.ends.items() for end in each]
    if scheme.protection == "none" or not knows_phases(known):
        first, middle = _fill_wait(scheme, pieces, outer), _fill_wait(scheme, pieces, inner)
        waits = [first, *[middle] * (count - 1), first] if count else [first]
        return SweptCircuits(_build_start(pieces, [0.0] * scheme.code.k), waits, pieces.rounds, ends, False)

    ancillas = layout[scheme.code.n :]
    zz_angles: dict[Pair, Numbers] = {}

    def protect(moments: Moments, times: int, empty: Layout = ancillas) -> Moments:
        moments, angles = undo_detunings(moments, model, known, empty)
        for pair, angle in angles.items():
            zz_angles[pair] = zz_angles.get(pair, 0.0) + times * angle
        return moments

    def protect_wait(ns: Numbers, times: int) -> Moments:
        gates = undo_zz({(a, b): known.zz[a].get(b, 0.0) * ns for a, b in undone_by_gates}, model.gate)
        return protect([*_fill_wait(scheme, pieces, ns), *gates], 0 if scheme.staggers_echoes else times)

    first = protect_wait(outer, 2 if count else 1)
    middle = protect_wait(inner, scheme.rounds - 1) if count > 1 else []
    waits = [first, *[middle] * (count - 1), first] if count else [first]
    # Of many equal rounds only the first few are written out. The last of those counts for the rest.
    times = [*[1] * (count - 1), scheme.rounds - count + 1]
    rounds = [protect(moments, each) for moments, each in zip(pieces.rounds, times, strict=False)]
    ends = [end._replace(moments=_cut_after_readout(protect(end.moments, 0))) for end in ends]
    protect(pieces.any_start, 1, layout)
    phases = compute_logical_phases(scheme.code, scheme.qubits, zz_angles)
    start = protect(_build_start(pieces, phases), 0, layout)
    return SweptCircuits(start, waits, rounds, ends, True)


def _fix_gate(gate: SweptGate, state: int) -> cirq.Gate | None:
    def select_state(values: Numbers) -> np.ndarray:
        values = np.asarray(values)
        return values[..., state] if values.ndim and values.shape[STATE] > 1 else values

    if isinstance(gate, SweptWait):
        return None if is_zero(gate.ns) else cirq.WaitGate(cirq.Duration(nanos=select_state(gate.ns).item()))
    if isinstance(gate, SweptPhase):
        return make_single_qubit_gate(np.diag([1, np.exp(1j * select_state(gate.radians).item())]))
    assert isinstance(gate, SweptPulse)
    return make_single_qubit_gate(select_state(gate.matrix).reshape(2, 2))


def fix_swept_gates(moments: Iterable[cirq.Moment], state: str) -> Moments:
    """Swept moments of a single wait, as standard gates for one state."""
    found, index = [], list(STATES).index(state)
    for moment in moments:
        if any(isinstance(op.gate, SweptGate) for op in moment):
            gates = [
                (_fix_gate(op.gate, index) if isinstance(op.gate, SweptGate) else op.gate, op.qubits)
                for op in moment
            ]
            moment = cirq.Moment(gate.on(*qubits) for gate, qubits in gates if gate is not None)
        if moment:
            found.append(moment)
    return found
