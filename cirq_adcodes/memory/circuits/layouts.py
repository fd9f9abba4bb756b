"""Fitting a scheme to a device's graph: which form of its circuits, and on which qubits."""

from __future__ import annotations

from collections.abc import Collection
from functools import lru_cache
from itertools import combinations

import numpy as np

from cirq_adcodes.calibration.calibrated_parts import RADIANS_PER_NS_KHZ
from cirq_adcodes.calibration.device import Device
from cirq_adcodes.calibration.qubit_labels import label_qubits, sort_pair
from cirq_adcodes.circuits.clifford_decoding import count_cnots
from cirq_adcodes.compiler.known_phases import find_zz_role, is_zz_harmless
from cirq_adcodes.compiler.placement import Candidates, GateRuns, Layout, build_slot_graph, place
from cirq_adcodes.compiler.routing import Link, SlotGraph
from cirq_adcodes.memory.circuits.options import Scheme
from cirq_adcodes.memory.circuits.pieces import (
    Pieces,
    WirePieces,
    build_placed_recovery,
    list_wire_choices,
    route_pieces,
)
from cirq_adcodes.memory.circuits.short_choice import (
    find_tuned_qubits,
    list_encoders,
    may_be_short,
    price_exact_circuits,
)

#: Qubits are chosen for this fraction of the median T1, so that all waits of a sweep share them.
REFERENCE_WAIT = 0.05


def choose_reference_wait_ns(device: Device) -> float:
    """The wait for which qubits are chosen; zero on a device with no damping."""
    rate = float(np.median([device.qubits[qubit].decay_rate for qubit in device.usable_qubits]))
    return REFERENCE_WAIT / rate if rate else 0.0


def _add_spacers(gate_runs: GateRuns, links: Collection[Link]) -> GateRuns:
    """The same gates, with one more qubit between the two ends of each of `links`."""
    spacers = {link: gate_runs.size + i for i, link in enumerate(sorted(links))}

    def list_hops(a: int, b: int) -> list[Link]:
        spacer = spacers.get((min(a, b), max(a, b)))
        return [(a, b)] if spacer is None else [(a, spacer), (spacer, b), (a, spacer)]

    runs = tuple(tuple(hop for link in run for hop in list_hops(*link)) for run in gate_runs.runs)
    return GateRuns(f"{gate_runs.name} and spacers", gate_runs.size + len(spacers), runs)


def _list_code_links(wires: WirePieces) -> set[Link]:
    """The pairs of the code's own qubits that have a gate."""
    return {
        (min(link), max(link))
        for run in wires.gate_runs.runs
        for link in run
        if max(link) < wires.wired.code.n
    }


@lru_cache(maxsize=1024)
def _count_routed_gates(wires: WirePieces, slot_graph: SlotGraph) -> float:
    runs = wires.gate_runs.runs
    if not slot_graph.joins(link for run in runs for link in run):
        return np.inf
    stamps = len(wires.flip.stamps) if wires.flip else 0
    return stamps + sum(len(run) + slot_graph.route(run, 8).cost for run in runs)


def _extend_layout(wires: WirePieces, scheme: Scheme, *, spacers: bool) -> Layout:
    """The scheme's qubits, and then any ancillas and spacers."""
    device, qubits, gate_runs = scheme.device, scheme.qubits, wires.gate_runs
    if spacers:
        apart = [
            (a, b)
            for a, b in _list_code_links(wires)
            if sort_pair(qubits[a], qubits[b]) not in device.usable_couplers
        ]
        if not all(set(device.neighbors[qubits[a]]) & set(device.neighbors[qubits[b]]) for a, b in apart):
            return qubits
        gate_runs = _add_spacers(gate_runs, apart)
    if gate_runs.size == len(qubits):
        return qubits
    return place(gate_runs, device, pinned=qubits, exclude=scheme.exclude).layouts[0]


def compile_exact_pieces(scheme: Scheme, wait_ns: float, rounds: int) -> tuple[Layout, Pieces]:
    """The form with the fewest gates. Qubits that are not joined get spacers, where one is enough."""
    device, choices = scheme.device, list_wire_choices(scheme, wait_ns, scheme.qubits, rounds)
    refusal = ValueError(f"The qubits {label_qubits(scheme.qubits)} are not joined by working couplers.")
    for spacers in (False, True):
        options = []
        for wires in choices:
            try:
                layout = _extend_layout(wires, scheme, spacers=spacers)
            except ValueError as error:
                refusal = refusal if spacers else error
                continue
            if len(layout) >= wires.gate_runs.size:
                slot_graph = build_slot_graph(layout, device)
                options.append((_count_routed_gates(wires, slot_graph), wires, slot_graph, layout))
        options = [option for option in options if option[0] < np.inf]
        if options:
            _, wires, slot_graph, layout = min(options, key=lambda option: option[0])
            return layout, route_pieces(wires, slot_graph, device.gate, layout)
    raise refusal


