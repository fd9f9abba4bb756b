"""The correction tables of the two Clifford recoveries, `stabilizer` and `standard`."""

from collections.abc import Mapping, Sequence
from functools import lru_cache
from itertools import pairwise

import numpy as np

from cirq_adcodes.codes.code import StabilizerCode
from cirq_adcodes.codes.pair_codes import is_pair_code
from cirq_adcodes.codes.pauli import Pauli
from cirq_adcodes.codes.pauli_group import compute_syndrome, split_diagonal
from cirq_adcodes.records import logic
from cirq_adcodes.records.logic import Formula, negate, require_all, require_any, require_odd
from cirq_adcodes.recovery.correction_table import CorrectionTable, Probe
from cirq_adcodes.support.errors import LimitError

MAX_TABLE_CHECKS = 12
MAX_PLAN_QUBITS = 256

# Damping gives X and Y at order γ and Z at order γ². One Z just beats two of the others.
_DAMPING_COSTS = {"X": 100, "Y": 100, "Z": 199}
_EQUAL_COSTS = {"X": 1, "Y": 1, "Z": 1}


def _find_cheapest_paulis(n: int, checks: Sequence[Pauli], costs: Mapping[str, int]) -> np.ndarray:
    """For each syndrome, the letter on each qubit of the cheapest Pauli that has it."""
    syndromes = np.arange(2 ** len(checks))
    cost = np.where(syndromes == 0, 0.0, np.inf)
    letters = np.full((len(syndromes), n), "I")
    for qubit in range(n):
        before, letters_before = cost.copy(), letters.copy()
        for letter, price in costs.items():
            error = Pauli.parse(letter).padded(qubit, n - 1 - qubit)
            source = syndromes ^ compute_syndrome(error, checks)
            better = before[source] + price < cost
            cost[better] = before[source[better]] + price
            letters[better] = letters_before[source[better]]
            letters[better, qubit] = letter
    return letters


def _name_checks(code: StabilizerCode) -> dict[str, Pauli]:
    if code.n - code.k > MAX_TABLE_CHECKS:
        raise LimitError(
            f"{code.name} has {code.n - code.k} generators, and a correction table is built for up "
            f"to {MAX_TABLE_CHECKS}. Pair codes under `stabilizer` need no table."
        )
    diagonal, others = split_diagonal(code.n, code.generators)
    return {f"s{i}": p for i, p in enumerate(diagonal)} | {f"x{i}": p for i, p in enumerate(others)}


def _list_corrections(checks: Mapping[str, Pauli], letters: np.ndarray) -> list[tuple[Formula, Pauli]]:
    n = letters.shape[1]
    corrections = []
    for qubit in range(n):
        for part in "XZ":
            needed = np.isin(letters[:, qubit], [part, "Y"])
            corrections.append((logic.from_table(list(checks), needed), Pauli.on(n, part, [qubit])))
    return corrections


def _plan_block_checks(
    code: StabilizerCode,
) -> tuple[dict[str, Pauli], list[Probe], list[tuple[Formula, Pauli]]]:
    """Parities against each block's first qubit, and the flips that refill a damped block."""
    checks: dict[str, Pauli] = {}
    probes, refills = [], []
    for index, block in enumerate(code.blocks):
        names = tuple(f"s{len(checks) + i}" for i in range(len(block) - 1))
        for name, qubit in zip(names, block[1:], strict=True):
            checks[name] = Pauli.on(code.n, "Z", (block[0], qubit))
        probe = Probe(f"d{index}", block, names)
        first_is_empty = require_all((probe.when, negate(probe.name)))
        probes.append(probe)
        parities: list[Formula] = [False, *names]
        for qubit, differs in zip(block, parities, strict=True):
            refills.append((require_odd((first_is_empty, differs)), Pauli.on(code.n, "X", [qubit])))
    return checks, probes, refills


def _plan_pair_recovery(code: StabilizerCode) -> CorrectionTable:
    """Refill each damped pair. If X…X reads −1, Z goes on the first of them, or on pair 0."""
    checks, probes, corrections = _plan_block_checks(code)
    damped = [probe.when for probe in probes]
    first = [require_all((d, *map(negate, damped[:i]))) for i, d in enumerate(damped)]
    first[0] = require_any((damped[0], require_all(map(negate, damped[1:]))))
    for block, chosen in zip(code.blocks, first, strict=True):
        corrections.append((require_all(("x0", chosen)), Pauli.on(code.n, "Z", block[:1])))
    checks["x0"] = Pauli.on(code.n, "X", range(code.n))
    return CorrectionTable(code, checks, tuple(corrections), tuple(probes))


