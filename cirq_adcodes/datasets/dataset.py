"""Reading a dataset, a folder that explains itself. docs/datasets.md gives the format."""

from __future__ import annotations

import os
from pathlib import Path
from typing import Protocol, TypeAlias

import cirq
import pandas as pd

from cirq_adcodes.calibration import device_toml
from cirq_adcodes.datasets.format_versions import VERSION, read_group, read_manifest_circuits, read_subject
from cirq_adcodes.datasets.released_methods import ReleasedMethods
from cirq_adcodes.datasets.stored_circuits import CircuitGroup, ListedCircuit, StoredCircuit
from cirq_adcodes.interop.circuit_files import read_cirq_json
from cirq_adcodes.records.bits import name_bits
from cirq_adcodes.records.shots import Shots
from cirq_adcodes.support import files, notebook
from cirq_adcodes.support.errors import explain_wrong_type, notices
from cirq_adcodes.support.units import format_duration

FORMAT = "cirq-adcodes dataset"
SOURCES = ("simulator", "qvm", "hardware")

MANIFEST = "dataset.json"
#: How the names start of the batches that the first release imported. It kept no record of their files.
UNIDENTIFIED = "import-"


class Dataset(ReleasedMethods):
    """The circuits of one kind of experiment, their counts, and the calibration.

    Args:
        path: The folder.
        warn: Whether to log its `warnings`.

    Attributes:
        path: The folder.
        manifest: The contents of dataset.json.
        seed: What the built-in samplers were seeded with.
        device: The calibration as it was.
        subject: What it is about.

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
            inner = ", ".join(str(each.parent) for each in sorted(self.path.glob(f"*/{MANIFEST}"))[:5])
            hint = f" These folders in it are: {inner}." if inner else ""
            raise ValueError(f"{self.path} is not a dataset: it has no {MANIFEST}.{hint}")
        self.manifest = files.read_json(manifest)
        with files.explain_damage(manifest, "dataset manifest"):
            if self.manifest["format"] != FORMAT:
                raise ValueError(f"{manifest} is not a {FORMAT}.")
            files.check_version(self.manifest, "dataset", VERSION, self.path)
            self.seed = int(self.manifest["seed"])
            self.device = device_toml.from_text(self.manifest["device"], "device", None)
            self.subject = read_subject(self.manifest)
        if warn:
            for warning in self.warnings:
                notices.warning(warning)

    @property
    def warnings(self) -> list[str]:
        """Reasons to doubt any figure from these counts."""
        if not any(self.path.glob(f"counts/*/{UNIDENTIFIED}*.json")):
            return []
        # A result could be dropped only from a second import, which would have left some circuit two batches.
        if all(len(list(folder.glob("[!.]*.json"))) < 2 for folder in self.path.glob("counts/*")):
            return []
        return [
            f"{self.path} may lack shots, which biases its figures: the first of the two releases numbered "
            "0.1.0, which had no `characterize`, dropped an imported result whose counts happened to "
            "equal stored ones. Import all its result files again to complete it."
        ]

    def __repr__(self) -> str:
        return f"Dataset({str(self.path)!r})"

    def _repr_html_(self) -> str:
        circuits = self.circuits()
        filled = sum(bool(self.batch_files(stored)) for stored, _ in circuits)
        waits = sorted({float(columns["wait_ns"]) for _, columns in circuits if "wait_ns" in columns})
        facts = {
            "Folder": self.path,
            "Experiment": self.kind,
            "Shots from": f"{self.source} ({self.manifest['sampler']})" if self.source else "nowhere yet",
            "Waits": " ".join(map(format_duration, waits)),
            "Circuits": f"{len(circuits)}, of which {filled} have counts",
        }
        return notebook.render_card(f"Dataset: {self.subject.title} on {self.device.name}", facts)

    @property
    def kind(self) -> str:
        """The experiment, such as `memory` or `characterization`."""
        return self.subject.kind

    @property
    def source(self) -> str | None:
        """`simulator`, `qvm` or `hardware`; `None` for an export that has no counts yet."""
        return self.manifest.get("source")

    @property
    def versions(self) -> dict[str, str]:
        """The packages that made it."""
        return dict(self.manifest.get("versions", {}))

    def circuits(self) -> list[ListedCircuit]:
        """Every circuit's name, keys and details, with the columns that describe it."""
        with files.explain_damage(self.path / MANIFEST, "dataset manifest"):
            found = read_manifest_circuits(self.manifest)
        return found + [circuit for group in read_groups(self) for circuit in group.circuits]

    def circuit(self, stored: StoredCircuit) -> cirq.Circuit:
        """The `stored` circuit, as it was sent to the sampler."""
        return read_cirq_json(self.path / "circuits" / f"{stored.id}.json")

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

    def passes(self, stored: StoredCircuit) -> list[Shots]:
        """The counts of `stored` in each pass that was made over the circuits, in order of time.

        Item i of every circuit was taken at about the same time. It has no shots where a circuit
        missed that pass, as one that was added later did. If the time of any of the circuit's shots
        is unknown, as for imported and simulated ones, there is a single item with all of them.
        """
        nothing = Shots.from_strings(name_bits(stored.keys), [], [])
        batches = [(read_pass_name(path), self.read_batch(stored, path)) for path in self.batch_files(stored)]
        if not batches or not all(name for name, _ in batches):
            return [Shots.joined(shots for _, shots in batches) if batches else nothing]
        by_pass: dict[str, list[Shots]] = {name: [] for name in self.manifest.get("passes", ())}
        for name, shots in batches:
            by_pass.setdefault(name, []).append(shots)
        return [Shots.joined(parts) if parts else nothing for _, parts in sorted(by_pass.items())]

    def counts(self) -> pd.DataFrame:
        """The raw counts. A bit string has the circuit's measurements in order, first bit leftmost."""
        circuits, rows = self.circuits(), []
        labels = list({name: None for _, columns in circuits for name in columns} or ["circuit"])
        for stored, columns in circuits:
            values = [columns.get(label) for label in labels]
            for batch, shots in self.batches(stored).items():
                for bitstring, count in zip(shots.strings, shots.weights, strict=True):
                    rows.append((*values, batch, bitstring, count))
        return pd.DataFrame(rows, columns=[*labels, "batch", "bitstring", "count"])


