"""Adding to a dataset.

Every file is written in one step, and counts are files that add up. So a run that is killed leaves
a smaller dataset, not a broken one.
"""

from __future__ import annotations

import json
import secrets
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from datetime import UTC, datetime
from importlib import metadata
from pathlib import Path
from typing import Any

import cirq
import filelock

from cirq_adcodes.calibration import device_toml
from cirq_adcodes.calibration.device import Device
from cirq_adcodes.calibration.qubit_labels import label_qubits
from cirq_adcodes.characterization.probes import Probe
from cirq_adcodes.circuits.final_readout import STATES
from cirq_adcodes.datasets.dataset import (
    FORMAT,
    MANIFEST,
    SOURCES,
    Dataset,
    StoredCircuit,
    StoredTask,
)
from cirq_adcodes.datasets.format_versions import (
    choose_setting_version,
    drop_defaults,
    has_zz,
    is_fuller_reading,
    is_same_calibration,
)
from cirq_adcodes.datasets.shot_sources import digest
from cirq_adcodes.memory.model.experiment import Experiment
from cirq_adcodes.records.shots import Shots
from cirq_adcodes.support import files
from cirq_adcodes.support.errors import check_choice, notices

#: What a dataset is about, a `code`, or the `qubits` and `probes` of a characterisation.
Subject = Mapping[str, Any]
#: Circuits to be run, each beside what it is stored as.
Work = list[tuple[StoredCircuit, cirq.Circuit]]