def _plan_shor_recovery(code: StabilizerCode) -> CorrectionTable:
    """Refill each damped block, then bring the blocks' phases into line with an undamped one."""
    checks, probes, corrections = _plan_block_checks(code)
    for i, (left, right) in enumerate(pairwise(code.blocks)):
        checks[f"x{i}"] = Pauli.on(code.n, "X", left + right)
    a, b, c = (probe.when for probe in probes)
    phases = (False, "x0", require_odd(("x0", "x1")))
    # The block to trust: the first undamped one, or the majority if none was damped.
    trust_second = require_all((a, negate(b), phases[1]))
    trust_third = require_all((a, b, phases[2]))
    first_outvoted = require_all((negate(a), negate(b), negate(c), "x0", negate("x1")))
    trusted = require_odd((trust_second, trust_third, first_outvoted))
    for block, phase in zip(code.blocks, phases, strict=True):
        corrections.append((require_odd((phase, trusted)), Pauli.on(code.n, "Z", block[:1])))
    return CorrectionTable(code, checks, tuple(corrections), tuple(probes))


def _repeat_plan(code: StabilizerCode, plan: CorrectionTable) -> CorrectionTable:
    checks: dict[str, Pauli] = {}
    corrections, probes, failures = [], [], []
    for copy, start in enumerate(range(0, code.n, plan.code.n)):
        after = code.n - plan.code.n - start
        new = {name: f"{name}_{copy}" for name in (*plan.checks, *(p.name for p in plan.probes))}
        checks |= {new[name]: p.padded(start, after) for name, p in plan.checks.items()}
        corrections += [(logic.substitute(f, new), p.padded(start, after)) for f, p in plan.corrections]
        for probe in plan.probes:
            block = tuple(qubit + start for qubit in probe.block)
            probes.append(Probe(new[probe.name], block, tuple(new[check] for check in probe.checks)))
        failures.append(logic.substitute(plan.failure, new))
    return CorrectionTable(code, checks, tuple(corrections), tuple(probes), require_any(failures))


@lru_cache(maxsize=64)
def plan_stabilizer_recovery(code: StabilizerCode) -> CorrectionTable:
    """The paper's recovery: the damped-subspace measurement, or else the likeliest Pauli."""
    if code.n > MAX_PLAN_QUBITS:
        raise LimitError(
            f"{code.name} has {code.n} qubits, and recoveries are written out up to "
            f"{MAX_PLAN_QUBITS}. Its fidelity under `stabilizer` has no such limit."
        )
    if code.factors:
        return _repeat_plan(code, plan_stabilizer_recovery(code.factors[0]))
    if code.blocks:
        return _plan_pair_recovery(code) if is_pair_code(code) else _plan_shor_recovery(code)
    checks = _name_checks(code)
    letters = _find_cheapest_paulis(code.n, list(checks.values()), _DAMPING_COSTS)
    return CorrectionTable(code, checks, tuple(_list_corrections(checks, letters)))


@lru_cache(maxsize=64)
def plan_standard_recovery(code: StabilizerCode) -> CorrectionTable:
    """The textbook decoder. CSS codes decode X and Z apart; others give up past ⌊(d − 1)/2⌋."""
    if code.factors:
        return _repeat_plan(code, plan_standard_recovery(code.factors[0]))
    checks = _name_checks(code)
    z_checks = {name: p for name, p in checks.items() if not p.x}
    x_type = _list_x_checks(code)
    if len(z_checks) + len(x_type) == len(checks):
        x_checks = {f"x{i}": p for i, p in enumerate(x_type)}
        corrections = [
            *_list_corrections(z_checks, _find_cheapest_paulis(code.n, list(z_checks.values()), {"X": 1})),
            *_list_corrections(x_checks, _find_cheapest_paulis(code.n, x_type, {"Z": 1})),
        ]
        return CorrectionTable(code, z_checks | x_checks, tuple(corrections))
    letters = _find_cheapest_paulis(code.n, list(checks.values()), _EQUAL_COSTS)
    beyond = (letters != "I").sum(axis=1) > max(1, (_compute_distance(code) - 1) // 2)
    failure = logic.from_table(list(checks), beyond)
    return CorrectionTable(code, checks, tuple(_list_corrections(checks, letters)), failure=failure)


def _list_x_checks(code: StabilizerCode) -> list[Pauli]:
    hadamards = [("H", (q,)) for q in range(code.n)]
    diagonal, _ = split_diagonal(code.n, [g.after(hadamards) for g in code.generators])
    return [p.after(hadamards) for p in diagonal]


def _compute_distance(code: StabilizerCode) -> int:
    """The least weight of a Pauli that passes every check and flips some logical operator."""
    weights = []
    for logical in (*code.logical_x, *code.logical_z):
        letters = _find_cheapest_paulis(code.n, [logical, *code.generators], _EQUAL_COSTS)
        weights.append(int((letters[1] != "I").sum()))
    return min(weights)
