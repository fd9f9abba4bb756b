"""A Qiskit `QuantumCircuit` as a program. Importing this imports Qiskit."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import cirq
from qiskit import circuit as qk
from qiskit.circuit.classical import expr, types

from cirq_adcodes.interop.qasm.program_builder import (
    ProgramBuilder,
    Word,
    combine_bitwise,
    compare_words,
    make_word,
)
from cirq_adcodes.interop.qiskit_gates import add_gate
from cirq_adcodes.records import logic
from cirq_adcodes.records.logic import Formula

_COMPARISONS = {
    **{"EQUAL": "==", "NOT_EQUAL": "!=", "LESS": "<"},
    **{"LESS_EQUAL": "<=", "GREATER": ">", "GREATER_EQUAL": ">="},
}
_BITWISE = {"BIT_AND": "&", "BIT_OR": "|", "BIT_XOR": "^", "LOGIC_AND": "&", "LOGIC_OR": "|"}

#: The number of each classical bit of a circuit in the whole program.
_Bits = Mapping[qk.Clbit, int]


def _evaluate_word(builder: ProgramBuilder, node: Any, bits: _Bits) -> Word:
    """The present value of a bit, a register or one of Qiskit's classical expressions."""
    match node:
        case qk.Clbit():
            return [builder.bits[bits[node]]]
        case qk.ClassicalRegister():
            return [builder.bits[bits[bit]] for bit in node]
        case expr.Var() if not node.standalone:
            return _evaluate_word(builder, node.var, bits)
        case expr.Value() if isinstance(node.value, int):
            word = make_word(node.value)
            return word + [False] * (getattr(node.type, "width", 1) - len(word))
        case expr.Cast() if node.type.kind is types.Bool:
            return [logic.require_any(_evaluate_word(builder, node.operand, bits))]
        case expr.Cast() if node.type.kind is types.Uint:
            return (_evaluate_word(builder, node.operand, bits) + [False] * node.type.width)[
                : node.type.width
            ]
        case expr.Index() if isinstance(node.index, expr.Value):
            return [_evaluate_word(builder, node.target, bits)[node.index.value]]
        case expr.Unary() if node.op.name in ("BIT_NOT", "LOGIC_NOT"):
            return [logic.negate(bit) for bit in _evaluate_word(builder, node.operand, bits)]
        case expr.Binary() if node.op.name in _COMPARISONS | _BITWISE:
            left, right = _evaluate_word(builder, node.left, bits), _evaluate_word(builder, node.right, bits)
            if node.op.name in _BITWISE:
                return combine_bitwise(_BITWISE[node.op.name], left, right)
            return [compare_words(_COMPARISONS[node.op.name], left, right)]
    raise ValueError(f"the classical expression `{str(node)[:60]}` is not supported")


def _evaluate_condition(builder: ProgramBuilder, condition: Any, bits: _Bits) -> Formula:
    if isinstance(condition, tuple):
        return compare_words("==", _evaluate_word(builder, condition[0], bits), make_word(int(condition[1])))
    return logic.require_any(_evaluate_word(builder, condition, bits))


def _find_duration_ns(builder: ProgramBuilder, op: Any) -> float | None:
    if op.duration is None:
        return None
    if op.unit == "expr":
        raise ValueError(f"a {op.name} whose duration is a stretch or an expression is not supported")
    return builder.convert_to_ns(float(op.duration), op.unit)


def _add_control_flow(
    builder: ProgramBuilder, op: Any, qubits: list[cirq.Qid], own: list[int], bits: _Bits
) -> None:
    if isinstance(op, qk.IfElseOp):
        holds = _evaluate_condition(builder, op.condition, bits)
        for when, block in zip((holds, logic.negate(holds)), op.blocks, strict=False):
            with builder.apply_only_if(when):
                _add(builder, block, qubits, own)
    elif isinstance(op, qk.SwitchCaseOp):
        target = _evaluate_word(builder, op.target, bits)
        earlier: Formula = False
        for values, block in op.cases_specifier():
            holds = logic.require_any(
                logic.negate(earlier)
                if v is qk.CASE_DEFAULT
                else compare_words("==", target, make_word(int(v)))
                for v in values
            )
            with builder.apply_only_if(holds):
                _add(builder, block, qubits, own)
            earlier = logic.require_any([earlier, holds])
    elif isinstance(op, qk.ForLoopOp):
        values, variable, body = op.params
        for value in values:
            builder.count()
            bound = body.assign_parameters({variable: value}) if variable in body.parameters else body
            _add(builder, bound, qubits, own)
    elif isinstance(op, qk.BoxOp) and not getattr(op, "annotations", ()):
        with builder.open_box(_find_duration_ns(builder, op), qubits):
            _add(builder, op.body, qubits, own)
    else:
        raise ValueError(f"`{op.name}` is not supported{', with annotations' if op.name == 'box' else ''}")


def _is_variant(op: Any, name: str, bits: int) -> bool:
    """IBM calls its quicker mid-circuit instructions `measure_2` and `reset_2`."""
    is_named = re.fullmatch(rf"{name}(_\d+)?", op.name) is not None
    return is_named and (op.num_qubits, op.num_clbits) == (1, bits) and op.definition is None


def _add(
    builder: ProgramBuilder, circuit: qk.QuantumCircuit, qubits: Sequence[cirq.Qid], clbits: Sequence[int]
) -> None:
    wires = dict(zip(circuit.qubits, qubits, strict=True))
    bits = dict(zip(circuit.clbits, clbits, strict=True))
    for instruction in circuit.data:
        op = instruction.operation
        on, own = [wires[qubit] for qubit in instruction.qubits], [bits[bit] for bit in instruction.clbits]
        if isinstance(op, qk.Gate):
            add_gate(builder, op, on)
        elif _is_variant(op, "measure", bits=1):
            builder.measure(on[0], own[0])
        elif _is_variant(op, "reset", bits=0):
            builder.add(cirq.reset(on[0]))
        elif isinstance(op, qk.Barrier):
            builder.add_barrier(on)
        elif isinstance(op, qk.Delay):
            builder.add_delay(on, _find_duration_ns(builder, op) or 0.0)
        elif isinstance(op, qk.ControlFlowOp):
            _add_control_flow(builder, op, on, own, bits)
        elif getattr(op, "definition", None) is not None:
            builder.count()
            _add(builder, op.definition, on, own)
        else:
            raise ValueError(f"`{op.name}` is not supported. Give the circuit as it was compiled")


def add_qiskit_circuit(builder: ProgramBuilder, circuit: qk.QuantumCircuit) -> None:
    """Qubit i becomes `cirq.LineQubit(i)`, which in a transpiled circuit is the device's qubit i."""
    if circuit.parameters:
        raise ValueError(f"it has parameters with no value: {', '.join(p.name for p in circuit.parameters)}")
    labels = {bit: f"{register.name}[{i}]" for register in circuit.cregs for i, bit in enumerate(register)}
    bits = builder.add_bits([labels.get(bit, f"[{i}]") for i, bit in enumerate(circuit.clbits)])
    _add(builder, circuit, cirq.LineQubit.range(circuit.num_qubits), bits)
