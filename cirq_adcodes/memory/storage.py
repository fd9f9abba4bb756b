"""How memory experiments are kept in a dataset. Each wait and number of rounds is one setting."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, cast

from cirq_adcodes.circuits.final_readout import STATES
from cirq_adcodes.codes.code_files import code_to_dict
from cirq_adcodes.datasets.dataset import Dataset, read_groups
from cirq_adcodes.datasets.format_versions import drop_defaults, read_group, read_subject
from cirq_adcodes.datasets.stored_circuits import Plan, StoredCircuit, Work, hash_values
from cirq_adcodes.interop.cirq_json import write_cirq_json_text
from cirq_adcodes.memory.circuits.task import Task
from cirq_adcodes.memory.model.experiment import Experiment, SettingColumns
from cirq_adcodes.records import logic
from cirq_adcodes.records.bits import name_bits
from cirq_adcodes.records.decoder import Decoder
from cirq_adcodes.support import files

KIND = "memory"

#: The columns of a setting that the user does not choose, or that only give a name.
_COMPILED_COLUMNS = ("code", "device", "qubits", "ancillas", "bare_qubit", "elapsed_ns", "circuits", "rivals")
_FILE_NAMES = dict(zip(STATES, ("zero", "one", "plus", "minus", "plus_i", "minus_i"), strict=True))


@dataclass(frozen=True)
class StoredTask(StoredCircuit):
    """A `Task` without its circuit, which is slow to read."""

    kind: str
    state: str
    decoder: Decoder


@dataclass(frozen=True)
class Setting:
    """One experiment: the columns that describe it, and its circuits."""

    id: str
    columns: SettingColumns
    tasks: tuple[StoredTask, ...]


def _read_details(stored: StoredCircuit) -> StoredTask:
    details: Mapping[str, Any] = stored.details
    decoder = Decoder.from_json(details["decoder"])
    bits_read = logic.collect_names(
        *decoder.outcomes, *decoder.lost, *decoder.stabilizers.values(), decoder.keep, decoder.failure
    )
    if details["state"] not in STATES or not bits_read <= set(name_bits(stored.keys)):
        raise TypeError(f"the circuit {stored.id!r} has a bad state or decoder")
    return StoredTask(stored.id, stored.keys, details["kind"], details["state"], decoder, details=details)


def read_settings(dataset: Dataset) -> list[Setting]:
    """The experiments, in order of their rounds and then of their waits."""
    if dataset.kind == "characterization":
        raise ValueError(
            f"{dataset.path} holds a characterisation, not memory experiments. Read it with "
            "`adcodes analyze`, or in Python with `Characterization`."
        )
    if dataset.kind != KIND:
        raise ValueError(f"{dataset.path} holds a {dataset.kind} experiment, not memory experiments.")
    found = []
    for group in read_groups(dataset):
        with files.explain_damage(dataset.path / "settings" / f"{group.name}.json", "setting"):
            absent = [name for name in SettingColumns.__annotations__ if name not in group.columns]
            if absent:
                raise TypeError(f"its columns lack {', '.join(absent)}")
            tasks = tuple(_read_details(stored) for stored, _ in group.circuits)
        found.append(Setting(group.name, cast(SettingColumns, group.columns), tasks))
    return found


def read_task(dataset: Dataset, stored: StoredCircuit) -> Task:
    """The `stored` circuit, with its state and its decoder."""
    task = stored if isinstance(stored, StoredTask) else _read_details(stored)
    return Task(task.kind, task.state, dataset.circuit(task), task.decoder)


def _count_chip_rivals(columns: Mapping[str, Any]) -> int:
    used = {*columns["qubits"].split(), *columns["ancillas"].split()}
    return len(set(columns.get("rivals", "").split()) - used)


def _find_stored_work(dataset: Dataset, columns: Mapping[str, Any], asked: Mapping[str, str]) -> Work | None:
    """The circuits that are stored for the same request, if any.

    Another NumPy or another release may compile that request to other circuits, and a resumed run must
    add its shots to the stored ones.
    """
    choices = {name: value for name, value in columns.items() if name not in _COMPILED_COLUMNS}
    excluded, found = set(asked["exclude"].split()), []
    for path in sorted(dataset.path.glob(f"settings/w{columns['wait_ns']:.0f}-*.json")):
        # A damaged setting is made again.
        with suppress(ValueError), files.explain_damage(path, "setting"):
            record = files.read_json(path)
            own = record["columns"]
            same_place = own["qubits"] == columns["qubits"] and excluded.isdisjoint(own["ancillas"].split())
            same_choices = choices == {name: own[name] for name in own if name not in _COMPILED_COLUMNS}
            # A setting of version 1 or 2 has one rival, and is resumed as it is.
            same_rivals = _count_chip_rivals(own) == _count_chip_rivals(columns)
            if same_choices and same_rivals and (same_place or record.get("asked") == asked):
                tasks = [_read_details(stored) for stored, _ in read_group(path.stem, record).circuits]
                work: Work = [(task, dataset.circuit(task)) for task in tasks]
                found.append(work)
    # Of several, the one that got furthest is resumed.
    return max(found, key=lambda work: len(dataset.batch_files(work[-1][0])), default=None)


def _add_setting(
    plan: Plan, tasks: Sequence[Task], columns: Mapping[str, Any], asked: Mapping[str, str]
) -> None:
    texts = [write_cirq_json_text(task.circuit) for task in tasks]
    mark = hash_values(columns, texts, [task.decoder.to_json() for task in tasks])[:8]
    name, entries = f"w{columns['wait_ns']:.0f}-r{columns['rounds']}-{mark}", []
    for index, task in enumerate(tasks):
        task_id = f"{name}-{index:03d}-{task.kind}-{_FILE_NAMES[task.state]}"
        entry = {"id": task_id, "kind": task.kind, "state": task.state, "keys": task.keys}
        entries.append(entry | {"decoder": task.decoder.to_json()})
        plan.work.append((StoredCircuit(task_id, task.keys, details=entries[-1]), task.circuit))
    plan.records[name] = {"columns": columns, "asked": asked, "tasks": entries}


def plan_settings(
    experiments: Sequence[Experiment], asked: Mapping[str, str], earlier: Dataset | None
) -> Plan:
    """The circuits of the experiments. Those that the `earlier` dataset has keep their stored circuits.

    `asked` has the `qubits` and the `exclude` that the user gave, as labels.
    """
    plan = Plan(read_subject({"code": code_to_dict(experiments[0].scheme.code)}))
    for experiment in experiments:
        columns = drop_defaults(experiment.setting())
        stored_work = _find_stored_work(earlier, columns, asked) if earlier else None
        if stored_work:
            plan.work += stored_work
        else:
            _add_setting(plan, experiment.tasks, columns, asked)
    return plan
