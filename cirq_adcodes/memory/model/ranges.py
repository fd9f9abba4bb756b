"""How far a prediction may be off, given the errors of the device's values and their drift.

Many possible chips are drawn. Their fidelities come from the derivatives, so this costs about as much as
a few predictions, however many chips there are. The code keeps its qubits and its circuits on each
chip, and the best bare qubit is chosen afresh, as a run measures them all.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import cirq
import numpy as np

from cirq_adcodes.calibration.device import Device
from cirq_adcodes.calibration.uncertainty import draw_values
from cirq_adcodes.calibration.values import QUBIT_VALUES, Value, is_known, list_values, read_value
from cirq_adcodes.memory.model.bare_qubit import predict_bare_fidelities
from cirq_adcodes.memory.model.sweep import ScoredSweep, Sweep
from cirq_adcodes.noise.batch_axes import VARIANT, lay_along
from cirq_adcodes.noise.noise_values import NoiseValues, choose_nudge
from cirq_adcodes.records.estimates import Estimate

CHIPS = 1000
#: A smaller share of the width is not worth naming.
_LEAST_SHARE = 0.05


def _draw_shifts(device: Device, values: Sequence[Value], drift: bool) -> np.ndarray:
    """How far each value lies from the calibration, with the axes (chip, value)."""
    return draw_values(device, values, CHIPS, 0, drift=drift) - [read_value(device, each) for each in values]


def _add_curvature(values: Sequence[Value], shifts: np.ndarray) -> np.ndarray:
    """The shifts by which to multiply the derivatives, with a detuning's second order included.

    A detuning that is undone has no slope. But an offset δ then costs as much as a spread of that size.
    """
    columns, shifts = {value: column for column, value in enumerate(values)}, shifts.copy()
    for (name, qubits), column in columns.items():
        if name == "detuning_khz" and ("spread_squared", qubits) in columns:
            shifts[:, columns[Value("spread_squared", qubits)]] += shifts[:, column] ** 2
    return shifts


def _list_uncertain(
    device: Device, qubits: Sequence[cirq.Qid], drift: bool
) -> tuple[list[Value], np.ndarray, np.ndarray]:
    """The values whose derivatives are needed, their shifts, and those with the curvature added."""
    values = list_values(device, qubits)
    known = [column for column, value in enumerate(values) if is_known(device, value)]
    shifts = np.zeros((CHIPS, len(values)))
    shifts[:, known] = _draw_shifts(device, [values[column] for column in known], drift)
    curved = _add_curvature(values, shifts)
    used = np.flatnonzero(abs(curved).max(axis=0) > 1e-15)
    return [values[column] for column in used], shifts[:, used], curved[:, used]


def _follow(fidelity: np.ndarray, change: np.ndarray) -> np.ndarray:
    """The fidelity after a change to first order, bent so that it levels off towards ½ and towards 1."""
    room = np.where(change < 0, np.maximum(fidelity - 0.5, 0.1), np.maximum(1 - fidelity, 1e-12))
    return fidelity - np.sign(change) * room * np.expm1(-abs(change) / room)


class BareDraws(NamedTuple):
    """Each bare qubit's fidelity with the axes (qubit, chip, wait), and its slopes by its own values."""

    fidelities: np.ndarray
    slopes: list[dict[Value, np.ndarray]]


