"""One experiment of a dataset: its counts beside their prediction."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from cirq_adcodes.analysis.agreement import Misfit, add_misfits, count_sigmas, measure_misfit
from cirq_adcodes.memory.circuits.task import Task, readable_stabilizers
from cirq_adcodes.memory.model.outcomes import Outcome, by_state, fidelity_sample
from cirq_adcodes.memory.results.comparison_rows import Label, ResidualRow, SyndromeRow
from cirq_adcodes.memory.storage import Setting
from cirq_adcodes.records import logic
from cirq_adcodes.records.estimates import Estimate, Sample, average_estimates
from cirq_adcodes.records.shots import Shots


@dataclass(frozen=True, eq=False)
class Point:
    """One setting's circuits, each with its counts and its prediction."""

    setting: Setting
    seen: list[Outcome]
    predicted: list[Outcome]
    #: How far repeated batches scatter, against shot noise.
    scatter: Misfit

    @property
    def label(self) -> Label:
        columns = self.setting.columns
        return Label(
            wait_ns=columns["wait_ns"],
            rounds=columns["rounds"],
            recovery=columns["recovery"],
            control=columns["control"],
            decoder=columns["decoder"],
            echo=columns["echo"],
            protection=columns["protection"],
            round_style=columns["round_style"],
            echoes=columns["echoes"],
            qubits=columns["qubits"],
        )

    def of(self, kind: str) -> tuple[list[Outcome], list[Outcome]]:
        seen, predicted = ([o for o in each if o.task.kind == kind] for each in (self.seen, self.predicted))
        return seen, predicted

    def widened(self, estimate: Estimate) -> Estimate:
        if not self.scatter.reduced > 1:
            return estimate
        return estimate._replace(variance=estimate.variance * self.scatter.reduced, dof=self.scatter.dof)

    def states(self, kind: str) -> dict[str, tuple[Estimate, Estimate]]:
        seen, predicted = (by_state(outcomes, fidelity_sample) for outcomes in self.of(kind))
        return {state: (self.widened(seen[state]), predicted[state]) for state in seen}

    def misfits(self) -> dict[str, Misfit]:
        found = {}
        for quantity, kind in (("fidelity", "code"), ("bare_fidelity", "bare")):
            scores = [count_sigmas(*pair) for pair in self.states(kind).values() if pair[0].shots]
            found[quantity] = Misfit(float(np.sum(np.square(scores))), len(scores))
        pairs = zip(*self.of("code"), strict=True)
        found["syndromes"] = add_misfits([_syndrome_misfit(s, p) for s, p in pairs if p.size == np.inf])
        return found

    def residual_rows(self) -> Iterator[ResidualRow]:
        for kind in ("code", "bare"):
            for state, (seen, model) in self.states(kind).items():
                if seen.shots:
                    yield {
                        **self.label,
                        "kind": kind,
                        "state": state,
                        "fidelity": seen.value,
                        "stderr": seen.stderr,
                        "predicted_fidelity": model.value,
                        "residual": seen.value - model.value,
                        "z": count_sigmas(seen, model),
                    }

    def syndrome_rows(self) -> Iterator[SyndromeRow]:
        seen, predicted = self.of("code")
        for name, states in _states_that_read(seen).items():
            frequency = self.widened(_flag_frequency(seen, name, states))
            row: SyndromeRow = {
                **self.label,
                "stabilizer": name,
                "frequency": frequency.value,
                "stderr": frequency.stderr,
            }
            needed = (o for o in predicted if o.task.state in states)
            if all(
                logic.collect_names(o.task.decoder.stabilizers[name]) <= set(o.shots.names) for o in needed
            ):
                model = _flag_frequency(predicted, name, states)
                row["predicted_frequency"], row["z"] = model.value, count_sigmas(frequency, model)
            yield row


def _states_that_read(outcomes: Sequence[Outcome]) -> dict[str, list[str]]:
    """For each stabilizer, the states all of whose circuits read it, if there are any."""
    circuits = Counter(outcome.task.state for outcome in outcomes)
    readers: dict[str, Counter[str]] = defaultdict(Counter)
    for outcome in outcomes:
        for name in outcome.task.decoder.stabilizers:
            readers[name][outcome.task.state] += 1
    found = {name: [s for s in counts if counts[s] == circuits[s]] for name, counts in readers.items()}
    return {name: states for name, states in found.items() if states}


def _syndrome_misfit(seen: Outcome, predicted: Outcome) -> Misfit:
    """On the joint pattern of the stabilizers of the last round and the readout."""
    formulas = readable_stabilizers(seen.task.decoder, predicted.shots)
    if not formulas:
        return Misfit()
    patterns = (
        Shots.counted(list(formulas), np.column_stack([s.where(f) for f in formulas.values()]), s.weights)
        for s in (seen.shots, predicted.shots)
    )
    return measure_misfit(*patterns)


def measure_batch_scatter(task: Task, batches: Sequence[Shots]) -> Misfit:
    samples = [fidelity_sample(Outcome.counted(task, shots)) for shots in batches]
    sizes, sums, squares = np.array(
        [[(s.weights * s.counted) @ s.values**p for p in range(3)] for s in samples]
    ).T
    used, average = sizes > 0, sums.sum() / max(sizes.sum(), 1)
    variance = squares.sum() / max(sizes.sum(), 1) - average**2
    if used.sum() < 2 or variance < 1e-12:
        return Misfit()
    return Misfit(
        float(((sums - average * sizes)[used] ** 2 / sizes[used]).sum() / variance), int(used.sum()) - 1
    )


def _flag_frequency(outcomes: Sequence[Outcome], stabilizer: str, states: Sequence[str]) -> Estimate:
    def sample(outcome: Outcome) -> Sample | None:
        shots, decoder = outcome.shots, outcome.task.decoder
        if outcome.task.state not in states:
            return None
        return Sample(
            shots.where(decoder.stabilizers[stabilizer]),
            shots.where(decoder.keep),
            shots.weights,
            outcome.size,
        )

    return average_estimates(by_state(outcomes, sample).values())
