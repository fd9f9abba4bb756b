"""Bringing circuits up to their shots on any back end, so that no job is lost or run twice."""

from __future__ import annotations

import time
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager

from cirq_adcodes.backends.backend import Backend, Job, JobFailedError, JobUnknownError
from cirq_adcodes.datasets.dataset import Dataset
from cirq_adcodes.datasets.dataset_writer import Writer
from cirq_adcodes.datasets.stored_circuits import Work, hash_values
from cirq_adcodes.records.shots import Shots
from cirq_adcodes.support import files
from cirq_adcodes.support.errors import SamplerError, notices
from cirq_adcodes.support.sweep import show_progress

#: The first release gave this cause for jobs that it had only asked after too soon. They may have run.
_ASKED_TOO_SOON = "is unknown to the engine"


def _record(dataset: Dataset, job: Job, state: str) -> None:
    job.details["state"] = state
    own = {"job_id": job.name, "repetitions": job.shots, "circuits": [stored.id for stored in job.circuits]}
    files.write_json(dataset.path / "jobs" / f"{job.name}.json", job.details | own)


def find_open_jobs(writer: Writer) -> list[Job]:
    """Those on record whose shots may exist, but are not all stored."""
    paths = sorted(writer.dataset.path.glob("jobs/[!.]*.json"))
    circuits = {stored.id: stored for stored, _ in writer.dataset.circuits()} if paths else {}
    found = []
    for path in paths:
        record = files.read_json(path)
        with files.explain_damage(path, "job record"):
            job = Job(
                path.stem, [circuits[name] for name in record["circuits"]], record["repetitions"], record
            )
        failed = record.get("state") == "failed" and record.get("cause") != _ASKED_TOO_SOON
        if not failed and not all(job.name in writer.count_sound_shots(stored) for stored in job.circuits):
            found.append(job)
    return found


