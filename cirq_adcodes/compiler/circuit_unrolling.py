"""A user's circuit with its subcircuits written out, and with every wait and barrier in plain view.

A wait has the identity as its matrix, so one that stayed inside another gate would be multiplied away.
"""

from collections.abc import Sequence

import cirq

from cirq_adcodes.circuits.classical_control import classify_operation
from cirq_adcodes.noise.timeline import BARRIER

#: Gates that never have a wait inside them. Asking Cirq to decompose them would be slow.
_INDIVISIBLE = cirq.EigenGate | cirq.PhasedXZGate | cirq.MatrixGate | cirq.MeasurementGate | cirq.ResetChannel


def is_barrier(op: cirq.Operation) -> bool:
    """Whether it takes no time, and only keeps what comes before it from what comes after."""
    return BARRIER in op.tags


def is_idle_gate(op: cirq.Operation) -> bool:
    """Whether it is an identity gate, which lets the time of one gate pass."""
    return isinstance(op.gate, cirq.IdentityGate) and not is_barrier(op)


def _is_pause(op: cirq.Operation) -> bool:
    return isinstance(op.gate, cirq.WaitGate | cirq.IdentityGate)


def _list_pauses(op: cirq.Operation, qubits: Sequence[cirq.Qid]) -> list[cirq.Operation]:
    """The same wait, identity or barrier on each of the `qubits`."""
    if isinstance(op.gate, cirq.WaitGate):
        return [cirq.wait(qubit, duration=op.gate.duration) for qubit in qubits]
    return [cirq.IdentityGate(qid_shape=(q.dimension,)).on(q).with_tags(*op.tags) for q in qubits]


def _open_controlled(op: cirq.ControlledOperation) -> cirq.AbstractCircuit | None:
    """Time passes for the controls too, whatever their values."""
    inner = unroll_circuit(cirq.Circuit(op.sub_operation))
    if not any(map(_is_pause, inner.all_operations())):
        return None
    moments: list[cirq.Moment] = []
    for moment in inner:
        pauses = list(filter(_is_pause, moment))
        moments += cirq.Circuit(
            part.controlled_by(*op.controls, control_values=op.control_values)
            for part in moment
            if not _is_pause(part)
        ).moments
        if pauses:
            moments.append(cirq.Moment(pauses, _list_pauses(pauses[0], op.controls)))
    return cirq.Circuit.from_moments(*moments)


def _open(op: cirq.Operation) -> cirq.AbstractCircuit | None:
    """What is inside a subcircuit, or inside a gate that hides a pause. Others give `None`."""
    inner = op.without_classical_controls().untagged
    if isinstance(inner.gate, _INDIVISIBLE):
        return None
    if _is_pause(inner):
        # A wait under a condition takes its time in every shot, as a gate under one does.
        return cirq.Circuit(inner) if op.classical_controls else None
    if isinstance(inner.gate, cirq.ControlledGate):
        count, gate = inner.gate.num_controls(), inner.gate
        target = gate.sub_gate.on(*inner.qubits[count:])
        inner = cirq.ControlledOperation(inner.qubits[:count], target, gate.control_values)
    if isinstance(inner, cirq.CircuitOperation):
        parts: cirq.AbstractCircuit | None = unroll_circuit(inner.mapped_circuit())
    elif isinstance(inner, cirq.ControlledOperation):
        parts = _open_controlled(inner)
    else:
        parts = unroll_circuit(cirq.Circuit(cirq.decompose_once(inner, ())))
        if not any(map(_is_pause, parts.all_operations())):
            return None
    if parts is None or not op.classical_controls:
        return parts
    conditions = sorted(op.classical_controls, key=str)
    return cirq.Circuit.from_moments(
        *([p if _is_pause(p) else p.with_classical_controls(*conditions) for p in each] for each in parts)
    )


def unroll_circuit(circuit: cirq.AbstractCircuit) -> cirq.Circuit:
    """The circuit with no subcircuit, and no wait or identity inside another gate or under a condition.

    >>> a, b = cirq.LineQubit.range(2)
    >>> hidden = cirq.Circuit(cirq.parallel_gate_op(cirq.WaitGate(cirq.Duration(nanos=5)), a, b))
    >>> [str(op) for op in unroll_circuit(hidden).all_operations()]
    ['WaitGate(5 ns)(q(0))', 'WaitGate(5 ns)(q(1))']
    """
    moments = []
    for moment in circuit:
        opened = [_open(op) for op in moment]
        if all(parts is None for parts in opened):
            moments.append(moment)
        else:
            side_by_side = (
                cirq.Circuit(op) if p is None else p for op, p in zip(moment, opened, strict=True)
            )
            moments += cirq.Circuit.zip(*side_by_side).moments
    return cirq.Circuit.from_moments(*moments)


def drop_needless_barriers(circuit: cirq.AbstractCircuit) -> cirq.Circuit:
    """Leaves out each barrier that no gate follows before the next measurement, reset or wait.

    Nothing moves across those anyway. A barrier does stay if a gate is next on one of its own qubits. The
    moments stay too, though some may then be empty.
    """
    moments, gate_follows = [], False
    is_gate_next: dict[cirq.Qid, bool] = {}
    for moment in reversed(circuit.moments):
        kept = [
            op for op in moment if not is_barrier(op) or gate_follows or any(map(is_gate_next.get, op.qubits))
        ]
        moments.append(moment if len(kept) == len(moment) else cirq.Moment(kept))
        others = {
            qubit: classify_operation(op) == "gate" and not is_idle_gate(op)
            for op in moment
            if not is_barrier(op)
            for qubit in op.qubits
        }
        is_gate_next |= others
        gate_follows = any(others.values()) if others else gate_follows
    return cirq.Circuit.from_moments(*reversed(moments))
