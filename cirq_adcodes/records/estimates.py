"""Estimates from weighted records, with errors that hold near 0 and 1."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

CONFIDENCE = 0.95


class Sample(NamedTuple):
    """One circuit's records: a value for each, whether it counts, and its weight.

    The weights are counts that sum to `shots`, or probabilities if `shots` is infinite.
    """

    values: np.ndarray
    counted: np.ndarray
    weights: np.ndarray
    shots: float


class Estimate(NamedTuple):
    """A mean of scores between 0 and 1, its variance, and the shots behind it (infinite if exact)."""

    value: float
    variance: float = 0.0
    shots: float = np.inf
    #: The degrees of freedom of a variance that comes from a few runs.
    dof: float = np.inf

    @property
    def is_exact(self) -> bool:
        return self.shots == np.inf and not self.variance > 0

    @property
    def stderr(self) -> float:
        """Where every shot agreed, the error of one more success and one more failure, not zero."""
        if self.variance > 0 or self.shots == np.inf or np.isnan(self.value):
            return float(np.sqrt(self.variance))
        return float(np.sqrt(self.shots + 1) / (self.shots + 2) ** 1.5)

    def interval(self, confidence: float = CONFIDENCE) -> tuple[float, float]:
        """Clopper–Pearson at the effective number of shots, after Korn and Graubard (1998)."""
        p = min(max(self.value, 0.0), 1.0)
        if self.shots == np.inf or np.isnan(p):
            return p, p
        size = min(self.shots, p * (1 - p) / self.variance) if self.variance > 0 and 0 < p < 1 else self.shots
        tail = (1 - confidence) / 2
        if self.dof < np.inf:
            size *= (special.ndtri(tail) / special.stdtrit(self.dof, tail)) ** 2
        good, bad = p * size, (1 - p) * size
        low = special.betaincinv(good, bad + 1, tail) if good else 0.0
        high = special.betaincinv(good + 1, bad, 1 - tail) if bad else 1.0
        return float(low), float(high)


def estimate_ratio(samples: Sequence[Sample]) -> Estimate:
    """The mean value of the records that count, with each circuit's frequencies added as they are.

    The circuits of a static experiment may have different numbers of shots. The variance is the
    delta method's.
    """
    chances = [s.weights * s.counted / (1 if s.shots == np.inf else s.shots) for s in samples]
    total = sum(chance.sum() for chance in chances)
    if total <= 0:
        return Estimate(np.nan, np.nan, 0)
    value = sum(chance @ s.values for chance, s in zip(chances, samples, strict=True)) / total
    variance = 0.0
    for chance, sample in zip(chances, samples, strict=True):
        deviation = sample.values - value
        variance += (chance @ deviation**2 - (chance @ deviation) ** 2) / sample.shots
    shots = total * min(sample.shots for sample in samples)
    return Estimate(
        float(np.clip(value, 0, 1)), float(variance / total**2) * (variance > 1e-28), float(shots)
    )


def average_estimates(estimates: Iterable[Estimate]) -> Estimate:
    """The plain mean of independent estimates."""
    values, variances, shots, dofs = np.array(list(estimates)).T
    with np.errstate(divide="ignore"):
        effective = len(shots) ** 2 / (1 / shots).sum()
    return Estimate(
        float(values.mean()), float(variances.sum()) / len(values) ** 2, float(effective), float(dofs.min())
    )
