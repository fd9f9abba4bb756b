"""The rival: the same memory experiment on one unprotected qubit, for the same elapsed time.

It always has its known detuning undone. It gets an echo wherever the model says that one helps; one
is enough, as slow noise is constant within a shot. Where its slow noise is unknown, it gets an echo
whenever the code has any, so that the code is not credited with what an echo alone removes.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import cirq
import numpy as np

from cirq_adcodes.calibration.device import Device
from cirq_adcodes.circuits.final_readout import STATES, prepare_state, rotate_for_readout
from cirq_adcodes.compiler.circuit_compiler import map_to_layout
from cirq_adcodes.compiler.native_gates import Stretch, to_native
from cirq_adcodes.memory.circuits.task import Task
from cirq_adcodes.noise.batch_axes import BATCH, DRAW, STATE, Numbers, is_zero, lay_along
from cirq_adcodes.noise.noise_values import NoiseValues, QubitNoise, Scale, compute_depolarizing_share
from cirq_adcodes.records.decoder import DATA_KEY, Decoder

_DECODER = Decoder(outcomes=(DATA_KEY,), lost=(False,))
#: The pulses that prepare and read each state.
_PULSES = {state: bit if basis == "Z" else 2 for state, (basis, bit) in STATES.items()}


def _wait_ns(pulses: Numbers, device: Device, duration_ns: Numbers) -> Numbers:
    return np.round(duration_ns - pulses * (device.one_qubit_ns or 0) - (device.measure_ns or 0), 6).clip(0)


def build_bare_tasks(
    qubit: cirq.Qid, device: Device, durations_ns: Mapping[str, float], echo: bool
) -> list[Task]:
    """For each state, a circuit that lasts exactly as long as the code's."""
    wire, detuning = cirq.LineQubit(0), QubitNoise.of(device.qubits[qubit]).detuning
    tasks = []
    for state, (basis, _) in STATES.items():
        wait = float(_wait_ns(_PULSES[state], device, durations_ns[state]))
        half = (wait - (device.one_qubit_ns or 0)) / 2
        last_gates = rotate_for_readout(basis, [0])
        blocks: list[Stretch] = [(prepare_state(state, [0]), [cirq.wait(wire, nanos=wait)] if wait else [])]
        if basis != "Z" and echo and half > 0:
            pause, flip = [cirq.wait(wire, nanos=half)], cirq.X if basis == "X" else cirq.Y
            blocks = [(prepare_state(state, [0]), pause), ([flip(wire)], pause)]
        elif basis != "Z" and detuning:
            last_gates = [cirq.rz(detuning * wait).on(wire), *last_gates]
        blocks.append((last_gates, [cirq.measure(wire, key=DATA_KEY)]))
        moments = map_to_layout(to_native(blocks, device.gate), (qubit,))
        tasks.append(Task("bare", state, cirq.Circuit.from_moments(*moments), _DECODER))
    return tasks


def _stacked(values: Sequence[Numbers]) -> np.ndarray:
    """One value for each qubit, along the first batch axis."""
    if not any(isinstance(value, np.ndarray) for value in values):
        return lay_along(DRAW, values)
    return np.concatenate(np.broadcast_arrays(*values, np.zeros((1,) * len(BATCH)))[:-1])


def _fidelities(device: Device, noise: NoiseValues, durations_ns: Numbers, echo: bool) -> np.ndarray:
    """The bare fidelity of each qubit in closed form, so that a whole chip can be compared."""
    qubits, pulse = [device.qubits[qubit] for qubit in noise.calibrated], device.one_qubit_ns or 0
    calibrated = QubitNoise(*map(_stacked, zip(*noise.calibrated.values(), strict=True)))
    values = calibrated.scaled(noise.scale)
    error = lay_along(DRAW, [qubit.one_qubit_error or 0 for qubit in qubits])
    shrink = 1 - 4 / 3 * compute_depolarizing_share([calibrated], pulse, error, noise.scale.gates)
    waits = _wait_ns(lay_along(STATE, list(_PULSES.values())), device, durations_ns)
    polarization, bit = 1 - 2 * values.preparation, lay_along(STATE, [0, 1])

    def chance_right(excited: Numbers, ns: Numbers, bit: Numbers) -> Numbers:
        excited = values.excited + (excited - values.excited) * np.exp(-values.decay * ns)
        reads_one = excited * (1 - values.misread_1) + (1 - excited) * values.misread_0
        return np.where(bit, reads_one, 1 - reads_one)

    excited = np.where(bit, (1 + shrink * polarization) / 2, values.preparation)
    populations = chance_right(excited, waits[..., :2] + bit * pulse, bit)

    waits, bit = waits[..., 2:], lay_along(STATE, [0, 1, 0, 1])
    contrast = polarization * shrink**2 * np.exp(-values.decoherence * (waits + pulse))
    drift = values.detuning - lay_along(DRAW, [QubitNoise.of(qubit).detuning for qubit in qubits])
    free = (
        values.mean_phase_factor(waits) * np.cos(drift * waits)
        if values.has_slow_noise or not is_zero(drift)
        else 1
    )
    contrast = contrast * (np.where(waits > pulse, shrink, free) if echo else free)
    coherences = chance_right((1 + (2 * bit - 1) * contrast) / 2, pulse, bit)
    return (populations.sum(axis=STATE) + coherences.sum(axis=STATE)) / len(STATES)


class Rivals(NamedTuple):
    """Each qubit's best bare fidelity and whether that has an echo, with the axes (qubit, wait, variant)."""

    qubits: list[cirq.Qid]
    fidelities: np.ndarray
    echoes: np.ndarray

    def best(self, among: Sequence[cirq.Qid]) -> tuple[np.ndarray, np.ndarray]:
        """The best one's row, and its fidelity."""
        place = {qubit: row for row, qubit in enumerate(self.qubits)}
        rows = np.array([place[qubit] for qubit in among])
        chosen = rows[self.fidelities[rows].round(12).argmax(axis=0)]
        return chosen, np.take_along_axis(self.fidelities, chosen[None], axis=0)[0]


def predict_rivals(
    device: Device, noise: NoiseValues, durations_ns: Numbers, code_has_echoes: bool
) -> Rivals:
    """For the qubits of `noise`. The durations have the six states along their last axis."""
    qubits = list(noise.calibrated)
    fidelities = _fidelities(device, noise, durations_ns, echo=False)
    unknown = np.array([device.qubits[qubit].spread_khz is None for qubit in qubits])[:, None, None]
    steady = all(
        not values.has_slow_noise and not isinstance(values.detuning, np.ndarray)
        for values in noise.calibrated.values()
    )
    if steady and not (code_has_echoes and unknown.any()):
        return Rivals(qubits, fidelities, np.zeros(fidelities.shape, bool))
    echoed = _fidelities(device, noise, durations_ns, echo=True)
    echoes = (echoed > fidelities + 1e-12) | (unknown & code_has_echoes)
    return Rivals(qubits, np.where(echoes, echoed, fidelities), echoes)


class Rival(NamedTuple):
    qubit: cirq.Qid
    fidelity: float
    echo: bool


def find_best_rival(
    qubits: Sequence[cirq.Qid],
    device: Device,
    durations_ns: Mapping[str, float],
    code_has_echoes: bool,
    scale: Scale | None = None,
) -> Rival:
    durations = lay_along(STATE, [durations_ns[state] for state in STATES])
    found = predict_rivals(device, NoiseValues.of(device, qubits, scale), durations, code_has_echoes)
    row, fidelity = (each.item() for each in found.best(qubits))
    return Rival(found.qubits[row], fidelity, found.echoes[row].item())
