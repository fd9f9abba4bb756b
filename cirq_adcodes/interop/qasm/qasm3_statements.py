"""The statements of OpenQASM 3, from the syntax tree of the reference parser.

Qiskit's importer stands on the same parser, but lacks constants, functions, `switch` and most conditions.
"""

import re
from collections import ChainMap
from collections.abc import Iterator, Sequence
from typing import Any

import cirq
from openqasm3 import ast

from cirq_adcodes.calibration.device import MAX_QUBITS
from cirq_adcodes.interop.qasm.program_builder import ProgramBuilder, compare_words
from cirq_adcodes.interop.qasm.qasm3_gates import Gates
from cirq_adcodes.interop.qasm.qasm3_parser import parse_qasm3
from cirq_adcodes.interop.qasm.qasm3_values import CONSTANTS, Evaluator, Register, explain_unsupported
from cirq_adcodes.interop.qiskit_gates import add_gate
from cirq_adcodes.records import logic
from cirq_adcodes.support.errors import LimitError

_Scope = ChainMap[str, Any]


def _zip_registers(registers: Sequence[Register]) -> Iterator[list[int]]:
    """The qubits of each gate that a call on whole registers stands for."""
    sizes = {len(register.numbers) for register in registers if not register.single}
    if len(sizes) > 1:
        raise ValueError("a gate acts on registers of different sizes")
    for i in range(sizes.pop() if sizes else 1):
        numbers = [register.numbers[0 if register.single else i] for register in registers]
        if len(set(numbers)) < len(numbers):
            raise ValueError("a gate acts on one qubit twice")
        yield numbers


