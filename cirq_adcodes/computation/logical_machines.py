"""Two ways to carry out logical operations: briefly on any stabilizer code, or tolerantly on [4,1]."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, nullcontext

import cirq
import numpy as np

from cirq_adcodes.circuits.wired_recovery import invert_operations
from cirq_adcodes.codes.code import StabilizerCode
from cirq_adcodes.compiler.native_gates import merge_into_native_gates
from cirq_adcodes.computation import plain_gadgets
from cirq_adcodes.computation.block_schedule import BlockSchedule, Part
from cirq_adcodes.computation.logical_gates import split_into_rotations
from cirq_adcodes.computation.named_gadgets import build_named_gadget, build_rotation_gadget
from cirq_adcodes.records.logic import Formula


class PlainMachine:
    """Fills each block with k logical qubits, in order."""

    def __init__(self, code: StabilizerCode, qubits: Sequence[cirq.Qid]) -> None:
        self._code = code
        self._block = {qubit: i // code.k for i, qubit in enumerate(qubits)}
        self._position = {qubit: i % code.k for i, qubit in enumerate(qubits)}
        self._readouts: dict[int, list[Formula]] = {}
        self.schedule = BlockSchedule(code.n, len(set(self._block.values())))
        for block in range(len(self.schedule.data)):
            self.schedule.add(Part("preparation", "encoder", plain_gadgets.build_preparation(code)), [block])

    def find_block(self, qubit: cirq.Qid) -> int:
        """The block that holds this logical qubit."""
        return self._block[qubit]

    def list_live_blocks(self) -> list[int]:
        """The blocks that hold a state now."""
        return [block for block in range(len(self.schedule.data)) if block not in self._readouts]

    def open_layer(self) -> AbstractContextManager[None]:
        """The context in which one moment of the logical circuit is added."""
        return nullcontext()

    def apply(self, name: str, op: cirq.Operation, when: Formula) -> None:
        """Adds the gadgets of a logical gate that acts only `when`."""
        blocks = list(dict.fromkeys(self._block[qubit] for qubit in op.qubits))
        targets = tuple(blocks.index(self._block[q]) * self._code.k + self._position[q] for q in op.qubits)
        self.schedule.add(
            Part(name, *plain_gadgets.build_gate_gadget(self._code, op.gate, targets)), blocks, when
        )

    def measure(self, name: str, qubit: cirq.Qid, *, ends_block: bool) -> Formula:
        """Adds a logical measurement and returns its outcome. `ends_block` says that nothing follows."""
        block, position = self._block[qubit], self._position[qubit]
        if not ends_block:
            gadget = plain_gadgets.build_measurement(self._code, position)
            return self.schedule.add(Part(name, "on an ancilla", gadget), [block])[0]
        if block not in self._readouts:
            gadget = plain_gadgets.build_last_readout(self._code)
            self._readouts[block] = self.schedule.add(Part(name, "whole block", gadget), [block])
        return self._readouts[block][position]


def _split_into_tolerant_gates(op: cirq.Operation) -> Iterator[cirq.Operation]:
    """H, X, Y, CZ and rotations about Z."""
    unitary, target = cirq.unitary(op), op.qubits[-1]
    for gate in (cirq.H, cirq.X, cirq.Y, cirq.CZ, cirq.CNOT):
        if cirq.num_qubits(gate) == len(op.qubits) and cirq.allclose_up_to_global_phase(
            unitary, cirq.unitary(gate), atol=1e-11, rtol=0
        ):
            if gate == cirq.CNOT:
                yield from (cirq.H(target), cirq.CZ(*op.qubits), cirq.H(target))
            else:
                yield gate.on(*op.qubits)
            return
    if len(op.qubits) == 2:
        for part in merge_into_native_gates([op], "cz"):
            yield from _split_into_tolerant_gates(part)
        return
    turns: dict[str, list[cirq.Operation]] = {
        "Z": [],
        "X": [cirq.H(target)],
        "Y": [cirq.S(target) ** -1, cirq.H(target)],
    }
    for letter, angle in split_into_rotations(unitary):
        yield from (*turns[letter], cirq.Z(target) ** (angle / np.pi), *invert_operations(turns[letter]))


class TolerantMachine:
    """One logical qubit in each block. A costly H is put off, as a preparation or readout may absorb it."""

    def __init__(self, code: StabilizerCode, qubits: Sequence[cirq.Qid]) -> None:
        self._code = code
        self._block = {qubit: i for i, qubit in enumerate(qubits)}
        #: A qubit whose block is empty is in |1⟩ when its formula holds, and otherwise in |0⟩.
        self._empty: dict[cirq.Qid, Formula] = dict.fromkeys(qubits, False)
        self._owes_h: dict[cirq.Qid, str] = {}
        self._spare: int | None = None
        self.round = Part("round", "fault-tolerant", build_named_gadget(code, "round"))
        self.schedule = BlockSchedule(code.n, len(qubits))

    def _add(self, name: str, gadget: str, blocks: Sequence[int], when: Formula = True) -> list[Formula]:
        return self.schedule.add(Part(name, gadget, build_named_gadget(self._code, gadget)), blocks, when)

    def _prepare(self, qubit: cirq.Qid) -> None:
        name, is_one, block = self._owes_h.pop(qubit, None), self._empty.pop(qubit), self._block[qubit]
        self._add(name or "preparation", "prepare-X" if name else "prepare-Z", [block])
        if is_one is not False:
            self._add("preparation", "Z" if name else "X", [block], is_one)

    def find_block(self, qubit: cirq.Qid) -> int:
        """The qubit's block, once it holds the state that the circuit so far describes."""
        if qubit in self._empty:
            self._prepare(qubit)
        if qubit in self._owes_h:
            new = self.schedule.add_block() if self._spare is None else self._spare
            self._add(self._owes_h.pop(qubit), "H", [self._block[qubit], new])
            self._spare, self._block[qubit] = self._block[qubit], new
        return self._block[qubit]

    def list_live_blocks(self) -> list[int]:
        """The blocks that hold a state now."""
        return [block for qubit, block in self._block.items() if qubit not in self._empty]

    def open_layer(self) -> AbstractContextManager[None]:
        """The context in which one moment of the logical circuit is added. A round may go ahead of it."""
        return self.schedule.balance(self.round, self.list_live_blocks())

    def apply(self, name: str, op: cirq.Operation, when: Formula) -> None:
        """Adds the gadgets of a logical gate that acts only `when`."""
        for part in _split_into_tolerant_gates(op):
            if isinstance(part.gate, cirq.HPowGate):
                if when is not True:
                    raise ValueError(
                        f"{name} needs a conditional H, and the fault-tolerant H moves its qubit to another "
                        "block. Only Paulis, CZ and rotations about Z can be classically controlled."
                    )
                if not self._owes_h.pop(part.qubits[0], None):
                    self._owes_h[part.qubits[0]] = name
            elif not isinstance(part.gate, cirq.ZPowGate):
                self._add(name, str(part.gate), list(map(self.find_block, part.qubits)), when)
            else:
                exponent = round(float(part.gate.exponent), 13) % 2
                if exponent == 1:
                    self._add(name, "Z", [self.find_block(*part.qubits)], when)
                elif exponent:
                    gadget = build_rotation_gadget(self._code, exponent)
                    self.schedule.add(
                        Part(name, "rotation about Z", gadget), [self.find_block(*part.qubits)], when
                    )

    def measure(self, name: str, qubit: cirq.Qid, *, ends_block: bool) -> Formula:
        """Adds a logical measurement and returns its outcome. `ends_block` says that nothing follows."""
        if qubit in self._empty:
            self._prepare(qubit)
        gadget = "measure-X" if self._owes_h.pop(qubit, None) else "measure-Z"
        [self._empty[qubit]] = self._add(name, gadget, [self._block[qubit]])
        return self._empty[qubit]
