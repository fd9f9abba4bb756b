"""A circuit under the whole noise model, lowered to a network of tensors.

A qubit is an index of length 4 between one tensor and the next, or of length 2 while it can have no
coherence. A measured bit has length 2 too. Idling is written only when a gate needs it, and a detuning
is kept apart as an `Exposure`, since it commutes with all the rest of a wait.
"""

from __future__ import annotations

import copy
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import cirq
import numpy as np

from cirq_adcodes.noise import superoperators
from cirq_adcodes.noise.batch_axes import Numbers, is_zero, lay_along_own_axis, make_tensor
from cirq_adcodes.noise.cirq_channels import check_no_confusion_map
from cirq_adcodes.noise.noise_values import NoiseValues
from cirq_adcodes.noise.superoperators import CHARGE, TRACE
from cirq_adcodes.noise.swept_gates import SweptPhase
from cirq_adcodes.noise.timeline import Span, Timed, Timeline
from cirq_adcodes.prediction.pending_idling import Drive, Idling, is_certain
from cirq_adcodes.prediction.record_conditions import Condition, tabulate_controls
from cirq_adcodes.prediction.spent_coherence import find_spent_coherence
from cirq_adcodes.simulation.tensor_network import Tensor

_POPULATIONS = slice(0, 4, 3)
#: A condition on more bits than this is worked out once, into a bit of its own.
_DIRECT_CONDITION_BITS = 4


class Exposure(NamedTuple):
    """Time for which a qubit's detuning turns a wire, `unless` a controlled gate acts."""

    qubit: cirq.Qid
    wire: int
    ns: Numbers
    unless: Condition | None = None


Part = Tensor | Exposure


class Cut(NamedTuple):
    """Each qubit's wire at one instant, and the length of that index."""

    wires: dict[cirq.Qid, int]
    lengths: dict[cirq.Qid, int]


