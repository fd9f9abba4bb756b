"""Tables on standard output, and everything else on standard error."""

from __future__ import annotations

import json
import math
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

from cirq_adcodes.support.errors import notices

if TYPE_CHECKING:
    import pandas as pd


def _json_value(value: Any) -> Any:
    return None if isinstance(value, float) and not math.isfinite(value) else value


def as_text(table: pd.DataFrame) -> str:
    from cirq_adcodes.support.table_text import cell_text

    columns = []
    for name, values in table.items():
        cells = [str(name), *("".join(c if c.isprintable() else " " for c in cell_text(v)) for v in values)]
        align = str.rjust if values.dtype.kind in "iuf" else str.ljust
        columns.append([align(cell, max(map(len, cells))) for cell in cells])
    return "\n".join("  ".join(row).rstrip() for row in zip(*columns, strict=True))


def print_table(table: pd.DataFrame, form: str, shown: Sequence[str] | None = None) -> None:
    """For people, only the `shown` columns that the table has; for programs, all at full precision."""
    from cirq_adcodes.support.table_text import to_csv

    if form == "json":
        rows = [{name: _json_value(value) for name, value in row.items()} for row in table.to_dict("records")]
        print(json.dumps(rows, indent=1))
    elif form == "csv":
        print(to_csv(table), end="")
    else:
        print(
            as_text(
                table if shown is None else table[[name for name in dict.fromkeys(shown) if name in table]]
            )
        )


def varying(table: pd.DataFrame, *names: str) -> list[str]:
    return [name for name in names if name in table and table[name].nunique() > 1]


def tell_assumptions(notes: Iterable[str]) -> None:
    if notes := list(notes):
        notices.info("\n  - ".join(["Assumptions:", *notes]))
