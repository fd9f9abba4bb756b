"""Classical control, and the two ways to do without it."""

from __future__ import annotations

import textwrap
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import lru_cache
from itertools import chain, groupby, product
from math import prod
from typing import NamedTuple

import cirq
import numpy as np
import sympy
from scipy import linalg

from cirq_adcodes.records import logic
from cirq_adcodes.records.logic import Formula
from cirq_adcodes.simulation.kraus_program import check_circuit
from cirq_adcodes.support.errors import LimitError

CONTROLS = ("feed-forward", "static", "coherent")
MAX_STATIC_BRANCHES = 512
MAX_COHERENT_CNOTS = 4096
_MAX_TABLE_BITS = 18

_SYMPY = {"and": sympy.And, "or": sympy.Or, "xor": sympy.Xor, "not": sympy.Not}


def _write_expression(formula: Formula) -> sympy.Basic:
    if isinstance(formula, bool):
        return sympy.sympify(formula)
    if isinstance(formula, str):
        return sympy.Symbol(formula)
    return _SYMPY[formula[0]](*map(_write_expression, formula[1:]))


@lru_cache(maxsize=4096)
def _write_condition(formula: Formula) -> cirq.Condition:
    if isinstance(formula, str):
        return cirq.KeyCondition(cirq.MeasurementKey(formula))
    return cirq.SympyCondition(_write_expression(formula))


def add_control(op: cirq.Operation, when: Formula) -> list[cirq.Operation]:
    """The operation under classical control: plain if `when` always holds, and absent if it never does."""
    if isinstance(when, bool):
        return [op] if when else []
    return [op.with_classical_controls(_write_condition(when))]


def apply_only_if(when: Formula, ops: Iterable[cirq.Operation]) -> list[cirq.Operation]:
    """The operations, each under the same classical control."""
    return [conditional for op in ops for conditional in add_control(op, when)]


def _read_formula(node: sympy.Basic) -> Formula:
    if isinstance(node, sympy.Symbol):
        return node.name
    operator = next(name for name, kind in _SYMPY.items() if isinstance(node, kind))
    return (operator, *map(_read_formula, node.args))


def read_condition(op: cirq.Operation) -> Formula:
    """The inverse of `controlled`."""
    formulas = []
    for condition in op.classical_controls:
        if isinstance(condition, cirq.SympyCondition):
            formulas.append(_read_formula(condition.expr))
        else:
            formulas.append(str(condition))
    return logic.require_all(formulas)


def is_identity(matrix: np.ndarray) -> bool:
    """Whether a single-qubit unitary is a phase alone."""
    return bool(abs(matrix[0, 1]) + abs(matrix[0, 0] - matrix[1, 1]) < 1e-10)


def classify_operation(op: cirq.Operation) -> str:
    """`measure`, `reset`, `wait`, `noise`, or `gate` for a unitary with or without control."""
    gate = op.without_classical_controls().gate
    if isinstance(gate, cirq.EigenGate | cirq.PhasedXZGate):
        return "gate"
    if isinstance(gate, cirq.MeasurementGate):
        return "measure"
    if isinstance(gate, cirq.ResetChannel):
        return "reset"
    if isinstance(gate, cirq.WaitGate):
        return "wait"
    return "gate" if cirq.has_unitary(op.without_classical_controls()) else "noise"


def assemble(ops: Iterable[cirq.Operation]) -> cirq.Circuit:
    """A circuit in which nothing slides past a layer of measurements, resets, waits or noise."""
    moments: list[cirq.Moment] = []
    for _, layer in groupby(ops, classify_operation):
        moments += cirq.Circuit(layer).moments
    return cirq.Circuit.from_moments(*moments)


class Branch(NamedTuple):
    """A fixed circuit, and the formula that says which of its shots agree with it.

    Attributes:
        circuit: A circuit with no classical control.
        keep: `True`, a measurement key, or a tuple of "not", "and", "or" or "xor" and its operands.
    """

    circuit: cirq.Circuit
    keep: Formula

    def __repr__(self) -> str:
        keep = textwrap.shorten(logic.as_text(self.keep), 70, placeholder=" …")
        return f"<Branch: {len(self.circuit)} moments, keep if {keep}>"


