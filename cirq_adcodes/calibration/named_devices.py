"""Devices by name or file."""

import os
import re
from collections.abc import Mapping
from functools import lru_cache
from pathlib import Path
from typing import Any

from cirq_adcodes.calibration import braket_properties, device_toml, google_metrics, ibm_calibrations
from cirq_adcodes.calibration.device import GATES, Device
from cirq_adcodes.support import files
from cirq_adcodes.support.errors import LimitError, check_choice, unknown
from cirq_adcodes.support.table_files import read_table

DeviceLike = Device | files.PathLike

# A wheel carries the device files inside the package; a checkout has them beside it.
_PACKAGE = Path(__file__).parent.parent
_FOLDER = _PACKAGE / "devices" if (_PACKAGE / "devices").is_dir() else _PACKAGE.parent / "devices"


def device_names() -> list[str]:
    """The devices that come with the package."""
    return sorted(path.stem for path in _FOLDER.glob("*.toml"))


def _from_json(document: Any, name: str, gate: str | None) -> Device:
    if isinstance(document, dict):
        if "metrics" in document:
            return google_metrics.from_json(document, name, gate)
        if "standardized" in document:
            return braket_properties.from_properties(document, name)
        if "qubits" in document and "gates" in document:
            return ibm_calibrations.from_properties(document, name)
    raise ValueError("It is not a Google calibration, IBM properties or Braket device properties.")


def _read(path: Path, gate: str | None) -> Device:
    text = "" if path.suffix.lower() == ".xlsx" else files.read_text(path)
    try:
        with files.reading("It", "device file"):
            if path.suffix.lower() == ".json" or re.match(r'\s*(\{|"\s*\{)', text):
                device = _from_json(files.read_json(path), path.stem, gate)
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
def _named(name: str, gate: str | None) -> Device:
    try:
        return _read(_FOLDER / f"{name}.toml", gate)
    except ValueError as error:
        raise ValueError(f"{name}: {error.__cause__}") from error


def _measured_t2(path: files.PathLike) -> dict[str, float]:
    table = read_table(path, lambda names: {"qubit", "t2_us"} <= set(names), "the columns qubit and t2_us")
    for line in table.cells.index[table.cells.qubit.duplicated()]:
        raise table.error(line, "this qubit is listed twice.")
    return {
        qubit: t2 for qubit, t2 in zip(table.cells.qubit, table.numbers("t2_us"), strict=True) if t2 == t2
    }


def get_device(
    device: DeviceLike,
    *,
    gate: str | None = None,
    assume: Mapping[str, float] | None = None,
    t2: files.PathLike | Mapping[Any, float] | None = None,
) -> Device:
    """The device with this name, or in this TOML or vendor's calibration file.

    Args:
        device: One of `device_names()`, a file, or a `Device`.
        gate: Which two-qubit gate to use, where the calibration covers several.
        assume: Values for fields that the calibration lacks, such as `{"measure_ns": 1400}`.
        t2: Measured T2 in µs, as a mapping or a table with the columns `qubit` and `t2_us`; or
            `"median"` to give every qubit the median pure dephasing time.
    """
    if gate is not None:
        check_choice("gate", gate, GATES)
    if isinstance(device, Device):
        if gate not in (None, device.gate):
            raise ValueError(f"This device is calibrated for {device.gate}, not {gate}.")
    elif str(device).lower() in device_names():
        device = _named(str(device).lower(), gate)
    elif os.path.isfile(device):
        device = _read(Path(device), gate)
    else:
        raise unknown("device", str(device), device_names(), ". No file has that name either")
    if assume:
        device = device.assuming(**assume)
    if t2 == "median":
        return device.with_median_dephasing()
    return device if t2 is None else device.with_t2(t2 if isinstance(t2, Mapping) else _measured_t2(t2))


def save_device(device: DeviceLike, path: files.PathLike) -> None:
    """Writes any device in our TOML format, assumptions included."""
    files.write_text(path, device_toml.to_text(get_device(device)))
