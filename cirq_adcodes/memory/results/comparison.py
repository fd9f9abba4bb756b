"""A dataset's counts beside what the noise model predicts for the very circuits that ran."""

from __future__ import annotations

from functools import cached_property

import numpy as np
import pandas as pd

from cirq_adcodes.analysis.agreement import add_misfits, count_sigmas, give_verdict
from cirq_adcodes.datasets.dataset import Dataset, open_dataset
from cirq_adcodes.memory.model.bare_qubit import find_best_rival
from cirq_adcodes.memory.model.outcomes import Outcome, expected, fidelity_sample, figures_of
from cirq_adcodes.memory.model.predicted_table import describe_optimism, order_columns
from cirq_adcodes.memory.results.compared_point import Point, measure_batch_scatter
from cirq_adcodes.memory.results.comparison_rows import Label, SummaryRow, SyndromeRow
from cirq_adcodes.memory.storage import read_settings
from cirq_adcodes.noise.model_assumptions import list_assumptions
from cirq_adcodes.noise.timeline import compute_duration_ns
from cirq_adcodes.records.shots import Shots
from cirq_adcodes.support.errors import notices
from cirq_adcodes.support.files import PathLike
from cirq_adcodes.support.rounding import describe_duration, format_with_error
from cirq_adcodes.support.sweep import show_progress
from cirq_adcodes.support.units import format_duration

#: The columns that tell a dataset's curves apart.
SERIES = [name for name in Label.__annotations__ if name != "wait_ns"]
_WHERE = {
    "hardware": "On hardware",
    "simulator": "In simulation",
    "qvm": "Simulated on Google's virtual machine",
}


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
        settings = read_settings(dataset)
        for setting in show_progress(settings, "predictions" if self._progress else None, len(settings)):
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
            scatter = add_misfits(
                [
                    measure_batch_scatter(t, each)
                    for t, each in zip(tasks, batches, strict=True)
                    if len(each) > 1
                ]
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
        return [*self.dataset.warnings, *list_assumptions(self.dataset.device, feed_forward)]

    def _row(self, point: Point) -> SummaryRow:
        device = self.dataset.device
        (seen, predicted), (bare_seen, bare_predicted) = (
            map(figures_of, point.of(kind)) for kind in ("code", "bare")
        )
        fidelity, postselected, acceptance, bare = map(point.widened, (*seen, bare_seen.fidelity))
        durations = {o.task.state: compute_duration_ns(o.task.circuit, device) for o in point.of("bare")[0]}
        columns = point.setting.columns
        echoed = columns["echo"] or columns["protection"] == "parity-echo"
        used = device.find([columns["qubits"], columns["ancillas"]])
        misfits = point.misfits()
        return {
            **columns,
            "source": self.dataset.source,
            "shots": int(sum(o.size for o in point.of("code")[0])),
            "counted_shots": int(
                sum(s.weights @ s.counted for s in map(fidelity_sample, point.of("code")[0]))
            ),
            "fidelity": fidelity.value,
            "stderr": fidelity.stderr,
            "predicted_fidelity": predicted.fidelity.value,
            "ci_low": fidelity.interval()[0],
            "ci_high": fidelity.interval()[1],
            "bare_fidelity": bare.value,
            "bare_stderr": bare.stderr,
            "predicted_bare_fidelity": bare_predicted.fidelity.value,
            "bare_ci_low": bare.interval()[0],
            "bare_ci_high": bare.interval()[1],
            "postselected_fidelity": postselected.value,
            "postselected_stderr": postselected.stderr,
            "predicted_postselected_fidelity": predicted.postselected.value,
            "postselected_ci_low": postselected.interval()[0],
            "postselected_ci_high": postselected.interval()[1],
            "acceptance": acceptance.value,
            "acceptance_stderr": acceptance.stderr,
            "predicted_acceptance": predicted.acceptance.value,
            "acceptance_ci_low": acceptance.interval()[0],
            "acceptance_ci_high": acceptance.interval()[1],
            "gain": fidelity.value - bare.value,
            "gain_stderr": float(np.hypot(fidelity.stderr, bare.stderr)),
            "residual": fidelity.value - predicted.fidelity.value,
            "z": count_sigmas(fidelity, predicted.fidelity),
            "verdict": give_verdict(misfits["fidelity"].p_value, misfits["syndromes"].p_value),
            "prediction": "exact" if predicted.fidelity.is_exact else "estimate",
            "predicted_stderr": predicted.fidelity.stderr,
            "predicted_best_qubit_fidelity": find_best_rival(
                device.usable_qubits, device, durations, echoed
            ).fidelity,
            "scatter_ratio": float(np.sqrt(point.scatter.reduced)),
            "optimistic": describe_optimism(device.unknown_terms(used)),
        }

    @cached_property
    def _summary(self) -> pd.DataFrame:
        return order_columns(pd.DataFrame(map(self._row, self.points)))

    def summary(self) -> pd.DataFrame:
        """One row for each experiment: measured, with 95% intervals, beside predicted."""
        table = self._summary.copy()
        table.attrs["assumptions"] = self.assumptions
        return table

    def residuals(self) -> pd.DataFrame:
        """Measured less predicted for each state, of the code and of the bare qubit."""
        return pd.DataFrame([row for point in self.points for row in point.residual_rows()])

    def syndromes(self) -> pd.DataFrame:
        """How often each stabilizer read −1, over the states for which every circuit reads it."""
        rows = [row for point in self.points for row in point.syndrome_rows()]
        return pd.DataFrame(rows, columns=list(SyndromeRow.__annotations__))

    def goodness_of_fit(self) -> pd.DataFrame:
        """χ² of the prediction over all experiments: for fidelity, the bare qubit and syndromes."""
        misfits = [point.misfits() for point in self.points]
        return pd.DataFrame(
            {"quantity": name} | add_misfits([each[name] for each in misfits]).columns()
            for name in misfits[0]
        )

    def conclusion(self) -> str:
        """One plain sentence on whether the code helped."""
        table = self._summary
        sigmas = table.gain / table.gain_stderr
        wins, losses = int((sigmas > 3).sum()), int((sigmas < -3).sum())
        best = (table[sigmas > 3] if wins else table).sort_values("gain", na_position="first").iloc[-1]
        rival, of = "the best of its own qubits left bare", f"of {len(table)} experiments"
        outcome = f"could not be told from {rival}"
        if wins:
            outcome = f"beat {rival} in {wins} {of} and lost in {losses}"
        elif losses:
            outcome = f"did not help: it lost to {rival} in {losses} {of} and won in none"
        return (
            f"{_WHERE[self.dataset.source or 'simulator']}, {self.dataset.code_name} {outcome} (at 3σ); "
            f"its best gain was {format_with_error(best.gain, best.gain_stderr, signed=True)}, at a wait of "
            f"{describe_duration(best.wait_ns)} with {best.rounds} round{'' if best.rounds == 1 else 's'}"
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
