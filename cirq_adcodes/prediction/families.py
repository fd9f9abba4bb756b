"""What the engines take and give: circuits that share their gates, and the chances of their records."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import cirq
import numpy as np

from cirq_adcodes.noise.batch_axes import STATE, WAIT, Numbers
from cirq_adcodes.noise.swept_gates import SweptPhase, SweptPulse, SweptWait
from cirq_adcodes.noise.timeline import Span, Timed, Timeline
from cirq_adcodes.records.bits import name_key_bits


class Ending(NamedTuple):
    """One way for a family's circuits to end.

    Attributes:
        timeline: What happens after the part that they share.
        bits: The names of the bits whose chances are wanted, from any part of the circuit.
        states: The entries of the `STATE` axis that end in this way.
    """

    timeline: Timeline
    bits: Sequence[str]
    states: Sequence[int] = (0,)


class Family(NamedTuple):
    """Circuits that differ only in their single-qubit gates, their waits and their endings.

    Their timelines hold swept gates, whose numbers run along the axes `WAIT` and `STATE`. Each circuit is
    all the periods, then the tail, and then one ending.

    Attributes:
        qubits: All that they act on.
        endings: The ways to end.
        periods: One stretch for each round, from the end of the round before to this round's last reset
            or correction. No gate reads a bit of an earlier period.
        tail: What they share after the last period, such as the last wait.
        waits: The length of the `WAIT` axis.
        repeats: How often the last period is applied.
        checks: Keys that are not wanted bit by bit, each with the value that passes. If there are any,
            each record begins with the bit `FLAGGED`, which is 1 where some check did not pass.
        drops_flagged: Whether the records with that bit set may be left out.
    """

    qubits: frozenset[cirq.Qid]
    endings: Sequence[Ending]
    periods: Sequence[Timeline] = ()
    tail: Timeline = []  # noqa: RUF012
    waits: int = 1
    repeats: int = 1
    checks: Mapping[str, int] = {}
    drops_flagged: bool = False

    @property
    def size(self) -> int:
        """The number of circuits."""
        return self.waits * sum(len(ending.states) for ending in self.endings)

    def write_out(self) -> Family:
        """The same circuits, with every repeat as a period of its own."""
        further = list(self.periods[-1:]) * (self.repeats - 1)
        return self._replace(periods=[*self.periods, *further], repeats=1)

    def pick_circuit(self, ending: Ending, wait: int, state: int) -> Timeline:
        """The whole timeline of one circuit, with plain gates in place of the swept ones."""
        parts = (*self.write_out().periods, self.tail, ending.timeline)
        picked: Timeline = []
        for item in (item for part in parts for item in part):
            if not isinstance(item, Span):
                picked.append([_pick_operation(each, wait, state) for each in item])
            elif ns := _pick(item.ns, wait, state).item():
                driven = {q: _pick_operation(each, wait, state) for q, each in item.driven.items()}
                picked.append(Span(ns, {qubit: each for qubit, each in driven.items() if each.drives}))
        return picked


def _pick(values: Numbers, wait: int, state: int) -> np.ndarray:
    """The entry of a swept number that belongs to one wait and one state."""
    values = np.asarray(values)
    for axis, entry in ((WAIT, wait), (STATE, state)):
        if values.ndim and values.shape[axis] > 1:
            values = values.take([entry], axis)
    return values


def _pick_operation(each: Timed, wait: int, state: int) -> Timed:
    gate = each.gate
    if isinstance(gate, SweptWait):
        gate = cirq.WaitGate(cirq.Duration(nanos=_pick(gate.ns, wait, state).item()))
    elif isinstance(gate, SweptPhase):
        gate = cirq.rz(_pick(gate.radians, wait, state).item())
    elif isinstance(gate, SweptPulse):
        gate = cirq.MatrixGate(_pick(gate.matrix, wait, state).reshape(2, 2), unitary_check=False)
    else:
        return each
    ns, drives = (_pick(number, wait, state).item() for number in (each.ns, each.drives))
    pulses = {qubit: _pick(count, wait, state).item() for qubit, count in each.pulses.items()}
    return Timed(gate.on(*each.op.qubits), gate, ns, drives, pulses)


def name_repeated_bits(key: str, width: int, earlier: int) -> list[str]:
    """The names of a measurement's bits, when its key was measured so many times `earlier`."""
    return name_key_bits(f"{key} #{earlier + 1}" if earlier else key, width)


def name_measured_bits(gates: Iterable[cirq.MeasurementGate]) -> list[list[str]]:
    """The names of each measurement's bits, for the measurements of one circuit in order."""
    seen: Counter[str] = Counter()
    names = []
    for gate in gates:
        names.append(name_repeated_bits(gate.key, gate.num_qubits(), seen[gate.key]))
        seen[gate.key] += 1
    return names


class Sampling(NamedTuple):
    """What to do where the chances have no cheap closed form.

    Attributes:
        draws: The most values of the slow noise to average over.
        seed: Fixes whatever is drawn.
        trajectories: How many shots to follow of a circuit that is too large to sum. With none, such a
            circuit is refused.
    """

    draws: int = 4096
    seed: int | Sequence[int] = 0
    trajectories: int = 0


class Chances(NamedTuple):
    """The predicted records of one ending, or of one circuit.

    Attributes:
        names: The bits.
        bits: One row for each record.
        estimates: Their chances, with the batch axes first. Along `DRAW` are independent estimates, or
            else the one exact value. For one circuit that is the only axis before the records.
        shots: How many trajectories were counted, or infinity if the chances are summed.
    """

    names: Sequence[str]
    bits: np.ndarray
    estimates: np.ndarray
    shots: float = np.inf

    @property
    def chances(self) -> np.ndarray:
        """The mean of the independent estimates."""
        return self.estimates.mean(axis=0)

    @property
    def is_exact(self) -> bool:
        """Whether nothing was sampled, neither the slow noise nor shots."""
        return len(self.estimates) == 1 and self.shots == np.inf
