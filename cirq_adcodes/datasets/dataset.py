"""Reading a dataset, a folder that explains itself. docs/datasets.md gives the format."""

from __future__ import annotations

import os
import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple, Protocol, TypeAlias, cast

import cirq
import pandas as pd

from cirq_adcodes.calibration import device_toml
from cirq_adcodes.calibration.qubit_labels import label_qubits
from cirq_adcodes.characterization.probes import KEY, Probe
from cirq_adcodes.circuits.final_readout import STATES
from cirq_adcodes.datasets.format_versions import VERSION, add_defaults
from cirq_adcodes.interop.circuit_files import read_cirq_json
from cirq_adcodes.memory.circuits.task import Task
from cirq_adcodes.memory.model.experiment import SettingColumns
from cirq_adcodes.records import logic
from cirq_adcodes.records.bits import Keys, name_bits
from cirq_adcodes.records.decoder import Decoder
from cirq_adcodes.records.shots import Shots
from cirq_adcodes.support import files, notebook
from cirq_adcodes.support.errors import explain_wrong_type, notices
from cirq_adcodes.support.units import format_duration

FORMAT = "cirq-adcodes dataset"
SOURCES = ("simulator", "qvm", "hardware")

MANIFEST = "dataset.json"
#: How the names start of the batches that release 0.1.0 imported. It kept no record of their files.
UNIDENTIFIED = "import-"


@dataclass(frozen=True)
class StoredCircuit:
    """All that is needed to store and read a circuit's counts: its name and its measurement keys."""

    id: str
    keys: Keys


@dataclass(frozen=True)
class StoredTask(StoredCircuit):
    """A `Task` without its circuit, which is slow to read."""

    kind: str
    state: str
    decoder: Decoder

    @classmethod
    def from_json(cls, stored: Mapping[str, Any]) -> StoredTask:
        keys = tuple((str(key), int(width)) for key, width in stored["keys"])
        decoder = Decoder.from_json(stored["decoder"])
        bits_read = logic.collect_names(
            *decoder.outcomes, *decoder.lost, *decoder.stabilizers.values(), decoder.keep, decoder.failure
        )
        valid = re.fullmatch(r"[\w-]+", stored["id"]) and stored["state"] in STATES
        if not valid or not bits_read <= set(name_bits(keys)):
            raise TypeError(f"the circuit {stored['id']!r} has a bad name, state or decoder")
        return cls(stored["id"], keys, stored["kind"], stored["state"], decoder)

    def to_json(self) -> dict[str, object]:
        return {
            "id": self.id,
            "kind": self.kind,
            "state": self.state,
            "keys": self.keys,
            "decoder": self.decoder.to_json(),
        }


@dataclass(frozen=True)
class Setting:
    """One experiment: the columns that describe it, and its circuits."""

    id: str
    columns: SettingColumns
    tasks: tuple[StoredTask, ...]


class ListedCircuit(NamedTuple):
    """A circuit, and the columns by which tables tell it from the others."""

    stored: StoredCircuit
    columns: Mapping[str, str | float]


