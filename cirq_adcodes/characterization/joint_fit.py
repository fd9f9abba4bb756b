"""One set of parameters that explains many curves at once: the local fit, and its errors."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy import optimize, sparse

from cirq_adcodes.calibration.calibrated_parts import FREQUENCY_RANGE_KHZ
from cirq_adcodes.characterization.curves import IdleCurve, Parameter, Values


class _Range(NamedTuple):
    lowest: float
    highest: float
    #: For a derivative.
    step: float


_KHZ = FREQUENCY_RANGE_KHZ[1]
_RATE, _CHANCE = _Range(0, 50, 1e-9), _Range(0, 0.49, 1e-7)
_FREQUENCY, _SQUARE = _Range(-_KHZ, _KHZ, 1e-6), _Range(0, _KHZ**2, 1e-5)
_RANGES = {
    "decay_rate": _RATE,
    "coherence_rate": _RATE,
    "excited_population": _CHANCE,
    "preparation_error": _CHANCE,
    "readout_0to1": _CHANCE,
    "readout_1to0": _CHANCE,
    "contrast": _Range(0.5, 1.25, 1e-7),
    "detuning_khz": _FREQUENCY,
    "zz_khz": _FREQUENCY,
    "spread_squared": _SQUARE,
    "parity_squared": _SQUARE,
}
#: With more parameters than this, the fit uses sparse algebra.
_MAX_DENSE = 250


class Prior(NamedTuple):
    value: float
    width: float


def derivatives(curve: IdleCurve, values: Values, parameters: Sequence[Parameter]) -> np.ndarray:
    """Of the curve's residuals, with a column for each parameter."""
    steps = np.array([_RANGES[parameter.name].step for parameter in parameters])
    # Row 0 holds the values as they are, and each later row moves one of them.
    moves = np.vstack([np.zeros(len(steps)), np.diag(steps)])
    moved = {parameter: values[parameter] for parameter in curve.parameters}
    for column, parameter in enumerate(parameters):
        moved[parameter] = values[parameter] + moves[:, [column]]
    residuals = np.broadcast_to(curve.residuals(moved), (len(moves), len(curve.times)))
    return (residuals[1:] - residuals[0]).T / steps


@dataclass(frozen=True)
class JointFit:
    """Least squares on the curves' residuals.

    Attributes:
        curves: The data.
        free: The parameters that are varied. The others are held.
        priors: What is assumed of some of them beforehand.
        widening: For some curves, how many times their shot noise their errors are taken to be.
    """

    curves: Sequence[IdleCurve]
    free: Sequence[Parameter]
    priors: Mapping[Parameter, Prior] = field(default_factory=dict)
    widening: Mapping[IdleCurve, float] = field(default_factory=dict)

    def residuals(self, values: Values) -> np.ndarray:
        parts = [curve.residuals(values) / self.widening.get(curve, 1.0) for curve in self.curves]
        pulls = [(values[parameter] - prior.value) / prior.width for parameter, prior in self.priors.items()]
        return np.concatenate([*parts, np.array(pulls)])

    def chi2(self, values: Values) -> float:
        return float((self.residuals(values) ** 2).sum())

    def jacobian(self, values: Values) -> sparse.csr_matrix:
        column_of = {parameter: column for column, parameter in enumerate(self.free)}
        entries, rows, columns, start = [], [], [], 0
        for curve in self.curves:
            own = [parameter for parameter in curve.parameters if parameter in column_of]
            block = derivatives(curve, values, own) / self.widening.get(curve, 1.0)
            entries += block.ravel().tolist()
            rows += np.repeat(start + np.arange(len(block)), len(own)).tolist()
            columns += [column_of[parameter] for parameter in own] * len(block)
            start += len(block)
        for row, (parameter, prior) in enumerate(self.priors.items(), start):
            entries.append(1 / prior.width)
            rows.append(row)
            columns.append(column_of[parameter])
        return sparse.csr_matrix((entries, (rows, columns)), (start + len(self.priors), len(self.free)))

    def information(self, values: Values) -> np.ndarray:
        """The inverse of the parameters' covariance. Their ranges keep it finite where the data do not."""
        jacobian = self.jacobian(values)
        spans = [_RANGES[each.name].highest - _RANGES[each.name].lowest for each in self.free]
        return (jacobian.T @ jacobian).toarray() + np.diag(np.power(spans, -2.0))

    def solved(self, start: Mapping[Parameter, float]) -> dict[Parameter, float]:
        """The nearest best fit."""
        lowest, highest, steps = np.array([_RANGES[parameter.name] for parameter in self.free]).T

        def values_at(point: np.ndarray) -> dict[Parameter, float]:
            return {**start, **dict(zip(self.free, point.tolist(), strict=True))}

        def jacobian_at(point: np.ndarray) -> np.ndarray | sparse.csr_matrix:
            jacobian = self.jacobian(values_at(point))
            return jacobian.toarray() if len(self.free) <= _MAX_DENSE else jacobian

        # The solver moves slowly away from a bound, so it starts a little inside.
        first = np.clip([start[parameter] for parameter in self.free], lowest + 1e3 * steps, highest - steps)
        fit = optimize.least_squares(
            lambda point: self.residuals(values_at(point)),
            first,
            jacobian_at,
            (lowest, highest),
            x_scale="jac",
            ftol=1e-3 / sum(len(curve.times) for curve in self.curves),
            xtol=None,
            max_nfev=100,
        )
        return values_at(fit.x)
