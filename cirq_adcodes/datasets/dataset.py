"""Reading a dataset, a folder that explains itself. docs/datasets.md gives the format."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from cirq_adcodes.calibration import device_toml
from cirq_adcodes.circuits.final_readout import STATES
from cirq_adcodes.circuits.shot_decoder import Decoder
from cirq_adcodes.interop.qasm_reader import circuit_from_json
from cirq_adcodes.interop.shots import Keys, Shots, names_of
from cirq_adcodes.protocols.task import Task
from cirq_adcodes.recovery import logic
from cirq_adcodes.support import files

FORMAT = "cirq-adcodes dataset"
VERSION = 1
SOURCES = ("simulator", "qvm", "hardware")

MANIFEST = "dataset.json"


@dataclass(frozen=True)
class StoredTask:
    """A `Task` without its circuit, which is slow to read."""

    id: str
    kind: str
    state: str
    keys: Keys
    decoder: Decoder

    @classmethod
    def from_json(cls, stored: Mapping[str, Any]) -> StoredTask:
        keys = tuple((str(key), int(width)) for key, width in stored["keys"])
        decoder = Decoder.from_json(stored["decoder"])
        formulas = (
            *decoder.outcomes,
            *decoder.lost,
            *decoder.stabilizers.values(),
            decoder.keep,
            decoder.failure,
        )
        valid = re.fullmatch(r"[\w-]+", stored["id"]) and stored["state"] in STATES
        if not valid or not logic.names(*formulas) <= set(names_of(keys)):
            raise TypeError(f"the circuit {stored['id']!r} has a bad name, state or decoder")
        return cls(stored["id"], stored["kind"], stored["state"], keys, decoder)


@dataclass(frozen=True)
class Setting:
    """One experiment: the columns that describe it, and its circuits."""

    id: str
    columns: Mapping[str, Any]
    tasks: tuple[StoredTask, ...]


class Dataset:
    """The circuits of some memory experiments, their raw counts, and the calibration as it was.

    Attributes:
        path: The folder.
        manifest: The contents of dataset.json.
        seed: What the built-in samplers were seeded with.
        device: The calibration as it was.
        code_name: The code that was run.
    """

    def __init__(self, path: files.PathLike) -> None:
        self.path = Path(path)
        manifest = self.path / MANIFEST
        if not manifest.is_file():
            raise ValueError(f"{self.path} is not a dataset: it has no {MANIFEST}.")
        self.manifest = files.read_json(manifest)
        with files.reading(manifest, "dataset manifest"):
            if self.manifest["format"] != FORMAT:
                raise ValueError(f"{manifest} is not a {FORMAT}.")
            files.check_version(self.manifest, "dataset", VERSION, self.path)
            self.seed = int(self.manifest["seed"])
            self.device = device_toml.from_text(self.manifest["device"], "device", None)
            self.code_name = str(self.manifest["code"]["name"])

    def __repr__(self) -> str:
        return f"Dataset({str(self.path)!r})"

    @property
    def source(self) -> str | None:
        """`simulator`, `qvm` or `hardware`; `None` for an export that has no counts yet."""
        return self.manifest.get("source")

    @property
    def versions(self) -> dict[str, str]:
        """The packages that made it."""
        return dict(self.manifest.get("versions", {}))

    def settings(self) -> list[Setting]:
        found = []
        for path in sorted(self.path.glob("settings/[!.]*.json")):
            stored = files.read_json(path)
            with files.reading(path, "setting"):
                tasks = tuple(map(StoredTask.from_json, stored["tasks"]))
                found.append(
                    (
                        (stored["columns"]["rounds"], stored["columns"]["wait_ns"]),
                        Setting(path.stem, stored["columns"], tasks),
                    )
                )
        return [setting for _, setting in sorted(found, key=lambda item: item[0])]

    def task(self, stored: StoredTask) -> Task:
        return Task(
            stored.kind,
            stored.state,
            circuit_from_json(self.path / "circuits" / f"{stored.id}.json"),
            stored.decoder,
        )

    def batch_files(self, task: StoredTask) -> list[Path]:
        return sorted(self.path.glob(f"counts/{task.id}/[!.]*.json"))

    def read_batch(self, task: StoredTask, path: Path) -> Shots:
        try:
            stored = files.read_json(path)
            with files.reading(path, "batch of counts"):
                shots = Shots.from_strings(names_of(task.keys), stored["counts"], stored["counts"].values())
                if shots.total != stored["shots"] or shots.weights.min(initial=0) < 0:
                    raise ValueError("Its counts do not add up to its shots.")
        except ValueError as error:
            cause = str(error) if str(path) in str(error) else f"{path} is damaged. {error}"
            raise ValueError(f"{cause} Run or import again to replace it.") from error
        return shots

    def batches(self, task: StoredTask) -> dict[str, Shots]:
        return {path.stem: self.read_batch(task, path) for path in self.batch_files(task)}

    def counts(self) -> pd.DataFrame:
        """The raw counts. A bit string has the circuit's measurements in order, first bit leftmost."""
        columns = ["wait_ns", "rounds", "circuit", "kind", "state", "batch", "bitstring", "count"]
        rows = [
            (s.columns["wait_ns"], s.columns["rounds"], task.id, task.kind, task.state, batch, *record)
            for s in self.settings()
            for task in s.tasks
            for batch, shots in self.batches(task).items()
            for record in zip(shots.strings, shots.weights, strict=True)
        ]
        return pd.DataFrame(rows, columns=columns)


def open_dataset(dataset: Dataset | files.PathLike) -> Dataset:
    return dataset if isinstance(dataset, Dataset) else Dataset(dataset)
