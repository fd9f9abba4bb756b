"""A device's values as users name them: which to fit, and the table of what a fit found."""

from __future__ import annotations

from collections.abc import Collection, Iterable

import cirq
import numpy as np

from cirq_adcodes.calibration.device import Device
from cirq_adcodes.calibration.qubit_labels import label_qubit, parse_qubit
from cirq_adcodes.calibration.values import RANGES, Value, is_known, list_values, read_value
from cirq_adcodes.support.errors import check_choice
from cirq_adcodes.support.sweep import as_list

#: The field of a device's file that shows each value, where their names differ.
_FIELDS = {
    "gamma_per_us": "t1_us",
    "dephasing_per_us": "t2_us",
    "spread_squared": "detuning_spread_khz",
    "parity_squared": "parity_khz",
}
#: These drift most, or are missing from calibrations. Single-qubit errors are not among them, as they are
#: so small that a fit would mostly use them to imitate other things.
DEFAULT_FIELDS = (
    "t1_us",
    "t2_us",
    "readout_0to1",
    "readout_1to0",
    "preparation_error",
    "excited_population",
    "two_qubit_error",
)


def name_field(value: Value) -> str:
    """The field of a device's file that shows `value`."""
    return _FIELDS.get(value.name, value.name)


def describe_value(value: Value) -> str:
    """Such as `t1_us of 3`."""
    return f"{name_field(value)} of {value.label}"


def _has_label(value: Value, label: str) -> bool:
    if len(value.qubits) == 1:
        return value.qubits[0] == parse_qubit(label)
    return label.strip() in (value.label, "-".join(map(label_qubit, value.qubits[::-1])))


def choose_values(names: Iterable[str] | str, device: Device, qubits: Collection[cirq.Qid]) -> list[Value]:
    """Those of these `qubits` and their couplers that are named as `t1_us`, `t1_us:3` or `zz_khz:3-4`."""
    candidates, chosen = list_values(device, qubits), set[Value]()
    for name in as_list(names):
        field, has_label, label = str(name).partition(":")
        check_choice("value to fit", field, ["default", *(_FIELDS.get(each, each) for each in RANGES)])
        found = [
            value
            for value in candidates
            if name_field(value) in (DEFAULT_FIELDS if field == "default" else [field])
        ]
        if has_label:
            found = [value for value in found if _has_label(value, label)]
        if not found:
            raise ValueError(
                f"{name} names no value of a qubit or a coupler that affects these circuits' bits."
            )
        chosen.update(found)
    if not chosen:
        raise ValueError("Name at least one value to fit.")
    return [value for value in candidates if value in chosen]


def read_field(device: Device, value: Value) -> float:
    """`value` in the form and the unit of its field, or NaN if the device lacks it."""
    if not is_known(device, value):
        return np.nan
    if value.name.endswith("_per_us"):
        return float(getattr(device.qubits[value.qubits[0]], name_field(value)))
    number = read_value(device, value)
    return float(np.sqrt(number)) if value.name.endswith("_squared") else number


def read_field_stderr(device: Device, value: Value) -> float:
    """The standard error of `read_field`, from the device's covariance."""
    if device.covariance is None or value not in device.covariance.rows:
        return np.nan
    # 1/T2 is the dephasing rate and half the decay rate.
    weights = {value: 1.0}
    if value.name == "dephasing_per_us":
        weights[Value("gamma_per_us", value.qubits)] = 0.5
    vector = np.array([weights.get(each, 0.0) for each in device.covariance.values])
    error, field = float(np.sqrt(vector @ device.covariance.matrix @ vector)), read_field(device, value)
    if value.name.endswith("_per_us"):
        return error * field * field
    return float(np.sqrt(field**2 + error)) - field if value.name.endswith("_squared") else error
