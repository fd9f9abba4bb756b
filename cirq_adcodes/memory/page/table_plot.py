"""The plot of a table from `predict` or `analyze`."""

import math
from collections.abc import Iterator

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from cirq_adcodes.analysis.curve_fit import SIGMAS_95
from cirq_adcodes.reports.paper_style import BAND_OPACITY, draw_ranges
from cirq_adcodes.reports.plots import COLORS, GREY, check_table, escape_text, style_axes

_OPTIONS = ("code", "recovery", "decoder", "echo", "protection", "round_style", "echoes")


def _split_into_curves(table: pd.DataFrame) -> Iterator[tuple[str, pd.DataFrame]]:
    """The curves of a table of experiments, each named by what sets it apart."""
    options = [name for name in _OPTIONS if name in table and table[name].nunique() > 1]
    moved = table.groupby(["rounds", "control", *options]).qubits.nunique().max() > 1
    for _, curve in table.groupby(["rounds", "control", *options, "qubits"]):
        first = curve.iloc[0]
        parts = ["1 round" if first.rounds == 1 else f"{first.rounds} rounds"]
        if first.rounds:
            parts.append(first.control)
        for option in options:
            speaks_for_itself = option in ("code", "recovery")
            parts.append(
                first[option] if speaks_for_itself else f"{option.replace('_', ' ')} {first[option]}"
            )
        if moved:
            parts.append(f"on {first.qubits}")
        name = escape_text(", ".join(parts))
        if not first.get("device_accepts", True):
            name += "\n(beyond what the device accepts)"
        if isinstance(first.get("optimistic"), str) and first.optimistic:
            name += f"\n(optimistic: {escape_text(first.optimistic)})"
        yield name, curve.sort_values("wait_ns")


def _make_panels(table: pd.DataFrame, y: str) -> tuple[Figure, list[tuple[Axes, pd.DataFrame]]]:
    curves = list(_split_into_curves(table))
    columns = min(len(curves), 3)
    rows = math.ceil(len(curves) / columns)
    figure = Figure(figsize=(max(6.4, 4.2 * columns), 3.8 * rows), layout="constrained")
    grid = figure.subplots(rows, columns, sharey=True, squeeze=False).ravel()
    for axes in grid[len(curves) :]:
        axes.set_visible(False)
    panels = []
    for i, (name, curve) in enumerate(curves):
        leftmost = i % columns == 0
        style_axes(grid[i], "wait (µs)", y if leftmost else "").set_title(name, fontsize=10)
        panels.append((grid[i], curve))
    return figure, panels


def _draw_fidelity(axes: Axes, curve: pd.DataFrame, column: str, prefix: str, name: str, color: str) -> None:
    time = curve.wait_ns / 1e3
    if f"predicted_{column}" not in curve:
        axes.plot(time, curve[column], ".-", color=color, label=f"{name}, predicted")
        if f"{column}_low" in curve:
            low, high = curve[f"{column}_low"], curve[f"{column}_high"]
            label = f"{name}, 95% range"
            if len(curve) > 1:
                axes.fill_between(time, low, high, color=color, alpha=BAND_OPACITY, linewidth=0, label=label)
            else:
                draw_ranges(axes, time, (low, high), color, label)
        return
    predicted = curve[f"predicted_{column}"]
    axes.plot(time, predicted, "_", color=color, markersize=14, label=f"{name}, predicted")
    reach = SIGMAS_95 * curve.get(f"predicted_{prefix}stderr", 0)
    draw_ranges(
        axes,
        time,
        (predicted - reach, (predicted + reach).clip(upper=1)),
        color,
        f"{name}, 95% range of the prediction",
    )
    bars = abs(curve[[f"{prefix}ci_low", f"{prefix}ci_high"]].to_numpy().T - curve[column].to_numpy())
    seen = "measured" if curve.source.iloc[0] == "hardware" else "simulated shots"
    axes.errorbar(
        time, curve[column], bars, fmt="o", color=color, markersize=4, capsize=3, label=f"{name}, {seen}"
    )


def plot_memory(table: pd.DataFrame) -> Figure:
    """Fidelity against wait beside the bare qubit's. Bars are 95% intervals.

    Shading is the 95% range of a prediction that has one, as from `predict` with `uncertainty`. Beside
    counts, predictions are dashes. `report_figures` has them as smooth curves.

    Args:
        table: What `predict` or `analyze` gave.
    """
    check_table(table, "predict or analyze")
    figure, panels = _make_panels(table, "fidelity (no post-selection)")
    for axes, curve in panels:
        _draw_fidelity(axes, curve, "fidelity", "", "code", COLORS[0])
        _draw_fidelity(axes, curve, "bare_fidelity", "bare_", "bare qubit", COLORS[1])
        best = curve.filter(regex="best_qubit_fidelity$").iloc[:, 0]
        axes.plot(curve.wait_ns / 1e3, best, ":_", color=GREY, label="best qubit on the chip, predicted")
    panels[0][0].legend(frameon=False, fontsize=8)
    return figure
