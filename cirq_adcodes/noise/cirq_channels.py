"""The one noise model, and the clock that it runs on.

Moments run in lockstep, and each lasts as long as its longest operation. Every qubit damps and
dephases for all of that time. A gate acts at the start of its moment and is followed by whatever
depolarising brings it to its calibrated error. A measurement projects at the start of its moment
and misreads asymmetrically, without changing the qubit.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import cirq
import numpy as np

from cirq_adcodes.calibration.calibrated_parts import Qubit, missing
from cirq_adcodes.calibration.device import Device
from cirq_adcodes.calibration.named_devices import DeviceLike, get_device
from cirq_adcodes.calibration.qubit_labels import label_of, listed, pair_of

MODEL_ASSUMPTIONS = (
    "Noise is Markovian and independent from qubit to qubit: no leakage, crosstalk, heating, drift "
    "or coherent error.",
    "State preparation and reset are perfect apart from the time that they take; Z rotations are "
    "virtual and free.",
)


class Scale(NamedTuple):
    """Factors on each source of error, to ask what would happen if one improved."""

    damping: float = 1.0
    dephasing: float = 1.0
    gates: float = 1.0
    readout: float = 1.0


def _gate_of(op: cirq.Operation) -> cirq.Gate | None:
    return op.gate or op.without_classical_controls().gate


def _complete(part: Any, name: str, device: Device) -> Any:
    if part is None:
        raise ValueError(f"{device.name} has no {name}. Compile the circuit for it first.")
    if absent := missing(part):
        raise ValueError(
            f"The {name} of {device.name} has no {absent[0]}. Supply it with `--assume {absent[0]}=VALUE`."
        )
    return part


def gate_figures(op: cirq.Operation, device: Device) -> tuple[float, float]:
    """An operation's duration, and its calibrated Pauli error."""
    gate, qubits = _gate_of(op), op.qubits
    if isinstance(gate, cirq.WaitGate):
        return float(gate.duration.total_nanos()), 0.0
    if isinstance(gate, cirq.MeasurementGate):
        return device.measure_ns or 0.0, 0.0
    if isinstance(gate, cirq.ResetChannel):
        if device.reset_ns is None:
            raise ValueError(f"{device.name} has no reset time. Supply it with `--assume reset_ns=VALUE`.")
        return device.reset_ns, 0.0
    if gate is None or len(qubits) > 2:
        raise ValueError(f"{op} is not a native operation. Compile the circuit for {device.name} first.")
    if not qubits or isinstance(gate, cirq.ZPowGate):
        return 0.0, 0.0
    if not isinstance(gate, cirq.EigenGate | cirq.PhasedXZGate) and not cirq.has_unitary(gate):
        return 0.0, 0.0
    if len(qubits) == 1:
        return device.one_qubit_ns or 0.0, device.qubits.get(qubits[0], Qubit()).one_qubit_error or 0.0
    coupler = device.couplers.get(pair_of(*qubits))
    if coupler is None or None in (coupler.two_qubit_ns, coupler.two_qubit_error):
        coupler = _complete(coupler, f"coupler {listed(qubits)}", device)
    return coupler.two_qubit_ns or 0.0, coupler.two_qubit_error or 0.0


def _timed(circuit: cirq.AbstractCircuit, device: Device) -> Iterator[tuple[float, float, list]]:
    """Each moment's start and end, and its operations with their figures."""
    for qubit in circuit.all_qubits():
        _complete(device.qubits.get(qubit), f"qubit {label_of(qubit)}", device)
    now = 0.0
    known_at: dict[str, float] = {}
    for moment in circuit:
        ops = [(op, *gate_figures(op, device)) for op in moment]
        reads = (key for op in moment if op.gate is None for key in cirq.control_keys(op))
        start = max([now, *(known_at.get(str(key), now) for key in reads)])
        now = start + max((duration for _, duration, _ in ops), default=0.0)
        for op, duration, _ in ops:
            if isinstance(op.gate, cirq.MeasurementGate):
                known_at[op.gate.key] = start + duration + device.latency
        yield start, now, ops


def duration_ns(circuit: cirq.AbstractCircuit, device: DeviceLike) -> float:
    """How long a compiled circuit takes, feed-forward latency included."""
    return max((end for _, end, _ in _timed(circuit, get_device(device))), default=0.0)


