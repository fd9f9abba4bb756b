"""Pauli operators as bit masks, at any size."""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

#: A Clifford gate: its name (H, S, S_DAG, X, Z or CX) and its qubits.
Gate = tuple[str, tuple[int, ...]]


class Pauli(NamedTuple):
    """The operator i^phase X^x Z^z on n qubits.

    Qubit 0 is the highest bit, so a mask is also the index of a basis state.

    >>> print(Pauli.parse("XX") @ Pauli.parse("ZZ"))
    -YY
    """

    n: int
    x: int = 0
    z: int = 0
    phase: int = 0

    @classmethod
    def parse(cls, text: str) -> Pauli:
        letters = text.lstrip("+-").upper().replace("_", "I")
        if not letters or set(letters) - set("IXYZ"):
            raise ValueError(f"{text!r} is not a Pauli string of I, X, Y and Z.")
        x, z = (int("".join("01"[c in part] for c in letters), 2) for part in ("XY", "ZY"))
        return cls(len(letters), x, z, (letters.count("Y") + 2 * text.startswith("-")) % 4)

    @classmethod
    def on(cls, n: int, letter: str, qubits: Iterable[int]) -> Pauli:
        """X or Z on each of `qubits`."""
        mask = sum(1 << (n - 1 - q) for q in qubits)
        return cls(n, x=mask) if letter == "X" else cls(n, z=mask)

    def __matmul__(self, other: Pauli) -> Pauli:
        phase = self.phase + other.phase + 2 * (self.z & other.x).bit_count()
        return Pauli(self.n, self.x ^ other.x, self.z ^ other.z, phase % 4)

    def __neg__(self) -> Pauli:
        return self._replace(phase=self.phase ^ 2)

    def __str__(self) -> str:
        return "-" * self.negative + "".join(self.letter(q) for q in range(self.n))

    def __repr__(self) -> str:
        return f"Pauli.parse('{self}')"

    @property
    def negative(self) -> bool:
        return (self.phase - (self.x & self.z).bit_count()) % 4 == 2

    @property
    def weight(self) -> int:
        return (self.x | self.z).bit_count()

    @property
    def support(self) -> list[int]:
        return [q for q, bit in enumerate(f"{self.x | self.z:0{self.n}b}") if bit == "1"]

    def letter(self, qubit: int) -> str:
        shift = self.n - 1 - qubit
        return "IXZY"[(self.x >> shift & 1) + 2 * (self.z >> shift & 1)]

    def commutes(self, other: Pauli) -> bool:
        return ((self.x & other.z) ^ (self.z & other.x)).bit_count() % 2 == 0

    def padded(self, before: int, after: int) -> Pauli:
        return Pauli(before + self.n + after, self.x << after, self.z << after, self.phase)

    def after(self, gates: Iterable[Gate]) -> Pauli:
        """U P U†, for the circuit U."""
        n, x, z, phase = self
        for name, qubits in gates:
            a = 1 << (n - 1 - qubits[0])
            has_x, has_z = bool(x & a), bool(z & a)
            if name == "CX":
                b = 1 << (n - 1 - qubits[1])
                x, z = x ^ b * has_x, z ^ a * bool(z & b)
            elif name == "H":
                swap = a * (has_x != has_z)
                x, z, phase = x ^ swap, z ^ swap, phase + 2 * (has_x and has_z)
            elif name in ("S", "S_DAG"):
                z, phase = z ^ a * has_x, phase + has_x * (1 if name == "S" else 3)
            else:
                phase += 2 * (has_z if name == "X" else has_x)
        return Pauli(n, x, z, phase % 4)
