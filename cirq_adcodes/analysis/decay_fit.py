"""Exponential decays, and T1 from counts against delay."""

import re
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import optimize

from cirq_adcodes.analysis.agreement import Misfit
from cirq_adcodes.analysis.count_table import (
    DELAY_COLUMN,
    RUN_COLUMNS,
    TableLike,
    as_table,
    bit_strings,
    grouping,
)
from cirq_adcodes.support.errors import check_choice, notices
from cirq_adcodes.support.table_files import Table
from cirq_adcodes.support.units import NANOSECONDS

MODELS = ("free", "unit")
_Curve = Callable[..., np.ndarray]


def fit_curve(
    curve: _Curve, names: Sequence[str], start: Sequence[float], points: np.ndarray, weighted: bool
) -> dict[str, Any]:
    """Least squares on rows of (time, value, error). The first parameter is the decay time.

    Weighted errors grow with √(reduced χ²) when the model misfits. Unweighted ones come from the
    scatter about the curve.
    """
    times, values, errors = points.T
    row: dict[str, Any] = {column: np.nan for name in names for column in (name, f"{name}_stderr")}
    if len(set(times)) <= len(names):
        return row | Misfit().columns() | {"warning": f"needs at least {len(names) + 1} different delays"}
    scale = errors if weighted else np.ones(len(times))
    lower = [times.max() * 1e-6, *[-np.inf] * (len(names) - 1)]
    trials = (
        optimize.least_squares(
            lambda p: (curve(times, *p) - values) / scale,
            [times.max() * ratio, *start],
            "3-point",
            (lower, np.inf),
            x_scale="jac",
            xtol=1e-12,
            ftol=1e-12,
        )
        for ratio in (0.2, 1, 10)
    )
    fit = min(trials, key=lambda trial: trial.cost)
    dof = len(times) - len(names)
    misfit = Misfit(float((((curve(times, *fit.x) - values) / errors) ** 2).sum()), dof)
    _, singular, directions = np.linalg.svd(fit.jac, full_matrices=False)
    covariance = (directions.T / np.maximum(singular, 1e-100) ** 2) @ directions
    covariance *= max(misfit.reduced, 1) if weighted else 2 * fit.cost / dof
    spread = np.sqrt(np.diag(covariance))
    for name, value, error in zip(names, fit.x, spread, strict=True):
        row |= {name: value, f"{name}_stderr": error}
    warnings = ["the model does not describe the data"] * (misfit.verdict == "inconsistent")
    if not spread[0] < fit.x[0] / 2:
        warnings.append(
            f"the data cannot tell {' from '.join(names[:2])}: the delays show too little of the decay"
        )
    return row | misfit.columns() | {"warning": "; ".join(warnings)}


def _relaxation(points: np.ndarray, model: str, weighted: bool) -> dict[str, Any]:
    first, last = points[points[:, 0].argmin(), 1], points[points[:, 0].argmax(), 1]
    if model == "unit":
        return fit_curve(lambda t, time, c: np.exp(-t / time) + c, ("t_us", "offset"), [0], points, weighted)
    names = ("t_us", "amplitude", "offset")
    return fit_curve(
        lambda t, time, a, c: a * np.exp(-t / time) + c, names, [first - last, last], points, weighted
    )


def _survival(table: Table, delay: str, groups: list[str], outcome: str | None) -> pd.DataFrame:
    """For each run, its delay and groups, its shots and how many gave `outcome`."""
    cells = table.cells
    wide = [c for c in cells if re.fullmatch("n_[01]+", c)]
    runs = cells[[c for c in cells if c in (delay, *groups, *RUN_COLUMNS)]].copy()
    for column in cells.columns.difference([*runs, *wide, "bitstring", "count"]):
        varies = cells.groupby([*groups, delay])[column].nunique().max() > 1
        if varies and cells[column].nunique() < cells[delay].nunique():
            notices.warning(f"The values of {column} are pooled. To fit them apart, give --by {column}.")
    runs[delay] = table.numbers(delay) * NANOSECONDS[delay.rpartition("_")[2]] / 1e3
    for line in runs.index[~(runs[delay] >= 0)]:
        raise table.error(line, f"the delay {cells[delay][line]!r} is not zero or more.")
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
    """Fits A·exp(−t/T) + C to the frequency of one outcome against delay.

    Rows with the same delay are repeats. Their frequencies are averaged, and the error of the mean
    is the larger of shot noise and their scatter.

    Args:
        counts: A table with a delay column such as `delay_us` or `wait_ns`, and either a column
            for each outcome (`n_0`, `n_1`) or `bitstring` and `count`.
        by: Columns whose groups are fitted apart. `state` always is one.
        outcome: The bit string to follow; by default all zeros.
        model: `free`, or `unit` to hold A at 1.
        weighted: Whether each delay counts by its error.
    """
    check_choice("model", model, MODELS)

    def recognises(names: list[str]) -> bool:
        counted = {"bitstring", "count"} <= set(names) or any(re.fullmatch("n_[01]+", name) for name in names)
        return counted and any(map(DELAY_COLUMN.fullmatch, names))

    table = as_table(
        counts, recognises, "a delay such as delay_us, and counts as n_0, n_1 or as bitstring, count"
    )
    delay = next(column for column in table.cells if DELAY_COLUMN.fullmatch(column))
    groups = grouping(table, [*["state"] * ("state" in table.cells), *by])
    runs = _survival(table, delay, groups, outcome).query("_shots > 0")
    rows = []
    for key, group in runs.groupby(groups) if groups else [((), runs)]:
        points = []
        for time, repeats in group.groupby(delay):
            frequencies, smoothed = (
                repeats._hits / repeats._shots,
                (repeats._hits + 1) / (repeats._shots + 2),
            )
            shot_noise = np.sqrt((smoothed * (1 - smoothed) / repeats._shots).sum()) / len(repeats)
            points.append((time, frequencies.mean(), np.fmax(shot_noise, frequencies.sem())))
        rows.append(dict(zip(groups, key, strict=True)) | _relaxation(np.array(points), model, weighted))
    return pd.DataFrame(rows)
