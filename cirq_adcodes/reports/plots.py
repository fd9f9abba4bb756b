"""Plots of our tables, as matplotlib figures that need no display."""

from __future__ import annotations

import io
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
_DASHES = ("-", (0, (5, 2)), (0, (1, 1.2)), (0, (5, 1.5, 1, 1.5)))


def escape_text(text: object) -> str:
    """Users' text, which matplotlib must neither typeset as mathematics nor hide."""
    # A control character would make an SVG file invalid.
    escaped = "".join(c if c.isprintable() else " " for c in str(text)).replace("$", r"\$")
    # Legends leave out a label that starts with an underscore, so an invisible space goes first.
    return f"\u200b{escaped}" if escaped.startswith("_") else escaped


def check_table(table: object, made_by: str) -> None:
    """Refuses anything but a DataFrame, and names the function that should have made it."""
    if not isinstance(table, pd.DataFrame):
        raise explain_wrong_type("The table", table, f"a DataFrame from {made_by}")


def make_axes(x: str, y: str, size: tuple[float, float] = (6.4, 4.0)) -> tuple[Figure, Axes]:
    """A figure with one panel, whose axes have the labels `x` and `y`."""
    figure = Figure(figsize=size, layout="constrained")
    return figure, style_axes(figure.subplots(), x, y)


def style_axes(axes: Axes, x: str, y: str) -> Axes:
    """Gives the axes these labels, a light grid and an open frame."""
    axes.set(xlabel=x, ylabel=y)
    axes.grid(alpha=0.25)
    axes.set_axisbelow(True)
    axes.spines[["top", "right"]].set_visible(False)
    return axes


def render_figure(figure: Figure, kind: str) -> bytes:
    """The figure as a `png`, `svg` or `pdf` file. The same figure always gives the same bytes."""
    buffer = io.BytesIO()
    undated = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}.get(kind)
    # Journals refuse the Type 3 fonts that matplotlib puts in a PDF by default.
    with mpl.rc_context({"svg.hashsalt": "adcodes", "pdf.fonttype": 42}):
        figure.savefig(buffer, format=kind, dpi=max(130, 830 / figure.get_figwidth()), metadata=undated)
    return buffer.getvalue()


def check_plot_path(path: PathLike) -> Path:
    """Refuses a path whose suffix is none of the `FORMATS`."""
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
