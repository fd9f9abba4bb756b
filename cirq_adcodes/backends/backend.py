"""The one interface behind which every source of shots sits: check, submit, collect."""

from __future__ import annotations

import uuid
from abc import ABC, abstractmethod
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from typing import Any

import cirq

from cirq_adcodes.calibration.device import Device
from cirq_adcodes.datasets.dataset import Dataset, StoredCircuit
from cirq_adcodes.datasets.dataset_writer import Work
from cirq_adcodes.datasets.export_import import export_circuits
from cirq_adcodes.records.shots import Shots


@dataclass
class Job:
    """Circuits that are sent together, for the same number of shots each.

    Attributes:
        name: Our name for it. It is chosen before the job is sent, so that it can always be found.
        circuits: In the order of their results.
        shots: For each circuit.
        details: What its record holds besides. A back end may add to it, but never a credential.
    """

    name: str
    circuits: list[StoredCircuit]
    shots: int
    details: dict[str, Any] = field(default_factory=dict)


class JobFailedError(Exception):
    """The job will never have results, so its shots may be asked for again."""


class JobUnknownError(Exception):
    """The service has no such job. Sending it again under the same name is safe."""


class Backend(ABC):
    """What takes the shots.

    Attributes:
        name: What a dataset calls it. Shots of two back ends never share a dataset.
        source: What a dataset calls its shots.
        is_service: Whether its jobs outlive this process, and so are recorded before they are sent.
        takes_feed_forward: Whether it can run classically controlled gates at all.
        job_seconds: The processor time that each job costs, whatever its size.
        shot_seconds: The processor time between one shot and the next.
    """

    name: str
    source: str
    is_service = False
    takes_feed_forward = True
    job_seconds = 0.0
    shot_seconds = 0.0

    def adapted(self, device: Device) -> Device:
        """The device, with whatever the model must know to predict the circuits as they run here."""
        return device

    def export(self, dataset: Dataset, repetitions: int) -> None:
        """Writes the circuits for the user to run."""
        export_circuits(dataset, repetitions)

    def begin(self, dataset: Dataset, seed: int) -> None:
        """Comes before anything else is asked about a dataset's jobs."""
        self.dataset, self.seed = dataset, seed

    def check(self, work: Work) -> None:  # noqa: B027
        """Raises or warns about circuits that it may not run, before any is sent."""

    def calibration(self) -> tuple[str, str] | None:
        """The file suffix and the text of the processor's present calibration."""
        return None

    @abstractmethod
    def limits(self, work: Work) -> tuple[int, int]:
        """The most circuits in one job, and the most shots over all of them."""

    def job_name(self, taken: Collection[str]) -> str:
        """A name for a new job, whose circuits have batches with the `taken` names."""
        return f"adcodes-job-{uuid.uuid4().hex}"

    def batch_name(self, job: Job, shots: Shots) -> str:
        return job.name

    @abstractmethod
    def submit(self, job: Job, circuits: Sequence[cirq.Circuit]) -> None:
        """Starts a job. It raises `JobFailedError` only if the job is certain not to exist."""

    @abstractmethod
    def collect(self, job: Job) -> list[Shots]:
        """Waits for each circuit's shots.

        After any error but `JobFailedError` and `JobUnknownError`, the job may still finish.
        """
