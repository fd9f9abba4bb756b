"""Our own device format. docs/devices.md describes it."""

import tomllib
from collections import Counter
from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace
from itertools import combinations
from typing import Any

import cirq
import tomli_w

from cirq_adcodes.calibration import google_metrics
from cirq_adcodes.calibration.calibrated_parts import (
    ALL_COUPLER_FIELDS,
    ALL_QUBIT_FIELDS,
    COUPLER_FIELDS,
    LEAKAGE_COUPLER_FIELDS,
    LEAKAGE_QUBIT_FIELDS,
    OPTIONAL_COUPLER_FIELDS,
    OPTIONAL_QUBIT_FIELDS,
    QUBIT_FIELDS,
    TIMING_FIELDS,
    Coupler,
    Qubit,
)
from cirq_adcodes.calibration.coordinates import QUBIT_VALUES, RANGES, Value, read_number
from cirq_adcodes.calibration.covariance import Covariance
from cirq_adcodes.calibration.device import MAX_QUBITS, Device
from cirq_adcodes.calibration.drift import Drift
from cirq_adcodes.calibration.instruction_set import InstructionSet
from cirq_adcodes.calibration.qubit_labels import Pair, label_pair, label_qubit, parse_qubit, sort_pair
from cirq_adcodes.support import files
from cirq_adcodes.support.errors import LimitError, check_choice

VERSION = 3
MAX_COMPLETE_GRAPH = 256

_SETTINGS = {
    "name": str,
    "gate": str,
    "feed_forward": bool,
    "processor": str,
    "assumptions": list,
    "reset_clears_leakage": bool,
}
_STRUCTURE = (
    "version",
    "google",
    "qubits",
    "couplers",
    "qubit",
    "coupler",
    "instructions",
    "covariance",
    "drift",
)


def _check_fields(table: Mapping[str, Any], fields: tuple[str, ...], where: str) -> dict[str, Any]:
    for key in table:
        check_choice(f"key of {where}", key, (*fields, "dead"))
    if not isinstance(table.get("dead", False), bool):
        raise ValueError(f"`dead` of {where} must be true or false.")
    return dict(table)


def _parse_pair(label: str, qubits: Collection[cirq.Qid]) -> Pair:
    """The pair in a label such as `0-1`. Every hyphen is tried, as a qubit's name may have one too."""
    splits = [(label[:i], label[i + 1 :]) for i, character in enumerate(label) if character == "-"]
    pairs = [sort_pair(parse_qubit(a), parse_qubit(b)) for a, b in splits]
    if len(pairs) > 1:
        pairs = [pair for pair in pairs if all(qubit in qubits for qubit in pair)]
    if len(pairs) != 1:
        raise ValueError(f'{label!r} is not among the couplers. Name one as "0-1".')
    return pairs[0]


def _check_distinct(names: Iterable[str], kind: str) -> None:
    """`2` and `q2` are one qubit, and `0-1` and `1-0` one coupler. Neither may silently win."""
    for name, count in Counter(names).items():
        if count > 1:
            raise ValueError(f"The {kind} {name} is given twice.")


def _read_graph(document: Mapping[str, Any], name: str) -> Device:
    labels = document.get("qubits", list(document.get("qubit", ())))
    if isinstance(labels, bool) or not isinstance(labels, int | list):
        raise ValueError('`qubits` must be their number or a list of labels, such as ["0_0", "0_1"].')
    if isinstance(labels, int):
        if labels > MAX_QUBITS:
            raise LimitError(f"It has {labels} qubits; the limit is {MAX_QUBITS}.")
        labels = range(labels)
    qubits = sorted(map(parse_qubit, labels))
    _check_distinct(map(label_qubit, qubits), "qubit")
    pairs = document.get("couplers", [_parse_pair(key, qubits) for key in document.get("coupler", ())])
    if pairs == "all":
        if len(qubits) > MAX_COMPLETE_GRAPH:
            raise LimitError(f'`couplers = "all"` takes up to {MAX_COMPLETE_GRAPH} qubits.')
        pairs = list(combinations(qubits, 2))
    if any(isinstance(pair, str) or len(pair) != 2 for pair in pairs):
        raise ValueError('`couplers` must be "all" or a list of pairs, such as [[0, 1], [1, 2]].')
    qubit = Qubit(**{key: document[key] for key in QUBIT_FIELDS if key in document})
    coupler = Coupler(**{key: document[key] for key in COUPLER_FIELDS if key in document})
    return Device(
        name, dict.fromkeys(qubits, qubit), {sort_pair(*map(parse_qubit, p)): coupler for p in pairs}
    )


def _parse_value(text: str, device: Device) -> Value:
    name, _, label = text.partition(" ")
    check_choice("value of `covariance`", name, RANGES)
    value = Value(name, (parse_qubit(label),) if name in QUBIT_VALUES else _parse_pair(label, device.qubits))
    if read_number(device, value) is None:
        raise ValueError(f"`covariance` lists {text!r}, which the device does not have.")
    return value


def _add_errors(device: Device, document: Mapping[str, Any]) -> Device:
    for key in ("covariance", "drift"):
        if not isinstance(document.get(key, {}), dict):
            raise ValueError(f"`{key}` must be a table, as `save_device` writes it.")
    covariance = drift = None
    if "covariance" in document:
        covariance = Covariance.from_toml(document["covariance"], lambda text: _parse_value(text, device))
    if "drift" in document:
        drift = Drift.from_toml(document["drift"])
    return replace(device, covariance=covariance, drift=drift)


