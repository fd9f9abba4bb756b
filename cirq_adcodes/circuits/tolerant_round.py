"""A round of a pair code that no single damping can defeat, in three steps and a measurement.

    1. Copy each qubit to a flag.
    2. Flip all the qubits and flags.
    3. Add each qubit to its partner's flag, and measure the flags.

The flips make up X…X, so they change no codeword. They cancel the distortion that is left where nothing
damps, as the next wait has its excitations where this one had none. A pair's flags tell what happened:

    00  Nothing, or a damping after step 3, which the next round finds.
    01  Its first qubit or second flag damped in the round, and its second qubit is right.
    10  The other way about.
    11  It came in damped, so it had been |11⟩.

A damping reveals the pair's value, which alone says nothing of the logical state. The repair adds that
value to all other pairs, throws the pair away and joins a fresh one on.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import zip_longest

import cirq

from cirq_adcodes.circuits.classical_control import apply_only_if
from cirq_adcodes.circuits.in_place_rounds import Round
from cirq_adcodes.codes.code import Code, StabilizerCode
from cirq_adcodes.codes.pair_codes import is_pair_code
from cirq_adcodes.codes.pauli import Pauli
from cirq_adcodes.records import logic
from cirq_adcodes.records.logic import Formula

ROUND_STYLES = ("in-place", "ancilla", "fault-tolerant")

#: Each step's operations. A step becomes one moment.
Steps = list[list[cirq.Operation]]


def run_side_by_side(parts: Iterable[Steps]) -> Steps:
    """Parts on different qubits, which all start at the same step."""
    return [[op for ops in step for op in ops] for step in zip_longest(*parts, fillvalue=[])]


def as_circuit(steps: Steps) -> cirq.Circuit:
    """A moment for each step that is not empty."""
    return cirq.Circuit(cirq.Moment(step) for step in steps if step)


@dataclass(frozen=True)
class FlaggedPair:
    """A pair in one round.

    Attributes:
        data: Its two qubits.
        flags: Their flags, which start and end in |0⟩.
        keys: What the flags' measurements are called.
        flips: When the round flips it. Flipping only some pairs is a logical X.
        suspect: When it is to be replaced though its own flags are clear.
    """

    data: Sequence[cirq.Qid]
    flags: Sequence[cirq.Qid]
    keys: Sequence[str]
    flips: Formula = True
    suspect: Formula = False

    def reads(self, first: int, second: int) -> Formula:
        """When its flags have these two values."""
        return logic.require_all(map(logic.require_value, self.keys, (first, second)))

    @property
    def is_replaced(self) -> Formula:
        """When the repair throws the pair away."""
        return logic.require_any((*self.keys, self.suspect))

    @property
    def is_right(self) -> list[Formula]:
        """For each of its qubits, when the repair takes the pair's value from that one."""
        first, second = self.keys
        return [
            logic.require_all((logic.require_any((first, self.suspect)), logic.negate(second))),
            self.reads(0, 1),
        ]

    def copy(self) -> Steps:
        """Step 1 of the round."""
        return [list(map(cirq.CNOT, self.data, self.flags))]

    def flip(self) -> Steps:
        """Step 2 of the round."""
        return [apply_only_if(self.flips, cirq.X.on_each(*self.data, *self.flags))]

    def read(self) -> Steps:
        """Step 3 of the round, which ends with its flags reset."""
        return [
            list(map(cirq.CNOT, reversed(self.data), self.flags)),
            [cirq.measure(flag, key=key) for flag, key in zip(self.flags, self.keys, strict=True)],
            *self.reset(),
        ]

    def reset(self) -> Steps:
        """Returns its flags to |0⟩."""
        return [cirq.reset_each(*self.flags)]

    def move_to_flags(self, when: Formula) -> Steps:
        """Moves its state to its empty flags, which leaves its qubits in |00⟩."""
        return [
            apply_only_if(when, map(cirq.CNOT, self.data, self.flags)),
            apply_only_if(when, map(cirq.CNOT, self.flags, self.data)),
        ]


