"""The record that a dataset keeps of each job sent to a service, so that none is lost or run twice.

A job's `state` is `submitted`, then `collected` or `failed`. It is `lost` if the service did not know
it and its shots were sent again under another name. A lost job is still asked after by every run.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import NamedTuple

from cirq_adcodes.backends.backend import Job
from cirq_adcodes.backends.job_planning import divide_evenly
from cirq_adcodes.datasets.dataset import Dataset
from cirq_adcodes.datasets.dataset_writer import Writer
from cirq_adcodes.datasets.stored_circuits import StoredCircuit
from cirq_adcodes.support import files

#: The first release gave this cause for jobs that it had only asked after too soon. They may have run.
_ASKED_TOO_SOON = "is unknown to the engine"


class Portion(NamedTuple):
    """The shots of a job that are stored as one batch.

    Attributes:
        position: Which of the job's results holds them.
        stored: Its circuit.
        rows: Which of that result's shots they are.
        suffix: What tells the batch from the job's others of the same circuit.
        pass_name: The pass that they belong to, if the back end has passes.
    """

    position: int
    stored: StoredCircuit
    rows: range
    suffix: str
    pass_name: str


def list_portions(job: Job) -> Iterator[Portion]:
    """The batches that a job gives."""
    seen: Counter[str] = Counter()
    for position, stored in enumerate(job.circuits):
        passes, start = job.passes[position] if job.passes else [""], 0
        for pass_name, shots in zip(passes, divide_evenly(job.shots, len(passes)), strict=True):
            suffix = f"-{seen[stored.id]}" if seen[stored.id] else ""
            yield Portion(position, stored, range(start, start + shots), suffix, pass_name)
            seen[stored.id] += 1
            start += shots


def record_job(dataset: Dataset, job: Job, state: str) -> None:
    """Writes the job's record, with its new state."""
    job.details["state"] = state
    own = {"job_id": job.name, "repetitions": job.shots, "circuits": [stored.id for stored in job.circuits]}
    files.write_json(dataset.path / "jobs" / f"{job.name}.json", job.details | own | {"passes": job.passes})


def read_jobs(dataset: Dataset) -> list[Job]:
    """Every job on record."""
    paths = sorted(dataset.path.glob("jobs/[!.]*.json"))
    circuits = {stored.id: stored for stored, _ in dataset.circuits()} if paths else {}
    jobs = []
    for path in paths:
        record = files.read_json(path)
        with files.explain_damage(path, "job record"):
            members = [circuits[name] for name in record["circuits"]]
            jobs.append(Job(path.stem, members, record["repetitions"], record, record.get("passes", [])))
    return jobs


def _name_held_batches(writer: Writer, jobs: Sequence[Job]) -> dict[str, Collection[str]]:
    """By circuit. One may come many times in these jobs, and its files are read only once."""
    circuits = {stored.id: stored for job in jobs for stored in job.circuits}
    return {name: writer.count_sound_shots(stored) for name, stored in circuits.items()}


def _count_shots_not_held(job: Job, held: Mapping[str, Collection[str]]) -> Counter[str]:
    missing: Counter[str] = Counter()
    for portion in list_portions(job):
        if job.name + portion.suffix not in held[portion.stored.id]:
            missing[portion.stored.id] += len(portion.rows)
    return missing


def count_missing_shots(writer: Writer, job: Job) -> Counter[str]:
    """For each circuit, the shots of this job that are not stored."""
    return _count_shots_not_held(job, _name_held_batches(writer, [job]))


def find_open_jobs(writer: Writer) -> list[Job]:
    """Those on record whose shots may exist, but are not all stored."""
    jobs = [
        job
        for job in read_jobs(writer.dataset)
        if job.details.get("state") != "failed" or job.details.get("cause") == _ASKED_TOO_SOON
    ]
    held = _name_held_batches(writer, jobs)
    return [job for job in jobs if _count_shots_not_held(job, held)]
