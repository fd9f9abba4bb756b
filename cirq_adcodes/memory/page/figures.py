"""The figures of a memory experiment's report. Points are counts, and lines or dashes are predictions."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from cirq_adcodes.analysis.curve_fit import SIGMAS_95
from cirq_adcodes.memory.page.words import SOURCE_NAMES
from cirq_adcodes.memory.results.comparison import SERIES
from cirq_adcodes.memory.results.series import Series, crowds_towards_zero
from cirq_adcodes.reports.paper_style import (
    BAND_OPACITY,
    SMALL,
    add_legend_below,
    draw_ranges,
    draw_zero_line,
    make_stacked_axes,
    plot_with_bars,
    shift_sideways,
    wrap_text,
)
from cirq_adcodes.reports.plots import COLORS, GREY
from cirq_adcodes.support.rounding import describe_duration, format_to_error

_SHOTS = {
    "hardware": "Measured on hardware",
    "simulator": "Simulated shots",
    "qvm": "Simulated shots (Google's virtual machine)",
}
_PREDICTED_ERRORS = {
    "fidelity": "predicted_stderr",
    "bare_fidelity": "predicted_bare_stderr",
    "gain": "predicted_gain_stderr",
}


def _write_note(group: Sequence[Series], start: str = "") -> str:
    """What must stay with a figure that is saved by itself."""
    rows = pd.concat([each.rows for each in group])
    parts = [start or _SHOTS[rows.source.iloc[0] or "simulator"]]
    parts += [f"Optimistic prediction: {terms}" for terms in rows.optimistic.unique() if terms]
    if not rows.device_accepts.all():
        parts.append("Has feed-forward that the device does not accept")
    return "\n".join(parts)


def _name_curve(whose: str, series: Series) -> str:
    return f"{whose}, {series.name}" if series.name else whose


def _make_panels(group: Sequence[Series], y: str, *, apart: bool = True) -> tuple[Figure, list[Axes]]:
    """With `apart`, each series has a panel and a scale of its own, so that a small gain stays in sight."""
    count = len(group) if apart else 1
    figure, panels = make_stacked_axes(count, max(2.5, 0.6 + 1.1 * count), _write_note(group))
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


def _find_ranges(series: Series, column: str) -> list[np.ndarray]:
    """The 95% range of a prediction at the measured waits: the curve's band, or else from its error."""
    rows, curve = series.rows, series.curve
    predicted = rows[f"predicted_{column}"].to_numpy()
    if curve is not None and f"{column}_low" in curve:
        there = curve.set_index("wait_ns").loc[rows.wait_ns]
        return [predicted + (there[f"{column}_{end}"] - there[column]).to_numpy() for end in ("low", "high")]
    reach = SIGMAS_95 * rows[_PREDICTED_ERRORS[column]].to_numpy()
    return [predicted - reach, np.minimum(predicted + reach, 1)]


def _draw_prediction(axes: Axes, series: Series, column: str, color: str, dashes: str = "-") -> object:
    """A curve within its band. Without one, each wait gets a dash, as nothing is known between them."""
    rows, smooth = series.rows, series.smooth
    if smooth is None or column not in smooth:
        if column in _PREDICTED_ERRORS:
            draw_ranges(axes, rows.wait_ns / 1e3, _find_ranges(series, column), color)
        return axes.plot(rows.wait_ns / 1e3, rows[f"predicted_{column}"], "_", color=color, markersize=10)[0]
    if f"{column}_low" in smooth:
        band = smooth[f"{column}_low"], smooth[f"{column}_high"]
        axes.fill_between(smooth.wait_ns / 1e3, *band, color=color, alpha=BAND_OPACITY, linewidth=0)
    return axes.plot(smooth.wait_ns / 1e3, smooth[column], dashes, color=color, linewidth=1)[0]


def _draw_comparison(axes: Axes, series: Series, column: str, color: str, marker: str = "o") -> object:
    rows = series.rows
    prefix = f"{column}_".removesuffix("fidelity_")
    interval = [rows[f"{prefix}ci_low"], rows[f"{prefix}ci_high"]]
    line = _draw_prediction(axes, series, column, color, "--" if marker == "s" else "-")
    return line, plot_with_bars(axes, rows.wait_ns / 1e3, rows[column], interval, color, marker)


