"""Result files of Cirq, Qiskit, IBM and Braket, read with no vendor's SDK."""

import base64
import binascii
import io
import re
import zlib
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from cirq_adcodes.interop.shots import Shots
from cirq_adcodes.support import files
from cirq_adcodes.support.errors import LimitError, check_choice

BIT_ORDERS = ("cirq", "qiskit")
_CHUNK = 2**20


class Result(NamedTuple):
    """One circuit's shots, with bit 0 first. `label` is the name that the file gives the circuit.

    Bits are named `register[i]`, or `q[i]` by their qubit, or `[i]` by their position alone.
    """

    shots: Shots
    label: str = ""
    #: Hexadecimal counts do not show their leading zeros.
    width_known: bool = True


def _indexed(register: str, width: int) -> list[str]:
    return [f"{register}[{i}]" for i in range(width)]


def _in_chunks(names: list[str], total: int, rows: Any) -> Shots:
    if not total or not names:
        raise ValueError("It holds a result with no shots.")
    return Shots.joined(
        Shots.counted(names, rows(i, min(i + _CHUNK, total))) for i in range(0, total, _CHUNK)
    )


def _cirq(document: Mapping[str, Any]) -> Result:
    records = document.get("records") or document["measurements"]
    packed, widths = [], []
    (total,) = {record["shape"][0] for record in records.values()}
    for key, record in records.items():
        if not record["binary"]:
            raise ValueError(f"The measurement {key} is not of qubits.")
        widths.append(int(np.prod(record["shape"][1:])))
        packed.append(np.frombuffer(bytes.fromhex(record["packed_digits"]), np.uint8))
        if 8 * len(packed[-1]) < total * widths[-1]:
            raise ValueError(f"The measurement {key} is cut short.")

    def rows(start: int, stop: int) -> np.ndarray:
        parts = (
            np.unpackbits(data[start * width // 8 :], count=(stop - start) * width).reshape(-1, width)
            for data, width in zip(packed, widths, strict=True)
        )
        return np.hstack(list(parts))

    names = [name for key, width in zip(records, widths, strict=True) for name in _indexed(key, width)]
    return Result(_in_chunks(names, total, rows))


def _byte_array(text: str) -> np.ndarray:
    """Base64 of zlib of a .npy file. Its header is checked against its size, and never trusted."""
    inflater = zlib.decompressobj()
    data = inflater.decompress(base64.b64decode(text), files.MAX_UNPACKED_BYTES)
    if inflater.unconsumed_tail:
        raise LimitError(f"It unpacks past the limit of {files.MAX_UNPACKED_BYTES >> 20} MiB.")
    stream = io.BytesIO(data)
    version = np.lib.format.read_magic(stream)
    read_header = (
        np.lib.format.read_array_header_1_0 if version[0] == 1 else np.lib.format.read_array_header_2_0
    )
    shape, fortran, dtype = read_header(stream)
    if dtype != np.uint8 or len(shape) != 2:
        raise ValueError("A bit array must be shots × bytes; parameter sweeps are not read.")
    return np.frombuffer(data, np.uint8, offset=stream.tell()).reshape(shape, order="F" if fortran else "C")


def _ibm_pub(pub: Mapping[str, Any]) -> Result:
    fields = {
        name: field["__value__"] for name, field in pub["__value__"]["data"]["__value__"]["fields"].items()
    }
    arrays = [(_byte_array(f["array"]["__value__"]), int(f["num_bits"])) for f in fields.values()]
    if any(8 * array.shape[1] < width for array, width in arrays):
        raise ValueError("A bit array is narrower than its number of bits.")

    def rows(start: int, stop: int) -> np.ndarray:
        # Bit 0 is the lowest bit of the last byte.
        return np.hstack(
            [np.unpackbits(a[start:stop, ::-1], axis=1, count=w, bitorder="little") for a, w in arrays]
        )

    names = [
        name
        for register, (_, width) in zip(fields, arrays, strict=True)
        for name in _indexed(register, width)
    ]
    return Result(_in_chunks(names, len(arrays[0][0]), rows))


def _qiskit_counts(counts: Mapping[str, Any], label: str, width: int | None = None) -> Result:
    """Bit 0 is on the right, and the last register on the left."""
    if any(isinstance(n, bool) or not isinstance(n, int | float) or n < 0 or n % 1 for n in counts.values()):
        raise ValueError("Counts must be whole numbers of shots, not probabilities.")
    strings = [key.replace(" ", "") for key in counts]
    hexadecimal = all(key.startswith("0x") for key in strings)
    if hexadecimal:
        digits = min(width or max(int(key, 16) for key in strings).bit_length() or 1, 2**16)
        strings = [f"{int(key, 16):0{digits}b}" for key in strings]
    shots = Shots.from_strings(_indexed("", len(strings[0])), [s[::-1] for s in strings], counts.values())
    return Result(Shots.joined([shots]), label, bool(width) or not hexadecimal)


def _braket(document: Mapping[str, Any]) -> Result:
    qubits = list(map(int, document["measuredQubits"]))
    names = [f"q[{qubit}]" for qubit in qubits]
    if rows := document.get("measurements"):
        bits = np.array(rows)
        if bits.shape[1:] != (len(names),) or not np.isin(bits, (0, 1)).all():
            raise ValueError(f"Its measurements are not rows of {len(names)} bits.")
        shots = Shots.counted(names, bits.astype(np.uint8))
    else:
        chances, total = document["measurementProbabilities"], document["taskMetadata"]["shots"]
        shots = Shots.from_strings(names, chances, (round(p * total) for p in chances.values()))
    return Result(shots.only([f"q[{qubit}]" for qubit in sorted(qubits)]))


def _results(document: Any, bit_order: str | None, label: str = "") -> Iterator[Result]:
    if isinstance(document, list) and document:
        for item in document:
            yield from _results(item, bit_order, label)
    elif not isinstance(document, dict) or not document:
        raise ValueError(
            "It is not a Cirq result, Qiskit counts, an IBM SamplerV2 download or a Braket result."
        )
    elif "cirq_type" in document:
        yield _cirq(document)._replace(label=label)
    elif document.get("__type__") == "PrimitiveResult":
        yield from (_ibm_pub(pub)._replace(label=label) for pub in document["__value__"]["pub_results"])
    elif "measuredQubits" in document:
        yield _braket(document)._replace(label=label)
    elif isinstance(document.get("results"), list):
        for result in document["results"]:
            header = result.get("header") or {}
            yield _qiskit_counts(result["data"]["counts"], header.get("name", ""), header.get("memory_slots"))
    elif all(re.fullmatch(r"[01 ]+|0x[\da-fA-F]+", key) for key in document):
        if bit_order is None:
            raise ValueError("Plain counts do not show their bit order. Give --bit-order qiskit or cirq.")
        reverse = bit_order == "cirq" and not any(key.startswith("0x") for key in document)
        yield _qiskit_counts({key[::-1]: n for key, n in document.items()} if reverse else document, label)
    else:
        for key, item in document.items():
            yield from _results(item, bit_order, key)


def load_results(path: files.PathLike, bit_order: str | None) -> list[Result]:
    check_choice("bit order", bit_order or "cirq", BIT_ORDERS)
    document = files.read_json(path)
    try:
        with files.reading("It", "result file"):
            return list(_results(document, bit_order))
    except (ValueError, zlib.error, binascii.Error) as error:
        raise (LimitError if isinstance(error, LimitError) else ValueError)(f"{path}: {error}") from error


def read_results(path: files.PathLike, *, bit_order: str = "cirq") -> pd.DataFrame:
    """The counts in a Cirq, Qiskit, IBM SamplerV2 or Braket result file.

    In `bitstring`, bit 0 is leftmost for `cirq` and rightmost for `qiskit`, and the `bits` column
    names the characters from left to right. Plain counts are taken to be in that order already.
    """
    step = 1 if bit_order == "cirq" else -1
    tables = [
        pd.DataFrame(
            {
                "result": i,
                "bits": " ".join(shots.names[::step]),
                "bitstring": [s[::step] for s in shots.strings],
                "count": shots.weights,
            }
        )
        for i, (shots, _, _) in enumerate(load_results(path, bit_order))
    ]
    return pd.concat(tables, ignore_index=True)
