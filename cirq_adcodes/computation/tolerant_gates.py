"""Preparations, gates and measurements of [4,1] that no single damping can defeat.

The logical Z is the parity of the two pairs' values, and the logical X flips either pair. Every gate
goes inside a flipping round, whose flags tell a damping before it from one after.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import cirq

from cirq_adcodes.circuits.classical_control import apply_only_if
from cirq_adcodes.circuits.tolerant_round import (
    FlaggedPair,
    Steps,
    build_flipping_round,
    flag_pairs,
    rejoin,
    repair,
    run_side_by_side,
)
from cirq_adcodes.records import logic
from cirq_adcodes.records.logic import Formula


class CodeBlock(NamedTuple):
    """Two pairs, one after the other, and a flag for each of their qubits."""

    data: Sequence[cirq.Qid]
    flags: Sequence[cirq.Qid]

    def list_pairs(self, prefix: str) -> list[FlaggedPair]:
        """Its pairs for one round, whose keys start with `prefix`."""
        return flag_pairs([self.data[:2], self.data[2:]], self.flags, prefix)


def make_two_blocks() -> tuple[CodeBlock, CodeBlock]:
    """On line qubits: the data of both, and then the flags of both."""
    qubits = cirq.LineQubit.range(16)
    return CodeBlock(qubits[:4], qubits[8:12]), CodeBlock(qubits[4:8], qubits[12:])


def _check_x(pair: FlaggedPair) -> Steps:
    """Reads X on both qubits under the pair's first key, through its first flag."""
    flag = pair.flags[0]
    gates = [cirq.H(flag), *(cirq.CNOT(flag, qubit) for qubit in pair.data), cirq.H(flag)]
    return [[op] for op in (*gates, cirq.measure(flag, key=pair.keys[0]), cirq.reset(flag))]


def _prepare_checked_pair(pair: FlaggedPair) -> Steps:
    """A damping after the H leaves |00⟩, which only a check of X can find. The pair is then made again."""
    make = [[cirq.H(pair.data[0])], [cirq.CNOT(*pair.data)]]
    failed = pair.keys[0]
    again = pair.move_to_flags(failed) + pair.reset() + [apply_only_if(failed, step) for step in make]
    return make[:1] + run_side_by_side([make[1:], _check_x(pair)]) + again


def prepare_plus(block: CodeBlock, prefix: str) -> Steps:
    """The logical |+⟩ is a Bell pair on each pair."""
    return run_side_by_side(map(_prepare_checked_pair, block.list_pairs(prefix)))


def prepare_zero(block: CodeBlock, prefix: str) -> Steps:
    """The logical |0⟩ is a Bell pair that is copied to the second pair."""
    first, second = block.list_pairs(prefix)
    return [*_prepare_checked_pair(first), list(map(cirq.CNOT, first.data, second.data))]


def _read_all(block: CodeBlock, prefix: str) -> tuple[Steps, list[str]]:
    keys = [f"{prefix}d{i}" for i in range(4)]
    steps: Steps = [[cirq.measure(qubit, key=key) for qubit, key in zip(block.data, keys, strict=True)]]
    return [*steps, cirq.reset_each(*block.data)], keys


def measure_z(block: CodeBlock, prefix: str) -> tuple[Steps, Formula]:
    """A pair with either qubit excited was |11⟩. The block ends in |0000⟩."""
    steps, keys = _read_all(block, prefix)
    return steps, logic.require_odd((logic.require_any(keys[:2]), logic.require_any(keys[2:])))


def measure_x(block: CodeBlock, prefix: str) -> tuple[Steps, Formula]:
    """Either pair's XX is the logical X. The second's counts if it is even and reads the same twice."""
    pairs = block.list_pairs(prefix)
    bell_basis = run_side_by_side([[cirq.CNOT(*pair.data)], [cirq.H(pair.data[0])]] for pair in pairs)
    read, (first_x, _, second_x, second_is_odd) = _read_all(block, prefix)
    doubted = logic.require_any((second_is_odd, logic.require_odd((second_x, pairs[1].keys[0]))))
    outcome = logic.require_any(
        (logic.require_all((doubted, first_x)), logic.require_all((logic.negate(doubted), second_x)))
    )
    *check, last_turn, measure, reset = _check_x(pairs[1])
    return check + run_side_by_side([[last_turn, [], measure, reset], bell_basis + read]), outcome