def plot_fidelity(group: Sequence[Series]) -> Figure:
    """The code's fidelity and the best bare qubit's, against the wait."""
    figure, (axes,) = _make_panels(group, "fidelity (no post-selection)", apart=False)
    rows = pd.concat([each.rows for each in group])
    bare = rows.groupby("wait_ns").predicted_bare_fidelity
    # Each series has a bare qubit of its own. Where their curves coincide, they share one label.
    span = rows.predicted_bare_fidelity.max() - rows.predicted_fidelity.min()
    alike = (bare.max() - bare.min()).max() <= 0.01 * abs(span)
    drawn = {}
    for series, color in zip(group, COLORS, strict=False):
        drawn[_name_curve("code", series)] = _draw_comparison(axes, series, "fidelity", color)
    for series, color in zip(group, COLORS, strict=False):
        label = "bare qubit" if alike else _name_curve("bare qubit", series)
        drawn[label] = _draw_comparison(axes, series, "bare_fidelity", GREY if alike else color, "s")
    if len(group) == 1 and (rows.predicted_best_qubit_fidelity > rows.predicted_bare_fidelity + 1e-9).any():
        drawn["chip's best, predicted"] = _draw_prediction(
            axes, group[0], "best_qubit_fidelity", COLORS[2], ":"
        )
    add_legend_below(figure, list(drawn.values()), list(drawn))
    return figure


def plot_gain(group: Sequence[Series]) -> Figure:
    """The code's fidelity less the best bare qubit's."""
    figure, panels = _make_panels(group, "gain" if len(group) > 1 else "gain over the bare qubit")
    for axes, series, color in zip(panels, group, COLORS, strict=False):
        draw_zero_line(axes)
        _draw_comparison(axes, series, "gain", color)
        low, high = axes.get_ylim()
        # Leaves room for the words above every point.
        top = high + 0.15 * (high - low)
        axes.axhspan(0, top, color=COLORS[2], alpha=0.06, linewidth=0)
        axes.set_ylim(low, top)
        axes.text(0.99, 0.98, "code ahead", transform=axes.transAxes, ha="right", va="top", fontsize=SMALL)
    return figure


def plot_residuals(group: Sequence[Series]) -> Figure:
    """The counts less the prediction, with shot noise as bars and the prediction's error as shading."""
    figure, panels = _make_panels(group, "residual" if len(group) > 1 else "fidelity − prediction")
    drawn = []
    for axes, series, color in zip(panels, group, COLORS, strict=False):
        rows, waits = series.rows, series.rows.wait_ns / 1e3
        draw_zero_line(axes)
        for place, (prefix, shade, marker) in enumerate((("", color, "o"), ("bare_", GREY, "s"))):
            predicted = rows[f"predicted_{prefix}fidelity"]
            residual = rows[f"{prefix}fidelity"] - predicted
            interval = [rows[f"{prefix}ci_{end}"] - predicted for end in ("low", "high")]
            ranges = [end - predicted for end in _find_ranges(series, f"{prefix}fidelity")]
            with shift_sideways(axes, 7 * (place - 0.5)):
                draw_ranges(axes, waits, ranges, shade)
                drawn.append(plot_with_bars(axes, waits, residual, interval, shade, marker))
    add_legend_below(figure, drawn[:2], ["code", "bare qubit"])
    return figure


def _select_series(table: pd.DataFrame, series: Series) -> pd.DataFrame:
    return table.merge(series.rows[SERIES].head(1))


