"""The operations that a device accepts, and its description in Cirq's terms."""

from __future__ import annotations

from typing import TYPE_CHECKING

import cirq
import networkx as nx

from cirq_adcodes.calibration.qubit_labels import label_qubit, label_qubits, sort_pair

if TYPE_CHECKING:
    from cirq_adcodes.calibration.device import Device

_ONE_QUBIT_GATES = (
    cirq.PhasedXZGate,
    cirq.PhasedXPowGate,
    cirq.XPowGate,
    cirq.YPowGate,
    cirq.ZPowGate,
    cirq.HPowGate,
    cirq.IdentityGate,
)


def _gateset(device: Device) -> cirq.Gateset:
    if device.gate == "sycamore":
        import cirq_google

        two_qubit: cirq.Gate = cirq_google.SYC
    else:
        two_qubit = cirq.CZ if device.gate == "cz" else cirq.SQRT_ISWAP
    others: list[type[cirq.Gate]] = [cirq.MeasurementGate, cirq.WaitGate, cirq.GlobalPhaseGate]
    if device.reset_ns is not None:
        others.append(cirq.ResetChannel)
    return cirq.Gateset(*_ONE_QUBIT_GATES, two_qubit, *others)


class Metadata(cirq.DeviceMetadata):
    """The working qubits and couplers, with the `qubit_pairs` and `gateset` of Cirq's grid metadata."""

    def __init__(self, device: Device) -> None:
        graph = nx.Graph()
        graph.add_nodes_from(device.usable_qubits)
        graph.add_edges_from(device.usable_couplers)
        super().__init__(device.usable_qubits, graph)
        self.qubit_pairs = frozenset(map(frozenset, device.usable_couplers))
        self.gateset = _gateset(device)


def check_operation(device: Device, operation: cirq.Operation) -> None:
    if operation.classical_controls and not device.feed_forward:
        raise ValueError(f"{device.name} accepts no classically controlled gates, such as {operation}.")
    operation = operation.without_classical_controls().untagged
    if isinstance(operation, cirq.CircuitOperation):
        device.validate_circuit(operation.mapped_circuit())
        return
    for qubit in operation.qubits:
        if qubit not in device.metadata.qubit_set:
            cause = "is dead or lacks a calibration value" if qubit in device.qubits else "is not on device"
            raise ValueError(f"The qubit {label_qubit(qubit)} {cause}: {device.name} cannot run {operation}.")
    if operation not in device.metadata.gateset:
        raise ValueError(
            f"{operation} is not a native operation of {device.name}. Compile the circuit first."
        )
    entangles = len(operation.qubits) == 2 and not isinstance(
        operation.gate, cirq.MeasurementGate | cirq.WaitGate | cirq.IdentityGate
    )
    if entangles and sort_pair(*operation.qubits) not in device.usable_couplers:
        raise ValueError(f"{device.name} has no working coupler between {label_qubits(operation.qubits)}.")
