"""Inserting SWAPs. Operations keep their order, so waits and classical dependencies survive.

Qubit i starts in slot i of a small graph, the `SlotGraph`, and never leaves that graph.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import cirq
import rustworkx as rx

from cirq_adcodes.compiler.native_gates import Stretch

Link = tuple[int, int]

_LOOKAHEAD = 6
#: How much each of the gates ahead counts.
_DISCOUNTS = [0.7**i for i in range(_LOOKAHEAD)]
_SWAP_COST = 3
#: A SWAP straight after a gate on the same pair merges with it, and adds one gate.
_MERGED_SWAP_COST = 1


def swap_slots(slots: Iterable[int], u: int, v: int) -> tuple[int, ...]:
    """Each qubit's slot after a SWAP of the slots u and v."""
    after = list(slots)
    first, second = after.index(u), after.index(v)
    after[first], after[second] = v, u
    return tuple(after)


class Route(NamedTuple):
    """One way to route the gates so far.

    Attributes:
        cost: The two-qubit gates that its SWAPs add.
        slots: The slot in which each qubit now is.
        swaps: For each SWAP, the number of the gate that it precedes, and its two slots.
        partners: For each slot, the other slot of its last gate, or -1.
    """

    cost: int
    slots: tuple[int, ...]
    swaps: tuple[tuple[int, Link], ...]
    partners: tuple[int, ...]

    def extend(self, u: int, v: int, swap_before: int | None = None) -> Route:
        """The route after a gate on slots u and v, or after their SWAP ahead of gate `swap_before`."""
        partners = list(self.partners)
        merges = partners[u] == v and partners[v] == u
        partners[u], partners[v] = v, u
        if swap_before is None:
            return Route(self.cost, self.slots, self.swaps, tuple(partners))
        slots = swap_slots(self.slots, u, v)
        cost = self.cost + (_MERGED_SWAP_COST if merges else _SWAP_COST)
        return Route(cost, slots, (*self.swaps, (swap_before, (u, v))), tuple(partners))

    def swaps_by_gate(self) -> dict[int, list[Link]]:
        """The SWAPs to do just before each two-qubit gate, by the gate's number."""
        swaps: dict[int, list[Link]] = {}
        for gate, link in self.swaps:
            swaps.setdefault(gate, []).append(link)
        return swaps


@dataclass(frozen=True)
class SlotGraph:
    """Numbered slots that each hold a qubit, and the links on which two of them can share a gate."""

    size: int
    links: tuple[Link, ...]

    @cached_property
    def graph(self) -> rx.PyGraph:
        """The same graph, for the algorithms of rustworkx."""
        graph: rx.PyGraph = rx.PyGraph()
        graph.add_nodes_from(range(self.size))
        graph.add_edges_from_no_data(self.links)
        return graph

    @cached_property
    def distance(self) -> list[list[float]]:
        """The fewest links between each two slots."""
        return rx.distance_matrix(self.graph, null_value=float("inf")).tolist()

    @cached_property
    def neighbors(self) -> list[list[int]]:
        """The slots that are linked to each."""
        return [[v for v, d in enumerate(row) if d == 1] for row in self.distance]

    def joins(self, links: Iterable[Link]) -> bool:
        """Whether a path leads between the two slots of each link."""
        return all(self.distance[a][b] < self.size for a, b in links)

    def route(self, gates: Sequence[Link], beam: int) -> Route:
        """A beam search over the shortest ways to bring each gate's qubits together."""
        routes = [Route(0, tuple(range(self.size)), (), (-1,) * self.size)]
        for index, (a, b) in enumerate(gates):
            done = []
            while routes:
                moved = []
                for route in routes:
                    u, v = route.slots[a], route.slots[b]
                    if self.distance[u][v] == 1:
                        done.append(route.extend(u, v))
                        continue
                    for here, there in ((u, v), (v, u)):
                        for step in self.neighbors[here]:
                            if self.distance[step][there] < self.distance[u][v]:
                                moved.append(route.extend(here, step, swap_before=index))
                routes = self._keep_best(moved, gates[index : index + _LOOKAHEAD], beam)
            routes = self._keep_best(done, gates[index + 1 : index + _LOOKAHEAD], beam)
        return min(routes)

    def _keep_best(self, routes: list[Route], ahead: Sequence[Link], beam: int) -> list[Route]:
        """The `beam` routes that cost least, counting the SWAPs that the gates `ahead` will need."""
        if len(routes) <= beam:
            return routes
        distance, weighted = self.distance, list(zip(ahead, _DISCOUNTS, strict=False))

        def estimate_total(route: Route) -> float:
            slots, gaps = route.slots, 0.0
            for (a, b), discount in weighted:
                gaps += (distance[slots[a]][slots[b]] - 1) * discount
            return route.cost + _SWAP_COST * gaps

        # Of the routes that leave the qubits in the same slots, the cheapest comes last and stays.
        distinct = {route.slots: route for route in sorted(routes, reverse=True)}
        return sorted(distinct.values(), key=estimate_total)[:beam]

    def swaps_for(self, moves: Mapping[int, int]) -> list[cirq.Operation]:
        """SWAPs that take the contents of each slot in `moves` to its destination."""
        if all(source == target for source, target in moves.items()):
            return []
        swaps = rx.graph_token_swapper(self.graph, dict(moves), trials=8, seed=0)
        return [cirq.SWAP(cirq.LineQubit(u), cirq.LineQubit(v)) for u, v in swaps]


def list_links(ops: Iterable[cirq.Operation]) -> tuple[Link, ...]:
    """The wires of each operation that has two."""
    return tuple((get_wire(op.qubits[0]), get_wire(op.qubits[1])) for op in ops if len(op.qubits) == 2)


def get_wire(qubit: cirq.Qid) -> int:
    """The number of a line qubit."""
    assert isinstance(qubit, cirq.LineQubit)
    return qubit.x


def list_gate_links(blocks: Iterable[Stretch]) -> tuple[Link, ...]:
    """The wires of each two-qubit gate, in order."""
    return list_links(op for gates, _ in blocks for op in gates)


def route(blocks: Sequence[Stretch], slot_graph: SlotGraph) -> tuple[list[Stretch], tuple[int, ...]]:
    """The blocks on slots, and the slot in which each qubit ends."""
    links = list_gate_links(blocks)
    plan = slot_graph.route(links, beam=32 if len(links) < 100 else 4)
    if not plan.swaps:
        return [(list(gates), list(fence)) for gates, fence in blocks], plan.slots
    slots = tuple(range(slot_graph.size))
    swaps_before = plan.swaps_by_gate()
    gate_number = 0

    def move(op: cirq.Operation) -> cirq.Operation:
        return op.with_qubits(*(cirq.LineQubit(slots[get_wire(q)]) for q in op.qubits))

    routed = []
    for gates, fence in blocks:
        ops = []
        for op in gates:
            if len(op.qubits) == 2:
                for u, v in swaps_before.get(gate_number, ()):
                    ops.append(cirq.SWAP(cirq.LineQubit(u), cirq.LineQubit(v)))
                    slots = swap_slots(slots, u, v)
                gate_number += 1
            ops.append(move(op))
        routed.append((ops, [move(op) for op in fence]))
    return routed, plan.slots
