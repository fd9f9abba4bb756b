"""Tables on standard output, and everything else on standard error."""

from __future__ import annotations

import json
import math
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

from cirq_adcodes.support.errors import notices

if TYPE_CHECKING:
    import pandas as pd


def _make_json_safe(value: object) -> object:
    return None if isinstance(value, float) and not math.isfinite(value) else value


def as_text(table: pd.DataFrame) -> str:
    """The table for people, within 120 columns."""
    from cirq_adcodes.cli.text_tables import format_table

    return format_table(table)


def print_table(table: pd.DataFrame, form: str, shown: Sequence[str] | None = None) -> None:
    """For people, only the `shown` columns that the table has; for programs, all at full precision."""
    from cirq_adcodes.support.table_text import to_csv

    if form == "json":
        rows = []
        for row in table.to_dict("records"):
            rows.append({name: _make_json_safe(value) for name, value in row.items()})
        print(json.dumps(rows, indent=1))
    elif form == "csv":
        print(to_csv(table), end="")
    elif shown is None:
        print(as_text(table))
    else:
        print(as_text(table[[name for name in dict.fromkeys(shown) if name in table]]))


def list_varying(table: pd.DataFrame, *names: str) -> list[str]:
    """Those of the columns `names` that differ between rows."""
    return [name for name in names if name in table and table[name].nunique() > 1]


def tell_assumptions(notes: Iterable[str]) -> None:
    """Lists what a result takes for granted, if anything."""
    notes = list(notes)
    if notes:
        notices.info("\n  - ".join(["Assumptions:", *notes]))
