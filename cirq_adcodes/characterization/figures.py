"""The curves of a characterisation, each with its fit."""

import math
from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from cirq_adcodes.calibration.qubit_labels import label_qubits
from cirq_adcodes.characterization.curves import ANGLES, Curve, Line
from cirq_adcodes.characterization.estimates import Estimates
from cirq_adcodes.reports.paper_style import LABEL, ONE_COLUMN, SMALL, TWO_COLUMNS, wrap_text
from cirq_adcodes.reports.plots import COLORS, GREY, escape_text
from cirq_adcodes.support.rounding import format_two_digits

_TITLES = {
    "relaxation": "Relaxation from |1⟩",
    "heating": "Heating from |0⟩",
    "echo": "Echo",
    "ramsey": "Ramsey",
    "pulses": "Random pulses",
    "gates": "Random gates",
    "copy": "Copy",
}
_HEIGHTS = {"pulses": "wrong", "gates": "any bit wrong", "copy": "both bits wrong"}
_COLUMNS = 3
#: Sizes are in inches. Everything is placed by hand on one set of axes, because a chip has hundreds of
#: panels, and Matplotlib's own axes and ticks would take longer than the whole fit.
_ROW, _HEADER, _LEFT, _RIGHT = 2.25, 0.15, 0.58, 0.08
#: The bottom and the height of each part of a panel.
_CURVE, _RESIDUALS, _SEQUENCES = (0.9, 1.0), (0.38, 0.42), (0.55, 1.35)


def name_curve(curve: Curve) -> str:
    """Its title, beside the name of its qubits."""
    if curve.kind != "zz":
        return _TITLES[curve.kind]
    active = {other: state for other, state in curve.neighbors.items() if state != "0"}
    return f"Ramsey with {label_qubits(active)} in |{next(iter(active.values()))}⟩"


def _make_sheet(width: float, rows: int, note: str) -> tuple[Figure, Axes]:
    """A figure, and axes that cover it and count in inches."""
    height = _HEADER + rows * _ROW
    figure = Figure(figsize=(width, height))
    figure.suptitle(wrap_text(note, width), fontsize=SMALL, color=GREY, y=1 - 0.04 / height)
    sheet = figure.add_axes((0, 0, 1, 1), xlim=(0, width), ylim=(0, height), xticks=[], yticks=[])
    sheet.set_axis_off()
    return figure, sheet


class _Panel:
    """A rectangle of the sheet. Places run from 0 to 1 across it, and heights between its `limits`."""

    def __init__(self, sheet: Axes, box: tuple[float, float, float, float], limits: Sequence[float]) -> None:
        self.sheet, (self.left, self.bottom, self.width, self.height) = sheet, box
        margin = 0.06 * (limits[1] - limits[0])
        self.low, self.high = limits[0] - margin, limits[1] + margin

    def _locate(self, places: object, heights: object) -> tuple[np.ndarray, np.ndarray]:
        shares = (np.asarray(heights, float) - self.low) / (self.high - self.low)
        return self.left + self.width * np.asarray(places, float), self.bottom + self.height * shares

    def draw(self, places: object, heights: object, style: str = "-", **options: object) -> None:
        """A line or markers."""
        self.sheet.plot(*self._locate(places, heights), style, **({"linewidth": 0.5} | options))  # type: ignore[arg-type]

    def draw_points(self, places: np.ndarray, heights: np.ndarray, bars: np.ndarray, color: str) -> None:
        """Each is a marker in the middle of its bar."""
        ends = np.column_stack([heights - bars, heights, heights + bars, np.full(len(bars), np.nan)])
        self.draw(np.repeat(places, 4), ends.ravel(), "o-", color=color, markersize=1.6, markevery=(1, 4))

    def write(self, across: float, up: float, text: str, **options: object) -> None:
        """Text at so many inches from the lower left corner."""
        usual = {"fontsize": SMALL, "ha": "center", "va": "center"}
        self.sheet.text(self.left + across, self.bottom + up, text, **(usual | options))  # type: ignore[arg-type]

    def draw_frame(self, places: Sequence[float], ticks: Sequence[float], name: str) -> None:
        """The axes, and a grid at these `places` and at the heights `ticks`, which are numbered."""
        ticks = [tick for tick in ticks if self.low <= tick <= self.high]
        grid = [point for x in places for point in ((x, self.low), (x, self.high), (np.nan, np.nan))]
        grid += [point for y in ticks for point in ((0, y), (1, y), (np.nan, np.nan))]
        self.draw(*np.reshape(grid, (-1, 2)).T, color="#e4e4e4", zorder=1)
        self.draw([0, 0, 1], [self.high, self.low, self.low], color="black", linewidth=0.6)
        for tick in ticks:
            up = float(self._locate(0, tick)[1]) - self.bottom
            self.write(-0.04, up, f"{round(tick, 9) + 0.0:g}".replace("-", "−"), ha="right")
        if name:
            self.write(-0.48, self.height / 2, name, rotation=90, fontsize=LABEL)


