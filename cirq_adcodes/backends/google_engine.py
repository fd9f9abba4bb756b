"""Jobs on Google's Quantum Engine, each paid for once."""

from __future__ import annotations

import uuid
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from cirq_adcodes.datasets.dataset import StoredCircuit
from cirq_adcodes.datasets.dataset_writer import Work, Writer
from cirq_adcodes.interop.shots import Shots
from cirq_adcodes.support import files
from cirq_adcodes.support.errors import SamplerError, notices
from cirq_adcodes.support.sweep import with_progress

if TYPE_CHECKING:
    from cirq_google.engine import AbstractEngine

MAX_CIRCUITS_A_JOB = 50
MAX_SHOTS_A_JOB = 1_000_000


@dataclass(frozen=True)
class EngineSampler:
    """A processor of a `cirq_google.Engine`, or of cirq-google's local engine.

    Attributes:
        engine: The engine.
        processor_id: The processor.
        device_config_name: Its configuration, if not the default.
        run_name: The calibration run that the configuration belongs to.
    """

    engine: AbstractEngine
    processor_id: str
    device_config_name: str = ""
    run_name: str = ""

    @property
    def source(self) -> str:
        """`hardware` for Google's service, and `simulator` for a local engine."""
        import cirq_google

        return "hardware" if isinstance(self.engine, cirq_google.Engine) else "simulator"


def _is_unknown(error: BaseException | None) -> bool:
    from google.api_core.exceptions import NotFound

    return error is not None and (isinstance(error, KeyError | NotFound) or _is_unknown(error.__cause__))


def _collect(
    target: EngineSampler, writer: Writer, record: Path, tasks: Mapping[str, StoredCircuit]
) -> str | None:
    """Stores a job's results. If it will never have any, it returns why."""
    stored = files.read_json(record)
    with files.reading(record, "job record"):
        members = [tasks[name] for name in stored["circuits"]]
        program_id, job_id = stored["program_id"], stored["job_id"]
    if stored.get("state") == "failed" or all(job_id in writer.sound_batches(task) for task in members):
        return None
    try:
        job = target.engine.get_program(program_id).get_job(job_id)
        job.execution_status()
    except Exception as error:
        if not _is_unknown(error):
            raise
        cause = "is unknown to the engine"
    else:
        try:
            for task, result in zip(members, list(job.results()), strict=True):
                writer.add_batch(task, job_id, Shots.from_result(result, task.keys))
            files.write_json(record, stored | {"state": "collected"})
            return None
        except Exception as error:
            # After any other fault the job may still finish, so it stays on record.
            if job.execution_status().name not in ("FAILURE", "CANCELLED"):
                raise
            cause = f"failed ({error})"
    files.write_json(record, stored | {"state": "failed", "cause": cause})
    return f"Job {job_id} {cause}."


def _submit(target: EngineSampler, folder: Path, batch: Work, shots: int) -> Path:
    name = uuid.uuid4().hex
    ids = {"program_id": f"adcodes-program-{name}", "job_id": f"adcodes-job-{name}"}
    record = folder / f"{ids['job_id']}.json"
    # The record comes first, so that no job can exist without one.
    details = {"processor": target.processor_id, "repetitions": shots, "state": "submitted"}
    files.write_json(record, ids | details | {"circuits": [stored.id for stored, _ in batch]})
    target.engine.get_processor(target.processor_id).run_sweep(
        [circuit for _, circuit in batch],
        repetitions=shots,
        device_config_name=target.device_config_name,
        run_name=target.run_name,
        program_id=ids["program_id"],
        job_id=ids["job_id"],
    )
    return record


def _submit_missing(target: EngineSampler, writer: Writer, work: Work, repetitions: int) -> list[Path]:
    owed = {stored.id: repetitions - sum(writer.sound_batches(stored).values()) for stored, _ in work}
    records = []
    while any(shots > 0 for shots in owed.values()):
        waiting = [(stored, circuit) for stored, circuit in work if owed[stored.id] > 0]
        shots = min(MAX_SHOTS_A_JOB, *(owed[stored.id] for stored, _ in waiting))
        batch = waiting[: min(MAX_CIRCUITS_A_JOB, MAX_SHOTS_A_JOB // shots)]
        records.append(_submit(target, writer.dataset.path / "jobs", batch, shots))
        for stored, _ in batch:
            owed[stored.id] -= shots
    return records


def run_jobs(target: EngineSampler, writer: Writer, work: Work, repetitions: int, progress: bool) -> None:
    """Collects the jobs on record, submits only the shots still missing, and collects those."""
    tasks = {stored.id: stored for stored, _ in writer.dataset.circuits()}
    for record in sorted(writer.dataset.path.glob("jobs/[!.]*.json")):
        cause = _collect(target, writer, record, tasks)
        if cause:
            notices.warning(f"{cause} Its shots are submitted again.")

    device = target.engine.get_processor(target.processor_id).get_device()
    for _, circuit in work:
        device.validate_circuit(circuit)
    records = _submit_missing(target, writer, work, repetitions)
    causes = []
    for record in with_progress(records, "jobs" if progress else None, len(records)):
        cause = _collect(target, writer, record, tasks)
        if cause:
            causes.append(cause)
    if causes:
        raise SamplerError(f"{' '.join(causes)} The other results are stored; run again to resubmit.")