class _Reader:
    def __init__(self, builder: ProgramBuilder, version: int, physical: set[int]) -> None:
        self.builder, self.physical = builder, physical
        self.values = Evaluator(builder, whole_division=version > 2)
        self.gates = Gates(self.values)
        self.declared = 0

    def list_qubits(self, nodes: list[Any], scope: _Scope) -> list[cirq.Qid]:
        """Those that are named, or else all."""
        named = [
            n for node in nodes for n in self.values.evaluate_register(node, scope, quantum=True).numbers
        ]
        numbers = named if nodes else sorted(self.physical) or range(self.declared)
        return [self.builder.get_qubit(number) for number in dict.fromkeys(numbers)]

    def add_register(self, name: str, size: Any, scope: _Scope, *, quantum: bool) -> Register:
        """Declares qubits or bits."""
        count = 1 if size is None else self.values.evaluate_integer(size, scope)
        if count > MAX_QUBITS:
            raise LimitError(f"the register {name} passes the limit of {MAX_QUBITS}")
        if count < 1:
            raise ValueError(f"the register {name} is empty")
        self.builder.count(count)
        if not quantum:
            numbers = self.builder.add_bits([f"{name}[{i}]" for i in range(count)])
            return Register(numbers, quantum, single=size is None)
        if self.physical:
            raise ValueError(f"it has both physical qubits and the register {name}, whose place is unknown")
        self.declared += count
        return Register(range(self.declared - count, self.declared), quantum, single=size is None)

    def measure(self, node: Any, target: Register | None, scope: _Scope) -> None:
        """Adds a measurement of each qubit into its bit."""
        if not isinstance(node, ast.QuantumMeasurement):
            raise explain_unsupported(node)
        qubits = self.values.evaluate_register(node.qubit, scope, quantum=True).numbers
        if target and len(target.numbers) != len(qubits):
            raise ValueError(f"{len(qubits)} qubits are measured into {len(target.numbers)} bits")
        for i, qubit in enumerate(qubits):
            self.builder.measure(self.builder.get_qubit(qubit), target.numbers[i] if target else None)

    def invert(self, node: Any, scope: _Scope) -> None:
        """`bit = !bit;` straight after its measurement, which is how Cirq's invert mask is written."""
        if node.op.name != "=" or node.rvalue.op.name not in ("!", "~"):
            raise explain_unsupported(node)
        bits = self.values.evaluate_register(node.lvalue, scope, quantum=False).numbers
        negated = self.values.evaluate(node.rvalue.expression, scope)
        same_bit = (
            isinstance(negated, Register) and not negated.quantum and list(negated.numbers) == list(bits)
        )
        if not (same_bit and len(bits) == 1 and self.builder.invert_measurement(bits[0])):
            raise explain_unsupported(node)

    def evaluate_declaration(self, node: Any, scope: _Scope) -> Any:
        """The value that a declaration gives its name."""
        start = getattr(node, "init_expression", None)
        if not isinstance(node.type, ast.BitType):
            if start is None:
                raise explain_unsupported(node)
            return self.values.as_type(node.type, self.values.evaluate(start, scope), scope)
        register = self.add_register(node.identifier.name, node.type.size, scope, quantum=False)
        if isinstance(start, ast.QuantumMeasurement):
            self.measure(start, register, scope)
        elif start is not None:
            word = self.values.evaluate_word(self.values.evaluate(start, scope))
            if logic.collect_names(*word) or any(word[len(register.numbers) :]):
                raise explain_unsupported(node)
            for bit, value in zip(register.numbers, word, strict=False):
                self.builder.bits[bit] = value
        return register

    def declare(self, name: str, value: Any, scope: _Scope) -> None:
        """Adds a name to the scope."""
        if name in scope.maps[0]:
            raise ValueError(f"`{name}` is declared twice")
        scope[name] = value

    def add_switch(self, node: ast.SwitchStatement, scope: _Scope) -> None:
        """Adds each case under its own condition."""
        target, taken = self.values.evaluate_word(self.values.evaluate(node.target, scope)), []
        for labels, block in node.cases:
            words = [
                self.values.evaluate_word(self.values.evaluate_integer(label, scope)) for label in labels
            ]
            matches = [compare_words("==", target, word) for word in words]
            if any(match in taken for match in matches if match is not False):
                raise ValueError("two cases of a switch have the same value")
            taken += matches
            with self.builder.apply_only_if(logic.require_any(matches)):
                self.add_block(block.statements, scope)
        if node.default is not None:
            with self.builder.apply_only_if(logic.negate(logic.require_any(taken))):
                self.add_block(node.default.statements, scope)

    def add_block(self, statements: list[Any], outer: _Scope) -> None:
        """Adds these statements in order."""
        scope = outer.new_child()
        self.builder.count()
        for node in statements:
            if getattr(node, "annotations", None):
                raise ValueError(f"the annotation `@{node.annotations[0].keyword}` is not supported")
            self.add_statement(node, scope)

    def add_statement(self, node: Any, scope: _Scope) -> None:
        """Adds one statement, or refuses it by name."""
        builder, values = self.builder, self.values
        builder.count()
        match node:
            case ast.QuantumGate() | ast.QuantumPhase():
                gate = self.gates.make_gate(node, scope)
                if gate.num_qubits:
                    for on in _zip_registers(
                        [values.evaluate_register(q, scope, quantum=True) for q in node.qubits]
                    ):
                        add_gate(builder, gate, [builder.get_qubit(number) for number in on])
            case ast.QuantumGateDefinition():
                self.gates.define(node, scope)
            case ast.QubitDeclaration():
                name = node.qubit.name
                self.declare(name, self.add_register(name, node.size, scope, quantum=True), scope)
            case ast.ClassicalDeclaration() | ast.ConstantDeclaration():
                self.declare(node.identifier.name, self.evaluate_declaration(node, scope), scope)
            case ast.IODeclaration(io_identifier=ast.IOKeyword.output):
                self.declare(node.identifier.name, self.evaluate_declaration(node, scope), scope)
            case ast.AliasStatement() if isinstance(register := values.evaluate(node.value, scope), Register):
                self.declare(node.target.name, register, scope)
            case ast.QuantumMeasurementStatement():
                target = (
                    None
                    if node.target is None
                    else values.evaluate_register(node.target, scope, quantum=False)
                )
                self.measure(node.measure, target, scope)
            case ast.ClassicalAssignment(rvalue=ast.UnaryExpression()):
                self.invert(node, scope)
            case ast.QuantumReset():
                for qubit in self.list_qubits([node.qubits], scope):
                    builder.add(cirq.reset(qubit))
            case ast.QuantumBarrier():
                builder.add_barrier(self.list_qubits(node.qubits, scope))
            case ast.DelayInstruction():
                builder.add_delay(
                    self.list_qubits(node.qubits, scope), values.evaluate_ns(node.duration, scope)
                )
            case ast.Box():
                with builder.open_box(
                    None if node.duration is None else values.evaluate_ns(node.duration, scope)
                ):
                    self.add_block(node.body, scope)
            case ast.BranchingStatement():
                holds = values.evaluate_condition(values.evaluate(node.condition, scope))
                for when, block in ((holds, node.if_block), (logic.negate(holds), node.else_block)):
                    # A branch that never runs need not make sense, as at the end of a loop's range.
                    if when is not False:
                        with builder.apply_only_if(when):
                            self.add_block(block, scope)
            case ast.SwitchStatement():
                self.add_switch(node, scope)
            case ast.ForInLoop():
                for value in values.evaluate_sequence(node.set_declaration, scope):
                    variable = {node.identifier.name: values.as_type(node.type, value, scope)}
                    self.add_block(node.block, scope.new_child(variable))
            case ast.CompoundStatement():
                self.add_block(node.statements, scope)
            case _:
                raise explain_unsupported(node)


def add_qasm3(builder: ProgramBuilder, text: str, version: int = 3) -> None:
    """With `version` 2, it reads a file that says so and yet uses the syntax of version 3."""
    if version == 2:
        text = re.sub(r"OPENQASM\s+2(\.0)?", "OPENQASM 3", text).replace("^", "**")
    program = parse_qasm3(text)
    physical = {int(number) for number in re.findall(r"\$(\d+)", text)}
    _Reader(builder, version, physical).add_block(program.statements, ChainMap(dict(CONSTANTS)))
