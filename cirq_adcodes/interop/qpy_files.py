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

_SIGNATURE = b"QISKIT"
#: After the signature come the format's version, the three numbers of Qiskit's, and the number of circuits.
_HEADER = struct.Struct(">6s4BQ")


def is_qpy(path: files.PathLike) -> bool:
    """Whether the file starts as QPY does, whatever its name."""
    with files.check_file(path).open("rb") as file:
        return file.read(len(_SIGNATURE)) == _SIGNATURE


def _check_width(content: bytes, version: int) -> None:
    """Qiskit makes every bit that the first circuit's header claims, however many those are."""
    added_since_version_1 = (version >= 5) + (version >= 10) + 8 * (version >= 16)
    start = _HEADER.size + added_since_version_1 + (5 if version >= 2 else 10)
    if len(content) < start + 8:
        raise ValueError("it is cut short")
    width = max(struct.unpack_from(">II", content, start))
    if width > MAX_BITS:
        raise LimitError(f"it claims {width:,} qubits or bits, and the limit is {MAX_BITS:,}")


def read_qpy(path: files.PathLike) -> QuantumCircuit:
    """The one circuit in a file. The errors leave it to the caller to name the file."""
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
    if count != 1:
        raise ValueError(f"it holds {count} circuits. Save each in a file of its own")
    _check_width(content, version)
    try:
        with warnings.catch_warnings():
            # Qiskit warns of every file from a later release, even in a format that it reads.
            warnings.filterwarnings("ignore", "The qiskit version used to generate")
            [circuit] = qpy.load(io.BytesIO(content))
    except (KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # A fault in Qiskit's compiled reader is not an `Exception`.
        cause = " ".join(str(error).split())[:200]
        raise ValueError(f"it is cut short or is damaged QPY: {cause}") from error
    return circuit
