"""Taking a small state through a wait with no gates in it, for many waits and draws of the slow noise.

A wait never mixes populations with coherences, so only 6 of a qubit's 16 pairs of entries (before, after)
are not zero. The wait is thus a sparse matrix that is the same for every draw, followed by a phase. The gates
before it (the *lead*) and after it (an *exit*) depend on the draw but not on the length of the wait. So each
of the three is worked out once, and only their product needs every pair of a wait and a draw.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import reduce
from itertools import compress
from typing import NamedTuple

import numpy as np
from scipy import sparse

from cirq_adcodes.noise.batch_axes import BATCH, DRAW, STATE, VARIANT, WAIT
from cirq_adcodes.noise.superoperators import ONE, TWO, ZERO
from cirq_adcodes.prediction import paired_states
from cirq_adcodes.prediction.circuit_network import Cut, Exposure, Part
from cirq_adcodes.prediction.network_limits import contract
from cirq_adcodes.simulation.tensor_network import Tensor

#: The gates that prepare the states are split off the lead if they hand it at most this many entries.
_MAX_PREPARED_SIZE = 16


class FreeWait(NamedTuple):
    """A wait with no gates in it, and the gates that lead to it from a cut where the state is small.

    Attributes:
        inputs: The cut at which the gates begin.
        lead: The gates.
        before: The cut at which the wait begins.
        idling: The parts of the wait.
        after: The wires on which it ends, in the order of `before`.
        carried: The other indices of the state at the inputs, such as bits that were measured earlier.
        column: A spare index, for a basis of the inputs.
    """

    inputs: Cut
    lead: Sequence[Part]
    before: Cut
    idling: Sequence[Part]
    after: Sequence[int]
    carried: Sequence[int]
    column: int

    @property
    def parts(self) -> list[Part]:
        """All its tensors and exposures."""
        return [*self.lead, *self.idling]


class Exit(NamedTuple):
    """What follows a wait: the rest of a period, or one of a family's endings.

    Attributes:
        tensors: Its gates and measurements.
        wires: The wires on which it ends.
        bits: Its other open indices.
        states: The entries of the `STATE` axis that take this exit, if not all do.
    """

    tensors: Sequence[Tensor]
    wires: Sequence[int]
    bits: Sequence[int]
    states: Sequence[int] | None = None


def _list_joined_entries(length: int) -> np.ndarray:
    """The entries (before, after) that a wait joins on a wire of this `length`, as two rows."""
    zero, one, two = (ZERO, ONE, TWO) if length >= 4 else (0, 1, 2)
    pairs = [(before, after) for before in (zero, one) for after in (zero, one)]
    pairs += [(1, 1), (2, 2)] if length >= 4 else []
    pairs += [(two, zero), (two, one), (two, two)] if length > two else []
    return np.transpose(pairs)


def _build_matrix(wait: FreeWait, idling: Sequence[Tensor], variants: int, waits: int) -> sparse.csr_array:
    """All of the wait but the detunings. Its rows and columns run over (variant, wires, wait)."""
    lengths = list(wait.before.lengths.values())
    joined = list(map(_list_joined_entries, lengths))
    columns, rows = (
        np.ix_(range(variants), *(each[side] for each in joined), range(waits)) for side in (0, 1)
    )
    places = dict(zip([VARIANT, *wait.before.wires.values(), WAIT], columns, strict=True))
    places |= dict(zip([VARIANT, *wait.after, WAIT], rows, strict=True))
    shape = (variants, *lengths, waits)
    row, column = (np.ravel_multi_index(each, shape) for each in (rows, columns))
    values = reduce(np.multiply, (each.values[tuple(map(places.get, each.indices))] for each in idling))
    entries = np.broadcast_to(values, row.shape).ravel()
    return sparse.csr_array((entries, (row.ravel(), column.ravel())), shape=(math.prod(shape),) * 2)


def _span_inputs(wait: FreeWait) -> tuple[Tensor, Tensor]:
    """A basis of states on the input wires, along `column`, and the tensor that changes back from it."""
    lengths, wires = list(wait.inputs.lengths.values()), wait.inputs.wires.values()
    basis: np.ndarray = np.ones((1, 1))
    for length in lengths:
        basis = np.kron(basis, paired_states.build_hermitian_basis(length))
    there, back = (each.reshape(-1, *lengths) for each in (basis, np.linalg.inv(basis).T))
    return Tensor(there, (wait.column, *wires)).squeeze(), Tensor(back, (wait.column, *wires)).squeeze()


def _lay_out(tensor: Tensor, rows: Sequence[int], columns: Sequence[int], kind: type) -> np.ndarray:
    """As matrices, with the axes (draw, variant, row, wait, column)."""
    values = tensor.arrange([DRAW, VARIANT, *rows, WAIT, *columns])
    draws, variants, *lengths = values.shape
    shape = (draws, variants, math.prod(lengths[: len(rows)]), lengths[len(rows)], -1)
    return np.ascontiguousarray(values, kind).reshape(shape)


def _apply_gates(gates: np.ndarray, states: np.ndarray) -> np.ndarray:
    """Their product as matrices, with the axes (variant, row, wait, column). All waits share the gates."""
    # One wide product for all the waits is quicker than a narrow one for each.
    product = gates.squeeze(axis=2) @ states.reshape(*states.shape[:2], -1)
    return product.reshape(*product.shape[:2], *states.shape[2:])


def _carry(
    state: Tensor,
    inputs: Sequence[int],
    lead: Tensor,
    wait: FreeWait,
    idling: Sequence[Tensor],
    turns: Sequence[Tensor],
    exits: Sequence[Exit],
    kind: type,
) -> list[Tensor]:
    """The `state` after the lead, the wait and each exit, worked out one draw at a time.

    Args:
        state: What enters on the `inputs`. If there are none, it is the state at the start of the wait.
        inputs: The wires on which the lead begins.
        lead: The gates before the wait, as one tensor.
        wait: It gives the wires.
        idling: The tensors of the wait, which are the same for every draw.
        turns: The phases that the drawn detunings give during the wait.
        exits: Each has been multiplied out into one tensor.
        kind: The type of the numbers.
    """
    before = list(wait.before.wires.values())
    every = (state, lead, *idling, *turns, *(each.tensors[0] for each in exits))
    sizes = {index: size for each in every for index, size in each.sizes.items()}
    draws, variants, waits = (sizes.get(axis, 1) for axis in (DRAW, VARIANT, WAIT))
    matrix = _build_matrix(wait, idling, variants, waits).astype(kind)
    own = inputs or before
    columns = [STATE, *(index for index in state.indices if index not in (*BATCH, *own))]
    lengths = [state.sizes.get(index, 1) for index in columns]
    states = _lay_out(state, own, columns, kind)
    entering = _lay_out(lead if inputs else Tensor.one(), before, inputs, kind)
    phases: list[np.ndarray] = [
        each.arrange([DRAW, VARIANT, *wait.after, WAIT]).astype(kind) for each in turns
    ]
    leaving = [_lay_out(each.tensors[0], [*each.wires, *each.bits], wait.after, kind) for each in exits]
    numbers = np.arange(math.prod(lengths)).reshape(lengths[0], -1)
    chosen = [slice(None) if each.states is None else numbers[list(each.states)].ravel() for each in exits]
    found: list[list[np.ndarray]] = [[] for _ in exits]
    # An array that does not depend on the draw has one entry, which `draw % len(...)` picks every time.
    for draw in range(draws):
        values = states[draw % len(states)]
        if inputs:
            values = _apply_gates(entering[draw % len(entering)], values)
        values = np.broadcast_to(values, (variants, values.shape[1], waits, values.shape[3]))
        idled = (matrix @ values.reshape(-1, values.shape[-1])).reshape(
            variants, *wait.before.lengths.values(), waits, -1
        )
        if phases:
            idled *= reduce(np.multiply, (each[draw % len(each)] for each in phases))[..., None]
        for results, gates, some in zip(found, leaving, chosen, strict=True):
            results.append(_apply_gates(gates[draw % len(gates)], idled.reshape(values.shape)[..., some]))
    tensors = []
    for results, each in zip(found, exits, strict=True):
        rows = [index for index in (*each.wires, *each.bits) if index in each.tensors[0].indices]
        # An index that both the exit and the state have, such as that of the checks, is one and the same.
        indices = [DRAW, VARIANT, *rows, WAIT, *columns]
        row_lengths = [sizes[index] for index in rows]
        values = np.reshape(results, (draws, variants, *row_lengths, waits, -1, *lengths[1:]))
        distinct = list(dict.fromkeys(indices))
        values = np.einsum(values, list(map(distinct.index, indices)), range(len(distinct)))
        tensors.append(Tensor(values, tuple(distinct)))
    return tensors


def _split_off_preparation(
    lead: list[Tensor], before: Sequence[int]
) -> tuple[list[Tensor], list[int], list[Tensor]]:
    """The tensors that differ by state or wait, the indices that join them to the rest, and the rest.

    Nothing is split off unless those indices are few.
    """
    is_varying = [not {STATE, WAIT}.isdisjoint(each.indices) for each in lead]
    own, rest = list(compress(lead, is_varying)), list(compress(lead, np.logical_not(is_varying)))
    sizes = {i: size for each in own for i, size in each.sizes.items() if i not in BATCH}
    joints = [index for index in sizes if any(index in each.indices for each in rest)]
    joint_size = math.prod(sizes[index] for index in joints)
    is_narrow = joint_size <= _MAX_PREPARED_SIZE and sizes.keys().isdisjoint(before)
    return (own, joints, rest) if is_narrow else ([], [], lead)


def cross_wait(
    earlier: Sequence[Tensor] | None,
    wait: FreeWait,
    exits: Sequence[Exit],
    make_tensors: Callable[[Sequence[Part]], list[Tensor]],
    kind: type,
) -> list[list[Tensor]]:
    """For each exit, tensors whose product covers the `earlier` ones, the lead, the wait and that exit.

    They hold only the exit's own states. The states themselves are carried through the wait if they are
    fewer than a basis of its inputs. Otherwise the basis is. With `None` for the `earlier` tensors, the
    result is a map from the input wires.
    """
    inputs, before = list(wait.inputs.wires.values()), list(wait.before.wires.values())
    idling = [part for part in wait.idling if isinstance(part, Tensor)]
    turns = make_tensors([part for part in wait.idling if isinstance(part, Exposure)])
    lead_tensors = make_tensors(wait.lead)
    if not inputs and earlier is not None:
        preparing, inputs, lead_tensors = _split_off_preparation(lead_tensors, before)
        earlier = [*earlier, *preparing]
    lead = contract(lead_tensors, [*before, *inputs])
    # A wire that an exit only traces out is in none of its tensors.
    ones = [
        Tensor(np.ones(n), (wire,)) for wire, n in zip(wait.after, wait.before.lengths.values(), strict=True)
    ]
    gates = [contract([*each.tensors, *ones], [*each.wires, *each.bits, *wait.after]) for each in exits]

    def select_states(tensors: Sequence[Tensor], states: Sequence[int] | None) -> list[Tensor]:
        return [each if states is None else each.select(STATE, list(states)) for each in tensors]

    around = [*gates, lead] if inputs else gates
    by_state = any(STATE in each.indices for each in (*idling, *turns, *around))
    by_wait = any(WAIT in each.indices for each in around)
    if by_state or by_wait or not set(inputs).isdisjoint(before):
        # These rare cases are left to the plain network.
        shared = [*(earlier or ()), lead, *idling, *turns]
        return [select_states([*shared, gate], each.states) for gate, each in zip(gates, exits, strict=True)]
    sizes = {index: size for each in earlier or () for index, size in each.sizes.items()}
    count = math.prod(sizes.get(index, 1) for index in (STATE, *wait.carried))
    # `state` is carried through the wait, and the tensors in `left` stay behind as factors of the result.
    if not inputs:
        state, left = lead, list(earlier or ())
    elif earlier is not None and (not wait.inputs.wires or count <= math.prod(wait.inputs.lengths.values())):
        state, left = contract(earlier, [*inputs, *wait.carried]), []
    else:
        state, back = _span_inputs(wait)
        left = [*(earlier or ()), back]
    paired = STATE if STATE in state.indices else wait.column
    is_paired = paired_states.can_pair(state, paired)
    # Once states are paired, state n is held in the entry n // 2.
    slots = [
        None
        if each.states is None or paired != STATE
        else sorted({number // (1 + is_paired) for number in each.states})
        for each in exits
    ]
    ways_out = [each._replace(tensors=[g], states=s) for each, g, s in zip(exits, gates, slots, strict=True)]
    if is_paired:
        state = paired_states.pair_up(state, paired)
    carried = _carry(state, inputs, lead, wait, idling, turns, ways_out, kind)
    found = []
    for result, each, own in zip(carried, exits, slots, strict=True):
        if is_paired:
            result = paired_states.split_pairs(result, paired, each.wires)
            if own is not None and each.states is not None:
                result = result.select(STATE, [2 * own.index(n // 2) + n % 2 for n in each.states])
        # Only the crossing may be in single precision, as errors would grow in the powers that follow.
        result = Tensor(result.values.astype(complex, copy=False), result.indices)
        found.append([*select_states(left, each.states), result.squeeze()])
    return found
