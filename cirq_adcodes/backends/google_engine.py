"""Jobs on Google's Quantum Engine."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import cirq

from cirq_adcodes.backends.backend import Backend, Job, JobFailedError, JobUnknownError
from cirq_adcodes.calibration.device import Device
from cirq_adcodes.datasets.stored_circuits import Work
from cirq_adcodes.support.errors import notices

if TYPE_CHECKING:
    import cirq_google
    from cirq_google.engine import AbstractEngine, AbstractJob

MAX_CIRCUITS_A_JOB = 200
#: This keeps a job well inside the engine's limit of 10 MB on a message.
MAX_OPERATIONS_A_JOB = 100_000
MAX_SHOTS_A_JOB = 1_000_000
#: Google's documentation says that a circuit over about this length returns "Program too long".
MAX_CIRCUIT_NS = 40_000


def check_configuration(name: str, run_name: str, snapshot_id: str) -> None:
    """Refuses a configuration that the engine could not look up."""
    if run_name and snapshot_id:
        raise ValueError("Give a run name or a snapshot id, not both.")
    if bool(name) != bool(run_name or snapshot_id):
        raise ValueError(
            "A configuration (--device-config) and its run or snapshot (--run-name or --snapshot-id) "
            "go together. Give both or neither."
        )


@dataclass(frozen=True)
class EngineSampler:
    """A processor of a `cirq_google.Engine`, or of cirq-google's local engine.

    Attributes:
        engine: The engine.
        processor_id: The processor.
        device_config_name: Its configuration, if not the default.
        run_name: The calibration run that the configuration belongs to.
        snapshot_id: In place of the run, one snapshot of it.
    """

    engine: AbstractEngine
    processor_id: str
    device_config_name: str = ""
    run_name: str = ""
    snapshot_id: str = ""

    def __post_init__(self) -> None:
        check_configuration(self.device_config_name, self.run_name, self.snapshot_id)

    @property
    def source(self) -> str:
        """`hardware` for Google's service, and `simulator` for a local engine."""
        import cirq_google

        return "hardware" if isinstance(self.engine, cirq_google.Engine) else "simulator"


def _is_unknown(error: BaseException | None) -> bool:
    from google.api_core.exceptions import NotFound

    return error is not None and (isinstance(error, KeyError | NotFound) or _is_unknown(error.__cause__))


def _name_program(job: Job) -> str:
    return job.name.replace("-job-", "-program-")


class GoogleEngine(Backend):
    """We name each job ourselves, and the engine runs a name only once, however often it is sent.

    Google states neither a rate of shots nor their order within a job. So the cost is the default one,
    and a job is taken to run its circuits one after another.
    """

    is_service = True
    takes_feed_forward = False
    runs_each_name_once = True
    max_duration_ns = MAX_CIRCUIT_NS

    def __init__(self, target: EngineSampler) -> None:
        self.target, self.source, self.name = target, target.source, f"the engine's {target.processor_id}"
        self.processor = target.engine.get_processor(target.processor_id)
        self.max_job_circuits = MAX_CIRCUITS_A_JOB
        self._sent: dict[str, AbstractJob] = {}

    @cached_property
    def _config(self) -> cirq_google.engine.ProcessorConfig | None:
        import cirq_google

        target = self.target
        if not isinstance(self.processor, cirq_google.EngineProcessor):
            return None
        if not target.device_config_name:
            return self.processor.get_config()
        revision: Any = cirq_google.engine.Run(target.run_name)
        if target.snapshot_id:
            revision = cirq_google.engine.Snapshot(target.snapshot_id)
        config = self.processor.get_config(revision, target.device_config_name)
        if config is None:
            raise ValueError(
                f"{target.processor_id} has no configuration {target.device_config_name} in {revision.id}."
            )
        return config

    def fetch_calibration(self) -> cirq_google.Calibration | None:
        """The present calibration of the chosen configuration."""
        return self.processor.get_current_calibration() if self._config is None else self._config.calibration

    def read_calibration(self) -> tuple[str, str] | None:
        """The present calibration, as Cirq's JSON."""
        current = self.fetch_calibration()
        return None if current is None else (".json", cirq.to_json(current))

    def adapt_device(self, device: Device) -> Device:
        """Refuses the built-in calibration of another of Google's processors."""
        if device.processor not in (None, self.target.processor_id):
            raise ValueError(
                f"{device.name} is a calibration of {device.processor}, not of {self.target.processor_id}. "
                "Leave out --device to use the processor's own."
            )
        return device

    def weigh_circuit(self, circuit: cirq.Circuit) -> float:
        """A job is limited in its circuits and in their operations."""
        return max(super().weigh_circuit(circuit), sum(map(len, circuit)) / MAX_OPERATIONS_A_JOB)

    def limit_job_shots(self, work: Work) -> int:
        """The same for any circuits."""
        return MAX_SHOTS_A_JOB

    def check(self, work: Work) -> None:
        """Validates the circuits against the configuration, which lists only the parts that work."""
        device = self.processor.get_device() if self._config is None else self._config.effective_device
        circuits = [circuit for _, circuit in work]
        for circuit in circuits:
            device.validate_circuit(circuit)
        if any(circuit[:-1].has_measurements() for circuit in circuits):
            notices.warning(
                "Some circuits measure before their last moment, which Google allows only by arrangement. "
                "Coherent control, or no rounds, needs none."
            )

    def submit(self, job: Job, circuits: Sequence[cirq.Circuit]) -> None:
        """Queues the request."""
        target = self.target
        job.details |= {"program_id": _name_program(job), "processor": target.processor_id}
        self._sent[job.name] = self.processor.run_sweep(
            list(circuits),
            repetitions=job.shots,
            device_config_name=target.device_config_name,
            run_name=target.run_name,
            snapshot_id=target.snapshot_id,
            program_id=_name_program(job),
            job_id=job.name,
        )

    def _find_job(self, job: Job) -> AbstractJob | None:
        try:
            found = self.target.engine.get_program(_name_program(job)).get_job(job.name)
            found.execution_status()
        except Exception as error:
            if _is_unknown(error):
                return None
            raise
        return found

    def collect(self, job: Job) -> list[cirq.Result]:
        """Waits for the job, also if an earlier process sent it."""
        # `run_sweep` only queues a request. Until that is served, only the object it gave knows the job.
        running = self._sent.pop(job.name) if job.name in self._sent else self._find_job(job)
        if running is None:
            raise JobUnknownError
        try:
            return list(running.results())
        except Exception as error:
            # A broken stream fails every job on it, so only the job's own state says that it is lost.
            found = self._find_job(job)
            if found is not None and found.execution_status().name in ("FAILURE", "CANCELLED"):
                raise JobFailedError(str(error)) from error
            raise
