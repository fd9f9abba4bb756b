"""The logical lifetime against the bare qubit's."""

import math

import numpy as np
import pandas as pd

from cirq_adcodes.analysis.comparison import SERIES, ComparisonLike, as_comparison
from cirq_adcodes.analysis.curve_fit import CurveFit, Points, fit_curve

#: Of the bare lifetime. A code starts flat, so shorter waits would make its lifetime look long.
_SHORTEST_SPAN = 0.3


def _decay_to(floor: float, times_ns: pd.Series, values: pd.Series, errors: pd.Series) -> CurveFit:
    points = Points(np.asarray(times_ns) / 1e3, np.asarray(values), np.asarray(errors))
    return fit_curve(
        lambda t, time, a: floor + a * np.exp(-t / time), ("t_us", "amplitude"), [1 - floor], points, True
    )


def _against_bare(logical: CurveFit, bare: CurveFit, series: pd.DataFrame) -> dict[str, float | str]:
    ratio = logical.values["t_us"] / bare.values["t_us"]
    relative = [fit.errors["t_us"] / fit.values["t_us"] for fit in (logical, bare)]
    error = ratio * math.hypot(*relative)
    needed_us, warnings = _SHORTEST_SPAN * bare.values["t_us"], list(logical.warnings)
    if series.wait_ns.max() / 1e3 < needed_us:
        ratio = error = np.nan
        warnings.append(f"the waits are too short to compare lifetimes: go past {needed_us:.2g} µs")
    elif ratio > 1 and not (series.gain > 0).any():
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
