"""Plots of our tables, as matplotlib figures that need no display."""

from __future__ import annotations

import io
import math
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import matplotlib as mpl
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from cirq_adcodes.support.errors import check_choice, explain_wrong_type
from cirq_adcodes.support.files import PathLike

if TYPE_CHECKING:
    from cirq_adcodes.calibration.named_devices import DeviceLike
    from cirq_adcodes.calibration.qubit_labels import QubitsLike

COLORS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#7b3294", "#8c6d31")
GREY = "#555555"
FORMATS = (".png", ".svg", ".pdf")
_OPTIONS = ("code", "recovery", "decoder", "echo", "protection", "round_style", "echoes")
_DASHES = ("-", (0, (5, 2)), (0, (1, 1.2)), (0, (5, 1.5, 1, 1.5)))


def escape_text(text: object) -> str:
    """Users' text, which matplotlib must neither typeset as mathematics nor hide."""
    # A control character would make an SVG file invalid.
    escaped = "".join(c if c.isprintable() else " " for c in str(text)).replace("$", r"\$")
    # Legends leave out a label that starts with an underscore, so an invisible space goes first.
    return f"\u200b{escaped}" if escaped.startswith("_") else escaped


def check_table(table: object, made_by: str) -> None:
    if not isinstance(table, pd.DataFrame):
        raise explain_wrong_type("The table", table, f"a DataFrame from {made_by}")


def make_axes(x: str, y: str, size: tuple[float, float] = (6.4, 4.0)) -> tuple[Figure, Axes]:
    figure = Figure(figsize=size, layout="constrained")
    return figure, style_axes(figure.subplots(), x, y)


def style_axes(axes: Axes, x: str, y: str) -> Axes:
    axes.set(xlabel=x, ylabel=y)
    axes.grid(alpha=0.25)
    axes.set_axisbelow(True)
    axes.spines[["top", "right"]].set_visible(False)
    return axes


def render_figure(figure: Figure, kind: str) -> bytes:
    buffer = io.BytesIO()
    undated = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}.get(kind)
    # Journals refuse the Type 3 fonts that matplotlib puts in a PDF by default.
    with mpl.rc_context({"svg.hashsalt": "adcodes", "pdf.fonttype": 42}):
        figure.savefig(buffer, format=kind, dpi=max(130, 830 / figure.get_figwidth()), metadata=undated)
    return buffer.getvalue()


def check_plot_path(path: PathLike) -> Path:
    check_choice("plot format", Path(path).suffix.lower(), FORMATS)
    return Path(path)


def save_plot(figure: Figure, path: PathLike) -> None:
    """Writes a figure to a file.

    Args:
        figure: What one of the `plot_` functions gave.
        path: A PNG, SVG or PDF file. Its suffix decides which.
    """
    if not isinstance(figure, Figure):
        raise explain_wrong_type("A plot", figure, "a matplotlib Figure")
    path = check_plot_path(path)
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(render_figure(figure, path.suffix[1:].lower()))


def plot_fidelities(table: pd.DataFrame, *, per_qubit: bool | None = None, title: str = "") -> Figure:
    """Entanglement fidelity against γ, beside the bare qubit's.

    Args:
        table: What `fidelity_table` gave.
        per_qubit: Whether to show the fidelity per logical qubit; by default if the codes differ in k.
        title: The text above the plot.
    """
    check_table(table, "fidelity_table")
    if per_qubit is None:
        per_qubit = table.k.nunique() > 1
    if per_qubit:
        column, name = "per_qubit_fidelity", "entanglement fidelity per logical qubit"
    else:
        column, name = "entanglement_fidelity", "entanglement fidelity"
    figure, axes = make_axes("damping probability γ", name)
    table = table.sort_values("gamma", kind="stable")
    marker = "o" if table.gamma.nunique() < 8 else None
    for i, ((code, recovery), curve) in enumerate(table.groupby(["code", "recovery"], sort=False)):
        axes.plot(
            curve.gamma,
            curve[column],
            label=escape_text(f"{code}, {recovery}"),
            linewidth=2,
            color=COLORS[i % len(COLORS)],
            linestyle=_DASHES[i % len(_DASHES)],
            marker=marker,
        )
    k = 1 if per_qubit else int(table.k.max())
    bare = table.drop_duplicates("gamma")
    label = f"{k} bare qubits" if k > 1 else "bare qubit"
    axes.plot(
        bare.gamma, bare.bare_entanglement_fidelity**k, color=GREY, linewidth=1, marker=marker, label=label
    )
    axes.set_title(escape_text(title))
    axes.legend(frameon=False)
    return figure


def split_into_curves(table: pd.DataFrame) -> Iterator[tuple[str, pd.DataFrame]]:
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


def _panels(table: pd.DataFrame, y: str) -> tuple[Figure, list[tuple[Axes, pd.DataFrame]]]:
    curves = list(split_into_curves(table))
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


def _draw(axes: Axes, curve: pd.DataFrame, column: str, prefix: str, name: str, color: str) -> None:
    time = curve.wait_ns / 1e3
    if f"predicted_{column}" not in curve:
        axes.plot(time, curve[column], ".-", color=color, label=f"{name}, predicted")
        return
    axes.plot(time, curve[f"predicted_{column}"], "_", color=color, markersize=14, label=f"{name}, predicted")
    bars = abs(curve[[f"{prefix}ci_low", f"{prefix}ci_high"]].to_numpy().T - curve[column].to_numpy())
    seen = "measured" if curve.source.iloc[0] == "hardware" else "simulated shots"
    axes.errorbar(
        time, curve[column], bars, fmt="o", color=color, markersize=4, capsize=3, label=f"{name}, {seen}"
    )


