"""The columns of a table of counts, as people write them."""

from __future__ import annotations

import os
import re
from collections.abc import Callable, Iterable, Sequence
from typing import TypeAlias

import numpy as np
import pandas as pd

from cirq_adcodes.circuits.final_readout import STATES
from cirq_adcodes.codes.code import Code
from cirq_adcodes.support.errors import explain_wrong_type
from cirq_adcodes.support.files import PathLike
from cirq_adcodes.support.table_files import BLANKS, Recognises, Table, normalize_header, read_table
from cirq_adcodes.support.units import NANOSECONDS

TableLike: TypeAlias = pd.DataFrame | PathLike


RUN_COLUMNS = ("run", "repetition", "job", "job_id")
DELAY_COLUMN = re.compile(r"(delay|wait|time|t|tau)_(ns|us|ms|s)")


def as_table(
    counts: TableLike, recognises: Recognises, needs: str, keep: Callable[[str], bool] = bool
) -> Table:
    """The cells of a file or a DataFrame, as `read_table` gives them."""
    if isinstance(counts, str | os.PathLike):
        return read_table(counts, recognises, needs, keep)
    if not isinstance(counts, pd.DataFrame):
        raise explain_wrong_type("A table of counts", counts, "a file or a DataFrame")
    cells = counts.rename(columns=normalize_header).reset_index(drop=True)
    if not recognises(list(cells)) or cells.empty:
        raise ValueError(f"The table needs rows, and {needs}.")
    headers = {normalize_header(header): str(header) for header in counts.columns}
    return Table("The table", cells.astype(object).map(str), np.ones(len(cells), np.int64), headers)


def check_columns(table: Table, columns: Sequence[str]) -> list[str]:
    """The names under which the table has these columns. It refuses one that is missing."""
    names = list(dict.fromkeys(map(normalize_header, columns)))
    for name in names:
        if name not in table.cells:
            raise ValueError(f"{table.source} has no column {name!r}.")
    return names


def check_filled(table: Table, column: str) -> None:
    """A blank among labels would pass for one more label."""
    labels = table.cells[column].str.lower()
    # A spreadsheet's #REF! or #DIV/0! is no label either.
    blank = labels.isin(BLANKS) | labels.str.fullmatch(r"#[a-z/0]+[!?]")
    if blank.any() and not blank.all():
        raise table.error(blank.idxmax(), f"the {column} is blank or an error. Fill it in on every row.")


def read_delays_us(table: Table, column: str) -> np.ndarray:
    """A column whose name ends in its unit."""
    with np.errstate(over="ignore"):
        delays = table.numbers(column) * NANOSECONDS[column.rpartition("_")[2]] / 1e3
    for line in table.cells.index[~(delays >= 0)]:
        raise table.error(line, f"the delay {table.cells[column][line]!r} is not zero or more.")
    for line in table.cells.index[(delays > 1e12) | ((delays > 0) & (delays < 1e-9))]:
        raise table.error(
            line, f"the delay {table.cells[column][line][:40]!r} cannot be in the unit of {column}."
        )
    return delays


def read_quadratures(table: Table) -> np.ndarray:
    """The `basis` column as an angle from the X axis."""
    angles = table.cells.basis.str.upper().map({"X": 0.0, "Y": np.pi / 2})
    for line in angles.index[angles.isna()]:
        raise table.error(line, f"the basis {table.cells.basis[line][:40]!r} is not X or Y.")
    return angles.to_numpy(float)


def clean_bit_strings(table: Table, width: int | None = None) -> dict[str, str]:
    """For each cell of the `bitstring` column its bits alone, of which there are at most `width`."""
    plain = {}
    for line, text in table.cells.bitstring.drop_duplicates().items():
        if re.search(r"\d[eE]\+?\d", text):
            raise table.error(
                line, f"a spreadsheet rounded the bit string to {text}. Export it again as text."
            )
        plain[text] = re.sub(r"^0b|[ _|<>⟩,.]", "", re.sub(r"^(\d+)\.0$", r"\1", text))
        if not re.fullmatch("[01]+", plain[text]) or len(plain[text]) > (width or np.inf):
            bits = f"up to {width} bits" if width else "bits"
            raise table.error(line, f"{text[:40]!r} is not a string of {bits}.")
    return plain


def has_leading_zeros(strings: Iterable[str]) -> bool:
    """If any string has kept one, no spreadsheet has read the column as numbers."""
    return any(len(bits) > 1 and bits[0] == "0" for bits in strings)


def read_bit_strings(table: Table, width: int | None, *, longest_is_full: bool = False) -> np.ndarray:
    """The `bitstring` column, with any leading zeros that a spreadsheet removed put back."""
    cells, plain = table.cells.bitstring, clean_bit_strings(table, width)
    longest = max(map(len, plain.values()))
    short = [text for text, bits in plain.items() if len(bits) < (width or longest)]
    if short:
        line = cells.index[cells == short[0]][0]
        if has_leading_zeros(plain.values()):
            raise table.error(
                line, f"{short[0]!r} has fewer bits than the others, and not for want of leading zeros."
            )
        if not (width or longest_is_full):
            raise table.error(
                line,
                f"{short[0]!r} has lost its leading zeros. Give the true width with --width.",
            )
    return cells.map({text: bits.zfill(width or longest) for text, bits in plain.items()}).to_numpy(object)


def parse_state(text: str, code: Code) -> tuple[str, list[int]] | None:
    """The basis and each logical qubit's expected result, for a cardinal state or a string of k bits."""
    if text in STATES:
        basis, bit = STATES[text]
        return basis, [bit] * code.k
    if re.fullmatch(f"[01]{{{code.k}}}", text):
        return "Z", [int(bit) for bit in text]
    return None


def _normalize_state_name(text: str) -> str:
    """Our name for a state that is written as `|0_L>`, `1.0`, `Plus` or `minus_i`, say."""
    name = re.sub(r"[|>⟩ ]|_?l(?=[>⟩]?$)|[.,]0+$", "", text.lower())
    name = name.replace("plus", "+").replace("minus", "-").replace("_", "")
    return "+i" if name == "i" else name


def read_states(table: Table, code: Code) -> pd.Series:
    """Each row's prepared state, under our name for it."""
    cells, names = table.cells.state, {}
    for line, text in cells.drop_duplicates().items():
        names[text] = _normalize_state_name(text)
        if parse_state(names[text], code) is None:
            accepted = ", ".join(STATES)
            if code.k > 1:
                accepted += f", or a string of {code.k} bits with its leading zeros"
            raise table.error(line, f"the state {text[:40]!r} is not one of {accepted}.")
    states = cells.map(names)
    has_bit_strings = any(name[0] == "1" and len(name) > 1 for name in names.values())
    if has_bit_strings and "1" in names.values():
        raise table.error(
            states.index[states == "1"][0],
            f"the state 1 may have lost its leading zeros. Write all {code.k} bits.",
        )
    return states
