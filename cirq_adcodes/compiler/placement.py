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

from cirq_adcodes.calibration.calibrated_parts import Qubit, list_missing_fields
from cirq_adcodes.calibration.device import Device
from cirq_adcodes.calibration.qubit_labels import label_qubit, label_qubits, sort_pair
from cirq_adcodes.compiler.routing import Link, SlotGraph, swap_slots

Layout = tuple[cirq.Qid, ...]

#: How many partial layouts the search for SWAP-free ones keeps.
_BEAM = 3000
#: How many gates the search for a shape may route in all, and the most layouts that it tries.
_ROUTING_BUDGET, _MAX_TRIES = 60_000, 2500


class GateRuns(NamedTuple):
    """What is to be placed: runs of two-qubit gates that each start from the same layout."""

    name: str
    size: int
    runs: tuple[tuple[Link, ...], ...]

    @property
    def links(self) -> list[Link]:
        """The qubits of every gate of every run."""
        return [link for run in self.runs for link in run]


class Candidates(NamedTuple):
    """Layouts, best first, with a first-order estimate of their error and the gates that SWAPs add."""

    layouts: list[Layout]
    errors: np.ndarray
    added_gates: int


def build_slot_graph(layout: Layout, device: Device) -> SlotGraph:
    """The couplers among these qubits, with the qubits numbered in order."""
    links = []
    for a, b in combinations(range(len(layout)), 2):
        if sort_pair(layout[a], layout[b]) in device.usable_couplers:
            links.append((a, b))
    return SlotGraph(len(layout), tuple(links))


@dataclass(frozen=True)
class _Chip:
    """The usable part of a device's graph, by index. It holds no calibration, so it can be a cache key."""

    graph: SlotGraph
    pinned: tuple[int, ...]

    def build_slot_graph(self, nodes: Sequence[int]) -> SlotGraph:
        """The couplers among these qubits, with the qubits numbered in order."""
        slot = {node: i for i, node in enumerate(nodes)}
        links = []
        for a in nodes:
            links += [(slot[a], slot[b]) for b in self.graph.neighbors[a] if b in slot and a < b]
        return SlotGraph(len(nodes), tuple(sorted((min(link), max(link)) for link in links)))

    def list_adjacent(self, nodes: Iterable[int]) -> list[int]:
        """The other nodes that have a coupler to one of these."""
        inside = set(nodes)
        return sorted({b for a in inside for b in self.graph.neighbors[a]} - inside)


def _choose_best_connected(gates_between: np.ndarray, placed: list[int]) -> int:
    """The unplaced qubit with the most placed partners, and then with the most partners of all."""

    def count_partners(qubit: int) -> tuple[int, int]:
        return int(np.count_nonzero(gates_between[qubit, placed])), int(
            np.count_nonzero(gates_between[qubit])
        )

    return max((qubit for qubit in range(len(gates_between)) if qubit not in placed), key=count_partners)


