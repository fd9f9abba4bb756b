"""A code that comes with the circuits that were tuned for it, as plain values."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any

from cirq_adcodes.codes.code import CodewordCode
from cirq_adcodes.support.errors import check_choice

MAX_QUBITS = 5
_MAX_GATES = 200
_GATES = ("cz", "sycamore", "sqrt_iswap")


@dataclass(frozen=True)
class StoredCircuit:
    """A single-qubit gate on each wire, and then a two-qubit gate and two single-qubit ones on each link.

    Attributes:
        links: The wires of each two-qubit gate.
        turns: Each single-qubit gate, as the numbers in w − i(xX + yY + zZ).
    """

    links: tuple[tuple[int, int], ...]
    turns: tuple[tuple[float, ...], ...]


@dataclass(frozen=True)
class Tuning:
    """What a code was tuned for, and its circuits.

    Attributes:
        device: The device's name.
        qubits: The labels of the code's qubits on it, in order.
        wait_ns: The idle time.
        gate: The native two-qubit gate of the circuits.
        order: All the wires, with those that hold the unencoded logical qubits first.
        encoder: It prepares the codewords.
        recovery: It leaves the logical qubits on their wires, up to a Pauli that the other wires name.
    """

    device: str
    qubits: tuple[str, ...]
    wait_ns: float
    gate: str
    order: tuple[int, ...]
    encoder: StoredCircuit
    recovery: StoredCircuit


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class TunedCode(CodewordCode):
    """What `tune_code` finds. An experiment uses its own circuits and qubits wherever the device has them.

    Attributes:
        tuning: Those circuits and qubits.
    """

    tuning: Tuning


def attach_tuning(code: CodewordCode, tuning: Tuning) -> TunedCode:
    """The same codewords, with these circuits."""
    return TunedCode(
        name=code.name, n=code.n, k=code.k, description=code.description, words=code.words, tuning=tuning
    )


def write_tuning(tuning: Tuning) -> dict[str, Any]:
    """What a code file holds under `tuning`."""
    return asdict(tuning)


def _read_circuit(stored: Mapping[str, Any], n: int, name: str) -> StoredCircuit:
    links, turns = tuple(map(tuple, stored["links"])), tuple(map(tuple, stored["turns"]))
    if len(links) > _MAX_GATES:
        raise ValueError(f"Its {name} has {len(links)} two-qubit gates, and the limit is {_MAX_GATES}.")
    for link in links:
        if len(link) != 2 or link[0] == link[1] or not all(type(w) is int and 0 <= w < n for w in link):
            raise ValueError(f"In its {name}, {list(link)} is not two different wires from 0 to {n - 1}.")
    if len(turns) != n + 2 * len(links):
        raise ValueError(f"Its {name} needs {n + 2 * len(links)} single-qubit gates, and has {len(turns)}.")
    for turn in turns:
        if len(turn) != 4 or not abs(math.hypot(*turn) - 1) < 1e-3:
            raise ValueError(f"In its {name}, {list(turn)} is not four numbers whose squares sum to 1.")
    return StoredCircuit(links, turns)


def read_tuning(stored: Mapping[str, Any], n: int) -> Tuning:
    """The inverse of `write_tuning`, checked against a code of n qubits."""
    if not 2 <= n <= MAX_QUBITS:
        raise ValueError(f"Only a code of 2 to {MAX_QUBITS} qubits can have tuned circuits.")
    check_choice("gate", stored["gate"], _GATES)
    order, qubits, wait_ns = tuple(stored["order"]), stored["qubits"], float(stored["wait_ns"])
    if sorted(order) != list(range(n)) or not all(type(wire) is int for wire in order):
        raise ValueError(f"Its `order` must hold each wire from 0 to {n - 1} once.")
    if not isinstance(qubits, list | tuple) or len(set(map(str, qubits))) != n or len(qubits) != n:
        raise ValueError(f"Its `qubits` must be a list of {n} different labels.")
    if not 0 <= wait_ns < math.inf:
        raise ValueError(f"Its `wait_ns` must be a time of zero or more, not {wait_ns:g}.")
    encoder, recovery = (_read_circuit(stored[name], n, name) for name in ("encoder", "recovery"))
    return Tuning(
        str(stored["device"]), tuple(map(str, qubits)), wait_ns, stored["gate"], order, encoder, recovery
    )
