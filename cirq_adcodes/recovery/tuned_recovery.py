"""The paper's γ-dependent recovery: the Clifford one, with its last measurement adapted to γ.

Where the Z-type measurements leave more than the 2^k dimensions that the logical qubits need, it
makes the best projective measurement that it finds, and rotates each outcome back. For [4,1] at
γ = 0.3 a general channel would gain 2e-6 more, at three times the gates.
"""

import numpy as np

from cirq_adcodes.codes.sparse_maps import Maps, check_entries, compute_parity
from cirq_adcodes.records import logic
from cirq_adcodes.recovery.correction_table import CorrectionTable
from cirq_adcodes.recovery.optimal_solver import restrict_to_states
from cirq_adcodes.recovery.recovery_blocks import rank_within_groups, take_adjoint, take_polar_factor

_RANDOM_STARTS = 3
_MAX_STEPS = 300


def _label_free_branches(plan: CorrectionTable, states: np.ndarray) -> np.ndarray:
    """A number for what the Z checks and probes read on each state; −1 where nothing is left free."""
    z_checks = {name: check for name, check in plan.checks.items() if not check.x}
    bits = {name: compute_parity(states & p.z) != p.negative for name, p in z_checks.items()}
    branch, read = np.zeros_like(states), np.zeros_like(states)
    for probe in plan.probes:
        fired = logic.evaluate(probe.when, bits, len(states))
        excited = (states >> (plan.code.n - 1 - probe.block[0])) & 1
        branch = 2 * branch + (fired & excited)
        read = read + fired
    for values in bits.values():
        branch = 2 * branch + values
    free = read < len(plan.checks) - len(z_checks) if plan.probes else branch == 0
    return np.where(free, branch, -1)


def _extract_block(maps: Maps, chosen: np.ndarray, states: np.ndarray) -> np.ndarray:
    which = rank_within_groups(maps.which[chosen])
    shape = (which.max(initial=0) + 1, len(states), 2**maps.k)
    check_entries(np.prod(shape, dtype=float), "The `tuned` recovery")
    block = np.zeros(shape, maps.value.dtype)
    block[which, np.searchsorted(states, maps.physical[chosen]), maps.logical[chosen]] = maps.value[chosen]
    return block.reshape(len(block), -1)


def _find_best_unitary(errors: np.ndarray, clifford: np.ndarray, size: int) -> np.ndarray:
    """R ← polar(C·R) with as few operators as completeness allows, from several starts."""
    d = errors.shape[1] // size
    count = size // d

    def make_unitary(stack: np.ndarray) -> np.ndarray:
        square = take_polar_factor(stack.reshape(count, size, d).swapaxes(0, 1).reshape(size, size))
        return square.reshape(size, count, d).swapaxes(0, 1).reshape(count, -1)

    def climb(recovery: np.ndarray) -> tuple[float, np.ndarray]:
        recovery, value = make_unitary(recovery), 0.0
        for _ in range(_MAX_STEPS):
            traces = recovery @ take_adjoint(errors)
            before, value = value, np.vdot(traces, traces).real
            if value - before < 1e-14 * d**2:
                break
            recovery = make_unitary(traces @ errors)
        return value, recovery

    plain = np.linalg.svd(clifford, full_matrices=False)[2][:count]
    mixtures = np.random.default_rng(0).normal(size=(_RANDOM_STARTS, count, len(errors)))
    # Each other start keeps the likeliest error for its first operator and mixes errors for the rest.
    mixtures[:, 0] = np.eye(len(errors))[np.linalg.norm(errors, axis=1).argmax()]
    best = climb(plain)
    for start in mixtures @ errors:
        trial = climb(start)
        if trial[0] > best[0] + 1e-13:
            best = trial
    return best[1].reshape(count, size, d)


def build_tuned_adjoints(plan: CorrectionTable, errors: Maps) -> Maps:
    """The Clifford recovery, with the best measurement found wherever its Z checks leave freedom."""
    clifford, _ = plan.adjoints()
    of_clifford = _label_free_branches(plan, clifford.physical)
    of_errors = _label_free_branches(plan, errors.physical)
    parts = [clifford.where(of_clifford < 0)]
    for branch in np.unique(of_clifford[of_clifford >= 0]):
        states = np.unique(clifford.physical[of_clifford == branch])
        error_block = _extract_block(errors, of_errors == branch, states)
        clifford_block = _extract_block(clifford, of_clifford == branch, states)
        parts.append(
            restrict_to_states(errors.n, states, _find_best_unitary(error_block, clifford_block, len(states)))
        )
    return Maps.join(parts)
