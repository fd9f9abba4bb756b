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

from cirq_adcodes.calibration.calibrated_parts import RADIANS_PER_NS_KHZ
from cirq_adcodes.calibration.device import Device
from cirq_adcodes.calibration.uncertainty import draw_values
from cirq_adcodes.calibration.values import QUBIT_VALUES, Value, is_known, list_values, read_value
from cirq_adcodes.memory.model.bare_qubit import predict_bare_fidelities
from cirq_adcodes.memory.model.sweep import ScoredSweep, Sweep
from cirq_adcodes.noise.batch_axes import VARIANT, lay_along
from cirq_adcodes.noise.noise_values import NoiseValues, choose_nudge
from cirq_adcodes.prediction.families import Sampling
from cirq_adcodes.records.estimates import Estimate

#: How many possible chips are drawn.
CHIPS = 1000
#: A smaller share of the width is not worth naming.
_LEAST_SHARE = 0.05
#: A ZZ is moved by this phase over the longest wait, to find its curvature.
_TRIAL_PHASE = 0.3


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


def measure_zz_curvatures(swept: Sweep, zz_values: Sequence[Value]) -> np.ndarray:
    """The fidelity that each ZZ loses for each square of its error, with the axes (value, wait).

    A ZZ that is undone has no slope, so this second order is all that its error does.
    """
    count = len(zz_values)
    if not count:
        return np.zeros((0, len(swept.waits_ns)))
    step = _TRIAL_PHASE / (RADIANS_PER_NS_KHZ * swept.durations_ns.max(initial=1e3))
    # Variant 0 is the chip as it is. Each ZZ is then raised in turn, and then each is lowered.
    moves = step * np.hstack([np.zeros((count, 1)), np.eye(count), -np.eye(count)])
    moved = {
        each: swept.noise.read(each) + lay_along(VARIANT, move)
        for each, move in zip(zz_values, moves, strict=True)
    }
    # Slow noise hardly changes the curvature, and would make this many times slower.
    steady = {
        Value(name, (qubit,)): 0.0 for qubit in swept.layout for name in ("spread_squared", "parity_squared")
    }
    fidelities = swept.predict_fidelity(Sampling(), swept.noise.change(moved | steady))
    found = np.broadcast_to(fidelities, (len(swept.waits_ns), 2 * count + 1)).T
    raised, lowered = np.split(found[1:], 2)
    return (found[0] - (raised + lowered) / 2).clip(0) / step**2


def _list_uncertain(
    device: Device, qubits: Sequence[cirq.Qid], drift: bool
) -> tuple[list[Value], np.ndarray, np.ndarray]:
    """The values that vary from chip to chip, their shifts, and the shifts from `_add_curvature`."""
    values = list_values(device, qubits)
    known = [column for column, value in enumerate(values) if is_known(device, value)]
    shifts = np.zeros((CHIPS, len(values)))
    shifts[:, known] = _draw_shifts(device, [values[column] for column in known], drift)
    curved = _add_curvature(values, shifts)
    used = np.flatnonzero(abs(curved).max(axis=0) > 1e-15)
    return [values[column] for column in used], shifts[:, used], curved[:, used]


def _apply_change(fidelity: np.ndarray, change: np.ndarray) -> np.ndarray:
    """The fidelity after a `change` that was worked out to first order.

    A straight line would pass 1 or fall without end. So a small change is taken as it is, and a large one
    levels off exponentially within the room that is left: up to 1, or down to ½ but by at least 0.1.
    """
    room = np.where(change < 0, np.maximum(fidelity - 0.5, 0.1), np.maximum(1 - fidelity, 1e-12))
    return fidelity - np.sign(change) * room * np.expm1(-abs(change) / room)


class BareDraws(NamedTuple):
    """Each bare qubit's fidelity with the axes (qubit, chip, wait), and its slopes by its own values."""

    fidelities: np.ndarray
    slopes: list[dict[Value, np.ndarray]]

    def differentiate_best(self, values: Sequence[Value]) -> np.ndarray:
        """The best qubit's slopes, with the axes (value, wait). Each counts by how often it is the best."""
        best = self.fidelities.argmax(axis=0)
        slopes = np.zeros((len(values), best.shape[1]))
        for row, own in enumerate(self.slopes):
            for value in own.keys() & set(values):
                slopes[values.index(value)] += (best == row).mean(axis=0) * own[value]
        return slopes


