"""A circuit of the memory experiment with its records, counted or predicted."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from cirq_adcodes.calibration.device import Device
from cirq_adcodes.circuits.final_readout import STATES
from cirq_adcodes.memory.circuits.task import Task
from cirq_adcodes.noise.noise_values import Scale
from cirq_adcodes.prediction.circuit_sets import CircuitSet
from cirq_adcodes.prediction.families import Chances, Sampling
from cirq_adcodes.prediction.stacking import Request
from cirq_adcodes.records import logic
from cirq_adcodes.records.bits import FLAGGED
from cirq_adcodes.records.decoder import DATA_KEY, Decoder
from cirq_adcodes.records.estimates import Estimate
from cirq_adcodes.records.scores import Scored, Scores, estimate_mean, score_records
from cirq_adcodes.records.shots import Shots

#: By default, the most draws of the slow noise, and the shots to follow of a circuit too large to sum.
TRAJECTORIES = 400
#: How many syndrome bits of the rounds, latest first, stay in a stored circuit's predicted records.
_SYNDROME_BITS = 5


class Outcome(NamedTuple):
    """A task's records.

    Attributes:
        task: The circuit and its decoder.
        shots: The records, with their counts or else their chances.
        size: The number of shots, or infinity if the weights are chances.
        estimates: Where the chances are a sampled average, the independent estimates that it is made of.
    """

    task: Task
    shots: Shots
    size: float
    estimates: Sequence[np.ndarray] = ()

    @classmethod
    def counted(cls, task: Task, shots: Shots) -> Outcome:
        """The outcome of shots that were taken."""
        return cls(task, shots, shots.total)

    @classmethod
    def predicted(cls, task: Task, found: Chances) -> Outcome:
        """The outcome that the model expects."""
        weights = found.chances * (1 if found.shots == np.inf else found.shots)
        estimates = list(found.estimates) if len(found.estimates) > 1 else []
        return cls(task, Shots(found.names, found.bits, weights), found.shots, estimates)

    @property
    def accepted(self) -> Shots:
        """The records that pass the checks which `shots` does not list bit by bit."""
        shots = self.shots
        passes = ~shots.where(FLAGGED if FLAGGED in shots.names else False)
        return Shots(shots.names, shots.bits[passes], shots.weights[passes])

    @property
    def frequencies(self) -> np.ndarray:
        """Each record's share of the shots, or its chance."""
        return self.shots.weights / (1 if self.size == np.inf else self.size)

    def scores(self, shots: Shots) -> Scores:
        """What each of these records scores in this task."""
        decoder = self.task.decoder
        return score_records(decoder, [STATES[self.task.state][1]] * len(decoder.outcomes), shots)

    def score(self) -> Scored:
        """Its own records, ready for the scorer."""
        frequencies = np.array(self.estimates or [self.frequencies])
        return Scored(self.task.state, self.scores(self.shots), frequencies, self.size)


def estimate_fidelity(outcomes: Iterable[Outcome]) -> Estimate:
    """The mean over the states, with no shot discarded."""
    return estimate_mean([outcome.score() for outcome in outcomes])


def is_data(name: str) -> bool:
    """Whether a bit is of the last measurement of the code's qubits."""
    return name.partition("[")[0] == DATA_KEY


def choose_bits(
    decoder: Decoder, measured: Sequence[str], syndrome_bits: int = 0
) -> tuple[list[str], dict[str, int]]:
    """Divides the `measured` bits into those to predict one by one, and checks.

    Each listed bit doubles the number of records. So only the data, the bits that decide a shot's score and
    the latest `syndrome_bits` are listed. The other syndrome bits become checks, which pass if they read 0.
    """
    deciding = logic.collect_names(*decoder.outcomes, *decoder.lost, decoder.keep, decoder.failure)
    flags = logic.collect_names(*decoder.stabilizers.values()) - deciding
    hidden = [name for name in measured if name in flags and not is_data(name)]
    hidden = hidden[: max(len(hidden) - syndrome_bits, 0)]
    listed = [name for name in measured if is_data(name) or name in deciding or name in flags - {*hidden}]
    return listed, dict.fromkeys(hidden, 0)


def make_request(task: Task, syndrome_bits: int | None = None) -> Request:
    """What to ask of the model, to score `task` and to test its latest syndromes."""
    count = _SYNDROME_BITS if syndrome_bits is None else syndrome_bits
    return Request(task.circuit, *choose_bits(task.decoder, task.names, count))


def predict_outcomes(
    tasks: Sequence[Task], device: Device, scale: Scale | None = None, sampling: Sampling | None = None
) -> list[Outcome]:
    """What the model expects of each task."""
    circuits = CircuitSet(list(map(make_request, tasks)), device)
    sampling = sampling or Sampling(TRAJECTORIES, 0, TRAJECTORIES)
    return list(map(Outcome.predicted, tasks, circuits.predict(sampling, circuits.read_noise(scale)).chances))
