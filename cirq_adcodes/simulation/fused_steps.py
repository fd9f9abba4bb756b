"""Instructions as linear maps on wires, fused and put in an order that keeps the state small.

A ket has one wire for each qubit. A density matrix has two, 2q for the row and 2q + 1 for the
column. Either way a step is a stack of matrices, one for each branch that it makes, and the
state's storage need not know which of the two it holds.
"""

from __future__ import annotations

import heapq
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import accumulate

import numpy as np

from cirq_adcodes.simulation.classical_conditions import Test
from cirq_adcodes.simulation.kraus_program import Instruction

_WIDEST_SUPEROPERATOR = 3
_TRACE = np.array([[[1, 0, 0, 1]]], complex)
_EITHER = np.eye(2, dtype=complex)[:, None, :]


@dataclass(slots=True)
class Step:
    """Maps of shape (cases, outcomes, 2^outputs, 2^inputs).

    With tests there are two cases: 0 where one of them fails and 1 where all hold.
    """

    qubits: tuple[int, ...]
    maps: np.ndarray
    tests: tuple[Test, ...] = ()
    slots: tuple[int, ...] = ()
    digits: np.ndarray | None = None
    frees: tuple[int, ...] = ()
    allocates: tuple[int, ...] = ()
    #: For one half of a wide unitary on a density matrix: 0 for the rows, 1 for the columns.
    side: int | None = None

    def wires(self, density: bool) -> tuple[list[int], list[int]]:
        inputs = [q for q in self.qubits if q not in self.allocates]
        outputs = [q for q in self.qubits if q not in self.frees]
        if not density:
            return inputs, outputs
        sides = (0, 1) if self.side is None else (self.side,)
        return [2 * q + s for q in inputs for s in sides], [2 * q + s for q in outputs for s in sides]


