"""Where an encoded step starts to beat a bare one."""

from __future__ import annotations

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter, ScalarFormatter

from cirq_adcodes.computation.pseudothresholds import Thresholds
from cirq_adcodes.reports.plots import COLORS, GREY, escape_text, style_axes
from cirq_adcodes.support.errors import explain_wrong_type

#: The opposite states are left out where they have the same curves. A bare |0⟩ never fails.
_OPPOSITE = {"-": "+", "-i": "+i"}


def plot_thresholds(thresholds: Thresholds) -> Figure:
    """The encoded infidelity over the bare one, against p. Each curve crosses 1 at its pseudothreshold.

    Args:
        thresholds: What `pseudothresholds` gave.
    """
    if not isinstance(thresholds, Thresholds):
        raise explain_wrong_type("The thresholds", thresholds, "the result of pseudothresholds")
    if thresholds.curves.empty:
        raise ValueError(
            f"The {thresholds.design} round has no pseudothreshold, so there is nothing to plot."
        )
    curves = thresholds.curves.query("bare_infidelity > 0").eval("ratio = infidelity / bare_infidelity")
    crossings = thresholds.table.set_index(["gadget", "state"]).pseudothreshold
    gadgets = list(curves.gadget.unique())
    figure = Figure(figsize=(0.6 + 4.2 * len(gadgets), 3.9), layout="constrained")
    figure.suptitle(
        escape_text(f"{thresholds.code}, {thresholds.design} round. Damping is the only noise."), size=10
    )
    for axes, gadget in zip(figure.subplots(1, len(gadgets), squeeze=False)[0], gadgets, strict=True):
        style_axes(axes, "damping probability p of one step", "infidelity, encoded / bare")
        title = f"Memory, {thresholds.rounds} rounds" if gadget == "memory" else gadget
        axes.set(xscale="log", yscale="log", title=title)
        by_state = dict(iter(curves[curves.gadget == gadget].groupby("state", sort=False)))
        names = {state: "mean" if state == "mean" else f"|{state}⟩".replace("-", "−") for state in by_state}
        for state, other in _OPPOSITE.items():
            if np.allclose(by_state[state].ratio, by_state[other].ratio):
                names[other] += f", {names.pop(state)}"
        for (state, name), color in zip(names.items(), COLORS, strict=False):
            crossing, color = crossings[gadget, state], "black" if state == "mean" else color
            label = name if np.isnan(crossing) else f"{name}: {crossing:.2e}"
            axes.plot(by_state[state].p, by_state[state].ratio, color=color, label=label)
            axes.plot(crossing, 1, "o", color=color)
        axes.axhline(1, color=GREY, linestyle="--", linewidth=1)
        axes.set_yticks(
            [tick for tick in (0.1, 0.3, 1, 3, 10) if curves.ratio.min() < tick < curves.ratio.max()]
        )
        axes.yaxis.set(major_formatter=ScalarFormatter(), minor_formatter=NullFormatter())
        axes.xaxis.set(major_locator=LogLocator(subs=(1, 2, 5)), minor_formatter=NullFormatter())
        axes.xaxis.set_major_formatter(lambda p, _: np.format_float_positional(p, 8))
        axes.legend(title="pseudothreshold", frameon=False, fontsize=9, loc="upper left")
    return figure
