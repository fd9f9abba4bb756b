"""Compiled circuits as a Qiskit back end plays them, instruction for instruction.

Qiskit's transpiler would move qubits or add pulses, so it is not used. Each moment ends in a barrier,
and qubits that finish early get a delay, so the processor keeps the lockstep of the noise model.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import TYPE_CHECKING, Any, NamedTuple

import cirq
import numpy as np

from cirq_adcodes.calibration import qiskit_backends
from cirq_adcodes.calibration.qubit_labels import label_qubit, label_qubits, sort_pair
from cirq_adcodes.interop.qasm.qasm_writer import name_register
from cirq_adcodes.interop.truth_tables import tabulate_condition
from cirq_adcodes.noise.timeline import BARRIER, OWN_CLOCKS, count_mid_circuit_moments
from cirq_adcodes.support.errors import explain_wrong_type

if TYPE_CHECKING:
    from qiskit import QuantumCircuit
    from qiskit.circuit import Clbit, Instruction
    from qiskit.providers import BackendV2

_H = cirq.unitary(cirq.H)
#: What turns an ECR into a CX, when it comes first on the control and on the target.
_BEFORE_ECR = (cirq.unitary(cirq.Y) @ cirq.unitary(cirq.rz(-np.pi / 2)), cirq.unitary(cirq.rx(np.pi / 2)))


class _Step(NamedTuple):
    instruction: Instruction
    qubits: tuple[int, ...]
    bits: tuple[Clbit, ...] = ()


@lru_cache(maxsize=4096)
def _decompose(entries: bytes) -> list[Instruction]:
    from qiskit.synthesis import OneQubitEulerDecomposer

    # The tolerance is wider than the model's, so that no pulse is played that it does not charge.
    circuit = OneQubitEulerDecomposer("ZSXX")(np.frombuffer(entries, complex).reshape(2, 2), atol=1e-7)
    return [each.operation for each in circuit.data]


def _build_pulses(matrix: np.ndarray, qubit: int) -> list[_Step]:
    return [_Step(instruction, (qubit,)) for instruction in _decompose(matrix.astype(complex).tobytes())]


def _build_expression(table: np.ndarray, bits: Sequence[Clbit]) -> Any:
    """One flat formula for a truth table, or a constant. IBM allows no `if` inside another."""
    from qiskit.circuit.classical import expr

    if table.all() or not table.any():
        return bool(table.all())
    bit, if_clear = expr.lift(bits[0]), _build_expression(table[0], bits[1:])
    if np.array_equal(table[0], table[1]):
        return if_clear
    if if_clear is True and not table[1].any():
        return expr.logic_not(bit)
    if not table[1].any():
        return expr.logic_and(expr.logic_not(bit), if_clear)
    # f = f(0) xor (bit and (f(0) xor f(1))), which keeps a parity as short as it is.
    change = _build_expression(table[0] ^ table[1], bits[1:])
    term = bit if change is True else expr.logic_and(bit, change)
    if isinstance(if_clear, bool):
        return expr.logic_not(term) if if_clear else term
    return expr.bit_xor(if_clear, term)


class QiskitWriter:
    """Translates circuits for one back end, whose target it reads once."""

    def __init__(self, backend: BackendV2) -> None:
        self.name, self.target = backend.name, backend.target
        self.instructions = qiskit_backends.read_instruction_set(backend)
        self.gates = qiskit_backends.list_native_gates(self.target)
        self.ticks = round(self.instructions.clock_ns * 1e-9 / self.target.dt)
        pulses = [each.duration for each in self.target["sx"].values() if each and each.duration]
        self.pulse_ns = 1e9 * float(np.median(pulses or [0]))
        self.shortest_delay = math.ceil(self.target.min_length / self.ticks) * self.ticks

    def _find_index(self, qubit: cirq.Qid) -> int:
        if not isinstance(qubit, cirq.LineQubit) or not 0 <= qubit.x < self.target.num_qubits:
            raise ValueError(
                f"{self.name} has no qubit {label_qubit(qubit)}. Compile the circuit for it first."
            )
        return qubit.x

    def _build_step(self, name: str, *qubits: int) -> _Step:
        if not self.target.instruction_supported(name, qubits):
            raise ValueError(f"{self.name} has no {name} on qubits {' '.join(map(str, qubits))}.")
        return _Step(self.target.operation_from_name(name), qubits)

    def _build_cz(self, qubits: Sequence[cirq.Qid]) -> list[_Step]:
        gate = self.gates.get(sort_pair(*qubits))
        if gate is None:
            raise ValueError(
                f"{self.name} has no coupler between {label_qubits(qubits)}. Compile the circuit "
                f"for it first."
            )
        control, target = self._find_index(gate.control), self._find_index(gate.target)
        native = self._build_step(gate.name, control, target)
        if gate.name == "cz":
            return [native]
        before = _build_pulses(_H, target)
        if gate.name == "ecr":
            before = _build_pulses(_BEFORE_ECR[0], control) + _build_pulses(_BEFORE_ECR[1] @ _H, target)
        return [*before, native, *_build_pulses(_H, target)]

    def translate(self, op: cirq.Operation) -> list[_Step]:
        """The instructions of any operation but a measurement, without its classical controls."""
        from qiskit.circuit import Delay

        gate, on = op.gate, [self._find_index(qubit) for qubit in op.qubits]
        if isinstance(gate, cirq.IdentityGate):
            # The model lets an identity take the time of one pulse, in which nothing is played.
            gate = cirq.WaitGate(cirq.Duration(nanos=self.pulse_ns))
        if isinstance(gate, cirq.WaitGate):
            dt = round(gate.duration.total_nanos() / self.instructions.clock_ns) * self.ticks
            # A wait that is too short to play is lengthened, so that no wait is lost.
            return [_Step(Delay(max(dt, self.shortest_delay)), (qubit,)) for qubit in on if dt]
        if isinstance(gate, cirq.ResetChannel):
            return [self._build_step(qiskit_backends.choose_reset(self.target), *on)]
        if gate == cirq.CZ:
            return self._build_cz(op.qubits)
        if len(on) > 1 or not cirq.has_unitary(op):
            raise ValueError(
                f"{op} is not a native operation. Compile the circuit for {self.name}, with no noise."
            )
        steps = _build_pulses(cirq.unitary(op), *on) if on else []
        for step in steps:
            self._build_step(step.instruction.name, *on)
        return steps

    def translate_measurement(
        self, op: cirq.Operation, bits: Sequence[Clbit], mid_circuit: bool
    ) -> list[_Step]:
        """The instructions that measure into `bits`."""
        gate = op.gate
        assert isinstance(gate, cirq.MeasurementGate)
        if gate.confusion_map or any(gate.invert_mask):
            raise ValueError(
                f"The measurement {gate.key} has an invert mask or a confusion map, which IBM cannot run."
            )
        faster = mid_circuit and self.instructions.mid_measure_time is not None
        name = qiskit_backends.MID_MEASURE if faster else "measure"
        return [
            self._build_step(name, self._find_index(q))._replace(bits=(b,))
            for q, b in zip(op.qubits, bits, strict=True)
        ]

    def _count_dt(self, step: _Step) -> int:
        if step.instruction.name == "delay":
            return step.instruction.params[0]
        seconds = getattr(self.target[step.instruction.name].get(step.qubits), "duration", None) or 0
        return round(seconds / self.target.dt)

    def schedule(
        self, steps: Sequence[_Step], qubits: Sequence[int], length: int = 0
    ) -> tuple[list[_Step], int]:
        """The steps with delays that keep all `qubits` busy to a common end, and that end in dt."""
        from qiskit.circuit import Delay

        free = dict.fromkeys(qubits, 0)

        def pad(waiters: Sequence[int], until: int) -> Iterator[_Step]:
            for qubit in waiters:
                # A gap that is too short to play passes anyway, at the next gate or barrier.
                gap = (until - free[qubit]) // self.ticks * self.ticks
                if gap >= self.shortest_delay:
                    yield _Step(Delay(gap), (qubit,))

        found: list[_Step] = []
        for step in steps:
            start = max(free[qubit] for qubit in step.qubits)
            found += [*pad(step.qubits, start), step]
            free.update(dict.fromkeys(step.qubits, start + self._count_dt(step)))
        end = math.ceil(max(length, *free.values()) / self.ticks) * self.ticks
        return [*found, *pad(qubits, end)], end

    def write(self, circuit: cirq.AbstractCircuit) -> QuantumCircuit:
        """The whole circuit, on all the back end's qubits."""
        if cirq.is_parameterized(circuit) or OWN_CLOCKS in circuit.tags:
            raise ValueError(f"Resolve the circuit's parameters, and compile it for {self.name} first.")
        builder = _Builder(self, sorted(map(self._find_index, circuit.all_qubits())))
        mid_circuit = count_mid_circuit_moments(circuit.moments)
        for index, moment in enumerate(circuit):
            builder.add(moment, mid_circuit=index < mid_circuit, last=index == len(circuit) - 1)
        return builder.circuit


