"""The logical lifetime against the bare qubit's."""

from typing import Any

import numpy as np
import pandas as pd

from cirq_adcodes.analysis.comparison import SERIES, Comparison
from cirq_adcodes.analysis.decay_fit import fit_curve

#: Of the bare lifetime. A code starts flat, so shorter waits would make its lifetime look long.
_SHORTEST_SPAN = 0.3


def _decay_to(floor: float, times_ns: Any, values: Any, errors: Any) -> dict[str, Any]:
    points = np.column_stack([times_ns / 1e3, values, errors])
    return fit_curve(
        lambda t, time, a: floor + a * np.exp(-t / time), ("t_us", "amplitude"), [1 - floor], points, True
    )


def _against_bare(logical: dict[str, Any], bare: dict[str, Any], series: pd.DataFrame) -> dict[str, Any]:
    ratio = logical["t_us"] / bare["t_us"]
    error = ratio * np.hypot(*(fit["t_us_stderr"] / fit["t_us"] for fit in (logical, bare)))
    warning = ""
    if series.wait_ns.max() / 1e3 < _SHORTEST_SPAN * bare["t_us"]:
        ratio = error = np.nan
        warning = (
            f"the waits are too short to compare lifetimes: go past {_SHORTEST_SPAN * bare['t_us']:.2g} µs"
        )
    elif ratio > 1 and not (series.gain > 0).any():
        warning = "the code starts lower, and loses at every wait"
    warnings = "; ".join(filter(None, (logical["warning"], warning)))
    return logical | {"ratio_to_bare": ratio, "ratio_to_bare_stderr": error, "warning": warnings}


def fit_lifetimes(comparison: Comparison) -> pd.DataFrame:
    """F = ½ + A·exp(−t/T) for the code and the bare baseline, and each bare qubit's own T1.

    A code's decay is not exponential, so T then depends on the waits; χ² shows when that matters.
    The baseline is the best qubit at each wait, which need not always be the same one.
    """
    rows, states = [], comparison.residuals()
    for key, series in comparison.summary().groupby(SERIES, sort=False):
        label = dict(zip(SERIES, key, strict=True))
        logical = _decay_to(0.5, series.wait_ns, series.fidelity, series.stderr)
        bare = _decay_to(0.5, series.wait_ns, series.bare_fidelity, series.bare_stderr)
        fits = {"logical lifetime": _against_bare(logical, bare, series), "bare lifetime": bare}
        own = states[(states[SERIES] == pd.Series(label)).all(axis=1) & (states.kind == "bare")]
        for qubit, waits in series.groupby("bare_qubit").wait_ns:
            zero, one = (own[(own.state == state) & own.wait_ns.isin(waits)].reset_index() for state in "01")
            # The contrast between |1⟩ and |0⟩ decays to nothing, whatever the readout errors.
            contrast = zero.fidelity + one.fidelity - 1
            fits[f"T1 of {qubit}"] = _decay_to(0, one.wait_ns, contrast, np.hypot(zero.stderr, one.stderr))
        rows += [label | {"quantity": quantity} | fit for quantity, fit in fits.items()]
    table = pd.DataFrame(rows)
    return table[[*table.columns.drop("warning"), "warning"]]
