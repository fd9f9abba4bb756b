"""The report of any circuits' counts."""

from __future__ import annotations

from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from cirq_adcodes.reports import table_columns as show
from cirq_adcodes.reports.html_page import TABLE_ORIGIN, Answer, Page, Plot, Section, Table
from cirq_adcodes.reports.paper_style import (
    SMALL,
    TWO_COLUMNS,
    add_legend_below,
    draw_zero_line,
    make_stacked_axes,
)
from cirq_adcodes.reports.plots import COLORS, GREY, escape_text
from cirq_adcodes.support.errors import explain_wrong_type
from cirq_adcodes.support.files import PathLike
from cirq_adcodes.support.rounding import format_two_digits, format_with_error
from cirq_adcodes.user_circuits.circuit_comparison import CircuitComparison

#: An axis names up to this many things, and numbers them beyond that.
_MOST_NAMES = 40
_SHOWN_RECORDS = 20
_MARKS = {"consistent": (COLORS[0], "o"), "inconsistent": (COLORS[1], "X"), "untested": (GREY, "s")}


def _label_ticks(axes: Axes, names: pd.Series | pd.Index, title: str) -> None:
    if len(names) > _MOST_NAMES:
        axes.set_xlabel(f"{title}, by its place in the table")
        return
    labels = [escape_text(name if len(name) <= 24 else f"…{name[-23:]}") for name in map(str, names)]
    is_crowded = len(labels) * max(map(len, labels)) > 90
    axes.set_xticks(range(len(labels)), labels, rotation=90 * is_crowded, fontsize=SMALL)
    axes.set(xlabel=title, xlim=(-0.6, len(labels) - 0.4))


def _plot_distances(summary: pd.DataFrame, note: str) -> Figure:
    figure, (axes,) = make_stacked_axes(1, 2.8, note, TWO_COLUMNS)
    for verdict, rows in summary.groupby("verdict"):
        color, marker = _MARKS[verdict]
        axes.plot(rows.index, rows.distance, marker, color=color, markersize=4, label=verdict, clip_on=False)
    axes.plot(summary.shot_noise_distance, "_", color="black", label="shot noise alone", clip_on=False)
    axes.set(ylabel="distance from the prediction", ylim=(0, None))
    _label_ticks(axes, summary.circuit, "circuit")
    add_legend_below(figure, *axes.get_legend_handles_labels(), columns=4)
    return figure


def _plot_rates(rates: pd.DataFrame, note: str) -> Figure:
    """Each bit or parity has a place on the axis, within which the circuits stand side by side."""
    figure, (above, below) = make_stacked_axes(2, 4.2, note, TWO_COLUMNS)
    place, names = pd.factorize(rates.name)
    turn, circuits = pd.factorize(rates.circuit)
    x = place + 0.7 * ((turn + 0.5) / len(circuits) - 0.5)
    size = 3.5 if len(rates) < 200 else 1.5
    above.plot(x, rates.measured, "o", color=COLORS[0], markersize=size, label="measured")
    above.plot(x, rates.predicted, "_", color="black", markersize=2 * size, label="predicted")
    low, high = ((rates.predicted + z * rates.predicted_stderr).clip(0, 1) for z in (-1.96, 1.96))
    below.vlines(
        x,
        low - rates.predicted,
        high - rates.predicted,
        color="#cccccc",
        linewidth=1.5 * size,
        label="the prediction's 95% range",
    )
    below.errorbar(
        x, rates.residual, 1.96 * rates.stderr, fmt="o", color=COLORS[0], markersize=size, elinewidth=0.7
    )
    draw_zero_line(below)
    above.set_ylabel("how often it reads 1")
    below.set_ylabel("measured − predicted")
    _label_ticks(below, names, rates.kind.iloc[0])
    handles = [handle for axes in (above, below) for handle in axes.get_legend_handles_labels()[0]]
    add_legend_below(figure, handles, [str(handle.get_label()) for handle in handles], columns=3)
    return figure


def _plot_records(records: pd.DataFrame, note: str) -> Figure:
    figure, (axes,) = make_stacked_axes(1, 3.0, note, TWO_COLUMNS)
    shown = records.loc[np.maximum(records.measured, records.predicted).nlargest(_SHOWN_RECORDS).index]
    x = np.arange(len(shown))
    axes.bar(x - 0.2, shown.measured, 0.4, color=COLORS[0], label="measured")
    axes.bar(x + 0.2, shown.predicted, 0.4, color="#bbbbbb", label="predicted")
    axes.set_ylabel("share of the shots")
    _label_ticks(axes, shown.bitstring, "record, with the lowest bit on the right")
    add_legend_below(figure, *axes.get_legend_handles_labels())
    return figure


