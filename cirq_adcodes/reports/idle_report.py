"""The report of a characterisation: each curve with its fit, and each value with its error."""

import math
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from cirq_adcodes.analysis.idle_curves import ANGLES, IdleCurve
from cirq_adcodes.analysis.idle_estimates import MAX_EXCESS, Estimates
from cirq_adcodes.analysis.idle_fit import Characterization, IdleFit
from cirq_adcodes.calibration.qubit_labels import label_of, listed
from cirq_adcodes.reports.html_page import TABLE_ORIGIN, Page, Section, origin_of
from cirq_adcodes.reports.plots import COLORS, plain, styled
from cirq_adcodes.support.files import PathLike

_TITLES = {
    "relaxation": "Relaxation from |1⟩",
    "heating": "Heating from |0⟩",
    "echo": "Echo",
    "ramsey": "Ramsey",
}
_COLUMNS = 3


def _title(curve: IdleCurve) -> str:
    if curve.kind != "zz":
        return _TITLES[curve.kind]
    active = {other: state for other, state in curve.neighbors.items() if state != "0"}
    return plain(f"Ramsey with {listed(active)} in |{next(iter(active.values()))}⟩")


def _draw(axes: Axes, curve: IdleCurve, estimates: Estimates) -> None:
    waits = np.unique(curve.times)
    # Waits that crowd towards zero are easier to see on a logarithmic axis.
    logarithmic = np.median(waits) < waits[-1] / 4
    smooth = np.linspace(0, waits[-1], 600)
    if logarithmic:
        smooth = np.append(np.linspace(0, waits[1], 20), np.geomspace(waits[1], waits[-1], 1500))
        axes.set_xscale("symlog", linthresh=10 ** math.ceil(math.log10(waits[1])), linscale=0.5)
        axes.xaxis.set_major_formatter("{x:g}")
    frequency, smoothed = curve.ones / curve.shots, (curve.ones + 1) / (curve.shots + 2)
    bars = 1.96 * np.sqrt(smoothed * (1 - smoothed) / curve.shots)
    for basis, color in zip("XY", COLORS, strict=False):
        own = curve.angles == ANGLES[basis]
        if own.any():
            line = replace(curve, times=smooth, angles=np.full(len(smooth), ANGLES[basis]))
            axes.plot(smooth, line.chances(estimates.values), color=color, linewidth=0.7, alpha=0.7)
            axes.errorbar(
                curve.times[own], frequency[own], bars[own], fmt="o", color=color, ms=2.5, label=basis
            )
    if curve.precesses:
        axes.legend(frameon=False, fontsize=8, ncols=2, loc="upper left", columnspacing=0.5, handletextpad=0)
        axes.set_ylim(-0.03, 1.15)
    judgement = estimates.judgements[curve]
    styled(axes, "wait (µs)", "frequency of 1").set_title(
        f"{_title(curve)}\n{judgement.verdict}, reduced χ² {judgement.misfit.reduced:.2f}",
        fontsize=9,
        color="#b00020" if judgement.verdict == "failed" else "black",
    )


def _plot(curves: Sequence[IdleCurve], estimates: Estimates) -> Figure:
    columns = min(len(curves), _COLUMNS)
    rows = math.ceil(len(curves) / columns)
    figure = Figure(figsize=(10.2, 2.9 * rows), layout="constrained")
    for place, curve in enumerate(curves, 1):
        _draw(figure.add_subplot(rows, columns, place), curve, estimates)
    return figure


def write_idle_report(fit: IdleFit, path: PathLike) -> Path:
    values = fit.values()
    sections = [
        Section(
            "Values",
            "Intervals are 95%. A value that is kept was not measured, and stays as it was.",
            table=values.round({"stderr": 5, "ci_low": 5, "ci_high": 5}),
        ),
        Section(
            "Fits",
            "All curves are fitted together. Consistent means p ≥ 0.01. An approximate curve misses by more "
            f"than shot noise, and its errors are widened to match. One that misses by over {MAX_EXCESS} "
            "in probability has failed, and its values are not used.",
            table=fit.fits(),
            folded=True,
        ),
    ]
    for qubit in fit.estimates.qubits:
        curves = [curve for curve in fit.estimates.curves if curve.qubit == qubit]
        text = "Points are counts, with 95% bars of shot noise. Lines are the fit."
        sections.append(Section(f"Qubit {label_of(qubit)}", text, _plot(curves, fit.estimates)))
    origin = origin_of(fit.dataset) if isinstance(fit, Characterization) else TABLE_ORIGIN
    title = f"Qubits {listed(fit.estimates.qubits)} of {fit.calibration.name}"
    return Page(title, origin, fit.conclusion(), sections, fit.device.notes()).write(path)
