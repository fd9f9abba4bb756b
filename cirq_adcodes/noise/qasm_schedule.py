"""Moments for a list of operations that came with no timing, as OpenQASM's do."""

from collections.abc import Callable, Sequence
from typing import Any

import cirq


def _terminal(ops: Sequence[cirq.Operation | None]) -> set[int]:
    found, later = set(), set[Any]()
    for index, op in reversed(list(enumerate(ops))):
        if op is not None:
            if cirq.is_measurement(op) and later.isdisjoint({*op.qubits, *cirq.measurement_key_objs(op)}):
                found.add(index)
            later |= {*op.qubits, *cirq.control_keys(op)}
    return found


def scheduled(
    ops: Sequence[cirq.Operation | None], duration: Callable[[cirq.Operation], float]
) -> cirq.Circuit:
    """Everything as early as it can be, and the last measurements together at the end.

    `None` is a barrier. A delay runs beside other qubits' gates and delays, and takes a moment
    only for the time in which nothing else happens.
    """
    final, moments, now = _terminal(ops), [], 0.0
    queue = [op for index, op in enumerate(ops) if index not in final]
    free_at: dict[cirq.Qid, float] = {}
    while queue or max(free_at.values(), default=0) > now + 1e-6:
        waiting = {qubit for qubit, time in free_at.items() if time > now + 1e-6}
        busy: set[Any] = set(waiting)
        layer, rest = [], []
        for position, op in enumerate(queue):
            if op is None:
                rest += queue[position + (not busy) :]
                break
            needs = {*op.qubits, *cirq.measurement_key_objs(op)}
            if not busy.isdisjoint({*needs, *cirq.control_keys(op)}):
                rest.append(op)
            elif isinstance(op.gate, cirq.WaitGate):
                free_at.update(dict.fromkeys(op.qubits, now + op.gate.duration.total_nanos()))
            else:
                layer.append(op)
            busy |= needs
        if layer:
            moments.append(cirq.Moment(layer))
            now += max(map(duration, layer))
        elif len(rest) == len(queue):
            time = min(free_at[qubit] for qubit in waiting) - now
            moments.append(cirq.Moment(cirq.wait(qubit, nanos=time) for qubit in sorted(waiting)))
            now += time
        queue = rest
    last = [op for index, op in enumerate(ops) if index in final and op is not None]
    return cirq.Circuit.from_moments(*moments, *[cirq.Moment(last)] * bool(last))
