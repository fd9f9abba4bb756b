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
from cirq_adcodes.noise.own_clock_circuits import make_barrier

#: A run of gates, and the moment that ends it.
Stretch = tuple[list[cirq.Operation], list[cirq.Operation]]

_H, _CZ, _SWAP = cirq.unitary(cirq.H), cirq.unitary(cirq.CZ), cirq.unitary(cirq.SWAP)
_A, _B = cirq.LineQubit.range(2)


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
def _unitary(gate: cirq.Gate) -> np.ndarray:
    return cirq.unitary(gate).astype(complex)


@lru_cache(maxsize=4096)
def _decomposed(entries: bytes, gate: str) -> list[tuple[Any, tuple[int, ...]]]:
    matrix = np.frombuffer(entries, complex).reshape(4, 4)
    if gate == "cz":
        # A general decomposition of a CNOT would add needless pulses.
        for turned, basis in (
            ((), np.eye(4)),
            ((1,), np.kron(np.eye(2), _H)),
            ((0,), np.kron(_H, np.eye(2))),
        ):
            if np.allclose(basis @ matrix @ basis, _CZ, atol=1e-12, rtol=0):
                turns = [(_H, (wire,)) for wire in turned]
                return [*turns, (cirq.CZ, (0, 1)), *turns]
        ops: Any = cirq.two_qubit_matrix_to_cz_operations(_A, _B, matrix, False, atol=1e-10)
    elif gate == "sqrt_iswap":
        ops = cirq.two_qubit_matrix_to_sqrt_iswap_operations(_A, _B, matrix, atol=1e-10)
    else:
        ops = _with_sycamore(matrix)
    return [
        (cirq.unitary(op) if len(op.qubits) == 1 else op.gate, tuple(int(q == _B) for q in op.qubits))
        for op in cirq.flatten_to_ops(ops)
        if op.qubits
    ]


def _with_sycamore(matrix: np.ndarray) -> cirq.OP_TREE:
    import cirq_google

    through_cz = cirq.two_qubit_matrix_to_cz_operations(_A, _B, matrix, True, atol=1e-10)
    known: Any = cirq_google.known_2q_op_to_sycamore_operations
    plain = [known(op) if len(op.qubits) == 2 else op for op in through_cz]
    if sum(len(op.qubits) == 2 for op in through_cz) < 2:
        return plain
    # A SWAP with a controlled phase takes three Sycamore gates, where its CZs would take six.
    kak = cirq.kak_decomposition(matrix)
    x, y, z = kak.interaction_coefficients
    if not np.allclose([x, y], np.pi / 4, atol=1e-10, rtol=0):
        return plain
    before, after = (
        [cirq.MatrixGate(u).on(q) for u, q in zip(side, (_A, _B), strict=True)]
        for side in (kak.single_qubit_operations_before, kak.single_qubit_operations_after)
    )
    pair = cirq.FrozenCircuit(cirq.SWAP(_A, _B), cirq.ZZ(_A, _B) ** (0.5 - 2 * z / np.pi))
    return [before, known(cirq.CircuitOperation(pair)), after]


def _merged_pairs(ops: Iterable[cirq.Operation]) -> list[_Piece]:
    """Multiplies together each run of uncontrolled gates on one pair of qubits."""
    pieces: list[_Piece] = []
    singles: dict[cirq.Qid, np.ndarray] = {}
    latest: dict[cirq.Qid, int] = {}
    for op in ops:
        gate = op.without_classical_controls().gate
        matrix = (
            _unitary(gate)
            if isinstance(gate, cirq.EigenGate)
            else cirq.unitary(op.without_classical_controls())
        )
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


def _native_pieces(ops: Iterable[cirq.Operation], gate: str) -> Iterator[_Piece]:
    for piece in _merged_pairs(ops):
        if len(piece.qubits) == 1:
            yield piece
        else:
            for action, wires in _decomposed(piece.action.astype(complex).tobytes(), gate):
                yield _Piece(action, tuple(piece.qubits[w] for w in wires), piece.controls)


@lru_cache(maxsize=4096)
def _single_qubit_gate(entries: bytes) -> cirq.Gate | None:
    matrix = np.frombuffer(entries, complex).reshape(2, 2)
    if is_identity(matrix):
        return None
    if abs(matrix[0, 1]) < 1e-10:
        return cirq.Z ** round(float(np.angle(matrix[1, 1] / matrix[0, 0]) / np.pi), 12)
    gate = cirq.PhasedXZGate.from_matrix(matrix)
    names = ("x_exponent", "z_exponent", "axis_phase_exponent")
    return cirq.PhasedXZGate(**{name: round(float(getattr(gate, name)), 12) + 0.0 for name in names})


def make_single_qubit_gate(matrix: np.ndarray) -> cirq.Gate | None:
    """A pulse, a virtual Z rotation, or nothing."""
    return _single_qubit_gate(matrix.astype(complex).tobytes())


def _native_gates(ops: Iterable[cirq.Operation], gate: str) -> Iterator[cirq.Operation]:
    pieces: list[_Piece] = []
    latest: dict[cirq.Qid, int] = {}
    for piece in _native_pieces(ops, gate):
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


def _layers(ops: Sequence[cirq.Operation], *, late: bool) -> list[cirq.Moment]:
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
        # |0⟩ idles for free, so an encoder leaves it late and a decoder reaches it early.
        late = not any(classify_operation(op) in ("measure", "reset") for op in fence)
        native = _native_gates((op for op in gates if not is_idle_gate(op)), gate)
        moments += _layers([*filter(is_idle_gate, gates), *native], late=late)
        if fence:
            moments.append(cirq.Moment(fence))
    return moments
