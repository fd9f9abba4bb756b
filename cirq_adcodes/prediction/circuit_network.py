"""A circuit under the whole noise model, written as a network of tensors.

A qubit passes from one tensor to the next along an index, which is called its *wire*. The wire runs over the
4 entries of the qubit's density matrix, or only over its 2 populations while it can have no coherence. With
leakage there is one more entry. A measured bit is an index of length 2.

Idling is written only when a gate needs it. A detuning is kept apart as an `Exposure`, so that it can be
drawn or averaged later. That is allowed since it commutes with all the rest of a wait.
"""

from __future__ import annotations

import copy
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import cirq
import numpy as np

from cirq_adcodes.calibration.qubit_labels import sort_pair
from cirq_adcodes.noise import superoperators
from cirq_adcodes.noise.batch_axes import Numbers, is_zero, lay_along_own_axis, make_tensor
from cirq_adcodes.noise.cirq_channels import check_no_confusion_map
from cirq_adcodes.noise.noise_values import NoiseValues
from cirq_adcodes.noise.superoperators import THREE_LEVELS, TWO_LEVELS, Entries
from cirq_adcodes.noise.swept_gates import SweptPhase
from cirq_adcodes.noise.timeline import Span, Timed, Timeline
from cirq_adcodes.prediction.families import name_repeated_bits
from cirq_adcodes.prediction.pending_idling import Drive, Idling, is_certain
from cirq_adcodes.prediction.record_conditions import Condition, tabulate_controls
from cirq_adcodes.prediction.spent_coherence import find_spent_coherence
from cirq_adcodes.simulation.tensor_network import Tensor

#: A condition on more bits than this is worked out once, into a bit of its own.
_DIRECT_CONDITION_BITS = 4


class Exposure(NamedTuple):
    """A stretch of time in which a qubit's detuning turns the phase of its coherences.

    Attributes:
        qubit: Whose detuning it is.
        wire: The qubit's wire at that time.
        ns: Its length.
        unless: The condition of a controlled gate under way. Where that gate acts there is no phase, as
            the gate's error covers it.
    """

    qubit: cirq.Qid
    wire: int
    ns: Numbers
    unless: Condition | None = None


#: One factor of a network. An exposure becomes a tensor once its detuning is chosen.
Part = Tensor | Exposure


def choose_entries(noise: NoiseValues) -> Entries:
    """The entries of each qubit's density matrix. |2⟩ is left out unless some qubit can reach it."""
    return THREE_LEVELS if noise.has_leakage else TWO_LEVELS


