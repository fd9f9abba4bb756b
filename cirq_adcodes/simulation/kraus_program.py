"""A Cirq circuit as a flat list of Kraus operators, without the parts that no output depends on."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import cirq
import numpy as np

from cirq_adcodes.simulation.classical_conditions import Test, bind
from cirq_adcodes.simulation.kraus_formulas import FORMULAS
from cirq_adcodes.support.errors import LimitError, explain_wrong_type

MAX_OPERATIONS = 2_000_000
MAX_CHANNEL_QUBITS = 5
MAX_UNITARY_QUBITS = 12


@dataclass(slots=True)
class Instruction:
    """Kraus operators on some qubits. A measurement writes `digits[i]` to `slots` for operator i."""

    qubits: tuple[int, ...]
    kraus: np.ndarray
    tests: tuple[Test, ...] = ()
    slots: tuple[int, ...] = ()
    digits: np.ndarray | None = None
    #: The qubits that nothing uses afterwards.
    frees: tuple[int, ...] = ()


def _find_kraus(gate: cirq.Gate | cirq.Operation) -> np.ndarray | None:
    if isinstance(gate, cirq.EigenGate | cirq.PhasedXZGate):
        return cirq.unitary(gate)[None]
    operators = cirq.kraus(gate, None)
    return None if operators is None else np.array(operators, complex)


def _build_readout(confusion: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """An operator for each (true, read) pair that can occur, and the bits that it records."""
    true, read = np.nonzero(confusion)
    kraus = np.zeros((len(true), *confusion.shape), complex)
    kraus[np.arange(len(true)), true, true] = np.sqrt(confusion[true, read])
    shifts = np.arange(len(confusion).bit_length() - 1)[::-1]
    return kraus, (read[:, None] >> shifts & 1).astype(np.uint8)


_IDEAL_READOUT = _build_readout(np.eye(2))
#: Cirq's constant gates, by identity. Asking Cirq for a matrix takes longer than applying it.
_CONSTANTS = {
    id(gate): cirq.unitary(gate)[None]
    for gate in (cirq.X, cirq.Y, cirq.Z, cirq.H, cirq.S, cirq.T, cirq.CZ, cirq.CNOT, cirq.SWAP)
}
#: The matrices, by identity, of the constants that undo themselves.
_INVOLUTIONS = {id(kraus) for gate, kraus in _CONSTANTS.items() if gate not in (id(cirq.S), id(cirq.T))}


def check_circuit(circuit: object) -> None:
    """Refuses what is not a Cirq circuit."""
    if not isinstance(circuit, cirq.AbstractCircuit):
        raise explain_wrong_type("A circuit", circuit, "a cirq.Circuit or a cirq.FrozenCircuit")


class Program:
    """The instructions of a circuit. A reset qubit takes a new number, so it is a fresh qubit."""

    def __init__(self, circuit: cirq.AbstractCircuit) -> None:
        self.instructions: list[Instruction] = []
        self.slots: dict[str, list[Sequence[int]]] = {}
        self._qubits: dict[cirq.Qid, int] = {}
        self._qubit_count = self._slot_count = 0
        # Keyed by identity, which is quicker than Cirq's hashes. The value keeps the key alive.
        self._gates: dict[int, tuple[object, np.ndarray | None]] = {}
        self._tests: dict[cirq.Condition, Test] = {}
        self._add(circuit.all_operations(), ())

    def qubit(self, qid: cirq.Qid) -> int:
        """The present number of a qubit."""
        number = self._qubits.get(qid)
        if number is None:
            if qid.dimension != 2:
                raise ValueError(f"ExactSimulator takes qubits, and {qid} is not one.")
            number = self._qubits[qid] = self._qubit_count
            self._qubit_count += 1
        return number

    def _add_slots(self, key: str, width: int) -> range:
        slots = range(self._slot_count, self._slot_count + width)
        self._slot_count += width
        instances = self.slots.setdefault(key, [])
        if instances and len(instances[0]) != width:
            raise ValueError(f"The key {key} is measured on different numbers of qubits.")
        instances.append(slots)
        self._tests.clear()
        return slots

    def _add(self, operations: Iterable[cirq.Operation], tests: tuple[Test, ...]) -> None:
        for tagged in operations:
            op = tagged.untagged
            gate = op.gate
            kraus = self._compute_by_formula(gate) if type(gate) in FORMULAS else _CONSTANTS.get(id(gate))
            if kraus is not None:
                self.instructions.append(Instruction(tuple(map(self.qubit, op.qubits)), kraus, tests))
            elif type(gate) is cirq.MeasurementGate:
                self._add_measurement(gate, op.qubits)
            elif type(gate) in (cirq.WaitGate, cirq.IdentityGate):
                continue
            elif isinstance(op, cirq.ClassicallyControlledOperation):
                bound = tuple(map(self._bind_condition, op.classical_controls))
                self._add([op.without_classical_controls()], tests + bound)
            elif isinstance(op, cirq.CircuitOperation):
                self._add_subcircuit(op, tests)
            elif type(gate) is cirq.ResetChannel and not tests:
                self.qubit(op.qubits[0])
                del self._qubits[op.qubits[0]]
            elif op.qubits:
                self._add_channel(op, tests)

    def _compute_by_formula(self, gate: cirq.Gate | None) -> np.ndarray | None:
        known = self._gates.get(id(gate))
        if known:
            return known[1]
        kraus = FORMULAS[type(gate)](gate)
        if kraus is not None:
            self._gates[id(gate)] = (gate, kraus)
        return kraus

    def _bind_condition(self, condition: cirq.Condition) -> Test:
        test = self._tests.get(condition)
        if test is None:
            test = self._tests[condition] = bind(condition, self.slots)
        return test

    def _add_subcircuit(self, op: cirq.CircuitOperation, tests: tuple[Test, ...]) -> None:
        if op.repeat_until is not None:
            raise ValueError("A repeat_until loop has no last branch, so it cannot be summed exactly.")
        if not isinstance(op.repetitions, int | np.integer):
            raise ValueError(f"A subcircuit's repetitions ({op.repetitions}) have no value.")
        if len(self.instructions) + abs(int(op.repetitions)) * len(op.circuit) > MAX_OPERATIONS:
            raise LimitError(f"This circuit unrolls past the limit of {MAX_OPERATIONS:,} operations.")
        self._add(op.mapped_circuit().all_operations(), tests)

    def _add_measurement(self, gate: cirq.MeasurementGate, qids: Sequence[cirq.Qid]) -> None:
        slots = self._add_slots(gate.key, len(qids))
        if not gate.confusion_map and not gate.invert_mask:
            kraus, digits = _IDEAL_READOUT
            for qid, slot in zip(qids, slots, strict=True):
                self.instructions.append(Instruction((self.qubit(qid),), kraus, (), (slot,), digits))
            return
        inverted = gate.full_invert_mask()
        groups = {group: _build_readout(np.asarray(m)) for group, m in gate.confusion_map.items()}
        confused = {i for group in groups for i in group}
        if len(confused) < sum(map(len, groups)):
            raise ValueError(f"The confusion maps of {gate.key} overlap. Multiply them into one.")
        groups |= {(i,): _IDEAL_READOUT for i in range(len(qids)) if i not in confused}
        for group, (kraus, digits) in sorted(groups.items()):
            if any(inverted):
                digits = digits ^ np.array([inverted[i] for i in group], np.uint8)
            qubits = tuple(self.qubit(qids[i]) for i in group)
            self.instructions.append(Instruction(qubits, kraus, (), tuple(slots[i] for i in group), digits))

    def _add_channel(self, op: cirq.Operation, tests: tuple[Test, ...]) -> None:
        source = op if op.gate is None else op.gate
        if id(source) not in self._gates:
            self._gates[id(source)] = (source, self._find_whole_kraus(op, source))
        kraus = self._gates[id(source)][1]
        if kraus is None:
            self._add(cirq.decompose_once(op), tests)
            return
        instruction = Instruction(tuple(map(self.qubit, op.qubits)), kraus, tests)
        if type(source) in (cirq.KrausChannel, cirq.MixedUnitaryChannel):
            key = cirq.measurement_key_name(source, None)
            if key:
                instruction.slots = tuple(self._add_slots(key, 1))
                instruction.digits = np.arange(len(kraus), dtype=np.uint8)[:, None]
        self.instructions.append(instruction)

    @staticmethod
    def _find_whole_kraus(op: cirq.Operation, source: cirq.Gate | cirq.Operation) -> np.ndarray | None:
        """The operation's Kraus operators, or `None` if it is to be decomposed."""
        if cirq.is_parameterized(source):
            names = ", ".join(sorted(cirq.parameter_names(source)))
            raise ValueError(f"The circuit has parameters with no value: {names}.")
        width = len(op.qubits)
        if isinstance(source, cirq.PauliMeasurementGate):
            return None
        if width > 3 and cirq.decompose_once(op, None) is not None:
            return None
        limit = MAX_UNITARY_QUBITS if width > 3 and cirq.has_unitary(op) else MAX_CHANNEL_QUBITS
        if width > limit:
            raise LimitError(f"An operation on {width} qubits passes the limit of {limit}. Decompose it.")
        kraus = _find_kraus(source)
        if kraus is None and cirq.decompose_once(op, None) is None:
            raise ValueError(f"{op!r} is neither a channel nor made of channels.")
        return kraus

    def cancel_inverses(self) -> None:
        """Drops each H, CNOT and the like that meets itself, as where a decoder follows its encoder."""
        kept: dict[int, Instruction] = {}
        # The numbers of the instructions that are kept on each qubit, after a −1 for its start.
        history = [[-1] for _ in range(self._qubit_count)]
        for index, step in enumerate(self.instructions):
            if id(step.kraus) in _INVOLUTIONS and not step.tests:
                latest = history[step.qubits[0]][-1]
                twin = kept.get(latest)
                same_gate = twin is not None and twin.kraus is step.kraus and twin.qubits == step.qubits
                if same_gate and not kept[latest].tests and history[step.qubits[-1]][-1] == latest:
                    del kept[latest]
                    for qubit in step.qubits:
                        history[qubit].pop()
                    continue
            kept[index] = step
            for qubit in step.qubits:
                history[qubit].append(index)
        self.instructions = list(kept.values())

    def list_needed_for(self, qubits: Iterable[int], slots: Iterable[int]) -> list[Instruction]:
        """The instructions that can affect these outputs; the rest preserve the trace."""
        live, read = set(qubits), set(slots)
        needed = []
        for step in reversed(self.instructions):
            recorded = not read.isdisjoint(step.slots)
            if not recorded and live.isdisjoint(step.qubits):
                continue
            frees: tuple[int, ...] = ()
            if not live.issuperset(step.qubits):
                frees = tuple([qubit for qubit in step.qubits if qubit not in live])
                live.update(frees)
            if recorded:
                needed.append(
                    Instruction(step.qubits, step.kraus, step.tests, step.slots, step.digits, frees)
                )
            else:
                needed.append(Instruction(step.qubits, step.kraus, step.tests, (), None, frees))
            for test in step.tests:
                read |= test.slots
        return needed[::-1]


def pack_big_endian(digits: np.ndarray) -> np.ndarray:
    """Each row of bits as an integer, as in `cirq.Result.data`."""
    number, *lower_bits = digits.T.astype(np.int64 if digits.shape[1] < 63 else object)
    for bit in lower_bits:
        number = 2 * number + bit
    return number


def make_key_column(instances: Iterable[np.ndarray]) -> np.ndarray | list[tuple[int, ...]]:
    """A key's values, from its bits each time that it was measured. A repeated key gives tuples."""
    values = [pack_big_endian(bits) for bits in instances]
    return values[0] if len(values) == 1 else list(zip(*(each.tolist() for each in values), strict=True))
