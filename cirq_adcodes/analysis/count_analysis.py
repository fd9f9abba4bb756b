"""A plain table of counts from any processor, decoded and, given its circuits, predicted."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import cirq
import numpy as np
import pandas as pd
from scipy import special

from cirq_adcodes.analysis.agreement import pooled, verdict, z_score
from cirq_adcodes.analysis.count_table import (
    DELAY_COLUMN,
    RUN_COLUMNS,
    TableLike,
    as_table,
    bit_strings,
    grouping,
    state_names,
)
from cirq_adcodes.analysis.table_decoding import TableDecoding
from cirq_adcodes.calibration.named_devices import DeviceLike, get_device
from cirq_adcodes.codes.named_codes import CodeLike, get_code
from cirq_adcodes.interop.result_files import BIT_ORDERS
from cirq_adcodes.interop.shots import Shots
from cirq_adcodes.noise.model_assumptions import assumptions
from cirq_adcodes.protocols.estimates import Sample, ratio
from cirq_adcodes.support.errors import check_choice, notices
from cirq_adcodes.support.files import PathLike
from cirq_adcodes.support.table_files import column_name

_NEEDED = ("state", "bitstring", "count")


def _is_delay(column: str) -> bool:
    return column in ("wait", "delay") or bool(DELAY_COLUMN.fullmatch(column))


def _row(
    samples: Mapping[str, Sample], run: np.ndarray, model: Mapping[str, Sample] | None
) -> dict[str, Any]:
    found = {name: pooled(sample, run) for name, sample in samples.items()}
    fidelity = found["fidelity"]
    low, high = fidelity.estimate.interval()
    row: dict[str, Any] = {"shots": int(samples["fidelity"].shots), "fidelity": fidelity.estimate.value}
    row |= {"stderr": fidelity.estimate.stderr, "ci_low": low, "ci_high": high}
    for name in list(found)[1:]:
        row |= {
            name: found[name].estimate.value,
            f"{name.removesuffix('_fidelity')}_stderr": found[name].estimate.stderr,
        }
    row |= {"runs": fidelity.runs, "run_scatter": fidelity.scatter, "shot_noise_stderr": fidelity.shot_noise}
    if model:
        row |= {f"predicted_{name}": ratio([sample]).value for name, sample in model.items()}
        row["residual"] = row["fidelity"] - row["predicted_fidelity"]
        p_values = []
        for column, name in (("z", "fidelity"), ("acceptance_z", "acceptance")):
            estimate = found[name].estimate
            row[column] = z_score(estimate, ratio([model[name]]))
            p_values.append(2 * special.stdtr(min(estimate.dof, 1e9), -abs(row[column])))
        row["verdict"] = verdict(*p_values)
    return row


def analyze_counts(
    counts: TableLike,
    code: CodeLike,
    *,
    qubits: Sequence[int] | None = None,
    bit_order: str = "cirq",
    width: int | None = None,
    by: Sequence[str] = (),
    runs: str | None = None,
    recovery: str | None = None,
    readout: str = "transversal",
    device: DeviceLike | Mapping[Any, DeviceLike] | None = None,
    circuits: Mapping[str, cirq.AbstractCircuit | PathLike] | None = None,
) -> pd.DataFrame:
    """One row for each state and group of a table with the columns `state`, `bitstring` and `count`.

    Where the table has repeated runs, errors are widened to their scatter. Grouping by the run gives
    a row for each, with the pooled figures beside it.

    Args:
        counts: A CSV, TSV, xlsx or JSON file, or a DataFrame.
        code: The code that was stored.
        qubits: The bits that hold the code's qubits, in the code's order; by default all, in order.
        bit_order: Bit 0 is the leftmost for `cirq` and the rightmost for `qiskit`.
        width: The length of a bit string, where a spreadsheet has removed leading zeros.
        by: Columns to group by.
        runs: The column that names each run; by default `run`, `repetition`, `job` or `job_id`.
        recovery: `stabilizer` or `standard`.
        readout: `transversal` if each qubit was measured in the state's basis, or `adcodes` if this
            package's readout circuit ran.
        device: For a prediction: the device, or one for each value of the first `by` column.
        circuits: For a prediction: each state's circuit as it ran, as OpenQASM or Cirq JSON.
    """
    code = get_code(code)
    # A cirq_google.Calibration is a mapping too, but it is one device.
    grouped = isinstance(device, Mapping) and not hasattr(device, "to_proto")
    devices: Any = device if grouped else {None: device}
    check_choice("bit order", bit_order, BIT_ORDERS)
    if (device is None) != (not circuits):
        raise ValueError("A prediction needs both a device and the circuits that ran.")
    decoding = TableDecoding(code, recovery, readout, range(code.n) if qubits is None else qubits)
    wanted = {*_NEEDED, *map(column_name, by), *([column_name(runs)] if runs else RUN_COLUMNS)}
    table = as_table(
        counts,
        lambda names: set(_NEEDED) <= set(names),
        "the columns state, bitstring and count",
        lambda name: name in wanted or _is_delay(name),
    )
    groups = [name for name in grouping(table, by) if name != "state"]
    run_column = (
        grouping(table, [runs])[0] if runs else next((c for c in RUN_COLUMNS if c in table.cells), None)
    )

    for name in table.cells.columns.difference(list(wanted)):
        if _is_delay(name) and table.cells[name].nunique() > 1:
            notices.warning(f"The values of {name} are pooled. To keep them apart, give --by {name}.")

    # Leading zeros are the highest bits in Qiskit's order, so there the width does not matter.
    strings = bit_strings(table, width, longest_is_full=bit_order == "qiskit" or qubits is None)
    size = len(strings[0])
    if size != code.n if qubits is None else size <= max(qubits):
        raise ValueError(
            f"{table.source} has {size}-bit strings. Name the {code.n} bits of {code.name} "
            "among them with --qubits, or give --width."
        )
    kind, distinct = pd.factorize(strings)
    bits = Shots.from_strings([""] * size, distinct, np.zeros(len(distinct))).bits
    bits = bits[:, :: 1 if bit_order == "cirq" else -1][:, decoding.qubits]
    weights = table.counts("count")
    run = pd.factorize(table.cells[run_column])[0] if run_column else np.zeros(len(kind), int)
    labels = pd.DataFrame({name: table.labels(name) for name in groups} | {"state": state_names(table, code)})
    again = labels.assign(_run=run, _bits=kind).duplicated().to_numpy() | (table.repeats > 1)
    if runs is None and (again & (weights > table.repeats)).any():
        notices.warning(
            "Some bit strings have several rows in one run, and are added up. If another column tells "
            "repeated runs apart, name it with --runs or --by, or the errors will miss their drift."
        )
    if circuits and (delay := next(filter(_is_delay, groups), None)) and labels[delay].nunique() > 1:
        raise ValueError(f"One circuit for each state cannot predict several values of {delay}.")
    models: dict[tuple[str, Any], dict[str, Sample]] = {}

    def model_for(label: Mapping[str, Any]) -> dict[str, Sample] | None:
        if device is None or not circuits:
            return None
        state, which = (
            label["state"],
            label.get(groups[0]) if groups and grouped else None,
        )
        if state not in circuits or which not in devices:
            raise ValueError(
                f"No {'circuit' if state not in circuits else 'device'} was given for {dict(label)}."
            )
        if (state, which) not in models:
            shots = decoding.predicted(circuits[state], devices[which])
            models[state, which] = decoding.samples(state, shots, np.inf)
        return models[state, which]

    def rows(columns: list[str], predict: bool) -> pd.DataFrame:
        found = []
        for key, members in labels.groupby(columns).indices.items():
            label = dict(zip(columns, key if len(columns) > 1 else [key], strict=True))
            shots = Shots(decoding.names, bits[kind[members]], weights[members])
            if shots.total:
                samples = decoding.samples(label["state"], shots, shots.total)
                row = _row(samples, run[members], model_for(label) if predict else None)
                if clash := label.keys() & row.keys():
                    raise ValueError(f"The column {clash.pop()} has the name of a result. Rename it.")
                found.append(label | row)
        if not found:
            raise ValueError(f"{table.source} has no shots.")
        return pd.DataFrame(found).sort_values(columns, ignore_index=True)

    result = rows(list(labels), predict=True)
    if run_column in groups:
        others = [name for name in labels if name != run_column]
        names = {
            "fidelity": "pooled_fidelity",
            "stderr": "pooled_stderr",
            "runs": "runs",
            "run_scatter": "run_scatter",
        }
        overall = rows(others, predict=False)[[*others, *names]].rename(columns=names)
        result = result.drop(columns=["runs", "run_scatter"]).merge(overall, on=others, how="left")
    result.attrs["assumptions"] = list(
        dict.fromkeys(
            note for d in devices.values() if d is not None for note in assumptions(get_device(d), False)
        )
    )
    return result
