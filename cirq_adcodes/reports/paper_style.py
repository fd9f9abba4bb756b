"""Figures that fit a journal's columns as they are, with text of 7 and 8 points."""

import textwrap
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.transforms import ScaledTranslation

from cirq_adcodes.reports.plots import GREY, escape_text, style_axes

#: In inches.
ONE_COLUMN, TWO_COLUMNS = 3.4, 7.0
LABEL, SMALL = 8, 7
BAND_OPACITY = 0.2
_CHARACTERS_AN_INCH = 16


def style_for_paper(axes: Axes, x: str = "", y: str = "") -> Axes:
    """Gives the axes these labels, with small text and thin lines."""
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
    """Users' text in at most four lines of this width, safe to draw."""
    width = int(inches * _CHARACTERS_AN_INCH)
    return "\n".join(map(escape_text, textwrap.wrap(text, width, max_lines=4, placeholder=" …")))


def make_stacked_axes(
    rows: int, height: float, note: str, width: float = ONE_COLUMN
) -> tuple[Figure, list[Axes]]:
    """Panels that share their x axis, under a `note` that says what a saved figure's numbers are."""
    note = "\n".join(wrap_text(line, width) for line in note.split("\n"))
    figure = Figure(figsize=(width, height + 0.12 * note.count("\n")), layout="constrained")
    figure.suptitle(note, fontsize=SMALL, color=GREY)
    return figure, [style_for_paper(axes) for axes in figure.subplots(rows, sharex=True, squeeze=False)[:, 0]]


def add_legend_below(figure: Figure, handles: Sequence[Any], labels: Sequence[str], columns: int = 2) -> None:
    """Puts the legend below the axes, where it hides no point, and makes the figure taller for it."""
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
    """Points with their intervals. Squares are hollow, so that they differ from circles in grey print."""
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


def draw_ranges(axes: Axes, x: np.ndarray, ends: Sequence[np.ndarray], color: str, label: str = "") -> None:
    """A band at separate points: a shaded strip between the two `ends` at each, unless it has no width."""
    if np.any(ends[1] > ends[0]):
        axes.vlines(x, ends[0], ends[1], color, alpha=BAND_OPACITY, linewidth=6, zorder=1, label=label)


@contextmanager
def shift_sideways(axes: Axes, points: float) -> Iterator[None]:
    """Moves whatever is drawn within it by so many points, so that marks at one x do not hide each other."""
    before = {*axes.lines, *axes.collections}
    yield
    shift = ScaledTranslation(points / 72, 0, axes.figure.dpi_scale_trans)
    for artist in {*axes.lines, *axes.collections} - before:
        artist.set_transform(axes.transData + shift)


def draw_zero_line(axes: Axes) -> None:
    """A thin black line at y = 0."""
    axes.axhline(0, color="black", linewidth=0.6)
