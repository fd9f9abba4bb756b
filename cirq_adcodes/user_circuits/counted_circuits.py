"""A user's circuits, each matched with its counts from a table or from a vendor's result files."""

from __future__ import annotations

import json
import os
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import cirq
import numpy as np
import pandas as pd

from cirq_adcodes.analysis.count_table import TableLike, as_table, clean_bit_strings, has_leading_zeros
from cirq_adcodes.calibration.device import Device
from cirq_adcodes.interop.circuit_files import read_circuit_as_run
from cirq_adcodes.interop.qasm.program_builder import RanCircuit
from cirq_adcodes.interop.result_bits import Result
from cirq_adcodes.interop.result_files import BIT_ORDERS, find_results, load_results
from cirq_adcodes.interop.result_order import list_measured_bits, order_result_bits
from cirq_adcodes.records.shots import Shots
from cirq_adcodes.reports.table_columns import name_some
from cirq_adcodes.support import files
from cirq_adcodes.support.errors import check_choice, explain_wrong_type, notices
from cirq_adcodes.support.table_files import Table, normalize_header
from cirq_adcodes.user_circuits.circuit_sources import CircuitsLike, find_circuit, list_files, name_circuits

#: A table; a result file or a folder of them; or by each circuit's name, its counts or its `cirq.Result`.
CountsLike: TypeAlias = TableLike | Mapping[Any, Mapping[str, int] | cirq.Result]

_COLUMNS = ("circuit", "bitstring", "count")
#: A spreadsheet turns the digits of a number after these into zeros.
_SPREADSHEET_DIGITS = 15
_Names = Mapping[str, Hashable]
_Read = Callable[[Hashable], RanCircuit]


class CountedCircuit(NamedTuple):
    """A circuit that ran.

    Attributes:
        name: What the user calls it.
        ran: The circuit with its classical bits.
        shots: Its counts, with a column for each of those bits from bit 0 on.
        measured: The numbers of the bits that it measures. The others stay 0.
    """

    name: Hashable
    ran: RanCircuit
    shots: Shots
    measured: list[int]


def _explain_stray(label: str, names: _Names) -> str:
    return f"there is no circuit {label[:60]!r}. The circuits are {name_some(names, 5)}."


def _pad_bit_strings(table: Table, strings: pd.Series, widths: pd.Series) -> pd.Series:
    """Puts back the leading zeros that a spreadsheet removed, but only where that is surely what happened."""
    lengths = strings.str.len()
    is_wrong = lengths != widths
    if is_wrong.any() and not has_leading_zeros(strings) and widths.max() <= _SPREADSHEET_DIGITS:
        # A width is believed only if some string fills it, and some circuit's strings differ in length.
        is_uneven = (lengths.groupby(table.cells.circuit).nunique() > 1).any()
        if is_uneven and (lengths.groupby(widths).transform("max") == widths).all():
            notices.warning(
                f"The bit strings of {table.source} have lost their leading zeros, which are put back."
            )
            return pd.Series(map(str.zfill, strings, widths), strings.index)
    for line in strings.index[is_wrong]:
        name = table.cells.circuit[line]
        cause = f"{strings[line][:40]!r} has {lengths[line]} bits, but the circuit {name} has {widths[line]}."
        if lengths[line] < widths[line] and not has_leading_zeros(strings):
            cause += " If leading zeros were lost, read and save that column as text."
        raise table.error(line, cause)
    return strings


def _read_table(
    counts: TableLike, names: _Names, read: _Read, bit_order: str | None
) -> Iterator[tuple[Hashable, Shots]]:
    table = as_table(
        counts,
        lambda found: set(_COLUMNS) <= set(found),
        "the columns circuit, bitstring and count",
        _COLUMNS.__contains__,
    )
    labels, widths = table.cells.circuit, {}
    for line, label in labels.drop_duplicates().items():
        if find_circuit(label, names) is None:
            raise table.error(line, _explain_stray(label, names))
    for label in labels.unique():
        widths[label] = len(read(find_circuit(label, names)).bits)
    strings = _pad_bit_strings(table, table.cells.bitstring.map(clean_bit_strings(table)), labels.map(widths))
    if bit_order is None and (strings != strings.str[::-1]).any():
        raise ValueError(
            f"{table.source} does not show its bit order. Give --bit-order qiskit if bit 0 is the rightmost, "
            "or cirq if it is the leftmost."
        )
    weights = table.counts("count")
    is_repeated = pd.concat([labels, strings], axis=1).duplicated().to_numpy() | (table.repeats > 1)
    if (is_repeated & (weights > table.repeats)).any():
        notices.warning("Some bit strings have several rows for one circuit. They are added up, as one run.")
    for label, rows in labels.groupby(labels, sort=False).indices.items():
        name = find_circuit(label, names)
        shots = Shots.from_strings(read(name).bits, strings.iloc[rows].tolist(), weights[rows])
        yield name, Shots(shots.names, shots.bits[:, ::-1], shots.weights) if bit_order == "qiskit" else shots


