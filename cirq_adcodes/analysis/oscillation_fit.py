"""One oscillating curve of unknown amplitude, phase and offset."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import optimize, special

from cirq_adcodes.analysis.curve_fit import (
    CurveFit,
    Points,
    compute_misfit,
    estimate_unweighted_variances,
    refuse_too_few_delays,
)
from cirq_adcodes.analysis.precession import (
    RADIANS_PER_US_KHZ,
    RIVAL_CHI2,
    Numbers,
    Signal,
    compute_free_coherence,
    find_best_precession,
    invert_information,
    make_frequency_grid,
    make_widest_grid,
    profile_slow_noise,
)

_NAMES = ("t_us", "frequency_khz", "phase", "amplitude", "offset")
_SLOW_NAMES = ("spread_khz", "parity_khz")
_LOCAL_FITS = 6
_PEAKS = 40
#: A frequency that has a lower alias starts this far behind in χ², so that noise does not choose it.
_ALIAS_CHI2 = 2 * RIVAL_CHI2


def _compute_curve(
    times: np.ndarray,
    angles: np.ndarray,
    rate: Numbers,
    frequency: Numbers,
    phase: Numbers,
    amplitude: Numbers,
    offset: Numbers,
    spread_squared: Numbers = 0.0,
    parity_squared: Numbers = 0.0,
) -> np.ndarray:
    coherence = compute_free_coherence(times, rate, frequency, spread_squared, parity_squared)
    return offset + amplitude * (coherence * np.exp(-1j * (angles + phase))).real


def _drop_unseen_sign(grid: np.ndarray, angles: np.ndarray) -> np.ndarray:
    """One quadrature alone does not show the sign."""
    return grid if len(set(angles)) > 1 else grid[grid >= 0]


def _scan_frequencies(
    signal: Signal, envelope: np.ndarray, frequencies: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """At each frequency, the least sum of squares over amplitude, phase and offset, and amplitude·e^(iφ)."""
    scale = np.sqrt(signal.weights)
    constant = scale / np.linalg.norm(scale)
    wanted = signal.values * scale
    wanted = wanted - constant * (constant @ wanted)
    squares, amplitudes = [], []
    for part in np.array_split(frequencies, 1 + len(frequencies) * len(scale) // 2**19):
        curves = envelope * scale * signal.turns(part)
        curves -= np.outer(curves @ constant, constant)
        columns = np.stack([curves.real, curves.imag], axis=1)
        overlaps = columns @ wanted
        gram = columns @ columns.swapaxes(1, 2) + 1e-12 * (envelope**2 @ signal.weights) * np.eye(2)
        best = np.linalg.solve(gram, overlaps[..., None])[..., 0]
        squares.append(wanted @ wanted - (best * overlaps).sum(axis=1))
        amplitudes.append(best @ [1, 1j])
    return np.concatenate(squares), np.concatenate(amplitudes)


def _list_other_frequencies(signal: Signal, envelope: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The widest grid and the bottoms of its deepest dips, and which of them have a lower alias.

    A dip can be far narrower than the grid's step, so its bottom is found on ever finer grids.
    """
    whole = make_widest_grid(signal.times, envelope)
    grid = _drop_unseen_sign(whole, signal.angles)
    edge = make_frequency_grid(signal.times, envelope, np.inf)[-1]
    if len(whole) == 1:
        return grid, np.zeros(1, bool)
    squares, step = _scan_frequencies(signal, envelope, grid)[0], whole[1] - whole[0]
    dips = np.flatnonzero(squares <= np.minimum(np.roll(squares, 1), np.roll(squares, -1)))
    dips = grid[dips[np.argsort(squares[dips])]]
    bottoms = np.append(dips[abs(dips) <= edge][:_PEAKS], dips[abs(dips) > edge][:_PEAKS])
    for width in step / 8.0 ** np.arange(3):
        near = np.clip(bottoms[:, None] + width * np.linspace(-1, 1, 17), grid[0], grid[-1])
        depths = _scan_frequencies(signal, envelope, near.ravel())[0].reshape(near.shape)
        bottoms = near[np.arange(len(near)), depths.argmin(axis=1)]
    found = np.append(grid, bottoms)
    return found, abs(found) > edge + step


def _list_starts(points: Points, angles: np.ndarray, slow_noise: bool) -> list[list[float]]:
    """The best few results of a search over all frequencies, for some decay times and phases."""
    times, values, _ = points
    offset, found = values.mean(), []
    amplitude = abs(values - offset).max()
    signal = Signal(times, angles, values - offset, np.ones(len(times)))
    for share in (0.03, 0.1, 0.3, 1, 5):
        rate = 1 / (share * times.max())
        envelope = amplitude * np.exp(-rate * times)
        frequencies = _drop_unseen_sign(make_frequency_grid(times, envelope, np.inf), angles)
        curves = envelope * signal.turns(frequencies)
        for phase in np.arange(8) * np.pi / 4:
            best = find_best_precession(signal, (curves * np.exp(-1j * phase)).real, frequencies, slow_noise)
            start = [rate, best.detuning, phase, amplitude, offset]
            if slow_noise:
                spread = rate / RADIANS_PER_US_KHZ / 2
                start += [spread**2, max(best.parity, spread / 2) ** 2]
            found.append((best.chi2, start))
    return [start for _, start in sorted(found)[:_LOCAL_FITS]]


