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

    def bits(key: object, index: int = -1) -> Sequence[int]:
        try:
            return slots[str(key)][index]
        except (KeyError, IndexError):
            raise ValueError(f"A condition reads the key {key} before it is measured.") from None

    def number(chosen: Sequence[int]) -> _Function:
        if len(chosen) > 62:
            raise _NotVectorisedError
        used.update(chosen)
        if len(chosen) == 1:
            return lambda read: read(chosen[0])
        return lambda read: sum(read(slot).astype(np.int64) << bit for bit, slot in enumerate(chosen[::-1]))

    def compiled(node: sympy.Basic) -> _Function:
        if isinstance(node, sympy.Symbol):
            return number(bits(node.name))
        if isinstance(node, sympy.Indexed):
            return number([bits(node.base.name)[int(node.indices[0])]])
        if isinstance(node, sympy.Integer):
            value = int(node)
            return lambda read: value
        if isinstance(node, sympy.Not):
            negated = compiled(node.args[0])
            return lambda read: np.logical_not(negated(read))
        if type(node) not in _OPERATORS:
            raise _NotVectorisedError
        if type(node) in _ARITHMETIC and any(isinstance(a, BooleanFunction) for a in node.args):
            raise _NotVectorisedError
        combine = _OPERATORS[type(node)]
        operands = [compiled(argument) for argument in node.args]
        return lambda read: reduce(combine, [operand(read) for operand in operands])

    try:
        if isinstance(condition, cirq.SympyCondition):
            holds = compiled(condition.expr)
        elif isinstance(condition, cirq.KeyCondition):
            holds = number(bits(condition.key, condition.index))
        elif isinstance(condition, cirq.BitMaskKeyCondition):
            holds = _masked(condition, number(bits(condition.key, condition.index)))
        else:
            raise _NotVectorisedError
    except _NotVectorisedError:
        for key in condition.keys:
            bits(key)
        latest = -1 if isinstance(condition, cirq.SympyCondition) else 0
        return _by_cirq(condition, {key: list(slots[str(key)][latest:]) for key in condition.keys})
    return Test(frozenset(used), holds)


def _masked(condition: cirq.BitMaskKeyCondition, value: _Function) -> _Function:
    mask = np.int64(-1 if condition.bitmask is None else condition.bitmask & (2**62 - 1))
    return lambda read: ((value(read) & mask) == condition.target_value) == condition.equal_target


def _by_cirq(condition: cirq.Condition, keys: Mapping[cirq.MeasurementKey, list]) -> Test:
    """Any other condition: Cirq resolves it once for each distinct record."""
    order = [slot for instances in keys.values() for instance in instances for slot in instance]

    def resolve(row: np.ndarray) -> bool:
        store, digits = cirq.ClassicalDataDictionaryStore(), iter(row.tolist())
        for key, instances in keys.items():
            for instance in instances:
                qubits = cirq.LineQubit.range(len(instance))
                store.record_measurement(key, [next(digits) for _ in instance], qubits)
        return condition.resolve(store)

    def holds(read: Read) -> _Values:
        if not order:
            return resolve(np.zeros(0))
        rows, inverse = np.unique(np.column_stack([read(s) for s in order]), axis=0, return_inverse=True)
        return np.array([resolve(row) for row in rows])[inverse]

    return Test(frozenset(order), holds)