def read_pass_name(batch_file: Path) -> str:
    """The pass that a batch was taken in, or nothing if that is unknown. Names sort in order of time."""
    record = files.read_json(batch_file)
    with files.explain_damage(batch_file, "batch of counts"):
        return str(record.get("pass", ""))


def read_groups(dataset: Dataset) -> list[CircuitGroup]:
    """What the files in settings/ describe."""
    groups = []
    for path in sorted(dataset.path.glob("settings/[!.]*.json")):
        record = files.read_json(path)
        with files.explain_damage(path, "setting"):
            groups.append(read_group(path.stem, record))
    return sorted(groups, key=lambda group: group.rank)


class HoldsDataset(Protocol):
    """An analysis of a dataset, such as a `Comparison`."""

    @property
    def dataset(self) -> Dataset:
        """What was analysed."""


#: A dataset, its folder, or a `Comparison` of it.
DatasetLike: TypeAlias = Dataset | files.PathLike | HoldsDataset


def open_dataset(dataset: DatasetLike, *, warn: bool = True) -> Dataset:
    """The dataset that a folder, a `Dataset` or an analysis stands for."""
    if isinstance(dataset, str | os.PathLike):
        return Dataset(dataset, warn=warn)
    held = getattr(dataset, "dataset", dataset)
    if not isinstance(held, Dataset):
        raise explain_wrong_type("A dataset", dataset, "a folder, a Dataset or a Comparison")
    return held


def get_folder(out: DatasetLike) -> Path:
    """The folder of a dataset that need not exist yet."""
    return Path(out) if isinstance(out, str | os.PathLike) else open_dataset(out).path


def find_dataset(folder: Path) -> Dataset | None:
    """The dataset in `folder`, if one has been begun there."""
    return Dataset(folder, warn=False) if (folder / MANIFEST).is_file() else None
