"""IBM's processors through qiskit-ibm-runtime, and its fake back ends on Aer."""

from __future__ import annotations

import io
import time
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, cast

import cirq

from cirq_adcodes.backends.backend import Backend, Job, JobFailedError, JobUnknownError
from cirq_adcodes.backends.local_samplers import LocalBackend
from cirq_adcodes.calibration import device_toml, qiskit_backends
from cirq_adcodes.calibration.device import Device
from cirq_adcodes.datasets.dataset import Dataset
from cirq_adcodes.datasets.export_import import export_circuits
from cirq_adcodes.datasets.format_versions import has_zz
from cirq_adcodes.datasets.stored_circuits import StoredCircuit, Work
from cirq_adcodes.interop.qasm.qasm_writer import name_register, number_qubits
from cirq_adcodes.interop.qiskit_writer import QiskitWriter
from cirq_adcodes.noise.timeline import compute_duration_ns
from cirq_adcodes.records.bits import name_bits
from cirq_adcodes.records.shots import Shots
from cirq_adcodes.support.errors import SamplerError, notices

if TYPE_CHECKING:
    from qiskit import QuantumCircuit
    from qiskit.providers import BackendV2

#: IBM's limit on circuits × shots in one job.
MAX_SHOTS_A_JOB = 10_000_000
#: These keep a job well inside IBM's limits of three hours and of instructions for each qubit.
MAX_SECONDS_A_JOB = 3600
MAX_OPERATIONS_A_JOB = 1_000_000
MAX_CIRCUITS_A_JOB = 300
#: How long after it was sent a job may still appear. IBM names jobs itself, so a second one would run.
CREATION_SECONDS = 120.0
_DEFAULT_REP_DELAY = 250e-6


def find_named_backend(name: str) -> BackendV2:
    """A fake back end, or a processor of the account that IBM's own client has saved."""
    if name.startswith(qiskit_backends.FAKE_PREFIX):
        return qiskit_backends.load_fake_backend(name)
    qiskit_backends.require_ibm_extra()
    import qiskit_ibm_runtime

    try:
        return qiskit_ibm_runtime.QiskitRuntimeService().backend(name)
    except Exception as error:
        raise SamplerError(f"IBM's service gave no back end {name}: {error}") from error


class _QiskitBackend(Backend):
    """What a processor and its fake have in common: the circuits that they are sent."""

    job_seconds = 2.0

    def __init__(self, backend: Any) -> None:
        self.backend, self.writer = backend, QiskitWriter(backend)
        self.takes_feed_forward = "if_else" in backend.target
        configuration = backend.configuration() if hasattr(backend, "configuration") else None
        self.shot_seconds = getattr(configuration, "default_rep_delay", None) or _DEFAULT_REP_DELAY
        self._translated: dict[str, QuantumCircuit] = {}

    def adapt_device(self, device: Device) -> Device:
        own = qiskit_backends.list_native_gates(self.backend.target)
        if device.gate != "cz" or not device.usable_couplers.keys() <= own.keys():
            raise ValueError(
                f"{device.name} is not a calibration of {self.backend.name}: their gates or couplers differ. "
                "Leave out --device, or in Python give the back end as the device."
            )
        return qiskit_backends.add_instructions(device, self.backend)

    def translate(self, stored: StoredCircuit, circuit: cirq.Circuit) -> QuantumCircuit:
        if stored.id not in self._translated:
            found = self._translated[stored.id] = self.writer.write(circuit)
            found.name, found.metadata = stored.id, {"circuit": stored.id}
        return self._translated[stored.id]

    def check(self, work: Work) -> None:
        from qiskit_ibm_runtime.utils.validations import validate_isa_circuits

        validate_isa_circuits([self.translate(*item) for item in work], self.backend.target)

    def export(self, dataset: Dataset, repetitions: int) -> None:
        from qiskit import qasm3, qpy

        def circuit_of(stored: StoredCircuit) -> QuantumCircuit:
            return self.translate(stored, dataset.circuit(stored))

        in_order = export_circuits(dataset, repetitions, lambda stored: qasm3.dumps(circuit_of(stored)))
        packed = io.BytesIO()
        qpy.dump([circuit_of(stored) for stored in in_order], packed)
        partial = dataset.path / ".circuits.partial"
        partial.write_bytes(packed.getvalue())
        partial.replace(dataset.path / "circuits.qpy")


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


class FakeProcessor(_QiskitBackend, LocalBackend):
    """A back end that Aer simulates, with the noise that Qiskit derives from its calibration."""

    source = "simulator"

    def __init__(self, backend: Any) -> None:
        super().__init__(backend)
        self.name = f"Aer's {backend.name}"
        self._simulators: dict[frozenset[cirq.Qid], Any] = {}

    def adapt_device(self, device: Device) -> Device:
        """Otherwise the circuits would undo a ZZ that never acts, and the bare qubit wait out a latency."""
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

    def sample(self, stored: StoredCircuit, circuit: cirq.Circuit, shots: int, seed: int) -> cirq.Result:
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


