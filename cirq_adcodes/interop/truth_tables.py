"""A gate's classical controls as a table over the bits that they read."""

from collections.abc import Iterable

import cirq
import numpy as np

from cirq_adcodes.simulation.classical_conditions import Slots, bind
from cirq_adcodes.support.errors import LimitError

MAX_CONDITION_BITS = 16


def tabulate_condition(conditions: Iterable[cirq.Condition], recorded: Slots) -> tuple[list[int], np.ndarray]:
    """The slots that are read, and whether all conditions hold, with one axis for each slot."""
    tests = [bind(condition, recorded) for condition in conditions]
    slots = sorted({slot for test in tests for slot in test.slots})
    if len(slots) > MAX_CONDITION_BITS:
        raise LimitError(
            f"A condition on {len(slots)} bits passes the export's limit of {MAX_CONDITION_BITS}."
        )
    bits = dict(zip(slots, np.indices((2,) * len(slots), np.uint8), strict=True))
    table = np.ones((2,) * len(slots), bool)
    for test in tests:
        held = test.holds(lambda slot: bits[slot].ravel())
        table &= np.broadcast_to(held, table.size).astype(bool).reshape(table.shape)
    return slots, table
