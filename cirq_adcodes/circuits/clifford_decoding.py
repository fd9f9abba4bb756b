"""Short Clifford circuits that decode a stabilizer code.

Textbook elimination, which Stim offers, takes two to four times as many CNOTs as this greedy
search, and pays no heed to whether they fit a sparse graph.
"""

from __future__ import annotations

import random
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import permutations, product

from cirq_adcodes.codes.code import StabilizerCode
from cirq_adcodes.codes.pair_codes import is_pair_code
from cirq_adcodes.codes.pauli import Gate, Pauli
from cirq_adcodes.codes.pauli_group import lighten, split_diagonal

_TRIALS = 60
_CANDIDATES = 4
#: A gate that closes a cycle, or crowds a qubit, is likely to need a SWAP.
_OFF_GRAPH_COST = 1.5


def _tabulate_rotations() -> dict[tuple[str, str], tuple[str, ...]]:
    table: dict[tuple[str, str], tuple[str, ...]] = {}
    for length in range(4):
        for names in product(("H", "S"), repeat=length):
            gates = [(name, (0,)) for name in names]
            source = {Pauli.parse(letter).after(gates).letter(0): letter for letter in "XYZ"}
            table.setdefault((source["Z"], source["X"]), names)
    return table


#: The gates that turn the first letter into ±Z and the second into ±X.
_ROTATIONS = _tabulate_rotations()


def rotate_to_z(qubit: int, letter: str, to_x: str | None = None) -> list[Gate]:
    """The fewest single-qubit gates that turn `letter` into Z, and `to_x` into X."""
    options = (g for (z, x), g in _ROTATIONS.items() if z == letter and to_x in (None, x))
    return [(name, (qubit,)) for name in min(options, key=len)]


def count_cnots(gates: Sequence[Gate]) -> int:
    """The number of two-qubit gates."""
    return sum(name == "CX" for name, _ in gates)


