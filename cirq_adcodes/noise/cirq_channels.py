"""The noise model written out as standard Cirq channels, as far as it can be."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from functools import lru_cache

import cirq
import numpy as np

from cirq_adcodes.calibration.device import Device
from cirq_adcodes.calibration.named_devices import DeviceLike, get_device
from cirq_adcodes.noise.noise_values import NoiseValues, Scale
from cirq_adcodes.noise.superoperators import build_misreading
from cirq_adcodes.noise.timeline import Span, Timed, Timeline, build_timeline
from cirq_adcodes.support.errors import notices

_depolarize = lru_cache(maxsize=4096)(cirq.depolarize)


#: The terms that are written out here. Any other, also one that is added later, needs another engine.
_CHANNEL_TERMS = {
    "gamma_per_us", "dephasing_per_us", "excited_population", "preparation_error", "readout_0to1",
    "readout_1to0", "detuning_khz", "one_qubit_error", "two_qubit_error",
}  # fmt: skip
_IN_WORDS = {"zz_khz": "ZZ", "spread_squared": "the detuning's spread", "parity_squared": "charge parity"}


def list_terms_beyond_channels(noise: NoiseValues) -> list[str]:
    """The terms at work that no list of Cirq's channels can give."""
    beyond = noise.terms_at_work - _CHANNEL_TERMS
    return [words for name, words in _IN_WORDS.items() if name in beyond] + sorted(beyond - {*_IN_WORDS})


def check_no_confusion_map(gate: cirq.MeasurementGate) -> None:
    """Refuses a measurement with misreads of its own, as the device's are added to every measurement."""
    if gate.confusion_map:
        raise ValueError("This measurement already has a confusion map; its misreads would count twice.")


class _ChannelWriter:
    """Writes a qubit's idle noise only when it is next acted on, so that long waits are one channel."""

    def __init__(self, noise: NoiseValues, in_use: Iterable[cirq.Qid]) -> None:
        self.noise = noise
        self.layers: list[list[cirq.Operation]] = [self._list_preparation_errors(noise.qubits)]
        #: For each qubit that may have left |0⟩, the time and the detuning's phase that it is owed.
        self.idle_ns = dict.fromkeys(in_use, 0.0)
        self.idle_ns |= {qubit: 0.0 for qubit, values in noise.qubits.items() if not values.stays_in_zero}
        self.phases: dict[cirq.Qid, float] = {}
        self.detunings = {qubit: values.detuning for qubit, values in noise.qubits.items() if values.detuning}

    def _list_preparation_errors(self, qubits: Iterable[cirq.Qid]) -> list[cirq.Operation]:
        chances = {qubit: float(self.noise.qubits[qubit].preparation) for qubit in qubits}
        return [cirq.bit_flip(chance).on(qubit) for qubit, chance in chances.items() if chance]

    def let_pass(self, span: Span) -> None:
        """Adds a span to the time and the phase that each qubit is owed."""
        for qubit in self.idle_ns:
            self.idle_ns[qubit] += span.ns
        undone = []
        for qubit, detuning in self.detunings.items():
            gate, phase = span.driven.get(qubit), -detuning * span.ns
            if qubit in self.idle_ns and (gate is None or gate.op.classical_controls):
                self.phases[qubit] = self.phases.get(qubit, 0.0) + phase
                if gate is not None:
                    # The detuning acts only in the shots in which the gate does not.
                    undone.append(cirq.rz(-phase)(qubit).with_classical_controls(*gate.op.classical_controls))
        self.layers.append(undone)

    def write_idling(self, qubits: Iterable[cirq.Qid]) -> None:
        """Writes the channels and phases that these qubits are owed."""
        damping, dephasing, turns = [], [], []
        for qubit in filter(self.noise.qubits.__contains__, qubits):
            ns, values = self.idle_ns.get(qubit, 0.0), self.noise.qubits[qubit]
            gamma, lost = -math.expm1(-ns * values.decay), -math.expm1(-2 * ns * values.dephasing)
            if gamma and values.excited:
                damping.append(cirq.generalized_amplitude_damp(1 - float(values.excited), gamma).on(qubit))
            elif gamma:
                damping.append(cirq.AmplitudeDampingChannel(gamma).on(qubit))
            if lost:
                dephasing.append(cirq.PhaseDampingChannel(lost).on(qubit))
            if qubit in self.phases:
                turns.append(cirq.rz(self.phases.pop(qubit)).on(qubit))
            self.idle_ns[qubit] = 0.0
        self.layers += (damping, dephasing, turns)

    def _add_misreads(self, each: Timed, gate: cirq.MeasurementGate) -> cirq.Operation:
        qubits = each.op.qubits
        check_no_confusion_map(gate)
        confusion: dict[tuple[int, ...], np.ndarray] = {}
        for index, qubit in enumerate(qubits):
            up, down = self.noise.compute_misreads(each, qubit) if qubit in self.noise.qubits else (0, 0)
            if up or down:
                confusion[index,] = build_misreading(up, down, 2).real.reshape(2, 2)
        return cirq.MeasurementGate(len(qubits), gate.mkey, gate.invert_mask, None, confusion).on(*qubits)

    def _list_errors(self, each: Timed) -> list[cirq.Operation]:
        qubits = each.op.qubits
        if isinstance(each.gate, cirq.ResetChannel):
            return self._list_preparation_errors(qubits)
        share = float(self.noise.compute_depolarizing(each))
        return [_depolarize(share, len(qubits)).on(*qubits)] if share else []

    def act(self, ops: Sequence[Timed]) -> None:
        """Writes the operations of one instant, with their errors."""
        self.write_idling(qubit for each in ops if not each.is_wait for qubit in each.op.qubits)
        acts, errors = [], []
        for each in ops:
            op, gate = each.op, each.op.gate
            acts.append(self._add_misreads(each, gate) if isinstance(gate, cirq.MeasurementGate) else op)
            for error in self._list_errors(each):
                errors.append(
                    error.with_classical_controls(*op.classical_controls) if gate is None else error
                )
            if isinstance(gate, cirq.ResetChannel) and self.noise.qubits[op.qubits[0]].stays_in_zero:
                del self.idle_ns[op.qubits[0]]
        self.layers += (acts, errors)


