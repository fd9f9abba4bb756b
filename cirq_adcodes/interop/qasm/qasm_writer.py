"""OpenQASM 3 that keeps what Cirq's export loses: delays, and conditions of every kind."""

import re
from collections.abc import Iterable, Iterator, Sequence

import cirq
import numpy as np

from cirq_adcodes.calibration.qubit_labels import label_qubit
from cirq_adcodes.compiler.circuit_unrolling import is_barrier, is_idle_gate, unroll_circuit
from cirq_adcodes.compiler.native_gates import Stretch, merge_into_native_gates, split_into_stretches
from cirq_adcodes.interop.truth_tables import tabulate_condition
from cirq_adcodes.noise.timeline import OWN_CLOCKS
from cirq_adcodes.support.errors import explain_wrong_type, notices

_NAMED: dict[cirq.Gate, str] = {
    cirq.CZ: "cz",
    cirq.CNOT: "cx",
    cirq.SWAP: "swap",
    cirq.H: "h",
    cirq.X: "x",
    cirq.Z: "z",
}


def name_register(key: str, instance: int = 0) -> str:
    """The register for a key, which is numbered from the second time that the key is measured."""
    return "m_" + re.sub(r"\W", "_", key, flags=re.ASCII) + (f"_{instance}" if instance else "")


def number_qubits(circuit: cirq.AbstractCircuit) -> dict[cirq.Qid, int]:
    """Line qubits keep their numbers, which are the device's. Others are numbered in sorted order."""
    qubits = sorted(circuit.all_qubits())
    numbered: dict[cirq.Qid, int] = {q: q.x for q in qubits if isinstance(q, cirq.LineQubit) and q.x >= 0}
    return numbered if len(numbered) == len(qubits) else {q: i for i, q in enumerate(qubits)}


class _Writer:
    def __init__(self, circuit: cirq.AbstractCircuit, invert_bits: bool) -> None:
        self.invert_bits, self.has_flips = invert_bits, False
        self.indices = number_qubits(circuit)
        self.registers: dict[str, int] = {}
        self.slots: dict[str, list[Sequence[int]]] = {}
        self.bits: list[str] = []
        self.has_environment = False

    def name_qubits(self, qubits: Sequence[cirq.Qid]) -> str:
        """The operands of a statement on these qubits."""
        return ", ".join(f"q[{self.indices[qubit]}]" for qubit in qubits)

    def write_operation(self, op: cirq.Operation) -> Iterator[str]:
        """The lines for one operation, with its conditions."""
        if not op.classical_controls:
            yield from self._write_plain(op.untagged)
            return
        slots, table = tabulate_condition(op.classical_controls, self.slots)
        yield from self._write_tests(
            table, slots, list(self._write_plain(op.without_classical_controls().untagged))
        )

    def _write_tests(self, table: np.ndarray, slots: Sequence[int], body: list[str]) -> Iterator[str]:
        """Nested tests of single bits, the one form of condition that every stack reads alike."""
        if not table.any():
            return
        if table.all():
            yield from body
            return
        if np.array_equal(table[0], table[1]):
            yield from self._write_tests(table[0], slots[1:], body)
            return
        if_clear = [f"  {line}" for line in self._write_tests(table[0], slots[1:], body)]
        if_set = [f"  {line}" for line in self._write_tests(table[1], slots[1:], body)]
        bit = self.bits[slots[0]]
        if if_set and if_clear:
            yield from (f"if ({bit}) {{", *if_set, "} else {", *if_clear, "}")
        elif if_set:
            yield from (f"if ({bit}) {{", *if_set, "}")
        else:
            yield from (f"if (!{bit}) {{", *if_clear, "}")

    def _write_plain(self, op: cirq.Operation) -> Iterator[str]:
        gate, on = op.gate, self.name_qubits(op.qubits)
        if isinstance(gate, cirq.MeasurementGate):
            yield from self._write_measurement(gate, op.qubits)
        elif isinstance(gate, cirq.WaitGate):
            yield f"delay[{gate.duration.total_nanos():.12g}ns] {on};"
        elif is_idle_gate(op):
            yield f"id {on};"
        elif isinstance(gate, cirq.ResetChannel):
            yield f"reset {on};"
        elif isinstance(gate, cirq.AmplitudeDampingChannel):
            self.has_environment = True
            angle = 2 * float(np.arcsin(np.sqrt(gate.gamma)))
            yield from (f"cry({angle!r}) {on}, environment;", f"cx environment, {on};", "reset environment;")
        elif not cirq.has_unitary(op):
            raise ValueError(f"OpenQASM has no form of {gate!r}. Export the circuit without noise.")
        elif isinstance(gate, cirq.EigenGate) and gate in _NAMED:
            yield f"{_NAMED[gate]} {on};"
        elif len(op.qubits) == 1:
            before, turn, after = map(
                float, cirq.deconstruct_single_qubit_matrix_into_angles(cirq.unitary(op))
            )
            if isinstance(gate, cirq.ZPowGate):
                yield f"rz({before + after!r}) {on};"
            else:
                yield f"U({turn!r}, {after!r}, {before!r}) {on};"
        else:
            for part in merge_into_native_gates([op], "cz"):
                yield from self._write_plain(part)

    def _write_measurement(self, gate: cirq.MeasurementGate, qubits: Sequence[cirq.Qid]) -> Iterator[str]:
        if gate.confusion_map:
            raise ValueError("OpenQASM has no form of a confusion map. Export the circuit without noise.")
        instances = self.slots.setdefault(gate.key, [])
        register = name_register(gate.key, len(instances))
        if register in self.registers:
            raise ValueError(f"Two measurements would share the register {register}. Rename a key.")
        self.registers[register] = len(qubits)
        instances.append(range(len(self.bits), len(self.bits) + len(qubits)))
        for index, (qubit, inverted) in enumerate(zip(qubits, gate.full_invert_mask(), strict=True)):
            self.bits.append(f"{register}[{index}]")
            bit, on = self.bits[-1], self.name_qubits([qubit])
            measure = f"{bit} = measure {on};"
            if not inverted:
                yield measure
            elif self.invert_bits:
                yield from (measure, f"{bit} = !{bit};")
            else:
                self.has_flips = True
                yield from (f"x {on};", measure, f"x {on};")

    def write_declarations(self) -> Iterator[str]:
        """What must stand before the statements that were written."""
        yield from ("OPENQASM 3.0;", 'include "stdgates.inc";')
        renamed = [f"q[{i}] = {label_qubit(q)}" for q, i in self.indices.items() if label_qubit(q) != str(i)]
        if renamed:
            # A line break in a qubit's name would end the comment.
            yield "// " + " ".join(", ".join(renamed).split())
        yield f"qubit[{max(self.indices.values(), default=0) + 1}] q;"
        if self.has_environment:
            yield "qubit environment;"
        for name, width in self.registers.items():
            yield f"bit[{width}] {name};"


