"""The circuits that users ran: OpenQASM 2 or 3, a Qiskit circuit or its QPY file, or Cirq's JSON.

Qiskit and the parsers are slow to import, so each is imported only when a circuit needs it.
"""

from __future__ import annotations

import os
import re
from collections import Counter
from pathlib import Path
from typing import TYPE_CHECKING, Union

import cirq

from cirq_adcodes.calibration.device import Device
from cirq_adcodes.calibration.named_devices import DeviceLike, get_device
from cirq_adcodes.calibration.qubit_labels import parse_qubit
from cirq_adcodes.interop.cirq_json import read_cirq_json
from cirq_adcodes.interop.qasm.program_builder import ProgramBuilder, RanCircuit
from cirq_adcodes.interop.qasm.qasm_text import read_qasm_text
from cirq_adcodes.interop.qpy_files import is_qpy, read_qpy
from cirq_adcodes.prediction.families import name_measured_bits
from cirq_adcodes.support import files
from cirq_adcodes.support.errors import LimitError, explain_wrong_type
from cirq_adcodes.support.units import DurationLike, to_nanoseconds

if TYPE_CHECKING:
    import qiskit

#: A circuit of Cirq's or Qiskit's, or a file of OpenQASM, QPY or Cirq's JSON.
CircuitLike = Union[cirq.AbstractCircuit, "qiskit.QuantumCircuit", files.PathLike]

#: What files that call themselves version 2 borrow from version 3, capital letters among it.
_BEYOND_VERSION_2 = re.compile(
    r"\b(qubit|bit|delay|box)\s*\[|=\s*measure|\$\d|π|\b(?!OPENQASM|U\b|CX\b)[A-Z_]"
)
_SHORTEST_DT_NS = 1e-3
#: The keys that `read_circuit` gives.
_OWN_KEY = re.compile(r"bit(0|[1-9]\d{0,4})(_\d+)?|unstored\d+")


def _read_exported_places(text: str, device: Device) -> dict[int, cirq.Qid]:
    """OpenQASM only numbers its qubits, so `to_qasm` names the device's in a comment, as `q[0] = 4_5`."""
    comment = re.search(r"(?m)^// (q\[\d+\] = [^\s,]+(, q\[\d+\] = [^\s,]+)*)\s*$", text)
    named = re.findall(r"q\[(\d+)\] = ([^\s,]+)", comment[1]) if comment else []
    places = {int(number): parse_qubit(label) for number, label in named}
    # On a device that has numbered qubits, the numbers already say where each one is.
    is_numbered = any(isinstance(qubit, cirq.LineQubit) for qubit in device.qubits)
    if is_numbered or not set(places.values()) <= device.qubits.keys():
        return {}
    if len(set(places.values())) < len(places):
        raise ValueError("the comment that names its qubits gives one name twice")
    return places


def _add_qasm(builder: ProgramBuilder, path: Path) -> None:
    text, version = read_qasm_text(path), 3
    if builder.device:
        builder.places = _read_exported_places(files.read_text(path), builder.device)
    if re.match(r"\s*OPENQASM\s+2", text):
        from cirq_adcodes.interop.qasm.qasm2_parser import parse_qasm2
        from cirq_adcodes.interop.qiskit_circuits import add_qiskit_circuit

        try:
            circuit = parse_qasm2(text)
        except ValueError:
            if not _BEYOND_VERSION_2.search(text):
                raise
            version = 2
        else:
            add_qiskit_circuit(builder, circuit)
            return
    elif not re.search(r"OPENQASM|\bqubit\b|\$\d", text):
        version = 2  # With no header, only `qreg` tells.
    from cirq_adcodes.interop.qasm.qasm3_statements import add_qasm3

    add_qasm3(builder, text, version)


