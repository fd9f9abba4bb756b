"""Words and columns that several parts of a memory experiment's report share."""

from collections.abc import Callable, Sequence

import pandas as pd
from matplotlib.figure import Figure

from cirq_adcodes.memory.results.series import Series
from cirq_adcodes.reports import table_columns as show
from cirq_adcodes.reports.html_page import Column, Plot
from cirq_adcodes.support.rounding import describe_duration

SOURCE_NAMES = {"zz": "ZZ", "slow_noise": "slow noise", "round_idling": "idling in rounds"}
_SERIES_A_FIGURE = 4


def describe_row(row: pd.Series) -> str:
    """Which experiment a row is about, as in "at 5 µs (2 rounds)"."""
    return f"at {describe_duration(row.wait_ns)}" + (f" ({row.scheme})" if row.scheme else "")


def list_schemes(table: pd.DataFrame) -> list[Column]:
    """The column of schemes, if the dataset has more than one."""
    return [show.list_texts("Scheme", table.scheme)] if table.scheme.any() else []


def list_experiments(table: pd.DataFrame) -> list[Column]:
    """The columns that say which experiment each row is about."""
    return [*list_schemes(table), show.list_numbers("Wait (µs)", table.wait_ns / 1e3, 6)]


def add_number(name: str, number: int) -> str:
    """The name of the first, second or a later figure of one kind."""
    return name if number == 1 else f"{name}-{number}"


def draw_in_groups(
    name: str, draw: Callable[[Sequence[Series]], Figure], series: Sequence[Series], caption: str
) -> list[Plot]:
    """As many figures as are needed to hold all the series."""
    groups = [series[i : i + _SERIES_A_FIGURE] for i in range(0, len(series), _SERIES_A_FIGURE)]
    return [Plot(add_number(name, number), draw(group), caption) for number, group in enumerate(groups, 1)]
