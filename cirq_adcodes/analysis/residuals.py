"""Tests of a prediction that allow for the errors of the device's values.

One wrong value moves many predictions together. With r for the residuals in units of their shot noise,
and with a column in B for what one standard error of each independent cause does to them, the residuals
have the covariance 1 + B·Bᵀ. Their χ² is then the least of |r − B·u|² + |u|² over the sizes u of the
causes. So a prediction may miss only in ways that its errors can explain, however wide those errors are.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse, special

from cirq_adcodes.analysis.agreement import SIGNIFICANCE, Misfit, pool_rare_cells
from cirq_adcodes.prediction.families import Chances
from cirq_adcodes.prediction.slow_noise import GROUPS

#: A scatter of so few groups is itself uncertain. This factor gives it the reach of Student's t at 99%.
_FEW_GROUPS = float(special.stdtrit(GROUPS - 1, 0.995) / special.ndtri(0.995))
#: A record that the model forbids counts as if it expected this many.
_LEAST_EXPECTED = 1e-9
_MOST_MOVED = 8


class Misses(NamedTuple):
    """Some residuals in units of their shot noise, and how their predictions depend on the chances.

    Attributes:
        sigmas: Measured less predicted.
        dof: Their degrees of freedom.
        responses: For the number of each circuit, a matrix with the axes (residual, record).
    """

    sigmas: np.ndarray
    dof: int
    responses: Mapping[int, np.ndarray | sparse.csr_array]


def compare_categories(
    circuit: int, counts: np.ndarray, categories: np.ndarray, chances: np.ndarray, widening: float = 1
) -> Misses:
    """Pearson's residuals of the `counts` in each category. Each record has a category and a chance."""
    shots = counts.sum()
    expected = np.bincount(categories, chances, len(counts)) * shots
    # What cannot occur is not hidden among the rare.
    cells = np.where((expected < _LEAST_EXPECTED) & (counts > 0), -1, pool_rare_cells(expected))
    cells = np.unique(cells, return_inverse=True)[1]
    counts, expected = np.bincount(cells, counts), np.bincount(cells, expected)
    noise = np.sqrt(np.maximum(expected, _LEAST_EXPECTED) * widening)
    # Written out, this would have billions of entries for records of 16 bits.
    rows = cells[categories]
    response = sparse.csr_array((shots / noise[rows], (rows, np.arange(len(rows)))), (len(counts), len(rows)))
    return Misses((counts - expected) / noise, len(counts) - 1, {circuit: response})


class Residuals(NamedTuple):
    """Residuals in units of their shot noise, with what else may have moved them.

    Attributes:
        sigmas: Measured less predicted.
        dof: Their degrees of freedom.
        slopes: The derivatives of the predictions, with the axes (residual, value).
        sampling: Where slow noise is drawn, columns whose outer products add up to that error's covariance.
    """

    sigmas: np.ndarray
    dof: int
    slopes: np.ndarray
    sampling: np.ndarray

    @classmethod
    def of(
        cls, misses: Sequence[Misses], chances: Sequence[Chances], slopes: Sequence[np.ndarray]
    ) -> Residuals:
        """From each circuit's predicted `chances`, and their `slopes` with the axes (value, record)."""
        parts = [cls(np.zeros(0), 0, np.zeros((0, len(slopes[0]))), np.zeros((0, GROUPS)))]
        for sigmas, dof, responses in misses:
            own_slopes = sum(matrix @ slopes[circuit].T for circuit, matrix in responses.items())
            sampling = np.zeros((len(sigmas), GROUPS))
            for circuit, matrix in responses.items():
                sampling += matrix @ (chances[circuit].estimates - chances[circuit].chances).T
            sampling *= _FEW_GROUPS / np.sqrt(GROUPS * (GROUPS - 1))
            parts.append(cls(sigmas, dof, np.asarray(own_slopes), sampling))
        return join_residuals(parts)

    def list_causes(self, root: np.ndarray) -> np.ndarray:
        """B, where `root` times its transpose is the covariance of the values."""
        return np.hstack([self.slopes @ root, self.sampling])

    def explain(self, root: np.ndarray) -> tuple[np.ndarray, Misfit]:
        """The likeliest shift of each value, and the χ² with which the errors account for the residuals."""
        causes = self.list_causes(root)
        design = np.vstack([causes, np.eye(causes.shape[1])])
        target = np.append(self.sigmas, np.zeros(causes.shape[1]))
        sizes = np.linalg.lstsq(design, target)[0]
        return root @ sizes[: root.shape[1]], Misfit(float(((target - design @ sizes) ** 2).sum()), self.dof)

    def test(self, root: np.ndarray | None = None) -> Misfit:
        """The χ². With no `root` of a covariance, the device's values are taken as exact."""
        return self.explain(np.zeros((self.slopes.shape[1], 0)) if root is None else root)[1]


