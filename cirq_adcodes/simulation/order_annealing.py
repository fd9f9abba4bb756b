"""Improving an order of multiplication by regrouping its products: (a·b)·c becomes (a·c)·b.

It is simulated annealing. A set of indices is an integer, in which an index of length 2^n has n bits.
"""

from __future__ import annotations

import math
import random
from collections.abc import Collection, Mapping, Sequence
from functools import reduce
from operator import or_

from cirq_adcodes.simulation.contraction_order import Order

#: Moving an entry through memory takes about as long as this many multiplications in a matrix product.
MOVE_COST = 10
_FIRST_TEMPERATURE = 0.3


def _assign_bits(sizes: Mapping[int, int]) -> dict[int, int]:
    masks, used = {}, 0
    for index, size in sizes.items():
        bits = round(math.log2(size))
        masks[index] = ((1 << bits) - 1) << used
        used += bits
    return masks


def _price_product(a: int, b: int, product: int) -> int:
    moved = (1 << a.bit_count()) + (1 << b.bit_count()) + (1 << product.bit_count())
    return (1 << (a | b).bit_count()) + MOVE_COST * moved


class _Tree:
    """For each product its two `factors`, and for each tensor or product the indices that it `holds`."""

    def __init__(self, inputs: Sequence[int], output: int, order: Order) -> None:
        self.inputs = len(inputs)
        self.factors = dict(enumerate(order, self.inputs))
        within = list(inputs)
        for a, b in order:
            within.append(within[a] | within[b])
        outside = {len(within) - 1: output}
        for number, (a, b) in reversed(self.factors.items()):
            outside[a], outside[b] = outside[number] | within[b], outside[number] | within[a]
        self.holds = [indices & outside[number] for number, indices in enumerate(within)]

    def regroup(self, temperature: float, rng: random.Random) -> None:
        """Tries one regrouping at each product."""
        factors, holds = self.factors, self.holds
        for outer, (inner, c) in factors.items():
            if inner not in factors or (c in factors and rng.random() < 0.5):
                inner, c = c, inner
            if inner not in factors:
                continue
            a, b = factors[inner] if rng.random() < 0.5 else factors[inner][::-1]
            regrouped = (holds[a] | holds[c]) & (holds[b] | holds[outer])
            before = _price_product(holds[a], holds[b], holds[inner]) + _price_product(
                holds[inner], holds[c], holds[outer]
            )
            after = _price_product(holds[a], holds[c], regrouped) + _price_product(
                regrouped, holds[b], holds[outer]
            )
            if after <= before or math.log(after) - math.log(before) < temperature * rng.expovariate(1):
                factors[inner], factors[outer], holds[inner] = (a, c), (inner, b), regrouped

    def list_order(self) -> Order:
        """Each product straight after its factors, so that few are held at once."""
        products, waiting = [], [len(self.holds) - 1]
        while waiting:
            number = waiting.pop()
            if number in self.factors:
                products.append(number)
                waiting += self.factors[number]
        products.reverse()
        renumbered = {old: new for new, old in enumerate([*range(self.inputs), *products])}
        return [(renumbered[a], renumbered[b]) for a, b in map(self.factors.__getitem__, products)]


def anneal_order(
    inputs: Sequence[Sequence[int]],
    output: Collection[int],
    sizes: Mapping[int, int],
    order: Order,
    passes: int,
) -> Order:
    """The `order` after so many `passes` over its products. It is the same each time, and seldom worse."""
    masks, rng = _assign_bits(sizes), random.Random(0)
    *tensors, kept = (reduce(or_, (masks[index] for index in each), 0) for each in (*inputs, output))
    tree = _Tree(tensors, kept, order)
    for left in reversed(range(passes)):
        tree.regroup(_FIRST_TEMPERATURE * left / passes, rng)
    return tree.list_order()
