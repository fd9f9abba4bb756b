"""A dataset's counts beside what the noise model predicts for the very circuits that ran."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from cirq_adcodes.analysis.agreement import Misfit, pearson, total, verdict, z_score
from cirq_adcodes.datasets.dataset import Dataset, Setting, open_dataset
from cirq_adcodes.interop.shots import Shots
from cirq_adcodes.noise.model_assumptions import assumptions
from cirq_adcodes.noise.timeline import duration_ns
from cirq_adcodes.protocols.bare_qubit import best_bare
from cirq_adcodes.protocols.estimates import Estimate, Sample, mean
from cirq_adcodes.protocols.memory_prediction import in_table_order, optimism
from cirq_adcodes.protocols.outcomes import Outcome, by_state, expected, fidelity_sample, figures_of
from cirq_adcodes.protocols.task import Task, readable_stabilizers
from cirq_adcodes.recovery import logic
from cirq_adcodes.support.errors import notices
from cirq_adcodes.support.files import PathLike
from cirq_adcodes.support.rounding import duration_text, with_error
from cirq_adcodes.support.sweep import with_progress
from cirq_adcodes.support.units import format_duration

#: The columns that tell a dataset's curves apart.
SERIES = ["rounds", "recovery", "control", "decoder", "echo", "protection", "round_style", "echoes", "qubits"]
_WHERE = {
    "hardware": "On hardware",
    "simulator": "In simulation",
    "qvm": "Simulated on Google's virtual machine",
}


@dataclass(frozen=True, eq=False)
class Point:
    """One setting's circuits, each with its counts and its prediction."""

    setting: Setting
    seen: list[Outcome]
    predicted: list[Outcome]
    #: How far repeated batches scatter, against shot noise.
    scatter: Misfit

    @property
    def label(self) -> dict[str, Any]:
        return {name: self.setting.columns[name] for name in ("wait_ns", *SERIES)}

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
            scores = [z_score(*pair) for pair in self.states(kind).values() if pair[0].shots]
            found[quantity] = Misfit(float(np.sum(np.square(scores))), len(scores))
        pairs = zip(*self.of("code"), strict=True)
        found["syndromes"] = total([_syndrome_misfit(s, p) for s, p in pairs if p.size == np.inf])
        return found


def _syndrome_misfit(seen: Outcome, predicted: Outcome) -> Misfit:
    """On the joint pattern of the stabilizers of the last round and the readout."""
    formulas = readable_stabilizers(seen.task.decoder, predicted.shots)
    if not formulas:
        return Misfit()
    patterns = (
        Shots.counted(list(formulas), np.column_stack([s.where(f) for f in formulas.values()]), s.weights)
        for s in (seen.shots, predicted.shots)
    )
    return pearson(*patterns)


def _batch_scatter(task: Task, batches: Sequence[Shots]) -> Misfit:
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

    return mean(by_state(outcomes, sample).values())


