"""A code in words: its operators, codewords and damped subspaces."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import combinations

import numpy as np

from cirq_adcodes.codes.code import Code, StabilizerCode
from cirq_adcodes.codes.damped_subspaces import corrected_dampings, damped_subspace
from cirq_adcodes.codes.named_codes import CodeLike, get_code
from cirq_adcodes.recovery.named_recoveries import recovery_names
from cirq_adcodes.support.errors import LimitError

MAX_SHOWN_QUBITS = 64
_MAX_SHOWN_TERMS = 256


def _term(amplitude: complex, basis: str) -> str:
    for unit, name in ((1, "+ "), (-1, "- "), (1j, "+ i"), (-1j, "- i")):
        if abs(amplitude - unit) < 1e-12:
            return f"{name}|{basis}>"
    value = f"{amplitude.real:+.4f}" if abs(amplitude.imag) < 1e-12 else f"+({amplitude:.4f})"
    return f"{value[0]} {value[1:]}|{basis}>"


def _codewords(code: Code) -> Iterator[str]:
    if code.k > 6 or code.n > 16 or len(code.encoder.value) > _MAX_SHOWN_TERMS:
        yield "  too many terms to print"
        return
    for index, word in enumerate(code.codewords):
        support = np.flatnonzero(abs(word) > 1e-6)
        even = np.allclose(abs(word[support]), len(support) ** -0.5) and len(support) > 1
        scale = np.sqrt(len(support)) if even else 1
        terms = " ".join(_term(word[i] * scale, f"{i:0{code.n}b}") for i in support).removeprefix("+ ")
        yield f"  |{index:0{code.k}b}> = " + (f"({terms}) / sqrt({len(support)})" if even else terms)


def _subspaces(code: StabilizerCode, sets: Sequence[Sequence[int]]) -> Iterator[str]:
    named = {"{" + ",".join(map(str, qubits)) + "}": damped_subspace(code, qubits) for qubits in sets}
    for name, space in named.items():
        generators = " ".join(map(str, space.generators or ()))
        yield f"  {name:6} dimension {space.dimension}:  {generators}".rstrip(": ")
    spaces = {"the code": damped_subspace(code, ())} | named
    pairs = [f"{a} and {b}" for a, b in combinations(spaces, 2) if not spaces[a].is_orthogonal_to(spaces[b])]
    yield (
        f"  Not orthogonal: {'; '.join(pairs)}."
        if pairs
        else "  All are orthogonal to the code and to each other."
    )


def describe(code: CodeLike, damped: Iterable[Sequence[int]] | None = None) -> str:
    """What `adcodes show` prints. `damped` lists sets of qubits; by default each qubit alone."""
    code = get_code(code)
    lines = [f"{code.name}: {code.k} logical in {code.n} qubits. {code.description}".strip()]
    lines.append(f"Recoveries: {', '.join(recovery_names(code))}")
    if code.n > MAX_SHOWN_QUBITS:
        return "\n".join([*lines, f"Operators are printed for up to {MAX_SHOWN_QUBITS} qubits."])
    if not isinstance(code, StabilizerCode):
        if damped:
            raise ValueError(
                f"{code.name} is not a stabilizer code, so its damped subspaces have no generators."
            )
        return "\n".join([*lines, "", "Codewords", *_codewords(code)])
    try:
        lines.append(f"Dampings corrected: {corrected_dampings(code)}")
    except LimitError as error:
        lines.append(str(error))
    logicals = enumerate(zip(code.logical_x, code.logical_z, strict=True))
    lines += ["", "Stabilizers", *(f"  {generator}" for generator in code.generators)]
    lines += ["", "Logical operators", *(f"  X{m} = {x}   Z{m} = {z}" for m, (x, z) in logicals)]
    lines += ["", "Codewords", *_codewords(code)]
    sets = list(damped or ([qubit] for qubit in range(code.n)))
    return "\n".join([*lines, "", "Damped subspaces (qubits count from 0)", *_subspaces(code, sets)])
