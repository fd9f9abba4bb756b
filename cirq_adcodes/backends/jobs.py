"""Bringing circuits up to their shots on any back end, so that no job is lost or run twice."""

from __future__ import annotations

import math
import time
from collections import Counter
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager, suppress

import cirq

from cirq_adcodes.backends.backend import Backend, Job, JobFailedError, JobUnknownError
from cirq_adcodes.backends.job_planning import JobPlanner, ShotCounts
from cirq_adcodes.backends.job_records import count_missing_shots, find_open_jobs, list_portions, record_job
from cirq_adcodes.backends.limits import count_spent_seconds, fit_to_budget
from cirq_adcodes.datasets.dataset import Dataset
from cirq_adcodes.datasets.dataset_writer import Writer
from cirq_adcodes.datasets.stored_circuits import Work, hash_values
from cirq_adcodes.records.shots import Shots
from cirq_adcodes.support import files
from cirq_adcodes.support.errors import LimitError, SamplerError, notices
from cirq_adcodes.support.sweep import show_progress


def _count_held_shots(writer: Writer, work: Work) -> Counter[str]:
    return Counter({stored.id: sum(writer.count_sound_shots(stored).values()) for stored, _ in work})


def plan_missing_shots(
    planner: JobPlanner, writer: Writer, wanted: ShotCounts, budget: float, coming: Collection[Job]
) -> list[Job]:
    """New jobs for the shots that are neither stored nor in the `coming` jobs, within the budget."""
    held = _count_held_shots(writer, planner.work)
    for job in coming:
        held += count_missing_shots(writer, job)
    if math.isfinite(budget):
        wanted = fit_to_budget(
            planner, wanted, held, budget, count_spent_seconds(planner.backend, writer.dataset)
        )
    return planner.plan({name: shots - held[name] for name, shots in wanted.items()})


def _collect(backend: Backend, writer: Writer, job: Job) -> None:
    try:
        results = backend.collect(job)
    except JobFailedError:
        if backend.is_service:
            job.details.pop("cause", None)
            record_job(writer.dataset, job, "failed")
        raise
    if len(results) != len(job.circuits):
        raise ValueError(f"It gave {len(results)} results for {len(job.circuits)} circuits.")
    for position, stored, rows, suffix, pass_name in list_portions(job):
        result = results[position]
        if len(rows) < job.shots:
            records = {key: bits[rows.start : rows.stop] for key, bits in result.records.items()}
            result = cirq.ResultDict(records=records)
        name = backend.name_batch(job, stored, result) + suffix
        writer.add_batch(stored, name, Shots.from_result(result, stored.keys), pass_name)
    if backend.is_service:
        record_job(writer.dataset, job, "collected")


def _collect_earlier(backend: Backend, writer: Writer) -> list[Job]:
    """Stores what the jobs on record have given, and returns those that may safely be sent again."""
    unknown = []
    for job in find_open_jobs(writer):
        try:
            _collect(backend, writer, job)
        except JobFailedError as error:
            notices.warning(f"Job {job.name} failed: {error} Its shots are submitted again.")
        except JobUnknownError:
            if job.details.get("state") != "submitted":
                continue
            if backend.runs_each_name_once:
                unknown.append(job)
            else:
                record_job(writer.dataset, job, "lost")
                notices.warning(
                    f"{backend.name} does not list job {job.name}, so its shots are asked for again. Should "
                    "it appear later, it is paid for, and a run collects its shots too."
                )
    return unknown


def _keep_wanted_jobs(jobs: list[Job], writer: Writer, work: Work, wanted: ShotCounts) -> list[Job]:
    """Those of the `jobs` that take no circuit past its shots."""
    if not jobs:
        return []
    owed, kept = Counter(wanted) - _count_held_shots(writer, work), []
    for job in jobs:
        missing = count_missing_shots(writer, job)
        if missing <= owed:
            kept.append(job)
            owed -= missing
    return kept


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