def plan_jobs(
    backend: Backend, writer: Writer, work: Work, repetitions: int, coming: Collection[Job]
) -> list[Job]:
    """New jobs for the shots that are neither stored nor in the `coming` jobs."""
    held = {stored.id: writer.count_sound_shots(stored) for stored, _ in work}
    for job in coming:
        for stored in job.circuits:
            held.get(stored.id, {})[job.name] = job.shots
    owed = {name: repetitions - sum(batches.values()) for name, batches in held.items()}
    waiting = [stored for stored, _ in work if owed[stored.id] > 0]
    if not waiting:
        return []
    most_circuits, most_shots = backend.find_limits(work)
    jobs = []
    while waiting:
        shots = min(owed[waiting[0].id], most_shots)
        members = [stored for stored in waiting if owed[stored.id] >= shots]
        members = members[: min(most_circuits, most_shots // shots)]
        jobs.append(Job(backend.name_job(held[members[0].id]), members, shots))
        for stored in members:
            held[stored.id][jobs[-1].name] = shots
            owed[stored.id] -= shots
        waiting = [stored for stored in waiting if owed[stored.id] > 0]
    return jobs


def _collect(backend: Backend, writer: Writer, job: Job) -> None:
    try:
        results = backend.collect(job)
    except JobFailedError:
        job.details.pop("cause", None)
        _record(writer.dataset, job, "failed")
        raise
    for stored, result in zip(job.circuits, results, strict=True):
        writer.add_batch(
            stored, backend.name_batch(job, stored, result), Shots.from_result(result, stored.keys)
        )
    if backend.is_service:
        _record(writer.dataset, job, "collected")


def _collect_earlier(backend: Backend, writer: Writer) -> list[Job]:
    """Stores what the jobs on record have given, and returns those that never arrived."""
    unknown = []
    for job in find_open_jobs(writer):
        try:
            _collect(backend, writer, job)
        except JobFailedError as error:
            notices.warning(f"Job {job.name} failed: {error} Its shots are submitted again.")
        except JobUnknownError:
            if job.details.get("state") == "submitted":
                unknown.append(job)
    return unknown


def _still_wanted(jobs: list[Job], writer: Writer, work: Work, repetitions: int) -> list[Job]:
    if not jobs:
        return []
    owed = {stored.id: repetitions - sum(writer.count_sound_shots(stored).values()) for stored, _ in work}
    wanted = []
    for job in jobs:
        if all(owed.get(stored.id, 0) >= job.shots for stored in job.circuits):
            wanted.append(job)
            for stored in job.circuits:
                owed[stored.id] -= job.shots
    return wanted


def _store_calibration(backend: Backend, dataset: Dataset) -> Mapping[str, str]:
    calibration = backend.read_calibration()
    if calibration is None:
        return {}
    suffix, text = calibration
    name = f"calibrations/{hash_values(text)[:12]}{suffix}"
    files.write_text(dataset.path / name, text)
    return {"calibration": name}


def _is_disk_error(error: Exception) -> bool:
    return isinstance(error, OSError) and bool(error.filename)


def _run_on_service(backend: Backend, writer: Writer, work: Work, jobs: list[Job], progress: bool) -> None:
    circuits = {stored.id: circuit for stored, circuit in work}
    calibration = _store_calibration(backend, writer.dataset)
    sent: list[Job] = []
    causes: list[str] = []

    @contextmanager
    def noting_faults(job: Job) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            if _is_disk_error(error):
                raise
            causes.append(f"Job {job.name}: {str(error).rstrip('.') or type(error).__name__}.")

    for job in jobs:
        with noting_faults(job):
            # The record comes first, so that no job can exist without one.
            job.details |= {**calibration, "sent_at": time.time()}
            _record(writer.dataset, job, "submitted")
            try:
                backend.submit(job, [circuits[stored.id] for stored in job.circuits])
            except JobFailedError:
                _record(writer.dataset, job, "failed")
                raise
            _record(writer.dataset, job, "submitted")
            sent.append(job)
        if causes:
            break
    for job in show_progress(sent, "jobs" if progress else None, len(sent)):
        with noting_faults(job):
            _collect(backend, writer, job)
    if causes:
        raise SamplerError(f"{' '.join(causes)} The other results are stored; run again for the rest.")


@contextmanager
def _as_sampler_error(dataset: Dataset) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        if _is_disk_error(error) or isinstance(error, SamplerError):
            raise
        raise SamplerError(
            f"The sampler failed: {str(error).rstrip('.')}. The shots so far are in {dataset.path}; "
            "run again to resume."
        ) from error


def check_jobs(backend: Backend, work: Work, jobs: Collection[Job]) -> None:
    needed = {stored.id for job in jobs for stored in job.circuits}
    if needed:
        backend.check([(stored, circuit) for stored, circuit in work if stored.id in needed])


def take_shots(
    backend: Backend, writer: Writer, work: Work, repetitions: int, seed: int | None, progress: bool
) -> None:
    """Collects the jobs on record, and then brings each circuit up to `repetitions` shots."""
    dataset = writer.dataset
    if seed is not None and seed != dataset.seed:
        notices.warning(
            f"{dataset.path} has seed {dataset.seed}. Seed {seed} is only for the shots it lacks."
        )
    with _as_sampler_error(dataset):
        backend.begin(dataset, dataset.seed if seed is None else seed)
        # A job that the service does not know may be on its way still. Under its old name it runs once.
        jobs = _still_wanted(_collect_earlier(backend, writer), writer, work, repetitions)
        jobs += plan_jobs(backend, writer, work, repetitions, jobs)
        check_jobs(backend, work, jobs)
        if backend.is_service and jobs:
            _run_on_service(backend, writer, work, jobs, progress)
            return
        circuits = {stored.id: circuit for stored, circuit in work}
        for job in show_progress(jobs, "circuits" if progress else None, len(jobs)):
            backend.submit(job, [circuits[stored.id] for stored in job.circuits])
            _collect(backend, writer, job)
