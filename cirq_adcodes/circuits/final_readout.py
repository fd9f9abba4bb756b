"""The last readout: recovery and logical measurement at once, with all corrections classical.

For a Clifford recovery it measures only at the end and needs no ancilla. Where the right basis
depends on which block was damped, there are several circuits, each with its own shots to keep.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations, pairwise
from typing import NamedTuple

import cirq

from cirq_adcodes.circuits.clifford_decoding import Reduction, cnot_count, rotation_to_z
from cirq_adcodes.circuits.in_place_rounds import keys_for, measure_each, stabilizers_read
from cirq_adcodes.circuits.shot_decoder import DATA_KEY, Decoder, bit_names
from cirq_adcodes.circuits.unitary_synthesis import synthesize
from cirq_adcodes.circuits.wired_recovery import Sector, WiredRecovery, as_operations, sign_of
from cirq_adcodes.codes.pauli import Gate, Pauli
from cirq_adcodes.recovery import logic
from cirq_adcodes.recovery.correction_table import CorrectionTable, Probe
from cirq_adcodes.recovery.logic import Formula
from cirq_adcodes.support.errors import LimitError

MAX_BLOCKS = 8

#: Each cardinal state's basis, and the result that it should give.
STATES = {"0": ("Z", 0), "1": ("Z", 1), "+": ("X", 0), "-": ("X", 1), "+i": ("Y", 0), "-i": ("Y", 1)}
_TO_Z = {"Z": (), "X": ("H",), "Y": ("S_DAG", "H")}
_FROM_Z = {"Z": (), "X": ("H",), "Y": ("H", "S")}


def preparation(state: str, wires: Sequence[int]) -> list[cirq.Operation]:
    basis, flipped = STATES[state]
    return list(as_operations((name, (w,)) for w in wires for name in ("X",) * flipped + _FROM_Z[basis]))


def rotation_to_read(basis: str, wires: Sequence[int]) -> list[cirq.Operation]:
    return list(as_operations((name, (wire,)) for wire in wires for name in _TO_Z[basis]))


class Readout(NamedTuple):
    """Gates, to be followed by a measurement of `wires` under `DATA_KEY`."""

    ops: tuple[cirq.Operation, ...]
    wires: tuple[int, ...]
    decoder: Decoder


@dataclass(frozen=True)
class _Case:
    """What must be measured when exactly these probes would be read."""

    holds: Formula
    observables: list[Pauli | None]
    flips: list[Formula]
    needed: dict[str, Pauli]

    @property
    def paulis(self) -> list[Pauli]:
        return [*self.needed.values(), *(o for o in self.observables if o is not None)]


def _logicals(plan: CorrectionTable, basis: str) -> list[Pauli]:
    pairs = zip(plan.code.logical_x, plan.code.logical_z, strict=True)
    return [{"X": x, "Z": z, "Y": (y := x @ z)._replace(phase=(y.phase + 1) % 4)}[basis] for x, z in pairs]


def _case(plan: CorrectionTable, basis: str, read: Sequence[Probe], every_z_check: bool) -> _Case:
    n = plan.code.n
    quiet = [probe for probe in plan.probes if probe not in read]
    known: dict[str, Formula] = {name: False for p in quiet for name in (p.name, *p.checks)}
    probes = {probe.name: Pauli.on(n, "Z", probe.block[:1]) for probe in read}
    late = {name: check for name, check in plan.checks.items() if check.x}
    # With no probe to read, folding still shortens the circuit, and one check is always linear.
    late = late if read or (plan.probes and len(late) == 1) else {}
    example = dict.fromkeys([*plan.checks, *probes], False) | {p.checks[0]: True for p in read}
    observables: list[Pauli | None] = []
    flips: list[Formula] = []
    for observable in _logicals(plan, basis):
        flip = logic.substitute(plan.flips(observable), known)
        # A probe does not commute with the late checks, so those are folded into the observable.
        for name, check in late.items():
            if logic.substitute(flip, example) != logic.substitute(flip, example | {name: True}):
                observable @= check
        survives = all(observable.commutes(probe) for probe in probes.values())
        observables.append(observable if survives else None)
        flips.append(survives and logic.simplified(logic.substitute(flip, dict.fromkeys(late, False))))
    holds = logic.all_of(logic.equals(probe.when, probe in read) for probe in plan.probes)
    wanted = logic.names(holds, plan.failure, *flips)
    needed = {
        name: pauli
        for name, pauli in (dict(plan.checks) | probes).items()
        if name in wanted or (every_z_check and name in plan.checks and not pauli.x)
    }
    return _Case(holds, observables, flips, needed)


def _diagonalizer(paulis: Sequence[Pauli], decoder: Sequence[Gate], at_least: int) -> list[Gate]:
    """The shortest start of the decoder, with what else it takes, that makes `paulis` diagonal."""
    n, options = paulis[0].n, []
    stops = [at_least, *(i + 1 for i, (name, _) in enumerate(decoder) if name == "CX" and i >= at_least)]
    for start, stop in pairwise([0, *stops]):
        paulis = [pauli.after(decoder[start:stop]) for pauli in paulis]
        letters = [{pauli.letter(q) for pauli in paulis} - {"I"} for q in range(n)]
        turns = [g for q, seen in enumerate(letters) if len(seen) == 1 for g in rotation_to_z(q, *seen)]
        mask = Pauli.on(n, "Z", (q for q, seen in enumerate(letters) if len(seen) > 1)).z
        rest = [Pauli(n, p.x & mask, p.z & mask, (p.x & p.z & mask).bit_count() % 4) for p in paulis]
        reduction = Reduction(rest)
        reduction.eliminate(len(rest) if mask else 0)
        extra = cnot_count(reduction.gates)
        # The decoder's own CNOTs are known to fit the device; others may need SWAPs.
        options.append(
            (cnot_count(decoder[:stop]) + 1.5 * extra, [*decoder[:stop], *turns, *reduction.gates])
        )
        if not mask:
            break
    return min(options, key=lambda option: option[0])[1]


def _early_keys(wired: WiredRecovery) -> dict[int, str]:
    """A synthesised recovery's circuits differ in length, so they read the Z checks before they part."""
    return keys_for("s", wired.decoding.z_wires if wired.sectors else ())


