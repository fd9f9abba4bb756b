"""Adding to a dataset.

Every file is written in one step, and counts are files that add up. So a run that is killed leaves
a smaller dataset, not a broken one.
"""

from __future__ import annotations

import json
import secrets
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from datetime import UTC, datetime
from importlib import metadata
from pathlib import Path
from typing import Any

import cirq
import filelock

from cirq_adcodes.calibration import device_toml
from cirq_adcodes.calibration.device import Device
from cirq_adcodes.datasets.dataset import FORMAT, MANIFEST, SOURCES, Dataset, read_groups
from cirq_adcodes.datasets.format_versions import (
    choose_group_version,
    choose_subject_version,
    is_same_calibration,
    name_calibration_file,
    write_subject,
)
from cirq_adcodes.datasets.stored_circuits import Plan, StoredCircuit, Subject
from cirq_adcodes.records.shots import Shots
from cirq_adcodes.support import files
from cirq_adcodes.support.errors import check_choice, notices


def count_readable_shots(dataset: Dataset, task: StoredCircuit, path: Path) -> int | None:
    """The shots in the batch at `path`, or `None` if it is damaged."""
    try:
        return int(dataset.read_batch(task, path).total)
    except ValueError:
        return None


class Writer:
    """The one process that may add to a dataset."""

    def __init__(self, dataset: Dataset) -> None:
        self.dataset = dataset

    def claim(self, source: str, sampler: str) -> None:
        """Records where the shots come from. Those of two samplers never share a dataset."""
        check_choice("source", source, SOURCES)
        dataset, origin = self.dataset, {"source": source, "sampler": sampler}
        if origin.items() <= dataset.manifest.items():
            return
        if any(dataset.path.glob("counts/*/*.json")) or any(dataset.path.glob("jobs/*.json")):
            raise ValueError(
                f"{dataset.path} holds {dataset.source} data from {dataset.manifest['sampler']}, "
                f"not {source} data from {sampler}. Use another folder."
            )
        dataset.manifest.update(origin)
        files.write_json(dataset.path / MANIFEST, dataset.manifest)

    def _raise_version(self, needed: int) -> None:
        """Raises the format's version. This comes first, so that no older release misreads a newer file."""
        manifest = self.dataset.manifest
        if manifest.get("version", 1) < needed:
            manifest["version"] = needed
            files.write_json(self.dataset.path / MANIFEST, manifest)

    def _put(self, name: str, text: str) -> bool:
        """Writes a file unless it already holds this text, and says whether it did."""
        path = self.dataset.path / name
        differs = not path.is_file() or path.read_bytes() != text.encode()
        if differs:
            files.write_text(path, text)
        return differs

    def _add_record(self, name: str, record: Mapping[str, Any]) -> None:
        """Stores a group's record. This comes after its circuits, so that none of them can be missing."""
        self._raise_version(choose_group_version(record))
        self._put(f"settings/{name}.json", json.dumps(record))

    def add_plan(self, plan: Plan) -> None:
        """Stores the circuits that are missing or damaged, and the records of their groups."""
        for stored, circuit in plan.work:
            try:
                self.dataset.circuit(stored)
            except (ValueError, FileNotFoundError):
                self._put(f"circuits/{stored.id}.json", cirq.to_json(circuit, indent=None))
        for name, record in plan.records.items():
            self._add_record(name, record)

    def add_batch(self, task: StoredCircuit, name: str, shots: Shots, pass_name: str = "") -> bool:
        """Stores counts under `name`, and says whether that changed anything."""
        counts = dict(sorted(zip(shots.strings, shots.weights.tolist(), strict=True)))
        record: dict[str, object] = {"shots": sum(counts.values()), "counts": counts}
        if pass_name:
            record["pass"], manifest = pass_name, self.dataset.manifest
            if pass_name not in manifest.setdefault("passes", []):
                manifest["passes"].append(pass_name)
                files.write_json(self.dataset.path / MANIFEST, manifest)
        return self._put(f"counts/{task.id}/{name}.json", json.dumps(record))

    def set_aside(self, task: StoredCircuit, name: str, reason: str) -> None:
        """Keeps a batch's file, under a name that is not counted."""
        path = self.dataset.path / "counts" / task.id / f"{name}.json"
        if path.exists():
            path.replace(f"{path}.{reason}")

    def count_sound_shots(self, task: StoredCircuit) -> dict[str, int]:
        """The shots in each batch. One that does not read is set aside, so that it is made again."""
        sizes = {}
        for path in self.dataset.batch_files(task):
            size = count_readable_shots(self.dataset, task, path)
            if size is not None:
                sizes[path.stem] = size
            else:
                notices.warning(f"{path} is damaged. It is kept as {path.name}.damaged and not counted.")
                self.set_aside(task, path.stem, "damaged")
        return sizes

    def add_circuits_of(self, other: Dataset) -> None:
        """Copies another dataset's circuits and the records of their groups, but not its counts."""
        for stored, _ in other.circuits():
            name = f"circuits/{stored.id}.json"
            self._put(name, files.read_text(other.path / name))
        for group in read_groups(other):
            self._add_record(group.name, files.read_json(other.path / "settings" / f"{group.name}.json"))


