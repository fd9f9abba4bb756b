"""Result files of Cirq, Qiskit, IBM and Braket, read with no vendor's SDK."""

import base64
import binascii
import io
import math
import re
import zlib
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from cirq_adcodes.records.shots import Shots
from cirq_adcodes.support import files
from cirq_adcodes.support.errors import LimitError, check_choice

BIT_ORDERS = ("cirq", "qiskit")
_CHUNK = 2**20
#: Keys that hold results without naming their circuit, and keys that only describe them.
_WRAPPERS = ("counts", "result", "results", "data", "__value__")
_NO_RESULTS = ("metadata", "options", "calibration")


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


def _inflated(text: str) -> bytes:
    inflater = zlib.decompressobj()
    data = inflater.decompress(base64.b64decode(text), files.MAX_UNPACKED_BYTES)
    if inflater.unconsumed_tail:
        raise LimitError(f"It unpacks past the limit of {files.MAX_UNPACKED_BYTES >> 20} MiB.")
    return data


def _byte_array(text: str) -> np.ndarray:
    """Base64 of zlib of a .npy file. Its header is checked against its size, and never trusted."""
    data = _inflated(text)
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
    data = pub["__value__"]["data"]["__value__"]
    # Saving with sorted keys reorders the fields, but not this list.
    for register in data.get("field_names", data["fields"]):
        field = data["fields"][register]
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
    label = _label_in((pub["__value__"].get("metadata") or {}).get("circuit_metadata"))
    return Result(_in_chunks(_register_bits(widths), lengths[0], rows), label)


def _label_in(circuit_metadata: Mapping[str, Any] | None) -> str:
    """Circuits that were exported for a Qiskit back end carry their names."""
    return str((circuit_metadata or {}).get("circuit", ""))


def _executor_item(item: Mapping[str, Any]) -> Result:
    """Each register is shots × bits, packed with the first bit lowest."""
    arrays = {}
    for register, tensor in item["results"].items():
        if register.startswith("measurement_flips."):
            raise ValueError("Its measurements were twirled. Run the circuits with twirling off.")
        if tensor["dtype"] != "bool" or len(tensor["shape"]) != 2:
            raise ValueError(f"The register {register} must be shots × bits; sweeps and twirls are not read.")
        packed, size = np.frombuffer(_inflated(tensor["data"]), np.uint8), math.prod(tensor["shape"])
        if 8 * len(packed) < size:
            raise ValueError(f"The register {register} is cut short.")
        if size > files.MAX_UNPACKED_BYTES:
            raise LimitError(f"It unpacks past the limit of {files.MAX_UNPACKED_BYTES >> 20} MiB.")
        arrays[register] = np.unpackbits(packed, count=size, bitorder="little").reshape(tensor["shape"])
    names = _register_bits({register: array.shape[1] for register, array in arrays.items()})
    total = max(map(len, arrays.values()), default=0)
    return Result(_in_chunks(names, total, lambda i, j: np.hstack([a[i:j] for a in arrays.values()])))


def _executor(document: Mapping[str, Any]) -> Iterator[Result]:
    """The download of IBM's current Sampler."""
    if document["schema_version"] != "v2.0":
        raise ValueError(f"It has IBM's result schema {document['schema_version']}, and only v2.0 is read.")
    passed = (document.get("passthrough_data") or {}).get("post_processor") or {}
    circuits = passed.get("circuits_metadata") or [None] * len(document["data"])
    for item, metadata in zip(document["data"], circuits, strict=True):
        yield _executor_item(item)._replace(label=_label_in(metadata))


def _is_count(value: object) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool) and value >= 0 and value % 1 == 0


def _qiskit_counts(counts: Mapping[str, Any], label: str, width: int | None = None) -> Result:
    """Bit 0 is on the right, and the last register on the left."""
    if not all(map(_is_count, counts.values())):
        raise ValueError("Counts must be whole numbers of shots, not probabilities or text.")
    strings = [key.replace(" ", "") for key in counts]
    hexadecimal = all(key.startswith("0x") for key in strings)
    if hexadecimal:
        fewest_digits = max(int(key, 16).bit_length() for key in strings) or 1
        digits = min(width or fewest_digits, 2**16)
        strings = [f"{int(key, 16):0{digits}b}" for key in strings]
    shots = Shots.from_strings(_indexed("", len(strings[0])), [s[::-1] for s in strings], counts.values())
    return Result(Shots.joined([shots]), label, bool(width) or not hexadecimal)


