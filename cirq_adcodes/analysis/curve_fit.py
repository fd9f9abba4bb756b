"""Least squares on one curve against delay."""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy import optimize, special

from cirq_adcodes.analysis.agreement import Misfit

#: A function of the times, the decay time, and further parameters in which it is linear.
Curve = Callable[..., np.ndarray]

SIGMAS_95 = 1.96


class Points(NamedTuple):
    """Measured values with their standard errors, which are NaN if the table gives none."""

    times_us: np.ndarray
    values: np.ndarray
    errors: np.ndarray


class CurveFit(NamedTuple):
    """Each parameter's value and standard error, and what speaks against trusting them."""

    values: Mapping[str, float]
    errors: Mapping[str, float]
    misfit: Misfit
    warnings: Sequence[str]
    #: The decay time's 95% interval. It starts at 0 or ends at infinity where the data give only a bound.
    interval: tuple[float, float] | None = None

    def columns(self) -> dict[str, float | str]:
        """The fit as a row of a table."""
        row: dict[str, float | str] = {}
        for name, value in self.values.items():
            row[name] = value
            row[f"{name}_stderr"] = self.errors[name]
        if self.interval:
            row["t_us_ci_low"], row["t_us_ci_high"] = self.interval
        return row | self.misfit.columns() | {"warning": "; ".join(self.warnings)}


def refuse_too_few_delays(names: Sequence[str]) -> CurveFit:
    """A blank fit that says how many delays these parameters need."""
    blank = dict.fromkeys(names, np.nan)
    return CurveFit(blank, blank, Misfit(), [f"needs at least {len(names) + 1} different delays"])


def compute_covariance(jacobian: np.ndarray) -> np.ndarray:
    """From the derivatives of residuals of unit variance. It is huge where the data say nothing."""
    _, singular, directions = np.linalg.svd(jacobian, full_matrices=False)
    return (directions.T / np.maximum(singular, 1e-100) ** 2) @ directions


def compute_misfit(residuals: np.ndarray, errors: np.ndarray, parameters: int) -> Misfit:
    """Untested where the points have no errors."""
    if np.isnan(errors).any():
        return Misfit(np.nan, 0)
    return Misfit(float(((residuals / errors) ** 2).sum()), len(residuals) - parameters)


def _compute_shares(jacobian: np.ndarray) -> np.ndarray:
    """For each parameter, the share of its variance that comes from each point."""
    influence = compute_covariance(jacobian) @ jacobian.T
    squares = (influence / np.maximum(abs(influence).max(axis=1, keepdims=True), 1e-300)) ** 2
    return squares / np.maximum(squares.sum(axis=1, keepdims=True), 1)


def _count_deciding_points(weights: np.ndarray, basis: np.ndarray) -> float:
    """The degrees of freedom of a weighted sum of squared residuals, after Bell and McCaffrey (2002).

    `basis` is an orthonormal one for what the fit can take out of the residuals.
    """
    leverage = (basis**2).sum(axis=1)
    spread = weights**2 @ (1 - 2 * leverage) + (((basis.T * weights) @ basis) ** 2).sum()
    return float((weights @ (1 - leverage)) ** 2 / max(spread, 1e-18))


def estimate_unweighted_variances(
    jacobian: np.ndarray, residuals: np.ndarray, errors: np.ndarray
) -> np.ndarray:
    """For each parameter of an unweighted fit, the variance of the points that decide it.

    The mean scatter is too small where those points are the noisy ones, as in the middle of a decay.
    Points with no known error are judged by how far the curve would miss each if it were left out.
    Few points then decide the error, so it is widened by Student's t to keep the coverage of ±2σ.
    """
    shares, dof = _compute_shares(jacobian), len(residuals) - jacobian.shape[1]
    scatter = max(residuals @ residuals / dof, 1e-24)
    if not np.isnan(errors).any():
        return np.maximum(shares @ errors**2, scatter)
    basis = np.linalg.qr(jacobian)[0]
    weights = shares / np.maximum(1 - (basis**2).sum(axis=1), 0.25) ** 2
    deciding = np.clip([_count_deciding_points(each, basis) for each in weights], min(2, dof), dof)
    widening = special.stdtrit(deciding, 0.975) / SIGMAS_95
    return np.maximum(weights @ residuals**2, scatter) * widening**2


