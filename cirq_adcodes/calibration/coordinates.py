"""The coordinates in which derivatives, fits, covariances and drift are given.

Predictions are smooth in these coordinates, even at zero. That is why they hold rates in place of
lifetimes, and the squares of the two frequencies whose signs have no effect.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import NamedTuple, Protocol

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
from cirq_adcodes.calibration.qubit_labels import Pair, label_qubit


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


_HIGHEST_KHZ = FREQUENCY_RANGE_KHZ[1]
#: The two misreads of a working qubit must add up to less than 1.
MOST_MISREADS = 1 - 1e-9

_QUBIT_RANGES = {
    "gamma_per_us": Range(0.0, 1 / SHORTEST_US, 0.007),
    "dephasing_per_us": Range(0.0, 1 / SHORTEST_US, 0.005),
    "one_qubit_error": Range(0.0, WORST_ERROR, 4e-4),
    "readout_0to1": Range(0.0, MOST_MISREADS, 0.01),
    "readout_1to0": Range(0.0, MOST_MISREADS, 0.02),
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


class Chip(Protocol):
    """The part of a `Device` that the modules below it read."""

    @property
    def qubits(self) -> Mapping[cirq.Qid, Qubit]:
        """Each qubit's calibration."""

    @property
    def couplers(self) -> Mapping[Pair, Coupler]:
        """Each coupler's calibration."""


def find_part(chip: Chip, value: Value) -> Qubit | Coupler | None:
    """The qubit or the coupler that has `value`, or `None` if the chip has no such part."""
    name, qubits = value
    if name in _QUBIT_RANGES and len(qubits) == 1:
        return chip.qubits.get(qubits[0])
    if name in _COUPLER_RANGES and len(qubits) == 2:
        return chip.couplers.get((qubits[0], qubits[1]))
    return None


def read_part(part: Qubit | Coupler, name: str) -> float | None:
    """The number that a qubit or a coupler has in this coordinate, or `None` if it is unknown."""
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


def read_number(chip: Chip, value: Value) -> float | None:
    """The number that the chip has for `value`, or `None` if it has none."""
    part = find_part(chip, value)
    return None if part is None else read_part(part, value.name)


def read_working_parts(chip: Chip, name: str) -> dict[tuple[cirq.Qid, ...], float]:
    """One coordinate of every qubit, or of every coupler, that has it and is not dead."""
    parts: Iterable[tuple[tuple[cirq.Qid, ...], Qubit | Coupler]] = chip.couplers.items()
    if name in _QUBIT_RANGES:
        parts = (((qubit,), part) for qubit, part in chip.qubits.items())
    numbers = {key: read_part(part, name) for key, part in parts if not part.dead}
    return {key: number for key, number in numbers.items() if number is not None}
