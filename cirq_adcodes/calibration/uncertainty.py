"""What a device's values may really be when a circuit runs.

A value that a fit has measured has that fit's errors. Any other known value may have drifted since its
calibration. An unknown value is left out of the model, and stays zero.
"""

from __future__ import annotations

import zlib
from collections.abc import Iterable, Sequence
from functools import cached_property

import cirq
import numpy as np

from cirq_adcodes.calibration.coordinates import read_working_parts
from cirq_adcodes.calibration.covariance import Covariance, Group
from cirq_adcodes.calibration.device import Device
from cirq_adcodes.calibration.drift import (
    SCORES,
    TRACKED_QUBIT_VALUES,
    TRACKED_VALUES,
    Level,
    load_typical_drift,
    weigh_rows,
)
from cirq_adcodes.calibration.values import (
    COUPLER_VALUES,
    QUBIT_VALUES,
    RANGES,
    Value,
    is_known,
    list_values,
    read_value,
)

#: No calibration's history has the other values, so these standard deviations of their drift are assumed.
DETUNING_DRIFT_KHZ, ZZ_DRIFT, OTHER_DRIFT = 2.0, 0.05, 0.3
_WORDS = {
    "gamma_per_us": "T1",
    "dephasing_per_us": "Tφ",
    "one_qubit_error": "single-qubit errors",
    "readout_0to1": "readout errors",
    "readout_1to0": "readout errors",
    "two_qubit_error": "two-qubit errors",
    "excited_population": "excited population",
    "preparation_error": "preparation error",
    "detuning_khz": "detuning",
    "spread_squared": "detuning spread",
    "parity_squared": "charge parity",
    "zz_khz": "ZZ",
    "leaked_population": "leakage",
    "measure_leakage": "leakage",
    "leakage": "leakage",
}
_DRAWS_FOR_COVARIANCE = 4000
_MOST_SWEEPS, _BATCH = 100, 32


def _draw_normal(seed: int, key: str, count: int, width: int) -> np.ndarray:
    """Each `key` has a stream of its own, so its draws do not depend on what else is drawn."""
    return np.random.default_rng([seed, zlib.crc32(key.encode())]).standard_normal((count, width))


def _list_bounds(values: Iterable[Value]) -> np.ndarray:
    return np.array([RANGES[value.name][:2] for value in values]).reshape(-1, 2).T