def join_residuals(parts: Sequence[Residuals]) -> Residuals:
    """Residuals whose shots are independent, as one set."""
    sigmas, dofs, slopes, sampling = zip(*parts, strict=True)
    return Residuals(np.concatenate(sigmas), sum(dofs), np.vstack(slopes), np.vstack(sampling))


def judge_each_given_the_rest(parts: Sequence[Residuals], root: np.ndarray) -> list[Misfit]:
    """For each part, the χ² that it adds to the others. That tests it with the values that they suggest."""
    causes = [part.list_causes(root) for part in parts]
    grams, pulls = (
        [each.T @ each for each in causes],
        [c.T @ p.sigmas for c, p in zip(causes, parts, strict=True)],
    )
    gram, pull = np.eye(len(grams[0])) + sum(grams), np.sum(pulls, axis=0)

    def explained(gram: np.ndarray, pull: np.ndarray) -> float:
        return float(pull @ np.linalg.solve(gram, pull))

    return [
        Misfit(
            max(part.sigmas @ part.sigmas - explained(gram, pull) + explained(gram - g, pull - p), 0),
            part.dof,
        )
        for part, g, p in zip(parts, grams, pulls, strict=True)
    ]


def take_root(covariance: np.ndarray) -> np.ndarray:
    """A matrix that gives `covariance` when it is multiplied by its transpose, whatever the units."""
    scale = np.sqrt(np.diag(covariance))
    used = np.flatnonzero(scale)
    variances, directions = np.linalg.eigh(
        covariance[np.ix_(used, used)] / np.outer(scale[used], scale[used])
    )
    root = np.zeros((len(scale), len(used)))
    root[used] = scale[used, None] * directions * np.sqrt(variances.clip(0))
    return root


def widen_root(root: np.ndarray, freed: Sequence[int], widths: np.ndarray) -> np.ndarray:
    """The root of the covariance, once the values at the places `freed` may also move by their `widths`."""
    return np.hstack([root, np.diag(widths)[:, list(freed)]])


def choose_moved(residuals: Residuals, root: np.ndarray, widths: np.ndarray) -> list[int]:
    """The places of the few values that must lie far outside their errors, to explain the residuals.

    It frees one value at a time, always the one that helps most, for as long as that helps by more than
    the best of so many would by chance.
    """
    threshold, freed = special.chdtri(1, SIGNIFICANCE / max(len(widths), 1)), list[int]()
    trials = residuals.slopes * widths
    while len(freed) < min(_MOST_MOVED, len(widths)):
        causes = residuals.list_causes(widen_root(root, freed, widths))
        inner = np.eye(causes.shape[1]) + causes.T @ causes
        weighted = trials - causes @ np.linalg.solve(inner, causes.T @ trials)
        gains = (residuals.sigmas @ weighted) ** 2 / (1 + (trials * weighted).sum(axis=0).clip(0))
        gains[freed] = 0
        if gains.max() < threshold:
            break
        freed.append(int(gains.argmax()))
    return freed
