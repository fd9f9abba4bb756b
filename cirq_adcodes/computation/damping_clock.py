"""Runs a circuit on the clock of Jayashankar, Long, Ng and Mandayam (arXiv:2107.05485).

A moment is one step. After it every qubit damps by p, and once more if something was measured. A moment
in which nothing happens in this shot takes no time: its gates' conditions fail, it only resets, it is
a barrier, or it measures ancillas that no gate has touched. An empty moment is an idle step.
"""

from __future__ import annotations

from collections import defaultdict, deque
from collections.abc import Collection, Iterator, Mapping, Sequence
from functools import lru_cache
from itertools import filterfalse
from typing import NamedTuple

import cirq
import numpy as np

from cirq_adcodes.compiler.circuit_unrolling import is_barrier
from cirq_adcodes.computation.sparse_density import (
    MAX_QUBITS,
    Channel,
    Entries,
    check_entries,
    join_states,
    make_mask,
)
from cirq_adcodes.records import logic
from cirq_adcodes.records.bits import name_key_bits
from cirq_adcodes.records.logic import Formula
from cirq_adcodes.simulation.classical_conditions import Test, bind


class Series:
    """Damping as an exact power series in p, up to some order.

    `blames` is `first` or `last` to keep the entries apart by the place of that damping.
    """

    def __init__(self, order: int, blames: str | None = None) -> None:
        self.one = np.eye(order + 1)[0]
        self.blames = blames

    def can_decay(self, entries: Entries) -> np.ndarray:
        """Which entries are still followed after one more damping."""
        return np.count_nonzero(entries.values[:, :-1], axis=1) > 0

    def apply_decay(self, entries: Entries, places: np.ndarray) -> Entries:
        """Weighs entries that have just damped at these places."""
        values = np.zeros_like(entries.values)
        values[:, 1:] = entries.values[:, :-1]
        if self.blames == "first":
            entries = entries._replace(label=np.where(entries.label, entries.label, places))
        elif self.blames == "last":
            entries = entries._replace(label=places)
        return entries._replace(values=values)

    def apply_survival(self, entries: Entries, halves: np.ndarray) -> Entries:
        """Multiplies by the binomial series of (1 − p)^(halves / 2)."""
        values, term = entries.values.copy(), np.ones(entries.size)
        for power in range(1, len(self.one)):
            term = term * (power - 1 - halves / 2) / power
            values[:, power:] += term[:, None] * entries.values[:, :-power]
        return entries._replace(values=values).merge()


class NoDecay(Series):
    """The part of that series in which no qubit decays, and only the distortion is left."""

    def can_decay(self, entries: Entries) -> np.ndarray:
        """None of them can."""
        return np.zeros(entries.size, bool)


class Finite:
    """Damping by several values of p at once.

    Shots with more than `most` dampings are left out. What the trace then lacks is their chance.
    """

    def __init__(self, chances: Sequence[float] | np.ndarray, most: int | None = None) -> None:
        self.chances = np.asarray(chances, float)
        self.one = np.ones(len(self.chances))
        self.most = most

    def can_decay(self, entries: Entries) -> np.ndarray:
        """Which entries are still followed after one more damping."""
        return entries.label < (np.inf if self.most is None else self.most)

    def apply_decay(self, entries: Entries, places: np.ndarray) -> Entries:
        """Weighs entries that have just damped at these places."""
        count = entries.label if self.most is None else entries.label + 1
        return entries._replace(values=entries.values * self.chances, label=count)

    def apply_survival(self, entries: Entries, halves: np.ndarray) -> Entries:
        """Multiplies by (1 − p)^(halves / 2)."""
        factors = np.sqrt(1 - self.chances) ** np.arange(2 * MAX_QUBITS + 1)[:, None]
        return entries._replace(values=entries.values * factors.take(halves, axis=0)).merge()


Damping = Series | Finite


