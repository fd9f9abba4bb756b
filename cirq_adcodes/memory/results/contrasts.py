"""The curves whose decay defines each lifetime, from counts or from predictions alike.

A contrast is the chance of reading the stored state less that of reading its opposite, 2F − 1. That of
|0⟩ and |1⟩ decays with T1, and that of the four superpositions with T2. Both end at zero, whatever the
readout errors and the temperature.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import cirq
import numpy as np

from cirq_adcodes.analysis.curve_fit import Points
from cirq_adcodes.memory.model.experiment import Experiment
from cirq_adcodes.memory.model.outcomes import Outcome, predict_outcomes
from cirq_adcodes.memory.results.compared_point import Point, find_rival
from cirq_adcodes.memory.results.counted_circuits import split_rivals
from cirq_adcodes.records.estimates import Estimate
from cirq_adcodes.records.scores import Scored, estimate_mean

POPULATIONS, SUPERPOSITIONS = ("0", "1"), ("+", "-", "+i", "-i")


class Reading(NamedTuple):
    """The scored circuits at one wait.

    Attributes:
        wait_ns: The wait.
        code: The code's circuits.
        rivals: Those of each of its qubits that was run bare.
        widen: It adds the scatter between batches to an error.
    """

    wait_ns: float
    code: Sequence[Scored]
    rivals: Mapping[cirq.Qid, Sequence[Scored]]
    widen: Callable[[Estimate], Estimate] = lambda estimate: estimate


def _score_failures_as_guesses(outcomes: Sequence[Outcome]) -> list[Scored]:
    """A recovery that fails scores 0 in a fidelity. It gives neither answer, so in a contrast it scores ½."""
    circuits = []
    for outcome in outcomes:
        scored, failed = outcome.score(), outcome.shots.where(outcome.task.decoder.failure)
        circuits.append(
            scored._replace(scores=scored.scores._replace(score=scored.scores.score + failed / 2))
        )
    return circuits


def read_point(point: Point, rivals: Sequence[cirq.Qid]) -> tuple[Reading, Reading]:
    """The counts of one of a dataset's experiments, and their prediction."""
    wait_ns = point.setting.columns["wait_ns"]
    seen, predicted = map(_score_failures_as_guesses, point.of("code"))
    return (
        Reading(wait_ns, seen, {qubit: point.score(qubit)[0] for qubit in rivals}, point.widen),
        Reading(wait_ns, predicted, {qubit: point.score(qubit)[1] for qubit in rivals}),
    )


def predict_reading(experiment: Experiment) -> Reading:
    """The prediction for an experiment that has not been run."""
    tasks = [each for task in experiment.tasks if task.kind == "bare" for each in split_rivals(task)]
    rivals: dict[cirq.Qid, list[Scored]] = {qubit: [] for qubit in experiment.rivals}
    for outcome in predict_outcomes(tasks, experiment.scheme.device):
        rivals[find_rival(outcome.task)].append(outcome.score())
    own = {qubit: rivals[qubit] for qubit in experiment.layout}
    return Reading(experiment.wait_ns, _score_failures_as_guesses(experiment.outcomes()), own)


def trace_curve(
    readings: Sequence[Reading], states: Sequence[str], figure: str, rival: cirq.Qid | None = None
) -> Points:
    """The contrast of the `fidelity` or the `postselected` one, or else the `acceptance`, against the wait.

    It is the code's, or that of one `rival`. It is NaN where no shot counts or that rival did not run.
    """
    rows = []
    for reading in readings:
        circuits = reading.code if rival is None else reading.rivals.get(rival, ())
        circuits = [each for each in circuits if each.state in states]
        mean = reading.widen(estimate_mean(circuits, figure)) if circuits else Estimate(np.nan)
        rows.append((reading.wait_ns / 1e3, mean.value, mean.stderr))
    times, means, errors = np.array(rows).T
    return (
        Points(times, means, errors) if figure == "acceptance" else Points(times, 2 * means - 1, 2 * errors)
    )
