"""The report of a table of counts."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from cirq_adcodes.reports import table_columns as show
from cirq_adcodes.reports.html_page import (
    POSTSELECTION,
    TABLE_ORIGIN,
    Answer,
    Column,
    Page,
    Plot,
    Section,
    Table,
)
from cirq_adcodes.reports.paper_style import SMALL
from cirq_adcodes.reports.plots import GREY
from cirq_adcodes.support.rounding import format_two_digits, format_with_error
from cirq_adcodes.user_circuits.code_counts_plots import plot_count_residuals, plot_counts

_OPTIMISTIC = "Optimistic prediction: it leaves out terms that the calibration lacks"


#: A table from which the user has dropped any of these still gets its report.
_OPTIONAL = (
    "shots stderr runs run_scatter shot_noise_stderr postselected_fidelity postselected_stderr acceptance "
    "acceptance_stderr uncorrected_fidelity uncorrected_stderr pooled_fidelity pooled_stderr "
    "predicted_acceptance z acceptance_z"
)


def _is_optimistic(table: pd.DataFrame) -> bool:
    return any("optimistic" in note for note in table.attrs.get("assumptions", ()))


def _mark_if_optimistic(figure: Figure, table: pd.DataFrame) -> Figure:
    if _is_optimistic(table):
        figure.axes[0].set_title(_OPTIMISTIC, fontsize=SMALL, color=GREY)
    return figure


def _describe_row(row: pd.Series, by: Sequence[str]) -> str:
    return ", ".join(f"{name} {row[name]}" for name in [*by, "state"])


def _answer_whether_it_helped(table: pd.DataFrame, by: Sequence[str]) -> Answer:
    lowest, highest = (table.loc[index] for index in (table.fidelity.idxmin(), table.fidelity.idxmax()))
    size = f"The fidelity is {format_with_error(lowest.fidelity, lowest.stderr)}"
    reasons = ["The table has no bare qubit to compare with."]
    if len(table) > 1:
        size = (
            f"{size.replace(' is ', ' runs from ')} to {format_with_error(highest.fidelity, highest.stderr)}"
        )
        reasons.append(f"The lowest fidelity is for {_describe_row(lowest, by)}.")
    if table.uncorrected_fidelity.notna().any():
        change = format_two_digits((table.fidelity - table.uncorrected_fidelity).mean(), signed=True)
        reasons.append(
            f"Correcting these shots changes their fidelity by {change} on average. That is no gain over a "
            "bare qubit."
        )
    return Answer("Did the code help?", "These counts cannot say", size=size, reasons=reasons)


def _answer_whether_it_held(table: pd.DataFrame, by: Sequence[str]) -> Answer:
    question = "Did the prediction hold?"
    if "verdict" not in table:
        return Answer(
            question, "Not tested", reasons=["No device and circuits were given, so nothing is predicted."]
        )
    worst, misses = table.loc[table.residual.abs().idxmax()], int((table.verdict == "inconsistent").sum())
    size = (
        f"The largest residual is {format_with_error(worst.residual, worst.stderr, signed=True)} in fidelity"
    )
    accepted = (table.acceptance - table.predicted_acceptance).dropna()
    if len(accepted):
        row = accepted.abs().idxmax()
        missed_by = format_with_error(accepted[row], table.acceptance_stderr[row], signed=True)
        size += f", and {missed_by} in acceptance"
    mean = format_two_digits(table.residual.mean(), signed=True)
    reasons = [
        f"That in fidelity is for {_describe_row(worst, by)}.",
        f"The prediction is inconsistent with the counts in {misses} of {len(table)} rows; "
        f"the mean residual is {mean}.",
        "Each row is tested on its fidelity and its acceptance, and 1 in 100 fails by chance.",
    ]
    cautions = [f"{_OPTIMISTIC}. The assumptions name them."] if _is_optimistic(table) else []
    if misses:
        return Answer(question, f"Not in {misses} of {len(table)} rows", "bad", size, cautions, reasons)
    if (table.verdict == "untested").all():
        return Answer(question, "Untested", "open", size, cautions, reasons)
    return Answer(question, "Yes, within the errors", "good", size, cautions, reasons)


def _explain_misses(table: pd.DataFrame) -> Answer:
    missed = table[table.verdict == "inconsistent"]
    in_fidelity = missed[missed.z.abs() >= missed.acceptance_z.abs()]
    words, reasons = "No one cause stands out", []
    if (missed.residual < 0).all() and (missed.acceptance <= missed.predicted_acceptance).all():
        words = "More errors than the model has"
    elif (missed.residual > 0).all() and (missed.acceptance >= missed.predicted_acceptance).all():
        words = "Fewer errors than the model has"
    reasons.append(
        f"The fidelity is the clearer miss in {show.pluralize(len(in_fidelity), 'row')}, "
        f"and the acceptance in {len(missed) - len(in_fidelity)}. "
        f"The states that miss: {show.name_some(missed.state.unique(), 6)}."
    )
    widening = (table.stderr / table.shot_noise_stderr).max()
    if widening > 1.5:
        reasons.append(
            f"Runs scatter by up to {format_two_digits(widening)} times their shot noise, which "
            f"points to drift."
        )
    reasons.append("The test takes the calibration as exact, though its values have errors and drift.")
    return Answer("Why not?", words, reasons=reasons)


def _list_labels(table: pd.DataFrame, by: Sequence[str]) -> list[Column]:
    return [*(show.list_texts(str(name), table[name]) for name in by), show.list_texts("State", table.state)]


def _build_fidelity_section(table: pd.DataFrame, by: Sequence[str], saved: pd.DataFrame) -> Section:
    columns = [
        *_list_labels(table, by),
        show.list_with_errors("Fidelity", table.fidelity, table.stderr),
        show.list_texts("95% interval", map(show.format_interval, table.ci_low, table.ci_high, table.stderr)),
    ]
    columns += [
        show.list_with_errors("Uncorrected", table.uncorrected_fidelity, table.uncorrected_stderr),
        show.list_with_errors("All runs pooled", table.pooled_fidelity, table.pooled_stderr),
        show.list_counts("Shots", table.shots),
    ]
    if (table.runs > 1).any():
        columns += [
            show.list_counts("Runs", table.runs),
            show.list_roughly("Their scatter", table.run_scatter),
        ]
    caption = "Bars are 95% intervals, widened to the scatter between runs where there are several."
    plot = Plot("fidelity", _mark_if_optimistic(plot_counts(table, by), table), caption)
    return Section(
        "Fidelity", "", [plot], [Table("summary", "Each row", saved, columns, folded=len(table) > 12)]
    )


def _build_agreement_section(table: pd.DataFrame, by: Sequence[str], saved: pd.DataFrame) -> Section:
    columns = [
        *_list_labels(table, by),
        show.list_beside_errors("Predicted", table.predicted_fidelity, table.stderr),
        show.list_with_errors("Residual", table.residual, table.stderr, signed=True),
        show.list_sigmas(table.z),
        show.list_with_errors(
            "Acceptance's residual",
            table.acceptance - table.predicted_acceptance,
            table.acceptance_stderr,
            True,
        ),
        show.list_texts("Verdict", table.verdict),
    ]
    plot = Plot(
        "residuals",
        _mark_if_optimistic(plot_count_residuals(table, by), table),
        "The fidelity less its prediction, with 95% intervals.",
    )
    tables = [Table("residuals", "Each row", saved, columns, folded=len(table) > 12)]
    return Section("The counts against the prediction", "", [plot], tables)


def _build_postselection_section(table: pd.DataFrame, by: Sequence[str], saved: pd.DataFrame) -> Section:
    columns = [
        *_list_labels(table, by),
        show.list_with_errors(
            "Post-selected fidelity", table.postselected_fidelity, table.postselected_stderr
        ),
        show.list_with_errors("Acceptance", table.acceptance, table.acceptance_stderr),
    ]
    tables = [Table("postselection", "Post-selected fidelity and acceptance", saved, columns)]
    gist = f"keeps as few as {table.acceptance.min():.0%} of the shots"
    return Section("Post-selection", POSTSELECTION, tables=tables, folded=True, gist=gist)


def build_counts_page(table: pd.DataFrame, title: str) -> Page:
    """The page of a table from `analyze_counts`."""
    by = list(table.columns[: table.columns.get_loc("state")])
    saved = table
    table = table.reset_index(drop=True).assign(
        **{name: np.nan for name in _OPTIONAL.split() if name not in table}
    )
    answers = [_answer_whether_it_helped(table, by), _answer_whether_it_held(table, by)]
    sections = [_build_fidelity_section(table, by, saved)]
    if "verdict" in table:
        sections.append(_build_agreement_section(table, by, saved))
        if (table.verdict == "inconsistent").any():
            answers.append(_explain_misses(table))
    if table.acceptance.notna().any():
        sections.append(_build_postselection_section(table, by, saved))
    return Page(title, TABLE_ORIGIN, answers, sections, table.attrs.get("assumptions", ()))