def _run_on_service(planner: JobPlanner, writer: Writer, jobs: list[Job], progress: bool) -> None:
    """Sends every job before it waits for any, so that they queue together."""
    backend, dataset = planner.backend, writer.dataset
    circuits = {stored.id: circuit for stored, circuit in planner.work}
    calibration = _store_calibration(backend, dataset)
    sent: list[Job] = []
    causes: list[str] = []

    @contextmanager
    def note_faults(job: Job) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            if _is_disk_error(error):
                raise
            causes.append(f"Job {job.name}: {str(error).rstrip('.') or type(error).__name__}.")

    for job in jobs:
        with note_faults(job):
            # The record comes first, so that no job can exist without one.
            job.details |= {**calibration, "sent_at": time.time(), "seconds": planner.price([job])}
            record_job(dataset, job, "submitted")
            try:
                backend.submit(job, [circuits[stored.id] for stored in job.circuits])
            except JobFailedError:
                job.details["seconds"] = 0.0
                record_job(dataset, job, "failed")
                raise
            record_job(dataset, job, "submitted")
            notices.info(f"Sent job {job.details.get('service_job_id', job.name)}.")
            sent.append(job)
        if causes:
            break
    for job in show_progress(sent, "jobs" if progress else None, len(sent)):
        with note_faults(job):
            _collect(backend, writer, job)
    # A lost job has had time to appear while the others ran.
    for job in find_open_jobs(writer):
        if job.details.get("state") == "lost":
            with note_faults(job), suppress(JobUnknownError, JobFailedError):
                _collect(backend, writer, job)
    if causes:
        raise SamplerError(f"{' '.join(causes)} The other results are stored; run again for the rest.")


@contextmanager
def _raise_as_sampler_error(dataset: Dataset) -> Iterator[None]:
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
    """Has the back end check the circuits that these jobs would send."""
    needed = {stored.id for job in jobs for stored in job.circuits}
    if needed:
        backend.check([(stored, circuit) for stored, circuit in work if stored.id in needed])


def _announce_cost(planner: JobPlanner, jobs: Collection[Job], seconds_left: float) -> None:
    """Says what the jobs cost, or refuses them if the account cannot pay."""
    seconds, name = planner.price(jobs), planner.backend.name
    if seconds > seconds_left:
        raise LimitError(
            f"This run needs about {seconds:.0f} s of {name}, and the account has {seconds_left:.0f} s "
            "left. Nothing was sent. Give a --budget that fits, or fewer repetitions."
        )
    left = f", of the account's {seconds_left:.0f} s" if math.isfinite(seconds_left) else ""
    notices.info(f"{len(jobs):,} jobs go to {name}, for about {seconds:.3g} s of processor time{left}.")


def take_shots(
    planner: JobPlanner, writer: Writer, wanted: ShotCounts, budget: float, seed: int | None, progress: bool
) -> None:
    """Collects the jobs on record, and then brings each circuit up to its `wanted` shots."""
    backend, work, dataset = planner.backend, planner.work, writer.dataset
    if seed is not None and seed != dataset.seed:
        notices.warning(
            f"{dataset.path} has seed {dataset.seed}. Seed {seed} is only for the shots it lacks."
        )
    with _raise_as_sampler_error(dataset):
        backend.begin(dataset, dataset.seed if seed is None else seed)
        # A job that the service does not know may be on its way still. Under its old name it runs once.
        jobs = _keep_wanted_jobs(_collect_earlier(backend, writer), writer, work, wanted)
    if jobs and count_spent_seconds(backend, dataset) > budget:
        jobs = []
    jobs += plan_missing_shots(planner, writer, wanted, budget, jobs)
    if not jobs:
        return
    with _raise_as_sampler_error(dataset):
        check_jobs(backend, work, jobs)
        seconds_left = backend.read_seconds_left()
    if backend.is_service or backend.source == "hardware" or math.isfinite(seconds_left):
        _announce_cost(planner, jobs, seconds_left)
    with _raise_as_sampler_error(dataset):
        if backend.is_service:
            _run_on_service(planner, writer, jobs, progress)
            return
        circuits = {stored.id: circuit for stored, circuit in work}
        for job in show_progress(jobs, "jobs" if progress else None, len(jobs)):
            backend.submit(job, [circuits[stored.id] for stored in job.circuits])
            _collect(backend, writer, job)
