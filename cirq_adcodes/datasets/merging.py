"""Adding datasets together."""

from collections.abc import Iterable, Sequence
from itertools import combinations

from cirq_adcodes.calibration.device import Device
from cirq_adcodes.datasets.dataset import (
    MANIFEST,
    UNIDENTIFIED,
    Dataset,
    DatasetLike,
    get_folder,
    read_pass_name,
)
from cirq_adcodes.datasets.dataset_writer import Writer, open_for_writing
from cirq_adcodes.datasets.format_versions import (
    has_zz,
    is_fuller_reading,
    is_same_calibration,
    read_manifest_circuits,
)
from cirq_adcodes.datasets.shot_sources import fingerprint, has_source, list_deliveries, store_deliveries
from cirq_adcodes.support.errors import notices
from cirq_adcodes.support.sweep import as_list


def _add_dataset(writer: Writer, other: Dataset) -> None:
    if other.source:
        writer.claim(other.source, other.manifest["sampler"])
    writer.add_circuits_of(other)
    store_deliveries(writer, list_deliveries(other))
    for stored, _ in other.circuits():
        held = writer.count_sound_shots(stored)
        identified = {
            fingerprint(shots) for name, shots in writer.dataset.batches(stored).items() if has_source(name)
        }
        for name, shots in other.batches(stored).items():
            imported_again = name.startswith(UNIDENTIFIED) and fingerprint(shots) in identified
            # Batches of one name are the same draw or the same job, so only one may count.
            if not has_source(name) and not imported_again and shots.total > held.get(name, 0):
                path = other.path / "counts" / stored.id / f"{name}.json"
                writer.add_batch(stored, name, shots, read_pass_name(path))


def _choose_calibration(datasets: Sequence[Dataset]) -> Device:
    """The first dataset's. The others may hold an older or a fuller reading of the same file."""
    for a, b in combinations([dataset.device for dataset in datasets], 2):
        if not (is_same_calibration(a, b) or is_fuller_reading(a, b) or is_fuller_reading(b, a)):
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
    # Opened anew, as a `Dataset` from before an import does not know the source of its shots.
    parts = [Dataset(get_folder(dataset), warn=False) for dataset in as_list(datasets)]
    if not parts:
        raise ValueError("Give at least one dataset to merge.")
    folder = get_folder(out)
    members = [Dataset(folder, warn=False), *parts] if (folder / MANIFEST).is_file() else parts
    subject = members[0].subject
    fixed_circuits = read_manifest_circuits(members[0].manifest)
    for part in parts:
        difference = part.subject.find_difference(subject)
        # Circuits that a manifest lists cannot be added to another manifest.
        if not difference and read_manifest_circuits(part.manifest) != fixed_circuits:
            difference = "waits"
        if difference:
            raise ValueError(f"These datasets differ in their {difference}, so they cannot be merged.")
    device = _choose_calibration(members)
    if len({(part.source, part.manifest["sampler"]) for part in parts if part.source}) > 1:
        raise ValueError("These datasets differ in their source or sampler, so they cannot be merged.")
    with open_for_writing(folder, subject, device, parts[0].seed) as writer:
        for part in parts:
            _add_dataset(writer, part)
    return Dataset(folder)
