"""A table of counts, populations or signals against delay, as the points of curves."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from cirq_adcodes.analysis.count_table import (
    DELAY_COLUMN,
    RUN_COLUMNS,
    TableLike,
    as_table,
    check_filled,
    read_bit_strings,
    read_delays_us,
)
from cirq_adcodes.analysis.curve_fit import Points
from cirq_adcodes.support.errors import check_choice, notices
from cirq_adcodes.support.table_files import Table

QUBIT_COLUMN = re.compile(r"q|(physical_)?qubits?(_(id|index|label|name|number|no))?")
#: The counts in the tables of Cirq's `t1_decay`.
_CIRQ_COUNTS = {"false_count": "n_0", "true_count": "n_1"}
_WIDE = re.compile("n_[01]+")
_SIGNAL = re.compile(r"(p|prob|probability|pop|population)(_?[01]+|_e|_excited)?|(excited_)population|signal")
_ERROR = re.compile(r"(.*_)?(stderr|std_err|standard_error|sem|err|error|sigma|uncertainty)")


def _has_counts(names: list[str]) -> bool:
    pairs = ({"bitstring", "count"}, set(_CIRQ_COUNTS))
    return any(pair <= set(names) for pair in pairs) or any(map(_WIDE.fullmatch, names))


def read_decay_table(counts: TableLike) -> Table:
    """A table that has a delay, and counts or a signal."""

    def recognises(names: list[str]) -> bool:
        measured = _has_counts(names) or any(map(_SIGNAL.fullmatch, names))
        return measured and any(map(DELAY_COLUMN.fullmatch, names))

    needs = "a delay such as delay_us, and counts as n_0, n_1 or as bitstring, count, or else p1 or signal"
    table = as_table(counts, recognises, needs)
    for column in table.cells:
        if column in RUN_COLUMNS or QUBIT_COLUMN.fullmatch(column):
            check_filled(table, column)
    if any(map(_WIDE.fullmatch, table.cells)):
        return table
    return replace(table, cells=table.cells.rename(columns=_CIRQ_COUNTS))


def _read_counts(table: Table, runs: pd.DataFrame, outcome: str | None) -> pd.DataFrame:
    wide = list(filter(_WIDE.fullmatch, table.cells))
    if wide:
        hit = f"n_{outcome or '0' * (len(wide[0]) - 2)}"
        check_choice("outcome column", hit, wide)
        if len(wide) == 1:
            raise ValueError(
                f"{table.source} has counts of one outcome only, in {hit}. Add those of the others."
            )
        runs = runs.assign(
            _hits=table.counts(hit) // table.repeats, _shots=sum(map(table.counts, wide)) // table.repeats
        )
        runs = runs.loc[runs.index.repeat(table.repeats)]
    else:
        strings, counts = read_bit_strings(table, len(outcome) if outcome else None), table.counts("count")
        hits = np.where(strings == (outcome or "0" * len(strings[0])), counts, 0)
        if not hits.any():
            raise ValueError(f"No shot in {table.source} has the outcome {outcome or 'of all zeros'}.")
        runs = runs.assign(_hits=hits, _shots=counts).groupby(list(runs), as_index=False).sum()
    runs = runs.query("_shots > 0")
    return runs.assign(_value=runs._hits / runs._shots, _error=_estimate_shot_noise(runs._hits, runs._shots))


def _estimate_shot_noise(hits: np.ndarray, shots: np.ndarray) -> np.ndarray:
    smoothed = (hits + 1) / (shots + 2)
    return np.sqrt(smoothed * (1 - smoothed) / shots)


def _choose_signal_column(table: Table, outcome: str | None) -> str:
    columns = list(filter(_SIGNAL.fullmatch, table.cells))
    if len(columns) == 1 and outcome is None:
        return columns[0]
    chosen = [c for c in columns if re.fullmatch(rf"\D+{re.escape(outcome) if outcome else '0+'}", c)]
    if len(chosen) != 1:
        raise ValueError(
            f"{table.source} has {', '.join(columns)}, and no one column for the outcome "
            f"{outcome or 'of all zeros'}. Keep one column, or name its bits with --outcome."
        )
    return chosen[0]


def _read_signals(table: Table, runs: pd.DataFrame, outcome: str | None) -> pd.DataFrame:
    """Errors come from a column of them, or from a column `shots`. Otherwise they are unknown."""
    column = _choose_signal_column(table, outcome)
    values, errors = table.numbers(column), np.full(len(runs), np.nan)
    measured = ~np.isnan(values)
    # `readout_error`, say, is not the error of the signal.
    named = [(name, _ERROR.fullmatch(name)) for name in table.cells]
    given = [name for name, match in named if match and match[1] in (None, f"{column}_")]
    if given:
        errors = table.numbers(given[0])
        for line in runs.index[measured & ~(errors > 0)]:
            raise table.error(line, f"{given[0]} must be above zero.")
    elif "shots" in table.cells and column != "signal":
        shots = table.counts("shots") // table.repeats
        for line in runs.index[measured & ((values < 0) | (values > 1) | (shots == 0))]:
            raise table.error(line, f"beside `shots`, {column} must be a share of them, from 0 to 1.")
        errors = _estimate_shot_noise(values * shots, shots)
    if not measured.all():
        notices.warning(f"{table.source}: {(~measured).sum()} rows have no {column}, and are left out.")
    runs = runs.assign(_value=values, _error=errors)
    return runs.loc[runs.index.repeat(table.repeats)].dropna(subset="_value")


def extract_runs(table: Table, delay: str, groups: list[str], outcome: str | None) -> pd.DataFrame:
    """For each run, its delay and groups, and the `_value` to fit with its `_error`."""
    cells = table.cells
    runs = cells[[c for c in cells if c in (delay, *groups, *RUN_COLUMNS)]].copy()
    for column in cells.columns.difference([*runs, "bitstring", "count", "shots"]):
        if any(pattern.fullmatch(column) for pattern in (_WIDE, _SIGNAL, _ERROR)):
            continue
        varies = cells.groupby([*groups, delay])[column].nunique().max() > 1
        # A label comes back at other delays, as a row number or a time stamp does not.
        recurs = cells.groupby(column)[delay].nunique().median() > 1
        if varies and recurs:
            notices.warning(f"The values of {column} are pooled. To fit them apart, give --by {column}.")
    # Delays that differ only by rounding error are repeats of one delay.
    runs[delay] = np.round(read_delays_us(table, delay), 9)
    runs = (
        _read_counts(table, runs, outcome)
        if _has_counts(list(cells))
        else _read_signals(table, runs, outcome)
    )
    if runs.empty:
        raise ValueError(f"{table.source} has no shots or values to fit.")
    return runs


def average_runs(runs: pd.DataFrame, delay: str, *, scatter: bool = True) -> Points:
    """The mean at each delay. Its error is the larger of the runs' own errors and their `scatter`."""
    if runs._error.isna().any():
        return Points(runs[delay].to_numpy(), runs._value.to_numpy(), runs._error.to_numpy())
    rows = []
    for time, repeats in runs.groupby(delay):
        own = np.sqrt((repeats._error**2).sum()) / len(repeats)
        rows.append((time, repeats._value.mean(), np.fmax(own, repeats._value.sem()) if scatter else own))
    return Points(*np.array(rows).T)
