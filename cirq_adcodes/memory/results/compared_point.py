"""One experiment of a dataset: its counts beside their prediction."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import cirq
import numpy as np

from cirq_adcodes.analysis.agreement import Misfit, compute_residual_stderr, count_sigmas
from cirq_adcodes.analysis.best_of_many import estimate_best
from cirq_adcodes.analysis.residuals import Misses, compare_categories
from cirq_adcodes.calibration.qubit_labels import label_qubit
from cirq_adcodes.memory.model.bare_qubit import find_rival
from cirq_adcodes.memory.model.outcomes import Outcome
from cirq_adcodes.memory.results.comparison_rows import Label, ResidualRow, SyndromeRow
from cirq_adcodes.memory.storage import Setting
from cirq_adcodes.records import logic
from cirq_adcodes.records.bits import find_distinct_rows
from cirq_adcodes.records.estimates import Estimate
from cirq_adcodes.records.scores import (
    Scored,
    estimate_by_state,
    estimate_mean,
    linearize_states,
    list_readable_stabilizers,
)

#: What is tested: the code's states, the bare qubits' states, and the code's syndromes.
QUANTITIES = ("fidelity", "bare_fidelity", "syndromes")


@dataclass(frozen=True, eq=False)
class Point:
    """One setting's circuits, each with its counts and its prediction.

    A circuit that runs several qubits bare stands here once for each of them.

    Attributes:
        setting: The experiment as it is stored.
        seen: Each circuit's counts.
        predicted: Each circuit's chances.
        scatter: How far repeated batches scatter, against shot noise.
        first: The number of its first circuit among those of the whole dataset.
    """

    setting: Setting
    seen: list[Outcome]
    predicted: list[Outcome]
    scatter: Misfit
    first: int = 0

    @property
    def label(self) -> Label:
        """The columns that tell it from the dataset's other experiments."""
        return {name: self.setting.columns[name] for name in Label.__annotations__}  # type: ignore[return-value,literal-required]

    def of(self, kind: str) -> tuple[list[Outcome], list[Outcome]]:
        """The counts and the predictions of the `code`'s circuits, or of the `bare` ones."""
        seen, predicted = ([o for o in each if o.task.kind == kind] for each in (self.seen, self.predicted))
        return seen, predicted

    @cached_property
    def _members(self) -> dict[cirq.Qid | None, list[int]]:
        """The places of each bare qubit's circuits, and under `None` those of the code's."""
        found = defaultdict(list)
        for place, outcome in enumerate(self.seen):
            found[find_rival(outcome.task) if outcome.task.kind == "bare" else None].append(place)
        return found

    @property
    def rivals(self) -> list[cirq.Qid]:
        """The qubits that were run bare."""
        return [qubit for qubit in self._members if qubit is not None]

    @cached_property
    def _scored(self) -> list[list[Scored]]:
        return [[outcome.score() for outcome in each] for each in (self.seen, self.predicted)]

    def score(self, rival: cirq.Qid | None = None) -> tuple[list[Scored], list[Scored]]:
        """The scored counts and predictions of the code, or of one `rival`."""
        seen, predicted = ([each[place] for place in self._members[rival]] for each in self._scored)
        return seen, predicted

    def widen(self, estimate: Estimate) -> Estimate:
        """The estimate with an error that covers the scatter between batches."""
        if not self.scatter.reduced > 1:
            return estimate
        return estimate._replace(variance=estimate.variance * self.scatter.reduced, dof=self.scatter.dof)

    @cached_property
    def rival_fidelities(self) -> dict[cirq.Qid, tuple[Estimate, Estimate]]:
        """Each bare qubit's fidelity, measured and predicted."""
        pairs = {qubit: list(map(estimate_mean, self.score(qubit))) for qubit in self.rivals}
        return {qubit: (self.widen(seen), predicted) for qubit, (seen, predicted) in pairs.items()}

    def pick_best_rival(self, among: Sequence[cirq.Qid]) -> tuple[cirq.Qid, Estimate]:
        """The qubit that was measured highest, and an estimate of the best fidelity `among` them.

        The highest of several noisy numbers is too high on average, and `estimate_best` allows for that.
        """
        place, estimate = estimate_best([self.rival_fidelities[qubit][0] for qubit in among])
        return among[place], estimate

    def _compare_states(self, rival: cirq.Qid | None) -> dict[Hashable, tuple[Estimate, Estimate]]:
        seen, predicted = map(estimate_by_state, self.score(rival))
        return {state: (self.widen(seen[state]), predicted[state]) for state in seen if seen[state].shots}

    def _list_state_misses(self, rival: cirq.Qid | None) -> list[Misses]:
        circuits, found = self.score(rival)[1], []
        slopes = list(zip(self._members[rival], circuits, linearize_states(circuits), strict=True))
        for state, (seen, predicted) in self._compare_states(rival).items():
            # The error of drawing the slow noise is shared between states, so it is added later.
            stderr = compute_residual_stderr(
                seen, predicted if predicted.shots < np.inf else Estimate(predicted.value)
            )
            responses = {
                self.first + i: slope[None] / stderr for i, each, slope in slopes if each.state == state
            }
            found.append(Misses(np.array([seen.value - predicted.value]) / stderr, 1, responses))
        return found

    def _list_syndrome_misses(self) -> Iterator[Misses]:
        """For each circuit of the code, the residuals of the joint patterns of its latest stabilizers."""
        for place in self._members[None]:
            seen, predicted = self.seen[place].shots, self.predicted[place].shots
            formulas = list_readable_stabilizers(self.seen[place].task.decoder, predicted.names).values()
            if formulas and self.predicted[place].size == np.inf:
                rows = np.vstack([np.column_stack([s.where(f) for f in formulas]) for s in (predicted, seen)])
                first, patterns = find_distinct_rows(rows.view(np.uint8))
                expected, counted = np.split(patterns, [len(predicted.bits)])
                counts = np.bincount(counted, seen.weights, len(first))
                yield compare_categories(self.first + place, counts, expected, predicted.weights)

    def list_misses(self) -> dict[str, list[Misses]]:
        """The residuals of each of the `QUANTITIES`."""
        bare = [misses for qubit in self.rivals for misses in self._list_state_misses(qubit)]
        found = (self._list_state_misses(None), bare, list(self._list_syndrome_misses()))
        return dict(zip(QUANTITIES, found, strict=True))

    def differentiate_mean(self, rival: cirq.Qid | None, slopes: Sequence[np.ndarray]) -> np.ndarray:
        """The derivatives of the code's or a `rival`'s fidelity, from every circuit's `slopes`."""
        circuits = self.score(rival)[1]
        pairs = zip(self._members[rival], linearize_states(circuits), strict=True)
        total = sum(slopes[self.first + place] @ weights for place, weights in pairs)
        return np.asarray(total) / len({each.state for each in circuits})

    def list_residual_rows(self, rival: cirq.Qid | None) -> Iterator[ResidualRow]:
        """A row for each state of the code, or of one `rival`."""
        for state, (seen, model) in self._compare_states(rival).items():
            yield {
                **self.label,
                "kind": "code" if rival is None else "bare",
                "state": str(state),
                "fidelity": seen.value,
                "stderr": seen.stderr,
                "predicted_fidelity": model.value,
                "residual": seen.value - model.value,
                "z": count_sigmas(seen, model),
                "bare_qubit": "" if rival is None else label_qubit(rival),
            }

    def list_syndrome_rows(self) -> Iterator[SyndromeRow]:
        """A row for each stabilizer."""
        seen, predicted = self.of("code")
        for name, states in _find_states_that_read(seen).items():
            frequency = self.widen(_estimate_flag_frequency(seen, name, states))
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
                model = _estimate_flag_frequency(predicted, name, states)
                row["predicted_frequency"], row["z"] = model.value, count_sigmas(frequency, model)
            yield row


def _find_states_that_read(outcomes: Sequence[Outcome]) -> dict[str, list[str]]:
    """For each stabilizer, the states all of whose circuits read it, if there are any."""
    circuits = Counter(outcome.task.state for outcome in outcomes)
    readers: dict[str, Counter[str]] = defaultdict(Counter)
    for outcome in outcomes:
        for name in outcome.task.decoder.stabilizers:
            readers[name][outcome.task.state] += 1
    found = {name: [s for s in counts if counts[s] == circuits[s]] for name, counts in readers.items()}
    return {name: states for name, states in found.items() if states}


def _estimate_flag_frequency(outcomes: Sequence[Outcome], stabilizer: str, states: Sequence[str]) -> Estimate:
    circuits = []
    for outcome in outcomes:
        if outcome.task.state in states:
            scored = outcome.score()
            is_flagged = outcome.shots.where(outcome.task.decoder.stabilizers[stabilizer])
            circuits.append(scored._replace(scores=scored.scores._replace(score=is_flagged)))
    return estimate_mean(circuits)
