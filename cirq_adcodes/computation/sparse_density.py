"""A density matrix as a list of its non-zero entries. Gadgets are wide, but hold few basis states."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from cirq_adcodes.support.errors import LimitError

#: Qubit i is bit i of an index, which must fit in one integer.
MAX_QUBITS = 62
#: An entry this small is what rounding leaves of one that has cancelled.
ROUNDING = 1e-15
MAX_ENTRIES = 2**23


def check_entries(count: int) -> None:
    """Refuses a state with too many entries."""
    if count > MAX_ENTRIES:
        raise LimitError(f"This circuit's state has more than {MAX_ENTRIES:,} entries, which is the limit.")


class Channel(NamedTuple):
    """A superoperator. If it only permutes the basis states, `images` lists where each goes."""

    matrix: sparse.csc_array
    images: np.ndarray | None

    @classmethod
    def from_kraus(cls, kraus: Iterable[np.ndarray]) -> Channel:
        """The channel with these Kraus operators."""
        # Most gadgets are real, which halves the work.
        cleaned = [np.real_if_close(np.where(abs(each) > ROUNDING, each, 0)) for each in kraus]
        operators = [sparse.csc_array(each) for each in cleaned]
        matrix = sparse.csc_array(sum(sparse.kron(each, each.conj()) for each in operators))
        permutes = len(operators) == 1 and np.all(operators[0].data == 1)
        return cls(matrix, operators[0].indices.astype(np.int64) if permutes else None)


def make_mask(qubits: Iterable[int]) -> int:
    """The index in which just these qubits are 1."""
    return sum(1 << qubit for qubit in qubits)


def gather_bits(indices: np.ndarray, qubits: Sequence[int]) -> np.ndarray:
    """The bits of these qubits, as a big-endian number."""
    numbers = np.zeros_like(indices)
    for qubit in qubits:
        numbers = numbers << 1 | indices >> qubit & 1
    return numbers


def _scatter_bits(numbers: np.ndarray, qubits: Sequence[int]) -> np.ndarray:
    """The inverse of `gather_bits`."""
    indices = np.zeros_like(numbers)
    for place, qubit in enumerate(reversed(qubits)):
        indices |= (numbers >> place & 1) << qubit
    return indices


class Entries(NamedTuple):
    """Σ values |ket⟩⟨bra|. Entries with different labels, which tell of their dampings, are kept apart.

    `values` has a column for each damping probability, or for each power of it.
    """

    ket: np.ndarray
    bra: np.ndarray
    label: np.ndarray
    values: np.ndarray

    @classmethod
    def make_ground_state(cls, values: np.ndarray) -> Entries:
        """Every qubit in |0⟩, with these values in its one entry."""
        zero = np.zeros(1, np.int64)
        return cls(zero, zero, zero, values[None])

    @property
    def size(self) -> int:
        """The number of entries."""
        return len(self.ket)

    def select(self, chosen: np.ndarray) -> Entries:
        """The entries at these positions, or where this is true."""
        rows = np.flatnonzero(chosen) if chosen.dtype == bool else chosen
        return Entries(*(part.take(rows, axis=0) for part in self))

    def merge(self) -> Entries:
        """Adds up the entries that have the same indices and label."""
        if self.size < 2:
            return self
        # One key sorts faster than several.
        is_narrow = max(self.ket.max(), self.bra.max()) < 2**31
        keys = [self.ket << 31 | self.bra] if is_narrow else [self.bra, self.ket]
        if self.label.any():
            keys.append(self.label)
        order = np.lexsort(keys)
        differs = np.any([np.diff(key[order]) != 0 for key in keys], axis=0)
        starts = np.flatnonzero(np.append(True, differs))
        first = order[starts]
        values = np.add.reduceat(self.values.take(order, axis=0), starts)
        return Entries(self.ket[first], self.bra[first], self.label[first], values)

    def apply(self, channel: Channel, qubits: Sequence[int], onto: Sequence[int] | None = None) -> Entries:
        """The channel takes `qubits` to the same ones, or leaves them in |0⟩ and writes to `onto`."""
        onto = qubits if onto is None else onto
        matrix, others = channel.matrix, ~make_mask(qubits)
        if channel.images is not None:
            images = _scatter_bits(channel.images, onto)
            ket, bra = (side & others | images[gather_bits(side, qubits)] for side in (self.ket, self.bra))
            return self._replace(ket=ket, bra=bra)
        column = gather_bits(self.ket, qubits) << len(qubits) | gather_bits(self.bra, qubits)
        counts = np.diff(matrix.indptr)[column]
        # These terms are held only until they merge, so twice as many are allowed. The H gadget needs that.
        check_entries(counts.sum() // 2)
        source = np.repeat(np.arange(self.size), counts)
        element = np.arange(len(source)) + (matrix.indptr[column] - np.cumsum(counts) + counts)[source]
        ket, bra = np.divmod(matrix.indices[element].astype(np.int64), 2 ** len(onto))
        found = Entries(
            self.ket[source] & others | _scatter_bits(ket, onto),
            self.bra[source] & others | _scatter_bits(bra, onto),
            self.label[source],
            self.values.take(source, axis=0) * matrix.data[element, None],
        ).merge()
        largest = abs(self.values).max(axis=0, initial=0)
        return found.select((abs(found.values) > ROUNDING * largest).any(axis=1))

    def project(self, qubit: int, bit: int) -> Entries:
        """The part in which the qubit reads `bit`."""
        return self.select((self.ket >> qubit & 1 == bit) & (self.bra >> qubit & 1 == bit))

    def reduce_to(self, qubits: Iterable[int]) -> Entries:
        """The partial trace over all other qubits."""
        mask = make_mask(qubits)
        kept = self.select((self.ket ^ self.bra) & ~mask == 0)
        return kept._replace(ket=kept.ket & mask, bra=kept.bra & mask).merge()


def join_states(parts: Sequence[Entries]) -> Entries:
    """The sum of the parts, with its entries not yet merged."""
    return parts[0] if len(parts) == 1 else Entries(*map(np.concatenate, zip(*parts, strict=True)))
