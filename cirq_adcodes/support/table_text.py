"""Tables as text, for spreadsheets and for people."""

import re

import numpy as np
import pandas as pd


def to_csv(table: pd.DataFrame) -> str:
    """CSV in which no label can be taken for a formula. `read_table` undoes the guard."""

    def guarded(cell: object) -> object:
        risky = isinstance(cell, str) and re.match(r"[\t\r]|\s*([=@]|[-+](?![\d.]*$))", cell)
        return f"'{cell}" if risky else cell

    text = table.astype(object).map(guarded).rename(columns=guarded)
    integer_types = table.select_dtypes("integer").dtypes.to_dict()
    return text.astype(integer_types).to_csv(index=False, lineterminator="\n")


def format_cell(value: object) -> str:
    """A value as people read it. A number near 1 keeps enough digits to show how near."""
    if value is None or value is pd.NA or value != value:
        return ""
    if not isinstance(value, float):
        return str(value)
    if value == 0 or 1000 <= abs(value) < 1e12:
        return f"{value:.0f}"
    if 0 < 1 - value < 1e-4 and 1 - value > 1e-12:
        return f"{value:.{2 - int(np.log10(1 - value))}f}"
    if 1e-5 <= abs(value) < 1 and len(repr(float(value))) > 6:
        return f"{value:.6f}"
    return f"{value:.6g}" if abs(value) >= 1e-5 else f"{value:.2g}"
