"""What the readers of result files share."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from cirq_adcodes.records.shots import Shots

_CHUNK = 2**20


class Result(NamedTuple):
    """One circuit's shots, with bit 0 first. `label` is the name that the file gives the circuit.

    Bits are named `register[i]`, or `q[i]` by their qubit, or `[i]` by their position alone.
    """

    shots: Shots
    label: str = ""
    #: Hexadecimal counts do not show their leading zeros.
    width_known: bool = True
    #: The id of its job, and the physical qubits that it ran on, where the file shows them.
    job: str = ""
    qubits: tuple[int, ...] = ()


def name_register_bits(widths: Mapping[str, int]) -> list[str]:
    """The names of the bits of registers with these widths."""
    return [f"{register}[{i}]" for register, width in widths.items() for i in range(width)]


def count_in_chunks(names: list[str], total: int, rows: Callable[[int, int], np.ndarray]) -> Shots:
    """Counts `total` shots, asking `rows` for a range of them at a time so as to bound the memory."""
    if not total or not names:
        raise ValueError("It holds a result with no shots.")
    return Shots.joined(
        Shots.counted(names, rows(i, min(i + _CHUNK, total))) for i in range(0, total, _CHUNK)
    )
