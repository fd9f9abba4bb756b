"""Some bits of one circuit, counted and predicted, and the tests of whether the two agree."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import stats

from cirq_adcodes.analysis.agreement import Misfit, add_misfits
from cirq_adcodes.analysis.likelihood import count_records
from cirq_adcodes.analysis.residuals import Residuals, compare_categories, join_residuals, take_root
from cirq_adcodes.calibration.device import Device
from cirq_adcodes.calibration.uncertainty import estimate_covariance
from cirq_adcodes.calibration.values import RANGES, Value, is_known, list_values, read_value
from cirq_adcodes.prediction.circuit_sets import CircuitSet, SetPrediction
from cirq_adcodes.prediction.engines import MAX_LISTED_BITS
from cirq_adcodes.prediction.families import Chances, Sampling
from cirq_adcodes.prediction.stacking import Request
from cirq_adcodes.records.shots import Shots
from cirq_adcodes.support.errors import LimitError, notices
from cirq_adcodes.user_circuits.counted_circuits import CountedCircuit

#: A prediction is not linear in values that move far, so it is made again at most so many times.
_MOST_REFINEMENTS = 3


class Marginal:
    """The records of some bits of one circuit. It costs only what can affect those bits.

    Args:
        circuit: The circuit with its counts.
        bits: The numbers of the bits.
        device: What predicts them.

    Attributes:
        counts: How often each record occurred.
        predicted: The chance of each.
        values: The device's known values that can affect those chances.
    """

    def __init__(self, circuit: CountedCircuit, bits: Sequence[int], device: Device) -> None:
        if len(bits) > MAX_LISTED_BITS:
            raise LimitError(
                f"The records of up to {MAX_LISTED_BITS} bits can be listed, not of {len(bits)}."
            )
        self.circuit, self.bits = circuit, list(bits)
        self.request = Request(circuit.ran.circuit, [circuit.ran.bits[bit] for bit in bits])
        try:
            self.circuit_set = CircuitSet([self.request], device)
        except ValueError as error:
            raise ValueError(f"The circuit {circuit.name}: {error}") from error
        self._prediction = self.circuit_set.predict(Sampling())
        self.counts, (self.predicted,) = count_records(self.request, circuit.shots), self._prediction.chances
        self.values = [
            each for each in list_values(device, self.circuit_set.qubits) if is_known(device, each)
        ]

    @property
    def distance(self) -> float:
        """The total variation distance: the share of the shots that must move to match the prediction."""
        return self.measure_distance(self.counts)

    def measure_distance(self, counts: np.ndarray) -> float:
        """The distance of any `counts` of these records from the prediction."""
        return float(abs(counts / counts.sum() - self.predicted.chances).sum() / 2)

    @property
    def shot_noise_distance(self) -> float:
        """The mean distance if the prediction were exactly right, by de Moivre's formula for each record."""
        shots, chances = int(self.counts.sum()), self.predicted.chances.clip(0, 1)
        chances = chances[chances > 1e-15]
        above = np.floor(shots * chances) + 1
        return float((above * (1 - chances) * stats.binom.pmf(above, shots, chances)).sum() / shots)

    @cached_property
    def slopes(self) -> np.ndarray | None:
        """The derivatives with the axes (value, record), unless the circuit is too large for them."""
        try:
            return self._prediction.differentiate(self.values)[0]
        except LimitError:
            return None

    def predict_at(self, numbers: Mapping[Value, float]) -> SetPrediction:
        """The prediction with other `numbers` for the device's values."""
        return self.circuit_set.predict(Sampling(), self.circuit_set.read_noise().change(numbers))

    def list_parities(self, bits: Sequence[int]) -> np.ndarray:
        """For each record, 1 if an odd number of these `bits` read 1, and otherwise 0."""
        return self.predicted.bits[:, [self.bits.index(bit) for bit in bits]].sum(axis=1, dtype=int) % 2


class Histogram(NamedTuple):
    """A marginal whose records are sorted into `categories`: each into its own, or by a parity."""

    marginal: Marginal
    categories: np.ndarray

    def compare(self, predicted: Chances | None = None, slopes: np.ndarray | None = None) -> Residuals:
        """Its residuals from a prediction, by default the device's own. Without `slopes` that is exact."""
        marginal, categories = self
        predicted = predicted or marginal.predicted
        misses = compare_categories(
            0, np.bincount(categories, marginal.counts), categories, predicted.chances
        )
        return Residuals.of(
            [misses], [predicted], [np.zeros((0, len(categories))) if slopes is None else slopes]
        )


