"""Circuits out to another stack, and its results back in."""

import os
import re
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from itertools import pairwise
from pathlib import Path

import cirq
import numpy as np
import pandas as pd

from cirq_adcodes.datasets.dataset import Dataset, DatasetLike, open_dataset
from cirq_adcodes.datasets.dataset_writer import open_for_extending
from cirq_adcodes.datasets.shot_sources import Batch, Delivery, Origin, store_deliveries
from cirq_adcodes.datasets.stored_circuits import StoredCircuit, hash_values, shuffle_names
from cirq_adcodes.interop.qasm.qasm_writer import name_register, number_qubits, to_qasm
from cirq_adcodes.interop.result_bits import Result
from cirq_adcodes.interop.result_files import load_results
from cirq_adcodes.records.bits import Keys, name_bits
from cirq_adcodes.records.shots import Shots
from cirq_adcodes.support import files
from cirq_adcodes.support.errors import explain_wrong_type, notices
from cirq_adcodes.support.sweep import as_list
from cirq_adcodes.support.table_files import read_table
from cirq_adcodes.support.table_text import to_csv

LISTING = "circuits.csv"
#: What a dataset calls its sampler when its counts came from files.
IMPORTED = "imported files"
#: Part of every name that a dataset gives a circuit: a hash, and the circuit's number. A UUID may
#: begin likewise, and is told apart by what follows.
_OUR_NAME = re.compile(r"[0-9a-f]{8}-\d{3,4}(?![0-9a-f]|-[0-9a-f]{4}-)")


def _read_listing(dataset: Dataset) -> list[str]:
    if not (dataset.path / LISTING).is_file():
        return []
    table = read_table(dataset.path / LISTING, lambda names: "circuit" in names, "a column circuit")
    return list(table.cells.circuit)


def is_two_qubit_gate(op: cirq.Operation) -> bool:
    """Whether an operation needs a coupler, as a measurement or a wait on two qubits does not."""
    gate = op.without_classical_controls().gate
    return len(op.qubits) == 2 and not isinstance(gate, cirq.MeasurementGate | cirq.WaitGate)


def export_circuits(
    dataset: Dataset, shots: Mapping[str, int], qasm_of: Callable[[StoredCircuit], str] | None = None
) -> list[StoredCircuit]:
    """Writes qasm/*.qasm and the listing, and gives its order. `shots` has each circuit's, by name.

    The order is shuffled, so that a chip's drift does not look like an effect of the wait. Circuits
    that were listed before keep their places, since results may be matched by position.
    """
    by_name = {circuit.stored.id: circuit for circuit in dataset.circuits()}
    order = dict.fromkeys([*_read_listing(dataset), *shuffle_names(by_name)])
    circuits = [by_name[name] for name in order if name in by_name]
    entangles = False
    for stored, _ in circuits:
        if qasm_of:
            text = qasm_of(stored)
        else:
            circuit = dataset.circuit(stored)
            text = to_qasm(circuit, lockstep=True)
            entangles = entangles or any(map(is_two_qubit_gate, circuit.all_operations()))
        files.write_text(dataset.path / "qasm" / f"{stored.id}.qasm", text)
    if entangles and dataset.device.gate != "cz":
        notices.warning(
            f"OpenQASM has no {dataset.device.gate} gate, so each is written as CZs. The prediction is for "
            "the native circuits, which are in circuits/ as Cirq's JSON."
        )
    table = pd.DataFrame(columns for _, columns in circuits)
    table["repetitions"] = [shots.get(stored.id, max(shots.values())) for stored, _ in circuits]
    table.insert(0, "circuit", table.pop("circuit"))
    files.write_text(dataset.path / LISTING, to_csv(table))
    return [stored for stored, _ in circuits]


def _name_bits_by_register(keys: Keys, register: Callable[[str], str]) -> list[str]:
    return [f"{register(key)}[{i}]" for key, width in keys for i in range(width)]


def _name_bits_by_qubit(circuit: cirq.Circuit) -> list[str]:
    index, names = number_qubits(circuit), []
    for op in circuit.all_operations():
        if cirq.is_measurement(op):
            names += [f"q[{index[qubit]}]" for qubit in op.qubits]
    return names


def _align_bits(result: Result, task: StoredCircuit, dataset: Dataset) -> Shots:
    """The result's bits in the order of the circuit's measurements."""
    shots, names = result.shots, name_bits(task.keys)
    if shots.names[0] == "[0]":
        spare = 0 if result.width_known else max(len(names) - len(shots.names), 0)
        if len(shots.names) + spare == len(names):
            return Shots(names, np.pad(shots.bits, ((0, 0), (0, spare))), shots.weights)
    namings = [_name_bits_by_register(task.keys, str), _name_bits_by_register(task.keys, name_register)]
    if shots.names[0].startswith("q["):
        by_qubit = _name_bits_by_qubit(dataset.circuit(task))
        if len(set(by_qubit)) == len(by_qubit):
            namings.append(by_qubit)
    for naming in namings:
        if set(naming) == set(shots.names):
            ordered = shots.only(naming)
            return Shots(names, ordered.bits, ordered.weights)
    raise ValueError(
        f"it has the bits {' '.join(shots.names[:12])}, but {task.id} measures {' '.join(names[:12])}."
    )


