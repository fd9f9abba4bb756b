"""Qiskit's gates as Cirq's. Importing this imports Qiskit."""

import math
from collections.abc import Callable, Iterator, Sequence

import cirq
import numpy as np
from qiskit.circuit import Gate, library

from cirq_adcodes.interop.qasm.program_builder import ProgramBuilder
from cirq_adcodes.noise.own_clock_circuits import make_barrier
from cirq_adcodes.noise.timeline import BARRIER

_STANDARD = {
    name: gate
    for name, gate in library.get_standard_gate_name_mapping().items()
    if isinstance(gate, Gate) and gate.num_qubits
}

#: The gates that need no definition, each with its numbers of angles and qubits and what makes it.
KNOWN_GATES: dict[str, tuple[int, int, Callable[..., Gate]]] = {
    name: (len(gate.params), gate.num_qubits, gate.base_class) for name, gate in _STANDARD.items()
}
KNOWN_GATES |= {
    "phase": KNOWN_GATES["p"],
    "cphase": KNOWN_GATES["cp"],
    "cnot": KNOWN_GATES["cx"],
    "prx": KNOWN_GATES["r"],
    "c3sqrtx": KNOWN_GATES["c3sx"],
    "rc3x": KNOWN_GATES["rcccx"],
    "c3x": (0, 4, library.C3XGate),
    "c4x": (0, 5, library.C4XGate),
}


def _make_u_gate(theta: float, phi: float, lam: float) -> cirq.Gate:
    if theta == 0:
        return cirq.rz(phi + lam)
    return cirq.PhasedXZGate(
        x_exponent=theta / math.pi, z_exponent=(phi + lam) / math.pi, axis_phase_exponent=0.5 - lam / math.pi
    )


_ECR = np.array([[0, 0, 1, 1j], [0, 0, 1j, 1], [1, -1j, 0, 0], [-1j, 1, 0, 0]]) / np.sqrt(2)
#: Gates that hardware runs as one, and that so have one gate's error. Others follow their definitions.
_FIXED: dict[str, cirq.Gate] = {
    **{"id": cirq.I, "x": cirq.X, "y": cirq.Y, "z": cirq.Z, "h": cirq.H, "s": cirq.S, "t": cirq.T},
    **{"sdg": cirq.S**-1, "tdg": cirq.T**-1, "sx": cirq.X**0.5, "sxdg": cirq.X**-0.5},
    **{"cx": cirq.CNOT, "cz": cirq.CZ, "iswap": cirq.ISWAP, "ecr": cirq.MatrixGate(_ECR)},
}
_ANGLED: dict[str, Callable[..., cirq.Gate]] = {
    **{
        "rx": cirq.rx,
        "ry": cirq.ry,
        "rz": cirq.rz,
        "p": cirq.rz,
        "u1": cirq.rz,
        "u": _make_u_gate,
        "u3": _make_u_gate,
    },
    "u2": lambda phi, lam: _make_u_gate(math.pi / 2, phi, lam),
    "r": lambda theta, phi: _make_u_gate(theta, phi - math.pi / 2, math.pi / 2 - phi),
    "rzz": lambda theta: cirq.ZZ ** (theta / math.pi),
    "cp": lambda theta: cirq.CZ ** (theta / math.pi),
}


def _find_single_gate(gate: Gate) -> cirq.Gate | None:
    """The single gate that its name suggests."""
    name = gate.name.lower()
    if KNOWN_GATES.get(name, ())[:2] != (len(gate.params), gate.num_qubits):
        return None
    name = {"cnot": "cx", "prx": "r"}.get(name, name)
    if name not in _ANGLED:
        return _FIXED.get(name)
    angles = [float(angle) for angle in gate.params]
    if not all(map(math.isfinite, angles)):
        raise ValueError(f"an angle of `{gate.name}` is not a finite number")
    return _ANGLED[name](*angles)


def convert_gate(gate: Gate, qubits: Sequence[cirq.Qid], builder: ProgramBuilder) -> Iterator[cirq.Operation]:
    """Operations on one or two qubits that equal the gate, up to a global phase."""
    if gate.name == "global_phase" and not qubits:
        return
    single = _find_single_gate(gate)
    if single is not None and gate.name in _STANDARD and gate.base_class is _STANDARD[gate.name].base_class:
        yield single.on(*qubits)
        return
    definition = gate.definition
    if definition is None:
        raise ValueError(f"the gate `{gate.name}` has no definition. Give the circuit as it was compiled")
    builder.count(len(definition.data))
    parts: list[cirq.Operation] = []
    for inner in definition.data:
        on = [qubits[definition.find_bit(qubit).index] for qubit in inner.qubits]
        if inner.name == "barrier":
            parts.append(make_barrier(on))
        else:
            parts += convert_gate(inner.operation, on, builder)
    # Exported files define native gates such as `ecr`. Any other gate of that name means its definition.
    if single is not None and cirq.allclose_up_to_global_phase(
        cirq.Circuit(parts).unitary(qubit_order=qubits), cirq.unitary(single), atol=1e-9, rtol=0
    ):
        yield single.on(*qubits)
    else:
        yield from parts


def add_gate(builder: ProgramBuilder, gate: Gate, qubits: Sequence[cirq.Qid]) -> None:
    """Adds a gate to the program, with any barriers that its definition has."""
    for op in convert_gate(gate, qubits, builder):
        if BARRIER in op.tags:
            builder.add_barrier(op.qubits)
        else:
            builder.add(op)
