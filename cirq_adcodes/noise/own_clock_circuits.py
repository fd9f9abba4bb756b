"""Moments for operations that came with no timing, as OpenQASM's do."""

from collections.abc import Iterable, Sequence
from functools import lru_cache

import cirq

from cirq_adcodes.noise.timeline import BARRIER, OWN_CLOCKS


def make_barrier(qubits: Iterable[cirq.Qid]) -> cirq.Operation:
    return cirq.identity_each(*qubits).with_tags(BARRIER)


def _is_barrier(op: cirq.Operation) -> bool:
    return BARRIER in op.tags


def _qubits_in_use(ops: Sequence[cirq.Operation]) -> set[cirq.Qid]:
    """A barrier brings no qubit into the circuit, unless only that qubit ties it to an earlier barrier."""
    used = {qubit for op in ops if not _is_barrier(op) for qubit in op.qubits}
    held_with: dict[cirq.Qid, set[cirq.Qid]] = {}
    for op in filter(_is_barrier, ops):
        held = used.intersection(op.qubits)
        for qubit in op.qubits:
            if qubit not in held:
                if held_with.get(qubit) and held.isdisjoint(held_with[qubit]):
                    used.add(qubit)
                    held.add(qubit)
                held_with[qubit] = held
    return used


def _needs(op: cirq.Operation) -> list[object]:
    """Its qubits, and the keys that it reads or writes. Cirq's protocols take far longer to tell."""
    if isinstance(op.gate, cirq.MeasurementGate):
        return [*op.qubits, op.gate.key]
    return [*op.qubits, *(name for condition in op.classical_controls for name in _keys_of(condition))]


@lru_cache(maxsize=4096)
def _keys_of(condition: cirq.Condition) -> list[str]:
    return [str(key) for key in condition.keys]


def _split_off_the_last_measurements(
    ops: Sequence[cirq.Operation],
) -> tuple[list[cirq.Operation], list[cirq.Operation]]:
    used = _qubits_in_use(ops)
    body: list[cirq.Operation] = []
    last: list[cirq.Operation] = []
    needed_later: set[object] = set()
    for op in reversed(ops):
        if _is_barrier(op):
            # A barrier holds nothing back if it has one qubit, or if nothing follows on any of them.
            qubits = [qubit for qubit in op.qubits if qubit in used]
            if len(qubits) < 2 or needed_later.isdisjoint(qubits):
                continue
            op = make_barrier(qubits)
        is_last = isinstance(op.gate, cirq.MeasurementGate) and needed_later.isdisjoint(_needs(op))
        (last if is_last else body).append(op)
        needed_later.update(_needs(op))
    return body[::-1], last[::-1]


def _packed(ops: Iterable[cirq.Operation]) -> list[cirq.Moment]:
    """Each operation in the first moment after those that it depends on."""
    layers: list[list[cirq.Operation]] = []
    depth: dict[object, int] = {}
    for op in ops:
        needs = _needs(op)
        level = max(depth.get(each, 0) for each in needs)
        if level == len(layers):
            layers.append([])
        layers[level].append(op)
        # Many gates may read one key at once.
        depth.update(dict.fromkeys(op.qubits if op.classical_controls else needs, level + 1))
    return [cirq.Moment.from_ops(*layer) for layer in layers]


def schedule_on_own_clocks(ops: Sequence[cirq.Operation]) -> cirq.Circuit:
    """Each operation as early as its qubits allow, and the measurements that end the program together.

    No key may be measured twice. Waits that overlap are cut so that they share moments. The circuit
    then has about the same timing where its tag is lost and its moments run in lockstep.
    """
    body, last = _split_off_the_last_measurements(ops)
    free_at: dict[object, float] = {}
    starting: dict[float, list[cirq.Operation]] = {}
    waits_from: dict[float, dict[cirq.Qid, float]] = {}
    for op in body:
        needs = _needs(op)
        start = end = max((free_at.get(each, 0.0) for each in needs), default=0.0)
        if isinstance(op.gate, cirq.WaitGate):
            end = round(start + float(op.gate.duration.total_nanos()), 6)
            waits_from.setdefault(start, {}).update(dict.fromkeys(op.qubits, end))
            if len(op.qubits) > 1:
                starting.setdefault(start, []).append(make_barrier(op.qubits))
        else:
            starting.setdefault(start, []).append(op)
        free_at.update(dict.fromkeys(needs, end))

    moments: list[cirq.Moment] = []
    waiting_until: dict[cirq.Qid, float] = {}
    times = sorted({0.0, *starting, *(end for each in waits_from.values() for end in each.values())})
    for now, following in zip(times, [*times[1:], None], strict=True):
        moments += _packed(starting.get(now, ()))
        waiting_until |= waits_from.get(now, {})
        if following is not None:
            waiting_until = {qubit: end for qubit, end in waiting_until.items() if end > now}
            waiting = sorted(waiting_until)
            moments.append(cirq.Moment(cirq.wait(qubit, nanos=following - now) for qubit in waiting))
    if last:
        everyone = sorted({qubit for op in (*body, *last) for qubit in op.qubits})
        moments += [cirq.Moment(make_barrier(everyone)), cirq.Moment(last)]
    return cirq.Circuit.from_moments(*moments, tags=[OWN_CLOCKS])
