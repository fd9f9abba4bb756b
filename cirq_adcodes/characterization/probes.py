"""The circuits of a characterisation. Each has native gates and waits, and measures only at the end."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

import cirq

from cirq_adcodes.calibration.device import GATES
from cirq_adcodes.calibration.qubit_labels import label_qubit, parse_qubit
from cirq_adcodes.characterization import gate_sequences
from cirq_adcodes.support.errors import check_choice

IDLE_KINDS = ("relaxation", "heating", "echo", "ramsey", "zz")
#: The targets of these come in pairs.
PAIR_KINDS = ("copy", "gates")
KINDS = (*IDLE_KINDS, "pulses", *PAIR_KINDS)
KEY = "m"
_MAX_DEPTH = 1000

Qubits = tuple[cirq.Qid, ...]


def _make_pulse(turn: float, axis: float) -> cirq.Gate:
    return cirq.PhasedXZGate(x_exponent=turn, z_exponent=0, axis_phase_exponent=axis)


_FLIP, _TO_PLUS = _make_pulse(1, 0), _make_pulse(0.5, 0.5)
#: These turn |+⟩ and |+i⟩ into |0⟩.
_TO_READ = {"X": _make_pulse(-0.5, 0.5), "Y": _make_pulse(0.5, 0)}


@lru_cache(maxsize=4096)
def _play_on_each(gate: cirq.Gate, qubits: Qubits, flipped: Qubits = ()) -> cirq.Moment:
    """Hundreds of circuits share these moments, which are slow to make."""
    return cirq.Moment(gate.on_each(qubits), _FLIP.on_each(flipped))


@lru_cache(maxsize=4096)
def _measure(qubits: Qubits) -> cirq.Moment:
    return cirq.Moment(cirq.measure(*qubits, key=KEY))


def _move(moment: cirq.Moment, groups: Sequence[Qubits]) -> cirq.Moment:
    """A moment of a sequence, on each of these qubits or pairs at once."""
    places = gate_sequences.PLACES
    return cirq.Moment.from_ops(
        *(op.with_qubits(*(group[places.index(q)] for q in op.qubits)) for group in groups for op in moment)
    )


@dataclass(frozen=True)
class Probe:
    """One circuit, which gives one point of a curve for each of its targets or pairs of targets.

    Attributes:
        kind: The targets start in |1⟩ for `relaxation` and in |0⟩ for `heating`. They start in |+⟩ for
            `ramsey`, for `echo`, which flips them in mid-wait, and for `zz`, where each has one excited
            neighbour. `pulses`, `gates` and `copy` are the sequences of `gate_sequences`.
        basis: In which the targets are read.
        wait_ns: The whole idle time.
        targets: The qubits that are probed.
        excited: Neighbours that start in |1⟩.
        resting: Neighbours that start in |0⟩.
        depth: The number of pulses or two-qubit gates in a random sequence.
        variant: Which of the sequences of that depth it is.
        gate: The device's two-qubit gate, for a sequence on pairs.
        weight: Its shots are in proportion to this.
    """

    kind: str
    basis: str
    wait_ns: float
    targets: Qubits
    excited: Qubits = ()
    resting: Qubits = ()
    depth: int = 0
    variant: int = 0
    gate: str = "cz"
    weight: int = field(default=1, compare=False)

    @property
    def qubits(self) -> list[cirq.Qid]:
        """Those that are measured, in the order of their bits."""
        return sorted((*self.targets, *self.excited, *self.resting))

    @property
    def groups(self) -> list[Qubits]:
        """Each target alone, or each pair of them."""
        size = 2 if self.kind in PAIR_KINDS else 1
        return [self.targets[start : start + size] for start in range(0, len(self.targets), size)]

    @property
    def waits_in_parts(self) -> int:
        """An echo divides the wait in two."""
        return 2 if self.kind == "echo" else 1

    def _build_sequence(self) -> list[cirq.Moment]:
        if self.kind == "pulses":
            return gate_sequences.build_pulse_sequence(self.depth, self.variant)
        if self.kind == "gates":
            return gate_sequences.build_gate_sequence(self.gate, self.depth, self.variant)
        return gate_sequences.build_copying(self.gate, self.variant)

    def list_moments(self, wait: cirq.Gate | None) -> list[cirq.Moment]:
        """The circuit with this gate, or with nothing, for each part of the wait."""
        qubits, targets = tuple(self.qubits), self.targets
        idle = [_play_on_each(wait, qubits)] if wait else []
        if self.kind not in IDLE_KINDS:
            moments = [_move(moment, self.groups) for moment in self._build_sequence() if moment]
        elif self.kind == "heating":
            moments = idle
        elif self.kind == "relaxation":
            moments = [_play_on_each(_FLIP, targets), *idle]
        else:
            middle = [*idle, _play_on_each(_FLIP, targets), *idle] if self.kind == "echo" else idle
            start = _play_on_each(_TO_PLUS, targets, self.excited)
            moments = [start, *middle, _play_on_each(_TO_READ[self.basis], targets)]
        return [*moments, _measure(qubits)]

    def circuit(self, *, keep_empty_wait: bool = False) -> cirq.Circuit:
        """A wait of no length is left out, unless the circuit is to have the same shape as the others."""
        wait = cirq.WaitGate(cirq.Duration(nanos=self.wait_ns / self.waits_in_parts))
        return cirq.Circuit.from_moments(
            *self.list_moments(wait if self.wait_ns or keep_empty_wait else None)
        )

    def to_json(self) -> dict[str, object]:
        """As a manifest lists it, less its weight."""
        roles = {"targets": self.targets, "excited": self.excited, "resting": self.resting}
        entry: dict[str, object] = {"kind": self.kind, "basis": self.basis, "wait_ns": self.wait_ns}
        if self.kind not in IDLE_KINDS:
            entry |= {"depth": self.depth, "variant": self.variant, "gate": self.gate}
        return entry | {role: list(map(label_qubit, qubits)) for role, qubits in roles.items()}

    @classmethod
    def from_json(cls, stored: Mapping[str, Any]) -> Probe:
        """Reads an entry of a manifest, and raises `TypeError` or `ValueError` if it is no probe."""
        kind, basis, gate = stored["kind"], stored["basis"], stored.get("gate", "cz")
        check_choice("kind of probe", kind, KINDS)
        check_choice("basis", basis, ("X", "Y") if kind in ("echo", "ramsey", "zz") else ("Z",))
        check_choice("gate", gate, GATES)
        targets, excited, resting = (
            tuple(map(parse_qubit, stored[role])) for role in ("targets", "excited", "resting")
        )
        depth, variant, weight = stored.get("depth", 0), stored.get("variant", 0), stored.get("weight", 1)
        wait_ns = float(stored["wait_ns"])
        if not all(type(number) is int for number in (depth, variant, weight)):
            raise TypeError("a probe's depth, variant and weight must be whole numbers")
        has_depth = kind not in ("pulses", "gates") or depth in range(2, _MAX_DEPTH + 1, 2)
        has_pairs = kind not in PAIR_KINDS or len(targets) % 2 == 0
        if not (
            targets and has_depth and has_pairs and variant >= 0 and weight > 0 and 0 <= wait_ns < math.inf
        ):
            raise TypeError(f"the probe {stored.get('id')!r} describes no circuit")
        return cls(kind, basis, wait_ns, targets, excited, resting, depth, variant, gate, weight)