def _estimate_zz_errors(scheme: Scheme, layouts: list[Layout], wait_ns: float) -> np.ndarray:
    """Roughly what ZZ costs each layout. A frame leaves only what a decay in mid-wait makes random."""
    code, device = scheme.code, scheme.device
    known = [abs(coupler.zz_khz) for coupler in device.couplers.values() if coupler.zz_khz is not None]
    errors = np.zeros(len(layouts))
    if not any(known) or scheme.staggers_echoes:
        return errors
    harm = {}
    for pair, coupler in device.couplers.items():
        # A coupler must not be chosen because its ZZ happens to be unknown.
        khz = float(np.median(known)) if coupler.zz_khz is None else coupler.zz_khz
        harm[pair] = harm[pair[::-1]] = min((RADIANS_PER_NS_KHZ * khz * wait_ns) ** 2 / 24, 1 / 3)
    for a, b in combinations(range(code.n), 2):
        if scheme.protection == "none" or find_zz_role(code, a, b) is None:
            share = 1.0
        else:
            share = (
                0.0
                if is_zz_harmless(code, a, b)
                else REFERENCE_WAIT * wait_ns / (choose_reference_wait_ns(device) or np.inf)
            )
        errors += [share * harm.get((layout[a], layout[b]), 0.0) for layout in layouts]
    return errors


def _place_exact_forms(scheme: Scheme, wait_ns: float, typical: Layout, *, spacers: bool) -> Candidates:
    """Layouts for the form that needs the fewest gates on this device's graph."""
    code, device = scheme.code, scheme.device
    best, lowest, refusal = None, np.inf, None
    for wires in list_wire_choices(scheme, wait_ns, typical, scheme.rounds):
        gate_runs, cost = wires.gate_runs, float(count_cnots(wires.wired.decoding.gates))
        repeated = wires.flip or wires.style.on_ancillas
        if repeated:
            cost = sum(map(len, gate_runs.runs)) + gate_runs.size
        if lowest <= cost:
            continue
        if spacers:
            gate_runs = _add_spacers(
                gate_runs, [link for link in _list_code_links(wires) if not is_zz_harmless(code, *link)]
            )
        try:
            found = place(gate_runs, device, wait_ns=wait_ns, exclude=scheme.exclude)
        except ValueError as error:
            refusal = refusal or error
            continue
        cost += found.added_gates / (1 if repeated else max(len(gate_runs.runs), 1))
        if cost < lowest:
            best, lowest = found, cost
    if best is None:
        assert refusal is not None
        raise refusal
    return best


def rank_lines(scheme: Scheme, wait_ns: float) -> Candidates:
    """Layouts for synthesised circuits. A recovery has about twice the gates of its encoder."""
    encoder, code = list_encoders(scheme)[-1], scheme.code
    gate_runs = GateRuns(code.name, code.n, (encoder.couplers + 2 * encoder.links,))
    return place(gate_runs, scheme.device, wait_ns=wait_ns, exclude=scheme.exclude)


def rank_layouts(scheme: Scheme, wait_ns: float, *, spacers: bool = False) -> Candidates:
    """Layouts for the scheme's circuits, the likeliest best first.

    With `spacers`, qubits of the code whose ZZ would be a logical error are kept one qubit apart.
    """
    device, tuned_for = scheme.device, find_tuned_qubits(scheme)
    if tuned_for:
        return Candidates([tuned_for], np.zeros(1), 0)
    by_decay = sorted(device.usable_qubits, key=lambda qubit: device.qubits[qubit].decay_rate)
    typical = (by_decay[len(by_decay) // 2],) * scheme.code.n
    if may_be_short(scheme) and price_exact_circuits(scheme, build_placed_recovery(scheme, wait_ns, typical)):
        best = rank_lines(scheme, wait_ns)
    else:
        best = _place_exact_forms(scheme, wait_ns, typical, spacers=spacers)
    errors = best.errors + _estimate_zz_errors(scheme, best.layouts, wait_ns)
    order = np.argsort(errors.round(12), kind="stable")
    return Candidates([best.layouts[i] for i in order], errors[order], best.added_gates)


def can_use_spacers(scheme: Scheme) -> bool:
    """Whether the device has ZZ, and the code has blocks to keep apart."""
    has_zz = any(coupler.zz_khz for coupler in scheme.device.couplers.values())
    return has_zz and len(getattr(scheme.code, "blocks", ())) > 1 and scheme.protection != "none"