def _choose_ticks(low: float, high: float, most: int) -> list[float]:
    return list(MaxNLocator(most, steps=[1, 2, 5, 10]).tick_values(low, high))


def _compute_bars(curve: Curve) -> np.ndarray:
    smoothed = (curve.heights * curve.shots + 1) / (curve.shots + 2)
    return 1.96 * np.sqrt(smoothed * (1 - smoothed) / curve.shots)


def _place_waits(curve: Curve, times: object) -> np.ndarray:
    """Where waits stand across a panel. Crowded ones are on a scale that is logarithmic past the first."""
    waits, times = np.unique(curve.times), np.asarray(times)
    if curve.has_crowded_waits:
        return 0.03 + 0.94 * np.arcsinh(times / waits[1]) / np.arcsinh(waits[-1] / waits[1])
    return 0.03 + 0.94 * times / waits[-1]


def _choose_wait_ticks(curve: Curve) -> list[float]:
    waits = np.unique(curve.times)
    ticks = _choose_ticks(0, waits[-1], 4)
    if curve.has_crowded_waits:
        ticks = [0, *10.0 ** np.arange(math.ceil(math.log10(1.5 * waits[1])), math.log10(waits[-1]) + 1)]
    return [tick for tick in ticks if tick <= waits[-1]]


def _draw_curve(
    sheet: Axes, corner: tuple[float, float], width: float, curve: Curve, found: Estimates, line: Line
) -> None:
    bars, misses = _compute_bars(curve), curve.heights - found.chances[curve][:, 1]
    shown = np.concatenate([curve.heights - bars, curve.heights + bars, *line.heights.values()])
    limits, reach = (0, 1.08) if curve.precesses else (shown.min(), shown.max()), (abs(misses) + bars).max()
    above = _Panel(sheet, (corner[0], corner[1] + _CURVE[0], width, _CURVE[1]), limits)
    below = _Panel(sheet, (corner[0], corner[1] + _RESIDUALS[0], width, _RESIDUALS[1]), (-reach, reach))
    ticks, is_first = _choose_wait_ticks(curve), corner[0] <= _LEFT
    places, step = (
        _place_waits(curve, ticks).tolist(),
        max(t for t in _choose_ticks(0, reach, 3) if t <= reach),
    )
    above.draw_frame(places, _choose_ticks(limits[0], limits[1], 3), "frequency of 1" if is_first else "")
    below.draw_frame(places, [-step, step], "residual" if is_first else "")
    below.draw([0, 1], [0, 0], color="black")
    for tick, place in zip(ticks, places, strict=True):
        below.write(place * width, -0.09, f"{tick:g}")
    below.write(width / 2, -0.24, "wait (µs)", fontsize=LABEL)
    for number, (basis, heights) in enumerate(line.heights.items()):
        own, color = curve.angles == ANGLES[basis], COLORS[number]
        above.draw(_place_waits(curve, line.times), heights, color=color, linewidth=0.6, alpha=0.7)
        for panel, points in ((above, curve.heights), (below, misses)):
            panel.draw_points(_place_waits(curve, curve.times[own]), points[own], bars[own], color)
        if curve.precesses:
            above.write(0.1 + 0.12 * number, 0.95, basis, color=color)
    judgement = found.judgements[curve]
    verdict = f"{judgement.verdict}, reduced χ² {format_two_digits(judgement.misfit.reduced)}"
    color = "#b00020" if judgement.verdict == "failed" else "black"
    above.write(width / 2, 1.15, f"{escape_text(name_curve(curve)[:36])}\n{verdict}", color=color)