class Reduction:
    """A circuit under construction, and what it has made of some Paulis so far."""

    def __init__(self, paulis: Sequence[Pauli], seed: int = 0) -> None:
        self.paulis = list(paulis)
        self.gates: list[Gate] = []
        self.cost = 0.0
        self._random = random.Random(seed)
        self._edges: set[frozenset[int]] = set()
        self._degree: Counter[int] = Counter()
        self._component = list(range(paulis[0].n))

    def _price_edge(self, a: int, b: int) -> float:
        if frozenset((a, b)) in self._edges:
            return 0.0
        closes_cycle = self._component[a] == self._component[b]
        crowds = max(self._degree[a], self._degree[b]) >= 4
        return _OFF_GRAPH_COST if closes_cycle or crowds else 0.0

    def apply(self, gates: Sequence[Gate]) -> None:
        """Appends the gates, and carries the Paulis through them."""
        for name, qubits in gates:
            if name != "CX":
                continue
            a, b = qubits
            self.cost += 1 + self._price_edge(a, b)
            if frozenset((a, b)) not in self._edges:
                self._degree.update((a, b))
                self._edges.add(frozenset((a, b)))
            old, new = self._component[a], self._component[b]
            self._component = [new if c == old else c for c in self._component]
        self.gates += gates
        self.paulis = [pauli.after(gates) for pauli in self.paulis]

    def gather(self, index: int, partner: int | None = None) -> int:
        """Shrinks one Pauli to a single qubit, leaving the single-qubit `partner` in its place."""
        while self.paulis[index].weight > 1:
            target = self.paulis[index]
            support = target.support
            anchor = None if partner is None else self.paulis[partner].support[0]
            # For each qubit and letter, the set of Paulis that anticommute with it, as a mask.
            against = {}
            for q in support:
                x = sum((p.x >> (p.n - 1 - q) & 1) << i for i, p in enumerate(self.paulis))
                z = sum((p.z >> (p.n - 1 - q) & 1) << i for i, p in enumerate(self.paulis))
                against[q] = {"Z": x, "X": z, "Y": x ^ z}
            moves = []
            for (a, b), other in product(permutations(support, 2), "XYZ"):
                fixed = partner is not None and a == anchor and other != self.paulis[partner].letter(a)
                if other == target.letter(a) or b == anchor or fixed:
                    continue
                xa, za = against[a][target.letter(a)], against[a][other]
                other_on_b = "Z" if target.letter(b) == "X" else "X"
                xb, zb = against[b][target.letter(b)], against[b][other_on_b]
                # How much the move adds to the weights of all the Paulis.
                change = ((xa ^ xb) | za).bit_count() + (xb | (za ^ zb)).bit_count()
                change -= (xa | za).bit_count() + (xb | zb).bit_count()
                moves.append((change + self._price_edge(a, b) + 1.5 * self._random.random(), a, b, other))
            _, a, b, other = min(moves)
            turns = rotate_to_z(a, target.letter(a), other) + rotate_to_z(b, target.letter(b))
            self.apply([*turns, ("CX", (b, a))])
        return self.paulis[index].support[0]

    def eliminate(self, count: int) -> list[int]:
        """Turns the first `count` Paulis, which commute with all, into +Z on wires of their own."""
        wires = []
        for left in range(count, 0, -1):
            for i in range(left):
                self.paulis[i] = lighten(self.paulis[i], self.paulis[:i] + self.paulis[i + 1 : left])
            index = min(range(left), key=lambda i: self.paulis[i].weight + self._random.random())
            if not self.paulis[index].weight:
                del self.paulis[index]
                continue
            wire = self.gather(index)
            self.apply(rotate_to_z(wire, self.paulis[index].letter(wire)))
            if self.paulis[index].negative:
                self.apply([("X", (wire,))])
            done = self.paulis.pop(index)
            self.paulis = [p @ done if p.z & done.z else p for p in self.paulis]
            wires.append(wire)
        return wires

    def isolate_logicals(self) -> list[int]:
        """Turns the remaining Paulis, which alternate Z̄ and X̄, into +Z and +X on one wire each."""
        wires = {}
        todo = list(range(len(self.paulis) // 2))
        while todo:
            m = min(todo, key=lambda m: sum(p.weight for p in self.paulis[2 * m : 2 * m + 2]))
            todo.remove(m)
            wires[m] = wire = self.gather(2 * m)
            self.gather(2 * m + 1, partner=2 * m)
            self.apply(rotate_to_z(wire, *(p.letter(wire) for p in self.paulis[2 * m : 2 * m + 2])))
            z, x = self.paulis[2 * m : 2 * m + 2]
            if z.negative:
                self.apply([("X", (wire,))])
            if x.negative:
                self.apply([("Z", (wire,))])
        return [wires[m] for m in sorted(wires)]


@dataclass(frozen=True)
class Decoding:
    """A circuit that leaves each logical qubit on one wire and the syndrome on the others.

    Attributes:
        inner: Moves the Z-type checks to `z_wires`, which `outer` then leaves alone.
        outer: Moves the other checks to `x_wires`, and the logical qubits to `logical`.
    """

    inner: tuple[Gate, ...]
    outer: tuple[Gate, ...]
    z_wires: tuple[int, ...]
    x_wires: tuple[int, ...]
    logical: tuple[int, ...]

    @property
    def gates(self) -> tuple[Gate, ...]:
        """The whole decoder."""
        return self.inner + self.outer


def _unblock(code: StabilizerCode) -> list[Gate]:
    return [("CX", (block[0], qubit)) for block in code.blocks for qubit in block[1:]]


def _decode_along_arms(code: StabilizerCode, arms: int) -> Decoding:
    """A pair code's X…X gathered on pair 0 along `arms` chains. A star is the shortest."""
    first = [block[0] for block in code.blocks]
    links = [(first[max(m - arms, 0)], first[m]) for m in range(1, len(first))]
    outer: list[Gate] = [("CX", link) for link in (*reversed(links), *links[arms:])]
    seconds = tuple(block[1] for block in code.blocks)
    outer.append(("H", (first[0],)))
    return Decoding(tuple(_unblock(code)), tuple(outer), seconds, (first[0],), tuple(first[1:]))


def _search_decoding(code: StabilizerCode, seed: int) -> tuple[float, Decoding]:
    diagonal, others = split_diagonal(code.n, code.generators)
    if code.blocks:
        diagonal = [Pauli.on(code.n, "Z", qubits) for _, qubits in _unblock(code)]
    logicals = [p for pair in zip(code.logical_z, code.logical_x, strict=True) for p in pair]
    reduction = Reduction([*diagonal, *others, *logicals], seed)
    reduction.apply(_unblock(code))
    z_wires = reduction.eliminate(len(diagonal))
    split = len(reduction.gates)
    x_wires = reduction.eliminate(len(others))
    logical = reduction.isolate_logicals()
    inner, outer = tuple(reduction.gates[:split]), tuple(reduction.gates[split:])
    return reduction.cost, Decoding(inner, outer, tuple(sorted(z_wires)), tuple(x_wires), tuple(logical))


@lru_cache(maxsize=64)
def find_decodings(code: StabilizerCode) -> tuple[Decoding, ...]:
    """A few short decoders of different shapes, the shortest first, for a device to choose from."""
    if is_pair_code(code):
        return tuple(
            _decode_along_arms(code, arms) for arms in dict.fromkeys((code.k, 3, 2, 1)) if arms <= code.k
        )
    trials = [_search_decoding(code, seed) for seed in range(max(1, _TRIALS * 8 // max(code.n, 8)))]
    best = dict.fromkeys(decoding for _, decoding in sorted(trials, key=lambda trial: trial[0]))
    return tuple(sorted(list(best)[:_CANDIDATES], key=lambda decoding: count_cnots(decoding.gates)))