def _find_embeddings(
    size: int, counts: Mapping[Link, int], chip: _Chip, qubit_error: np.ndarray, link_error: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The best SWAP-free layouts, by a beam search that places the best-connected qubit next."""
    gates_between = np.zeros((size, size))
    for (a, b), count in counts.items():
        gates_between[a, b] += count
        gates_between[b, a] = gates_between[a, b]
    couplers_at = np.isfinite(link_error).sum(axis=1)
    # Each row of `partial` is a layout so far: a node of the chip for each qubit in `placed`.
    placed: list[int] = []
    partial, error = np.zeros((1, 0), int), np.zeros(1)
    while len(placed) < size and len(partial):
        is_pinned = len(placed) < len(chip.pinned)
        new = len(placed) if is_pinned else _choose_best_connected(gates_between, placed)
        # The error of each partial layout (rows) with the new qubit on each node (columns).
        total = error[:, None] + qubit_error
        for column, other in enumerate(placed):
            if gates_between[new, other]:
                total += gates_between[new, other] * link_error[partial[:, column]]
        # Rule out the nodes that are taken, that have too few couplers, or that miss the pin.
        total[np.arange(len(partial))[:, None], partial] = np.inf
        total[:, couplers_at < np.count_nonzero(gates_between[new])] = np.inf
        if is_pinned:
            total[:, np.arange(chip.graph.size) != chip.pinned[new]] = np.inf
        rows, nodes = np.nonzero(np.isfinite(total))
        best = np.argsort(total[rows, nodes].round(12), kind="stable")[:_BEAM]
        rows, nodes = rows[best], nodes[best]
        partial, error = np.column_stack((partial[rows], nodes)), total[rows, nodes]
        placed.append(new)
    return partial[:, np.argsort(placed)], error


def _find_any_embedding(size: int, links: Iterable[Link], chip: _Chip) -> list[int] | None:
    """An exhaustive search, for the rare shape that fits only where the beam did not look."""
    shape = SlotGraph(size, tuple({(min(link), max(link)) for link in links})).graph
    found = rx.vf2_mapping(
        chip.graph.graph,
        shape,
        node_matcher=lambda node, q: q >= len(chip.pinned) or chip.pinned[q] == node,
        subgraph=True,
        induced=False,
        id_order=False,
        call_limit=200_000,
    )
    mapping = next(found, None)
    return None if mapping is None else sorted(mapping, key=mapping.__getitem__)


def _grow_layout(gate_runs: GateRuns, chip: _Chip, rng: random.Random) -> list[int] | None:
    """A connected layout that keeps each qubit near those it has gates with."""
    partners: list[list[int]] = [[] for _ in range(gate_runs.size)]
    for a, b in gate_runs.links:
        partners[a].append(b)
        partners[b].append(a)
    nodes = dict(enumerate(chip.pinned)) or {0: rng.randrange(chip.graph.size)}
    while len(nodes) < gate_runs.size:
        rest = (q for q in range(gate_runs.size) if q not in nodes)
        new = max(rest, key=lambda q: sum(p in nodes for p in partners[q]) + rng.random())
        free = chip.list_adjacent(nodes.values())
        if not free:
            return None
        placed = [chip.graph.distance[nodes[p]] for p in partners[new] if p in nodes]
        nodes[new] = min(free, key=lambda node: sum(row[node] for row in placed) + rng.random())
    return [nodes[q] for q in range(gate_runs.size)]


def _change_layout(layout: Sequence[int], free: range, chip: _Chip, rng: random.Random) -> tuple[int, ...]:
    """The layout with two free qubits exchanged, or with one moved to the edge of the rest."""
    nodes, qubit = list(layout), rng.choice(free)
    if rng.random() < 0.5:
        other = rng.choice(free)
        nodes[qubit], nodes[other] = nodes[other], nodes[qubit]
    else:
        edge = chip.list_adjacent(nodes[:qubit] + nodes[qubit + 1 :])
        nodes[qubit] = rng.choice(edge or [nodes[qubit]])
    return tuple(nodes)


@lru_cache(maxsize=2**14)
def _count_added_gates(gate_runs: GateRuns, slot_graph: SlotGraph, beam: int) -> float:
    """What SWAPs add. On a lattice, most layouts have a graph that has been seen before."""
    if not slot_graph.joins(gate_runs.links):
        return math.inf
    return sum(slot_graph.route(run, beam).cost for run in gate_runs.runs)


@lru_cache(maxsize=256)
def _find_shape(gate_runs: GateRuns, chip: _Chip) -> tuple[int, list[int]] | None:
    """A layout that routes cheaply, by seeded annealing, and the gates that its SWAPs add."""
    rng = random.Random(0)
    tries = min(_MAX_TRIES, max(12, _ROUTING_BUDGET // len(gate_runs.links)))
    free = range(len(chip.pinned), gate_runs.size)

    def count_added(nodes: Sequence[int], beam: int = 1) -> float:
        return _count_added_gates(gate_runs, chip.build_slot_graph(nodes), beam)

    costs: dict[tuple[int, ...], float] = {}
    for _ in range(tries // 4 if free else 1):
        start = _grow_layout(gate_runs, chip, rng)
        if start and tuple(start) not in costs:
            costs[tuple(start)] = count_added(start)
    if min(costs.values(), default=math.inf) == math.inf:
        return None
    current = min(costs, key=costs.__getitem__)
    for step in range(tries if free else 0):
        trial = _change_layout(current, free, chip, rng)
        if trial not in costs:
            costs[trial] = count_added(trial)
        temperature = 1.5 * (1 - step / tries)
        if costs[trial] - costs[current] <= -temperature * math.log(1 - rng.random()):
            current = trial
    finalists = sorted(costs, key=costs.__getitem__)[: 1 + tries // 200]
    added, best = min((count_added(nodes, beam=8), nodes) for nodes in finalists)
    return int(added), list(best)


def _count_routed_gates(gate_runs: GateRuns, slot_graph: SlotGraph) -> Counter[Link]:
    counts: Counter[Link] = Counter()
    for run in gate_runs.runs:
        slots = tuple(range(slot_graph.size))
        swaps_before = slot_graph.route(run, 8).swaps_by_gate()
        for index, (a, b) in enumerate(run):
            for u, v in swaps_before.get(index, ()):
                counts[u, v] += 2
                slots = swap_slots(slots, u, v)
            counts[slots[a], slots[b]] += 1
    return counts


def list_available_qubits(
    device: Device, name: str, size: int, pinned: Layout, exclude: Layout
) -> list[cirq.Qid]:
    """The qubits that may be used, once it is clear that they are enough and hold the pinned ones."""
    device.require()
    qubits = [q for q in device.usable_qubits if q not in exclude]
    for qubit in pinned:
        if qubit in qubits and pinned.count(qubit) == 1:
            continue
        if qubit in qubits:
            cause = "is listed twice"
        elif qubit in exclude:
            cause = "is also excluded"
        elif device.qubits[qubit].dead:
            cause = "is dead"
        else:
            cause = f"has no {', '.join(list_missing_fields(device.qubits[qubit]))}"
        raise ValueError(f"The pinned qubit {label_qubit(qubit)} {cause}.")
    if size > len(qubits):
        raise ValueError(f"{name} needs {size} qubits, and {device.name} has {len(qubits)} that can be used.")
    return qubits


def _estimate_qubit_error(qubit: Qubit, wait_ns: float, is_encoded: bool) -> float:
    """A first-order estimate of what a qubit costs by its wait, one-qubit gates and readout."""
    idle = wait_ns * (qubit.dephasing_rate / 3 + qubit.decay_rate / (10 if is_encoded else 3))
    return idle + 2 * (qubit.one_qubit_error or 0) + sum(qubit.misreads()) / 4


def place(
    gate_runs: GateRuns,
    device: Device,
    *,
    wait_ns: float = 0,
    is_encoded: bool = True,
    pinned: Layout = (),
    exclude: Layout = (),
) -> Candidates:
    """Layouts on working qubits and couplers: with no SWAP where one exists, otherwise with few.

    Args:
        gate_runs: What to place.
        device: Where.
        wait_ns: How long the qubits idle, which weighs coherence against gate errors.
        is_encoded: Whether a code corrects most dampings, so that T1 counts for less.
        pinned: Where the first qubits must be.
        exclude: Qubits not to use.
    """
    qubits = list_available_qubits(device, gate_runs.name, gate_runs.size, pinned, exclude)
    index = {qubit: i for i, qubit in enumerate(qubits)}
    links = []
    link_error = np.full((len(qubits), len(qubits)), np.inf)
    for (first, second), coupler in device.usable_couplers.items():
        if first in index and second in index:
            a, b = index[first], index[second]
            links.append((a, b))
            link_error[a, b] = link_error[b, a] = (coupler.two_qubit_error or 0) / max(len(gate_runs.runs), 1)
    chip = _Chip(SlotGraph(len(qubits), tuple(links)), tuple(index[q] for q in pinned))
    qubit_error = np.array(
        [_estimate_qubit_error(device.qubits[qubit], wait_ns, is_encoded) for qubit in qubits]
    )

    def make_candidates(layouts: np.ndarray, errors: np.ndarray, added_gates: int) -> Candidates:
        return Candidates([tuple(qubits[i] for i in row) for row in layouts.tolist()], errors, added_gates)

    counts = Counter(gate_runs.links)
    layouts, errors = _find_embeddings(gate_runs.size, counts, chip, qubit_error, link_error)
    if len(layouts):
        return make_candidates(layouts, errors, 0)
    nodes = _find_any_embedding(gate_runs.size, counts, chip)
    added = 0
    if nodes is None:
        shape = _find_shape(gate_runs, chip)
        if shape is None:
            where = f"around {label_qubits(pinned)}" if pinned else f"on {device.name}"
            raise ValueError(
                f"{gate_runs.name} needs {gate_runs.size} qubits joined by working couplers, "
                f"and there are none {where}."
            )
        added, nodes = shape
        counts = _count_routed_gates(gate_runs, chip.build_slot_graph(nodes))
        layouts, errors = _find_embeddings(gate_runs.size, counts, chip, qubit_error, link_error)
        if len(layouts):
            return make_candidates(layouts, errors, added)
    return make_candidates(np.array([nodes]), qubit_error[nodes].sum(keepdims=True), added)
