"""Choosing qubits: first a shape that needs few SWAPs, then the best copies of it on the chip."""

from __future__ import annotations

import math
import random
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import combinations
from typing import NamedTuple

import cirq
import numpy as np
import rustworkx as rx

from cirq_adcodes.calibration.calibrated_parts import missing
from cirq_adcodes.calibration.device import Device
from cirq_adcodes.calibration.qubit_labels import label_of, listed, pair_of
from cirq_adcodes.compiler.routing import Link, SlotGraph, swapped

Layout = tuple[cirq.Qid, ...]

_BEAM = 3000
#: How many gates the search for a shape may route in all, and the most layouts that it tries.
_ROUTING_BUDGET, _MAX_TRIES = 60_000, 2500


class GateRuns(NamedTuple):
    """What is to be placed: runs of two-qubit gates that each start from the same layout."""

    name: str
    size: int
    runs: tuple[tuple[Link, ...], ...]


class Candidates(NamedTuple):
    """Layouts, best first, with a first-order estimate of their error and the gates that SWAPs add."""

    layouts: list[Layout]
    errors: np.ndarray
    added_gates: int


def slot_graph_of(layout: Layout, device: Device) -> SlotGraph:
    pairs = combinations(range(len(layout)), 2)
    return SlotGraph(
        len(layout),
        tuple((a, b) for a, b in pairs if pair_of(layout[a], layout[b]) in device.usable_couplers),
    )


@dataclass(frozen=True)
class _Chip:
    """The usable part of a device's graph, by index. It holds no calibration, so it can be a cache key."""

    graph: SlotGraph
    pinned: tuple[int, ...]

    def slot_graph(self, nodes: Sequence[int]) -> SlotGraph:
        slot = {node: i for i, node in enumerate(nodes)}
        around = self.graph.neighbors
        return SlotGraph(
            len(nodes), tuple((slot[a], slot[b]) for a in nodes for b in around[a] if b in slot and a < b)
        )

    def frontier(self, nodes: Iterable[int]) -> list[int]:
        inside = set(nodes)
        return sorted({b for a in inside for b in self.graph.neighbors[a]} - inside)


