"""Code files: generators, parity checks, codewords, or the versioned JSON that we write."""

import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from cirq_adcodes.codes.code import Code, StabilizerCode, check_code, codeword_code, tensor_power
from cirq_adcodes.codes.pair_codes import build_code_on_pairs, is_pair_code
from cirq_adcodes.codes.pauli import Pauli
from cirq_adcodes.codes.sparse_maps import check_entries
from cirq_adcodes.codes.stabilizer_codes import linear_code, stabilizer_code
from cirq_adcodes.codes.tuned_code import TunedCode, attach_tuning, read_tuning, write_tuning
from cirq_adcodes.support import files

FORMAT = "cirq-adcodes code"
#: Version 2 adds `tuning`. A code without that is still written as version 1, which earlier releases read.
VERSION = 2
MAX_ROWS = 4096

_SEPARATORS = re.compile(r"""[\s,;|"'\[\]()⊗*\u200b\ufeff]+""")


def code_to_dict(code: Code) -> dict[str, Any]:
    """What a code file or a dataset stores of a code."""
    head = {"format": FORMAT, "version": 1, "name": code.name, "n": code.n, "k": code.k}
    head["description"] = code.description
    if code.factors:
        return head | {"copies": len(code.factors), "of": code_to_dict(code.factors[0])}
    if isinstance(code, StabilizerCode):
        # The order of a pair code's pairs fixes its logical operators.
        pairs = {"pairs": list(map(list, code.blocks))} if is_pair_code(code) else {}
        return head | {"generators": [str(g) for g in code.generators]} | pairs
    encoder = code.encoder
    words: list[dict[str, list[float]]] = [{} for _ in range(2**code.k)]
    for logical, physical, value in zip(encoder.logical, encoder.physical, encoder.value, strict=True):
        words[logical][f"{physical:0{code.n}b}"] = [float(value.real), float(value.imag)]
    if isinstance(code, TunedCode):
        return head | {"version": VERSION, "codewords": words, "tuning": write_tuning(code.tuning)}
    return head | {"codewords": words}


def _read_amplitude(value: object, where: str) -> complex:
    parts = value if isinstance(value, list) else [value]
    try:
        if len(parts) in (1, 2):
            return complex(*parts)
    except (TypeError, ValueError):
        pass
    raise ValueError(f"The amplitude of {where} is not a number or [real, imaginary]: {str(value)[:40]!r}.")


def code_from_dict(document: dict[str, Any], path: Path) -> Code:
    """The inverse of `code_to_dict`. A code with no name takes that of `path`."""
    if document.get("format", FORMAT) != FORMAT:
        raise ValueError(f"It holds a {document['format']}, not a code.")
    files.check_version(document, "code", VERSION, "It")
    name = str(document.get("name", path.stem))
    if "copies" in document:
        code = tensor_power(code_from_dict(document["of"], path), document["copies"])
    elif "generators" in document:
        code = stabilizers = stabilizer_code(document["generators"] or ["I"], name=name)
        pairs = tuple(map(tuple, document.get("pairs", ())))
        if pairs:
            if sorted(map(sorted, pairs)) != sorted(map(sorted, stabilizers.blocks)):
                raise ValueError("Its pairs are not those of its generators.")
            code = replace(build_code_on_pairs(pairs, name), generators=stabilizers.generators)
    else:
        words = document["codewords"]
        n = len(next(iter(words[0]), ""))
        check_entries(len(words) * 2 ** min(n, 64), "This code")
        amplitudes = np.zeros((len(words), 2**n), complex)
        for row, word in enumerate(words):
            for basis, value in word.items():
                if not re.fullmatch(f"[01]{{{n}}}", basis):
                    raise ValueError(f"{basis!r} in codeword {row} is not a string of {n} bits.")
                amplitudes[row, int(basis, 2)] = _read_amplitude(value, f"{basis} in codeword {row}")
        code = plain = codeword_code(amplitudes, name=name)
        if "tuning" in document:
            code = attach_tuning(plain, read_tuning(document["tuning"], plain.n))
    return replace(code, name=name, description=str(document.get("description", "")))


def _split_rows(text: str) -> list[tuple[str, str]]:
    rows = []
    for number, line in enumerate(text.splitlines(), 1):
        # A spreadsheet's #DIV/0! is no comment, and NumPy saves 1 as 1.000e+00.
        line = re.sub(r"(?i)(?<![\w.])([01])(\.0*)?(e\+0+)?(?![\w.])", r"\1", line)
        content = re.sub(r"#(?![A-Z/0]+[!?]|N/A).*|//.*|^\s*sep=.$", "", line)
        content = content.replace("−", "-").replace("–", "-")
        cells = [cell for cell in _SEPARATORS.split(content.upper()) if cell]
        # Whole generators may share a line; single letters or digits are the cells of one row.
        whole = len(cells) > 1 and all(re.fullmatch(r"[-+]?[IXYZ_]{4,}", cell) for cell in cells)
        if whole:
            rows += [(f"line {number}", cell) for cell in cells]
        elif cells:
            rows.append((f"line {number}", "".join(cells)))
        if len(rows) > MAX_ROWS:
            raise ValueError(f"A code file has at most {MAX_ROWS} rows.")
    return rows


def _read_rows(text: str, name: str) -> Code:
    rows = _split_rows(text)
    if not rows:
        raise ValueError("It has no generators and no parity checks.")
    binary = rows[0][1].isdigit()
    for line, row in rows:
        if not re.fullmatch("[01]+" if binary else "[-+]?[IXYZ_]+", row):
            kind = "a parity check of 0s and 1s" if binary else "a Pauli string of I, X, Y and Z"
            raise ValueError(f"{row[:40]!r} in {line} is not {kind}. Comments start with #.")
    lines = [line for line, _ in rows]
    if binary:
        return linear_code([list(map(int, row)) for _, row in rows], name=name, row_names=lines)
    return stabilizer_code([Pauli.parse(row) for _, row in rows], name=name, row_names=lines)


def read_code(path: files.PathLike) -> Code:
    """The code in a file of generators, parity checks or JSON."""
    path = Path(path)
    text = files.read_text(path)
    document = files.parse_json(text, path) if text.lstrip().startswith("{") else None
    try:
        with files.explain_damage("It", "code file"):
            return _read_rows(text, path.stem) if document is None else code_from_dict(document, path)
    except ValueError as error:
        raise type(error)(f"{path}: {error}") from error


def save_code(code: Code, path: files.PathLike) -> None:
    """Writes a versioned JSON file that `get_code` and every command accept.

    Args:
        code: The code. One whose codewords follow γ is written as it now is.
        path: The file to write.
    """
    check_code(code)
    files.write_json(path, code_to_dict(code))