@contextmanager
def _lock(path: Path) -> Iterator[None]:
    try:
        with filelock.FileLock(path / ".lock", timeout=0):
            for leftover in path.rglob(".*.partial"):
                leftover.unlink(missing_ok=True)
            yield
    except filelock.Timeout:
        raise ValueError(f"Another run is writing to {path}. Wait for it, or use another folder.") from None


@contextmanager
def open_for_extending(dataset: Dataset) -> Iterator[Writer]:
    """Locks a dataset that exists, to add counts to it."""
    with _lock(dataset.path):
        yield Writer(Dataset(dataset.path, warn=False))


def _build_manifest(subject: Subject, device: Device, seed: int | None) -> dict[str, object]:
    packages = ("cirq-adcodes", "cirq-core", "cirq-google", "numpy")
    return {
        "format": FORMAT,
        "version": max(device_toml.choose_version(device), choose_subject_version(subject)),
        "created": datetime.now(UTC).isoformat(timespec="seconds"),
        "versions": {package: metadata.version(package) for package in packages},
        "seed": secrets.randbits(32) if seed is None else seed,
        "source": None,
        "sampler": None,
        **write_subject(subject),
        "device": device_toml.to_text(device),
    }


def check_belongs(dataset: Dataset, subject: Subject, device: Device) -> None:
    """Refuses to add to a dataset that was made with another subject or calibration."""
    difference = dataset.subject.find_difference(subject)
    if difference or not is_same_calibration(dataset.device, device):
        calibration = dataset.path / name_calibration_file(dataset.subject)
        raise ValueError(
            f"{dataset.path} was made with another {difference or 'calibration'}, and they may not mix. "
            f"Use another folder. Its own are {dataset.subject.title} and {calibration}."
        )


@contextmanager
def open_for_writing(
    path: files.PathLike, subject: Subject, device: Device, seed: int | None
) -> Iterator[Writer]:
    """Creates a dataset, or opens one that was made with the same subject and calibration."""
    path = Path(path)
    in_use = path.is_file() or any(path.glob("[!.]*"))
    if in_use and not (path / MANIFEST).exists():
        raise ValueError(f"{path} is not empty and is not a dataset. Choose a new folder.")
    path.mkdir(parents=True, exist_ok=True)
    with _lock(path):
        if not (path / MANIFEST).exists():
            files.write_json(path / MANIFEST, _build_manifest(subject, device, seed))
        dataset = Dataset(path, warn=False)
        check_belongs(dataset, subject, device)
        writer = Writer(dataset)
        writer._put(name_calibration_file(subject), dataset.manifest["device"])
        yield writer
