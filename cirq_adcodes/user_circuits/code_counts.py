"""A plain table of counts from any processor, decoded and, given its circuits, predicted."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from typing import NamedTuple, cast

import cirq
import numpy as np
import pandas as pd
from scipy import special

from cirq_adcodes.analysis.agreement import count_sigmas, give_verdict, pool_runs
from cirq_adcodes.analysis.count_table import (
    DELAY_COLUMN,
    RUN_COLUMNS,
    TableLike,
    as_table,
    check_columns,
    check_filled,
    read_bit_strings,
    read_states,
)
from cirq_adcodes.calibration.named_devices import DeviceLike, get_device
from cirq_adcodes.codes.named_codes import CodeLike, get_code
from cirq_adcodes.interop.result_files import BIT_ORDERS
from cirq_adcodes.noise.model_assumptions import list_assumptions
from cirq_adcodes.records.estimates import Sample, estimate_ratio
from cirq_adcodes.records.shots import Shots
from cirq_adcodes.support.errors import check_choice, notices
from cirq_adcodes.support.files import PathLike
from cirq_adcodes.support.table_files import Table, normalize_header
from cirq_adcodes.user_circuits.table_decoding import TableDecoding

_NEEDED = ("state", "bitstring", "count")


def _is_delay(column: str) -> bool:
    return column in ("wait", "delay") or bool(DELAY_COLUMN.fullmatch(column))


def _estimate_figures(
    samples: Mapping[str, Sample], run: np.ndarray, model: Mapping[str, Sample] | None
) -> dict[str, float | str]:
    found = {name: pool_runs(sample, run) for name, sample in samples.items()}
    fidelity = found["fidelity"]
    low, high = fidelity.estimate.interval()
    row: dict[str, float | str] = {
        "shots": int(samples["fidelity"].shots),
        "fidelity": fidelity.estimate.value,
        "stderr": fidelity.estimate.stderr,
        "ci_low": low,
        "ci_high": high,
    }
    for name, figure in found.items():
        if name != "fidelity":
            row[name] = figure.estimate.value
            row[f"{name.removesuffix('_fidelity')}_stderr"] = figure.estimate.stderr
    row |= {"runs": fidelity.runs, "run_scatter": fidelity.scatter, "shot_noise_stderr": fidelity.shot_noise}
    if model:
        predicted = {name: estimate_ratio([sample]) for name, sample in model.items()}
        row |= {f"predicted_{name}": estimate.value for name, estimate in predicted.items()}
        row["residual"] = fidelity.estimate.value - predicted["fidelity"].value
        p_values = []
        for column, name in (("z", "fidelity"), ("acceptance_z", "acceptance")):
            estimate = found[name].estimate
            z = count_sigmas(estimate, predicted[name])
            row[column] = z
            p_values.append(2 * special.stdtr(min(estimate.dof, 1e9), -abs(z)))
        row["verdict"] = give_verdict(*p_values)
    return row


class _Records(NamedTuple):
    """A table's rows: the state and groups of each, its run, the code's bits, and their count."""

    source: str
    labels: pd.DataFrame
    run: np.ndarray
    bits: np.ndarray
    weights: np.ndarray


class _Predictions:
    """The prediction for each state and device, made once."""

    def __init__(
        self,
        decoding: TableDecoding,
        circuits: Mapping[str, cirq.AbstractCircuit | PathLike],
        device: DeviceLike | Mapping[Hashable, DeviceLike],
        groups: Sequence[str],
    ) -> None:
        self._decoding, self._circuits = decoding, circuits
        # A cirq_google.Calibration is a mapping too, but it is one device.
        several = isinstance(device, Mapping) and not hasattr(device, "to_proto")
        self._devices = cast("Mapping[Hashable, DeviceLike]", device if several else {None: device})
        self._device_column = groups[0] if several and groups else None
        self._made: dict[tuple[str, Hashable], dict[str, Sample]] = {}

    def predict(self, label: Mapping[str, Hashable]) -> dict[str, Sample]:
        """The model's figures for the row with this label."""
        state = str(label["state"])
        which = label[self._device_column] if self._device_column else None
        if state not in self._circuits:
            raise ValueError(f"No circuit was given for {dict(label)}.")
        if which not in self._devices:
            raise ValueError(f"No device was given for {dict(label)}.")
        if (state, which) not in self._made:
            shots = self._decoding.predict(self._circuits[state], self._devices[which])
            self._made[state, which] = self._decoding.score(state, shots, np.inf)
        return self._made[state, which]

    def list_assumptions(self) -> list[str]:
        """What the predictions on all the devices take for granted."""
        notes = []
        for device in self._devices.values():
            notes += list_assumptions(get_device(device), False)
        return list(dict.fromkeys(notes))


