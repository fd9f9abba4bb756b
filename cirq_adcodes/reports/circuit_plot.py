"""A compiled circuit on a time axis, timed as the noise model times it."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import groupby
from typing import NamedTuple

import cirq
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure

from cirq_adcodes.calibration.device import Device
from cirq_adcodes.calibration.qubit_labels import label_qubit, label_qubits
from cirq_adcodes.noise.timeline import Span, Timed, build_timeline
from cirq_adcodes.reports.paper_style import SMALL, TWO_COLUMNS, add_legend_below, make_stacked_axes
from cirq_adcodes.reports.plots import COLORS, GREY, escape_text
from cirq_adcodes.support.rounding import describe_duration, format_significant

#: More than this many steps in time would be too thin to see.
MAX_STEPS = 150
_COLORS = {
    "one-qubit gate": COLORS[5],
    "two-qubit gate": COLORS[0],
    "conditional gate": COLORS[1],
    "measurement": COLORS[4],
    "reset": COLORS[2],
}


def _kind(each: Timed) -> str:
    if each.is_wait:
        return "wait"
    if isinstance(each.gate, cirq.MeasurementGate):
        return "measurement"
    if isinstance(each.gate, cirq.ResetChannel):
        return "reset"
    if not each.drives:
        return "virtual rotation"
    if each.op.classical_controls:
        return "conditional gate"
    return "one-qubit gate" if len(each.op.qubits) == 1 else "two-qubit gate"


class TimedOperation(NamedTuple):
    start_ns: float
    duration_ns: float
    kind: str
    op: cirq.Operation

    @property
    def end_ns(self) -> float:
        return round(self.start_ns + self.duration_ns, 6)


def list_timed_operations(circuit: cirq.Circuit, device: Device) -> list[TimedOperation]:
    steps, now = [], 0.0
    for item in build_timeline(circuit, device):
        if isinstance(item, Span):
            now += float(item.ns)
        else:
            steps += [TimedOperation(round(now, 6), float(each.ns), _kind(each), each.op) for each in item]
    return steps


def tabulate_operations(steps: list[TimedOperation]) -> pd.DataFrame:
    rows = [(*step[:3], label_qubits(step.op.qubits), str(step.op)) for step in steps]
    return pd.DataFrame(rows, columns=["start_ns", "duration_ns", "kind", "qubits", "operation"])


def _squeezed(steps: list[TimedOperation], times: np.ndarray) -> np.ndarray:
    """The width of each stretch between two times. To scale, a wait would leave no room for the gates."""
    gates = [step.duration_ns for step in steps if step.kind.endswith("gate")]
    lengths = np.diff(times)
    longest_gate = max(gates, default=0)
    in_gates = lengths[lengths <= longest_gate].sum()
    if not in_gates:
        return lengths
    widest = max(1.5 * longest_gate, in_gates / 6)
    return np.where(lengths > 1.5 * widest, widest, lengths)


def _mark_time(axes: Axes, drawn: list[TimedOperation], times: np.ndarray, places: np.ndarray) -> None:
    """Shades the stretches that are squeezed, and puts the ticks at their ends."""
    squeezed = np.flatnonzero(np.diff(places) < np.diff(times) - 1e-6)
    for i in squeezed:
        axes.axvspan(places[i], places[i + 1], color=GREY, alpha=0.1, linewidth=0, zorder=0)
        is_idle = not any(step.start_ns <= times[i] < step.end_ns for step in drawn)
        if is_idle and places[i + 1] - places[i] > places[-1] / 50:
            text = f"idle {describe_duration(round(times[i + 1] - times[i]))}"
            style = {"rotation": 90, "ha": "center", "va": "center", "fontsize": SMALL}
            axes.text(places[i : i + 2].mean(), 0.5, text, style, transform=axes.get_xaxis_transform())
    if not len(squeezed):
        axes.xaxis.set_major_formatter(lambda ns, _: format_significant(ns / 1e3, 6))
        return
    ticks, room = [0], places[-1] / 14
    for i in sorted({*squeezed, *(squeezed + 1)}):
        if places[i] - places[ticks[-1]] > room and places[-1] - places[i] > room:
            ticks.append(i)
    ticks.append(len(times) - 1)
    axes.set_xticks(places[ticks], [f"{times[i] / 1e3:.3f}".rstrip("0").rstrip(".") for i in ticks])


def _links(steps: list[TimedOperation], row: dict[cirq.Qid, int]) -> Iterator[tuple[float, int, int]]:
    """For each two-qubit gate, the time at which its line is drawn, and its rows. No two lines overlap."""
    pairs = [step for step in steps if step.kind.endswith("gate") and len(step.op.qubits) == 2]
    for _, starting in groupby(pairs, lambda step: step.start_ns):
        together = list(starting)
        for place, step in enumerate(together, 1):
            a, b = step.op.qubits
            yield step.start_ns + step.duration_ns * place / (len(together) + 1), row[a], row[b]


def plot_circuit(steps: list[TimedOperation], qubits: Sequence[cirq.Qid], title: str) -> Figure:
    row = {qubit: i for i, qubit in enumerate(qubits)}
    drawn = [step for step in steps if step.kind in _COLORS]
    times = np.unique([0, *(step.start_ns for step in drawn), *(step.end_ns for step in drawn)])
    if len(times) > MAX_STEPS:
        title += f" Only the first {format_significant(times[MAX_STEPS - 1] / 1e3)} µs are drawn."
        times = times[:MAX_STEPS]
        drawn = [step for step in drawn if step.start_ns < times[-1]]
    places = np.append(0, np.cumsum(_squeezed(drawn, times)))

    figure, (axes,) = make_stacked_axes(1, 1.0 + 0.24 * max(len(qubits), 3), title, TWO_COLUMNS)
    boxes: dict[str, list[list[tuple[float, float]]]] = {kind: [] for kind in _COLORS}
    for step in drawn:
        left, right = np.interp([step.start_ns, step.end_ns], times, places)
        for y in [row[qubit] for qubit in step.op.qubits]:
            boxes[step.kind].append([(left, y - 0.3), (right, y - 0.3), (right, y + 0.3), (left, y + 0.3)])
    handles = {}
    for kind, corners in boxes.items():
        if corners:
            # A gate that takes no time is still seen, by its edge.
            handles[kind] = PolyCollection(corners, facecolor=_COLORS[kind], edgecolor="#333333", lw=0.3)
            axes.add_collection(handles[kind])
    links = list(_links(drawn, row))
    if links:
        when, top, bottom = np.transpose(links)
        x = np.interp(when, times, places)
        axes.vlines(x, top, bottom, color="black", linewidth=0.7, zorder=3)
        axes.plot([*x, *x], [*top, *bottom], ".", color="black", markersize=2.5, zorder=3)
    _mark_time(axes, drawn, times, places)
    axes.set_yticks(range(len(qubits)), [escape_text(label_qubit(qubit)[:20]) for qubit in qubits])
    axes.grid(axis="x", visible=False)
    axes.grid(axis="y", alpha=1)
    end = places[-1] or 1
    axes.set(ylim=(len(qubits) - 0.5, -0.5), xlim=(-0.01 * end, 1.01 * end), ylabel="qubit")
    axes.set_xlabel(
        "time (µs); shaded stretches are shortened" if places[-1] < times[-1] - 1e-3 else "time (µs)"
    )
    add_legend_below(figure, list(handles.values()), list(handles), columns=len(handles))
    return figure