def _write_in_lockstep(writer: _Writer, stretches: Iterable[Stretch]) -> list[str]:
    """Each fence stands between barriers on all the qubits."""
    barrier = f"barrier {writer.name_qubits(sorted(writer.indices))};"
    body: list[str] = []
    for gates, fence in stretches:
        if any(map(is_idle_gate, gates)):
            # Identity gates are a wait for the other qubits too.
            gates, fence = [], gates + fence
        for op in gates:
            body += writer.write_operation(op)
        if fence:
            statements = [line for op in fence if not is_barrier(op) for line in writer.write_operation(op)]
            if not body or body[-1] != barrier:
                body.append(barrier)
            if statements:
                body += [*statements, barrier]
    return body


def _write_on_own_clocks(writer: _Writer, circuit: cirq.AbstractCircuit) -> list[str]:
    """OpenQASM's qubits keep their own time too, so the only barriers are those of the circuit."""
    body: list[str] = []
    for op in unroll_circuit(circuit).all_operations():
        if is_barrier(op):
            body.append(f"barrier {writer.name_qubits(op.qubits)};")
        elif isinstance(op.gate, cirq.WaitGate):
            body += writer.write_operation(op)
        else:
            for gates, fence in split_into_stretches(cirq.Circuit(op)):
                body += [line for part in gates + fence for line in writer.write_operation(part)]
    return body


def to_qasm(circuit: cirq.AbstractCircuit, *, invert_bits: bool = False, lockstep: bool = False) -> str:
    """OpenQASM 3. Bit i of the key `k` is `m_k[i]`, and barriers keep waits and measurements aligned.

    A circuit from `read_circuit`, whose qubits keep their own time, has only its own barriers.
    Damping, which the Bell test has, is written as a rotation of an extra qubit that is then reset.

    Args:
        circuit: Gates, waits, resets and measurements, with any classical control.
        invert_bits: Writes an inverted measurement as `bit = !bit;`, which keeps its readout errors, but
            which Qiskit cannot load. Otherwise the qubit is flipped around it, with a warning.
        lockstep: Puts a barrier after every moment, so that a compiled circuit keeps the timing that its
            prediction assumes. Otherwise a scheduler may move the gates between two waits or measurements.

    >>> print(to_qasm(cirq.Circuit(cirq.X(cirq.q(0)), cirq.wait(cirq.q(0), nanos=500))), end="")
    OPENQASM 3.0;
    include "stdgates.inc";
    qubit[1] q;
    x q[0];
    barrier q[0];
    delay[500ns] q[0];
    barrier q[0];
    """
    if not isinstance(circuit, cirq.AbstractCircuit):
        raise explain_wrong_type("A circuit", circuit, "a cirq.Circuit")
    if cirq.is_parameterized(circuit):
        raise ValueError("Resolve the circuit's parameters before exporting it.")
    writer = _Writer(circuit, invert_bits)
    if lockstep:
        parts = (each for moment in circuit for each in split_into_stretches(cirq.Circuit(moment)))
        body = _write_in_lockstep(writer, (([], gates + fence) for gates, fence in parts))
    elif OWN_CLOCKS in circuit.tags:
        body = _write_on_own_clocks(writer, circuit)
    else:
        body = _write_in_lockstep(writer, split_into_stretches(circuit))
    if writer.has_flips:
        notices.warning(
            "An inverted measurement is written between X gates, which swaps its two readout errors. "
            "`invert_bits=True` inverts the bit instead, but Qiskit cannot load that."
        )
    return "\n".join([*writer.write_declarations(), *body, ""])