class IbmProcessor(_QiskitBackend):
    """Each job is tagged with our name for it, by which it is found if its id never reached us."""

    is_service = True

    def __init__(self, backend: Any) -> None:
        super().__init__(backend)
        self.name = f"IBM's {backend.name}"
        simulates = backend.configuration().simulator or backend.name.startswith(("mock_", "fake_"))
        self.source = "simulator" if simulates else "hardware"
        self._sent: dict[str, Any] = {}

    @cached_property
    def _present_device(self) -> Device:
        return qiskit_backends.from_backend(self.backend)

    def read_calibration(self) -> tuple[str, str]:
        return ".toml", device_toml.to_text(self._present_device)

    def find_limits(self, work: Work) -> tuple[int, int]:
        operations = max(sum(map(len, circuit)) for _, circuit in work)
        longest = max(compute_duration_ns(circuit, self.dataset.device) for _, circuit in work)
        shots = int(MAX_SECONDS_A_JOB / (1e-9 * longest + self.shot_seconds))
        circuits = min(MAX_CIRCUITS_A_JOB, MAX_OPERATIONS_A_JOB // operations)
        return max(circuits, 1), max(min(MAX_SHOTS_A_JOB, shots), 1)

    def submit(self, job: Job, circuits: Sequence[cirq.Circuit]) -> None:
        from qiskit_ibm_runtime import SamplerV2

        options = {
            "twirling": {"enable_gates": False, "enable_measure": False},
            "dynamical_decoupling": {"enable": False},
            "environment": {"job_tags": [job.name]},
        }
        pubs = [self.translate(*item) for item in zip(job.circuits, circuits, strict=True)]
        try:
            self._sent[job.name] = SamplerV2(self.backend, options).run(pubs, shots=job.shots)
        except Exception as error:
            # Only a refusal shows that there is no job. After any other fault, one may have been made.
            status = getattr(error.__context__, "status_code", 0)
            if 400 <= status < 500 and status != 408:
                raise JobFailedError(str(error)) from error
            raise
        job.details["service_job_id"] = self._sent[job.name].job_id()

    def _find_job(self, job: Job) -> Any:
        from qiskit_ibm_runtime.exceptions import RuntimeJobNotFound

        service = self.backend.service
        if "service_job_id" in job.details:
            try:
                return service.job(job.details["service_job_id"])
            except RuntimeJobNotFound as error:
                raise SamplerError(
                    f"This account has no job {job.details['service_job_id']}. Use the account that sent it, "
                    f"or delete jobs/{job.name}.json in the dataset to pay for those shots again."
                ) from error
        deadline = min(cast(float, job.details.get("sent_at", 0)), time.time()) + CREATION_SECONDS
        tagged = service.jobs(job_tags=[job.name])
        if not tagged and time.time() < deadline:
            notices.warning(
                f"Job {job.name} may be on its way still. Waiting up to {CREATION_SECONDS:g} s for it."
            )
        while not tagged and time.time() < deadline:
            time.sleep(CREATION_SECONDS / 24)
            tagged = service.jobs(job_tags=[job.name])
        if not tagged:
            raise JobUnknownError
        job.details["service_job_id"] = tagged[0].job_id()
        return tagged[0]

    def collect(self, job: Job) -> list[cirq.Result]:
        running = self._sent.pop(job.name, None) or self._find_job(job)
        try:
            results = running.result()
        except Exception as error:
            if running.status() in ("ERROR", "CANCELLED"):
                raise JobFailedError(str(error)) from error
            raise
        found: list[cirq.Result] = []
        for stored, result in zip(job.circuits, results, strict=True):
            bits = {
                key: result.data[name_register(key)].to_bool_array(order="little") for key, _ in stored.keys
            }
            found.append(cirq.ResultDict(measurements=bits))
        return found


def wrap_qiskit_backend(backend: BackendV2) -> Backend:
    qiskit_backends.require_ibm_extra()
    from qiskit.providers.fake_provider import GenericBackendV2
    from qiskit_aer import AerSimulator
    from qiskit_ibm_runtime import IBMBackend
    from qiskit_ibm_runtime.fake_provider.fake_backend import FakeBackendV2

    if isinstance(backend, IBMBackend):
        return IbmProcessor(backend)
    if isinstance(backend, FakeBackendV2 | GenericBackendV2 | AerSimulator):
        return FakeProcessor(backend)
    raise ValueError(
        f"{backend.name} is neither IBM's nor a simulator of Qiskit's. Export the circuits for it."
    )