class _Record(NamedTuple):
    """The measured bits that were 1 and will be read, and the qubits touched since their last reset."""

    ones: frozenset[int]
    live: frozenset[int]

    def passes(self, tests: Sequence[Test]) -> bool:
        """Whether all these conditions hold in this branch."""
        return all(_evaluate_test(test, self.ones & test.slots) for test in tests)


@lru_cache(maxsize=4096)
def _evaluate_test(test: Test, ones: frozenset[int]) -> bool:
    return bool(np.all(test.holds(lambda slot: np.array([int(slot in ones)]))))


class _Operation(NamedTuple):
    gate: cirq.Gate
    qubits: list[int]
    tests: list[Test]
    slots: list[int]


@lru_cache(maxsize=1024)
def _make_channel(gate: cirq.Gate) -> Channel:
    return Channel.from_kraus(cirq.kraus(gate))


def _get_plain_gate(op: cirq.Operation) -> cirq.Gate:
    gate = op.without_classical_controls().gate
    if isinstance(gate, cirq.MeasurementGate) and not gate.confusion_map:
        return gate
    is_qubits = all(qubit.dimension == 2 for qubit in op.qubits)
    if gate is None or cirq.is_measurement(gate) or not (is_qubits and cirq.has_kraus(gate)):
        raise ValueError(
            f"{op} has no meaning on the clock. Use gates with resolved parameters, resets, waits, and "
            "measurements in Z with no confusion map."
        )
    return gate


def _split_by_outcome(op: _Operation, record: _Record, entries: Entries) -> list[tuple[_Record, Entries]]:
    """What a measurement splits a branch into."""
    assert isinstance(op.gate, cirq.MeasurementGate)
    branches = [(record, entries)]
    for qubit, slot, inverted in zip(op.qubits, op.slots, op.gate.full_invert_mask(), strict=True):
        split = []
        for earlier, whole in branches:
            for bit in (0, 1):
                part = whole.project(qubit, bit)
                if part.size:
                    ones = earlier.ones | {slot} if bit != inverted else earlier.ones
                    split.append((earlier._replace(ones=ones), part))
        branches = split
    return branches


def _apply_moment(
    ops: Sequence[_Operation], record: _Record, entries: Entries
) -> Iterator[tuple[_Record, Entries, int]]:
    """Each branch, and the number of times that its qubits then damp."""
    branches, dampings = [(record, entries)], 0 if ops else 1
    for op in ops:
        if isinstance(op.gate, cirq.MeasurementGate):
            dampings = dampings if record.live.isdisjoint(op.qubits) else 2
            branches = [part for branch in branches for part in _split_by_outcome(op, *branch)]
            continue
        resets = isinstance(op.gate, cirq.ResetChannel)
        for index, (own, state) in enumerate(branches):
            if own.passes(op.tests) and not (resets and own.live.isdisjoint(op.qubits)):
                live = own.live.difference(op.qubits) if resets else own.live.union(op.qubits)
                branches[index] = own._replace(live=live), state.apply(_make_channel(op.gate), op.qubits)
                dampings = max(dampings, 0 if resets else 1)
    for own, state in branches:
        yield own, state, dampings


def locate_damping(number: int, width: int) -> tuple[int, int]:
    """The moment that a damping follows, or −1 for the input, and which of `width` qubits it is on."""
    step, qubit = divmod(number - 1, width)
    return step - 1, qubit


