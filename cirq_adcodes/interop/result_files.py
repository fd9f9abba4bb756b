"""Result files of Cirq, Qiskit, IBM and Braket, read with no vendor's SDK."""

import binascii
import re
import zlib
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from cirq_adcodes.interop.ibm_results import read_ibm_results
from cirq_adcodes.interop.result_bits import Result, count_in_chunks, name_register_bits
from cirq_adcodes.records.shots import Shots
from cirq_adcodes.support import files
from cirq_adcodes.support.errors import LimitError, check_choice

BIT_ORDERS = ("cirq", "qiskit")
#: Keys that hold results without naming their circuit, and keys that only describe them.
_WRAPPERS = ("counts", "result", "results", "data", "__value__")
_NO_RESULTS = ("metadata", "options", "calibration")


def _read_cirq(document: Mapping[str, Any]) -> Result:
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

    names = name_register_bits(dict(zip(records, widths, strict=True)))
    return Result(count_in_chunks(names, total, rows))


def _is_count(value: object) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool) and value >= 0 and value % 1 == 0


def _read_qiskit_counts(counts: Mapping[str, Any], label: str, width: int | None = None) -> Result:
    """Bit 0 is on the right, and the last register on the left."""
    if not all(map(_is_count, counts.values())):
        raise ValueError("Counts must be whole numbers of shots, not probabilities or text.")
    strings = [key.replace(" ", "") for key in counts]
    hexadecimal = all(key.startswith("0x") for key in strings)
    if hexadecimal:
        fewest_digits = max(int(key, 16).bit_length() for key in strings) or 1
        digits = min(width or fewest_digits, 2**16)
        strings = [f"{int(key, 16):0{digits}b}" for key in strings]
    shots = Shots.from_strings(
        name_register_bits({"": len(strings[0])}), [s[::-1] for s in strings], counts.values()
    )
    return Result(Shots.joined([shots]), label, bool(width) or not hexadecimal)


def _read_braket(document: Mapping[str, Any], shots_stated: int | None) -> Result:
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


def _read_qiskit_experiment(result: Mapping[str, Any]) -> Result:
    header = result.get("header") or {}
    found = _read_qiskit_counts(result["data"]["counts"], header.get("name", ""), header.get("memory_slots"))
    return found._replace(qubits=tuple((result.get("metadata") or {}).get("active_input_qubits", ())))


def _read_plain_counts(counts: Mapping[str, Any], bit_order: str | None) -> Result:
    if bit_order is None:
        raise ValueError("Plain counts do not show their bit order. Give --bit-order qiskit or cirq.")
    if bit_order == "cirq" and not any(key.startswith("0x") for key in counts):
        counts = {key[::-1]: count for key, count in counts.items()}
    return _read_qiskit_counts(counts, "")


def _is_plain_counts(document: Mapping[str, Any]) -> bool:
    if any(isinstance(value, dict | list) for value in document.values()):
        return False
    others = [key for key in document if not re.fullmatch(r"[01 ]+|0x[\da-fA-F]+", key)]
    if others and len(others) < len(document) and all(map(_is_count, document.values())):
        # Passing over these counts would lose a whole circuit's shots without a word.
        raise ValueError(f"Among its counts, {others[0][:40]!r} is not a string of bits.")
    return not others


def _read_known_format(
    document: Mapping[str, Any], bit_order: str | None, shots: int | None
) -> list[Result] | None:
    """The results of a document in one of the known formats; `None` for any other."""
    if "cirq_type" in document:
        return [_read_cirq(document)]
    if (from_ibm := read_ibm_results(document)) is not None:
        return from_ibm
    if "measuredQubits" in document or ("braketSchemaHeader" in document and "resultTypes" in document):
        return [_read_braket(document, shots)]
    experiments = document.get("results")
    if isinstance(experiments, list) and all(
        isinstance(each, dict) and "counts" in each.get("data", ()) for each in experiments
    ):
        return [_read_qiskit_experiment(each) for each in experiments]
    return [_read_plain_counts(document, bit_order)] if _is_plain_counts(document) else None


def find_results(
    document: object, bit_order: str | None, label: str = "", shots: int | None = None
) -> list[Result]:
    """Every result in a document, however it is wrapped. `shots` is what a wrapper says of them."""
    if isinstance(document, list):
        return [result for item in document for result in find_results(item, bit_order, label, shots)]
    if not isinstance(document, dict) or not document:
        return []
    found = _read_known_format(document, bit_order, shots)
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
                found += find_results(item, bit_order, label if key in _WRAPPERS else key, shots)
    job = str(document.get("job_id") or "")
    return [result._replace(label=result.label or label, job=result.job or job) for result in found]


def load_results(path: files.PathLike, bit_order: str | None) -> list[Result]:
    """Every result in a file, in order. `bit_order` is needed only for plain counts."""
    check_choice("bit order", bit_order or "cirq", BIT_ORDERS)
    document = files.read_json(path)
    try:
        with files.explain_damage("It", "result file"):
            found = find_results(document, bit_order)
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
