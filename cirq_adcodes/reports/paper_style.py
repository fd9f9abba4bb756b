"""Figures that fit a journal's columns as they are, with text of 7 and 8 points."""

import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from cirq_adcodes.reports.plots import GREY, escape_text, style_axes

#: In inches.
ONE_COLUMN, TWO_COLUMNS = 3.4, 7.0
LABEL, SMALL = 8, 7
_CHARACTERS_AN_INCH = 16


def style_for_paper(axes: Axes, x: str = "", y: str = "") -> Axes:
    style_axes(axes, x, y).tick_params(labelsize=SMALL, length=2.5, width=0.6, pad=2)
    axes.grid(linewidth=0.5)
    axes.spines[:].set_linewidth(0.6)
    for axis in (axes.xaxis, axes.yaxis):
        axis.label.set_fontsize(LABEL)
        axis.get_offset_text().set_fontsize(SMALL)
    # An offset such as +9.9e-1 hides what the fidelity is.
    axes.ticklabel_format(useOffset=False)
    return axes


def wrap_text(text: str, inches: float = ONE_COLUMN) -> str:
    width = int(inches * _CHARACTERS_AN_INCH)
    return "\n".join(map(escape_text, textwrap.wrap(text, width, max_lines=4, placeholder=" …")))


def make_stacked_axes(
    rows: int, height: float, note: str, width: float = ONE_COLUMN
) -> tuple[Figure, list[Axes]]:
    """`note` stands above the panels, so that a saved figure still says what its numbers are."""
    note = "\n".join(wrap_text(line, width) for line in note.split("\n"))
    figure = Figure(figsize=(width, height + 0.12 * note.count("\n")), layout="constrained")
    figure.suptitle(note, fontsize=SMALL, color=GREY)
    return figure, [style_for_paper(axes) for axes in figure.subplots(rows, sharex=True, squeeze=False)[:, 0]]


def add_legend_below(figure: Figure, handles: Sequence[Any], labels: Sequence[str], columns: int = 2) -> None:
    """Outside the axes it can hide no point. The figure grows to make room."""
    if max(map(len, labels)) > _CHARACTERS_AN_INCH * figure.get_figwidth() / columns - 3:
        columns = 1
    shown = [wrap_text(label, figure.get_figwidth() - 0.3) for label in labels]
    figure.legend(handles, shown, loc="outside lower center", ncols=columns, frameon=False, fontsize=SMALL)
    lines = sum(1 + label.count("\n") for label in shown)
    figure.set_figheight(figure.get_figheight() + 0.15 * np.ceil(lines / columns))


def plot_with_bars(
    axes: Axes,
    x: np.ndarray,
    values: np.ndarray,
    interval: Sequence[np.ndarray],
    color: str,
    marker: str = "o",
) -> object:
    """Squares are hollow, so that they differ from the circles in grey print too."""
    return axes.errorbar(
        x,
        values,
        abs(np.asarray(interval) - np.asarray(values)),
        fmt=marker,
        color=color,
        markerfacecolor="white" if marker == "s" else color,
        markersize=3.8 if marker == "s" else 2.8,
        markeredgewidth=0.8,
        elinewidth=0.8,
        capsize=1.5,
        zorder=3 if marker == "s" else 4,
    )


def draw_zero_line(axes: Axes) -> None:
    axes.axhline(0, color="black", linewidth=0.6)
