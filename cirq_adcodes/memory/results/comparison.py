"""A dataset's counts beside what the noise model predicts for the very circuits that ran."""

from __future__ import annotations

from functools import cached_property

import numpy as np
import pandas as pd

from cirq_adcodes.analysis.agreement import add_misfits, give_verdict
from cirq_adcodes.datasets.dataset import Dataset, open_dataset
from cirq_adcodes.memory.model.predicted_table import order_columns
from cirq_adcodes.memory.results.compared_point import Point
from cirq_adcodes.memory.results.comparison_rows import Label, SyndromeRow
from cirq_adcodes.memory.results.counted_circuits import CountedCircuits
from cirq_adcodes.memory.results.summary import list_own_rivals, summarize
from cirq_adcodes.memory.results.verdicts import Verdicts
from cirq_adcodes.noise.model_assumptions import list_assumptions
from cirq_adcodes.support.files import PathLike
from cirq_adcodes.support.rounding import describe_duration, format_two_digits, format_with_error

#: The columns that tell a dataset's curves apart.
SERIES = [name for name in Label.__annotations__ if name != "wait_ns"]
_WHERE = {
    "hardware": "On hardware",
    "simulator": "In simulation",
    "qvm": "Simulated on Google's virtual machine",
}


def mark_wins(table: pd.DataFrame) -> tuple[pd.Series, pd.Series]:
    """Which rows of a summary are wins, and which losses: by 3σ, and allowing for the number of rows."""
    is_clear = abs(table.gain) > 3 * table.gain_stderr
    return is_clear & (table.gain_joint_low > 0), is_clear & (table.gain_joint_high < 0)


