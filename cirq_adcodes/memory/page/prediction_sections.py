"""The sections of a report that set the counts against the prediction."""

from __future__ import annotations

from functools import partial

import numpy as np
import pandas as pd

from cirq_adcodes.memory.page import figures as plots
from cirq_adcodes.memory.page.prediction_answers import (
    QUANTITIES,
    describe_miss,
    find_largest_misses,
)
from cirq_adcodes.memory.page.words import (
    draw_in_groups,
    list_experiments,
)
from cirq_adcodes.memory.results.finished import MemoryResults
from cirq_adcodes.reports import table_columns as show
from cirq_adcodes.reports.html_page import Plot, Section, Table
from cirq_adcodes.support.rounding import (
    format_significant,
    format_to_error,
)


def _tabulate_tests(results: MemoryResults) -> Table:
    misses, tests = find_largest_misses(results), results.goodness_of_fit
    tests = tests.assign(
        clearest_miss=[describe_miss(misses[q]) if q in misses else "" for q in tests.quantity]
    )
    columns = [
        show.list_texts("Tested on the", tests.quantity.map(QUANTITIES)),
        show.list_roughly("Reduced χ²", tests.reduced_chi2),
        show.list_counts("Degrees of freedom", tests.dof),
        show.list_p_values(tests.p_value),
        show.list_texts("Verdict", tests.verdict),
    ]
    if results.has_errors:
        columns.append(show.list_texts("By shot noise alone", tests.shot_noise_verdict))
    columns.append(show.list_texts("Clearest miss (σ is shot noise)", tests.clearest_miss))
    return Table("goodness-of-fit", "All experiments together", tests, columns)


def _tabulate_experiments(results: MemoryResults) -> Table:
    table = results.summary
    errors = np.hypot(table.stderr, table.predicted_stderr)
    bare_errors = np.hypot(table.bare_stderr, table.predicted_bare_stderr)
    columns = [
        *list_experiments(table),
        show.list_with_errors("Code", table.fidelity, table.stderr),
        show.list_predictions("Predicted", table.predicted_fidelity, table.predicted_stderr, table.stderr),
        show.list_with_errors("Residual", table.residual, errors, signed=True),
        show.list_sigmas(table.z),
        show.list_texts("Verdict", table.verdict),
    ]
    if results.has_errors:
        columns.append(show.list_texts("By shot noise alone", table.shot_noise_verdict))
    bare_residuals = table.bare_fidelity - table.predicted_bare_fidelity
    columns.append(show.list_with_errors("Bare qubit's residual", bare_residuals, bare_errors, signed=True))
    return Table("residuals", "Each experiment", table, columns, folded=True)


def _tabulate_states(residuals: pd.DataFrame) -> Table:
    columns = [
        *list_experiments(residuals),
        show.list_texts("Of", ("qubit " + residuals.bare_qubit).where(residuals.kind == "bare", "the code")),
        show.list_texts("State", residuals.state),
        show.list_with_errors("Fidelity", residuals.fidelity, residuals.stderr),
        show.list_beside_errors("Predicted", residuals.predicted_fidelity, residuals.stderr),
        show.list_sigmas(residuals.z),
    ]
    return Table("residuals-by-state", "Each state, against shot noise", residuals, columns, folded=True)


def _tabulate_moves(results: MemoryResults) -> list[Table]:
    """Values that fail to explain the counts are not shown, lest they be quoted."""
    moved = results.moved_values
    if moved is None or moved.attrs["verdict"] != "other values":
        return []
    factor = moved.parameter.map(lambda name: show.describe_field(name)[2])
    changes = zip(factor * (moved.value - moved.calibrated), factor * moved.stderr, strict=True)
    columns = [
        show.list_texts("Qubits", moved.qubits),
        show.list_texts("Quantity", map(show.name_field, moved.parameter)),
        show.list_beside_errors("Calibrated", factor * moved.calibrated, factor * moved.stderr),
        show.list_with_errors("The counts need", factor * moved.value, factor * moved.stderr),
        show.list_texts("Change", (format_to_error(*pair, signed=True) for pair in changes)),
    ]
    return [Table("moved-values", "Values that moved", moved.assign(source=results.dataset.source), columns)]


