"""Whether counts agree with a prediction."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from cirq_adcodes.records.estimates import Estimate, Sample, estimate_ratio

SIGNIFICANCE = 0.01
_FEWEST_EXPECTED = 5


def give_verdict(*p_values: float) -> str:
    """On several tests together, with Bonferroni's correction, as they need not be independent."""
    made = [p for p in p_values if not np.isnan(p)]
    if not made:
        return "untested"
    return "consistent" if min(made) * len(made) >= SIGNIFICANCE else "inconsistent"


class Misfit(NamedTuple):
    """A χ² and its degrees of freedom. Those of independent data add."""

    chi2: float = 0.0
    dof: int = 0

    @property
    def reduced(self) -> float:
        return self.chi2 / self.dof if self.dof > 0 else np.nan

    @property
    def p_value(self) -> float:
        return float(special.chdtrc(self.dof, self.chi2)) if self.dof > 0 else np.nan

    @property
    def verdict(self) -> str:
        return give_verdict(self.p_value)

    def columns(self) -> dict[str, float | str]:
        """As tables show it."""
        return {
            "chi2": self.chi2,
            "dof": self.dof,
            "reduced_chi2": self.reduced,
            "p_value": self.p_value,
            "verdict": self.verdict,
        }


def add_misfits(misfits: Sequence[Misfit]) -> Misfit:
    """The misfit of independent data together."""
    return Misfit(sum(m.chi2 for m in misfits), sum(m.dof for m in misfits))


def pool_rare_cells(expected: np.ndarray) -> np.ndarray:
    """A cell for each category, with the rarest joined until their cell expects enough for a χ²."""
    order = np.argsort(expected, kind="stable")
    rare = max(int((expected < _FEWEST_EXPECTED).sum()), 1)
    rare = max(rare, int(np.searchsorted(np.cumsum(expected[order]), _FEWEST_EXPECTED)) + 1)
    cells = np.empty(len(expected), int)
    cells[order] = np.maximum(np.arange(len(expected)) - rare + 1, 0)
    return cells


def compute_residual_stderr(seen: Estimate, predicted: Estimate) -> float:
    """The error of their difference. Near 0 or 1 the predicted spread is the larger, and is used."""
    per_shot = predicted.value * (1 - predicted.value)
    seen_per_shot = seen.value * (1 - seen.value)
    if seen.variance and seen_per_shot:
        variance = seen.variance * per_shot / seen_per_shot
    else:
        variance = per_shot / seen.shots
    return float(np.sqrt(max(variance, seen.variance, seen.shots**-2.0) + predicted.variance))


def count_sigmas(seen: Estimate, predicted: Estimate) -> float:
    """The residual in standard errors."""
    return (seen.value - predicted.value) / compute_residual_stderr(seen, predicted) if seen.shots else np.nan


class Pooled(NamedTuple):
    """An estimate over several runs, whose error covers the scatter between them."""

    estimate: Estimate
    runs: int
    scatter: float
    shot_noise: float


def pool_runs(sample: Sample, run: np.ndarray) -> Pooled:
    """The variance is the larger of shot noise and the cluster-robust variance between runs."""
    plain = estimate_ratio([sample])
    weights = sample.weights * sample.counted
    sizes, sums = np.bincount(run, weights), np.bincount(run, weights * sample.values)
    sizes, sums = sizes[sizes > 0], sums[sizes > 0]
    runs = len(sizes)
    if runs < 2:
        return Pooled(plain, runs, np.nan, plain.stderr)
    between = ((sums - plain.value * sizes) ** 2).sum() / sizes.sum() ** 2 * runs / (runs - 1)
    widened = plain._replace(variance=float(between), dof=runs - 1) if between > plain.variance else plain
    return Pooled(widened, runs, float(np.std(sums / sizes, ddof=1)), plain.stderr)
