"""Telling whether shots are stored already, by the job, file or run that they came from.

Equal counts alone never make a repeat: a bare qubit gives the same few counts job after job, and
dropping those would keep only its unusual ones.
"""

from __future__ import annotations

import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from cirq_adcodes.datasets.dataset import UNIDENTIFIED, Dataset, read_pass_name
from cirq_adcodes.datasets.dataset_writer import Writer
from cirq_adcodes.datasets.stored_circuits import StoredCircuit, hash_values
from cirq_adcodes.records.shots import Shots
from cirq_adcodes.support import files
from cirq_adcodes.support.errors import notices

#: Two sources are copies if all that they share is equal, against odds of 10 to this power. Files are
#: compared by the thousand, so they need longer odds than the few runs of a sampler.
FILE_ODDS, RUN_ODDS = 9, 5

_BATCH = re.compile(r"((?:file|run)-\w{12})-(\w{16})-\d+")
_RELEASED_RUN = re.compile(r"run-(\w{16})(-\w{16})?")


class Batch(NamedTuple):
    """Counts of one circuit, with the pass that they were taken in if that is known."""

    stored: StoredCircuit
    shots: Shots
    pass_name: str = ""


def fingerprint(shots: Shots) -> str:
    """A short hash of the counts."""
    return hash_values(sorted(zip(shots.strings, shots.weights.tolist(), strict=True)))[:16]


def compute_odds_against_repeat(shots: Shots) -> float:
    """The log10 of the odds against an independent draw having these same counts."""
    # The commonest count follows from the others. Each of those, n, comes again once in √(4πn) draws.
    free_counts = np.sort(shots.weights[shots.weights > 0])[:-1]
    return float(np.log10(np.sqrt(4 * np.pi * free_counts)).sum())


def _mirror(shots: Shots) -> Shots:
    return replace(shots, bits=shots.bits[:, ::-1])


class Origin(NamedTuple):
    """Where imported results were. The folder is a hash, so that a dataset shows no one's paths."""

    job: str = ""
    folder: str = ""
    file: str = ""


@dataclass
class Source:
    """A job, a file or one run of a sampler, with the names of its batches by circuit and fingerprint."""

    name: str
    origin: Origin
    batches: dict[str, dict[str, list[str]]] = field(default_factory=dict)

    def list_batches(self, circuit: str, mark: str) -> list[str]:
        """The batches of a circuit that have this fingerprint, as a list that may be added to."""
        return self.batches.setdefault(circuit, {}).setdefault(mark, [])

    def count_marks(self, circuit: str) -> Counter[str]:
        """How many batches of a circuit have each fingerprint."""
        return Counter({mark: len(names) for mark, names in self.batches.get(circuit, {}).items()})


class Delivery:
    """The results of one source, on their way into a dataset. A file's name is made here."""

    def __init__(self, origin: Origin, batches: Sequence[Batch], name: str = "") -> None:
        self.origin, self.is_run = origin, name.startswith("run-")
        self.results: dict[str, dict[str, list[Batch]]] = {}
        for batch in batches:
            stored, shots, _ = batch
            mark = fingerprint(shots)
            if not self.is_run:
                # A file is the same file in whichever bit order it is read.
                mark = min(mark, fingerprint(_mirror(shots)))
            self.results.setdefault(stored.id, {}).setdefault(mark, []).append(batch)
        self.marks = {
            circuit: Counter({mark: len(equal) for mark, equal in by_mark.items()})
            for circuit, by_mark in self.results.items()
        }
        self.name = name or f"file-{hash_values(origin, self.marks)[:12]}"

    def compute_odds_of_copy(self, source: Source) -> float | None:
        """The log10 of the odds against agreeing with `source` by chance; `None` if they disagree."""
        odds = 0.0
        for circuit in self.marks.keys() & source.batches.keys():
            own, held = self.marks[circuit], source.count_marks(circuit)
            if not (own <= held or held <= own):
                return None
            tries = np.log10(max(own.total(), held.total()))
            for mark in own & held:
                odds += max(compute_odds_against_repeat(self.results[circuit][mark][0].shots) - tries, 0)
        return odds

    def comes_from(self, source: Source) -> bool:
        """Whether these are the very shots that `source` gave."""
        if self.name == source.name:
            return True
        both_name_jobs = bool(self.origin.job and source.origin.job)
        if both_name_jobs and self.origin.job != source.origin.job:
            return False
        odds = self.compute_odds_of_copy(source)
        if odds is None:
            return False
        if both_name_jobs or odds > (RUN_ODDS if self.is_run else FILE_ODDS):
            return True
        # A file may have grown or shrunk since. If it was overwritten by another job, it disagrees.
        nested = self.marks.keys() <= source.batches.keys() or source.batches.keys() <= self.marks.keys()
        return not self.is_run and self.origin[1:] == source.origin[1:] and nested


def find_sources(dataset: Dataset) -> dict[str, Source]:
    """The sources of the imported batches, and of the batches of a `cirq.Sampler`."""
    found: dict[str, Source] = {}
    paths = sorted(dataset.path.glob("counts/*/[!.]*.json"))
    # The first release did not name a sampler's runs, so its batches are taken as one.
    released_run = (
        f"run-{hash_values([path.stem for path in paths if _RELEASED_RUN.fullmatch(path.stem)])[:12]}"
    )
    for path in paths:
        named, released = _BATCH.fullmatch(path.stem), _RELEASED_RUN.fullmatch(path.stem)
        if named:
            name, mark = named.groups()
        elif released:
            name, mark = released_run, released[1]
        else:
            continue
        if name not in found:
            record, origin = dataset.path / "sources" / f"{name}.json", Origin()
            if record.is_file():
                with files.explain_damage(record, "record of a source"):
                    origin = Origin(**files.read_json(record))
            found[name] = Source(name, origin)
        found[name].list_batches(path.parent.name, mark).append(path.stem)
    return found


