"""The figures of a memory experiment's report. Points are counts, and lines or dashes are predictions."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.transforms import ScaledTranslation

from cirq_adcodes.memory.results.comparison import SERIES
from cirq_adcodes.memory.results.series import Series, crowds_towards_zero
from cirq_adcodes.reports.paper_style import (
    SMALL,
    add_legend_below,
    draw_zero_line,
    make_stacked_axes,
    plot_with_bars,
    wrap_text,
)
from cirq_adcodes.reports.plots import COLORS, GREY
from cirq_adcodes.support.rounding import describe_duration, format_to_error

_SHOTS = {
    "hardware": "Measured on hardware",
    "simulator": "Simulated shots",
    "qvm": "Simulated shots (Google's virtual machine)",
}
SOURCE_NAMES = {
    "zz": "ZZ",
    "slow_noise": "slow noise",
    "round_idling": "idling in rounds",
}
_SIGMAS_OF_95 = 1.96


def _note(group: Sequence[Series], start: str = "") -> str:
    rows = pd.concat([each.rows for each in group])
    parts = [start or _SHOTS[group[0].dataset.source or "simulator"]]
    parts += [f"Optimistic prediction: {terms}" for terms in rows.optimistic.unique() if terms]
    if not rows.device_accepts.all():
        parts.append("Has feed-forward that the device does not accept")
    return "\n".join(parts)


def _label(whose: str, series: Series) -> str:
    return f"{whose}, {series.name}" if series.name else whose


def _against_wait(group: Sequence[Series], y: str, *, apart: bool = True) -> tuple[Figure, list[Axes]]:
    """With `apart`, each series has a panel and a scale of its own, so that a small gain stays in sight."""
    count = len(group) if apart else 1
    figure, panels = make_stacked_axes(count, max(2.5, 0.6 + 1.1 * count), _note(group))
    figure.align_ylabels()
    waits = np.unique(np.concatenate([each.rows.wait_ns for each in group])) / 1e3
    if crowds_towards_zero(waits.tolist()):
        panels[0].set_xscale("symlog", linthresh=10 ** math.floor(math.log10(waits[1])), linscale=0.4)
        panels[0].xaxis.set_major_formatter("{x:g}")
    elif not waits.any():
        panels[0].set_xticks([0])
    else:
        panels[0].locator_params(axis="x", steps=[1, 2, 5, 10])
    panels[-1].set_xlabel("wait (µs)")
    for axes, series in zip(panels, group, strict=False):
        axes.set_ylabel(y)
        if apart and series.name:
            axes.set_title(wrap_text(series.name), fontsize=SMALL, loc="left", pad=2)
    return figure, panels


def _predicted(axes: Axes, series: Series, column: str, color: str, dashes: str = "-") -> object:
    """Waits that were not computed are never joined by a line."""
    rows, smooth = series.rows, series.smooth
    if smooth is None or column not in smooth:
        return axes.plot(rows.wait_ns / 1e3, rows[f"predicted_{column}"], "_", color=color, markersize=10)[0]
    if column in ("fidelity", "gain") and smooth.stderr.any():
        band = [smooth[column] + sign * _SIGMAS_OF_95 * smooth.stderr for sign in (-1, 1)]
        axes.fill_between(smooth.wait_ns / 1e3, *band, color=color, alpha=0.2, linewidth=0)
    return axes.plot(smooth.wait_ns / 1e3, smooth[column], dashes, color=color, linewidth=1)[0]


def _compared(axes: Axes, series: Series, column: str, color: str, marker: str = "o") -> object:
    rows = series.rows
    prefix = f"{column}_".removesuffix("fidelity_")
    interval = [rows[f"{prefix}ci_low"], rows[f"{prefix}ci_high"]]
    line = _predicted(axes, series, column, color, "--" if marker == "s" else "-")
    return line, plot_with_bars(axes, rows.wait_ns / 1e3, rows[column], interval, color, marker)


def plot_fidelity(group: Sequence[Series]) -> Figure:
    figure, (axes,) = _against_wait(group, "fidelity (no post-selection)", apart=False)
    rows = pd.concat([each.rows for each in group])
    bare = rows.groupby("wait_ns").predicted_bare_fidelity
    # Each series has a bare qubit of its own. Where the eye cannot part them, one label will do.
    span = rows.predicted_bare_fidelity.max() - rows.predicted_fidelity.min()
    alike = (bare.max() - bare.min()).max() <= 0.01 * abs(span)
    drawn = {}
    for series, color in zip(group, COLORS, strict=False):
        drawn[_label("code", series)] = _compared(axes, series, "fidelity", color)
    for series, color in zip(group, COLORS, strict=False):
        label = "bare qubit" if alike else _label("bare qubit", series)
        drawn[label] = _compared(axes, series, "bare_fidelity", GREY if alike else color, "s")
    if len(group) == 1 and (rows.predicted_best_qubit_fidelity > rows.predicted_bare_fidelity + 1e-9).any():
        drawn["chip's best, predicted"] = _predicted(axes, group[0], "best_qubit_fidelity", COLORS[2], ":")
    add_legend_below(figure, list(drawn.values()), list(drawn))
    return figure


def plot_gain(group: Sequence[Series]) -> Figure:
    figure, panels = _against_wait(group, "gain" if len(group) > 1 else "gain over the bare qubit")
    for axes, series, color in zip(panels, group, COLORS, strict=False):
        draw_zero_line(axes)
        _compared(axes, series, "gain", color)
        low, high = axes.get_ylim()
        # Leaves room for the words above every point.
        top = high + 0.15 * (high - low)
        axes.axhspan(0, top, color=COLORS[2], alpha=0.08, linewidth=0)
        axes.set_ylim(low, top)
        axes.text(0.99, 0.98, "code ahead", transform=axes.transAxes, ha="right", va="top", fontsize=SMALL)
    return figure


def _beside_each_other(axes: Axes, place: int, count: int) -> None:
    """Shifts what was drawn last by a few points, so that bars at one wait do not hide each other."""
    shift = ScaledTranslation((place - (count - 1) / 2) * 2.5 / 72, 0, axes.figure.dpi_scale_trans)
    for artist in axes.containers[-1].get_children():
        artist.set_transform(axes.transData + shift)


def plot_residuals(group: Sequence[Series]) -> Figure:
    figure, panels = _against_wait(group, "residual" if len(group) > 1 else "fidelity − prediction")
    drawn = []
    for axes, series, color in zip(panels, group, COLORS, strict=False):
        rows = series.rows
        draw_zero_line(axes)
        for place, (prefix, shade, marker) in enumerate((("", color, "o"), ("bare_", GREY, "s"))):
            seen = rows[f"{prefix}fidelity"]
            residual = seen - rows[f"predicted_{prefix}fidelity"]
            sampled = 0 if prefix else _SIGMAS_OF_95 * rows.predicted_stderr
            below = np.hypot(seen - rows[f"{prefix}ci_low"], sampled)
            above = np.hypot(rows[f"{prefix}ci_high"] - seen, sampled)
            interval = [residual - below, residual + above]
            drawn.append(plot_with_bars(axes, rows.wait_ns / 1e3, residual, interval, shade, marker))
            _beside_each_other(axes, place, 2)
    add_legend_below(figure, drawn[:2], ["code", "bare qubit"])
    return figure


def _own(table: pd.DataFrame, series: Series) -> pd.DataFrame:
    return table.merge(series.rows[SERIES].head(1))


def plot_states(group: Sequence[Series], residuals: pd.DataFrame) -> Figure:
    figure, panels = _against_wait(group, "residual (σ)")
    drawn = {}
    for axes, series in zip(panels, group, strict=True):
        draw_zero_line(axes)
        axes.axhspan(-_SIGMAS_OF_95, _SIGMAS_OF_95, color=GREY, alpha=0.12, linewidth=0)
        own = _own(residuals, series).query("kind == 'code'")
        for i, (state, rows) in enumerate(own.groupby("state", sort=False)):
            color = COLORS[i // 2]
            (drawn[f"|{str(state).replace('-', '−')}⟩"],) = axes.plot(
                rows.wait_ns / 1e3, rows.z, "o^D"[i // 2], color=color, ms=3.2, mfc="none" if i % 2 else color
            )
    add_legend_below(figure, list(drawn.values()), list(drawn), columns=3)
    return figure


def plot_postselection(group: Sequence[Series]) -> Figure:
    figure, panels = _against_wait(group, "probability")
    for axes, series in zip(panels, group, strict=True):
        fidelity = _compared(axes, series, "postselected_fidelity", COLORS[2])
        acceptance = _compared(axes, series, "acceptance", COLORS[3], "s")
    add_legend_below(figure, [fidelity, acceptance], ["post-selected fidelity", "acceptance"])
    return figure


def plot_syndromes(group: Sequence[Series], syndromes: pd.DataFrame) -> Figure:
    figure, panels = _against_wait(group, "frequency of −1")
    shown = syndromes.dropna(subset="predicted_frequency")
    number = shown.stabilizer.str.extract(r"^round (\d+) ", expand=False).astype(float)
    shown = shown[number.isna() | (number == shown.rounds)]
    shown = shown.assign(stabilizer=shown.stabilizer.str.replace(r"^round \d+", "last round", regex=True))
    styles = {name: i for i, name in enumerate(shown.stabilizer.unique())}
    drawn = {}
    for axes, series in zip(panels, group, strict=True):
        for name, rows in _own(shown, series).groupby("stabilizer", sort=False):
            turn, place = divmod(styles[name], len(COLORS))
            interval = [(rows.frequency + sign * _SIGMAS_OF_95 * rows.stderr).clip(0, 1) for sign in (-1, 1)]
            axes.plot(rows.wait_ns / 1e3, rows.predicted_frequency, "_", color=COLORS[place], markersize=10)
            drawn[str(name)] = plot_with_bars(
                axes, rows.wait_ns / 1e3, rows.frequency, interval, COLORS[place], "os^v"[turn % 4]
            )
    if drawn:
        add_legend_below(figure, list(drawn.values()), list(drawn))
    return figure


def choose_budget_resolution(budget: pd.DataFrame) -> float:
    """Rounded to this as an error, the largest entry has three digits."""
    return budget[["code_error", "bare_error"]].abs().max(axis=None) / 10


def plot_budget(series: Series, budget: pd.DataFrame) -> Figure:
    where = _label(f"Predicted at {describe_duration(series.featured.wait_ns)}", series)
    figure, (axes,) = make_stacked_axes(1, 0.9 + 0.25 * len(budget), _note([series], where))
    places, bars = np.arange(len(budget)), []
    for column, shift, color in (("code_error", -0.2, COLORS[0]), ("bare_error", 0.2, "#aaaaaa")):
        bars.append(axes.barh(places + shift, budget[column], 0.38, color=color))
        values = [format_to_error(value, choose_budget_resolution(budget)) for value in budget[column]]
        for value, text, place in zip(budget[column], values, places + shift, strict=True):
            at = (max(value, 0), place)
            axes.annotate(text, at, (2, 0), textcoords="offset points", va="center", fontsize=SMALL - 1)
    axes.set_yticks(places, [SOURCE_NAMES.get(name, name) for name in budget.error_source])
    axes.set(xlabel="fidelity regained without it", ylim=(len(budget) - 0.5, -0.5))
    axes.margins(x=0.2)
    axes.locator_params(axis="x", nbins=5)
    axes.grid(axis="y", visible=False)
    add_legend_below(figure, bars, ["code", "bare qubit"])
    return figure
