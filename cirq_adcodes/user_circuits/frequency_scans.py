"""Frequencies give a likelihood many peaks. Scans find the highest, and any other that is about as high."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from cirq_adcodes.analysis.likelihood import Fit, Likelihood, Parameter

_SIGNED, _SQUARED = ("detuning_khz", "zz_khz"), "parity_squared"
#: A scan goes in steps of this part of a turn over the longest circuit, and so many steps each way.
_TURN, _STEPS = 1 / 8, 80
_PEAKS, _ZOOMS, _POINTS = 4, 3, 17
#: Another peak is an alias unless the logarithm of its likelihood is lower by this much, which is 3σ.
_EVIDENCE = 4.5


class FrequencyScans:
    """Scans of each frequency among some `parameters`, for circuits that last up to `longest_ns`."""

    def __init__(self, likelihood: Likelihood, parameters: Sequence[Parameter], longest_ns: float) -> None:
        self._likelihood, self._parameters = likelihood, parameters
        self._step_khz = 1e6 * _TURN / max(longest_ns, 1e3)
        self._places = [i for i, each in enumerate(parameters) if each.name in (*_SIGNED, _SQUARED)]

    def _convert(self, place: int, khz: np.ndarray) -> np.ndarray:
        return khz**2 if self._parameters[place].name == _SQUARED else khz

    def _weigh(self, trials: np.ndarray, widening: float) -> np.ndarray:
        """The cost of each row of numbers. The priors break ties in favour of the calibration."""
        priors, widths = np.array([(each.prior, each.width) for each in self._parameters]).T
        return (
            self._likelihood.scan(self._parameters, trials) / widening**2
            + (((trials - priors) / widths) ** 2).sum(axis=1) / 2
        )

    def _scan(self, numbers: np.ndarray, place: int, khz: np.ndarray, widening: float) -> np.ndarray:
        trials = np.tile(numbers, (khz.size, 1))
        trials[:, place] = self._convert(place, khz.ravel())
        return self._weigh(trials, widening).reshape(khz.shape)

    def _find_peaks(
        self, numbers: np.ndarray, place: int, widening: float = 1
    ) -> tuple[np.ndarray, np.ndarray]:
        """The best few numbers for one parameter while the others stay, and their costs."""
        parameter = self._parameters[place]
        centre = np.sqrt(parameter.prior) if parameter.name == _SQUARED else parameter.prior
        grid = centre + self._step_khz * np.arange(-_STEPS, _STEPS + 1)
        costs = np.pad(self._scan(numbers, place, grid, widening), 1, constant_values=np.inf)
        peaks = np.flatnonzero((costs[1:-1] <= costs[:-2]) & (costs[1:-1] < costs[2:]))
        best, reach = grid[peaks[np.argsort(costs[peaks + 1])[:_PEAKS]]], self._step_khz
        for _ in range(_ZOOMS):
            closer = best[:, None] + np.linspace(-reach, reach, _POINTS)
            costs = self._scan(numbers, place, closer, widening)
            best, reach = closer[np.arange(len(best)), costs.argmin(axis=1)], 2 * reach / (_POINTS - 1)
        return self._convert(place, best), costs.min(axis=1)

    def improve(self, numbers: np.ndarray) -> np.ndarray:
        """The `numbers`, with each frequency in turn moved to its highest peak. Several go round twice."""
        numbers = numbers.copy()
        for place in self._places * (1 + (len(self._places) > 1)):
            peaks, costs = self._find_peaks(numbers, place)
            numbers[place] = peaks[costs.argmin()]
        return numbers

    def find_aliases(self, fit: Fit) -> dict[int, float]:
        """By the place of each frequency, a distant number that the counts allow about as well."""
        if not self._places:
            return {}
        widening, errors = np.sqrt(np.fmax(fit.misfit.reduced, 1)), np.sqrt(np.diag(fit.covariance))
        # Circuits that are read in one basis cannot tell if every frequency has the other sign.
        mirrored = fit.numbers * [-1 if each.name in _SIGNED else 1 for each in self._parameters]
        own_cost, mirrored_cost = self._weigh(np.array([fit.numbers, mirrored]), widening)
        found = {}
        for place in self._places:
            peaks, costs = self._find_peaks(fit.numbers, place, widening)
            peaks, costs = np.append(peaks, mirrored[place]), np.append(costs, mirrored_cost)
            is_alias = (costs < own_cost + _EVIDENCE) & (abs(peaks - fit.numbers[place]) > 4 * errors[place])
            if is_alias.any():
                found[place] = float(peaks[is_alias][costs[is_alias].argmin()])
        return found
