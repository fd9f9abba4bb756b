"""Adding to a dataset.

Every file is written in one step, and counts are files that add up. So a run that is killed leaves
a smaller dataset, not a broken one.
"""

from __future__ import annotations

import hashlib
import json
import secrets
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from datetime import UTC, datetime
from functools import cached_property
from importlib import metadata
from itertools import combinations
from pathlib import Path
from typing import Any

import cirq
import filelock
import numpy as np

from cirq_adcodes.calibration import device_toml
from cirq_adcodes.calibration.device import Device
from cirq_adcodes.calibration.qubit_labels import listed
from cirq_adcodes.circuits.final_readout import STATES
from cirq_adcodes.datasets.dataset import (
    FORMAT,
    MANIFEST,
    SOURCES,
    Dataset,
    DatasetLike,
    StoredCircuit,
    StoredTask,
    folder_of,
    open_dataset,
)
from cirq_adcodes.datasets.format_versions import (
    has_zz,
    is_fuller_reading,
    same_calibration,
    version_for_setting,
    without_defaults,
)
from cirq_adcodes.interop.shots import Shots
from cirq_adcodes.protocols.idle_probes import Probe
from cirq_adcodes.protocols.memory_experiment import Experiment
from cirq_adcodes.support import files
from cirq_adcodes.support.errors import check_choice, notices
from cirq_adcodes.support.sweep import as_list

#: What a dataset is about, a `code`, or the `qubits` and `probes` of a characterisation.
Subject = Mapping[str, Any]
#: Circuits to be run, each beside what it is stored as.
Work = list[tuple[StoredCircuit, cirq.Circuit]]

_FILE_NAMES = dict(zip(STATES, ("zero", "one", "plus", "minus", "plus_i", "minus_i"), strict=True))


def digest(*parts: object) -> str:
    return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()


def fingerprint(shots: Shots) -> str:
    return digest(sorted(zip(shots.strings, shots.weights.tolist(), strict=True)))[:16]