class Dataset:
    """The circuits of memory experiments or of a characterisation, their counts, and the calibration.

    Args:
        path: The folder.
        warn: Whether to log its `warnings`.

    Attributes:
        path: The folder.
        manifest: The contents of dataset.json.
        seed: What the built-in samplers were seeded with.
        device: The calibration as it was.
        code_name: The code that was run; empty for a characterisation.

    >>> import tempfile, cirq_adcodes as ad
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     _ = ad.run_experiment("bare", "line", "5us", repetitions=100, out=folder)
    ...     dataset = ad.Dataset(folder)
    ...     print(dataset.source, dataset.counts()["count"].sum())
    simulator 1200
    """

    def __init__(self, path: files.PathLike, *, warn: bool = True) -> None:
        if not isinstance(path, str | os.PathLike):
            raise explain_wrong_type("A dataset's folder", path, "a path")
        self.path = Path(path)
        manifest = self.path / MANIFEST
        if not manifest.is_file():
            raise ValueError(f"{self.path} is not a dataset: it has no {MANIFEST}.")
        self.manifest = files.read_json(manifest)
        with files.explain_damage(manifest, "dataset manifest"):
            if self.manifest["format"] != FORMAT:
                raise ValueError(f"{manifest} is not a {FORMAT}.")
            files.check_version(self.manifest, "dataset", VERSION, self.path)
            self.seed = int(self.manifest["seed"])
            self.device = device_toml.from_text(self.manifest["device"], "device", None)
            self.code_name = "" if "probes" in self.manifest else str(self.manifest["code"]["name"])
        if warn:
            for warning in self.warnings:
                notices.warning(warning)

    @property
    def warnings(self) -> list[str]:
        """Reasons to doubt any figure from these counts."""
        if not any(self.path.glob(f"counts/*/{UNIDENTIFIED}*.json")):
            return []
        # With one batch for each circuit, there was no second job to thin.
        if all(len(list(folder.glob("[!.]*.json"))) < 2 for folder in self.path.glob("counts/*")):
            return []
        return [
            f"{self.path} may lack shots, which biases its figures: release 0.1.0 dropped an imported "
            "result whose counts happened to equal stored ones. Import all its result files again to "
            "complete it."
        ]

    def __repr__(self) -> str:
        return f"Dataset({str(self.path)!r})"

    def _repr_html_(self) -> str:
        circuits = self.circuits()
        filled = sum(bool(self.batch_files(stored)) for stored, _ in circuits)
        waits = sorted({float(columns["wait_ns"]) for _, columns in circuits})
        facts = {
            "Folder": self.path,
            "Shots from": f"{self.source} ({self.manifest['sampler']})" if self.source else "nowhere yet",
            "Waits": " ".join(map(format_duration, waits)),
            "Circuits": f"{len(circuits)}, of which {filled} have counts",
        }
        return notebook.render_card(
            f"Dataset: {self.code_name or 'characterisation'} on {self.device.name}", facts
        )

    @property
    def source(self) -> str | None:
        """`simulator`, `qvm` or `hardware`; `None` for an export that has no counts yet."""
        return self.manifest.get("source")

    @property
    def versions(self) -> dict[str, str]:
        """The packages that made it."""
        return dict(self.manifest.get("versions", {}))

    def settings(self) -> list[Setting]:
        """The experiments, in order of their rounds and then of their waits."""
        if not self.code_name:
            raise ValueError(
                f"{self.path} holds a characterisation, not memory experiments. Read it with "
                "`adcodes analyze`, or in Python with `Characterization`."
            )
        found = []
        for path in sorted(self.path.glob("settings/[!.]*.json")):
            stored = files.read_json(path)
            with files.explain_damage(path, "setting"):
                columns = add_defaults(stored["columns"])
                absent = [name for name in SettingColumns.__annotations__ if name not in columns]
                if absent:
                    raise TypeError(f"its columns lack {', '.join(absent)}")
                tasks = tuple(map(StoredTask.from_json, stored["tasks"]))
                found.append(Setting(path.stem, cast(SettingColumns, columns), tasks))
        return sorted(found, key=lambda setting: (setting.columns["rounds"], setting.columns["wait_ns"]))

    def probes(self) -> list[tuple[StoredCircuit, Probe]]:
        """The circuits of a characterisation, each with what it does. Other datasets have none."""
        found = []
        with files.explain_damage(self.path / MANIFEST, "dataset manifest"):
            for stored in self.manifest.get("probes", ()):
                probe = Probe.from_json(stored)
                if not re.fullmatch(r"[\w-]+", stored["id"]) or not self.device.qubits.keys() >= set(
                    probe.qubits
                ):
                    raise TypeError(f"the circuit {stored['id']!r} has a bad name or qubit")
                found.append((StoredCircuit(stored["id"], ((KEY, len(probe.qubits)),)), probe))
        return found

    def circuits(self) -> list[ListedCircuit]:
        """Every circuit's name and keys, with the columns that describe it."""
        found = []
        if not self.code_name:
            for stored, probe in self.probes():
                what: dict[str, str | float] = {"wait_ns": probe.wait_ns, "circuit": stored.id}
                what |= {"kind": probe.kind, "basis": probe.basis, "qubits": label_qubits(probe.qubits)}
                found.append(ListedCircuit(stored, what))
            return found
        for setting in self.settings():
            shared = {name: setting.columns[name] for name in ("wait_ns", "rounds")}
            for task in setting.tasks:
                columns = shared | {"circuit": task.id, "kind": task.kind, "state": task.state}
                found.append(ListedCircuit(task, columns))
        return found

    def circuit(self, stored: StoredCircuit) -> cirq.Circuit:
        """The `stored` circuit, as it was sent to the sampler."""
        return read_cirq_json(self.path / "circuits" / f"{stored.id}.json")

    def task(self, stored: StoredTask) -> Task:
        """The `stored` task with its circuit."""
        return Task(stored.kind, stored.state, self.circuit(stored), stored.decoder)

    def batch_files(self, task: StoredCircuit) -> list[Path]:
        """The files that hold the counts of `task`."""
        return sorted(self.path.glob(f"counts/{task.id}/[!.]*.json"))

    def read_batch(self, task: StoredCircuit, path: Path) -> Shots:
        """The counts of `task` in the file at `path`."""
        try:
            stored = files.read_json(path)
            with files.explain_damage(path, "batch of counts"):
                shots = Shots.from_strings(name_bits(task.keys), stored["counts"], stored["counts"].values())
                if shots.total != stored["shots"] or shots.weights.min(initial=0) < 0:
                    raise ValueError("Its counts do not add up to its shots.")
        except ValueError as error:
            cause = str(error) if str(path) in str(error) else f"{path} is damaged. {error}"
            raise ValueError(f"{cause} Run or import again to replace it.") from error
        return shots

    def batches(self, task: StoredCircuit) -> dict[str, Shots]:
        """The counts of `task`, by the name of each batch."""
        return {path.stem: self.read_batch(task, path) for path in self.batch_files(task)}

    def counts(self) -> pd.DataFrame:
        """The raw counts. A bit string has the circuit's measurements in order, first bit leftmost."""
        circuits, rows = self.circuits(), []
        for stored, columns in circuits:
            for batch, shots in self.batches(stored).items():
                for bitstring, count in zip(shots.strings, shots.weights, strict=True):
                    rows.append((*columns.values(), batch, bitstring, count))
        labels = circuits[0].columns if circuits else ("wait_ns", "rounds", "circuit", "kind", "state")
        return pd.DataFrame(rows, columns=[*labels, "batch", "bitstring", "count"])


class HoldsDataset(Protocol):
    """An analysis of a dataset, such as a `Comparison`."""

    @property
    def dataset(self) -> Dataset: ...


#: A dataset, its folder, or a `Comparison` of it.
DatasetLike: TypeAlias = Dataset | files.PathLike | HoldsDataset


def open_dataset(dataset: DatasetLike, *, warn: bool = True) -> Dataset:
    if isinstance(dataset, str | os.PathLike):
        return Dataset(dataset, warn=warn)
    held = getattr(dataset, "dataset", dataset)
    if not isinstance(held, Dataset):
        raise explain_wrong_type("A dataset", dataset, "a folder, a Dataset or a Comparison")
    return held


def get_folder(out: DatasetLike) -> Path:
    """The folder of a dataset that need not exist yet."""
    return Path(out) if isinstance(out, str | os.PathLike) else open_dataset(out).path
