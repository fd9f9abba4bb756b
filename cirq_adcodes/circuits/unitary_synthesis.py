"""Any unitary on a few qubits, by the quantum Shannon decomposition.

Unlike Cirq's, the CNOTs here depend only on the number of qubits. So a choice among unitaries
needs classical control of single-qubit gates alone.
"""

from collections.abc import Iterator, Sequence

import cirq
import numpy as np
from scipy import linalg

from cirq_adcodes.circuits.classical_control import add_control, compute_multiplexed_angles, is_identity
from cirq_adcodes.records.logic import Formula

#: A single-qubit matrix and its wire, or a CNOT as `None` and its two wires.
_Part = tuple[np.ndarray | None, tuple[int, ...]]


def _make_rz(angle: float) -> np.ndarray:
    return np.diag(np.exp([-0.5j * angle, 0.5j * angle]))


def _make_ry(angle: float) -> np.ndarray:
    cos, sin = np.cos(angle / 2), np.sin(angle / 2)
    return np.array([[cos, -sin], [sin, cos]])


def _decompose_pair(matrix: np.ndarray, a: int, b: int) -> Iterator[_Part]:
    """Three CNOTs, after Vatan and Williams, quant-ph/0308006."""
    kak = cirq.kak_decomposition(matrix, check_preconditions=False)
    x, y, z = kak.interaction_coefficients
    before, after = kak.single_qubit_operations_before, kak.single_qubit_operations_after
    yield before[0], (a,)
    yield _make_rz(-np.pi / 2) @ before[1], (b,)
    yield None, (b, a)
    yield _make_rz(np.pi / 2 - 2 * z), (a,)
    yield _make_ry(2 * x - np.pi / 2), (b,)
    yield None, (a, b)
    yield _make_ry(np.pi / 2 - 2 * y), (b,)
    yield None, (b, a)
    yield after[0] @ _make_rz(np.pi / 2), (a,)
    yield after[1], (b,)


def _multiplex_rotation(axis: str, angles: np.ndarray, wires: Sequence[int]) -> Iterator[_Part]:
    for angle, controls in compute_multiplexed_angles(angles, skip_zeros=False):
        rotation = _make_rz(angle) if axis == "z" else _make_ry(angle)
        yield rotation, (wires[0],)
        for control in controls:
            yield None, (wires[1 + control], wires[0])


def _multiplex_unitaries(first: np.ndarray, second: np.ndarray, wires: Sequence[int]) -> Iterator[_Part]:
    """`first` or `second` on the other wires, by the value of wire 0."""
    diagonal, basis = linalg.schur(first @ second.conj().T, output="complex")
    phases = np.angle(np.diag(diagonal))
    yield from _decompose(np.exp(0.5j * phases)[:, None] * basis.conj().T @ second, wires[1:])
    yield from _multiplex_rotation("z", -phases, wires)
    yield from _decompose(basis, wires[1:])


def _decompose(matrix: np.ndarray, wires: Sequence[int]) -> Iterator[_Part]:
    if len(wires) == 1:
        yield matrix, (wires[0],)
    elif len(wires) == 2:
        yield from _decompose_pair(matrix, *wires)
    else:
        half = len(matrix) // 2
        after, angles, before = linalg.cossin(matrix, p=half, q=half, separate=True)
        yield from _multiplex_unitaries(before[0], before[1], wires)
        yield from _multiplex_rotation("y", 2 * angles, wires)
        yield from _multiplex_unitaries(after[0], after[1], wires)


def synthesize(
    default: np.ndarray, wires: Sequence[int], cases: Sequence[tuple[Formula, np.ndarray]] = ()
) -> Iterator[cirq.Operation]:
    """The unitary of the one case that holds, or else `default`, up to a phase."""
    conditions: list[Formula] = [True, *(when for when, _ in cases)]
    unitaries = [default, *(unitary for _, unitary in cases)]
    decompositions = [_decompose(unitary.astype(complex), wires) for unitary in unitaries]
    for parts in zip(*decompositions, strict=True):
        base, on_wires = parts[0]
        qubits = [cirq.LineQubit(wire) for wire in on_wires]
        if base is None:
            yield cirq.CNOT(*qubits)
            continue
        changes = [matrix @ base.conj().T for matrix, _ in parts[1:] if matrix is not None]
        for when, matrix in zip(conditions, (base, *changes), strict=True):
            if not is_identity(matrix):
                yield from add_control(cirq.PhasedXZGate.from_matrix(matrix).on(*qubits), when)


def count_shannon_cnots(qubits: int) -> int:
    """The CNOTs that `synthesize` takes for a unitary on so many qubits."""
    if qubits <= 2:
        return 3 if qubits == 2 else 0
    return 4 * count_shannon_cnots(qubits - 1) + 3 * 2 ** (qubits - 1)


def complete_unitary(isometry: np.ndarray) -> np.ndarray:
    """A unitary that acts as `isometry` on its first wires when the others start in |0⟩."""
    size, inputs = isometry.shape
    unitary = np.empty((size, inputs, size // inputs), complex)
    unitary[:, :, 0] = isometry
    unitary[:, :, 1:] = linalg.null_space(isometry.conj().T, 1e-6).reshape(size, inputs, -1)
    return unitary.reshape(size, size)
