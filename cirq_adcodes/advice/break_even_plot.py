"""The map of what would have to improve for a scheme to break even."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from cirq_adcodes.reports.plots import escape_text, make_axes


def plot_break_even(table: pd.DataFrame, title: str, baseline: str) -> Figure:
    """Draws the gain of `map_break_even` as a map, with a line where it is zero."""
    grid = table.pivot(index="gate_and_readout_factor", columns="dephasing_factor", values="gain")
    figure, axes = make_axes(
        "dephasing improves by a factor of", "gates and readout improve by a factor of", (6.4, 4.8)
    )
    x, y, limit = (np.log2(grid.columns), np.log2(grid.index), max(abs(grid.to_numpy()).max(), 1e-9))
    filled = axes.contourf(x, y, grid, np.linspace(-limit, limit, 21), cmap="RdBu")
    if grid.min(axis=None) < 0 < grid.max(axis=None):
        axes.contour(x, y, grid, [0], colors="black")
        axes.plot([], [], color="black", label="break-even")
    axes.plot(0, 0, "*", color="black", markersize=12, label="as calibrated")
    axes.set_xticks(x, [f"{factor:g}" for factor in grid.columns])
    axes.set_yticks(y, [f"{factor:g}" for factor in grid.index])
    axes.set_title(escape_text(title))
    axes.legend(loc="upper left")
    rival = "its best qubit" if baseline == "used" else "the chip's best qubit"
    figure.colorbar(filled, label=f"gain over {rival}, at the best wait", format="%.3f")
    return figure
