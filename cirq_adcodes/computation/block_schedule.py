"""Gadgets put one after another on the qubits of their blocks, each with its steps kept whole."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import NamedTuple

import cirq

from cirq_adcodes.circuits.classical_control import add_control, read_condition
from cirq_adcodes.circuits.tolerant_round import Steps, as_circuit, run_side_by_side
from cirq_adcodes.computation.distortion_ledger import Ledger
from cirq_adcodes.computation.gadget import Gadget
from cirq_adcodes.noise.own_clock_circuits import make_barrier
from cirq_adcodes.records import logic
from cirq_adcodes.records.logic import Formula


class Part(NamedTuple):
    """One gadget of an encoded circuit, with what it stands for and how.

    Attributes:
        operation: The logical operation.
        method: How it is carried out, such as `transversal`.
        gadget: Its circuit.
        is_conditional: Whether it is classically controlled.
    """

    operation: str
    method: str
    gadget: Gadget
    is_conditional: bool = False


class BlockSchedule:
    """Block i starts at line qubit i·n. Further blocks and ancillas get qubits as they are needed."""

    def __init__(self, n: int, blocks: int) -> None:
        self.parts: list[Part] = []
        self._n, self._size = n, n * blocks
        self.data = [cirq.LineQubit.range(i * n, (i + 1) * n) for i in range(blocks)]
        self._ancillas: dict[int, list[cirq.LineQubit]] = defaultdict(list)
        self._steps: Steps = []
        self._layer_start = 0
        #: The first step at which each block is free, or each measured bit is known.
        self._ready: dict[int | str, int] = {}
        self._ledger = Ledger()
        self._trial_rounds: dict[int, Steps] = {}

    def _take_qubits(self, count: int) -> list[cirq.LineQubit]:
        self._size += count
        return cirq.LineQubit.range(self._size - count, self._size)

    def add_block(self) -> int:
        """Returns the number of a new, empty block."""
        self.data.append(self._take_qubits(self._n))
        return len(self.data) - 1

    def _assign_qubits(self, gadget: Gadget, blocks: Sequence[int]) -> list[cirq.LineQubit]:
        """In the gadget's own order: the blocks' data, and then an equal share of ancillas for each."""
        highest = max(qubit.x for qubit in gadget.qubits if isinstance(qubit, cirq.LineQubit))
        share = (highest + 1) // len(blocks) - self._n
        for block in blocks:
            self._ancillas[block] += self._take_qubits(max(share - len(self._ancillas[block]), 0))
        data = [qubit for block in blocks for qubit in self.data[block]]
        return data + [qubit for block in blocks for qubit in self._ancillas[block][:share]]

    def _place(self, gadget: Gadget, blocks: Sequence[int], keys: Mapping[str, str], when: Formula) -> Steps:
        """The gadget's steps on the qubits of these blocks, with its measurements under the new `keys`."""
        qubits = self._assign_qubits(gadget, blocks)
        placed = dict(zip(cirq.LineQubit.range(len(qubits)), qubits, strict=True))

        def move(op: cirq.Operation) -> list[cirq.Operation]:
            moved = op.without_classical_controls().transform_qubits(placed)  # type: ignore[arg-type]
            if cirq.is_measurement(op):
                return [cirq.with_measurement_key_mapping(moved, keys)]
            if isinstance(op.gate, cirq.ResetChannel):
                return [moved]
            return add_control(moved, logic.require_all((when, logic.substitute(read_condition(op), keys))))

        return [[each for op in moment for each in move(op)] for moment in gadget.circuit]

    def add(self, part: Part, blocks: Sequence[int], when: Formula = True) -> list[Formula]:
        """Places a gadget that is on line qubits, to act only `when`. Returns its outcomes."""
        keys = {key: f"g{len(self.parts)}_{key}" for key in part.gadget.circuit.all_measurement_key_names()}
        steps = self._place(part.gadget, blocks, keys, when)
        needs: list[int | str] = [*blocks, *logic.collect_names(when)]
        start = max(self._layer_start, *(self._ready.get(each, 0) for each in needs))
        self._steps += [[] for _ in range(start + len(steps) - len(self._steps))]
        for step, ops in zip(self._steps[start:], steps, strict=False):
            step += ops
        taken: list[int | str] = [*blocks, *keys.values()]
        self._ready.update(dict.fromkeys(taken, start + len(steps)))
        self.parts.append(part._replace(is_conditional=when is not True))
        return [logic.substitute(outcome, keys) for outcome in part.gadget.outcomes]

    def add_rounds(self, part: Part, blocks: Sequence[int]) -> None:
        """A round on each of these blocks, side by side, after all that was added so far."""
        self.end_layer()
        for block in blocks:
            self.add(part, [block])
        self.end_layer()

    @contextmanager
    def balance(self, part: Part, blocks: Sequence[int]) -> Iterator[None]:
        """Puts a flipping round on these blocks ahead of what is added inside, if that lowers the error."""
        first_step, first_part = len(self._steps), len(self.parts)
        yield
        layer, last_part = self._steps[first_step:], len(self.parts)
        for block in sorted(set(blocks) - self._trial_rounds.keys()):
            self._trial_rounds[block] = self._place(part.gadget, [block], {}, True)
        rounds = run_side_by_side(self._trial_rounds[block] for block in blocks)
        if self._ledger.needs_round([self.data[block] for block in blocks], rounds, layer):
            del self._steps[first_step:]
            self._ready.clear()
            self.add_rounds(part, blocks)
            self._steps += layer
            self.parts[first_part:] = self.parts[last_part:] + self.parts[first_part:last_part]
        self._ledger = self._ledger.follow(self._steps[first_step:])
        self.end_layer()

    def add_pause(self, gates: Mapping[int, cirq.Gate]) -> None:
        """A step after all others, in which each of these blocks has its wait or identity on every qubit."""
        if gates:
            self._steps.append([op for block, gate in gates.items() for op in gate.on_each(self.data[block])])

    def add_barrier(self, blocks: Sequence[int]) -> None:
        """Keeps a compiler from merging the gates of these blocks so far with later ones."""
        if blocks:
            self._steps.append([make_barrier([qubit]) for block in blocks for qubit in self.data[block]])

    def end_layer(self) -> None:
        """Nothing that is added later starts before the end of what was added so far."""
        self._layer_start = len(self._steps)

    def build_circuit(self) -> cirq.Circuit:
        """All the steps so far."""
        return as_circuit(self._steps)
