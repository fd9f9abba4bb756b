"""Whether a dataset agrees with its prediction, given the errors of the device's values.

`analysis/residuals.py` has the statistics. Here a *root* is a matrix that, times its transpose, is the
covariance of the device's values. A root with no columns takes those values as exact.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import cirq
import numpy as np

from cirq_adcodes.analysis.agreement import Misfit, give_verdict
from cirq_adcodes.analysis.residuals import (
    Residuals,
    choose_moved,
    join_residuals,
    judge_each_given_the_rest,
    take_root,
    widen_root,
)
from cirq_adcodes.backends.local_samplers import BuiltInSimulator
from cirq_adcodes.calibration.uncertainty import describe_uncertainty, estimate_covariance, has_errors
from cirq_adcodes.calibration.values import RANGES, Value, is_known, list_values, read_value
from cirq_adcodes.datasets.dataset import Dataset
from cirq_adcodes.memory.results.compared_point import QUANTITIES, Point
from cirq_adcodes.memory.results.counted_circuits import CountedCircuits
from cirq_adcodes.prediction.circuit_sets import SetPrediction
from cirq_adcodes.support.errors import LimitError

#: A prediction is not linear in values that move far, so it is made again at most so many times.
_MOST_REFINEMENTS = 3
#: A value that is set free may move by this many times its size.
_FREED_WIDTH = 10
_TOO_LARGE = "These circuits are too large for derivatives, so the verdicts take the calibration as exact."

#: For each of the `QUANTITIES`, the residuals of each experiment.
Table = dict[str, list[Residuals]]


class Move(NamedTuple):
    """A value that the counts need far from the calibration."""

    value: Value
    calibrated: float
    number: float
    stderr: float


def _join_table(table: Table) -> Residuals:
    return join_residuals([each for column in table.values() for each in column])


def _test_quantities(table: Table, root: np.ndarray | None) -> dict[str, Misfit]:
    return {name: join_residuals(column).test(root) for name, column in table.items()}


def _is_consistent(table: Table, root: np.ndarray) -> bool:
    return give_verdict(*(each.p_value for each in _test_quantities(table, root).values())) != "inconsistent"


class Verdicts:
    """The tests of one dataset.

    The built-in simulator draws its shots from the very device that predicts them, so there the device's
    values are exact. Otherwise measured values have the errors of their fit, and on hardware the other
    values drift too.

    Attributes:
        points: Each experiment, predicted from the device as it is.
        notes: What the errors rest on.
    """

    def __init__(self, dataset: Dataset, counted: CountedCircuits, progress: bool) -> None:
        self._counted, self._prediction = counted, counted.predict({}, progress)
        self.points = list(counted.make_points(self._prediction))
        device, qubits, drift = dataset.device, counted.circuits.qubits, dataset.source == "hardware"
        self._values = [value for value in list_values(device, qubits) if is_known(device, value)]
        self._calibrated = np.array([read_value(device, value) for value in self._values])
        self._root, self.notes = np.zeros((len(self._values), 0)), list[str]()
        is_own_model = dataset.manifest.get("sampler") == BuiltInSimulator.name
        if is_own_model or not has_errors(device, self._values, drift=drift):
            return
        if self._slopes is None:
            self.notes = [_TOO_LARGE]
            return
        self._root = take_root(estimate_covariance(device, self._values, drift=drift))
        self.notes = describe_uncertainty(device, qubits, drift=drift)

    @property
    def has_errors(self) -> bool:
        """Whether the device's values are taken as uncertain."""
        return self._root.size > 0

    @cached_property
    def _slopes(self) -> list[np.ndarray] | None:
        """Each circuit's derivatives by the values, or `None` if the circuits are too large for them."""
        try:
            return self._prediction.differentiate(self._values)
        except LimitError:
            return None

    def _tabulate(
        self, prediction: SetPrediction, points: Sequence[Point], slopes: Sequence[np.ndarray] | None
    ) -> Table:
        chances, misses = prediction.chances, [point.list_misses() for point in points]
        slopes = slopes or [np.zeros((len(self._values), len(each.bits))) for each in chances]
        return {name: [Residuals.of(each[name], chances, slopes) for each in misses] for name in QUANTITIES}

    @cached_property
    def _as_calibrated(self) -> Table:
        return self._tabulate(self._prediction, self.points, self._slopes if self.has_errors else None)

    def _linearize_at(self, shifts: np.ndarray) -> Table:
        """The residuals, with the prediction taken as a straight line through the shifted values.

        The line is followed back to the calibrated values, so that the errors still count from those.
        """
        lowest, highest = np.array([RANGES[value.name][:2] for value in self._values]).T
        numbers = np.clip(self._calibrated + shifts, lowest, highest * 0.999)
        prediction = self._counted.predict(dict(zip(self._values, numbers.tolist(), strict=True)))
        table = self._tabulate(
            prediction, self._counted.make_points(prediction), prediction.differentiate(self._values)
        )
        moved = numbers - self._calibrated
        return {
            name: [r._replace(sigmas=r.sigmas + r.slopes @ moved) for r in column]
            for name, column in table.items()
        }

    def _refine(self, table: Table, root: np.ndarray) -> Table:
        """Predicts again at the likeliest values, while the counts seem inconsistent and that helps."""
        for _ in range(_MOST_REFINEMENTS):
            if _is_consistent(table, root):
                break
            shifts, before = _join_table(table).explain(root)
            table = self._linearize_at(shifts)
            if abs(_join_table(table).test(root).chi2 - before.chi2) < 0.05 * before.chi2:
                break
        return table

    @cached_property
    def _table(self) -> Table:
        """The residuals that the verdicts rest on."""
        return self._refine(self._as_calibrated, self._root) if self.has_errors else self._as_calibrated

    def test_quantities(self, *, shot_noise_only: bool = False) -> dict[str, Misfit]:
        """Over all experiments together, the χ² of each of the `QUANTITIES`."""
        if shot_noise_only:
            return _test_quantities(self._as_calibrated, None)
        return _test_quantities(self._table, self._root)

    def judge_rows_by_shot_noise(self) -> list[str]:
        """Each experiment's verdict by itself, with the calibration taken as exact."""
        rows = zip(self._as_calibrated["fidelity"], self._as_calibrated["syndromes"], strict=True)
        return [give_verdict(*(each.test().p_value for each in row)) for row in rows]

    def judge_rows(self) -> list[str]:
        """Each experiment's verdict, from tests of it alone and given the others.

        The verdicts allow for the number of rows, so that by chance only 1 dataset in 100 has any miss.
        """
        tests = []
        for name in ("fidelity", "syndromes"):
            tests.append([each.test(self._root) for each in self._table[name]])
            if self.has_errors:
                # The other quantities narrow the values down too.
                others = [join_residuals(column) for other, column in self._table.items() if other != name]
                tests.append(judge_each_given_the_rest([*self._table[name], *others], self._root))
        count = len(self.points)
        return [give_verdict(*(column[row].p_value * count for column in tests)) for row in range(count)]

    def propagate(self, point: Point, *terms: tuple[int, cirq.Qid | None]) -> float:
        """The variance that the values' errors give to a signed sum of predicted fidelities.

        Each term is a sign and a bare qubit, or `None` for the code. So `(1, None), (-1, qubit)` is a gain.
        """
        if not self.has_errors or self._slopes is None:
            return 0.0
        slopes = sum(sign * point.differentiate_mean(rival, self._slopes) for sign, rival in terms)
        return float(((slopes @ self._root) ** 2).sum())

    @cached_property
    def moves(self) -> tuple[list[Move], bool]:
        """The few values that must have moved far, and whether those then explain the counts."""
        if _is_consistent(self._table, self._root):
            return [], True
        if self._slopes is None:
            return [], False
        table = (
            self._table if self.has_errors else self._tabulate(self._prediction, self.points, self._slopes)
        )
        typical = [RANGES[value.name].typical for value in self._values]
        widths = _FREED_WIDTH * np.maximum(abs(self._calibrated), typical)
        # The first choice rests on a straight line, so it is made again where that choice leads.
        freed = choose_moved(_join_table(table), self._root, widths)
        if freed:
            table = self._linearize_at(_join_table(table).explain(widen_root(self._root, freed, widths))[0])
            freed = choose_moved(_join_table(table), self._root, widths)
        if not freed:
            return [], False
        root = widen_root(self._root, freed, widths)
        table = self._refine(table, root)
        residuals = _join_table(table)
        causes, (shifts, _) = residuals.list_causes(root), residuals.explain(root)
        # The covariance of the causes, given the counts. The first of them are the root's columns.
        count = root.shape[1]
        posterior = np.linalg.inv(np.eye(causes.shape[1]) + causes.T @ causes)[:count, :count]
        numbers, errors = self._calibrated + shifts, np.sqrt(np.diag(root @ posterior @ root.T))
        moves = [Move(self._values[i], self._calibrated[i], numbers[i], errors[i]) for i in freed]
        is_possible = all(each.number + 3 * each.stderr > RANGES[each.value.name].lowest for each in moves)
        return moves, is_possible and _is_consistent(table, root)