def _match_results(path: Path, results: Sequence[Result], names: _Names) -> list[Hashable]:
    """Each result's circuit: by its label, or else by the file's name, or else by its position."""
    labelled = [find_circuit(result.label, names) for result in results]
    if all(name is None for name in labelled) and path.stem in names:
        return [names[path.stem]] * len(results)
    if any(result.label for result in results):
        for number, (result, name) in enumerate(zip(results, labelled, strict=True)):
            if name is None:
                raise ValueError(f"{path}, result {number}: {_explain_stray(result.label, names)}")
        return labelled
    if len(results) != len(names):
        raise ValueError(
            f"The results in {path} name no circuits, and there are {len(results)} of them for "
            f"{len(names)} circuits. Give that job's circuits in order, or name each file after its circuit."
        )
    if len(names) > 1:
        notices.warning(
            f"The results in {path} name no circuits, so they are taken as {name_some(names, 12)}."
        )
    return list(names.values())


def _align(result: Result, ran: RanCircuit, where: str) -> Shots:
    try:
        return order_result_bits(result, ran)
    except ValueError as error:
        raise ValueError(f"{where}: {error}") from error


def _read_result_files(
    path: Path, names: _Names, read: _Read, bit_order: str | None
) -> Iterator[tuple[Hashable, Shots]]:
    for file in list_files(path, [".json"]) if path.is_dir() else [path]:
        results = load_results(file, bit_order)
        for number, (name, result) in enumerate(
            zip(_match_results(file, results, names), results, strict=True)
        ):
            yield name, _align(result, read(name), f"{file}, result {number}, for the circuit {name}")


def _read_mapping(
    counts: Mapping[Any, Any], names: _Names, read: _Read, bit_order: str | None
) -> Iterator[tuple[Hashable, Shots]]:
    for label, own in counts.items():
        name, where = find_circuit(str(label), names), f"The counts of {label}"
        if name is None:
            raise ValueError(f"Among the counts, {_explain_stray(str(label), names)}")
        if isinstance(own, cirq.Result):
            document = json.loads(cirq.to_json(own))
        elif isinstance(own, Mapping) and all(isinstance(key, str) for key in own):
            document = {key: np.asarray(count).item() for key, count in own.items()}
        else:
            raise explain_wrong_type(where, own, "a cirq.Result, or a mapping from strings of bits to counts")
        try:
            results = find_results(document, bit_order)
        except ValueError as error:
            raise ValueError(f"{where}: {error}") from error
        if not results:
            raise ValueError(f"{where} hold no strings of bits.")
        yield name, _align(results[0], read(name), where)


def _holds_results(path: Path) -> bool:
    """Whether this is a folder, or JSON that is not the rows or the columns of a table."""
    if path.is_dir():
        return True
    with files.check_file(path, 2**62).open("rb") as file:
        start = file.read(4096).translate(None, b"\0\xff\xfe\xef\xbb\xbf").lstrip()
    if path.suffix.lower() != ".json" and not start.startswith((b"{", b"[")):
        return False
    document = files.read_json(path)
    first = document[0] if isinstance(document, list) and document else document
    return not (isinstance(first, dict) and "bitstring" in map(normalize_header, first))


def _join_counts(name: Hashable, ran: RanCircuit, parts: Sequence[Shots]) -> CountedCircuit:
    shots, measured = Shots.joined(parts), list_measured_bits(ran)
    for bit in np.flatnonzero(shots.bits[shots.weights > 0].any(axis=0)):
        if bit not in measured:
            raise ValueError(
                f"{name} never measures its bit {bit}, yet some shots read 1 there. Check the bit order."
            )
    return CountedCircuit(name, ran, shots, measured)


def read_counted_circuits(
    circuits: CircuitsLike, counts: CountsLike, device: Device, bit_order: str | None
) -> list[CountedCircuit]:
    """The circuits that have shots, in their own order. Every count must belong to one of them."""
    if bit_order is not None:
        check_choice("bit order", bit_order, BIT_ORDERS)
    sources = name_circuits(circuits, counts)
    if not sources:
        raise ValueError("No circuits were given.")
    names = {str(name): name for name in sources}

    @cache
    def read(name: Hashable) -> RanCircuit:
        ran = read_circuit_as_run(sources[name], device)
        if not list_measured_bits(ran):
            raise ValueError(f"The circuit {name} measures nothing.")
        return ran

    if isinstance(counts, Mapping):
        found = _read_mapping(counts, names, read, bit_order)
    elif isinstance(counts, str | os.PathLike) and _holds_results(Path(counts)):
        found = _read_result_files(Path(counts), names, read, bit_order)
    else:
        found = _read_table(counts, names, read, bit_order)
    parts: dict[Hashable, list[Shots]] = {}
    for name, shots in found:
        if shots.total:
            parts.setdefault(name, []).append(shots)
    if not parts:
        raise ValueError("The counts have no shots.")
    if missing := [str(name) for name in sources if name not in parts]:
        notices.warning(f"These circuits have no counts, and are left out: {name_some(missing, 5)}.")
    if several := [str(name) for name, own in parts.items() if len(own) > 1]:
        notices.warning(f"These circuits have several results, which are added up: {name_some(several, 5)}.")
    return [_join_counts(name, read(name), parts[name]) for name in sources if name in parts]