def pick_best_row(table: pd.DataFrame) -> pd.Series:
    """The row with the largest gain, among the wins if there are any."""
    wins = table[mark_wins(table)[0]]
    return (wins if len(wins) else table).sort_values("gain", na_position="first").iloc[-1]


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
    def _counted(self) -> CountedCircuits:
        return CountedCircuits(self.dataset)

    @cached_property
    def _verdicts(self) -> Verdicts:
        return Verdicts(self.dataset, self._counted, self._progress)

    @property
    def points(self) -> list[Point]:
        """Each experiment's circuits, with their counts and their predictions."""
        return self._verdicts.points

    @property
    def assumptions(self) -> list[str]:
        """All that the prediction and its errors take for granted."""
        feed_forward = any(point.setting.columns["control"] == "feed-forward" for point in self.points)
        model = list_assumptions(self.dataset.device, feed_forward)
        return [*self.dataset.warnings, *self._verdicts.notes, *model]

    @cached_property
    def _summary(self) -> pd.DataFrame:
        verdicts = self._verdicts
        rows = zip(self.points, verdicts.judge_rows(), verdicts.judge_rows_by_shot_noise(), strict=True)
        return order_columns(
            pd.DataFrame(summarize(point, self.dataset, verdicts, *both) for point, *both in rows)
        )

    def summary(self) -> pd.DataFrame:
        """One row for each experiment: measured, with 95% intervals, beside predicted."""
        table = self._summary.copy()
        table.attrs["assumptions"] = self.assumptions
        return table

    def residuals(self) -> pd.DataFrame:
        """Measured less predicted for each state, of the code and of the best bare qubit."""
        rows = []
        for point in self.points:
            best, _ = point.pick_best_rival(list_own_rivals(point, self.dataset.device))
            rows += [*point.list_residual_rows(None), *point.list_residual_rows(best)]
        return pd.DataFrame(rows)

    def rivals(self) -> pd.DataFrame:
        """As `residuals`, for each state of every qubit that was run bare."""
        rows = (
            row for each in self.points for qubit in each.rivals for row in each.list_residual_rows(qubit)
        )
        return pd.DataFrame(rows).drop(columns="kind")

    def syndromes(self) -> pd.DataFrame:
        """How often each stabilizer read −1, over the states for which every circuit reads it."""
        rows = [row for point in self.points for row in point.list_syndrome_rows()]
        return pd.DataFrame(rows, columns=list(SyndromeRow.__annotations__))

    def goodness_of_fit(self) -> pd.DataFrame:
        """χ² of the prediction over all experiments: for fidelity, the bare qubits and syndromes.

        It allows for the errors of the device's values, and each `verdict` for the number of tests, so that
        by chance 1 dataset in 100 has an inconsistent one. The columns of shot noise allow for neither.
        """
        tests, exact = (self._verdicts.test_quantities(shot_noise_only=each) for each in (False, True))
        made = sum(misfit.dof > 0 for misfit in tests.values())
        return pd.DataFrame(
            {"quantity": name, **misfit.columns(), "verdict": give_verdict(misfit.p_value * made)}
            | {"shot_noise_chi2": exact[name].chi2, "shot_noise_verdict": exact[name].verdict}
            for name, misfit in tests.items()
        )

    def moved_values(self) -> pd.DataFrame:
        """Where the prediction fails, the few values that the counts need far from the calibration.

        `attrs["verdict"]` is `consistent` if nothing needs to move, `other values` if these explain the
        counts, and `unexplained` if no values that the device has do. Another few may fit as well.
        """
        moves, is_explained = self._verdicts.moves
        rows = [
            (each.value.label, each.value.name, each.calibrated, each.number, each.stderr) for each in moves
        ]
        table = pd.DataFrame(rows, columns=["qubits", "parameter", "calibrated", "value", "stderr"])
        table.attrs["verdict"] = (
            "unexplained" if not is_explained else "other values" if moves else "consistent"
        )
        return table

    def drift(self) -> pd.DataFrame:
        """For each pass over the circuits, in order of time, how far their scores lay from their means.

        `attrs["verdict"]` is `drifted` if they moved together or scattered by more than shot noise, and
        otherwise `steady`. It is `untested` where each circuit has a single batch.
        """
        changes, stderrs, together = self._counted.drift
        verdict = give_verdict(
            together.p_value, add_misfits([point.scatter for point in self.points]).p_value
        )
        table = pd.DataFrame({"pass": range(1, len(changes) + 1), "change": changes, "stderr": stderrs})
        table.attrs["verdict"] = {"consistent": "steady", "inconsistent": "drifted"}.get(verdict, verdict)
        return table

    def cautions(self) -> list[str]:
        """What a reader must know of how the shots were taken."""
        found, drift = [], self.drift()
        if (self._summary.rival == "predicted").any():
            found.append(
                "Its rival was chosen by prediction, and another of its qubits may have done better."
            )
        if drift.attrs["verdict"] == "drifted":
            size = f" by {format_two_digits(np.ptp(drift.change))} between passes" if len(drift) else ""
            found.append(
                f"The scores drifted{size} while the shots were taken, so each figure is a mean over that "
                "time."
            )
        return found

    def conclusion(self) -> str:
        """Whether the code helped, in one plain sentence, and then any `cautions`."""
        table = self._summary
        (wins, losses), best = (int(each.sum()) for each in mark_wins(table)), pick_best_row(table)
        rival, of = "the best of its own qubits left bare", f"of {len(table)} experiments"
        outcome = f"could not be told from {rival}"
        if wins:
            outcome = f"beat {rival} in {wins} {of} and lost in {losses}"
        elif losses:
            outcome = f"did not help: it lost to {rival} in {losses} {of} and won in none"
        sentence = (
            f"{_WHERE[self.dataset.source or 'simulator']}, {self.dataset.code_name} {outcome} (at 3σ"
            f"{', and allowing for their number' if len(table) > 1 else ''}); "
            f"its best gain was {format_with_error(best.gain, best.gain_stderr, signed=True)}, at a wait of "
            f"{describe_duration(best.wait_ns)} with {best.rounds} round{'' if best.rounds == 1 else 's'}"
            f"{'' if best.device_accepts else ' of feed-forward that the device does not accept'}."
        )
        return " ".join([sentence, *self.cautions()])


def analyze(dataset: ComparisonLike) -> pd.DataFrame:
    """Measured beside predicted, one row for each experiment of `dataset`.

    `Comparison` has the other tables.
    """
    return as_comparison(dataset).summary()


#: A `Comparison`, or the dataset or folder to make one of.
ComparisonLike = Comparison | Dataset | PathLike


def as_comparison(dataset: ComparisonLike) -> Comparison:
    """The comparison itself, or a new one of the dataset."""
    return dataset if isinstance(dataset, Comparison) else Comparison(dataset)