def plot_states(group: Sequence[Series], residuals: pd.DataFrame) -> Figure:
    """The residual of each of the code's states, in units of shot noise."""
    figure, panels = _make_panels(group, "residual (σ)")
    drawn = {}
    for axes, series in zip(panels, group, strict=True):
        draw_zero_line(axes)
        axes.axhspan(-SIGMAS_95, SIGMAS_95, color=GREY, alpha=0.12, linewidth=0)
        own = _select_series(residuals, series).query("kind == 'code'")
        for i, (state, rows) in enumerate(own.groupby("state", sort=False)):
            color = COLORS[i // 2]
            (drawn[f"|{str(state).replace('-', '−')}⟩"],) = axes.plot(
                rows.wait_ns / 1e3, rows.z, "o^D"[i // 2], color=color, ms=3.2, mfc="none" if i % 2 else color
            )
    add_legend_below(figure, list(drawn.values()), list(drawn), columns=3)
    return figure


def plot_postselection(group: Sequence[Series]) -> Figure:
    """The post-selected fidelity and its acceptance."""
    figure, panels = _make_panels(group, "probability")
    for axes, series in zip(panels, group, strict=True):
        fidelity = _draw_comparison(axes, series, "postselected_fidelity", COLORS[2])
        acceptance = _draw_comparison(axes, series, "acceptance", COLORS[3], "s")
    add_legend_below(figure, [fidelity, acceptance], ["post-selected fidelity", "acceptance"])
    return figure


def plot_syndromes(group: Sequence[Series], syndromes: pd.DataFrame) -> Figure:
    """How often each stabilizer of the last round and of the readout read −1."""
    figure, panels = _make_panels(group, "frequency of −1")
    shown = syndromes.dropna(subset="predicted_frequency")
    number = shown.stabilizer.str.extract(r"^round (\d+) ", expand=False).astype(float)
    shown = shown[number.isna() | (number == shown.rounds)]
    shown = shown.assign(stabilizer=shown.stabilizer.str.replace(r"^round \d+", "last round", regex=True))
    styles = {name: i for i, name in enumerate(shown.stabilizer.unique())}
    drawn = {}
    for axes, series in zip(panels, group, strict=True):
        for name, rows in _select_series(shown, series).groupby("stabilizer", sort=False):
            turn, place = divmod(styles[name], len(COLORS))
            interval = [(rows.frequency + sign * SIGMAS_95 * rows.stderr).clip(0, 1) for sign in (-1, 1)]
            axes.plot(rows.wait_ns / 1e3, rows.predicted_frequency, "_", color=COLORS[place], markersize=10)
            drawn[str(name)] = plot_with_bars(
                axes, rows.wait_ns / 1e3, rows.frequency, interval, COLORS[place], "os^v"[turn % 4]
            )
    if drawn:
        add_legend_below(figure, list(drawn.values()), list(drawn))
    return figure


def plot_rivals(group: Sequence[Series], rivals: pd.DataFrame) -> Figure:
    """Each bare qubit, less the prediction for the best. Those that the code does not use are squares."""
    figure, panels = _make_panels(group, "less the best" if len(group) > 1 else "fidelity − predicted best")
    styles, drawn = {qubit: i for i, qubit in enumerate(rivals.bare_qubit.unique())}, {}
    for axes, series in zip(panels, group, strict=True):
        draw_zero_line(axes)
        by_qubit = _select_series(rivals, series).groupby("bare_qubit", sort=False)
        for place, (qubit, rows) in enumerate(by_qubit):
            turn, shade = divmod(styles[qubit], len(COLORS))
            marker, waits = "o^v"[turn % 3] if rows.used_by_code.all() else "s", rows.wait_ns / 1e3
            best = rows.wait_ns.map(series.rows.set_index("wait_ns").predicted_bare_fidelity)
            interval = [rows.fidelity - best + sign * SIGMAS_95 * rows.stderr for sign in (-1, 1)]
            label = str(qubit) if rows.used_by_code.all() else f"{qubit} (chip)"
            with shift_sideways(axes, min(3, 16 / len(by_qubit)) * (place - (len(by_qubit) - 1) / 2)):
                axes.plot(waits, rows.predicted_fidelity - best, "_", color=COLORS[shade], markersize=4)
                drawn[label] = plot_with_bars(
                    axes, waits, rows.fidelity - best, interval, COLORS[shade], marker
                )
    add_legend_below(figure, list(drawn.values()), list(drawn), columns=3)
    return figure


def plot_drift(drift: pd.DataFrame, source: str | None) -> Figure:
    """How far each pass's scores lay from their means."""
    figure, (axes,) = make_stacked_axes(1, 2.2, _SHOTS[source or "simulator"])
    draw_zero_line(axes)
    interval = [drift.change + sign * SIGMAS_95 * drift.stderr for sign in (-1, 1)]
    plot_with_bars(axes, drift["pass"], drift.change, interval, COLORS[0])
    axes.set(xlabel="pass, in order of time", ylabel="change of the mean score")
    axes.locator_params(axis="x", integer=True)
    return figure


def choose_budget_resolution(budget: pd.DataFrame) -> float:
    """The error to round a budget to, so that its largest entry shows three digits."""
    return budget[["code_error", "bare_error"]].abs().max(axis=None) / 10


def plot_budget(series: Series, budget: pd.DataFrame) -> Figure:
    """What the code and the bare qubit would regain without each source of error."""
    where = _name_curve(f"Predicted at {describe_duration(series.featured.wait_ns)}", series)
    figure, (axes,) = make_stacked_axes(1, 0.9 + 0.25 * len(budget), _write_note([series], where))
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