class Comparison:
    """Every table of a dataset. It reads and predicts once, however many are asked for.

    Args:
        dataset: A dataset, its folder, or another comparison of it.
        progress: Whether to show the time left.
    """

    def __init__(self, dataset: ComparisonLike, *, progress: bool = False) -> None:
        self.dataset: Dataset = open_dataset(dataset)
        self._progress = progress

    def __repr__(self) -> str:
        return f"<Comparison of {self.dataset.path}>"

    @cached_property
    def points(self) -> list[Point]:
        dataset, points, unfinished = self.dataset, [], []
        settings = dataset.settings()
        for setting in with_progress(settings, "predictions" if self._progress else None, len(settings)):
            batches = [list(dataset.batches(task).values()) for task in setting.tasks]
            if not all(any(shots.total for shots in each) for each in batches):
                unfinished.append(
                    f"{format_duration(setting.columns['wait_ns'])} with {setting.columns['rounds']} rounds"
                )
                continue
            tasks = list(map(dataset.task, setting.tasks))
            seen = [
                Outcome.counted(task, Shots.joined(each)) for task, each in zip(tasks, batches, strict=True)
            ]
            predicted = [expected(task, dataset.device, seed=i) for i, task in enumerate(tasks)]
            scatter = total(
                [_batch_scatter(t, each) for t, each in zip(tasks, batches, strict=True) if len(each) > 1]
            )
            points.append(Point(setting, seen, predicted, scatter))
        if not points:
            raise ValueError(
                f"{dataset.path} has no experiment with counts for all its circuits. "
                "Run or import them first."
            )
        if unfinished:
            notices.warning(
                f"Left out, as some of their circuits have no counts yet: {', '.join(unfinished)}."
            )
        return points

    @property
    def assumptions(self) -> list[str]:
        feed_forward = any(point.setting.columns["control"] == "feed-forward" for point in self.points)
        return [*self.dataset.warnings, *assumptions(self.dataset.device, feed_forward)]

    def _row(self, point: Point) -> dict[str, Any]:
        device = self.dataset.device
        (seen, predicted), (bare_seen, bare_predicted) = (
            map(figures_of, point.of(kind)) for kind in ("code", "bare")
        )
        fidelity, postselected, acceptance, bare = map(point.widened, (*seen, bare_seen.fidelity))
        durations = {o.task.state: duration_ns(o.task.circuit, device) for o in point.of("bare")[0]}
        columns = point.setting.columns
        echoed = columns["echo"] or columns["protection"] == "parity-echo"
        used = device.find([columns["qubits"], columns["ancillas"]])
        figures: dict[str, Any] = {
            "source": self.dataset.source,
            "shots": int(sum(o.size for o in point.of("code")[0])),
            "counted_shots": int(
                sum(s.weights @ s.counted for s in map(fidelity_sample, point.of("code")[0]))
            ),
        }
        for value, prefix, estimate, model in (
            ("fidelity", "", fidelity, predicted.fidelity),
            ("bare_fidelity", "bare_", bare, bare_predicted.fidelity),
            ("postselected_fidelity", "postselected_", postselected, predicted.postselected),
            ("acceptance", "acceptance_", acceptance, predicted.acceptance),
        ):
            low, high = estimate.interval()
            figures |= {
                value: estimate.value,
                f"{prefix}stderr": estimate.stderr,
                f"predicted_{value}": model.value,
            }
            figures |= {f"{prefix}ci_low": low, f"{prefix}ci_high": high}
        misfits = point.misfits()
        figures |= {
            "gain": fidelity.value - bare.value,
            "gain_stderr": float(np.hypot(fidelity.stderr, bare.stderr)),
            "residual": fidelity.value - predicted.fidelity.value,
            "z": z_score(fidelity, predicted.fidelity),
            "verdict": verdict(misfits["fidelity"].p_value, misfits["syndromes"].p_value),
            "prediction": "exact" if predicted.fidelity.is_exact else "estimate",
            "predicted_stderr": predicted.fidelity.stderr,
            "predicted_best_qubit_fidelity": best_bare(
                device.usable_qubits, device, durations, echoed
            ).fidelity,
            "scatter_ratio": float(np.sqrt(point.scatter.reduced)),
            "optimistic": optimism(device.unknown_terms(used)),
        }
        return {**point.setting.columns, **figures}

    @cached_property
    def _summary(self) -> pd.DataFrame:
        return in_table_order(pd.DataFrame(map(self._row, self.points)))

    def summary(self) -> pd.DataFrame:
        """One row for each experiment: measured, with 95% intervals, beside predicted."""
        table = self._summary.copy()
        table.attrs["assumptions"] = self.assumptions
        return table

    def residuals(self) -> pd.DataFrame:
        """Measured less predicted for each state, of the code and of the bare qubit."""
        return pd.DataFrame(
            point.label
            | {"kind": kind, "state": state, "fidelity": seen.value, "stderr": seen.stderr}
            | {
                "predicted_fidelity": model.value,
                "residual": seen.value - model.value,
                "z": z_score(seen, model),
            }
            for point in self.points
            for kind in ("code", "bare")
            for state, (seen, model) in point.states(kind).items()
            if seen.shots
        )

    def syndromes(self) -> pd.DataFrame:
        """How often each stabilizer read −1, over the states for which every circuit reads it."""
        rows = []
        for point in self.points:
            seen, predicted = point.of("code")
            readers: dict[str, dict[str, int]] = defaultdict(lambda: defaultdict(int))
            for outcome in seen:
                for name in outcome.task.decoder.stabilizers:
                    readers[name][outcome.task.state] += 1
            circuits = pd.Series([outcome.task.state for outcome in seen]).value_counts()
            for name, counts in readers.items():
                if not (states := [state for state, count in counts.items() if count == circuits[state]]):
                    continue
                frequency = point.widened(_flag_frequency(seen, name, states))
                row = point.label | {
                    "stabilizer": name,
                    "frequency": frequency.value,
                    "stderr": frequency.stderr,
                }
                needed = (o for o in predicted if o.task.state in states)
                if all(logic.names(o.task.decoder.stabilizers[name]) <= set(o.shots.names) for o in needed):
                    model = _flag_frequency(predicted, name, states)
                    row |= {"predicted_frequency": model.value, "z": z_score(frequency, model)}
                rows.append(row)
        return pd.DataFrame(
            rows,
            columns=["wait_ns", *SERIES, "stabilizer", "frequency", "stderr", "predicted_frequency", "z"],
        )

    def goodness_of_fit(self) -> pd.DataFrame:
        """χ² of the prediction over all experiments: for fidelity, the bare qubit and syndromes."""
        misfits = [point.misfits() for point in self.points]
        return pd.DataFrame(
            {"quantity": name} | total([each[name] for each in misfits]).columns() for name in misfits[0]
        )

    def conclusion(self) -> str:
        """One plain sentence on whether the code helped."""
        table = self._summary
        sigmas = table.gain / table.gain_stderr
        wins, losses = int((sigmas > 3).sum()), int((sigmas < -3).sum())
        best = (table[sigmas > 3] if wins else table).sort_values("gain").iloc[-1]
        rival, of = "the best of its own qubits left bare", f"of {len(table)} experiments"
        outcome = f"could not be told from {rival}"
        if wins:
            outcome = f"beat {rival} in {wins} {of} and lost in {losses}"
        elif losses:
            outcome = f"did not help: it lost to {rival} in {losses} {of} and won in none"
        return (
            f"{_WHERE[self.dataset.source or 'simulator']}, {self.dataset.code_name} {outcome} (at 3σ); "
            f"its best gain was {with_error(best.gain, best.gain_stderr, signed=True)}, at a wait of "
            f"{duration_text(best.wait_ns)} with {best.rounds} round{'' if best.rounds == 1 else 's'}"
            f"{'' if best.device_accepts else ' of feed-forward that the device does not accept'}."
        )


def analyze(dataset: ComparisonLike) -> pd.DataFrame:
    """Measured beside predicted, one row for each experiment of `dataset`.

    `Comparison` has the other tables.
    """
    return as_comparison(dataset).summary()


#: A `Comparison`, or the dataset or folder to make one of.
ComparisonLike = Comparison | Dataset | PathLike


def as_comparison(dataset: ComparisonLike) -> Comparison:
    return dataset if isinstance(dataset, Comparison) else Comparison(dataset)
