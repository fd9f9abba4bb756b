"""When each operation of a compiled circuit happens.

Moments run in lockstep, each as long as its longest operation. In a circuit with the tag
`OWN_CLOCKS`, each operation starts as soon as its own qubits are free, and a wait on several
qubits is also a barrier between them. Either way an operation acts at its start, and a controlled
gate waits for its measurement and the latency.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import reduce
from itertools import groupby
from typing import NamedTuple

import cirq
import numpy as np

from cirq_adcodes.calibration.calibrated_parts import Coupler, Qubit, list_missing_fields
from cirq_adcodes.calibration.device import Device
from cirq_adcodes.calibration.instruction_set import count_pulses
from cirq_adcodes.calibration.named_devices import DeviceLike, get_device
from cirq_adcodes.calibration.qubit_labels import label_qubit, label_qubits, sort_pair
from cirq_adcodes.noise.batch_axes import Numbers, drop_constant_axes, is_zero
from cirq_adcodes.noise.swept_gates import SweptPhase, SweptPulse, SweptWait
from cirq_adcodes.simulation.kraus_program import check_circuit

#: The tag of a circuit whose moments do not run in lockstep.
OWN_CLOCKS = "each qubit keeps its own time"
#: The tag of an identity that takes no time, and only makes its qubits wait for each other.
BARRIER = "barrier"


class Timed(NamedTuple):
    """An operation, and how the device plays it.

    Attributes:
        op: The operation.
        gate: Its gate, without any classical control.
        ns: Its duration.
        drives: 1 for a gate that is really played, whose calibrated error covers all that happens to its
            qubits meanwhile, and otherwise 0. It is a number, as it may differ along the batch axes.
        pulses: How many single-qubit pulses it plays on each qubit.
        idles_ns: How long each qubit idles within it, beside the other qubit's pulses.
        misreads: For a mid-circuit measurement with its own errors, each qubit's factor on its misreads.
    """

    op: cirq.Operation
    gate: cirq.Gate
    ns: Numbers = 0.0
    drives: Numbers = 0.0
    pulses: Mapping[cirq.Qid, Numbers] = {}
    idles_ns: Mapping[cirq.Qid, float] = {}
    misreads: Mapping[cirq.Qid, float] = {}

    @property
    def is_wait(self) -> bool:
        """An identity gate is a wait too, as a processor plays nothing for it."""
        return isinstance(self.gate, cirq.WaitGate | SweptWait | cirq.IdentityGate)

    @property
    def is_measurement(self) -> bool:
        """Whether it measures its qubits."""
        return isinstance(self.gate, cirq.MeasurementGate)

    @property
    def is_reset(self) -> bool:
        """Whether it resets its qubit in every shot."""
        return isinstance(self.op.gate, cirq.ResetChannel)


class Span(NamedTuple):
    """Time that passes, and the gate under way on each qubit that has one."""

    ns: Numbers
    driven: Mapping[cirq.Qid, Timed]


#: Operations that act at one instant, and the spans between them, in order.
Timeline = list[list[Timed] | Span]


def list_operations(timeline: Timeline) -> list[Timed]:
    """Every operation, in order of time."""
    return [each for item in timeline if not isinstance(item, Span) for each in item]


def _check_part(part: Qubit | Coupler | None, name: str, device: Device) -> None:
    if part is None:
        raise ValueError(f"{device.name} has no {name}. Compile the circuit for it first.")
    absent = list_missing_fields(part)
    if absent:
        raise ValueError(
            f"The {name} of {device.name} has no {absent[0]}. Supply it with `--assume {absent[0]}=VALUE`."
        )


def _explain_unresolved(op: cirq.Operation) -> ValueError:
    return ValueError(
        f"The circuit has parameters with no value: {', '.join(sorted(cirq.parameter_names(op)))}."
    )


def _count_gate_pulses(gate: cirq.Gate) -> Numbers:
    """The pulses that a gate takes on a processor that has only those of 90° and 180°."""
    if isinstance(gate, SweptPulse):
        return drop_constant_axes(count_pulses(gate.matrix))
    return 1.0 if cirq.is_parameterized(gate) else float(count_pulses(cirq.unitary(gate)))


def _time_gate(op: cirq.Operation, gate: cirq.Gate, device: Device) -> Timed:
    pulse_ns = device.one_qubit_ns or 0.0
    if len(op.qubits) == 1:
        drives = gate.is_pulse * 1.0 if isinstance(gate, SweptPulse) else 1.0
        pulses = _count_gate_pulses(gate) if device.instructions else 1.0
        return Timed(op, gate, pulse_ns * drives * pulses, drives, {op.qubits[0]: pulses})
    coupler = device.couplers.get(sort_pair(*op.qubits))
    if coupler is None or coupler.two_qubit_ns is None or coupler.two_qubit_error is None:
        _check_part(coupler, f"coupler {label_qubits(op.qubits)}", device)
    assert coupler is not None
    ns = coupler.two_qubit_ns or 0.0
    directed = device.instructions.directed.get(sort_pair(*op.qubits)) if device.instructions else None
    if not (directed and gate == cirq.CZ):
        return Timed(op, gate, ns, 1.0)
    # Two layers of pulses make an ECR or CX into a CZ. In each, the control is pulsed or idles.
    around = Counter(directed.pulsed_qubits)
    idles = {directed.control: (2 - around[directed.control]) * pulse_ns}
    return Timed(op, gate, ns + 2 * pulse_ns, 1.0, around, idles)


def _round_wait(ns: Numbers, device: Device) -> Numbers:
    return device.instructions.aligned(ns) if device.instructions else ns


def _unwrap_wait(gate: cirq.Gate | None) -> cirq.Gate | None:
    """The wait inside a parallel or controlled gate, which takes its time all the same; or else the gate."""
    inner = gate
    while isinstance(inner, cirq.ParallelGate | cirq.ControlledGate):
        inner = inner.sub_gate
    return inner if isinstance(inner, cirq.WaitGate | cirq.IdentityGate) else gate


def time_operation(op: cirq.Operation, device: Device) -> Timed:
    """How `device` plays one native operation."""
    gate = _unwrap_wait(op.gate or op.without_classical_controls().gate)
    if isinstance(gate, cirq.IdentityGate):
        return Timed(op, gate, 0.0 if BARRIER in op.tags else device.one_qubit_ns or 0.0)
    if isinstance(gate, SweptWait):
        return Timed(op, gate, _round_wait(gate.ns, device))
    if isinstance(gate, cirq.WaitGate):
        if cirq.is_parameterized(gate):
            raise _explain_unresolved(op)
        return Timed(op, gate, float(_round_wait(gate.duration.total_nanos(), device)))
    if isinstance(gate, cirq.MeasurementGate):
        return Timed(op, gate, device.measure_ns or 0.0)
    if isinstance(gate, cirq.ResetChannel):
        if device.reset_ns is None:
            raise ValueError(f"{device.name} has no reset time. Supply it with `--assume reset_ns=VALUE`.")
        return Timed(op, gate, device.reset_ns)
    if gate is None or len(op.qubits) > 2 or isinstance(gate, cirq.PauliMeasurementGate):
        raise ValueError(f"{op} is not a native operation. Compile the circuit for {device.name} first.")
    if not op.qubits or isinstance(gate, cirq.ZPowGate | SweptPhase):
        return Timed(op, gate)
    if isinstance(gate, cirq.EigenGate | cirq.PhasedXZGate | SweptPulse) or cirq.has_unitary(gate):
        return _time_gate(op, gate, device)
    if cirq.is_parameterized(gate):
        raise _explain_unresolved(op)
    return Timed(op, gate)  # A channel of the user's own takes no time.


def _take_longest(times: Iterable[Numbers]) -> Numbers:
    def longer(a: Numbers, b: Numbers) -> Numbers:
        return np.maximum(a, b) if isinstance(a, np.ndarray) or isinstance(b, np.ndarray) else max(a, b)

    return reduce(longer, times, 0.0)


def list_keys_read(op: cirq.Operation) -> list[str]:
    """The measurement keys on which `op` depends."""
    return [str(key) for key in cirq.control_keys(op)] if op.gate is None else []


def _split_into_spans(ops: Sequence[Timed], length: Numbers) -> Iterator[Span]:
    """A moment's time, divided wherever one of its gates ends in any circuit of the batch."""
    gates = [each for each in ops if not is_zero(each.drives)]
    now: Numbers = 0.0
    for end in sorted({ns for each in gates for ns in np.ravel(each.ns).tolist() if ns}):
        until = np.minimum(end, length) if isinstance(length, np.ndarray) else end
        running = [
            each._replace(drives=(each.ns >= end) * 1.0) if isinstance(each.ns, np.ndarray) else each
            for each in gates
            if np.max(each.ns) >= end
        ]
        yield Span(until - now, {qubit: each for each in running for qubit in each.op.qubits})
        now = until
    if not is_zero(length - now):
        yield Span(length - now, {})