class _Builder:
    """One circuit under construction."""

    def __init__(self, writer: QiskitWriter, qubits: list[int]) -> None:
        from qiskit import QuantumCircuit

        self.writer, self.qubits = writer, qubits
        self.circuit = QuantumCircuit(writer.target.num_qubits)
        self.slots: dict[str, list[Sequence[int]]] = {}

    def _add_register(self, key: str, width: int) -> Sequence[Clbit]:
        from qiskit import ClassicalRegister

        instances = self.slots.setdefault(key, [])
        register = ClassicalRegister(width, name_register(key, len(instances)))
        if any(register.name == other.name for other in self.circuit.cregs):
            raise ValueError(f"Two measurements would share the register {register.name}. Rename a key.")
        instances.append(range(self.circuit.num_clbits, self.circuit.num_clbits + width))
        self.circuit.add_register(register)
        return list(register)

    def _append(self, steps: Sequence[_Step]) -> None:
        for step in steps:
            self.circuit.append(*step)

    def _add_branch(self, conditions: frozenset[cirq.Condition], steps: list[_Step], length: int) -> None:
        if "if_else" not in self.writer.target:
            raise ValueError(
                f"{self.writer.name} accepts no classically controlled gates. Use static control."
            )
        if any(step.instruction.name.startswith("reset") for step in steps):
            raise ValueError(f"{self.writer.name} accepts no reset under a condition.")
        slots, table = tabulate_condition(conditions, self.slots)
        test = _build_expression(table, [self.circuit.clbits[slot] for slot in slots])
        qubits = sorted({qubit for step in steps for qubit in step.qubits})
        taken, skipped = (self.writer.schedule(each, qubits, length)[0] for each in (steps, []))
        if isinstance(test, bool):
            self._append(taken if test else skipped)
            return
        with self.circuit.if_test(test) as otherwise:
            self._append(taken)
        if skipped:
            with otherwise:
                self._append(skipped)

    def add(self, moment: cirq.Moment, *, mid_circuit: bool, last: bool) -> None:
        """Appends a moment. Unless it is the `last`, all qubits leave it together."""
        plain: list[_Step] = []
        controlled: dict[frozenset[cirq.Condition], list[_Step]] = {}
        measurements = [op for op in moment if isinstance(op.gate, cirq.MeasurementGate)]
        for op in moment:
            if op not in measurements and BARRIER not in op.tags:
                steps = self.writer.translate(op.without_classical_controls().untagged)
                if steps and op.classical_controls:
                    controlled.setdefault(op.classical_controls, []).extend(steps)
                else:
                    plain += steps
        if measurements and controlled:
            raise ValueError("A moment both measures and has controlled gates. Compile the circuit first.")
        for op in measurements:
            bits = self._add_register(cirq.measurement_key_name(op), len(op.qubits))
            plain += self.writer.translate_measurement(op, bits, mid_circuit)
        branching = [step for steps in controlled.values() for step in steps]
        _, length = self.writer.schedule([*plain, *branching], self.qubits) if plain or branching else ([], 0)
        others = sorted(set(self.qubits) - {qubit for step in branching for qubit in step.qubits})
        if last:
            self._append(plain)
        elif others:
            self._append(self.writer.schedule(plain, others, length)[0])
        for conditions, steps in controlled.items():
            self._add_branch(conditions, steps, length)
        if length and not last:
            self.circuit.barrier(self.qubits)


