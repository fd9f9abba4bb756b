"""What each version of the dataset format holds, and how a dataset of version 1 carries on."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from cirq_adcodes.calibration.calibrated_parts import OPTIONAL_QUBIT_FIELDS
from cirq_adcodes.calibration.device import Device
from cirq_adcodes.calibration.device_toml import as_version_1

VERSION = 2

_VERSION_1_COLUMNS = {
    "code",
    "device",
    "wait_ns",
    "rounds",
    "recovery",
    "control",
    "decoder",
    "basis_dependent",
    "echo",
    "device_accepts",
    "qubits",
    "ancillas",
    "bare_qubit",
    "elapsed_ns",
    "circuits",
}
#: Columns that came with version 2. They are stored only where they differ from these values, so
#: that an experiment of version 1 keeps its name, which is a hash of what is stored.
_DEFAULT_COLUMNS = {"protection": "frame", "round_style": "in-place", "echoes": 0}


def drop_defaults(columns: Mapping[str, Any]) -> dict[str, Any]:
    """A setting's columns as they are stored."""
    return {name: value for name, value in columns.items() if (name, value) not in _DEFAULT_COLUMNS.items()}


def add_defaults(stored: Mapping[str, Any]) -> dict[str, Any]:
    """A setting's columns as they are read."""
    always_stored = {name: value for name, value in stored.items() if name not in _DEFAULT_COLUMNS}
    return always_stored | {name: stored.get(name, value) for name, value in _DEFAULT_COLUMNS.items()}


def choose_setting_version(columns: Mapping[str, Any]) -> int:
    return 1 if drop_defaults(columns).keys() <= _VERSION_1_COLUMNS else 2


def is_same_calibration(a: Device, b: Device) -> bool:
    return replace(a, name="", assumptions=()) == replace(b, name="", assumptions=())


def has_zz(device: Device) -> bool:
    return any(coupler.zz_khz for coupler in device.couplers.values())


def is_fuller_reading(new: Device, old: Device) -> bool:
    """Whether `new` can come from the very file that gave `old` under version 1.

    A vendor's file now gives its ZZ too, and an ideal device states its zeros. Any other new value
    is the user's own, and makes another calibration.
    """
    if new.instructions is not None:
        return False
    for qubit in new.qubits.values():
        if any(getattr(qubit, name) for name in OPTIONAL_QUBIT_FIELDS):
            return False
    zz_is_assumed = any(note.startswith("zz_khz is taken as") for note in new.assumptions)
    return not (zz_is_assumed and has_zz(new)) and is_same_calibration(as_version_1(new), old)
