"""How a network's result changes with its tensors, for all changes in one backward pass.

The result is linear in each tensor. So a small change of one tensor changes the result by that change
times the tensor's *environment*, which is the product of all the other tensors. Going back through the
products gives every environment for about twice the work of the result itself.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Collection, Sequence

import numpy as np

from cirq_adcodes.simulation.tensor_network import Network, Tensor


def _multiply(a: Tensor, b: Tensor, kept: Collection[int]) -> Tensor:
    """The product, summed over the indices that both have and that are not `kept`."""
    sizes = a.sizes | b.sizes
    shared = [index for index in b.indices if index in a.indices and index in kept]
    summed = [index for index in b.indices if index in a.indices and index not in kept]
    left, right = [i for i in a.indices if i not in b.indices], [i for i in b.indices if i not in a.indices]
    stack, inner = (math.prod(sizes[index] for index in each) for each in (shared, summed))
    first = a.arrange(shared + left + summed).reshape(stack, -1, inner)
    second = b.arrange(shared + summed + right).reshape(stack, inner, -1)
    indices = (*shared, *left, *right)
    product = first * second if inner == 1 else first @ second
    return Tensor(product.reshape([sizes[index] for index in indices]), indices)


def _sum_others(tensor: Tensor, kept: Collection[int]) -> Tensor:
    axes = tuple(axis for axis, index in enumerate(tensor.indices) if index not in kept)
    if not axes:
        return tensor
    return Tensor(np.asarray(tensor.values.sum(axis=axes)), tuple(i for i in tensor.indices if i in kept))


def contract_to_first_order(tensors: Sequence[Tensor], output: Sequence[int], varied: int) -> Tensor:
    """The same as `Network(tensors, output).contract()`, if the tensors hardly differ along `varied`.

    Entry 0 of that index is exact. Each other entry is right to first order in its differences from it.
    """
    others = [index for index in output if index != varied]
    uses = Counter(index for indices in (others, *(each.indices for each in tensors)) for index in indices)
    tensors = [_sum_others(each, {i for i in each.indices if uses[i] > 1 or i == varied}) for each in tensors]
    held = [each.fix({varied: 0}) for each in tensors]
    pairs = Network(held, others).pairs
    for first, second in pairs:
        uses.subtract(set(held[first].indices) & set(held[second].indices))
        held.append(_multiply(held[first], held[second], {i for i in held[second].indices if uses[i] > 1}))
    result = held[-1].arrange([varied, *others])
    environments = {len(held) - 1: Tensor.one()}
    for first, second in reversed(pairs):
        outer = environments.pop(len(held) - 1)
        held.pop()
        for own, other in ((first, second), (second, first)):
            kept = {*held[own].indices, *others}
            environments[own] = _sum_others(_multiply(held[other], outer, kept), kept)
    for number, each in enumerate(tensors):
        if varied in each.indices:
            change = Tensor(each.values - each.select(varied, slice(1)).values, each.indices)
            effect = _sum_others(_multiply(change, environments[number], output), output)
            result = result + effect.arrange([varied, *others])
    return Tensor(result, (varied, *others)).squeeze()
