"""What a run would submit, found without submitting or storing anything."""

from __future__ import annotations

import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pandas as pd

from cirq_adcodes.backends.job_planning import JobPlanner, ShotCounts
from cirq_adcodes.backends.job_records import find_open_jobs
from cirq_adcodes.backends.jobs import check_jobs, plan_missing_shots
from cirq_adcodes.datasets.dataset import MANIFEST
from cirq_adcodes.datasets.dataset_writer import Writer
from cirq_adcodes.support.files import PathLike


class DryRun:
    """Stands in for `sampler`, and keeps the jobs that would have been sent to it.

    Attributes:
        jobs: One row for each, with its circuits, shots and estimated processor time.
        summary: Their totals, and what the estimate assumes.
    """

    def __init__(self, sampler: Any) -> None:
        self.sampler = sampler

    def plan(self, planner: JobPlanner, writer: Writer, wanted: ShotCounts, budget: float) -> None:
        """Plans and checks the jobs as a run would, and fills in `jobs` and `summary`."""
        backend, dataset = planner.backend, writer.dataset
        on_record = [job for job in find_open_jobs(writer) if job.details.get("state") != "lost"]
        backend.begin(dataset, dataset.seed)
        jobs = plan_missing_shots(planner, writer, wanted, budget, on_record)
        check_jobs(backend, planner.work, jobs)
        rows = [
            (number, len(job.circuits), job.shots, len(job.circuits) * job.shots, planner.price([job]))
            for number, job in enumerate(jobs, 1)
        ]
        self.jobs = pd.DataFrame(rows, columns=["job", "circuits", "repetitions", "shots", "processor_s"])
        self.summary = (
            f"Dry run: {len(jobs):,} jobs with {self.jobs.shots.sum():,} shots would go to {backend.name}, "
            f"for about {self.jobs.processor_s.sum():.3g} s of processor time. That assumes "
            f"{backend.shot_seconds * 1e6:g} µs between shots and {backend.job_seconds:g} s for each job. "
            "Nothing was submitted or stored."
        )
        if (seconds_left := backend.read_seconds_left()) < planner.price(jobs):
            self.summary += f" The account has only {seconds_left:.0f} s left, so the run would be refused."
        if on_record:
            self.summary += (
                f" {len(on_record)} jobs on record would be collected, or sent again if they failed."
            )


@contextmanager
def open_scratch_copy(folder: PathLike) -> Iterator[Path]:
    """A copy of a dataset, or an empty place for one, on which a dry run can do all that a run does."""
    with tempfile.TemporaryDirectory() as scratch:
        copy = Path(scratch) / "dataset"
        if (Path(folder) / MANIFEST).is_file():
            shutil.copytree(folder, copy, ignore=shutil.ignore_patterns(".lock", "qasm"))
        try:
            yield copy
        except ValueError as error:
            raise ValueError(str(error).replace(str(copy), str(folder))) from error