def _find_phase(rotation: cirq.Gate) -> Numbers:
    """The phase that a Z rotation gives |1⟩."""
    if isinstance(rotation, SweptPhase):
        return rotation.radians
    return float(np.angle(superoperators.find_action(rotation).values[2, 2].item()))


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
        self.noise, self.entries = noise, choose_entries(noise)
        self.parts: list[Part] = []
        self.bits: dict[str, list[Sequence[int]]] = {}
        self.wires: dict[cirq.Qid, int] = {}
        self._next_index = 0
        self._coherent: set[cirq.Qid] = set()
        # These three are what each qubit is owed: its idling, its exposures, and its virtual Z rotations.
        self._idling: dict[cirq.Qid, list[Idling]] = {}
        self._exposed: dict[cirq.Qid, dict[Condition | None, Numbers]] = {}
        self._phases: dict[cirq.Qid, Numbers] = {}
        self._conditions: dict[frozenset[cirq.Condition], Condition] = {}
        # Other qubits stay in |0⟩ until their first gate, so they need no tensors before it.
        self._never_at_rest = {q for q, values in noise.qubits.items() if not values.stays_in_zero}
        self._detuned = {q for q, v in noise.qubits.items() if v.has_slow_noise or not is_zero(v.detuning)}

    def fork(self) -> CircuitNetwork:
        """A network with no parts yet that goes on from here, and leaves this one as it is."""
        other = copy.copy(self)
        for name, value in vars(self).items():
            if isinstance(value, dict | set):
                setattr(other, name, value.copy())
        other.parts = []
        return other

    def take_indices(self, number: int) -> list[int]:
        """So many indices that no tensor has yet."""
        self._next_index += number
        return list(range(self._next_index - number, self._next_index))

    @property
    def named_bits(self) -> dict[str, int]:
        """The index of each bit that has been measured."""
        return {
            name: bit
            for key, instances in self.bits.items()
            for earlier, bits in enumerate(instances)
            for name, bit in zip(name_repeated_bits(key, len(bits), earlier), bits, strict=True)
        }

    def extend(self, timeline: Timeline) -> None:
        """Adds the parts for what happens next."""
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
        """The wires as they are now, and the parts since the last cut. The network forgets those parts.

        All that is owed to the qubits is written first. With `narrowly`, a qubit that has no wire yet and has
        affected no other stays out of the cut, which keeps the state there small.
        """
        for qubit, idling in list(self._idling.items()):
            if not narrowly or qubit in self.wires or any(each.neighbors for each in idling):
                self._write_idling(qubit)
        self._write_phases(list(self.wires))
        parts, self.parts = self.parts, []
        return Cut(dict(self.wires), {q: len(self._list_entries(q)) for q in self.wires}), parts

    def pad_wire(self, qubit: cirq.Qid, length: int) -> int:
        """The qubit's wire, padded with coherences of zero if it is too short."""
        if length == self.entries.size and qubit not in self._coherent:
            self._apply(superoperators.build_identity(1, length), [qubit], coherent=[qubit])
        return self._open_wire(qubit)

    def end(self) -> None:
        """Traces out every qubit."""
        for qubit in list(self.wires):
            self._discard(qubit)

    def _describe_drive(self, each: Timed | None) -> Drive | None:
        return None if each is None else Drive(each.drives, self._find_condition(each.op))

    def _let_pass(self, span: Span) -> None:
        """Adds a span to the idling and the exposures that each qubit is owed."""
        for qubit in self.noise.qubits:
            if not (qubit in self.wires or qubit in self._never_at_rest):
                continue
            own = self._describe_drive(span.driven.get(qubit))
            neighbors = {}
            for neighbor in self.noise.zz[qubit]:
                if neighbor in self._coherent:
                    other = self._describe_drive(span.driven.get(neighbor))
                    if not (is_certain(own) and is_certain(other)):
                        neighbors[neighbor] = (own, other) if own and other else None
            self._idling[qubit] = Idling(span.ns, neighbors).append_to(self._idling.get(qubit, []))
            if qubit in self._coherent and qubit in self._detuned and not is_certain(own):
                self._expose(qubit, span.ns, own)

    def _expose(self, qubit: cirq.Qid, ns: Numbers, drive: Drive | None) -> None:
        """Adds time to the qubit's exposures, except where a gate is under way on it."""
        unless = None if drive is None else drive.condition
        if drive is not None and unless is None:
            ns = ns * (1 - drive.drives)
        times = self._exposed.get(qubit, {})
        self._exposed[qubit] = times | {unless: times.get(unless, 0.0) + ns}

    def _write_phases(self, qubits: Iterable[cirq.Qid]) -> None:
        """Writes the exposures and virtual rotations that these qubits are owed."""
        for qubit in qubits:
            for unless, ns in self._exposed.pop(qubit, {}).items():
                self.parts.append(Exposure(qubit, self.wires[qubit], ns, unless))
            if qubit in self._phases:
                turn = np.exp(1j * lay_along_own_axis(0, self.entries.charge) * self._phases.pop(qubit))
                self.parts.append(make_tensor(turn, [self.wires[qubit]]))

    def _open_wire(self, qubit: cirq.Qid) -> int:
        """The qubit's wire. One that has none begins here, in its starting state."""
        if qubit not in self.wires:
            (self.wires[qubit],) = self.take_indices(1)
            start = superoperators.build_start(self.noise.qubits[qubit], self.entries.size)
            self.parts.append(make_tensor(start[self.entries.populations], [self.wires[qubit]]))
        return self.wires[qubit]

    def _list_entries(self, qubit: cirq.Qid) -> Sequence[int]:
        return range(self.entries.size) if qubit in self._coherent else self.entries.populations

    def _apply(
        self,
        values: np.ndarray,
        qubits: Sequence[cirq.Qid],
        controls: Sequence[int] = (),
        coherent: Iterable[cirq.Qid] = (),
    ) -> None:
        """Adds an array with the axes (after, before, controls, batch), which makes qubits `coherent`."""
        before, after = [self._open_wire(qubit) for qubit in qubits], self.take_indices(len(qubits))
        was_coherent = [qubit in self._coherent for qubit in qubits]
        self._coherent.update(coherent)
        is_coherent = [qubit in self._coherent for qubit in qubits]
        # A wire without coherences keeps only the populations of its axis.
        for axis, is_whole in enumerate(is_coherent + was_coherent):
            if not is_whole:
                values = values.take(self.entries.populations, axis)
        self.parts.append(make_tensor(values, [*after, *before, *controls]))
        self.wires.update(zip(qubits, after, strict=True))

    def _write_idling(self, qubit: cirq.Qid) -> None:
        for idling in self._idling.pop(qubit, ()):
            values, controls = idling.build(qubit, self.noise, self.entries, self.wires)
            self._apply(values, [qubit], controls)

    def _write_neighbors_idling(self, qubit: cirq.Qid) -> None:
        """The neighbours' idling depends on this qubit's charge, so it is written before that changes."""
        for neighbor in self.noise.zz[qubit]:
            if any(qubit in idling.neighbors for idling in self._idling.get(neighbor, ())):
                self._write_idling(neighbor)

    def _find_condition(self, op: cirq.Operation) -> Condition | None:
        controls = op.classical_controls
        if not controls or controls in self._conditions:
            return self._conditions.get(controls)
        table = tabulate_controls(controls, self.bits)
        if len(table.indices) > _DIRECT_CONDITION_BITS:
            (index,) = self.take_indices(1)
            self.parts.append(Tensor(np.array([1 - table.values, table.values]), (index, *table.indices)))
            table = Tensor(np.array([0.0, 1.0]), (index,))
        self._conditions[controls] = Condition(table)
        return self._conditions[controls]

    def _act(self, each: Timed) -> None:
        gate, qubits = each.gate, each.op.qubits
        if each.is_wait or not qubits:
            return
        if isinstance(each.op.gate, SweptPhase | cirq.ZPowGate):
            if qubits[0] in self._coherent:
                self._phases[qubits[0]] = self._phases.get(qubits[0], 0.0) + _find_phase(gate)
        elif isinstance(gate, cirq.MeasurementGate):
            check_no_confusion_map(gate)
            bits = [self._measure(each, *pair) for pair in zip(qubits, gate.full_invert_mask(), strict=True)]
            earlier = self.bits.get(gate.key, [])
            if earlier and len(earlier[0]) != len(bits):
                raise ValueError(f"The key {gate.key} is measured on different numbers of qubits.")
            self.bits[gate.key] = [*earlier, bits]
            self._conditions = {}
        elif each.is_reset:
            self._reset(qubits[0])
        else:
            self._apply_gate(each)

    def _decohere(self, qubit: cirq.Qid) -> None:
        """Leaves the qubit's wire holding the bit that a perfect measurement would find."""
        if qubit in self._coherent:
            self._write_neighbors_idling(qubit)
            self._exposed.pop(qubit, None)
            self._phases.pop(qubit, None)
            self._coherent.remove(qubit)
            (bit,) = self.take_indices(1)
            self.parts.append(
                Tensor(np.eye(self.entries.size)[self.entries.populations], (bit, self.wires[qubit]))
            )
            self.wires[qubit] = bit

    def _discard(self, qubit: cirq.Qid) -> None:
        """Traces the qubit out. A wire of populations needs no tensor, as any loose index is summed over."""
        self._idling.pop(qubit, None)
        if qubit in self._coherent:
            self._coherent.remove(qubit)
            self.parts.append(Tensor(self.entries.trace, (self.wires[qubit],)))
        self.wires.pop(qubit, None)

    def _measure(self, each: Timed, qubit: cirq.Qid, inverted: bool) -> int:
        """Measures one qubit, and gives the index of the bit that is read."""
        (read,) = self.take_indices(1)
        if qubit not in self.noise.qubits:
            # The qubit was left out, as nothing that is asked for depends on it or on this bit.
            return read
        self._write_idling(qubit)
        self._decohere(qubit)
        levels = len(self.entries.populations)
        misreading = superoperators.build_misreading(*self.noise.compute_misreads(each, qubit), levels)
        self.parts.append(
            make_tensor(misreading[:, ::-1] if inverted else misreading, (self._open_wire(qubit), read))
        )
        if not is_zero(self.noise.qubits[qubit].measure_leakage):
            self._apply(superoperators.build_measure_leakage(self.noise.qubits[qubit]), [qubit])
        return read

    def _build_reset(self, qubit: cirq.Qid) -> np.ndarray:
        noise = self.noise
        return superoperators.build_reset(noise.qubits[qubit], self.entries.size, noise.reset_clears_leakage)

    def _reset(self, qubit: cirq.Qid) -> None:
        """Resets a qubit. Without leakage it is then a fresh one, and needs no wire until it is next used."""
        if self.noise.has_leakage or any(idling.neighbors for idling in self._idling.get(qubit, ())):
            self._write_idling(qubit)
        self._decohere(qubit)
        if self.noise.has_leakage:
            self._apply(self._build_reset(qubit), [qubit])
        else:
            self._discard(qubit)

    def _build_noisy_gate(self, each: Timed, values: np.ndarray) -> np.ndarray:
        qubits, error = each.op.qubits, self.noise.compute_depolarizing(each)
        if isinstance(each.gate, cirq.ResetChannel):
            return self._build_reset(qubits[0])
        if not is_zero(error):
            values = superoperators.add_depolarizing(values, len(qubits), error)
        if not self.noise.has_leakage:
            return values
        is_coupler_gate = len(qubits) == 2 and not is_zero(each.drives)
        leakage = self.noise.couplers[sort_pair(*qubits)].gate_leakage if is_coupler_gate else 0.0
        return superoperators.add_third_level(values, len(qubits), leakage)

    def _apply_gate(self, each: Timed) -> None:
        qubits, action = each.op.qubits, superoperators.find_action(each.gate)
        # Owed phases and ZZ commute with a gate that keeps a qubit's charge, so for those they can wait.
        turned = [qubit for qubit, keeps in zip(qubits, action.keeps_charge, strict=True) if not keeps]
        for qubit in qubits:
            self._write_idling(qubit)
        for qubit in turned:
            self._write_neighbors_idling(qubit)
        self._write_phases(turned)
        coherent = [] if action.is_classical and self._coherent.isdisjoint(qubits) else turned
        values, condition = self._build_noisy_gate(each, action.values), self._find_condition(each.op)
        if condition is None:
            self._apply(values, qubits, (), coherent)
            return
        holds, indices = superoperators.add_batch_axes(condition.holds.values), condition.holds.indices
        # The gate acts where the condition holds. This makes room for that condition's axes.
        room = (slice(None),) * 2 * len(qubits) + (None,) * len(indices)
        skipped = superoperators.build_identity(len(qubits), self.entries.size)
        self._apply(holds * values[room] + (1 - holds) * skipped[room], qubits, indices, coherent)
