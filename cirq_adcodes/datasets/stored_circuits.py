"""What a dataset knows of its circuits, whatever the experiment."""

from __future__ import annotations

import hashlib
import json
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import cirq

from cirq_adcodes.records.bits import Keys, list_measured_keys

#: The values by which a table tells one circuit from the others.
Columns = Mapping[str, str | float]


def hash_values(*values: object) -> str:
    """A hash of anything that JSON can hold, the same on every computer."""
    return hashlib.sha256(json.dumps(values, sort_keys=True).encode()).hexdigest()


def shuffle_names(names: Iterable[str], turn: int = 0) -> list[str]:
    """An order of circuits that has nothing to do with what they measure, and is the same in every run."""
    return sorted(names, key=lambda name: hash_values(name, turn))


@dataclass(frozen=True)
class StoredCircuit:
    """What a dataset needs to store and read one circuit's counts.

    Attributes:
        id: Its name, which is also that of its files.
        keys: Each measurement key with its number of bits, in order.
        details: What its experiment needs to score it, as JSON. Only that experiment reads it.
    """

    id: str
    keys: Keys
    details: Mapping[str, object] = field(default_factory=dict, compare=False, repr=False, kw_only=True)

    def __post_init__(self) -> None:
        if not re.fullmatch(r"[\w-]+", self.id):
            raise TypeError(f"the circuit {self.id!r} has a name that is not letters, digits, - and _")


class ListedCircuit(NamedTuple):
    """A `stored` circuit, and the `columns` by which tables tell it from the others."""

    stored: StoredCircuit
    columns: Columns


class CircuitGroup(NamedTuple):
    """Circuits that were added together, and that one file in settings/ describes.

    Attributes:
        name: That of the file.
        columns: What the circuits have in common.
        circuits: In the order in which they were given.
        rank: A dataset lists its groups by their ranks, and then by their names.
    """

    name: str
    columns: Mapping[str, Any]
    circuits: Sequence[ListedCircuit]
    rank: tuple[float, ...] = ()


class Subject(NamedTuple):
    """What a dataset is about.

    Attributes:
        kind: The experiment.
        title: A few words for messages.
        identity: What must agree, by name, before more shots or another dataset may be added.
        older_entries: How a manifest states all this, for the two kinds that are older than version 3.
    """

    kind: str
    title: str
    identity: Mapping[str, Any]
    older_entries: Mapping[str, Any] = {}

    def find_difference(self, other: Subject) -> str | None:
        """The name of something in which the two differ, if there is any."""
        if self.kind != other.kind:
            return "kind of experiment"
        for name in {**self.identity, **other.identity}:
            # A tuple comes back from JSON as a list, so values are compared as JSON.
            if hash_values(self.identity.get(name)) != hash_values(other.identity.get(name)):
                return name
        return None


#: Circuits to be run, each beside what it is stored as.
Work = list[tuple[StoredCircuit, cirq.Circuit]]


@dataclass
class Plan:
    """What an experiment asks to be stored and run.

    Attributes:
        subject: What its dataset is about.
        work: The circuits.
        records: By name, the content of the file of each group that may not be stored yet.
        shots: By name, the shots in all of any circuit that is not to have the run's `repetitions`.
            Multiples of one number, such as 250, need the fewest jobs.
    """

    subject: Subject
    work: Work = field(default_factory=list)
    records: dict[str, Mapping[str, Any]] = field(default_factory=dict)
    shots: dict[str, int] = field(default_factory=dict)

    def add_group(
        self, label: str, circuits: Sequence[tuple[cirq.Circuit, Columns, Mapping[str, object]]]
    ) -> list[StoredCircuit]:
        """Adds circuits, each with its columns and its details, and gives what they are stored as.

        Their names end in a hash of all that, so other circuits never take over their counts.
        """
        contents = [(cirq.to_json(circuit, indent=None), *described) for circuit, *described in circuits]
        name, added, entries = f"{label}-{hash_values(contents)[:8]}", [], []
        for index, (circuit, columns, details) in enumerate(circuits):
            stored = StoredCircuit(f"{name}-{index:04d}", list_measured_keys(circuit), details=details)
            entries.append({"id": stored.id, "keys": stored.keys, "columns": columns, "details": details})
            self.work.append((stored, circuit))
            added.append(stored)
        self.records[name] = {"columns": {}, "circuits": entries}
        return added