def _idle_fidelity(qubit: Qubit, time: float) -> float:
    coherence = math.exp(-time * (qubit.decay_rate / 2 + qubit.dephasing_rate))
    return (1 + 2 * coherence + math.exp(-time * qubit.decay_rate)) / 4


def depolarizing_share(qubits: list[Qubit], duration: float, error: float, factor: float = 1) -> float:
    """The part of a gate's error that decoherence during the gate does not already account for."""
    idle, paulis = math.prod(_idle_fidelity(q, duration) for q in qubits), 4 ** len(qubits) - 1
    if idle <= 1 - error:
        return 0.0
    return min(factor * (idle - 1 + error) / max(idle - (1 - idle) / paulis, 1e-12), paulis / (paulis + 1))


_depolarize = lru_cache(maxsize=4096)(cirq.depolarize)


def _misread(op: cirq.Operation, gate: cirq.MeasurementGate, device: Device, factor: float) -> cirq.Operation:
    confusion: dict[tuple[int, ...], np.ndarray] = {}
    for index, values in enumerate(device.qubits[q] for q in op.qubits):
        up, down = values.misreads(factor)
        if up or down:
            confusion[index,] = np.array([[1 - up, up], [down, 1 - down]])
    if gate.confusion_map:
        raise ValueError("This measurement already has a confusion map; its misreads would count twice.")
    return cirq.MeasurementGate(len(op.qubits), gate.mkey, gate.invert_mask, None, confusion).on(*op.qubits)


def add_noise(circuit: cirq.AbstractCircuit, device: DeviceLike, scale: Scale | None = None) -> cirq.Circuit:
    """A compiled circuit with the device's noise, as standard Cirq channels."""
    return _noisy(circuit, get_device(device), scale or Scale(), ())


def _noisy(
    circuit: cirq.AbstractCircuit, device: Device, scale: Scale, in_use: Sequence[cirq.Qid]
) -> cirq.Circuit:
    device.require()
    #: When each qubit that has left |0⟩ was last brought up to date.
    clock = dict.fromkeys(in_use, 0.0)
    layers: list[list[cirq.Operation]] = []

    def idle_until(time: float, qubits: list[cirq.Qid]) -> None:
        damping, dephasing = [], []
        for qubit in qubits:
            elapsed, values = time - clock.get(qubit, time), device.qubits[qubit]
            if gamma := values.idle_noise(elapsed * scale.damping)[0]:
                damping.append(cirq.AmplitudeDampingChannel(gamma).on(qubit))
            if gamma := values.idle_noise(elapsed * scale.dephasing)[1]:
                dephasing.append(cirq.PhaseDampingChannel(gamma).on(qubit))
            clock[qubit] = time
        layers.extend((damping, dephasing))

    end = 0.0
    for start, end, ops in _timed(circuit, device):  # noqa: B007
        idle_until(
            start, [q for op, _, _ in ops if not isinstance(op.gate, cirq.WaitGate) for q in op.qubits]
        )
        acts, errors = [], []
        for op, duration, error in ops:
            gate = op.gate
            acts.append(
                _misread(op, gate, device, scale.readout) if isinstance(gate, cirq.MeasurementGate) else op
            )
            if isinstance(gate, cirq.ResetChannel):
                del clock[op.qubits[0]]
            if error and (
                share := depolarizing_share(
                    [device.qubits[q] for q in op.qubits], duration, error, scale.gates
                )
            ):
                noise = _depolarize(share, len(op.qubits)).on(*op.qubits)
                errors.append(
                    noise.with_classical_controls(*op.classical_controls) if gate is None else noise
                )
        layers += (acts, errors)
    idle_until(end, list(clock))
    return cirq.Circuit.from_moments(*(cirq.Moment.from_ops(*layer) for layer in layers if layer))


class DeviceNoise(cirq.NoiseModel):
    """`add_noise` as a Cirq noise model, for `ExactSimulator(noise=...)` or `Circuit.with_noise`.

    Give Cirq's own simulators `add_noise(circuit, device)`: they split a circuit at its measurements.
    """

    def __init__(self, device: DeviceLike) -> None:
        self.device = get_device(device)

    def noisy_moments(
        self, moments: Iterable[cirq.Moment], system_qubits: Sequence[cirq.Qid]
    ) -> Sequence[cirq.OP_TREE]:
        # Cirq's simulators may hand over a circuit in parts, so no qubit is known to be in |0⟩.
        return _noisy(cirq.Circuit.from_moments(*moments), self.device, Scale(), system_qubits).moments
