"""Circuits in Cirq's JSON. A dataset's circuits share most of their moments, so each is converted once."""

import contextlib
import functools
import json
import re
from dataclasses import dataclass, field
from typing import Any

import cirq

from cirq_adcodes.support import files

_CACHED_MOMENTS = 16_384
_CIRCUIT_START = '{"cirq_type": "Circuit", "moments": ['
_MOMENT_START = '{"cirq_type": "Moment", '
#: Cirq numbers the subcircuits through the whole file, so a moment that has one cannot stand alone.
_SUBCIRCUIT = '"cirq_type": "VAL"'
_NO_NUMBER = re.compile(r'"(\w*exponent|rads|theta|phi|picos)":\s*(null|NaN|-?Infinity)')


def _parse(text: str) -> Any:
    """Cirq accepts a gate whose angle is missing or infinite, and would give NaN much later."""
    if found := _NO_NUMBER.search(text):
        raise ValueError(f"It has {found[0]}, where a finite number is needed.")
    return cirq.read_json(json_text=text)


@functools.lru_cache(_CACHED_MOMENTS)
def _read_moment(fields: str) -> cirq.Moment:
    text = _MOMENT_START + fields
    # The brackets stand for the two levels of the circuit, which count towards the limit on nesting.
    files.check_nesting(f"[[{text}]]", "A moment")
    moment = _parse(text)
    if not isinstance(moment, cirq.Moment):
        raise ValueError("It is not a moment.")
    return moment


def _read_by_moments(text: str) -> cirq.Circuit:
    """Reads a circuit that is laid out as `write_cirq_json_text` writes it, and raises for other text."""
    first = _CIRCUIT_START + _MOMENT_START
    if not text.startswith(first) or _SUBCIRCUIT in text:
        raise ValueError("It is laid out in another way.")
    *pieces, rest = text[len(first) :].split(", " + _MOMENT_START)
    end = json.JSONDecoder().raw_decode("{" + rest)[1] - 1
    frame = _CIRCUIT_START + rest[end:]
    if not rest[end:].startswith(("]}", '], "tags": ')) or frame.count('"moments"') > 1:
        raise ValueError("It is laid out in another way.")
    files.check_nesting(frame, "A circuit")
    tags = cirq.read_json(json_text=frame).tags
    return cirq.Circuit([_read_moment(piece) for piece in (*pieces, rest[:end])], tags=tags)


def read_cirq_json(path: files.PathLike) -> cirq.Circuit:
    """The circuit in a file. Moments that were written alike by `write_cirq_json_text` are one object."""
    text = files.read_text(path)
    # Whatever goes wrong here is met again below, where the error speaks of the whole file.
    with contextlib.suppress(Exception):
        return _read_by_moments(text)
    files.parse_json(text, path)
    try:
        with files.explain_damage("It", "Cirq circuit"):
            circuit = _parse(text)
    except AssertionError as error:
        raise ValueError(f"{path}: It is not a valid Cirq circuit: a gate has a wrong value.") from error
    except ValueError as error:
        raise ValueError(f"{path}: {' '.join(str(error).split())[:300]}") from error
    if not isinstance(circuit, cirq.AbstractCircuit):
        raise ValueError(f"{path} does not hold a Cirq circuit.")
    return circuit.unfreeze()


@dataclass(frozen=True)
class _SameMoment:
    """A cache key for one object. Equal moments will not do, as `X**1` and `X**3` are written differently."""

    identity: int
    moment: cirq.Moment = field(compare=False)


@functools.lru_cache(_CACHED_MOMENTS)
def _write_moment(key: _SameMoment) -> str:
    return cirq.to_json(key.moment, indent=None)


def write_cirq_json_text(circuit: cirq.AbstractCircuit) -> str:
    """The text of `cirq.to_json(circuit, indent=None)`, made faster for moments that were written before."""
    moments = ", ".join(_write_moment(_SameMoment(id(moment), moment)) for moment in circuit)
    frame = cirq.to_json(cirq.Circuit(tags=circuit.tags), indent=None)
    if type(circuit) is not cirq.Circuit or _SUBCIRCUIT in moments or not frame.startswith(_CIRCUIT_START):
        return cirq.to_json(circuit, indent=None)
    return _CIRCUIT_START + moments + frame.removeprefix(_CIRCUIT_START)
