"""How the probes of a characterisation are kept in a dataset."""

from __future__ import annotations

from collections.abc import Sequence

from cirq_adcodes.calibration.qubit_labels import label_qubits
from cirq_adcodes.characterization.probes import Probe
from cirq_adcodes.datasets.dataset import MANIFEST, Dataset
from cirq_adcodes.datasets.format_versions import read_manifest_circuits, read_subject
from cirq_adcodes.datasets.stored_circuits import Plan, StoredCircuit, hash_values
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


def plan_characterization(probes: Sequence[Probe], earlier: Dataset | None) -> Plan:
    """The circuits of the probes. An `earlier` characterisation carries on with its own probes."""
    entries = [probe.to_json() for probe in probes]
    mark = hash_values(entries)[:8]
    for index, (probe, entry) in enumerate(zip(probes, entries, strict=True)):
        entry["id"] = f"{mark}-{index:04d}-{probe.kind}-{probe.basis.lower()}-w{probe.wait_ns:.0f}"
    qubits = sorted({qubit for probe in probes for qubit in probe.targets})
    manifest = {"qubits": label_qubits(qubits), "probes": entries}
    if earlier and earlier.kind == KIND:
        pairs = read_probes(earlier)
    else:
        circuits = [stored for stored, _ in read_manifest_circuits(manifest)]
        pairs = list(zip(circuits, probes, strict=True))
    return Plan(read_subject(manifest), [(stored, probe.circuit()) for stored, probe in pairs])
