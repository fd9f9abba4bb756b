"""Compiling to a device's gates, and scheduling them.

Cirq's transformers delete waits and can move a controlled gate ahead of its measurement. Here every
moment of measurements, resets, waits, barriers or noise is a fence, and only gates between fences move.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from functools import lru_cache
from operator import attrgetter
from typing import Any, NamedTuple

import cirq
import numpy as np

from cirq_adcodes.circuits.classical_control import classify_operation, is_identity
from cirq_adcodes.compiler.circuit_unrolling import is_barrier, is_idle_gate, unroll_circuit
from cirq_adcodes.compiler.local_equivalence import find_pulse_angles, round_half_turns
from cirq_adcodes.compiler.two_qubit_synthesis import synthesize_two_qubit_gate
from cirq_adcodes.noise.own_clock_circuits import make_barrier

#: A run of gates, and the moment that ends it.
Stretch = tuple[list[cirq.Operation], list[cirq.Operation]]

_SWAP = cirq.unitary(cirq.SWAP)


def _is_simple(op: cirq.Operation) -> bool:
    inner = op.without_classical_controls().untagged
    if isinstance(inner, cirq.CircuitOperation) or isinstance(inner.gate, cirq.PauliMeasurementGate):
        return False
    return len(op.qubits) <= 2 or isinstance(op.gate, cirq.IdentityGate) or classify_operation(op) != "gate"


def _reads_from(op: cirq.Operation, earlier: Iterable[cirq.Operation]) -> bool:
    read = cirq.control_keys(op)
    return any(read & cirq.measurement_key_objs(other) for other in earlier)


def _add_moment(stretches: list[Stretch], moment: cirq.Moment) -> None:
    # Identity gates mark time, so the gates of their moment make a stretch that nothing enters or leaves.
    idles = any(map(is_idle_gate, moment))
    if idles and stretches[-1][0]:
        stretches.append(([], []))
    gates, fence = stretches[-1]
    for op in moment:
        if op.classical_controls and _reads_from(op, fence):
            # Gates go ahead of their moment's fence, but Cirq gives this one the new value.
            stretches.append(([], []))
            gates, fence = stretches[-1]
        if isinstance(op.gate, cirq.WaitGate):
            fence += cirq.WaitGate(op.gate.duration).on_each(op.qubits)
        elif is_barrier(op):
            fence += [make_barrier([qubit]) for qubit in op.qubits]
        elif is_idle_gate(op):
            gates += cirq.I.on_each(op.qubits)
        elif op.qubits:
            (gates if classify_operation(op) == "gate" else fence).append(op)
    if fence or idles:
        stretches.append(([], []))


def split_into_stretches(circuit: cirq.AbstractCircuit) -> list[Stretch]:
    """The circuit between its fences, in gates on one or two qubits."""
    if cirq.is_parameterized(circuit):
        raise ValueError("Resolve the circuit's parameters before compiling it.")
    stretches: list[Stretch] = [([], [])]
    for moment in unroll_circuit(circuit):
        simple = all(map(_is_simple, moment))
        for part in [moment] if simple else cirq.Circuit(cirq.decompose(moment.operations, keep=_is_simple)):
            _add_moment(stretches, part)
    return stretches


class _Piece(NamedTuple):
    """A unitary as a matrix, or a native two-qubit gate."""

    action: Any
    qubits: tuple[cirq.Qid, ...]
    controls: frozenset[cirq.Condition] = frozenset()


@lru_cache(maxsize=4096)
def _compute_matrix(gate: cirq.Gate) -> np.ndarray:
    return cirq.unitary(gate).astype(complex)


def _find_matrix(op: cirq.Operation) -> np.ndarray:
    return _compute_matrix(op.gate) if isinstance(op.gate, cirq.EigenGate) else cirq.unitary(op)


def _merge_pairs(ops: Iterable[cirq.Operation]) -> list[_Piece]:
    """Multiplies together each run of uncontrolled gates on one pair of qubits."""
    pieces: list[_Piece] = []
    singles: dict[cirq.Qid, np.ndarray] = {}
    latest: dict[cirq.Qid, int] = {}
    for op in ops:
        matrix = _find_matrix(op.without_classical_controls())
        qubits, controls = op.qubits, op.classical_controls
        if len(qubits) == 1 and not controls:
            singles[qubits[0]] = matrix @ singles.get(qubits[0], np.eye(2))
            continue
        index = latest.get(qubits[0])
        if (
            not controls
            and index is not None
            and index == latest.get(qubits[-1])
            and not pieces[index].controls
        ):
            last = pieces[index]
            between = np.kron(*(singles.pop(q, np.eye(2)) for q in last.qubits))
            matrix = matrix if last.qubits == qubits else _SWAP @ matrix @ _SWAP
            pieces[index] = last._replace(action=matrix @ between @ last.action)
            continue
        pieces += [_Piece(singles.pop(q), (q,)) for q in qubits if q in singles]
        latest.update(dict.fromkeys(qubits, len(pieces)))
        pieces.append(_Piece(matrix, qubits, controls))
    return pieces + [_Piece(matrix, (q,)) for q, matrix in singles.items()]


def _split_into_native_pieces(ops: Iterable[cirq.Operation], gate: str) -> Iterator[_Piece]:
    for piece in _merge_pairs(ops):
        if len(piece.qubits) == 1:
            yield piece
        else:
            for op in synthesize_two_qubit_gate(piece.action, piece.qubits, gate):
                yield _Piece(_find_matrix(op) if len(op.qubits) == 1 else op.gate, op.qubits, piece.controls)


@lru_cache(maxsize=4096)
def _make_gate_from_entries(entries: bytes) -> cirq.Gate | None:
    matrix = np.frombuffer(entries, complex).reshape(2, 2)
    if is_identity(matrix):
        return None
    x, z, axis = find_pulse_angles(matrix)
    if not x:
        return cirq.Z**z
    if not -0.5 < axis <= 0.5:
        # Cirq's own form of the gate has its axis in this range.
        x, axis = -x, round_half_turns(axis + 1)
    return cirq.PhasedXZGate(x_exponent=x, z_exponent=z, axis_phase_exponent=axis)


def make_single_qubit_gate(matrix: np.ndarray) -> cirq.Gate | None:
    """A pulse, a virtual Z rotation, or nothing."""
    return _make_gate_from_entries(matrix.astype(complex).tobytes())


def merge_into_native_gates(ops: Iterable[cirq.Operation], gate: str) -> Iterator[cirq.Operation]:
    """Gates on one or two qubits, merged where they meet, in pulses, Z rotations and `gate`."""
    pieces: list[_Piece] = []
    latest: dict[cirq.Qid, int] = {}
    for piece in _split_into_native_pieces(ops, gate):
        index = latest.get(piece.qubits[0])
        if index is not None and len(piece.qubits) == 1 and pieces[index][1:] == piece[1:]:
            pieces[index] = piece._replace(action=piece.action @ pieces[index].action)
        else:
            latest.update(dict.fromkeys(piece.qubits, len(pieces)))
            pieces.append(piece)
    for action, qubits, controls in pieces:
        native = make_single_qubit_gate(action) if len(qubits) == 1 else action
        if native is not None:
            yield (
                native.on(*qubits).with_classical_controls(*sorted(controls, key=str))
                if controls
                else native.on(*qubits)
            )


def _arrange_in_layers(ops: Sequence[cirq.Operation], *, late: bool) -> list[cirq.Moment]:
    """Alternate layers of one- and two-qubit gates, each as early or as late as it can be."""
    layers: dict[int, list[cirq.Operation]] = {}
    depth: dict[cirq.Qid, int] = {}
    for op in reversed(ops) if late else ops:
        level = max(depth.get(q, 0) for q in op.qubits)
        level += level % 2 != len(op.qubits) - 1
        layers.setdefault(level, []).append(op)
        depth.update(dict.fromkeys(op.qubits, level + 1))
    ordered = (layers[level] for level in sorted(layers, reverse=late))
    return [cirq.Moment(sorted(layer, key=attrgetter("qubits"))) for layer in ordered]


def to_native(stretches: Iterable[Stretch], gate: str) -> list[cirq.Moment]:
    """PhasedXZ, virtual Z and one two-qubit gate. A controlled gate's parts are each controlled."""
    moments = []
    for gates, fence in stretches:
        # A qubit in |0⟩ cannot decay, so gates run as late as they can, but early before a measurement.
        late = not any(classify_operation(op) in ("measure", "reset") for op in fence)
        native = merge_into_native_gates((op for op in gates if not is_idle_gate(op)), gate)
        moments += _arrange_in_layers([*filter(is_idle_gate, gates), *native], late=late)
        if fence:
            moments.append(cirq.Moment(fence))
    return moments
