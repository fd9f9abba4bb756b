"""The `Recovery` value, and recoveries by name."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from math import prod
from typing import NamedTuple, cast

import numpy as np

from cirq_adcodes.codes.code import Code, StabilizerCode
from cirq_adcodes.codes.code_identity import is_same_code
from cirq_adcodes.codes.named_codes import CodeLike, get_code
from cirq_adcodes.codes.pair_codes import is_pair_code
from cirq_adcodes.codes.pauli_group import split_diagonal
from cirq_adcodes.codes.sparse_maps import Maps
from cirq_adcodes.recovery import adapted_recoveries, optimal_solver
from cirq_adcodes.recovery.clifford_recoveries import plan_stabilizer_recovery, plan_standard_recovery
from cirq_adcodes.recovery.correction_table import CorrectionTable
from cirq_adcodes.recovery.qubit_channels import ChannelsLike, Gamma, Noise, damage_codewords, make_noise
from cirq_adcodes.recovery.recovery_blocks import take_adjoint
from cirq_adcodes.recovery.tuned_recovery import build_tuned_adjoints
from cirq_adcodes.support.errors import LimitError, check_choice, notices


@dataclass(frozen=True, eq=False, repr=False)
class Recovery:
    """A channel from a code's physical qubits to its logical ones.

    It is fixed once built, so it can be tried under other noise than it was built for.

    Attributes:
        name: Which recovery it is.
        code: The code that it restores.
        plan: Its checks and correction table, if it is a Clifford recovery.
        given: Otherwise its `adjoints`.
        upper_bound: For `optimal`, a proven bound on every recovery under the noise it was built for.
        certified: For `optimal`, whether its fidelity is within 1e-8 of that bound.
    """

    name: str
    code: Code
    plan: CorrectionTable | None = None
    given: tuple[Maps, Maps] | None = None
    upper_bound: float | None = None
    certified: bool | None = None

    def __repr__(self) -> str:
        return f"<Recovery {self.name} of {self.code.name}>"

    @cached_property
    def adjoints(self) -> tuple[Maps, Maps]:
        """The sparse R† of the outcomes that succeed, and of those that report a failure."""
        return self.given or cast(CorrectionTable, self.plan).adjoints()

    @property
    def kraus(self) -> np.ndarray:
        """The operators R_j, as an array of 2^k × 2^n matrices."""
        return take_adjoint(self.adjoints[0].dense())

    @property
    def failure_kraus(self) -> np.ndarray:
        """The outcomes that are flagged as failures and score zero. They complete `kraus`."""
        return take_adjoint(self.adjoints[1].dense())

    @property
    def can_fail(self) -> bool:
        """Whether some outcome is flagged as a failure."""
        if self.plan:
            return self.plan.failure is not False
        return self.adjoints[1].count > 0


def check_recovery_fits(code: Code, recovery: Recovery) -> Recovery:
    """The recovery, if it was built for this code. Names prove nothing, as many codes are `custom`."""
    if is_same_code(code, recovery.code):
        return recovery
    if code.name == recovery.code.name:
        raise ValueError(f"This recovery was built for another code that is also named {code.name}.")
    raise ValueError(f"This recovery was built for {recovery.code.name}, not {code.name}.")


def _complete(name: str, code: Code, adjoints: Maps) -> Recovery:
    whole = Maps.join([adjoints, adapted_recoveries.find_remainder(code, adjoints)])
    nothing = adjoints.where(np.zeros(len(adjoints.value), bool))
    return Recovery(name, code, given=(whole, nothing))


def _wrap_solution(code: Code, solution: optimal_solver.Solution) -> Recovery:
    gap = solution.upper_bound - solution.fidelity
    if gap > optimal_solver.CERTIFIED_GAP:
        notices.warning(
            f"The optimal recovery of {code.name} could not be certified to "
            f"{optimal_solver.CERTIFIED_GAP:g}: it is within {gap:.2g} of the upper bound."
        )
    return replace(
        _complete("optimal", code, solution.adjoints),
        upper_bound=float(solution.upper_bound),
        certified=gap <= optimal_solver.CERTIFIED_GAP,
    )


def _build_optimal(code: Code, noise: Noise) -> Recovery:
    if is_pair_code(code) and code.n > optimal_solver.MAX_PAIR_QUBITS:
        raise LimitError(
            f"`optimal` takes pair codes of up to {optimal_solver.MAX_PAIR_QUBITS} qubits, not {code.n}. "
            "`stabilizer` has no such limit."
        )
    return _wrap_solution(code, optimal_solver.solve(damage_codewords(code, noise)[0]))


def _build_tuned(code: Code, noise: Noise) -> Recovery:
    assert isinstance(code, StabilizerCode)
    adjoints = build_tuned_adjoints(plan_stabilizer_recovery(code), damage_codewords(code, noise)[0])
    return _complete("tuned", code, adjoints)


def _build_leung(code: Code, noise: Noise) -> Recovery:
    assert isinstance(code, StabilizerCode)
    return _complete("leung", code, adapted_recoveries.build_leung_adjoints(code, noise.gammas.mean()))


def _build_petz(code: Code, noise: Noise) -> Recovery:
    return _complete("petz", code, optimal_solver.build_petz_adjoints(damage_codewords(code, noise)[0]))


def _build_eigqer(code: Code, noise: Noise) -> Recovery:
    return _complete(
        "eigqer", code, adapted_recoveries.build_eigqer_adjoints(damage_codewords(code, noise)[0])
    )


def _build_probabilistic(code: Code, noise: Noise) -> Recovery:
    adjoints = adapted_recoveries.build_probabilistic_adjoints(noise.gammas.mean())
    return Recovery(
        "probabilistic", code, given=(adjoints, adapted_recoveries.find_remainder(code, adjoints))
    )


def _has_z_checks(code: Code) -> bool:
    if not isinstance(code, StabilizerCode):
        return False
    return bool(code.blocks or split_diagonal(code.n, code.generators)[0])


def _is_three_qubit_code(code: Code) -> bool:
    return (code.n, code.k) == (3, 1) and np.allclose(code.codewords, get_code("three-3-1").codewords)


class _Adapted(NamedTuple):
    applies: Callable[[Code], bool]
    build: Callable[[Code, Noise], Recovery]


_CLIFFORD = {"stabilizer": plan_stabilizer_recovery, "standard": plan_standard_recovery}
_ADAPTED = {
    "tuned": _Adapted(_has_z_checks, _build_tuned),
    "leung": _Adapted(lambda code: code.n == 4 and is_pair_code(code), _build_leung),
    "petz": _Adapted(lambda code: True, _build_petz),
    "eigqer": _Adapted(lambda code: True, _build_eigqer),
    "optimal": _Adapted(lambda code: True, _build_optimal),
    "probabilistic": _Adapted(_is_three_qubit_code, _build_probabilistic),
}


def recovery_names(code: CodeLike) -> list[str]:
    """The recoveries that have a meaning for this code.

    Args:
        code: A code, its name or its file.

    >>> recovery_names("mao-4-1")
    ['petz', 'eigqer', 'optimal']
    """
    code = get_code(code)
    code = code.factors[0] if code.factors else code
    clifford = list(_CLIFFORD) if isinstance(code, StabilizerCode) else []
    return clifford + [name for name, kind in _ADAPTED.items() if kind.applies(code)]


def resolve_recovery_name(code: Code, name: str | None) -> str:
    """`name`, checked; by default `stabilizer`, or `optimal` for a code that has no stabilizers."""
    if name is None:
        return "stabilizer" if isinstance(code, StabilizerCode) else "optimal"
    if not isinstance(name, str):
        raise ValueError(
            f"Unknown recovery of type {type(name).__name__}. Choose from {', '.join(recovery_names(code))}."
        )
    check_choice("recovery", name, [*_CLIFFORD, *_ADAPTED])
    available = recovery_names(code)
    if name not in available:
        raise ValueError(f"{code.name} has no `{name}` recovery. It has {', '.join(available)}.")
    return name


def is_clifford(name: str) -> bool:
    """Whether the recovery of this name is a table of Pauli corrections, the same under any noise."""
    return name in _CLIFFORD


def build_recovery(code: Code, name: str, noise: Noise | None) -> Recovery:
    """The recovery of this name. All but the Clifford ones need the `noise`."""
    if is_clifford(name):
        return Recovery(name, code, _CLIFFORD[name](cast(StabilizerCode, code)))
    if noise is None:
        raise ValueError(f"The `{name}` recovery depends on the noise. Give gamma or a channel.")
    code = code.adapted_to(float(noise.gammas.mean()))
    if not code.factors:
        return _ADAPTED[name].build(code, noise)
    shares = zip(code.factors, noise.split(len(code.factors)), strict=True)
    parts = [_ADAPTED[name].build(factor, share) for factor, share in shares]
    successes = reduce(Maps.tensor, (part.adjoints[0] for part in parts))
    # The tensor product of the factors' dual solutions is a dual solution.
    bound = prod(part.upper_bound or 0.0 for part in parts) or None
    certified = all(part.certified for part in parts) if bound else None
    failures = adapted_recoveries.find_remainder(code, successes)
    return Recovery(name, code, given=(successes, failures), upper_bound=bound, certified=certified)


def get_recovery(
    code: CodeLike,
    name: str | None = None,
    *,
    gamma: Gamma | None = None,
    channel: ChannelsLike | None = None,
) -> Recovery:
    """Builds a recovery. All but `stabilizer` and `standard` need the noise to adapt to.

    Args:
        code: A code, its name or its file.
        name: One of `recovery_names(code)`.
        gamma: The damping probability, or one for each qubit.
        channel: In place of `gamma`, a single-qubit Cirq channel or a list of one for each qubit.

    >>> get_recovery("leung-4-1", "petz", gamma=0.1)
    <Recovery petz of leung-4-1>
    """
    code = get_code(code)
    noise = None if gamma is None and channel is None else make_noise(code, gamma, channel)
    return build_recovery(code, resolve_recovery_name(code, name), noise)


def optimal_recovery(
    code: CodeLike,
    *,
    gamma: Gamma | None = None,
    channel: ChannelsLike | None = None,
    solver: str = "iteration",
) -> Recovery:
    """The recovery with the highest entanglement fidelity, and a proven bound on that.

    Args:
        code: A code, its name or its file.
        gamma: The damping probability, or one for each qubit.
        channel: In place of `gamma`, a single-qubit Cirq channel or a list of one for each qubit.
        solver: The sector `iteration`, or `cvxpy` as a cross-check.

    >>> best = optimal_recovery("leung-4-1", gamma=0.1)
    >>> round(best.upper_bound, 4), best.certified
    (0.9875, True)
    """
    check_choice("solver", solver, ("iteration", "cvxpy"))
    code = get_code(code)
    noise = make_noise(code, gamma, channel)
    if solver == "iteration":
        return build_recovery(code, "optimal", noise)
    code = code.adapted_to(float(noise.gammas.mean()))
    return _wrap_solution(code, optimal_solver.solve_with_cvxpy(damage_codewords(code, noise)[0]))
