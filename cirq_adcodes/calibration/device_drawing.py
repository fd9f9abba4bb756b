"""Where a device's qubits lie on a page, and the small map that a notebook shows."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from html import escape

import cirq
import networkx as nx
import numpy as np

from cirq_adcodes.calibration.coordinates import Chip
from cirq_adcodes.calibration.device_tables import tabulate_qubits
from cirq_adcodes.calibration.qubit_labels import Pair, label_qubit
from cirq_adcodes.support.notebook import render_card


def lay_out_graph(
    device: Chip, chosen: Collection[cirq.Qid] = ()
) -> tuple[list[Pair], dict[cirq.Qid, tuple[float, float]]]:
    """The couplers to draw, and each qubit's position."""
    # Every pair of a complete graph would hide the qubits.
    crowded = len(device.couplers) > 4 * len(device.qubits)
    links = [pair for pair in device.couplers if not crowded or set(pair) <= set(chosen)]
    graph = nx.Graph(links)
    graph.add_nodes_from(device.qubits)
    if all(isinstance(qubit, cirq.GridQubit) for qubit in graph):
        return links, {qubit: (qubit.col, -qubit.row) for qubit in graph}
    if crowded or not nx.is_connected(graph):
        return links, nx.circular_layout(sorted(graph))
    return links, nx.kamada_kawai_layout(graph)


def _draw_map(device: Chip, usable: Collection[cirq.Qid]) -> str:
    links, positions = lay_out_graph(device)
    points = np.array(list(positions.values()), float) * (1, -1)
    points -= points.min(axis=0)
    points = 12 + points * min(360, 45 * len(points)) / max(points.max(), 1e-9)
    at = dict(zip(positions, points.round(1), strict=True))
    shapes = [f'<path d="M{at[a][0]} {at[a][1]}L{at[b][0]} {at[b][1]}" stroke="#aaa"/>' for a, b in links]
    for qubit, (x, y) in at.items():
        color = "#0072b2" if qubit in usable else "#ccc"
        tip = escape(f"{label_qubit(qubit)}: {device.qubits[qubit]!r}")
        shapes.append(f'<circle cx="{x}" cy="{y}" r="6" fill="{color}"><title>{tip}</title></circle>')
    width, height = points.max(axis=0) + 12
    return f'<svg width="{width:.0f}" height="{height:.0f}">{"".join(shapes)}</svg>'


def render_chip_html(
    name: str, chip: Chip, qubits: Collection[cirq.Qid], pairs: Collection[Pair], facts: Mapping[str, str]
) -> str:
    """A notebook's card for a chip, with the `qubits` and `pairs` that are in use, and further `facts`."""
    table = tabulate_qubits(chip, qubits)
    summary = {
        "Qubits in use": f"{len(qubits)} of {len(chip.qubits)}",
        "Couplers in use": f"{len(pairs)} of {len(chip.couplers)}",
        "Median T1 and T2": f"{table.t1_us.median():.3g} µs and {table.t2_us.median():.3g} µs",
    }
    return render_card(name, {**summary, **facts}, _draw_map(chip, qubits))
