"""Result files of Cirq, Qiskit, IBM and Braket, read with no vendor's SDK."""

import base64
import binascii
import io
import re
import zlib
from collections.abc import Callable, Iterator, Mapping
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


def _register_bits(widths: Mapping[str, int]) -> list[str]:
    return [name for register, width in widths.items() for name in _indexed(register, width)]


def _in_chunks(names: list[str], total: int, rows: Callable[[int, int], np.ndarray]) -> Shots:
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
        parts = []
        for data, width in zip(packed, widths, strict=True):
            bits = np.unpackbits(data[start * width // 8 :], count=(stop - start) * width)
            parts.append(bits.reshape(-1, width))
        return np.hstack(parts)

    names = _register_bits(dict(zip(records, widths, strict=True)))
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
    arrays, widths = {}, {}
    for register, field in pub["__value__"]["data"]["__value__"]["fields"].items():
        arrays[register] = _byte_array(field["__value__"]["array"]["__value__"])
        widths[register] = int(field["__value__"]["num_bits"])
        if 8 * arrays[register].shape[1] < widths[register]:
            raise ValueError("A bit array is narrower than its number of bits.")

    def rows(start: int, stop: int) -> np.ndarray:
        parts = []
        for register, array in arrays.items():
            # Bit 0 is the lowest bit of the last byte.
            lowest_first = array[start:stop, ::-1]
            parts.append(np.unpackbits(lowest_first, axis=1, count=widths[register], bitorder="little"))
        return np.hstack(parts)

    lengths = [len(array) for array in arrays.values()]
    return Result(_in_chunks(_register_bits(widths), lengths[0], rows))


def _is_count(value: object) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool) and value >= 0 and value % 1 == 0


def _qiskit_counts(counts: Mapping[str, Any], label: str, width: int | None = None) -> Result:
    """Bit 0 is on the right, and the last register on the left."""
    if not all(map(_is_count, counts.values())):
        raise ValueError("Counts must be whole numbers of shots, not probabilities.")
    strings = [key.replace(" ", "") for key in counts]
    hexadecimal = all(key.startswith("0x") for key in strings)
    if hexadecimal:
        fewest_digits = max(int(key, 16).bit_length() for key in strings) or 1
        digits = min(width or fewest_digits, 2**16)
        strings = [f"{int(key, 16):0{digits}b}" for key in strings]
    shots = Shots.from_strings(_indexed("", len(strings[0])), [s[::-1] for s in strings], counts.values())
    return Result(Shots.joined([shots]), label, bool(width) or not hexadecimal)


def _braket(document: Mapping[str, Any]) -> Result:
    qubits = list(map(int, document["measuredQubits"]))
    names = [f"q[{qubit}]" for qubit in qubits]
    if document.get("measurements"):
        bits = np.array(document["measurements"])
        if bits.shape[1:] != (len(names),) or not np.isin(bits, (0, 1)).all():
            raise ValueError(f"Its measurements are not rows of {len(names)} bits.")
        shots = Shots.counted(names, bits.astype(np.uint8))
    else:
        chances, total = document["measurementProbabilities"], document["taskMetadata"]["shots"]
        shots = Shots.from_strings(names, chances, (round(p * total) for p in chances.values()))
    return Result(shots.only([f"q[{qubit}]" for qubit in sorted(qubits)]))


def _results(document: object, bit_order: str | None, label: str = "") -> Iterator[Result]:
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
        hexadecimal = any(key.startswith("0x") for key in document)
        if bit_order == "cirq" and not hexadecimal:
            document = {key[::-1]: count for key, count in document.items()}
        yield _qiskit_counts(document, label)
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
        kind = LimitError if isinstance(error, LimitError) else ValueError
        raise kind(f"{path}: {error}") from error


def read_results(path: files.PathLike, *, bit_order: str = "cirq") -> pd.DataFrame:
    """The counts in a Cirq, Qiskit, IBM SamplerV2 or Braket result file.

    The `bits` column names the characters of `bitstring` from left to right.

    Args:
        path: The file.
        bit_order: In `bitstring`, bit 0 is leftmost for `cirq` and rightmost for `qiskit`. Plain
            counts are taken to be in that order already.
    """
    step = 1 if bit_order == "cirq" else -1
    tables = []
    for index, result in enumerate(load_results(path, bit_order)):
        columns = {
            "result": index,
            "bits": " ".join(result.shots.names[::step]),
            "bitstring": [string[::step] for string in result.shots.strings],
            "count": result.shots.weights,
        }
        tables.append(pd.DataFrame(columns))
    return pd.concat(tables, ignore_index=True)