def is_distinctive(shots: Shots) -> bool:
    """Whether two independent draws would hardly ever have these same counts: about 1 in 10^5."""
    # The commonest count follows from the others. Each of those, n, comes again once in √(4πn) draws.
    free_counts = np.sort(shots.weights[shots.weights > 0])[:-1]
    return np.log10(np.sqrt(4 * np.pi * free_counts)).sum() > 5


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
        """Comes before the file that needs it, so that no older release can misread that file."""
        manifest = self.dataset.manifest
        if manifest.get("version", 1) < needed:
            manifest["version"] = needed
            files.write_json(self.dataset.path / MANIFEST, manifest)

    def _put(self, name: str, text: str) -> None:
        path = self.dataset.path / name
        if not path.is_file() or path.read_bytes() != text.encode():
            files.write_text(path, text)

    @cached_property
    def _elapsed_times(self) -> list[float]:
        found = []
        for path in self.dataset.path.glob("settings/[!.]*.json"):
            # A damaged setting is made again, under the name that it would have anyway.
            with suppress(ValueError), files.reading(path, "setting"):
                found.append(float(files.read_json(path)["columns"]["elapsed_ns"]))
        return found

    def _as_stored(self, elapsed_ns: float) -> float:
        """A time is part of a setting's name, so the last digit of its rounding must not start another."""
        return next((ns for ns in self._elapsed_times if abs(ns - elapsed_ns) < 1e-6), elapsed_ns)

    def add_experiment(self, experiment: Experiment) -> Work:
        """Stores an experiment under a name that its content fixes, so that adding it again adds nothing."""
        columns, tasks = without_defaults(experiment.setting()), experiment.tasks
        columns["elapsed_ns"] = self._as_stored(columns["elapsed_ns"])
        self._raise_version(version_for_setting(columns))
        texts = [cirq.to_json(task.circuit, indent=None) for task in tasks]
        mark = digest(columns, texts, [task.decoder.to_json() for task in tasks])[:8]
        name = f"w{experiment.wait_ns:.0f}-r{columns['rounds']}-{mark}"
        work: Work = []
        described = []
        for index, (task, text) in enumerate(zip(tasks, texts, strict=True)):
            task_id = f"{name}-{index:03d}-{task.kind}-{_FILE_NAMES[task.state]}"
            stored = StoredTask(task_id, task.keys, task.kind, task.state, task.decoder)
            self._put(f"circuits/{task_id}.json", text)
            described.append(stored.to_json())
            work.append((stored, task.circuit))
        self._put(f"settings/{name}.json", json.dumps({"columns": columns, "tasks": described}))
        return work

    def add_probes(self) -> Work:
        """Stores the circuits of the characterisation that the manifest describes."""
        work: Work = [(stored, probe.circuit()) for stored, probe in self.dataset.probes()]
        for stored, circuit in work:
            self._put(f"circuits/{stored.id}.json", cirq.to_json(circuit, indent=None))
        return work

    def add_batch(self, task: StoredCircuit, name: str, shots: Shots) -> None:
        counts = dict(zip(shots.strings, shots.weights.tolist(), strict=True))
        self._put(
            f"counts/{task.id}/{name}.json", json.dumps({"shots": sum(counts.values()), "counts": counts})
        )

    def set_aside(self, task: StoredCircuit, name: str, reason: str) -> None:
        """Keeps a batch's file, under a name that is not counted."""
        path = self.dataset.path / "counts" / task.id / f"{name}.json"
        if path.exists():
            path.replace(f"{path}.{reason}")

    def sound_batches(self, task: StoredCircuit) -> dict[str, int]:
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
        circuits = [stored for stored, _ in other.circuits()]
        # A setting is written after the circuits that it names.
        names = [f"circuits/{stored.id}.json" for stored in circuits]
        for setting in other.settings() if other.code_name else ():
            self._raise_version(version_for_setting(setting.columns))
            names.append(f"settings/{setting.id}.json")
        for name in names:
            self._put(name, files.read_text(other.path / name))
        for stored in circuits:
            held = self.sound_batches(stored)
            for name, shots in other.batches(stored).items():
                # Batches of one name are the same draw or the same job, so only one may count.
                if shots.total > held.get(name, 0):
                    self.add_batch(stored, name, shots)


def probes_subject(probes: Sequence[Probe]) -> Subject:
    described = [probe.to_json() for probe in probes]
    mark = digest(described)[:8]
    for index, (probe, entry) in enumerate(zip(probes, described, strict=True)):
        entry["id"] = f"{mark}-{index:04d}-{probe.kind}-{probe.basis.lower()}-w{probe.wait_ns:.0f}"
    qubits = sorted({qubit for probe in probes for qubit in probe.targets})
    return {"qubits": listed(qubits), "probes": described}


def _subject_of(dataset: Dataset) -> Subject:
    return {name: dataset.manifest[name] for name in ("code", "qubits", "probes") if name in dataset.manifest}


def _difference(stored: Subject, given: Subject) -> str | None:
    if stored.keys() != given.keys():
        return "kind of experiment"
    if "code" in stored:
        same = {**stored["code"], "description": ""} == {**given["code"], "description": ""}
        return None if same else "code"
    return None if stored["qubits"] == given["qubits"] else "set of qubits"


def calibration_to_resume(folder: Path, device: Device) -> Device:
    """`device`, or its older reading if the dataset in `folder` was made from that."""
    if not (folder / MANIFEST).is_file():
        return device
    stored = Dataset(folder).device
    if same_calibration(stored, device) or not is_fuller_reading(device, stored):
        return device
    if has_zz(device):
        notices.warning(
            f"{folder} was made without the ZZ that this calibration has, and carries on as it began. "
            "Its predictions leave the ZZ out. To include it, use another folder."
        )
    return replace(stored, name=device.name)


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


