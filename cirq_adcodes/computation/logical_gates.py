"""Any one- or two-qubit gate on any stabilizer code: transversal if it can be, and otherwise by rotations.

The gate's blocks lie one after the other on line qubits, and so their logical qubits are numbered.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import reduce
from itertools import combinations, pairwise, product
from operator import matmul

import cirq
import numpy as np
from scipy import linalg

from cirq_adcodes.circuits.clifford_decoding import rotate_to_z
from cirq_adcodes.circuits.wired_recovery import as_operations, invert_operations
from cirq_adcodes.codes.code import StabilizerCode
from cirq_adcodes.codes.pauli import Gate, Pauli
from cirq_adcodes.codes.pauli_group import find_member, lighten
from cirq_adcodes.compiler.local_equivalence import (
    find_interaction,
    find_local_gates,
    find_pulse_angles,
    make_interaction,
)

_MATRICES = {str(gate): cirq.unitary(gate) for gate in (cirq.I, cirq.X, cirq.Y, cirq.Z)}
#: The single-qubit Clifford gates, apart from Paulis.
_TURNS = (("H",), ("S",), ("H", "S"), ("S", "H"), ("H", "S", "H"))
_NEGLIGIBLE = 1e-11

#: The letters of a Pauli string, and the angle θ of exp(−iθP/2).
Rotation = tuple[str, float]


def _build_pauli_matrix(letters: Sequence[str]) -> np.ndarray:
    return reduce(np.kron, (_MATRICES[letter] for letter in letters))


def _expand_in_paulis(hermitian: np.ndarray) -> dict[str, float]:
    size = len(hermitian)
    strings = map("".join, product("IXYZ", repeat=size.bit_length() - 1))
    terms = {letters: np.trace(_build_pauli_matrix(letters) @ hermitian).real / size for letters in strings}
    return {letters: weight for letters, weight in terms.items() if abs(weight) > _NEGLIGIBLE}


def split_into_rotations(unitary: np.ndarray) -> list[Rotation]:
    """Rotations that make up a gate, in the order that they are applied."""
    diagonal, basis = linalg.schur(unitary, output="complex")
    # The cut is put just off −1, so that equal eigenvalues get equal phases.
    phases = np.angle(np.diag(diagonal) * np.exp(-1e-6j)) + 1e-6
    terms = _expand_in_paulis(basis * phases @ basis.conj().T)
    if all(Pauli.parse(a).commutes(Pauli.parse(b)) for a, b in combinations(terms, 2)):
        return [(letters, -2 * weight) for letters, weight in terms.items() if set(letters) != {"I"}]
    if len(unitary) == 2:
        x, z, axis = find_pulse_angles(unitary)
        return [("Z", -np.pi * axis), ("X", np.pi * x), ("Z", np.pi * (axis + z))]
    interaction = find_interaction(unitary)
    before, after = find_local_gates(unitary, make_interaction(*interaction))

    def rotate_each(pair: Sequence[np.ndarray]) -> list[Rotation]:
        first, second = map(split_into_rotations, pair)
        return [(f"{letter}I", angle) for letter, angle in first] + [
            (f"I{letter}", angle) for letter, angle in second
        ]

    joint = [(2 * letter, -2 * np.pi * weight) for letter, weight in zip("XYZ", interaction, strict=True)]
    return rotate_each(before) + joint + rotate_each(after)


def _apply_pauli(pauli: Pauli) -> list[cirq.Operation]:
    gates = {"X": cirq.X, "Y": cirq.Y, "Z": cirq.Z}
    return [gates[pauli.letter(wire)](cirq.LineQubit(wire)) for wire in pauli.support]


def _rotate_about(pauli: Pauli, angle: float) -> list[cirq.Operation]:
    exponent = round(angle / np.pi, 13) % 2
    if exponent in (0, 1):
        return _apply_pauli(pauli) if exponent else []
    turns = [gate for wire in pauli.support for gate in rotate_to_z(wire, pauli.letter(wire))]
    gather = [*turns, *(("CX", link) for link in pairwise(pauli.support))]
    sign = -1 if pauli.after(gather).negative else 1
    there = list(as_operations(gather))
    return [*there, cirq.Z(cirq.LineQubit(pauli.support[-1])) ** (sign * exponent), *invert_operations(there)]


class LogicalGates:
    """The gates on one or two blocks of a code."""

    def __init__(self, code: StabilizerCode, blocks: int) -> None:
        def repeat_in_each_block(paulis: Sequence[Pauli]) -> list[Pauli]:
            return [p.padded(i * code.n, (blocks - 1 - i) * code.n) for i in range(blocks) for p in paulis]

        self._code, self._blocks = code, blocks
        self._stabilizers = repeat_in_each_block(code.generators)
        xs, zs, n = (
            repeat_in_each_block(code.logical_x),
            repeat_in_each_block(code.logical_z),
            blocks * code.n,
        )
        ys = [Pauli(n, phase=1) @ x @ z for x, z in zip(xs, zs, strict=True)]
        self._logical = {"I": [Pauli(n)] * len(xs), "X": xs, "Y": ys, "Z": zs}

    def find_pauli(self, letters: str, targets: Sequence[int]) -> Pauli:
        """A light physical form of the Pauli string on these logical qubits."""
        factors = (self._logical[letter][target] for letter, target in zip(letters, targets, strict=True))
        return lighten(reduce(matmul, factors), self._stabilizers)

    def build_rotations(self, unitary: np.ndarray, targets: Sequence[int]) -> list[cirq.Operation]:
        """Any gate, as rotations about logical Paulis."""
        rotations = split_into_rotations(unitary)
        return [
            op
            for letters, angle in rotations
            for op in _rotate_about(self.find_pauli(letters, targets), angle)
        ]

    def find_transversal(self, unitary: np.ndarray, targets: Sequence[int]) -> list[cirq.Operation] | None:
        """Gates that join no two qubits of a block, if the layers that we try have this action."""
        images = self._find_images(unitary, targets)
        for layer in self._list_layers() if images else ():
            gates = [gate for op in layer for gate in _convert_to_cliffords(op)]
            if any(self._find_sign(each.after(gates)) != 1 for each in self._stabilizers):
                continue
            signs = {
                key: self._find_sign(self._logical[key[0]][key[1]].after(gates) @ image)
                for key, image in images.items()
            }
            if all(signs.values()):
                # The other logical Pauli, applied first, changes the sign of this one's image.
                fixes = [
                    self._logical["Z" if letter == "X" else "X"][i]
                    for (letter, i), s in signs.items()
                    if s < 0
                ]
                fix = reduce(matmul, fixes, self._logical["I"][0])
                return _apply_pauli(lighten(fix, self._stabilizers)) + layer
        return None

    def _find_images(self, unitary: np.ndarray, targets: Sequence[int]) -> dict[tuple[str, int], Pauli]:
        """What the gate turns each logical X and Z into; nothing, unless it is a Clifford gate."""
        images = {(letter, i): pauli for letter in "XZ" for i, pauli in enumerate(self._logical[letter])}
        for letter, target in product("XZ", targets):
            before = _build_pauli_matrix([letter if each == target else "I" for each in targets])
            terms = _expand_in_paulis(unitary @ before @ unitary.conj().T)
            if len(terms) > 1:
                return {}
            [(letters, sign)] = terms.items()
            images[letter, target] = (
                self.find_pauli(letters, targets) if sign > 0 else -self.find_pauli(letters, targets)
            )
        return images

    def _find_sign(self, pauli: Pauli) -> int:
        """±1 if the operator is ± a stabilizer, and otherwise 0."""
        found = find_member(pauli, self._stabilizers)
        return 1 if found == pauli else -1 if found == -pauli else 0

    def _list_layers(self) -> Iterator[list[cirq.Operation]]:
        n = self._code.n
        yield []
        if self._blocks == 1:
            for names in _TURNS:
                yield list(as_operations((name, (wire,)) for name in names for wire in range(n)))
            return
        one, other = cirq.LineQubit.range(n), cirq.LineQubit.range(n, 2 * n)
        for gate in (cirq.CNOT, cirq.CZ, cirq.SWAP):
            yield list(map(gate, one, other))
        if n == 4:
            # In [4,1], this joins each pair of one block to each pair of the other.
            yield list(map(cirq.CZ, one, (other[i] for i in (0, 2, 1, 3))))


def _convert_to_cliffords(op: cirq.Operation) -> list[Gate]:
    wires = tuple(qubit.x for qubit in op.qubits if isinstance(qubit, cirq.LineQubit))
    if op.gate == cirq.CZ:
        return [("H", wires[1:]), ("CX", wires), ("H", wires[1:])]
    if op.gate == cirq.SWAP:
        return [("CX", wires), ("CX", wires[::-1]), ("CX", wires)]
    return [("CX" if op.gate == cirq.CNOT else str(op.gate), wires)]
