"""Tables of what codes achieve with perfect gates. Nothing here imports Cirq."""

from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from cirq_adcodes.codes.code import Code
from cirq_adcodes.codes.named_codes import CodeLike, code_names, get_code
from cirq_adcodes.recovery import figures_of_merit
from cirq_adcodes.recovery.logical_channels import WorstCase, worst_case_fidelity
from cirq_adcodes.recovery.named_recoveries import recovery_names, resolve_recovery_name
from cirq_adcodes.recovery.qubit_channels import Gamma, make_damping_kraus, make_noise
from cirq_adcodes.support.sweep import as_list, map_in_order


class _CodeRow(NamedTuple):
    code: str
    n: int
    k: int
    recoveries: str
    description: str


def code_table() -> pd.DataFrame:
    """The named codes and examples of each family, with their recoveries.

    >>> list(code_table().columns)
    ['code', 'n', 'k', 'recoveries', 'description']
    """
    rows = []
    for code in map(get_code, code_names()):
        rows.append(_CodeRow(code.name, code.n, code.k, " ".join(recovery_names(code)), code.description))
    return pd.DataFrame(rows)


class _Point(NamedTuple):
    code: Code
    recovery: str
    gamma: Gamma


class _Figures(NamedTuple):
    """The columns that every row has. Those that are `None` in every row are dropped."""

    code: str
    n: int
    k: int
    recovery: str
    gamma: float
    gamma_per_qubit: str | None
    dephasing: float | None
    entanglement_fidelity: float
    per_qubit_fidelity: float
    mean_state_fidelity: float
    bare_entanglement_fidelity: float
    upper_bound: float | None
    certified: bool | None
    postselected_fidelity: float | None
    acceptance: float | None


@dataclass(frozen=True)
class _FidelityRow:
    figures: _Figures
    worst_case: WorstCase | None
    by_order: np.ndarray | None
    leading: figures_of_merit.LeadingTerm | None

    def list_cells(self) -> dict[str, object]:
        cells = self.figures._asdict()
        if self.worst_case is not None:
            cells |= {f"worst_case_{name}": bound for name, bound in self.worst_case._asdict().items()}
        if self.by_order is not None:
            cells |= {f"order_{order}": part for order, part in enumerate(self.by_order)}
        if self.leading is not None:
            cells |= {f"leading_{name}": value for name, value in self.leading._asdict().items()}
        return cells


def _compute_row(
    point: _Point, *, dephasing: float, worst_case: bool, by_order: bool, leading: bool
) -> _FidelityRow:
    code, recovery = point.code, point.recovery
    gammas = make_noise(code, point.gamma).gammas
    gamma = None if dephasing else point.gamma
    channel = [make_damping_kraus(rate, dephasing) for rate in gammas] if dephasing else None
    merit = figures_of_merit.compute_merit(code, recovery, make_noise(code, gamma, channel))
    bare = (2 - gammas + 2 * np.sqrt((1 - gammas) * (1 - dephasing))) / 4
    figures = _Figures(
        code=code.name,
        n=code.n,
        k=code.k,
        recovery=recovery,
        gamma=float(np.mean(point.gamma)),
        gamma_per_qubit=" ".join(map(str, gammas)) if np.ndim(point.gamma) else None,
        dephasing=dephasing or None,
        entanglement_fidelity=merit.fidelity,
        per_qubit_fidelity=merit.per_qubit,
        mean_state_fidelity=figures_of_merit.to_state_fidelity(merit, code.k),
        bare_entanglement_fidelity=float(bare.max()),
        upper_bound=merit.upper_bound,
        certified=merit.certified,
        postselected_fidelity=merit.fidelity / merit.acceptance if merit.acceptance else None,
        acceptance=merit.acceptance,
    )
    return _FidelityRow(
        figures,
        worst_case_fidelity(code, recovery, gamma, channel=channel) if worst_case else None,
        figures_of_merit.fidelity_by_order(code, recovery, gamma, channel=channel) if by_order else None,
        figures_of_merit.leading_coefficient(code, recovery) if leading else None,
    )


def fidelity_table(
    codes: CodeLike | Sequence[CodeLike],
    recoveries: str | Sequence[str] | None = None,
    gamma: float | Sequence[float] | np.ndarray | None = None,
    *,
    gamma_per_qubit: Sequence[float] | None = None,
    dephasing: float = 0.0,
    worst_case: bool = False,
    by_order: bool = False,
    leading: bool = False,
    executor: Executor | None = None,
    progress: bool = False,
) -> pd.DataFrame:
    """One row for each code, recovery and γ. `bare_entanglement_fidelity` is the best one qubit's.

    Args:
        codes: One or more codes.
        recoveries: One or more names; by default each code's own default.
        gamma: One or more damping probabilities.
        gamma_per_qubit: In place of `gamma`, one for each qubit. The `gamma` column is their mean.
        dephasing: Adds `cirq.phase_damp(dephasing)` on every qubit.
        worst_case: Adds bounds on the worst-case fidelity, which coincide for k = 1.
        by_order: Adds the contribution of each number of errors.
        leading: Adds the first term of the infidelity under equal damping alone.
        executor: Where the rows are computed.
        progress: Whether to show the time left.

    >>> fidelity_table(["bare", "leung-4-1"], gamma=0.1)[["code", "entanglement_fidelity"]]
            code  entanglement_fidelity
    0       bare               0.949342
    1  leung-4-1               0.983275
    """
    if (gamma is None) == (gamma_per_qubit is None):
        raise ValueError("Give either gamma or gamma_per_qubit.")
    if not 0 <= dephasing <= 1:
        raise ValueError(f"dephasing must lie in [0, 1], not {dephasing:g}.")
    rates = as_list(gamma) if gamma_per_qubit is None else [gamma_per_qubit]
    points = []
    for code in map(get_code, as_list(codes)):
        for name in as_list(recoveries):
            points += [_Point(code, resolve_recovery_name(code, name), rate) for rate in rates]
    # A bad γ is refused before any of the work starts.
    for point in points:
        make_noise(point.code, point.gamma)
    work = partial(
        _compute_row, dephasing=dephasing, worst_case=worst_case, by_order=by_order, leading=leading
    )
    rows = map_in_order(work, points, executor=executor, progress="fidelities" if progress else None)
    return pd.DataFrame([row.list_cells() for row in rows]).dropna(axis=1, how="all")