def _group_independent(formulas: Iterable[Formula]) -> list[list[Formula]]:
    """The distinct formulas, in groups that share no bit with each other."""
    groups: list[list[Formula]] = []
    for formula in dict.fromkeys(formulas):
        sharing = [group for group in groups if logic.collect_names(*group) & logic.collect_names(formula)]
        groups = [group for group in groups if group not in sharing]
        groups.append([*chain.from_iterable(sharing), formula])
    return groups


def list_control_choices(circuit: cirq.AbstractCircuit) -> list[dict[Formula, bool]]:
    """Every way that the circuit's controls can fall."""
    controls = [read_condition(op) for op in circuit.all_operations() if op.classical_controls]
    options = []
    for group in _group_independent(controls):
        variables = sorted(logic.collect_names(*group))
        if len(variables) > _MAX_TABLE_BITS:
            raise _explain_branch_limit(f"up to 2^{len(variables)}")
        bits = logic.list_assignments(variables)
        values = np.array([logic.evaluate(formula, bits, 2 ** len(variables)) for formula in group])
        options.append([dict(zip(group, row, strict=True)) for row in np.unique(values.T, axis=0).tolist()])
    count = prod(map(len, options))
    if count > MAX_STATIC_BRANCHES:
        raise _explain_branch_limit(f"{count:,}")
    choices = []
    for parts in product(*options):
        choice: dict[Formula, bool] = {}
        for part in parts:
            choice |= part
        choices.append(choice)
    return choices


def _explain_branch_limit(count: str) -> LimitError:
    return LimitError(
        f"Static control needs {count} branches here, and the limit is {MAX_STATIC_BRANCHES}. Use "
        "fewer rounds, or feed-forward or coherent control."
    )


def static_branches(
    circuit: cirq.AbstractCircuit,
    in_place_of: Callable[[cirq.Operation], Iterable[cirq.Operation]] = lambda op: (),
) -> list[Branch]:
    """One fixed circuit for each way that the controls can fall.

    Keep each circuit's shots that agree with it and add the frequencies: no outcome is dropped,
    so the sum is the distribution of the adaptive circuit.

    Args:
        circuit: One of this package's feed-forward circuits.
        in_place_of: What fills the time of a gate that a branch leaves out.

    >>> a, b = cirq.LineQubit.range(2)
    >>> static_branches(cirq.Circuit(cirq.measure(a, key="m"), cirq.X(b).with_classical_controls("m")))
    [<Branch: 1 moments, keep if ~m>, <Branch: 2 moments, keep if m>]
    """
    check_circuit(circuit)
    controls = [
        [(read_condition(op), op.without_classical_controls()) for op in moment] for moment in circuit
    ]

    def fix_controls(choice: dict[Formula, bool]) -> Iterator[cirq.Moment]:
        for moment, ops in zip(circuit, controls, strict=True):
            if all(when is True for when, _ in ops):
                yield moment
                continue
            chosen = cirq.Moment(op if choice.get(when, True) else in_place_of(op) for when, op in ops)
            if chosen:
                yield chosen

    branches = []
    for choice in list_control_choices(circuit):
        keep = logic.require_all(logic.require_value(formula, value) for formula, value in choice.items())
        branches.append(Branch(cirq.Circuit.from_moments(*fix_controls(choice)), keep))
    return branches


def compute_multiplexed_angles(angles: np.ndarray, *, skip_zeros: bool) -> Iterator[tuple[float, list[int]]]:
    """A rotation by `angles[v]`, for the value v of the controls, as rotations and CNOTs in turn.

    Each item is an angle and the controls of the CNOTs that follow it. Control 0 is v's highest bit.
    """
    size = len(angles)
    width = size.bit_length() - 1
    spectrum = linalg.hadamard(size, np.int8) @ angles / size
    gray = [v ^ v >> 1 for v in range(size)]
    visited = [v for v in gray if not (skip_zeros and v and abs(spectrum[v]) < 1e-12)]
    for here, there in zip(visited, [*visited[1:], 0], strict=True):
        yield (float(spectrum[here]), [c for c in range(width) if (here ^ there) >> (width - 1 - c) & 1])