def _explain_tests(results: MemoryResults) -> str:
    table = results.summary
    text = (
        "A residual is the counts' value less the prediction. The verdicts are χ² tests at p = 0.01, on each "
        "state and on the syndromes, so an experiment can be inconsistent though its mean agrees. The three "
        "tests share that 0.01."
    )
    if results.has_errors:
        text += (
            " They allow for the errors of the calibration. One wrong value moves all points together, so "
            "points that lie within their ranges can still fail."
        )
    if table.scatter_ratio.max() > 1:
        scatter = format_significant(table.scatter_ratio.max(), 2)
        text += f" Batches scatter by up to {scatter} times their shot noise; errors are widened to match."
    if (table.prediction != "exact").any():
        text += " Some predictions are sampled estimates, with errors of their own."
    return text


def build_agreement_section(results: MemoryResults) -> Section:
    """The residuals, their tests, and any values that moved."""
    caption = "Residuals of the mean fidelity, with 95% intervals. Points at one wait are moved apart."
    if results.summary.predicted_stderr.any():
        caption += " Shading is the prediction's own 95% range."
    drawn = draw_in_groups("residuals", plots.plot_residuals, results.series, caption)
    caption = (
        "The code's residual for each state, in units of shot noise. If the model and every calibrated value "
        "are right, 95% are in the band."
    )
    plot_states = partial(plots.plot_states, residuals=results.residuals)
    drawn += draw_in_groups("residuals-by-state", plot_states, results.series, caption)
    tables = [
        _tabulate_tests(results),
        *_tabulate_moves(results),
        _tabulate_experiments(results),
        _tabulate_states(results.residuals),
    ]
    return Section("The counts against the prediction", _explain_tests(results), drawn, tables)


def build_drift_section(results: MemoryResults) -> Section:
    """Whether the scores changed from one pass over the circuits to the next. It is open if they did."""
    title, drift, source = "Drift while the shots were taken", results.drift, results.dataset.source
    verdict = drift.attrs["verdict"]
    if verdict == "untested":
        text = "Each circuit's shots were taken in one batch, or all scored alike, so drift cannot be seen."
        return Section(title, text, folded=True, gist="not tested")
    if verdict == "drifted":
        text = (
            "The scores changed by more than shot noise, and the errors are widened to cover that. "
            "The figures on this page are averages over the time of the run."
        )
    else:
        text = "The batches of each circuit agree within shot noise."
    drawn, tables = [], []
    if len(drift):
        caption = "How far the scores of all circuits lay from their means in each pass, with 95% intervals."
        drawn.append(Plot("drift", plots.plot_drift(drift, source), caption))
        columns = [
            show.list_counts("Pass", drift["pass"]),
            show.list_with_errors("Change", drift.change, drift.stderr, signed=True),
        ]
        tables.append(Table("drift", "Each pass", drift.assign(source=source), columns, folded=True))
    return Section(title, text, drawn, tables, folded=verdict != "drifted", gist="none was seen")


def build_syndrome_section(results: MemoryResults) -> Section:
    """How often each stabilizer read −1."""
    syndromes, series = results.syndromes, results.series
    columns = [
        *list_experiments(syndromes),
        show.list_texts("Stabilizer", syndromes.stabilizer),
        show.list_with_errors("Frequency of −1", syndromes.frequency, syndromes.stderr),
        show.list_beside_errors("Predicted", syndromes.predicted_frequency, syndromes.stderr),
        show.list_sigmas(syndromes.z),
    ]
    caption = "The last round and the readout. Points are counts, and dashes are predictions."
    drawn = draw_in_groups("syndromes", partial(plots.plot_syndromes, syndromes=syndromes), series, caption)
    tables = [Table("syndromes", "Each stabilizer", syndromes, columns, folded=True)]
    return Section(
        "Syndromes",
        "The predictions here take the calibration as exact.",
        drawn,
        tables,
        folded=True,
        gist="how often each stabilizer read −1",
    )
