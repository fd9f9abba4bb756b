"""The operations that a device accepts, and its description in Cirq's terms."""

from __future__ import annotations

from collections.abc import Collection

import cirq
import networkx as nx

from cirq_adcodes.calibration.qubit_labels import Pair, label_qubit, label_qubits

_ONE_QUBIT_GATES = (
    cirq.PhasedXZGate,
    cirq.PhasedXPowGate,
    cirq.XPowGate,
    cirq.YPowGate,
    cirq.ZPowGate,
    cirq.HPowGate,
    cirq.IdentityGate,
)


def _build_gateset(gate: str, has_reset: bool) -> cirq.Gateset:
    if gate == "sycamore":
        import cirq_google

        two_qubit: cirq.Gate = cirq_google.SYC
    else:
        two_qubit = cirq.CZ if gate == "cz" else cirq.SQRT_ISWAP
    others: list[type[cirq.Gate]] = [cirq.MeasurementGate, cirq.WaitGate, cirq.GlobalPhaseGate]
    if has_reset:
        others.append(cirq.ResetChannel)
    return cirq.Gateset(*_ONE_QUBIT_GATES, two_qubit, *others)


class Metadata(cirq.DeviceMetadata):
    """The working qubits and couplers, with the `qubit_pairs` and `gateset` of Cirq's grid metadata.

    Args:
        qubits: Those that work.
        pairs: The couplers that work.
        gate: The name of the two-qubit gate.
        has_reset: Whether the gate set includes a reset.
    """

    def __init__(
        self, qubits: Collection[cirq.Qid], pairs: Collection[Pair], gate: str, has_reset: bool
    ) -> None:
        graph = nx.Graph()
        graph.add_nodes_from(qubits)
        graph.add_edges_from(pairs)
        super().__init__(qubits, graph)
        self.qubit_pairs = frozenset(map(frozenset, pairs))
        self.gateset = _build_gateset(gate, has_reset)

    def check_operation(self, operation: cirq.Operation, name: str, listed: Collection[cirq.Qid]) -> None:
        """Raises unless the device with this `name` and these `listed` qubits can run a plain `operation`."""
        for qubit in operation.qubits:
            if qubit not in self.qubit_set:
                cause = "is dead or lacks a calibration value" if qubit in listed else "is not on device"
                raise ValueError(f"The qubit {label_qubit(qubit)} {cause}: {name} cannot run {operation}.")
        if operation not in self.gateset:
            raise ValueError(f"{operation} is not a native operation of {name}. Compile the circuit first.")
        entangles = len(operation.qubits) == 2 and not isinstance(
            operation.gate, cirq.MeasurementGate | cirq.WaitGate | cirq.IdentityGate
        )
        if entangles and frozenset(operation.qubits) not in self.qubit_pairs:
            raise ValueError(f"{name} has no working coupler between {label_qubits(operation.qubits)}.")
