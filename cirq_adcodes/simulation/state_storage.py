"""A batch of tensors on binary wires, stored whole or as a list of non-zero entries."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from cirq_adcodes.support.errors import LimitError

#: 16 bytes each, and a step holds up to three copies.
MAX_DENSE_ENTRIES = 2**26
#: A step's temporaries take about 130 bytes for each.
MAX_SPARSE_ENTRIES = 2**23
MAX_INDEX_BITS = 62

_ALWAYS_DENSE = 2**13
_ROUNDING = 1e-15
#: Up to this many wires, looking rows up in a table is quicker than transposing axes of length 2.
_TABLE_WIRES = 10
#: Up to this many branches, a product with a 0/1 matrix adds them up quicker than sorting does.
_FEW_BRANCHES = 16

#: From (branch, outcome) weights to the flat indices to keep, and factors that normalise them.
Choose = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray | None]]


def _explain_too_large(entries: int, limit: int) -> LimitError:
    return LimitError(f"the state needs {entries:.2g} entries, and the limit is {limit:,}")


@lru_cache(maxsize=1024)
def _find_row_order(wires: int, first: tuple[int, ...]) -> np.ndarray:
    """The order of the 2^wires rows that makes the wires at the positions `first` the highest bits."""
    rest = [position for position in range(wires) if position not in first]
    return np.arange(2**wires).reshape((2,) * wires).transpose([*first, *rest]).ravel()


@lru_cache(maxsize=256)
def _find_diagonal_rows(wires: tuple[int, ...]) -> np.ndarray:
    """The rows in which each qubit's row wire and column wire agree."""
    place = {wire: 1 << bit for bit, wire in enumerate(reversed(wires))}
    diagonal = [0]
    for wire in wires:
        if wire % 2 == 0:
            diagonal += [index + place[wire] + place[wire + 1] for index in diagonal]
    return np.array(diagonal)


@dataclass(slots=True)
class Dense:
    """`values` has shape (2^wires, branches), and the first wire is the highest bit."""

    wires: list[int]
    values: np.ndarray

    @property
    def branches(self) -> int:
        """The number of branches."""
        return self.values.shape[1]

    def arranged(self, first: Sequence[int]) -> tuple[np.ndarray, list[int]]:
        """A matrix with a row for each value of the wires `first`, and the wires of its columns."""
        wires = self.wires
        rest = [wire for wire in wires if wire not in first]
        if len(wires) <= _TABLE_WIRES:
            values = self.values.take(_find_row_order(len(wires), tuple(map(wires.index, first))), axis=0)
        else:
            axes = [wires.index(wire) for wire in (*first, *rest)]
            values = self.values.reshape(*[2] * len(axes), self.branches).transpose(*axes, len(axes))
        return values.reshape(2 ** len(first), -1), rest

    def apply(
        self, maps: np.ndarray, inputs: list[int], outputs: list[int], case: np.ndarray | None
    ) -> Dense:
        """Branch b becomes the branches b·outcomes + o."""
        columns, rest = self.arranged(inputs)
        outcomes, branches = maps.shape[1], self.values.shape[1]
        if outcomes == 1 and case is None:
            return Dense(outputs + rest, maps[0, 0].dot(columns).reshape(-1, branches))
        result = (maps[0] @ columns).reshape(outcomes, -1, branches)
        if case is not None:
            np.copyto(result, (maps[1] @ columns).reshape(result.shape), where=case)
        return Dense(outputs + rest, result.transpose(1, 2, 0).reshape(-1, branches * outcomes))

    def jump(self, maps: np.ndarray, inputs: list[int], outputs: list[int], choose: Choose) -> Dense:
        """For normalised kets: weighs the outcomes first, and computes only the chosen ones."""
        columns, rest = self.arranged(inputs)
        kets = columns.reshape(len(columns), -1, self.branches)
        effects = maps.conj().swapaxes(1, 2) @ maps
        if np.allclose(effects, effects[:, :1, :1] * np.eye(len(kets)), atol=1e-14, rtol=0):
            weights = np.tile(effects[:, 0, 0].real, (self.branches, 1))
        else:
            overlaps = np.einsum("irb,jrb->bij", kets.conj(), kets)
            weights = np.einsum("oij,bij->bo", effects, overlaps).real
        kept, scale = choose(weights)
        size = maps.shape[1] * kets.shape[1] * len(kept)
        if size > MAX_DENSE_ENTRIES:
            raise _explain_too_large(size, MAX_DENSE_ENTRIES)
        branch, outcome = np.divmod(kept, len(maps))
        kets = kets.take(branch, axis=2)
        usual = np.bincount(outcome).argmax()
        result = (maps[usual] @ kets.reshape(len(kets), -1)).reshape(-1, *kets.shape[1:])
        for column in np.flatnonzero(outcome != usual):
            result[:, :, column] = maps[outcome[column]] @ kets[:, :, column]
        result *= scale
        return Dense(outputs + rest, result.reshape(-1, len(kept)))

    def weights(self, density: bool) -> np.ndarray:
        """The chance of each branch."""
        if not density:
            parts = np.ascontiguousarray(self.values).view(float)
            return np.einsum("ib,ib->b", parts, parts).reshape(-1, 2).sum(axis=1)
        return self.values.take(_find_diagonal_rows(tuple(self.wires)), axis=0).real.sum(axis=0)

    def select(self, kept: np.ndarray, scale: np.ndarray | None) -> Dense:
        """The state of the chosen branches."""
        values = self.values.take(kept, axis=1)
        return Dense(self.wires, values if scale is None else values * scale)

    def merge(self, group: np.ndarray, groups: int) -> Dense:
        """Adds up the branches of each group."""
        if groups == 1:
            return Dense(self.wires, (self.values @ np.ones(len(group)))[:, None])
        if len(group) <= _FEW_BRANCHES and len(self.wires) <= _TABLE_WIRES:
            return Dense(self.wires, self.values.dot(group[:, None] == np.arange(groups)))
        order = np.argsort(group, kind="stable")
        starts = np.searchsorted(group[order], np.arange(groups))
        return Dense(self.wires, np.add.reduceat(self.values.take(order, axis=1), starts, axis=1))

    def sparse(self) -> Sparse:
        """The same state, as its non-zero entries."""
        index, branch = np.nonzero(self.values)
        bits = {wire: bit for bit, wire in enumerate(reversed(self.wires))}
        return Sparse(bits, self.branches, branch, index, self.values[index, branch])

    def dense(self) -> Dense:
        """The same state, as a full array."""
        return self


