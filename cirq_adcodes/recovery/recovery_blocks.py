"""The block structure of the recovery problem.

Errors fall into *classes* that reach disjoint entries (physical state, logical state), and
physical states into *cells* that no class links for the same logical state. An optimal recovery
exists whose every operator lies within one class, and its completeness relation then splits cell
by cell. This is finer than sectors of disjoint physical support, as it also uses the symmetry of
damping under diagonal logical operators: for Gottesman's code, 16 cells of 16 states in place of
2 sectors of 128.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cirq_adcodes.codes.sparse_maps import Maps, check_entries


def rank_within_groups(labels: np.ndarray) -> np.ndarray:
    """The labels renumbered from 0, in the same order."""
    return np.unique(labels, return_inverse=True)[1]


def find_linked(items: np.ndarray, links: np.ndarray) -> np.ndarray:
    """For each entry, the connected component of its item, when entries that share a link join."""
    links = rank_within_groups(links)
    label = np.arange(items.max() + 1)
    lowest = np.full(links.max() + 1, len(label))
    while True:
        np.minimum.at(lowest, links, label[items])
        before = label.copy()
        np.minimum.at(label, items, lowest[links])
        label = label[label]
        if np.array_equal(label, before):
            return rank_within_groups(label)[items]


def _rank_items(group: np.ndarray, item: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each entry's rank among the distinct items of its group, and each group's number of them."""
    size = item.max() + 1
    distinct, index = np.unique(group * size + item, return_inverse=True)
    counts = np.bincount(distinct // size)
    return index - (np.cumsum(counts) - counts)[group], counts


def _stack_by_shape(group: np.ndarray, row: np.ndarray, column: np.ndarray) -> Iterator[np.ndarray]:
    """Entry numbers as (matrices, rows, columns) arrays, one for each shape. Groups must be full."""
    (row, heights), (column, widths) = _rank_items(group, row), _rank_items(group, column)
    shape = heights * (widths.max() + 1) + widths
    order = np.lexsort((column, row, group, shape[group]))
    _, examples, counts = np.unique(shape, return_index=True, return_counts=True)
    start = 0
    for height, width, count in zip(heights[examples], widths[examples], counts, strict=True):
        yield order[start : start + count * height * width].reshape(count, height, width)
        start += count * height * width


def _expand(starts: np.ndarray, lengths: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For runs of consecutive numbers: which run each member is in, and the member."""
    run = np.repeat(np.arange(len(lengths)), lengths)
    return run, np.arange(len(run)) + (starts - np.cumsum(lengths) + lengths)[run]


def take_adjoint(stack: np.ndarray) -> np.ndarray:
    """The conjugate transpose of each matrix."""
    return stack.conj().swapaxes(-1, -2)


def take_polar_factor(stack: np.ndarray) -> np.ndarray:
    """The nearest matrices with orthonormal rows or columns."""
    left, _, right = np.linalg.svd(stack, full_matrices=False)
    return left @ right


@dataclass(frozen=True, eq=False)
class Sectors:
    """The damaged codewords, padded with zeros until every class and cell is a full matrix.

    A trial recovery is a vector that holds R† on the same entries.

    Attributes:
        errors: The padded entries.
        classes: Entry numbers, as stacks of (error) × (logical and physical state).
        cells: Entry numbers, as stacks of (error and logical state) × (physical state).
        cell: Each entry's cell.
        sector: Each entry's sector: classes and cells that touch belong to one.
    """

    errors: Maps
    classes: list[np.ndarray]
    cells: list[np.ndarray]
    cell: np.ndarray
    sector: np.ndarray

    @classmethod
    def of(cls, errors: Maps) -> Sectors:
        """Splits the damaged codewords into their independent parts."""
        k = errors.k
        states, state = np.unique(errors.physical, return_inverse=True)
        cell = state
        while True:
            kind = find_linked(errors.which, cell << k | errors.logical)
            before, cell = cell, find_linked(state, kind << k | errors.logical)
            if cell.max() == before.max():
                break

        # Each class has a column for every state of each cell that it touches.
        cell_of_state, kind_of_error = np.empty_like(states), np.empty(errors.count, np.int64)
        cell_of_state[state], kind_of_error[errors.which] = cell, kind
        sizes = np.bincount(cell_of_state)
        _, touch = np.unique(kind << k | errors.logical, return_index=True)
        run, member = _expand((np.cumsum(sizes) - sizes)[cell[touch]], sizes[cell[touch]])
        column_state = np.argsort(cell_of_state, kind="stable")[member]
        column_logical = errors.logical[touch][run]
        widths = np.bincount(kind[touch][run])
        check_entries(widths[kind_of_error].sum(), "This recovery")
        which, column = _expand((np.cumsum(widths) - widths)[kind_of_error], widths[kind_of_error])
        full_state, logical = column_state[column], column_logical[column]

        def locate(which: np.ndarray, logical: np.ndarray, state: np.ndarray) -> np.ndarray:
            return (which << k | logical) * len(states) + state

        value = np.zeros(len(which), errors.value.dtype)
        wanted = locate(errors.which, errors.logical, state)
        value[np.searchsorted(locate(which, logical, full_state), wanted)] = errors.value
        cell = cell_of_state[full_state]
        return cls(
            Maps(errors.n, k, errors.count, which, states[full_state], logical, value),
            list(_stack_by_shape(kind_of_error[which], which, column)),
            list(_stack_by_shape(cell, which << k | logical, full_state)),
            cell,
            find_linked(cell, which),
        )

    @cached_property
    def _class_matrices(self) -> list[tuple[np.ndarray, np.ndarray]]:
        matrices = [self.errors.value[entries] for entries in self.classes]
        return [(a, take_adjoint(a).copy()) for a in matrices]

    def gradient(self, recovery: np.ndarray) -> np.ndarray:
        """C·R, where ⟨R, C·R⟩ is d² times the entanglement fidelity."""
        result = np.empty_like(recovery)
        for entries, (a, a_dagger) in zip(self.classes, self._class_matrices, strict=True):
            result[entries] = recovery[entries] @ a_dagger @ a
        return result

    def nearest_channel(self, vector: np.ndarray) -> np.ndarray:
        """The polar factor of each cell, which makes Σ R†R a projector."""
        result = np.empty_like(vector)
        for entries in self.cells:
            result[entries] = take_polar_factor(vector[entries])
        return result

    def dual_bound(self, recovery: np.ndarray) -> float:
        """Tr Y for a Y with I ⊗ Y ≥ C, built from a trial recovery. No recovery can beat it.

        Y starts as the multiplier of the completeness relation. Each cell is then raised by the
        most negative eigenvalue of I ⊗ Y − C in any class that touches it, plus rounding error.
        """
        gradient = self.gradient(recovery)
        widest = max(entries.shape[2] for entries in self.cells)
        rows = np.zeros((len(recovery), widest), recovery.dtype)
        position = np.empty(len(recovery), np.int64)
        first_row = np.empty_like(position)
        trace = 0.0
        for entries in self.cells:
            y = take_adjoint(recovery[entries]) @ gradient[entries]
            trace += float(np.einsum("cii->", y).real)
            rows[entries[:, 0], : entries.shape[2]] = (y + take_adjoint(y)) / 2
            position[entries], first_row[entries] = np.arange(entries.shape[2]), entries[:, :1]
        shift = np.zeros(self.cell.max() + 1)
        for entries, (a, a_dagger) in zip(self.classes, self._class_matrices, strict=True):
            columns = entries[:, 0]
            logical = self.errors.logical[columns]
            y = rows[first_row[columns][:, :, None], position[columns][:, None, :]]
            y *= logical[:, :, None] == logical[:, None, :]
            spectrum = np.linalg.eigvalsh(y - a_dagger @ a)
            rounding = 4 * columns.shape[1] * np.finfo(float).eps * abs(y).max(axis=(1, 2))
            np.maximum.at(shift, self.cell[columns], (rounding - spectrum[:, 0])[:, None])
        raised = sum(e.shape[2] * shift[self.cell[e[:, 0, 0]]].sum() for e in self.cells)
        return float(trace + raised) / 4**self.errors.k
