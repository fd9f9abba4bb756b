"""Tables for a terminal. None is wider than `WIDTH`, and no value is left out to achieve that.

A table that is too wide takes these steps, until it fits:

1. Empty columns go, and labels that are the same in every row move to a line above.
2. Long texts are wrapped.
3. The table is printed in several parts, each of which repeats the columns that name a row.
"""

from __future__ import annotations

import re
import textwrap
from collections.abc import Sequence
from itertools import zip_longest
from typing import NamedTuple

import pandas as pd

from cirq_adcodes.support.table_text import format_cell

WIDTH = 120
_GAP = "  "
#: A text is not wrapped to less than this, and the columns that name a row may take this much.
_NARROWEST_TEXT, _WIDEST_KEYS = 40, 50
#: These mean nothing without the column before them, so they stay in its part.
_DEPENDENT = re.compile(r"(.*_)?(stderr|low|high|acceptance)|counted_shots|chip_fidelity")


class _Column(NamedTuple):
    name: str
    cells: list[str]
    is_numeric: bool = False

    @property
    def width(self) -> int:
        return max(map(len, [self.name, *self.cells]))

    @property
    def least_width(self) -> int:
        return min(self.width, _NARROWEST_TEXT)


def _make_printable(text: str) -> str:
    return "".join(character if character.isprintable() else " " for character in text)


def _add_widths(widths: Sequence[int]) -> int:
    return sum(widths) + len(_GAP) * (len(widths) - 1)


def _can_fit(columns: Sequence[_Column]) -> bool:
    return _add_widths([each.least_width for each in columns]) <= WIDTH


def _lay_out(columns: Sequence[_Column], rows: Sequence[int]) -> str:
    """The heading and these `rows`, with the widest texts wrapped as far as is needed."""
    widths, lines = [each.width for each in columns], []
    while _add_widths(widths) > WIDTH:
        widths[widths.index(max(widths))] -= 1
    for cells in [[each.name for each in columns], *([each.cells[row] for each in columns] for row in rows)]:
        wrapped = [
            textwrap.wrap(cell, width, break_on_hyphens=False) if len(cell) > width else [cell]
            for cell, width in zip(cells, widths, strict=True)
        ]
        for parts in zip_longest(*wrapped, fillvalue=""):
            aligned = zip(parts, widths, columns, strict=True)
            line = _GAP.join(text.rjust(n) if each.is_numeric else text.ljust(n) for text, n, each in aligned)
            lines.append(line.rstrip())
    return "\n".join(lines)


def _choose_keys(columns: Sequence[_Column]) -> list[_Column]:
    """The first few columns, if they tell the rows apart, and otherwise the rows' numbers."""
    count = len(columns[0].cells)
    if count <= 1:
        return []
    for end in range(1, len(columns)):
        keys = list(columns[:end])
        if _add_widths([each.least_width for each in keys]) > _WIDEST_KEYS:
            break
        if len(set(zip(*(each.cells for each in keys), strict=True))) == count:
            return keys
    return [_Column("row", [str(row + 1) for row in range(count)], is_numeric=True)]


def _split_into_parts(columns: Sequence[_Column], keys: list[_Column]) -> list[list[_Column]]:
    groups: list[list[_Column]] = []
    for column in (each for each in columns if each not in keys):
        if groups and _DEPENDENT.fullmatch(column.name) and _can_fit([*keys, *groups[-1], column]):
            groups[-1].append(column)
        else:
            groups.append([column])
    parts = groups[:1]
    for group in groups[1:]:
        if _can_fit([*keys, *parts[-1], *group]):
            parts[-1] += group
        else:
            parts.append(group)
    return parts


def _list_shared(columns: Sequence[_Column]) -> list[str]:
    """Lines that give each column's one value."""
    lines: list[str] = []
    for text in (f"{each.name}: {each.cells[0]}" for each in columns):
        if lines and len(lines[-1]) + 3 + len(text) <= WIDTH:
            lines[-1] += f"   {text}"
        else:
            lines += textwrap.wrap(text, WIDTH)
    return lines


def format_table(table: pd.DataFrame) -> str:
    """The table as lines of text."""
    columns = [
        _Column(
            _make_printable(str(name)),
            [_make_printable(format_cell(value)) for value in values],
            values.dtype.kind in "iuf",
        )
        for name, values in table.items()
    ]
    rows = range(len(table))
    if _add_widths([each.width for each in columns]) <= WIDTH:
        return _lay_out(columns, rows)
    columns = [each for each in columns if any(each.cells)] or columns
    shared = [each for each in columns if not each.is_numeric and len(set(each.cells)) == 1]
    shared = shared if len(shared) < len(columns) else []
    columns = [each for each in columns if each not in shared]
    if _can_fit(columns):
        return "\n".join([*_list_shared(shared), _lay_out(columns, rows)])
    keys = _choose_keys(columns)
    first, *others = _split_into_parts(columns, keys)
    texts = ["\n".join([*_list_shared(shared), _lay_out([*keys, *first], rows)])]
    for part in others:
        texts.append(_lay_out([*keys, *part], [row for row in rows if any(each.cells[row] for each in part)]))
    return "\n\n".join(texts)
