"""One oscillating curve of unknown amplitude, phase and offset."""

import numpy as np
from scipy import optimize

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
    profile_slow_noise,
)

_NAMES = ("t_us", "frequency_khz", "phase", "amplitude", "offset")
_SLOW_NAMES = ("spread_khz", "parity_khz")
_LOCAL_FITS = 6


def _curve(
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


def _frequencies(times: np.ndarray, angles: np.ndarray, envelope: np.ndarray) -> np.ndarray:
    """One quadrature alone does not show the sign."""
    grid = make_frequency_grid(times, envelope, np.inf)
    return grid if len(set(angles)) > 1 else grid[grid >= 0]


def _starts(points: Points, angles: np.ndarray, slow_noise: bool) -> list[list[float]]:
    """The best few results of a search over all frequencies, for some decay times and phases."""
    times, values, _ = points
    offset, found = values.mean(), []
    amplitude = abs(values - offset).max()
    signal = Signal(times, angles, values - offset, np.ones(len(times)))
    for share in (0.03, 0.1, 0.3, 1, 5):
        rate = 1 / (share * times.max())
        envelope = amplitude * np.exp(-rate * times)
        frequencies = _frequencies(times, angles, envelope)
        curves = envelope * signal.turns(frequencies)
        for phase in np.arange(8) * np.pi / 4:
            best = find_best_precession(signal, (curves * np.exp(-1j * phase)).real, frequencies, slow_noise)
            start = [rate, best.detuning, phase, amplitude, offset]
            if slow_noise:
                spread = rate / RADIANS_PER_US_KHZ / 2
                start += [spread**2, max(best.parity, spread / 2) ** 2]
            found.append((best.chi2, start))
    return [start for _, start in sorted(found)[:_LOCAL_FITS]]


def fit_oscillation(points: Points, angles: np.ndarray, *, slow_noise: bool, weighted: bool) -> CurveFit:
    """A·exp(−t/T)·cos(2πft + φ + angle) + C, and with `slow_noise` times exp(−(2πσt)²/2)·cos(2πνt)."""
    times, values, errors = points
    names = _NAMES + _SLOW_NAMES if slow_noise else _NAMES
    if len(set(times)) <= len(names):
        return refuse_too_few_delays(names)
    scale = errors if weighted else np.full(len(times), np.ptp(values) or 1.0)

    def residuals(*parameters: Numbers) -> np.ndarray:
        return (_curve(times, angles, *parameters) - values) / scale

    signed = len(set(angles)) > 1
    lower = [0, -np.inf if signed else 0, -np.inf, 0, -np.inf, 0, 0][: len(names)]
    trials = [
        optimize.least_squares(lambda x: residuals(*x), start, "3-point", (lower, np.inf), x_scale="jac")
        for start in _starts(points, angles, slow_noise)
    ]
    fit = min(trials, key=lambda trial: trial.cost)
    misfit = compute_misfit(fit.fun * scale, errors, len(names))
    if weighted:
        variances = np.full(len(names), max(misfit.reduced, 1))
    else:
        variances = estimate_unweighted_variances(fit.jac, fit.fun, errors / scale)
    # Questions about several parameters at once take the largest.
    widening = np.sqrt(variances.max())
    jacobian = fit.jac / widening
    information = jacobian.T @ jacobian
    found = dict(zip(names, fit.x, strict=True))
    stderr = dict(
        zip(names, np.sqrt(abs(np.diag(invert_information(fit.jac.T @ fit.jac))) * variances), strict=True)
    )
    found["phase"] = float(np.angle(np.exp(1j * found["phase"])))
    if slow_noise:
        order = [5, 6, *range(5)]
        intervals = profile_slow_noise(
            lambda spread, parity: residuals(*fit.x[:5], spread, parity) / widening,
            (fit.x[5], fit.x[6]),
            jacobian[:, order],
            information[np.ix_(order, order)],
        )
        for name, interval in zip(_SLOW_NAMES, intervals, strict=True):
            found[name], stderr[name] = interval.value, interval.stderr

    warnings = []
    if misfit.verdict == "inconsistent":
        warnings.append("the model does not describe the data")
    rate, rate_error = fit.x[0], stderr["t_us"]
    if rate_error < rate / 2:
        found["t_us"], stderr["t_us"] = 1 / rate, rate_error / rate**2
    else:
        found["t_us"] = stderr["t_us"] = np.nan
        warnings.append("the data do not resolve an exponential decay")
    others = _frequencies(times, angles, np.ones(len(times)))
    others = others[abs(others - found["frequency_khz"]) > 6 * stderr["frequency_khz"]]
    rivals = (residuals(rate, others[:, None], *fit.x[2:]) ** 2).sum(axis=1)
    faint = not stderr["amplitude"] < found["amplitude"] / 5
    if faint or (rivals < 2 * fit.cost + RIVAL_CHI2 * widening**2).any():
        found, stderr = dict.fromkeys(names, np.nan), dict.fromkeys(names, np.nan)
        warnings = ["the data show no one frequency"]
    return CurveFit(found, stderr, misfit, warnings)
