"""Pauli operators as bit masks, at any size."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, NamedTuple, Protocol, runtime_checkable

from cirq_adcodes.support.errors import explain_wrong_type

if TYPE_CHECKING:
    import cirq

#: A Clifford gate: its name (H, S, S_DAG, X, Z or CX) and its qubits.
Gate = tuple[str, tuple[int, ...]]

_POWERS_OF_I = (1, 1j, -1, -1j)
#: The same as text. A plain "i" would read as the letter I.
_PREFIXES = ("", "1j*", "-", "-1j*")


@runtime_checkable
class CirqPauliString(Protocol):
    """A `cirq.PauliString` or a `cirq.DensePauliString`, named without importing Cirq."""

    @property
    def coefficient(self) -> object: ...

    def __len__(self) -> int: ...


class Pauli(NamedTuple):
    """The operator i^phase X^x Z^z on n qubits.

    Qubit 0 is the highest bit, so a mask is also the index of a basis state.

    Attributes:
        n: The number of qubits.
        x: A mask of the qubits that have an X or a Y.
        z: A mask of those that have a Z or a Y.
        phase: The power of i, from 0 to 3. Each Y adds one, as Y = iXZ.

    >>> print(Pauli.parse("XX") @ Pauli.parse("ZZ"))
    -YY
    >>> print(Pauli.parse("-XIZ").to_cirq())
    -X(q(0))*Z(q(2))
    """

    n: int
    x: int = 0
    z: int = 0
    phase: int = 0

    @classmethod
    def parse(cls, text: str) -> Pauli:
        """Reads text such as `XZZXI`, `-zz__` or `1j*XY`."""
        unsigned = text.lstrip("+-")
        letters = unsigned.removeprefix("1j*").upper().replace("_", "I")
        if not letters or set(letters) - set("IXYZ"):
            raise ValueError(f"{text!r} is not a Pauli string of I, X, Y and Z.")
        x = z = 0
        for letter in letters:
            x = 2 * x + (letter in "XY")
            z = 2 * z + (letter in "ZY")
        power = 2 if text.startswith("-") else 0
        if unsigned.startswith("1j*"):
            power += 1
        return cls(len(letters), x, z, (letters.count("Y") + power) % 4)

    @classmethod
    def from_cirq(cls, string: CirqPauliString, qubits: Sequence[cirq.Qid] | None = None) -> Pauli:
        """The same operator as one of Cirq's Pauli strings.

        Args:
            string: A `cirq.PauliString` or a `cirq.DensePauliString`, with a coefficient of ±1 or ±i.
            qubits: For a `cirq.PauliString`, all n qubits in order; by default its own, sorted.
        """
        import cirq

        if isinstance(string, cirq.PauliString | cirq.MutablePauliString):
            order = sorted(string.keys()) if qubits is None else _list_distinct(qubits)
            outside = sorted(set(string.keys()) - set(order))
            if outside:
                raise ValueError(f"{string} acts on {outside[0]}, which is not among the qubits given.")
            letters = "".join(str(string.get(qubit, "I")) for qubit in order)
        elif isinstance(string, cirq.BaseDensePauliString):
            letters = "".join("IXYZ"[index] for index in string.pauli_mask)
        else:
            raise explain_wrong_type(
                "A Pauli string", string, "a cirq.PauliString or a cirq.DensePauliString"
            )
        pauli = cls.parse(letters) if letters else cls(0)
        if not cirq.is_parameterized(string.coefficient):
            for power, unit in enumerate(_POWERS_OF_I):
                if abs(complex(string.coefficient) - unit) < 1e-12:
                    return pauli._replace(phase=(pauli.phase + power) % 4)
        raise ValueError(f"The coefficient of {string} is not ±1 or ±i.")

    def to_cirq(self, qubits: Sequence[cirq.Qid] | None = None) -> cirq.PauliString:
        """The same operator as a `cirq.PauliString`.

        Args:
            qubits: The n qubits in order; by default `cirq.LineQubit.range(n)`.
        """
        import cirq

        order = cirq.LineQubit.range(self.n) if qubits is None else _list_distinct(qubits)
        if len(order) != self.n:
            raise ValueError(f"This operator is on {self.n} qubits, but {len(order)} were given.")
        gates = {"X": cirq.X, "Y": cirq.Y, "Z": cirq.Z}
        factors = {order[qubit]: gates[self.letter(qubit)] for qubit in self.support}
        return cirq.PauliString(factors, coefficient=self.coefficient)

    @classmethod
    def on(cls, n: int, letter: str, qubits: Iterable[int]) -> Pauli:
        """The `letter` X or Z on each of `qubits`, out of `n`."""
        mask = sum(1 << (n - 1 - q) for q in qubits)
        return cls(n, x=mask) if letter == "X" else cls(n, z=mask)

    def __matmul__(self, other: Pauli) -> Pauli:
        phase = self.phase + other.phase + 2 * (self.z & other.x).bit_count()
        return Pauli(self.n, self.x ^ other.x, self.z ^ other.z, phase % 4)

    def __neg__(self) -> Pauli:
        return self._replace(phase=self.phase ^ 2)

    def __str__(self) -> str:
        letters = "".join(self.letter(q) for q in range(self.n))
        return _PREFIXES[_POWERS_OF_I.index(self.coefficient)] + letters

    def __repr__(self) -> str:
        return f"Pauli.parse('{self}')"

    @property
    def coefficient(self) -> complex:
        """The factor in front of its letters: ±1 or ±i."""
        return _POWERS_OF_I[(self.phase - (self.x & self.z).bit_count()) % 4]

    @property
    def negative(self) -> bool:
        """Whether it is −1 times its letters."""
        return self.coefficient == -1

    @property
    def weight(self) -> int:
        """The number of qubits on which it is not I."""
        return (self.x | self.z).bit_count()

    @property
    def support(self) -> list[int]:
        """The qubits on which it is not I."""
        return [q for q, bit in enumerate(f"{self.x | self.z:0{self.n}b}") if bit == "1"]

    def letter(self, qubit: int) -> str:
        """I, X, Y or Z: what it does to `qubit`."""
        shift = self.n - 1 - qubit
        return "IXZY"[(self.x >> shift & 1) + 2 * (self.z >> shift & 1)]

    def commutes(self, other: Pauli) -> bool:
        """Whether it commutes with `other`. If not, they anticommute."""
        return ((self.x & other.z) ^ (self.z & other.x)).bit_count() % 2 == 0

    def padded(self, before: int, after: int) -> Pauli:
        """The operator with `before` idle qubits ahead of it and `after` behind."""
        return Pauli(before + self.n + after, self.x << after, self.z << after, self.phase)

    def after(self, gates: Iterable[Gate]) -> Pauli:
        """U P U†, for the circuit U of these `gates`."""
        n, x, z, phase = self
        for name, qubits in gates:
            a = 1 << (n - 1 - qubits[0])
            has_x, has_z = bool(x & a), bool(z & a)
            if name == "CX":
                b = 1 << (n - 1 - qubits[1])
                if has_x:
                    x ^= b
                if z & b:
                    z ^= a
            elif name == "H":
                if has_x != has_z:
                    x, z = x ^ a, z ^ a
                elif has_x:
                    phase += 2
            elif name in ("S", "S_DAG"):
                if has_x:
                    z ^= a
                    phase += 1 if name == "S" else 3
            else:
                anticommutes = has_z if name == "X" else has_x
                if anticommutes:
                    phase += 2
        return Pauli(n, x, z, phase % 4)


#: Text such as "-XZZXI", a `Pauli`, a `cirq.PauliString` or a `cirq.DensePauliString`.
PauliLike = str | Pauli | CirqPauliString


def _list_distinct(qubits: Iterable[cirq.Qid]) -> list[cirq.Qid]:
    import cirq

    if not isinstance(qubits, Iterable):
        raise explain_wrong_type("The qubits", qubits, "a list of Cirq qubits")
    order = list(qubits)
    for qubit in order:
        if not isinstance(qubit, cirq.Qid):
            raise explain_wrong_type("Each qubit", qubit, "a Cirq qubit, such as cirq.LineQubit(0)")
    if len(set(order)) < len(order):
        raise ValueError("A qubit is listed twice.")
    return order
