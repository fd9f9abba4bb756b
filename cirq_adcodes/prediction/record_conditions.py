"""The classical controls of a gate, as a tensor over the measured bits that they read."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import cirq
import numpy as np

from cirq_adcodes.simulation.classical_conditions import Slots, bind
from cirq_adcodes.simulation.tensor_network import Tensor
from cirq_adcodes.support.errors import LimitError

MAX_CONDITION_BITS = 20


@dataclass(frozen=True, eq=False)
class Condition:
    """`holds` is 1 for the records in which a controlled gate acts, and 0 for the others."""

    holds: Tensor


def tabulate_controls(controls: Iterable[cirq.Condition], bits: Slots) -> Tensor:
    """1 where all of the `controls` hold, given the indices of each key's `bits`."""
    tests = [bind(condition, bits) for condition in controls]
    read = sorted({bit for test in tests for bit in test.slots})
    if len(read) > MAX_CONDITION_BITS:
        raise LimitError(f"a condition reads {len(read)} bits, and the limit is {MAX_CONDITION_BITS}")
    records = np.indices((2,) * len(read), np.uint8).reshape(len(read), -1)
    holds = np.ones(2 ** len(read), bool)
    for test in tests:
        holds &= np.asarray(test.holds(dict(zip(read, records, strict=True)).__getitem__), bool)
    return Tensor(holds.reshape((2,) * len(read)) * 1.0, tuple(read))
