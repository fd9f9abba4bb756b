"""Rounds that measure the syndrome on ancillas, so that the data stays encoded.

A pair code or Shor's measures only its Z checks. Measuring X…X would make a damping just before it
fatal. If a check fires, the damped block is emptied into its ancilla and then joined to the code
again by gates alone, so a round has one measurement, and its repair costs no error unless it is needed.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import count, islice

import cirq
import networkx as nx

from cirq_adcodes.circuits.classical_control import add_control, apply_only_if
from cirq_adcodes.circuits.in_place_rounds import Round, measure_each, name_keys
from cirq_adcodes.circuits.parity_echo import copy_parities, flip_wires, make_cnot
from cirq_adcodes.circuits.wired_recovery import WiredRecovery
from cirq_adcodes.codes.code import StabilizerCode
from cirq_adcodes.codes.pair_codes import is_pair_code
from cirq_adcodes.codes.pauli import Pauli
from cirq_adcodes.records import logic
from cirq_adcodes.records.logic import Formula
from cirq_adcodes.recovery.correction_table import CorrectionTable

_CONTROLLED = {"X": cirq.CNOT, "Y": cirq.Y.controlled(), "Z": cirq.CZ}


def copy_check(check: Pauli, wire: int) -> list[cirq.Operation]:
    """Flips the ancilla on `wire` where the check is −1."""
    ancilla = cirq.LineQubit(wire)
    gates = [_CONTROLLED[check.letter(qubit)](ancilla, cirq.LineQubit(qubit)) for qubit in check.support]
    sign = [cirq.X(ancilla)] if check.negative else []
    return [cirq.H(ancilla), *gates, cirq.H(ancilla), *sign]


def _build_table_round(table: CorrectionTable, prefix: str, spare: Iterator[int]) -> Round:
    keys = {next(spare): prefix + name for name in table.checks}
    values: dict[str, Formula] = {name: prefix + name for name in table.checks}
    ops = [
        op for check, wire in zip(table.checks.values(), keys, strict=True) for op in copy_check(check, wire)
    ]
    ops += measure_each(keys)
    for gate, letters in ((cirq.X, "XY"), (cirq.Z, "ZY")):
        for qubit in range(table.code.n):
            when = logic.require_odd(
                when for when, pauli in table.corrections if pauli.letter(qubit) in letters
            )
            ops += add_control(gate(cirq.LineQubit(qubit)), logic.simplify(logic.substitute(when, values)))
    stabilizers = {str(check): values[name] for name, check in table.checks.items()}
    return Round(tuple(ops), stabilizers, logic.simplify(logic.substitute(table.failure, values)))


def _empty_block(block: Sequence[int], ancilla: int, parities: Sequence[Formula]) -> list[cirq.Operation]:
    """Moves what a damped block still holds to its first ancilla, and leaves the block in |0…0⟩."""
    first, second, *others = block
    moves = [
        *(make_cnot(first, qubit) for qubit in others),
        make_cnot(second, first),
        make_cnot(second, ancilla),
        make_cnot(ancilla, second),
    ]
    ops = apply_only_if(logic.require_any(parities), moves) + apply_only_if(
        parities[0], flip_wires(first, second)
    )
    for qubit, parity in zip(others, parities[1:], strict=True):
        ops += apply_only_if(parity, flip_wires(qubit))
    return ops


def _fan_out(tree: nx.Graph, source: int, targets: Sequence[int]) -> list[cirq.Operation]:
    """Adds `source` to each of `targets`, with CNOTs only along the tree if those are all its other nodes."""
    if len(targets) < len(tree) - 1:
        return [make_cnot(source, target) for target in targets]
    links = list(nx.bfs_edges(tree, source))
    return [make_cnot(*link) for link in (*(link for link in reversed(links) if source not in link), *links)]


def _rejoin_blocks(
    wired: WiredRecovery, code: StabilizerCode, damped: Sequence[Formula]
) -> list[cirq.Operation]:
    """H and CNOTs from each emptied block make X…X +1 again. They act on the blocks' first qubits."""
    firsts = [block[0] for block in code.blocks]
    tree = nx.Graph(
        wires for name, wires in wired.decoding.outer if name == "CX" and set(wires) <= set(firsts)
    )
    tree.add_nodes_from(firsts)
    if not nx.is_connected(tree):
        tree = nx.complete_graph(firsts)
    ops = []
    for source, is_damped, place in zip(firsts, damped, count()):
        others = [(wire, damped[i]) for i, wire in enumerate(firsts) if i != place]
        if is_pair_code(code):
            is_first = logic.require_all((is_damped, *map(logic.negate, damped[:place])))
            ops += apply_only_if(
                is_first, [cirq.H(cirq.LineQubit(source)), *_fan_out(tree, source, [w for w, _ in others])]
            )
            continue
        # A block of Shor's code needs only one undamped partner.
        ops += apply_only_if(is_damped, [cirq.H(cirq.LineQubit(source))])
        (partner, partner_damped), (substitute, _) = others
        ops += apply_only_if(
            logic.require_all((is_damped, logic.negate(partner_damped))), [make_cnot(source, partner)]
        )
        ops += apply_only_if(logic.require_all((is_damped, partner_damped)), [make_cnot(source, substitute)])
    return ops