def has_source(batch_name: str) -> bool:
    """Whether a batch came from a file or a `cirq.Sampler`, so that its name alone does not identify it."""
    return bool(_BATCH.fullmatch(batch_name) or _RELEASED_RUN.fullmatch(batch_name))


def list_deliveries(dataset: Dataset) -> list[Delivery]:
    """What a dataset holds from each of its sources."""
    circuits, found = {stored.id: stored for stored, _ in dataset.circuits()}, []
    for source in find_sources(dataset).values():
        batches = []
        for circuit in sorted(source.batches.keys() & circuits.keys()):
            for names in source.batches[circuit].values():
                paths = [dataset.path / "counts" / circuit / f"{name}.json" for name in names]
                stored = circuits[circuit]
                batches += [Batch(stored, dataset.read_batch(stored, p), read_pass_name(p)) for p in paths]
        found.append(Delivery(source.origin, batches, source.name))
    return found


def _follow_moved_folders(deliveries: Sequence[Delivery], sources: Iterable[Source]) -> None:
    """Gives deliveries their earlier folder as their origin, if that folder has only been moved.

    One file's counts may be too plain to recognise, but those of a whole folder are not.
    """
    by_file: dict[str, list[Source]] = defaultdict(list)
    for source in sources:
        by_file[source.origin.file].append(source)
    folders: dict[str, list[Delivery]] = defaultdict(list)
    for delivery in deliveries:
        if not delivery.is_run:
            folders[delivery.origin.folder].append(delivery)
    for members in folders.values():
        odds: dict[str, float] = defaultdict(float)
        for delivery in members:
            for source in by_file[delivery.origin.file]:
                agreement = delivery.compute_odds_of_copy(source)
                odds[source.origin.folder] += -np.inf if agreement is None else agreement
        earlier = max(odds, key=odds.__getitem__, default="")
        if odds[earlier] > FILE_ODDS:
            for delivery in members:
                delivery.origin = delivery.origin._replace(folder=earlier)


def _replace_unidentified(writer: Writer, delivery: Delivery) -> None:
    """Sets aside what the first release stored of these results, in either bit order."""
    batches = [
        batch[:2] for by_mark in delivery.results.values() for equal in by_mark.values() for batch in equal
    ]

    def find_old_names(stored: StoredCircuit, shots: Shots) -> list[str]:
        folder = writer.dataset.path / "counts" / stored.id
        return [path.stem for path in folder.glob(f"{UNIDENTIFIED}{fingerprint(shots)}*.json")]

    mirrored = [(stored, _mirror(shots)) for stored, shots in batches]
    if any(
        compute_odds_against_repeat(shots) > RUN_ODDS and find_old_names(stored, shots)
        for stored, shots in mirrored
    ):
        batches += mirrored
    for stored, shots in batches:
        for name in find_old_names(stored, shots):
            writer.set_aside(stored, name, "replaced")


def store_deliveries(writer: Writer, deliveries: Sequence[Delivery]) -> int:
    """Adds the results that the dataset lacks, and gives the number that it had."""
    sources = find_sources(writer.dataset)
    _follow_moved_folders(deliveries, sources.values())
    holders: dict[tuple[str, str], set[str]] = defaultdict(set)
    for source in sources.values():
        for circuit, by_mark in source.batches.items():
            for mark in by_mark:
                holders[circuit, mark].add(source.name)
    has_unidentified = any(writer.dataset.path.glob(f"counts/*/{UNIDENTIFIED}*.json"))
    repeats = corrected = 0
    for delivery in deliveries:
        keys = [(circuit, mark) for circuit, marks in delivery.marks.items() for mark in marks]
        candidates = sorted({name for key in keys for name in holders[key]})
        same = [sources[name] for name in candidates if delivery.comes_from(sources[name])]
        if not same:
            same = [sources.setdefault(delivery.name, Source(delivery.name, delivery.origin))]
            if not delivery.is_run:
                record = writer.dataset.path / "sources" / f"{delivery.name}.json"
                files.write_json(record, delivery.origin._asdict())
        if has_unidentified:
            _replace_unidentified(writer, delivery)
        for circuit, mark in keys:
            held = [name for source in same for name in source.batches.get(circuit, {}).get(mark, ())]
            for index, (stored, shots, pass_name) in enumerate(delivery.results[circuit][mark]):
                if index < len(held):
                    repeats += 1
                    # A run's batches have one bit order, and keep the pass that they were stored with.
                    if not (delivery.is_run and held[index] in writer.count_sound_shots(stored)):
                        corrected += writer.add_batch(stored, held[index], shots, pass_name)
                else:
                    name = f"{same[0].name}-{mark}-{index}"
                    writer.add_batch(stored, name, shots, pass_name)
                    same[0].list_batches(circuit, mark).append(name)
                    holders[circuit, mark].add(same[0].name)
    if corrected:
        notices.warning(
            f"{corrected} results were stored in the other bit order or damaged, and are replaced."
        )
    return repeats
