"""Carrying two density matrices as one, ρ + iρ′, which halves the work.

All that happens to a state is linear and keeps it Hermitian. So the Hermitian part of the result belongs
to the first state, and the rest to the second.
"""

from collections.abc import Collection

import numpy as np

from cirq_adcodes.simulation.tensor_network import Tensor

#: Transposing a qubit's matrix swaps its two coherences.
_TRANSPOSED = [0, 2, 1, 3, 4]


def can_pair(states: Tensor, index: int) -> bool:
    """Whether there is an even number of states along `index`."""
    return states.sizes.get(index, 1) % 2 == 0


def pair_up(states: Tensor, index: int) -> Tensor:
    """Each two states in a row along `index`, as one."""
    first, second = (states.select(index, slice(start, None, 2)).values for start in (0, 1))
    return Tensor(first + 1j * second, states.indices)


def split_pairs(pairs: Tensor, index: int, wires: Collection[int]) -> Tensor:
    """Undoes `pair_up`, for states that are now on these `wires`."""
    others = [each for each in pairs.indices if each != index]
    values = pairs.arrange([*others, index])
    adjoint = values.conj()
    for axis, each in enumerate(others):
        if each in wires and values.shape[axis] >= 4:
            adjoint = adjoint.take(_TRANSPOSED[: values.shape[axis]], axis)
    both = np.stack([(values + adjoint) / 2, (values - adjoint) / 2j], axis=-1)
    return Tensor(both.reshape(*values.shape[:-1], -1), (*others, index))


def build_hermitian_basis(length: int) -> np.ndarray:
    """Hermitian matrices that span a wire of this `length`, one a row."""
    basis = np.eye(length, dtype=complex)
    if length >= 4:
        basis[1:3, 1:3] = [[1, 1], [1j, -1j]]
    return basis
