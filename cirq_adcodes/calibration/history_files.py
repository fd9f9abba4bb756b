"""The earlier calibrations of a chip: files, folders, and tables with a row for each day and qubit."""

from __future__ import annotations

import os
import re
from collections.abc import Callable, Collection, Iterable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from cirq_adcodes.calibration import ibm_calibrations
from cirq_adcodes.calibration.device import Device
from cirq_adcodes.calibration.drift import Drift, load_typical_drift
from cirq_adcodes.calibration.drift_learning import learn_drift
from cirq_adcodes.calibration.init_errors import add_init_errors
from cirq_adcodes.calibration.vendor_values import build_qubit
from cirq_adcodes.support.errors import notices
from cirq_adcodes.support.table_files import Table

_TABLE_SUFFIXES = (".csv", ".tsv", ".xlsx")
_DATE_HEADERS = ("date", "day", "time", "timestamp", "datetime", "calibration")
_DATE = re.compile(r"(\d{4})[-/](\d\d)[-/](\d\d)(?:[T ](\d\d)[:_-]?(\d\d)[:_-]?(\d\d)?)?")
#: Two calibrations of one chip share at least this much of the shorter list of qubits, and of couplers.
_SHARED_PARTS = 0.9


class DatedCalibration(NamedTuple):
    """A calibration, with the digits of its date and time from the year down, or `""` if it has none."""

    date: str
    device: Device


def _find_date(text: str) -> str:
    found = _DATE.search(text)
    return "".join(found.groups("00")) if found else ""


def _split_days(table: Table, header: str) -> Iterator[DatedCalibration]:
    dates = table.cells[header]
    for line in dates.index[dates == ""]:
        raise table.error(line, f"its {header} is blank.")
    if not dates.map(_find_date).all():
        notices.warning(
            f"Not every {header} of {table.source} is like 2026-02-04, so its first rows count as oldest."
        )
    columns = ibm_calibrations.read_qubit_columns(table)
    for date, rows in dates.groupby(dates, sort=False).indices.items():
        day = replace(table, cells=table.cells.iloc[rows], repeats=table.repeats[rows])
        qubits = ibm_calibrations.read_row_qubits(day, first_may_be_blank=False)
        parts = {
            qubit: build_qubit({field: column[row] for field, column in columns.items()})
            for qubit, row in zip(qubits, rows, strict=True)
        }
        try:
            device = Device(f"{table.source} at {date}", parts, {}).checked()
            if "init_error" in columns:
                device = add_init_errors(device, dict(zip(qubits, columns["init_error"][rows], strict=True)))
        except ValueError as error:
            raise ValueError(f"{table.source} at {date}: {error}") from error
        yield DatedCalibration(_find_date(date), device)


def _read_file(path: Path, read: Callable[[Any], Device]) -> list[DatedCalibration]:
    if path.suffix.lower() in _TABLE_SUFFIXES:
        table = ibm_calibrations.read_calibration_table(path)
        header = next((name for name in _DATE_HEADERS if name in table.cells), None)
        # IBM's oldest files date every row too, but list each qubit once.
        if header and ibm_calibrations.repeats_qubits(table):
            return list(_split_days(table, header))
    return [DatedCalibration(_find_date(path.name), replace(read(path), name=str(path)))]


def _list_files(folder: Path) -> list[Path]:
    suffixes = (*_TABLE_SUFFIXES, ".json", ".toml")
    paths = sorted(p for p in folder.iterdir() if p.suffix.lower() in suffixes and not p.name.startswith("."))
    if not paths:
        raise ValueError(f"{folder} holds no calibration. Its files must end in {', '.join(suffixes)}.")
    return paths


def read_history(sources: Iterable[Any], read: Callable[[Any], Device]) -> list[DatedCalibration]:
    """The calibrations in `sources`: by date if each has one, and otherwise as given. `read` opens one."""
    found: list[DatedCalibration] = []
    for source in sources:
        if isinstance(source, str | os.PathLike) and os.path.exists(source):
            for path in _list_files(Path(source)) if os.path.isdir(source) else [Path(source)]:
                found += _read_file(path, read)
        else:
            found.append(DatedCalibration("", read(source)))
    return sorted(found, key=lambda each: each.date) if all(each.date for each in found) else found


def _is_same_list(a: Collection[Any], b: Collection[Any]) -> bool:
    return len(set(a) & set(b)) >= _SHARED_PARTS * min(len(a), len(b))


def add_history(device: Device, history: Iterable[Device], typical: Drift | None = None) -> Device:
    """The `device` with the drift that it and its earlier calibrations show."""
    series = list(history)
    for earlier in series:
        if not (
            _is_same_list(earlier.qubits, device.qubits) and _is_same_list(earlier.couplers, device.couplers)
        ):
            raise ValueError(
                f"{earlier.name} has other qubits or couplers than {device.name}. A history must be "
                f"of one chip."
            )
    # A folder of downloads usually holds the latest one too.
    if all(earlier.qubits != device.qubits or earlier.couplers != device.couplers for earlier in series):
        series.append(device)
    return device.changed(drift=learn_drift(series, typical or load_typical_drift()))
