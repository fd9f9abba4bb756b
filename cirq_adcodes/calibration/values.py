"""Reading and replacing a device's values, and recording their errors. `coordinates` defines them."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import cirq
import numpy as np
from numpy.typing import ArrayLike

from cirq_adcodes.calibration.calibrated_parts import (
    FREQUENCY_RANGE_KHZ,
    SHORTEST_US,
    Coupler,
    Qubit,
)
from cirq_adcodes.calibration.coordinates import (
    COUPLER_VALUES,
    LEAKAGE_VALUES,
    MOST_MISREADS,
    QUBIT_VALUES,
    RANGES,
    Range,
    Value,
    find_part,
    read_part,
)
from cirq_adcodes.calibration.covariance import Covariance
from cirq_adcodes.calibration.device import Device

__all__ = [
    "COUPLER_VALUES",
    "LEAKAGE_VALUES",
    "QUBIT_VALUES",
    "RANGES",
    "Covariance",
    "Range",
    "Value",
    "attach_covariance",
    "is_known",
    "list_values",
    "read_value",
    "replace_values",
]

_LOWEST_KHZ, _HIGHEST_KHZ = FREQUENCY_RANGE_KHZ


def list_values(device: Device, qubits: Iterable[cirq.Qid]) -> list[Value]:
    """Every value, known or not, of these `qubits` in their order and then of the couplers between them."""
    chosen = dict.fromkeys(qubits)
    pairs = sorted((a, b) for a in chosen for b in device.neighbors[a] if b in chosen and a < b)
    of_qubits = [Value(name, (qubit,)) for qubit in chosen for name in QUBIT_VALUES]
    return of_qubits + [Value(name, pair) for pair in pairs for name in COUPLER_VALUES]


def _require_part(device: Device, value: Value) -> Qubit | Coupler:
    part = find_part(device, value)
    if part is None:
        raise ValueError(f"{device.name} has no value {value.name} of {value.label}.")
    return part


def read_value(device: Device, value: Value) -> float:
    """The number that the device has for `value`, or 0 if it is unknown."""
    return float(read_part(_require_part(device, value), value.name) or 0)


def is_known(device: Device, value: Value) -> bool:
    """Whether the device has a number for `value`. That number may be zero."""
    return read_part(_require_part(device, value), value.name) is not None


def _round_khz(frequency: float) -> float:
    """A device's file refuses a frequency below 1 Hz as a mistaken unit, so that becomes zero."""
    return 0.0 if abs(frequency) < _LOWEST_KHZ else min(frequency, _HIGHEST_KHZ)


def _invert_rate(rate: float) -> float:
    return max(1 / rate, SHORTEST_US) if rate else math.inf


def _replace_rates(qubit: Qubit, gamma: float | None, dephasing: float | None) -> Qubit:
    """The qubit with either rate replaced. The other rate and the spread stay as they are."""
    t1 = qubit.t1_us if gamma is None else _invert_rate(gamma)
    if t1 is None:
        raise ValueError("dephasing_per_us cannot be given to a qubit whose T1 is unknown.")
    if dephasing is None:
        dephasing = read_part(qubit, "dephasing_per_us")
    t2 = qubit.t2_us if dephasing is None else _invert_rate(0.5 / t1 + dephasing)
    spread = qubit.spread_khz and _round_khz(qubit.spread_khz)
    return replace(
        qubit, t1_us=t1, t2_us=t2 and min(t2, 2 * t1), detuning_spread_khz=spread, t2_ramsey_us=None
    )


def _replace_in_qubit(qubit: Qubit, numbers: Mapping[str, float]) -> Qubit:
    fields: dict[str, Any] = dict(numbers)
    if fields.keys() & {"gamma_per_us", "dephasing_per_us"}:
        qubit = _replace_rates(qubit, fields.pop("gamma_per_us", None), fields.pop("dephasing_per_us", None))
    if "spread_squared" in fields:
        fields["detuning_spread_khz"] = _round_khz(math.sqrt(fields.pop("spread_squared")))
        fields["t2_ramsey_us"] = None
    if "parity_squared" in fields:
        fields["parity_khz"] = _round_khz(math.sqrt(fields.pop("parity_squared")))
    qubit = replace(qubit, **fields)
    excess = sum(qubit.misreads()) / MOST_MISREADS
    if excess > 1 and not qubit.dead:
        up, down = qubit.readout_0to1, qubit.readout_1to0
        qubit = replace(qubit, readout_0to1=up and up / excess, readout_1to0=down and down / excess)
    return qubit


def replace_values(device: Device, numbers: Mapping[Value, float]) -> Device:
    """The device with these `numbers`, each moved to the nearest that a valid device may have.

    The errors that were recorded for those values are dropped.

    >>> from cirq_adcodes import get_device
    >>> gamma = Value("gamma_per_us", (cirq.LineQubit(0),))
    >>> replace_values(get_device("damping_only"), {gamma: 0.02}).table().t2_us[0].item()
    100.0
    """
    by_part: dict[tuple[cirq.Qid, ...], dict[str, Any]] = {}
    for value, number in numbers.items():
        _require_part(device, value)
        if math.isnan(number):
            raise ValueError(f"{value.name} of {value.label} must be a number, not nan.")
        lowest, highest, _ = RANGES[value.name]
        number = min(max(float(number), lowest), highest)
        if value.name.endswith("_khz"):
            number = _round_khz(number)
        by_part.setdefault(value.qubits, {})[value.name] = number
    qubits, couplers = dict(device.qubits), dict(device.couplers)
    for key, fields in by_part.items():
        if len(key) == 1:
            qubits[key[0]] = _replace_in_qubit(qubits[key[0]], fields)
        else:
            couplers[key[0], key[1]] = replace(couplers[key[0], key[1]], **fields)
    covariance = device.covariance and device.covariance.drop(numbers)
    return device.changed(qubits=qubits, couplers=couplers, covariance=covariance)


def attach_covariance(device: Device, values: Iterable[Value], matrix: ArrayLike) -> Device:
    """The device with this covariance `matrix` for its measured `values`.

    Other values keep the errors that they had, and are taken as independent of these.
    """
    values = tuple(values)
    if not values:
        return device
    for value in values:
        if not is_known(device, value):
            raise ValueError(f"{value.name} of {value.label} is unknown, so it cannot have an error.")
    new = Covariance(values, np.asarray(matrix))
    kept = device.covariance and device.covariance.drop(values)
    return device.changed(covariance=kept.join(new) if kept else new)
