"""The sections of a report that set the code against bare qubits."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

import numpy as np
import pandas as pd

from cirq_adcodes.memory.page import figures as plots
from cirq_adcodes.memory.page.prediction_answers import (
    name_values_in_words,
)
from cirq_adcodes.memory.page.words import (
    SOURCE_NAMES,
    add_number,
    describe_row,
    draw_in_groups,
    list_experiments,
)
from cirq_adcodes.memory.results.comparison import SERIES, mark_wins
from cirq_adcodes.memory.results.finished import MemoryResults
from cirq_adcodes.memory.results.series import BANDS, CURVES, Series, describe_shared_scheme
from cirq_adcodes.reports import table_columns as show
from cirq_adcodes.reports.html_page import POSTSELECTION, Plot, Section, Table
from cirq_adcodes.support.rounding import (
    format_two_digits,
)


def _tabulate_curves(series: Sequence[Series]) -> list[Table]:
    names = ["wait_ns", *SERIES, *CURVES, "method", "stderr", "optimistic"]
    names += [*BANDS, "fidelity_width_from", "gain_width_from"]
    curves = [s.curve.filter(names).assign(scheme=s.name) for s in series if s.curve is not None]
    if not curves:
        return []
    table = pd.concat(curves).assign(source="prediction")
    errors = table.stderr.clip(lower=1e-4)
    columns = [
        *list_experiments(table),
        show.list_beside_errors("Code", table.fidelity, errors),
        show.list_beside_errors("Bare qubit", table.bare_fidelity, errors),
        show.list_beside_errors("Gain", table.gain, errors, signed=True),
    ]
    if "gain_low" in table:
        columns.append(show.list_intervals("Its 95% range", table.gain_low, table.gain_high, errors, True))
    if "gain_width_from" in table:
        causes = table.gain_width_from.map(name_values_in_words, na_action="ignore")
        columns.append(show.list_texts("Most of that range comes from", causes))
    columns.append(show.list_texts("Method", table.method))
    return [Table("predicted-curves", "The predicted curves", table, columns, folded=True)]


def _tabulate_gains(table: pd.DataFrame) -> Table:
    wins, losses = mark_wins(table)
    heading = "95% interval, all rows at once" if len(table) > 1 else "95% interval"
    columns = [
        *list_experiments(table),
        show.list_with_errors("Code", table.fidelity, table.stderr),
        show.list_with_errors("Best bare qubit", table.bare_fidelity, table.bare_stderr),
        show.list_with_errors("Gain", table.gain, table.gain_stderr, signed=True),
        show.list_intervals(heading, table.gain_joint_low, table.gain_joint_high, table.gain_stderr, True),
        show.list_texts("Result", np.select([wins, losses], ["win", "loss"], "open")),
        show.list_predictions(
            "Predicted gain", table.predicted_gain, table.predicted_gain_stderr, table.gain_stderr, True
        ),
    ]
    title = "Fidelity and gain"
    if table.optimistic.nunique() > 1:
        columns.append(show.list_texts("Optimistic", table.optimistic))
    elif table.optimistic.any():
        title += f" (optimistic prediction: {table.optimistic.iloc[0]})"
    columns.append(show.list_counts("Code's shots", table.shots))
    if (table.counted_shots < table.shots).any():
        columns.append(show.list_counts("Counted shots", table.counted_shots))
    note = "A win or a loss needs an interval that excludes zero, and a gain of three standard errors."
    return Table("summary", title, table, columns, notes=[note])


def _explain_gain(results: MemoryResults) -> str:
    table = results.summary
    how = "measured" if (table.rival == "measured").all() else "predicted"
    text = (
        "The fidelity is the mean over the six cardinal states, with no post-selection. The bare qubit is "
        f"the one of the code's own that is {how} to be best, over the same elapsed time. The gain is their "
        "difference."
    )
    if settings := describe_shared_scheme(table):
        text += f" Every experiment has these settings: {settings}."
    if (table.counted_shots < table.shots).any():
        text += (
            " Some states take a circuit for each branch of the recovery, and a shot counts only in the "
            "circuit whose branch it took. Every branch is included, and errors rest on the counted shots."
        )
    if table.basis_dependent.any():
        text += " The likelihood decoder depends on the basis that is read."
    if results.logical_qubits > 1:
        text += " All logical qubits hold the same state, and the fidelity is their mean."
    for why in dict.fromkeys(each.why_left_out for each in results.series if each.curve is None):
        text += f" Dashes are predictions with no curve between them, as {why}."
    return text


def build_gain_section(results: MemoryResults) -> Section:
    """Fidelity and gain against the wait."""
    series = results.series
    caption = "Points are counts, with 95% intervals. Lines or dashes are predictions."
    if results.has_errors:
        caption += " Shading is their 95% range, given the errors of the calibration."
    elif results.summary.predicted_stderr.any():
        caption += " Shading is the 95% interval of a prediction that is sampled."
    drawn = draw_in_groups("fidelity", plots.plot_fidelity, series, f"Fidelity against wait. {caption}")
    drawn += draw_in_groups(
        "gain", plots.plot_gain, series, f"The code's fidelity less the bare qubit's. {caption}"
    )
    tables = [_tabulate_gains(results.summary), *_tabulate_curves(series)]
    return Section("The code against a bare qubit", _explain_gain(results), drawn, tables)


def build_rival_section(results: MemoryResults) -> Section:
    """Every qubit that was run bare."""
    rivals, count = results.rivals, results.rivals.bare_qubit.nunique()
    if (results.summary.rival == "measured").all():
        text = (
            "Every qubit of the code was also run bare, and a win must be a win over each. The highest of "
            "their fidelities owes something to luck, so the best bare qubit's figure is a little below it."
        )
    else:
        text = (
            "Some experiments ran only the qubit that was predicted to be best. Another may have been better."
        )
    if not rivals.used_by_code.all():
        text += " The chip's other qubits are shown too, though the gain is not taken over them."
    columns = [
        *list_experiments(rivals),
        show.list_texts("Qubit", rivals.bare_qubit),
        show.list_texts("Note", rivals.used_by_code.map({True: "", False: "not the code's"})),
        show.list_with_errors("Fidelity", rivals.fidelity, rivals.stderr),
        show.list_beside_errors("Predicted", rivals.predicted_fidelity, rivals.stderr),
        show.list_with_errors("The code's gain over it", rivals.gain, rivals.gain_stderr, signed=True),
    ]
    caption = (
        "Each bare qubit's fidelity, less that predicted for the best of the code's. Points are counts, and "
        "dashes are predictions."
    )
    drawn = draw_in_groups("rivals", partial(plots.plot_rivals, rivals=rivals), results.series, caption)
    tables = [Table("rivals", "Each qubit at each wait", rivals, columns, folded=True)]
    return Section("Every bare qubit", text, drawn, tables, folded=True, gist=f"{count} measured")


def build_budget_section(results: MemoryResults) -> Section:
    """What each source of error costs, for each scheme that has a budget."""
    series = results.series
    title, drawn, budgets = "Error budget", [], []
    for number, each in enumerate(series, 1):
        if each.budget is not None:
            name, figure = add_number("error-budget", number), plots.plot_budget(each, each.budget)
            drawn.append(Plot(name, figure, f"What each source costs {describe_row(each.featured)}."))
            labels = each.featured[["wait_ns", *SERIES, "scheme", "optimistic"]].to_dict()
            resolution = plots.choose_budget_resolution(each.budget)
            budgets.append(each.budget.assign(**labels, source="prediction", resolution=resolution))
    missing = [each.why_left_out or "the model has no error" for each in series if each.budget is None]
    why = " or ".join(dict.fromkeys(missing))
    if not budgets:
        return Section(title, f"There is no budget, as {why}.", folded=True, gist="left out")
    table = pd.concat(budgets)
    text = (
        "The fidelity that would be regained without each source alone, at the wait that suits the code "
        "best. The sources interact, so the bars need not add up. It comes from the model, not the counts"
    )
    text += "." if results.held else ", so it lacks whatever made the prediction miss."
    if (table.sampling_stderr > table.resolution / 10).any():
        off_by = format_two_digits(table.sampling_stderr.max())
        text += f" Slow noise is sampled, so a bar may be off by {off_by}."
    if missing:
        text += f" Some schemes have no budget, as {why}."
    columns = [
        *list_experiments(table),
        show.list_texts("Source", table.error_source.replace(SOURCE_NAMES)),
        show.list_beside_errors("Code regains", table.code_error, table.resolution),
        show.list_beside_errors("Bare qubit regains", table.bare_error, table.resolution),
    ]
    saved = table.drop(columns="resolution")
    return Section(title, text, drawn, [Table("error-budget", "The budget", saved, columns, folded=True)])


def build_postselection_section(results: MemoryResults) -> Section:
    """The post-selected fidelity, beside its acceptance."""
    table, series = results.summary, results.series
    columns = [
        *list_experiments(table),
        show.list_with_errors(
            "Post-selected fidelity", table.postselected_fidelity, table.postselected_stderr
        ),
        show.list_beside_errors(
            "Predicted", table.predicted_postselected_fidelity, table.postselected_stderr
        ),
        show.list_with_errors("Acceptance", table.acceptance, table.acceptance_stderr),
        show.list_beside_errors("Predicted", table.predicted_acceptance, table.acceptance_stderr),
    ]
    caption = "Points are counts. Lines or dashes are predictions, which take the calibration as exact."
    drawn = draw_in_groups("postselection", plots.plot_postselection, series, caption)
    tables = [Table("postselection", "Post-selected fidelity and acceptance", table, columns)]
    gist = f"keeps as few as {table.acceptance.min():.0%} of the shots"
    return Section("Post-selection", POSTSELECTION, drawn, tables, folded=True, gist=gist)
