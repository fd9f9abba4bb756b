"""The coherence of a qubit that precesses freely, and the global search for its frequencies.

Times are in µs and frequencies in kHz. The spread σ and the parity splitting ν enter as their squares:
in those the curve is smooth at zero, where the true values often lie.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

RADIANS_PER_US_KHZ = 2e-3 * np.pi
SIGMAS_OF_95 = 1.96
#: Another solution whose χ² is within this of the best cannot be ruled out.
RIVAL_CHI2 = 9.0

_STEPS_A_TURN = 8
_MAX_STEPS = 10_000
_CANDIDATES = 300
#: Two frequencies are aliases if their signals overlap by more than the first of these, while some
#: frequency between them overlaps by less than the second.
_ALIKE, _UNLIKE = 0.95, 0.85

Numbers = float | np.ndarray


def compute_free_coherence(
    times: np.ndarray, rate: Numbers, detuning: Numbers, spread_squared: Numbers, parity_squared: Numbers
) -> np.ndarray:
    """⟨X⟩ + i⟨Y⟩ of a qubit that began in |+⟩: exp(−t/T2 − (2πσt)²/2 − 2πiδt)·cos(2πνt)."""
    angle = RADIANS_PER_US_KHZ * times
    envelope = np.exp(-rate * times - spread_squared * angle**2 / 2) * np.cos(np.sqrt(parity_squared) * angle)
    return envelope * np.exp(-1j * detuning * angle)


class Signal(NamedTuple):
    """Measurements of cos(angle)·⟨X⟩ + sin(angle)·⟨Y⟩, with the inverses of their variances."""

    times: np.ndarray
    angles: np.ndarray
    values: np.ndarray
    weights: np.ndarray

    def turns(self, detunings: np.ndarray) -> np.ndarray:
        """For each detuning, the factors that take a coherence to what is measured, its real part."""
        return np.exp(-1j * (RADIANS_PER_US_KHZ * np.outer(detunings, self.times) + self.angles))


def make_widest_grid(times: np.ndarray, envelope: np.ndarray, highest: float = np.inf) -> np.ndarray:
    """Frequencies of both signs, as fine as the signal lasts and as high as its closest delays allow."""
    distinct = np.unique(times)
    lasting = max(times[abs(envelope) >= 0.1 * abs(envelope).max()].max(), distinct[1])
    step = 1e3 / (_STEPS_A_TURN * lasting)
    steps = int(min(min(highest, 500 / np.diff(distinct).min()) / step, _MAX_STEPS))
    return step * np.arange(-steps, steps + 1)


def _find_alias_shift(times: np.ndarray, envelope: np.ndarray, shifts: np.ndarray) -> float:
    """The lowest of the `shifts` in frequency that gives nearly the same signal again, or infinity.

    For evenly spaced delays it is the inverse of their step, and a few stray delays hardly change that.
    """
    weights = abs(envelope) ** 2 / (abs(envelope) ** 2).sum()
    parts = np.array_split(RADIANS_PER_US_KHZ * shifts, 1 + len(shifts) * len(times) // 2**20)
    likeness = np.concatenate([abs(np.exp(1j * np.outer(part, times)) @ weights) for part in parts])
    has_left = np.minimum.accumulate(likeness) < _UNLIKE
    peaks = np.flatnonzero(has_left[:-1] & (likeness[:-1] > _ALIKE) & (np.diff(likeness) < 0))
    return shifts[peaks[0]] if len(peaks) else np.inf


def make_frequency_grid(times: np.ndarray, envelope: np.ndarray, highest: float) -> np.ndarray:
    """The middle of the widest grid, in which no frequency is an alias of another."""
    grid = make_widest_grid(times, envelope, highest)
    return grid[abs(grid) < _find_alias_shift(times, envelope, grid - grid[0]) / 2]


class Precession(NamedTuple):
    """A detuning and a parity, with the χ² that they give."""

    chi2: float
    detuning: float
    parity: float


def find_best_precession(
    signal: Signal, curves: np.ndarray, frequencies: np.ndarray, split: bool
) -> Precession:
    """The detuning, and if `split` the parity, that best explain a signal.

    `curves` has what is expected at each of the frequencies. Parity makes the signal the mean of
    two of them, at δ ± ν, so all pairs of the likeliest are compared.
    """
    scale = np.sqrt(signal.weights)
    misses = (curves - signal.values) * scale
    single = (misses**2).sum(axis=1)
    if not split:
        return Precession(single.min(), frequencies[single.argmin()], 0.0)
    likeliest = np.argsort(single)[:_CANDIDATES]
    overlaps = misses[likeliest] @ misses[likeliest].T
    paired = (single[likeliest, None] + single[None, likeliest] + 2 * overlaps) / 4
    one, other = frequencies[likeliest[list(divmod(paired.argmin(), len(paired)))]]
    return Precession(paired.min(), (one + other) / 2, abs(one - other) / 2)


def find_best_detunings(
    signal: Signal, shapes: np.ndarray, detunings: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """For each row of `shapes`, the lowest χ² that any of the detunings gives, and that detuning."""
    turns = signal.turns(detunings).T
    lowest, best = [], []
    for part in np.array_split(shapes, 1 + len(shapes) * len(detunings) // 2**20):
        # The square of a real part is (|z|² + Re z²)/2, so that χ² is two matrix products.
        constant = (signal.values**2 + abs(part) ** 2 / 2) @ signal.weights
        varying = (signal.weights * part**2 / 2) @ turns**2 - (
            2 * signal.weights * signal.values * part
        ) @ turns
        lowest.append(constant + varying.real.min(axis=1))
        best.append(detunings[varying.real.argmin(axis=1)])
    return np.concatenate(lowest), np.concatenate(best)


class Interval(NamedTuple):
    """A value, its standard error, and its 95% interval, which need not be symmetric."""

    value: float
    stderr: float
    low: float
    high: float


def profile_slow_noise(
    residuals: Callable[[Numbers, Numbers], np.ndarray],
    best: tuple[float, float],
    jacobian: np.ndarray,
    information: np.ndarray,
) -> tuple[Interval, Interval]:
    """The spread and the parity, with intervals from their profile likelihood.

    Until the beat shows, both only bend the decay, and the data fix little but σ² + ν². Neither can
    be negative. An error from the curvature at the best fit would mean nothing there.

    Args:
        residuals: Of unit variance, as a function of σ² and ν² that takes arrays.
        best: σ² and ν² at the best fit.
        jacobian: The residuals' derivatives by σ², ν², and then the other parameters.
        information: The inverse covariance of all these, from all the data.
    """
    spread, parity = best
    others = invert_information(information[2:, 2:])
    own = information[:2, :2] - information[:2, 2:] @ others @ information[2:, :2]
    # The grid follows the valley in which σ² makes up for ν².
    stiffness = max(own[0, 0], 1e-18)
    slope, width = -own[0, 1] / stiffness, stiffness**-0.5
    reach = 6 * max(own[1, 1] + slope * own[0, 1], 1e-18) ** -0.5
    reach_up = min(reach, 0.5 * parity + 1.5 * spread + 8 * width)
    parities = np.linspace(max(parity - reach, 0), parity + reach_up, 61)[:, None]
    middle = spread + slope * (parities - parity)
    lowest = np.maximum(middle - 8 * width, 0)
    spreads = lowest + np.linspace(0, 1, 49) * (np.maximum(middle, 0) + 8 * width - lowest)

    at_best = residuals(spread, parity)
    moved = residuals(spreads[..., None], parities[..., None])
    # The other parameters make up for what they can, to first order.
    pull = (moved - at_best) @ jacobian[:, 2:]
    worse = (moved**2).sum(axis=-1) - at_best @ at_best - ((pull @ others) * pull).sum(axis=-1)

    def find_limits(square: float, grid: np.ndarray, step: float, sigmas: float) -> np.ndarray:
        inside = np.append(np.broadcast_to(grid, worse.shape)[worse <= sigmas**2], square)
        return np.sqrt([max(inside.min() - step / 2, 0), inside.max() + step / 2])

    def make_interval(square: float, grid: np.ndarray, step: float) -> Interval:
        # The likelihood is lopsided, so the error is one that is wide enough both at 95% and at 3σ.
        value = np.sqrt(square)
        errors = [
            abs(find_limits(square, grid, step, sigmas) - value).max() / sigmas
            for sigmas in (SIGMAS_OF_95, 3)
        ]
        return Interval(value, max(errors), *find_limits(square, grid, step, SIGMAS_OF_95))

    return make_interval(spread, spreads, width / 3), make_interval(parity, parities, np.ptp(parities) / 60)


def invert_information(information: np.ndarray) -> np.ndarray:
    """A covariance, whatever the parameters' units. It is huge where the data say nothing."""
    scale = np.sqrt(np.maximum(np.diag(information), 1e-100))
    balanced = information / np.outer(scale, scale)
    return np.linalg.inv(balanced + 1e-13 * np.eye(len(scale))) / np.outer(scale, scale)
