"""Undoing the phases that a calibration knows of.

ZZ is zz·n·n = zz (n_a + n_b)/2 + zz·Z_a Z_b/4, up to a constant. The first part is a detuning of each
end, and virtual Z rotations undo it with the qubits' own detunings. What undoes the second part
depends on what Z_a Z_b is to the code: nothing for a stabilizer, one virtual rotation before encoding
for a logical Z, and otherwise two two-qubit gates.
"""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping, Sequence
from functools import lru_cache
from itertools import groupby
from typing import NamedTuple

import cirq
import networkx as nx
import numpy as np

from cirq_adcodes.calibration.device import Device
from cirq_adcodes.calibration.qubit_labels import Pair, sort_pair
from cirq_adcodes.codes.code import Code, StabilizerCode
from cirq_adcodes.codes.pauli import Pauli
from cirq_adcodes.codes.pauli_group import find_member
from cirq_adcodes.compiler.native_gates import to_native
from cirq_adcodes.noise.batch_axes import Numbers, is_zero
from cirq_adcodes.noise.noise_values import NoiseValues
from cirq_adcodes.noise.superoperators import find_action
from cirq_adcodes.noise.swept_gates import SweptPhase
from cirq_adcodes.noise.timeline import Span, Timed, time_in_lockstep

#: Numerical codewords have small terms that break any rule. They cost less than gates to undo the ZZ would.
_NEARLY_ALWAYS = 0.97


class Role(NamedTuple):
    """What Z_a Z_b is to a code: `sign` times logical Z number `logical`, or times the identity if `None`."""

    logical: int | None
    sign: int


def _find_role_in_codewords(code: Code, a: int, b: int) -> Role | None:
    """Z_a Z_b has a role if its sign on the terms is constant, or follows one logical qubit's value."""
    words = code.encoder
    odd = words.physical >> (code.n - 1 - a) ^ words.physical >> (code.n - 1 - b)
    for logical in (None, *range(code.k)):
        differs = odd if logical is None else odd ^ words.logical >> (code.k - 1 - logical)
        mean = np.sum(abs(words.value) ** 2 * (1 - 2 * (differs & 1))) / 2**code.k
        if abs(mean) > _NEARLY_ALWAYS:
            return Role(logical, 1 if mean > 0 else -1)
    return None


@lru_cache(maxsize=4096)
def find_zz_role(code: Code, a: int, b: int) -> Role | None:
    """`None` where no virtual rotation undoes ZZ between the code's qubits a and b."""
    if not isinstance(code, StabilizerCode):
        return _find_role_in_codewords(code, a, b)
    zz = Pauli.on(code.n, "Z", (a, b))
    for logical, operator in ((None, zz), *((m, zz @ z) for m, z in enumerate(code.logical_z))):
        stabilizer = find_member(operator, list(code.generators))
        if stabilizer is not None:
            return Role(logical, 1 if stabilizer == operator else -1)
    return None


def is_zz_harmless(code: Code, a: int, b: int) -> bool:
    """Whether Z_a Z_b is a stabilizer of the code."""
    role = find_zz_role(code, a, b)
    return role is not None and role.logical is None


class Framed(NamedTuple):
    """Moments with their virtual rotations, and the angle zz × time that is left on each coupler."""

    moments: list[cirq.Moment]
    zz_angles: dict[Pair, Numbers]