@dataclass(slots=True)
class Sparse:
    """`wires` gives the bit that each wire has in `index`."""

    wires: dict[int, int]
    branches: int
    branch: np.ndarray
    index: np.ndarray
    values: np.ndarray

    def _gather(self, wires: Sequence[int]) -> np.ndarray:
        number = np.zeros(len(self.index), np.int64)
        for place, wire in enumerate(reversed(wires)):
            number |= (self.index >> self.wires[wire] & 1) << place
        return number

    def apply(
        self, maps: np.ndarray, inputs: list[int], outputs: list[int], case: np.ndarray | None
    ) -> Sparse:
        """Branch b becomes the branches b·outcomes + o."""
        _, outcomes, _, width = maps.shape
        column = self._gather(inputs)
        if case is not None:
            column += width * case[self.branch]
        wires = {wire: bit for wire, bit in self.wires.items() if wire not in inputs}
        taken = set(wires.values())
        free = (bit for bit in range(len(wires) + len(outputs)) if bit not in taken)
        wires.update(zip(outputs, free, strict=False))
        row_bits = [0]
        for wire in reversed(outputs):
            row_bits += [bits | 1 << wires[wire] for bits in row_bits]
        if max(wires.values(), default=0) + (self.branches * outcomes).bit_length() > MAX_INDEX_BITS:
            raise LimitError(f"the state's index needs more than the limit of {MAX_INDEX_BITS} bits")

        table = maps.transpose(0, 3, 1, 2).reshape(-1, *maps.shape[1:3])
        present = abs(table) > _ROUNDING
        source, outcome, row = np.nonzero(present)
        counts = np.bincount(source, minlength=len(table))
        first = (np.cumsum(counts) - counts)[column]
        if counts.max() == 1 == counts.min():
            entry: np.ndarray | slice = slice(None)
            term = first
        else:
            fan_out = counts[column]
            total = int(fan_out.sum())
            if total > MAX_SPARSE_ENTRIES:
                raise _explain_too_large(total, MAX_SPARSE_ENTRIES)
            entry = np.repeat(np.arange(len(column)), fan_out)
            term = np.arange(total) + (first - np.cumsum(fan_out) + fan_out)[entry]
        untouched = ~sum(1 << self.wires[wire] for wire in inputs)
        result = Sparse(
            wires,
            self.branches * outcomes,
            self.branch[entry] * outcomes + outcome[term] if outcomes > 1 else self.branch[entry],
            (self.index & untouched)[entry] | np.array(row_bits)[row][term],
            self.values[entry] * table[present][term],
        )
        may_collide = present.reshape(len(maps), width, -1).sum(axis=1).max() > 1
        return result._sum_duplicates() if may_collide else result

    def _sum_duplicates(self) -> Sparse:
        if not len(self.values):
            return self
        key = (self.branch << (max(self.wires.values(), default=0) + 1)) | self.index
        order = np.argsort(key, kind="stable")
        key, values = key[order], self.values[order]
        starts = np.flatnonzero(np.concatenate(([True], key[1:] != key[:-1])))
        sums = np.add.reduceat(values, starts)
        # What is left of a cancellation is rounding error, and would fill the state in.
        kept = abs(sums) > 8 * _ROUNDING * abs(values[starts])
        entry = order[starts[kept]]
        return Sparse(self.wires, self.branches, self.branch[entry], self.index[entry], sums[kept])

    def weights(self, density: bool) -> np.ndarray:
        """The chance of each branch."""
        if not density:
            return np.bincount(self.branch, abs(self.values) ** 2, self.branches)
        differs = np.zeros(len(self.index), np.int64)
        for wire, bit in self.wires.items():
            if wire % 2 == 0:
                differs |= (self.index >> bit) ^ (self.index >> self.wires[wire + 1])
        return np.bincount(self.branch, self.values.real * (~differs & 1), self.branches)

    def select(self, kept: np.ndarray, scale: np.ndarray | None) -> Sparse:
        """The state of the chosen branches."""
        renumbered = np.full(self.branches, -1)
        renumbered[kept] = np.arange(len(kept))
        branch = renumbered[self.branch]
        entry = np.flatnonzero(branch >= 0)
        branch, values = branch[entry], self.values[entry]
        values = values if scale is None else values * scale[branch]
        return Sparse(self.wires, len(kept), branch, self.index[entry], values)

    def merge(self, group: np.ndarray, groups: int) -> Sparse:
        """Adds up the branches of each group."""
        return Sparse(self.wires, groups, group[self.branch], self.index, self.values)._sum_duplicates()

    def sparse(self) -> Sparse:
        """The same state, as its non-zero entries."""
        return self

    def dense(self) -> Dense:
        """The same state, as a full array."""
        wires = list(self.wires)
        values = np.zeros((2 ** len(wires), self.branches), complex)
        values[self._gather(wires), self.branch] = self.values
        return Dense(wires, values)