def _new_manifest(subject: Subject, device: Device, seed: int | None) -> dict[str, object]:
    packages = ("cirq-adcodes", "cirq-core", "cirq-google", "numpy")
    return {
        "format": FORMAT,
        "version": device_toml.version_for(device) if "code" in subject else 2,
        "created": datetime.now(UTC).isoformat(timespec="seconds"),
        "versions": {package: metadata.version(package) for package in packages},
        "seed": secrets.randbits(32) if seed is None else seed,
        "source": None,
        "sampler": None,
        **subject,
        "device": device_toml.to_text(device),
    }


@contextmanager
def writing(path: files.PathLike, subject: Subject, device: Device, seed: int | None) -> Iterator[Writer]:
    """Creates a dataset, or opens one that was made with the same subject and calibration."""
    path = Path(path)
    in_use = path.is_file() or any(path.glob("[!.]*"))
    if in_use and not (path / MANIFEST).exists():
        raise ValueError(f"{path} is not empty and is not a dataset. Choose a new folder.")
    path.mkdir(parents=True, exist_ok=True)
    with _locked(path):
        if not (path / MANIFEST).exists():
            files.write_json(path / MANIFEST, _new_manifest(subject, device, seed))
        dataset = Dataset(path)
        # In a characterisation, device.toml is the result.
        calibration = "device.toml" if dataset.code_name else "calibration.toml"
        difference = _difference(_subject_of(dataset), subject)
        if difference or not same_calibration(dataset.device, device):
            own = dataset.code_name or f"qubits {dataset.manifest['qubits']}"
            raise ValueError(
                f"{path} was made with another {difference or 'calibration'}, and they may not mix. Use "
                f"another folder. Its own are {own} and {path / calibration}."
            )
        writer = Writer(dataset)
        writer._put(calibration, dataset.manifest["device"])
        yield writer


def _calibration_of_merge(datasets: Sequence[Dataset]) -> Device:
    """The first dataset's. The others may hold an older or a fuller reading of the same file."""
    for a, b in combinations([dataset.device for dataset in datasets], 2):
        if not (same_calibration(a, b) or is_fuller_reading(a, b) or is_fuller_reading(b, a)):
            raise ValueError("These datasets differ in their calibration, so they cannot be merged.")
    first = datasets[0]
    for other in datasets:
        if has_zz(other.device) != has_zz(first.device):
            outcome = "include the ZZ for every shot" if has_zz(first.device) else "leave the ZZ out"
            notices.warning(
                f"Only one of {first.path} and {other.path} was made with the calibration's ZZ. The "
                f"merged dataset has the calibration of the first, so its predictions {outcome}."
            )
    return first.device


def merge_datasets(datasets: Iterable[DatasetLike], out: DatasetLike) -> Dataset:
    """Adds datasets of one code, calibration and source together. Shared shots count once.

    Args:
        datasets: Datasets, their folders or their comparisons.
        out: A new folder, or a dataset to add to.
    """
    parts = [open_dataset(dataset) for dataset in as_list(datasets)]
    if not parts:
        raise ValueError("Give at least one dataset to merge.")
    folder = folder_of(out)
    members = [Dataset(folder), *parts] if (folder / MANIFEST).is_file() else parts
    subject = _subject_of(members[0])
    for part in parts:
        difference = _difference(_subject_of(part), subject)
        if not difference and part.manifest.get("probes") != subject.get("probes"):
            difference = "waits"
        if difference:
            raise ValueError(f"These datasets differ in their {difference}, so they cannot be merged.")
    device = _calibration_of_merge(members)
    if len({(part.source, part.manifest["sampler"]) for part in parts if part.source}) > 1:
        raise ValueError("These datasets differ in their source or sampler, so they cannot be merged.")
    with writing(folder, subject, device, parts[0].seed) as writer:
        for part in parts:
            writer.add_dataset(part)
    return Dataset(folder)
