"""Codes by name."""

import os
import re
from collections.abc import Callable, Iterable, Sequence
from functools import lru_cache, partial
from numbers import Integral

from cirq_adcodes.codes import hamming_codes, recent_codes
from cirq_adcodes.codes.code import Code, tensor_power
from cirq_adcodes.codes.code_files import read_code
from cirq_adcodes.codes.pair_codes import pair_code
from cirq_adcodes.codes.pauli import CirqPauliString, PauliLike
from cirq_adcodes.codes.stabilizer_codes import stabilizer_code
from cirq_adcodes.support.errors import explain_unknown, explain_wrong_type
from cirq_adcodes.support.files import PathLike

#: A code, its name, its file, or a list of its generators.
CodeLike = Code | PathLike | Sequence[PauliLike]


def _define_code(name: str, description: str, generators: str) -> tuple[str, Callable[[], Code]]:
    return name, partial(stabilizer_code, generators.split(), name=name, description=description)


_NAMED: dict[str, Callable[[], Code]] = dict(
    [
        _define_code("bare", "No code", "I"),
        ("leung-4-1", partial(pair_code, 1)),
        _define_code(
            "gottesman-8-3", "Gottesman, quant-ph/9604038", "XXXXXXXX ZZZZZZZZ IXIXYZYZ IXZYIXZY IYXZXZIY"
        ),
        _define_code(
            "five-5-1", "Laflamme, Miquel, Paz and Zurek, quant-ph/9602019", "XZZXI IXZZX XIXZZ ZXIXZ"
        ),
        _define_code(
            "steane-7-1", "Steane, quant-ph/9601029", "IIIZZZZ IZZIIZZ ZIZIZIZ IIIXXXX IXXIIXX XIXIXIX"
        ),
        _define_code(
            "shor-9-1",
            "Shor, Phys. Rev. A 52, R2493",
            "ZZIIIIIII IZZIIIIII IIIZZIIII IIIIZZIII IIIIIIZZI IIIIIIIZZ XXXXXXIII IIIXXXXXX",
        ),
        ("mao-4-1", recent_codes.build_mao_family),
        ("three-3-1", recent_codes.build_three_qubit_code),
        ("self-complementary-8-4", recent_codes.build_eight_sixteen_code),
    ]
)

#: Each family's member of (about) n qubits.
_FAMILIES: dict[str, Callable[[int], Code]] = {
    "pair": lambda n: pair_code(max(n // 2 - 1, 1)),
    "hamming": lambda n: hamming_codes.hamming_code(n.bit_length()),
    "extended-hamming": lambda n: hamming_codes.extended_hamming_code(n.bit_length() - 1),
    "shortened-hamming": hamming_codes.shortened_hamming_code,
}

_EXAMPLES = (
    "pair-6-2 pair-8-3 pair-10-4 hamming-7-3 hamming-15-10 extended-hamming-8-3 "
    "shortened-hamming-9-4 dual-rail-bare dual-rail-five-5-1"
)


def code_names() -> list[str]:
    """The named codes, and examples of each family."""
    return [*_NAMED, *_EXAMPLES.split()]


@lru_cache(maxsize=128)
def _find_by_name(name: str) -> Code | None:
    if name in _NAMED:
        return _NAMED[name]()
    match = re.fullmatch(r"(.+)[\^⊗](\d{1,9})", name)
    if match:
        base = _find_by_name(match[1])
        return tensor_power(base, int(match[2])) if base else None
    if name.startswith("dual-rail-"):
        base = _find_by_name(name.removeprefix("dual-rail-"))
        return recent_codes.dual_rail_code(base) if base else None
    match = re.fullmatch(r"((?:pair|leung)-\d+-\d+)-standard", name)
    if match:
        base = _find_by_name(match[1])
        return pair_code(base.k, form="standard") if base else None
    match = re.fullmatch(r"([a-z-]+)-(\d{1,18})-(\d{1,18})", name)
    if match and match[1] in _FAMILIES:
        code = _FAMILIES[match[1]](int(match[2]))
        if (code.n, code.k) != (int(match[2]), int(match[3])):
            rule = " (pair codes have N = 2K + 2)" if match[1] == "pair" else ""
            raise ValueError(f"There is no code {name}{rule}. The nearest is {code.name}.")
        return code
    return None


def get_code(code: CodeLike) -> Code:
    """The code with this name, in this file or with these generators.

    Args:
        code: One of `code_names()` or another of its family; a code file; a list of generators, as
            `stabilizer_code` takes them; or a `Code`, which is returned as it is.

    >>> get_code("pair-6-2"), get_code("leung-4-1^2").n
    (<StabilizerCode pair-6-2 [6,2]>, 8)
    """
    if isinstance(code, Code):
        return code
    if not isinstance(code, str | bytes | os.PathLike | Integral):
        if isinstance(code, Iterable) and not isinstance(code, CirqPauliString):
            return stabilizer_code(code)
        raise explain_wrong_type(
            "A code", code, "a Code, a name such as 'leung-4-1', a file or a list of generators"
        )
    if isinstance(code, str) and len(code) < 200:
        named = _find_by_name(code.strip().lower())
        if named:
            return named
    if isinstance(code, str | os.PathLike) and os.path.isfile(code):
        return read_code(code)
    raise explain_unknown("code", str(code), code_names(), " or any pair-N-K. No file has that name either")
