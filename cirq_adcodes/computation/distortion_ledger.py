"""Keeps count of the error that gathers in a fault-tolerant circuit, and says when a round would pay.

Where nothing decays, a codeword's terms shrink by the time that their qubits spend in |1⟩. A flipping round
exchanges |0⟩ and |1⟩, so what comes after it undoes what came before, but only if the two are equally long.
Gadgets and idle times differ in length, and the remainder would grow with the circuit.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import cirq

from cirq_adcodes.circuits.tolerant_round import Steps
from cirq_adcodes.compiler.circuit_unrolling import is_barrier

#: The coefficient of p² that one more round adds to the infidelity of a block.
_ROUND_COST = 137
#: After this many idle steps, the chance of two dampings in a block costs more than a round.
_LONGEST_REST = 12


class _Bit(NamedTuple):
    """A qubit's value in the terms of the state: the parity of some unknown bits, or its opposite."""

    unknowns: frozenset[object] = frozenset()
    is_flipped: bool = False


@dataclass
class Ledger:
    """It follows the shots in which nothing decays and no condition holds.

    Attributes:
        bits: The qubits that have been touched since their last reset.
        surplus: For each parity, how many more qubit-steps in |1⟩ it has cost when odd than when even.
        rest: The steps since each qubit was last copied to a flag, as every round does.
    """

    bits: dict[cirq.Qid, _Bit] = field(default_factory=dict)
    surplus: Counter[frozenset[object]] = field(default_factory=Counter)
    rest: Counter[cirq.Qid] = field(default_factory=Counter)

    @property
    def distortion(self) -> float:
        """About the coefficient of p² in the infidelity that the surplus causes."""
        return (
            sum(self.surplus[each] ** 2 for each in {bit.unknowns for bit in self.bits.values()} if each) / 16
        )

    def _apply(self, op: cirq.Operation) -> int:
        """Returns the number of times that the qubits then damp."""
        if isinstance(op.gate, cirq.ResetChannel):
            self.bits.pop(op.qubits[0], None)
            return 0
        if isinstance(op.gate, cirq.MeasurementGate):
            return 0 if self.bits.keys().isdisjoint(op.qubits) else 2
        bits = [self.bits.get(qubit, _Bit()) for qubit in op.qubits]
        if op.gate == cirq.CNOT:
            bits[1] = _Bit(bits[0].unknowns ^ bits[1].unknowns, bits[0].is_flipped != bits[1].is_flipped)
            self.rest[op.qubits[0]] = 0
        elif op.gate == cirq.H:
            bits = [_Bit(frozenset([object()]))]
        elif op.gate in (cirq.X, cirq.Y) or isinstance(op.gate, cirq.MatrixGate):
            # The only matrix among the gadgets is the rotation about Z, which also flips its two qubits.
            bits = [bit._replace(is_flipped=not bit.is_flipped) for bit in bits]
        self.bits.update(zip(op.qubits, bits, strict=True))
        return 1

    def follow(self, steps: Iterable[Sequence[cirq.Operation]]) -> Ledger:
        """The ledger after these steps."""
        later = Ledger(self.bits.copy(), self.surplus.copy(), self.rest.copy())
        for step in steps:
            certain = (op for op in step if not (op.classical_controls or is_barrier(op)))
            dampings = max(map(later._apply, certain), default=0)
            for qubit, bit in later.bits.items():
                later.surplus[bit.unknowns] += -dampings if bit.is_flipped else dampings
                later.rest[qubit] += dampings
        return later

    def needs_round(self, blocks: Sequence[Sequence[cirq.Qid]], rounds: Steps, layer: Steps) -> bool:
        """Whether to put the `rounds` on these blocks ahead of the next `layer`."""
        without = self.follow(layer)
        for qubit, *_ in blocks:
            if qubit in without.bits and _LONGEST_REST <= self.rest[qubit] < without.rest[qubit]:
                return True
        return without.distortion - self.follow(rounds + layer).distortion > _ROUND_COST * len(blocks)
