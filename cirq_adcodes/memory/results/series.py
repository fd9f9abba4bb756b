"""A dataset's experiments that differ only in their wait, as a report draws them."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from cirq_adcodes.memory.model.error_budget import CLASSICAL
from cirq_adcodes.memory.results.comparison import SERIES, pick_best_row
from cirq_adcodes.reports.table_columns import pluralize

#: The figures that a predicted curve has.
CURVES = ["fidelity", "bare_fidelity", "gain", "best_qubit_fidelity", "postselected_fidelity", "acceptance"]
#: The ends of the 95% bands, where the prediction has errors.
BANDS = [f"{name}_{end}" for name in ("fidelity", "bare_fidelity", "gain") for end in ("low", "high")]


class Series(NamedTuple):
    """One scheme's results.

    Attributes:
        name: What sets it apart. A lone series has no name.
        rows: Its rows of the summary, in order of their waits.
        curve: Its predictions at many waits, if it has any.
        smooth: The `CURVES` and `BANDS` of those, filled in for drawing.
        budget: At the featured wait, the fidelity that each source of error costs, the code's largest first.
        why_left_out: Why there is no curve, or no budget.
    """

    name: str
    rows: pd.DataFrame
    curve: pd.DataFrame | None
    smooth: pd.DataFrame | None
    budget: pd.DataFrame | None
    why_left_out: str

    @property
    def featured(self) -> pd.Series:
        """The row of the error budget and of the circuit."""
        return pick_most_telling(self.rows)


def crowds_towards_zero(waits: Sequence[float]) -> bool:
    """Whether the waits are easier to see on a logarithmic axis."""
    distinct = np.unique(waits)
    return bool(len(distinct) > 3 and np.median(distinct) < distinct[-1] / 12)


def pick_most_telling(table: pd.DataFrame) -> pd.Series:
    """The best row that has a memory to explain: one with a wait, and whose qubit is not ruined."""
    waited = table[table.wait_ns > 0]
    alive = waited[waited.predicted_fidelity > CLASSICAL]
    return pick_best_row(next(rows for rows in (alive, waited, table) if len(rows)))


def _name_scheme(row: pd.Series, varying: Sequence[str]) -> str:
    parts = {
        "rounds": pluralize(row.rounds, "round"),
        "control": row.control if row.rounds else "",
        "round_style": {"ancilla": "on ancillas", "fault-tolerant": "fault-tolerant style"}.get(
            row.round_style, ""
        ),
        "recovery": f"{row.recovery} recovery",
        "decoder": f"{row.decoder} decoder",
        "echo": "echo" if row.echo else "",
        "protection": "unprotected" if row.protection == "none" else row.protection,
        "echoes": f"× {row.echoes}" if row.echoes > 1 else "",
        "qubits": f"on {row.qubits}",
    }
    return ", ".join(text for name, text in parts.items() if text and name in varying).replace(", ×", " ×")


def describe_shared_scheme(table: pd.DataFrame) -> str:
    """The options that every row has in common, which the series' names leave out."""
    return _name_scheme(table.iloc[0], [name for name in SERIES[:-1] if table[name].nunique() == 1])


def split_into_series(summary: pd.DataFrame) -> list[pd.DataFrame]:
    """Each scheme's rows in order of their waits, with its name in the column `scheme`."""
    varying = [name for name in SERIES[:-1] if summary[name].nunique() > 1]
    if summary.groupby(SERIES[:-1]).qubits.nunique().max() > 1:
        varying.append("qubits")
    return [
        rows.sort_values("wait_ns", kind="stable").assign(
            scheme=_name_scheme(rows.iloc[0], varying) or ("plain" if varying else "")
        )
        for _, rows in summary.groupby(SERIES)
    ]
