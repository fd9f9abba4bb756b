"""The parts of a memory experiment: first on abstract wires, then routed and in native gates."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import NamedTuple

import cirq
import numpy as np

from cirq_adcodes.circuits.ancilla_rounds import build_ancilla_rounds
from cirq_adcodes.circuits.classical_control import assemble
from cirq_adcodes.circuits.final_readout import STATES, Readout, build_readouts, prepare_state
from cirq_adcodes.circuits.in_place_rounds import (
    Round,
    build_recovery_rounds,
    measure_each,
    name_keys,
    put_after_rounds,
)
from cirq_adcodes.circuits.parity_echo import Flip, build_flips
from cirq_adcodes.circuits.tolerant_round import build_memory_rounds
from cirq_adcodes.circuits.wired_recovery import WiredRecovery, invert_operations, wire_recovery
from cirq_adcodes.codes.code import Code, StabilizerCode
from cirq_adcodes.compiler.circuit_compiler import map_to_layout
from cirq_adcodes.compiler.native_gates import Stretch, split_into_stretches, to_native
from cirq_adcodes.compiler.placement import GateRuns, Layout
from cirq_adcodes.compiler.routing import SlotGraph, get_wire, list_links, route
from cirq_adcodes.memory.circuits.options import Scheme
from cirq_adcodes.records import logic
from cirq_adcodes.records.bits import name_key_bits
from cirq_adcodes.records.decoder import DATA_KEY, Decoder
from cirq_adcodes.recovery.named_recoveries import Recovery, build_recovery, is_clifford
from cirq_adcodes.recovery.qubit_channels import Noise, make_damping_kraus

#: A stand-in for the pulse that prepares a state. The encoder is compiled once with it, and each state's own
#: pulse is put in its place later. Its angles are arbitrary, so that the compiler cannot cancel it against a
#: neighbouring gate and leave no place to fill.
PLACEHOLDER = cirq.PhasedXZGate(x_exponent=0.3, z_exponent=0.2, axis_phase_exponent=0.1)

Moments = list[cirq.Moment]


class Style(NamedTuple):
    """The options that decide which gates there are."""

    control: str
    rounds: int
    reset: bool
    on_ancillas: bool
    fault_tolerant: bool
    rounds_carry_flips: bool
    needs_flip: bool


@dataclass(frozen=True, eq=False)
class WirePieces:
    """One way to build an experiment, on abstract wires. A device chooses among several.

    Attributes:
        wired: The recovery and its decoder.
        style: The options.
        flip: The echo of a pair code, if the waits have any.
        direct: Whether a round on ancillas couples each to both qubits of its check.
    """

    wired: WiredRecovery
    style: Style
    flip: Flip | None = None
    direct: bool = False

    @cached_property
    def rounds(self) -> list[Round]:
        """Each round, up to the encoder that completes a round in place."""
        style = self.style
        if style.fault_tolerant:
            assert isinstance(self.wired.code, StabilizerCode)
            return build_memory_rounds(self.wired.code, style.rounds)
        if style.on_ancillas:
            flip = style.rounds_carry_flips
            return build_ancilla_rounds(
                self.wired, style.rounds, reset=style.reset, direct=self.direct, flip=flip
            )
        return build_recovery_rounds(self.wired, style.control, style.rounds, reset=style.reset)

    @cached_property
    def readouts(self) -> dict[str, list[Readout]]:
        """The circuits that read each basis."""
        return {basis: build_readouts(self.wired, basis) for basis in "ZXY"}

    @cached_property
    def gate_runs(self) -> GateRuns:
        """The two-qubit gates of each part, for placing them on a device."""
        code = self.wired.code
        parts = [self.wired.decoder, *(each.ops for each in self.rounds)]
        parts += [self.build_ending(readout) for each in self.readouts.values() for readout in each]
        if self.flip:
            parts.append(self.flip.ops)
        size = 1 + max(get_wire(qubit) for ops in parts for op in ops for qubit in op.qubits)
        name = f"{code.name} with its ancillas" if size > code.n else code.name
        return GateRuns(name, size, tuple(run for run in dict.fromkeys(map(list_links, parts)) if run))

    @cached_property
    def _dirty_ancillas(self) -> int:
        """How many ancillas the rounds have used up."""
        n = self.wired.code.n
        wires = (get_wire(qubit) for each in self.rounds for op in each.ops for qubit in op.qubits)
        return 0 if self.style.reset else max(n, max(wires, default=0) + 1) - n

    def _move_to_fresh(self, qubit: cirq.Qid) -> cirq.Qid:
        is_ancilla = get_wire(qubit) >= self.wired.code.n
        return cirq.LineQubit(get_wire(qubit) + self._dirty_ancillas) if is_ancilla else qubit

    def build_ending(self, readout: Readout) -> list[cirq.Operation]:
        """The readout and its measurement, on ancillas that no round has left dirty."""
        ops = [*readout.ops, cirq.measure(*map(cirq.LineQubit, readout.wires), key=DATA_KEY)]
        if self.flip and self.flip.stamps:
            ops += measure_each(name_keys("stamp", self.flip.stamps))
        return [op.transform_qubits(self._move_to_fresh) for op in ops] if self._dirty_ancillas else ops

    def build_decoder(self, readout: Readout, basis: str) -> Decoder:
        """How to decode the shots of this readout, after the rounds and echoes."""
        decoder, code = put_after_rounds(readout.decoder, self.rounds, basis), self.wired.code
        if not (self.flip and self.flip.stamps and basis != "X"):
            return decoder
        assert isinstance(code, StabilizerCode)
        # The table assumes that an odd pair was |11⟩ before its damping. If an odd number of flips have
        # followed, as its stamp shows, it stands for |00⟩ instead, and the logical results must be flipped.
        stamps = name_keys("stamp", self.flip.stamps).values()
        wrong = [
            logic.require_all((stamp, _read_pair_parity(pair, readout)))
            for stamp, pair in zip(stamps, code.blocks, strict=True)
        ]
        outcomes = (
            logic.require_odd((outcome, wrong[0], wrong[m + 1])) for m, outcome in enumerate(decoder.outcomes)
        )
        return replace(decoder, outcomes=tuple(outcomes))


def _read_pair_parity(pair: Sequence[int], readout: Readout) -> logic.Formula:
    """When the readout shows that a pair is odd; always, if it cannot show that."""
    parity = cirq.PauliString(dict.fromkeys(map(cirq.LineQubit, pair), cirq.Z)).after(readout.ops)
    if set(parity.values()) != {cirq.Z}:
        return True
    names = name_key_bits(DATA_KEY, len(readout.wires))
    return logic.require_odd(
        (parity.coefficient == -1, *(names[get_wire(qubit)] for qubit in sorted(parity)))
    )


@lru_cache(maxsize=128)
def _list_clifford_choices(code: Code, recovery: str, style: Style) -> list[WirePieces]:
    built = build_recovery(code, recovery, None)
    echoes: Sequence[Flip | None] = [None]
    if style.needs_flip:
        assert isinstance(code, StabilizerCode)
        echoes = build_flips(code, stamps=not style.rounds)
    copies_parities = style.on_ancillas and not style.fault_tolerant and built.plan and built.plan.probes
    forms = (True, False) if copies_parities else (False,)
    return [
        WirePieces(wired, style, flip, direct)
        for wired in wire_recovery(built)
        for flip in echoes
        for direct in forms
    ]


def list_wire_choices(scheme: Scheme, wait_ns: float, qubits: Layout, rounds: int) -> list[WirePieces]:
    """The ways to build the scheme with so many `rounds`. A γ-dependent recovery is built for `qubits`."""
    device = scheme.device
    style = Style(
        control=scheme.control if rounds else "static",
        rounds=rounds,
        reset=device.reset_ns is not None,
        on_ancillas=scheme.stays_encoded,
        fault_tolerant=scheme.round_style == "fault-tolerant",
        rounds_carry_flips=scheme.rounds_carry_flips,
        needs_flip=scheme.watches_parity and scheme.echoes > 0,
    )
    if is_clifford(scheme.recovery):
        return _list_clifford_choices(scheme.code, scheme.recovery, style)
    return [WirePieces(wire_recovery(build_placed_recovery(scheme, wait_ns, qubits))[0], style)]


def find_part_ns(scheme: Scheme, wait_ns: float) -> float:
    """The idle time that one recovery has to make good."""
    # The last layer of the encoder adds to each wait, so that γ is not 0 on a real device.
    gate_times = [coupler.two_qubit_ns or 0 for coupler in scheme.device.usable_couplers.values()]
    return wait_ns / (scheme.rounds + 1) + min(gate_times, default=0)


def build_placed_recovery(scheme: Scheme, wait_ns: float, qubits: Layout) -> Recovery:
    """The γ-dependent recovery for these qubits' damping. `optimal` weighs their dephasing too."""
    time = find_part_ns(scheme, wait_ns)
    noise = tuple(scheme.device.qubits[qubit].idle_noise(time) for qubit in qubits)
    return _build_adapted_recovery(scheme.code, scheme.recovery, noise)