def plot_qubit(lines: Mapping[Curve, Line], found: Estimates, note: str) -> Figure:
    """A panel for each of one qubit's idle curves, with its residuals below."""
    columns = min(len(lines), _COLUMNS)
    rows, width = math.ceil(len(lines) / columns), TWO_COLUMNS if columns > 1 else ONE_COLUMN
    figure, sheet = _make_sheet(width, rows, note)
    for place, (curve, line) in enumerate(lines.items()):
        row, column = divmod(place, columns)
        corner = (column * width / columns + _LEFT, (rows - 1 - row) * _ROW)
        _draw_curve(sheet, corner, width / columns - _LEFT - _RIGHT, curve, found, line)
    return figure


def plot_sequences(curves: Sequence[Curve], found: Estimates, note: str) -> Figure:
    """A panel for each kind of sequence, in which the qubits or the couplers stand side by side."""
    kinds = [kind for kind in _HEIGHTS if any(curve.kind == kind for curve in curves)]
    figure, sheet = _make_sheet(TWO_COLUMNS, len(kinds), note)
    width = TWO_COLUMNS - _LEFT - _RIGHT
    for row, kind in enumerate(kinds):
        own = [curve for curve in curves if curve.kind == kind]
        middles = (np.arange(len(own)) + 0.5) / len(own)
        places = [
            x + np.linspace(-0.35, 0.35, len(c.probes)) / len(own) for x, c in zip(middles, own, strict=True)
        ]
        heights, bars = (
            np.concatenate(each) for each in ([c.heights for c in own], [*map(_compute_bars, own)])
        )
        fitted = np.concatenate([(found.chances[curve] * curve.telling).sum(axis=1) for curve in own])
        top = max((heights + bars).max(), fitted.max())
        box = (_LEFT, (len(kinds) - 1 - row) * _ROW + _SEQUENCES[0], width, _SEQUENCES[1])
        panel = _Panel(sheet, box, (0, top))
        panel.draw_frame(
            (np.arange(1, len(own)) / len(own)).tolist(), _choose_ticks(0, top, 4), _HEIGHTS[kind]
        )
        panel.draw(np.concatenate(places), fitted, "_", color="black", markersize=5, markeredgewidth=0.7)
        panel.draw_points(np.concatenate(places), heights, bars, COLORS[0])
        depths = sorted({probe.depth for curve in own for probe in curve.probes if probe.depth}, reverse=True)
        deep = f", {' and '.join(map(str, depths))} deep" if depths else ""
        panel.write(width / 2, _SEQUENCES[1] + 0.1, _TITLES[kind] + deep)
        # On a large chip only some names fit, and those must stand upright.
        for middle, curve in list(zip(middles, own, strict=True))[:: math.ceil(len(own) / 50)]:
            color = "#b00020" if found.judgements[curve].verdict == "failed" else "black"
            turn = 90 if len(own) > 10 else 0
            panel.write(
                middle * width, -0.05, escape_text(curve.label[:16]), va="top", rotation=turn, color=color
            )
    return figure
