"""The waits of any compiled circuit, with their known phases undone and with echoes where those pay."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Sequence
from itertools import combinations

import cirq
import numpy as np

from cirq_adcodes.calibration.device import Device
from cirq_adcodes.calibration.qubit_labels import Pair, sort_pair
from cirq_adcodes.circuits.classical_control import classify_operation
from cirq_adcodes.codes.code import StabilizerCode
from cirq_adcodes.codes.pair_codes import is_pair_code
from cirq_adcodes.compiler.echo_schedules import echo_pays, wait_plainly, wait_with_staggered_echoes
from cirq_adcodes.compiler.known_phases import is_zz_harmless, undo_detunings, undo_zz, undoing_zz_pays
from cirq_adcodes.noise.noise_values import NoiseValues
from cirq_adcodes.noise.swept_gates import SweptPhase, SweptWait
from cirq_adcodes.noise.timeline import sum_elapsed_ns, time_in_lockstep


def _time(moments: Sequence[cirq.Moment], device: Device) -> float:
    return float(sum_elapsed_ns(time_in_lockstep(moments, device, more_follows=True)))


def _make_standard(moments: Iterable[cirq.Moment]) -> list[cirq.Moment]:
    """The same in Cirq's own gates."""

    def convert(op: cirq.Operation) -> cirq.Operation:
        if isinstance(op.gate, SweptWait):
            return cirq.wait(*op.qubits, nanos=float(op.gate.ns))
        return cirq.Z(*op.qubits) ** float(op.gate.radians / np.pi) if isinstance(op.gate, SweptPhase) else op

    return [cirq.Moment(map(convert, moment)) for moment in moments]


def _is_wait(op: cirq.Operation) -> bool:
    return isinstance(op.gate, cirq.WaitGate)


class _Wait:
    """One moment in which some qubits wait. Those that are not `filled` are in |0⟩, and need nothing."""

    def __init__(
        self, moment: cirq.Moment, filled: Collection[cirq.Qid], device: Device, code: StabilizerCode | None
    ) -> None:
        self.moment, self.device, self.code, self.ns = moment, device, code, _time([moment], device)
        self.qubits = [qubit for op in filter(_is_wait, moment) for qubit in op.qubits]
        self.empty = [qubit for qubit in self.qubits if qubit not in filled]
        self.known = NoiseValues.of(device, self.qubits)

    def find_harmful_zz(self) -> dict[Pair, float]:
        """The angle of each ZZ that is worth two gates. A code's qubits wait block by block, in order."""
        found, size = {}, self.code.n if self.code else 1
        for (i, a), (j, b) in combinations(enumerate(self.qubits), 2):
            if b not in self.known.zz[a] or a in self.empty or b in self.empty:
                continue
            if self.code and i // size == j // size and is_zz_harmless(self.code, i % size, j % size):
                continue
            angle = float(self.known.zz[a][b]) * self.ns
            if undoing_zz_pays(self.device, a, b, angle):
                found[sort_pair(a, b)] = angle
        return found

    def choose_echoed(self, harmful: Collection[Pair], pulses: int) -> list[cirq.Qid]:
        """A code's qubit whose slow noise is unknown has the echo that was asked for."""
        # A code that refills its blocks takes the decay of a flipped qubit for the wrong error.
        fears_flips, half = bool(self.code and self.code.blocks), self.ns / 2
        return [
            qubit
            for qubit in self.qubits
            if qubit not in self.empty
            and (
                echo_pays(self.device, qubit, half, half, pulses, encoded=fears_flips)
                or (self.code and self.device.qubits[qubit].spread_khz is None)
                or (not fears_flips and any(qubit in pair for pair in harmful))
            )
        ]

    def build_echoes(self, echoed: Sequence[cirq.Qid], xy4: bool) -> list[cirq.Moment]:
        """As long as the wait, with the pulses. It is empty if they do not fit."""
        pulses = wait_with_staggered_echoes(echoed, 0.0, self.device, 1, xy4=xy4)
        idle_ns = self.ns - _time(pulses, self.device)
        if idle_ns <= 0:
            return []
        moments = wait_with_staggered_echoes(echoed, idle_ns, self.device, 1, xy4=xy4)
        gates = (moment.operations[0].gate for moment in moments)
        return [
            cirq.Moment(gate.on_each(self.qubits)) if isinstance(gate, SweptWait) else moment
            for gate, moment in zip(gates, moments, strict=True)
        ]

    def protect(self, pulses: int) -> list[cirq.Moment]:
        """The moments that take its place, with up to so many `pulses` in each qubit's echo."""
        # No pulse or gate can go inside a moment that also measures.
        is_pure = all(map(_is_wait, self.moment))
        harmful = self.find_harmful_zz() if is_pure else {}
        echoed = self.choose_echoed(harmful, pulses) if pulses and is_pure else []
        echoes = self.build_echoes(echoed, xy4=pulses == 4) if echoed else []
        if echoes:
            # An echo on either end cancels a coupler's ZZ.
            harmful = {pair: angle for pair, angle in harmful.items() if not set(pair) & set(echoed)}
            moments = undo_detunings(echoes, self.device, self.known, self.empty).moments
        else:
            framed = undo_detunings(wait_plainly(self.qubits, self.ns), self.device, self.known, self.empty)
            # The rotations commute with the wait. They go first, as nothing may follow the last measurement.
            moments = [*framed.moments[1:], self.moment]
        return _make_standard([*moments, *(undo_zz(harmful, self.device.gate) if harmful else ())])


def protect_waits(
    circuit: cirq.Circuit, device: Device, protection: str, code: StabilizerCode | None = None
) -> cirq.Circuit:
    """The compiled circuit with the qubits of each wait protected. Only gates that undo ZZ add any time.

    Args:
        circuit: On the device's qubits, in its gates.
        device: Its calibration.
        protection: One of `PROTECTIONS`. Here `parity-echo` means plain pulses, except that a pair code
            gets none, as its echo must be in the circuit already.
        code: The code of the qubits that wait, if they are encoded.
    """
    if protection == "none":
        return circuit
    pulses = {"frame": 0, "parity-echo": 0 if code and is_pair_code(code) else 2, "xy4": 4}[protection]
    moments, filled = [], set[cirq.Qid]()
    for moment in circuit:
        waits = any(_is_wait(op) and filled.intersection(op.qubits) for op in moment)
        moments += _Wait(moment, filled, device, code).protect(pulses) if waits else [moment]
        for op in moment:
            if classify_operation(op) == "reset":
                filled.difference_update(op.qubits)
            elif classify_operation(op) == "gate" and not isinstance(
                op.gate, cirq.IdentityGate | cirq.ZPowGate
            ):
                filled.update(op.qubits)
    return cirq.Circuit.from_moments(*moments)
