"""A round whose repair depends on a few measured bits, summed over their values one at a time.

With the bits known, each repair gate is either there or not. Most branches then have few gates, and the
commonest has none, which is far cheaper than one network in which every gate is conditional.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from itertools import product
from typing import NamedTuple

import cirq
import numpy as np

from cirq_adcodes.noise.batch_axes import BATCH, STATE
from cirq_adcodes.noise.timeline import Span, Timeline, list_operations
from cirq_adcodes.prediction import paired_states
from cirq_adcodes.prediction.circuit_network import CircuitNetwork, Part
from cirq_adcodes.prediction.network_limits import contract
from cirq_adcodes.simulation.classical_conditions import Slots, bind
from cirq_adcodes.simulation.tensor_network import Tensor

#: With more qubits than this, the whole state is too large to hold between rounds.
MAX_BRANCHED_QUBITS = 12
#: Nor may it have more entries than this for all waits and variants together.
MAX_BRANCHED_ENTRIES = 2**24


class Repair(NamedTuple):
    """The parts that act where some indices have `known` values, and the wires that they end on."""

    known: Mapping[int, int]
    parts: Sequence[Part]
    wires: Sequence[int]


class BranchedRound(NamedTuple):
    """Takes the whole state through a wait and a round.

    Attributes:
        lead: The parts up to the measurement.
        branches: One for each of its outcomes.
        after: The wires that every branch's own are renamed to.
        passed: An index that is 0 for all shots, and 1 for those in which every check passed.
        times: How often it is applied.
        before: The wires that it starts from. They are needed only if it is applied more than once.
    """

    lead: Sequence[Part]
    branches: Sequence[Repair]
    after: Sequence[int]
    passed: int
    times: int = 1
    before: Sequence[int] = ()

    @property
    def parts(self) -> list[Part]:
        """All its tensors and exposures."""
        return [*self.lead, *(part for branch in self.branches for part in branch.parts)]

    @property
    def entries(self) -> int:
        """About how large the state is for one draw."""
        tensors = [part for part in self.lead if isinstance(part, Tensor)]
        batch = {i: n for t in tensors for i, n in zip(t.indices, t.values.shape, strict=True) if i in BATCH}
        # This allows for six prepared states, and one more qubit than those that outlast the round.
        return 6 * math.prod(batch.values()) * 4 ** (len(self.after) + 1)

    @property
    def rough_cost(self) -> float:
        """For one entry of the batch: each part makes about 100 operations on each entry of the state."""
        return 100 * self.times * len(self.parts) * 4 ** len(self.after)


def list_passing_bits(bits: Slots, checks: Mapping[str, int]) -> dict[int, int]:
    """For each index among the measured `bits` that is checked, the value that passes."""
    passing: dict[int, int] = {}
    for key in checks.keys() & bits.keys():
        for instance in bits[key]:
            wanted = cirq.big_endian_int_to_bits(checks[key], bit_count=len(instance))
            passing.update(zip(instance, wanted, strict=True))
    return dict(sorted(passing.items()))


def is_worth_branching(one_round: Timeline) -> bool:
    """Whether it repairs with conditional two-qubit gates, and resets all that it measures."""
    ops = [each.op for each in list_operations(one_round)]
    measured = {q for op in ops if isinstance(op.gate, cirq.MeasurementGate) for q in op.qubits}
    reset = {q for op in ops if isinstance(op.gate, cirq.ResetChannel) for q in op.qubits}
    return measured <= reset and any(op.classical_controls and len(op.qubits) == 2 for op in ops)


def _resolve_conditions(timeline: Timeline, bits: Slots, known: Mapping[int, int]) -> Timeline:
    """The timeline with no conditions: a gate whose condition fails leaves its qubits idle."""
    values = {bit: np.array([value], np.uint8) for bit, value in known.items()}
    holds = {
        condition: bool(np.all(bind(condition, bits).holds(values.__getitem__)))
        for condition in {c for each in list_operations(timeline) for c in each.op.classical_controls}
    }
    acting = {
        id(each): each._replace(op=each.op.without_classical_controls())
        for each in list_operations(timeline)
        if all(holds[condition] for condition in each.op.classical_controls)
    }
    return [
        Span(item.ns, {q: acting[id(each)] for q, each in item.driven.items() if id(each) in acting})
        if isinstance(item, Span)
        else [acting[id(each)] for each in item if id(each) in acting]
        for item in timeline
    ]


def branch_round(
    network: CircuitNetwork, timeline: Timeline, passed: int, checks: Mapping[str, int]
) -> tuple[BranchedRound, CircuitNetwork]:
    """Lowers a timeline that ends with a round's resets. Its bits are forgotten afterwards.

    Args:
        network: The network so far. Its parts become the start of the round's lead.
        timeline: The wait and the round.
        passed: As for `BranchedRound`.
        checks: The keys that flag a shot, each with the value that passes.

    Returns:
        The round, and the network that goes on from it.
    """
    split = max(
        i + 1
        for i, item in enumerate(timeline)
        if any(isinstance(each.gate, cirq.MeasurementGate) for each in list_operations([item]))
    )
    network.extend(timeline[:split])
    bits = [bit for (each,) in network.bits.values() for bit in each]
    passing = list_passing_bits(network.bits, checks)
    # Each branch takes its own chance of being read, so the state need not carry the bits.
    reading = [p for p in network.parts if isinstance(p, Tensor) and not set(bits).isdisjoint(p.indices)]
    lead = [part for part in network.parts if not any(part is each for each in reading)]
    outcomes = []
    for values in product((0, 1), repeat=len(bits)):
        known, own = dict(zip(bits, values, strict=True)), network.fork()
        own.extend(_resolve_conditions(timeline[split:], network.bits, known))
        if any(known[bit] != passing[bit] for bit in passing):
            # A branch that fails a check counts among all shots, but not among those that pass.
            known[passed] = 0
        outcomes.append((known, own, *own.cut()))
    # A qubit that only some repairs use needs a wire of the same length in all of them.
    qubits = sorted({qubit for _, _, cut, _ in outcomes for qubit in cut.wires})
    lengths = {qubit: max(cut.lengths.get(qubit, 0) for _, _, cut, _ in outcomes) for qubit in qubits}
    branches = []
    for known, own, _, parts in outcomes:
        wires = [own.pad_wire(qubit, lengths[qubit]) for qubit in qubits]
        branches.append(Repair(known, [*reading, *parts, *own.parts], wires))
    onward = own.fork()
    onward.bits = {}
    # The dearest branch goes first, so that a round that costs too much is refused at once.
    return BranchedRound(lead, branches[::-1], wires, passed), onward


def apply_round(
    step: BranchedRound, earlier: Sequence[Tensor], make_tensors: Callable[[Sequence[Part]], list[Tensor]]
) -> Tensor:
    """The state after the round, from the tensors of all that came before it."""
    lead = make_tensors(step.lead)
    repairs = [[each.fix(branch.known) for each in make_tensors(branch.parts)] for branch in step.branches]
    needed = {index for tensors in repairs for each in tensors for index in each.indices}
    needed.update(*((*branch.known, *branch.wires) for branch in step.branches))
    # These indices stay open at the measurement, where the branches part.
    at_fork = sorted(needed - set(BATCH) | {step.passed})
    # About half of the branches cost as much as the dearest.
    times = step.times * len(step.branches) / 2
    measured = contract([*earlier, *lead], at_fork, times)
    is_alike = STATE not in needed and (step.times == 1 or all(STATE not in each.indices for each in lead))
    is_paired = is_alike and paired_states.can_pair(measured, STATE)
    if is_paired:
        measured = paired_states.pair_up(measured, STATE)
    for repeats_left in reversed(range(step.times)):
        total = np.zeros(())
        for branch, tensors in zip(step.branches, repairs, strict=True):
            found = contract([measured.fix(branch.known), *tensors], [step.passed, *branch.wires], times)
            values = found.arrange([step.passed, *BATCH, *branch.wires])
            # The two entries are for all shots and for those that pass, as `passed` runs.
            weights = [1, 0] if step.passed in branch.known else [1, 1]
            total = total + values * np.reshape(weights, [2] + [1] * (values.ndim - 1))
        if repeats_left:
            again = Tensor(total, (step.passed, *BATCH, *step.before)).squeeze()
            measured = contract([again, *lead], at_fork, times)
    state = Tensor(total, (step.passed, *BATCH, *step.after)).squeeze()
    return paired_states.split_pairs(state, STATE, step.after) if is_paired else state
