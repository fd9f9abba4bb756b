"""How the probes of a characterisation are kept in a dataset."""

from __future__ import annotations

from collections.abc import Sequence

from cirq_adcodes.calibration.qubit_labels import label_qubits
from cirq_adcodes.characterization.probes import IDLE_KINDS, Probe
from cirq_adcodes.datasets.dataset import MANIFEST, Dataset
from cirq_adcodes.datasets.format_versions import VERSION, read_manifest_circuits, read_subject
from cirq_adcodes.datasets.stored_circuits import StoredCircuit, Subject, hash_values
from cirq_adcodes.records.shots import Shots
from cirq_adcodes.support import files

KIND = "characterization"

#: A circuit of a dataset, and what it does.
StoredProbe = tuple[StoredCircuit, Probe]


def read_probes(dataset: Dataset) -> list[StoredProbe]:
    """The circuits of a characterisation, each with what it does. Other datasets have none."""
    found = []
    for stored, _ in dataset.circuits() if dataset.kind == KIND else ():
        with files.explain_damage(dataset.path / MANIFEST, "dataset manifest"):
            probe = Probe.from_json(stored.details)
            if not dataset.device.qubits.keys() >= set(probe.qubits):
                raise TypeError(f"the circuit {stored.id!r} has a qubit that the device lacks")
        found.append((stored, probe))
    return found


def read_counts(dataset: Dataset, probes: Sequence[StoredProbe]) -> list[list[Shots]]:
    """Each probe's shots in each pass; or all in one pass, unless the time of every shot is known."""
    if "passes" in dataset.manifest:
        counts = [dataset.passes(stored) for stored, _ in probes]
    else:
        counts = [list(dataset.batches(stored).values()) for stored, _ in probes]
    if empty := sum(not any(shots.total for shots in each) for each in counts):
        raise ValueError(
            f"{empty} of the {len(probes)} circuits in {dataset.path} have no counts yet. "
            "Run or import them first."
        )
    if "passes" in dataset.manifest and len(set(map(len, counts))) == 1:
        return counts
    return [each if len(each) == 1 else [Shots.joined(each)] for each in counts]


def describe_probes(probes: Sequence[Probe]) -> tuple[Subject, list[StoredProbe]]:
    """What a dataset of these probes is about, and what each is stored as."""
    entries = [probe.to_json() for probe in probes]
    # The weights are no part of the names, so that datasets with other budgets can still be merged.
    mark = hash_values(entries)[:8]
    for index, (probe, entry) in enumerate(zip(probes, entries, strict=True)):
        size = f"w{probe.wait_ns:.0f}" if probe.kind in IDLE_KINDS else f"d{probe.depth}"
        entry["id"] = f"{mark}-{index:04d}-{probe.kind}-{probe.basis.lower()}-{size}"
        if probe.weight != 1:
            entry["weight"] = probe.weight
    qubits = sorted({qubit for probe in probes for qubit in probe.targets})
    manifest = {"qubits": label_qubits(qubits), "probes": entries}
    subject, circuits = read_subject(manifest), [stored for stored, _ in read_manifest_circuits(manifest)]
    # Version 2 knew only the idle probes, so a release that reads no more must say that it is too old.
    subject = subject._replace(older_entries={**subject.older_entries, "version": VERSION})
    return subject, list(zip(circuits, probes, strict=True))