def count_mid_circuit_moments(moments: Sequence[cirq.Moment]) -> int:
    """The number of leading moments after which more happens than measurements and virtual rotations."""
    for index in reversed(range(len(moments))):
        if not all(
            isinstance(op.gate, cirq.MeasurementGate | cirq.ZPowGate | SweptPhase) for op in moments[index]
        ):
            return index
    return 0


def _move_to_mid_circuit(each: Timed, device: Device) -> Timed:
    """A measurement with the time and errors that the device has for it in mid-circuit, if those differ."""
    own = device.instructions
    if own is None or own.mid_measure_time is None or not isinstance(each.gate, cirq.MeasurementGate):
        return each
    return each._replace(ns=each.ns * own.mid_measure_time, misreads=own.mid_measure_errors)


def time_in_lockstep(
    moments: Iterable[cirq.Moment], device: Device, *, more_follows: bool = False
) -> Timeline:
    """The timeline in which each moment starts when the one before has ended.

    If `more_follows`, the circuit goes on after these moments, so all their measurements are in mid-circuit.
    """
    timeline: Timeline = []
    # For each key, the time that is left until a controlled gate can use its result.
    until_known: dict[str, Numbers] = {}

    def let_pass(spans: Iterable[Span]) -> None:
        for span in spans:
            timeline.append(span)
            for key, left in list(until_known.items()):
                until_known[key] = _take_longest([left - span.ns])
                if is_zero(until_known[key]):
                    del until_known[key]

    moments = list(moments)
    mid_circuit = len(moments) if more_follows else count_mid_circuit_moments(moments)
    for index, moment in enumerate(moments):
        ops = [time_operation(op, device) for op in moment]
        if index < mid_circuit:
            ops = [_move_to_mid_circuit(each, device) for each in ops]
        delay = _take_longest(until_known.get(key, 0.0) for op in moment for key in list_keys_read(op))
        if not is_zero(delay):
            let_pass([Span(delay, {})])
        timeline.append(ops)
        for each in ops:
            if isinstance(each.gate, cirq.MeasurementGate):
                until_known[each.gate.key] = each.ns + device.latency
        let_pass(_split_into_spans(ops, _take_longest(each.ns for each in ops)))
    return timeline


