"""Stacks of sparse maps from the logical space to the physical one."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from cirq_adcodes.support.errors import LimitError

MAX_ENTRIES = 2**24
MAX_QUBITS = 30


def check_entries(entries: float, work: str) -> None:
    """Refuses the `work` if it needs more numbers than fit in memory."""
    if entries > MAX_ENTRIES:
        raise LimitError(
            f"{work} needs {float(min(entries, 1e300)):.2g} amplitudes; the limit is "
            f"{MAX_ENTRIES:,}. The fidelity of a pair code under `stabilizer` has no such limit."
        )


def compute_parity(values: np.ndarray) -> np.ndarray:
    """1 for each value that has an odd number of bits set, and 0 for the others."""
    return (np.bitwise_count(values) & 1).astype(np.int64)


@dataclass(frozen=True, eq=False)
class Maps:
    """`count` matrices of shape 2^n × 2^k, as a list of their non-zero entries.

    It holds an encoder V, the damped encoders E·V, and the adjoints of a recovery's operators.

    Attributes:
        n: The number of physical qubits.
        k: The number of logical qubits.
        count: The number of matrices.
        which: For each entry, the number of its matrix.
        physical: Its row.
        logical: Its column.
        value: Its value.
    """

    n: int
    k: int
    count: int
    which: np.ndarray
    physical: np.ndarray
    logical: np.ndarray
    value: np.ndarray

    def __repr__(self) -> str:
        return f"<Maps: {self.count} of shape 2^{self.n} × 2^{self.k}, with {len(self.value)} entries>"

    @classmethod
    def from_dense(cls, matrices: np.ndarray, tolerance: float = 0.0) -> Maps:
        """From an array of 2^n × 2^k matrices, without the entries that are within `tolerance` of zero."""
        count, rows, columns = matrices.shape
        where = np.nonzero(abs(matrices) > tolerance)
        n, k = rows.bit_length() - 1, columns.bit_length() - 1
        return cls(n, k, count, where[0], where[1], where[2], matrices[where])

    @classmethod
    def join(cls, stacks: Sequence[Maps]) -> Maps:
        """The maps of all the stacks, one stack after another."""
        starts = np.cumsum([0, *(stack.count for stack in stacks)])
        return cls(
            stacks[0].n,
            stacks[0].k,
            int(starts[-1]),
            np.concatenate([s.which + start for s, start in zip(stacks, starts, strict=False)]),
            np.concatenate([s.physical for s in stacks]),
            np.concatenate([s.logical for s in stacks]),
            np.concatenate([s.value for s in stacks]),
        )

    def dense(self) -> np.ndarray:
        """The maps as an array of 2^n × 2^k matrices."""
        check_entries(self.count * 2 ** (self.n + self.k), "A dense copy of these operators")
        matrices = np.zeros((self.count, 2**self.n, 2**self.k), complex)
        matrices[self.which, self.physical, self.logical] = self.value
        return matrices

    def where(self, keep: np.ndarray) -> Maps:
        """Only the chosen entries, without the matrices that this leaves empty."""
        used, which = np.unique(self.which[keep], return_inverse=True)
        return replace(
            self,
            count=len(used),
            which=which,
            physical=self.physical[keep],
            logical=self.logical[keep],
            value=self.value[keep],
        )

    def tensor(self, other: Maps) -> Maps:
        """The tensor product of each of these maps with each of the others."""
        check_entries(len(self.value) * len(other.value), "This tensor product")

        def combine_indices(left: np.ndarray, size: int, right: np.ndarray) -> np.ndarray:
            return np.add.outer(left * size, right).ravel()

        return Maps(
            self.n + other.n,
            self.k + other.k,
            self.count * other.count,
            combine_indices(self.which, other.count, other.which),
            combine_indices(self.physical, 2**other.n, other.physical),
            combine_indices(self.logical, 2**other.k, other.logical),
            np.outer(self.value, other.value).ravel(),
        )
