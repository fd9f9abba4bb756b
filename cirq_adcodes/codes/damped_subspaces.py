"""The stabilizer calculus of damping. It builds no matrices, so it works at any size."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import combinations
from math import comb

from cirq_adcodes.codes.code import StabilizerCode
from cirq_adcodes.codes.named_codes import CodeLike, get_code
from cirq_adcodes.codes.pauli import Pauli
from cirq_adcodes.codes.pauli_group import Span, compute_syndrome, find_member, multiply, pack_bits
from cirq_adcodes.support.errors import LimitError

MAX_TERMS = 10**7


@dataclass(frozen=True)
class Subspace:
    """The +1 eigenspace of independent generators on n qubits.

    Attributes:
        n: The number of qubits.
        generators: Its stabilizers, or `None` for the zero space.
    """

    n: int
    generators: tuple[Pauli, ...] | None

    def __repr__(self) -> str:
        if self.generators and len(self.generators) * self.n <= 64:
            return f"<Subspace of dimension {self.dimension}: {' '.join(map(str, self.generators))}>"
        dimension = "0" if self.generators is None else f"2^{self.n - len(self.generators)}"
        return f"<Subspace of dimension {dimension} in {self.n} qubits>"

    @property
    def dimension(self) -> int:
        """The number of independent states in it."""
        return 0 if self.generators is None else 2 ** (self.n - len(self.generators))

    def is_orthogonal_to(self, other: Subspace) -> bool:
        """Whether some operator stabilizes this subspace while its negative stabilizes `other`."""
        if self.generators is None or other.generators is None:
            return True
        both = self.generators + other.generators
        return any(multiply(self.n, both, r).negative for r in Span(map(pack_bits, both)).relations)

    def damped(self, qubit: int) -> Subspace:
        """The image under |0⟩⟨1| on `qubit`: project it on |1⟩, then flip it."""
        if not 0 <= qubit < self.n:
            raise ValueError(f"There is no qubit {qubit} among 0 to {self.n - 1}.")
        if self.generators is None:
            return self
        excited = -Pauli.on(self.n, "Z", [qubit])
        generators = list(self.generators)
        anticommuting = [g for g in generators if not g.commutes(excited)]
        if anticommuting:
            pivot = anticommuting[0]
            generators.remove(pivot)
            generators = [g if g.commutes(excited) else g @ pivot for g in generators]
        known = find_member(excited, generators)
        if known == -excited:
            return Subspace(self.n, None)
        if known is None:
            generators.append(excited)
        return Subspace(self.n, tuple(g.after([("X", (qubit,))]) for g in generators))


def _require_stabilizer_code(code: CodeLike) -> StabilizerCode:
    code = get_code(code)
    if not isinstance(code, StabilizerCode):
        raise ValueError(f"{code.name} is not a stabilizer code.")
    return code


def damped_subspace(code: CodeLike, qubits: Iterable[int]) -> Subspace:
    """Where the code space lands when each of `qubits` decays.

    Args:
        code: A stabilizer code, its name or its file.
        qubits: The qubits that decay, counted from 0.

    >>> damped_subspace("leung-4-1", [0])
    <Subspace of dimension 2: -ZZII IIZZ ZIII>
    """
    code = _require_stabilizer_code(code)
    subspace = Subspace(code.n, tuple(code.generators))
    for qubit in qubits:
        subspace = subspace.damped(qubit)
    return subspace


def corrected_dampings(code: CodeLike) -> int:
    """The largest t for which all sets of up to t dampings meet the Knill–Laflamme conditions.

    Args:
        code: A stabilizer code, its name or its file.

    >>> corrected_dampings("leung-4-1"), corrected_dampings("shor-9-1")
    (1, 2)
    """
    code = _require_stabilizer_code(code)
    generators = list(code.generators)
    span = Span(map(pack_bits, generators))
    xs = [Pauli.on(code.n, "X", [q]) for q in range(code.n)]
    zs = [Pauli.on(code.n, "Z", [q]) for q in range(code.n)]
    x_flags = [compute_syndrome(x, generators) for x in xs]
    z_flags = [compute_syndrome(z, generators) for z in zs]

    def can_be_confused(a: Sequence[int], b: Sequence[int]) -> bool:
        # E_a† E_b is X on a, then (1 + Z) on a and b, then X on b, up to a factor.
        # Each term of its expansion is a syndrome and a mask of Zs. Only those with no syndrome count.
        terms = [(0, 0)]
        for q in (*a, *b):
            terms = [(flags ^ x_flags[q], mask) for flags, mask in terms]
        for q in {*a, *b}:
            terms += [(flags ^ z_flags[q], mask | zs[q].z) for flags, mask in terms]
        logical_parts: dict[int, complex] = defaultdict(complex)
        for flags, mask in terms:
            if flags:
                continue
            term = multiply(code.n, xs, a) @ Pauli(code.n, z=mask) @ multiply(code.n, xs, b)
            term @= multiply(code.n, generators, span.nearest(pack_bits(term)))
            logical_parts[pack_bits(term)] += 1j**term.phase
        return any(part and abs(weight) > 0.5 for part, weight in logical_parts.items())

    sets: list[tuple[int, ...]] = [()]
    terms_seen = 0
    for t in range(1, code.n + 1):
        for new in combinations(range(code.n), t):
            sets.append(new)
            if any(can_be_confused(new, other) for other in sets):
                return t - 1
            terms_seen += len(sets) * 4**t
            if terms_seen > MAX_TERMS:
                raise LimitError(
                    f"{code.name} corrects at least {t - 1} dampings. Checking all {comb(code.n, t):,} "
                    f"sets of {t} passes the limit of {MAX_TERMS:,} terms."
                )
    return code.n
