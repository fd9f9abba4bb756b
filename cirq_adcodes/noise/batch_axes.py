"""The axes along which one compiled circuit is evaluated many times.

Every number of the noise model is a float, or an array with these four axes last. NumPy's
broadcasting then gives each result only the axes that it depends on.

- `DRAW` runs over samples of the slow noise, the detunings that differ from shot to shot.
- `WAIT` runs over the waits, or more generally over circuits that differ in the middle.
- `VARIANT` runs over sets of noise values, such as those for a derivative or an error budget.
- `STATE` runs over the prepared states.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from cirq_adcodes.simulation.tensor_network import Tensor

#: These numbers count from the end, as NumPy's axes may. They also name these axes among a tensor's
#: indices. That causes no clash, as no other index is negative.
DRAW, WAIT, VARIANT, STATE = BATCH = (-4, -3, -2, -1)

#: A float, or an array with the batch axes.
Numbers = Any


def lay_along(axis: int, values: ArrayLike) -> np.ndarray:
    """`values` laid along one axis, with length 1 on the others. An axis below −4 is a tensor's own."""
    shape = [1] * max(len(BATCH), -axis)
    shape[axis] = -1
    return np.reshape(values, shape)


def lay_along_own_axis(position: int, values: ArrayLike) -> np.ndarray:
    """`values` along a tensor's own axis, where `position` 0 is the last before the batch axes."""
    return lay_along(DRAW - 1 - position, values)


def make_tensor(values: np.ndarray, indices: Sequence[int]) -> Tensor:
    """A tensor from an array with an axis for each index and then the batch axes, less those of length 1."""
    labelled = [(i, size) for i, size in zip((*indices, *BATCH), values.shape, strict=True) if size > 1]
    return Tensor(values.reshape([size for _, size in labelled]), tuple(index for index, _ in labelled))


class OwnAxes:
    """Gives each index an axis before the batch axes, so that tensors combine by plain arithmetic."""

    def __init__(self) -> None:
        #: In the order of the axes. Each new one goes in front.
        self.indices: list[int] = []

    def lay_out(self, part: Tensor) -> np.ndarray:
        """The tensor's values, with an axis for every index so far and then the batch axes."""
        self.indices = [index for index in part.indices if index not in self.indices] + self.indices
        return part.arrange([*self.indices, *BATCH])


def drop_constant_axes(values: np.ndarray) -> np.ndarray:
    """The same array, with length 1 on each batch axis along which it does not vary."""
    for axis in BATCH:
        if values.shape[axis] > 1 and (values == (first := values.take([0], axis))).all():
            values = first
    return values


def is_zero(value: Numbers) -> bool:
    """Whether it is zero in every entry of the batch."""
    return not value.any() if isinstance(value, np.ndarray) else not value
