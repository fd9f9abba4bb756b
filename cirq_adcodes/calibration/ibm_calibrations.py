"""IBM's calibration CSV, whose headers keep changing, and its properties JSON."""

import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import cirq
import numpy as np

from cirq_adcodes.calibration.calibrated_parts import is_plausible_khz
from cirq_adcodes.calibration.device import Device
from cirq_adcodes.calibration.header_units import check_error_unit, find_time_scale, read_time_unit
from cirq_adcodes.calibration.init_errors import add_init_errors
from cirq_adcodes.calibration.qubit_labels import Pair, label_qubit, parse_qubit
from cirq_adcodes.calibration.vendor_values import build_couplers, build_vendor_device, keep_if_known
from cirq_adcodes.support.errors import check_choice, notices
from cirq_adcodes.support.table_files import BLANKS, Table, read_table

#: Each field's headers by meaning, the most trusted first.
_QUBIT_HEADERS = {
    "t1_us": ["t_?1(_[a-z]?s)?", "t_?1(_.*)?"],
    "t2_us": ["t_?2(_[a-z]?s)?", "t_?2(_.*)?"],
    "infidelity": [
        "(.*_)?(sx|sqrt_?x)_.*error.*",
        ".*pauli_x.*error.*|x_error",
        ".*(single_qubit|u2|1q).*error.*",
    ],
    "readout_0to1": [".*meas(ure)?_?1_prep(are)?_?0.*"],
    "readout_1to0": [".*meas(ure)?_?0_prep(are)?_?1.*"],
    "readout": ["readout.*error.*", "measure(ment)?_error"],
    "init_error": ["init(iali[sz]ation)?_error.*"],
    "one_qubit_ns": ["(single_qubit|1q).*(length|time|duration).*"],
    "measure_ns": ["(readout|measure(ment)?)_(length|time|duration).*"],
    "reset_ns": ["reset_(length|time|duration).*"],
}
_LABEL_HEADERS = [
    "(physical_)?(qubits?|q)(_?(id|index|idx|number|num|no|nr|label|name))?",
    "index|id|label|name",
]
_WORKING = ("yes", "true", "1", "y", "wahr", "vrai", "ja", "oui", "")
_BROKEN = ("no", "false", "0", "n", "falsch", "faux", "nein", "non")
_SHORTEST_NS = 10
_KHZ = {"GHz": 1e6, "MHz": 1e3, "kHz": 1.0, "Hz": 1e-3}
_PAIR_ERROR = "(cz|ecr|cnot|cx|2q|two_qubit)_.*error.*"
_PAIR_TIME = "((cz|ecr|cnot|cx|2q|two_qubit)_)?gate_(time|length|duration).*"
_ENTRY = re.compile(r"(?:[a-z]*(\d+)[_-])?(\d+)\s*:\s*([^;:\s]*?)[,\s]*(?=;|$|(?<=[,\s])[a-z]*[\d_-]+\s*:)")


def _find_header(patterns: list[str], headers: Iterable[str]) -> str | None:
    return next((h for pattern in patterns for h in headers if re.fullmatch(pattern, h)), None)


def _find_scale(table: Table, header: str, field: str) -> float:
    """From the unit in a header to the one in a field's name."""
    if field.endswith(("_ns", "_us")):
        return find_time_scale(table, header, field[-2:])
    check_error_unit(table, header)
    return 1.0


def _number_rows(table: Table) -> list[cirq.Qid]:
    in_order = [str(i) for i in range(len(table.cells))]
    values = [pattern for patterns in _QUBIT_HEADERS.values() for pattern in patterns]
    for header, cells in table.cells.items():
        numbers = cells.str.lower().str.removeprefix("q")
        could_be_labels = (
            numbers.is_unique and numbers.str.isdigit().all() and not _find_header(values, [header])
        )
        if could_be_labels and list(numbers) != in_order:
            raise ValueError(
                f"It has no column named Qubit. If {table.header(header)!r} holds the qubits' numbers, "
                "rename it."
            )
    for line in table.cells.index[table.repeats > 1]:
        raise table.error(line, "this row comes again, and no column named Qubit tells the two apart.")
    notices.warning(f"{table.source} has no column named Qubit, so its rows are numbered from 0.")
    return list(cirq.LineQubit.range(len(table.cells)))


def repeats_qubits(table: Table) -> bool:
    """Whether some qubit has several rows, as in a table of many days."""
    header = _find_header(_LABEL_HEADERS, list(table.cells))
    return header is not None and not table.cells[header].is_unique