def plot_memory(table: pd.DataFrame) -> Figure:
    """Fidelity against wait beside the bare qubit's. Bars are 95% intervals.

    Beside counts, predictions are dashes. `report_figures` has them as smooth curves.

    Args:
        table: What `predict` or `analyze` gave.
    """
    check_table(table, "predict or analyze")
    figure, panels = _panels(table, "fidelity (no post-selection)")
    for axes, curve in panels:
        _draw(axes, curve, "fidelity", "", "code", COLORS[0])
        _draw(axes, curve, "bare_fidelity", "bare_", "bare qubit", COLORS[1])
        best = curve.filter(regex="best_qubit_fidelity$").iloc[:, 0]
        axes.plot(curve.wait_ns / 1e3, best, ":_", color=GREY, label="best qubit on the chip, predicted")
    panels[0][0].legend(frameon=False, fontsize=8)
    return figure


def _by_group(table: pd.DataFrame, by: Sequence[str], *, residuals: bool) -> Figure:
    by = [name for name in by if name != "state"]
    y = "fidelity − prediction" if residuals else "fidelity (no post-selection)"
    figure, axes = make_axes(escape_text(", ".join(by)[:60] or "state"), y, (7.0, 3.4))
    place, names = pd.factorize(table[by or ["state"]].astype(str).agg(" ".join, axis=1))
    states = table.assign(place=place).groupby("state")
    for i, (state, rows) in enumerate(states):
        color = COLORS[i % len(COLORS)]
        # Within a group the states stand side by side.
        x = rows.place + (min(0.25, 0.7 / len(states)) * (i - (len(states) - 1) / 2) if by else 0)
        bars = abs(rows[["ci_low", "ci_high"]].to_numpy().T - rows.fidelity.to_numpy())
        values = rows.residual if residuals else rows.fidelity
        axes.errorbar(x, values, bars, fmt="o", color=color, markersize=3.5, lw=1, label=f"state {state}")
        if "predicted_fidelity" in rows and not residuals:
            axes.plot(x, rows.predicted_fidelity, "_", color=color, markersize=12, markeredgewidth=1.5)
    if residuals:
        axes.axhline(0, color="black", linewidth=0.6)
    elif "predicted_fidelity" in table:
        axes.plot([], "_", color=GREY, markersize=12, markeredgewidth=1.5, label="predicted")
    ticks = range(0, len(names), 1 + len(names) // 20)
    axes.set_xticks(ticks, [escape_text(names[i][:24]) for i in ticks])
    axes.tick_params(labelsize=7)
    for axis in (axes.xaxis, axes.yaxis):
        axis.label.set_fontsize(8)
    if max(map(len, names)) > 6:
        for label in axes.get_xticklabels():
            label.set(rotation=25, horizontalalignment="right")
    axes.set_xlim(-0.5, len(names) - 0.5)
    if len(states) <= len(COLORS):
        figure.legend(frameon=False, fontsize=8, loc="outside upper center", ncols=5)
    return figure


def plot_counts(table: pd.DataFrame, by: Sequence[str] = ()) -> Figure:
    """Fidelities group by group, with any prediction as a dash.

    Args:
        table: What `analyze_counts` gave.
        by: The columns that it was grouped by.
    """
    check_table(table, "analyze_counts")
    return _by_group(table, by, residuals=False)


def plot_count_residuals(table: pd.DataFrame, by: Sequence[str]) -> Figure:
    return _by_group(table, by, residuals=True)


def plot_device(device: DeviceLike, used: QubitsLike = ()) -> Figure:
    """The device's graph, coloured by T1.

    Args:
        device: A device, its name or its file.
        used: Qubits to ring and name.
    """
    from cirq_adcodes.calibration.device_drawing import lay_out_graph
    from cirq_adcodes.calibration.named_devices import get_device
    from cirq_adcodes.calibration.qubit_labels import label_qubit

    device = get_device(device)
    chosen = device.find(used)
    links, place = lay_out_graph(device, chosen)
    figure = Figure(figsize=(6.4, 5.2), layout="constrained")
    axes = figure.subplots()
    for a, b in links:
        ours = {a, b} <= set(chosen)
        axes.plot(
            *np.transpose([place[a], place[b]]),
            color=COLORS[1] if ours else "#cccccc",
            linewidth=2.5 if ours else 1,
            zorder=1,
        )
    t1 = [device.qubits[qubit].t1_us or np.nan for qubit in place]
    x, y = np.transpose([place[qubit] for qubit in place])
    dots = axes.scatter(
        x,
        y,
        c=t1,
        s=130,
        zorder=2,
        plotnonfinite=True,
        cmap=mpl.colormaps["viridis"].with_extremes(bad="#dddddd"),
    )
    for qubit in chosen:
        axes.scatter(
            place[qubit][0],
            place[qubit][1],
            s=260,
            facecolors="none",
            edgecolors=COLORS[1],
            linewidths=2,
            zorder=3,
        )
        box = {"boxstyle": "round,pad=0.1", "facecolor": "white", "edgecolor": "none", "alpha": 0.85}
        axes.annotate(
            escape_text(label_qubit(qubit)),
            place[qubit],
            (0, 9),
            textcoords="offset points",
            ha="center",
            fontsize=7,
            bbox=box,
            zorder=4,
        )
    figure.colorbar(dots, label="T1 (µs)", shrink=0.7)
    axes.set_aspect("equal", adjustable="datalim")
    axes.set_axis_off()
    return figure
