"""One round of recovery, in place: decode, measure the syndrome wires, correct, reset.

Encoding again completes the round. For [4,1] that is 8 two-qubit gates on a line of four qubits.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import count

import cirq
import numpy as np

from cirq_adcodes.circuits.classical_control import (
    add_control,
    classify_operation,
    make_coherent,
    use_fresh_ancillas,
)
from cirq_adcodes.circuits.unitary_synthesis import synthesize
from cirq_adcodes.circuits.wired_recovery import WiredRecovery, as_operations, find_sign
from cirq_adcodes.codes.code import StabilizerCode
from cirq_adcodes.codes.pauli import Gate, Pauli
from cirq_adcodes.codes.pauli_group import split_diagonal
from cirq_adcodes.records import logic
from cirq_adcodes.records.decoder import Decoder
from cirq_adcodes.records.logic import Formula
from cirq_adcodes.recovery.correction_table import CorrectionTable


@dataclass(frozen=True)
class Round:
    """Operations that leave the corrected qubits on the logical wires and |0⟩ on the others.

    Attributes:
        ops: The operations, in order.
        stabilizers: When each stabilizer that was read is −1.
        failure: When the recovery gave up.
        frame: For each logical qubit, when it still owes a Z.
    """

    ops: tuple[cirq.Operation, ...]
    stabilizers: Mapping[str, Formula] = field(default_factory=dict)
    failure: Formula = False
    frame: tuple[Formula, ...] = ()


def list_stabilizers_read(
    wired: WiredRecovery, gates: Sequence[Gate], bits: Mapping[int, Formula]
) -> dict[str, Formula]:
    """The generators whose values show on the wires in `bits` after `gates`."""
    code = wired.code
    if not isinstance(code, StabilizerCode):
        return {}
    diagonal, others = split_diagonal(code.n, code.generators)
    images = {str(generator): generator.after(gates) for generator in diagonal + others}
    return {
        name: find_sign(p, bits) for name, p in images.items() if not p.x and set(p.support) <= bits.keys()
    }


def measure_each(keys: Mapping[int, str]) -> list[cirq.Operation]:
    """A measurement of each wire, under its own key."""
    return [cirq.measure(cirq.LineQubit(wire), key=key) for wire, key in keys.items()]


def name_keys(prefix: str, wires: Sequence[int]) -> dict[int, str]:
    """A key for each wire: the prefix and then 0, 1 and so on."""
    return {wire: f"{prefix}{i}" for i, wire in enumerate(wires)}


def _find_when_owed(corrections: Sequence[tuple[Formula, Pauli]], wire: int, letters: str) -> Formula:
    """When an odd number of the corrections put one of these letters on the wire."""
    return logic.require_odd(when for when, pauli in corrections if pauli.letter(wire) in letters)


def _build_table_round(wired: WiredRecovery, plan: CorrectionTable, prefix: str, defer_z: bool) -> Round:
    decoding = wired.decoding
    early, late = name_keys(f"{prefix}s", decoding.z_wires), name_keys(f"{prefix}x", decoding.x_wires)
    bits = early | late
    values = {name: find_sign(check.after(decoding.gates), bits) for name, check in plan.checks.items()}
    turns = [(s.holds(list(early.values())), s.rotation) for s in wired.sectors if not s.is_clifford]

    ops = list(as_operations(decoding.inner))
    if plan.probes or turns:
        ops += measure_each(early)
    else:
        late = bits
    if turns:
        cases = [(when, rotation) for when, rotation in turns if rotation is not None]
        ops += synthesize(np.eye(2 ** len(wired.outer_wires)), wired.outer_wires, cases)
    for probe in plan.probes:
        # The block's second qubit holds 0 unless a check fired; only then does H·CZ·H copy Z to it.
        first, helper = map(cirq.LineQubit, probe.block[:2])
        turn = add_control(cirq.H(helper), logic.substitute(probe.when, values))
        ops += [*turn, cirq.CZ(first, helper), *turn]
        late = late | {probe.block[1]: prefix + probe.name}
        values[probe.name] = logic.require_odd((prefix + probe.name, early[probe.block[1]]))
    ops += [*as_operations(decoding.outer), *measure_each(late)]
    ops += [cirq.reset(cirq.LineQubit(wire)) for wire in bits]

    corrections = [(when, pauli.after(decoding.gates)) for when, pauli in plan.corrections]
    frame: list[Formula] = []
    for wire in decoding.logical:
        x = logic.simplify(logic.substitute(_find_when_owed(corrections, wire, "XY"), values))
        z = logic.simplify(logic.substitute(_find_when_owed(corrections, wire, "ZY"), values))
        ops += add_control(cirq.X(cirq.LineQubit(wire)), x)
        if defer_z:
            frame.append(z)
        else:
            ops += add_control(cirq.Z(cirq.LineQubit(wire)), z)
            frame.append(False)
    failure = logic.simplify(logic.substitute(plan.failure, values))
    return Round(tuple(ops), list_stabilizers_read(wired, decoding.gates, bits), failure, tuple(frame))


def _build_dilated_round(wired: WiredRecovery, prefix: str, spare: Iterator[cirq.LineQubit]) -> Round:
    decoding, sectors = wired.decoding, wired.sectors
    early = name_keys(f"{prefix}s", decoding.z_wires)
    width = max(sector.width for sector in sectors)
    wires = [*wired.outer_wires, *(next(spare).x for _ in range(width - len(wired.outer_wires)))]
    conditions = [sector.holds(list(early.values())) for sector in sectors]
    cases = list(zip(conditions, (sector.dilate(width) for sector in sectors), strict=True))
    ops = [*as_operations(decoding.inner), *measure_each(early), *synthesize(cases[0][1], wires, cases[1:])]

    environment = name_keys(f"{prefix}e", wires[wired.code.k :])
    failures = []
    for when, sector in zip(conditions, sectors, strict=True):
        failures.append(logic.require_all((when, sector.fails(list(environment.values())))))
    failure = logic.require_any(failures)
    if failure:
        ops += measure_each(environment)
    ops += [cirq.reset(cirq.LineQubit(wire)) for wire in (*early, *environment)]
    stabilizers = list_stabilizers_read(wired, decoding.inner, early)
    return Round(tuple(ops), stabilizers, failure, (False,) * wired.code.k)


def build_feed_forward_round(
    wired: WiredRecovery, prefix: str, spare: Iterator[cirq.LineQubit], defer_z: bool = False
) -> Round:
    """Real measurements, and classical control of single-qubit gates alone."""
    plan = wired.plan
    if plan and all(sector.rotation is not None for sector in wired.sectors):
        return _build_table_round(wired, plan, prefix, defer_z and not wired.sectors)
    return _build_dilated_round(wired, prefix, spare)


def build_adapted_round(
    ops: Sequence[cirq.Operation], n: int, spare: Iterator[cirq.LineQubit], *, coherent: bool, reset: bool
) -> list[cirq.Operation]:
    """The same channel on wires below n, without measurement or without reset."""
    if coherent:
        ops = list(make_coherent(ops, spare))
    if reset:
        return list(ops)
    on_code = [op for op in ops if classify_operation(op) != "reset" or op.qubits[0] < cirq.LineQubit(n)]
    return list(use_fresh_ancillas(on_code, spare))


def build_recovery_rounds(
    wired: WiredRecovery, control: str, rounds: int, *, reset: bool = True
) -> list[Round]:
    """The restorations of consecutive rounds. Ancillas are reused only if they can be reset."""
    n, coherent = wired.code.n, control == "coherent"
    if coherent and rounds and wired.recovery.can_fail:
        raise ValueError(
            f"`{wired.recovery.name}` on {wired.code.name} can fail, and a coherent round "
            "keeps no record of that. Use feed-forward or static control."
        )
    found = []
    for index in range(rounds):
        if reset or not index:
            spare = map(cirq.LineQubit, count(n))
        step = build_feed_forward_round(wired, f"r{index + 1}_", spare, defer_z=control == "static")
        ops = list(step.ops)
        if coherent:
            # The syndrome wires are the controls, so they are reset last, with any copies.
            ops.sort(key=lambda op: classify_operation(op) == "reset")
        ops = build_adapted_round(ops, n, spare, coherent=coherent, reset=reset)
        if coherent and reset:
            emptied = {op.qubits[0] for op in ops if classify_operation(op) == "reset"}
            copies = {q for op in ops for q in op.qubits if q >= cirq.LineQubit(n)} - emptied
            ops += map(cirq.reset, sorted(copies))
        found.append(replace(step, ops=tuple(ops), stabilizers={} if coherent else step.stabilizers))
    return found


def put_after_rounds(decoder: Decoder, rounds: Sequence[Round], basis: str) -> Decoder:
    """The decoder of a readout that follows some rounds, whose Z corrections it may still owe."""
    owed = [step.frame for step in rounds if basis != "Z"]
    earlier = {}
    for number, step in enumerate(rounds, 1):
        for name, formula in step.stabilizers.items():
            earlier[f"round {number} {name}"] = formula
    return replace(
        decoder,
        outcomes=tuple(logic.require_odd(parts) for parts in zip(decoder.outcomes, *owed, strict=True)),
        uncorrected=() if rounds else decoder.uncorrected,
        stabilizers=earlier | dict(decoder.stabilizers),
        failure=logic.require_any((*(step.failure for step in rounds), decoder.failure)),
    )
