"""How a chip's values change from one calibration to the next.

A change is the logarithm of the new value over the old. Its distribution is a table of quantiles, since
its tails are far heavier than a Gaussian's. It depends on the value's standing, which is log₂ of the value
over the chip's median: a part that is better than the rest was partly lucky, and tends to get worse.
"""

from __future__ import annotations

import statistics
import tomllib
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import cache, cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from cirq_adcodes.support.errors import check_choice

#: The values that vendors measure at every calibration. Those of one qubit change together.
TRACKED_QUBIT_VALUES = ("gamma_per_us", "dephasing_per_us", "one_qubit_error", "readout_0to1", "readout_1to0")
TRACKED_VALUES = (*TRACKED_QUBIT_VALUES, "two_qubit_error")
#: A table has a row for each of these standings.
STANDINGS = np.array([-3, -2, -1, -0.5, 0, 0.5, 1, 2, 3])
#: It has a column for the quantile at which a Gaussian lies each of these standard deviations from its mean.
SCORES = np.linspace(-3, 3, 13)
#: These are sometimes measured as zero. So that a zero can drift, this share of the chip's median is added
#: before a logarithm is taken. The other values get a token share, which keeps their logarithms finite.
_OFFSETS, _TOKEN_OFFSET = {"dephasing_per_us": 0.1, "readout_0to1": 0.1, "readout_1to0": 0.1}, 1e-6
_LARGEST_CHANGE = 50
TYPICAL_FILE = Path(__file__).with_name("typical_drift.toml")


class Level(NamedTuple):
    """The median of one kind of value on a chip, against which each part's is measured."""

    median: float
    offset: float

    @classmethod
    def find(cls, name: str, numbers: Collection[float]) -> Level:
        """The level of the `numbers` above zero. It is zero for an error that the whole chip lacks."""
        median = statistics.median([number for number in numbers if number > 0] or [0.0])
        return cls(median, median * _OFFSETS.get(name, _TOKEN_OFFSET))

    def measure_standing(self, number: Any) -> Any:
        """How far a `number`, or each in an array, lies above the median, in factors of two."""
        return np.log2((number + self.offset) / (self.median + self.offset))

    def measure_change(self, old: np.ndarray, new: np.ndarray) -> np.ndarray:
        """The changes that take the `old` numbers to the `new` ones."""
        return np.log(2) * (self.measure_standing(new) - self.measure_standing(old))

    def apply_change(self, number: float, changes: np.ndarray) -> np.ndarray:
        """The `number` after each of these `changes`."""
        return number + (number + self.offset) * np.expm1(changes)


def weigh_rows(standings: np.ndarray) -> np.ndarray:
    """The weight of each row of a table, for each of these `standings`. It is linear between rows."""
    rows = np.arange(len(STANDINGS))
    return np.maximum(1 - abs(np.interp(standings, STANDINGS, rows)[..., None] - rows), 0)


@dataclass(frozen=True, repr=False)
class Drift:
    """What a series of calibrations has shown.

    Attributes:
        calibrations: How many calibrations the series had.
        changes: For each value that the series covered, the table of its changes by `STANDINGS` and `SCORES`.
        correlation: Between the Gaussian scores of the changes in one qubit's `TRACKED_QUBIT_VALUES`.
    """

    calibrations: int
    changes: Mapping[str, tuple[tuple[float, ...], ...]]
    correlation: tuple[tuple[float, ...], ...]

    def __repr__(self) -> str:
        return f"<Drift of {', '.join(self.changes)}, from {self.calibrations} calibrations>"

    @cached_property
    def factor(self) -> np.ndarray:
        """F, such that F·Fᵀ is the correlation."""
        return np.linalg.cholesky(self.correlation)

    def to_toml(self) -> dict[str, Any]:
        """Each row of a table is one string, so that the file shows it on one line."""
        tables = {"correlation": self.correlation, **self.changes}
        rows = {name: [" ".join(map(repr, row)) for row in table] for name, table in tables.items()}
        return {"calibrations": self.calibrations, **rows}

    @classmethod
    def from_toml(cls, table: Mapping[str, Any]) -> Drift:
        """Reads what `to_toml` wrote."""
        for key in table:
            check_choice("key of `drift`", key, ("calibrations", "correlation", *TRACKED_VALUES))
        if type(table["calibrations"]) is not int or table["calibrations"] < 2:
            raise ValueError("In `drift`, `calibrations` must be a whole number of at least 2.")
        changes = {
            name: _parse_rows(table, name, len(STANDINGS), len(SCORES))
            for name in TRACKED_VALUES
            if name in table
        }
        for name, rows in changes.items():
            if (np.diff(rows) < 0).any():
                raise ValueError(f"In `drift`, each row of {name} holds quantiles, so it cannot fall.")
        size = len(TRACKED_QUBIT_VALUES)
        correlation = _parse_rows(table, "correlation", size, size)
        if not is_correlation(np.array(correlation)):
            raise ValueError(
                "In `drift`, `correlation` must be symmetric and positive, with 1 on its diagonal."
            )
        return cls(table["calibrations"], changes, correlation)


def is_correlation(matrix: np.ndarray) -> bool:
    """Whether a `matrix` is symmetric and positive, with ones on its diagonal."""
    is_symmetric = np.array_equal(matrix, matrix.T)
    return bool(is_symmetric and (matrix.diagonal() == 1).all() and np.linalg.eigvalsh(matrix)[0] > 1e-6)


def _parse_rows(
    table: Mapping[str, Any], name: str, height: int, width: int
) -> tuple[tuple[float, ...], ...]:
    try:
        rows = tuple(tuple(map(float, text.split())) for text in table[name])
    except (ValueError, AttributeError, TypeError):
        rows = ()
    if [len(row) for row in rows] != [width] * height or not (np.abs(rows) <= _LARGEST_CHANGE).all():
        raise ValueError(
            f"In `drift`, {name} must be {height} strings of {width} numbers, none above "
            f"{_LARGEST_CHANGE} in size."
        )
    return rows


@cache
def load_typical_drift() -> Drift:
    """The drift of four IBM processors together. experiments/calibration_drift.py writes its file."""
    return Drift.from_toml(tomllib.loads(TYPICAL_FILE.read_text("utf-8")))
