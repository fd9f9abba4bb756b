"""What is predicted of one circuit: its whole records where that can be done, and its rates."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from cirq_adcodes.analysis.agreement import Misfit, pool_rare_cells
from cirq_adcodes.calibration.device import Device
from cirq_adcodes.support.errors import LimitError
from cirq_adcodes.user_circuits.counted_circuits import CountedCircuit
from cirq_adcodes.user_circuits.marginals import DeviceErrors, Histogram, Marginal


class Rate(NamedTuple):
    """How often a bit or a parity reads 1."""

    name: str
    kind: str
    bits: Sequence[int]
    histogram: Histogram


class PredictedCircuit:
    """One circuit's whole records, if they can be listed and summed, and its rates.

    Attributes:
        records: The histogram of the chosen bits together, or `None`.
        rates: Those of the chosen bits, and then of the parities.
        tested_rates: Those that a test of the records does not cover.
    """

    def __init__(
        self,
        circuit: CountedCircuit,
        bits: Sequence[int],
        parities: Mapping[str, Sequence[int]],
        device: Device,
    ) -> None:
        self.circuit, self.bits, self._device = circuit, bits, device
        self.records: Histogram | None = None
        with suppress(LimitError):
            self.records = Histogram(Marginal(circuit, bits, device), np.arange(2 ** len(bits)))
        self.rates = [self._predict_rate(f"bit{bit}", "bit", [bit]) for bit in bits]
        self.rates += [self._predict_rate(name, "parity", own) for name, own in parities.items()]
        covered = self.records.marginal if self.records and not _is_sparse(self.records.marginal) else None
        self.tested_rates = [rate for rate in self.rates if rate.histogram.marginal is not covered]

    def _predict_rate(self, name: str, kind: str, bits: Sequence[int]) -> Rate:
        try:
            is_listed = self.records and set(bits) <= set(self.bits)
            marginal = (
                self.records.marginal
                if self.records and is_listed
                else Marginal(self.circuit, bits, self._device)
            )
        except LimitError as error:
            raise LimitError(
                f"{name} of {self.circuit.name} is out of reach, so name other bits. {error}"
            ) from error
        return Rate(name, kind, bits, Histogram(marginal, marginal.list_parities(bits)))

    @property
    def histograms(self) -> list[Histogram]:
        """All that its verdict tests."""
        of_rates = [rate.histogram for rate in self.tested_rates]
        return [self.records, *of_rates] if self.records else of_rates

    def test_total(self, errors: DeviceErrors | None) -> Misfit:
        """Whether the tested rates together show their rarer outcome as often as predicted.

        A chip that is a little worse everywhere passes each rate's own test, and fails this one.
        """
        if len(self.tested_rates) < 2:
            return Misfit()
        shots, terms, predicted = self.circuit.shots, [], []
        seen = np.zeros(len(shots.bits))
        for _, _, bits, (marginal, is_odd) in self.tested_rates:
            rarer = int(marginal.predicted.chances @ is_odd < 0.5)
            terms.append((marginal, 1.0 * (is_odd == rarer)))
            predicted.append(marginal.predicted.chances @ terms[-1][1])
            seen += shots.bits[:, bits].sum(axis=1) % 2 == rarer
        mean, chances = np.average(seen, weights=shots.weights), np.array(predicted)
        # The shots themselves show how the rates are correlated, unless they are nearly all alike.
        scatter = max(
            np.average((seen - mean) ** 2, weights=shots.weights), chances @ (1 - chances), 1 / shots.total
        )
        variance = scatter / shots.total + (errors.propagate(terms) if errors else 0)
        return Misfit(float((mean - chances.sum()) ** 2 / variance), 1)

    @property
    def main_marginals(self) -> list[Marginal]:
        """The chosen bits together, or else one by one."""
        return (
            [self.records.marginal]
            if self.records
            else [each.histogram.marginal for each in self.rates[: len(self.bits)]]
        )


def _is_sparse(marginal: Marginal) -> bool:
    """Whether a tenth of the shots fall on records that are too rare for a χ² to tell apart."""
    chances = marginal.predicted.chances
    is_pooled = pool_rare_cells(chances * marginal.counts.sum()) == 0
    return bool(is_pooled.sum() > 1 and chances[is_pooled].sum() > 0.1)
