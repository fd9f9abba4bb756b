"""The logical lifetime against the bare qubit's."""

import math

import numpy as np
import pandas as pd

from cirq_adcodes.analysis.curve_fit import CurveFit, Points, fit_curve
from cirq_adcodes.memory.results.comparison import SERIES, ComparisonLike, as_comparison

#: Of the bare lifetime. A code starts flat, so shorter waits would make its lifetime look long.
_SHORTEST_SPAN = 0.3


def _decay_to(floor: float, times_ns: pd.Series, values: pd.Series, errors: pd.Series) -> CurveFit:
    points = Points(np.asarray(times_ns) / 1e3, np.asarray(values), np.asarray(errors))
    return fit_curve(
        lambda t, time, a: floor + a * np.exp(-t / time), ("t_us", "amplitude"), [1 - floor], points, True
    )


def _time_to_1_over_e(waits_ns: pd.Series, fidelity: pd.Series, stderr: pd.Series) -> tuple[float, float]:
    """When F − ½ first falls to 1/e of ½, between two waits, and the error of that. NaN if it is not seen."""
    order = np.argsort(np.asarray(waits_ns))
    times, left, errors = (np.asarray(each)[order] for each in (waits_ns / 1e3, 2 * fidelity - 1, 2 * stderr))
    after = int(np.argmax(left < 1 / math.e))
    if after == 0 or left[after] < 5 * errors[after]:
        return np.nan, np.nan
    pair = [after - 1, after]
    above, below = np.log(left[pair]) + 1
    step, share = times[after] - times[after - 1], above / (above - below)
    error = step / (above - below) * math.hypot(*(errors[pair] / left[pair] * [1 - share, share]))
    return times[after - 1] + share * step, error


def _ratio(logical: tuple[float, float], bare: tuple[float, float]) -> tuple[float, float]:
    """Of two times with their errors."""
    ratio = logical[0] / bare[0]
    return ratio, ratio * math.hypot(logical[1] / logical[0], bare[1] / bare[0])


def _against_bare(logical: CurveFit, bare: CurveFit, series: pd.DataFrame) -> dict[str, float | str]:
    ratio, error = _ratio(*((fit.values["t_us"], fit.errors["t_us"]) for fit in (logical, bare)))
    # The fit must not reach far past the waits, and a win must be seen to its 1/e point.
    reach = logical.values["t_us"] if ratio > 1 else logical.values["t_us"] / 2
    needed_us = np.fmax(_SHORTEST_SPAN * bare.values["t_us"], reach)
    warnings = list(logical.warnings)
    if series.wait_ns.max() / 1e3 < needed_us:
        ratio = error = np.nan
        warnings.append(f"the waits are too short to compare lifetimes: they end before {needed_us:.3g} µs")
    elif logical.warnings or bare.warnings:
        ratio, error = _ratio(
            _time_to_1_over_e(series.wait_ns, series.fidelity, series.stderr),
            _time_to_1_over_e(series.wait_ns, series.bare_fidelity, series.bare_stderr),
        )
        if np.isnan(ratio):
            warnings.append(
                "there is no ratio, as a fit is in doubt and the waits do not show both 1/e times"
            )
        else:
            warnings.append("the ratio is of the 1/e times, interpolated between waits, as a fit is in doubt")
    if ratio > 1 and not (series.gain > 0).any():
        warnings.append("the code starts lower, and loses at every wait")
    columns = logical._replace(warnings=warnings).columns()
    return columns | {"ratio_to_bare": ratio, "ratio_to_bare_stderr": error}


def _t1(states: pd.DataFrame) -> CurveFit:
    zero, one = (states[states.state == state].reset_index() for state in "01")
    # The contrast between |1⟩ and |0⟩ decays to nothing, whatever the readout errors.
    contrast = zero.fidelity + one.fidelity - 1
    return _decay_to(0, one.wait_ns, contrast, np.hypot(zero.stderr, one.stderr))


def fit_lifetimes(comparison: ComparisonLike) -> pd.DataFrame:
    """F = ½ + A·exp(−t/T) for the code and the bare baseline, and each bare qubit's own T1.

    A code's decay is not exponential, so T then depends on the waits; χ² shows when that matters.
    Where a fit is in doubt, `ratio_to_bare` is that of the 1/e times, or blank if the waits end too soon.
    The baseline is the best qubit at each wait, which need not always be the same one.

    Args:
        comparison: A dataset with at least three waits, its folder or its `Comparison`.
    """
    comparison = as_comparison(comparison)
    rows, states = [], comparison.residuals()
    for key, series in comparison.summary().groupby(SERIES, sort=False):
        label = dict(zip(SERIES, key, strict=True))
        logical = _decay_to(0.5, series.wait_ns, series.fidelity, series.stderr)
        bare = _decay_to(0.5, series.wait_ns, series.bare_fidelity, series.bare_stderr)
        fits = {"logical lifetime": _against_bare(logical, bare, series), "bare lifetime": bare.columns()}
        own = states[(states[SERIES] == pd.Series(label)).all(axis=1) & (states.kind == "bare")]
        for qubit, waits in series.groupby("bare_qubit").wait_ns:
            fits[f"T1 of {qubit}"] = _t1(own[own.wait_ns.isin(waits)]).columns()
        rows += [label | {"quantity": quantity} | fit for quantity, fit in fits.items()]
    table = pd.DataFrame(rows)
    return table[[*table.columns.drop("warning"), "warning"]]
