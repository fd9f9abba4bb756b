"""Which of a circuit's classical bits each bit of a vendor's result is."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Sequence

import cirq
import numpy as np

from cirq_adcodes.interop.qasm.program_builder import RanCircuit
from cirq_adcodes.interop.qasm.qasm_writer import name_register, number_qubits
from cirq_adcodes.interop.result_bits import Result
from cirq_adcodes.prediction.families import name_repeated_bits
from cirq_adcodes.records.shots import Shots


def _list_measurements(circuit: cirq.Circuit) -> Iterator[tuple[str, str, int, int, cirq.Qid]]:
    """For each measured bit: its name, its key, how often that was measured before, its index, its qubit."""
    earlier = Counter[str]()
    for op in circuit.all_operations():
        if isinstance(op.gate, cirq.MeasurementGate):
            key = op.gate.key
            for index, name in enumerate(name_repeated_bits(key, len(op.qubits), earlier[key])):
                yield name, key, earlier[key], index, op.qubits[index]
            earlier[key] += 1


def list_measured_bits(ran: RanCircuit) -> list[int]:
    """The numbers of the classical bits that some measurement writes."""
    written = {name for name, *_ in _list_measurements(ran.circuit)}
    return [number for number, name in enumerate(ran.bits) if name in written]


def _list_namings(ran: RanCircuit) -> Iterator[dict[str, str]]:
    """Each way in which a result may label the bits, as a mapping from its labels to our names."""
    yield dict(zip(ran.labels, ran.bits, strict=True))
    measured, numbers = list(_list_measurements(ran.circuit)), number_qubits(ran.circuit)
    # The circuit may have run in Cirq as we read it, or elsewhere as we export it.
    yield {f"{key}[{index}]": name for name, key, _, index, _ in measured}
    yield {f"{name_register(key, earlier)}[{index}]": name for name, key, earlier, index, _ in measured}
    # Braket labels bits by their qubits.
    yield {f"q[{numbers[qubit]}]": name for name, *_, qubit in measured}


def _check_qubits(result: Result, circuit: cirq.Circuit) -> None:
    numbers = number_qubits(circuit)
    own = sorted({numbers[qubit] for *_, qubit in _list_measurements(circuit)})
    if result.qubits and not set(own) <= set(result.qubits):
        raise ValueError(
            f"it ran on the qubits {sorted(result.qubits)}, but the circuit measures {own}. Give the circuit "
            "as it was after transpiling."
        )


def order_result_bits(result: Result, ran: RanCircuit) -> Shots:
    """The result's shots, with a column for each of the circuit's classical bits from bit 0 on.

    Bits that have labels are matched by those, and never by their position.
    """
    _check_qubits(result, ran.circuit)
    shots, width = result.shots, len(ran.bits)
    if shots.names[0] == "[0]":
        found = len(shots.names)
        if found > width or (found < width and result.width_known):
            raise ValueError(f"it has {found} bits, but the circuit has {width}.")
        return Shots(ran.bits, np.pad(shots.bits, ((0, 0), (0, width - found))), shots.weights)
    needed = {ran.bits[number] for number in list_measured_bits(ran)}
    for naming in _list_namings(ran):
        if naming.keys() == set(shots.names) and needed <= set(naming.values()):
            columns = {naming[label]: column for label, column in zip(shots.names, shots.bits.T, strict=True)}
            unmeasured = np.zeros(len(shots.bits), np.uint8)
            bits = np.column_stack([columns.get(name, unmeasured) for name in ran.bits])
            return Shots(ran.bits, bits, shots.weights)
    raise ValueError(f"it has the bits {_abridge(shots.names)}, but the circuit has {_abridge(ran.labels)}.")


def _abridge(labels: Sequence[str]) -> str:
    return " ".join(labels if len(labels) <= 8 else [*labels[:6], "…", labels[-1]])