class _Frames:
    """The phase that each qubit is owed, in a run in which nothing fails and no controlled gate acts.

    A qubit is *empty* from its preparation, reset or measurement until its next pulse, and an ancilla
    also during a wait. Any other counts as half excited.
    """

    def __init__(self, known: NoiseValues, empty: Collection[cirq.Qid]) -> None:
        self.known = known
        self.filled = set(known.qubits) - set(empty)
        self.owed: dict[cirq.Qid, Numbers] = {}
        self.zz_angles: dict[Pair, Numbers] = {}

    def let_pass(self, span: Span) -> None:
        """Adds the phases that the qubits gather during this span."""
        driven = {qubit: each.drives for qubit, each in span.driven.items() if not each.op.classical_controls}
        for qubit in self.filled:
            rate = self.known.qubits[qubit].detuning * (1 - driven.get(qubit, 0))
            for neighbor, zz in self.known.zz[qubit].items():
                if neighbor not in self.filled:
                    continue
                rate = rate + zz / 2 * (1 - driven.get(qubit, 0) * driven.get(neighbor, 0))
                if qubit < neighbor and qubit not in driven and neighbor not in driven:
                    self.zz_angles[qubit, neighbor] = (
                        self.zz_angles.get((qubit, neighbor), 0.0) + zz * span.ns
                    )
            self.owed[qubit] = self.owed.get(qubit, 0.0) + rate * span.ns

    def settle(self, qubits: Iterable[cirq.Qid]) -> list[cirq.Moment]:
        """The rotations that undo what these qubits have gathered so far."""
        phases = {qubit: self.owed.pop(qubit, 0.0) for qubit in sorted(qubits)}
        ops = [SweptPhase(phase).on(qubit) for qubit, phase in phases.items() if not is_zero(phase)]
        return [cirq.Moment(ops)] if ops else []

    def settle_before(self, ops: Sequence[Timed]) -> list[cirq.Moment]:
        """The rotations that cannot wait until after these operations."""
        waiting = {qubit for each in ops if each.is_wait for qubit in each.op.qubits}
        if waiting:
            self.filled &= waiting
        turned = []
        for each in ops:
            if isinstance(each.gate, cirq.MeasurementGate | cirq.ResetChannel):
                self.filled -= set(each.op.qubits)
                self.settle(each.op.qubits)
            elif not is_zero(each.drives):
                keeps = find_action(each.gate).keeps_charge
                qubits = [qubit for qubit, kept in zip(each.op.qubits, keeps, strict=True) if not kept]
                turned += qubits
                if not each.op.classical_controls:
                    self.filled.update(qubits)
        return self.settle(turned)


def knows_phases(known: NoiseValues) -> bool:
    """Whether there is any detuning or ZZ to undo."""
    return any(known.zz.values()) or not all(is_zero(values.detuning) for values in known.qubits.values())


def undo_detunings(
    moments: Sequence[cirq.Moment], device: Device, known: NoiseValues, empty: Collection[cirq.Qid]
) -> Framed:
    """The moments with virtual Z rotations that undo the `known` detunings, if `empty` start in |0⟩."""
    frames, remaining, found = _Frames(known, empty), iter(moments), []
    for item in time_in_lockstep(moments, device):
        if isinstance(item, Span):
            frames.let_pass(item)
        else:
            found += [*frames.settle_before(item), next(remaining)]
    return Framed(found + frames.settle(frames.filled), frames.zz_angles)


def compute_logical_phases(
    code: Code, qubits: Sequence[cirq.Qid], zz_angles: Mapping[Pair, Numbers]
) -> list[Numbers]:
    """For each logical qubit, the phase on |1⟩ that undoes the ZZ which acts as its logical Z."""
    phases: list[Numbers] = [0.0] * code.k
    for (a, b), angle in zz_angles.items():
        role = find_zz_role(code, qubits.index(a), qubits.index(b)) if a in qubits and b in qubits else None
        if role is not None and role.logical is not None:
            phases[role.logical] = phases[role.logical] - role.sign * angle / 2
    return phases


def undoing_zz_pays(device: Device, first: cirq.Qid, second: cirq.Qid, angle: Numbers) -> bool:
    """Whether this angle of ZZ does more harm than the gates that would undo it."""
    coupler = device.usable_couplers.get(sort_pair(first, second))
    if coupler is None:
        return False
    gate_errors = 2 * (coupler.two_qubit_error or 0) + 4 * (device.qubits[second].one_qubit_error or 0)
    return bool(np.sin(angle / 4) ** 2 > gate_errors)


def choose_couplers_to_undo(
    code: Code, qubits: Sequence[cirq.Qid], device: Device, known: NoiseValues, ns: float
) -> tuple[Pair, ...]:
    """The couplers whose ZZ over this time needs gates to undo, and does more harm than they would."""
    found = []
    for a, first in enumerate(qubits):
        for second, zz in known.zz[first].items():
            if second not in qubits[a + 1 :] or find_zz_role(code, a, qubits.index(second)) is not None:
                continue
            if undoing_zz_pays(device, first, second, zz * ns):
                found.append(sort_pair(first, second))
    return tuple(found)


def undo_zz(angles: Mapping[Pair, Numbers], gate: str) -> list[cirq.Moment]:
    """CNOT, a virtual rotation and CNOT on each coupler; side by side where they share no qubit."""
    turns = nx.greedy_color(nx.line_graph(nx.Graph(list(angles))), "DSATUR")
    moments = []
    for _, group in groupby(sorted(turns, key=turns.get), turns.get):
        pairs = [sort_pair(*link) for link in group]
        cnots = to_native([([cirq.CNOT(*pair) for pair in pairs], [])], gate)
        moments += [*cnots, cirq.Moment(SweptPhase(-angles[pair] / 2).on(pair[1]) for pair in pairs), *cnots]
    return moments
