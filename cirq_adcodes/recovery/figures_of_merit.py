"""Entanglement fidelity, and the figures of merit that follow from it."""

from __future__ import annotations

from math import prod
from typing import NamedTuple

import numpy as np
from scipy import sparse

from cirq_adcodes.codes.code import Code, StabilizerCode
from cirq_adcodes.codes.named_codes import CodeLike, get_code
from cirq_adcodes.codes.pair_codes import is_pair_code
from cirq_adcodes.codes.sparse_maps import Maps
from cirq_adcodes.recovery.named_recoveries import (
    Recovery,
    build_recovery,
    check_recovery_fits,
    resolve_recovery_name,
)
from cirq_adcodes.recovery.pair_code_fidelity import (
    compute_pair_leading_coefficient,
    compute_pair_log_fidelity,
)
from cirq_adcodes.recovery.qubit_channels import ChannelsLike, Gamma, Noise, damage_codewords, make_noise
from cirq_adcodes.recovery.recovery_blocks import rank_within_groups

#: A recovery, its name, or `None` for the code's default.
RecoveryLike = Recovery | str | None


def resolve(code: Code, recovery: RecoveryLike, noise: Noise) -> Recovery:
    """The recovery itself once it is checked, or the one of that name, built for this noise."""
    if not isinstance(recovery, Recovery):
        return build_recovery(code, resolve_recovery_name(code, recovery), noise)
    return check_recovery_fits(code, recovery)


def compute_overlaps(adjoints: Maps, errors: Maps, *, traced: bool) -> sparse.coo_array:
    """Tr(R_j A_e) at (j, e) if `traced`; otherwise the whole of each R_j A_e, as a block matrix."""
    k = errors.k

    def index_summed_axis(maps: Maps) -> np.ndarray:
        return maps.physical << k | maps.logical if traced else maps.physical

    # Only the values of the summed index that occur get a column.
    columns = rank_within_groups(np.concatenate([index_summed_axis(adjoints), index_summed_axis(errors)]))

    def build_matrix(maps: Maps, column: np.ndarray) -> sparse.csr_array:
        row = maps.which if traced else maps.which << k | maps.logical
        height = maps.count if traced else maps.count << k
        return sparse.csr_array((maps.value, (row, column)), (height, columns.max() + 1))

    left = build_matrix(adjoints, columns[: len(adjoints.value)])
    right = build_matrix(errors, columns[len(adjoints.value) :])
    return (left.conj() @ right.T).tocoo()


def _split_by_order(recovery: Recovery, noise: Noise) -> np.ndarray:
    errors, order = damage_codewords(recovery.code, noise)
    traces = compute_overlaps(recovery.adjoints[0], errors, traced=True)
    return np.bincount(order[traces.col], abs(traces.data) ** 2, errors.n + 1) / 4**errors.k


class Merit(NamedTuple):
    """What one recovery achieves under one noise. Failures count against `fidelity`."""

    fidelity: float
    per_qubit: float
    acceptance: float | None = None
    upper_bound: float | None = None
    certified: bool | None = None


def _combine_blocks(parts: list[Merit]) -> Merit:
    fidelities, roots, acceptances, bounds, certified = zip(*parts, strict=True)
    return Merit(
        prod(fidelities),
        prod(roots) ** (1 / len(parts)),
        None if None in acceptances else prod(acceptances),
        None if None in bounds else prod(bounds),
        None if None in certified else all(certified),
    )


