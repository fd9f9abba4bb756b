"""Amazon Braket's device properties, by their standardized section."""

from collections.abc import Iterable, Mapping
from itertools import combinations
from typing import Any

from cirq_adcodes.calibration.device import Device
from cirq_adcodes.calibration.qubit_labels import label_qubits, parse_qubit
from cirq_adcodes.calibration.vendor_values import build_couplers, build_vendor_device
from cirq_adcodes.support.errors import LimitError, check_choice
from cirq_adcodes.support.units import NANOSECONDS

MAX_FULLY_CONNECTED = 256

_SIMULTANEOUS, _ISOLATED = "SIMULTANEOUS_RANDOMIZED_BENCHMARKING", "RANDOMIZED_BENCHMARKING"

_Entry = Mapping[str, Any]


def _read_time(time: _Entry | None, wanted: str) -> float | None:
    if not time or time.get("value") is None:
        return None
    unit = time.get("unit", "S").lower()
    check_choice("unit of time", unit, NANOSECONDS)
    return time["value"] * NANOSECONDS[unit] / NANOSECONDS[wanted]


def _is_placeholder(entry: _Entry) -> bool:
    """Rigetti writes 0.5 ± 1.0 or 0.0 ± 0.0 for a fidelity that was not measured."""
    error = entry.get("standardError")
    return (error or 0) >= 1 or (entry.get("fidelity") == 0 and error == 0)


def _read_infidelity(entries: Iterable[_Entry | None] | None) -> float | None:
    """The infidelity in the first entry that holds a measurement."""
    for entry in entries or ():
        if entry and entry.get("fidelity") is not None and not _is_placeholder(entry):
            check_choice("unit of fidelity", entry.get("unit", "fraction"), ["fraction"])
            return 1 - entry["fidelity"]
    return None


def _index_by_kind(properties: _Entry) -> dict[str, _Entry]:
    entries = properties.get("oneQubitFidelity", ())
    return {(entry.get("fidelityType") or {}).get("name", _ISOLATED): entry for entry in entries}


def _read_qubit(properties: _Entry) -> dict[str, float | None]:
    figures = _index_by_kind(properties)
    return {
        "t1_us": _read_time(properties.get("T1"), "us"),
        "t2_us": _read_time(properties.get("T2"), "us"),
        "infidelity": _read_infidelity([figures.get(_SIMULTANEOUS), figures.get(_ISOLATED)]),
        # These two are errors, though they are stored under `fidelity`.
        "readout_0to1": figures.get("READOUT_ERROR_0_TO_1", {}).get("fidelity"),
        "readout_1to0": figures.get("READOUT_ERROR_1_TO_0", {}).get("fidelity"),
        "readout": _read_infidelity([figures.get("READOUT")]),
    }


def _read_device_wide(standard: _Entry) -> dict[str, float]:
    """What schema version 3 gives once for all qubits."""
    values = {
        "t1_us": _read_time(standard.get("T1"), "us"),
        "t2_us": _read_time(standard.get("T2"), "us"),
        "infidelity": _read_infidelity(standard.get("singleQubitFidelity")),
        "readout": _read_infidelity(standard.get("readoutFidelity")),
        "one_qubit_ns": _read_time(standard.get("singleQubitGateDuration"), "ns"),
        "measure_ns": _read_time(standard.get("readoutDuration"), "ns"),
    }
    return {name: value for name, value in values.items() if value is not None}


def _read_graph(document: _Entry) -> tuple[list[str], list[tuple[str, ...]]]:
    """The labels of the qubits and of the coupled pairs."""
    paradigm = document.get("paradigm") or {}
    connectivity = paradigm.get("connectivity") or {}
    graph = connectivity.get("connectivityGraph") or {}
    pairs: list[tuple[str, ...]] = [(a, b) for a, others in graph.items() for b in others]
    labels = list(document["standardized"].get("oneQubitProperties") or ())
    if connectivity.get("fullyConnected") and not pairs:
        if max(paradigm["qubitCount"], len(labels)) > MAX_FULLY_CONNECTED:
            raise LimitError(f"A fully connected device may have up to {MAX_FULLY_CONNECTED} qubits.")
        if len(labels) < paradigm["qubitCount"]:
            labels = list(dict.fromkeys([*labels, *map(str, range(paradigm["qubitCount"]))]))
        pairs = list(combinations(labels, 2))
    return labels, pairs


def from_properties(document: _Entry, name: str) -> Device:
    """The device in a document of Braket's device properties."""
    standard, (labels, pairs) = document["standardized"], _read_graph(document)
    notes = []
    shared_error = _read_infidelity(standard.get("twoQubitGateFidelity"))
    errors: dict[tuple[str, ...], float | None] = dict.fromkeys(pairs, shared_error)
    placeholders, other_gates = [], set()
    for label, properties in (standard.get("twoQubitProperties") or {}).items():
        gates = properties["twoQubitGateFidelity"]
        cz = [gate for gate in gates if gate["gateName"].upper() == "CZ"]
        errors[tuple(label.split("-"))] = _read_infidelity(cz)
        if cz and all(map(_is_placeholder, cz)):
            placeholders.append(label)
        if not cz:
            other_gates |= {gate["gateName"] for gate in gates}
    if other_gates and all(error is None for error in errors.values()):
        notes.append(f"Only CZ is read, and the file calibrates only {', '.join(sorted(other_gates))}.")
    if placeholders:
        notes.append(
            f"The CZ fidelity is a placeholder, and so missing, on couplers {' '.join(placeholders)}."
        )
    duration = _read_time(standard.get("twoQubitGateDuration"), "ns")
    couplers = build_couplers((parse_qubit(a), parse_qubit(b), e, duration) for (a, b), e in errors.items())

    own, shared = standard.get("oneQubitProperties") or {}, _read_device_wide(standard)
    qubits: dict = {qubit: dict(shared) for pair in couplers for qubit in pair}
    isolated = []
    for label in labels:
        values, figures = _read_qubit(own.get(label, {})), _index_by_kind(own.get(label, {}))
        qubits[parse_qubit(label)] = shared | {key: v for key, v in values.items() if v is not None}
        if _is_placeholder(figures.get(_SIMULTANEOUS, {})) and values["infidelity"] is not None:
            isolated.append(parse_qubit(label))
    if isolated:
        notes.append(
            f"The simultaneous benchmark is a placeholder on qubits {label_qubits(isolated)}. The "
            "isolated one stands in, which leaves out crosstalk."
        )
    if shared:
        notes.append("The file's device-wide values stand in for each qubit's and coupler's own.")
    return build_vendor_device(
        name, qubits, couplers, "cz" if shared_error is None else "the native gate"
    ).changed(*notes)