def to_qiskit(circuit: cirq.AbstractCircuit, backend: BackendV2) -> QuantumCircuit:
    """A `QuantumCircuit` that `backend` accepts as it is. Do not transpile it.

    Line qubit i is physical qubit i, and bit i of the key `k` is bit i of the register `m_k`. Waits are
    rounded to the back end's clock, as predictions on `get_device(backend)` round them.

    Args:
        circuit: A circuit that was compiled for `get_device(backend)`, with any classical control.
        backend: A Qiskit back end with IBM's instructions: rz, sx, x, and cz, ecr or cx.

    >>> from qiskit_ibm_runtime.fake_provider import FakeManilaV2
    >>> qubit = cirq.LineQubit(3)
    >>> circuit = cirq.Circuit(cirq.X(qubit), cirq.wait(qubit, micros=1), cirq.measure(qubit, key="m"))
    >>> [each.name for each in to_qiskit(circuit, FakeManilaV2()).data]
    ['x', 'barrier', 'delay', 'barrier', 'measure']
    """
    qiskit_backends.require_ibm_extra()
    if not isinstance(circuit, cirq.AbstractCircuit):
        raise explain_wrong_type("A circuit", circuit, "a cirq.Circuit")
    if not qiskit_backends.is_backend(backend):
        raise explain_wrong_type("A back end", backend, "a Qiskit BackendV2")
    return QiskitWriter(backend).write(circuit)
