"""The one fitter: any values of a device, to the counts of any circuits, by maximum likelihood."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import cirq
import numpy as np
from scipy import optimize, sparse, special

from cirq_adcodes.analysis.agreement import Misfit, pool_rare_cells
from cirq_adcodes.calibration.device import Device
from cirq_adcodes.calibration.values import RANGES, Value, read_value
from cirq_adcodes.noise.batch_axes import VARIANT, Numbers, lay_along
from cirq_adcodes.prediction.circuit_sets import CircuitSet, SetPrediction
from cirq_adcodes.prediction.engines import MAX_LISTED_BITS
from cirq_adcodes.prediction.families import Sampling
from cirq_adcodes.prediction.stacking import Request
from cirq_adcodes.records.shots import Shots
from cirq_adcodes.support.errors import LimitError

#: By default a prior is this many times wider than a value's size. It only tames what the data leave free.
_PRIOR_WIDTH = 10
_MAX_STEPS = 30
#: The fit ends when a step would raise the logarithm of the likelihood by less than this.
_SETTLED = 0.05
#: A chance stays this far below its bound, so that a derivative can still raise it.
_MARGIN = 1e-3
#: Every evaluation has the same draws of any slow noise, so that the likelihood is smooth.
_SAMPLING = Sampling(256)


class Parameter(NamedTuple):
    """One number to fit.

    Attributes:
        values: The device's values that take this number. Usually there is one.
        prior: What it is taken to be beforehand.
        width: The standard deviation of that belief.
        lowest: A bound that is tighter than the value's range. A gate error needs one at the error that
            decoherence alone gives, as below that it has no effect and a fit could not bring it back.
    """

    values: tuple[Value, ...]
    prior: float
    width: float
    lowest: float = -np.inf

    @classmethod
    def of(cls, device: Device, *values: Value) -> Parameter:
        """With the device's own number as a prior so wide that any data outweigh it."""
        number = read_value(device, values[0])
        return cls(values, number, _PRIOR_WIDTH * max(abs(number), RANGES[values[0].name].typical))

    @property
    def name(self) -> str:
        return self.values[0].name


class Fit(NamedTuple):
    """The best numbers for some parameters.

    Attributes:
        parameters: What was fitted.
        numbers: The best number for each.
        information: The inverse of their covariance, from shot noise and the priors alone.
        cost: Minus the logarithm of the likelihood, with the priors, counted from a perfect match.
        misfits: Each circuit's χ². Its degrees of freedom are less the share of the parameters that it fixes.
        converged: Whether the steps came to rest.
        expected: The counts that the best numbers give in each cell.
    """

    parameters: Sequence[Parameter]
    numbers: np.ndarray
    information: np.ndarray
    cost: float
    misfits: Sequence[tuple[float, float]]
    converged: bool
    expected: np.ndarray

    @property
    def misfit(self) -> Misfit:
        chi2, dof = np.sum(self.misfits, axis=0)
        return Misfit(float(chi2), round(dof))

    @property
    def covariance(self) -> np.ndarray:
        """Where the model misses by more than shot noise, it grows with the reduced χ², up to the priors'."""
        widths = np.array([each.width for each in self.parameters])
        from_counts = self.information * np.outer(widths, widths) - np.eye(len(widths))
        balanced = from_counts / np.fmax(self.misfit.reduced, 1) + np.eye(len(widths))
        return np.linalg.inv(balanced) * np.outer(widths, widths)

    @property
    def by_value(self) -> dict[Value, float]:
        return assign_numbers(self.parameters, self.numbers.tolist())


def assign_numbers(parameters: Sequence[Parameter], numbers: Iterable[Numbers]) -> dict[Value, Numbers]:
    """Each parameter's number, for each of its values."""
    return {value: number for each, number in zip(parameters, numbers, strict=True) for value in each.values}


def count_records(request: Request, shots: Shots) -> np.ndarray:
    """The counts of every record that is predicted for `request`, in the order of its chances."""
    columns = [shots.where(name) for name in request.bits]
    if request.checks:
        columns.insert(
            0, np.any([shots.where(key) != value for key, value in request.checks.items()], axis=0)
        )
    if len(columns) > MAX_LISTED_BITS:
        raise LimitError(f"A fit takes up to {MAX_LISTED_BITS} bits of each circuit, not {len(columns)}.")
    numbers = 2 ** np.arange(len(columns))[::-1] @ np.array(columns)
    return np.bincount(numbers, shots.weights, 2 ** len(columns))


