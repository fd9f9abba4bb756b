"""Echoes that a pair code survives.

X on every qubit refocuses slow noise, but it hides whether a damping came before it or after. There
are two ways round that. One is to flip only while no pair is odd. The other is to flip always, and
to add each pair's parity to an ancilla first: that *stamp* counts the flips since the damping.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Sequence
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

import cirq

from cirq_adcodes.codes.code import StabilizerCode

_Cnot = tuple[int, int]
#: With the pairs (0, 1) and (2, 3), the encoder needs the line. The square has one coupler more.
_LINE = ((0, 1), (2, 3), (0, 2))
_SQUARE = (*_LINE, (1, 3))


class Flip(NamedTuple):
    """Gates that apply X…X to a code state, and the ancilla of each pair if they leave stamps."""

    ops: tuple[cirq.Operation, ...]
    stamps: tuple[int, ...] = ()

    @property
    def cost(self) -> int:
        """Its two-qubit gates, and one more for each ancilla that must be measured."""
        return sum(len(op.qubits) == 2 for op in self.ops) + len(self.stamps)


def make_cnot(control: int, target: int) -> cirq.Operation:
    """A CNOT between two wires."""
    return cirq.CNOT(cirq.LineQubit(control), cirq.LineQubit(target))


def flip_wires(*wires: int) -> list[cirq.Operation]:
    """An X on each wire."""
    return [cirq.X(cirq.LineQubit(wire)) for wire in wires]


def copy_parities(
    blocks: Sequence[Sequence[int]], ancillas: Sequence[int], *, direct: bool, flip: bool
) -> list[cirq.Operation]:
    """Adds each qubit's parity with its block's first to an ancilla, and then flips all if asked.

    `direct` needs a coupler from the ancilla to both qubits. Otherwise it needs only the second one.
    """
    links = [(block[0], qubit) for block in blocks for qubit in block[1:]]
    to_ancillas = [make_cnot(qubit, ancilla) for (_, qubit), ancilla in zip(links, ancillas, strict=True)]
    if direct:
        from_firsts = [make_cnot(first, ancilla) for (first, _), ancilla in zip(links, ancillas, strict=True)]
        flips = flip_wires(*(qubit for block in blocks for qubit in block)) if flip else []
        return [*from_firsts, *to_ancillas, *flips]
    differences = [make_cnot(*link) for link in links]
    flips = flip_wires(*(block[0] for block in blocks)) if flip else []
    return [*differences, *to_ancillas, *flips, *differences]


def _apply_cnot(gate: _Cnot, bits: int) -> int:
    control, target = gate
    return bits ^ (bits >> control & 1) << target


@lru_cache(maxsize=2)
def _find_fewest_cnots(couplers: tuple[_Cnot, ...]) -> tuple[_Cnot, ...]:
    """The shortest circuit on two pairs that flips a pair exactly when the other is odd.

    It is a breadth-first search over what circuits make of the four states with one qubit set.
    """

    def is_wanted(images: tuple[int, ...]) -> bool:
        keeps_code = images[0] ^ images[1] == 0b0011 and images[2] ^ images[3] == 0b1100
        return keeps_code and images[0] in (0b1101, 0b1110) and images[2] in (0b0111, 0b1011)

    gates = [*couplers, *(link[::-1] for link in couplers)]
    start: tuple[int, ...] = (1, 2, 4, 8)
    circuits: dict[tuple[int, ...], tuple[_Cnot, ...]] = {start: ()}
    queue = deque([start])
    while not is_wanted(queue[0]):
        images = queue.popleft()
        for gate in gates:
            following = tuple(_apply_cnot(gate, bits) for bits in images)
            if following not in circuits:
                circuits[following] = (*circuits[images], gate)
                queue.append(following)
    return circuits[queue[0]]


def _flip_two_pairs(code: StabilizerCode, couplers: tuple[_Cnot, ...]) -> Flip:
    gates, wires = _find_fewest_cnots(couplers), [qubit for pair in code.blocks for qubit in pair]
    # X…X may stand anywhere in the circuit, so it goes where it takes the fewest pulses.
    masks = [0b1111]
    for gate in gates:
        masks.append(_apply_cnot(gate, masks[-1]))
    place = min(range(len(masks)), key=lambda i: masks[i].bit_count())
    ops = [make_cnot(wires[control], wires[target]) for control, target in gates]
    flips = flip_wires(*(wire for bit, wire in enumerate(wires) if masks[place] >> bit & 1))
    return Flip((*ops[:place], *flips, *ops[place:]))


def _flip_by_total_parity(code: StabilizerCode) -> Flip:
    firsts, seconds = zip(*code.blocks, strict=True)
    differences = [make_cnot(*pair) for pair in code.blocks]
    gather = [make_cnot(*link) for link in pairwise(reversed(seconds))]
    undo_if_odd = [make_cnot(seconds[0], first) for first in firsts]
    return Flip((*differences, *gather, *undo_if_odd, *flip_wires(*firsts), *gather[::-1], *differences))


def build_flips(code: StabilizerCode, *, stamps: bool) -> list[Flip]:
    """The forms for a device to choose from. Stamps are read only at the end, so they suit no rounds."""
    found = (
        [_flip_two_pairs(code, _SQUARE), _flip_two_pairs(code, _LINE)]
        if code.k == 1
        else [_flip_by_total_parity(code)]
    )
    if stamps:
        ancillas = tuple(range(code.n, code.n + len(code.blocks)))
        for direct in (True, False):
            found.append(
                Flip(tuple(copy_parities(code.blocks, ancillas, direct=direct, flip=True)), ancillas)
            )
    return sorted(found, key=lambda flip: flip.cost)