def _estimate_noise(fit: optimize.OptimizeResult, errors: np.ndarray) -> float:
    """The variance of a typical residual, by which one frequency is judged against another."""
    dof = len(fit.fun) - len(fit.x)
    scatter = max(2 * fit.cost / dof, 1e-18)
    if np.isnan(errors).any():
        # Student's t allows for a scatter that is small by chance, at the level of 3σ.
        return scatter * (special.stdtrit(dof, special.ndtr(3)) / 3) ** 2
    return max(scatter, np.mean(errors**2))


class _Search(NamedTuple):
    """A fit, and the other frequencies with how much worse each is, in χ²."""

    fit: optimize.OptimizeResult
    others: np.ndarray
    worse: np.ndarray


def _search(
    signal: Signal, errors: np.ndarray, solve: Callable[[Sequence[float]], Any], starts: list[list[float]]
) -> _Search:
    """The best fit from the `starts`, or from another frequency if that turns out better."""
    fit = min(map(solve, starts), key=lambda trial: trial.cost)
    for tries_left in (2, 1, 0):
        rate, frequency, _, _, offset, *slow = fit.x
        envelope = compute_free_coherence(signal.times, rate, 0, *(slow or (0, 0))).real
        others, has_alias = _list_other_frequencies(signal, envelope)
        squares, amplitudes = _scan_frequencies(signal, envelope, others)
        handicaps = _ALIAS_CHI2 * has_alias
        worse = (squares - 2 * fit.cost) / _estimate_noise(fit, errors) + handicaps
        worse -= handicaps[abs(others - frequency).argmin()]
        best = worse.argmin()
        if worse[best] > -1 or not tries_left:
            break
        fit = solve([rate, others[best], np.angle(amplitudes[best]), abs(amplitudes[best]), offset, *slow])
    return _Search(fit, others, worse)


def _shows_oscillation(fit: optimize.OptimizeResult, signal: Signal, noise: float) -> bool:
    """Where the delays start late, the amplitude at time 0 is vague though the frequency is plain."""
    errors = np.sqrt(abs(np.diag(invert_information(fit.jac.T @ fit.jac))) * noise)
    flat = signal.weights @ (signal.values - np.average(signal.values, weights=signal.weights)) ** 2
    return bool(
        fit.x[3] > 5 * errors[3] or (abs(fit.x[1]) > 5 * errors[1] and flat - 2 * fit.cost > 50 * noise)
    )


def fit_oscillation(points: Points, angles: np.ndarray, *, slow_noise: bool, weighted: bool) -> CurveFit:
    """A·exp(−t/T)·cos(2πft + φ + angle) + C, and with `slow_noise` times exp(−(2πσt)²/2)·cos(2πνt).

    Of frequencies that the delays cannot tell apart it takes the lowest. Any other rival leaves it blank.
    """
    times, values, errors = points
    names = _NAMES + _SLOW_NAMES if slow_noise else _NAMES
    if len(set(times)) <= len(names):
        return refuse_too_few_delays(names)
    scale = errors if weighted else np.full(len(times), np.ptp(values) or 1.0)
    signal = Signal(times, angles, values, scale**-2)
    lower = [0, -np.inf if len(set(angles)) > 1 else 0, -np.inf, 0, -np.inf, 0, 0][: len(names)]

    def compute_residuals(*parameters: Numbers) -> np.ndarray:
        return (_compute_curve(times, angles, *parameters) - values) / scale

    def solve(start: Sequence[float]) -> optimize.OptimizeResult:
        bounds = (lower, np.inf)
        return optimize.least_squares(
            lambda x: compute_residuals(*x), start, "3-point", bounds, x_scale="jac"
        )

    fit, others, worse = _search(signal, errors / scale, solve, _list_starts(points, angles, slow_noise))
    misfit = compute_misfit(fit.fun * scale, errors, len(names))
    if weighted:
        variances = np.full(len(names), max(misfit.reduced, 1))
    else:
        variances = estimate_unweighted_variances(fit.jac, fit.fun, errors / scale)
    found = dict(zip(names, fit.x, strict=True))
    spreads = np.sqrt(abs(np.diag(invert_information(fit.jac.T @ fit.jac))) * variances)
    stderr = dict(zip(names, spreads, strict=True))
    rivals = (abs(others - found["frequency_khz"]) > 6 * stderr["frequency_khz"]) & (worse < RIVAL_CHI2)
    if rivals.any() or not _shows_oscillation(fit, signal, _estimate_noise(fit, errors / scale)):
        blank = dict.fromkeys(names, np.nan)
        return CurveFit(blank, blank, misfit, ["the data show no one frequency"])

    found["phase"] = float(np.angle(np.exp(1j * found["phase"])))
    if slow_noise:
        # These two are profiled with all the other parameters, so they take the largest variance.
        widening = np.sqrt(variances.max())
        jacobian = fit.jac[:, [5, 6, *range(5)]] / widening
        intervals = profile_slow_noise(
            lambda spread, parity: compute_residuals(*fit.x[:5], spread, parity) / widening,
            (fit.x[5], fit.x[6]),
            jacobian,
            jacobian.T @ jacobian,
        )
        for name, interval in zip(_SLOW_NAMES, intervals, strict=True):
            found[name], stderr[name] = interval.value, interval.stderr
    warnings = ["the model does not describe the data"] if misfit.verdict == "inconsistent" else []
    rate, rate_error = fit.x[0], stderr["t_us"]
    if rate_error < rate / 2:
        found["t_us"], stderr["t_us"] = 1 / rate, rate_error / rate**2
    else:
        found["t_us"] = stderr["t_us"] = np.nan
        warnings.append("the data do not resolve an exponential decay")
    return CurveFit(found, stderr, misfit, warnings)