def draw_bare(swept: Sweep, qubits: Sequence[cirq.Qid], drift: bool = True) -> BareDraws:
    """On each chip, a qubit has an echo if that then pays, by the rule of `predict_rivals`."""
    device, qubits = swept.scheme.device, sorted(qubits)
    values, _, shifts = _list_uncertain(device, qubits, drift)
    names = [name for name in QUBIT_VALUES if any(value.name == name for value in values)]
    # Bare qubits do not affect each other, so one variant serves the same value of them all.
    noise, turns = NoiseValues.of(device, qubits), lay_along(VARIANT, np.arange(len(names) + 1))
    nudged = {
        value: noise.read(value) + choose_nudge(value.name) * (turns == names.index(value.name) + 1)
        for value in values
        if value.name in names
    }
    pulses = [0, max(swept.scheme.rival_pulses, 1)]
    both = predict_bare_fidelities(device, noise.change(nudged), swept.durations_ns, pulses)
    fidelities, slopes = [], []
    for row, qubit in enumerate(qubits):
        columns = [column for column, value in enumerate(values) if value.qubits == (qubit,)]
        own = [values[column] for column in columns]
        variants, steps = [names.index(v.name) + 1 for v in own], [choose_nudge(v.name) for v in own]
        must_echo = swept.scheme.has_echoes and device.qubits[qubit].spread_khz is None
        options = [each[row] for each in both[must_echo:]]
        rises = [((each[:, variants] - each[:, :1]) / steps).T for each in options]
        drawn = [_follow(each[:, 0], shifts[:, columns] @ r) for each, r in zip(options, rises, strict=True)]
        fidelities.append(np.max(drawn, axis=0))
        slopes.append(
            dict(zip(own, np.where(options[-1][:, 0] > options[0][:, 0], rises[-1], rises[0]), strict=True))
        )
    return BareDraws(np.array(fidelities), slopes)


def _name_widest(values: Sequence[Value], shifts: np.ndarray, slopes: np.ndarray) -> list[str]:
    """For each wait, the three values that make most of the width, with their shares of the variance."""
    # The width of a 95% range does not depend on the furthest draws.
    covariance = np.atleast_2d(np.cov(shifts.clip(*np.quantile(shifts, [0.01, 0.99], axis=0)).T))
    parts = slopes * (covariance @ slopes)
    shares = (parts / np.maximum(parts.sum(axis=0), 1e-300)).T
    return [
        ", ".join(
            f"{values[i].name} of {values[i].label} ({min(row[i], 1):.0%})"
            for i in np.argsort(-row)[:3]
            if row[i] > _LEAST_SHARE
        )
        for row in shares
    ]


class Draws(NamedTuple):
    """The code's and the best rival's fidelity with the axes (chip, wait), and what makes the widths."""

    code: np.ndarray
    bare: np.ndarray
    fidelity_width_from: list[str]
    gain_width_from: list[str]

    def list_columns(self) -> dict[str, np.ndarray | list[str]]:
        """The 95% ranges for each wait, as `predict` names them."""
        columns: dict[str, np.ndarray | list[str]] = {}
        for name, draws in (
            ("fidelity", self.code),
            ("gain", self.code - self.bare),
            ("bare_fidelity", self.bare),
        ):
            columns[f"{name}_low"], columns[f"{name}_high"] = np.quantile(draws, [0.025, 0.975], axis=0)
        return columns | {
            "fidelity_width_from": self.fidelity_width_from,
            "gain_width_from": self.gain_width_from,
        }


def draw_fidelities(swept: Sweep, scored: ScoredSweep, fidelity: Estimate, drift: bool = True) -> Draws:
    """The sweep on many possible chips, around its `fidelity`. Without `drift`, only measured values vary."""
    values, shifts, curved = _list_uncertain(swept.scheme.device, swept.layout, drift)
    bare = draw_bare(swept, swept.layout, drift)
    slopes = scored.differentiate(values) if values else np.zeros((0, len(swept.waits_ns)))
    sampling_error = np.random.default_rng(0).normal(size=(CHIPS, 1)) * np.sqrt(np.ravel(fidelity.variance))
    code = _follow(np.ravel(fidelity.value), curved @ slopes + sampling_error)
    if not values:
        return Draws(code, bare.fidelities.max(axis=0), *[[""] * len(swept.waits_ns)] * 2)
    # Each rival counts by how often it is the best.
    best, gain_slopes = bare.fidelities.argmax(axis=0), slopes.copy()
    for row, own in enumerate(bare.slopes):
        for value, slope in own.items():
            gain_slopes[values.index(value)] -= (best == row).mean(axis=0) * slope
    # What a detuning's offset costs is the detuning's doing, and not that of a spread that does not vary.
    causes = [
        Value("detuning_khz", value.qubits) if abs(shift).max() < abs(whole).max() / 2 else value
        for value, shift, whole in zip(values, shifts.T, curved.T, strict=True)
    ]
    return Draws(
        code, bare.fidelities.max(axis=0), *(_name_widest(causes, curved, s) for s in (slopes, gain_slopes))
    )
