"""Moments for operations that came with no timing, as OpenQASM's do."""

from collections.abc import Iterable, Sequence

import cirq

from cirq_adcodes.noise.timeline import BARRIER, OWN_CLOCKS


def barrier(qubits: Iterable[cirq.Qid]) -> cirq.Operation:
    return cirq.identity_each(*qubits).with_tags(BARRIER)


def _is_barrier(op: cirq.Operation) -> bool:
    return BARRIER in op.tags


def _split_off_the_last_measurements(
    ops: Sequence[cirq.Operation],
) -> tuple[list[cirq.Operation], list[cirq.Operation]]:
    used = {qubit for op in ops if not _is_barrier(op) for qubit in op.qubits}
    body: list[cirq.Operation] = []
    last: list[cirq.Operation] = []
    needed_later: set[object] = set()
    for op in reversed(ops):
        if _is_barrier(op):
            # A barrier brings no qubit into the circuit, and one with no gate after it holds nothing back.
            qubits = [qubit for qubit in op.qubits if qubit in used]
            if not body or len(qubits) < 2:
                continue
            op = barrier(qubits)
        is_last = cirq.is_measurement(op) and needed_later.isdisjoint(
            {*op.qubits, *cirq.measurement_key_objs(op)}
        )
        (last if is_last else body).append(op)
        needed_later.update(op.qubits, cirq.control_keys(op))
    return body[::-1], last[::-1]


def on_own_clocks(ops: Sequence[cirq.Operation]) -> cirq.Circuit:
    """Each operation as early as its qubits allow, and the measurements that end the program together.

    Waits that overlap are cut so that they share moments. The circuit then has about the same timing
    where its tag is lost and its moments run in lockstep.
    """
    body, last = _split_off_the_last_measurements(ops)
    free_at: dict[object, float] = {}
    starting: dict[float, list[cirq.Operation]] = {}
    waits_from: dict[float, dict[cirq.Qid, float]] = {}
    for op in body:
        needs = [*op.qubits, *cirq.control_keys(op), *cirq.measurement_key_objs(op)]
        start = end = max((free_at.get(each, 0.0) for each in needs), default=0.0)
        if isinstance(op.gate, cirq.WaitGate):
            end = round(start + float(op.gate.duration.total_nanos()), 6)
            waits_from.setdefault(start, {}).update(dict.fromkeys(op.qubits, end))
            if len(op.qubits) > 1:
                starting.setdefault(start, []).append(barrier(op.qubits))
        else:
            starting.setdefault(start, []).append(op)
        free_at.update(dict.fromkeys(needs, end))

    moments: list[cirq.Moment] = []
    waiting_until: dict[cirq.Qid, float] = {}
    times = sorted({0.0, *starting, *(end for each in waits_from.values() for end in each.values())})
    for now, following in zip(times, [*times[1:], None], strict=True):
        moments += cirq.Circuit(starting.get(now, ()))
        waiting_until |= waits_from.get(now, {})
        if following is not None:
            waiting = sorted(qubit for qubit, end in waiting_until.items() if end > now)
            moments.append(cirq.Moment(cirq.wait(qubit, nanos=following - now) for qubit in waiting))
    if last:
        everyone = sorted({qubit for op in (*body, *last) for qubit in op.qubits})
        moments += [cirq.Moment(barrier(everyone)), cirq.Moment(last)]
    return cirq.Circuit.from_moments(*moments, tags=[OWN_CLOCKS])
