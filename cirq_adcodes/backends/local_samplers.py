"""Back ends that answer at once: the built-in simulators, and any `cirq.Sampler`."""

from __future__ import annotations

import itertools
import secrets
from abc import abstractmethod
from collections.abc import Callable, Collection, Sequence
from functools import lru_cache

import cirq

from cirq_adcodes.backends.backend import Backend, Job
from cirq_adcodes.calibration.device import Device
from cirq_adcodes.datasets.dataset import Dataset
from cirq_adcodes.datasets.shot_sources import RUN_ODDS, compute_odds_against_repeat, fingerprint
from cirq_adcodes.datasets.stored_circuits import StoredCircuit, Work, hash_values
from cirq_adcodes.prediction.device_sampler import DeviceSampler
from cirq_adcodes.records.shots import Shots
from cirq_adcodes.simulation.exact_simulator import ExactSimulator
from cirq_adcodes.support.errors import SamplerError

#: The most shots that a killed run can lose.
BATCH_SHOTS = 100_000


class LocalBackend(Backend):
    """Each job is one batch of one circuit. Its name fixes its seed, so a resumed run draws the same."""

    @abstractmethod
    def sample(self, stored: StoredCircuit, circuit: cirq.Circuit, shots: int, seed: int) -> cirq.Result: ...

    def find_limits(self, work: Work) -> tuple[int, int]:
        return 1, BATCH_SHOTS

    def name_job(self, taken: Collection[str]) -> str:
        names = (f"seed{self.seed}-{index}" for index in itertools.count())
        return next(name for name in names if name not in taken)

    def submit(self, job: Job, circuits: Sequence[cirq.Circuit]) -> None:
        (stored,), (circuit,) = job.circuits, circuits
        self._result = self.sample(stored, circuit, job.shots, int(hash_values(job.name, stored.id), 16))

    def collect(self, job: Job) -> list[cirq.Result]:
        return [self._result]


@lru_cache(maxsize=3)
def _virtual_machine(processor: str) -> Callable[[int], cirq.Sampler]:
    """Google's validation and Google's noise model, with exact shots in place of trajectories."""
    import cirq_google
    from cirq_google import engine

    noise = cirq_google.NoiseModelFromGoogleNoiseProperties(engine.load_device_noise_properties(processor))
    device = engine.create_device_from_processor_id(processor)

    def seeded(seed: int) -> cirq.Sampler:
        simulator = ExactSimulator(seed=seed, noise=noise)
        return engine.SimulatedLocalProcessor(
            processor_id=processor, sampler=simulator, device=device
        ).get_sampler()

    return seeded


class BuiltIn(LocalBackend):
    """`simulator` or `qvm`."""

    def __init__(self, kind: str, device: Device) -> None:
        self.name, self.source, self.takes_feed_forward = f"the built-in {kind}", kind, kind != "qvm"
        self._seeded: Callable[[int], cirq.Sampler] = lambda seed: DeviceSampler(
            self.dataset.device, seed=seed
        )
        if kind == "qvm":
            if device.processor is None:
                raise ValueError(
                    f"Google's virtual machine has willow_pink, weber and rainbow, not {device.name}."
                )
            self._seeded = _virtual_machine(device.processor)

    def sample(self, stored: StoredCircuit, circuit: cirq.Circuit, shots: int, seed: int) -> cirq.Result:
        return self._seeded(seed).run(circuit, repetitions=shots)


class CirqSampler(LocalBackend):
    """A sampler of the user's, whose seed we cannot set. Its batches are named after this run."""

    def __init__(self, sampler: cirq.Sampler) -> None:
        self.sampler, self.name = sampler, type(sampler).__name__
        simulates = isinstance(sampler, DeviceSampler | ExactSimulator | cirq.SimulatesSamples)
        self.source = "simulator" if simulates else ""

    def begin(self, dataset: Dataset, seed: int) -> None:
        super().begin(dataset, seed)
        self._run = secrets.token_hex(6)

    def sample(self, stored: StoredCircuit, circuit: cirq.Circuit, shots: int, seed: int) -> cirq.Result:
        return self.sampler.run(circuit, repetitions=shots)

    def name_batch(self, job: Job, stored: StoredCircuit, result: cirq.Result) -> str:
        shots = Shots.from_result(result, stored.keys)
        mark = fingerprint(shots)
        equal = sum(mark in path.stem for path in self.dataset.batch_files(stored))
        if equal and compute_odds_against_repeat(shots) > RUN_ODDS:
            raise SamplerError("The sampler repeats shots that are stored already. Give it a new seed.")
        return f"run-{self._run}-{mark}-{equal}"
