"""Sums of products of tensors, in an order that is found once for each shape of network.

An index may be shared by any number of tensors. It is summed over unless the output names it.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from functools import lru_cache
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from cirq_adcodes.simulation.contraction_order import Order, propose_orders
from cirq_adcodes.simulation.order_annealing import MOVE_COST, anneal_order

Indices = tuple[int, ...]

#: Work is split along its batch indices to keep each tensor below this, at 16 bytes an entry.
CHUNK_ENTRIES = 2**21
#: Trying one more order takes as long as this many multiplications for each tensor.
_TRY_COST = 100_000
#: One pass of annealing takes as long as this many multiplications for each tensor, with a margin.
_PASS_COST = 20_000
#: The lengths of the runs of annealing, which are tried in turn for as long as they pay.
_PASSES = (25, 50, 100, 200, 400, 800)
#: One run of annealing tries at most this many regroupings, which take about a second.
_MAX_REGROUPINGS = 300_000
#: More annealing would not bring such a cost within reach.
_HOPELESS = 1e14


class Tensor(NamedTuple):
    """An array with an index for each axis."""

    values: np.ndarray
    indices: Indices

    @classmethod
    def one(cls) -> Tensor:
        """The number 1, which is the product of no tensors."""
        return cls(np.ones(()), ())

    def arrange(self, indices: Sequence[int]) -> np.ndarray:
        """The values with an axis for each of `indices`, of length 1 where this tensor lacks it."""
        sizes = dict(zip(self.indices, self.values.shape, strict=True))
        axes = [self.indices.index(index) for index in indices if index in sizes]
        return self.values.transpose(axes).reshape([sizes.get(index, 1) for index in indices])

    def select(self, index: int, chosen: slice | Sequence[int]) -> Tensor:
        """The part with the `chosen` values of one index, if it has that index."""
        if index not in self.indices:
            return self
        before = (slice(None),) * self.indices.index(index)
        return Tensor(self.values[(*before, chosen)], self.indices)

    def fix(self, known: Mapping[int, int]) -> Tensor:
        """What is left where some indices have known values."""
        if known.keys().isdisjoint(self.indices):
            return self
        values = self.values[tuple(known.get(index, slice(None)) for index in self.indices)]
        return Tensor(np.asarray(values), tuple(index for index in self.indices if index not in known))

    @property
    def sizes(self) -> dict[int, int]:
        """The length of each index."""
        return dict(zip(self.indices, self.values.shape, strict=True))

    def squeeze(self) -> Tensor:
        """Without its axes of length 1."""
        kept = (index for index, size in zip(self.indices, self.values.shape, strict=True) if size > 1)
        return Tensor(self.values.squeeze(), tuple(kept))


class _Product(NamedTuple):
    """Two tensors multiplied as stacks of matrices: (shared, left, summed) by (shared, summed, right)."""

    left: int
    right: int
    left_axes: list[int]
    right_axes: list[int]
    left_shape: tuple[int, int, int]
    right_shape: tuple[int, int, int]
    shape: list[int]


class Contraction(NamedTuple):
    """How to contract networks of one shape.

    Attributes:
        products: The steps.
        result: The indices of the last product.
        cost: An estimate of the time, in multiplications.
        largest: The most entries that any product has.
    """

    products: list[_Product]
    result: Indices
    cost: float
    largest: float


def _plan_in_order(
    inputs: Sequence[Indices], output: Indices, sizes: Mapping[int, int], order: Order
) -> Contraction:
    def size(indices: Iterable[int]) -> int:
        return math.prod(sizes[index] for index in indices)

    uses = Counter(index for indices in (*inputs, output) for index in indices)
    held, products, cost, largest = list(inputs), [], 0.0, 0.0
    for first, second in order:
        # With the larger on the right its last axes stay last, so it is copied in long runs.
        if size(held[first]) > size(held[second]):
            first, second = second, first
        a, b = held[first], held[second]
        both = [index for index in b if index in a]
        uses.subtract(both)
        shared = [index for index in both if uses[index] > 1]
        summed = [index for index in both if uses[index] == 1]
        left, right = [index for index in a if index not in b], [index for index in b if index not in a]
        stack, rows, inner, columns = size(shared), size(left), size(summed), size(right)
        held.append((*shared, *left, *right))
        products.append(
            _Product(
                first,
                second,
                [a.index(index) for index in shared + left + summed],
                [b.index(index) for index in shared + summed + right],
                (stack, rows, inner),
                (stack, inner, columns),
                [sizes[index] for index in held[-1]],
            )
        )
        cost += stack * (
            rows * inner * columns + MOVE_COST * (rows * inner + inner * columns + rows * columns)
        )
        largest = max(largest, stack * rows * columns)
    return Contraction(products, held[-1], cost, largest)


@lru_cache(maxsize=512)
def _find_plan(inputs: tuple[Indices, ...], output: Indices, lengths: tuple[int, ...]) -> Contraction:
    """Looks for a better order for as long as that takes less time than the work itself."""
    sizes, tried = dict(enumerate(lengths)), []
    for order in propose_orders(inputs, output, sizes):
        tried.append(_plan_in_order(inputs, output, sizes, order))
        best = min(tried, key=attrgetter("cost"))
        if best.cost < _TRY_COST * len(inputs) * len(tried) ** 2:
            break
    for passes in _PASSES:
        regroupings = len(inputs) * passes
        if best.cost < _PASS_COST * regroupings or regroupings > _MAX_REGROUPINGS:
            break
        order = anneal_order(
            inputs, output, sizes, [(step.left, step.right) for step in best.products], passes
        )
        best = min(best, _plan_in_order(inputs, output, sizes, order), key=attrgetter("cost"))
        if best.cost > _HOPELESS:
            break
    return best


def _list_sizes(tensors: Sequence[Tensor]) -> dict[int, int]:
    return {index: size for t in tensors for index, size in zip(t.indices, t.values.shape, strict=True)}


def _sum_loose_ends(tensors: Sequence[Tensor], output: Indices) -> list[Tensor]:
    """Sums at once over each index that only one tensor has."""
    uses = Counter(index for tensor in tensors for index in tensor.indices)
    loose = {index for index, count in uses.items() if count == 1} - set(output)
    found = []
    for tensor in tensors:
        if not loose.isdisjoint(tensor.indices):
            axes = tuple(axis for axis, index in enumerate(tensor.indices) if index in loose)
            tensor = Tensor(tensor.values.sum(axis=axes), tuple(i for i in tensor.indices if i not in loose))
        found.append(tensor)
    return found


class Network:
    """A product of tensors, summed over every index that `output` does not name.

    Args:
        tensors: The factors.
        output: The indices that stay. Those that no tensor has are left out.
        batch: Those of the output along which the work may be split to save memory.
    """

    def __init__(self, tensors: Sequence[Tensor], output: Sequence[int], batch: Sequence[int] = ()) -> None:
        self._tensors = _sum_loose_ends(tensors, tuple(output))
        self._sizes = _list_sizes(self._tensors)
        self._output = tuple(index for index in output if index in self._sizes)
        self._batch = [index for index in batch if self._sizes.get(index, 1) > 1]
        # Indices are numbered afresh, so that networks of one shape share a plan.
        number = {index: i for i, index in enumerate(self._sizes)}.__getitem__
        inputs = tuple(tuple(map(number, tensor.indices)) for tensor in self._tensors)
        self._plan = _find_plan(inputs, tuple(map(number, self._output)), tuple(self._sizes.values()))

    @property
    def cost(self) -> float:
        """An estimate of the time, in multiplications."""
        return self._plan.cost

    @property
    def cost_of_one(self) -> float:
        """The cost for each entry of the batch."""
        return self._plan.cost / math.prod(self._sizes[index] for index in self._batch)

    @property
    def least_memory(self) -> float:
        """The entries of the largest tensor, if the work is split as finely as it can be."""
        return self._plan.largest / math.prod(self._sizes[index] for index in self._batch)

    @property
    def pairs(self) -> Order:
        """The order of the products."""
        return [(step.left, step.right) for step in self._plan.products]

    def contract(self) -> Tensor:
        """Does the sum."""
        if self._plan.largest > CHUNK_ENTRIES and self._batch:
            return self._contract_in_chunks()
        held: list = [tensor.values for tensor in self._tensors]
        for step in self._plan.products:
            left = held[step.left].transpose(step.left_axes).reshape(step.left_shape)
            right = held[step.right].transpose(step.right_axes).reshape(step.right_shape)
            held[step.left] = held[step.right] = None
            product = left * right if step.left_shape[2] == 1 else left @ right
            held.append(product.reshape(step.shape))
        names = list(self._sizes)
        return Tensor(held[-1], tuple(names[number] for number in self._plan.result))

    def _contract_in_chunks(self) -> Tensor:
        index = max(self._batch, key=self._sizes.__getitem__)
        length = max(1, int(self._sizes[index] * CHUNK_ENTRIES / self._plan.largest))
        chunks = []
        for start in range(0, self._sizes[index], length):
            tensors = [tensor.select(index, slice(start, start + length)) for tensor in self._tensors]
            chunks.append(Network(tensors, self._output, self._batch).contract().arrange(self._output))
        return Tensor(np.concatenate(chunks, axis=self._output.index(index)), self._output)