def draw_bare(swept: Sweep, qubits: Sequence[cirq.Qid], drift: bool = True) -> BareDraws:
    """The bare `qubits` on many possible chips. On each, a qubit has an echo if that then pays."""
    device, qubits = swept.scheme.device, sorted(qubits)
    values, _, curved = _list_uncertain(device, qubits, drift)
    names = [name for name in QUBIT_VALUES if any(value.name == name for value in values)]
    # Bare qubits do not affect each other, so one variant serves the same value of them all.
    noise, variant = NoiseValues.of(device, qubits), lay_along(VARIANT, np.arange(len(names) + 1))
    nudged = {
        value: noise.read(value) + choose_nudge(value.name) * (variant == names.index(value.name) + 1)
        for value in values
        if value.name in names
    }
    pulses = [0, max(swept.scheme.rival_pulses, 1)]
    plain, echoed = predict_bare_fidelities(device, noise.change(nudged), swept.durations_ns, pulses)
    fidelities, slopes = [], []
    for row, qubit in enumerate(qubits):
        columns = [column for column, value in enumerate(values) if value.qubits == (qubit,)]
        own = [values[column] for column in columns]
        variants, nudges = [names.index(v.name) + 1 for v in own], [choose_nudge(v.name) for v in own]
        # As in `predict_rivals`, a qubit whose slow noise is unknown has an echo whenever the code has.
        must_echo = swept.scheme.has_echoes and device.qubits[qubit].spread_khz is None
        options = [echoed[row]] if must_echo else [plain[row], echoed[row]]
        option_slopes = [((each[:, variants] - each[:, :1]) / nudges).T for each in options]
        drawn = [
            _apply_change(each[:, 0], curved[:, columns] @ slope)
            for each, slope in zip(options, option_slopes, strict=True)
        ]
        fidelities.append(np.max(drawn, axis=0))
        echo_pays = options[-1][:, 0] > options[0][:, 0]
        slopes.append(dict(zip(own, np.where(echo_pays, option_slopes[-1], option_slopes[0]), strict=True)))
    return BareDraws(np.array(fidelities), slopes)


def _name_widest(values: Sequence[Value], shifts: np.ndarray, slopes: np.ndarray) -> list[str]:
    """For each wait, the three values that make most of the width, with their shares of the variance."""
    # The width of a 95% range does not depend on the furthest draws.
    covariance = np.atleast_2d(np.cov(shifts.clip(*np.quantile(shifts, [0.01, 0.99], axis=0)).T))
    parts = slopes * (covariance @ slopes)
    # A value may act through several columns, such as its first and its second order.
    distinct = list(dict.fromkeys(values))
    parts = np.array([parts[[each == value for each in values]].sum(axis=0) for value in distinct])
    shares = (parts / np.maximum(parts.sum(axis=0), 1e-300)).T
    return [
        ", ".join(
            f"{distinct[i].name} of {distinct[i].label} ({min(row[i], 1):.0%})"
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
    # A value's draws do not depend on which others are asked for, so the rivals are on the same chips.
    bare = draw_bare(swept, swept.layout, drift)
    best_bare = bare.fidelities.max(axis=0)
    slopes = scored.differentiate(values) if values else np.zeros((0, len(swept.waits_ns)))
    # The square of each ZZ's shift is one more column, whose slope is its curvature.
    zz = [column for column, value in enumerate(values) if value.name == "zz_khz"]
    slopes = np.vstack([slopes, -measure_zz_curvatures(swept, [values[column] for column in zz])])
    shifts, curved = (np.hstack([each, shifts[:, zz] ** 2]) for each in (shifts, curved))
    values += [values[column] for column in zz]
    sampling_error = np.random.default_rng(0).normal(size=(CHIPS, 1)) * np.sqrt(np.ravel(fidelity.variance))
    code = _apply_change(np.ravel(fidelity.value), curved @ slopes + sampling_error)
    if not values:
        blank = [""] * len(swept.waits_ns)
        return Draws(code, best_bare, blank, blank)
    gain_slopes = slopes - bare.differentiate_best(values)
    # `_add_curvature` books a detuning's offset under the spread. Where that is most of the spread's shift,
    # the detuning is named as the cause.
    causes = [
        Value("detuning_khz", value.qubits) if abs(shift).max() < abs(whole).max() / 2 else value
        for value, shift, whole in zip(values, shifts.T, curved.T, strict=True)
    ]
    fidelity_causes, gain_causes = (_name_widest(causes, curved, each) for each in (slopes, gain_slopes))
    return Draws(code, best_bare, fidelity_causes, gain_causes)