def compute_merit(code: Code, recovery: RecoveryLike, noise: Noise) -> Merit:
    """The entanglement fidelity, and the figures that go with it."""
    if not isinstance(recovery, Recovery):
        recovery = resolve_recovery_name(code, recovery)
        if code.factors:
            shares = zip(code.factors, noise.split(len(code.factors)), strict=True)
            return _combine_blocks([compute_merit(factor, recovery, share) for factor, share in shares])
        closed = recovery == "stabilizer" and noise.channels is None
        if closed and isinstance(code, StabilizerCode) and is_pair_code(code):
            log_fidelity = compute_pair_log_fidelity(code, noise.gammas)
            return Merit(float(np.exp(log_fidelity)), float(np.exp(log_fidelity / code.k)))
    built = resolve(code, recovery, noise)
    fidelity = min(float(_split_by_order(built, noise).sum()), 1.0)
    acceptance = None
    if built.can_fail:
        kept = compute_overlaps(built.adjoints[0], damage_codewords(built.code, noise)[0], traced=False)
        acceptance = float((abs(kept.data) ** 2).sum()) / 2**code.k
    # A recovery's bound speaks only of the noise that it was built for.
    proof = (None, None) if built is recovery else (built.upper_bound, built.certified)
    return Merit(fidelity, fidelity ** (1 / code.k), acceptance, *proof)


def entanglement_fidelity(
    code: CodeLike,
    recovery: RecoveryLike = None,
    gamma: Gamma | None = None,
    *,
    channel: ChannelsLike | None = None,
) -> float:
    """F = Σ |Tr(R_j E_e V)|² / d², for the encoder V, noise E, recovery R and d = 2^k.

    Args:
        code: A code, its name or its file.
        recovery: A name, to build the recovery for this noise, or a `Recovery` built for any.
        gamma: The damping probability, or one for each qubit.
        channel: In place of `gamma`, a single-qubit Cirq channel or a list of one for each qubit.

    >>> round(entanglement_fidelity("leung-4-1", gamma=0.1), 9)
    0.983275
    """
    code = get_code(code)
    return compute_merit(code, recovery, make_noise(code, gamma, channel)).fidelity


def per_qubit_fidelity(
    code: CodeLike,
    recovery: RecoveryLike = None,
    gamma: Gamma | None = None,
    *,
    channel: ChannelsLike | None = None,
) -> float:
    """The k-th root of the entanglement fidelity, which compares codes of different sizes.

    Args:
        code: A code, its name or its file.
        recovery: A name, to build the recovery for this noise, or a `Recovery` built for any.
        gamma: The damping probability, or one for each qubit.
        channel: In place of `gamma`, a single-qubit Cirq channel or a list of one for each qubit.

    >>> round(per_qubit_fidelity("leung-4-1^2", gamma=0.1), 9)
    0.983275
    """
    code = get_code(code)
    return compute_merit(code, recovery, make_noise(code, gamma, channel)).per_qubit


def to_state_fidelity(figures: Merit, k: int) -> float:
    """The mean fidelity over pure states, from the entanglement fidelity and the acceptance."""
    kept = 1.0 if figures.acceptance is None else figures.acceptance
    return (figures.fidelity + kept * 0.5**k) / (1 + 0.5**k)


def mean_state_fidelity(
    code: CodeLike,
    recovery: RecoveryLike = None,
    gamma: Gamma | None = None,
    *,
    channel: ChannelsLike | None = None,
) -> float:
    """The fidelity averaged over pure states: (dF + 1)/(d + 1) if the recovery never fails.

    Args:
        code: A code, its name or its file.
        recovery: A name, to build the recovery for this noise, or a `Recovery` built for any.
        gamma: The damping probability, or one for each qubit.
        channel: In place of `gamma`, a single-qubit Cirq channel or a list of one for each qubit.
    """
    code = get_code(code)
    return to_state_fidelity(compute_merit(code, recovery, make_noise(code, gamma, channel)), code.k)


def fidelity_by_order(
    code: CodeLike,
    recovery: RecoveryLike = None,
    gamma: Gamma | None = None,
    *,
    channel: ChannelsLike | None = None,
) -> np.ndarray:
    """Entry w is the part of the entanglement fidelity that comes from exactly w dampings.

    Args:
        code: A code, its name or its file.
        recovery: A name, to build the recovery for this noise, or a `Recovery` built for any.
        gamma: The damping probability, or one for each qubit.
        channel: In place of `gamma`, a single-qubit Cirq channel or a list of one for each qubit.

    >>> fidelity_by_order("bare", gamma=0.19).round(6).tolist()
    [0.9025, 0.0]
    """
    code = get_code(code)
    noise = make_noise(code, gamma, channel)
    return _split_by_order(resolve(code, recovery, noise), noise)


