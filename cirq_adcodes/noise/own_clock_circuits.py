"""Moments for operations that came with no timing, as OpenQASM's do."""

from collections.abc import Iterable, Sequence
from functools import lru_cache

import cirq

from cirq_adcodes.noise.timeline import BARRIER, OWN_CLOCKS


def make_barrier(qubits: Iterable[cirq.Qid]) -> cirq.Operation:
    """An operation that takes no time, and makes its qubits wait for each other."""
    return cirq.identity_each(*qubits).with_tags(BARRIER)


def _is_barrier(op: cirq.Operation) -> bool:
    return BARRIER in op.tags


def _find_qubits_in_use(ops: Sequence[cirq.Operation]) -> set[cirq.Qid]:
    """The qubits that the circuit needs.

    One that is only in barriers is left out, unless it alone ties a barrier to an earlier one.
    """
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


def _list_needs(op: cirq.Operation) -> list[object]:
    """Its qubits, and the keys that it reads or writes. Cirq's protocols take far longer to tell."""
    if isinstance(op.gate, cirq.MeasurementGate):
        return [*op.qubits, op.gate.key]
    return [*op.qubits, *(name for condition in op.classical_controls for name in _list_keys(condition))]


@lru_cache(maxsize=4096)
def _list_keys(condition: cirq.Condition) -> list[str]:
    return [str(key) for key in condition.keys]


def _find_waits_from_rest(ops: Sequence[cirq.Operation]) -> set[int]:
    """The positions of the waits on qubits that have done nothing else since their last barrier."""
    found, busy = set(), set[cirq.Qid]()
    for position, op in enumerate(ops):
        if _is_barrier(op):
            busy.difference_update(op.qubits)
        elif not isinstance(op.gate, cirq.WaitGate):
            busy.update(op.qubits)
        elif busy.isdisjoint(op.qubits):
            found.add(position)
    return found


def _split_off_the_ending(ops: Sequence[cirq.Operation]) -> tuple[list[cirq.Operation], list[cirq.Operation]]:
    """The body, and the last measurements with the waits that pad the other qubits meanwhile."""
    used, from_rest = _find_qubits_in_use(ops), _find_waits_from_rest(ops)
    body: list[cirq.Operation] = []
    ending: list[cirq.Operation] = []
    needed_later: set[object] = set()
    waits_later: set[cirq.Qid] = set()
    for position, op in reversed(list(enumerate(ops))):
        if _is_barrier(op):
            # A barrier holds nothing back if nothing follows on any of its qubits.
            qubits = [qubit for qubit in op.qubits if qubit in used]
            if needed_later.isdisjoint(qubits) and waits_later.isdisjoint(qubits):
                continue
            op = make_barrier(qubits)
        is_free = needed_later.isdisjoint(_list_needs(op))
        if is_free and position in from_rest:
            ending.append(op)
            waits_later.update(op.qubits)
            continue
        is_last = is_free and isinstance(op.gate, cirq.MeasurementGate) and waits_later.isdisjoint(op.qubits)
        (ending if is_last else body).append(op)
        needed_later.update(_list_needs(op))
    if not any(isinstance(op.gate, cirq.MeasurementGate) for op in ending):
        return body[::-1] + ending[::-1], []
    return body[::-1], ending[::-1]


def _pack_into_moments(ops: Iterable[cirq.Operation]) -> list[cirq.Moment]:
    """Each operation in the first moment after those that it depends on."""
    layers: list[list[cirq.Operation]] = []
    depth: dict[object, int] = {}
    for op in ops:
        needs = _list_needs(op)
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
    body, ending = _split_off_the_ending(ops)
    free_at: dict[object, float] = {}
    starting: dict[float, list[cirq.Operation]] = {}
    waits_from: dict[float, dict[cirq.Qid, float]] = {}
    for op in body:
        needs = _list_needs(op)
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
        moments += _pack_into_moments(starting.get(now, ()))
        waiting_until |= waits_from.get(now, {})
        if following is not None:
            waiting_until = {qubit: end for qubit, end in waiting_until.items() if end > now}
            waiting = sorted(waiting_until)
            moments.append(cirq.Moment(cirq.wait(qubit, nanos=following - now) for qubit in waiting))
    if ending:
        # A scheduled circuit pads its other qubits while the last ones are read. That delays no measurement.
        padded = {qubit for op in ending if isinstance(op.gate, cirq.WaitGate) for qubit in op.qubits}
        others = sorted({qubit for op in (*body, *ending) for qubit in op.qubits} - padded)
        moments += [cirq.Moment(make_barrier(others)), *_pack_into_moments(ending)]
    return cirq.Circuit.from_moments(*moments, tags=[OWN_CLOCKS])
