"""The results of IBM's Sampler: as downloaded, from its REST interface, or saved with `RuntimeEncoder`.

IBM calls one circuit of a job a pub.
"""

import base64
import io
import math
import re
import zlib
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from cirq_adcodes.interop.result_bits import Result, count_in_chunks, name_register_bits
from cirq_adcodes.support import files
from cirq_adcodes.support.errors import LimitError

#: The schemas of the `executor` program's results, and whether each compresses its arrays.
_SCHEMAS = {"v0.1": False, "v0.2": False, "v1.0": False, "v1.1": False, "v2.0": True}


def _inflate(text: str) -> bytes:
    inflater = zlib.decompressobj()
    data = inflater.decompress(base64.b64decode(text), files.MAX_UNPACKED_BYTES)
    if inflater.unconsumed_tail:
        raise LimitError(f"It unpacks past the limit of {files.MAX_UNPACKED_BYTES >> 20} MiB.")
    return data


def _read_byte_array(text: str) -> np.ndarray:
    """Base64 of zlib of a .npy file. Its header is checked against its size, and never trusted."""
    data = _inflate(text)
    stream = io.BytesIO(data)
    version = np.lib.format.read_magic(stream)
    read_header = (
        np.lib.format.read_array_header_1_0 if version[0] == 1 else np.lib.format.read_array_header_2_0
    )
    shape, fortran, dtype = read_header(stream)
    if dtype != np.uint8 or len(shape) != 2:
        raise ValueError("A bit array must be shots × bytes; parameter sweeps are not read.")
    return np.frombuffer(data, np.uint8, offset=stream.tell()).reshape(shape, order="F" if fortran else "C")


def _read_size(value: object, what: str) -> int:
    size = re.fullmatch(r"([1-9]\d*)(\.0*)?", str(value))
    if not size:
        raise ValueError(f"{what} must be a whole number above 0, not {value!r}.")
    return int(size[1])


def _read_width(register: str, field: Mapping[str, Any]) -> int:
    return _read_size(field["num_bits"], f"num_bits of {register}")


def _count_registers(
    arrays: Mapping[str, np.ndarray], widths: Mapping[str, int], pub: Mapping[str, Any]
) -> Result:
    """Each array is shots × bytes, and bit 0 is the lowest bit of the last byte."""
    lengths = {len(array) for array in arrays.values()}
    if len(lengths) > 1:
        raise ValueError("The registers of one result differ in their numbers of shots.")

    def unpack_rows(start: int, stop: int) -> np.ndarray:
        return np.hstack(
            [
                np.unpackbits(array[start:stop, ::-1], axis=1, count=widths[register], bitorder="little")
                for register, array in arrays.items()
            ]
        )

    label = _read_label((pub.get("metadata") or {}).get("circuit_metadata"))
    return Result(count_in_chunks(name_register_bits(widths), max(lengths, default=0), unpack_rows), label)


def _read_pub(pub: Mapping[str, Any]) -> Result:
    arrays, widths = {}, {}
    data = pub["data"]["__value__"]
    # Saving with sorted keys reorders the fields, but not this list.
    for register in data.get("field_names", data["fields"]):
        field = data["fields"][register]
        if not isinstance(field, dict) or field.get("__type__", "BitArray") != "BitArray":
            raise ValueError(f"Its {register} holds no measured bits. Only a Sampler's results are read.")
        arrays[register] = _read_byte_array(field["__value__"]["array"]["__value__"])
        widths[register] = _read_width(register, field["__value__"])
        if 8 * arrays[register].shape[1] < widths[register]:
            raise ValueError("A bit array is narrower than its number of bits.")
    return _count_registers(arrays, widths, pub)


