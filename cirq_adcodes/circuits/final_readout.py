"""The last readout: recovery and logical measurement at once, with all corrections classical.

For a Clifford recovery it measures only at the end and needs no ancilla. Where the right basis
depends on which block was damped, there are several circuits, each with its own shots to keep.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import combinations, pairwise
from typing import NamedTuple

import cirq

from cirq_adcodes.circuits.clifford_decoding import Reduction, count_cnots, rotate_to_z
from cirq_adcodes.circuits.in_place_rounds import list_stabilizers_read, measure_each, name_keys
from cirq_adcodes.circuits.unitary_synthesis import synthesize
from cirq_adcodes.circuits.wired_recovery import Sector, WiredRecovery, as_operations, find_sign
from cirq_adcodes.codes.pauli import Gate, Pauli
from cirq_adcodes.records import logic
from cirq_adcodes.records.bits import name_key_bits
from cirq_adcodes.records.decoder import DATA_KEY, Decoder
from cirq_adcodes.records.logic import Formula
from cirq_adcodes.recovery.correction_table import CorrectionTable, Probe
from cirq_adcodes.support.errors import LimitError

MAX_BLOCKS = 8

#: Each cardinal state's basis, and the result that it should give.
STATES = {"0": ("Z", 0), "1": ("Z", 1), "+": ("X", 0), "-": ("X", 1), "+i": ("Y", 0), "-i": ("Y", 1)}
_TO_Z = {"Z": (), "X": ("H",), "Y": ("S_DAG", "H")}
_FROM_Z = {"Z": (), "X": ("H",), "Y": ("H", "S")}


def prepare_state(state: str, wires: Sequence[int]) -> list[cirq.Operation]:
    """Gates that take each wire from |0⟩ to one of `STATES`."""
    basis, flipped = STATES[state]
    names = ("X", *_FROM_Z[basis]) if flipped else _FROM_Z[basis]
    return list(as_operations((name, (wire,)) for wire in wires for name in names))


def rotate_for_readout(basis: str, wires: Sequence[int]) -> list[cirq.Operation]:
    """Gates after which a measurement of each wire reads this basis."""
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
        """Every operator that the readout must make diagonal."""
        return [*self.needed.values(), *(o for o in self.observables if o is not None)]


def _list_logicals(plan: CorrectionTable, basis: str) -> list[Pauli]:
    if basis == "X":
        return list(plan.code.logical_x)
    if basis == "Z":
        return list(plan.code.logical_z)
    i = Pauli(plan.code.n, phase=1)
    return [i @ x @ z for x, z in zip(plan.code.logical_x, plan.code.logical_z, strict=True)]


# The decoders of one code share its cases.
@lru_cache(maxsize=3 * 2**MAX_BLOCKS)
def _build_case(plan: CorrectionTable, basis: str, read: Sequence[Probe], every_z_check: bool) -> _Case:
    n = plan.code.n
    quiet = [probe for probe in plan.probes if probe not in read]
    known: dict[str, Formula] = {name: False for p in quiet for name in (p.name, *p.checks)}
    probes = {probe.name: Pauli.on(n, "Z", probe.block[:1]) for probe in read}
    late = {name: check for name, check in plan.checks.items() if check.x}
    # With no probe to read, folding still shortens the circuit, and one check is always linear.
    if not (read or (plan.probes and len(late) == 1)):
        late = {}
    example = dict.fromkeys([*plan.checks, *probes], False) | {p.checks[0]: True for p in read}
    observables: list[Pauli | None] = []
    flips: list[Formula] = []
    for observable in _list_logicals(plan, basis):
        flip = logic.substitute(plan.flips(observable), known)
        # A probe does not commute with the late checks, so those are folded into the observable.
        for name, check in late.items():
            if logic.substitute(flip, example) != logic.substitute(flip, example | {name: True}):
                observable @= check
        if all(observable.commutes(probe) for probe in probes.values()):
            observables.append(observable)
            flips.append(logic.simplify(logic.substitute(flip, dict.fromkeys(late, False))))
        else:
            observables.append(None)
            flips.append(False)
    holds = logic.require_all(logic.require_value(probe.when, probe in read) for probe in plan.probes)
    wanted = logic.collect_names(holds, plan.failure, *flips)
    if every_z_check:
        wanted |= {name for name, check in plan.checks.items() if not check.x}
    needed = {name: pauli for name, pauli in (dict(plan.checks) | probes).items() if name in wanted}
    return _Case(holds, observables, flips, needed)


def _diagonalize(paulis: Sequence[Pauli], decoder: Sequence[Gate], at_least: int) -> list[Gate]:
    """The shortest start of the decoder, with what else it takes, that makes `paulis` diagonal."""
    n, options = paulis[0].n, []
    stops = [at_least, *(i + 1 for i, (name, _) in enumerate(decoder) if name == "CX" and i >= at_least)]
    for start, stop in pairwise([0, *stops]):
        paulis = [pauli.after(decoder[start:stop]) for pauli in paulis]
        letters = [{pauli.letter(q) for pauli in paulis} - {"I"} for q in range(n)]
        turns = []
        for qubit, seen in enumerate(letters):
            if len(seen) == 1:
                turns += rotate_to_z(qubit, *seen)
        mask = Pauli.on(n, "Z", (q for q, seen in enumerate(letters) if len(seen) > 1)).z
        rest = [Pauli(n, p.x & mask, p.z & mask, (p.x & p.z & mask).bit_count() % 4) for p in paulis]
        reduction = Reduction(rest)
        reduction.eliminate(len(rest) if mask else 0)
        extra = count_cnots(reduction.gates)
        # The decoder's own CNOTs are known to fit the device; others may need SWAPs.
        cost = count_cnots(decoder[:stop]) + 1.5 * extra
        options.append((cost, [*decoder[:stop], *turns, *reduction.gates]))
        if not mask:
            break
    return min(options, key=lambda option: option[0])[1]


def _name_early_keys(wired: WiredRecovery) -> dict[int, str]:
    """A synthesised recovery's circuits differ in length, so they read the Z checks before they part."""
    return name_keys("s", wired.decoding.z_wires if wired.sectors else ())


