"""Adding to a dataset.

Every file is written in one step, and counts are files that add up. So a run that is killed leaves
a smaller dataset, not a broken one.
"""

from __future__ import annotations

import hashlib
import json
import secrets
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from datetime import UTC, datetime
from importlib import metadata
from pathlib import Path
from typing import Any

import cirq
import filelock
import numpy as np

from cirq_adcodes.calibration import device_toml
from cirq_adcodes.calibration.device import Device
from cirq_adcodes.circuits.final_readout import STATES
from cirq_adcodes.datasets.dataset import (
    FORMAT,
    MANIFEST,
    SOURCES,
    VERSION,
    Dataset,
    StoredTask,
    open_dataset,
)
from cirq_adcodes.interop.shots import Shots
from cirq_adcodes.protocols.memory_experiment import Experiment
from cirq_adcodes.protocols.task import Task
from cirq_adcodes.support import files
from cirq_adcodes.support.errors import check_choice, notices

_FILE_NAMES = dict(zip(STATES, ("zero", "one", "plus", "minus", "plus_i", "minus_i"), strict=True))


def digest(*parts: object) -> str:
    return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()


def fingerprint(shots: Shots) -> str:
    return digest(sorted(zip(shots.strings, shots.weights.tolist(), strict=True)))[:16]


def is_distinctive(shots: Shots) -> bool:
    """Whether two independent draws would hardly ever have these same counts: about 1 in 10^5."""
    return np.log10(np.sqrt(4 * np.pi * np.sort(shots.weights[shots.weights > 0])[:-1])).sum() > 5


class Writer:
    """The one process that may add to a dataset."""

    def __init__(self, dataset: Dataset) -> None:
        self.dataset = dataset

    def claim(self, source: str, sampler: str) -> None:
        """Records where the shots come from. Those of two samplers never share a dataset."""
        check_choice("source", source, SOURCES)
        dataset, origin = self.dataset, {"source": source, "sampler": sampler}
        if not origin.items() <= dataset.manifest.items():
            if any(dataset.path.glob("counts/*/*.json")) or any(dataset.path.glob("jobs/*.json")):
                raise ValueError(
                    f"{dataset.path} holds {dataset.source} data from {dataset.manifest['sampler']}, "
                    f"not {source} data from {sampler}. Use another folder."
                )
            dataset.manifest.update(origin)
            files.write_json(dataset.path / MANIFEST, dataset.manifest)

    def _put(self, name: str, text: str) -> None:
        path = self.dataset.path / name
        if not path.is_file() or path.read_bytes() != text.encode():
            files.write_text(path, text)

    def add_experiment(self, experiment: Experiment) -> list[tuple[StoredTask, Task]]:
        columns, tasks = experiment.setting(), experiment.tasks
        circuits = [cirq.to_json(task.circuit, indent=None) for task in tasks]
        mark = digest(columns, circuits, [task.decoder.to_json() for task in tasks])[:8]
        name = f"w{experiment.wait_ns:.0f}-r{columns['rounds']}-{mark}"
        stored = [
            StoredTask(f"{name}-{i:03d}-{t.kind}-{_FILE_NAMES[t.state]}", t.kind, t.state, t.keys, t.decoder)
            for i, t in enumerate(tasks)
        ]
        for task, text in zip(stored, circuits, strict=True):
            self._put(f"circuits/{task.id}.json", text)
        described = [vars(task) | {"decoder": task.decoder.to_json()} for task in stored]
        self._put(f"settings/{name}.json", json.dumps({"columns": columns, "tasks": described}))
        return list(zip(stored, tasks, strict=True))

    def add_batch(self, task: StoredTask, name: str, shots: Shots) -> None:
        counts = dict(zip(shots.strings, shots.weights.tolist(), strict=True))
        self._put(
            f"counts/{task.id}/{name}.json", json.dumps({"shots": sum(counts.values()), "counts": counts})
        )

    def set_aside(self, task: StoredTask, name: str, reason: str) -> None:
        """Keeps a batch's file, under a name that is not counted."""
        if (path := self.dataset.path / "counts" / task.id / f"{name}.json").exists():
            path.replace(f"{path}.{reason}")

    def sound_batches(self, task: StoredTask) -> dict[str, int]:
        """The shots in each batch. One that does not read is set aside, so that it is made again."""
        sizes = {}
        for path in self.dataset.batch_files(task):
            try:
                sizes[path.stem] = int(self.dataset.read_batch(task, path).total)
            except ValueError:
                notices.warning(f"{path} is damaged. It is kept as {path.name}.damaged and not counted.")
                self.set_aside(task, path.stem, "damaged")
        return sizes

    def add_dataset(self, other: Dataset) -> None:
        if other.source:
            self.claim(other.source, other.manifest["sampler"])
        for setting in other.settings():
            for name in (
                *(f"circuits/{task.id}.json" for task in setting.tasks),
                f"settings/{setting.id}.json",
            ):
                self._put(name, files.read_text(other.path / name))
            for task in setting.tasks:
                held = self.sound_batches(task)
                for name, shots in other.batches(task).items():
                    # Batches of one name are the same draw or the same job, so only one may count.
                    if shots.total > held.get(name, 0):
                        self.add_batch(task, name, shots)


