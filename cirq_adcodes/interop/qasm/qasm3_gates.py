"""The gate calls of OpenQASM 3, with their definitions and modifiers, as Qiskit's gates."""

from collections import ChainMap
from typing import Any

import cirq
from openqasm3 import ast
from qiskit import QuantumCircuit
from qiskit.circuit import Gate
from qiskit.circuit.library import GlobalPhaseGate

from cirq_adcodes.interop.qasm.qasm3_values import Evaluator, Register, Scope, explain_unsupported
from cirq_adcodes.interop.qiskit_gates import KNOWN_GATES, convert_gate
from cirq_adcodes.support.errors import LimitError

MAX_MODIFIED_QUBITS = 6
#: Qiskit and the editions of the specification give these different global phases.
_DISPUTED_PHASE = ("u", "u2", "u3")


def _make_composite(name: str, body: QuantumCircuit, angles: list[float]) -> Gate:
    gate = Gate(name, body.num_qubits, angles)
    gate.definition = body
    return gate


class Gates:
    """The gates that a program has defined so far, beside those that are always known."""

    def __init__(self, values: Evaluator) -> None:
        self._values = values
        self._definitions: dict[str, tuple[ast.QuantumGateDefinition, Scope]] = {}
        self._being_built: list[str] = []
        self._disputed_uses = 0

    def define(self, node: ast.QuantumGateDefinition, scope: Scope) -> None:
        """Keeps a definition with the names that it can see."""
        if node.name.name in self._definitions:
            raise ValueError(f"the gate `{node.name.name}` is defined twice")
        self._definitions[node.name.name] = node, scope

    def make_gate(self, node: ast.QuantumGate | ast.QuantumPhase, scope: Scope) -> Gate:
        """The gate that a statement calls, with its modifiers applied."""
        self._values.builder.count()
        disputed_before = self._disputed_uses
        if isinstance(node, ast.QuantumPhase):
            gate = GlobalPhaseGate(self._values.evaluate_number(node.argument, scope))
        elif node.duration is not None:
            raise ValueError(f"a duration on the gate `{node.name.name}` is not supported")
        else:
            gate = self._make_named(
                node.name.name, [self._values.evaluate_number(each, scope) for each in node.arguments]
            )
        for modifier in reversed(node.modifiers):
            gate = self._apply_modifier(gate, modifier, scope, self._disputed_uses > disputed_before)
        is_global_phase = isinstance(node, ast.QuantumPhase) and not gate.num_qubits
        if gate.num_qubits != len(node.qubits) and not is_global_phase:
            raise ValueError(f"`{gate.name}` takes {gate.num_qubits} qubits, not {len(node.qubits)}")
        return gate

    def _make_named(self, name: str, angles: list[float]) -> Gate:
        if name in self._definitions:
            return self._make_defined(name, angles)
        if name.lower() not in KNOWN_GATES:
            raise ValueError(f"the gate `{name}` is not known. Give the circuit as it was compiled")
        count, _, make = KNOWN_GATES[name.lower()]
        if len(angles) != count:
            raise ValueError(f"`{name}` takes {count} angles, not {len(angles)}")
        if name.lower() in _DISPUTED_PHASE:
            self._disputed_uses += 1
        return make(*angles)

    def _make_defined(self, name: str, angles: list[float]) -> Gate:
        node, outer = self._definitions[name]
        if name in self._being_built:
            raise ValueError(f"it is not a valid circuit: the gate `{name}` is defined by itself")
        if len(angles) != len(node.arguments):
            raise ValueError(f"`{name}` takes {len(node.arguments)} angles, not {len(angles)}")
        own: dict[str, Any] = {
            each.name: float(angle) for each, angle in zip(node.arguments, angles, strict=True)
        }
        own |= {each.name: Register([i], quantum=True, single=True) for i, each in enumerate(node.qubits)}
        scope, body = ChainMap(own, outer), QuantumCircuit(len(node.qubits))
        self._being_built.append(name)
        for inner in node.body:
            if not isinstance(inner, ast.QuantumGate | ast.QuantumPhase | ast.QuantumBarrier):
                raise explain_unsupported(inner)
            names = [getattr(qubit, "name", None) for qubit in inner.qubits]
            if not all(isinstance(each, str) and isinstance(own.get(each), Register) for each in names):
                raise ValueError(f"the gate `{name}` acts on a qubit that is not among its own")
            wires = [own[str(each)].numbers[0] for each in names]
            if isinstance(inner, ast.QuantumBarrier):
                body.barrier(*wires)
            else:
                gate = self.make_gate(inner, scope)
                body.append(gate, wires if gate.num_qubits else [])
        self._being_built.pop()
        return _make_composite(name, body, angles)

    def _apply_modifier(
        self, gate: Gate, modifier: ast.QuantumGateModifier, scope: Scope, disputed: bool
    ) -> Gate:
        kind = modifier.modifier.name
        if kind == "inv":
            return gate.inverse()
        amount = 1 if modifier.argument is None else self._values.evaluate_number(modifier.argument, scope)
        if kind == "pow" and float(amount).is_integer():
            self._values.builder.count(abs(int(amount)))
            body, once = QuantumCircuit(gate.num_qubits), gate if amount > 0 else gate.inverse()
            for _ in range(abs(int(amount))):
                body.append(once, body.qubits)
            return _make_composite(f"power_of_{gate.name}", body, [])
        if disputed:
            raise ValueError(
                f"`{kind} @` on U, u2 or u3 depends on their global phase, on which programs disagree. "
                "Use `cu`, or rx, ry and rz"
            )
        if kind != "pow" and (not isinstance(amount, int) or amount < 1):
            raise ValueError(f"`{kind}` takes a positive integer, not {amount}")
        if gate.num_qubits + (0 if kind == "pow" else amount) > MAX_MODIFIED_QUBITS:
            raise LimitError(f"a gate with `{kind} @` acts on up to {MAX_MODIFIED_QUBITS} qubits")
        # Qiskit would follow the definitions to any depth, so their size is checked first.
        for _ in convert_gate(gate, cirq.LineQubit.range(gate.num_qubits), self._values.builder):
            self._values.builder.count()
        if kind == "pow":
            # The specification takes the principal power of the matrix, not a multiple of the angle.
            return Gate.power(gate, amount)
        return gate.control(amount, ctrl_state=0 if kind == "negctrl" else None, annotated=False)
