"""A chip's drift, learnt from a series of its calibrations."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from itertools import count, pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd

from cirq_adcodes.calibration.coordinates import Chip, read_working_parts
from cirq_adcodes.calibration.drift import (
    SCORES,
    STANDINGS,
    TRACKED_QUBIT_VALUES,
    TRACKED_VALUES,
    Drift,
    Level,
    is_correlation,
    weigh_rows,
)

#: A value that comes again within this share was only rounded otherwise, and was not measured again.
_SAME_WITHIN = 1e-4
#: A row of the typical table needs this many changes. One with fewer copies the nearest that has them.
_FEWEST_FOR_ROW = 100
#: A chip's own figures count as much as the typical ones once it has this many steps between calibrations,
#: this many changes in all, and, for a quantile, this many changes beyond it.
_STEPS, _CHANGES, _BEYOND = 3, 50, 5


def list_changes(calibrations: Sequence[Chip], name: str) -> pd.DataFrame:
    """Each `change` in one kind of value, with its `step` in the series, its `part` and its `standing`."""
    tables = []
    series = (read_working_parts(chip, name) for chip in calibrations)
    for step, (before, after) in enumerate(pairwise(series)):
        level, parts = Level.find(name, before.values()), [part for part in before if part in after]
        old, new = (np.array([numbers[part] for part in parts]) for numbers in (before, after))
        is_new = ~np.isclose(old, new, rtol=_SAME_WITHIN, atol=0)
        if level.median and is_new.any():
            columns = {"standing": level.measure_standing(old), "change": level.measure_change(old, new)}
            tables.append(pd.DataFrame({"step": step, "part": parts, **columns})[is_new])
    return (
        pd.concat(tables, ignore_index=True)
        if tables
        else pd.DataFrame(columns=["step", "part", "standing", "change"])
    )


class _Tally(NamedTuple):
    """The quantiles of some changes by standing, and how many changes each row rests on."""

    quantiles: np.ndarray
    counts: np.ndarray


def _list_shares() -> np.ndarray:
    """The share of the changes that lies below each column's quantile."""
    from scipy.special import ndtr

    return ndtr(SCORES)


def _tally(changes: pd.DataFrame) -> _Tally:
    ordered = changes.sort_values("change")
    weights = weigh_rows(ordered.standing.to_numpy()).T
    quantiles = np.zeros((len(STANDINGS), len(SCORES)))
    for row, weight in enumerate(weights):
        if weight.any():
            below = (weight.cumsum() - weight / 2) / weight.sum()
            quantiles[row] = np.interp(_list_shares(), below[weight > 0], ordered.change[weight > 0])
    return _Tally(quantiles, weights.sum(axis=1))


def _measure_trust(changes: pd.DataFrame) -> float:
    """From 0 to 1. A whole chip has quiet days, so many qubits do not make up for few calibrations."""
    steps = changes.step.nunique()
    return float(steps / (steps + _STEPS) * len(changes) / (len(changes) + _CHANGES))


def _blend(changes: pd.DataFrame, typical: np.ndarray) -> np.ndarray:
    """The typical table, scaled to the size of these changes and then bent towards their quantiles."""
    own, trust, shares = _tally(changes), _measure_trust(changes), _list_shares()
    expected = own.counts @ abs(typical) @ np.gradient(shares)
    size = changes.change.abs().sum() / expected
    # A restless chip is believed at once. A quiet one may only have had a quiet week.
    scaled = typical * max(size, 1 - trust * (1 - size))
    beyond = np.outer(own.counts, np.minimum(shares, 1 - shares))
    return np.sort(scaled + trust * beyond / (beyond + _BEYOND) * (own.quantiles - scaled))


def _score_changes(changes: pd.DataFrame) -> pd.Series:
    """The Gaussian score of each change among those of like standing, by step and part."""
    from scipy.special import ndtri

    by_row = changes.groupby(weigh_rows(changes.standing.to_numpy()).argmax(axis=1)).change
    scores = ndtri((by_row.rank() - 0.5) / by_row.transform("size"))
    return scores.set_axis(pd.MultiIndex.from_frame(changes[["step", "part"]]))


def _correlate(changes: dict[str, pd.DataFrame]) -> np.ndarray:
    """Two values that never changed together have NaN."""
    scores = {name: _score_changes(changes[name]) for name in TRACKED_QUBIT_VALUES if name in changes}
    return pd.DataFrame(scores, columns=TRACKED_QUBIT_VALUES, dtype=float).corr(min_periods=10).to_numpy()


def _round_rows(table: np.ndarray) -> tuple[tuple[float, ...], ...]:
    return tuple(map(tuple, (table.round(3).clip(-50, 50) + 0.0).tolist()))


def _build_drift(calibrations: int, tables: dict[str, np.ndarray], correlation: np.ndarray) -> Drift:
    np.fill_diagonal(correlation, 1)
    # Each pair is estimated from other changes, so together they may need weakening to be possible.
    identity = np.eye(len(correlation))
    weakened = (_round_rows(identity + 0.9**k * (correlation - identity)) for k in count())
    possible = next(rows for rows in weakened if is_correlation(np.array(rows)))
    return Drift(calibrations, {name: _round_rows(table) for name, table in tables.items()}, possible)


def learn_drift(calibrations: Sequence[Chip], typical: Drift) -> Drift:
    """The drift of one chip from its `calibrations` in order. The fewer they are, the more is `typical`."""
    changes = {name: table for name in TRACKED_VALUES if len(table := list_changes(calibrations, name))}
    if not changes:
        raise ValueError(
            "No value changes from one calibration of the history to the next, so it shows no drift. "
            "Give calibrations of other days."
        )
    tables = {name: _blend(table, np.array(typical.changes[name])) for name, table in changes.items()}
    trust = np.array([_measure_trust(changes[n]) if n in changes else 0 for n in TRACKED_QUBIT_VALUES])
    departure = np.nan_to_num(_correlate(changes) - typical.correlation)
    return _build_drift(
        len(calibrations), tables, typical.correlation + np.minimum.outer(trust, trust) * departure
    )


def pool_drift(chips: Iterable[Sequence[Chip]]) -> Drift:
    """The drift of several chips together, each with a long series of calibrations."""
    chips, changes, tables = list(chips), {}, {}
    for name in TRACKED_VALUES:
        by_chip = [list_changes(series, name) for series in chips]
        numbered = [
            table.assign(step=table.step * len(chips) + i) for i, table in enumerate(by_chip) if len(table)
        ]
        changes[name] = pd.concat(numbered, ignore_index=True)
        quantiles, counts = _tally(changes[name])
        filled = np.flatnonzero(counts >= _FEWEST_FOR_ROW)
        tables[name] = quantiles[[filled[abs(filled - row).argmin()] for row in range(len(STANDINGS))]]
    return _build_drift(sum(map(len, chips)), tables, np.nan_to_num(_correlate(changes)))
