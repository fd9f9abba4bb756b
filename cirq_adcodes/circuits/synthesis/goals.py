"""What a synthesised circuit is to do, as a loss with its gradient.

A recovery circuit is a unitary that leaves the logical qubits on some wires, and a *syndrome* on the others.
Its rows for one value of the syndrome are one Kraus operator. Every loss is an infidelity, or close to one.
"""

from __future__ import annotations

from functools import lru_cache, reduce
from itertools import product
from typing import Protocol

import numpy as np

from cirq_adcodes.circuits.synthesis.arithmetic import approximate_polar, dot_rows, multiply, snap

#: Y is written without its factor of i, which no channel feels.
_PAULIS = {"I": [[1, 0], [0, 1]], "X": [[0, 1], [1, 0]], "Y": [[0, -1], [1, 0]], "Z": [[1, 0], [0, -1]]}
#: A recovery's input columns are those of the identity over this, so that their squares sum to at most 1.
_SHRINK = 8


class Goal(Protocol):
    """A loss on what a circuit makes of some input states.

    Attributes:
        encodes: Whether the circuit starts from unencoded qubits. Otherwise it ends on them.
        columns: The input states.
    """

    encodes: bool
    columns: np.ndarray

    def judge(self, outputs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each circuit's loss, and its gradient by the outputs."""


class Encoding:
    """One minus the entanglement fidelity between a circuit and the encoder of these codewords."""

    encodes = True

    def __init__(self, codewords: np.ndarray) -> None:
        count, size = codewords.shape
        self.columns = snap(np.eye(size)[:, :: size // count] / np.sqrt(count))
        self._target = scale_codewords(codewords).reshape(1, -1)

    def judge(self, outputs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each circuit's loss, and its gradient by the outputs."""
        overlaps = multiply(outputs.reshape(len(outputs), -1), self._target.conj().T)
        return 1 - dot_rows(overlaps, overlaps), -2 * (overlaps @ self._target).reshape(outputs.shape)


def let_idle(states: np.ndarray, noise: np.ndarray, *, adjoint: bool = False) -> np.ndarray:
    """Density matrices of some reference qubits and then the code's, after each code qubit's idle noise.

    A row of `noise` holds one qubit's chances to fall and to rise, and the factor left on its coherence.
    """
    size, states = states.shape[-1], states.copy()
    for qubit, (fall, rise, coherence) in enumerate(noise):
        low = 2 ** (len(noise) - 1 - qubit)
        # The second axis is the qubit's value in the row, and the fourth is its value in the column.
        parts = states.reshape(-1, 2, size // 2, 2, low)
        zero, one = parts[:, 0, :, 0].copy(), parts[:, 1, :, 1].copy()
        parts[:, 0, :, 0] = (1 - rise) * zero + (rise if adjoint else fall) * one
        parts[:, 1, :, 1] = (1 - fall) * one + (fall if adjoint else rise) * zero
        parts[:, 0, :, 1] *= coherence
        parts[:, 1, :, 0] *= coherence
    return snap(states)


def scale_codewords(codewords: np.ndarray) -> np.ndarray:
    """What a perfect encoder gives for the columns of an `Encoding`, as a batch of one."""
    return snap(codewords.T[None].astype(complex) / np.sqrt(len(codewords)))


def store_half_a_pair(encoded: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """The state of a reference and the code after the wait, from the outputs of an `Encoding`."""
    pure = encoded.swapaxes(1, 2).reshape(len(encoded), -1, 1)
    return let_idle(pure @ pure.conj().swapaxes(1, 2), noise)


def name_paulis(k: int) -> list[str]:
    """Every Pauli correction on k logical qubits, with the identity first."""
    return ["".join(letters) for letters in product(_PAULIS, repeat=k)]


@lru_cache(maxsize=8)
def stack_paulis(k: int) -> np.ndarray:
    """The matrices of `name_paulis`."""
    return np.array(
        [reduce(np.kron, [np.array(_PAULIS[p], complex) for p in name]) for name in name_paulis(k)]
    )


class Restoring:
    """One minus the entanglement fidelity of the recovery, with the best Pauli correction for each syndrome.

    Args:
        stored: What `store_half_a_pair` gives.
        k: The number of logical qubits.
        misreads: For each syndrome wire, the chances of reading 1 for |0⟩ and 0 for |1⟩. With `None` the
            syndrome is not read, and the circuit must correct the logical qubits by its own gates.
    """

    encodes = False

    def __init__(self, stored: np.ndarray, k: int, misreads: np.ndarray | None) -> None:
        self.stored, self._count = stored, 2**k
        size = stored.shape[-1] >> k
        self.columns = np.eye(size) / _SHRINK
        self._paulis = stack_paulis(k)[: 1 if misreads is None else None]
        each = [] if misreads is None else [[[1 - up, down], [up, 1 - down]] for up, down in misreads]
        #: The chance of each reading (row) of each syndrome (column).
        self._confusion = snap(reduce(np.kron, each, np.eye(1)) if each else np.eye(size >> k))

    def judge(self, outputs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each circuit's loss, and its gradient by the outputs. It also sets `corrections`."""
        batch, count, paulis = len(outputs), self._count, self._paulis
        size = outputs.shape[1]
        # The axes are the circuit, the Pauli, the syndrome, and the entries of that corrected Kraus operator.
        corrected = paulis.reshape(-1, count) @ (_SHRINK * outputs).reshape(batch, count, -1)
        corrected = corrected.reshape(batch, len(paulis), count, -1, size).swapaxes(2, 3)
        self._kraus = corrected = corrected.reshape(batch, -1, count * size)
        pulled = multiply(corrected, self.stored)
        shares = (corrected.view(float) * pulled.view(float)).sum(axis=-1).reshape(batch, len(paulis), -1)
        by_reading = snap(shares / count) @ self._confusion.T
        # A correction must gain something, so that rounding does not decide between equals.
        self.corrections = (by_reading - 1e-6 * np.arange(len(paulis))[:, None]).argmax(axis=1)
        chosen = self.corrections[:, None] == np.arange(len(paulis))[:, None]
        self._weights = weights = (chosen @ self._confusion).reshape(batch, -1, 1)
        pulled = snap(weights * pulled).reshape(batch, len(paulis), -1, count, size).swapaxes(2, 3)
        pull = paulis.reshape(-1, count).T @ pulled.reshape(batch, len(paulis) * count, -1)
        fidelities = (weights.reshape(shares.shape) * shares).sum(axis=(1, 2)) / count
        return 1 - fidelities, -2 * _SHRINK / count * pull.reshape(outputs.shape)

    def differentiate_by_stored(self) -> np.ndarray:
        """The gradient of the last loss by `stored`, which is Hermitian."""
        return -multiply(snap(self._weights * self._kraus).conj().swapaxes(1, 2), self._kraus) / self._count


class Imitating:
    """The squared distance to a given recovery, on the states that it will meet.

    Two sets of Kraus operators are the same channel if an isometry mixes one into the other, so the distance
    is the least over all such mixtures. It is the Bures distance, whose square is close to an infidelity.

    Args:
        kraus: The operators of the outcomes that succeed.
        stored: What `store_half_a_pair` gives.
        flagged: Whether the circuit has a last wire that starts in |0⟩ and reads 1 on a failure.
    """

    encodes = False

    def __init__(self, kraus: np.ndarray, stored: np.ndarray, *, flagged: bool) -> None:
        _, self._count, size = kraus.shape
        self._step, kraus = 2 if flagged else 1, snap(kraus.astype(complex))
        self.columns = np.eye(size * self._step)[:, :: self._step] / _SHRINK
        self._state = np.trace(stored.reshape(self._count, size, self._count, size), axis1=0, axis2=2)
        weighted = multiply(kraus, self._state)
        chances = dot_rows(kraus, weighted)
        self._success, self._targets = chances.sum(), weighted[chances > 1e-6].reshape(-1, self._count * size)

    def judge(self, outputs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each circuit's loss, and its gradient by the outputs."""
        batch, size = len(outputs), outputs.shape[-1]
        shape = (batch, self._count, -1, size)
        kraus = np.ascontiguousarray(_SHRINK * outputs.reshape(shape)[:, :, :: self._step].swapaxes(1, 2))
        weighted = multiply(kraus.reshape(-1, size), self._state).reshape(kraus.shape)
        overlaps = multiply(kraus.reshape(batch, -1, self._count * size), self._targets.conj().T)
        mixture = approximate_polar(overlaps.swapaxes(1, 2)).swapaxes(1, 2)
        nearest = multiply(mixture, self._targets).reshape(kraus.shape)
        pull = np.zeros(outputs.shape, complex)
        pull.reshape(shape)[:, :, :: self._step] = 2 * _SHRINK * (weighted - nearest).swapaxes(1, 2)
        return self._success + dot_rows(kraus, weighted - 2 * nearest), pull
