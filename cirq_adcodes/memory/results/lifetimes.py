"""A dataset's lifetimes: that of the mean fidelity here, and the others from `logical_lifetimes`."""

import math

import numpy as np
import pandas as pd

from cirq_adcodes.analysis.curve_fit import CurveFit, Points, fit_curve
from cirq_adcodes.memory.results.comparison import SERIES, ComparisonLike, as_comparison
from cirq_adcodes.memory.results.contrasts import read_point
from cirq_adcodes.memory.results.logical_lifetimes import Row, compare_lifetimes
from cirq_adcodes.memory.results.summary import list_own_rivals

#: Of the bare lifetime. A code starts flat, so shorter waits would make its lifetime look long.
_SHORTEST_SPAN = 0.3
_LAST_COLUMNS = (
    "ratio_to_bare_low",
    "ratio_to_bare_high",
    "predicted_t_us",
    "predicted_ratio_to_bare",
    "bare_qubit",
    "at_wait_ns",
    "acceptance",
    "acceptance_stderr",
    "predicted_acceptance",
    "signal_gain",
    "signal_gain_stderr",
    "predicted_signal_gain",
    "warning",
)


def _fit_decay_to_half(times_ns: pd.Series, values: pd.Series, errors: pd.Series) -> CurveFit:
    known = values.notna() & errors.notna()
    points = Points(*(np.asarray(each[known]) for each in (times_ns / 1e3, values, errors)))
    return fit_curve(
        lambda t, time, a: 0.5 + a * np.exp(-t / time), ("t_us", "amplitude"), [0.5], points, True
    )


def _interpolate_lifetime(waits_ns: pd.Series, fidelity: pd.Series, stderr: pd.Series) -> tuple[float, float]:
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


def _divide_times(logical: tuple[float, float], bare: tuple[float, float]) -> tuple[float, float]:
    """Of two times with their errors."""
    ratio = logical[0] / bare[0]
    return ratio, ratio * math.hypot(logical[1] / logical[0], bare[1] / bare[0])


def _compare_with_bare(logical: CurveFit, bare: CurveFit, series: pd.DataFrame) -> Row:
    ratio, error = _divide_times(*((fit.values["t_us"], fit.errors["t_us"]) for fit in (logical, bare)))
    # The fit must not reach far past the waits, and a win must be seen to its 1/e point.
    reach = logical.values["t_us"] if ratio > 1 else logical.values["t_us"] / 2
    needed_us = np.fmax(_SHORTEST_SPAN * bare.values["t_us"], reach)
    warnings = list(logical.warnings)
    if series.wait_ns.max() / 1e3 < needed_us:
        ratio = error = np.nan
        warnings.append(
            f"there is no ratio, as the waits are too short to compare lifetimes: "
            f"they end before {needed_us:.3g} µs"
        )
    elif logical.warnings or bare.warnings:
        ratio, error = _divide_times(
            _interpolate_lifetime(series.wait_ns, series.fidelity, series.stderr),
            _interpolate_lifetime(series.wait_ns, series.bare_fidelity, series.bare_stderr),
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


def _fit_mean_fidelity(series: pd.DataFrame) -> list[Row]:
    """The rows `logical lifetime` and `bare lifetime`. A prediction takes the weights of its counts."""
    logical, predicted, bare, predicted_bare = (
        _fit_decay_to_half(series.wait_ns, series[f"{kind}{whose}fidelity"], series[f"{whose}stderr"])
        for whose in ("", "bare_")
        for kind in ("", "predicted_")
    )
    code: Row = {"quantity": "logical lifetime", **_compare_with_bare(logical, bare, series)}
    rival: Row = {"quantity": "bare lifetime", **bare.columns()}
    code["predicted_t_us"], rival["predicted_t_us"] = predicted.values["t_us"], predicted_bare.values["t_us"]
    return [code, rival]


def fit_lifetimes(comparison: ComparisonLike) -> pd.DataFrame:
    """The lifetimes of the code and of its qubits left bare, measured beside predicted.

    Each scheme has a row for each `quantity`:

    - `logical T1` and `logical T2` fit A·exp(−t/T) to 2F − 1, for |0⟩ and |1⟩ and for the superpositions.
      A recovery that fails counts as a guess.
      `post-selected logical T1` and `post-selected logical T2` do so for the shots that pass every check,
      and `acceptance lifetime` for the share of those shots.
    - `bare T1` and `bare T2` are the longest among the code's qubits, less the luck of picking the longest.
      `ratio_to_bare` divides by these, and the acceptance's by T1. Each qubit's own T1 has a row too.
    - `logical lifetime` and `bare lifetime` fit ½ + A·exp(−t/T) to the mean fidelity. Where one of those
      fits is in doubt, their ratio is that of the 1/e times.

    `signal_gain` is √acceptance × (2F − 1) over the best bare qubit's 2F − 1, so it charges for discarded
    shots. It and `acceptance` are those at `at_wait_ns`, the longest wait within the predicted bare lifetime.

    Where the waits do not resolve a decay, `t_us` is blank and its interval is a bound. A code's decay
    starts flat, so short waits make T look long. The ratio is then blank, and `warning` says so.

    Args:
        comparison: A dataset with at least three waits, its folder or its `Comparison`.
    """
    comparison, rows = as_comparison(comparison), list[Row]()
    for key, series in comparison.summary().groupby(SERIES, sort=False):
        points = [comparison.points[i] for i in series.sort_values("wait_ns").index]
        readings = [read_point(each, list_own_rivals(each, comparison.dataset.device)) for each in points]
        fits = _fit_mean_fidelity(series) + compare_lifetimes(*zip(*readings, strict=True))
        rows += [dict(zip(SERIES, key, strict=True)) | fit for fit in fits]
    table = pd.DataFrame(rows)
    table = table.reindex(columns=[*table.columns.drop([*_LAST_COLUMNS], errors="ignore"), *_LAST_COLUMNS])
    return table.fillna({"bare_qubit": ""})