class DeviceErrors:
    """How far the values that matter to some `marginals` may lie from the device's numbers.

    Measured values have the errors of their fit. With `drift`, the others may have moved since then.
    """

    def __init__(self, device: Device, marginals: Sequence[Marginal], drift: bool) -> None:
        values = list(dict.fromkeys(value for each in marginals for value in each.values))
        self._device, self._rows = device, {value: row for row, value in enumerate(values)}
        self._covariance = estimate_covariance(device, values, drift=drift)

    def _select(self, values: Sequence[Value]) -> np.ndarray:
        rows = [self._rows[value] for value in values]
        return self._covariance[np.ix_(rows, rows)]

    def can_move(self, marginal: Marginal) -> bool:
        """Whether any value of this marginal has an error."""
        return bool(self._select(marginal.values).any())

    def propagate(self, terms: Sequence[tuple[Marginal, np.ndarray]]) -> float:
        """The variance of a sum of some marginals' chances, each with its own weights."""
        slopes, variance = np.zeros(len(self._rows)), 0.0
        for marginal, weights in terms:
            sums = marginal.predicted.estimates @ weights
            variance += sums.var(ddof=1) / len(sums) if len(sums) > 1 else 0.0
            if self.can_move(marginal) and marginal.slopes is not None:
                slopes[[self._rows[value] for value in marginal.values]] += marginal.slopes @ weights
        return float(variance + max(slopes @ self._covariance @ slopes, 0))

    def _linearize(self, histogram: Histogram, values: list[Value], shifts: np.ndarray) -> Residuals:
        """The residuals as calibrated, by a straight line through the prediction at shifted `values`."""
        marginal = histogram.marginal
        if marginal.slopes is None:
            residuals = histogram.compare()
            return residuals._replace(slopes=np.zeros((len(residuals.sigmas), len(values))))
        columns = [values.index(value) for value in marginal.values]
        if shifts[columns].any():
            numbers = [read_value(self._device, value) for value in marginal.values] + shifts[columns]
            prediction = marginal.predict_at(dict(zip(marginal.values, numbers.tolist(), strict=True)))
            residuals = histogram.compare(prediction.chances[0], prediction.differentiate(marginal.values)[0])
        else:
            residuals = histogram.compare(slopes=marginal.slopes)
        slopes = np.zeros((len(residuals.sigmas), len(values)))
        slopes[:, columns] = residuals.slopes
        return residuals._replace(sigmas=residuals.sigmas + slopes @ shifts, slopes=slopes)

    def test(self, histograms: Sequence[Histogram]) -> Misfit:
        """The χ² of histograms whose shots are independent, where one set of values must explain them all."""
        if not any(self.can_move(each.marginal) for each in histograms):
            return add_misfits([each.compare().test() for each in histograms])
        values = list(dict.fromkeys(value for each in histograms for value in each.marginal.values))
        root, calibrated = (
            take_root(self._select(values)),
            np.array([read_value(self._device, v) for v in values]),
        )
        lowest, highest = np.array([RANGES[value.name][:2] for value in values]).T
        shifts, before, dof = np.zeros(len(values)), np.inf, 0
        for _ in range(1 + _MOST_REFINEMENTS):
            residuals = join_residuals([self._linearize(each, values, shifts) for each in histograms])
            # Shifted values may make so many records rare that nothing would be left to test.
            dof = residuals.dof or dof
            likeliest, misfit = residuals._replace(dof=dof).explain(root)
            if misfit.verdict != "inconsistent" or abs(before - misfit.chi2) < 0.05 * misfit.chi2:
                break
            shifts, before = (
                np.clip(calibrated + likeliest, lowest, 0.999 * highest) - calibrated,
                misfit.chi2,
            )
        return misfit


def warn_if_bits_seem_reversed(marginals: Sequence[Marginal]) -> list[str]:
    """Warns if the counts lie far closer to the prediction when read backwards, and returns that warning."""
    forwards = sum(each.distance - each.shot_noise_distance for each in marginals)
    noise = sum(each.shot_noise_distance for each in marginals)
    backwards = -noise
    for each in marginals:
        shots = each.circuit.shots
        reverse = Shots(shots.names, shots.bits[:, ::-1], shots.weights)
        backwards += each.measure_distance(count_records(each.request, reverse))
    if forwards < 3 * max(backwards, noise):
        return []
    warning = "The counts lie far closer to the prediction with their bits reversed. Check the bit order."
    notices.warning(warning)
    return [warning]
