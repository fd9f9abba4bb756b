"""From a lowered circuit to the chances of its records."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import cirq
import numpy as np

from cirq_adcodes.noise import slow_noise
from cirq_adcodes.noise.batch_axes import BATCH, DRAW, STATE, VARIANT, WAIT, Numbers
from cirq_adcodes.noise.branched_rounds import BranchedRound, applied
from cirq_adcodes.noise.circuit_network import Cut, Exposure, Part
from cirq_adcodes.noise.noise_values import NoiseValues
from cirq_adcodes.simulation.tensor_network import CHUNK_ENTRIES, Network, Tensor
from cirq_adcodes.support.errors import LimitError

#: No tensor may be larger than the density matrix of this many qubits.
MAX_WIDTH = 12
#: Nor may one wait of one circuit cost more than this, which takes about ten seconds.
MAX_COST = 3e10
#: A closed form that costs less than this is taken without weighing it against draws.
_CHEAP = 2e8
#: Draws are cut down, to no fewer than two a group, where one wait would cost more than this.
_DRAW_BUDGET = 2e10
_MAX_REPEATED_SIZE = 256
#: What several endings share is contracted first if that leaves at most this many entries for each wait.
_MAX_SHARED_ENTRIES = 4**7
_SPLIT_ALONG = (DRAW, WAIT, VARIANT)


class Repeat(NamedTuple):
    """Parts that take the wires `before` to the wires `after`, applied `times` over as one map.

    `shared` are the other indices that they have in common with the rest of the network.
    """

    parts: Sequence[Part]
    before: Sequence[int]
    after: Sequence[int]
    shared: Sequence[int]
    times: int

    @classmethod
    def between(
        cls,
        parts: Sequence[Part],
        before: Cut,
        after: Cut,
        shared: Sequence[int],
        times: int,
    ) -> Repeat:
        if before.lengths != after.lengths or math.prod(before.lengths.values()) > _MAX_REPEATED_SIZE:
            raise TooWideToRepeatError
        changed = [qubit for qubit, wire in before.wires.items() if wire != after.wires[qubit]]
        unchanged = [wire for qubit, wire in before.wires.items() if qubit not in changed]
        return cls(
            parts,
            [before.wires[q] for q in changed],
            [after.wires[q] for q in changed],
            [*shared, *unchanged],
            times,
        )


Step = Part | Repeat | BranchedRound


class TooWideToRepeatError(Exception):
    """The matrix of a repeated part would be too large, so each repetition must be written out."""


class Ending(NamedTuple):
    """One way for a circuit to end: its own parts, the bits to keep, and the states that it is for."""

    parts: Sequence[Part]
    bits: Sequence[int]
    states: Sequence[int] | None = None


class Sampling(NamedTuple):
    """How the slow noise is drawn, where its average has no cheap closed form."""

    draws: int = 4096
    seed: int | Sequence[int] = 0


def _network(tensors: Sequence[Tensor], output: Sequence[int]) -> Network:
    return Network(tensors, [*BATCH, *output], _SPLIT_ALONG)


def contracted(tensors: Sequence[Tensor], output: Sequence[int]) -> Tensor:
    """With the `output` indices and the batch axes left open."""
    network = _network(tensors, output)
    if network.least_memory > 4**MAX_WIDTH:
        width = math.ceil(math.log(network.least_memory, 4))
        raise LimitError(f"it holds {width} qubits at once, and the limit is {MAX_WIDTH}")
    if network.cost_of_one > MAX_COST:
        raise LimitError(f"it takes {network.cost_of_one:.0e} operations, and the limit is {MAX_COST:.0e}")
    return network.contracted()


def _power(repeat: Repeat, tensors: Sequence[Tensor]) -> Tensor:
    indices = (*BATCH, *repeat.shared, *repeat.after, *repeat.before)
    once = contracted(tensors, indices[len(BATCH) :]).arranged(indices)
    size = math.prod(once.shape[once.ndim - len(repeat.before) :])
    power = np.linalg.matrix_power(once.reshape(-1, size, size), repeat.times).reshape(once.shape)
    return Tensor(power, indices).squeezed()


def at_detunings(
    parts: Iterable[Step], noise: NoiseValues, drawn: Mapping[cirq.Qid, Numbers]
) -> list[Tensor]:
    """The tensors, with each qubit at its `drawn` detunings, or else at its mean."""
    tensors: list[Tensor] = []
    for part in parts:
        if isinstance(part, Exposure):
            part = slow_noise.at_detuning(part, drawn.get(part.qubit, noise.qubits[part.qubit].detuning))
        elif isinstance(part, Repeat):
            part = _power(part, at_detunings(part.parts, noise, drawn))
        elif isinstance(part, BranchedRound):
            part = applied(part, tensors, lambda some: at_detunings(some, noise, drawn), contracted)
            tensors = []
        tensors.append(part)
    return tensors


def _slow_exposures(parts: Iterable[Step], noise: NoiseValues) -> dict[cirq.Qid, list[Exposure]]:
    found: dict[cirq.Qid, list[Exposure]] = {}
    for part in parts:
        for each in part.parts if isinstance(part, Repeat | BranchedRound) else [part]:
            if isinstance(each, Exposure) and noise.qubits[each.qubit].has_slow_noise:
                found.setdefault(each.qubit, []).append(each)
    return found


def closed_form(
    parts: Sequence[Step],
    noise: NoiseValues,
    output: Sequence[int],
    draws: int,
    states: Sequence[int] | None = None,
) -> list[Tensor] | None:
    """Tensors with the slow noise averaged exactly, unless that is dearer than so many `draws`."""
    slow = _slow_exposures(parts, noise)
    if not slow:
        return _for_states(at_detunings(parts, noise, {}), states)
    if max(map(len, slow.values())) > slow_noise.MAX_JOINT_EXPOSURES or any(
        isinstance(part, Repeat | BranchedRound) for part in parts
    ):
        return None
    others = (part for part in parts if not (isinstance(part, Exposure) and part.qubit in slow))
    rest = _for_states(at_detunings(others, noise, {}), states)
    tensors = rest + _for_states((slow_noise.averaged(each, noise) for each in slow.values()), states)
    network = _network(tensors, output)
    if network.least_memory > 4**MAX_WIDTH or network.cost_of_one > MAX_COST:
        return None
    return tensors if network.cost < _CHEAP or network.cost < draws * _network(rest, output).cost else None


def _as_chances(tensors: Sequence[Tensor], bits: Sequence[int]) -> np.ndarray:
    values = contracted(tensors, bits).arranged([*BATCH, *bits]).real
    return values.reshape(*values.shape[: len(BATCH)], -1).mean(axis=0, keepdims=True).clip(0)


def _for_states(tensors: Iterable[Tensor], states: Sequence[int] | None) -> list[Tensor]:
    return [each if states is None else each.part(STATE, list(states)) for each in tensors]


def _each_ending(
    shared: list[Tensor], endings: Sequence[Ending], noise: NoiseValues, drawn: Mapping[cirq.Qid, Numbers]
) -> list[np.ndarray]:
    own = [at_detunings(ending.parts, noise, drawn) for ending in endings]
    later = {
        i
        for tensors, ending in zip(own, endings, strict=True)
        for i in (*ending.bits, *(i for t in tensors for i in t.indices))
    }
    sizes = {
        i: n
        for each in shared
        for i, n in zip(each.indices, each.values.shape, strict=True)
        if i in later and i >= 0
    }
    entries, is_deep = math.prod(sizes.values()), len(shared) > 3 * len(own[0])
    if len(endings) > 1 and entries <= (_MAX_SHARED_ENTRIES if is_deep else _MAX_SHARED_ENTRIES / 16):
        shared = [contracted(shared, list(sizes))]
    return [
        _as_chances(_for_states(shared + tensors, ending.states), ending.bits)
        for tensors, ending in zip(own, endings, strict=True)
    ]


def _affordable(parts: Sequence[Step], ending: Ending, noise: NoiseValues, draws: int) -> int:
    cost = sum(part.rough_cost for part in parts if isinstance(part, BranchedRound))
    if not cost:
        cost = _network(_for_states(at_detunings(parts, noise, {}), ending.states), ending.bits).cost_of_one
    return int(min(draws, max(_DRAW_BUDGET / cost, 2 * slow_noise.GROUPS)))


def _mean_over(
    drawn: Mapping[cirq.Qid, Numbers], shared: Sequence[Step], endings: Sequence[Ending], noise: NoiseValues
) -> list[np.ndarray]:
    """A branched round holds the whole state for each entry of the batch, so draws go a few at a time."""
    count, pieces = len(next(iter(drawn.values()))), 1
    rounds = [step for step in shared if isinstance(step, BranchedRound)]
    while pieces < count and any(step.entries * count / pieces > CHUNK_ENTRIES / 8 for step in rounds):
        pieces *= 2
    found = []
    for start in range(pieces):
        some = {qubit: detunings[start::pieces] for qubit, detunings in drawn.items()}
        found.append(_each_ending(at_detunings(shared, noise, some), endings, noise, some))
    return [np.mean(each, axis=0) for each in zip(*found, strict=True)]


def chances_of_each(
    shared: Sequence[Step], endings: Sequence[Ending], noise: NoiseValues, sampling: Sampling
) -> list[np.ndarray]:
    """For each ending, the chance of each record of its bits, first bit highest, after the batch axes.

    The `DRAW` axis has length 1 if they are exact, and otherwise holds independent estimates.
    """
    whole = [[*shared, *ending.parts] for ending in endings]
    slow = sorted({qubit for parts in whole for qubit in _slow_exposures(parts, noise)})
    if not slow:
        return _each_ending(at_detunings(shared, noise, {}), endings, noise, {})
    exact = []
    for parts, ending in zip(whole, endings, strict=True):
        tensors = closed_form(parts, noise, ending.bits, sampling.draws, ending.states)
        if tensors is None:
            break
        exact.append((tensors, ending.bits))
    else:
        return [_as_chances(*each) for each in exact]
    groups = slow_noise.drawn(
        noise, slow, _affordable(whole[-1], endings[-1], noise, sampling.draws), sampling.seed
    )
    estimates = [_mean_over(drawn, shared, endings, noise) for drawn in groups]
    return [np.concatenate(each) for each in zip(*estimates, strict=True)]


def chances(parts: Sequence[Part], noise: NoiseValues, bits: Sequence[int], sampling: Sampling) -> np.ndarray:
    """`chances_of_each` for a single circuit."""
    return chances_of_each([], [Ending(parts, bits)], noise, sampling)[0]
