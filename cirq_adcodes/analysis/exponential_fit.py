"""The exponential A·exp(−r·t) that is nearest to a curve, which need not be an exponential itself.

Every point counts alike. So the rate depends on the curve and on the times, but not on the shots, and the
same fit of a prediction is what the fit of a measurement should give.
"""

from typing import NamedTuple

import numpy as np
from scipy import optimize

from cirq_adcodes.analysis.agreement import Misfit
from cirq_adcodes.analysis.curve_fit import SIGMAS_95, Points

FEWEST_TIMES = 3
#: A curve that changes by less than this share of itself has not decayed, but for rounding.
_NO_DECAY = 1e-9
#: After this many lifetimes, nothing is left.
_ALL_DECAYED = 15


class Decay(NamedTuple):
    """A rate per µs with its 95% interval, which starts at 0 or ends at infinity if it is only a bound."""

    rate: float = np.nan
    slowest: float = np.nan
    fastest: float = np.nan
    amplitude: float = np.nan
    amplitude_stderr: float = np.nan
    misfit: Misfit = Misfit()

    @property
    def is_resolved(self) -> bool:
        """Whether the interval has two ends."""
        return self.slowest > 0 and self.fastest < np.inf

    @property
    def stderr(self) -> float:
        """The rate's standard error. Where the interval is cut off at 0, its upper half gives that."""
        half_width = (self.fastest - self.slowest) / 2 if self.slowest else self.fastest - self.rate
        return half_width / SIGMAS_95


def _measure_pull(rate: float, points: Points) -> tuple[float, float]:
    """How strongly the points ask for a slower decay than `rate`, and the standard error of that.

    This is the derivative of the sum of squares, with the amplitude at its best. It is linear in the
    values, so its error is exact whatever the shape of the curve.
    """
    times = points.times_us - points.times_us.min()
    shape = np.exp(-rate * times)
    weights = shape * (times - np.average(times, weights=shape**2))
    weights /= np.linalg.norm(weights)
    return weights @ points.values, float(np.linalg.norm(weights * points.errors))


def _find_rate(points: Points, sigmas: float, rates: np.ndarray) -> float | None:
    """Going along `rates`, the first at which the pull crosses so many of its standard errors."""

    def exceed(rate: float) -> float:
        pull, error = _measure_pull(rate, points)
        return pull - sigmas * error

    signs = np.sign([exceed(rate) for rate in rates])
    for place in np.flatnonzero(signs != signs[0])[:1]:
        return float(optimize.brentq(exceed, rates[place - 1], rates[place], xtol=1e-18, rtol=1e-12))
    return None


def _find_best_rate(points: Points, rates: np.ndarray) -> float:
    shapes = np.exp(-np.outer(rates, points.times_us - points.times_us.min()))
    best = int((shapes @ points.values / np.linalg.norm(shapes, axis=1)).round(14).argmax())
    found = _find_rate(points, 0, rates[max(best - 1, 0) : best + 2])
    rate = rates[best] if found is None else found
    return rate if rate > rates[1] else 0.0


def _describe_fit(rate: float, slowest: float, fastest: float, points: Points) -> Decay:
    times, values, errors = points
    shape = np.exp(-rate * times)
    if not shape @ shape > 0:
        return Decay(rate, slowest, fastest)
    amplitude, jacobian = shape @ values / (shape @ shape), np.column_stack([shape, times * shape])
    misfit = Misfit()
    if errors.all():
        # A χ² needs weights, so the residuals first lose what a weighted fit would take out of them.
        design, residuals = jacobian / errors[:, None], (values - amplitude * shape) / errors
        residuals -= design @ np.linalg.lstsq(design, residuals)[0]
        misfit = Misfit(float(residuals @ residuals), len(times) - 2)
    amplitude_stderr = float(np.linalg.norm(np.linalg.pinv(jacobian)[0] * errors))
    return Decay(rate, slowest, fastest, amplitude, amplitude_stderr, misfit)


def fit_exponential(points: Points) -> Decay:
    """Points without a value are left out. The fit is blank if fewer than `FEWEST_TIMES` times remain.

    >>> times = np.array([0.0, 10, 30])
    >>> round(fit_exponential(Points(times, 0.9 * np.exp(-times / 50), np.zeros(3))).rate, 9)
    0.02
    """
    points = Points(*(each[~np.isnan(points.values)] for each in points))
    times = np.unique(points.times_us)
    if len(times) < FEWEST_TIMES:
        return Decay()
    rates = np.append(0, np.geomspace(_NO_DECAY / np.ptp(times), _ALL_DECAYED / (times[1] - times[0]), 100))
    rate = _find_best_rate(points, rates)
    if not points.errors.any():
        return _describe_fit(rate, rate, rate if rate < rates[-1] else np.inf, points)
    # The interval holds the rates whose pull is within chance. Noise may take a curve past what any decay
    # can do. One that rises is then taken as level, and one that falls below zero as ending there.
    values = points.values
    if rate == 0:
        values = np.full_like(values, values.mean())
    elif _measure_pull(rate, points)[0] < -_NO_DECAY:
        values = values.clip(0)
    possible = points._replace(values=values)
    slowest = _find_rate(possible, -SIGMAS_95, np.append(rate, rates[rates < rate][::-1]))
    fastest = _find_rate(possible, SIGMAS_95, np.append(rate, rates[rates > rate]))
    return _describe_fit(rate, slowest or 0.0, fastest or np.inf, points)
