"""The timelines of a memory experiment, lowered to the steps that are cheapest to evaluate."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import cirq
import numpy as np

from cirq_adcodes.circuits.classical_control import classify_operation
from cirq_adcodes.circuits.final_readout import STATES
from cirq_adcodes.memory.circuits.assembly import End
from cirq_adcodes.memory.circuits.options import Scheme
from cirq_adcodes.memory.model.scores import bits_to_score
from cirq_adcodes.noise.noise_values import NoiseValues
from cirq_adcodes.noise.timeline import Span, Timeline
from cirq_adcodes.prediction.branched_rounds import (
    MAX_BRANCHED_ENTRIES,
    MAX_BRANCHED_QUBITS,
    branched,
    is_worth_branching,
)
from cirq_adcodes.prediction.circuit_network import CircuitNetwork, Cut
from cirq_adcodes.prediction.circuit_prediction import MAX_RECORD_BITS
from cirq_adcodes.prediction.free_waits import free_wait, is_free
from cirq_adcodes.prediction.network_evaluation import Ending, may_have_closed_form
from cirq_adcodes.prediction.network_steps import Fused, PairedStates, Repeat, Step
from cirq_adcodes.records.bits import name_key_bits
from cirq_adcodes.simulation.tensor_network import Tensor
from cirq_adcodes.support.errors import LimitError

#: Along its first index, this leaves a syndrome bit free or requires it to be 0.
_PASSES = np.array([[1.0, 1.0], [1.0, 0.0]])
#: Beyond these, going from wait to wait is dearer than one network with the repeated round as a matrix.
_MAX_STEPPED_QUBITS, _MAX_STEPPED_ROUNDS = 5, 40
#: The same for summing each round by branches.
_MAX_BRANCHED_ROUNDS = 500

Lowered = tuple[list[Step], list[Ending]]


class Timelines(NamedTuple):
    start: Timeline
    waits: list[Timeline]
    rounds: list[Timeline]
    ends: list[Timeline]


def _split_where_narrowest(timeline: Timeline) -> tuple[Timeline, Timeline]:
    """A round up to and after its last reset or correction, where it holds the fewest qubits and no bits."""

    def closes(item: Span | list) -> bool:
        return not isinstance(item, Span) and any(
            each.op.classical_controls or classify_operation(each.op) == "reset" for each in item
        )

    cut = max((i + 1 for i, item in enumerate(timeline) if closes(item)), default=0)
    while cut < len(timeline) and isinstance(timeline[cut], Span) and timeline[cut].driven:  # type: ignore[union-attr]
        cut += 1
    return timeline[:cut], timeline[cut:]


def names_of(end: End) -> list[str]:
    gates = (op.gate for op in end.moments[-1] if isinstance(op.gate, cirq.MeasurementGate))
    return [name for gate in gates for name in name_key_bits(gate.key, gate.num_qubits())]


def _named_bits(network: CircuitNetwork) -> dict[str, int]:
    return {
        name: bit
        for key, (bits,) in network.bits.items()
        for name, bit in zip(name_key_bits(key, len(bits)), bits, strict=True)
    }


class Lowering:
    """Lowers one experiment, once, in one of three ways that give the same chances."""

    def __init__(self, scheme: Scheme, timelines: Timelines, ends: Sequence[End], noise: NoiseValues) -> None:
        self._scheme, self._timelines, self._ends = scheme, timelines, ends
        self._network = CircuitNetwork(noise)
        (self._passed,) = self._network.new_indices(1)
        self._hidden = {name for end in ends for name in bits_to_score(end.decoder).hidden}
        #: How often the last round that is written out is applied.
        self._repeats = scheme.rounds - len(timelines.rounds) + 1

    def cheapest(self, *, only_waits_vary: bool) -> Lowered:
        """`only_waits_vary` says that there are several waits, and no variants of the noise."""
        scheme, timelines, qubits = self._scheme, self._timelines, self._network.noise.qubits
        scores_earlier_bits = any(bits_to_score(end.decoder).visible for end in self._ends)
        if not scheme.rounds or scores_earlier_bits or scheme.device.reset_ns is None:
            return self.as_one_network()
        if self._repeats == 1 and any(values.has_slow_noise for values in qubits.values()):
            # Only one network can average the slow noise in closed form.
            steps, endings = self._afresh().as_one_network()
            if all(may_have_closed_form([*steps, *each.parts], self._network.noise) for each in endings):
                return steps, endings
        if scheme.stays_encoded:
            if (
                len(qubits) <= MAX_BRANCHED_QUBITS
                and scheme.rounds <= _MAX_BRANCHED_ROUNDS
                and all(map(is_worth_branching, timelines.rounds))
            ):
                return self.by_branches()
        elif (
            only_waits_vary
            and len(qubits) <= _MAX_STEPPED_QUBITS
            and scheme.rounds <= _MAX_STEPPED_ROUNDS
            and all(values.has_slow_noise for values in qubits.values())
            and all(map(is_free, timelines.waits))
        ):
            return self.from_wait_to_wait()
        return self.as_one_network()

    def as_one_network(self) -> Lowered:
        network, timelines = self._network, self._timelines
        self._extend(timelines.start)
        steps: list[Step] = []
        before = Cut({}, {})
        for index, (wait, one_round) in enumerate(zip(timelines.waits, timelines.rounds, strict=False)):
            first, rest = _split_where_narrowest(one_round) if self._repeats > 1 else (one_round, [])
            self._extend(wait + first)
            if self._repeats > 1:
                wires, new = network.cut()
                is_last = index == len(timelines.rounds) - 1
                steps += (
                    [Repeat.between(new, before, wires, [self._passed], self._repeats)] if is_last else new
                )
                before = wires
            self._extend(rest)
        self._extend(timelines.waits[-1])
        return [*steps, *network.parts], self._endings(paired=False)

    def by_branches(self) -> Lowered:
        """For rounds on ancillas, whose repairs are conditional."""
        timelines, steps = self._timelines, self._paired_start()
        before: Sequence[int] = ()
        for index, (wait, one_round) in enumerate(zip(timelines.waits, timelines.rounds, strict=False)):
            first, rest = _split_where_narrowest(one_round)
            step, self._network = branched(self._network, wait + first, self._passed, self._hidden)
            if step.entries > MAX_BRANCHED_ENTRIES:
                return self._afresh().as_one_network()
            is_last = index == len(timelines.rounds) - 1
            steps.append(step._replace(times=self._repeats, before=before) if is_last else step)
            before = step.after
            self._extend(rest)
        self._extend(timelines.waits[-1])
        return [*steps, *self._network.parts], self._endings(paired=True)

    def from_wait_to_wait(self) -> Lowered:
        """For rounds in place under slow noise, where each wait is needed at many draws."""
        network, timelines, steps = self._network, self._timelines, self._paired_start()
        periods = list(zip(timelines.waits, timelines.rounds, strict=False))
        for wait, one_round in periods + periods[-1:] * (self._repeats - 1):
            steps.append(free_wait(network, wait, self._passed))
            for half, narrowly in zip(_split_where_narrowest(one_round), (True, False), strict=True):
                before = set(network.wires.values())
                self._extend(half)
                after, parts = network.cut(narrowly=narrowly)
                if parts:
                    steps.append(Fused(parts, [self._passed, *sorted(before | {*after.wires.values()})]))
        steps.append(free_wait(network, timelines.waits[-1], self._passed))
        return steps, [
            ending._replace(parts=[Fused(ending.parts, [*ending.bits, *network.wires.values()])])  # type: ignore[arg-type]
            for ending in self._endings(paired=True)
        ]

    def _afresh(self) -> Lowering:
        return Lowering(self._scheme, self._timelines, self._ends, self._network.noise)

    def _paired_start(self) -> list[Step]:
        self._extend(self._timelines.start)
        cut, parts = self._network.cut()
        return [PairedStates(parts, list(cut.wires.values()))]

    def _extend(self, timeline: Timeline) -> None:
        network, earlier = self._network, set(self._network.bits)
        network.extend(timeline)
        for key in sorted(self._hidden & network.bits.keys() - earlier):
            network.parts.append(Tensor(_PASSES, (self._passed, network.bits[key][0][0])))

    def _endings(self, *, paired: bool) -> list[Ending]:
        return [self._ending(*pair, paired) for pair in zip(self._ends, self._timelines.ends, strict=True)]

    def _ending(self, end: End, timeline: Timeline, paired: bool) -> Ending:
        network, passed = self._network.continued(), self._passed
        network.extend(timeline)
        network.end()
        bits, names = _named_bits(network), bits_to_score(end.decoder, names_of(end))
        if len(names.visible) > MAX_RECORD_BITS:
            raise LimitError(f"its score depends on {len(names.visible)} bits")
        late = [name for name in names.hidden if name in bits and name not in self._network.bits]
        network.parts += [Tensor(_PASSES, (passed, bits[name])) for name in late]
        network.parts.append(Tensor(np.ones(2), (passed,)))
        states = [i for i, (basis, _) in enumerate(STATES.values()) if basis == end.basis]
        kept = [passed, *(bits[name] for name in names.visible)]
        return Ending(network.parts, kept, [states[0] // 2] if paired else states, paired)
