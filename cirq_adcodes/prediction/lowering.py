"""Lowering a family: rewriting its timelines as the steps that are cheapest to evaluate.

One plain network of tensors would always do. The other steps are short cuts, which give the same chances.
Each period takes the first of these that applies:

1. A round whose repair has conditional two-qubit gates is summed branch by branch (`BranchedRound`).
2. Under slow noise that must be sampled, a period with a small state becomes a matrix (`PeriodMap`). Its
   wait is *taken apart*, which means that it is worked out apart from the gates around it (`FreeWait`).
3. A period that repeats becomes a matrix too, which is raised to a power.
4. Otherwise its parts join the plain network.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import cirq
import numpy as np

from cirq_adcodes.noise.noise_values import NoiseValues
from cirq_adcodes.noise.swept_gates import SweptPhase
from cirq_adcodes.noise.timeline import Span, Timed, Timeline, list_operations
from cirq_adcodes.prediction import branched_rounds
from cirq_adcodes.prediction.branched_rounds import BranchedRound
from cirq_adcodes.prediction.circuit_network import CircuitNetwork, Cut, Part
from cirq_adcodes.prediction.families import Ending, Family, name_measured_bits
from cirq_adcodes.prediction.free_waits import FreeWait
from cirq_adcodes.prediction.network_steps import PeriodMap, Step, may_have_closed_form
from cirq_adcodes.simulation.tensor_network import Tensor
from cirq_adcodes.support.errors import LimitError

MAX_RECORD_BITS = 22
#: The index that runs over weighted sums of records. No network counts its own indices this far.
SUM = 2**62
#: The longest side of a period's matrix, if it is to be raised to a power.
_MAX_REPEATED_SIZE = 256
#: The same if it is needed for many draws.
_MAX_SAMPLED_SIZE = 16
#: A wait is taken apart only if the whole state has at most this many entries.
_MAX_WAITING_SIZE = 4**5
#: Beyond this many repeats, summing each by branches is dearer than one matrix.
_MAX_BRANCHED_REPEATS = 500


class LoweredEnding(NamedTuple):
    """An ending's own parts, the indices of its records' bits, and the states that it is for.

    If there is a tensor of `sums`, the records are weighted by it, and only the index `SUM` stays open.
    """

    parts: Sequence[Part]
    bits: Sequence[int]
    states: Sequence[int]
    sums: Tensor | None = None

    @property
    def outputs(self) -> Sequence[int]:
        """The indices that stay open."""
        return self.bits if self.sums is None else [SUM]


class Lowered(NamedTuple):
    """The steps that all endings share, any wait after those that is taken apart, and the endings."""

    steps: Sequence[Step]
    last_wait: FreeWait | None
    endings: Sequence[LoweredEnding]


def split_after_round(timeline: Timeline) -> tuple[Timeline, Timeline]:
    """The timeline up to the end of its last reset or correction, and the rest.

    There a round holds the fewest qubits and needs no bits, so it is the best place to end a period.
    """
    closing = [
        place + 1
        for place, item in enumerate(timeline)
        if any(each.op.classical_controls or each.is_reset for each in list_operations([item]))
    ]
    end = max(closing, default=0)
    # The time that the last correction takes belongs with it.
    while end < len(timeline) and isinstance(item := timeline[end], Span) and item.driven:
        end += 1
    return timeline[:end], timeline[end:]


def _is_virtual(item: list[Timed] | Span) -> bool:
    """Whether it is an instant at which nothing is played."""
    phases = SweptPhase | cirq.ZPowGate
    return not isinstance(item, Span) and all(
        each.is_wait or isinstance(each.op.gate, phases) for each in item
    )


def _find_free_wait(timeline: Timeline) -> int | None:
    """The place of the timeline's only wait, if nothing before it measures or is classically controlled.

    Echoes divide a wait into several, so a timeline with echoes gives `None`.
    """
    waits = [
        place + 1
        for place, item in enumerate(timeline[:-1])
        if _is_virtual(item)
        and any(each.is_wait for each in list_operations([item]))
        and isinstance(timeline[place + 1], Span)
    ]
    if len(waits) != 1:
        return None
    lead = list_operations(timeline[: waits[0]])
    return None if any(each.is_measurement or each.op.classical_controls for each in lead) else waits[0]


class _TooWideToRepeatError(Exception):
    """The period that repeats has no small matrix, so each repeat must be written out."""


class _Lowering:
    """Goes through a family in order of time and gathers its steps. If `is_plain`, it takes no short cut."""

    def __init__(self, family: Family, noise: NoiseValues, *, is_plain: bool) -> None:
        self.family, self.network, self.is_plain = family, CircuitNetwork(noise), is_plain
        self.steps: list[Step] = []
        #: This index is 0 for all shots, and 1 for those that pass every check.
        (self.passed,) = self.network.take_indices(1)
        self.wanted = {name for ending in family.endings for name in ending.bits}
        self.is_sampled = not is_plain and all(each.has_slow_noise for each in noise.qubits.values())
        self.may_branch = not is_plain and len(noise.qubits) <= branched_rounds.MAX_BRANCHED_QUBITS

    def lower(self) -> Lowered:
        family = self.family
        for number, period in enumerate(family.periods, 1):
            times = family.repeats if number == len(family.periods) else 1
            # A branched round sums out all earlier bits, so it cannot follow a period whose bits are kept.
            self.may_branch = self.may_branch and self._add_branched(period, times)
            if not self.may_branch:
                self._add_period(period, times)
        last_wait, rest = self._take_wait_apart(family.tail) if family.periods else (None, family.tail)
        self._extend(self.network, rest)
        # The shared steps stop at a wait that is taken apart, so each ending begins with what follows that.
        shared, leading = ([], self.network.parts) if last_wait else (self.network.parts, [])
        endings = [self._lower_ending(ending, leading) for ending in family.endings]
        return Lowered([*self.steps, *shared], last_wait, endings)

    def _extend(self, network: CircuitNetwork, timeline: Timeline) -> None:
        """Adds a timeline to the network, and ties each newly checked bit to the index `passed`."""
        earlier = branched_rounds.list_passing_bits(network.bits, self.family.checks)
        network.extend(timeline)
        for bit, value in branched_rounds.list_passing_bits(network.bits, self.family.checks).items():
            if bit not in earlier:
                any_value, only_passing = np.ones(2), np.eye(2)[value]
                network.parts.append(Tensor(np.array([any_value, only_passing]), (self.passed, bit)))

    def _cut(self) -> Cut:
        """Moves the network's parts so far into the steps, and gives the wires on which they end."""
        cut, parts = self.network.cut(narrowly=True)
        self.steps += parts
        return cut

    def _add_branched(self, period: Timeline, times: int) -> bool:
        """Adds the period as a `BranchedRound` if that is possible and pays, and says whether it did."""
        names = name_measured_bits(each.gate for each in list_operations(period) if each.is_measurement)  # type: ignore[misc]
        has_wanted_bits = any(not self.wanted.isdisjoint(each) for each in names)
        if has_wanted_bits or times > _MAX_BRANCHED_REPEATS or not branched_rounds.is_worth_branching(period):
            return False
        step, onward = branched_rounds.branch_round(
            self.network.fork(), period, self.passed, self.family.checks
        )
        if step.entries > branched_rounds.MAX_BRANCHED_ENTRIES:
            return False
        last = self.steps[-1] if self.steps else None
        before = last.after if isinstance(last, BranchedRound) else ()
        self.steps.append(step._replace(times=times, before=before))
        self.network = onward
        return True

    def _take_wait_apart(self, timeline: Timeline) -> tuple[FreeWait | None, Timeline]:
        """Lowers the timeline up to the end of its free wait, if that pays, and gives what is left."""
        network, place = self.network, _find_free_wait(timeline) if self.is_sampled else None
        if place is None or network.entries.size ** len(network.noise.qubits) > _MAX_WAITING_SIZE:
            return None, timeline
        inputs = self._cut()
        if math.prod(inputs.lengths.values()) > _MAX_SAMPLED_SIZE:
            return None, timeline
        network.extend(timeline[:place])
        before, lead = network.cut()
        # The rotations that undo the wait's phases depend on its length, so they belong with it.
        end = place + 1
        while end < len(timeline) and _is_virtual(timeline[end]):
            end += 1
        network.extend(timeline[place:end])
        after, idling = network.cut()
        wires, (column,) = [after.wires[qubit] for qubit in before.wires], network.take_indices(1)
        carried = [self.passed, *(bit for name, bit in network.named_bits.items() if name in self.wanted)]
        return FreeWait(inputs, lead, before, idling, wires, carried, column), timeline[end:]

    def _add_period(self, period: Timeline, times: int) -> None:
        """Adds a `PeriodMap` if the period repeats or its wait is taken apart, and else its parts."""
        network = self.network
        wait, rest = self._take_wait_apart(period)
        if wait is None and times == 1:
            self._extend(network, rest)
            return
        before, earlier = wait.inputs if wait else self._cut(), network.named_bits
        self._extend(network, rest)
        after, parts = network.cut(narrowly=True)
        size = math.prod(before.lengths.values())
        if times > 1 and (before.lengths != after.lengths or size > _MAX_REPEATED_SIZE):
            raise _TooWideToRepeatError
        # A qubit that the period leaves alone keeps its wire, and is no part of the matrix.
        unchanged = [wire for wire in before.wires.values() if wire in after.wires.values()]
        starts = [wire for _, wire in sorted(before.wires.items()) if wire not in unchanged]
        ends = [wire for _, wire in sorted(after.wires.items()) if wire not in unchanged]
        bits = [
            bit for name, bit in network.named_bits.items() if name in self.wanted and name not in earlier
        ]
        self.steps.append(PeriodMap(wait, parts, starts, ends, [self.passed, *bits, *unchanged], times))

    def _lower_ending(self, ending: Ending, first: Sequence[Part]) -> LoweredEnding:
        """The ending's own parts, after the `first` ones."""
        if len(ending.bits) > MAX_RECORD_BITS:
            raise LimitError(f"{len(ending.bits)} bits are asked for, and the limit is {MAX_RECORD_BITS}")
        network = self.network.fork()
        self._extend(network, ending.timeline)
        network.end()
        indices = network.named_bits
        bits = [self.passed, *map(indices.__getitem__, ending.bits)]
        parts = [*first, *network.parts]
        if any(isinstance(step, BranchedRound) for step in self.steps):
            # Branches always count the shots that pass, also where nobody asks for those.
            parts.append(Tensor(np.ones(2) if self.family.checks else np.eye(2)[0], (self.passed,)))
        elif self.family.checks and network.bits.keys().isdisjoint(self.family.checks):
            parts.append(Tensor(np.ones(2), (self.passed,)))
        return LoweredEnding(parts, bits if self.family.checks else bits[1:], ending.states)


def lower_plainly(family: Family, noise: NoiseValues) -> Lowered:
    """One plain network, with every repeat written out."""
    return _Lowering(family.write_out(), noise, is_plain=True).lower()


def lower(family: Family, noise: NoiseValues) -> Lowered:
    """The family's steps under this noise, with whichever short cuts pay."""
    if family.repeats == 1 and any(each.has_slow_noise for each in noise.qubits.values()):
        # Only a plain network can average the slow noise in closed form.
        plain = lower_plainly(family, noise)
        is_closed = all(may_have_closed_form([*plain.steps, *each.parts], noise) for each in plain.endings)
        if is_closed or not family.periods:
            return plain
    try:
        return _Lowering(family, noise, is_plain=False).lower()
    except _TooWideToRepeatError:
        return _Lowering(family.write_out(), noise, is_plain=False).lower()
