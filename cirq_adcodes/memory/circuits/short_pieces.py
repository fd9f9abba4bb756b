"""The parts of a memory experiment, made of synthesised circuits, which need no routing."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from itertools import count

import cirq
import numpy as np

from cirq_adcodes.circuits.classical_control import add_control, assemble
from cirq_adcodes.circuits.final_readout import STATES, prepare_state, rotate_for_readout
from cirq_adcodes.circuits.in_place_rounds import (
    Round,
    build_adapted_round,
    measure_each,
    name_keys,
    put_after_rounds,
)
from cirq_adcodes.circuits.synthesis.short_circuits import ShortCircuits
from cirq_adcodes.compiler.native_gates import split_into_stretches, to_native
from cirq_adcodes.compiler.placement import GateRuns, Layout, build_slot_graph, place
from cirq_adcodes.compiler.routing import list_links, route
from cirq_adcodes.memory.circuits.options import Scheme
from cirq_adcodes.memory.circuits.pieces import PLACEHOLDER, Moments, Pieces, map_pieces
from cirq_adcodes.memory.circuits.short_choice import ShortChoice
from cirq_adcodes.records import logic
from cirq_adcodes.records.bits import name_key_bits
from cirq_adcodes.records.decoder import DATA_KEY, Decoder

#: The Paulis that flip the result of a measurement in each basis.
_FLIPS = {"Z": "XY", "X": "YZ", "Y": "XZ"}


def _schedule(ops: Iterable[cirq.Operation], gate: str, *, late: bool) -> Moments:
    """Layers of pulses and of two-qubit gates in turn. `to_native` would decompose the latter anew."""
    ops = list(ops)
    layers: dict[int, list[cirq.Operation]] = {}
    depth: dict[cirq.Qid, int] = {}
    for op in ops[::-1] if late else ops:
        is_pair = len(op.qubits) == 2
        level = max(depth.get(qubit, 0) for qubit in op.qubits) + is_pair
        layers.setdefault(level, []).append(op)
        depth.update(dict.fromkeys(op.qubits, level + is_pair))
    moments = []
    for level in sorted(layers, reverse=late):
        layer = layers[level][::-1] if late else layers[level]
        moments += [cirq.Moment(layer)] if level % 2 else to_native([(layer, [])], gate)
    return moments


def _find_when_owed(
    circuits: ShortCircuits, logical: int, letters: str, bits: Sequence[str]
) -> logic.Formula:
    """When the syndrome's correction puts one of these letters on a logical qubit."""
    table = np.array([pauli[logical] in letters for pauli in circuits.corrections])
    return logic.from_table(bits[::-1], table)


def _build_rounds(scheme: Scheme, circuits: ShortCircuits, rounds: int) -> list[Round]:
    """What lies between the recovery circuit and the next encoder: measurement, reset and correction."""
    k, order, found = scheme.code.k, circuits.recovery.order, []
    can_fail = len(order) > scheme.code.n
    if can_fail and rounds and scheme.control == "coherent":
        raise ValueError(
            f"`{scheme.recovery}` on {scheme.code.name} can fail, and a coherent round keeps no record of "
            "that. Use feed-forward or static control."
        )
    spare = map(cirq.LineQubit, count(len(order)))
    for number in range(1, rounds + 1):
        keys = name_keys(f"r{number}_e", order[k:])
        bits = list(keys.values())
        failure = bits[-1] if can_fail else False
        owed = [
            (gate(cirq.LineQubit(wire)), _find_when_owed(circuits, logical, letters, bits))
            for gate, letters in ((cirq.X, "XY"), (cirq.Z, "YZ"))
            for logical, wire in enumerate(order[:k])
        ]
        needed = logic.collect_names(failure, *(when for _, when in owed))
        ops = measure_each({wire: key for wire, key in keys.items() if key in needed})
        ops += [cirq.reset(cirq.LineQubit(wire)) for wire in keys]
        ops += [controlled for op, when in owed for controlled in add_control(op, when)]
        ops = build_adapted_round(
            ops, len(order), spare, coherent=False, reset=scheme.device.reset_ns is not None
        )
        found.append(Round(tuple(ops), failure=failure, frame=(False,) * k))
    return found


def _build_decoder(scheme: Scheme, circuits: ShortCircuits, basis: str) -> Decoder:
    k, order = scheme.code.k, circuits.recovery.order
    names = name_key_bits(DATA_KEY, len(order))
    syndrome = [names[wire] for wire in order[k:]]
    outcomes = tuple(
        logic.require_odd((names[wire], _find_when_owed(circuits, logical, _FLIPS[basis], syndrome)))
        for logical, wire in enumerate(order[:k])
    )
    return Decoder(outcomes, (False,) * k, failure=syndrome[-1] if len(order) > scheme.code.n else False)


def compile_short_pieces(scheme: Scheme, choice: ShortChoice, rounds: int) -> tuple[Layout, Pieces]:
    """The layout, with any ancillas that stand in for resets, and the pieces with so many `rounds`."""
    device, (circuits, layout) = scheme.device, choice
    between = _build_rounds(scheme, circuits, rounds)
    runs = tuple(run for each in between if (run := list_links(each.ops)))
    if runs:
        gate_runs = GateRuns(f"{scheme.code.name} with its ancillas", 1 + int(np.max(runs)), runs)
        layout = place(gate_runs, device, pinned=layout, exclude=scheme.exclude).layouts[0]
    slot_graph, inputs = build_slot_graph(layout, device), circuits.encoder.order[: scheme.code.k]
    encode, recover = list(circuits.encoder.list_operations()), list(circuits.recovery.list_operations())

    def compile_start(preparation: Iterable[cirq.Operation]) -> Moments:
        return _schedule([*preparation, *encode], device.gate, late=True)

    def compile_round(ops: Sequence[cirq.Operation]) -> Moments:
        stretches, slots = route(split_into_stretches(assemble(ops)), slot_graph)
        stretches[-1][0].extend(slot_graph.swaps_for({slot: wire for wire, slot in enumerate(slots)}))
        return [
            *_schedule(recover, device.gate, late=False),
            *to_native(stretches, device.gate),
            *compile_start([]),
        ]

    def compile_end(basis: str) -> tuple[Moments, Decoder]:
        moments = _schedule([*recover, *rotate_for_readout(basis, inputs)], device.gate, late=False)
        readout = cirq.Moment(cirq.measure(*cirq.LineQubit.range(len(choice.qubits)), key=DATA_KEY))
        return [*moments, readout], put_after_rounds(_build_decoder(scheme, circuits, basis), between, basis)

    input_qubits = tuple(map(cirq.LineQubit, inputs))
    pieces = Pieces(
        starts={state: compile_start(prepare_state(state, inputs)) for state in STATES},
        rounds=[compile_round(each.ops) for each in between],
        ends={basis: [compile_end(basis)] for basis in "ZXY"},
        any_start=compile_start(PLACEHOLDER.on_each(input_qubits)),
        inputs=input_qubits,
        flip=[],
        approximation_cost=circuits.compute_approximation_cost(scheme.rounds + 1),
    )
    return layout, map_pieces(pieces, layout)
