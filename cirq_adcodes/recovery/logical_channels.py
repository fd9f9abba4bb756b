"""The channel that the logical qubits see, and its worst-case fidelity."""

from typing import NamedTuple

import numpy as np
from scipy import optimize, sparse

from cirq_adcodes.codes.named_codes import CodeLike, get_code
from cirq_adcodes.recovery.figures_of_merit import RecoveryLike, compute_overlaps, resolve
from cirq_adcodes.recovery.qubit_channels import ChannelsLike, Gamma, damage_codewords, make_noise
from cirq_adcodes.recovery.recovery_blocks import rank_within_groups, take_adjoint
from cirq_adcodes.support.errors import LimitError

MAX_LOGICAL = 5

_PAULIS = np.array([[[1, 0], [0, 1]], [[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])


def logical_channel(
    code: CodeLike,
    recovery: RecoveryLike = None,
    gamma: Gamma | None = None,
    *,
    channel: ChannelsLike | None = None,
) -> np.ndarray:
    """The Kraus operators of encoding, noise and recovery together, the heaviest first.

    If the recovery can fail, they describe its successes and do not preserve the trace.

    Args:
        code: A code, its name or its file.
        recovery: A name, to build the recovery for this noise, or a `Recovery` built for any.
        gamma: The damping probability, or one for each qubit.
        channel: In place of `gamma`, a single-qubit Cirq channel or a list of one for each qubit.

    >>> logical_channel("leung-4-1", gamma=0.1).shape[1:]
    (2, 2)
    """
    code = get_code(code)
    if code.k > MAX_LOGICAL:
        raise LimitError(
            f"{code.name} has {code.k} logical qubits, and the logical channel is written out for "
            f"up to {MAX_LOGICAL}. The entanglement fidelity has no such limit."
        )
    noise, d = make_noise(code, gamma, channel), 2**code.k
    built = resolve(code, recovery, noise)
    errors, _ = damage_codewords(built.code, noise)
    blocks = compute_overlaps(built.adjoints[0], errors, traced=False)
    j, out = np.divmod(blocks.row.astype(int), d)
    e, into = np.divmod(blocks.col, d)
    operator = rank_within_groups(j * errors.count + e)
    shape = (operator.max(initial=0) + 1, d * d)
    flat = sparse.csr_array((blocks.data, (operator, out * d + into)), shape)
    weights, vectors = np.linalg.eigh((flat.T @ flat.conj()).toarray())
    kept = np.flatnonzero(weights > 1e-15)[::-1]
    return (vectors[:, kept] * np.sqrt(weights[kept])).T.reshape(-1, d, d).astype(complex)


class WorstCase(NamedTuple):
    """A `lower_bound` and an `upper_bound` on the least fidelity of any pure state, equal for k = 1."""

    lower_bound: float
    upper_bound: float


def worst_case_fidelity(
    code: CodeLike,
    recovery: RecoveryLike = None,
    gamma: Gamma | None = None,
    *,
    channel: ChannelsLike | None = None,
) -> WorstCase:
    """min ⟨ψ|Λ(ψ)|ψ⟩ over pure logical states: exact for k = 1, and bounded beyond.

    Args:
        code: A code, its name or its file.
        recovery: A name, to build the recovery for this noise, or a `Recovery` built for any.
        gamma: The damping probability, or one for each qubit.
        channel: In place of `gamma`, a single-qubit Cirq channel or a list of one for each qubit.

    >>> round(worst_case_fidelity("bare", gamma=0.1).lower_bound, 9)
    0.9
    """
    kraus = logical_channel(code, recovery, gamma, channel=channel)
    if kraus.shape[1] == 2:
        exact = _minimize_on_sphere(kraus)
        return WorstCase(exact, exact)
    upper = _search_worst_state(kraus)
    return WorstCase(min(_bound_from_below(kraus), upper), upper)


def _minimize_on_sphere(kraus: np.ndarray) -> float:
    """The fidelity is c + 2b·r + rᵀAr on the Bloch sphere, a problem that has no duality gap."""
    transfer = np.einsum("iab,kbc,jcd,kad->ij", _PAULIS, kraus, _PAULIS, kraus.conj()).real / 4
    form = (transfer + transfer.T) / 2
    values, vectors = np.linalg.eigh(form[1:, 1:])
    pull = (vectors.T @ form[0, 1:]) ** 2
    low, high = 0.0, float(np.sqrt(pull.sum())) + 1e-30
    for _ in range(200):
        middle = (low + high) / 2
        outside = (pull / (values - values[0] + middle) ** 2).sum() > 1
        if outside:
            low = middle
        else:
            high = middle
    worst = form[0, 0] + values[0] - high - (pull / (values - values[0] + high)).sum()
    return float(np.clip(worst, 0, 1))


def _bound_from_below(kraus: np.ndarray) -> float:
    """The fidelity is ⟨ψψ|Σ K ⊗ K†|ψψ⟩; allow any symmetric state in place of |ψψ⟩."""
    d = kraus.shape[1]
    form = np.einsum("kab,kcd->acbd", kraus, take_adjoint(kraus), optimize=True).reshape(d * d, -1)
    swap = np.eye(d * d).reshape(d, d, -1).swapaxes(0, 1).reshape(d * d, -1)
    symmetric = (np.eye(d * d) + swap) / 2
    on_symmetric = symmetric @ form @ symmetric + 2 * (np.eye(d * d) - symmetric)
    # Likewise, allow any Hermitian matrix of unit norm in place of |ψ⟩⟨ψ|.
    superoperator = np.einsum("kab,kcd->acbd", kraus, kraus.conj(), optimize=True).reshape(d * d, -1)
    forms = (on_symmetric, superoperator)
    return max(0.0, *(float(np.linalg.eigvalsh((f + take_adjoint(f)) / 2)[0]) for f in forms))


def _search_worst_state(kraus: np.ndarray) -> float:
    d = kraus.shape[1]

    def evaluate_state(parts: np.ndarray) -> tuple[float, np.ndarray]:
        state = parts.view(complex)
        norm = np.vdot(state, state).real
        images, back = kraus @ state, take_adjoint(kraus) @ state
        amplitudes = images @ state.conj() / norm
        value = np.vdot(amplitudes, amplitudes).real
        slope = (amplitudes.conj() @ images + amplitudes @ back - 2 * value * state) / norm
        return value, 2 * slope.view(float)

    starts = [*np.eye(2 * d)[::2], *np.random.default_rng(0).normal(size=(8, 2 * d))]
    return min(float(optimize.minimize(evaluate_state, start, jac=True, tol=1e-9).fun) for start in starts)
