"""Back ends that answer at once: the built-in simulators, and any `cirq.Sampler`."""

from __future__ import annotations

import itertools
import math
import secrets
from abc import abstractmethod
from collections.abc import Callable, Sequence
from functools import lru_cache

import cirq

from cirq_adcodes.backends.backend import Backend, Job
from cirq_adcodes.calibration.device import Device
from cirq_adcodes.datasets.dataset import Dataset
from cirq_adcodes.datasets.shot_sources import compute_odds_against_repeat, fingerprint
from cirq_adcodes.datasets.stored_circuits import StoredCircuit, hash_values
from cirq_adcodes.prediction.device_sampler import DeviceSampler
from cirq_adcodes.records.shots import Shots
from cirq_adcodes.simulation.exact_simulator import ExactSimulator
from cirq_adcodes.support.errors import SamplerError

#: A sampler repeats itself if its batches equal stored ones against odds of 10 to this power.
_REPEAT_ODDS = 7
#: Samplers of exactly these types cannot drift. A subclass might.
_STEADY_SAMPLERS = (DeviceSampler, ExactSimulator, cirq.Simulator, cirq.DensityMatrixSimulator)


class SeededBackend(Backend):
    """A simulator that we seed. A batch's name fixes its seed, so a resumed run draws the same shots."""

    drifts = False

    @abstractmethod
    def sample(self, job: Job, circuits: Sequence[cirq.Circuit], seeds: Sequence[int]) -> list[cirq.Result]:
        """The shots of each circuit, drawn with its own seed."""

    def _name_next_batch(self, stored: StoredCircuit) -> str:
        taken = {path.stem for path in self.dataset.batch_files(stored)}
        names = (f"seed{self.seed}-{index}" for index in itertools.count())
        return next(name for name in names if name not in taken)

    def name_batch(self, job: Job, stored: StoredCircuit, result: cirq.Result) -> str:
        """The name that seeded it."""
        return self._names[stored.id]

    def submit(self, job: Job, circuits: Sequence[cirq.Circuit]) -> None:
        """Takes the shots at once."""
        self._names = {stored.id: self._name_next_batch(stored) for stored in job.circuits}
        seeds = [int(hash_values(self._names[stored.id], stored.id), 16) for stored in job.circuits]
        self._results = self.sample(job, circuits, seeds)

    def collect(self, job: Job) -> list[cirq.Result]:
        """What `submit` took."""
        return self._results


@lru_cache(maxsize=3)
def _load_virtual_machine(processor: str) -> Callable[[int], cirq.Sampler]:
    """Google's validation and Google's noise model, with exact shots in place of trajectories."""
    import cirq_google
    from cirq_google import engine

    noise = cirq_google.NoiseModelFromGoogleNoiseProperties(engine.load_device_noise_properties(processor))
    device = engine.create_device_from_processor_id(processor)

    def make_sampler(seed: int) -> cirq.Sampler:
        simulator = ExactSimulator(seed=seed, noise=noise)
        return engine.SimulatedLocalProcessor(
            processor_id=processor, sampler=simulator, device=device
        ).get_sampler()

    return make_sampler


class BuiltInSimulator(SeededBackend):
    """Our own noise model, of the dataset's device or else of one `chip` whatever the dataset's."""

    name, source = "the built-in simulator", "simulator"
    max_job_circuits = 1000

    def __init__(self, chip: Device | None = None) -> None:
        self._chip = chip
        if chip is not None:
            self.name = f"a simulation of {chip.name}"

    def sample(self, job: Job, circuits: Sequence[cirq.Circuit], seeds: Sequence[int]) -> list[cirq.Result]:
        """Exact samples."""
        results = DeviceSampler(self._chip or self.dataset.device).run_batch(
            circuits, repetitions=job.shots, seeds=seeds
        )
        return [each for (each,) in results]


class VirtualMachine(SeededBackend):
    """Google's noise model of one of its processors."""

    name, source = "the built-in qvm", "qvm"
    takes_feed_forward = False
    max_job_circuits = 1

    def __init__(self, device: Device) -> None:
        if device.processor is None:
            raise ValueError(
                f"Google's virtual machine has willow_pink, weber and rainbow, not {device.name}."
            )
        self._make_sampler = _load_virtual_machine(device.processor)

    def sample(self, job: Job, circuits: Sequence[cirq.Circuit], seeds: Sequence[int]) -> list[cirq.Result]:
        """Exact samples of Google's model."""
        return [
            self._make_sampler(seed).run(circuit, repetitions=job.shots)
            for circuit, seed in zip(circuits, seeds, strict=True)
        ]


class CirqSampler(Backend):
    """A sampler of the user's, whose seed we cannot set. Its batches are named after this run."""

    def __init__(self, sampler: cirq.Sampler) -> None:
        self.sampler, self.name = sampler, type(sampler).__name__
        simulates = isinstance(sampler, DeviceSampler | ExactSimulator | cirq.SimulatesSamples)
        self.source = "simulator" if simulates else ""
        self.drifts = type(sampler) not in _STEADY_SAMPLERS
        # A `DeviceSampler` shares work between circuits. Any other may fail, and should lose little then.
        self.max_job_circuits = 1000 if type(sampler) is DeviceSampler else 1

    def begin(self, dataset: Dataset, seed: int) -> None:
        """Names the run."""
        super().begin(dataset, seed)
        self._run, self._odds_of_repeats = secrets.token_hex(6), 0.0

    def submit(self, job: Job, circuits: Sequence[cirq.Circuit]) -> None:
        """Takes the shots at once."""
        if len(circuits) == 1:
            self._results = [self.sampler.run(circuits[0], repetitions=job.shots)]
        else:
            self._results = [each for (each,) in self.sampler.run_batch(circuits, repetitions=job.shots)]

    def collect(self, job: Job) -> list[cirq.Result]:
        """What `submit` took."""
        return self._results

    def name_batch(self, job: Job, stored: StoredCircuit, result: cirq.Result) -> str:
        """Also refuses a sampler that repeats its shots, which would make the error bars too small."""
        shots, held = Shots.from_result(result, stored.keys), self.dataset.batch_files(stored)
        mark = fingerprint(shots)
        equal = sum(mark in path.stem for path in held)
        if equal:
            # Plain counts often come again by chance, so the odds add up over repeats in a row.
            self._odds_of_repeats += max(compute_odds_against_repeat(shots) - math.log10(len(held)), 0)
        elif held:
            self._odds_of_repeats = 0.0
        if self._odds_of_repeats > _REPEAT_ODDS:
            raise SamplerError(
                "The sampler repeats shots that are stored already. Give it a new seed, and do not let it "
                "start from that seed again for each circuit."
            )
        return f"run-{self._run}-{mark}-{equal}"
