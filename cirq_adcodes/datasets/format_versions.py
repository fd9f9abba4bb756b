"""What each version of the dataset format holds, and how the older ones are read.

Versions 1 and 2 knew two experiments, and had a layout for each. Version 3 adds one layout for any
experiment. The two older layouts are still written, so that older releases read what they can, and
only this file turns them into the general one.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from cirq_adcodes.calibration.calibrated_parts import OPTIONAL_QUBIT_FIELDS
from cirq_adcodes.calibration.device import Device
from cirq_adcodes.calibration.device_toml import as_version_1, as_version_2
from cirq_adcodes.calibration.init_errors import undo_init_errors
from cirq_adcodes.calibration.qubit_labels import label_qubits, parse_qubit
from cirq_adcodes.datasets.stored_circuits import CircuitGroup, ListedCircuit, StoredCircuit, Subject

VERSION = 3

_FIRST_VERSION_OF_KIND = {"memory": 1, "characterization": 2}
_VERSION_1_COLUMNS = {
    "code",
    "device",
    "wait_ns",
    "rounds",
    "recovery",
    "control",
    "decoder",
    "basis_dependent",
    "echo",
    "device_accepts",
    "qubits",
    "ancillas",
    "bare_qubit",
    "elapsed_ns",
    "circuits",
}
_VERSION_2_COLUMNS = _VERSION_1_COLUMNS | {"protection", "round_style", "echoes"}
#: Columns that came after version 1. They are stored only where they differ from these values, so
#: that an older experiment keeps its name, which is a hash of what is stored.
_DEFAULT_COLUMNS = {"protection": "frame", "round_style": "in-place", "echoes": 0, "rivals": ""}


def drop_defaults(columns: Mapping[str, Any]) -> dict[str, Any]:
    """A setting's columns as they are stored."""
    return {name: value for name, value in columns.items() if (name, value) not in _DEFAULT_COLUMNS.items()}


def add_defaults(stored: Mapping[str, Any]) -> dict[str, Any]:
    """A setting's columns as they are read."""
    always_stored = {name: value for name, value in stored.items() if name not in _DEFAULT_COLUMNS}
    return always_stored | {name: stored.get(name, value) for name, value in _DEFAULT_COLUMNS.items()}


def choose_subject_version(subject: Subject) -> int:
    """The oldest version that knows this kind of experiment."""
    return _FIRST_VERSION_OF_KIND[subject.kind] if subject.older_entries else 3


def choose_group_version(record: Mapping[str, Any]) -> int:
    """The oldest version that holds this file of settings/."""
    columns = drop_defaults(record["columns"]).keys()
    if "tasks" not in record or not columns <= _VERSION_2_COLUMNS:
        return 3
    return 1 if columns <= _VERSION_1_COLUMNS else 2


def name_calibration_file(subject: Subject) -> str:
    """Where the calibration is copied to. Later kinds keep device.toml free for a measured device."""
    return "device.toml" if subject.kind == "memory" else "calibration.toml"


def read_subject(manifest: Mapping[str, Any]) -> Subject:
    """What a manifest of any version is about."""
    if "identity" in manifest:
        return Subject(str(manifest["kind"]), str(manifest["title"]), dict(manifest["identity"]))
    if "probes" in manifest:
        qubits = manifest["qubits"]
        entries = {"qubits": qubits, "probes": manifest["probes"]}
        return Subject("characterization", f"qubits {qubits}", {"set of qubits": qubits}, entries)
    code = manifest["code"]
    return Subject("memory", str(code["name"]), {"code": {**code, "description": ""}}, {"code": code})


def write_subject(subject: Subject) -> dict[str, Any]:
    """The entries by which a manifest states its subject."""
    entries = subject.older_entries or {"title": subject.title, "identity": subject.identity}
    return {"kind": subject.kind, **entries}


def _read_circuit(entry: Mapping[str, Any], details: Mapping[str, Any]) -> StoredCircuit:
    keys = tuple((str(key), int(width)) for key, width in entry["keys"])
    return StoredCircuit(entry["id"], keys, details=details)


def read_group(name: str, record: Mapping[str, Any]) -> CircuitGroup:
    """A file of settings/, of any version."""
    circuits = []
    if "tasks" not in record:
        for entry in record["circuits"]:
            stored = _read_circuit(entry, entry["details"])
            circuits.append(ListedCircuit(stored, {"circuit": stored.id, **entry["columns"]}))
        return CircuitGroup(name, dict(record["columns"]), circuits)
    columns = add_defaults(record["columns"])
    shared = {"wait_ns": columns["wait_ns"], "rounds": columns["rounds"]}
    for entry in record["tasks"]:
        own = {"circuit": entry["id"], "kind": entry["kind"], "state": entry["state"]}
        circuits.append(ListedCircuit(_read_circuit(entry, entry), shared | own))
    return CircuitGroup(name, columns, circuits, (float(columns["rounds"]), float(columns["wait_ns"])))


def read_manifest_circuits(manifest: Mapping[str, Any]) -> list[ListedCircuit]:
    """The circuits of a characterisation, which version 2 lists in the manifest itself."""
    circuits = []
    for entry in manifest.get("probes", ()):
        qubits = sorted(map(parse_qubit, [*entry["targets"], *entry["excited"], *entry["resting"]]))
        stored = StoredCircuit(entry["id"], (("m", len(qubits)),), details=entry)
        columns = {"wait_ns": float(entry["wait_ns"]), "circuit": stored.id, "kind": entry["kind"]}
        columns |= {"basis": entry["basis"], "qubits": label_qubits(qubits)}
        circuits.append(ListedCircuit(stored, columns))
    return circuits


def is_same_calibration(a: Device, b: Device) -> bool:
    """Whether two devices differ at most in their names and notes."""
    return replace(a, name="", assumptions=()) == replace(b, name="", assumptions=())


def has_zz(device: Device) -> bool:
    """Whether any coupler has a ZZ, which version 1 cannot hold."""
    return any(coupler.zz_khz for coupler in device.couplers.values())


def is_fuller_reading(new: Device, old: Device) -> bool:
    """Whether `new` can come from the very file that gave `old` in an earlier release.

    A vendor's file now gives its ZZ and its preparation errors too, and an ideal device states its
    zeros. Any other new value is the user's own, and makes another calibration.
    """
    new = undo_init_errors(new, old)
    if is_same_calibration(new, old):
        return True
    if new.instructions is not None or as_version_2(new) != new:
        return False
    for qubit in new.qubits.values():
        if any(getattr(qubit, name) for name in OPTIONAL_QUBIT_FIELDS):
            return False
    zz_is_assumed = any(note.startswith("zz_khz is taken as") for note in new.assumptions)
    return not (zz_is_assumed and has_zz(new)) and is_same_calibration(as_version_1(new), old)
