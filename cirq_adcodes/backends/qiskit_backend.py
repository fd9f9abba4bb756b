"""What an IBM processor and its fake have in common: their circuits, their limits and their cost."""

from __future__ import annotations

import io
import re
from collections import Counter
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import cirq

from cirq_adcodes.backends.backend import Backend
from cirq_adcodes.calibration import qiskit_backends
from cirq_adcodes.calibration.device import Device
from cirq_adcodes.calibration.qubit_labels import label_qubits, sort_pair
from cirq_adcodes.datasets.dataset import Dataset
from cirq_adcodes.datasets.export_import import export_circuits, is_two_qubit_gate
from cirq_adcodes.datasets.stored_circuits import StoredCircuit, Work
from cirq_adcodes.interop.qiskit_writer import QiskitWriter
from cirq_adcodes.noise.timeline import compute_duration_ns
from cirq_adcodes.support.errors import SamplerError

if TYPE_CHECKING:
    from qiskit import QuantumCircuit

#: IBM's limit on circuits × shots in one job.
MAX_SHOTS_A_JOB = 10_000_000
#: These keep a job well inside IBM's limits of three hours and of instructions for each qubit.
MAX_SECONDS_A_JOB = 3600
MAX_OPERATIONS_A_JOB = 1_000_000


def weigh_broadcasts(circuit: cirq.Circuit) -> float:
    """The share of a job's room for sending measured bits to the controllers, which IBM calls broadcasts.

    A job has room for about 2,400 broadcasts of one bit, or 300 of 60 bits, and we interpolate. Each
    distinct condition on newly measured keys is counted, with every bit of those keys, to be safe.
    """
    widths: dict[cirq.MeasurementKey, int] = {}
    times_measured: Counter[cirq.MeasurementKey] = Counter()
    bits_sent = {}
    for op in circuit.all_operations():
        if isinstance(op.gate, cirq.MeasurementGate):
            widths[op.gate.mkey] = len(op.qubits)
            times_measured[op.gate.mkey] += 1
        elif op.classical_controls:
            keys = sorted(cirq.control_keys(op))
            broadcast = (op.classical_controls, *(times_measured[key] for key in keys))
            bits_sent[broadcast] = sum(widths.get(key, 1) for key in keys)
    return sum(1 / 2400 + (bits - 1) / 59 * (1 / 300 - 1 / 2400) for bits in bits_sent.values())


def _find_chip_name(device: Device) -> tuple[str, str] | None:
    """The prefix and the chip in a device's name, such as `ibm` and `fez`, if it names one."""
    match = re.search(r"(ibmq?|fake)[_-]([a-z0-9]+)", device.name.lower())
    # A device that was not read from a back end is named after its file, which may be called anything.
    is_chip = match and (device.instructions or match[2] in qiskit_backends.list_chip_names())
    return (match[1], match[2]) if match and is_chip else None


def _write_qasm(circuit: QuantumCircuit) -> str:
    """OpenQASM 3, in which IBM's mid-circuit instructions are called without being defined."""
    from qiskit import qasm3
    from qiskit.circuit.classical import types

    results = {qiskit_backends.MID_MEASURE: types.Bool(), qiskit_backends.MID_RESET: None}
    own = {name: qasm3.DefcalInstruction(name, 0, 1, result) for name, result in results.items()}
    return qasm3.dumps(circuit, implicit_defcals=own)


