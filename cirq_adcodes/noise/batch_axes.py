"""The axes along which one compiled circuit is evaluated many times.

Every number of the noise model is a float, or an array with these four axes last. NumPy's
broadcasting then gives each result only the axes that it depends on.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from cirq_adcodes.simulation.tensor_network import Tensor

#: Draws of the slow noise, waits, variants of the noise, and prepared states. A circuit's own
#: indices are positive, and these count from the end, so they are also the numbers of the axes.
DRAW, WAIT, VARIANT, STATE = BATCH = (-4, -3, -2, -1)

#: A float, or an array with the batch axes.
Numbers = Any


def lay_along(axis: int, values: ArrayLike) -> np.ndarray:
    """`values` laid along one axis. Axes before `DRAW` count on from it, for a tensor's own indices."""
    shape = [1] * max(len(BATCH), -axis)
    shape[axis] = -1
    return np.reshape(values, shape)


def lay_along_own_axis(position: int, values: ArrayLike) -> np.ndarray:
    """`values` along a tensor's own axis, where `position` 0 is the last before the batch axes."""
    return lay_along(DRAW - 1 - position, values)


def make_tensor(values: np.ndarray, indices: Sequence[int]) -> Tensor:
    """From an array with an axis for each index and then the batch axes."""
    labelled = [(i, size) for i, size in zip((*indices, *BATCH), values.shape, strict=True) if size > 1]
    return Tensor(values.reshape([size for _, size in labelled]), tuple(index for index, _ in labelled))


class OwnAxes:
    """Gives each index an axis before the batch axes, so that tensors combine by plain arithmetic."""

    def __init__(self) -> None:
        #: In the order of the axes. Each new one goes in front.
        self.indices: list[int] = []

    def laid_out(self, part: Tensor) -> np.ndarray:
        self.indices = [index for index in part.indices if index not in self.indices] + self.indices
        return part.arranged([*self.indices, *BATCH])


def is_zero(value: Numbers) -> bool:
    return not value.any() if isinstance(value, np.ndarray) else not value
