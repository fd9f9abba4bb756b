"""The report of a memory experiment's dataset."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial

import pandas as pd
from matplotlib.figure import Figure

from cirq_adcodes.analysis.agreement import give_verdict
from cirq_adcodes.memory.page import answers as answers
from cirq_adcodes.memory.page import details as details
from cirq_adcodes.memory.page import figures as plots
from cirq_adcodes.memory.results.comparison import SERIES, Comparison
from cirq_adcodes.memory.results.lifetimes import fit_lifetimes
from cirq_adcodes.memory.results.series import (
    CURVES,
    Series,
    describe_shared_scheme,
    pick_most_telling,
    split_into_series,
)
from cirq_adcodes.reports import table_columns as show
from cirq_adcodes.reports.circuit_plot import list_timed_operations, plot_circuit, tabulate_operations
from cirq_adcodes.reports.html_page import (
    POSTSELECTION,
    Column,
    Page,
    Plot,
    Section,
    Table,
    describe_origin,
    describe_versions,
)
from cirq_adcodes.support.rounding import describe_duration, format_significant, format_two_digits

_SERIES_A_FIGURE = 4


def _numbered(name: str, number: int) -> str:
    return name if number == 1 else f"{name}-{number}"


def _plots(
    name: str, draw: Callable[[Sequence[Series]], Figure], series: Sequence[Series], caption: str
) -> list[Plot]:
    groups = [series[i : i + _SERIES_A_FIGURE] for i in range(0, len(series), _SERIES_A_FIGURE)]
    return [Plot(_numbered(name, number), draw(group), caption) for number, group in enumerate(groups, 1)]


def _labels(table: pd.DataFrame) -> list[Column]:
    return [*details.show_scheme(table), show.list_numbers("Wait (µs)", table.wait_ns / 1e3, 6)]


def _curves_table(series: Sequence[Series]) -> list[Table]:
    columns = ["wait_ns", *SERIES, *CURVES, "method", "stderr", "optimistic"]
    curves = [s.model.curve[columns].assign(scheme=s.name) for s in series if s.model.curve is not None]
    if not curves:
        return []
    table = pd.concat(curves).assign(source="prediction")
    shown = [
        *_labels(table),
        show.list_beside_errors("Code", table.fidelity, table.stderr.clip(lower=1e-4)),
        show.list_beside_errors("Bare qubit", table.bare_fidelity, table.stderr.clip(lower=1e-4)),
        show.list_beside_errors("Gain", table.gain, table.stderr.clip(lower=1e-4), signed=True),
        show.list_texts("Method", table.method),
    ]
    return [Table("predicted-curves", "The predicted curves", table, shown, folded=True)]


def _gain_section(table: pd.DataFrame, series: Sequence[Series]) -> Section:
    text = (
        "The fidelity is the mean over the six cardinal states, with no post-selection. The bare qubit is "
        "the best of those that the code uses, over the same elapsed time. The gain is their difference."
    )
    if settings := describe_shared_scheme(table):
        text += f" Every experiment has these settings: {settings}."
    intervals = map(
        partial(show.format_interval, signed=True), table.gain_ci_low, table.gain_ci_high, table.gain_stderr
    )
    columns = [
        *_labels(table),
        show.list_with_errors("Code", table.fidelity, table.stderr),
        show.list_with_errors("Bare qubit", table.bare_fidelity, table.bare_stderr),
        show.list_with_errors("Gain", table.gain, table.gain_stderr, signed=True),
        show.list_texts("95% interval", intervals),
        show.list_beside_errors("Predicted gain", table.predicted_gain, table.gain_stderr, signed=True),
    ]
    title = "Fidelity and gain"
    if table.optimistic.nunique() > 1:
        columns.append(show.list_texts("Optimistic", table.optimistic))
    elif table.optimistic.any():
        title += f" (optimistic prediction: {table.optimistic.iloc[0]})"
    columns.append(show.list_counts("Code's shots", table.shots))
    if (table.counted_shots < table.shots).any():
        text += (
            " Some states take a circuit for each branch of the recovery, and a shot counts only in the "
            "circuit whose branch it took. Every branch is included, and errors rest on the counted shots."
        )
        columns.append(show.list_counts("Counted shots", table.counted_shots))
    if table.basis_dependent.any():
        text += " The likelihood decoder depends on the basis that is read."
    if any(len(each.points[0].seen[0].task.decoder.outcomes) > 1 for each in series):
        text += " All logical qubits hold the same state, and the fidelity is their mean."
    for why in dict.fromkeys(each.model.why_not for each in series if each.model.why_not):
        text += f" Dashes are predictions with no curve between them, as {why}."
    caption = "Points are counts, with 95% intervals. Lines or dashes are predictions."
    if any(each.smooth is not None and each.smooth.stderr.max() > 1e-5 for each in series):
        caption += " A band is the 95% interval of a curve that is sampled."
    drawn = _plots("fidelity", plots.plot_fidelity, series, f"Fidelity against wait. {caption}")
    drawn += _plots("gain", plots.plot_gain, series, f"The code's fidelity less the bare qubit's. {caption}")
    tables = [Table("summary", title, table, columns), *_curves_table(series)]
    return Section("The code against a bare qubit", text, drawn, tables)


def _agreement_section(
    table: pd.DataFrame, series: Sequence[Series], residuals: pd.DataFrame, fit: pd.DataFrame
) -> Section:
    text = (
        "A residual is the counts' value less the prediction. The verdicts are χ² tests at p = 0.01, on each "
        "state and on the syndromes, so an experiment can be inconsistent though its mean agrees."
    )
    if table.scatter_ratio.max() > 1:
        scatter = format_significant(table.scatter_ratio.max(), 2)
        text += f" Batches scatter by up to {scatter} times their shot noise; errors are widened to match."
    predicted = show.list_beside_errors("Predicted", table.predicted_fidelity, table.stderr)
    if (table.prediction != "exact").any():
        text += " Some predictions are sampled estimates, with errors of their own."
        sampling = table.predicted_stderr
        estimates = show.list_with_errors("", table.predicted_fidelity, sampling)[1]
        matters = sampling > table.stderr / 10
        predicted = show.list_texts(
            "Predicted", pd.Series(estimates, table.index).where(matters, predicted[1])
        )
    errors = (table.stderr**2 + table.predicted_stderr**2) ** 0.5
    by_experiment = [
        *_labels(table),
        show.list_with_errors("Code", table.fidelity, table.stderr),
        predicted,
        show.list_with_errors("Residual", table.residual, errors, signed=True),
        show.list_sigmas(table.z),
        show.list_texts("Verdict", table.verdict),
        show.list_beside_errors("Bare qubit, predicted", table.predicted_bare_fidelity, table.bare_stderr),
        show.list_with_errors(
            "Its residual", table.bare_fidelity - table.predicted_bare_fidelity, table.bare_stderr, True
        ),
    ]
    by_quantity = [
        show.list_texts("Tested on the", fit.quantity.map(answers.QUANTITIES)),
        show.list_roughly("Reduced χ²", fit.reduced_chi2),
        show.list_counts("Degrees of freedom", fit.dof),
        show.list_p_values(fit.p_value),
        show.list_texts("Verdict", fit.verdict),
        show.list_texts("Clearest miss", fit.clearest_miss),
    ]
    by_state = [
        *_labels(residuals),
        show.list_texts("Of the", residuals.kind.map({"code": "code", "bare": "bare qubit"})),
        show.list_texts("State", residuals.state),
        show.list_with_errors("Fidelity", residuals.fidelity, residuals.stderr),
        show.list_beside_errors("Predicted", residuals.predicted_fidelity, residuals.stderr),
        show.list_sigmas(residuals.z),
    ]
    caption = "Residuals of the mean fidelity, with 95% intervals. Points at one wait are moved apart."
    drawn = _plots("residuals", plots.plot_residuals, series, caption)
    caption = (
        "The code's residual for each state, in standard errors. If the model is right, 95% are in the band."
    )
    drawn += _plots("residuals-by-state", partial(plots.plot_states, residuals=residuals), series, caption)
    tables = [
        Table("goodness-of-fit", "All experiments together", fit, by_quantity),
        Table("residuals", "Each experiment", table, by_experiment, folded=True),
        Table("residuals-by-state", "Each state", residuals, by_state, folded=True),
    ]
    return Section("The counts against the prediction", text, drawn, tables)


def _budget_section(series: Sequence[Series], held: bool) -> Section:
    title, drawn, budgets = "Error budget", [], []
    for number, each in enumerate(series, 1):
        if each.budget is not None:
            name, figure = _numbered("error-budget", number), plots.plot_budget(each, each.budget)
            drawn.append(Plot(name, figure, f"What each source costs {answers.describe_row(each.featured)}."))
            labels = each.featured[["wait_ns", *SERIES, "scheme", "optimistic"]].to_dict()
            resolution = plots.choose_budget_resolution(each.budget)
            budgets.append(each.budget.assign(**labels, source="prediction", resolution=resolution))
    missing = [each.model.why_not or "the model has no error" for each in series if each.budget is None]
    why = " or ".join(dict.fromkeys(missing))
    if not budgets:
        return Section(title, f"There is no budget, as {why}.", folded=True, gist="left out")
    table = pd.concat(budgets)
    text = (
        "The fidelity that would be regained without each source alone, at the wait that suits the code "
        "best. The sources interact, so the bars need not add up. It comes from the model, not the counts"
    )
    text += "." if held else ", so it lacks whatever made the prediction miss."
    if (table.sampling_stderr > table.resolution / 10).any():
        off_by = format_two_digits(table.sampling_stderr.max())
        text += f" Slow noise is sampled, so a bar may be off by {off_by}."
    if missing:
        text += f" Some schemes have no budget, as {why}."
    columns = [
        *_labels(table),
        show.list_texts("Source", table.error_source.replace(plots.SOURCE_NAMES)),
        show.list_beside_errors("Code regains", table.code_error, table.resolution),
        show.list_beside_errors("Bare qubit regains", table.bare_error, table.resolution),
    ]
    saved = table.drop(columns="resolution")
    return Section(title, text, drawn, [Table("error-budget", "The budget", saved, columns, folded=True)])


def _circuit_section(series: Series) -> Section:
    dataset, point, row = series.dataset, series.featured_point, series.featured
    circuit = next(outcome.task.circuit for outcome in point.of("code")[0] if outcome.task.state == "+")
    steps = list_timed_operations(circuit, dataset.device)
    table = tabulate_operations(steps)
    gates = sum(len(step.op.qubits) == 2 and step.kind.endswith("gate") for step in steps)
    text = (
        f"One of this experiment's {len(point.seen)} stored circuits, with the calibration's durations. It "
        f"lasts {describe_duration(max(step.end_ns for step in steps))} and has "
        f"{show.pluralize(gates, 'two-qubit gate')}."
    )
    columns = [
        show.list_numbers("Start (µs)", table.start_ns / 1e3, 6),
        show.list_numbers("Duration (ns)", table.duration_ns, 6),
        show.list_texts("Kind", table.kind),
        show.list_texts("Qubits", table.qubits),
    ]
    qubits = list(dict.fromkeys([*dataset.device.find([row.qubits]), *sorted(circuit.all_qubits())]))
    figure = plot_circuit(steps, qubits, f"{dataset.code_name} storing |+⟩ {answers.describe_row(row)}.")
    caption = (
        "The code's qubits come first, in order. Z rotations are virtual, take no time and are not drawn."
    )
    operations = Table("circuit", "Its operations", table, columns, folded=True)
    return Section("The circuit that ran", text, [Plot("circuit", figure, caption)], [operations])


def _postselection_section(table: pd.DataFrame, series: Sequence[Series]) -> Section:
    columns = [
        *_labels(table),
        show.list_with_errors(
            "Post-selected fidelity", table.postselected_fidelity, table.postselected_stderr
        ),
        show.list_beside_errors(
            "Predicted", table.predicted_postselected_fidelity, table.postselected_stderr
        ),
        show.list_with_errors("Acceptance", table.acceptance, table.acceptance_stderr),
        show.list_beside_errors("Predicted", table.predicted_acceptance, table.acceptance_stderr),
    ]
    drawn = _plots("postselection", plots.plot_postselection, series, "Post-selection against wait.")
    tables = [Table("postselection", "Post-selected fidelity and acceptance", table, columns)]
    gist = f"keeps as few as {table.acceptance.min():.0%} of the shots"
    return Section("Post-selection", POSTSELECTION, drawn, tables, folded=True, gist=gist)


def _syndrome_section(syndromes: pd.DataFrame, series: Sequence[Series]) -> Section:
    columns = [
        *_labels(syndromes),
        show.list_texts("Stabilizer", syndromes.stabilizer),
        show.list_with_errors("Frequency of −1", syndromes.frequency, syndromes.stderr),
        show.list_beside_errors("Predicted", syndromes.predicted_frequency, syndromes.stderr),
        show.list_sigmas(syndromes.z),
    ]
    caption = "The last round and the readout. Points are counts, and dashes are predictions."
    drawn = _plots("syndromes", partial(plots.plot_syndromes, syndromes=syndromes), series, caption)
    tables = [Table("syndromes", "Each stabilizer", syndromes, columns, folded=True)]
    return Section("Syndromes", "", drawn, tables, folded=True, gist="how often each stabilizer read −1")


def build_memory_page(comparison: Comparison, noise: pd.DataFrame | None, *, fit: bool = True) -> Page:
    """Without `noise`, the noise is fitted if `fit` asks for that and it is quick."""
    dataset, series = comparison.dataset, split_into_series(comparison)
    table = pd.concat([each.rows for each in series])

    def labelled(rows: pd.DataFrame) -> pd.DataFrame:
        """A saved table must still say where its shots came from."""
        return rows.merge(table[[*SERIES, "scheme", "source"]].drop_duplicates())

    residuals, syndromes = labelled(comparison.residuals()), labelled(comparison.syndromes())
    misses, agreement = answers.find_largest_misses(residuals, syndromes), comparison.goodness_of_fit()
    clearest = [answers.describe_miss(misses[name]) if name in misses else "" for name in agreement.quantity]
    agreement = agreement.assign(clearest_miss=clearest, source=dataset.source)
    why_no_fit = ""
    if noise is None and fit:
        noise, why_no_fit = details.quick_noise_fit(comparison)

    best = pick_most_telling(pd.DataFrame([each.featured for each in series]))
    leading = next(each for each in series if best.name in each.rows.index)
    top = [
        answers.answer_did_it_help(comparison, table, series),
        answers.answer_did_it_hold(table, agreement, misses),
    ]
    held = give_verdict(*agreement.p_value) != "inconsistent"
    if not held:
        top.append(answers.answer_why_it_missed(comparison, table, residuals, noise))
    # The model's budget says nothing of counts that it misses by as much as the budget's own entries.
    if leading.budget is not None and (held or abs(best.residual) < leading.budget.code_error[0] / 2):
        top.append(answers.answer_what_limits_it(leading, leading.budget))

    sections = [
        _gain_section(table, series),
        _agreement_section(table, series, residuals, agreement),
        _budget_section(series, held),
        _circuit_section(leading),
        _postselection_section(table, series),
    ]
    if syndromes.predicted_frequency.notna().any():
        sections.append(_syndrome_section(syndromes, series))
    sections += [
        details.build_lifetime_section(labelled(fit_lifetimes(comparison))),
        details.build_noise_section(noise, why_no_fit, dataset.source),
        details.build_device_section(table, dataset.device),
    ]
    title = f"{dataset.code_name} on {dataset.device.name}"
    return Page(
        title, describe_origin(dataset), top, sections, comparison.assumptions, describe_versions(dataset)
    )
