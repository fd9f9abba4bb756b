"""The baseline: the same memory experiment on one unprotected qubit."""

import math
from collections.abc import Iterable, Mapping

import cirq

from cirq_adcodes.calibration.device import Device
from cirq_adcodes.circuits.final_readout import STATES, preparation, rotation_to_read
from cirq_adcodes.circuits.shot_decoder import DATA_KEY, Decoder
from cirq_adcodes.compiler.circuit_compiler import on_layout
from cirq_adcodes.compiler.native_gates import Block, to_native
from cirq_adcodes.noise.noise_values import QubitNoise, Scale, depolarizing_share
from cirq_adcodes.protocols.task import Task

_DECODER = Decoder(outcomes=(DATA_KEY,), lost=(False,))


def _wait_ns(state: str, device: Device, duration_ns: float) -> float:
    pulses = {"0": 0, "1": 1}.get(state, 2)
    return max(round(duration_ns - pulses * (device.one_qubit_ns or 0) - (device.measure_ns or 0), 6), 0.0)


def bare_tasks(qubit: cirq.Qid, device: Device, durations_ns: Mapping[str, float], echo: bool) -> list[Task]:
    """For each state, a circuit that lasts exactly as long as the code's.

    If the code has an echo, so do the bare superpositions. Real dephasing is slow, and the code must
    not be credited with what an echo alone removes.
    """
    tasks = []
    for state, (basis, _) in STATES.items():
        wait = _wait_ns(state, device, durations_ns[state])
        wire = cirq.LineQubit(0)
        blocks: list[Block] = [(preparation(state, [0]), [cirq.wait(wire, nanos=wait)] * (wait > 0))]
        if echo and basis != "Z" and (half := (wait - (device.one_qubit_ns or 0)) / 2) > 0:
            pause, flip = [cirq.wait(wire, nanos=half)], cirq.X if basis == "X" else cirq.Y
            blocks = [(preparation(state, [0]), pause), ([flip(wire)], pause)]
        blocks.append((rotation_to_read(basis, [0]), [cirq.measure(wire, key=DATA_KEY)]))
        moments = on_layout(to_native(blocks, device.gate), (qubit,))
        tasks.append(Task("bare", state, cirq.Circuit.from_moments(*moments), _DECODER))
    return tasks


def bare_fidelity(
    qubit: cirq.Qid, device: Device, durations_ns: Mapping[str, float], scale: Scale | None = None
) -> float:
    """The fidelity of `bare_tasks` in closed form, so that every qubit of a chip can be compared."""
    values, scale, pulse = device.qubits[qubit], scale or Scale(), device.one_qubit_ns or 0
    decay, dephasing = values.decay_rate * scale.damping, values.dephasing_rate * scale.dephasing
    shrink = 1 - 4 / 3 * depolarizing_share(
        [QubitNoise.of(values)], pulse, values.one_qubit_error or 0, scale.gates
    )
    up, down = values.misreads(scale.readout)
    total = 0.0
    for state, (basis, bit) in STATES.items():
        stored = _wait_ns(state, device, durations_ns[state]) + pulse
        if basis == "Z":
            excited = bit * (1 + shrink) / 2 * math.exp(-decay * stored)
        else:
            contrast = shrink**2 * math.exp(-(decay / 2 + dephasing) * stored)
            excited = (1 + (2 * bit - 1) * contrast) / 2 * math.exp(-decay * pulse)
        reads_one = excited * (1 - down) + (1 - excited) * up
        total += reads_one if bit else 1 - reads_one
    return total / len(STATES)


def best_bare(
    qubits: Iterable[cirq.Qid], device: Device, durations_ns: Mapping[str, float], scale: Scale | None = None
) -> tuple[cirq.Qid, float]:
    fidelities = {qubit: bare_fidelity(qubit, device, durations_ns, scale) for qubit in qubits}
    return max(fidelities.items(), key=lambda item: round(item[1], 12))
