"""The circuits that characterise idle qubits: prepare, wait, and measure at the end."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import cirq
import networkx as nx
import numpy as np

from cirq_adcodes.calibration.device import Device
from cirq_adcodes.calibration.qubit_labels import label_qubit, parse_qubit
from cirq_adcodes.support.errors import check_choice

KINDS = ("relaxation", "heating", "echo", "ramsey", "zz")
KEY = "m"

#: Waits are multiples of this, so that half of one still fits a processor's clock.
_TICK_NS = 16
#: A frequency of 1 MHz turns a fifth of a circle in the first wait.
_FIRST_WAIT_US = 0.2
#: The range within which the calibration's lifetimes set the length of the waits.
_LIFETIMES_US = (20.0, 1000.0)
#: In a coupled group up to this size, resting neighbours are part of each circuit. That changes
#: nothing on a processor, but it lets a simulator heat them. A larger group would be slow to simulate.
_MAX_GROUP_HELD = 5


def _pulse(turn: float, axis: float) -> cirq.Gate:
    return cirq.PhasedXZGate(x_exponent=turn, z_exponent=0, axis_phase_exponent=axis)


_FLIP, _TO_PLUS = _pulse(1, 0), _pulse(0.5, 0.5)
#: These turn |+⟩ and |+i⟩ into |0⟩.
_TO_READ = {"X": _pulse(-0.5, 0.5), "Y": _pulse(0.5, 0)}


@dataclass(frozen=True)
class Probe:
    """One circuit, which gives one point of a curve for each of its targets.

    Attributes:
        kind: The targets start in |1⟩ for `relaxation`, in |0⟩ for `heating`, and otherwise in |+⟩.
            For `echo` they are flipped in mid-wait. For `zz` each has one excited neighbour.
        basis: In which the targets are read.
        wait_ns: The whole idle time.
        targets: The qubits that are probed.
        excited: Neighbours that start in |1⟩.
        resting: Neighbours that start in |0⟩.
    """

    kind: str
    basis: str
    wait_ns: float
    targets: tuple[cirq.Qid, ...]
    excited: tuple[cirq.Qid, ...] = ()
    resting: tuple[cirq.Qid, ...] = ()

    @property
    def qubits(self) -> list[cirq.Qid]:
        """Those that are measured, in the order of their bits."""
        return sorted((*self.targets, *self.excited, *self.resting))

    def _wait(self, nanos: float) -> list[cirq.Operation]:
        return cirq.WaitGate(cirq.Duration(nanos=nanos)).on_each(self.qubits) if nanos else []

    def circuit(self) -> cirq.Circuit:
        if self.kind == "heating":
            layers = [self._wait(self.wait_ns)]
        elif self.kind == "relaxation":
            layers = [_FLIP.on_each(self.targets), self._wait(self.wait_ns)]
        else:
            layers = [_TO_PLUS.on_each(self.targets) + _FLIP.on_each(self.excited)]
            if self.kind == "echo":
                half = self._wait(self.wait_ns / 2)
                layers += [half, _FLIP.on_each(self.targets), half]
            else:
                layers.append(self._wait(self.wait_ns))
            layers.append(_TO_READ[self.basis].on_each(self.targets))
        layers.append([cirq.measure(*self.qubits, key=KEY)])
        return cirq.Circuit.from_moments(*(cirq.Moment(layer) for layer in layers if layer))

    def to_json(self) -> dict[str, object]:
        roles = {"targets": self.targets, "excited": self.excited, "resting": self.resting}
        labels = {role: list(map(label_qubit, qubits)) for role, qubits in roles.items()}
        return {"kind": self.kind, "basis": self.basis, "wait_ns": self.wait_ns, **labels}

    @classmethod
    def from_json(cls, stored: Mapping[str, Any]) -> Probe:
        check_choice("kind of probe", stored["kind"], KINDS)
        check_choice("basis", stored["basis"], "XYZ")
        roles = [tuple(map(parse_qubit, stored[role])) for role in ("targets", "excited", "resting")]
        return cls(stored["kind"], stored["basis"], float(stored["wait_ns"]), *roles)


def check_usable(device: Device, qubits: Sequence[cirq.Qid]) -> None:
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


def _waits_ns(*ranges: tuple[float, float, int]) -> list[float]:
    """Zero, and for each (first µs, last µs, count) waits in a geometric series.

    Unequal steps let no two frequencies look alike, and give every time scale the same attention.
    """
    waits_us = np.concatenate([[0], *(np.geomspace(*each) for each in ranges)])
    return np.unique(np.round(waits_us * 1e3 / _TICK_NS) * _TICK_NS).tolist()


def _in_parallel(groups: Sequence[tuple[cirq.Qid, ...]], graph: nx.Graph) -> list[list[tuple[cirq.Qid, ...]]]:
    """Sorts single qubits or pairs into a few sets, in each of which no coupler joins two of them."""
    sets: list[list[tuple[cirq.Qid, ...]]] = []
    for group in groups:
        near = set(group) | nx.node_boundary(graph, group)
        for members in sets:
            if all(near.isdisjoint(member) for member in members):
                members.append(group)
                break
        else:
            sets.append([group])
    return sets


def plan_probes(device: Device, qubits: Sequence[cirq.Qid]) -> list[Probe]:
    """The waits reach several times the calibration's lifetimes, which may be far from the truth."""
    graph = build_coupling_graph(device, qubits)
    t1 = {qubit: device.qubits[qubit].t1_us or 0.0 for qubit in graph}
    t2 = {qubit: device.qubits[qubit].t2_us or 0.0 for qubit in graph}
    lifetime = float(np.clip(np.median([max(t1[qubit], t2[qubit]) for qubit in graph]), *_LIFETIMES_US))
    knee = lifetime / 25
    outward: list[cirq.Qid] = []
    held: set[cirq.Qid] = set()
    for group in sorted(nx.connected_components(graph), key=min):
        # In this order a line, a grid or a heavy-hex lattice falls into two sets.
        outward += nx.bfs_tree(graph, min(group))
        if len(group) <= _MAX_GROUP_HELD:
            held |= group

    def series(
        kind: str, bases: str, waits: list[float], targets: list[cirq.Qid], excited: Sequence[cirq.Qid] = ()
    ) -> list[Probe]:
        resting = (nx.node_boundary(graph, targets) & held) - set(excited)
        roles = [tuple(sorted(role)) for role in (targets, excited, resting)]
        return [Probe(kind, basis, wait, *roles) for wait in waits for basis in bases]

    # Populations do not feel ZZ, so all qubits relax at once.
    probes = series(
        "relaxation", "Z", _waits_ns((lifetime / 100, knee, 2), (2 * knee, 6 * lifetime, 14)), outward
    )
    probes += series(
        "heating", "Z", _waits_ns((lifetime / 100, knee, 2), (lifetime / 2, 6 * lifetime, 4)), outward
    )
    echo_waits = _waits_ns((lifetime / 100, knee, 2), (2 * knee, 4 * lifetime, 13))
    ramsey_waits = _waits_ns((_FIRST_WAIT_US, 0.8 * knee, 7), (knee, 2 * lifetime, 22))
    zz_waits = _waits_ns((_FIRST_WAIT_US, 0.7 * knee, 5), (knee, 1.2 * lifetime, 14))
    for singles in _in_parallel([(qubit,) for qubit in outward], graph):
        targets = [qubit for (qubit,) in singles]
        probes += series("echo", "X", echo_waits, targets)
        probes += series("ramsey", "XY", ramsey_waits, targets)
    # Of each pair, the qubit that should stay coherent for longer is the target.
    pairs = [(a, b) if t2[a] >= t2[b] else (b, a) for a, b in graph.edges]
    for chosen in _in_parallel(pairs, graph):
        probes += series("zz", "XY", zz_waits, [a for a, _ in chosen], [b for _, b in chosen])
    return probes