def _flip_first_pair(block: CodeBlock, prefix: str, when: Formula = True) -> Steps:
    """The logical X. A bare XX would turn a pair that had damped from |11⟩ into one that seemed to have."""
    first, second = block.list_pairs(prefix)
    return build_flipping_round([replace(first, flips=when), replace(second, flips=False)])


def apply_pauli(block: CodeBlock, letter: str, prefix: str) -> Steps:
    """The logical X, Y or Z. Each ends in a whole round, so that its error does not build up over repeats.

    X alone would never flip the second pair, and Z alone would correct nothing.
    """
    copy, flip, *rest = build_flipping_round(block.list_pairs(prefix))
    if letter != "X":
        # The logical Z acts on the first qubit of each pair, where it turns the round's X into a Y.
        flip = [cirq.Y(*op.qubits) if op.qubits[0] in block.data[::2] else op for op in flip]
    return [*([] if letter == "Z" else _flip_first_pair(block, f"{prefix}x")), copy, flip, *rest]


def apply_controlled_z(one: CodeBlock, other: CodeBlock, prefix: str) -> Steps:
    """Four CZs join each pair of one block to each pair of the other.

    A qubit that had damped misses its CZ, which leaves a phase on one pair of the other block. If it
    came in damped, its CZ is done again. If it damped at about that time, that pair is replaced too.
    """
    partner = dict(zip(one.data, (other.data[i] for i in (0, 2, 1, 3)), strict=True))
    gates = [cirq.CZ(*qubits) for qubits in partner.items()]
    partner |= {second: first for first, second in partner.items()}
    ones, others = one.list_pairs(f"{prefix}a"), other.list_pairs(f"{prefix}b")
    steps = run_side_by_side(pair.copy() for pair in ones + others)
    steps += [gates, *run_side_by_side(pair.flip() + pair.read() for pair in ones + others)]
    repairs = []
    for own, opposite in ((ones, others), (others, ones)):
        steps += run_side_by_side(
            [apply_only_if(pair.reads(1, 1), (cirq.CZ(qubit, partner[qubit]) for qubit in pair.data))]
            for pair in own
        )
        # The first qubit of either pair meets the other block's first pair, and the second its second.
        suspects = [logic.require_any(pair.reads(side, 1 - side) for pair in opposite) for side in (0, 1)]
        repairs.append(
            repair([replace(pair, suspect=when) for pair, when in zip(own, suspects, strict=True)])
        )
    return steps + run_side_by_side(repairs)


def apply_hadamard(old: CodeBlock, new: CodeBlock, prefix: str) -> Steps:
    """Teleports the logical qubit to the `new` block, which must be empty, and empties the `old` one."""
    read, outcome = measure_x(old, f"{prefix}m")
    return (
        prepare_plus(new, f"{prefix}p")
        + apply_controlled_z(old, new, prefix)
        + read
        + _flip_first_pair(new, prefix, outcome)
    )


def rotate_z(block: CodeBlock, exponent: float, prefix: str) -> Steps:
    """The logical `cirq.Z**exponent` is `cirq.ZZ**exponent` on the first qubit of each pair.

    A qubit that has damped turns that phase the wrong way, so the repair must know whether it damped
    before or after. The phase and the flip of those two qubits are therefore one gate: a pair that damped
    before it ends empty, and one that damped after ends full.
    """
    pairs, turned = block.list_pairs(prefix), block.data[::2]
    flip_and_turn = cirq.MatrixGate(cirq.unitary(cirq.XX) @ cirq.unitary(cirq.ZZ**exponent), name="XX·ZZ^t")
    steps = run_side_by_side(pair.copy() for pair in pairs)
    steps += [[flip_and_turn(*turned), *cirq.X.on_each(*block.data[1::2], *block.flags)]]
    steps += run_side_by_side(pair.read() + pair.move_to_flags(pair.is_replaced) for pair in pairs)
    keys = [f"{prefix}d{i}" for i in range(4)]
    steps += [[cirq.measure(flag, key=key) for flag, key in zip(block.flags, keys, strict=True)]]
    corrections = []
    for pair, first, second, opposite in zip(pairs, keys[::2], keys[1::2], turned[::-1], strict=True):
        damped_before = logic.require_all((pair.keys[1], first, logic.negate(second)))
        corrections += apply_only_if(damped_before, [cirq.Z(opposite) ** (2 * exponent)])
    return [*steps, corrections, *rejoin(pairs)]
