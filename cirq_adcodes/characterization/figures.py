"""The curves of one qubit's characterisation, each with its fit and its residuals."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from cirq_adcodes.calibration.qubit_labels import label_qubits
from cirq_adcodes.characterization.curves import ANGLES, IdleCurve
from cirq_adcodes.characterization.estimates import Estimates
from cirq_adcodes.reports.paper_style import SMALL, TWO_COLUMNS, style_for_paper, wrap_text
from cirq_adcodes.reports.plots import COLORS, GREY, escape_text
from cirq_adcodes.support.rounding import format_two_digits

_TITLES = {
    "relaxation": "Relaxation from |1⟩",
    "heating": "Heating from |0⟩",
    "echo": "Echo",
    "ramsey": "Ramsey",
}
_COLUMNS = 3
#: In inches. The panels are placed by hand, as a large chip has hundreds and a solved layout is slow.
_ROW, _HEADER, _LEFT, _RIGHT = 2.25, 0.15, 0.58, 0.04
_CURVE, _RESIDUALS = (0.9, 1.0), (0.38, 0.42)


def name_curve(curve: IdleCurve) -> str:
    if curve.kind != "zz":
        return _TITLES[curve.kind]
    active = {other: state for other, state in curve.neighbors.items() if state != "0"}
    return f"Ramsey with {label_qubits(active)} in |{next(iter(active.values()))}⟩"


def _draw(axes: Axes, below: Axes, curve: IdleCurve, estimates: Estimates) -> None:
    waits = np.unique(curve.times)
    smooth = np.linspace(0, waits[-1], 600)
    # Waits that crowd towards zero are easier to see on a logarithmic axis.
    if np.median(waits) < waits[-1] / 4:
        smooth = np.append(np.linspace(0, waits[1], 20), np.geomspace(waits[1], waits[-1], 1500))
        axes.set_xscale("symlog", linthresh=10 ** math.ceil(math.log10(waits[1])), linscale=0.5)
        axes.xaxis.set_major_formatter("{x:g}")
    frequency, smoothed = curve.ones / curve.shots, (curve.ones + 1) / (curve.shots + 2)
    bars = 1.96 * np.sqrt(smoothed * (1 - smoothed) / curve.shots)
    fitted = curve.chances(estimates.values)
    for basis, color in zip("XY", COLORS, strict=False):
        own = curve.angles == ANGLES[basis]
        if own.any():
            line = replace(curve, times=smooth, angles=np.full(len(smooth), ANGLES[basis]))
            axes.plot(smooth, line.chances(estimates.values), color=color, linewidth=0.6, alpha=0.7)
            for panel, values in ((axes, frequency[own]), (below, (frequency - fitted)[own])):
                panel.vlines(curve.times[own], values - bars[own], values + bars[own], color, linewidth=0.5)
                panel.plot(curve.times[own], values, "o", color=color, markersize=1.6)
            if curve.precesses:
                place = 0.04 if basis == "X" else 0.11
                axes.text(place, 0.9, basis, color=color, fontsize=SMALL, transform=axes.transAxes)
                axes.set_ylim(-0.03, 1.15)
    below.axhline(0, color="black", linewidth=0.5)
    axes.locator_params(axis="y", nbins=4)
    below.locator_params(axis="y", nbins=3)
    judgement = estimates.judgements[curve]
    verdict = f"{judgement.verdict}, reduced χ² {format_two_digits(judgement.misfit.reduced)}"
    color = "#b00020" if judgement.verdict == "failed" else "black"
    axes.set_title(
        f"{escape_text(name_curve(curve)[:36])}\n{verdict}", fontsize=SMALL, color=color, y=1, pad=3
    )


def plot_qubit(curves: Sequence[IdleCurve], estimates: Estimates, note: str) -> Figure:
    columns = min(len(curves), _COLUMNS)
    rows = math.ceil(len(curves) / columns)
    width, height = TWO_COLUMNS if columns > 1 else 3.4, _HEADER + rows * _ROW
    figure = Figure(figsize=(width, height))
    figure.suptitle(wrap_text(note, width), fontsize=SMALL, color=GREY, y=1 - 0.04 / height)

    def panel(place: int, bottom: float, tall: float, share: Axes | None = None) -> Axes:
        row, column = divmod(place, columns)
        left, wide = column * width / columns + _LEFT, width / columns - _LEFT - _RIGHT
        box = (left / width, ((rows - 1 - row) * _ROW + bottom) / height, wide / width, tall / height)
        return figure.add_axes(box, sharex=share)

    for place, curve in enumerate(curves):
        first = place % columns == 0
        axes = style_for_paper(panel(place, *_CURVE), "", "frequency of 1" if first else "")
        below = style_for_paper(panel(place, *_RESIDUALS, axes), "wait (µs)", "residual" if first else "")
        axes.tick_params(labelbottom=False)
        _draw(axes, below, curve, estimates)
        for each in (axes, below):
            each.yaxis.set_label_coords(-0.42 / (width / columns - _LEFT - _RIGHT), 0.5)
    return figure
