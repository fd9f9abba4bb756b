"""Decays and oscillations, fitted to a table of counts, populations or signals against delay."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from cirq_adcodes.analysis.count_table import DELAY_COLUMN, TableLike, check_columns, read_quadratures
from cirq_adcodes.analysis.curve_fit import CurveFit, Points, fit_curve
from cirq_adcodes.analysis.decay_table import QUBIT_COLUMN, average_runs, extract_runs, read_decay_table
from cirq_adcodes.analysis.oscillation_fit import fit_oscillation
from cirq_adcodes.support.errors import check_choice

_OSCILLATING = ("oscillating", "ramsey")
MODELS = ("free", "unit", "gaussian", *_OSCILLATING)


def _fit_relaxation(runs: pd.DataFrame, delay: str, model: str, weighted: bool) -> CurveFit:
    points, shot_noise = average_runs(runs, delay), average_runs(runs, delay, scatter=False).errors
    first, last = points.values[points.times_us.argmin()], points.values[points.times_us.argmax()]
    if model == "unit":
        return fit_curve(
            lambda t, time, c: np.exp(-t / time) + c, ("t_us", "offset"), [0], points, weighted, shot_noise
        )
    names = ("t_us", "amplitude", "offset")
    power = 2 if model == "gaussian" else 1

    def curve(t: np.ndarray, time: float, amplitude: float, offset: float) -> np.ndarray:
        return amplitude * np.exp(-((t / time) ** power)) + offset

    return fit_curve(curve, names, [first - last, last], points, weighted, shot_noise)


def _fit_quadratures(runs: pd.DataFrame, delay: str, model: str, weighted: bool) -> CurveFit:
    """Both quadratures, where the table has them, make one fit."""
    parts, angles = [], []
    for angle, own in runs.groupby("basis") if "basis" in runs else [(0.0, runs)]:
        parts.append(average_runs(own, delay))
        angles.append(np.full(len(parts[-1].values), angle))
    points = Points(*np.hstack(parts))
    return fit_oscillation(points, np.concatenate(angles), slow_noise=model == "ramsey", weighted=weighted)


def fit_decay(
    counts: TableLike,
    *,
    by: Sequence[str] = (),
    outcome: str | None = None,
    model: str = "free",
    weighted: bool = True,
) -> pd.DataFrame:
    """Fits a decay or an oscillation to the frequency of one outcome against delay.

    Rows with the same delay are repeats. Their frequencies are averaged, and the error of the mean
    is the larger of shot noise and their scatter.

    Args:
        counts: A table with a delay column such as `delay_us` or `wait_ns`, and either a column
            for each outcome (`n_0`, `n_1`) or `bitstring` and `count`. In place of counts it may
            have a population such as `p1`, or a `signal`, with `stderr` or `shots` if they are known.
        by: Columns whose groups are fitted apart. `state` and `qubit` always are.
        outcome: The bit string to follow; by default all zeros.
        model: `free` is A·exp(−t/T) + C, and `unit` holds A at 1. `gaussian` is A·exp(−(t/T)²) + C.
            `oscillating` is A·exp(−t/T)·cos(2πft + φ) + C. `ramsey` multiplies that oscillation by
            exp(−(2πσt)²/2)·cos(2πνt), for a spread σ and a parity ν. These two take a column
            `basis` of X and Y as the quadratures of one curve, which gives f its sign.
        weighted: Whether each delay counts by its error, where the table gives one.

    >>> ones = np.array([1000, 607, 368, 135])
    >>> counts = pd.DataFrame({"delay_us": [0, 10, 20, 40], "n_0": 1000 - ones, "n_1": ones})
    >>> round(fit_decay(counts, outcome="1").t_us.item())
    20
    """
    check_choice("model", model, MODELS)
    table = read_decay_table(counts)
    delay = next(column for column in table.cells if DELAY_COLUMN.fullmatch(column))
    groups = check_columns(table, ["state", *by] if "state" in table.cells else by)
    groups = [c for c in table.cells if QUBIT_COLUMN.fullmatch(c) and c not in groups] + groups
    has_quadratures = model in _OSCILLATING and "basis" in table.cells and "basis" not in groups
    runs = extract_runs(table, delay, [*groups, "basis"] if has_quadratures else groups, outcome)
    if has_quadratures:
        runs["basis"] = runs.basis.map(dict(zip(table.cells.basis, read_quadratures(table), strict=True)))
    weighted = weighted and not runs._error.isna().any()
    rows = []
    for key, group in runs.groupby(groups) if groups else [((), runs)]:
        if model in _OSCILLATING:
            fit = _fit_quadratures(group.drop(columns=groups), delay, model, weighted)
        else:
            fit = _fit_relaxation(group, delay, model, weighted)
        rows.append(dict(zip(groups, key, strict=True)) | fit.columns())
    return pd.DataFrame(rows)
