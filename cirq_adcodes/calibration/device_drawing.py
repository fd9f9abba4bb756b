"""Where a device's qubits lie on a page, and the small map that a notebook shows."""

from __future__ import annotations

from collections.abc import Collection
from html import escape
from typing import TYPE_CHECKING

import cirq
import networkx as nx
import numpy as np

from cirq_adcodes.calibration.qubit_labels import Pair, label_qubit
from cirq_adcodes.support.notebook import render_card

if TYPE_CHECKING:
    from cirq_adcodes.calibration.device import Device


def lay_out_graph(
    device: Device, chosen: Collection[cirq.Qid] = ()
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


def _svg(device: Device) -> str:
    links, positions = lay_out_graph(device)
    points = np.array(list(positions.values()), float) * (1, -1)
    points -= points.min(axis=0)
    points = 12 + points * min(360, 45 * len(points)) / max(points.max(), 1e-9)
    at = dict(zip(positions, points.round(1), strict=True))
    shapes = [f'<path d="M{at[a][0]} {at[a][1]}L{at[b][0]} {at[b][1]}" stroke="#aaa"/>' for a, b in links]
    for qubit, (x, y) in at.items():
        color = "#0072b2" if qubit in device.usable_qubits else "#ccc"
        tip = escape(f"{label_qubit(qubit)}: {device.qubits[qubit]!r}")
        shapes.append(f'<circle cx="{x}" cy="{y}" r="6" fill="{color}"><title>{tip}</title></circle>')
    width, height = points.max(axis=0) + 12
    return f'<svg width="{width:.0f}" height="{height:.0f}">{"".join(shapes)}</svg>'


def render_device_html(device: Device) -> str:
    table = device.table()
    facts = {
        "Qubits in use": f"{len(device.usable_qubits)} of {len(device.qubits)}",
        "Couplers in use": f"{len(device.usable_couplers)} of {len(device.couplers)}",
        "Two-qubit gate": device.gate,
        "Median T1 and T2": f"{table.t1_us.median():.3g} µs and {table.t2_us.median():.3g} µs",
        "Feed-forward": "yes" if device.feed_forward else "no",
        "Not known": ", ".join(device.unknown_terms()) or "nothing",
    }
    return render_card(device.name, facts, _svg(device))