def _move_into_bounds(
    draws: np.ndarray, matrix: np.ndarray, lowest: np.ndarray, highest: np.ndarray
) -> np.ndarray:
    """The likeliest point within the bounds for each draw, which is what a bounded fit would find.

    Clipping one value alone would spoil a sum that is known far better than its terms. So each value is
    pushed to its bound in turn, and takes the others along by their covariance (Hildreth's method).
    The `draws` have a row for each value.
    """
    pushes, variances = np.zeros(draws.shape), matrix.diagonal()[:, None]
    lowest, highest = lowest[:, None], highest[:, None]
    for _ in range(_MOST_SWEEPS):
        moved = draws + matrix @ pushes
        # A value's own push is taken back first, as the pushes since then may have made it needless.
        steps = (moved - variances * pushes).clip(lowest, highest) - moved
        unsettled = np.flatnonzero(((steps**2 > 1e-6 * variances) & (variances > 0)).any(axis=1))
        if not len(unsettled):
            break
        # Batches let one matrix product do most of the work on a whole chip.
        for batch in np.array_split(unsettled, 1 + len(unsettled) // _BATCH):
            start, within = draws[batch] + matrix[batch] @ pushes, matrix[np.ix_(batch, batch)]
            added = np.zeros(start.shape)
            for k, i in enumerate(batch):
                now = start[k] + within[k] @ added
                added[k] = ((now - variances[i] * pushes[i]).clip(lowest[i], highest[i]) - now) / variances[i]
            pushes[batch] += added
    return draws + matrix @ pushes


def _draw_group(device: Device, covariance: Covariance, group: Group, count: int, seed: int) -> np.ndarray:
    values = [covariance.values[row] for row in group.rows]
    normal = _draw_normal(seed, f"{values[0].name} {values[0].label}", count, len(values))
    draws = np.array([read_value(device, value) for value in values]) + normal @ group.factor.T
    matrix = covariance.matrix[np.ix_(group.rows, group.rows)]
    return _move_into_bounds(draws.T.copy(), matrix, *_list_bounds(values)).T


def _find_measured(device: Device, values: Sequence[Value]) -> dict[int, int]:
    """The row of the covariance, by the position of each of the `values` that has one."""
    rows = device.covariance.rows if device.covariance else {}
    return {i: rows[value] for i, value in enumerate(values) if value in rows and is_known(device, value)}


class _DriftingChip:
    """Draws the next calibration of a device, one qubit or coupler at a time."""

    def __init__(self, device: Device) -> None:
        self.device, self.drift = device, device.drift or load_typical_drift()
        tables = {**load_typical_drift().changes, **self.drift.changes}
        self.tables = {name: np.array(table) for name, table in tables.items()}
        self.levels = {
            name: Level.find(name, read_working_parts(device, name).values()) for name in TRACKED_VALUES
        }

    @cached_property
    def has_phase_noise(self) -> bool:
        """A chip with none at all is an ideal one, whose frequencies are steady."""
        names = ("dephasing_per_us", "spread_squared", "parity_squared")
        return any(any(read_working_parts(self.device, name).values()) for name in names)

    def group_by_part(self, values: Sequence[Value]) -> dict[tuple[cirq.Qid, ...], list[int]]:
        """The positions of those `values` that drift, by their qubit or coupler."""
        measured = _find_measured(self.device, values)
        positions: dict[tuple[cirq.Qid, ...], list[int]] = {}
        for i, value in enumerate(values):
            if i not in measured and self._can_drift(value):
                positions.setdefault(value.qubits, []).append(i)
        return positions

    def _can_drift(self, value: Value) -> bool:
        if not is_known(self.device, value):
            return False
        if value.name in TRACKED_VALUES:
            return self.levels[value.name].median > 0
        return self.has_phase_noise if value.name == "detuning_khz" else read_value(self.device, value) != 0

    def draw_part(self, values: Sequence[Value], count: int, seed: int) -> np.ndarray:
        """Draws `values` that belong to one qubit or coupler."""
        names = QUBIT_VALUES if len(values[0].qubits) == 1 else COUPLER_VALUES
        scores = dict(zip(names, _draw_normal(seed, values[0].label, count, len(names)).T, strict=True))
        if names == QUBIT_VALUES:
            correlated = self.drift.factor @ [scores[name] for name in TRACKED_QUBIT_VALUES]
            scores.update(zip(TRACKED_QUBIT_VALUES, correlated, strict=True))
        draws = [
            self._move(value.name, read_value(self.device, value), scores[value.name]) for value in values
        ]
        return np.array(draws).T.clip(*_list_bounds(values))

    def _move(self, name: str, number: float, scores: np.ndarray) -> np.ndarray:
        if name == "detuning_khz":
            return number + DETUNING_DRIFT_KHZ * scores
        if name not in TRACKED_VALUES:
            power = 2 if name.endswith("_squared") else 1
            return number * np.exp(power * (ZZ_DRIFT if name == "zz_khz" else OTHER_DRIFT) * scores)
        level = self.levels[name]
        quantiles = weigh_rows(level.measure_standing(number)) @ self.tables[name]
        moved = level.apply_change(number, np.interp(scores, SCORES, quantiles))
        # A readout that has failed altogether is a coin toss, and no worse.
        return np.minimum(moved, max(number, 0.5)) if name.startswith("readout") else moved


def draw_values(device: Device, values: Sequence[Value], count: int, seed: int, *, drift: bool) -> np.ndarray:
    """Draws what the `values` may really be, in the shape (`count`, values).

    For one `seed`, a value's draws are the same whichever others are asked for. Without `drift`, only the
    measured values vary.
    """
    # Each value's draws lie together in memory, as they are written a value at a time.
    draws = np.repeat(np.array([read_value(device, value) for value in values])[:, None], count, axis=1).T
    if device.covariance and (measured := _find_measured(device, values)):
        wanted, by_row = set(measured.values()), np.empty((count, len(device.covariance.values)))
        for group in device.covariance.groups:
            if not wanted.isdisjoint(group.rows):
                by_row[:, group.rows] = _draw_group(device, device.covariance, group, count, seed)
        draws[:, list(measured)] = by_row[:, list(measured.values())]
    if drift:
        chip = _DriftingChip(device)
        for positions in chip.group_by_part(values).values():
            draws[:, positions] = chip.draw_part([values[i] for i in positions], count, seed)
    return draws.clip(*_list_bounds(values), out=draws)


def estimate_covariance(device: Device, values: Sequence[Value], *, drift: bool) -> np.ndarray:
    """The mean of d·dᵀ, where d is how far the `values` really lie from the device's numbers.

    For measured values this is their fit's covariance. For the others it includes the mean of their
    `drift`, since a prediction from the device's own numbers is off by that too.
    """
    matrix, means = np.zeros((len(values), len(values))), np.zeros(len(values))
    if device.covariance and (measured := _find_measured(device, values)):
        positions, rows = list(measured), list(measured.values())
        matrix[np.ix_(positions, positions)] = device.covariance.matrix[np.ix_(rows, rows)]
    if drift:
        chip = _DriftingChip(device)
        for positions in chip.group_by_part(values).values():
            of_part = [values[i] for i in positions]
            draws = chip.draw_part(of_part, _DRAWS_FOR_COVARIANCE, 0)
            means[positions] = draws.mean(axis=0) - [read_value(device, value) for value in of_part]
            matrix[np.ix_(positions, positions)] = np.cov(draws.T)
    return matrix + np.outer(means, means)


def has_errors(device: Device, values: Sequence[Value], *, drift: bool) -> bool:
    """Whether any of the `values` would vary in `draw_values`."""
    if device.covariance and device.covariance.stderr[list(_find_measured(device, values).values())].any():
        return True
    return drift and bool(_DriftingChip(device).group_by_part(values))


def _join_words(names: Iterable[str]) -> str:
    chosen = set(names)
    *first, last = dict.fromkeys(word for name, word in _WORDS.items() if name in chosen)
    return f"{', '.join(first)} and {last}" if first else last


def _describe_drift(device: Device, names: set[str]) -> list[str]:
    notes, tracked = [], names.intersection(TRACKED_VALUES)
    own = tracked.intersection(device.drift.changes) if device.drift else set()
    if device.drift and own:
        notes.append(
            f"Drift in {_join_words(own)} is learnt from {device.drift.calibrations} calibrations "
            "of this chip. Where those say little, it is borrowed from four IBM processors."
        )
    if tracked - own:
        notes.append(
            f"Drift in {_join_words(tracked - own)} is borrowed from four IBM processors, from one "
            "calibration to the next. This chip may drift more or less; `--history` gives it its own."
        )
    sizes = {"detuning_khz": f"{DETUNING_DRIFT_KHZ:g} kHz", "zz_khz": f"{ZZ_DRIFT:.0%}"}
    assumed = [f"{size} in {_WORDS[name]}" for name, size in sizes.items() if name in names]
    if others := names - tracked - sizes.keys():
        assumed.append(f"{OTHER_DRIFT:.0%} in {_join_words(others)}")
    if assumed:
        notes.append(f"These drifts are assumed, as no history has them: {'; '.join(assumed)}.")
    return notes


def describe_uncertainty(device: Device, qubits: Iterable[cirq.Qid], *, drift: bool) -> list[str]:
    """What the errors of these `qubits` and of their couplers rest on, in words."""
    values = [value for value in list_values(device, qubits) if is_known(device, value)]
    measured, notes = _find_measured(device, values), []
    if measured:
        notes.append(
            f"Measured values of {_join_words(values[i].name for i in measured)} have the errors of "
            "their fit, and are taken not to have drifted since."
        )
    drifting = _DriftingChip(device).group_by_part(values).values() if drift else []
    if names := {values[i].name for positions in drifting for i in positions}:
        notes += _describe_drift(device, names)
    elif len(measured) < len(values):
        notes.append(f"{'The other' if measured else 'All'} values of the calibration are taken as exact.")
    return notes