class CircuitNetwork:
    """Takes timelines in order, and gathers their tensors.

    Attributes:
        parts: The tensors and exposures so far.
        bits: For each key, the indices of its bits each time that it was measured.
        wires: The latest index of each qubit that has one.
    """

    def __init__(self, noise: NoiseValues) -> None:
        self.noise = noise
        self.parts: list[Part] = []
        self.bits: dict[str, list[Sequence[int]]] = {}
        self.wires: dict[cirq.Qid, int] = {}
        self._next_index = 0
        self._coherent: set[cirq.Qid] = set()
        self._idling: dict[cirq.Qid, list[Idling]] = {}
        self._exposed: dict[cirq.Qid, dict[Condition | None, Numbers]] = {}
        self._phases: dict[cirq.Qid, Numbers] = {}
        self._conditions: dict[frozenset[cirq.Condition], Condition] = {}
        self._never_at_rest = {q for q, values in noise.qubits.items() if not values.stays_in_zero}
        self._detuned = {q for q, v in noise.qubits.items() if v.has_slow_noise or not is_zero(v.detuning)}

    def continued(self) -> CircuitNetwork:
        """A network with no parts yet that goes on from here, and leaves this one as it is."""
        other = copy.copy(self)
        for name, value in vars(self).items():
            if isinstance(value, dict | set):
                setattr(other, name, value.copy())
        other.parts = []
        return other

    def new_indices(self, number: int) -> list[int]:
        self._next_index += number
        return list(range(self._next_index - number, self._next_index))

    def extend(self, timeline: Timeline) -> None:
        spent = find_spent_coherence(timeline)
        for item in timeline:
            if isinstance(item, Span):
                self._let_pass(item)
            else:
                for each in item:
                    self._act(each)
                    for qubit in spent.get(id(each), ()):
                        self._decohere(qubit)

    def cut(self, *, narrowly: bool = False) -> tuple[Cut, list[Part]]:
        """The wires as they are now, and the parts since the last cut, which it hands over.

        `narrowly` leaves for later the fresh qubits that have had nothing to do with any other.
        """
        for qubit, idling in list(self._idling.items()):
            if not narrowly or qubit in self.wires or any(each.neighbors for each in idling):
                self._write_idling(qubit)
        self.write_phases(list(self.wires))
        parts, self.parts = self.parts, []
        return Cut(dict(self.wires), {q: 4 if q in self._coherent else 2 for q in self.wires}), parts

    def wire_of_length(self, qubit: cirq.Qid, length: int) -> int:
        """The qubit's wire, padded with coherences of zero if it is too short."""
        if length == 4 and qubit not in self._coherent:
            self._apply(superoperators.IDENTITY[1], [qubit], coherent=[qubit])
        return self._wire(qubit)

    def end(self) -> None:
        """Traces out every qubit."""
        for qubit in list(self.wires):
            self._discard(qubit)

    def _drive(self, each: Timed | None) -> Drive | None:
        return None if each is None else Drive(each.drives, self._condition(each.op))

    def _let_pass(self, span: Span) -> None:
        for qubit in self.noise.qubits:
            if not (qubit in self.wires or qubit in self._never_at_rest):
                continue
            own = self._drive(span.driven.get(qubit))
            neighbors = {}
            for neighbor in self.noise.zz[qubit]:
                if neighbor in self._coherent:
                    other = self._drive(span.driven.get(neighbor))
                    if not (is_certain(own) and is_certain(other)):
                        neighbors[neighbor] = (own, other) if own and other else None
            self._idling[qubit] = Idling(span.ns, neighbors).after(self._idling.get(qubit, []))
            if qubit in self._coherent and qubit in self._detuned and not is_certain(own):
                self._expose(qubit, span.ns, own)

    def _expose(self, qubit: cirq.Qid, ns: Numbers, drive: Drive | None) -> None:
        unless = None if drive is None else drive.condition
        if drive is not None and unless is None:
            ns = ns * (1 - drive.drives)
        times = self._exposed.get(qubit, {})
        self._exposed[qubit] = times | {unless: times.get(unless, 0.0) + ns}

    def write_phases(self, qubits: Iterable[cirq.Qid]) -> None:
        for qubit in qubits:
            for unless, ns in self._exposed.pop(qubit, {}).items():
                self.parts.append(Exposure(qubit, self.wires[qubit], ns, unless))
            if qubit in self._phases:
                turn = np.exp(1j * lay_along_own_axis(0, CHARGE) * self._phases.pop(qubit))
                self.parts.append(make_tensor(turn, [self.wires[qubit]]))

    def _wire(self, qubit: cirq.Qid) -> int:
        if qubit not in self.wires:
            (self.wires[qubit],) = self.new_indices(1)
            self.parts.append(
                make_tensor(
                    superoperators.preparation(self.noise.qubits[qubit])[_POPULATIONS], [self.wires[qubit]]
                )
            )
        return self.wires[qubit]

    def _entries(self, qubits: Sequence[cirq.Qid]) -> list[slice]:
        return [slice(None) if qubit in self._coherent else _POPULATIONS for qubit in qubits]

    def _apply(
        self,
        values: np.ndarray,
        qubits: Sequence[cirq.Qid],
        controls: Sequence[int] = (),
        coherent: Iterable[cirq.Qid] = (),
    ) -> None:
        """Adds an array with the axes (after, before, controls, batch), which makes qubits `coherent`."""
        before, after, entries_before = (
            [self._wire(qubit) for qubit in qubits],
            self.new_indices(len(qubits)),
            self._entries(qubits),
        )
        self._coherent.update(coherent)
        self.parts.append(
            make_tensor(values[(*self._entries(qubits), *entries_before)], [*after, *before, *controls])
        )
        self.wires.update(zip(qubits, after, strict=True))

    def _write_idling(self, qubit: cirq.Qid) -> None:
        for idling in self._idling.pop(qubit, ()):
            values, controls = idling.values(qubit, self.noise, self.wires)
            self._apply(values, [qubit], controls)

    def _before_charge_changes(self, qubit: cirq.Qid) -> None:
        """Writes all that depends on the qubit's present charge."""
        for neighbor in self.noise.zz[qubit]:
            if any(qubit in idling.neighbors for idling in self._idling.get(neighbor, ())):
                self._write_idling(neighbor)

    def _condition(self, op: cirq.Operation) -> Condition | None:
        controls = op.classical_controls
        if not controls or controls in self._conditions:
            return self._conditions.get(controls)
        table = tabulate_controls(controls, self.bits)
        if len(table.indices) > _DIRECT_CONDITION_BITS:
            (index,) = self.new_indices(1)
            self.parts.append(Tensor(np.array([1 - table.values, table.values]), (index, *table.indices)))
            table = Tensor(np.array([0.0, 1.0]), (index,))
        self._conditions[controls] = Condition(table)
        return self._conditions[controls]

    def _act(self, each: Timed) -> None:
        gate, qubits = each.gate, each.op.qubits
        if each.is_wait or not qubits:
            return
        if isinstance(gate, SweptPhase):
            if qubits[0] in self._coherent:
                self._phases[qubits[0]] = self._phases.get(qubits[0], 0.0) + gate.radians
        elif isinstance(gate, cirq.MeasurementGate):
            check_no_confusion_map(gate)
            bits = [self._measure(each, *pair) for pair in zip(qubits, gate.full_invert_mask(), strict=True)]
            earlier = self.bits.get(gate.key, [])
            if earlier and len(earlier[0]) != len(bits):
                raise ValueError(f"The key {gate.key} is measured on different numbers of qubits.")
            self.bits[gate.key] = [*earlier, bits]
            self._conditions = {}
        elif isinstance(each.op.gate, cirq.ResetChannel):
            self._reset(qubits[0])
        else:
            self._gate(each)

    def _decohere(self, qubit: cirq.Qid) -> None:
        """Leaves the qubit's wire holding the bit that a perfect measurement would find."""
        if qubit in self._coherent:
            self._before_charge_changes(qubit)
            self._exposed.pop(qubit, None)
            self._phases.pop(qubit, None)
            self._coherent.remove(qubit)
            (bit,) = self.new_indices(1)
            self.parts.append(Tensor(np.eye(4)[_POPULATIONS], (bit, self.wires[qubit])))
            self.wires[qubit] = bit

    def _discard(self, qubit: cirq.Qid) -> None:
        """An index that nothing else takes is summed over, which for populations is the trace."""
        self._idling.pop(qubit, None)
        if qubit in self._coherent:
            self._coherent.remove(qubit)
            self.parts.append(Tensor(TRACE, (self.wires[qubit],)))
        self.wires.pop(qubit, None)

    def _measure(self, each: Timed, qubit: cirq.Qid, inverted: bool) -> int:
        self._write_idling(qubit)
        self._decohere(qubit)
        (read,) = self.new_indices(1)
        values = self.noise.qubits[qubit]
        up, down = each.misreading(qubit, values.misread_0), each.misreading(qubit, values.misread_1)
        misreading = superoperators.misreading(values._replace(misread_0=up, misread_1=down))
        self.parts.append(
            make_tensor(misreading[:, ::-1] if inverted else misreading, (self._wire(qubit), read))
        )
        return read

    def _reset(self, qubit: cirq.Qid) -> None:
        if any(idling.neighbors for idling in self._idling.get(qubit, ())):
            self._write_idling(qubit)
        self._decohere(qubit)
        self._discard(qubit)

    def _gate(self, each: Timed) -> None:
        qubits, action = each.op.qubits, superoperators.find_action(each.gate)
        values, turned = (
            action.values,
            [q for q, keeps in zip(qubits, action.keeps_charge, strict=True) if not keeps],
        )
        for qubit in qubits:
            self._write_idling(qubit)
        for qubit in turned:
            self._before_charge_changes(qubit)
        self.write_phases(turned)
        coherent = [] if action.is_classical and self._coherent.isdisjoint(qubits) else turned
        if isinstance(each.gate, cirq.ResetChannel):
            values = superoperators.preparation(self.noise.qubits[qubits[0]])[:, None] * lay_along_own_axis(
                0, TRACE
            )
        if not is_zero(each.error):
            error = self.noise.depolarizing(qubits, each.ns, each.error) * each.drives
            values = superoperators.depolarized(values, len(qubits), error)
        condition = self._condition(each.op)
        if condition is None:
            self._apply(values, qubits, (), coherent)
        else:
            holds, indices = superoperators.add_batch_axes(condition.holds.values), condition.holds.indices
            room = (slice(None),) * 2 * len(qubits) + (None,) * len(indices)
            self._apply(
                holds * values[room] + (1 - holds) * superoperators.IDENTITY[len(qubits)][room],
                qubits,
                indices,
                coherent,
            )
