"""Qiskit's binary circuit files, QPY."""

from __future__ import annotations

import io
import struct
import warnings
from typing import TYPE_CHECKING

from cirq_adcodes.support import files
from cirq_adcodes.support.errors import LimitError

if TYPE_CHECKING:
    from qiskit import QuantumCircuit

MAX_BITS = 100_000
_MAX_BITS_IN_ALL = 2_000_000
#: From this version on, a table after the header says where each circuit starts.
_FIRST_WITH_TABLE = 16

_SIGNATURE = b"QISKIT"
#: After the signature come the format's version, the three numbers of Qiskit's, and the number of circuits.
_HEADER = struct.Struct(">6s4BQ")


def is_qpy(path: files.PathLike) -> bool:
    """Whether the file starts as QPY does, whatever its name."""
    with files.check_file(path).open("rb") as file:
        return file.read(len(_SIGNATURE)) == _SIGNATURE


def _find_circuit_starts(content: bytes, version: int, count: int) -> tuple[int, ...]:
    end_of_header = _HEADER.size + (version >= 5) + (version >= 10)
    if version < _FIRST_WITH_TABLE:
        if count > 1:
            raise ValueError(
                f"it holds {count} circuits, which are read together only from QPY version "
                f"{_FIRST_WITH_TABLE} on. Save them again, or each in a file of its own"
            )
        return (end_of_header,)
    if len(content) < end_of_header + 8 * count:
        raise ValueError("it is cut short")
    return struct.unpack_from(f">{count}Q", content, end_of_header)


def _check_widths(content: bytes, version: int, count: int) -> None:
    """Qiskit makes every bit that a circuit's header claims, however many those are."""
    total = 0
    for start in _find_circuit_starts(content, version, count):
        start += 5 if version >= 2 else 10
        if len(content) < start + 8:
            raise ValueError("it is cut short")
        width = max(struct.unpack_from(">II", content, start))
        total += width
        if width > MAX_BITS:
            raise LimitError(f"it claims {width:,} qubits or bits, and the limit is {MAX_BITS:,}")
        if total > _MAX_BITS_IN_ALL:
            raise LimitError(f"its circuits together pass the limit of {_MAX_BITS_IN_ALL:,} qubits or bits")


def count_qpy_circuits(path: files.PathLike) -> int:
    """How many circuits a QPY file says that it holds, or 0 if it is too short to say."""
    with files.check_file(path).open("rb") as file:
        header = file.read(_HEADER.size)
    return _HEADER.unpack(header)[-1] if len(header) == _HEADER.size else 0


def read_qpy_circuits(path: files.PathLike) -> list[QuantumCircuit]:
    """All the circuits in a file. The errors leave it to the caller to name the file."""
    import qiskit
    from qiskit import qpy

    content = files.check_file(path).read_bytes()
    if len(content) < _HEADER.size:
        raise ValueError("it is cut short")
    _, version, *_, count = _HEADER.unpack_from(content)
    if version > qpy.QPY_VERSION:
        raise ValueError(
            f"it is QPY version {version}, and Qiskit {qiskit.__version__} reads up to {qpy.QPY_VERSION}. "
            "Upgrade Qiskit"
        )
    # Qiskit would read the first of several files that were written one after another, and ignore the rest.
    if content.count(content[: len(_SIGNATURE) + 4]) > 1:
        raise ValueError("it is several QPY files joined. Save the circuits as one list, or each in a file")
    _check_widths(content, version, count)
    try:
        with warnings.catch_warnings():
            # Qiskit warns of every file from a later release, even in a format that it reads.
            warnings.filterwarnings("ignore", "The qiskit version used to generate")
            return qpy.load(io.BytesIO(content))
    except (KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # A fault in Qiskit's compiled reader is not an `Exception`.
        cause = " ".join(str(error).partition("\\n")[0].split()).strip('": ')[:200]
        raise ValueError(f"it is cut short or is damaged QPY: {cause}") from error


def read_qpy(path: files.PathLike) -> QuantumCircuit:
    """The one circuit in a file. The errors leave it to the caller to name the file."""
    if (count := count_qpy_circuits(path)) > 1:
        raise ValueError(f"it holds {count} circuits. Save each in a file of its own")
    circuits = read_qpy_circuits(path)
    if not circuits:
        raise ValueError("it holds 0 circuits")
    return circuits[0]