class Likelihood:
    """Some circuits' counts, and what the model expects of them as the device's values change.

    Args:
        requests: Each circuit, with the bits to fit.
        counts: Each one's shots, which have those bits.
        device: It gives every value that is not changed.
        may_gain_zz: The couplers whose ZZ may be fitted, where the device has none.
        pool: Whether to join the records that `device` makes rare, as Pearson's χ² needs. That loses what
            their counts say, so a chance that is near zero gets no bound.

    Attributes:
        counts: The counts in each cell. A cell is a record, or the rare records of a circuit together.
        circuit_of_cell: The number of each cell's circuit.
    """

    def __init__(
        self,
        requests: Sequence[Request],
        counts: Sequence[Shots],
        device: Device,
        may_gain_zz: Iterable[tuple[cirq.Qid, ...]] = (),
        *,
        pool: bool = True,
    ) -> None:
        by_record = list(map(count_records, requests, counts))
        self.circuits = CircuitSet(requests, device, may_gain_zz)
        self._noise = self.circuits.read_noise()
        cells = [np.arange(len(own)) for own in by_record]
        if pool:
            predicted = zip(by_record, self.circuits.predict(_SAMPLING).chances, strict=True)
            cells = [pool_rare_cells(np.maximum(p.chances * own.sum(), own / 2)) for own, p in predicted]
        sizes = [each.max() + 1 for each in cells]
        rows = np.concatenate(
            [each + start for each, start in zip(cells, np.cumsum([0, *sizes]), strict=False)]
        )
        shots = np.concatenate([np.full(len(own), own.sum()) for own in by_record])
        self._to_cells = sparse.csr_array((shots, (rows, np.arange(len(rows)))))
        self.counts = np.bincount(rows, np.concatenate(by_record))
        self.circuit_of_cell = np.repeat(np.arange(len(cells)), sizes)

    def _predict(self, numbers: Mapping[Value, Numbers]) -> SetPrediction:
        return self.circuits.predict(_SAMPLING, self._noise.change(numbers))

    def _sum_into_cells(self, chances: Sequence[np.ndarray], rows: int) -> np.ndarray:
        """The counts that these chances give, where each array has one row or so many `rows`."""
        every = np.hstack([np.broadcast_to(each, (rows, each.shape[-1])) for each in chances])
        return (self._to_cells @ every.T).T

    def _expect(self, prediction: SetPrediction, rows: int = 1) -> np.ndarray:
        return np.maximum(self._sum_into_cells([each.chances for each in prediction.chances], rows), 1e-6)

    def scan(self, parameters: Sequence[Parameter], trials: np.ndarray) -> np.ndarray:
        """Minus the logarithm of the likelihood, for each row of numbers in `trials`, all at once."""
        columns = [lay_along(VARIANT, each) if np.ptp(each) else each[0] for each in trials.T]
        expected = self._expect(self._predict(assign_numbers(parameters, columns)), len(trials))
        return special.kl_div(self.counts, expected).sum(axis=-1)

    def _differentiate(self, prediction: SetPrediction, parameters: Sequence[Parameter]) -> np.ndarray:
        """The derivatives of the expected counts, with the axes (parameter, cell)."""
        values = [value for each in parameters for value in each.values]
        starts = np.cumsum([0, *(len(each.values) for each in parameters[:-1])])
        return np.add.reduceat(self._sum_into_cells(prediction.differentiate(values), len(values)), starts)

    def fit(
        self,
        parameters: Sequence[Parameter],
        start: Sequence[float] | np.ndarray | None = None,
        widening: Sequence[float] | None = None,
        last_gain: float = _SETTLED,
    ) -> Fit:
        """The nearest best fit, by Fisher scoring.

        Args:
            parameters: What to vary.
            start: Where to begin; by default at the priors.
            widening: For each circuit, how many times its shot noise its errors are taken to be.
            last_gain: A step that raises the logarithm of the likelihood by less than this is the last.
        """
        priors, widths = np.array([(each.prior, each.width) for each in parameters]).T
        lowest, highest = np.array([RANGES[each.name][:2] for each in parameters]).T * [[1], [1 - _MARGIN]]
        lowest = np.maximum(lowest, [each.lowest for each in parameters])
        trust = 1.0 if widening is None else np.power(widening, -2.0)[self.circuit_of_cell]

        def evaluate(numbers: np.ndarray) -> tuple[SetPrediction, np.ndarray, float]:
            prediction = self._predict(assign_numbers(parameters, numbers.tolist()))
            (expected,), pulls = self._expect(prediction), (numbers - priors) / widths
            return (
                prediction,
                expected,
                (trust * special.kl_div(self.counts, expected)).sum() + pulls @ pulls / 2,
            )

        numbers, converged = np.clip(priors if start is None else start, lowest, highest), False
        prediction, expected, cost = evaluate(numbers)
        for _ in range(_MAX_STEPS):
            # A cell that has far more counts than are expected would otherwise pull as hard as its χ².
            noise = np.sqrt(np.maximum(expected, np.maximum(self.counts / 4, 0.5)) / trust)
            slopes = self._differentiate(prediction, parameters).T * widths / noise[:, None]
            design = np.vstack([slopes, np.eye(len(widths))])
            target = np.append((self.counts / expected - 1) * trust * noise, (priors - numbers) / widths)
            rotation, triangle = np.linalg.qr(design)
            pull, bounds = rotation.T @ target, ((lowest - numbers) / widths, (highest - numbers) / widths)
            step = optimize.lsq_linear(triangle, pull, bounds, method="bvls").x
            promised = (pull @ pull - ((pull - triangle @ step) ** 2).sum()) / 2
            before = cost
            for share in (1, 0.4, 0.1, 0.01) if promised > _SETTLED else ():
                moved = np.clip(numbers + share * step * widths, lowest, highest)
                if (trial := evaluate(moved))[2] < cost:
                    numbers, (prediction, expected, cost) = moved, trial
                    break
            # Where the model misses, a gain that is small beside the scatter moves no value by much.
            converged = before - cost < last_gain * max(2 * cost / len(expected), 1)
            if converged:
                break
        leverage = (rotation[: len(expected)] ** 2).sum(axis=1)
        chi2 = np.bincount(self.circuit_of_cell, (self.counts - expected) ** 2 / expected)
        dof = np.bincount(self.circuit_of_cell, 1 - leverage) - 1
        information = design.T @ design / np.outer(widths, widths)
        misfits = list(zip(chi2, dof, strict=True))
        return Fit(parameters, numbers, information, float(cost), misfits, converged, expected)
