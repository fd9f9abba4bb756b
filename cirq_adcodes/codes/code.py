"""The `Code` value, from stabilizers or from codewords."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, reduce
from html import escape
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from cirq_adcodes.codes.pauli import Pauli
from cirq_adcodes.codes.pauli_group import Span, split_diagonal
from cirq_adcodes.codes.sparse_maps import MAX_QUBITS, Maps, check_entries, compute_parity
from cirq_adcodes.support.errors import LimitError, explain_wrong_type
from cirq_adcodes.support.notebook import render_card

if TYPE_CHECKING:
    import cirq

MAX_COPIES = 64
MAX_SHOWN_QUBITS = 64
_MAX_SHOWN_TERMS = 256


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Code:
    """k logical qubits in n physical ones.

    Attributes:
        name: What tables call the code.
        n: The number of physical qubits.
        k: The number of logical qubits.
        description: What it is, and where it was published.
        factors: For a tensor power, its copies; otherwise empty.
    """

    name: str
    n: int
    k: int
    description: str = ""
    factors: tuple[Code, ...] = ()

    def __repr__(self) -> str:
        return f"<{type(self).__name__} {self.name} [{self.n},{self.k}]>"

    def _repr_html_(self) -> str:
        facts = {"Qubits": f"{self.k} logical in {self.n}"}
        if self.description:
            facts["Description"] = self.description
        if self.n > MAX_SHOWN_QUBITS:
            return render_card(self.name, facts)
        definition = escape("\n".join(self._write_definition()))
        return render_card(self.name, facts, f"<pre>{definition}</pre>")

    def _write_definition(self) -> list[str]:
        """The lines of text that say which code this is."""
        return []

    @property
    def encoder(self) -> Maps:
        """The encoding isometry in sparse form."""
        raise NotImplementedError

    @property
    def codewords(self) -> np.ndarray:
        """A 2^k × 2^n array with one codeword a row. Qubit 0 is the highest bit of an index."""
        return self.encoder.dense()[0].T

    def adapted_to(self, gamma: float) -> Code:
        """The code to use at the damping rate `gamma`: itself, unless its codewords depend on γ."""
        return self


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class StabilizerCode(Code):
    """A code that is the +1 eigenspace of commuting Pauli operators.

    Attributes:
        name: What tables call the code.
        n: The number of physical qubits.
        k: The number of logical qubits.
        description: What it is, and where it was published.
        factors: For a tensor power, its copies; otherwise empty.
        generators: n − k independent stabilizers.
        logical_x: One operator for each logical qubit.
        logical_z: Their partners, which are always diagonal.
        blocks: Groups of qubits that agree in every codeword, so that a lone damping shows in
            their parities. Only the pair codes and Shor's have them.

    >>> from cirq_adcodes import get_code
    >>> code = get_code("leung-4-1")
    >>> print(*code.stabilizers(), sep=", ")
    X(q(0))*X(q(1))*X(q(2))*X(q(3)), Z(q(0))*Z(q(1)), Z(q(2))*Z(q(3))
    >>> print(*code.logical_operators()[0], sep=", ")
    X(q(0))*X(q(1)), Z(q(0))*Z(q(2))
    """

    generators: Sequence[Pauli]
    logical_x: Sequence[Pauli]
    logical_z: Sequence[Pauli]
    blocks: Sequence[tuple[int, ...]] = ()

    def stabilizers(self, qubits: Sequence[cirq.Qid] | None = None) -> list[cirq.PauliString]:
        """The generators as Cirq's Pauli strings, with their signs.

        Args:
            qubits: The code's n qubits in order; by default `cirq.LineQubit.range(n)`.
        """
        return [generator.to_cirq(qubits) for generator in self.generators]

    def logical_operators(
        self, qubits: Sequence[cirq.Qid] | None = None
    ) -> list[tuple[cirq.PauliString, cirq.PauliString]]:
        """Each logical qubit's X and Z, as Cirq's Pauli strings.

        Args:
            qubits: The code's n qubits in order; by default `cirq.LineQubit.range(n)`.
        """
        pairs = zip(self.logical_x, self.logical_z, strict=True)
        return [(x.to_cirq(qubits), z.to_cirq(qubits)) for x, z in pairs]

    def _write_definition(self) -> list[str]:
        return format_operators(self)

    @cached_property
    def encoder(self) -> Maps:
        """The encoding isometry, written out from the generators."""
        if self.n > MAX_QUBITS:
            raise LimitError(
                f"{self.name} has {self.n} qubits, and codewords are written out up to "
                f"{MAX_QUBITS}. The fidelity of a pair code under `stabilizer` has no such limit."
            )
        diagonal, others = split_diagonal(self.n, self.generators)
        check_entries(2 ** (len(others) + self.k), f"Writing out {self.name}")
        physical = np.array([_find_fixed_basis_state([*diagonal, *self.logical_z], self.n)])
        # Each further generator doubles the terms of |0…0⟩, and each logical X doubles the codewords.
        value = np.array([2 ** (-len(others) / 2)], complex)
        for p in (*others, *reversed(self.logical_x)):
            value = np.append(value, value * 1j**p.phase * (1 - 2 * compute_parity(physical & p.z)))
            physical = np.append(physical, physical ^ p.x)
        logical = np.arange(len(value)) >> len(others)
        real = value if value.imag.any() else value.real
        return Maps(self.n, self.k, 1, np.zeros_like(logical), physical, logical, real)


def _find_fixed_basis_state(diagonal: Sequence[Pauli], n: int) -> int:
    """The index of a basis state on which every one of these Z-type operators is +1."""
    flipped_by_bit = Span()
    for bit in range(n):
        flipped_by_bit.add(sum(1 << i for i, pauli in enumerate(diagonal) if pauli.z >> bit & 1))
    negatives = sum(1 << i for i, pauli in enumerate(diagonal) if pauli.negative)
    return sum(1 << bit for bit in flipped_by_bit.solve(negatives) or [])


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class CodewordCode(Code):
    """A code that is given by its codewords.

    Attributes:
        name: What tables call the code.
        n: The number of physical qubits.
        k: The number of logical qubits.
        description: What it is, and where it was published.
        factors: For a tensor power, its copies; otherwise empty.
        words: The codewords, as the encoding isometry.
        family: If they depend on γ, the function that gives the code at each γ.
    """

    words: Maps
    family: Callable[[float], Code] | None = field(default=None)

    @property
    def encoder(self) -> Maps:
        """The codewords, in sparse form."""
        return self.words

    def adapted_to(self, gamma: float) -> Code:
        """The member of its family for `gamma`, or itself if it has no family."""
        return self.family(gamma) if self.family else self

    def _write_definition(self) -> list[str]:
        return ["Codewords", *format_codewords(self)]


def check_code(code: object) -> None:
    """Raises unless this is a `Code`."""
    if not isinstance(code, Code):
        raise explain_wrong_type("This code", code, "a Code, as get_code gives for a name or a file")


def format_operators(code: StabilizerCode) -> list[str]:
    """Lines of text that list the stabilizers and logical operators."""
    lines = ["Stabilizers"]
    lines += [f"  {generator}" for generator in code.generators]
    lines += ["", "Logical operators"]
    for m in range(code.k):
        lines.append(f"  X{m} = {code.logical_x[m]}   Z{m} = {code.logical_z[m]}")
    return lines


def _format_term(amplitude: complex, basis: str) -> str:
    for unit, name in ((1, "+ "), (-1, "- "), (1j, "+ i"), (-1j, "- i")):
        if abs(amplitude - unit) < 1e-12:
            return f"{name}|{basis}>"
    value = f"{amplitude.real:+.4f}" if abs(amplitude.imag) < 1e-12 else f"+({amplitude:.4f})"
    return f"{value[0]} {value[1:]}|{basis}>"


def format_codewords(code: Code) -> Iterator[str]:
    """A line of text for each codeword, unless they have too many terms."""
    if code.k > 6 or code.n > 16 or len(code.encoder.value) > _MAX_SHOWN_TERMS:
        yield "  too many terms to print"
        return
    for index, word in enumerate(code.codewords):
        support = np.flatnonzero(abs(word) > 1e-6)
        even = np.allclose(abs(word[support]), len(support) ** -0.5) and len(support) > 1
        scale = np.sqrt(len(support)) if even else 1
        terms = " ".join(_format_term(word[i] * scale, f"{i:0{code.n}b}") for i in support).removeprefix("+ ")
        if even:
            terms = f"({terms}) / sqrt({len(support)})"
        yield f"  |{index:0{code.k}b}> = {terms}"


def codeword_code(codewords: ArrayLike, *, name: str = "custom", description: str = "") -> CodewordCode:
    """The code that these codewords span.

    Args:
        codewords: 2^k orthogonal rows of 2^n amplitudes, which need not be normalised.
        name: What tables call the code.
        description: What it is.

    >>> codeword_code([[0, 1, 0, 0], [0, 0, 1, 0]], name="dual-rail")
    <CodewordCode dual-rail [2,1]>
    """
    try:
        words = np.array(codewords, dtype=complex, ndmin=2)
    except TypeError:
        raise explain_wrong_type("The codewords", codewords, "2^k rows of 2^n numbers") from None
    if words.ndim != 2 or any(size < 2 or size & (size - 1) for size in words.shape):
        raise ValueError(f"Codewords must be 2^k rows of 2^n amplitudes, not shape {words.shape}.")
    norms = np.linalg.norm(words, axis=1)
    unusable = np.flatnonzero(~np.isfinite(norms) | (norms == 0))
    if len(unusable):
        raise ValueError(f"Codeword {unusable[0]} is zero or not finite.")
    words /= norms[:, None]
    overlaps = abs(np.triu(words.conj() @ words.T, 1))
    if (overlaps > 1e-9).any():
        a, b = np.argwhere(overlaps > 1e-9)[0]
        raise ValueError(f"Codewords {a} and {b} are not orthogonal: overlap {overlaps[a, b]:.3g}.")
    maps = Maps.from_dense((words if words.imag.any() else words.real).T[None])
    return CodewordCode(name=name, n=maps.n, k=maps.k, description=description, words=maps)


def tensor_power(code: Code, copies: int) -> Code:
    """Blocks of a code side by side, each recovered on its own.

    Args:
        code: One block.
        copies: The number of blocks, up to 64.
    """
    if not 1 <= copies <= MAX_COPIES:
        raise ValueError(f"A tensor power has 1 to {MAX_COPIES} copies, not {copies}.")
    if copies == 1:
        return code
    check_code(code)
    power = replace(
        code,
        name=f"{code.name}^{copies}",
        n=code.n * copies,
        k=code.k * copies,
        description=f"{copies} blocks of {code.name}",
        factors=(code.factors or (code,)) * copies,
    )
    if isinstance(power, CodewordCode):
        words = reduce(Maps.tensor, [code.encoder] * copies)
        # Whatever else one block carries, such as tuned circuits, does not hold for the whole.
        shared = {name: getattr(power, name) for name in Code.__dataclass_fields__}
        return CodewordCode(**shared, words=words, family=_Power(code, copies) if power.family else None)
    assert isinstance(code, StabilizerCode) and isinstance(power, StabilizerCode)
    starts = range(0, power.n, code.n)

    def repeat(paulis: Sequence[Pauli]) -> tuple[Pauli, ...]:
        return tuple(p.padded(s, power.n - code.n - s) for s in starts for p in paulis)

    return replace(
        power,
        generators=repeat(code.generators),
        logical_x=repeat(code.logical_x),
        logical_z=repeat(code.logical_z),
        blocks=tuple(tuple(q + s for q in block) for s in starts for block in code.blocks),
    )


@dataclass(frozen=True)
class _Power:
    code: Code
    copies: int

    def __call__(self, gamma: float) -> Code:
        return tensor_power(self.code.adapted_to(gamma), self.copies)