Tensors = Dense | Sparse


def choose_storage(state: Tensors, maps: np.ndarray) -> Tensors:
    """The cheaper form in which to apply `maps`. Nothing past the limits is allocated."""
    _, outcomes, rows, columns = maps.shape
    now = 2 ** len(state.wires) * state.branches
    after = now * outcomes * rows // columns
    size = max(now, after)
    if size <= _ALWAYS_DENSE:
        return state.dense()
    if isinstance(state, Sparse):
        full = 12 * len(state.values) > now or 8 * len(state.values) > MAX_SPARSE_ENTRIES
        return state.dense() if full and size <= MAX_DENSE_ENTRIES else state
    if after <= now:
        return state
    # Entries that rounding left behind would hide how sparse the state is.
    magnitude = abs(state.values)
    significant = magnitude > _ROUNDING * magnitude.max(axis=0)
    filled = np.count_nonzero(significant)
    if after > MAX_DENSE_ENTRIES and filled * outcomes > MAX_SPARSE_ENTRIES:
        raise _explain_too_large(after, MAX_DENSE_ENTRIES)
    if after > MAX_DENSE_ENTRIES or (48 * filled < after and 16 * filled < MAX_SPARSE_ENTRIES):
        return Dense(state.wires, state.values * significant).sparse()
    return state
