"""The damping probability below which an encoded step beats the same step on bare qubits."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import reduce
from typing import NamedTuple

import cirq
import numpy as np
import pandas as pd
from scipy.interpolate import CubicSpline

from cirq_adcodes.circuits.final_readout import STATES, prepare_state
from cirq_adcodes.circuits.tolerant_round import as_circuit, build_flipping_round, run_side_by_side
from cirq_adcodes.codes.code import StabilizerCode
from cirq_adcodes.codes.named_codes import CodeLike
from cirq_adcodes.codes.pair_codes import is_pair_code
from cirq_adcodes.computation import tolerant_gates
from cirq_adcodes.computation.damping_clock import Finite, Series
from cirq_adcodes.computation.gadget import (
    Gadget,
    check_size,
    compute_choi_matrices,
    count_dampings_needed,
    find_right_states,
    get_stabilizer_code,
)
from cirq_adcodes.computation.gadget_checker import wrap_own_gadget
from cirq_adcodes.computation.named_gadgets import DESIGNS, fault_tolerant_round, is_four_one
from cirq_adcodes.computation.plain_gadgets import build_round_gadget
from cirq_adcodes.support.errors import check_choice, check_count, notices
from cirq_adcodes.support.sweep import show_progress

MAX_ROUNDS = 200
#: Shots with many dampings are counted as failures, while that adds about this part of the infidelity.
TOLERANCE = 0.01
_POINTS = 7
_CURVE_COLUMNS = ("gadget", "state", "p", "infidelity", "bare_infidelity", "left_out")
_IDLE = cirq.Circuit(cirq.Moment())


class _Row(NamedTuple):
    gadget: str
    state: str
    pseudothreshold: float
    at_most: float
    first_order: float
    second_order: float
    bare_first_order: float
    note: str


@dataclass(frozen=True, eq=False)
class Thresholds:
    """A round's pseudothresholds, for each cardinal state and for the mean over all states.

    Attributes:
        code: The code's name.
        design: The round's name.
        rounds: How many rounds the memory has. There is one idle step between each and the next.
        table: `pseudothreshold` is blank where there is none, and `note` says why. It counts the rare shots
            with many dampings as failures, and `at_most` counts them as successes. The infidelity is
            `first_order` p + `second_order` p² + …, and that of bare qubits starts with `bare_first_order` p.
        curves: `infidelity` and `bare_infidelity` against `p`. `left_out` is the chance of those rare shots.
            A round that loses at first order has none.
    """

    code: str
    design: str
    rounds: int
    table: pd.DataFrame
    curves: pd.DataFrame

    def __repr__(self) -> str:
        means = self.table[self.table.state == "mean"].set_index("gadget").pseudothreshold
        found = ", ".join(f"{name} {'none' if np.isnan(p) else f'{p:.3g}'}" for name, p in means.items())
        return f"<Thresholds of {self.code}, {self.design} round: {found}>"

    def _repr_html_(self) -> str:
        return self.table.to_html(index=False, na_rep="")


def _build_inputs(size: int) -> dict[str, np.ndarray]:
    """For each cardinal state on every qubit, the operator on a Choi state that puts it in."""
    found = {}
    for state in STATES:
        one_qubit = cirq.Circuit(prepare_state(state, [0])).unitary(cirq.LineQubit.range(1))[:, 0]
        ket = reduce(np.kron, [one_qubit] * int(np.log2(size)))
        found[state] = size * np.kron(np.eye(size), np.outer(ket.conj(), ket))
    return found


def _compute_scores(choi: np.ndarray, ideal: np.ndarray) -> dict[str, tuple[np.ndarray, np.ndarray]]:
    """The fidelity and the trace of each of the `choi` states, for each input and on average over all."""

    def compute_mean(operator: np.ndarray) -> np.ndarray:
        return np.einsum("cij,ji->c", choi, operator).real

    size, trace = math.isqrt(len(ideal)), compute_mean(np.eye(len(ideal)))
    found = {
        state: (compute_mean(given @ ideal @ given), compute_mean(given))
        for state, given in _build_inputs(size).items()
    }
    return found | {"mean": ((size * compute_mean(ideal) + trace) / (size + 1), trace)}


def _compute_leading_terms(gadget: Gadget, ideal: np.ndarray, order: int) -> dict[str, np.ndarray]:
    """The coefficients of 1, p and so on in each infidelity."""
    series = Series(order)
    scores = _compute_scores(compute_choi_matrices(gadget, series), ideal)
    return {state: (series.one - fidelity).round(7) + 0.0 for state, (fidelity, _) in scores.items()}


def _find_crossing(chances: np.ndarray, encoded: np.ndarray, bare: np.ndarray) -> float:
    """The lowest p at which the code stops winning, or NaN if it is not among these."""
    roots = CubicSpline(chances, encoded / bare - 1).roots(extrapolate=False)
    return float(roots[0]) if len(roots) and encoded[0] < bare[0] else np.nan


def _describe_certain_loss(
    name: str, terms: dict[str, np.ndarray], bare_terms: dict[str, np.ndarray]
) -> list[_Row]:
    note = "not sought: the round is not fault tolerant, and loses on average however small p is"
    return [
        _Row(name, each, np.nan, np.nan, terms[each][1], np.nan, bare_terms[each][1], note) for each in terms
    ]


def _compare_with_bare(name: str, encoded: Gadget, bare: Gadget) -> tuple[list[_Row], pd.DataFrame]:
    ideal = find_right_states(bare)
    terms, bare_terms = _compute_leading_terms(encoded, ideal, 1), _compute_leading_terms(bare, ideal, 1)
    if terms["mean"][0]:
        raise ValueError("Even with no damping, this round changes the logical state.")
    if terms["mean"][1] >= bare_terms["mean"][1]:
        return _describe_certain_loss(name, terms, bare_terms), pd.DataFrame(columns=_CURVE_COLUMNS)
    terms = _compute_leading_terms(encoded, ideal, 2)
    # Where the leading terms cross says which values of p are worth computing.
    guesses = {
        state: (bare_terms[state][1] - first) / second
        for state, (_, first, second) in terms.items()
        if first < bare_terms[state][1] and second > 0
    }
    lowest, highest = min(guesses.values(), default=1e-4), max(guesses.values(), default=1e-4)
    chances = np.geomspace(min(lowest, 0.1) / 4, min(2 * highest, 0.5), _POINTS)
    typical = min(guesses.get("mean", highest), 0.5)
    allowed = TOLERANCE * typical * bare_terms["mean"][1]
    damping = Finite(chances, count_dampings_needed(encoded, typical, allowed, damps_input=False))

    bare_scores = _compute_scores(compute_choi_matrices(bare, Finite(chances)), ideal)
    rows, curves = [], []
    for state, (fidelity, trace) in _compute_scores(compute_choi_matrices(encoded, damping), ideal).items():
        (_, first, second), bare_first = terms[state], bare_terms[state][1]
        rival = 1 - bare_scores[state][0] if bare_first else np.zeros(_POINTS)
        threshold, at_most, note = np.nan, np.nan, ""
        if not bare_first:
            note = "a bare |0> never damps"
        elif first >= bare_first:
            note = "it loses however small p is"
        else:
            threshold, at_most = (_find_crossing(chances, whole - fidelity, rival) for whole in (1, trace))
            if np.isnan(threshold):
                note = (
                    f"no crossing from {chances[0]:.2g} to {chances[-1]:.2g}, where the infidelities are "
                    f"{1 - fidelity[-1]:.2f} encoded and {rival[-1]:.2f} bare"
                )
        rows.append(_Row(name, state, threshold, at_most, first, second, bare_first, note))
        values = (name, state, chances, 1 - fidelity, rival, abs(1 - trace))
        curves.append(pd.DataFrame(dict(zip(_CURVE_COLUMNS, values, strict=True))))
    return rows, pd.concat(curves)


def _wrap_bare_circuit(circuit: cirq.Circuit, count: int) -> Gadget:
    blocks = [[qubit] for qubit in cirq.LineQubit.range(count)]
    return Gadget(circuit, get_stabilizer_code("bare", "A threshold"), blocks, blocks)


def _build_memory_test(code: StabilizerCode, one_round: cirq.Circuit, rounds: int) -> tuple[Gadget, Gadget]:
    data = [cirq.LineQubit.range(code.n)]
    circuit = one_round + (_IDLE + one_round) * (rounds - 1)
    return Gadget(circuit, code, data, data), _wrap_bare_circuit(_IDLE * (rounds - 1), code.k)


def _build_cz_test(code: StabilizerCode) -> tuple[Gadget, Gadget]:
    """A round on each block, and then the CZ, which has its own round."""
    one, other = tolerant_gates.make_two_blocks()
    steps = run_side_by_side(
        [build_flipping_round(one.list_pairs("a")), build_flipping_round(other.list_pairs("b"))]
    )
    steps += tolerant_gates.apply_controlled_z(one, other, "cz")
    blocks = [one.data, other.data]
    return Gadget(as_circuit(steps), code, blocks, blocks), _wrap_bare_circuit(
        cirq.Circuit(cirq.CZ(*cirq.LineQubit.range(2))), 2
    )


def _build_named_round(code: StabilizerCode, design: str) -> cirq.Circuit:
    check_choice("design", design, (*DESIGNS, "ancilla"))
    return (
        build_round_gadget(code, design).circuit
        if design == "ancilla"
        else fault_tolerant_round(code, design)
    )


def pseudothresholds(
    code: CodeLike,
    design: str | cirq.AbstractCircuit | None = None,
    *,
    rounds: int = 2,
    progress: bool = False,
) -> Thresholds:
    """The pseudothresholds of memory and of CZ, when damping is the only noise.

    The memory is a round, an idle step, a round and a perfect decoder, against a bare qubit for one step.
    The CZ is a round on each block, the CZ with its own round, and perfect decoders, against one bare CZ.
    Every qubit damps by p after each step, and once more after a measurement.

    Args:
        code: A stabilizer code, its name or its file. Only `leung-4-1` has a CZ.
        design: `flipping`, the default for pair codes; `published`; `ancilla`, the default for the others;
            or your own round, with its data on line qubits 0 to n − 1. Only the first has a CZ.
        rounds: The rounds of the memory. The bare qubit idles for one step fewer.
        progress: Whether to show a progress bar.

    >>> pseudothresholds("pair-6-2")
    <Thresholds of pair-6-2, flipping round: memory 0.00106>
    """
    code = get_stabilizer_code(code, "A pseudothreshold")
    check_count("rounds", rounds, 2, MAX_ROUNDS)
    check_size(_build_memory_test(code, cirq.Circuit(), 2)[0])
    if isinstance(design, cirq.AbstractCircuit):
        name, one_round = "own", wrap_own_gadget(design, code).circuit
        if not one_round.all_qubits():
            raise ValueError("The round has no operations, so the perfect decoder would do all of its work.")
    else:
        name = design or ("flipping" if is_pair_code(code) else "ancilla")
        one_round = _build_named_round(code, name)
    races = {"memory": _build_memory_test(code, one_round, int(rounds))}
    if name == "flipping" and is_four_one(code):
        races["CZ"] = _build_cz_test(code)
    else:
        notices.info("Only the flipping round of leung-4-1 has a CZ, so this is the memory alone.")
    rows, curves = [], []
    for gadget, rivals in show_progress(races.items(), "Thresholds" if progress else None, len(races)):
        own_rows, own_curves = _compare_with_bare(gadget, *rivals)
        rows += own_rows
        curves.append(own_curves)
    return Thresholds(code.name, name, int(rounds), pd.DataFrame(rows), pd.concat(curves, ignore_index=True))