@lru_cache(maxsize=64)
def _build_adapted_recovery(code: Code, name: str, noise: tuple[tuple[float, float], ...]) -> Recovery:
    gammas, dephasing = np.transpose(noise)
    channels = tuple(map(make_damping_kraus, gammas, dephasing)) if name == "optimal" else None
    return build_recovery(code, name, Noise(gammas, channels))


class Pieces(NamedTuple):
    """Native moments. A circuit is a start, then waits with rounds between them, then an end.

    Attributes:
        starts: The preparation and encoding of each state.
        rounds: Each round.
        ends: For each basis, its readouts with their decoders.
        any_start: A start with `PLACEHOLDER` for its preparation.
        inputs: The qubit on which each logical qubit is prepared.
        flip: The echo of a pair code.
        approximation_cost: The mean state fidelity that synthesised circuits give up over the whole
            wait, against the exact code and recovery, with perfect gates and readout. Exact ones have 0.
    """

    starts: dict[str, Moments]
    rounds: list[Moments]
    ends: dict[str, list[tuple[Moments, Decoder]]]
    any_start: Moments
    inputs: tuple[cirq.Qid, ...]
    flip: Moments
    approximation_cost: float = 0.0

    def __repr__(self) -> str:
        return f"<Pieces: {len(self.rounds)} rounds, {sum(map(len, self.ends.values()))} readouts>"