def _read_rest_pub(pub: Mapping[str, Any]) -> Result:
    """Each register has one hexadecimal number for each shot."""
    arrays, widths = {}, {}
    for register, field in pub["data"].items():
        samples, width = field["samples"], _read_width(register, field)
        if not all(isinstance(each, str) and re.fullmatch(r"0x[\da-fA-F]+", each) for each in samples):
            raise ValueError(
                f"The samples of {register} must be a list such as 0x1, 0x3; sweeps are not read."
            )
        numbers = [int(each, 16) for each in samples]
        if max(numbers, default=0).bit_length() > width:
            raise ValueError(f"A sample of {register} does not fit its {width} bits.")
        if width > 2**16 or width * len(numbers) > files.MAX_UNPACKED_BYTES:
            raise LimitError(f"The register {register} is too large to unpack, with {width:,} bits.")
        size = math.ceil(width / 8)
        packed = b"".join(number.to_bytes(size, "big") for number in numbers)
        arrays[register], widths[register] = np.frombuffer(packed, np.uint8).reshape(-1, size), width
    return _count_registers(arrays, widths, pub)


def _read_label(circuit_metadata: Mapping[str, Any] | None) -> str:
    """Circuits that were exported for a Qiskit back end carry their names."""
    return str((circuit_metadata or {}).get("circuit", ""))


def _read_executor_item(item: Mapping[str, Any], compressed: bool) -> Result:
    """Each register is shots × bits, packed with the first bit lowest."""
    arrays = {}
    for register, tensor in item["results"].items():
        if register.startswith("measurement_flips."):
            raise ValueError("Its measurements were twirled. Run the circuits with twirling off.")
        if tensor["dtype"] != "bool":
            raise ValueError(f"The register {register} holds {tensor['dtype']!r}, and only bits are read.")
        if len(tensor["shape"]) != 2:
            raise ValueError(f"The register {register} must be shots × bits; sweeps and twirls are not read.")
        shape = [_read_size(each, f"Each length in the shape of {register}") for each in tensor["shape"]]
        data = _inflate(tensor["data"]) if compressed else base64.b64decode(tensor["data"])
        packed, size = np.frombuffer(data, np.uint8), math.prod(shape)
        if 8 * len(packed) < size:
            raise ValueError(f"The register {register} is cut short.")
        if size > files.MAX_UNPACKED_BYTES:
            raise LimitError(f"It unpacks past the limit of {files.MAX_UNPACKED_BYTES >> 20} MiB.")
        arrays[register] = np.unpackbits(packed, count=size, bitorder="little").reshape(shape)
    names = name_register_bits({register: array.shape[1] for register, array in arrays.items()})
    total = max(map(len, arrays.values()), default=0)
    return Result(count_in_chunks(names, total, lambda i, j: np.hstack([a[i:j] for a in arrays.values()])))


def _read_executor(document: Mapping[str, Any]) -> Iterator[Result]:
    """The download of IBM's current Sampler."""
    schema = document["schema_version"]
    if schema not in _SCHEMAS:
        raise ValueError(f"It has IBM's result schema {schema}, and only {', '.join(_SCHEMAS)} are read.")
    passed = (document.get("passthrough_data") or {}).get("post_processor") or {}
    circuits = passed.get("circuits_metadata") or [None] * len(document["data"])
    for item, metadata in zip(document["data"], circuits, strict=True):
        yield _read_executor_item(item, _SCHEMAS[schema])._replace(label=_read_label(metadata))


def read_ibm_results(document: Mapping[str, Any]) -> list[Result] | None:
    """The results of a document in one of these forms; `None` for any other."""
    kind, value = document.get("__type__"), document.get("__value__")
    if kind == "PrimitiveResult":
        return [_read_pub(pub["__value__"]) for pub in document["__value__"]["pub_results"]]
    if kind in ("SamplerPubResult", "PubResult"):
        return [_read_pub(document["__value__"])]
    if kind == "DataBin":
        return [_read_pub({"data": {"__value__": value}})]
    if "schema_version" in document and "data" in document:
        return list(_read_executor(document))
    data = document.get("data")
    if isinstance(data, dict) and any(isinstance(each, dict) and "samples" in each for each in data.values()):
        return [_read_rest_pub(document)]
    return None