def _control_by_qubits(op: cirq.Operation, holders: dict[str, cirq.Qid]) -> Iterator[cirq.Operation]:
    """The controls are only ever read in the Z basis, so phases on them do not matter."""
    when, (target,) = read_condition(op), op.qubits
    keys = sorted(logic.collect_names(when))
    diagonal, basis = linalg.schur(cirq.unitary(op.without_classical_controls()), output="complex")
    angle = np.angle(diagonal[1, 1] / diagonal[0, 0])
    table = logic.evaluate(when, logic.list_assignments(keys[::-1]), 2 ** len(keys))
    yield cirq.PhasedXZGate.from_matrix(basis.conj().T).on(target)
    for turn, controls in compute_multiplexed_angles(angle * table, skip_zeros=True):
        yield cirq.Z(target) ** (turn / np.pi)
        yield from (cirq.CNOT(holders[keys[control]], target) for control in controls)
    yield cirq.PhasedXZGate.from_matrix(basis).on(target)


def make_coherent(ops: Sequence[cirq.Operation], spare: Iterator[cirq.Qid]) -> Iterator[cirq.Operation]:
    """Replaces each single-qubit measurement that is followed by a reset with quantum control.

    The qubit itself is the control, unless it changes before its last use. Then a copy is.
    """
    reads = [logic.collect_names(read_condition(op)) for op in ops]
    cnots = sum(2 ** len(keys) for keys in reads if keys)
    if cnots > MAX_COHERENT_CNOTS:
        raise LimitError(
            f"Coherent control needs up to {cnots:,} CNOTs a round here, and the limit is "
            f"{MAX_COHERENT_CNOTS:,}. Use feed-forward or static control."
        )
    last_read = {key: i for i, keys in enumerate(reads) for key in keys}
    holders: dict[str, cirq.Qid] = {}
    for index, op in enumerate(ops):
        if op.classical_controls:
            yield from _control_by_qubits(op, holders)
        elif classify_operation(op) == "measure" and len(op.qubits) == 1:
            key, (qubit,) = cirq.measurement_key_name(op), op.qubits
            uses = ((i, later) for i, later in enumerate(ops) if i > index and qubit in later.qubits)
            position, following = next(uses, (len(ops), cirq.reset(qubit)))
            holders[key] = qubit
            if position < last_read.get(key, 0) or classify_operation(following) != "reset":
                holders[key] = next(spare)
                yield cirq.CNOT(qubit, holders[key])
        else:
            yield op


def use_fresh_ancillas(ops: Sequence[cirq.Operation], spare: Iterator[cirq.Qid]) -> Iterator[cirq.Operation]:
    """Replaces each reset by moving the qubit's state to a fresh ancilla, with two CNOTs.

    A measurement just before the reset is made on the ancilla, so a misread leaves nothing behind.
    """
    moved: dict[int, cirq.Qid] = {}
    latest: dict[cirq.Qid, int] = {}
    for index, op in enumerate(ops):
        if classify_operation(op) == "reset":
            before = latest.get(op.qubits[0], index)
            moved[before if classify_operation(ops[before]) == "measure" else index] = next(spare)
        latest.update(dict.fromkeys(op.qubits, index))
    for kind, run in groupby(enumerate(ops), lambda item: classify_operation(item[1])):
        layer = list(run)
        for index, op in layer:
            if index in moved:
                yield from (cirq.CNOT(op.qubits[0], moved[index]), cirq.CNOT(moved[index], op.qubits[0]))
        if kind != "reset":
            for index, op in layer:
                yield op.with_qubits(moved[index]) if index in moved else op
