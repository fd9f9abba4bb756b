"""Cirq's classical conditions, evaluated for all branches at once."""

import operator
from collections.abc import Callable, Mapping, Sequence
from functools import reduce
from typing import NamedTuple

import cirq
import numpy as np
import sympy
from sympy.logic.boolalg import BooleanFunction

#: A slot numbers one recorded bit. A key has a list of slots for each time it was measured.
Slots = Mapping[str, Sequence[Sequence[int]]]
Read = Callable[[int], np.ndarray]
#: A value for each branch, or one for all of them.
_Values = np.ndarray | int
_Instances = Sequence[Sequence[int]]
_Function = Callable[[Read], _Values]

_BOOLEAN = {sympy.And: np.logical_and, sympy.Or: np.logical_or, sympy.Xor: np.logical_xor}
_ARITHMETIC = {sympy.Eq: operator.eq, sympy.Ne: operator.ne}
_OPERATORS: dict[type, Callable[[_Values, _Values], _Values]] = {**_BOOLEAN, **_ARITHMETIC}


class Test(NamedTuple):
    """A condition bound to the slots that it reads at its place in the circuit."""

    slots: frozenset[int]
    holds: _Function


class _NotVectorisedError(Exception):
    pass


def bind(condition: cirq.Condition, slots: Slots) -> Test:
    """The condition as a function of the bits that have been recorded so far."""
    used: set[int] = set()

    def find_slots(key: object, index: int = -1) -> Sequence[int]:
        try:
            return slots[str(key)][index]
        except (KeyError, IndexError):
            raise ValueError(f"A condition reads the key {key} before it is measured.") from None

    def read_number(chosen: Sequence[int]) -> _Function:
        if len(chosen) > 62:
            raise _NotVectorisedError
        used.update(chosen)
        if len(chosen) == 1:
            return lambda read: read(chosen[0])
        return lambda read: sum(read(slot).astype(np.int64) << bit for bit, slot in enumerate(chosen[::-1]))

    def compile_node(node: sympy.Basic) -> _Function:
        if isinstance(node, sympy.Symbol):
            return read_number(find_slots(node.name))
        if isinstance(node, sympy.Indexed):
            return read_number([find_slots(node.base.name)[int(node.indices[0])]])
        if isinstance(node, sympy.Integer):
            value = int(node)
            return lambda read: value
        if isinstance(node, sympy.Not):
            negated = compile_node(node.args[0])
            return lambda read: np.logical_not(negated(read))
        if type(node) not in _OPERATORS:
            raise _NotVectorisedError
        if type(node) in _ARITHMETIC and any(isinstance(a, BooleanFunction) for a in node.args):
            raise _NotVectorisedError
        combine = _OPERATORS[type(node)]
        operands = [compile_node(argument) for argument in node.args]
        return lambda read: reduce(combine, [operand(read) for operand in operands])

    try:
        if isinstance(condition, cirq.SympyCondition):
            holds = compile_node(condition.expr)
        elif isinstance(condition, cirq.KeyCondition):
            holds = read_number(find_slots(condition.key, condition.index))
        elif isinstance(condition, cirq.BitMaskKeyCondition):
            masked, target = _apply_mask(condition, find_slots(condition.key, condition.index))
            holds = _compare(read_number(masked), target, condition.equal_target)
        else:
            raise _NotVectorisedError
    except _NotVectorisedError:
        for key in condition.keys:
            find_slots(key)
        latest = -1 if isinstance(condition, cirq.SympyCondition) else 0
        return _resolve_by_cirq(condition, {key: list(slots[str(key)][latest:]) for key in condition.keys})
    return Test(frozenset(used), holds)


def _apply_mask(condition: cirq.BitMaskKeyCondition, slots: Sequence[int]) -> tuple[list[int], int]:
    """The slots that the mask keeps, and the number that they must spell. It is −1 if none would match."""
    mask = (-1 if condition.bitmask is None else condition.bitmask) & (2 ** len(slots) - 1)
    kept = [place for place in reversed(range(len(slots))) if mask >> place & 1]
    target = cirq.big_endian_bits_to_int(condition.target_value >> place & 1 for place in kept)
    return [slots[-1 - place] for place in kept], -1 if condition.target_value & ~mask else target


def _compare(value: _Function, target: int, equal: bool) -> _Function:
    return lambda read: (np.asarray(value(read), np.int64) == target) == equal


def _list_slots_read(condition: cirq.Condition, key: cirq.MeasurementKey, instances: _Instances) -> list[int]:
    """All the key's slots, unless the condition is known to pick out some."""
    if isinstance(condition, cirq.SympyCondition):
        picked = [each for each in condition.expr.atoms(sympy.Indexed) if each.base.name == str(key)]
        rest = condition.expr.xreplace({each: sympy.Dummy() for each in picked})
        if all(symbol.name != str(key) for symbol in rest.atoms(sympy.Symbol)):
            return [instances[-1][int(each.indices[0])] for each in picked]
    return [slot for instance in instances for slot in instance]


def _resolve_by_cirq(condition: cirq.Condition, keys: Mapping[cirq.MeasurementKey, _Instances]) -> Test:
    """Any other condition: Cirq resolves it once for each distinct record."""
    order = sorted({slot for key in keys for slot in _list_slots_read(condition, key, keys[key])})

    def resolve(row: np.ndarray) -> bool:
        store, digits = cirq.ClassicalDataDictionaryStore(), dict(zip(order, row.tolist(), strict=True))
        for key, instances in keys.items():
            for instance in instances:
                qubits = cirq.LineQubit.range(len(instance))
                store.record_measurement(key, [digits.get(slot, 0) for slot in instance], qubits)
        return condition.resolve(store)

    def holds(read: Read) -> _Values:
        if not order:
            return resolve(np.zeros(0))
        rows, inverse = np.unique(np.column_stack([read(s) for s in order]), axis=0, return_inverse=True)
        return np.array([resolve(row) for row in rows])[inverse]

    return Test(frozenset(order), holds)
