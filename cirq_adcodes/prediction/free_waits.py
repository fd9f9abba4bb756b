"""A wait with no gates in it, applied to the whole state for many lengths and draws of the slow noise.

A wait keeps every charge, so only 6 of a qubit's 16 pairs of entries (before, after) are not zero. It is
a sparse matrix that is the same for every draw, and then a phase. With the waits taken out, the gates
between them depend on the draw alone, and are multiplied out once for all lengths.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np
from scipy import sparse

from cirq_adcodes.noise.batch_axes import DRAW, STATE, WAIT
from cirq_adcodes.noise.swept_gates import SweptPhase
from cirq_adcodes.noise.timeline import Span, Timeline
from cirq_adcodes.prediction.circuit_network import CircuitNetwork, Exposure
from cirq_adcodes.simulation.tensor_network import Tensor

#: By the length of a wire, the entries (before, after) that a wait joins.
_JOINED = {4: ([0, 0, 3, 3, 1, 2], [0, 3, 0, 3, 1, 2]), 2: ([0, 0, 1, 1], [0, 1, 0, 1])}


class FreeWait(NamedTuple):
    """Takes the whole state through a wait.

    Attributes:
        matrix: All but the detunings. Its rows and columns run over the wires and the waits.
        shape: The lengths of those indices.
        parts: The detunings' exposures.
        before: The wires that it starts from.
        after: The wires that it ends on.
        passed: The one other index that the state has.
    """

    matrix: sparse.csr_array
    shape: tuple[int, ...]
    parts: Sequence[Exposure]
    before: Sequence[int]
    after: Sequence[int]
    passed: int

    @property
    def entries(self) -> int:
        """About how large the state is for one draw."""
        return 6 * math.prod(self.shape)

    @property
    def rough_cost(self) -> float:
        """For one wait and draw, with the gates that lead to it."""
        return 600 * self.entries / self.shape[-1]

    def applied(self, state: Tensor, turns: Sequence[Tensor]) -> Tensor:
        """To a `state` on the wires `before`, with the `turns` that the exposures give for each draw."""
        phases = reduce(np.multiply, (each.arranged((DRAW, *self.after, WAIT)) for each in turns))
        values = state.arranged((DRAW, self.passed, STATE, *self.before, WAIT))
        leading = (len(phases), *values.shape[1:3])
        values = np.broadcast_to(values, (*leading, *self.shape))
        # In this order the gates that follow are a plain matrix product, with no copy.
        found = np.empty((*leading[:2], *self.shape[:-1], leading[2], self.shape[-1]), complex)
        for draw, passed, pair in np.ndindex(leading):
            idled = (self.matrix @ values[draw, passed, pair].ravel()).reshape(self.shape)
            np.multiply(idled, phases[draw], out=found[draw, passed, ..., pair, :])
        return Tensor(found, (DRAW, self.passed, *self.after, STATE, WAIT)).squeezed()


def is_free(wait: Timeline) -> bool:
    """Whether it is one stretch of idling, with no echo or other gate that is not virtual."""
    ops = [each for item in wait if not isinstance(item, Span) for each in item]
    spans = sum(isinstance(item, Span) for item in wait)
    return spans == 1 and all(each.is_wait or isinstance(each.gate, SweptPhase) for each in ops)


def _values_at(tensor: Tensor, places: Mapping[int, np.ndarray]) -> np.ndarray:
    return tensor.values[tuple(places[index] for index in tensor.indices)]


def free_wait(network: CircuitNetwork, wait: Timeline, passed: int) -> FreeWait:
    """Lowers a wait that `is_free`, straight after a cut. Measured bits are forgotten."""
    start, _ = network.cut()
    network.bits = {}
    network.extend(wait)
    end, parts = network.cut()
    before, after = list(start.wires.values()), [end.wires[qubit] for qubit in start.wires]
    idling = [part for part in parts if isinstance(part, Tensor)]
    exposures = [part for part in parts if isinstance(part, Exposure)]
    waits = max(np.size(item.ns) for item in wait if isinstance(item, Span))
    lengths = list(start.lengths.values())
    columns = np.ix_(*(_JOINED[length][0] for length in lengths), range(waits))
    rows = np.ix_(*(_JOINED[length][1] for length in lengths), range(waits))
    places = dict(zip([*before, WAIT], columns, strict=True)) | dict(zip(after, rows, strict=False))
    shape = (*lengths, waits)
    row, column = (np.ravel_multi_index(each, shape) for each in (rows, columns))
    values = np.broadcast_to(reduce(np.multiply, (_values_at(each, places) for each in idling)), row.shape)
    matrix = sparse.csr_array((values.ravel(), (row.ravel(), column.ravel())), shape=(math.prod(shape),) * 2)
    return FreeWait(matrix, shape, exposures, before, after, passed)
