"""Plots of a table from `analyze_counts`."""

from collections.abc import Sequence

import pandas as pd
from matplotlib.figure import Figure

from cirq_adcodes.reports.plots import COLORS, GREY, check_table, escape_text, make_axes


def _plot_by_group(table: pd.DataFrame, by: Sequence[str], *, residuals: bool) -> Figure:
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
    return _plot_by_group(table, by, residuals=False)


def plot_count_residuals(table: pd.DataFrame, by: Sequence[str]) -> Figure:
    """As `plot_counts`, with the prediction taken away."""
    return _plot_by_group(table, by, residuals=True)
