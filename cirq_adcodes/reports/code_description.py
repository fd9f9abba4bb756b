"""A code in words: its operators, codewords and damped subspaces."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import combinations

from cirq_adcodes.codes.code import MAX_SHOWN_QUBITS, StabilizerCode, format_codewords, format_operators
from cirq_adcodes.codes.damped_subspaces import corrected_dampings, damped_subspace
from cirq_adcodes.codes.named_codes import CodeLike, get_code
from cirq_adcodes.recovery.named_recoveries import recovery_names
from cirq_adcodes.support.errors import LimitError


def _subspaces(code: StabilizerCode, sets: Sequence[Sequence[int]]) -> Iterator[str]:
    named = {}
    for qubits in sets:
        listed = ",".join(map(str, qubits))
        named["{" + listed + "}"] = damped_subspace(code, qubits)
    for name, space in named.items():
        generators = " ".join(map(str, space.generators or ()))
        yield f"  {name:6} dimension {space.dimension}:  {generators}".rstrip(": ")
    spaces = {"the code": damped_subspace(code, ())} | named
    pairs = [f"{a} and {b}" for a, b in combinations(spaces, 2) if not spaces[a].is_orthogonal_to(spaces[b])]
    if pairs:
        yield f"  Not orthogonal: {'; '.join(pairs)}."
    else:
        yield "  All are orthogonal to the code and to each other."


def describe(code: CodeLike, damped: Iterable[Sequence[int]] | None = None) -> str:
    """What `adcodes show` prints: a code's operators, codewords and damped subspaces.

    Args:
        code: A code, its name or its file.
        damped: The sets of qubits whose damped subspaces to give; by default each qubit alone.

    >>> describe("pair-6-2").splitlines()[2]
    'Dampings corrected: 1'
    """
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
        return "\n".join([*lines, "", "Codewords", *format_codewords(code)])
    try:
        lines.append(f"Dampings corrected: {corrected_dampings(code)}")
    except LimitError as error:
        lines.append(str(error))
    lines += ["", *format_operators(code)]
    lines += ["", "Codewords", *format_codewords(code)]
    sets = list(damped or ([qubit] for qubit in range(code.n)))
    return "\n".join([*lines, "", "Damped subspaces (qubits count from 0)", *_subspaces(code, sets)])
