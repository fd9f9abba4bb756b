"""Whether the chip changed while it was characterised, and by how much.

Every circuit has shots in every pass, so the fit of all the counts gives each value's mean over the run.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from cirq_adcodes.analysis.agreement import SIGNIFICANCE, Misfit
from cirq_adcodes.analysis.precession import invert_information
from cirq_adcodes.calibration.device import Device
from cirq_adcodes.calibration.values import LEAKAGE_VALUES, Value
from cirq_adcodes.characterization.curves import Curve, CurveSet
from cirq_adcodes.characterization.estimates import Estimates
from cirq_adcodes.characterization.parameters import choose_parameters

#: A point is tested only if each pass expects this many shots on its rarer side.
_FEWEST_EXPECTED = 3


def compute_drift_p_value(curve: Curve) -> float:
    """The chance that a steady chip's passes would differ so much, or NaN if they cannot be compared."""
    shots, heights = curve.passes.sum(axis=2), curve.heights
    is_used = shots * np.minimum(heights, 1 - heights) >= _FEWEST_EXPECTED
    is_used &= (is_used == (shots > 0)).all(axis=0) & (is_used.sum(axis=0) > 1)
    if not is_used.any():
        return np.nan
    misses = (curve.passes * curve.telling).sum(axis=2) - shots * heights
    sigmas = np.where(is_used, misses, 0) / np.sqrt(np.where(is_used, shots * heights * (1 - heights), 1))
    scatter = Misfit(float((sigmas**2).sum()), int(is_used.sum() - is_used.any(axis=0).sum()))
    # A lifetime that changes moves all the points of a pass the same way, which shows much sooner.
    points = is_used.sum(axis=1)
    common = Misfit(float((sigmas.sum(axis=1) ** 2 / points.clip(1)).sum()), int((points > 0).sum()) - 1)
    return min(2 * scatter.p_value, 2 * common.p_value, 1.0)


def list_drifting_curves(p_values: Mapping[Curve, float]) -> list[Curve]:
    """Those that differ between passes. A steady chip has any of them in 1 characterisation of 100."""
    return [curve for curve, p in p_values.items() if p * len(p_values) < SIGNIFICANCE]


def _take_pass(curve: Curve, index: int) -> Curve:
    points = np.flatnonzero(curve.passes[index].sum(axis=1))
    probes = [curve.probes[point] for point in points.tolist()]
    return replace(curve, probes=probes, passes=curve.passes[index, points][None])


def follow_values(drifting: list[Curve], found: Estimates, device: Device) -> dict[Value, np.ndarray]:
    """The values that moved between passes, each with its number in every pass that has all the curves."""
    moved = {}
    for qubits in dict.fromkeys(curve.qubits for curve in drifting):
        own = [curve for curve in found.curves if curve.qubits == qubits]
        # One pass cannot tell a wrong start from a misread, nor show a little leakage.
        free = [
            each
            for each in choose_parameters(own, device, found.numbers)
            if each.name not in ("preparation_error", *LEAKAGE_VALUES)
        ]
        fits = []
        for index in range(len(own[0].passes)):
            parts = {_take_pass(curve, index): found.judgements[curve] for curve in own}
            if all(part.probes for part in parts):
                distrust = {part: each.widening for part, each in parts.items() if each.verdict == "failed"}
                fits.append(CurveSet(list(parts), device, found.numbers).fit(free, found.numbers, distrust))
        if len(fits) < 2 or not free:
            continue
        numbers = np.array([fit.numbers for fit in fits])
        weights = np.array([1 / np.diag(invert_information(fit.information)) for fit in fits])
        scatter = (weights * (numbers - np.average(numbers, 0, weights)) ** 2).sum(axis=0)
        for each, chi2, history in zip(free, scatter, numbers.T, strict=True):
            if Misfit(chi2, len(fits) - 1).p_value < SIGNIFICANCE:
                moved[each.values[0]] = history
    return moved


def widen_for_drift(found: Estimates, moved: Mapping[Value, np.ndarray]) -> Estimates:
    """A value that moved is known no better than its scatter between the passes."""
    covariance = found.covariance.copy()
    for value, history in moved.items():
        row = found.values.index(value)
        covariance[row, row] += history.var(ddof=1)
    return replace(found, covariance=covariance)


def describe_move(value: Value, history: np.ndarray) -> str:
    """One value's numbers in the passes, in the units of a device's file."""
    name, numbers = value.name, history
    if name in ("gamma_per_us", "dephasing_per_us"):
        name = "T1 in µs" if name == "gamma_per_us" else "the pure dephasing time in µs"
        numbers = 1 / history.clip(1e-9)
    elif name.endswith("_squared"):
        name, numbers = name.replace("_squared", " in kHz"), np.sqrt(history)
    return f"{name} of {value.label} was {', '.join(f'{number:.3g}' for number in numbers)}"