def _answer_whether_it_held(comparison: CircuitComparison, summary: pd.DataFrame) -> Answer:
    words, tone = {
        "consistent": ("Yes, within the device's errors", "good"),
        "inconsistent": ("No", "bad"),
        "untested": ("Untested", "open"),
    }[comparison.verdict]
    size, reasons = "", []
    if summary.distance.notna().any():
        distance, noise = (
            format_two_digits(summary[name].median()) for name in ("distance", "shot_noise_distance")
        )
        size = f"The median distance is {distance}, where shot noise would give {noise}"
    misses, strict = ((summary[name] == "inconsistent").sum() for name in ("verdict", "shot_noise_verdict"))
    reasons.append(
        f"Circuits that miss when tested alone: {misses} of {len(summary)}. About 1 in 100 should, by chance."
    )
    if comparison.verdict == "inconsistent" and not misses:
        reasons.append("The device's errors can explain each circuit, but no one set of values explains all.")
    reasons.append(f"With the device's values taken as exact: {strict} of {len(summary)}.")
    if comparison.verdict != "untested" and strict:
        reasons.append("The command adcodes fit finds the values that suit these counts best.")
    return Answer("Did the prediction hold?", words, tone, size, comparison.warnings, reasons)


def _answer_where_it_missed(summary: pd.DataFrame, rates: pd.DataFrame) -> Answer:
    worst = rates.loc[rates.residual.abs().idxmax()]
    measured, predicted = (
        format_with_error(worst.measured, worst.stderr),
        format_with_error(worst.predicted, worst.predicted_stderr),
    )
    reasons = []
    if summary.distance.notna().sum() > 1:
        farthest = summary.loc[summary.distance.idxmax()]
        reasons.append(
            f"The largest distance is that of {farthest.circuit}: {format_two_digits(farthest.distance)}."
        )
    parities = rates[rates.kind == "parity"]
    if len(parities):
        mean, expected = (format_two_digits(parities[name].mean()) for name in ("measured", "predicted"))
        reasons.append(f"On average a parity reads 1 in {mean} of the shots, where {expected} was predicted.")
    size = f"Measured {measured}, predicted {predicted}"
    return Answer(
        "Which rate is farthest off?", f"{worst['name']} of {worst.circuit}", size=size, reasons=reasons
    )


def _build_circuits_section(summary: pd.DataFrame, note: str) -> Section:
    columns = [
        show.list_texts("Circuit", summary.circuit),
        show.list_counts("Shots", summary.shots),
        show.list_counts("Bits", summary.bits),
        show.list_roughly("Distance", summary.distance),
        show.list_roughly("From shot noise alone", summary.shot_noise_distance),
        show.list_texts("Verdict", summary.verdict),
        show.list_p_values(summary.p_value),
        show.list_texts("With the device taken as exact", summary.shot_noise_verdict),
    ]
    caption = "The distance is the share of the shots that would have to move, to match the prediction."
    plots = (
        [Plot("distances", _plot_distances(summary, note), caption)] if summary.distance.notna().any() else []
    )
    return Section(
        "Each circuit", "", plots, [Table("circuits", "Each circuit", summary, columns, len(summary) > 12)]
    )


def _build_rates_section(rates: pd.DataFrame, title: str, note: str) -> Section:
    columns = [
        show.list_texts("Circuit", rates.circuit),
        show.list_texts("Name", rates.name),
        show.list_texts("Bits", rates.bits),
        show.list_with_errors("Measured", rates.measured, rates.stderr),
        show.list_with_errors("Predicted", rates.predicted, rates.predicted_stderr),
        show.list_beside_errors("Residual", rates.residual, rates.stderr, signed=True),
    ]
    caption = (
        "The circuits stand side by side, in the order of the table. Thin bars are the 95% intervals of shot "
        "noise. Grey ones are what the device's errors allow, and those move many rates together."
    )
    plot = Plot(title.lower(), _plot_rates(rates, note), caption)
    return Section(title, "", [plot], [Table(title.lower(), "Each rate", rates, columns, len(rates) > 12)])


def _build_records_section(records: pd.DataFrame, name: object, note: str) -> Section:
    own = records[records.circuit == name].sort_values("count", ascending=False, ignore_index=True)
    columns = [
        show.list_texts("Record", own.bitstring),
        show.list_counts("Count", own["count"]),
        show.list_numbers("Measured", own.measured),
        show.list_numbers("Predicted", own.predicted),
    ]
    plot = Plot("records", _plot_records(own, f"{name}. {note}"), f"The commonest records of {name}.")
    return Section("The farthest circuit", "", [plot], [Table("records", "Each record", own, columns, True)])


def write_circuits_report(
    comparison: CircuitComparison, path: PathLike, *, title: str = "Circuits", figures: PathLike | None = None
) -> Path:
    """Writes the report of some circuits' counts as one HTML file, and returns its path.

    Args:
        comparison: The counts with their prediction.
        path: The file.
        title: The page's heading.
        figures: A folder that also gets each figure as SVG and PDF, and each table as CSV.
    """
    if not isinstance(comparison, CircuitComparison):
        raise explain_wrong_type("The comparison", comparison, "a CircuitComparison")
    summary, rates, note = (
        comparison.summary(),
        comparison.rates(),
        f"Predicted from {comparison.device.name}",
    )
    sections = [_build_circuits_section(summary, note)]
    for kind, heading in (("parity", "Parities"), ("bit", "Bits")):
        if (rates.kind == kind).any():
            sections.append(_build_rates_section(rates[rates.kind == kind], heading, note))
    if summary.distance.notna().any():
        sections.append(
            _build_records_section(comparison.records(), summary.circuit[summary.distance.idxmax()], note)
        )
    answers = [_answer_whether_it_held(comparison, summary), _answer_where_it_missed(summary, rates)]
    return Page(title, TABLE_ORIGIN, answers, sections, comparison.assumptions).write(path, figures)
