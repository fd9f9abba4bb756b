"""All that a report says of a memory experiment, computed here so that the page only has to draw it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import cirq
import numpy as np
import pandas as pd

from cirq_adcodes.analysis.agreement import count_sigmas, give_verdict
from cirq_adcodes.calibration.qubit_labels import label_qubit
from cirq_adcodes.datasets.dataset import Dataset
from cirq_adcodes.memory.results.comparison import SERIES, Comparison, pick_best_row
from cirq_adcodes.memory.results.lifetimes import fit_lifetimes
from cirq_adcodes.memory.results.noise_fit import estimate_fit_cost, fit_noise
from cirq_adcodes.memory.results.series import Series, pick_most_telling, split_into_series
from cirq_adcodes.memory.results.series_model import SeriesModel, compute_sampling_stderr
from cirq_adcodes.memory.results.summary import list_own_rivals
from cirq_adcodes.support.errors import LimitError, notices

#: A noise fit below this cost takes seconds, so every report has it.
QUICK_FIT_COST = 25_000


@dataclass(frozen=True, eq=False)
class MemoryResults:
    """A dataset's finished results. Each table of shots names its `source`, and its rows their `scheme`.

    Attributes:
        dataset: Where they come from.
        summary: As `Comparison` gives it, like `residuals`, `syndromes`, `goodness_of_fit`, `drift`,
            `conclusion`, `cautions` and `assumptions`.
        series: The summary scheme by scheme, with the predicted curves and the error budgets.
        leading: The series whose budget and circuit stand for the dataset.
        circuit: The stored circuit for |+⟩ at its featured wait.
        logical_qubits: How many the code stores.
        has_errors: Whether the prediction and its verdicts allow for errors in the device's values.
        erasing_khz: How much of each unknown term would erase the best row's predicted gain.
        rivals: The mean fidelity of each qubit that was run bare, at each wait.
        moved_values: As `Comparison` gives it, unless the prediction held or they were not sought.
        lifetimes: What `fit_lifetimes` gives.
        noise: What `fit_noise` gives, or else `why_no_noise_fit` says why not.
    """

    dataset: Dataset
    summary: pd.DataFrame
    residuals: pd.DataFrame
    syndromes: pd.DataFrame
    goodness_of_fit: pd.DataFrame
    drift: pd.DataFrame
    conclusion: str
    cautions: Sequence[str]
    assumptions: Sequence[str]
    series: Sequence[Series]
    leading: Series
    circuit: cirq.Circuit
    logical_qubits: int
    has_errors: bool
    erasing_khz: dict[str, float]
    rivals: pd.DataFrame
    moved_values: pd.DataFrame | None
    lifetimes: pd.DataFrame
    noise: pd.DataFrame | None
    why_no_noise_fit: str

    @property
    def held(self) -> bool:
        """Whether the counts agree with the prediction, all experiments taken together."""
        return _is_consistent(self.goodness_of_fit)

    def find_series(self, row: pd.Series) -> Series:
        """The series that has this row of the summary."""
        return next(each for each in self.series if row.name in each.rows.index)


def _is_consistent(goodness_of_fit: pd.DataFrame) -> bool:
    return give_verdict(*goodness_of_fit.p_value) != "inconsistent"


def _has_errors(comparison: Comparison, summary: pd.DataFrame) -> bool:
    sampling = np.array(list(map(compute_sampling_stderr, comparison.points)))
    return bool(((summary.predicted_stderr > sampling + 1e-12) | (summary.predicted_bare_stderr > 0)).any())


def _tabulate_rivals(comparison: Comparison, summary: pd.DataFrame) -> pd.DataFrame:
    rows = []
    for point, code in zip(comparison.points, summary.itertuples(), strict=True):
        own = list_own_rivals(point, comparison.dataset.device)
        for qubit, (seen, predicted) in point.rival_fidelities.items():
            rows.append(
                {
                    **point.label,
                    "bare_qubit": label_qubit(qubit),
                    "used_by_code": qubit in own,
                    "fidelity": seen.value,
                    "stderr": seen.stderr,
                    "predicted_fidelity": predicted.value,
                    "z": count_sigmas(seen, predicted),
                    "gain": code.fidelity - seen.value,
                    "gain_stderr": np.hypot(code.stderr, seen.stderr),
                }
            )
    return pd.DataFrame(rows)


def _fit_noise_if_quick(comparison: Comparison) -> tuple[pd.DataFrame | None, str]:
    """The fit, or else why there is none."""
    if comparison.dataset.source == "qvm":
        return (
            None,
            "Google's model differs from ours in its gates, which this fit holds. adcodes fit adds it.",
        )
    if estimate_fit_cost(comparison) > QUICK_FIT_COST:
        return (
            None,
            "This fit takes a while for a dataset of this size. The command adcodes fit adds it here.",
        )
    try:
        return fit_noise(comparison), ""
    except LimitError as error:
        return None, str(error)


def finish_results(
    comparison: Comparison, noise: pd.DataFrame | None = None, *, fit: bool = True
) -> MemoryResults:
    """Computes all that the report of a comparison shows.

    Args:
        comparison: The dataset beside its prediction.
        noise: What `fit_noise` gave. Without it, the noise is fitted if that is quick.
        fit: Whether to fit the noise, and to look for values that moved. No figure needs either.
    """
    dataset, summary = comparison.dataset, comparison.summary()
    has_errors, parts = _has_errors(comparison, summary), split_into_series(summary)
    rivals, summary = _tabulate_rivals(comparison, summary), pd.concat(parts)
    models = [SeriesModel(comparison, rows, has_errors) for rows in parts]
    series = [each.finish() for each in models]

    def find_place(row: pd.Series) -> int:
        return next(place for place, rows in enumerate(parts) if row.name in rows.index)

    def add_labels(table: pd.DataFrame) -> pd.DataFrame:
        return table.merge(summary[[*SERIES, "scheme", "source"]].drop_duplicates())

    best, featured = pick_best_row(summary), pick_most_telling(pd.DataFrame([s.featured for s in series]))
    stored = comparison.points[featured.name].of("code")[0]
    goodness_of_fit, moved, why_no_noise_fit = comparison.goodness_of_fit(), None, ""
    # Google's virtual machine has another noise model, so no values of ours would be the true ones.
    if fit and not _is_consistent(goodness_of_fit) and dataset.source != "qvm":
        notices.info("The prediction missed. Looking for values that explain the counts may take a minute.")
        moved = comparison.moved_values()
    if fit and noise is None:
        noise, why_no_noise_fit = _fit_noise_if_quick(comparison)
    return MemoryResults(
        dataset=dataset,
        summary=summary,
        residuals=add_labels(comparison.residuals()),
        syndromes=add_labels(comparison.syndromes()),
        goodness_of_fit=goodness_of_fit.assign(source=dataset.source),
        drift=comparison.drift(),
        conclusion=comparison.conclusion(),
        cautions=comparison.cautions(),
        assumptions=comparison.assumptions,
        series=series,
        leading=series[find_place(featured)],
        circuit=next(each.task.circuit for each in stored if each.task.state == "+"),
        logical_qubits=len(stored[0].task.decoder.outcomes),
        has_errors=has_errors,
        erasing_khz=models[find_place(best)].find_erasing_khz(best) if best.optimistic else {},
        rivals=add_labels(rivals),
        moved_values=moved,
        lifetimes=add_labels(fit_lifetimes(comparison)),
        noise=noise,
        why_no_noise_fit=why_no_noise_fit,
    )