def _difference(dataset: Dataset, code: Mapping[str, Any], device: Device) -> str | None:
    if {**dataset.manifest["code"], "description": ""} != {**code, "description": ""}:
        return "code"
    stored, given = (replace(each, name="", assumptions=()) for each in (dataset.device, device))
    return None if stored == given else "calibration"


@contextmanager
def _locked(path: Path) -> Iterator[None]:
    try:
        with filelock.FileLock(path / ".lock", timeout=0):
            for leftover in path.rglob(".*.partial"):
                leftover.unlink(missing_ok=True)
            yield
    except filelock.Timeout:
        raise ValueError(f"Another run is writing to {path}. Wait for it, or use another folder.") from None


@contextmanager
def extending(dataset: Dataset) -> Iterator[Writer]:
    with _locked(dataset.path):
        yield Writer(Dataset(dataset.path))


@contextmanager
def writing(
    path: files.PathLike, code: Mapping[str, Any], device: Device, seed: int | None
) -> Iterator[Writer]:
    """Creates a dataset, or opens one that was made with the same code and calibration."""
    path, calibration = Path(path), device_toml.to_text(device)
    if path.exists() and not (path / MANIFEST).exists() and (path.is_file() or any(path.glob("[!.]*"))):
        raise ValueError(f"{path} is not empty and is not a dataset. Choose a new folder.")
    path.mkdir(parents=True, exist_ok=True)
    with _locked(path):
        if not (path / MANIFEST).exists():
            manifest = {
                "format": FORMAT,
                "version": VERSION,
                "created": datetime.now(UTC).isoformat(timespec="seconds"),
                "versions": {
                    p: metadata.version(p) for p in ("cirq-adcodes", "cirq-core", "cirq-google", "numpy")
                },
                "seed": secrets.randbits(32) if seed is None else seed,
                "source": None,
                "sampler": None,
                "code": code,
                "device": calibration,
            }
            files.write_json(path / MANIFEST, manifest)
        writer = Writer(dataset := Dataset(path))
        if difference := _difference(dataset, code, device):
            raise ValueError(
                f"{path} was made with another {difference}, and they may not mix. Use another "
                f"folder. Its own are {dataset.code_name} and {path / 'device.toml'}."
            )
        writer._put("device.toml", dataset.manifest["device"])
        yield writer


def merge_datasets(datasets: Iterable[Dataset | files.PathLike], out: files.PathLike) -> Dataset:
    """Adds datasets of one code, calibration and source into `out`. Shared shots count once."""
    parts = list(map(open_dataset, datasets))
    if not parts:
        raise ValueError("Give at least one dataset to merge.")
    code, device = parts[0].manifest["code"], parts[0].device
    mixed = len({(part.source, part.manifest["sampler"]) for part in parts if part.source}) > 1
    for part in parts:
        if difference := _difference(part, code, device) or mixed * "source or sampler":
            raise ValueError(f"These datasets differ in their {difference}, so they cannot be merged.")
    with writing(out, code, device, parts[0].seed) as writer:
        for part in parts:
            writer.add_dataset(part)
    return Dataset(out)