def _read_program(source: CircuitLike, builder: ProgramBuilder) -> RanCircuit:
    from qiskit import QiskitError, QuantumCircuit

    from cirq_adcodes.interop.qiskit_circuits import add_qiskit_circuit

    if not isinstance(source, str | os.PathLike | QuantumCircuit):
        raise explain_wrong_type("A circuit", source, "a file, a Cirq circuit or a Qiskit QuantumCircuit")
    name = "The Qiskit circuit" if isinstance(source, QuantumCircuit) else source
    try:
        with files.explain_damage("it", "circuit"):
            if isinstance(source, QuantumCircuit):
                add_qiskit_circuit(builder, source)
            elif is_qpy(source):
                add_qiskit_circuit(builder, read_qpy(source))
            else:
                _add_qasm(builder, Path(source))
            return builder.finish()
    except (ValueError, ZeroDivisionError, QiskitError) as error:
        kind = LimitError if isinstance(error, LimitError) else ValueError
        cause = "it divides by zero" if isinstance(error, ZeroDivisionError) else str(error)
        raise kind(f"{name}: {cause.rstrip('.')}.") from error


def _name_cirq_bits(circuit: cirq.Circuit) -> RanCircuit:
    gates = [op.gate for op in circuit.all_operations() if isinstance(op.gate, cirq.MeasurementGate)]
    keys = [gate.key for gate in gates]
    is_one_bit_each = len(set(keys)) == sum(gate.num_qubits() for gate in gates)
    if is_one_bit_each and all(map(_OWN_KEY.fullmatch, keys)):
        numbers = [int(key[3:]) for key in keys if key[3:].isdigit()]
        names = [f"bit{number}" for number in range(max(numbers, default=-1) + 1)]
        return RanCircuit(circuit, names, names)
    # A key that is measured again counts on from its earlier bits, as in Cirq's result files.
    labels, counted = [], Counter[str]()
    for gate in gates:
        labels += [f"{gate.key}[{counted[gate.key] + i}]" for i in range(gate.num_qubits())]
        counted[gate.key] += gate.num_qubits()
    return RanCircuit(circuit, [name for names in name_measured_bits(gates) for name in names], labels)


def _is_json(path: files.PathLike) -> bool:
    """Whether a circuit's file is Cirq's JSON, whatever its name."""
    return not is_qpy(path) and files.read_text(path).lstrip().startswith("{")


def read_circuit_as_run(
    source: CircuitLike, device: Device | None = None, dt_ns: float | None = None
) -> RanCircuit:
    """A circuit with the names of its classical bits in order.

    In OpenQASM the bits count through the registers as declared, in Qiskit and QPY through `clbits`, and in
    Cirq through the measurements. A circuit from `read_circuit` keeps the numbers that its keys show.
    """
    if isinstance(source, str | os.PathLike) and _is_json(source):
        source = read_cirq_json(source)
    if not isinstance(source, cirq.AbstractCircuit):
        if dt_ns is None and device:
            dt_ns = device.dt_ns
        if dt_ns is not None and dt_ns < _SHORTEST_DT_NS:
            raise ValueError(
                "dt is below a picosecond. Give it in nanoseconds, or with a unit as in '2.2e-10s'."
            )
        return _read_program(source, ProgramBuilder(device, dt_ns))
    return _name_cirq_bits(source.unfreeze())


def read_circuit(
    path: CircuitLike, device: DeviceLike | None = None, *, dt: DurationLike | None = None
) -> cirq.Circuit:
    """A circuit from Cirq's JSON, or from OpenQASM, QPY or Qiskit with bit i under the key `bit<i>`.

    In a circuit from any of those three each qubit keeps its own time, as a tag on the circuit says,
    and a barrier is a tagged identity on its qubits. A bit that is written again has its last value.

    Args:
        path: The file, or a Qiskit `QuantumCircuit`.
        device: Where it runs. It gives `dt` and the times of the gates in a box that has a duration,
            and puts a circuit that `to_qasm` wrote back on its own qubits.
        dt: The time step in which delays may be counted, such as `"4ns"`, in place of the device's `dt_ns`.
    """
    chosen = None if device is None else get_device(device)
    return read_circuit_as_run(path, chosen, None if dt is None else to_nanoseconds(dt)).circuit