def _check_qubits(result: Result, task: StoredCircuit, dataset: Dataset) -> None:
    if not result.qubits:
        return
    own = sorted(number_qubits(dataset.circuit(task)).values())
    if not set(own) <= set(result.qubits):
        raise ValueError(
            f"it ran on the qubits {sorted(result.qubits)}, but {task.id} is for {own}, whose calibration "
            "the prediction uses. Run the exported circuits without transpiling them."
        )


def _find_named_circuit(text: str, circuits: Collection[str]) -> str | None:
    """The circuit whose name is in a label or in a file's name."""
    return (
        text if text in circuits else max((name for name in circuits if name in text), key=len, default=None)
    )


def _check_numbered_in_order(path: Path, labels: Sequence[str]) -> None:
    """Saving with sorted keys puts result 10 before result 2."""
    numbered = [re.fullmatch(r"(\D*)(\d+)", label) for label in labels]
    if all(numbered) and len({match[1] for match in numbered if match}) == 1:
        for (before, a), (after, b) in pairwise((match[0], int(match[2])) for match in numbered if match):
            if a > b:
                raise ValueError(
                    f"{path} has {before!r} before {after!r}, so its order may not be that of {LISTING}. "
                    "Sort its results, or name each after its circuit."
                )


def _match_circuits(
    path: Path, results: Sequence[Result], circuits: Collection[str], listed: Sequence[str]
) -> Sequence[str | None]:
    """Each result's circuit: by its label, or else by the file's name, or else by its position."""
    labels = [result.label for result in results]
    matches = [_find_named_circuit(label, circuits) for label in labels]
    if any(matches):
        odd = [f"{index} ({labels[index] or 'no label'})" for index, name in enumerate(matches) if not name]
        if odd:
            notices.warning(
                f"{path}: {len(odd)} of {len(results)} results name no circuit of this dataset, and are "
                f"not imported: result {', '.join(odd[:5])}. Mend their labels and import the file again."
            )
        return matches
    by_file = _find_named_circuit(path.name, circuits)
    for name in labels if by_file else [*labels, path.name]:
        if _OUR_NAME.search(name):
            raise ValueError(
                f"{path} has results of {name}, which is not a circuit of this dataset. Import it into "
                "the dataset that it was exported from."
            )
    if by_file:
        return [by_file] * len(results)
    if len(results) != len(listed):
        raise ValueError(
            f"{path} has {len(results)} results, and {LISTING} lists {len(listed)} circuits. Give one "
            "result for each, in that order, or name each file or result after its circuit."
        )
    _check_numbered_in_order(path, labels)
    return listed


def _list_result_files(paths: files.PathLike | Iterable[files.PathLike]) -> list[Path]:
    found = []
    for path in as_list(paths):
        if not isinstance(path, str | os.PathLike):
            raise explain_wrong_type("A result", path, "the path of a file or of a folder")
        found += sorted(Path(path).glob("*.json")) if Path(path).is_dir() else [Path(path)]
    if not found:
        raise ValueError("There are no result files to import.")
    return found


def import_results(
    dataset: DatasetLike,
    paths: files.PathLike | Iterable[files.PathLike],
    *,
    source: str,
    bit_order: str | None = None,
) -> Dataset:
    """Fills an exported dataset from result files. The same job or the same file counts once.

    Args:
        dataset: What `run_experiment(..., export_only=True)` wrote.
        paths: Result files, or folders of them. A file is named after its circuit, or maps circuit
            names to results, or has one result for each row of circuits.csv, in order. Names
            always come before positions.
        source: Where the shots came from: `hardware`, `simulator` or `qvm`. No file says for sure.
        bit_order: For plain counts, which do not show theirs: `qiskit` or `cirq`.
    """
    dataset = open_dataset(dataset, warn=False)
    tasks = {stored.id: stored for stored, _ in dataset.circuits()}
    deliveries, listed, total = [], _read_listing(dataset), 0
    for path in _list_result_files(paths):
        results = load_results(path, bit_order)
        names = _match_circuits(path, results, tasks, listed)
        jobs: dict[str, list[Batch]] = {}
        for index, (name, result) in enumerate(zip(names, results, strict=True)):
            if name is None:
                continue
            try:
                _check_qubits(result, tasks[name], dataset)
                jobs.setdefault(result.job, []).append(
                    Batch(tasks[name], _align_bits(result, tasks[name], dataset))
                )
            except ValueError as error:
                raise ValueError(f"{path}, result {index}: {error}") from error
        folder = hash_values(str(path.resolve().parent))[:16]
        for job, batches in jobs.items():
            # A job's id can hold an account's number, so only its hash is kept.
            deliveries.append(Delivery(Origin(job and hash_values(job)[:16], folder, path.name), batches))
        total += len(results)
    with open_for_extending(dataset) as writer:
        writer.claim(source, IMPORTED)
        repeats = store_deliveries(writer, deliveries)
    if repeats:
        notices.warning(
            f"{repeats} of {total} results are from a job or file that is stored, and count once."
        )
    return Dataset(dataset.path)