#: The columns of a setting that the user does not choose, or that only give a name.
_COMPILED_COLUMNS = ("code", "device", "qubits", "ancillas", "bare_qubit", "elapsed_ns", "circuits")
_FILE_NAMES = dict(zip(STATES, ("zero", "one", "plus", "minus", "plus_i", "minus_i"), strict=True))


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

    def _put(self, name: str, text: str) -> bool:
        path = self.dataset.path / name
        differs = not path.is_file() or path.read_bytes() != text.encode()
        if differs:
            files.write_text(path, text)
        return differs

    def _stored_work(self, columns: Mapping[str, Any], asked: Mapping[str, str]) -> Work | None:
        """The circuits of the same request. Another NumPy or release may compile it to other ones."""
        choices = {name: value for name, value in columns.items() if name not in _COMPILED_COLUMNS}
        excluded, found = set(asked["exclude"].split()), []
        for path in sorted(self.dataset.path.glob(f"settings/w{columns['wait_ns']:.0f}-*.json")):
            # A damaged setting is made again.
            with suppress(ValueError), files.explain_damage(path, "setting"):
                stored = files.read_json(path)
                own = stored["columns"]
                same_place = own["qubits"] == columns["qubits"] and excluded.isdisjoint(
                    own["ancillas"].split()
                )
                same_choices = choices == {name: own[name] for name in own if name not in _COMPILED_COLUMNS}
                if same_choices and (same_place or stored.get("asked") == asked):
                    tasks = map(StoredTask.from_json, stored["tasks"])
                    work: Work = [(task, self.dataset.circuit(task)) for task in tasks]
                    found.append(work)
        return max(found, key=lambda work: len(self.dataset.batch_files(work[-1][0])), default=None)

    def add_experiment(self, experiment: Experiment, asked: Mapping[str, str]) -> Work:
        """Stores an experiment, unless it is there. `asked` has the user's `qubits` and `exclude`."""
        columns = drop_defaults(experiment.setting())
        work = self._stored_work(columns, asked)
        if work is not None:
            return work
        self._raise_version(choose_setting_version(columns))
        tasks = experiment.tasks
        texts = [cirq.to_json(task.circuit, indent=None) for task in tasks]
        mark = digest(columns, texts, [task.decoder.to_json() for task in tasks])[:8]
        name = f"w{experiment.wait_ns:.0f}-r{columns['rounds']}-{mark}"
        work, described = [], []
        for index, (task, text) in enumerate(zip(tasks, texts, strict=True)):
            task_id = f"{name}-{index:03d}-{task.kind}-{_FILE_NAMES[task.state]}"
            stored = StoredTask(task_id, task.keys, task.kind, task.state, task.decoder)
            self._put(f"circuits/{task_id}.json", text)
            described.append(stored.to_json())
            work.append((stored, task.circuit))
        self._put(
            f"settings/{name}.json", json.dumps({"columns": columns, "asked": asked, "tasks": described})
        )
        return work

    def add_probes(self) -> Work:
        """Stores the circuits of the characterisation that the manifest describes."""
        work: Work = [(stored, probe.circuit()) for stored, probe in self.dataset.probes()]
        for stored, circuit in work:
            self._put(f"circuits/{stored.id}.json", cirq.to_json(circuit, indent=None))
        return work

    def add_batch(self, task: StoredCircuit, name: str, shots: Shots) -> bool:
        """Says whether that changed anything."""
        counts = dict(sorted(zip(shots.strings, shots.weights.tolist(), strict=True)))
        return self._put(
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

    def add_circuits_of(self, other: Dataset) -> None:
        # A setting is written after the circuits that it names.
        names = [f"circuits/{stored.id}.json" for stored, _ in other.circuits()]
        for setting in other.settings() if other.code_name else ():
            self._raise_version(choose_setting_version(setting.columns))
            names.append(f"settings/{setting.id}.json")
        for name in names:
            self._put(name, files.read_text(other.path / name))


def probes_subject(probes: Sequence[Probe]) -> Subject:
    described = [probe.to_json() for probe in probes]
    mark = digest(described)[:8]
    for index, (probe, entry) in enumerate(zip(probes, described, strict=True)):
        entry["id"] = f"{mark}-{index:04d}-{probe.kind}-{probe.basis.lower()}-w{probe.wait_ns:.0f}"
    qubits = sorted({qubit for probe in probes for qubit in probe.targets})
    return {"qubits": label_qubits(qubits), "probes": described}


def subject_of(dataset: Dataset) -> Subject:
    return {name: dataset.manifest[name] for name in ("code", "qubits", "probes") if name in dataset.manifest}


def subject_difference(stored: Subject, given: Subject) -> str | None:
    if stored.keys() != given.keys():
        return "kind of experiment"
    if "code" in stored:
        same = {**stored["code"], "description": ""} == {**given["code"], "description": ""}
        return None if same else "code"
    return None if stored["qubits"] == given["qubits"] else "set of qubits"


def choose_calibration_to_resume(folder: Path, device: Device) -> Device:
    """`device`, or its older reading if the dataset in `folder` was made from that."""
    if not (folder / MANIFEST).is_file():
        return device
    stored = Dataset(folder, warn=False).device
    if is_same_calibration(stored, device) or not is_fuller_reading(device, stored):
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
def open_for_extending(dataset: Dataset) -> Iterator[Writer]:
    with _locked(dataset.path):
        yield Writer(Dataset(dataset.path, warn=False))


def _new_manifest(subject: Subject, device: Device, seed: int | None) -> dict[str, object]:
    packages = ("cirq-adcodes", "cirq-core", "cirq-google", "numpy")
    return {
        "format": FORMAT,
        "version": device_toml.choose_version(device) if "code" in subject else 2,
        "created": datetime.now(UTC).isoformat(timespec="seconds"),
        "versions": {package: metadata.version(package) for package in packages},
        "seed": secrets.randbits(32) if seed is None else seed,
        "source": None,
        "sampler": None,
        **subject,
        "device": device_toml.to_text(device),
    }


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
    with _locked(path):
        if not (path / MANIFEST).exists():
            files.write_json(path / MANIFEST, _new_manifest(subject, device, seed))
        dataset = Dataset(path, warn=False)
        # In a characterisation, device.toml is the result.
        calibration = "device.toml" if dataset.code_name else "calibration.toml"
        difference = subject_difference(subject_of(dataset), subject)
        if difference or not is_same_calibration(dataset.device, device):
            own = dataset.code_name or f"qubits {dataset.manifest['qubits']}"
            raise ValueError(
                f"{path} was made with another {difference or 'calibration'}, and they may not mix. Use "
                f"another folder. Its own are {own} and {path / calibration}."
            )
        writer = Writer(dataset)
        writer._put(calibration, dataset.manifest["device"])
        yield writer
