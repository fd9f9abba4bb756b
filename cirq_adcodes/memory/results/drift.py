"""Whether the chip changed while a dataset was taken."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cirq_adcodes.analysis.agreement import Misfit
from cirq_adcodes.memory.circuits.task import Task
from cirq_adcodes.memory.model.outcomes import Outcome
from cirq_adcodes.records.shots import Shots


class Departures(NamedTuple):
    """How far each batch of one circuit scores from their mean: plainly, and in standard errors."""

    changes: np.ndarray
    sigmas: np.ndarray

    @property
    def scatter(self) -> Misfit:
        """The χ² of the batches about their mean."""
        used = ~np.isnan(self.sigmas)
        return Misfit(float((self.sigmas[used] ** 2).sum()), max(int(used.sum()) - 1, 0))


def measure_departures(task: Task, batches: Sequence[Shots]) -> Departures:
    """Each batch's departure. It is NaN for an empty batch, and for all if every shot scored the same."""
    moments = []
    for shots in batches:
        kept, _, score = Outcome.counted(task, shots).scores(shots)
        moments.append([(shots.weights * kept) @ score**power for power in range(3)])
    sizes, sums, squares = np.array(moments, float).T
    average = sums.sum() / max(sizes.sum(), 1)
    variance = squares.sum() / max(sizes.sum(), 1) - average**2
    if (sizes > 0).sum() < 2 or variance < 1e-12:
        return Departures(*np.full((2, len(batches)), np.nan))
    changes = sums / np.where(sizes > 0, sizes, np.nan) - average
    return Departures(changes, changes * np.sqrt(sizes / variance))


class CommonDrift(NamedTuple):
    """How far the scores of all circuits together lay from their means in each pass, and the test of that."""

    changes: np.ndarray
    stderrs: np.ndarray
    misfit: Misfit


def find_common_drift(circuits: Sequence[Departures]) -> CommonDrift:
    """What the circuits' departures have in common in each pass, as a drift moves them all the same way."""
    timed = [each for each in circuits if each.scatter.dof]
    if not timed:
        return CommonDrift(np.zeros(0), np.zeros(0), Misfit())
    changes, sigmas = np.array(timed).swapaxes(0, 1)
    counts = (~np.isnan(sigmas)).sum(axis=0)
    used = counts > 0
    together = np.nansum(sigmas, axis=0)[used] / np.sqrt(counts[used])
    means = np.nanmean(changes[:, used], axis=0)
    # A change divided by its sigmas is that circuit's standard error, so this is a typical circuit's.
    stderrs = np.sqrt(np.nansum(changes**2, axis=0) / np.maximum(np.nansum(sigmas**2, axis=0), 1e-12))[used]
    return CommonDrift(
        means, stderrs / np.sqrt(counts[used]), Misfit(float(together @ together), len(together) - 1)
    )
