"""A device's values, in the coordinates that derivatives, fits and covariances share.

Predictions are smooth in these coordinates, even at zero. That is why they hold rates in place of
lifetimes, and the squares of the two frequencies whose signs have no effect.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import cirq

from cirq_adcodes.calibration.calibrated_parts import (
    FREQUENCY_RANGE_KHZ,
    LEAKAGE_COUPLER_FIELDS,
    LEAKAGE_QUBIT_FIELDS,
    SHORTEST_US,
    WORST_ERROR,
    Coupler,
    Qubit,
)
from cirq_adcodes.calibration.device import Device
from cirq_adcodes.calibration.qubit_labels import label_qubit


class Value(NamedTuple):
    """Which number of a calibration is meant: its `name`, and its qubit or its sorted pair of `qubits`."""

    name: str
    qubits: tuple[cirq.Qid, ...]

    @property
    def label(self) -> str:
        """The qubit or the coupler as tables name it: `3` or `3-4`."""
        return "-".join(map(label_qubit, self.qubits))


class Range(NamedTuple):
    """The bounds that every working part keeps, and a usual size on real chips."""

    lowest: float
    highest: float
    typical: float


_LOWEST_KHZ, _HIGHEST_KHZ = FREQUENCY_RANGE_KHZ
#: The two misreads of a working qubit must add up to less than 1.
_MOST_MISREADS = 1 - 1e-9

_QUBIT_RANGES = {
    "gamma_per_us": Range(0.0, 1 / SHORTEST_US, 0.007),
    "dephasing_per_us": Range(0.0, 1 / SHORTEST_US, 0.005),
    "one_qubit_error": Range(0.0, WORST_ERROR, 4e-4),
    "readout_0to1": Range(0.0, _MOST_MISREADS, 0.01),
    "readout_1to0": Range(0.0, _MOST_MISREADS, 0.02),
    "excited_population": Range(0.0, 0.5, 0.01),
    "preparation_error": Range(0.0, 0.5, 0.005),
    "detuning_khz": Range(-_HIGHEST_KHZ, _HIGHEST_KHZ, 5.0),
    "spread_squared": Range(0.0, _HIGHEST_KHZ**2, 9.0),
    "parity_squared": Range(0.0, _HIGHEST_KHZ**2, 9.0),
    "leaked_population": Range(0.0, 0.5, 0.001),
    "measure_leakage": Range(0.0, 0.5, 0.002),
}
_COUPLER_RANGES = {
    "two_qubit_error": Range(0.0, WORST_ERROR, 0.005),
    "zz_khz": Range(-_HIGHEST_KHZ, _HIGHEST_KHZ, 20.0),
    "leakage": Range(0.0, 0.5, 5e-4),
}
RANGES = _QUBIT_RANGES | _COUPLER_RANGES
QUBIT_VALUES = tuple(_QUBIT_RANGES)
COUPLER_VALUES = tuple(_COUPLER_RANGES)
#: The names among those two that need the third level, |2⟩.
LEAKAGE_VALUES = LEAKAGE_QUBIT_FIELDS + LEAKAGE_COUPLER_FIELDS


def list_values(device: Device, qubits: Iterable[cirq.Qid]) -> list[Value]:
    """Every value, known or not, of these `qubits` in their order and then of the couplers between them."""
    chosen = dict.fromkeys(qubits)
    pairs = sorted((a, b) for a in chosen for b in device.neighbors[a] if b in chosen and a < b)
    of_qubits = [Value(name, (qubit,)) for qubit in chosen for name in QUBIT_VALUES]
    return of_qubits + [Value(name, pair) for pair in pairs for name in COUPLER_VALUES]


def _find_part(device: Device, value: Value) -> Qubit | Coupler:
    name, qubits = value
    if name in _QUBIT_RANGES and len(qubits) == 1 and qubits[0] in device.qubits:
        return device.qubits[qubits[0]]
    if name in _COUPLER_RANGES and len(qubits) == 2 and qubits in device.couplers:
        return device.couplers[qubits[0], qubits[1]]
    raise ValueError(f"{device.name} has no value {name} of {value.label}.")


def _read_part(part: Qubit | Coupler, name: str) -> float | None:
    if isinstance(part, Qubit):
        if name == "gamma_per_us":
            return None if part.t1_us is None else 1 / part.t1_us
        if name == "dephasing_per_us":
            return None if part.t1_us is None or part.t2_us is None else 1e3 * part.dephasing_rate
        if name in ("spread_squared", "parity_squared"):
            khz = part.spread_khz if name == "spread_squared" else part.parity_khz
            return None if khz is None else khz**2
    number: float | None = getattr(part, name)
    return number


def read_value(device: Device, value: Value) -> float:
    """The number that the device has for `value`, or 0 if it is unknown."""
    return float(_read_part(_find_part(device, value), value.name) or 0)


def is_known(device: Device, value: Value) -> bool:
    """Whether the device has a number for `value`. That number may be zero."""
    return _read_part(_find_part(device, value), value.name) is not None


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
        dephasing = _read_part(qubit, "dephasing_per_us")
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
    excess = sum(qubit.misreads()) / _MOST_MISREADS
    if excess > 1 and not qubit.dead:
        up, down = qubit.readout_0to1, qubit.readout_1to0
        qubit = replace(qubit, readout_0to1=up and up / excess, readout_1to0=down and down / excess)
    return qubit


def replace_values(device: Device, numbers: Mapping[Value, float]) -> Device:
    """The device with these `numbers`, each moved to the nearest that a valid device may have.

    >>> from cirq_adcodes import get_device
    >>> gamma = Value("gamma_per_us", (cirq.LineQubit(0),))
    >>> replace_values(get_device("damping_only"), {gamma: 0.02}).table().t2_us[0].item()
    100.0
    """
    by_part: dict[tuple[cirq.Qid, ...], dict[str, Any]] = {}
    for value, number in numbers.items():
        _find_part(device, value)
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
    return device.changed(qubits=qubits, couplers=couplers)
