"""The likelihood of a dataset's raw records, as a function of some numbers of the noise model."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import cirq
import numpy as np
from scipy import optimize, special

from cirq_adcodes.analysis.agreement import Misfit, pool_rare_cells
from cirq_adcodes.calibration.device import Device
from cirq_adcodes.memory.model.outcomes import Outcome
from cirq_adcodes.noise.batch_axes import VARIANT, lay_along
from cirq_adcodes.noise.noise_values import NoiseValues
from cirq_adcodes.noise.timeline import build_timeline
from cirq_adcodes.prediction.circuit_prediction import record_chances
from cirq_adcodes.prediction.network_evaluation import Sampling
from cirq_adcodes.records.bits import name_key_bits
from cirq_adcodes.records.shots import Shots

#: The prior is this many times wider than a parameter's typical size. It only tames the
#: directions that the data leave free.
_PRIOR_WIDTH = 10
_MAX_STEPS = 20
#: Every evaluation has the same draws of any slow noise, so that the likelihood is smooth.
_SAMPLING = Sampling(256)


class Parameter(NamedTuple):
    """One number to fit.

    Attributes:
        name: What tables call it.
        qubits: Those that it belongs to. For ZZ, the two ends of the coupler.
        field: Its field in `QubitNoise`, or `zz`.
        unit: The model's value for one unit of the parameter.
        calibrated: Its value in the calibration.
        typical: The size on which it is expected to vary.
        bounds: The least and the most that it can be.
    """

    name: str
    qubits: tuple[cirq.Qid, ...]
    field: str
    unit: float
    calibrated: float
    typical: float
    bounds: tuple[float, float]


class _Circuit:
    """One circuit's counts in fixed cells, and the model's expectation for them."""

    def __init__(self, seen: Outcome, predicted: Outcome, device: Device) -> None:
        circuit, self.names = seen.task.circuit, predicted.shots.names
        self.keys = [key for key, width in seen.task.keys if name_key_bits(key, width)[0] in self.names]
        self.shots, self.timeline = seen.size, build_timeline(circuit, device)
        self.noise = NoiseValues.of(device, circuit.all_qubits())
        counts = self._by_record(seen.shots.only(self.names))
        self.cells = pool_rare_cells(np.maximum(self._by_record(predicted.shots) * self.shots, counts / 2))
        self.counts = np.bincount(self.cells, counts)

    def _by_record(self, shots: Shots) -> np.ndarray:
        return np.bincount(
            shots.bits @ 2 ** np.arange(len(self.names))[::-1], shots.weights, 2 ** len(self.names)
        )

    def expected(self, parameters: Sequence[Parameter], values: np.ndarray) -> np.ndarray:
        qubits, zz = dict(self.noise.calibrated), dict(self.noise.calibrated_zz)
        for parameter, column in zip(parameters, values.T * 1.0, strict=True):
            value = (
                lay_along(VARIANT, column * parameter.unit) if np.ptp(column) else column[0] * parameter.unit
            )
            if parameter.field != "zz":
                qubits |= {
                    q: qubits[q]._replace(**{parameter.field: value}) for q in parameter.qubits if q in qubits
                }
            elif parameter.qubits in zz:
                zz[parameter.qubits[0], parameter.qubits[1]] = value
        noise = replace(self.noise, calibrated=qubits, calibrated_zz=zz)
        chances = record_chances(self.timeline, noise, self.keys, _SAMPLING).mean(axis=0)[0, :, 0]
        cells = np.array([np.bincount(self.cells, row) for row in chances])
        return np.broadcast_to(np.maximum(cells * self.shots, 1e-6), (len(values), len(self.counts)))


class Fit(NamedTuple):
    """`cost` is minus the logarithm of the likelihood, with the prior, counted from a perfect match."""

    parameters: Sequence[Parameter]
    values: np.ndarray
    covariance: np.ndarray
    cost: float
    misfit: Misfit
    converged: bool


class Likelihood:
    def __init__(self, pairs: Sequence[tuple[Outcome, Outcome]], device: Device) -> None:
        self._circuits = [_Circuit(seen, predicted, device) for seen, predicted in pairs]
        self._counts = np.concatenate([circuit.counts for circuit in self._circuits])

    def expected(self, parameters: Sequence[Parameter], values: np.ndarray) -> np.ndarray:
        """The counts in every cell, for each row of `values`."""
        return np.hstack([circuit.expected(parameters, values) for circuit in self._circuits])

    def costs(self, expected: np.ndarray) -> np.ndarray:
        return special.kl_div(self._counts, expected).sum(axis=-1)

    def fitted(self, parameters: Sequence[Parameter], start: np.ndarray) -> Fit:
        """Fisher scoring. Errors grow with √(reduced χ²) where the model misfits."""
        calibrated, typical = np.array([(each.calibrated, each.typical) for each in parameters]).T
        lowest, highest = np.array([each.bounds for each in parameters]).T
        prior, nudges = 1 / (_PRIOR_WIDTH * typical), 1e-5 * typical

        def cost(values: np.ndarray, expected: np.ndarray) -> np.ndarray:
            return self.costs(expected) + ((prior * (values - calibrated)) ** 2).sum(axis=-1) / 2

        values, converged = start, False
        for _ in range(_MAX_STEPS):
            here, *moved = self.expected(parameters, np.vstack([values, values + np.diag(nudges)]))
            noise, now = np.sqrt(np.maximum(here, 0.5)), float(cost(values, here))
            design = np.vstack([(moved - here).T / nudges / noise[:, None], np.diag(prior)]) * typical
            target = np.append((self._counts - here) / noise, prior * (calibrated - values))
            bounds = ((lowest - values) / typical, (highest - values) / typical)
            step = optimize.lsq_linear(design, target, bounds, method="bvls").x * typical
            trials = np.clip(values + np.outer((1, 0.5, 0.2, 0.05), step), lowest, highest)
            costs = cost(trials, self.expected(parameters, trials))
            converged = now - costs.min() < 0.05
            if converged:
                break
            values = trials[costs.argmin()]

        covariance = np.linalg.inv(design.T @ design) * np.outer(typical, typical)
        determined = round(float((1 - np.diag(covariance) * prior**2).sum()))
        misfit = Misfit(
            float(((self._counts - here) ** 2 / here).sum()), len(here) - len(self._circuits) - determined
        )
        return Fit(parameters, values, covariance * np.fmax(misfit.reduced, 1), now, misfit, converged)
