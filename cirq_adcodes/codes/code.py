"""The `Code` value, from stabilizers or from codewords."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, reduce

import numpy as np
from numpy.typing import ArrayLike

from cirq_adcodes.codes.pauli import Pauli
from cirq_adcodes.codes.pauli_group import Span, split_diagonal
from cirq_adcodes.codes.sparse_maps import MAX_QUBITS, Maps, check_entries, parity
from cirq_adcodes.support.errors import LimitError

MAX_COPIES = 64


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

    @property
    def encoder(self) -> Maps:
        """The encoding isometry in sparse form."""
        raise NotImplementedError

    @property
    def codewords(self) -> np.ndarray:
        """A 2^k × 2^n array with one codeword a row. Qubit 0 is the highest bit of an index."""
        return self.encoder.dense()[0].T

    def adapted_to(self, gamma: float) -> Code:
        """The code to use at this damping rate: itself, unless its codewords depend on γ."""
        return self


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class StabilizerCode(Code):
    """A code that is the +1 eigenspace of commuting Pauli operators.

    Attributes:
        generators: n − k independent stabilizers.
        logical_x: One operator for each logical qubit.
        logical_z: Their partners, which are always diagonal.
        blocks: Groups of qubits that agree in every codeword, so that a lone damping shows in
            their parities. Only the pair codes and Shor's have them.
    """

    generators: Sequence[Pauli]
    logical_x: Sequence[Pauli]
    logical_z: Sequence[Pauli]
    blocks: Sequence[tuple[int, ...]] = ()

    @cached_property
    def encoder(self) -> Maps:
        if self.n > MAX_QUBITS:
            raise LimitError(
                f"{self.name} has {self.n} qubits, and codewords are written out up to "
                f"{MAX_QUBITS}. The fidelity of a pair code under `stabilizer` has no such limit."
            )
        diagonal, others = split_diagonal(self.n, self.generators)
        check_entries(2 ** (len(others) + self.k), f"Writing out {self.name}")
        fixed = [*diagonal, *self.logical_z]
        columns = Span(sum((p.z >> bit & 1) << i for i, p in enumerate(fixed)) for bit in range(self.n))
        ones = columns.solve(sum(p.negative << i for i, p in enumerate(fixed))) or []
        physical = np.array([sum(1 << bit for bit in ones)])
        value = np.array([2 ** (-len(others) / 2)], complex)
        for p in (*others, *reversed(self.logical_x)):
            value = np.append(value, value * 1j**p.phase * (1 - 2 * parity(physical & p.z)))
            physical = np.append(physical, physical ^ p.x)
        logical = np.arange(len(value)) >> len(others)
        real = value if value.imag.any() else value.real
        return Maps(self.n, self.k, 1, np.zeros_like(logical), physical, logical, real)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class CodewordCode(Code):
    """A code that is given by its codewords."""

    words: Maps
    family: Callable[[float], Code] | None = field(default=None)

    @property
    def encoder(self) -> Maps:
        return self.words

    def adapted_to(self, gamma: float) -> Code:
        return self.family(gamma) if self.family else self


def codeword_code(codewords: ArrayLike, *, name: str = "custom", description: str = "") -> CodewordCode:
    """The code spanned by 2^k orthogonal rows of 2^n amplitudes, which need not be normalised."""
    words = np.array(codewords, dtype=complex, ndmin=2)
    if words.ndim != 2 or any(size < 2 or size & (size - 1) for size in words.shape):
        raise ValueError(f"Codewords must be 2^k rows of 2^n amplitudes, not shape {words.shape}.")
    norms = np.linalg.norm(words, axis=1)
    for row in np.flatnonzero(~np.isfinite(norms) | (norms == 0)):
        raise ValueError(f"Codeword {row} is zero or not finite.")
    words /= norms[:, None]
    overlaps = abs(np.triu(words.conj() @ words.T, 1))
    for a, b in np.argwhere(overlaps > 1e-9):
        raise ValueError(f"Codewords {a} and {b} are not orthogonal: overlap {overlaps[a, b]:.3g}.")
    maps = Maps.from_dense((words if words.imag.any() else words.real).T[None])
    return CodewordCode(name=name, n=maps.n, k=maps.k, description=description, words=maps)


def tensor_power(code: Code, copies: int) -> Code:
    """`copies` blocks of a code side by side, each recovered on its own."""
    if not 1 <= copies <= MAX_COPIES:
        raise ValueError(f"A tensor power has 1 to {MAX_COPIES} copies, not {copies}.")
    if copies == 1:
        return code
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
        return replace(power, words=words, family=power.family and _Power(code, copies))
    assert isinstance(code, StabilizerCode) and isinstance(power, StabilizerCode)
    starts = range(0, power.n, code.n)

    def repeated(paulis: Sequence[Pauli]) -> tuple[Pauli, ...]:
        return tuple(p.padded(s, power.n - code.n - s) for s in starts for p in paulis)

    return replace(
        power,
        generators=repeated(code.generators),
        logical_x=repeated(code.logical_x),
        logical_z=repeated(code.logical_z),
        blocks=tuple(tuple(q + s for q in block) for s in starts for block in code.blocks),
    )


@dataclass(frozen=True)
class _Power:
    code: Code
    copies: int

    def __call__(self, gamma: float) -> Code:
        return tensor_power(self.code.adapted_to(gamma), self.copies)