def read_row_qubits(table: Table, *, first_may_be_blank: bool = True) -> list[cirq.Qid]:
    """The qubit of each row. None may come twice."""
    header = _find_header(_LABEL_HEADERS, list(table.cells))
    if header is None:
        return _number_rows(table)
    labels = table.cells[header]
    qubits: list[cirq.Qid] = []
    for (line, label), repeats in zip(labels.items(), table.repeats, strict=True):
        # Old downloads leave qubit 0's label empty.
        if not label and not (first_may_be_blank and line == labels.index[0]):
            raise table.error(line, "the qubit's number is blank.")
        qubit = parse_qubit(re.sub(r"[.,]0+$", "", label) or "0")
        if not isinstance(qubit, cirq.LineQubit):
            raise table.error(line, f"{label!r} is not a qubit number.")
        if qubit in qubits or repeats > 1:
            raise table.error(line, f"qubit {label_qubit(qubit)} is listed twice.")
        qubits.append(qubit)
    return qubits


def _read_pairs(table: Table, header: str, qubits: list[cirq.Qid]) -> Iterator[tuple[tuple, float]]:
    for qubit, (line, cell) in zip(qubits, table.cells[header].items(), strict=True):
        entries = _ENTRY.findall(cell.lower())
        if len(entries) != cell.count(":") or (not entries and re.search(r"\d", cell)):
            raise table.error(line, f"{header} should list pairs as 0_1:0.01, not {cell[:40]!r}.")
        for first, second, value in entries:
            pair = parse_qubit(first) if first else qubit, parse_qubit(second)
            yield pair, table.number(value, line, percent=table.is_percent(header))


def _list_broken(table: Table, qubits: list[cirq.Qid]) -> list[cirq.Qid]:
    if "operational" not in table.cells:
        return []
    states = table.cells.operational.str.lower()
    for line in states.index[~states.isin({*_WORKING, *_BROKEN, *BLANKS})]:
        raise table.error(line, f"Operational must be yes or no, not {states[line][:40]!r}.")
    return [qubit for qubit, state in zip(qubits, states, strict=True) if state in _BROKEN]


def read_calibration_table(path: Path) -> Table:
    """The cells of a table of qubits, which is known by its T1 column."""
    return read_table(
        path,
        lambda names: len(names) > 2 and bool(_find_header(_QUBIT_HEADERS["t1_us"], names)),
        "a T1 column",
    )


def read_qubit_columns(table: Table) -> dict[str, np.ndarray]:
    """Each column that describes single qubits, under our name for it and in our unit."""
    return {
        field: table.numbers(header) * _find_scale(table, header, field)
        for field, patterns in _QUBIT_HEADERS.items()
        if (header := _find_header(patterns, list(table.cells)))
    }


def from_csv(path: Path) -> Device:
    """The device in a calibration table, as IBM's site offers it."""
    table = read_calibration_table(path)
    headers, qubits, columns = list(table.cells), read_row_qubits(table), read_qubit_columns(table)
    values = {
        qubit: {field: column[i] for field, column in columns.items()} for i, qubit in enumerate(qubits)
    }
    error_header, time_header = _find_header([_PAIR_ERROR], headers), _find_header([_PAIR_TIME], headers)
    errors, times = {}, {}
    if error_header:
        check_error_unit(table, error_header)
        errors = dict(_read_pairs(table, error_header, qubits))
    if time_header:
        scale = find_time_scale(table, time_header, "ns")
        times = {pair: time * scale for pair, time in _read_pairs(table, time_header, qubits)}
    for duration in (*columns.get("measure_ns", ()), *times.values()):
        if 0 < duration < _SHORTEST_NS:
            raise ValueError(
                f"No readout or two-qubit gate takes {duration:g} ns. Check the unit in its header, and "
                "save numbers without thousands separators."
            )
    couplers = build_couplers((a, b, errors.get((a, b)), times.get((a, b))) for a, b in errors | times)
    broken = _list_broken(table, qubits)
    gate = (error_header or "").partition("_")[0]
    gate = gate if gate in ("ecr", "cnot", "cx") else "cz"
    device = build_vendor_device(path.stem, values, couplers, gate, broken)
    return add_init_errors(device, {qubit: own.get("init_error") for qubit, own in values.items()})