def _build_block_round(
    wired: WiredRecovery, code: StabilizerCode, prefix: str, spare: Iterator[int], *, direct: bool, flip: bool
) -> Round:
    ancillas = [list(islice(spare, len(block) - 1)) for block in code.blocks]
    keys = name_keys(f"{prefix}s", [wire for wires in ancillas for wire in wires])
    damped = [logic.require_any(keys[wire] for wire in wires) for wires in ancillas]
    any_damped = logic.require_any(damped)
    ops = [*copy_parities(code.blocks, list(keys), direct=direct, flip=flip), *measure_each(keys)]
    stabilizers: dict[str, Formula] = {}
    for block, wires, is_damped in zip(code.blocks, ancillas, damped, strict=True):
        ops += _empty_block(block, wires[0], [keys[wire] for wire in wires])
        ops += apply_only_if(
            logic.require_all((any_damped, logic.negate(is_damped))),
            [make_cnot(block[0], q) for q in block[1:]],
        )
        for qubit, wire in zip(block[1:], wires, strict=True):
            stabilizers[str(Pauli.on(code.n, "Z", (block[0], qubit)))] = keys[wire]
    ops += _rejoin_blocks(wired, code, damped)
    for block, is_damped in zip(code.blocks, damped, strict=True):
        # A block that was damped had been full, so after a flip it is to be empty.
        ops += [] if flip else apply_only_if(is_damped, flip_wires(block[0]))
        ops += apply_only_if(any_damped, [make_cnot(block[0], qubit) for qubit in block[1:]])
    return Round(tuple(ops), stabilizers)


def build_ancilla_rounds(
    wired: WiredRecovery, rounds: int, *, reset: bool, direct: bool, flip: bool
) -> list[Round]:
    """Consecutive rounds on the encoded qubits, with ancillas from wire n on.

    Args:
        wired: A Clifford recovery of a stabilizer code.
        rounds: How many.
        reset: Whether the ancillas are reset. Otherwise each round takes fresh ones.
        direct: As for `copy_parities`.
        flip: Whether each round of a pair code also applies X…X, as an echo.
    """
    table = wired.recovery.plan
    assert table is not None
    code, found = table.code, []
    if table.probes and code.factors:
        raise ValueError(f"A round on ancillas takes one block. Use {code.factors[0].name} as the code.")
    for index in range(rounds):
        if reset or not index:
            spare = count(code.n)
        prefix = f"r{index + 1}_"
        if table.probes:
            one = _build_block_round(wired, code, prefix, spare, direct=direct, flip=flip)
        else:
            one = _build_table_round(table, prefix, spare)
        resets = [cirq.reset(*op.qubits) for op in one.ops if cirq.is_measurement(op)] if reset else []
        found.append(replace(one, ops=(*one.ops, *resets), frame=(False,) * code.k))
    return found
