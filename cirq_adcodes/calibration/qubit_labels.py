"""How tables, files and flags name qubits."""

import re
from collections.abc import Iterable

import cirq

Pair = tuple[cirq.Qid, cirq.Qid]
#: A Cirq qubit, or its label: `12` or `"4_5"`.
QubitLike = cirq.Qid | str | int
#: Several qubits, or one string that holds their labels, as our tables print them.
QubitsLike = QubitLike | Iterable[QubitLike]


def parse_qubit(label: object) -> cirq.Qid:
    """`4_5` is a grid qubit and `12` a line qubit. Any other label is a named qubit."""
    if isinstance(label, cirq.Qid):
        return label
    text = str(label).strip()
    grid = re.fullmatch(r"[qQ]?\(?(\d+)\s*[_,]\s*(\d+)\)?", text)
    if grid:
        return cirq.GridQubit(int(grid[1]), int(grid[2]))
    line = re.fullmatch(r"[qQ]?\(?(\d+)\)?", text)
    return cirq.LineQubit(int(line[1])) if line else cirq.NamedQubit(text)


def label_qubit(qubit: cirq.Qid) -> str:
    """The label from which `parse_qubit` gives back the `qubit`."""
    if isinstance(qubit, cirq.GridQubit):
        return f"{qubit.row}_{qubit.col}"
    return str(qubit.x) if isinstance(qubit, cirq.LineQubit) else str(qubit)


def label_qubits(qubits: Iterable[cirq.Qid]) -> str:
    """The labels of the `qubits`, with spaces between them."""
    return " ".join(map(label_qubit, qubits))


def sort_pair(a: cirq.Qid, b: cirq.Qid) -> Pair:
    """Two qubits as the key of their coupler, with the lower one first."""
    return (a, b) if a < b else (b, a)


def label_pair(pair: Pair) -> str:
    """A coupler's label, such as `3-4`."""
    return "-".join(map(label_qubit, pair))