def write_channels(timeline: Timeline, noise: NoiseValues, in_use: Sequence[cirq.Qid] = ()) -> cirq.Circuit:
    """The timeline as a noisy circuit. The qubits `in_use` may start in any state, and the others in |0⟩."""
    writer = _ChannelWriter(noise, in_use)
    for item in timeline:
        if isinstance(item, Span):
            writer.let_pass(item)
        else:
            writer.act(item)
    writer.write_idling(list(writer.idle_ns))
    return cirq.Circuit.from_moments(*(cirq.Moment.from_ops(*layer) for layer in writer.layers if layer))


def _add_channels(
    circuit: cirq.AbstractCircuit, device: Device, scale: Scale | None, in_use: Sequence[cirq.Qid]
) -> cirq.Circuit:
    device.require()
    timeline = build_timeline(circuit, device)
    noise = NoiseValues.of(device, {*circuit.all_qubits(), *in_use}, scale)
    left_out = list_terms_beyond_channels(noise)
    if left_out:
        notices.warning(
            f"{device.name} has terms that cannot be written as channels, and this noisy circuit leaves "
            f"them out: {', '.join(left_out)}. `predict_circuit` and `DeviceSampler` give the whole model."
        )
    return write_channels(timeline, noise, in_use)


def add_noise(circuit: cirq.AbstractCircuit, device: DeviceLike, scale: Scale | None = None) -> cirq.Circuit:
    """A compiled circuit with the device's noise, as standard Cirq channels.

    ZZ, the detuning's spread, charge parity and leakage have no such form. Where the device has them, a
    warning says that they are left out; `predict_circuit` and `DeviceSampler` have the whole model.

    Args:
        circuit: On the device's qubits and couplers.
        device: A device, its name or its file.
        scale: Factors on each source of error.

    >>> qubit = cirq.LineQubit(0)
    >>> circuit = cirq.Circuit(cirq.X(qubit), cirq.wait(qubit, micros=10))
    >>> print(f"{add_noise(circuit, 'damping_only')[-1].operations[0].gate.gamma:.4f}")
    0.0952
    """
    return _add_channels(circuit, get_device(device), scale, ())


class DeviceNoise(cirq.NoiseModel):
    """`add_noise` as a Cirq noise model, for a simulator's `noise=...` or `Circuit.with_noise`.

    Cirq's own simulators then run every shot from the start. `ExactSimulator` is far faster.

    Args:
        device: A device, its name or its file.
    """

    def __init__(self, device: DeviceLike) -> None:
        self.device = get_device(device)
        self._latest: tuple[object, Sequence[cirq.Moment]] = (None, ())

    def __repr__(self) -> str:
        return f"DeviceNoise({self.device!r})"

    def _control_keys_(self) -> frozenset[cirq.MeasurementKey]:
        """Unless the noise reads a key, Cirq splits a circuit at its measurements and spoils its timing."""
        return frozenset([cirq.MeasurementKey("any measurement")])

    def noisy_moments(
        self, moments: Iterable[cirq.Moment], system_qubits: Sequence[cirq.Qid]
    ) -> Sequence[cirq.OP_TREE]:
        """The `moments` with their noise, on all the `system_qubits`."""
        tags = moments.tags if isinstance(moments, cirq.AbstractCircuit) else ()
        circuit = cirq.Circuit.from_moments(*moments, tags=tags)
        # Cirq's simulators ask again for every shot.
        asked = (self.device, circuit.moments, tags, list(system_qubits))
        if asked != self._latest[0]:
            ops = list(circuit.all_operations())
            if ops and all(isinstance(op.gate, cirq.MeasurementGate) for op in ops):
                notices.warning(
                    "Cirq's own simulators sample a circuit of measurements alone with no misreads. Give "
                    "them `add_noise(circuit, device)`."
                )
            # A simulator may start in any state, so no qubit is known to be in |0⟩.
            self._latest = asked, _add_channels(circuit, self.device, None, system_qubits).moments
        return list(self._latest[1])
