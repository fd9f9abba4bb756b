"""Estimates from weighted records, with errors that hold near 0 and 1."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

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
    """A mean of scores between 0 and 1, its variance, and the shots behind it (infinite if exact).

    For a batch, these three are arrays. Only a single estimate has a `stderr` and an `interval`.
    """

    value: Any
    variance: Any = 0.0
    shots: Any = np.inf
    #: The degrees of freedom of a variance that comes from a few runs.
    dof: float = np.inf

    @property
    def is_exact(self) -> bool:
        """Whether it has no error from shots or from sampling."""
        return self.shots == np.inf and not self.variance > 0

    @property
    def stderr(self) -> float:
        """The standard error.

        Where every shot agreed the variance is zero, which would claim too much. The error is then what it
        would be with one more success and one more failure.
        """
        if self.variance > 0 or self.shots == np.inf or np.isnan(self.value):
            return float(np.sqrt(self.variance))
        return float(np.sqrt(self.shots + 1) / (self.shots + 2) ** 1.5)

    def select(self, place: int | tuple[int, ...]) -> Estimate:
        """One estimate of a batch."""
        return Estimate(*(float(each[place]) for each in np.broadcast_arrays(*self)))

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


def _dot(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return np.einsum("...r,...r->...", a, b * 1.0)


def _find_ratio(samples: Sequence[Sample]) -> tuple[list[np.ndarray], np.ndarray, np.ndarray]:
    """Each circuit's chances, the chance that a shot counts, and the mean value of those that do."""
    chances = [each.weights if each.shots == np.inf else each.weights / each.shots for each in samples]
    pairs = list(zip(chances, samples, strict=True))
    total = np.asarray(sum(_dot(chance, each.counted) for chance, each in pairs))
    with np.errstate(invalid="ignore", divide="ignore"):
        value = sum(_dot(chance, each.counted * each.values) for chance, each in pairs) / total
    return chances, total, np.where(total > 0, value, np.nan)


def linearize_ratio(samples: Sequence[Sample]) -> list[np.ndarray]:
    """For each circuit, the derivative of `estimate_ratio` by the frequency of each record."""
    _, total, value = _find_ratio(samples)
    return [each.counted * (each.values - value[..., None]) / total[..., None] for each in samples]


def estimate_ratio(samples: Sequence[Sample]) -> Estimate:
    """The mean value of the records that count, with each circuit's frequencies added as they are.

    The circuits of a static experiment may have different numbers of shots. The variance is the
    delta method's. Axes before that of the records are a batch, and the estimate then holds arrays.
    """
    chances, total, value = _find_ratio(samples)
    variance, fewest = 0 * value, min(each.shots for each in samples)
    if fewest < np.inf:
        for chance, slope, each in zip(chances, linearize_ratio(samples), samples, strict=True):
            variance = variance + (_dot(chance, slope**2) - _dot(chance, slope) ** 2) / each.shots
    shots = np.where(total > 0, fewest * np.where(total > 0, total, 1), 0)
    # A variance that is only rounding error must be exactly zero, for `stderr` to see that all shots agreed.
    found = (np.clip(value, 0, 1), variance * ~(variance < 1e-28), shots)
    plain: list[Any] = [each if np.ndim(each) else float(each) for each in found]
    return Estimate(*plain)


def average_estimates(estimates: Iterable[Estimate]) -> Estimate:
    """The plain mean of independent estimates."""
    values, variances, shots, dofs = (
        np.array(np.broadcast_arrays(*each)) for each in zip(*estimates, strict=True)
    )
    with np.errstate(divide="ignore"):
        effective = len(shots) ** 2 / (1 / shots).sum(axis=0)
    found = (values.mean(axis=0), variances.sum(axis=0) / len(values) ** 2, effective, dofs.min())
    plain: list[Any] = [each if np.ndim(each) else float(each) for each in found]
    return Estimate(*plain)