@lru_cache(maxsize=64)
def _route_on_slots(wires: WirePieces, slot_graph: SlotGraph, gate: str) -> Pieces:
    """Code qubit i is in slot i during every wait; the encoder is the routed decoder, reversed."""
    wired, style = wires.wired, wires.style
    data, ancillas = range(wired.code.n), range(wired.code.n, slot_graph.size)

    def route_ops(ops: Iterable[cirq.Operation]) -> tuple[list[Stretch], tuple[int, ...]]:
        return route(split_into_stretches(assemble(ops)), slot_graph)

    def route_and_return(
        ops: Iterable[cirq.Operation], homes: dict[int, int], then: Sequence[cirq.Operation] = ()
    ) -> Moments:
        blocks, slots = route_ops(ops)
        blocks[-1][0].extend([*slot_graph.swaps_for({slots[w]: home for w, home in homes.items()}), *then])
        return to_native(blocks, gate)

    [(decode, _)], entry = route_ops(wired.decoder)
    encode, logical = invert_operations(decode), wired.decoding.logical
    inputs = [entry[wire] for wire in logical]
    starts = {state: to_native([([*prepare_state(state, inputs), *encode], [])], gate) for state in STATES}
    input_qubits = tuple(map(cirq.LineQubit, inputs))
    any_start = to_native([([*PLACEHOLDER.on_each(input_qubits), *encode], [])], gate)

    # Wires in |0⟩ are interchangeable, so only the others need to come back.
    dirty = () if style.reset else ancillas
    if style.on_ancillas:
        rounds = [
            route_and_return(each.ops, {wire: wire for wire in (*data, *dirty)}) for each in wires.rounds
        ]
    else:
        homes = {wire: entry[wire] for wire in (*logical, *dirty)}
        rounds = [route_and_return(each.ops, homes, encode) for each in wires.rounds]
    flip = (
        route_and_return(wires.flip.ops, {w: w for w in (*data, *dirty, *wires.flip.stamps)})
        if wires.flip
        else []
    )
    ends = {
        basis: [
            (to_native(route_ops(wires.build_ending(each))[0], gate), wires.build_decoder(each, basis))
            for each in choices
        ]
        for basis, choices in wires.readouts.items()
    }
    return Pieces(starts, rounds, ends, any_start, input_qubits, flip)


@lru_cache(maxsize=16)
def route_pieces(wires: WirePieces, slot_graph: SlotGraph, gate: str, layout: Layout) -> Pieces:
    """The pieces routed, in native gates and on the qubits of `layout`."""
    return map_pieces(_route_on_slots(wires, slot_graph, gate), layout)


def map_pieces(pieces: Pieces, layout: Layout) -> Pieces:
    """The pieces with line qubit i replaced by `layout[i]`."""
    return Pieces(
        {state: map_to_layout(moments, layout) for state, moments in pieces.starts.items()},
        [map_to_layout(moments, layout) for moments in pieces.rounds],
        {
            basis: [(map_to_layout(m, layout), decoder) for m, decoder in each]
            for basis, each in pieces.ends.items()
        },
        map_to_layout(pieces.any_start, layout),
        tuple(layout[get_wire(qubit)] for qubit in pieces.inputs),
        map_to_layout(pieces.flip, layout),
        pieces.approximation_cost,
    )