def _profile(curve: Curve, others: int, points: Points, scale: np.ndarray) -> Callable[[float], float]:
    """The least sum of squares at each decay time, over the other parameters."""

    def squares(time: float) -> float:
        base = curve(points.times_us, time, *np.zeros(others))
        columns = np.array([(curve(points.times_us, time, *unit) - base) / scale for unit in np.eye(others)])
        columns /= np.maximum(abs(columns).max(axis=1, keepdims=True), 1e-300)
        wanted = (points.values - base) / scale
        return float(((wanted - np.linalg.lstsq(columns.T, wanted)[0] @ columns) ** 2).sum())

    return squares


def _find_allowed_times(
    squares: Callable[[float], float], best: float, rise: float, times: np.ndarray
) -> tuple[float, float]:
    """The range of decay times whose sum of squares is within `rise` of the best one's."""
    # Beyond these two, the curve at the delays no longer changes with the decay time.
    shortest, longest = np.diff(np.unique(times))[0] / 12, 1e4 * times.max()
    ceiling = squares(best) + rise
    grid = np.sort(np.append(np.geomspace(shortest, longest, 40), best))
    inside = np.flatnonzero([squares(time) <= ceiling for time in grid])

    def find_edge(start: int) -> float:
        return float(optimize.brentq(lambda time: squares(time) - ceiling, grid[start], grid[start + 1]))

    low = 0.0 if inside[0] == 0 else find_edge(inside[0] - 1)
    high = np.inf if inside[-1] == len(grid) - 1 else find_edge(inside[-1])
    return low, high


def fit_curve(
    curve: Curve,
    names: Sequence[str],
    start: Sequence[float],
    points: Points,
    weighted: bool,
    shot_noise: np.ndarray | None = None,
) -> CurveFit:
    """The first parameter is the decay time, and `start` has a guess for each of the others.

    Weighted errors grow with √(reduced χ²) when the model misfits. The decay time's interval comes
    from the profile of χ², and the time is blank where the data give only a bound. An unweighted
    fit sees drift in its scatter, so it takes the `shot_noise` alone where the errors hold more than that.
    """
    times, values, errors = points
    if len(set(times)) <= len(names):
        return refuse_too_few_delays(names)._replace(interval=(np.nan, np.nan))
    # The solver's tolerances are absolute, and a signal may be in any unit.
    scale = errors if weighted else np.full(len(times), np.ptp(values) or 1.0)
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
            gtol=1e-14,
        )
        for ratio in (0.2, 1, 10)
    ]
    fit = min(trials, key=lambda trial: trial.cost)
    misfit = compute_misfit(fit.fun * scale, errors, len(names))
    if weighted:
        variances = np.full(len(names), max(misfit.reduced, 1))
    else:
        variances = estimate_unweighted_variances(
            fit.jac, fit.fun, (errors if shot_noise is None else shot_noise) / scale
        )
    found, spread = fit.x.copy(), np.sqrt(np.diag(compute_covariance(fit.jac)) * variances)

    squares = _profile(curve, len(names) - 1, points, scale)
    (low, high), (far_low, far_high) = (
        _find_allowed_times(squares, found[0], sigmas**2 * variances[0], times) for sigmas in (SIGMAS_95, 3)
    )
    warnings = []
    if misfit.verdict == "inconsistent":
        warnings.append("the model does not describe the data")
    too_fast = far_low == 0 and high < times.max()
    if too_fast:
        low = 0.0
        warnings.append(f"the decay is over too soon for these delays: {names[0]} is below {high:.3g}")
    elif far_high == np.inf or far_low == 0 or not spread[0] < found[0] / 2:
        warnings.append(
            f"the data cannot tell {' from '.join(names[:2])}: the delays show too little of the decay"
        )
    if high == np.inf:
        found[:] = spread[:] = np.nan
    elif low == 0:
        found[0] = spread[0] = np.nan
    return CurveFit(
        dict(zip(names, found, strict=True)),
        dict(zip(names, spread, strict=True)),
        misfit,
        warnings,
        (low, high),
    )
