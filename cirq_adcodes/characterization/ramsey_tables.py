"""The curves in a user's own table of Ramsey counts."""

from __future__ import annotations

import cirq
import numpy as np
import pandas as pd

from cirq_adcodes.analysis.count_table import (
    DELAY_COLUMN,
    RUN_COLUMNS,
    TableLike,
    as_table,
    read_delays_us,
    read_quadratures,
)
from cirq_adcodes.calibration.device import Device
from cirq_adcodes.calibration.qubit_labels import label_qubit
from cirq_adcodes.characterization.curves import Curve
from cirq_adcodes.characterization.probe_plans import build_coupling_graph, check_usable
from cirq_adcodes.characterization.probes import Probe

#: A table needs this many different waits for each qubit.
_FEWEST_WAITS = 8


def _make_curve(device: Device, qubit: cirq.Qid, states: dict[cirq.Qid, str], points: pd.DataFrame) -> Curve:
    in_plus, resting = (tuple(other for other in states if states[other] == state) for state in "+0")
    probes = [
        Probe(
            "zz" if in_plus else "ramsey", "Y" if angle else "X", 1e3 * time, (qubit, *in_plus), (), resting
        )
        for time, angle in zip(points.time, points.angle, strict=True)
    ]
    return Curve(
        device, (qubit,), states, probes, np.column_stack([points.shots - points.ones, points.ones])[None]
    )


def read_table_curves(counts: TableLike, device: Device, neighbors: str) -> list[Curve]:
    """A curve for each qubit of the table, whose `neighbors` there started in the state `+` or `0`."""
    needed = {"qubit", "basis", "n_0", "n_1"}
    table = as_table(
        counts,
        lambda names: needed <= set(names) and any(map(DELAY_COLUMN.fullmatch, names)),
        "the columns qubit, basis, n_0, n_1 and a delay such as delay_us",
    )
    delay = next(column for column in table.cells if DELAY_COLUMN.fullmatch(column))
    for column in table.cells.columns.difference([*needed, delay, *RUN_COLUMNS]):
        if table.cells.groupby(["qubit", "basis", delay])[column].nunique().max() > 1:
            raise ValueError(f"{table.source} has several values of {column} for one point. Fit each apart.")
    qubit_of = {label: device.find([label])[0] for label in table.cells.qubit.unique()}
    check_usable(device, list(qubit_of.values()))
    rows = pd.DataFrame({"qubit": table.cells.qubit.map(qubit_of), "time": read_delays_us(table, delay)})
    rows = rows.assign(angle=read_quadratures(table), ones=table.counts("n_1"))
    rows = rows.assign(shots=rows.ones + table.counts("n_0")).query("shots > 0")
    graph, curves = build_coupling_graph(device, list(set(rows.qubit))), []
    for qubit in graph:
        own = rows[rows.qubit == qubit].drop(columns="qubit").groupby(["time", "angle"], as_index=False).sum()
        if own.time.nunique() < _FEWEST_WAITS or own.angle.nunique() < 2:
            raise ValueError(
                f"Qubit {label_qubit(qubit)} needs counts at {_FEWEST_WAITS} or more delays, in both X and Y."
            )
        curves.append(_make_curve(device, qubit, dict.fromkeys(graph[qubit], neighbors), own))
    if not curves:
        raise ValueError(f"{table.source} has no shots.")
    return curves