def _clifford_readouts(wired: WiredRecovery, plan: CorrectionTable, basis: str) -> Iterator[Readout]:
    if len(plan.probes) > MAX_BLOCKS:
        raise LimitError(
            f"{plan.code.name} has {len(plan.probes)} blocks, and a memory experiment takes up to "
            f"{MAX_BLOCKS}. The Bell test and `adcodes fidelity` have no such limit."
        )
    n, decoding = plan.code.n, wired.decoding
    early = _early_keys(wired)
    bits = dict(enumerate(bit_names(DATA_KEY, n))) | early
    groups: dict[tuple[Gate, ...], list[_Case]] = {}
    subsets = (c for size in range(len(plan.probes) + 1) for c in combinations(plan.probes, size))
    every_case = [_case(plan, basis, read, bool(wired.sectors)) for read in subsets]
    union = list(dict.fromkeys(pauli for case in every_case for pauli in case.paulis))
    one_serves = all(a.commutes(b) for a, b in combinations(union, 2))
    # Circuits that share out the shots must read the Z checks by the same gates. Otherwise their
    # errors differ, and a shot could be kept by two of them or by none.
    shared = 0 if one_serves and not wired.sectors else len(decoding.inner)
    if one_serves:
        groups[tuple(_diagonalizer(union, decoding.gates, shared))] = []
    for case in every_case:
        serving = (gates for gates in groups if not any(p.after(gates).x for p in case.paulis))
        gates = next(serving, None)
        groups.setdefault(
            tuple(_diagonalizer(case.paulis, decoding.gates, shared)) if gates is None else gates, []
        ).append(case)

    for gates, cases in groups.items():
        keeps, results, losses = [], [], []
        for case in cases:
            values = {name: sign_of(p.after(gates), bits) for name, p in case.needed.items()}
            keeps.append(holds := logic.substitute(case.holds, values))
            losses.append([observable is None and holds for observable in case.observables])
            results.append(
                [
                    o is not None
                    and logic.all_of(
                        (holds, logic.odd((sign_of(o.after(gates), bits), logic.substitute(flip, values))))
                    )
                    for o, flip in zip(case.observables, case.flips, strict=True)
                ]
            )
        raw = [logical.after(gates) for logical in _logicals(plan, basis)]
        decoder = Decoder(
            outcomes=tuple(logic.simplified(logic.any_of(each)) for each in zip(*results, strict=True)),
            lost=tuple(logic.simplified(logic.any_of(each)) for each in zip(*losses, strict=True)),
            uncorrected=() if any(p.x for p in raw) else tuple(sign_of(p, bits) for p in raw),
            stabilizers=stabilizers_read(wired, gates, bits),
            keep=len(groups) == 1 or logic.simplified(logic.any_of(keeps)),
            failure=logic.substitute(plan.failure, values),
        )
        if wired.sectors:
            plain = logic.any_of(s.holds(list(early.values())) for s in wired.sectors if s.is_clifford)
            decoder = decoder.keeping(plain)
        if logic.simplified(decoder.keep) is not False:
            ops = (*as_operations(gates[:shared]), *measure_each(early), *as_operations(gates[shared:]))
            yield Readout(ops, tuple(range(n)), decoder)


def _sector_readout(wired: WiredRecovery, sector: Sector, basis: str) -> Readout:
    n, decoding = wired.code.n, wired.decoding
    total = n + sector.width - len(wired.outer_wires)
    wires = [*wired.outer_wires, *range(n, total)]
    bits, z_bits = dict(enumerate(bit_names(DATA_KEY, total))), _early_keys(wired)
    ops = [
        *as_operations(decoding.inner),
        *measure_each(z_bits),
        *synthesize(sector.dilation(sector.width), wires),
        *rotation_to_read(basis, decoding.logical),
    ]
    decoder = Decoder(
        outcomes=tuple(bits[wire] for wire in decoding.logical),
        lost=(False,) * wired.code.k,
        stabilizers=stabilizers_read(wired, decoding.inner, z_bits),
        keep=sector.holds(list(z_bits.values())),
        failure=sector.fails([bits[wire] for wire in wires[wired.code.k :]]),
    )
    return Readout(tuple(ops), tuple(range(total)), decoder)


def readouts(wired: WiredRecovery, basis: str) -> list[Readout]:
    """The circuits that together read every logical qubit in the X, Y or Z basis."""
    sectors, plan = wired.sectors, wired.plan
    found = [_sector_readout(wired, sector, basis) for sector in sectors if not sector.is_clifford]
    if plan and (not sectors or len(found) < len(sectors)):
        found += _clifford_readouts(wired, plan, basis)
    return found
