"""The circuits that a user names: in a mapping, as files, or as the files of a folder."""

from __future__ import annotations

import os
import re
import unicodedata
from collections.abc import Collection, Hashable, Iterable, Mapping
from pathlib import Path
from typing import Any, TypeAlias, Union

import cirq

from cirq_adcodes.interop.circuit_files import CircuitLike
from cirq_adcodes.interop.qpy_files import count_qpy_circuits, is_qpy, read_qpy_circuits
from cirq_adcodes.support.errors import explain_wrong_type
from cirq_adcodes.support.files import PathLike
from cirq_adcodes.support.sweep import as_list

#: Circuits by name; or their files or folders, where each file's name less its suffix names its circuit.
CircuitsLike: TypeAlias = Union[Mapping[Any, CircuitLike], PathLike, Iterable[PathLike]]  # noqa: UP007

CIRCUIT_SUFFIXES = (".qasm", ".qasm2", ".qasm3", ".qpy", ".json")


def _split_off_numbers(path: Path) -> list[int | str]:
    """Sorting by this puts circuit-2 before circuit-10."""
    return [int(part) if i % 2 else part for i, part in enumerate(re.split(r"(\d+)", path.stem))]


def list_files(folder: Path, suffixes: Collection[str]) -> list[Path]:
    """The files of a folder that have these suffixes and are not hidden, in the order of their names."""
    found = [path for path in folder.iterdir() if path.suffix.lower() in suffixes and path.name[0] != "."]
    if not found:
        raise ValueError(f"{folder} has no file that ends in {' or '.join(suffixes)}.")
    return sorted(found, key=_split_off_numbers)


def _list_circuits_in(path: Path) -> list[tuple[str, CircuitLike]]:
    """A file names its circuit, unless it is QPY that holds several. Those have their own names."""
    if not (path.suffix.lower() == ".qpy" and is_qpy(path) and count_qpy_circuits(path) > 1):
        return [(path.stem, path)]
    try:
        return [(circuit.name, circuit) for circuit in read_qpy_circuits(path)]
    except ValueError as error:
        raise type(error)(f"{path}: {error}.") from error


def name_circuits(circuits: CircuitsLike, *others: object) -> dict[Hashable, CircuitLike]:
    """Each circuit by its name, in order. In a folder, any files among `others` are passed over."""
    if isinstance(circuits, Mapping):
        if len(set(map(str, circuits))) < len(circuits):
            raise ValueError("Two circuits have names that read alike, such as 1 and '1'. Rename one.")
        return dict(circuits)
    passed_over = {Path(other).resolve() for other in others if isinstance(other, str | os.PathLike)}
    named: dict[Hashable, CircuitLike] = {}
    for item in [circuits] if isinstance(circuits, cirq.AbstractCircuit) else as_list(circuits):
        if not isinstance(item, str | os.PathLike):
            raise explain_wrong_type(
                "The circuits", item, "a mapping from names to circuits, files or a folder"
            )
        if not Path(item).exists():
            raise ValueError(f"{item} is not there.")
        for path in list_files(Path(item), CIRCUIT_SUFFIXES) if Path(item).is_dir() else [Path(item)]:
            for name, source in [] if path.resolve() in passed_over else _list_circuits_in(path):
                if name in named:
                    raise ValueError(f"Two circuits have the name {name}, the second in {path}. Rename one.")
                named[name] = source
    return named


def find_circuit(text: str, names: Mapping[str, Hashable]) -> Hashable | None:
    """The circuit that a label names, with or without its file's suffix. `names` has each by its text."""
    stem, suffix = os.path.splitext(text)
    spellings = [text, stem] if suffix.lower() in CIRCUIT_SUFFIXES else [text]
    # A Mac may store an accent apart from its letter in a file's name.
    spellings += [unicodedata.normalize(form, each) for each in spellings for form in ("NFC", "NFD")]
    return next((names[each] for each in spellings if each in names), None)
