"""Seeded random networks against `np.einsum`."""

import numpy as np
import pytest

from cirq_adcodes.simulation import tensor_network
from cirq_adcodes.simulation.order_annealing import anneal_order
from cirq_adcodes.simulation.tensor_network import Network, Tensor


def random_network(seed):
    """Fourteen tensors on ten indices, so most indices are shared by more than two."""
    rng = np.random.default_rng(seed)
    sizes = [9, 8, *rng.integers(2, 5, 8)]
    tensors = []
    for _ in range(14):
        indices = tuple(rng.choice(10, rng.integers(0, 5), replace=False).tolist())
        shape = [sizes[index] for index in indices]
        tensors.append(Tensor(np.asarray(rng.normal(size=shape) + 1j * rng.normal(size=shape)), indices))
    present = {index for tensor in tensors for index in tensor.indices}
    return tensors, [index for index in (1, 5, 0) if index in present]


def by_einsum(tensors, output):
    operands = (part for tensor in tensors for part in (tensor.values, list(tensor.indices)))
    return np.einsum(*operands, output, optimize=("greedy", 10**7))


@pytest.mark.parametrize("chunk", [2**21, 40])
@pytest.mark.parametrize("seed", range(20))
def test_a_network_equals_einsum_whole_or_in_chunks(seed, chunk, monkeypatch):
    monkeypatch.setattr(tensor_network, "CHUNK_ENTRIES", chunk)
    tensors, output = random_network(seed)
    found = Network(tensors, output, batch=(0, 1)).contract().arrange(output)
    np.testing.assert_allclose(found, by_einsum(tensors, output), rtol=1e-9)


def test_networks_that_differ_only_in_their_names_share_a_plan():
    tensors, output = random_network(0)
    expected = Network(tensors, output).contract().arrange(output)
    planned = tensor_network._find_plan.cache_info().misses
    renamed = [Tensor(each.values, tuple(50 - index for index in each.indices)) for each in tensors]
    output = [50 - index for index in output]
    np.testing.assert_array_equal(Network(renamed, output).contract().arrange(output), expected)
    assert tensor_network._find_plan.cache_info().misses == planned


def test_known_indices_are_taken_out():
    values = np.arange(24).reshape(2, 3, 4)
    found = Tensor(values, (7, 8, 9)).fix({8: 2, 5: 0})
    assert found.indices == (7, 9)
    np.testing.assert_array_equal(found.values, values[:, 2])


def planned(tensors, output, order):
    inputs, sizes = [each.indices for each in tensors], tensor_network._list_sizes(tensors)
    return tensor_network._plan_in_order(inputs, tuple(output), sizes, order)


@pytest.mark.parametrize("seed", range(10))
def test_an_annealed_order_gives_the_same_sum(seed, monkeypatch):
    monkeypatch.setattr(tensor_network, "_PASS_COST", 0)
    monkeypatch.setattr(tensor_network, "_PASSES", (5, 20))
    monkeypatch.setattr(tensor_network, "_find_plan", tensor_network._find_plan.__wrapped__)
    tensors, output = random_network(seed)
    found = Network(tensors, output).contract().arrange(output)
    np.testing.assert_allclose(found, by_einsum(tensors, output), rtol=1e-9)


def test_annealing_turns_a_product_of_matrices_into_products_with_a_vector():
    chain = [Tensor(np.ones((64, 64)), (i, i + 1)) for i in range(6)] + [Tensor(np.ones(64), (6,))]
    from_the_left = [(0, 1), *((7 + i, 2 + i) for i in range(5))]
    inputs, sizes = [each.indices for each in chain], dict.fromkeys(range(7), 64)
    better = anneal_order(inputs, [0], sizes, from_the_left, passes=100)
    assert (planned(chain, [0], from_the_left).largest, planned(chain, [0], better).largest) == (64 * 64, 64)
