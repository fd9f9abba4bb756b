"""Gadgets put one after another on the qubits of their blocks, each with its steps kept whole."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import cirq

from cirq_adcodes.circuits.classical_control import add_control, read_condition
from cirq_adcodes.circuits.tolerant_round import Steps, as_circuit
from cirq_adcodes.computation.gadget import Gadget
from cirq_adcodes.noise.own_clock_circuits import make_barrier
from cirq_adcodes.records import logic
from cirq_adcodes.records.logic import Formula


class Part(NamedTuple):
    """One gadget of an encoded circuit, with what it stands for and how."""

    operation: str
    method: str
    gadget: Gadget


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

    def _fresh(self, count: int) -> list[cirq.LineQubit]:
        self._size += count
        return cirq.LineQubit.range(self._size - count, self._size)

    def new_block(self) -> int:
        self.data.append(self._fresh(self._n))
        return len(self.data) - 1

    def _qubits_for(self, gadget: Gadget, blocks: Sequence[int]) -> list[cirq.LineQubit]:
        """In the gadget's own order: the blocks' data, and then an equal share of ancillas for each."""
        highest = max(qubit.x for qubit in gadget.qubits if isinstance(qubit, cirq.LineQubit))
        share = (highest + 1) // len(blocks) - self._n
        for block in blocks:
            self._ancillas[block] += self._fresh(max(share - len(self._ancillas[block]), 0))
        data = [qubit for block in blocks for qubit in self.data[block]]
        return data + [qubit for block in blocks for qubit in self._ancillas[block][:share]]

    def add(self, part: Part, blocks: Sequence[int], when: Formula = True) -> list[Formula]:
        """Places a gadget that is on line qubits, to act only `when`. Returns its outcomes."""
        circuit = part.gadget.circuit
        qubits = self._qubits_for(part.gadget, blocks)
        placed = dict(zip(cirq.LineQubit.range(len(qubits)), qubits, strict=True))
        keys = {key: f"g{len(self.parts)}_{key}" for key in circuit.all_measurement_key_names()}
        needs: list[int | str] = [*blocks, *logic.collect_names(when)]
        start = max(self._layer_start, *(self._ready.get(each, 0) for each in needs))
        self._steps += [[] for _ in range(start + len(circuit) - len(self._steps))]
        for step, moment in zip(self._steps[start:], circuit, strict=False):
            for op in moment:
                moved = op.without_classical_controls().transform_qubits(placed)  # type: ignore[arg-type]
                if cirq.is_measurement(op):
                    step.append(cirq.with_measurement_key_mapping(moved, keys))
                elif isinstance(op.gate, cirq.ResetChannel):
                    step.append(moved)
                else:
                    step += add_control(
                        moved, logic.require_all((when, logic.substitute(read_condition(op), keys)))
                    )
        taken: list[int | str] = [*blocks, *keys.values()]
        self._ready.update(dict.fromkeys(taken, start + len(circuit)))
        self.parts.append(part)
        return [logic.substitute(outcome, keys) for outcome in part.gadget.outcomes]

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

    def circuit(self) -> cirq.Circuit:
        return as_circuit(self._steps)
