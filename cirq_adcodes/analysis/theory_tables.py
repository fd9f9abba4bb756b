"""Tables of what codes achieve with perfect gates. Nothing here imports Cirq."""

from collections.abc import Sequence
from concurrent.futures import Executor
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from cirq_adcodes.codes.code import Code
from cirq_adcodes.codes.named_codes import CodeLike, code_names, get_code
from cirq_adcodes.recovery import figures_of_merit
from cirq_adcodes.recovery.logical_channels import worst_case_fidelity
from cirq_adcodes.recovery.named_recoveries import recovery_name, recovery_names
from cirq_adcodes.recovery.qubit_channels import damping_kraus, noise_on
from cirq_adcodes.support.sweep import as_list, sweep


def code_table() -> pd.DataFrame:
    """The named codes and examples of each family, with their recoveries."""
    codes = list(map(get_code, code_names()))
    rows = [(c.name, c.n, c.k, " ".join(recovery_names(c)), c.description) for c in codes]
    return pd.DataFrame(rows, columns=["code", "n", "k", "recoveries", "description"])


def _row(point: tuple[Code, str, Any], dephasing: float, extras: Sequence[str]) -> dict[str, Any]:
    code, recovery, gamma = point
    gammas = noise_on(code, gamma).gammas
    noise: dict[str, Any] = {"gamma": gamma}
    if dephasing:
        noise = {"channel": [damping_kraus(g, dephasing) for g in gammas]}
    figures = figures_of_merit.merit(code, recovery, noise_on(code, **noise))
    bare = (2 - gammas + 2 * np.sqrt((1 - gammas) * (1 - dephasing))) / 4
    row: dict[str, Any] = {
        "code": code.name,
        "n": code.n,
        "k": code.k,
        "recovery": recovery,
        "gamma": float(np.mean(gamma)),
        "gamma_per_qubit": " ".join(map(str, gammas)) if np.ndim(gamma) else None,
        "dephasing": dephasing or None,
        "entanglement_fidelity": figures.fidelity,
        "per_qubit_fidelity": figures.per_qubit,
        "mean_state_fidelity": figures_of_merit.state_fidelity_from(figures, code.k),
        "bare_entanglement_fidelity": float(bare.max()),
        "upper_bound": figures.upper_bound,
        "certified": figures.certified,
        "postselected_fidelity": figures.fidelity / figures.acceptance if figures.acceptance else None,
        "acceptance": figures.acceptance,
    }
    if "worst_case" in extras:
        row["worst_case_lower_bound"], row["worst_case_upper_bound"] = worst_case_fidelity(
            code, recovery, **noise
        )
    if "by_order" in extras:
        row |= {
            f"order_{w}": part
            for w, part in enumerate(figures_of_merit.fidelity_by_order(code, recovery, **noise))
        }
    if "leading" in extras:
        term = figures_of_merit.leading_coefficient(code, recovery)
        row |= {f"leading_{name}": value for name, value in term._asdict().items()}
    return row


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
    """
    if (gamma is None) == (gamma_per_qubit is None):
        raise ValueError("Give either gamma or gamma_per_qubit.")
    if not 0 <= dephasing <= 1:
        raise ValueError(f"dephasing must lie in [0, 1], not {dephasing:g}.")
    rates = [gamma_per_qubit] if gamma is None else as_list(gamma)
    points = [
        (code, recovery_name(code, name), rate)
        for code in map(get_code, as_list(codes))
        for name in as_list(recoveries)
        for rate in rates
    ]
    for code, _, rate in points:
        noise_on(code, rate)
    wanted = {"worst_case": worst_case, "by_order": by_order, "leading": leading}
    work = partial(_row, dephasing=dephasing, extras=[name for name, on in wanted.items() if on])
    rows = sweep(work, points, executor=executor, progress="fidelities" if progress else None)
    return pd.DataFrame(rows).dropna(axis=1, how="all")
