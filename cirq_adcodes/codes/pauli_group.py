"""Gaussian elimination on Pauli operators."""

from collections.abc import Iterable, Sequence
from functools import reduce
from operator import matmul

from cirq_adcodes.codes.pauli import Pauli


class Span:
    """The span of bit vectors, which remembers the inputs that make up each member."""

    def __init__(self, vectors: Iterable[int] = ()) -> None:
        self._rows: dict[int, tuple[int, int]] = {}
        self._added = 0
        #: A basis of the sets of inputs that sum to zero.
        self.relations: list[list[int]] = []
        for vector in vectors:
            self.add(vector)

    def _reduce(self, vector: int) -> tuple[int, int]:
        used = 0
        for pivot, (row, inputs) in self._rows.items():
            if vector & pivot:
                vector, used = vector ^ row, used ^ inputs
        return vector, used

    def add(self, vector: int) -> bool:
        """Adds an input, and says whether it was independent of the earlier ones."""
        rest, used = self._reduce(vector)
        used |= 1 << self._added
        self._added += 1
        if rest:
            self._rows[1 << (rest.bit_length() - 1)] = (rest, used)
        else:
            self.relations.append(_list_set_bits(used))
        return bool(rest)

    def nearest(self, vector: int) -> list[int]:
        """The inputs that take `vector` to the one representative of its coset."""
        return _list_set_bits(self._reduce(vector)[1])

    def solve(self, vector: int) -> list[int] | None:
        """The inputs that sum to `vector`, if any do."""
        rest, used = self._reduce(vector)
        return None if rest else _list_set_bits(used)


def _list_set_bits(mask: int) -> list[int]:
    return [i for i in range(mask.bit_length()) if mask >> i & 1]


def pack_bits(pauli: Pauli) -> int:
    """Its X and Z masks as one number, without its phase."""
    return pauli.x << pauli.n | pauli.z


def multiply(n: int, paulis: Sequence[Pauli], chosen: Iterable[int]) -> Pauli:
    """The product of the Paulis whose indices are `chosen`."""
    return reduce(matmul, (paulis[i] for i in chosen), Pauli(n))


def compute_syndrome(pauli: Pauli, checks: Sequence[Pauli]) -> int:
    """Bit i is set where `pauli` anticommutes with check i."""
    return sum(1 << i for i, check in enumerate(checks) if not pauli.commutes(check))


def find_member(pauli: Pauli, generators: Sequence[Pauli]) -> Pauli | None:
    """The element of the group that equals `pauli` up to its sign, if there is one."""
    chosen = Span(map(pack_bits, generators)).solve(pack_bits(pauli))
    return None if chosen is None else multiply(pauli.n, generators, chosen)


def split_diagonal(n: int, generators: Sequence[Pauli]) -> tuple[list[Pauli], list[Pauli]]:
    """The same group as generators of all its Z-type elements, and the rest."""
    span = Span()
    others = [generator for generator in generators if span.add(generator.x)]
    return [multiply(n, generators, chosen) for chosen in span.relations], others


def lighten(pauli: Pauli, stabilizers: Sequence[Pauli]) -> Pauli:
    """`pauli` times stabilizers, for as long as that lowers its weight."""
    while True:
        x, z = pauli.x, pauli.z
        weights = [((x ^ s.x) | (z ^ s.z)).bit_count() for s in stabilizers]
        if not weights or min(weights) >= pauli.weight:
            return pauli
        pauli @= stabilizers[weights.index(min(weights))]


def find_logical_operators(n: int, generators: Sequence[Pauli]) -> tuple[list[Pauli], list[Pauli]]:
    """Logical X and Z operators. Each Z is diagonal, so that it commutes with damping."""
    diagonal, _ = split_diagonal(n, generators)
    xs = [Pauli.on(n, "X", [q]) for q in range(n)]
    zs = [Pauli.on(n, "Z", [q]) for q in range(n)]
    # A product of Zs is logical if it commutes with the generators and is not a product of earlier ones.
    seen = Span(p.z for p in diagonal)
    logical_z = []
    for chosen in Span(compute_syndrome(z, generators) for z in zs).relations:
        z = multiply(n, zs, chosen)
        if seen.add(z.z):
            logical_z.append(lighten(z, diagonal))

    partners = Span(compute_syndrome(p, [*logical_z, *generators]) for p in xs + zs)
    logical_x: list[Pauli] = []
    for m in range(len(logical_z)):
        x = multiply(n, xs + zs, partners.solve(1 << m) or [])
        x @= multiply(n, logical_z, (i for i, other in enumerate(logical_x) if not x.commutes(other)))
        logical_x.append(lighten(x, generators))
    return [_drop_sign(x) for x in logical_x], [_drop_sign(z) for z in logical_z]


def _drop_sign(pauli: Pauli) -> Pauli:
    return pauli._replace(phase=(pauli.x & pauli.z).bit_count() % 4)