def _superoperators(kraus: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """Σ K ⊗ K̄ over each row of the 0/1 matrix `groups`, with each qubit's two wires side by side."""
    width = kraus.shape[1].bit_length() - 1
    flat = kraus.reshape(len(kraus), -1)
    summed = (groups[:, None, :] * flat.T) @ flat.conj()
    order = [1 + first + q + side for first in (0, width) for q in range(width) for side in (0, 2 * width)]
    return summed.reshape(-1, *[2] * 4 * width).transpose(0, *order).reshape(-1, 4**width, 4**width)


def _kron(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return (a[:, None, :, None] * b[:, None]).reshape(len(a) * len(b), -1)


class _Fuser:
    """Folds single-qubit maps into the next step, and a step into the one before on its qubits."""

    def __init__(self, density: bool, postselect: Mapping[int, int]) -> None:
        self.density, self.postselect = density, postselect
        self.size = 4 if density else 2
        self.identity = np.eye(self.size, dtype=complex)
        self.steps: list[Step] = []
        self.pending: dict[int, np.ndarray] = {}
        self.latest: dict[int, Step] = {}
        self.converted: dict[int, np.ndarray] = {}
        self.instruments: dict[tuple[bytes, bytes], tuple[np.ndarray, np.ndarray]] = {}

    def add(self, instruction: Instruction) -> None:
        qubits, kraus, tests = instruction.qubits, instruction.kraus, instruction.tests
        if self.density and len(qubits) > _WIDEST_SUPEROPERATOR and len(kraus) == 1:
            return self._add_in_halves(instruction)
        maps, digits = self._maps(instruction)
        if len(maps) == 1 == len(qubits) and not (tests or instruction.slots or instruction.frees):
            before = self.pending.get(qubits[0])
            self.pending[qubits[0]] = maps[0] if before is None else maps[0] @ before
            return None
        cases = self._cases(maps, tests)
        return self._emit(Step(qubits, cases, tests, instruction.slots, digits, instruction.frees))

    def flush(self, qubit: int, frees: tuple[int, ...] = ()) -> None:
        self._emit(Step((qubit,), self.identity[None, None], frees=frees), merge=False)

    def _maps(self, instruction: Instruction) -> tuple[np.ndarray, np.ndarray | None]:
        kraus, digits = instruction.kraus, instruction.digits
        if digits is None:
            if not self.density:
                return kraus, None
            if id(kraus) not in self.converted:
                self.converted[id(kraus)] = _superoperators(kraus, np.ones((1, len(kraus))))
            return self.converted[id(kraus)], None
        for column, slot in enumerate(instruction.slots):
            if slot in self.postselect:
                kept = digits[:, column] == self.postselect[slot]
                kraus, digits = kraus[kept], digits[kept]
        if not len(kraus):
            kraus, digits = 0 * instruction.kraus[:1], np.zeros((1, digits.shape[1]), np.uint8)
        if not self.density:
            return kraus, digits
        if (key := (kraus.tobytes(), digits.tobytes())) not in self.instruments:
            distinct = np.array(sorted(set(map(tuple, digits.tolist()))), np.uint8)
            self.instruments[key] = (
                _superoperators(kraus, (distinct[:, None] == digits).all(axis=2)),
                distinct,
            )
        return self.instruments[key]

    @staticmethod
    def _cases(maps: np.ndarray, tests: tuple[Test, ...]) -> np.ndarray:
        if not tests:
            return maps[None]
        cases = np.zeros((2, *maps.shape), complex)
        cases[0, 0], cases[1] = np.eye(maps.shape[1]), maps
        return cases

    def _add_in_halves(self, instruction: Instruction) -> None:
        qubits, tests = instruction.qubits, instruction.tests
        for qubit in qubits:
            self.flush(qubit)
        for side, half in enumerate((instruction.kraus, instruction.kraus.conj())):
            self.steps.append(Step(qubits, self._cases(half, tests), tests, side=side))
        self.latest.update(dict.fromkeys(qubits, self.steps[-1]))
        for qubit in instruction.frees:
            self.flush(qubit, (qubit,))

    def _emit(self, step: Step, merge: bool = True) -> None:
        qubits, pending = step.qubits, self.pending
        if not pending.keys().isdisjoint(qubits):
            before = pending.pop(qubits[0], self.identity)
            for qubit in qubits[1:]:
                before = _kron(before, pending.pop(qubit, self.identity))
            step.maps = step.maps @ before
        last = self.latest.get(qubits[0])
        if (
            merge
            and last is not None
            and last.qubits == qubits
            and last.maps.shape[1] == 1
            and last.side is None
            and not last.slots
            and step.tests in ((), last.tests)
            and not step.slots
            and all(self.latest[q] is last for q in qubits[1:])
        ):
            last.maps, last.frees = step.maps @ last.maps, step.frees
            return
        step.allocates = tuple(q for q in qubits if q not in self.latest)
        self.steps.append(step)
        for qubit in qubits:
            self.latest[qubit] = step

    def trimmed(self, step: Step) -> Step:
        """Feeds |0⟩ to the qubits that start here, and traces out those that end here."""
        if not (step.allocates or step.frees):
            return step
        maps, digits, size, width = step.maps, step.digits, self.size, len(step.qubits)
        head = maps.shape[:3]
        inputs = tuple(0 if q in step.allocates else slice(None) for q in step.qubits)
        maps = maps.reshape(*head, *[size] * width)[(..., *inputs)].reshape(*head, -1)
        for position in reversed([step.qubits.index(q) for q in step.frees]):
            cases, outcomes, _, columns = maps.shape
            split = maps.reshape(cases, outcomes, 1, size**position, size, -1)
            removed = (_TRACE if self.density else _EITHER)[:, None] @ split
            maps = removed.reshape(cases, outcomes * removed.shape[2], -1, columns)
            digits = None if digits is None else np.repeat(digits, removed.shape[2], axis=0)
        if not self.density and (possible := maps.any(axis=(0, 2, 3))).any():
            maps, digits = maps[:, possible], None if digits is None else digits[possible]
        step.maps, step.digits = maps, digits
        return step


def _ordered(steps: Sequence[Step]) -> list[Step]:
    """Whatever does not grow the state comes first, then branching, and allocation last."""
    successors: list[list[int]] = [[] for _ in steps]
    waiting = []
    by_qubit: dict[int, int] = {}
    by_slot: dict[int, int] = {}
    for index, step in enumerate(steps):
        before = {by_qubit[q] for q in step.qubits if q in by_qubit}
        before.update(by_slot[slot] for test in step.tests for slot in test.slots)
        for earlier in before:
            successors[earlier].append(index)
        waiting.append(len(before))
        by_qubit.update(dict.fromkeys(step.qubits, index))
        by_slot.update(dict.fromkeys(step.slots, index))

    def priority(index: int) -> tuple[int, int]:
        step = steps[index]
        growth = len(step.allocates) - len(step.frees)
        return (2 if growth > 0 else int(growth == 0 and step.maps.shape[1] > 1), index)

    ready = sorted(priority(index) for index, count in enumerate(waiting) if not count)
    order = []
    while ready:
        _, index = heapq.heappop(ready)
        order.append(steps[index])
        for later in successors[index]:
            waiting[later] -= 1
            if not waiting[later]:
                heapq.heappush(ready, priority(later))
    return order


def steps_for(
    instructions: Sequence[Instruction],
    kept_qubits: Sequence[int],
    postselect: Mapping[int, int],
    *,
    density: bool,
) -> list[Step]:
    fuser = _Fuser(density, postselect)
    for instruction in instructions:
        fuser.add(instruction)
    for qubit in kept_qubits:
        fuser.flush(qubit)
    return _ordered([fuser.trimmed(step) for step in fuser.steps])


def peak_width(steps: Sequence[Step]) -> int:
    """The most qubits that are held at once."""
    changes = [len(step.allocates) - len(step.frees) for step in steps]
    return max(accumulate(changes, initial=0))
