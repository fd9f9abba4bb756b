"""Circuits out to another stack, and its results back in."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import cirq
import numpy as np
import pandas as pd

from cirq_adcodes.datasets.dataset import Dataset, StoredTask, open_dataset
from cirq_adcodes.datasets.dataset_writer import Writer, digest, extending, fingerprint, is_distinctive
from cirq_adcodes.interop.qasm_writer import qubit_indices, register_name, to_qasm
from cirq_adcodes.interop.result_files import Result, load_results
from cirq_adcodes.interop.shots import Shots, names_of
from cirq_adcodes.support import files
from cirq_adcodes.support.errors import notices
from cirq_adcodes.support.sweep import as_list
from cirq_adcodes.support.table_files import read_table
from cirq_adcodes.support.table_text import to_csv

LISTING = "circuits.csv"


def _listed(dataset: Dataset) -> list[str]:
    if not (dataset.path / LISTING).is_file():
        return []
    return list(
        read_table(dataset.path / LISTING, lambda names: "circuit" in names, "a column circuit").cells.circuit
    )


def export_circuits(dataset: Dataset, repetitions: int) -> None:
    """Writes qasm/*.qasm and the listing. Circuits that were listed before keep their places."""
    rows = []
    for setting in dataset.settings():
        for task in setting.tasks:
            files.write_text(dataset.path / "qasm" / f"{task.id}.qasm", to_qasm(dataset.task(task).circuit))
            rows.append(
                (
                    task.id,
                    setting.columns["wait_ns"],
                    setting.columns["rounds"],
                    task.kind,
                    task.state,
                    repetitions,
                )
            )
    places = {name: i for i, name in enumerate(_listed(dataset))}
    rows.sort(key=lambda row: places.get(row[0], len(places)))
    table = pd.DataFrame(rows, columns=["circuit", "wait_ns", "rounds", "kind", "state", "repetitions"])
    files.write_text(dataset.path / LISTING, to_csv(table))


def _aligned(result: Result, task: StoredTask, dataset: Dataset) -> Shots:
    """The result's bits in the order of the circuit's measurements."""
    shots, names = result.shots, names_of(task.keys)
    if shots.names[0] == "[0]":
        spare = 0 if result.width_known else max(len(names) - len(shots.names), 0)
        if len(shots.names) + spare == len(names):
            return Shots(names, np.pad(shots.bits, ((0, 0), (0, spare))), shots.weights)
    namings = [
        [f"{name(key)}[{i}]" for key, width in task.keys for i in range(width)]
        for name in (str, register_name)
    ]
    if shots.names[0].startswith("q["):
        circuit = dataset.task(task).circuit
        index = qubit_indices(circuit)
        by_qubit = [
            f"q[{index[q]}]" for op in circuit.all_operations() if cirq.is_measurement(op) for q in op.qubits
        ]
        namings += [by_qubit] * (len(set(by_qubit)) == len(by_qubit))
    for naming in namings:
        if set(naming) == set(shots.names):
            ordered = shots.only(naming)
            return Shots(names, ordered.bits, ordered.weights)
    raise ValueError(
        f"it has the bits {' '.join(shots.names[:12])}, but {task.id} measures {' '.join(names[:12])}."
    )


def _circuits_for(
    path: Path, results: Sequence[Result], tasks: Mapping[str, StoredTask], listed: Sequence[str]
) -> list[str]:
    labels = [Path(result.label).stem for result in results]
    if all(label in tasks for label in labels):
        return labels
    if named := [name for name in tasks if name in path.name]:
        return [max(named, key=len)] * len(results)
    if len(results) == len(listed):
        return list(listed)
    raise ValueError(
        f"{path} has {len(results)} results, and {LISTING} lists {len(listed)} circuits. Give one "
        "result for each, in that order, or name each file or result after its circuit."
    )


def import_results(
    dataset: Dataset | files.PathLike,
    paths: files.PathLike | Iterable[files.PathLike],
    *,
    source: str,
    bit_order: str | None = None,
) -> Dataset:
    """Fills an exported dataset from result files. Importing the same results again adds nothing.

    Args:
        dataset: What `run_experiment(..., export_only=True)` wrote.
        paths: Result files, or folders of them. A file is named after its circuit, or maps circuit
            names to results, or has one result for each row of circuits.csv, in order.
        source: Where the shots came from: `hardware`, `simulator` or `qvm`. No file says for sure.
        bit_order: For plain counts, which do not show theirs: `qiskit` or `cirq`.
    """
    dataset = open_dataset(dataset)
    tasks = {task.id: task for setting in dataset.settings() for task in setting.tasks}
    given = [
        file for p in map(Path, as_list(paths)) for file in (sorted(p.glob("*.json")) if p.is_dir() else [p])
    ]
    if not given:
        raise ValueError("There are no result files to import.")
    batches, listed = [], _listed(dataset)
    for path in given:
        results = load_results(path, bit_order)
        names = _circuits_for(path, results, tasks, listed)
        for index, (name, result) in enumerate(zip(names, results, strict=True)):
            try:
                batches.append((tasks[name], _aligned(result, tasks[name], dataset)))
            except ValueError as error:
                raise ValueError(f"{path}, result {index}: {error}") from error
    with extending(dataset) as writer:
        writer.claim(source, "imported files")
        _store_new(writer, batches)
    return Dataset(dataset.path)


def _batch_name(shots: Shots) -> str:
    return f"import-{fingerprint(shots)}"


def _store_new(writer: Writer, batches: Sequence[tuple[StoredTask, Shots]]) -> None:
    """Skips counts that a circuit has already, however they were packed into files.

    Nearly certain outcomes repeat by chance, so such counts are taken for new when they come with
    distinctive ones, and all of those are new.
    """
    held = {task.id: set(writer.sound_batches(task)) for task, _ in batches}
    mirrors = [
        (task, shots, _batch_name(replace(shots, bits=shots.bits[:, ::-1]))) for task, shots in batches
    ]
    mirrors = [(t, shots, name) for t, shots, name in mirrors if name in held[t.id] - {_batch_name(shots)}]
    if corrected := any(is_distinctive(shots) for _, shots, _ in mirrors):
        notices.warning("These results were imported before in the other bit order, and replace those.")
        for task, _, name in mirrors:
            writer.set_aside(task, name, "mirrored")
    names, repeats = [], []
    for task, shots in batches:
        names.append(name := _batch_name(shots))
        repeats.append(name in held[task.id])
        held[task.id].add(name)
    telling = [repeat for repeat, (_, shots) in zip(repeats, batches, strict=True) if is_distinctive(shots)]
    new_job = bool(telling) and not any(telling) and not corrected
    for (task, shots), name, repeat in zip(batches, names, repeats, strict=True):
        if new_job or not repeat:
            writer.add_batch(task, f"{name}-{digest(names)[:8]}" if repeat else name, shots)
    if any(repeats) and not new_job:
        notices.warning(f"{sum(repeats)} of {len(batches)} results equal stored ones, and count once.")
