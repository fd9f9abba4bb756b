"""The recovery that maximises entanglement fidelity, with a proof of how close it is."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cirq_adcodes.codes.sparse_maps import Maps, check_entries
from cirq_adcodes.recovery.recovery_blocks import Sectors, find_linked, take_adjoint, take_polar_factor
from cirq_adcodes.support.errors import LimitError

CERTIFIED_GAP = 1e-8
TARGET_GAP = 1e-9
MAX_STEPS = 3000
MAX_CLASS_WIDTH = 1024
#: A pair code's blocks stay small, but its time and memory grow several times over with each pair.
MAX_PAIR_QUBITS = 18
MAX_CVXPY_SIZE = 256


class Solution(NamedTuple):
    """A recovery, its fidelity, and a proven bound on that of any other."""

    adjoints: Maps
    fidelity: float
    upper_bound: float


def build_petz_adjoints(errors: Maps) -> Maps:
    """The transpose channel of these damaged codewords."""
    sectors = Sectors.of(errors)
    return replace(sectors.errors, value=sectors.nearest_channel(sectors.errors.value))


def iterate(errors: Maps, gap: float = TARGET_GAP, max_steps: int = MAX_STEPS) -> Solution:
    """R ← polar(C·R) from the Petz recovery, with Nesterov momentum that each sector restarts."""
    sectors = Sectors.of(errors)
    width = max(entries.shape[2] for entries in sectors.classes)
    if width > MAX_CLASS_WIDTH:
        raise LimitError(
            f"The optimal recovery of this code has a block of size {width}, and the limit is "
            f"{MAX_CLASS_WIDTH}. `petz` is near optimal and has no such limit."
        )
    recovery = previous = sectors.nearest_channel(sectors.errors.value)
    age = np.zeros(sectors.sector.max() + 1)
    bound, next_check = np.inf, 3
    for step in range(1, max_steps + 1):
        ahead = recovery + (age / (age + 3))[sectors.sector] * (recovery - previous)
        previous, recovery = recovery, sectors.nearest_channel(sectors.gradient(ahead))
        agreement = ((recovery - ahead).conj() * (recovery - previous)).real
        age = np.where(np.bincount(sectors.sector, agreement) < 0, 0, age + 1)
        if step in (next_check, max_steps):
            fidelity = float(np.vdot(recovery, sectors.gradient(recovery)).real) / 4**errors.k
            bound = min(bound, sectors.dual_bound(recovery))
            if bound - fidelity <= gap:
                break
            next_check += 2 + step // 2
    return Solution(replace(sectors.errors, value=recovery), fidelity, bound)


def build_dense_sectors(errors: Maps) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Each set of physical states that no error leaves, and its (error, state, logical) array."""
    sector = find_linked(errors.which, errors.physical)
    order = np.argsort(sector, kind="stable")
    for entries in np.split(order, np.cumsum(np.bincount(sector))[:-1]):
        states, row = np.unique(errors.physical[entries], return_inverse=True)
        _, which = np.unique(errors.which[entries], return_inverse=True)
        shape = (which.max() + 1, len(states), 2**errors.k)
        check_entries(np.prod(shape, dtype=float), "A sector of this recovery")
        block = np.zeros(shape, errors.value.dtype)
        block[which, row, errors.logical[entries]] = errors.value[entries]
        yield states, block


def restrict_to_states(n: int, states: np.ndarray, block: np.ndarray) -> Maps:
    """The inverse of `build_dense_sectors`, for one sector."""
    which, row, logical = where = np.nonzero(abs(block) > 1e-15)
    k = block.shape[2].bit_length() - 1
    return Maps(n, k, len(block), which, states[row], logical, block[where])


def solve_with_cvxpy(errors: Maps) -> Solution:
    """The semidefinite program itself, sector by sector. It shares no step with `iterate`."""
    import cvxpy as cp

    d = 2**errors.k
    size = d * np.bincount(np.unique(_list_sector_states(errors), axis=0)[:, 0]).max()
    if size > MAX_CVXPY_SIZE:
        raise LimitError(
            f"This program has a block of size {size}, and cvxpy is given up to {MAX_CVXPY_SIZE}. "
            "The default solver goes further."
        )
    parts, fidelity, bound = [], 0.0, 0.0
    for states, block in build_dense_sectors(errors):
        m, a = len(states), block.reshape(len(block), -1)
        c = a.T @ a.conj()
        scale = np.linalg.norm(c, 2)
        is_complex = np.iscomplexobj(c)
        x = cp.Variable(c.shape, hermitian=is_complex, symmetric=not is_complex)
        overlap = cp.trace(c / scale @ x)
        traced = cp.partial_trace(x, (m, d), axis=1)  # type: ignore[arg-type]
        constraints = [x >> 0, traced == np.eye(m)]
        problem = cp.Problem(cp.Maximize(cp.real(overlap) if is_complex else overlap), constraints)
        problem.solve(solver=cp.SCS, eps=1e-10, max_iters=20_000)

        weights, vectors = np.linalg.eigh(np.asarray(x.value))
        stacked = take_polar_factor((vectors * np.sqrt(weights.clip(0))).reshape(m, -1))
        recovery = stacked.reshape(m * d, -1)
        y = (c @ recovery).reshape(m, -1) @ take_adjoint(stacked)
        y = (y + take_adjoint(y)) / 2
        fidelity += np.trace(y).real
        bound += np.trace(y).real - m * min(0, np.linalg.eigvalsh(np.kron(y, np.eye(d)) - c)[0])
        parts.append(restrict_to_states(errors.n, states, recovery.T.reshape(-1, m, d)))
    return Solution(Maps.join(parts), fidelity / d**2, bound / d**2 + 1e-14)


def _list_sector_states(errors: Maps) -> np.ndarray:
    return np.c_[find_linked(errors.which, errors.physical), errors.physical]


def solve(errors: Maps, gap: float = TARGET_GAP) -> Solution:
    """The iteration, and cvxpy as well if that leaves a gap and the program is small enough."""
    best = iterate(errors, gap)
    if best.upper_bound - best.fidelity <= max(gap, CERTIFIED_GAP):
        return best
    try:
        other = solve_with_cvxpy(errors)
    except LimitError:
        return best
    winner = max(best, other, key=lambda solution: solution.fidelity)
    return winner._replace(upper_bound=min(best.upper_bound, other.upper_bound))
