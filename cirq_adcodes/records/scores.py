"""What each record scores, and the figures that follow. Counts and predictions share this one scorer."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from cirq_adcodes.records import logic
from cirq_adcodes.records.bits import FLAGGED
from cirq_adcodes.records.decoder import Decoder
from cirq_adcodes.records.estimates import (
    Estimate,
    Sample,
    average_estimates,
    estimate_ratio,
    linearize_ratio,
)
from cirq_adcodes.records.logic import Formula
from cirq_adcodes.records.shots import Shots


class Scores(NamedTuple):
    """What each record counts for.

    Attributes:
        kept: Whether it belongs to the experiment. Only a static circuit has records that do not, and those
            are counted by another static circuit instead. So this is no post-selection.
        accepted: Whether it is kept, and post-selection accepts it too, as no error was seen.
        score: The share of its logical qubits that are right.
    """

    kept: np.ndarray
    accepted: np.ndarray
    score: np.ndarray


def compare_outcomes(formulas: Iterable[Formula], expected: Sequence[int], shots: Shots) -> np.ndarray:
    """For each logical qubit and record, whether the result is the expected one."""
    return np.array([shots.where(f) == bit for f, bit in zip(formulas, expected, strict=True)])


def list_readable_stabilizers(decoder: Decoder, names: Iterable[str]) -> dict[str, Formula]:
    """The stabilizers that can be worked out from the bits of these `names`."""
    known = set(names)
    return {name: each for name, each in decoder.stabilizers.items() if logic.collect_names(each) <= known}


def score_records(decoder: Decoder, expected: Sequence[int], shots: Shots) -> Scores:
    """A shot scores the fraction of its logical qubits that are right."""
    lost = np.array([shots.where(formula) for formula in decoder.lost])
    score = np.where(lost, 0.5, compare_outcomes(decoder.outcomes, expected, shots)).mean(axis=0)
    kept, failed = shots.where(decoder.keep), shots.where(decoder.failure)
    # A prediction has the one bit `FLAGGED` in place of the syndrome bits that it leaves out.
    flags = logic.require_any([FLAGGED, *decoder.stabilizers.values()])
    left_out = logic.collect_names(flags) - set(shots.names)
    flagged = shots.where(logic.substitute(flags, dict.fromkeys(left_out, False)))
    return Scores(kept, kept & ~flagged & ~failed, score * ~failed)


class Scored(NamedTuple):
    """One circuit's scores with their weights.

    Attributes:
        state: What it stores. The circuits of one state add up to one experiment.
        scores: For each record.
        frequencies: Each record's share of the shots, or its chance. The first axis runs over independent
            estimates, or has length 1. Any other axes before the last are a batch.
        shots: How many were counted, or infinity for chances.
    """

    state: Hashable
    scores: Scores
    frequencies: np.ndarray
    shots: float


#: A figure is the mean of some value over the records that count. This gives both, from the scores.
Figure = Callable[[Scores], tuple[np.ndarray, np.ndarray]]
FIGURES: dict[str, Figure] = {
    "fidelity": lambda scores: (scores.score, scores.kept),
    "postselected": lambda scores: (scores.score, scores.accepted),
    "acceptance": lambda scores: (scores.accepted, scores.kept),
}


def _group_samples(circuits: Sequence[Scored], figure: str) -> dict[Hashable, dict[int, Sample]]:
    groups: dict[Hashable, dict[int, Sample]] = {}
    for number, (state, scores, frequencies, shots) in enumerate(circuits):
        weights = frequencies if shots == np.inf else frequencies * shots
        groups.setdefault(state, {})[number] = Sample(*FIGURES[figure](scores), weights, shots)
    return groups


def _merge_estimates(estimate: Estimate) -> Estimate:
    """The mean over the first axis. The scatter along it adds to the variance."""
    values, variances, shots = np.broadcast_arrays(*estimate[:3])
    scatter = values.var(axis=0, ddof=1) / len(values) if len(values) > 1 else 0
    merged = (values.mean(axis=0), variances.mean(axis=0) + scatter, shots.mean(axis=0))
    return Estimate(*(each if each.ndim else float(each) for each in merged))


def estimate_by_state(circuits: Sequence[Scored], figure: str = "fidelity") -> dict[Hashable, Estimate]:
    """One of the `FIGURES` for each state."""
    groups = _group_samples(circuits, figure).items()
    return {state: _merge_estimates(estimate_ratio(list(samples.values()))) for state, samples in groups}


def estimate_mean(circuits: Sequence[Scored], figure: str = "fidelity") -> Estimate:
    """The mean over the states of one of the `FIGURES`."""
    groups = _group_samples(circuits, figure).values()
    return _merge_estimates(average_estimates(estimate_ratio(list(samples.values())) for samples in groups))


def linearize_states(circuits: Sequence[Scored], figure: str = "fidelity") -> list[np.ndarray]:
    """For each circuit, the derivative of its state's figure by the frequency of each record."""
    slopes: dict[int, np.ndarray] = {}
    for samples in _group_samples(circuits, figure).values():
        slopes.update(zip(samples, linearize_ratio(list(samples.values())), strict=True))
    return [slopes[number].mean(axis=0) for number in range(len(circuits))]


class Figures(NamedTuple):
    """Means over the states."""

    fidelity: Estimate
    postselected: Estimate
    acceptance: Estimate


def estimate_figures(circuits: Sequence[Scored]) -> Figures:
    """All three `FIGURES`."""
    return Figures(*(estimate_mean(circuits, figure) for figure in FIGURES))
