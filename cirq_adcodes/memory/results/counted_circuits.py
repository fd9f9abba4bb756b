"""A memory dataset's circuits and counts, read once and then predicted under any values of the device."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from cirq_adcodes.analysis.agreement import Misfit, add_misfits
from cirq_adcodes.calibration.values import Value
from cirq_adcodes.datasets.dataset import Dataset
from cirq_adcodes.memory.circuits.task import Task
from cirq_adcodes.memory.model.bare_qubit import split_rivals
from cirq_adcodes.memory.model.outcomes import TRAJECTORIES, Outcome, make_request
from cirq_adcodes.memory.results.compared_point import Point
from cirq_adcodes.memory.results.drift import Departures, find_common_drift, measure_departures
from cirq_adcodes.memory.storage import Setting, read_settings, read_task
from cirq_adcodes.prediction.circuit_sets import CircuitSet, SetPrediction
from cirq_adcodes.prediction.families import Sampling
from cirq_adcodes.prediction.stacking import Request
from cirq_adcodes.records.shots import Shots
from cirq_adcodes.support.errors import notices
from cirq_adcodes.support.units import format_duration

#: With one draw of the slow noise for so many shots, the error of the draws stays below shot noise.
_SHOTS_A_DRAW = 40
_MOST_DRAWS = 2048


class _Counted(NamedTuple):
    """One experiment, its counts, and how far its batches scatter against shot noise."""

    setting: Setting
    seen: list[Outcome]
    scatter: Misfit


def make_scored_request(task: Task) -> Request:
    """What to predict of a task of the code, or of one bare qubit."""
    if task.kind == "bare":
        # A bare qubit's outcome is simply the name of its bit.
        return Request(task.circuit, list(map(str, task.decoder.outcomes)))
    return make_request(task)


class CountedCircuits:
    """The experiments of a dataset that have counts for all their circuits.

    Attributes:
        seen: Every circuit's counts.
        requests: What is predicted of each.
        drift: How all their scores moved together from pass to pass.
    """

    def __init__(self, dataset: Dataset) -> None:
        self._settings: list[_Counted] = []
        unfinished, by_pass = [], list[Departures]()
        for setting in read_settings(dataset):
            batches = [list(dataset.batches(stored).values()) for stored in setting.tasks]
            if not all(any(shots.total for shots in each) for each in batches):
                columns = setting.columns
                unfinished.append(f"{format_duration(columns['wait_ns'])} with {columns['rounds']} rounds")
                continue
            seen, scatters = [], []
            for stored, own in zip(setting.tasks, batches, strict=True):
                shots, passes = Shots.joined(own), dataset.passes(stored) if len(own) > 1 else []
                for task in split_rivals(read_task(dataset, stored)):
                    seen.append(Outcome.counted(task, shots))
                    if len(own) > 1:
                        scatters.append(measure_departures(task, own).scatter)
                    if len(passes) > 1:
                        by_pass.append(measure_departures(task, passes))
            self._settings.append(_Counted(setting, seen, add_misfits(scatters)))
        if not self._settings:
            raise ValueError(
                f"{dataset.path} has no experiment with counts for all its circuits. Run or import "
                f"them first."
            )
        if unfinished:
            notices.warning(
                f"Left out, as some of their circuits have no counts yet: {', '.join(unfinished)}."
            )
        self.seen = [outcome for each in self._settings for outcome in each.seen]
        self.requests = [make_scored_request(outcome.task) for outcome in self.seen]
        self.circuits, self.drift = CircuitSet(self.requests, dataset.device), find_common_drift(by_pass)
        draws = max(outcome.size for outcome in self.seen) / _SHOTS_A_DRAW
        self._sampling = Sampling(int(min(max(draws, TRAJECTORIES), _MOST_DRAWS)), 0, TRAJECTORIES)

    def predict(self, numbers: Mapping[Value, float], progress: bool = False) -> SetPrediction:
        """Every circuit's chances, with these `numbers` in place of the device's."""
        noise = self.circuits.read_noise().change(numbers)
        return self.circuits.predict(self._sampling, noise, progress="predictions" if progress else None)

    def make_points(self, prediction: SetPrediction) -> Sequence[Point]:
        """Each experiment's counts beside this prediction."""
        chances, points, first = prediction.chances, [], 0
        for setting, seen, scatter in self._settings:
            predicted = [Outcome.predicted(each.task, chances[first + i]) for i, each in enumerate(seen)]
            points.append(Point(setting, seen, predicted, scatter, first))
            first += len(seen)
        return points