def _braket(document: Mapping[str, Any], shots_stated: int | None) -> Result:
    metadata = document.get("taskMetadata") or {}
    if not (document.get("measurements") or document.get("measurementProbabilities")):
        raise ValueError("It is a Braket result with no shots. Run the task with shots above 0.")
    qubits = list(map(int, document["measuredQubits"]))
    if len(set(qubits)) < len(qubits) or min(qubits, default=-1) < 0:
        raise ValueError("Its `measuredQubits` must be different numbers, from 0 on.")
    names = [f"q[{qubit}]" for qubit in qubits]
    if document.get("measurements"):
        bits = np.array(document["measurements"])
        # The local simulator writes its bits as text.
        allowed = ["0", "1"] if bits.dtype.kind == "U" else [0, 1]
        if bits.shape[1:] != (len(names),) or not np.isin(bits, np.array(allowed)).all():
            raise ValueError(f"Its measurements are not rows of {len(names)} bits.")
        shots = Shots.counted(names, bits.astype(np.uint8))
    else:
        chances, total = document["measurementProbabilities"], metadata.get("shots", shots_stated)
        if not total:
            raise ValueError(
                "It holds probabilities, but not the number of shots. Add that, as in "
                '{"shots": 1000, "result": ...}.'
            )
        counts = [round(p * total) for p in chances.values()]
        are_whole = all(abs(p * total - round(p * total)) <= 0.01 for p in chances.values())
        if not are_whole or min(counts) < 0 or sum(counts) != total:
            raise ValueError(f"Its probabilities are not those of {total} shots.")
        shots = Shots.from_strings(names, chances, counts)
    return Result(shots.only([f"q[{qubit}]" for qubit in sorted(qubits)]), job=str(metadata.get("id") or ""))


def _qiskit_experiment(result: Mapping[str, Any]) -> Result:
    header = result.get("header") or {}
    found = _qiskit_counts(result["data"]["counts"], header.get("name", ""), header.get("memory_slots"))
    return found._replace(qubits=tuple((result.get("metadata") or {}).get("active_input_qubits", ())))


def _plain_counts(counts: Mapping[str, Any], bit_order: str | None) -> Result:
    if bit_order is None:
        raise ValueError("Plain counts do not show their bit order. Give --bit-order qiskit or cirq.")
    if bit_order == "cirq" and not any(key.startswith("0x") for key in counts):
        counts = {key[::-1]: count for key, count in counts.items()}
    return _qiskit_counts(counts, "")


def _is_plain_counts(document: Mapping[str, Any]) -> bool:
    has_numbers = not any(isinstance(value, dict | list) for value in document.values())
    return has_numbers and all(re.fullmatch(r"[01 ]+|0x[\da-fA-F]+", key) for key in document)


def _own_results(
    document: Mapping[str, Any], bit_order: str | None, shots: int | None
) -> list[Result] | None:
    """The results of a document in one of the known formats; `None` for any other."""
    if "cirq_type" in document:
        return [_cirq(document)]
    if document.get("__type__") == "PrimitiveResult":
        return [_ibm_pub(pub) for pub in document["__value__"]["pub_results"]]
    if "schema_version" in document and "data" in document:
        return list(_executor(document))
    if "measuredQubits" in document or ("braketSchemaHeader" in document and "resultTypes" in document):
        return [_braket(document, shots)]
    experiments = document.get("results")
    if isinstance(experiments, list) and all(
        isinstance(each, dict) and "counts" in each.get("data", ()) for each in experiments
    ):
        return [_qiskit_experiment(each) for each in experiments]
    return [_plain_counts(document, bit_order)] if _is_plain_counts(document) else None


def _results(
    document: object, bit_order: str | None, label: str = "", shots: int | None = None
) -> list[Result]:
    """Every result in a document, however it is wrapped. `shots` is what a wrapper says of them."""
    if isinstance(document, list):
        return [result for item in document for result in _results(item, bit_order, label, shots)]
    if not isinstance(document, dict) or not document:
        return []
    found = _own_results(document, bit_order, shots)
    if found is None:
        found, inner = [], document
        if isinstance(document.get("shots"), int):
            shots = document["shots"]
        label = str(document.get("circuit") or document.get("name") or label)
        # What stands beside `counts`, such as ideal or mitigated counts, is no further shots.
        if isinstance(document.get("counts"), dict | list):
            inner = {"counts": document["counts"]}
        for key, item in inner.items():
            if key not in _NO_RESULTS:
                found += _results(item, bit_order, label if key in _WRAPPERS else key, shots)
    job = str(document.get("job_id") or "")
    return [result._replace(label=result.label or label, job=result.job or job) for result in found]


def load_results(path: files.PathLike, bit_order: str | None) -> list[Result]:
    check_choice("bit order", bit_order or "cirq", BIT_ORDERS)
    document = files.read_json(path)
    try:
        with files.explain_damage("It", "result file"):
            found = _results(document, bit_order)
        if not found:
            raise ValueError(
                "It is not a Cirq result, Qiskit counts, an IBM Sampler download or a Braket result."
            )
        return found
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