class LeadingTerm(NamedTuple):
    """1 − F ≈ `coefficient` · γ^`order`. `error` estimates the error of the extrapolation."""

    order: int
    coefficient: float
    error: float


_HIGHEST_ORDER = 6
#: A coefficient counts as present if it is this many times its error.
_CLEARLY = 30


def _find_lowest_term(code: Code, recovery: RecoveryLike, roots: np.ndarray) -> LeadingTerm | None:
    """The first order whose coefficient is clearly not zero, from the infidelity at these √γ.

    The slope of the infidelity would miss a small term of low order beneath a large one of higher order.
    """
    merits = [compute_merit(code, recovery, make_noise(code, root**2)) for root in roots]
    loss = np.array([1 - each.fidelity for each in merits])
    # Each row of weights takes a polynomial through the points to γ = 0.
    fine = np.polyfit(roots, np.eye(len(roots)), len(roots) - 1)[-1]
    coarse = np.append(np.polyfit(roots[:-1], np.eye(len(roots) - 1), len(roots) - 2)[-1], 0)
    for order in range(_HIGHEST_ORDER + 1):
        scale = roots ** (2 * order)
        coefficient = fine @ (loss / scale)
        error = abs((fine - coarse) @ (loss / scale)) + abs(fine) @ (1e-15 / scale)
        if coefficient > _CLEARLY * error:
            # A term that is real also accounts for some of the loss at a far smaller γ.
            small = (roots[0] / 3) ** 2
            left = 1 - compute_merit(code, recovery, make_noise(code, small)).fidelity
            if left > coefficient * small**order / 2:
                return LeadingTerm(order, float(coefficient), float(error))
    return None


def leading_coefficient(code: CodeLike, recovery: RecoveryLike = None) -> LeadingTerm:
    """The first term of the infidelity in γ, by extrapolation to γ = 0.

    It raises `ValueError` where no whole power of γ stands clear of the extrapolation's error.

    Args:
        code: A code, its name or its file.
        recovery: A name, to build the recovery at each γ, or a fixed `Recovery`.

    >>> term = leading_coefficient("leung-4-1", "leung")
    >>> term.order, round(term.coefficient, 5)
    (2, 2.75)
    """
    code = get_code(code)
    if isinstance(recovery, Recovery):
        name = check_recovery_fits(code, recovery).name
    else:
        name = resolve_recovery_name(code, recovery)
        if code.factors:
            order, coefficient, error = leading_coefficient(code.factors[0], name)
            # Small losses of separate blocks add. Those that remain at γ = 0 do not.
            if order > 0:
                return LeadingTerm(order, coefficient * len(code.factors), error * len(code.factors))
    if name == "stabilizer" and isinstance(code, StabilizerCode) and is_pair_code(code):
        return LeadingTerm(2, compute_pair_leading_coefficient(code), 0.0)
    # The series is in √γ, as the Petz recovery of some codes has half-integer powers.
    roots = np.linspace(0.03, 0.15, 7) * min(1, 10 / code.n)
    # The wider range gives the better coefficient, and the narrower one may show a lower order.
    terms = [term for shrink in (1, 4) if (term := _find_lowest_term(code, recovery, roots / shrink))]
    if terms:
        return min(terms, key=lambda term: term.order)
    raise ValueError(
        f"The infidelity of {code.name} under `{name}` shows no clear first term in γ: it is below "
        "rounding error, or is no whole power of γ."
    )


def gamma_squared_coefficient(code: CodeLike, recovery: RecoveryLike = None) -> float:
    """The limit of (1 − F)/γ²: zero if two dampings are corrected, infinite if one is not.

    Args:
        code: A code, its name or its file.
        recovery: A name, to build the recovery at each γ, or a fixed `Recovery`.
    """
    term = leading_coefficient(code, recovery)
    if term.order == 2:
        return term.coefficient
    return 0.0 if term.order > 2 else float("inf")
