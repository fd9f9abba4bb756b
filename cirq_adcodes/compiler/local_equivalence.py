"""The single-qubit gates that turn one two-qubit gate into another, found alike on every computer.

Most gates in use have many such decompositions. Cirq's choice follows the rounding in the linear algebra
library, and the choices differ in their pulses. Here every tie is broken by a fixed rule.
"""

from itertools import permutations, product

import cirq
import numpy as np
from scipy import linalg

#: A matrix for each of the two qubits.
Locals = tuple[np.ndarray, np.ndarray]

#: In this basis, a gate on each qubit is a real rotation (Kraus and Cirac, quant-ph/0011050).
_MAGIC = np.array([[1, 0, 0, 1j], [0, 1j, 1, 0], [0, 1j, -1, 0], [1, 0, 0, -1j]]) / np.sqrt(2)
_ORDERS = np.array(list(permutations(range(4))))
_SIGNS = np.array(list(product([1], *[(1, -1)] * 3)))
_EQUAL = 1e-10
_DIGITS = 12


def round_half_turns(half_turns: float) -> float:
    """The same angle without its rounding error, above −1 and up to 1."""
    return round(1 - (1 - round(float(half_turns), _DIGITS)) % 2, _DIGITS) + 0.0


def find_pulse_angles(matrix: np.ndarray) -> tuple[float, float, float]:
    """The exponents x, z and a for which a single-qubit gate is Z^-a, then X^x, then Z^(a + z)."""
    (stay, lower), (lift, stay_up) = matrix
    if abs(stay) < _EQUAL:
        return 1.0, 0.0, round_half_turns(np.angle(lift / lower) / np.pi) / 2
    if abs(lift) < _EQUAL:
        return 0.0, round_half_turns(np.angle(stay_up / stay) / np.pi), 0.0
    x, axis = 2 * np.arctan2(abs(lift), abs(stay)), np.angle(-1j * stay / lower)
    # The phase of a small entry is imprecise, so z must put the two larger entries right.
    z = np.angle(stay_up / stay) if abs(stay) > abs(lift) else np.angle(lift / lower) - 2 * axis
    return round_half_turns(x / np.pi), round_half_turns(z / np.pi), round_half_turns(axis / np.pi)


def find_interaction(matrix: np.ndarray) -> tuple[float, float, float]:
    """The x, y and z of the exp(iπ(x XX + y YY + z ZZ)) that differs from a gate by single-qubit gates.

    They are in the order ¼ ≥ x ≥ y ≥ |z|.
    """
    coefficients = cirq.kak_vector(matrix, rtol=0, atol=1e-11, check_preconditions=False) / np.pi
    # The formulas that use these have square roots, which would magnify a slight miss of a special value.
    nearest = np.round(coefficients * 8) / 8
    x, y, z = np.where(abs(coefficients - nearest) < _EQUAL / 10, nearest, coefficients).tolist()
    return x, y, abs(z) if x == 0.25 else z


def make_interaction(x: float, y: float, z: float) -> np.ndarray:
    """exp(iπ(x XX + y YY + z ZZ)), up to a phase."""
    xx, yy, zz = (cirq.unitary(g ** (-2 * t)) for g, t in ((cirq.XX, x), (cirq.YY, y), (cirq.ZZ, z)))
    return xx @ yy @ zz


def _to_magic_basis(matrix: np.ndarray) -> np.ndarray:
    """With determinant 1. The cut of the root lies at one radian, where no usual gate's determinant is."""
    phase = np.angle(np.linalg.det(matrix) * np.exp(1j * (np.pi - 1))) - (np.pi - 1)
    return _MAGIC.conj().T @ matrix @ _MAGIC * np.exp(-0.25j * phase)


def _choose_basis(vectors: np.ndarray) -> list[np.ndarray]:
    """An orthonormal basis that depends only on the space which the columns span."""
    projector, basis = vectors @ vectors.T, []
    for _ in vectors.T:
        # Some diagonal entry is at least ¼, so this finds one, and no usual gate has one near the limit.
        pivot = np.flatnonzero(np.diag(projector) > 0.23)[0]
        basis.append(projector[pivot] / np.sqrt(projector[pivot, pivot]))
        projector = projector - np.outer(basis[-1], basis[-1])
    return basis


def _diagonalize(symmetric: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The eigenvalues of a symmetric unitary, and its real eigenvectors as rows."""
    for angle in (0.9, 2.2, 0.3, 1.7):
        # The real and imaginary parts commute, so nearly any mixture of them has the same eigenvectors.
        levels, vectors = np.linalg.eigh((np.exp(1j * angle) * symmetric).real)
        spaces = np.split(vectors, np.flatnonzero(np.diff(levels) > _EQUAL) + 1, axis=1)
        rows = np.array([row for space in spaces for row in _choose_basis(space)])
        diagonal = rows @ symmetric @ rows.T
        if abs(diagonal - np.diag(np.diag(diagonal))).max() < 10 * _EQUAL:
            break
    return np.diag(diagonal), rows


def _count_pulses(products: np.ndarray) -> np.ndarray:
    """For each product of two single-qubit gates, how many of the two are more than a phase."""
    flips = (products[:, :2, 2:], products[:, ::2, 1::2])
    return np.sum([abs(part).max(axis=(1, 2)) > _EQUAL for part in flips], axis=0)


def _split_product(matrix: np.ndarray) -> Locals:
    """The two factors, each made exactly unitary."""
    _, first, second = cirq.kron_factor_4x4_to_2x2s(matrix)
    return linalg.polar(first)[0], linalg.polar(second)[0]


def find_local_gates(target: np.ndarray, source: np.ndarray) -> tuple[Locals, Locals]:
    """The gates to put before and after `source` to make `target`, which has the same interaction.

    Of the ways that it tries, it takes the first with the fewest pulses.
    """
    wanted, given = _to_magic_basis(target), _to_magic_basis(source)
    wanted_values, wanted_rows = _diagonalize(wanted.T @ wanted)
    given_values, given_rows = _diagonalize(given.T @ given)
    # The two have the same eigenvalues, in some order and up to one sign.
    misses = np.min([abs(wanted_values[_ORDERS] - s * given_values).max(axis=1) for s in (1, -1)], axis=0)
    orders = _ORDERS[misses < misses.min() + _EQUAL]
    before = (given_rows.T @ (_SIGNS[:, :, None] * wanted_rows[orders][:, None])).reshape(-1, 4, 4)
    before = before[np.linalg.det(before) > 0]
    after = wanted @ before.swapaxes(1, 2) @ given.conj().T
    before, after = (_MAGIC @ side @ _MAGIC.conj().T for side in (before, after))
    best = np.argmin(_count_pulses(before) + _count_pulses(after))
    return _split_product(before[best]), _split_product(after[best])
