"""Jobs on Google's Quantum Engine, each paid for once."""

from __future__ import annotations

import uuid
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from cirq_adcodes.datasets.dataset import StoredTask
from cirq_adcodes.datasets.dataset_writer import Writer
from cirq_adcodes.interop.shots import Shots
from cirq_adcodes.protocols.task import Task
from cirq_adcodes.support import files
from cirq_adcodes.support.errors import SamplerError, notices
from cirq_adcodes.support.sweep import with_progress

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

    engine: Any
    processor_id: str
    device_config_name: str = ""
    run_name: str = ""

    @property
    def source(self) -> str:
        import cirq_google

        return "hardware" if isinstance(self.engine, cirq_google.Engine) else "simulator"


def _is_unknown(error: BaseException | None) -> bool:
    from google.api_core.exceptions import NotFound

    return error is not None and (isinstance(error, KeyError | NotFound) or _is_unknown(error.__cause__))


def _collect(
    target: EngineSampler, writer: Writer, record: Path, tasks: Mapping[str, StoredTask]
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


def _submit(
    target: EngineSampler, folder: Path, batch: Sequence[tuple[StoredTask, Task]], shots: int
) -> Path:
    name = uuid.uuid4().hex
    ids = {"program_id": f"adcodes-program-{name}", "job_id": f"adcodes-job-{name}"}
    record = folder / f"{ids['job_id']}.json"
    # The record comes first, so that no job can exist without one.
    details = {"processor": target.processor_id, "repetitions": shots, "state": "submitted"}
    files.write_json(record, ids | details | {"circuits": [stored.id for stored, _ in batch]})
    target.engine.get_processor(target.processor_id).run_sweep(
        [task.circuit for _, task in batch],
        repetitions=shots,
        device_config_name=target.device_config_name,
        run_name=target.run_name,
        **ids,
    )
    return record


def run_jobs(
    target: EngineSampler,
    writer: Writer,
    work: Sequence[tuple[StoredTask, Task]],
    repetitions: int,
    progress: bool,
) -> None:
    """Collects the jobs on record, submits only the shots still missing, and collects those."""
    folder = writer.dataset.path / "jobs"
    tasks = {task.id: task for setting in writer.dataset.settings() for task in setting.tasks}
    for record in sorted(folder.glob("[!.]*.json")):
        if cause := _collect(target, writer, record, tasks):
            notices.warning(f"{cause} Its shots are submitted again.")

    device = target.engine.get_processor(target.processor_id).get_device()
    for _, task in work:
        device.validate_circuit(task.circuit)
    owed = Counter(
        {stored.id: repetitions - sum(writer.sound_batches(stored).values()) for stored, _ in work}
    )
    records = []
    while owed := +owed:
        shots = min(*owed.values(), MAX_SHOTS_A_JOB)
        batch = [item for item in work if item[0].id in owed][
            : min(MAX_CIRCUITS_A_JOB, MAX_SHOTS_A_JOB // shots)
        ]
        records.append(_submit(target, folder, batch, shots))
        owed.subtract({stored.id: shots for stored, _ in batch})
    waiting = with_progress(records, "jobs" if progress else None, len(records))
    if causes := [cause for record in waiting if (cause := _collect(target, writer, record, tasks))]:
        raise SamplerError(f"{' '.join(causes)} The other results are stored; run again to resubmit.")