def _embeddings(
    size: int, counts: Mapping[Link, int], chip: _Chip, qubit_error: np.ndarray, link_error: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The best SWAP-free layouts, by a beam search that places the best-connected qubit next."""
    weight = np.zeros((size, size))
    for (a, b), count in counts.items():
        weight[a, b] = weight[b, a] = weight[a, b] + count
    order: list[int] = []
    partial, error = np.zeros((1, 0), int), np.zeros(1)
    while len(order) < size and len(partial):
        rest = (q for q in range(size) if q not in order)
        new = len(order)
        if new >= len(chip.pinned):
            new = max(rest, key=lambda q: (np.count_nonzero(weight[q, order]), np.count_nonzero(weight[q])))
        total = error[:, None] + qubit_error
        for column, other in enumerate(order):
            if weight[new, other]:
                total += weight[new, other] * link_error[partial[:, column]]
        total[np.arange(len(partial))[:, None], partial] = np.inf
        total[:, np.isfinite(link_error).sum(axis=1) < np.count_nonzero(weight[new])] = np.inf
        if new < len(chip.pinned):
            total[:, np.arange(chip.graph.size) != chip.pinned[new]] = np.inf
        options = np.flatnonzero(np.isfinite(total))
        options = options[np.argsort(total.ravel()[options].round(12), kind="stable")[:_BEAM]]
        partial = np.column_stack((partial[options // total.shape[1]], options % total.shape[1]))
        error = total.ravel()[options]
        order.append(new)
    return partial[:, np.argsort(order)], error


def _any_embedding(size: int, links: Iterable[Link], chip: _Chip) -> list[int] | None:
    """An exhaustive search, for the rare shape that fits only where the beam did not look."""
    shape = SlotGraph(size, tuple({(min(link), max(link)) for link in links})).graph
    found = rx.vf2_mapping(
        chip.graph.graph,
        shape,
        node_matcher=lambda node, q: chip.pinned[q] == node if q < len(chip.pinned) else True,
        subgraph=True,
        induced=False,
        id_order=False,
        call_limit=200_000,
    )
    mapping = next(found, None)
    return None if mapping is None else sorted(mapping, key=mapping.__getitem__)


def _grown(gate_runs: GateRuns, chip: _Chip, rng: random.Random) -> list[int] | None:
    """A connected layout that keeps each qubit near those it has gates with."""
    partners: list[list[int]] = [[] for _ in range(gate_runs.size)]
    for a, b in (link for run in gate_runs.runs for link in run):
        partners[a].append(b)
        partners[b].append(a)
    nodes = dict(enumerate(chip.pinned)) or {0: rng.randrange(chip.graph.size)}
    while len(nodes) < gate_runs.size:
        rest = (q for q in range(gate_runs.size) if q not in nodes)
        new = max(rest, key=lambda q: sum(p in nodes for p in partners[q]) + rng.random())
        if not (free := chip.frontier(nodes.values())):
            return None
        placed = [chip.graph.distance[nodes[p]] for p in partners[new] if p in nodes]
        nodes[new] = min(free, key=lambda node: sum(row[node] for row in placed) + rng.random())
    return [nodes[q] for q in range(gate_runs.size)]


@lru_cache(maxsize=256)
def _shape(gate_runs: GateRuns, chip: _Chip) -> tuple[int, list[int]] | None:
    """A layout that routes cheaply, by seeded annealing, and the gates that its SWAPs add."""
    rng, links = random.Random(0), {link for run in gate_runs.runs for link in run}
    tries = min(_MAX_TRIES, max(12, _ROUTING_BUDGET // sum(map(len, gate_runs.runs))))
    free = range(len(chip.pinned), gate_runs.size)

    def cost(nodes: list[int], beam: int = 1) -> float:
        slot_graph = chip.slot_graph(nodes)
        return (
            sum(slot_graph.route(run, beam).cost for run in gate_runs.runs)
            if slot_graph.joins(links)
            else math.inf
        )

    grown = (_grown(gate_runs, chip, rng) for _ in range(tries // 4 if free else 1))
    seen = {tuple(nodes): cost(nodes) for nodes in grown if nodes}
    if min(seen.values(), default=math.inf) == math.inf:
        return None
    current = min(seen, key=seen.__getitem__)
    for step in range(tries if free else 0):
        nodes, qubit = list(current), rng.choice(free)
        if rng.random() < 0.5:
            other = rng.choice(free)
            nodes[qubit], nodes[other] = nodes[other], nodes[qubit]
        else:
            nodes[qubit] = rng.choice(chip.frontier(nodes[:qubit] + nodes[qubit + 1 :]) or [nodes[qubit]])
        if (trial := tuple(nodes)) not in seen:
            seen[trial] = cost(nodes)
        if seen[trial] - seen[current] <= -1.5 * (1 - step / tries) * math.log(1 - rng.random()):
            current = trial
    finalists = [list(nodes) for nodes in sorted(seen, key=seen.__getitem__)[: 1 + tries // 200]]
    added, best = min((cost(nodes, 8), nodes) for nodes in finalists)
    return int(added), best


def _routed_counts(gate_runs: GateRuns, slot_graph: SlotGraph) -> Counter[Link]:
    counts: Counter[Link] = Counter()
    for run in gate_runs.runs:
        slots, swaps = tuple(range(slot_graph.size)), list(reversed(slot_graph.route(run, 8).swaps))
        for index, (a, b) in enumerate(run):
            while swaps and swaps[-1][0] == index:
                u, v = swaps.pop()[1]
                counts[u, v] += 2
                slots = swapped(slots, u, v)
            counts[slots[a], slots[b]] += 1
    return counts


def available_qubits(device: Device, name: str, size: int, pinned: Layout, exclude: Layout) -> list[cirq.Qid]:
    device.require()
    qubits = [q for q in device.usable_qubits if q not in exclude]
    for qubit in pinned:
        values = device.qubits[qubit]
        if pinned.count(qubit) > 1 or qubit not in qubits:
            causes = {
                "is listed twice": qubit in qubits,
                "is also excluded": qubit in exclude,
                "is dead": values.dead,
            }
            cause = next((c for c, holds in causes.items() if holds), f"has no {', '.join(missing(values))}")
            raise ValueError(f"The pinned qubit {label_of(qubit)} {cause}.")
    if size > len(qubits):
        raise ValueError(f"{name} needs {size} qubits, and {device.name} has {len(qubits)} that can be used.")
    return qubits


def place(
    gate_runs: GateRuns, device: Device, *, wait_ns: float = 0, pinned: Layout = (), exclude: Layout = ()
) -> Candidates:
    """Layouts on working qubits and couplers: with no SWAP where one exists, otherwise with few.

    Args:
        workload: What to place.
        device: Where.
        wait_ns: How long the qubits idle, which weighs coherence against gate errors.
        pinned: Where the first qubits must be.
        exclude: Qubits not to use.
    """
    qubits = available_qubits(device, gate_runs.name, gate_runs.size, pinned, exclude)
    index = {qubit: i for i, qubit in enumerate(qubits)}
    couplers = {
        (index[a], index[b]): c for (a, b), c in device.usable_couplers.items() if a in index and b in index
    }
    chip = _Chip(SlotGraph(len(qubits), tuple(couplers)), tuple(index[q] for q in pinned))
    link_error = np.full((len(qubits), len(qubits)), np.inf)
    for (a, b), coupler in couplers.items():
        link_error[a, b] = link_error[b, a] = (coupler.two_qubit_error or 0) / max(len(gate_runs.runs), 1)
    qubit_error = np.array(
        [
            wait_ns * (v.dephasing_rate / 3 + v.decay_rate / 10)
            + 2 * (v.one_qubit_error or 0)
            + sum(v.misreads()) / 4
            for v in map(device.qubits.__getitem__, qubits)
        ]
    )

    counts, added = Counter(link for run in gate_runs.runs for link in run), 0
    layouts, errors = _embeddings(gate_runs.size, counts, chip, qubit_error, link_error)
    if not len(layouts):
        if (nodes := _any_embedding(gate_runs.size, counts, chip)) is None:
            if (shape := _shape(gate_runs, chip)) is None:
                where = f"around {listed(pinned)}" if pinned else f"on {device.name}"
                raise ValueError(
                    f"{gate_runs.name} needs {gate_runs.size} qubits joined by working couplers, "
                    f"and there are none {where}."
                )
            added, nodes = shape
            counts = _routed_counts(gate_runs, chip.slot_graph(nodes))
            layouts, errors = _embeddings(gate_runs.size, counts, chip, qubit_error, link_error)
        if not len(layouts):
            layouts, errors = np.array([nodes]), qubit_error[nodes].sum(keepdims=True)
    return Candidates([tuple(qubits[i] for i in row) for row in layouts.tolist()], errors, added)
