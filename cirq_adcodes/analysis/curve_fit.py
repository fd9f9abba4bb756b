"""Least squares on one curve against delay."""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy import optimize

from cirq_adcodes.analysis.agreement import Misfit

#: A function of the times, and then of each parameter.
Curve = Callable[..., np.ndarray]


class Points(NamedTuple):
    """Measured values with their standard errors."""

    times_us: np.ndarray
    values: np.ndarray
    errors: np.ndarray


class CurveFit(NamedTuple):
    """Each parameter's value and standard error, and what speaks against trusting them."""

    values: Mapping[str, float]
    errors: Mapping[str, float]
    misfit: Misfit
    warnings: Sequence[str]

    def columns(self) -> dict[str, float | str]:
        row: dict[str, float | str] = {}
        for name, value in self.values.items():
            row[name] = value
            row[f"{name}_stderr"] = self.errors[name]
        return row | self.misfit.columns() | {"warning": "; ".join(self.warnings)}


def too_few_delays(names: Sequence[str]) -> CurveFit:
    blank = dict.fromkeys(names, np.nan)
    return CurveFit(blank, blank, Misfit(), [f"needs at least {len(names) + 1} different delays"])


def covariance_of(jacobian: np.ndarray) -> np.ndarray:
    """From the derivatives of residuals of unit variance. It is huge where the data say nothing."""
    _, singular, directions = np.linalg.svd(jacobian, full_matrices=False)
    return (directions.T / np.maximum(singular, 1e-100) ** 2) @ directions


def fit_curve(
    curve: Curve, names: Sequence[str], start: Sequence[float], points: Points, weighted: bool
) -> CurveFit:
    """The first parameter is the decay time, and `start` has a guess for each of the others.

    Weighted errors grow with √(reduced χ²) when the model misfits. Unweighted ones come from the
    scatter about the curve.
    """
    times, values, errors = points
    if len(set(times)) <= len(names):
        return too_few_delays(names)
    scale = errors if weighted else np.ones(len(times))
    lower = np.full(len(names), -np.inf)
    lower[0] = times.max() * 1e-6
    trials = [
        optimize.least_squares(
            lambda parameters: (curve(times, *parameters) - values) / scale,
            [times.max() * ratio, *start],
            "3-point",
            (lower, np.inf),
            x_scale="jac",
            xtol=1e-12,
            ftol=1e-12,
        )
        for ratio in (0.2, 1, 10)
    ]
    fit = min(trials, key=lambda trial: trial.cost)
    dof = len(times) - len(names)
    misfit = Misfit(float((((curve(times, *fit.x) - values) / errors) ** 2).sum()), dof)
    widening = max(misfit.reduced, 1) if weighted else 2 * fit.cost / dof
    spread = np.sqrt(np.diag(covariance_of(fit.jac)) * widening)
    warnings = []
    if misfit.verdict == "inconsistent":
        warnings.append("the model does not describe the data")
    if not spread[0] < fit.x[0] / 2:
        warnings.append(
            f"the data cannot tell {' from '.join(names[:2])}: the delays show too little of the decay"
        )
    return CurveFit(
        dict(zip(names, fit.x, strict=True)), dict(zip(names, spread, strict=True)), misfit, warnings
    )
