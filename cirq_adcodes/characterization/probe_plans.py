"""Which probes to run on some qubits: their waits, their depths, and which qubits go together."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import cirq
import networkx as nx
import numpy as np

from cirq_adcodes.calibration.device import Device
from cirq_adcodes.calibration.qubit_labels import label_qubit, sort_pair
from cirq_adcodes.characterization.probes import Probe, Qubits
from cirq_adcodes.noise.timeline import compute_duration_ns, time_operation
from cirq_adcodes.support.errors import LimitError

#: Waits are multiples of this, so that half of one still fits a processor's clock.
_TICK_NS = 16
#: A frequency of 1 MHz turns a fifth of a circle in the first wait.
_FIRST_WAIT_US = 0.2
#: The range within which the calibration's lifetimes set the length of the waits.
_LIFETIMES_US = (20.0, 1000.0)
#: In a coupled group up to this size, resting neighbours are part of each circuit. That changes
#: nothing on a processor, but it lets a simulator heat them. A larger group would be slow to simulate.
_MAX_GROUP_HELD = 5
#: Deeper sequences would show small errors better, but the fit's time grows with their depth.
_DEPTHS = {"pulses": 48, "gates": 24}
#: A sequence is made shallower if its calibrated errors add up to more than this.
_MOST_ERROR = 0.6


def check_usable(device: Device, qubits: Sequence[cirq.Qid]) -> None:
    """Refuses qubits that no circuit may use."""
    if not qubits:
        raise ValueError("Give at least one qubit.")
    for qubit in qubits:
        if qubit not in device.usable_qubits:
            raise ValueError(
                f"Qubit {label_qubit(qubit)} of {device.name} is dead or lacks a calibration value. Leave it "
                "out, or give a first guess of what it lacks with --assume."
            )


def build_coupling_graph(device: Device, qubits: Sequence[cirq.Qid]) -> nx.Graph:
    """Every coupler among `qubits`. One whose gate is dead has its ZZ all the same."""
    graph = nx.empty_graph(sorted(qubits))
    graph.add_edges_from(pair for pair in sorted(device.couplers) if all(map(graph.has_node, pair)))
    return graph


def _sort_into_parallel_sets(groups: Sequence[Qubits], graph: nx.Graph) -> list[list[Qubits]]:
    """Sorts single qubits or pairs into a few sets, in each of which no coupler joins two of them."""
    sets: list[list[Qubits]] = []
    for group in groups:
        near = set(group) | nx.node_boundary(graph, group)
        for members in sets:
            if all(near.isdisjoint(member) for member in members):
                members.append(group)
                break
        else:
            sets.append([group])
    return sets


class _Planner:
    def __init__(self, device: Device, qubits: Sequence[cirq.Qid], limit_ns: float, is_brief: bool) -> None:
        self.device, self.limit_ns, self.is_brief = device, limit_ns, is_brief
        self.graph = build_coupling_graph(device, qubits)
        self.outward: list[cirq.Qid] = []
        self.held: set[cirq.Qid] = set()
        for group in sorted(nx.connected_components(self.graph), key=min):
            # In this order a line, a grid or a heavy-hex lattice falls into two sets.
            self.outward += nx.bfs_tree(self.graph, min(group))
            if len(group) <= _MAX_GROUP_HELD:
                self.held |= group
        sets = _sort_into_parallel_sets([(qubit,) for qubit in self.outward], self.graph)
        self.uncoupled_sets = [tuple(sorted(qubit for (qubit,) in each)) for each in sets]

    def _fits(self, probe: Probe) -> bool:
        return math.isinf(self.limit_ns) or compute_duration_ns(probe.circuit(), self.device) <= self.limit_ns

    def _find_longest_wait_ns(self, probe: Probe) -> float:
        room = self.limit_ns - compute_duration_ns(probe.circuit(), self.device)
        longest = room if math.isinf(room) else room // _TICK_NS * _TICK_NS
        # A processor rounds each wait to its own clock, perhaps upwards.
        while longest > 0 and not self._fits(replace(probe, wait_ns=longest)):
            longest -= _TICK_NS
        if longest < 1e3 * _FIRST_WAIT_US:
            raise LimitError(
                f"No circuit with a wait fits within {self.limit_ns / 1e3:g} µs. Raise --max-duration."
            )
        return longest

    def _sweep_wait(
        self,
        kind: str,
        ranges: Sequence[tuple[float, float, int]],
        targets: Sequence[cirq.Qid],
        excited: Sequence[cirq.Qid] = (),
    ) -> list[Probe]:
        """Probes with no wait, and for each (first µs, last µs, count) with waits in a geometric series.

        Unequal steps let no two frequencies look alike, and give every time scale the same attention.
        """
        resting = (nx.node_boundary(self.graph, targets) & self.held) - set(excited)
        bases = {"relaxation": "Z", "heating": "Z", "echo": "X"}.get(kind, "XY")
        probe = Probe(kind, bases[0], 0.0, *(tuple(sorted(role)) for role in (targets, excited, resting)))  # type: ignore[arg-type]
        longest_us, waits_us = self._find_longest_wait_ns(probe) / 1e3, [0.0]
        for first, last, count in ranges:
            if self.is_brief:
                count = max(math.ceil(count / 2), min(count, 4))
            waits_us += np.geomspace(min(first, longest_us / 4), min(last, longest_us), count).tolist()
        waits_ns = np.unique(np.round(np.array(waits_us) * 1e3 / _TICK_NS) * _TICK_NS).tolist()
        return [replace(probe, basis=basis, wait_ns=wait) for wait in waits_ns for basis in bases]

    def plan_waits(self) -> list[Probe]:
        """The waits reach several times the calibration's lifetimes, which may be far from the truth."""
        t1 = {qubit: self.device.qubits[qubit].t1_us or 0.0 for qubit in self.graph}
        t2 = {qubit: self.device.qubits[qubit].t2_us or 0.0 for qubit in self.graph}
        lifetime = float(np.clip(np.median([max(t1[q], t2[q]) for q in self.graph]), *_LIFETIMES_US))
        knee = min(lifetime / 25, max(self.limit_ns / 1e3 / 10, 2 * _FIRST_WAIT_US))
        early = (knee / 4, knee, 2)
        # Populations do not feel ZZ, so all qubits relax at once.
        probes = self._sweep_wait("relaxation", [early, (2 * knee, 6 * lifetime, 10)], self.outward)
        probes += self._sweep_wait("heating", [early, (lifetime / 2, 6 * lifetime, 4)], self.outward)
        for targets in self.uncoupled_sets:
            probes += self._sweep_wait("echo", [early, (2 * knee, 4 * lifetime, 10)], targets)
            ranges = [(_FIRST_WAIT_US, 0.8 * knee, 6), (knee, 2 * lifetime, 17)]
            probes += self._sweep_wait("ramsey", ranges, targets)
        # Of each pair, the qubit that should stay coherent for longer is the target.
        pairs = [(a, b) if t2[a] >= t2[b] else (b, a) for a, b in self.graph.edges]
        for chosen in _sort_into_parallel_sets(pairs, self.graph):
            ranges = [(_FIRST_WAIT_US, 0.7 * knee, 4), (knee, 1.2 * lifetime, 10)]
            probes += self._sweep_wait("zz", ranges, [a for a, _ in chosen], [b for _, b in chosen])
        return probes

    def _sweep_depth(self, probe: Probe, error: float) -> list[Probe]:
        """Deep sequences that end in each basis state in turn, and on pairs shallow ones too."""
        depth = 2 * int(np.clip(_MOST_ERROR / max(error, 1e-9), 4, _DEPTHS[probe.kind]) / 2)
        states = 2 ** len(probe.groups[0])
        for deep in range(depth, 3, -2):
            count = states if self.is_brief else 2 * states
            probes = [replace(probe, depth=deep, variant=variant) for variant in range(count)]
            if probe.kind == "gates" and not self.is_brief:
                probes += [replace(probe, depth=2, variant=variant) for variant in range(states)]
            if all(map(self._fits, probes)):
                return probes
        return []

    def plan_pulses(self) -> list[Probe]:
        """Random sequences on each qubit."""
        probes = []
        for targets in self.uncoupled_sets:
            error = np.median([self.device.qubits[qubit].one_qubit_error or 0.0 for qubit in targets])
            probes += self._sweep_depth(Probe("pulses", "Z", 0.0, targets), float(error))
        return probes

    def plan_gates(self) -> list[Probe]:
        """Random sequences and copies on each working coupler."""
        # Only gates of one length run together, as otherwise the quicker pair would idle after each.
        by_length: dict[float, list[Qubits]] = {}
        for pair in (sort_pair(*edge) for edge in self.graph.edges):
            if pair in self.device.usable_couplers:
                by_length.setdefault(time_operation(cirq.CZ(*pair), self.device).ns, []).append(pair)
        probes, variants = [], (0, 1, 6, 7) if self.is_brief else range(8)
        for alike in by_length.values():
            for pairs in _sort_into_parallel_sets(alike, self.graph):
                probe = Probe("gates", "Z", 0.0, sum(pairs, ()), gate=self.device.gate)
                errors = [self.device.couplers[sort_pair(*pair)].two_qubit_error or 0.0 for pair in pairs]
                probes += self._sweep_depth(probe, float(np.median(errors)))
                copies = [replace(probe, kind="copy", variant=variant) for variant in variants]
                probes += copies if all(map(self._fits, copies)) else []
        return probes


def plan_probes(
    device: Device, qubits: Sequence[cirq.Qid], *, limit_ns: float = math.inf, is_brief: bool = False
) -> list[Probe]:
    """Every probe of these `qubits`.

    Args:
        device: Its calibration sets the waits and the depths.
        qubits: Those to characterise, with the couplers between them.
        limit_ns: No circuit lasts longer.
        is_brief: Whether to have fewer waits and sequences, so that a budget can be spent where it helps.
    """
    planner = _Planner(device, qubits, limit_ns, is_brief)
    return [*planner.plan_waits(), *planner.plan_pulses(), *planner.plan_gates()]