class ClockedCircuit:
    """A circuit that is ready to run on the clock. Qubit i of `qubits` is bit i of the state."""

    def __init__(
        self, circuit: cirq.AbstractCircuit, qubits: Sequence[cirq.Qid], outcomes: Sequence[Formula]
    ) -> None:
        self.qubits, self.outcomes = list(qubits), list(outcomes)
        self._moments: dict[int, list[_Operation]] = {}
        self._named: dict[str, int] = {}
        self._last_read: dict[int, float] = {}
        index_of = {qubit: index for index, qubit in enumerate(qubits)}
        slots: dict[str, list[list[int]]] = defaultdict(list)
        for number, moment in enumerate(circuit):
            if moment and all(map(is_barrier, moment)):
                continue
            self._moments[number] = []
            for op in filterfalse(is_barrier, moment):
                gate, tests = _get_plain_gate(op), [bind(each, dict(slots)) for each in op.classical_controls]
                self._last_read.update({slot: number for test in tests for slot in test.slots})
                written = []
                if isinstance(gate, cirq.MeasurementGate):
                    written = [len(self._last_read) + i for i in range(len(op.qubits))]
                    slots[gate.key].append(written)
                    self._last_read.update(dict.fromkeys(written, number))
                    self._named.update(zip(name_key_bits(gate.key, len(written)), written, strict=True))
                self._moments[number].append(
                    _Operation(gate, [index_of[q] for q in op.qubits], tests, written)
                )
        for name in logic.collect_names(*outcomes):
            if name not in self._named:
                raise ValueError(
                    f"An outcome reads the bit {name!r}, which the circuit does not measure. "
                    "The bits of a key `m` on several qubits are `m[0]`, `m[1]` and so on."
                )
            self._last_read[self._named[name]] = np.inf

    def apply_damping(self, entries: Entries, damping: Damping, moment: int) -> Entries:
        """The state after every qubit has damped once, following this moment."""
        width = len(self.qubits)
        noisy, each_qubit = make_mask(range(width)), 1 << np.arange(width)
        # Each pass adds one more damping, on a later qubit than the last, so that each set counts once.
        parts, allowed = [entries], np.full(entries.size, noisy)
        while parts[-1].size:
            excited = parts[-1].ket & parts[-1].bra & allowed
            able = np.flatnonzero(damping.can_decay(parts[-1]))
            rows, qubits = np.nonzero(excited[able, None] & each_qubit)
            check_entries(parts[0].size + len(rows))
            found, lost = parts[-1].select(able[rows]), each_qubit[qubits]
            found = found._replace(ket=found.ket ^ lost, bra=found.bra ^ lost)
            parts.append(damping.apply_decay(found, (moment + 1) * width + qubits + 1))
            allowed = -2 * lost
        entries = join_states(parts)
        return damping.apply_survival(
            entries, np.bitwise_count(entries.ket & noisy) + np.bitwise_count(entries.bra & noisy)
        )

    def _follow(
        self, start: Entries, live: Collection[int], damping: Damping | None
    ) -> Iterator[dict[_Record, Entries]]:
        """The branches at the start, and after each moment."""
        branches = {_Record(frozenset(), frozenset(live)): start}
        yield branches
        for number, ops in self._moments.items():
            parts: dict[_Record, list[Entries]] = defaultdict(list)
            for branch in branches.items():
                for record, entries, dampings in _apply_moment(ops, *branch):
                    if damping is not None:
                        for _ in range(dampings):
                            entries = self.apply_damping(entries, damping, number)
                    needed = frozenset(slot for slot in record.ones if self._last_read[slot] > number)
                    parts[record._replace(ones=needed)].append(entries)
            branches = {
                record: join_states(each).merge() if len(each) > 1 else each[0]
                for record, each in parts.items()
            }
            check_entries(sum(entries.size for entries in branches.values()))
            yield branches

    def count_undamped_entries(self, start: Entries, live: Collection[int]) -> Iterator[int]:
        """The size of the state at the start and after each moment, when nothing damps."""
        for branches in self._follow(start, live, None):
            yield sum(each.size for each in branches.values())

    def run(
        self, start: Entries, live: Collection[int], damping: Damping | None
    ) -> Mapping[tuple[bool, ...], Entries]:
        """The final state for each value of the outcomes. The `live` qubits hold the input."""
        [branches] = deque(self._follow(start, live, damping), maxlen=1)
        by_outcome = defaultdict(list)
        for record, entries in branches.items():
            bits = {name: np.array([slot in record.ones]) for name, slot in self._named.items()}
            by_outcome[tuple(logic.evaluate(each, bits, 1).item() for each in self.outcomes)].append(entries)
        return {outcome: join_states(each) for outcome, each in by_outcome.items()}
