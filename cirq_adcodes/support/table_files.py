"""Tables as people save them: CSV, TSV, xlsx or JSON, in any encoding and number style."""

from __future__ import annotations

import csv
import re
import unicodedata
import zipfile
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import chain, islice
from operator import itemgetter
from pathlib import Path

import numpy as np
import pandas as pd

from cirq_adcodes.support import files
from cirq_adcodes.support.errors import LimitError

MAX_TABLE_BYTES = 2**30
MAX_DISTINCT_ROWS = 1_500_000
_MAX_LINE = 2**20
_HEADER_WITHIN = 50
BLANKS = {"", "undefined", "nan", "n/a", "na", "#n/a", "null", "none", "-", "–", "—"}
_FULL_WIDTH = str.maketrans("０１２３４５６７８９．", "0123456789.")

_Rows = Iterator[tuple[int, Sequence[str]]]
Recognises = Callable[[list[str]], bool]


def normalize_header(header: object) -> str:
    """A header in lower case with underscores.

    >>> normalize_header(" T1 (µs) ")
    't1_us'
    """
    text = unicodedata.normalize("NFKC", str(header)).casefold().replace("μ", "u")
    return re.sub(r"[\W_]+", "_", text).strip("_")


def _clean(cell: str) -> str:
    text = cell.strip().strip("\u200b\ufeff\x1a").replace("\xa0", " ").replace("−", "-")
    text = text.translate(_FULL_WIDTH)
    # pandas writes whole numbers this way once their column has had a blank.
    text = re.sub(r"^(\d+)\.0$", r"\1", text)
    # The two ways in which spreadsheets are told to keep a cell as text.
    return text[2:-1] if text[:2] == '="' and text[-1] == '"' else text.removeprefix("'")


def _read_lines(path: Path) -> Iterator[str]:
    with path.open(encoding=files.detect_encoding(path), newline="") as file:
        while line := file.readline(_MAX_LINE):
            if len(line) == _MAX_LINE:
                raise LimitError(f"{path} has a line longer than the limit of 1 MiB.")
            yield line


def _read_text_rows(path: Path, delimiter: str) -> _Rows:
    reader = csv.reader(_read_lines(path), delimiter=delimiter, skipinitialspace=True)
    try:
        for row in reader:
            yield reader.line_num, row
    except UnicodeError as error:
        raise files.explain_not_text(path) from error
    except csv.Error as error:
        raise ValueError(f"{path}, line {reader.line_num}: {error}.") from error


def _format_stored_cell(value: object) -> str:
    if isinstance(value, float) and value.is_integer() and abs(value) < 1e15:
        return str(int(value))
    return "" if value is None else str(value)


def _read_sheets(path: Path) -> Iterator[_Rows]:
    import openpyxl

    try:
        with zipfile.ZipFile(path) as archive:
            if sum(member.file_size for member in archive.infolist()) > files.MAX_UNPACKED_BYTES:
                raise LimitError(f"{path} unpacks past the limit of {files.MAX_UNPACKED_BYTES >> 20} MiB.")
        with path.open("rb") as file:
            for sheet in openpyxl.load_workbook(file, read_only=True, data_only=True).worksheets:
                sheet.reset_dimensions()
                rows = sheet.iter_rows(values_only=True)
                yield ((i, [_format_stored_cell(cell) for cell in row]) for i, row in enumerate(rows, 1))
    except (zipfile.BadZipFile, KeyError, SyntaxError) as error:
        raise ValueError(f"{path} is cut short or is not an xlsx workbook.") from error


def _read_json_rows(path: Path) -> _Rows:
    records = files.read_json(path)
    if isinstance(records, dict) and all(isinstance(column, list) for column in records.values()):
        if len(set(map(len, records.values()))) > 1:
            raise ValueError(f"{path} is not a table: its columns differ in length.")
        records = pd.DataFrame(records, dtype=object).to_dict("records")
    if not isinstance(records, list) or not all(isinstance(record, dict) for record in records):
        raise ValueError(f"{path} is not a table. In JSON, a table is a list of row objects.")
    header = list(dict.fromkeys(chain.from_iterable(records)))
    yield 0, header
    yield from ((i, [_format_stored_cell(r.get(name)) for name in header]) for i, r in enumerate(records, 1))


def _list_readings(path: Path) -> Iterator[_Rows]:
    with path.open("rb") as file:
        head = file.read(4096)
    if head.startswith(b"PK"):
        yield from _read_sheets(path)
    elif head.translate(None, b"\0\xff\xfe\xef\xbb\xbf").lstrip().startswith((b"{", b"[")):
        yield _read_json_rows(path)
    else:
        yield from (_read_text_rows(path, delimiter) for delimiter in ",;\t| ")