class QiskitBackend(Backend):
    """A Qiskit back end with IBM's instructions."""

    job_seconds = 2.0
    # IBM's guide to the repetition rate says that a job runs shot 0 of every circuit, then shot 1.
    interleaves = True

    def __init__(self, backend: Any) -> None:
        self.backend, self.writer = backend, QiskitWriter(backend)
        self.takes_feed_forward = "if_else" in backend.target
        self.configuration = backend.configuration() if hasattr(backend, "configuration") else None
        self.shot_seconds = getattr(self.configuration, "default_rep_delay", None) or self.shot_seconds
        self._translated: dict[str, QuantumCircuit] = {}

    def _is_own_calibration(self, device: Device) -> bool:
        """Several chips have the same couplers, so the name must agree too."""
        # The target leaves out the parts that are offline today, but the configuration has them all.
        ends = getattr(self.configuration, "coupling_map", None) or ()
        couplers = {sort_pair(*map(cirq.LineQubit, pair)) for pair in ends} | self.writer.gates.keys()
        if device.gate != "cz" or not device.usable_couplers.keys() <= couplers:
            return False
        named = _find_chip_name(device)
        if named is None or device.name == self.backend.name:
            return True
        prefix, chip = named
        if prefix == "fake" and self.source == "hardware":
            return False
        return chip in self.backend.name.split("_") or not re.match("ibm|fake", self.backend.name)

    def adapt_device(self, device: Device) -> Device:
        """Refuses another chip's calibration, and adds how this one plays each operation."""
        if not self._is_own_calibration(device):
            raise ValueError(
                f"{device.name} is not a calibration of {self.backend.name}: its name, gates or couplers "
                "differ. Leave out --device, or in Python give the back end as the device."
            )
        return qiskit_backends.add_instructions(device, self.backend)

    def translate(self, stored: StoredCircuit, circuit: cirq.Circuit) -> QuantumCircuit:
        """The circuit in the back end's instructions. It carries its name, so that its results do."""
        if stored.id not in self._translated:
            found = self._translated[stored.id] = self.writer.write(circuit)
            found.name, found.metadata = stored.id, {"circuit": stored.id}
        return self._translated[stored.id]

    def weigh_circuit(self, circuit: cirq.Circuit) -> float:
        """A job is limited in its circuits, their operations and their broadcasts."""
        operations = sum(map(len, circuit)) / MAX_OPERATIONS_A_JOB
        return max(super().weigh_circuit(circuit), operations, weigh_broadcasts(circuit))

    def limit_job_shots(self, work: Work) -> int:
        """A job is limited in its shots and in its time."""
        longest = max(compute_duration_ns(circuit, self.device) for _, circuit in work)
        return max(min(MAX_SHOTS_A_JOB, int(MAX_SECONDS_A_JOB / (1e-9 * longest + self.shot_seconds))), 1)

    def _check_parts_work(self, work: Work) -> None:
        """A saved device may be older than the failure of one of its parts."""
        operations = [op for _, circuit in work for op in circuit.all_operations()]
        parts = {(qubit,) for op in operations for qubit in op.qubits}
        pairs = {sort_pair(*op.qubits) for op in operations if is_two_qubit_gate(op)}
        for part in (*sorted(parts), *sorted(pairs)):
            if not qiskit_backends.is_working(self.backend.target, part):
                raise SamplerError(
                    f"{'Qubit' if len(part) == 1 else 'Coupler'} {label_qubits(part)} of {self.backend.name} "
                    "is dead or offline now, so nothing was sent. Wait for it, or run on other qubits "
                    "with --exclude."
                )

    def check(self, work: Work) -> None:
        """Refuses dead parts, too many conditions, and whatever IBM's own client would."""
        from qiskit_ibm_runtime.utils.validations import validate_isa_circuits

        self._check_parts_work(work)
        for stored, circuit in work:
            if weigh_broadcasts(circuit) > 1:
                raise SamplerError(f"{stored.id} has more conditions than a job of IBM's. Use fewer rounds.")
        validate_isa_circuits([self.translate(*item) for item in work], self.backend.target)

    def export(self, dataset: Dataset, shots: Mapping[str, int]) -> None:
        """Writes the circuits in the back end's own instructions, as OpenQASM 3 and as QPY."""
        from qiskit import qpy

        work = [(stored, dataset.circuit(stored)) for stored, _ in dataset.circuits()]
        self._check_parts_work([item for item in work if item[0].id in shots])
        circuits = {stored.id: self.translate(stored, circuit) for stored, circuit in work}
        in_order = export_circuits(dataset, shots, lambda stored: _write_qasm(circuits[stored.id]))
        packed = io.BytesIO()
        qpy.dump([circuits[stored.id] for stored in in_order], packed)
        partial = dataset.path / ".circuits.partial"
        partial.write_bytes(packed.getvalue())
        partial.replace(dataset.path / "circuits.qpy")
