"""From a lowered circuit to the chances of its records."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import cirq
import numpy as np

from cirq_adcodes.noise.batch_axes import BATCH, DRAW, STATE, Numbers
from cirq_adcodes.noise.noise_values import NoiseValues
from cirq_adcodes.prediction import slow_noise
from cirq_adcodes.prediction.branched_rounds import BranchedRound
from cirq_adcodes.prediction.circuit_network import Exposure, Part
from cirq_adcodes.prediction.free_waits import FreeWait
from cirq_adcodes.prediction.network_steps import (
    MAX_COST,
    MAX_WIDTH,
    Block,
    Fused,
    Step,
    at_detunings,
    batched_network,
    contracted,
    slow_exposures,
    within_limits,
)
from cirq_adcodes.simulation.tensor_network import Network, Tensor

#: A closed form that costs less than this is taken without weighing it against draws.
_CHEAP = 2e8
#: Draws are cut down, to no fewer than two a group, where one wait would cost more than this.
_DRAW_BUDGET = 2e10
#: What several endings share is contracted first if that leaves at most this many entries for each wait.
_MAX_SHARED_ENTRIES = 4**7
#: Larger states than this leave the processor's cache.
_MAX_STATE_ENTRIES = 2**20


class Ending(NamedTuple):
    """One way for a circuit to end: its own parts, the bits to keep, and the states that it is for.

    If it is `paired`, its one state stands for two, as `PairedStates` makes them.
    """

    parts: Sequence[Step]
    bits: Sequence[int]
    states: Sequence[int] | None = None
    paired: bool = False


class Sampling(NamedTuple):
    """How the slow noise is drawn, where its average has no cheap closed form."""

    draws: int = 4096
    seed: int | Sequence[int] = 0


def may_have_closed_form(parts: Sequence[Step], noise: NoiseValues) -> bool:
    """Whether each qubit has few enough exposures to be averaged as one tensor."""
    few = all(len(each) <= slow_noise.MAX_JOINT_EXPOSURES for each in slow_exposures(parts, noise).values())
    return few and not any(isinstance(part, Block) for part in parts)


def closed_form(
    parts: Sequence[Step],
    noise: NoiseValues,
    output: Sequence[int],
    draws: int,
    states: Sequence[int] | None = None,
) -> list[Tensor] | None:
    """Tensors with the slow noise averaged exactly, unless that is dearer than so many `draws`."""
    slow = slow_exposures(parts, noise)
    if not slow:
        return _for_states(at_detunings(parts, noise, {}), states)
    if not may_have_closed_form(parts, noise):
        return None
    others = (part for part in parts if not (isinstance(part, Exposure) and part.qubit in slow))
    rest = _for_states(at_detunings(others, noise, {}), states)
    tensors = rest + _for_states((slow_noise.averaged(each, noise) for each in slow.values()), states)
    network = batched_network(tensors, output)
    if network.least_memory > 4**MAX_WIDTH or network.cost_of_one > MAX_COST:
        return None
    return (
        tensors
        if network.cost < _CHEAP or network.cost < draws * batched_network(rest, output).cost
        else None
    )


def _as_chances(network: Network, ending: Ending) -> np.ndarray:
    values = network.contracted().arranged([*BATCH, *ending.bits])
    values = values.reshape(*values.shape[: len(BATCH)], -1).mean(axis=0, keepdims=True)
    return (np.concatenate([values.real, values.imag], axis=-2) if ending.paired else values.real).clip(0)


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
    # If one ending is past the limits, no work is spent on the others.
    networks = [
        within_limits(_for_states(shared + tensors, ending.states), ending.bits)
        for tensors, ending in zip(own, endings, strict=True)
    ]
    return list(map(_as_chances, networks, endings))


def _affordable(parts: Sequence[Step], ending: Ending, noise: NoiseValues, draws: int) -> int:
    cost = sum(part.rough_cost for part in parts if isinstance(part, BranchedRound | FreeWait))
    if not cost:
        cost = batched_network(
            _for_states(at_detunings(parts, noise, {}), ending.states), ending.bits
        ).cost_of_one
    return int(min(draws, max(_DRAW_BUDGET / cost, 2 * slow_noise.GROUPS)))


def _mean_over(
    drawn: Mapping[cirq.Qid, Numbers], shared: Sequence[Step], endings: Sequence[Ending], noise: NoiseValues
) -> list[np.ndarray]:
    """Some blocks hold the whole state for each entry of the batch, so draws go a few at a time."""
    count, pieces = len(next(iter(drawn.values()))), 1
    rounds = [step for step in shared if isinstance(step, BranchedRound | FreeWait)]
    while pieces < count and any(step.entries * count / pieces > _MAX_STATE_ENTRIES for step in rounds):
        pieces *= 2

    def with_gates_multiplied(steps: Sequence[Step]) -> list[Step]:
        return [at_detunings([step], noise, drawn)[0] if isinstance(step, Fused) else step for step in steps]

    def at_draws(steps: Sequence[Step], chosen: slice) -> list[Step]:
        return [step.part(DRAW, chosen) if isinstance(step, Tensor) else step for step in steps]

    shared = with_gates_multiplied(shared)
    endings = [ending._replace(parts=with_gates_multiplied(ending.parts)) for ending in endings]
    found = []
    for start in range(pieces):
        chosen = slice(start, None, pieces)
        some = {qubit: detunings[chosen] for qubit, detunings in drawn.items()}
        own = [ending._replace(parts=at_draws(ending.parts, chosen)) for ending in endings]
        found.append(_each_ending(at_detunings(at_draws(shared, chosen), noise, some), own, noise, some))
    return [np.mean(each, axis=0) for each in zip(*found, strict=True)]


def chances_of_each(
    shared: Sequence[Step], endings: Sequence[Ending], noise: NoiseValues, sampling: Sampling
) -> list[np.ndarray]:
    """For each ending, the chance of each record of its bits, first bit highest, after the batch axes.

    The `DRAW` axis has length 1 if they are exact, and otherwise holds independent estimates.
    """
    whole = [[*shared, *ending.parts] for ending in endings]
    slow = sorted({qubit for parts in whole for qubit in slow_exposures(parts, noise)})
    if not slow:
        return _each_ending(at_detunings(shared, noise, {}), endings, noise, {})
    exact = []
    for parts, ending in zip(whole, endings, strict=True):
        tensors = closed_form(parts, noise, ending.bits, sampling.draws, ending.states)
        if tensors is None:
            break
        exact.append((within_limits(tensors, ending.bits), ending))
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
