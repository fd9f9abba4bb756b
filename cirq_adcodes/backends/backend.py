"""The one interface behind which every source of shots sits: check, submit, collect."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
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
        circuits: In the order in which to run them. One may come several times.
        shots: For each circuit.
        details: What its record holds besides. A back end may add to it, but never a credential.
            `seconds` is its cost, and `service_job_id` the service's name for it.
        passes: For each circuit, the names of the passes that share its shots equally, in order.
    """

    name: str
    circuits: list[StoredCircuit]
    shots: int
    details: dict[str, object] = field(default_factory=dict)
    passes: list[list[str]] = field(default_factory=list)


class JobFailedError(Exception):
    """The job will never have results, so its shots may be asked for again."""


class JobUnknownError(Exception):
    """The service knows no such job. It never arrived, or is not listed yet."""


class Backend(ABC):
    """What takes the shots. Subclass it for your own apparatus, and give an instance as `sampler`.

    Only `submit` and `collect` must be written.

    Attributes:
        name: What a dataset calls it; by default, its class. Shots of two back ends never share a dataset.
        source: What a dataset calls its shots: `hardware`, `simulator` or `qvm`.
        is_service: Whether its jobs outlive this process, and so are recorded before they are sent.
        runs_each_name_once: Whether a job that is sent twice under one name runs only once.
        drifts: Whether its noise may change with time, so that its circuits must take turns.
        interleaves: Whether a job takes one shot of each circuit in turn, and returns them in that order.
        takes_feed_forward: Whether it can run classically controlled gates at all.
        job_seconds: The processor time that each job costs, whatever its size.
        shot_seconds: The processor time between one shot and the next.
        max_duration_ns: The longest circuit that it accepts.
        max_job_circuits: The most circuits in one job.
        device: The calibration that the circuits were compiled for.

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
    runs_each_name_once = False
    drifts = True
    interleaves = False
    takes_feed_forward = True
    job_seconds = 0.0
    shot_seconds = 250e-6
    max_duration_ns = math.inf
    max_job_circuits = 300
    device: Device

    def adapt_device(self, device: Device) -> Device:
        """The device, with whatever the model must know to predict the circuits as they run here."""
        return device

    def export(self, dataset: Dataset, shots: Mapping[str, int]) -> None:
        """Writes the circuits for the user to run. `shots` has each one's, by name."""
        export_circuits(dataset, shots)

    def begin(self, dataset: Dataset, seed: int) -> None:
        """Comes before anything else is asked about a dataset's jobs."""
        self.dataset, self.seed = dataset, seed

    def check(self, work: Work) -> None:  # noqa: B027
        """Raises or warns about circuits that it may not run, before any is sent."""

    def read_calibration(self) -> tuple[str, str] | None:
        """The file suffix and the text of the processor's present calibration."""
        return None

    def read_seconds_left(self) -> float:
        """The processor time that the account may still use."""
        return math.inf

    def weigh_circuit(self, circuit: cirq.Circuit) -> float:
        """The share of one job's room that a circuit takes."""
        return 1 / self.max_job_circuits

    def limit_job_shots(self, work: Work) -> int:
        """The most shots in one job, over all its circuits."""
        return 2_000_000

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
