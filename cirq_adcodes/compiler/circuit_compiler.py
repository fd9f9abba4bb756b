"""Any circuit on a device: placed, routed, in native gates and scheduled."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import cirq

from cirq_adcodes.calibration.device import Device
from cirq_adcodes.calibration.named_devices import DeviceLike, get_device
from cirq_adcodes.calibration.qubit_labels import QubitsLike, label_qubits
from cirq_adcodes.circuits.classical_control import classify_operation
from cirq_adcodes.compiler.circuit_unrolling import drop_needless_barriers, is_idle_gate, unroll_circuit
from cirq_adcodes.compiler.native_gates import split_into_stretches, to_native
from cirq_adcodes.compiler.placement import GateRuns, Layout, build_slot_graph, place
from cirq_adcodes.compiler.routing import get_wire, list_gate_links, route
from cirq_adcodes.noise.own_clock_circuits import schedule_on_own_clocks
from cirq_adcodes.noise.timeline import OWN_CLOCKS, compute_duration_ns
from cirq_adcodes.simulation.kraus_program import check_circuit


class Compiled(NamedTuple):
    """A compiled circuit, and where each of the original qubits starts and ends.

    Attributes:
        circuit: The circuit on the device's qubits, in its native gates.
        initial: The device's qubit on which each original qubit starts.
        final: The one on which it ends, after any SWAPs.
    """

    circuit: cirq.Circuit
    initial: dict[cirq.Qid, cirq.Qid]
    final: dict[cirq.Qid, cirq.Qid]

    def __repr__(self) -> str:
        return f"<Compiled: {len(self.circuit)} moments on qubits {label_qubits(self.initial.values())}>"


def map_to_layout(moments: Iterable[cirq.Moment], layout: Layout) -> list[cirq.Moment]:
    """The moments with line qubit i replaced by `layout[i]`."""

    def move(op: cirq.Operation) -> cirq.Operation:
        return op.with_qubits(*(layout[get_wire(qubit)] for qubit in op.qubits))

    return [cirq.Moment.from_ops(*map(move, moment)) for moment in moments]


def _replace_idle_gates(moments: Iterable[cirq.Moment], device: Device) -> list[cirq.Moment]:
    """Each identity gate becomes a wait as long as a gate, because a processor may skip an identity."""
    wait = cirq.WaitGate(cirq.Duration(nanos=device.one_qubit_ns or 0))
    return [
        cirq.Moment(wait.on_each(op.qubits) if is_idle_gate(op) else op for op in moment)
        if any(map(is_idle_gate, moment))
        else moment
        for moment in moments
    ]


def _compute_mean_wait_ns(circuit: cirq.AbstractCircuit, device: Device) -> float:
    """How long each qubit is told to wait, on average."""
    total = 0.0
    for op in circuit.all_operations():
        if isinstance(op.gate, cirq.WaitGate):
            total += float(op.gate.duration.total_nanos()) * len(op.qubits)
        elif is_idle_gate(op):
            total += (device.one_qubit_ns or 0) * len(op.qubits)
    return total / max(len(circuit.all_qubits()), 1)


def compile_on_each_layout(
    circuit: cirq.AbstractCircuit, device: DeviceLike, *, qubits: QubitsLike = (), exclude: QubitsLike = ()
) -> Iterator[Compiled]:
    """What `compile_circuit` gives, and then the same on each other layout, by rising estimated error."""
    check_circuit(circuit)
    device, original = get_device(device), sorted(circuit.all_qubits())
    pinned = device.find(qubits)
    if len(pinned) > len(original):
        raise ValueError(f"{len(pinned)} qubits are pinned, but the circuit has {len(original)}.")
    if cirq.is_parameterized(circuit):
        raise ValueError("Resolve the circuit's parameters before compiling it.")
    wires = dict(zip(original, cirq.LineQubit.range(len(original)), strict=True))
    flat = unroll_circuit(circuit).transform_qubits(wires.__getitem__)
    if OWN_CLOCKS in circuit.tags and any(map(is_idle_gate, flat.all_operations())):
        # Their length is known only now, and they must overlap the other qubits' waits as they did.
        flat = schedule_on_own_clocks([op for moment in _replace_idle_gates(flat, device) for op in moment])
    stretches = split_into_stretches(drop_needless_barriers(flat))
    candidates = place(
        GateRuns("This circuit", len(original), (list_gate_links(stretches),)),
        device,
        wait_ns=_compute_mean_wait_ns(flat, device),
        is_encoded=False,
        pinned=pinned,
        exclude=device.find(exclude),
    )
    for layout in candidates.layouts:
        routed, slots = route(stretches, build_slot_graph(layout, device))
        moments = _replace_idle_gates(to_native(routed, device.gate), device)
        yield Compiled(
            cirq.Circuit.from_moments(*map_to_layout(moments, layout)),
            dict(zip(original, layout, strict=True)),
            {qubit: layout[slot] for qubit, slot in zip(original, slots, strict=True)},
        )


def compile_circuit(
    circuit: cirq.AbstractCircuit,
    device: DeviceLike,
    *,
    qubits: QubitsLike = (),
    exclude: QubitsLike = (),
) -> Compiled:
    """The circuit placed, routed and in the device's gates. It adds no noise.

    Every wait is kept, no gate moves across a barrier, and an identity gate becomes a wait as long as a gate.
    The qubits are chosen by a first-order estimate of the errors of its gates, waits and readouts.

    Args:
        circuit: Gates, channels, measurements, resets and waits, with any classical control.
        device: Where it is to run.
        qubits: Where the circuit's first qubits, in sorted order, must start.
        exclude: Qubits not to use.

    >>> a, b = cirq.LineQubit.range(2)
    >>> bell_pair = cirq.Circuit(cirq.H(a), cirq.CNOT(a, b))
    >>> compile_circuit(bell_pair, "willow_pink", qubits="4_5 4_6")
    <Compiled: 3 moments on qubits 4_5 4_6>
    """
    return next(compile_on_each_layout(circuit, device, qubits=qubits, exclude=exclude))


def count_two_qubit_gates(circuit: cirq.AbstractCircuit) -> int:
    """Waits, barriers and measurements on two qubits do not count."""
    pairs = (op for op in circuit.all_operations() if len(op.qubits) == 2)
    return sum(
        classify_operation(op) == "gate" and not isinstance(op.gate, cirq.IdentityGate) for op in pairs
    )


def circuit_cost(circuit: cirq.AbstractCircuit, device: DeviceLike) -> dict[str, float]:
    """The two-qubit gates, depth in moments, duration and qubits of a compiled circuit.

    Args:
        circuit: A circuit on the device's qubits, such as `compile_circuit(...).circuit`.
        device: The device, its name or its file, which gives each operation's duration.
    """
    check_circuit(circuit)
    return {
        "two_qubit_gates": count_two_qubit_gates(circuit),
        "depth": len(circuit),
        "duration_ns": compute_duration_ns(circuit, device),
        "qubits": len(circuit.all_qubits()),
    }