@dataclass(frozen=True)
class Table:
    """Distinct rows as text, indexed by the line where each first stands, and how often it does."""

    source: str
    cells: pd.DataFrame
    repeats: np.ndarray
    #: The header of each column as it was written.
    headers: Mapping[str, str] = field(default_factory=dict)

    def header(self, column: str) -> str:
        """The name of a column as the file spells it."""
        return self.headers.get(column, column)

    def is_percent(self, column: str) -> bool:
        """Whether the column is given in percent."""
        return bool(re.search("[%％]", self.header(column))) or column.endswith(("_percent", "_pct"))

    def error(self, line: int, cause: str) -> ValueError:
        """The error for a fault on this line."""
        return ValueError(f"{self.source}, line {line}: {cause}")

    @cached_property
    def _decimal_marks(self) -> set[str]:
        """The marks that some cell uses in a way that cannot be a thousands separator."""
        text = "\n".join(self.cells.head(2000).to_numpy().ravel())
        pattern = r"(?m)(?:^|:) ?[-+]?(?:0([.,])\d+|\d+([.,])(?:\d{1,2}|\d{4,}))(?:[eE][-+]?\d+)?(?:$|[; %])"
        return {mark for match in re.findall(pattern, text) for mark in match if mark}

    def number(self, text: str, line: int, *, whole: bool = False, percent: bool = False) -> float:
        """NaN for a blank cell. A sign on the cell, or `percent` for its column, makes it hundredths."""
        if text.lower() in BLANKS:
            return np.nan
        plain = re.sub(r"(?<=\d)[ '’\u202f](?=\d{3})", "", text).removesuffix("%").strip()
        grouped = re.fullmatch(r"[1-9]\d{0,2}([.,])\d{3}(\1\d{3})*([.,]\d+)?", plain)
        if grouped:
            mark, marks = grouped[1], self._decimal_marks
            clearly_grouped = grouped[2] or grouped[3] or (marks and mark not in marks)
            if clearly_grouped or (whole and not plain.endswith("000")):
                plain = plain.replace(mark, "")
            elif not marks and (whole or mark == ","):
                raise self.error(line, f"{text!r} may be a decimal or thousands. Save without separators.")
        try:
            value = float(plain.replace(",", "."))
        except ValueError:
            value = np.inf
        if np.isinf(value):
            raise self.error(line, f"{text[:40]!r} is not a finite number.")
        return value / (100 if percent or text.endswith("%") else 1)

    def numbers(self, column: str, *, whole: bool = False) -> np.ndarray:
        """The cells of a column as numbers."""
        cells = self.cells[column]
        values, percent = {}, self.is_percent(column)
        for line, text in cells.drop_duplicates().items():
            values[text] = self.number(text, line, whole=whole, percent=percent)
        return cells.map(values).to_numpy(float)

    def counts(self, column: str) -> np.ndarray:
        """The cells of a column as whole numbers of shots."""
        values = self.numbers(column, whole=True)
        valid = (values >= 0) & (values < 2**48) & (values == np.floor(values))
        if not valid.all():
            row = np.flatnonzero(~valid)[0]
            line, text = self.cells.index[row], self.cells[column].iloc[row]
            raise self.error(line, f"{column} must be a whole number of shots, not {text!r}.")
        return values.astype(np.int64) * self.repeats

    def labels(self, column: str) -> pd.Series:
        """Integers where every cell is a plain one, so that they sort; otherwise the text."""
        cells = self.cells[column]
        plain = cells.drop_duplicates().str.fullmatch(r"0|-?[1-9]\d{0,14}").all()
        return cells.astype(np.int64) if plain else cells


def read_table(
    path: files.PathLike, recognises: Recognises, needs: str, keep: Callable[[str], bool] = bool
) -> Table:
    """Streams a table. Its header is the first row whose `normalize_header`s it `recognises`.

    Args:
        path: The file.
        recognises: Tells the header from titles and notes above it.
        needs: What the error says a header must have.
        keep: The columns to read. Rows that agree in them are held once.
    """
    path = files.check_file(path, MAX_TABLE_BYTES)
    for rows in _list_readings(path):
        for _, header in islice(rows, _HEADER_WITHIN):
            names = [normalize_header(cell) for cell in header]
            if recognises(names):
                table = _collect_rows(str(path), names, rows, keep)
                return replace(table, headers=dict(zip(names, map(str.strip, header), strict=True)))
    raise ValueError(f"{path} has no header row with {needs}.")


def _collect_rows(source: str, names: list[str], rows: _Rows, keep: Callable[[str], bool]) -> Table:
    chosen = [i for i, name in enumerate(names) if name and keep(name)]
    columns = [names[i] for i in chosen]
    repeated = [name for name in columns if columns.count(name) > 1]
    if repeated:
        raise ValueError(f"{source} has two columns named {repeated[0]}.")
    pick, width = itemgetter(*chosen, chosen[0]), len(names)
    seen: dict[tuple[str, ...], list[int]] = {}
    for line, row in rows:
        if len(row) != width:
            if not row or row[0].startswith("#"):
                continue
            if any(cell.strip() for cell in row[width:]):
                raise ValueError(f"{source}, line {line}: {len(row)} cells, but the header has {width}.")
            row = [*row, *[""] * width]
        key = pick(row)
        entry = seen.get(key)
        if entry is not None:
            entry[1] += 1
        elif len(seen) < MAX_DISTINCT_ROWS:
            seen[key] = [line, 1]
        else:
            raise LimitError(f"{source} passes the limit of {MAX_DISTINCT_ROWS:,} distinct rows. Split it.")
    lines, repeats = np.array(list(seen.values()), np.int64).reshape(-1, 2).T
    cleaned = {text: _clean(text) for text in set(chain.from_iterable(seen))}
    by_column = {}
    for i, column in enumerate(columns):
        by_column[column] = [cleaned[key[i]] for key in seen]
    cells = pd.DataFrame(by_column, lines, dtype=object)
    blank = (cells == "").all(axis=1).to_numpy()
    # Files that were joined end to end repeat their header.
    header = np.ones(len(cells), bool)
    for column in columns:
        spellings = [text for text in set(cells[column]) if normalize_header(text) == column]
        header &= cells[column].isin(spellings).to_numpy()
    kept = ~(blank | header)
    if not kept.any():
        raise ValueError(f"{source} has a header but no rows.")
    return Table(source, cells[kept], repeats[kept])