def _read_zz(general: list[dict[str, Any]], couplers: Iterable[Pair]) -> tuple[dict[Pair, float], list[str]]:
    """The entries `zz_<a><b>`, and notes on those that cannot be used. An exact zero is a missing value."""
    # The names have no separator, so only the couplers tell where one qubit's number ends.
    meanings: dict[str, set[Pair]] = {}
    for pair in couplers:
        a, b = map(label_qubit, pair)
        for name in (f"zz_{a}{b}", f"zz_{b}{a}", f"zz_{a}_{b}", f"zz_{b}_{a}"):
            meanings.setdefault(name, set()).add(pair)
    entries = [entry for entry in general if entry["name"].startswith("zz_")]
    certain = {pair for e in entries if len(meanings.get(e["name"], ())) == 1 for pair in meanings[e["name"]]}
    found, unused = {}, []
    for entry in entries:
        if not keep_if_known(entry.get("value")):
            continue
        check_choice(f"unit of {entry['name']}", entry.get("unit"), _KHZ)
        value, pairs = entry["value"] * _KHZ[entry["unit"]], meanings.get(entry["name"], set())
        if len(pairs) > 1:
            pairs = pairs - certain
        if len(pairs) == 1 and is_plausible_khz(value):
            found[min(pairs)] = value
        else:
            unused.append(entry["name"])
    note = (
        f"These name no one coupler or have no plausible size, and are taken as unknown: {' '.join(unused)}."
    )
    return found, [note] if unused else []


def _convert_units(parameter: Mapping[str, Any]) -> float:
    name, unit, value = parameter["name"], parameter.get("unit") or "", float(parameter["value"])
    if name in ("T1", "T2", "gate_length", "readout_length"):
        scale = read_time_unit(unit) if unit or name.startswith("T") else 1.0
    elif name in ("gate_error", "readout_error", "prob_meas1_prep0", "prob_meas0_prep1", "init_error"):
        scale = {"": 1.0, "%": 0.01}.get(unit)
    else:
        return value
    if scale is None:
        raise ValueError(f"The unit {unit!r} of {name} is not known.")
    return value * scale


def _read_parameters(parameters: list[dict[str, Any]]) -> dict[str, float]:
    """Each parameter by its name, with times in nanoseconds."""
    return {p["name"]: _convert_units(p) for p in parameters if p.get("value") is not None}


def read_init_errors(document: Mapping[str, Any]) -> dict[cirq.Qid, float | None]:
    """Each qubit's `init_error` in IBM's properties, for `add_init_errors`."""
    return {
        parse_qubit(i): _read_parameters(own).get("init_error") for i, own in enumerate(document["qubits"])
    }


def from_properties(document: Mapping[str, Any], name: str) -> Device:
    """The device in IBM's properties. Its readout errors are IBM's own, until `add_init_errors`."""
    gates: dict[str, dict[tuple[int, ...], dict[str, float]]] = {}
    for gate in document["gates"]:
        gates.setdefault(gate["gate"], {})[tuple(map(int, gate["qubits"]))] = _read_parameters(
            gate["parameters"]
        )
    single = next((gates[kind] for kind in ("sx", "x", "u2") if kind in gates), {})
    values, broken = {}, []
    for index, properties in enumerate(map(_read_parameters, document["qubits"])):
        values[parse_qubit(index)] = {
            "t1_us": properties.get("T1", 0) / 1e3,
            "t2_us": properties.get("T2", 0) / 1e3,
            "infidelity": single.get((index,), {}).get("gate_error"),
            "readout_0to1": properties.get("prob_meas1_prep0"),
            "readout_1to0": properties.get("prob_meas0_prep1"),
            "readout": properties.get("readout_error"),
            "one_qubit_ns": single.get((index,), {}).get("gate_length"),
            "measure_ns": properties.get("readout_length"),
            "reset_ns": gates.get("reset", {}).get((index,), {}).get("gate_length"),
        }
        if properties.get("operational") == 0:
            broken.append(parse_qubit(index))
    kinds = [kind for kind in ("cz", "ecr", "cx") if kind in gates]
    couplers = build_couplers(
        (parse_qubit(a), parse_qubit(b), gate.get("gate_error"), gate.get("gate_length"))
        for kind in kinds
        for (a, b), gate in gates[kind].items()
    )
    zz, notes = _read_zz(document.get("general") or [], couplers)
    couplers = {pair: replace(coupler, zz_khz=zz.get(pair)) for pair, coupler in couplers.items()}
    name = str(document.get("backend_name", name))
    return build_vendor_device(name, values, couplers, next(iter(kinds), ""), broken).changed(*notes)
