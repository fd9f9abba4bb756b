"""Orders in which to multiply the tensors of a network.

These networks have indices that many tensors share, such as measured bits. On them, summing out one
index at a time found orders up to a hundred times cheaper than opt_einsum's greedy search, and sooner.
"""

from __future__ import annotations

import copy
import heapq
import math
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from functools import reduce

#: Pairs to multiply. Tensors are numbered in order, and each product takes the next number.
Order = list[tuple[int, int]]
#: An open index of this length is worth keeping out of as many products as can be.
_LONG = 8


class _Remaining:
    """The tensors that are left, as sets of indices, after the products in `order`."""

    def __init__(
        self, inputs: Sequence[Sequence[int]], output: Collection[int], sizes: Mapping[int, int]
    ) -> None:
        self.output, self.bits_of = (
            frozenset(output),
            {index: math.log2(size) for index, size in sizes.items()},
        )
        self.tensors = dict(enumerate(map(frozenset, inputs)))
        #: For each tensor, the place in the input of its last factor.
        self.place = list(range(len(inputs)))
        self.holders: dict[int, frozenset[int]] = {}
        for number, indices in self.tensors.items():
            for index in indices - self.output:
                self.holders[index] = self.holders.get(index, frozenset()) | {number}
        self.order: Order = []

    def copy(self) -> _Remaining:
        other = copy.copy(self)
        other.tensors, other.holders = dict(self.tensors), dict(self.holders)
        other.place, other.order = list(self.place), list(self.order)
        return other

    def count_bits(self, indices: Collection[int]) -> float:
        """The logarithm of a tensor's size."""
        return sum(map(self.bits_of.__getitem__, indices))

    def list_product_indices(self, numbers: frozenset[int]) -> frozenset[int]:
        every = frozenset().union(*(self.tensors[number] for number in numbers))
        return frozenset(i for i in every if i in self.output or not self.holders[i] <= numbers)

    def multiply(self, first: int, second: int) -> int:
        pair, number = frozenset((first, second)), len(self.place)
        result = self.list_product_indices(pair)
        for index in (self.tensors.pop(first) | self.tensors.pop(second)) - self.output:
            self.holders[index] = self.holders[index] - pair | ({number} if index in result else set())
        self.tensors[number] = result
        self.place.append(max(self.place[first], self.place[second]))
        self.order.append((first, second))
        return number

    def multiply_all(self, numbers: Collection[int]) -> int:
        return reduce(
            self.multiply, sorted(numbers, key=lambda number: (self.count_bits(self.tensors[number]), number))
        )

    def absorb_small_tensors(self) -> None:
        """Takes each product that is no larger than its larger factor."""
        for number in list(self.tensors):
            while number in self.tensors:
                size = self.count_bits(self.tensors[number])
                neighbors = {n for index in self.tensors[number] - self.output for n in self.holders[index]}
                for other in sorted(neighbors - {number}, reverse=True):
                    if self.place[other] > self.place[number] and len(neighbors) > 2:
                        continue
                    if self.count_bits(self.list_product_indices(frozenset((number, other)))) <= max(
                        size, self.count_bits(self.tensors[other])
                    ):
                        number = self.multiply(other, number)
                        break
                else:
                    break

    def finish_in_time_order(self) -> Order:
        """As a simulator would, which suits circuits that are deep and narrow."""
        reduce(self.multiply, sorted(self.tensors, key=self.place.__getitem__))
        return self.order

    def eliminate(self, credit: float, allowed: Callable[[frozenset[int]], bool] | None = None) -> _Remaining:
        """Sums out the index that leaves the smallest tensor, with some `credit` for the largest it takes."""
        scores: dict[int, float] = {}
        queue: list[tuple[float, int]] = []

        def score(indices: Collection[int]) -> None:
            for index in sorted(indices):
                numbers = self.holders[index]
                largest = max((self.count_bits(self.tensors[number]) for number in numbers), default=0)
                scores[index] = self.count_bits(self.list_product_indices(numbers)) - credit * largest
                heapq.heappush(queue, (scores[index], index))

        score(self.holders)
        while queue:
            value, index = heapq.heappop(queue)
            numbers = self.holders[index]
            if (
                value == scores[index]
                and len(numbers) > 1
                and (not allowed or allowed(self.list_product_indices(numbers)))
            ):
                score(self.tensors[self.multiply_all(numbers)] - self.output)
        return self


def propose_orders(
    inputs: Sequence[Sequence[int]], output: Collection[int], sizes: Mapping[int, int]
) -> Iterator[Order]:
    """A few orders to start from, the likeliest first."""
    remaining = _Remaining(inputs, output, sizes)
    remaining.absorb_small_tensors()
    yield remaining.copy().finish_in_time_order()
    batch = frozenset(index for index in output if sizes[index] >= _LONG)
    if len(batch) > 1:
        # What has only one long index is multiplied out first, which leaves less to do for both.
        staged = remaining.copy().eliminate(
            0.5, lambda r: len(r & batch) < 2 and remaining.count_bits(r - batch) <= 14
        )
        yield staged.eliminate(1.0).finish_in_time_order()
    for credit in (0.5, 1.0):
        yield remaining.copy().eliminate(credit).finish_in_time_order()