def _group_cases(
    cases: Sequence[_Case], decoder: Sequence[Gate], shared: int, serving_all: Sequence[Pauli] | None
) -> dict[tuple[Gate, ...], list[_Case]]:
    """Circuits, each with the cases that it can read. `serving_all` is what one must read to serve all."""
    groups: dict[tuple[Gate, ...], list[_Case]] = {}
    if serving_all is not None:
        groups[tuple(_diagonalize(serving_all, decoder, shared))] = []
    for case in cases:
        for gates in groups:
            if not any(pauli.after(gates).x for pauli in case.paulis):
                break
        else:
            gates = tuple(_diagonalize(case.paulis, decoder, shared))
        groups.setdefault(gates, []).append(case)
    return groups


def _merge_cases(by_case: Sequence[Sequence[Formula]]) -> tuple[Formula, ...]:
    """For each logical qubit, whether its formula holds in any of the cases."""
    return tuple(logic.simplify(logic.require_any(each)) for each in zip(*by_case, strict=True))


def _build_clifford_readouts(wired: WiredRecovery, plan: CorrectionTable, basis: str) -> Iterator[Readout]:
    if len(plan.probes) > MAX_BLOCKS:
        raise LimitError(
            f"{plan.code.name} has {len(plan.probes)} blocks, and a memory experiment takes up to "
            f"{MAX_BLOCKS}. The Bell test and `adcodes fidelity` have no such limit."
        )
    n, decoding = plan.code.n, wired.decoding
    early = _name_early_keys(wired)
    bits = dict(enumerate(name_key_bits(DATA_KEY, n))) | early
    every_case = []
    for size in range(len(plan.probes) + 1):
        for read in combinations(plan.probes, size):
            every_case.append(_build_case(plan, basis, read, bool(wired.sectors)))
    union = list(dict.fromkeys(pauli for case in every_case for pauli in case.paulis))
    one_serves = all(a.commutes(b) for a, b in combinations(union, 2))
    # Circuits that share out the shots must read the Z checks by the same gates. Otherwise their
    # errors differ, and a shot could be kept by two of them or by none.
    shared = 0 if one_serves and not wired.sectors else len(decoding.inner)
    groups = _group_cases(every_case, decoding.gates, shared, union if one_serves else None)

    for gates, cases in groups.items():
        keeps, results, losses = [], [], []
        for case in cases:
            values = {name: find_sign(p.after(gates), bits) for name, p in case.needed.items()}
            holds = logic.substitute(case.holds, values)
            keeps.append(holds)
            losses.append([holds if observable is None else False for observable in case.observables])
            outcomes: list[Formula] = []
            for observable, flip in zip(case.observables, case.flips, strict=True):
                if observable is None:
                    outcomes.append(False)
                    continue
                corrected = logic.require_odd(
                    (find_sign(observable.after(gates), bits), logic.substitute(flip, values))
                )
                outcomes.append(logic.require_all((holds, corrected)))
            results.append(outcomes)
        raw = [logical.after(gates) for logical in _list_logicals(plan, basis)]
        decoder = Decoder(
            outcomes=_merge_cases(results),
            lost=_merge_cases(losses),
            uncorrected=() if any(p.x for p in raw) else tuple(find_sign(p, bits) for p in raw),
            stabilizers=list_stabilizers_read(wired, gates, bits),
            keep=True if len(groups) == 1 else logic.simplify(logic.require_any(keeps)),
            failure=logic.substitute(plan.failure, values),
        )
        if wired.sectors:
            plain = logic.require_any(s.holds(list(early.values())) for s in wired.sectors if s.is_clifford)
            decoder = decoder.keeping(plain)
        if logic.simplify(decoder.keep) is not False:
            ops = (*as_operations(gates[:shared]), *measure_each(early), *as_operations(gates[shared:]))
            yield Readout(ops, tuple(range(n)), decoder)


def _build_sector_readout(wired: WiredRecovery, sector: Sector, basis: str) -> Readout:
    n, decoding = wired.code.n, wired.decoding
    total = n + sector.width - len(wired.outer_wires)
    wires = [*wired.outer_wires, *range(n, total)]
    bits, z_bits = dict(enumerate(name_key_bits(DATA_KEY, total))), _name_early_keys(wired)
    ops = [
        *as_operations(decoding.inner),
        *measure_each(z_bits),
        *synthesize(sector.dilate(sector.width), wires),
        *rotate_for_readout(basis, decoding.logical),
    ]
    decoder = Decoder(
        outcomes=tuple(bits[wire] for wire in decoding.logical),
        lost=(False,) * wired.code.k,
        stabilizers=list_stabilizers_read(wired, decoding.inner, z_bits),
        keep=sector.holds(list(z_bits.values())),
        failure=sector.fails([bits[wire] for wire in wires[wired.code.k :]]),
    )
    return Readout(tuple(ops), tuple(range(total)), decoder)


def build_readouts(wired: WiredRecovery, basis: str) -> list[Readout]:
    """The circuits that together read every logical qubit in the X, Y or Z basis."""
    sectors, plan = wired.sectors, wired.plan
    found = [_build_sector_readout(wired, sector, basis) for sector in sectors if not sector.is_clifford]
    if plan and (not sectors or len(found) < len(sectors)):
        found += _build_clifford_readouts(wired, plan, basis)
    return found
