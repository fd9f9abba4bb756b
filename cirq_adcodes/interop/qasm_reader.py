"""The circuits that users ran, from OpenQASM 2 or 3 or from Cirq's JSON."""

import contextlib
import io
import math
import operator
import re
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

import cirq
import numpy as np
import openqasm3
import sympy
from openqasm3 import ast

from cirq_adcodes.calibration.device import MAX_QUBITS, Device
from cirq_adcodes.circuits.shot_decoder import bit_names
from cirq_adcodes.noise.own_clock_circuits import barrier, on_own_clocks
from cirq_adcodes.noise.timeline import BARRIER
from cirq_adcodes.support import files
from cirq_adcodes.support.errors import LimitError
from cirq_adcodes.support.units import NANOSECONDS

MAX_OPERATIONS = 10_000
MAX_QASM_BYTES = 2**22


def _u(theta: float, phi: float, lam: float) -> cirq.Gate:
    turn = cirq.unitary(cirq.rz(phi)) @ cirq.unitary(cirq.ry(theta)) @ cirq.unitary(cirq.rz(lam))
    return cirq.PhasedXZGate.from_matrix(turn) if theta else cirq.rz(phi + lam)


_ECR = np.array([[0, 0, 1, 1j], [0, 0, 1j, 1], [1, -1j, 0, 0], [-1j, 1, 0, 0]]) / np.sqrt(2)
_FIXED: dict[str, cirq.Gate] = {
    **{"id": cirq.I, "x": cirq.X, "y": cirq.Y, "z": cirq.Z, "h": cirq.H, "s": cirq.S, "t": cirq.T},
    **{"sdg": cirq.S**-1, "tdg": cirq.T**-1, "sx": cirq.X**0.5, "sxdg": cirq.X**-0.5},
    **{"cx": cirq.CNOT, "cnot": cirq.CNOT, "cz": cirq.CZ, "iswap": cirq.ISWAP, "ecr": cirq.MatrixGate(_ECR)},
}
_ANGLED: dict[str, Callable[..., cirq.Gate]] = {
    **{"rx": cirq.rx, "ry": cirq.ry, "rz": cirq.rz, "p": cirq.rz, "u1": cirq.rz, "u": _u, "u3": _u},
    "u2": lambda phi, lam: _u(math.pi / 2, phi, lam),
    "prx": lambda theta, phi: _u(theta, phi - math.pi / 2, math.pi / 2 - phi),
    "rzz": lambda theta: cirq.ZZ ** (theta / math.pi),
    "cp": lambda theta: cirq.CZ ** (theta / math.pi),
}
_ARITHMETIC = {"+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv}
_CONSTANTS = {"pi": math.pi, "π": math.pi, "tau": math.tau}


class RanCircuit(NamedTuple):
    """A circuit, and what formulas call each of its classical bits, from bit 0 on."""

    circuit: cirq.Circuit
    bits: list[str]


def _number(node: Any, scope: Mapping[str, Any]) -> float:
    if isinstance(node, ast.IntegerLiteral | ast.FloatLiteral | ast.BooleanLiteral):
        return node.value
    if isinstance(node, ast.Identifier) and node.name in (known := _CONSTANTS | dict(scope)):
        return known[node.name]
    if isinstance(node, ast.UnaryExpression) and node.op.name == "-":
        return -_number(node.expression, scope)
    if isinstance(node, ast.BinaryExpression) and node.op.name in _ARITHMETIC:
        return _ARITHMETIC[node.op.name](_number(node.lhs, scope), _number(node.rhs, scope))
    raise ValueError(f"the expression `{openqasm3.dumps(node)}` is not supported")


class _Reader:
    def __init__(self) -> None:
        self.registers: dict[str, list[Any]] = {}
        self.qubits = 0
        self.physical: set[cirq.LineQubit] = set()
        self.bits: list[str] = []
        self.definitions: dict[str, ast.QuantumGateDefinition] = {}
        self.visited = 0
        self.writes: Counter[str] = Counter()

    def key(self, bit: str) -> str:
        """The measurement that last wrote a bit. Each has a key of its own."""
        return bit if self.writes[bit] < 2 else f"{bit}_{self.writes[bit]}"

    def written(self, bit: str) -> str:
        self.writes[bit] += 1
        return self.key(bit)

    def symbols(self, node: Any) -> list[sympy.Symbol]:
        return [sympy.Symbol(self.key(bit)) for bit in self.operands(node, {})]

    def operands(self, node: Any, scope: Mapping[str, Any]) -> list[Any]:
        if isinstance(node, ast.Identifier):
            if node.name.startswith("$"):
                qubit = cirq.LineQubit(int(node.name[1:]))
                self.physical.add(qubit)
                return [qubit]
            return [scope[node.name]] if node.name in scope else self.registers[node.name]
        indexed = isinstance(node, ast.IndexedIdentifier)
        register, (index,) = (node.name, node.indices[0]) if indexed else (node.collection, node.index)
        return [self.registers[register.name][int(_number(index, scope))]]

    def condition(self, node: Any) -> Any:
        if isinstance(node, ast.UnaryExpression) and node.op.name == "!":
            return sympy.Not(self.condition(node.expression))
        if isinstance(node, ast.BinaryExpression) and node.op.name in ("==", "!="):
            value, bits = int(_number(node.rhs, {})), self.symbols(node.lhs)
            equal = sympy.And(*(b if value >> i & 1 else sympy.Not(b) for i, b in enumerate(bits)))
            return equal if node.op.name == "==" else sympy.Not(equal)
        return sympy.Or(*self.symbols(node))

    def declare(self, name: str, size: Any, quantum: bool) -> None:
        count = 1 if size is None else int(_number(size, {}))
        if count > MAX_QUBITS:
            raise LimitError(f"the register {name} passes the limit of {MAX_QUBITS}")
        if quantum:
            self.registers[name] = cirq.LineQubit.range(self.qubits, self.qubits + count)
            self.qubits += count
        else:
            self.registers[name] = [f"bit{len(self.bits) + i}" for i in range(count)]
            self.bits += self.registers[name]

    def gate(self, node: ast.QuantumGate, scope: Mapping[str, Any]) -> Iterator[cirq.Operation]:
        name, angles = node.name.name, [_number(argument, scope) for argument in node.arguments]
        operands = [self.operands(qubit, scope) for qubit in node.qubits]
        if node.modifiers:
            raise ValueError(f"the modifier on `{name}` is not supported")
        for i in range(max(map(len, operands))):
            qubits = [each[i if len(each) > 1 else 0] for each in operands]
            if (standard := name.lower()) in _FIXED or standard in _ANGLED:
                yield (_FIXED[standard] if standard in _FIXED else _ANGLED[standard](*angles)).on(*qubits)
            elif standard == "swap":
                yield from (cirq.CNOT(*qubits[::order]) for order in (1, -1, 1))
            elif definition := self.definitions.get(name):
                names = (each.name for each in (*definition.arguments, *definition.qubits))
                yield from self.read(definition.body, dict(zip(names, [*angles, *qubits], strict=True)))
            else:
                raise ValueError(f"the gate `{name}` is not known. Give the circuit as it was compiled")

    def named_or_all(self, nodes: list[Any], scope: Mapping[str, Any]) -> list[cirq.Qid]:
        qubits = dict.fromkeys(qubit for node in nodes for qubit in self.operands(node, scope))
        return list(qubits) or sorted({*cirq.LineQubit.range(self.qubits), *self.physical})

    def read(self, statements: list[Any], scope: Mapping[str, Any]) -> Iterator[cirq.Operation]:
        for node in statements:
            self.visited += 1
            if self.visited > MAX_OPERATIONS:
                raise LimitError(f"it passes the limit of {MAX_OPERATIONS:,} operations")
            match node:
                case ast.QuantumGate():
                    yield from self.gate(node, scope)
                case ast.QubitDeclaration():
                    self.declare(node.qubit.name, node.size, quantum=True)
                case ast.ClassicalDeclaration(type=ast.BitType() as kind, init_expression=None):
                    self.declare(node.identifier.name, kind.size, quantum=False)
                case ast.QuantumGateDefinition():
                    self.definitions[node.name.name] = node
                case ast.QuantumMeasurementStatement(measure=ast.QuantumMeasurement() as read) if (
                    node.target is not None
                ):
                    pairs = zip(self.operands(read.qubit, scope), self.operands(node.target, {}), strict=True)
                    yield from (cirq.measure(qubit, key=self.written(bit)) for qubit, bit in pairs)
                case ast.QuantumReset():
                    yield from map(cirq.reset, self.operands(node.qubits, scope))
                case ast.DelayInstruction(duration=ast.DurationLiteral() as time) if time.unit.name != "dt":
                    qubits = self.named_or_all(node.qubits, scope)
                    yield cirq.wait(*qubits, nanos=time.value * NANOSECONDS[time.unit.name])
                case ast.BranchingStatement():
                    holds = self.condition(node.condition)
                    for when, block in ((holds, node.if_block), (sympy.Not(holds), node.else_block)):
                        yield from (
                            op if BARRIER in op.tags else op.with_classical_controls(when)
                            for op in self.read(block, scope)
                        )
                case ast.Box():
                    yield from self.read(node.body, scope)
                case ast.QuantumBarrier():
                    if qubits := self.named_or_all(node.qubits, scope):
                        yield barrier(qubits)
                case ast.Include() | ast.Pragma() | ast.QuantumPhase():
                    pass
                case _:
                    raise ValueError(f"`{openqasm3.dumps(node).strip()[:60]}` is not supported")


def measured_keys(circuit: cirq.AbstractCircuit) -> tuple[tuple[str, int], ...]:
    """Each measurement's key and number of bits, in order."""
    gates = (op.gate for op in circuit.all_operations())
    return tuple((gate.key, gate.num_qubits()) for gate in gates if isinstance(gate, cirq.MeasurementGate))


def circuit_from_json(path: files.PathLike) -> cirq.Circuit:
    files.read_json(path)
    with files.reading(path, "Cirq circuit"):
        circuit = cirq.read_json(json_text=files.read_text(path))
    if not isinstance(circuit, cirq.AbstractCircuit):
        raise ValueError(f"{path} does not hold a Cirq circuit.")
    return circuit.unfreeze()


def ran_circuit(source: cirq.AbstractCircuit | files.PathLike, device: Device | None = None) -> RanCircuit:
    """In OpenQASM, bits count through the registers as declared; in Cirq, through the measurements."""
    if not isinstance(source, cirq.AbstractCircuit):
        text = files.read_text(source)
        if not text.lstrip().startswith("{"):
            return _from_qasm(text, source)
        source = circuit_from_json(source)
    bits = [name for key in measured_keys(source) for name in bit_names(*key)]
    if device and len(set(bits)) < len(bits):
        raise ValueError("The circuit repeats a measurement key, so its bits have no one order.")
    return RanCircuit(source.unfreeze(), bits)


def _from_qasm(text: str, source: files.PathLike) -> RanCircuit:
    files.checked_file(source, MAX_QASM_BYTES)
    reader = _Reader()
    try:
        with contextlib.redirect_stderr(io.StringIO()):
            # The grammar of version 3 includes version 2's declarations.
            program = openqasm3.parse(re.sub(r"OPENQASM\s+2(\.0)?", "OPENQASM 3", text))
    except Exception as error:  # The parser raises many kinds, and most carry no message.
        raise ValueError(f"{source} is cut short or is not OpenQASM. {error}".strip()) from error
    try:
        with files.reading("it", "circuit"):
            ops = list(reader.read(program.statements, {}))
            circuit = on_own_clocks(ops)
            return RanCircuit(circuit, list(map(reader.key, reader.bits)))
    except (ValueError, ZeroDivisionError) as error:
        raise ValueError(f"{source}: {error}") from error


def read_circuit(path: files.PathLike) -> cirq.Circuit:
    """A circuit from Cirq's JSON, or from OpenQASM 2 or 3 with classical bit i under the key `bit<i>`.

    In a circuit from OpenQASM each qubit keeps its own time, as a tag on the circuit says, and a
    barrier is a tagged identity on its qubits.

    Args:
        path: The file.
    """
    return ran_circuit(path).circuit
