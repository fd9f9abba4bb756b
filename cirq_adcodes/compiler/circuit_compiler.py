"""Any circuit on a device: placed, routed, in native gates and scheduled."""

from collections.abc import Iterable
from typing import NamedTuple

import cirq

from cirq_adcodes.calibration.named_devices import DeviceLike, get_device
from cirq_adcodes.calibration.qubit_labels import QubitsLike, label_qubits
from cirq_adcodes.circuits.classical_control import classify_operation
from cirq_adcodes.compiler.native_gates import split_into_stretches, to_native
from cirq_adcodes.compiler.placement import GateRuns, Layout, build_slot_graph, place
from cirq_adcodes.compiler.routing import get_wire, list_gate_links, route
from cirq_adcodes.noise.timeline import compute_duration_ns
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

    def placed(op: cirq.Operation) -> cirq.Operation:
        return op.with_qubits(*(layout[get_wire(qubit)] for qubit in op.qubits))

    return [cirq.Moment.from_ops(*map(placed, moment)) for moment in moments]


def _mean_wait_ns(circuit: cirq.AbstractCircuit) -> float:
    """How long each qubit is told to wait, on average. A wait with no value yet counts as none."""
    total = 0.0
    for op in circuit.all_operations():
        if isinstance(op.gate, cirq.WaitGate) and not cirq.is_parameterized(op):
            total += float(op.gate.duration.total_nanos()) * len(op.qubits)
    return total / max(len(circuit.all_qubits()), 1)


def compile_circuit(
    circuit: cirq.AbstractCircuit,
    device: DeviceLike,
    *,
    qubits: QubitsLike = (),
    exclude: QubitsLike = (),
) -> Compiled:
    """Keeps every wait, and every measurement ahead of the gates that read it. It adds no noise.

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
    check_circuit(circuit)
    device, original = get_device(device), sorted(circuit.all_qubits())
    pinned = device.find(qubits)
    if len(pinned) > len(original):
        raise ValueError(f"{len(pinned)} qubits are pinned, but the circuit has {len(original)}.")
    wires = dict(zip(original, cirq.LineQubit.range(len(original)), strict=True))
    blocks = split_into_stretches(circuit.unfreeze(copy=False).transform_qubits(wires.__getitem__))
    gate_runs = GateRuns("This circuit", len(original), (list_gate_links(blocks),))
    layout = place(
        gate_runs,
        device,
        wait_ns=_mean_wait_ns(circuit),
        is_encoded=False,
        pinned=pinned,
        exclude=device.find(exclude),
    ).layouts[0]
    routed, slots = route(blocks, build_slot_graph(layout, device))
    return Compiled(
        cirq.Circuit.from_moments(*map_to_layout(to_native(routed, device.gate), layout)),
        dict(zip(original, layout, strict=True)),
        {qubit: layout[slot] for qubit, slot in zip(original, slots, strict=True)},
    )


def count_two_qubit_gates(circuit: cirq.AbstractCircuit) -> int:
    return sum(len(op.qubits) == 2 and classify_operation(op) == "gate" for op in circuit.all_operations())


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