def from_text(text: str, name: str, gate: str | None) -> Device:
    """The device in a TOML `text`. It takes this `name` unless the text gives one."""
    document = tomllib.loads(text)
    files.check_version(document, "device", VERSION, "It")
    for key, value in document.items():
        check_choice(
            "key", key, (*_STRUCTURE, *_SETTINGS, *TIMING_FIELDS, *ALL_QUBIT_FIELDS, *ALL_COUPLER_FIELDS)
        )
        if not isinstance(value, _SETTINGS.get(key, object)):
            raise ValueError(f"`{key}` must be a {_SETTINGS[key].__name__}, not {value!r}.")
    settings = {key: document[key] for key in (*_SETTINGS, *TIMING_FIELDS) if key in document}
    if "gate" in settings:
        settings["gate"] = settings["gate"].lower()
    if "google" in document:
        for key in document.keys() & {"qubits", "couplers", *QUBIT_FIELDS, *COUPLER_FIELDS}:
            raise ValueError(
                f"With `google`, `{key}` comes from the calibration. Override it by qubit or coupler."
            )
        device = google_metrics.load_shipped(document["google"], gate or settings.get("gate"))
        settings["gate"] = device.gate
    else:
        device = _read_graph(document, name)

    for_qubits = {
        key: document[key] for key in OPTIONAL_QUBIT_FIELDS + LEAKAGE_QUBIT_FIELDS if key in document
    }
    for_couplers = {
        key: document[key] for key in OPTIONAL_COUPLER_FIELDS + LEAKAGE_COUPLER_FIELDS if key in document
    }
    qubits = {qubit: replace(values, **for_qubits) for qubit, values in device.qubits.items()}
    couplers = {pair: replace(values, **for_couplers) for pair, values in device.couplers.items()}
    _check_distinct((label_qubit(parse_qubit(label)) for label in document.get("qubit", ())), "qubit")
    _check_distinct((label_pair(_parse_pair(key, qubits)) for key in document.get("coupler", ())), "coupler")
    for label, table in document.get("qubit", {}).items():
        (qubit,) = device.find([label])
        own = _check_fields(table, ALL_QUBIT_FIELDS, f"qubit {label}")
        if own.keys() & {"detuning_spread_khz", "t2_ramsey_us"}:
            # They are one value in two forms, so either overrides the one given for all qubits.
            own = {"detuning_spread_khz": None, "t2_ramsey_us": None} | own
        qubits[qubit] = replace(qubits[qubit], **own)
    for label, table in document.get("coupler", {}).items():
        pair = _parse_pair(label, qubits)
        device.find(pair)
        if pair not in couplers:
            raise ValueError(f'{label!r} is not among the couplers. Name one as "0-1".')
        couplers[pair] = replace(
            couplers[pair], **_check_fields(table, ALL_COUPLER_FIELDS, f"coupler {label}")
        )
    if "instructions" in document:
        settings["instructions"] = InstructionSet.from_toml(document["instructions"])
    notes = map(str, settings.pop("assumptions", ()))
    return _add_errors(device.changed(*notes, qubits=qubits, couplers=couplers, **settings), document)


def _forget_fields(device: Device, of_qubits: Iterable[str], of_couplers: Iterable[str]) -> Device:
    qubit_terms: dict[str, Any] = dict.fromkeys(of_qubits)
    coupler_terms: dict[str, Any] = dict.fromkeys(of_couplers)
    return replace(
        device,
        qubits={qubit: replace(values, **qubit_terms) for qubit, values in device.qubits.items()},
        couplers={pair: replace(values, **coupler_terms) for pair, values in device.couplers.items()},
    )


def as_version_2(device: Device) -> Device:
    """The device without the values that version 2 has no place for."""
    device = replace(device, reset_clears_leakage=False, covariance=None, drift=None)
    return _forget_fields(device, LEAKAGE_QUBIT_FIELDS, LEAKAGE_COUPLER_FIELDS)


def as_version_1(device: Device) -> Device:
    """The device without the values that version 1 has no place for."""
    device = replace(as_version_2(device), dt_ns=None, instructions=None)
    return _forget_fields(device, OPTIONAL_QUBIT_FIELDS, OPTIONAL_COUPLER_FIELDS)


def choose_version(device: Device) -> int:
    """The oldest version that holds the device, so that older releases read what they can."""
    if device.covariance or device.drift or as_version_2(device) != device:
        return 3
    return 1 if as_version_1(device) == device else 2


def to_text(device: Device) -> str:
    """The TOML text from which `from_text` gives back this very device."""

    def drop_unknown(values: Mapping[str, Any]) -> dict[str, Any]:
        return {key: value for key, value in values.items() if value is not None and value is not False}

    document = {"version": choose_version(device)} | drop_unknown(
        {key: getattr(device, key) for key in (*_SETTINGS, *TIMING_FIELDS)}
    )
    document["qubit"] = {
        label_qubit(q): drop_unknown(vars(values)) for q, values in sorted(device.qubits.items())
    }
    document["coupler"] = {label_pair(p): drop_unknown(vars(c)) for p, c in sorted(device.couplers.items())}
    if device.instructions is not None:
        document["instructions"] = device.instructions.to_toml()
    # `dataclasses.replace` may have made a measured value unknown, and the file must still open.
    if covariance := device.covariance and device.covariance.drop_changed(device, device):
        document["covariance"] = covariance.to_toml()
    if device.drift:
        document["drift"] = device.drift.to_toml()
    return tomli_w.dumps(document)