def flag_pairs(
    pairs: Sequence[Sequence[cirq.Qid]], flags: Sequence[cirq.Qid], prefix: str
) -> list[FlaggedPair]:
    """Gives each pair two of the flags, and keys that start with `prefix`."""
    return [
        FlaggedPair(pair, flags[2 * i : 2 * i + 2], (f"{prefix}f{2 * i}", f"{prefix}f{2 * i + 1}"))
        for i, pair in enumerate(pairs)
    ]


def _add_value_to(others: Sequence[cirq.Qid], pair: FlaggedPair) -> Steps:
    """Adds the pair's value, which is now in its flags, to the other pairs' qubits."""
    from_each_flag = []
    for flag, when, targets in zip(pair.flags, pair.is_right, (others, others[::-1]), strict=True):
        from_each_flag.append([apply_only_if(when, [cirq.CNOT(flag, target)]) for target in targets])
    is_full = logic.require_all((pair.reads(1, 1), logic.negate(pair.flips)))
    return [*run_side_by_side(from_each_flag), apply_only_if(is_full, cirq.X.on_each(others))]


def rejoin(pairs: Sequence[FlaggedPair]) -> Steps:
    """The second half of a repair, after the replaced pairs were moved to their flags."""
    steps: Steps = []
    for index, pair in enumerate(pairs):
        others = [other.data for other in pairs if other is not pair]
        # One fresh pair makes X…X +1 again, however many were replaced.
        is_first = logic.require_all(
            (pair.is_replaced, *(logic.negate(p.is_replaced) for p in pairs[:index]))
        )
        bell_pair = [
            apply_only_if(is_first, [cirq.H(pair.data[0])]),
            apply_only_if(is_first, [cirq.CNOT(*pair.data)]),
        ]
        steps += run_side_by_side(
            [_add_value_to([qubit for other in others for qubit in other], pair), bell_pair]
        )
        steps += [apply_only_if(is_first, map(cirq.CNOT, pair.data, other)) for other in others]
    return steps + run_side_by_side(pair.reset() for pair in pairs)


def repair(pairs: Sequence[FlaggedPair]) -> Steps:
    """Replaces the pairs whose flags were set."""
    return run_side_by_side(pair.move_to_flags(pair.is_replaced) for pair in pairs) + rejoin(pairs)


def build_flipping_round(pairs: Sequence[FlaggedPair]) -> Steps:
    """The three steps, the measurement and the repair."""
    return run_side_by_side(pair.copy() + pair.flip() + pair.read() for pair in pairs) + repair(pairs)


def check_has_round(code: Code) -> None:
    """Refuses a code that is not a pair code."""
    if not is_pair_code(code):
        raise ValueError(
            f"The fault-tolerant round is built for the pair codes, such as leung-4-1, and {code.name} is "
            "not one. It relies on each pair's value being free to replace."
        )


def lay_pairs_on_wires(code: StabilizerCode, prefix: str) -> list[FlaggedPair]:
    """The code on wires 0 to n − 1, and its flags on the next n."""
    pairs = [[cirq.LineQubit(wire) for wire in block] for block in code.blocks]
    return flag_pairs(pairs, cirq.LineQubit.range(code.n, 2 * code.n), prefix)


def build_memory_rounds(code: StabilizerCode, rounds: int) -> list[Round]:
    """Consecutive rounds of a memory experiment. A pair's check counts as −1 when either flag is set."""
    found = []
    for number in range(1, rounds + 1):
        pairs = lay_pairs_on_wires(code, f"r{number}_")
        checks = {
            str(Pauli.on(code.n, "Z", block)): pair.is_replaced
            for block, pair in zip(code.blocks, pairs, strict=True)
        }
        ops = tuple(op for step in build_flipping_round(pairs) for op in step)
        found.append(Round(ops, checks, frame=(False,) * code.k))
    return found
