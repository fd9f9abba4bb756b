"""Devices by name or file."""

from __future__ import annotations

import math
import os
import re
from collections.abc import Iterable, Mapping
from functools import lru_cache
from pathlib import Path
from typing import TYPE_CHECKING, Any, Union

from cirq_adcodes.calibration import (
    braket_properties,
    device_toml,
    google_metrics,
    ibm_calibrations,
    qiskit_backends,
)
from cirq_adcodes.calibration.calibrated_parts import check_value
from cirq_adcodes.calibration.device import GATES, Device
from cirq_adcodes.calibration.history_files import add_history, read_history
from cirq_adcodes.calibration.init_errors import add_init_errors
from cirq_adcodes.calibration.qubit_labels import QubitLike, label_qubits, parse_qubit
from cirq_adcodes.support import files
from cirq_adcodes.support.errors import LimitError, check_choice, explain_unknown, explain_wrong_type
from cirq_adcodes.support.sweep import as_list
from cirq_adcodes.support.table_files import read_table

if TYPE_CHECKING:
    import cirq_google
    from qiskit.providers import BackendV2

#: A device, its name or its file, or one of cirq-google's or Qiskit's objects that hold a calibration.
DeviceLike = Union[
    Device, files.PathLike, "cirq_google.Calibration", "cirq_google.engine.AbstractProcessor", "BackendV2"
]

# A wheel carries the device files inside the package; a checkout has them beside it.
_PACKAGE = Path(__file__).parent.parent
_FOLDER = _PACKAGE / "devices" if (_PACKAGE / "devices").is_dir() else _PACKAGE.parent / "devices"


def device_names() -> list[str]:
    """The devices that come with the package."""
    return sorted(path.stem for path in _FOLDER.glob("*.toml"))


def _read_json(document: Any, name: str, gate: str | None) -> Device:
    if isinstance(document, dict):
        if "metrics" in document:
            return google_metrics.from_json(document, name, gate)
        if "standardized" in document:
            return braket_properties.from_properties(document, name)
        if "qubits" in document and "gates" in document:
            device = ibm_calibrations.from_properties(document, name)
            return add_init_errors(device, ibm_calibrations.read_init_errors(document))
    raise ValueError("It is not a Google calibration, IBM properties or Braket device properties.")


def _read_file(path: Path, gate: str | None) -> Device:
    text = "" if path.suffix.lower() == ".xlsx" else files.read_text(path)
    try:
        with files.explain_damage("It", "device file"):
            if path.suffix.lower() == ".json" or re.match(r'\s*(\{|"\s*\{)', text):
                device = _read_json(files.read_json(path), path.stem, gate)
            elif path.suffix.lower() == ".toml" or re.search(r"(?m)^\s*(version|qubits|google)\s*=", text):
                device = device_toml.from_text(text, path.stem, gate)
            else:
                device = ibm_calibrations.from_csv(path)
        if gate not in (None, device.gate):
            raise ValueError(f"Its calibration covers {device.gate}, not {gate}.")
        return device.checked()
    except ValueError as error:
        kind = LimitError if isinstance(error, LimitError) else ValueError
        raise kind(str(error) if str(path) in str(error) else f"{path}: {error}") from error


@lru_cache(maxsize=16)
def _load_named(name: str, gate: str | None) -> Device:
    try:
        return _read_file(_FOLDER / f"{name}.toml", gate)
    except ValueError as error:
        raise ValueError(f"{name}: {error.__cause__}") from error