def _tabulate(
    records: _Records, decoding: TableDecoding, columns: list[str], predictions: _Predictions | None
) -> pd.DataFrame:
    """One row for each set of values that the `columns` take."""
    rows = []
    for key, members in records.labels.groupby(columns).indices.items():
        label = dict(zip(columns, key if len(columns) > 1 else [key], strict=True))
        shots = Shots(decoding.names, records.bits[members], records.weights[members])
        if not shots.total:
            continue
        samples = decoding.score(label["state"], shots, shots.total)
        figures = _estimate_figures(
            samples, records.run[members], predictions.predict(label) if predictions else None
        )
        for name in label:
            if name in figures:
                raise ValueError(f"The column {name} has the name of a result. Rename it.")
        rows.append(label | figures)
    if not rows:
        raise ValueError(f"{records.source} has no shots.")
    return pd.DataFrame(rows).sort_values(columns, ignore_index=True)


def _add_pooled_runs(
    result: pd.DataFrame, records: _Records, decoding: TableDecoding, run_column: str
) -> pd.DataFrame:
    others = [name for name in records.labels if name != run_column]
    overall = _tabulate(records, decoding, others, None)[
        [*others, "fidelity", "stderr", "runs", "run_scatter"]
    ]
    overall = overall.rename(columns={"fidelity": "pooled_fidelity", "stderr": "pooled_stderr"})
    return result.drop(columns=["runs", "run_scatter"]).merge(overall, on=others, how="left")


def _read_counts(counts: TableLike, by: Sequence[str], runs: str | None) -> Table:
    wanted = {*_NEEDED, *map(normalize_header, by)}
    wanted.update([normalize_header(runs)] if runs else RUN_COLUMNS)
    table = as_table(
        counts,
        lambda names: set(_NEEDED) <= set(names),
        "the columns state, bitstring and count",
        lambda name: name in wanted or _is_delay(name),
    )
    for name in table.cells.columns.difference(list(wanted)):
        if _is_delay(name) and table.cells[name].nunique() > 1:
            notices.warning(f"The values of {name} are pooled. To keep them apart, give --by {name}.")
    return table


def _find_run_column(table: Table, runs: str | None) -> str | None:
    if runs:
        return check_columns(table, [runs])[0]
    return next((name for name in RUN_COLUMNS if name in table.cells), None)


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
    device: DeviceLike | Mapping[Hashable, DeviceLike] | None = None,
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

    >>> counts = pd.DataFrame({"state": "0", "bitstring": ["0000", "1111", "0011"], "count": [48, 47, 5]})
    >>> analyze_counts(counts, "leung-4-1")[["state", "shots", "fidelity"]]
      state  shots  fidelity
    0     0    100      0.95
    """
    code = get_code(code)
    check_choice("bit order", bit_order, BIT_ORDERS)
    if (device is None) != (not circuits):
        raise ValueError("A prediction needs both a device and the circuits that ran.")
    decoding = TableDecoding(code, recovery, readout, range(code.n) if qubits is None else qubits)
    table = _read_counts(counts, by, runs)
    groups = [name for name in check_columns(table, by) if name != "state"]
    run_column = _find_run_column(table, runs)
    if run_column:
        check_filled(table, run_column)

    # Leading zeros are the highest bits in Qiskit's order, so there the width does not matter.
    strings = read_bit_strings(table, width, longest_is_full=bit_order == "qiskit" or qubits is None)
    size = len(strings[0])
    holds_the_code = size == code.n if qubits is None else size > max(qubits)
    if not holds_the_code:
        raise ValueError(
            f"{table.source} has {size}-bit strings. Name the {code.n} bits of {code.name} "
            "among them with --qubits, or give --width."
        )
    which_string, distinct = pd.factorize(strings)
    bits = Shots.from_strings([""] * size, distinct, np.zeros(len(distinct))).bits
    if bit_order == "qiskit":
        bits = bits[:, ::-1]
    weights = table.counts("count")
    run = pd.factorize(table.cells[run_column])[0] if run_column else np.zeros(len(strings), int)
    labels = pd.DataFrame({name: table.labels(name) for name in groups} | {"state": read_states(table, code)})
    records = _Records(table.source, labels, run, bits[:, decoding.qubits][which_string], weights)

    again = labels.assign(_run=run, _bits=which_string).duplicated().to_numpy() | (table.repeats > 1)
    if runs is None and (again & (weights > table.repeats)).any():
        notices.warning(
            "Some bit strings have several rows in one run, and are added up. If another column tells "
            "repeated runs apart, name it with --runs or --by, or the errors will miss their drift."
        )
    predictions = None
    if circuits and device is not None:
        for name in filter(_is_delay, groups):
            if labels[name].nunique() > 1:
                raise ValueError(f"One circuit for each state cannot predict several values of {name}.")
        predictions = _Predictions(decoding, circuits, device, groups)

    result = _tabulate(records, decoding, list(labels), predictions)
    if run_column and run_column in groups:
        result = _add_pooled_runs(result, records, decoding, run_column)
    result.attrs["assumptions"] = predictions.list_assumptions() if predictions else []
    return result
