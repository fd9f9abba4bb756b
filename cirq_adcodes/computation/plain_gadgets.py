"""The gadgets that any stabilizer code has. Few of them are fault tolerant."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from functools import lru_cache

import cirq

from cirq_adcodes.circuits.ancilla_rounds import build_ancilla_rounds, copy_check
from cirq_adcodes.circuits.classical_control import assemble
from cirq_adcodes.circuits.code_circuits import encoder, recovery_round
from cirq_adcodes.circuits.final_readout import build_readouts
from cirq_adcodes.circuits.in_place_rounds import measure_each, name_keys
from cirq_adcodes.circuits.parity_echo import build_flips
from cirq_adcodes.circuits.wired_recovery import WiredRecovery, find_sign, wire_recovery
from cirq_adcodes.codes.code import StabilizerCode
from cirq_adcodes.codes.pair_codes import is_pair_code
from cirq_adcodes.computation.gadget import Gadget
from cirq_adcodes.computation.logical_gates import LogicalGates
from cirq_adcodes.computation.named_gadgets import fault_tolerant_round
from cirq_adcodes.records import logic
from cirq_adcodes.records.bits import name_key_bits
from cirq_adcodes.records.decoder import DATA_KEY
from cirq_adcodes.records.logic import Formula
from cirq_adcodes.recovery.named_recoveries import get_recovery


def _wire_default_recovery(code: StabilizerCode) -> WiredRecovery:
    return wire_recovery(get_recovery(code, "stabilizer"))[0]


def _wrap_in_place(
    ops: Iterable[cirq.Operation], code: StabilizerCode, blocks: int = 1, outcomes: Sequence[Formula] = ()
) -> Gadget:
    data = [cirq.LineQubit.range(i * code.n, (i + 1) * code.n) for i in range(blocks)]
    return Gadget(assemble(ops), code, data, data, outcomes)


@lru_cache(maxsize=16)
def build_preparation(code: StabilizerCode) -> Gadget:
    """Every logical qubit in |0⟩."""
    return Gadget(encoder(code), code, [], [cirq.LineQubit.range(code.n)])


@lru_cache(maxsize=1024)
def build_gate_gadget(code: StabilizerCode, gate: cirq.Gate, targets: tuple[int, ...]) -> tuple[str, Gadget]:
    """The method and its gadget. Logical qubits from k on are in a second block."""
    blocks, unitary = 1 + max(targets) // code.k, cirq.unitary(gate)
    gates = LogicalGates(code, blocks)
    layer = gates.find_transversal(unitary, targets)
    if layer is None:
        return "rotations", _wrap_in_place(gates.build_rotations(unitary, targets), code, blocks)
    return "transversal", _wrap_in_place(layer, code, blocks)


@lru_cache(maxsize=64)
def build_measurement(code: StabilizerCode, target: int) -> Gadget:
    """Reads one logical Z on an ancilla, and leaves the block encoded."""
    ancilla = cirq.LineQubit(code.n)
    copy = copy_check(LogicalGates(code, 1).find_pauli("Z", [target]), code.n)
    return _wrap_in_place([*copy, cirq.measure(ancilla, key="z"), cirq.reset(ancilla)], code, outcomes=["z"])


@lru_cache(maxsize=16)
def build_last_readout(code: StabilizerCode) -> Gadget:
    """Reads every logical Z by measuring the whole block, and corrects the results classically."""
    keys = name_keys("d", range(code.n))
    if is_pair_code(code):
        was_full = {
            wire: logic.require_any(keys[each] for each in pair) for pair in code.blocks for wire in pair
        }
        ops, outcomes = [], [find_sign(z, was_full) for z in code.logical_z]
    else:
        [readout] = build_readouts(_wire_default_recovery(code), "Z")
        renamed: dict[str, Formula] = dict(zip(name_key_bits(DATA_KEY, code.n), keys.values(), strict=True))
        ops, outcomes = (
            list(readout.ops),
            [logic.substitute(each, renamed) for each in readout.decoder.outcomes],
        )
    return Gadget(assemble([*ops, *measure_each(keys)]), code, [cirq.LineQubit.range(code.n)], [], outcomes)


@lru_cache(maxsize=16)
def build_parity_echo(code: StabilizerCode) -> Gadget:
    """Flips a pair code's qubits unless one is damped. Of its forms, this one needs the fewest couplers."""
    flips = build_flips(code, stamps=False)
    flip = min(flips, key=lambda each: len({frozenset(op.qubits) for op in each.ops if len(op.qubits) == 2}))
    return _wrap_in_place(flip.ops, code)


@lru_cache(maxsize=16)
def build_round_gadget(code: StabilizerCode, style: str) -> Gadget:
    """One round of error correction in this style."""
    data = [cirq.LineQubit.range(code.n)]
    if style == "ancilla":
        [one] = build_ancilla_rounds(_wire_default_recovery(code), 1, reset=True, direct=True, flip=False)
        return _wrap_in_place(one.ops, code)
    circuit = recovery_round(code, "stabilizer") if style == "in-place" else fault_tolerant_round(code)
    return Gadget(circuit, code, data, data)
