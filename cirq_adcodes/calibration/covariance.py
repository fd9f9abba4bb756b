"""The errors of a device's measured values, with their correlations."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from cirq_adcodes.calibration.coordinates import RANGES, Chip, Value, read_number
from cirq_adcodes.support.errors import LimitError, check_choice

MAX_VALUES = 5000
#: A weaker correlation is taken as zero. A chip's matrix then stays sparse, and its file short.
_WEAKEST_CORRELATION = 1e-9
#: How far rounding may take a matrix of correlations from being symmetric and positive.
_ROUNDING = 1e-6


class Group(NamedTuple):
    """Values that are correlated with each other and with no others.

    Attributes:
        rows: Their rows of the matrix.
        factor: F, such that F·Fᵀ is their covariance.
    """

    rows: list[int]
    factor: np.ndarray


@dataclass(frozen=True, eq=False, repr=False)
class Covariance:
    """The covariance of the values that a fit has measured.

    Attributes:
        values: The value of each row, by its `name` and its `qubits`.
        matrix: The covariance, in the units of those names. It cannot be written to.
    """

    values: tuple[Value, ...]
    matrix: np.ndarray

    def __post_init__(self) -> None:
        values, matrix = tuple(self.values), np.array(self.matrix, float)
        _check_count(len(values))
        if len(set(values)) < len(values):
            raise ValueError("The covariance lists a value twice.")
        if matrix.shape != (len(values), len(values)):
            raise ValueError(f"A covariance of {len(values)} values cannot have the shape {matrix.shape}.")
        if not np.isfinite(matrix).all() or (matrix.diagonal() < 0).any():
            raise ValueError("A covariance must be finite, with no negative variance.")
        stderr = np.sqrt(matrix.diagonal())
        scale = np.outer(stderr, stderr)
        if (abs(matrix - matrix.T) > _ROUNDING * scale).any():
            raise ValueError("A covariance must be symmetric.")
        matrix = (matrix + matrix.T) / 2
        matrix[abs(matrix) < _WEAKEST_CORRELATION * scale] = 0
        matrix.flags.writeable = False
        object.__setattr__(self, "values", values)
        object.__setattr__(self, "matrix", matrix)
        _ = self.groups  # Factoring the matrix checks that it is positive.

    def __repr__(self) -> str:
        return f"<Covariance of {len(self.values)} values>"

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Covariance):
            return NotImplemented
        return self.values == other.values and np.array_equal(self.matrix, other.matrix)

    @cached_property
    def rows(self) -> dict[Value, int]:
        """The row of each value."""
        return {value: row for row, value in enumerate(self.values)}

    @property
    def stderr(self) -> np.ndarray:
        """The standard error of each value."""
        return np.sqrt(self.matrix.diagonal())

    @cached_property
    def groups(self) -> list[Group]:
        """The independent groups into which the values fall."""
        from scipy.sparse.csgraph import connected_components

        count, labels = connected_components(self.matrix != 0, directed=False)
        return [self._factor(np.flatnonzero(labels == label).tolist()) for label in range(count)]

    def _factor(self, rows: list[int]) -> Group:
        # The values' units differ by many powers of ten, so the correlations are factored.
        stderr = self.stderr[rows]
        units = np.where(stderr > 0, stderr, 1)
        weights, vectors = np.linalg.eigh(self.matrix[np.ix_(rows, rows)] / np.outer(units, units))
        if weights[0] < -_ROUNDING * len(rows) or (len(rows) > 1 and not stderr.all()):
            name, label = self.values[rows[0]].name, self.values[rows[0]].label
            raise ValueError(
                f"The covariance is not positive: no errors can be so correlated with {name} of {label}."
            )
        # The symmetric root is unique, so a seed gives the same draws on every computer.
        return Group(rows, stderr[:, None] * (vectors * np.sqrt(weights.clip(0)) @ vectors.T))

    def drop(self, values: Iterable[Value]) -> Covariance | None:
        """The covariance of the other values, or `None` if there are none."""
        dropped = set(values)
        kept = [row for row, value in enumerate(self.values) if value not in dropped]
        if len(kept) == len(self.values):
            return self
        if not kept:
            return None
        return Covariance(tuple(self.values[row] for row in kept), self.matrix[np.ix_(kept, kept)])

    def drop_changed(self, before: Chip, after: Chip) -> Covariance | None:
        """Without the values that differ between two chips, as those are no longer the measured ones."""

        def has_changed(value: Value) -> bool:
            old, new = read_number(before, value), read_number(after, value)
            rounding = 1e-10 * RANGES[value.name].typical
            return old is None or new is None or not math.isclose(old, new, rel_tol=1e-10, abs_tol=rounding)

        return self.drop(filter(has_changed, self.values))

    def join(self, other: Covariance) -> Covariance:
        """The covariance of both sets of values, which are taken as independent."""
        corner = np.zeros((len(self.values), len(other.values)))
        return Covariance(
            self.values + other.values, np.block([[self.matrix, corner], [corner.T, other.matrix]])
        )

    def to_toml(self) -> dict[str, list[str]]:
        """Each row is written up to the diagonal, as `column:entry`, with its zeros left out."""
        rows = [
            " ".join(f"{column}:{float(row[column])!r}" for column in [*np.flatnonzero(row[:i]), i])
            for i, row in enumerate(self.matrix)
        ]
        return {"values": [f"{value.name} {value.label}" for value in self.values], "rows": rows}

    @classmethod
    def from_toml(cls, table: Mapping[str, Any], parse_value: Callable[[str], Value]) -> Covariance:
        """Reads what `to_toml` wrote. `parse_value` finds a value from its name and label."""
        for key in table:
            check_choice("key of `covariance`", key, ("values", "rows"))
        names, rows = table["values"], table["rows"]
        if not all(
            isinstance(texts, list) and all(isinstance(t, str) for t in texts) for texts in (names, rows)
        ):
            raise ValueError("In `covariance`, `values` and `rows` must be lists of strings.")
        if len(names) != len(rows) or not rows:
            raise ValueError(f"`covariance` has {len(names)} values and {len(rows)} rows.")
        _check_count(len(rows))
        matrix = np.zeros((len(rows), len(rows)))
        for i, text in enumerate(rows):
            entries = _parse_row(text, i)
            matrix[i, list(entries)] = matrix[list(entries), i] = list(entries.values())
        return cls(tuple(map(parse_value, names)), matrix)


def _check_count(count: int) -> None:
    if count > MAX_VALUES:
        raise LimitError(f"The covariance has {count} values; the limit is {MAX_VALUES}.")


def _parse_row(text: str, row: int) -> dict[int, float]:
    words = text.split()
    try:
        entries = {int(column): float(entry) for column, entry in (word.split(":") for word in words)}
    except ValueError:
        entries = {}
    if len(entries) != len(words) or max(entries, default=None) != row or min(entries) < 0:
        raise ValueError(
            f"Row {row} of `covariance` must list column:entry once for each column, up to its own "
            f"variance, as in '{row}:1e-6'. It has {text[:40]!r}."
        )
    return entries