def _find_start_times(ops: Sequence[Timed], device: Device) -> list[float]:
    free: dict[cirq.Qid, float] = {}
    known: dict[str, float] = {}
    #: A key is not written again until its last value has been written and read.
    used: dict[str, float] = {}
    starts = []
    for each in ops:
        reads = list_keys_read(each.op)
        writes = [each.gate.key] if isinstance(each.gate, cirq.MeasurementGate) else []
        start = _take_longest(
            [
                *(free.get(qubit, 0.0) for qubit in each.op.qubits),
                *(known.get(key, 0.0) for key in reads),
                *(used.get(key, 0.0) for key in writes),
            ]
        )
        starts.append(round(start, 9))
        free.update(dict.fromkeys(each.op.qubits, start + each.ns))
        known.update(dict.fromkeys(writes, start + each.ns + device.latency))
        used.update({key: max(start, used.get(key, 0.0)) for key in reads + writes})
    return starts


def _time_on_own_clocks(circuit: cirq.AbstractCircuit, device: Device) -> Timeline:
    ops = [time_operation(op, device) for op in circuit.all_operations()]
    in_time = sorted(zip(_find_start_times(ops, device), ops, strict=True), key=lambda item: item[0])
    starting = {time: [each for _, each in group] for time, group in groupby(in_time, lambda item: item[0])}
    times = sorted({*starting, *(round(start + each.ns, 9) for start, each in in_time)})
    timeline: Timeline = []
    running: list[tuple[float, Timed]] = []
    for now, following in zip(times, [*times[1:], None], strict=False):
        timeline += [[each] for each in starting.get(now, ())]
        running += [(round(now + each.ns, 9), each) for each in starting.get(now, ()) if each.drives]
        running = [(end, each) for end, each in running if end > now]
        if following is not None:
            timeline.append(Span(following - now, {q: each for _, each in running for q in each.op.qubits}))
    return timeline


def check_qubits(circuit: cirq.AbstractCircuit, device: Device) -> None:
    """Raises unless the device has every qubit of the circuit, with the values that a prediction needs."""
    check_circuit(circuit)
    for qubit in circuit.all_qubits():
        _check_part(device.qubits.get(qubit), f"qubit {label_qubit(qubit)}", device)


def build_timeline(circuit: cirq.AbstractCircuit, device: Device) -> Timeline:
    """The timeline of a compiled circuit."""
    check_qubits(circuit, device)
    return (
        _time_on_own_clocks(circuit, device)
        if OWN_CLOCKS in circuit.tags
        else time_in_lockstep(circuit, device)
    )


def sum_elapsed_ns(timeline: Timeline) -> Numbers:
    """How long the timeline lasts."""
    return sum((item.ns for item in timeline if isinstance(item, Span)), 0.0)


def compute_duration_ns(circuit: cirq.AbstractCircuit, device: DeviceLike) -> float:
    """How long a compiled circuit takes, feed-forward latency included."""
    return float(sum_elapsed_ns(build_timeline(circuit, get_device(device))))
