"""Decays and oscillations, fitted to a table of counts against delay."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from cirq_adcodes.analysis.count_table import (
    DELAY_COLUMN,
    RUN_COLUMNS,
    TableLike,
    as_table,
    bit_strings,
    delays_us,
    grouping,
    quadratures,
)
from cirq_adcodes.analysis.curve_fit import CurveFit, Points, fit_curve
from cirq_adcodes.analysis.oscillation_fit import fit_oscillation
from cirq_adcodes.support.errors import check_choice, notices
from cirq_adcodes.support.table_files import Table

_OSCILLATING = ("oscillating", "ramsey")
MODELS = ("free", "unit", "gaussian", *_OSCILLATING)


def _relaxation(points: Points, model: str, weighted: bool) -> CurveFit:
    first, last = points.values[points.times_us.argmin()], points.values[points.times_us.argmax()]
    if model == "unit":
        return fit_curve(lambda t, time, c: np.exp(-t / time) + c, ("t_us", "offset"), [0], points, weighted)
    names = ("t_us", "amplitude", "offset")
    power = 2 if model == "gaussian" else 1

    def curve(t: np.ndarray, time: float, amplitude: float, offset: float) -> np.ndarray:
        return amplitude * np.exp(-((t / time) ** power)) + offset

    return fit_curve(curve, names, [first - last, last], points, weighted)


def _averaged(runs: pd.DataFrame, delay: str) -> Points:
    """The mean frequency at each delay. Its error is the larger of shot noise and the runs' scatter."""
    rows = []
    for time, repeats in runs.groupby(delay):
        frequencies = repeats._hits / repeats._shots
        smoothed = (repeats._hits + 1) / (repeats._shots + 2)
        shot_noise = np.sqrt((smoothed * (1 - smoothed) / repeats._shots).sum()) / len(repeats)
        rows.append((time, frequencies.mean(), np.fmax(shot_noise, frequencies.sem())))
    return Points(*np.array(rows).T)


def _oscillation(runs: pd.DataFrame, delay: str, model: str, weighted: bool) -> CurveFit:
    """Both quadratures, where the table has them, make one fit."""
    parts, angles = [], []
    for angle, own in runs.groupby("basis") if "basis" in runs else [(0.0, runs)]:
        parts.append(_averaged(own, delay))
        angles.append(np.full(len(parts[-1].values), angle))
    points = Points(*np.hstack(parts))
    return fit_oscillation(points, np.concatenate(angles), slow_noise=model == "ramsey", weighted=weighted)


def _survival(table: Table, delay: str, groups: list[str], outcome: str | None) -> pd.DataFrame:
    """For each run, its delay and groups, its shots and how many gave `outcome`."""
    cells = table.cells
    wide = [c for c in cells if re.fullmatch("n_[01]+", c)]
    runs = cells[[c for c in cells if c in (delay, *groups, *RUN_COLUMNS)]].copy()
    for column in cells.columns.difference([*runs, *wide, "bitstring", "count"]):
        varies = cells.groupby([*groups, delay])[column].nunique().max() > 1
        if varies and cells[column].nunique() < cells[delay].nunique():
            notices.warning(f"The values of {column} are pooled. To fit them apart, give --by {column}.")
    runs[delay] = delays_us(table, delay)
    if wide:
        hit = f"n_{outcome or '0' * (len(wide[0]) - 2)}"
        check_choice("outcome column", hit, wide)
        runs = runs.assign(
            _hits=table.counts(hit) // table.repeats, _shots=sum(map(table.counts, wide)) // table.repeats
        )
        return runs.loc[runs.index.repeat(table.repeats)]
    strings, counts = bit_strings(table, len(outcome) if outcome else None), table.counts("count")
    hits = counts * (strings == (outcome or "0" * len(strings[0])))
    if not hits.any():
        raise ValueError(f"No shot in {table.source} has the outcome {outcome or 'of all zeros'}.")
    return runs.assign(_hits=hits, _shots=counts).groupby(list(runs), as_index=False).sum()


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
            for each outcome (`n_0`, `n_1`) or `bitstring` and `count`.
        by: Columns whose groups are fitted apart. `state` always is one.
        outcome: The bit string to follow; by default all zeros.
        model: `free` is A·exp(−t/T) + C, and `unit` holds A at 1. `gaussian` is A·exp(−(t/T)²) + C.
            `oscillating` is A·exp(−t/T)·cos(2πft + φ) + C. `ramsey` multiplies that oscillation by
            exp(−(2πσt)²/2)·cos(2πνt), for a spread σ and a parity ν. These two take a column
            `basis` of X and Y as the quadratures of one curve, which gives f its sign.
        weighted: Whether each delay counts by its error.

    >>> ones = np.array([1000, 607, 368, 135])
    >>> counts = pd.DataFrame({"delay_us": [0, 10, 20, 40], "n_0": 1000 - ones, "n_1": ones})
    >>> round(fit_decay(counts, outcome="1").t_us.item())
    20
    """
    check_choice("model", model, MODELS)

    def recognises(names: list[str]) -> bool:
        counted = {"bitstring", "count"} <= set(names) or any(re.fullmatch("n_[01]+", name) for name in names)
        return counted and any(map(DELAY_COLUMN.fullmatch, names))

    table = as_table(
        counts, recognises, "a delay such as delay_us, and counts as n_0, n_1 or as bitstring, count"
    )
    delay = next(column for column in table.cells if DELAY_COLUMN.fullmatch(column))
    groups = grouping(table, ["state", *by] if "state" in table.cells else by)
    has_quadratures = model in _OSCILLATING and "basis" in table.cells and "basis" not in groups
    runs = _survival(table, delay, [*groups, "basis"] if has_quadratures else groups, outcome)
    if has_quadratures:
        runs["basis"] = runs.basis.map(dict(zip(table.cells.basis, quadratures(table), strict=True)))
    runs = runs.query("_shots > 0")
    rows = []
    for key, group in runs.groupby(groups) if groups else [((), runs)]:
        if model in _OSCILLATING:
            fit = _oscillation(group.drop(columns=groups), delay, model, weighted)
        else:
            fit = _relaxation(_averaged(group, delay), model, weighted)
        rows.append(dict(zip(groups, key, strict=True)) | fit.columns())
    return pd.DataFrame(rows)