def _add_measured_t2(device: Device, path: files.PathLike) -> Device:
    table = read_table(path, lambda names: {"qubit", "t2_us"} <= set(names), "the columns qubit and t2_us")
    measured: dict[QubitLike, float] = {}
    for line, label, t2 in zip(table.cells.index, table.cells.qubit, table.numbers("t2_us"), strict=True):
        qubit = parse_qubit(label)
        if qubit in measured:
            raise table.error(line, "this qubit is listed twice.")
        if math.isnan(t2):
            continue
        if qubit not in device.qubits:
            examples = label_qubits(list(device.qubits)[:3])
            raise table.error(line, f"{device.name} has no qubit {label!r}. Its qubits are like {examples}.")
        try:
            check_value("t2_us", float(t2), f"qubit {label}")
        except ValueError as error:
            raise table.error(line, str(error)) from error
        measured[qubit] = t2
    if not measured:
        raise ValueError(f"{path} has no value in its column t2_us.")
    return device.with_t2(measured)


def _load_device(source: DeviceLike, gate: str | None) -> Device:
    if isinstance(source, Device):
        if gate not in (None, source.gate):
            raise ValueError(f"This device is calibrated for {source.gate}, not {gate}.")
        return source
    if isinstance(source, str | os.PathLike):
        if str(source).lower() in device_names():
            return _load_named(str(source).lower(), gate)
        if os.path.isfile(source):
            return _read_file(Path(source), gate)
        if re.fullmatch(rf"{qiskit_backends.FAKE_PREFIX}\w+", str(source)):
            return _load_device(qiskit_backends.load_fake_backend(str(source)), gate)
        raise explain_unknown("device", str(source), device_names(), ". No file has that name either")
    if qiskit_backends.is_backend(source):
        return _load_device(qiskit_backends.from_backend(source), gate)
    import cirq_google

    if isinstance(source, cirq_google.Calibration):
        return google_metrics.from_calibration(source, "calibration", gate)
    if isinstance(source, cirq_google.engine.AbstractProcessor):
        return google_metrics.from_processor(source, gate)
    raise explain_wrong_type(
        "A device",
        source,
        "a name, a file, a Device, a Qiskit back end, a cirq_google.Calibration or a processor",
    )


def get_device(
    device: DeviceLike,
    *,
    gate: str | None = None,
    assume: Mapping[str, float] | None = None,
    t2: files.PathLike | Mapping[QubitLike, float] | None = None,
    history: DeviceLike | Iterable[DeviceLike] | None = None,
) -> Device:
    """The device with this name, or in this TOML or vendor's calibration file.

    Args:
        device: One of `device_names()`, a file, a `Device`, a `cirq_google.Calibration`, a
            processor of one of cirq-google's engines, a Qiskit back end, or the name of one of IBM's
            fake back ends, such as `fake_kingston`.
        gate: Which two-qubit gate to use, where the calibration covers several.
        assume: Values for fields that the calibration lacks, such as `{"measure_ns": 1400}`.
        t2: Measured T2 in µs, as a mapping or a table with the columns `qubit` and `t2_us`; or
            `"median"` to give every qubit the median pure dephasing time.
        history: Earlier calibrations of the same chip, from which its drift is learnt: devices or files,
            folders of files, or tables with the columns `date`, `qubit`, `t1_us` and `t2_us`. They are taken
            by date if each has one in its name, and otherwise in the order given.

    >>> get_device("willow_pink", assume={"zz_khz": 5})
    <Device willow_pink: 105 qubits, 182 couplers>
    """
    if gate is not None:
        check_choice("gate", gate, GATES)
    device = _load_device(device, gate)
    if history is not None:
        # A Google calibration is a mapping, which would otherwise be taken for a list of sources.
        sources = [history] if isinstance(history, Mapping) else as_list(history)
        earlier = read_history(sources, lambda source: _load_device(source, gate))
        device = add_history(device, [each.device for each in earlier])
    if assume:
        device = device.assuming(**assume)
    if t2 == "median":
        return device.with_median_dephasing()
    if t2 is None:
        return device
    return device.with_t2(t2) if isinstance(t2, Mapping) else _add_measured_t2(device, t2)


def save_device(device: DeviceLike, path: files.PathLike) -> None:
    """Writes any `device` to `path` in our TOML format, assumptions included."""
    files.write_text(path, device_toml.to_text(get_device(device)))
