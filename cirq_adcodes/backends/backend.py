"""The one interface behind which every source of shots sits: check, submit, collect."""

from __future__ import annotations

import uuid
from abc import ABC, abstractmethod
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field

import cirq

from cirq_adcodes.calibration.device import Device
from cirq_adcodes.datasets.dataset import Dataset
from cirq_adcodes.datasets.export_import import export_circuits
from cirq_adcodes.datasets.stored_circuits import StoredCircuit, Work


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
    details: dict[str, object] = field(default_factory=dict)


class JobFailedError(Exception):
    """The job will never have results, so its shots may be asked for again."""


class JobUnknownError(Exception):
    """The service has no such job. Sending it again under the same name is safe."""


class Backend(ABC):
    """What takes the shots. Subclass it for your own apparatus, and give an instance as `sampler`.

    Only `submit` and `collect` must be written.

    Attributes:
        name: What a dataset calls it; by default, its class. Shots of two back ends never share a dataset.
        source: What a dataset calls its shots: `hardware`, `simulator` or `qvm`.
        is_service: Whether its jobs outlive this process, and so are recorded before they are sent.
        takes_feed_forward: Whether it can run classically controlled gates at all.
        job_seconds: The processor time that each job costs, whatever its size.
        shot_seconds: The processor time between one shot and the next.

    >>> import tempfile, cirq_adcodes as ad
    >>> class Lab(ad.Backend):
    ...     source = "simulator"
    ...
    ...     def submit(self, job, circuits):
    ...         self.results = [cirq.sample(each, repetitions=job.shots) for each in circuits]
    ...
    ...     def collect(self, job):
    ...         return self.results
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     dataset = ad.run_experiment("bare", "line", 0, sampler=Lab(), repetitions=100, out=folder)
    ...     print(dataset.counts()["count"].sum())
    1200
    """

    name = ""
    source = ""
    is_service = False
    takes_feed_forward = True
    job_seconds = 0.0
    shot_seconds = 0.0

    def adapt_device(self, device: Device) -> Device:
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

    def read_calibration(self) -> tuple[str, str] | None:
        """The file suffix and the text of the processor's present calibration."""
        return None

    def find_limits(self, work: Work) -> tuple[int, int]:
        """The most circuits in one job, and the most shots over all of them."""
        return 300, 1_000_000

    def name_job(self, taken: Collection[str]) -> str:
        """A name for a new job, whose circuits have batches with the `taken` names."""
        return f"adcodes-job-{uuid.uuid4().hex}"

    def name_batch(self, job: Job, stored: StoredCircuit, result: cirq.Result) -> str:
        """The name under which a circuit's counts from this job are stored."""
        return job.name

    @abstractmethod
    def submit(self, job: Job, circuits: Sequence[cirq.Circuit]) -> None:
        """Starts a job. It raises `JobFailedError` only if the job is certain not to exist."""

    @abstractmethod
    def collect(self, job: Job) -> Sequence[cirq.Result]:
        """Waits for the job, and gives one result for each of its circuits.

        After any error but `JobFailedError` and `JobUnknownError`, the job may still finish.
        """
