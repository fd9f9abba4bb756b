"""IBM's fake back ends, which Aer simulates on this computer."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import cirq

from cirq_adcodes.backends.backend import Job
from cirq_adcodes.backends.local_samplers import SeededBackend
from cirq_adcodes.backends.qiskit_backend import QiskitBackend
from cirq_adcodes.calibration import qiskit_backends
from cirq_adcodes.calibration.device import Device
from cirq_adcodes.datasets.format_versions import has_zz
from cirq_adcodes.datasets.stored_circuits import StoredCircuit
from cirq_adcodes.interop.qasm.qasm_writer import number_qubits
from cirq_adcodes.records.bits import name_bits
from cirq_adcodes.records.shots import Shots


def _build_simulator(backend: Any, qubits: set[int]) -> Any:
    """Aer with its noise for these qubits alone, as that of a whole chip takes seconds for each circuit."""
    from qiskit.transpiler import Target
    from qiskit_aer import AerSimulator
    from qiskit_aer.noise import NoiseModel
    from qiskit_aer.noise.device import basic_device_readout_errors

    if isinstance(backend, AerSimulator):
        return backend
    whole = backend.target
    part = Target(num_qubits=whole.num_qubits, dt=whole.dt, qubit_properties=whole.qubit_properties)
    for name in {"rz", "sx", "x", "cz", "ecr", "cx", "reset", "measure", "delay"} & whole.keys():
        own = {on: figures for on, figures in whole[name].items() if qubits.issuperset(on)}
        part.add_instruction(whole.operation_from_name(name), own)
    # Only the properties have the two directions of a misread.
    properties = backend.properties() if hasattr(backend, "properties") else None
    noise = NoiseModel.from_backend(AerSimulator(target=part), readout_error=properties is None)
    for on, error in basic_device_readout_errors(properties) if properties else ():
        if qubits.issuperset(on):
            noise.add_readout_error(error, on)
    return AerSimulator(noise_model=noise)


class FakeProcessor(SeededBackend, QiskitBackend):
    """A back end that Aer simulates, with the noise that Qiskit derives from its calibration."""

    source = "simulator"

    def __init__(self, backend: Any) -> None:
        super().__init__(backend)
        self.name = f"Aer's {backend.name}"
        self._simulators: dict[frozenset[cirq.Qid], Any] = {}

    def adapt_device(self, device: Device) -> Device:
        """Aer has no ZZ for the circuits to undo, and no latency for the bare qubit to wait out."""
        device = super().adapt_device(device)
        if has_zz(device):
            couplers = {pair: replace(coupler, zz_khz=0.0) for pair, coupler in device.couplers.items()}
            device = device.changed(
                "Aer has no ZZ, so the calibration's is taken as zero.", couplers=couplers
            )
        if device.feed_forward and device.latency:
            device = device.changed(
                "Aer has no feed-forward latency, so it is taken as zero.", latency_ns=0.0
            )
        return device

    def sample(self, job: Job, circuits: Sequence[cirq.Circuit], seeds: Sequence[int]) -> list[cirq.Result]:
        """Runs each circuit on Aer."""
        return [
            self._simulate(stored, circuit, job.shots, seed)
            for stored, circuit, seed in zip(job.circuits, circuits, seeds, strict=True)
        ]

    def _simulate(self, stored: StoredCircuit, circuit: cirq.Circuit, shots: int, seed: int) -> cirq.Result:
        from qiskit.circuit import Measure, Reset

        playable = self.translate(stored, circuit).copy()
        # Aer knows neither of IBM's mid-circuit instructions.
        plain = {qiskit_backends.MID_MEASURE: Measure(), qiskit_backends.MID_RESET: Reset()}
        for index, each in enumerate(playable.data):
            if each.name in plain:
                playable.data[index] = each.replace(operation=plain[each.name])
        qubits = circuit.all_qubits()
        if qubits not in self._simulators:
            self._simulators[qubits] = _build_simulator(self.backend, set(number_qubits(circuit).values()))
        counts = (
            self._simulators[qubits]
            .run(playable, shots=shots, seed_simulator=seed % 2**31)
            .result()
            .get_counts()
        )
        strings = [string.replace(" ", "")[::-1] for string in counts]
        table = Shots.from_strings(name_bits(stored.keys), strings, counts.values())
        bits, records = table.bits.repeat(table.weights, axis=0), {}
        for key, width in stored.keys:
            records[key], bits = bits[:, :width], bits[:, width:]
        return cirq.ResultDict(measurements=records)
