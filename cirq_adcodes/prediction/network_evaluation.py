"""From a lowered family of circuits to the chances of its records.

`sum_exactly` and `sum_over_draws` are the two ways in. Under nudged noise a sum can go *forward*, carrying
every variant along, or *backward*, which gets all the variants from one pass to first order.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence

import cirq
import numpy as np

from cirq_adcodes.noise.batch_axes import BATCH, STATE, VARIANT, WAIT
from cirq_adcodes.noise.noise_values import NoiseValues
from cirq_adcodes.prediction import slow_noise
from cirq_adcodes.prediction.branched_rounds import BranchedRound
from cirq_adcodes.prediction.circuit_network import Exposure, Part
from cirq_adcodes.prediction.families import Sampling as Sampling
from cirq_adcodes.prediction.free_waits import Exit, cross_wait
from cirq_adcodes.prediction.lowering import Lowered, LoweredEnding
from cirq_adcodes.prediction.network_limits import contract, explain_excess, plan_network, plan_within_limits
from cirq_adcodes.prediction.network_steps import (
    TensorMaker,
    group_slow_exposures,
    may_have_closed_form,
)
from cirq_adcodes.simulation.network_derivatives import contract_to_first_order
from cirq_adcodes.simulation.tensor_network import Tensor

#: A closed form that costs less than this is taken without weighing it against draws.
_CHEAP = 2e8
#: A third level makes a sum about so many times dearer. That alone must not turn it into an estimate.
_COST_OF_LEAKAGE = 10
#: Where one wait would cost more than this, fewer draws are taken, but at least two in each group.
_DRAW_BUDGET = 2e10
#: What several endings share is contracted first if that leaves at most this many entries for each wait.
_MAX_SHARED_ENTRIES = 4**7
#: Draws go a few at a time where a state or a result would otherwise hold more entries than this.
_MAX_STATE_ENTRIES = 2**20
#: With more draws at once than this, even the gates of four qubits leave the processor's cache.
_MAX_DRAWS_AT_ONCE = 32
#: With this many variants the gates are larger still, and an eighth as many draws go at once.
_MANY_VARIANTS = 16
#: A backward pass has more steps, so it pays only where carrying every variant would cost more than this.
_BACKWARD_FROM = 1e7


def _select_states(tensors: Iterable[Tensor], ending: LoweredEnding) -> list[Tensor]:
    return [each.select(STATE, list(ending.states)) for each in tensors]


def _complete_network(tensors: Iterable[Tensor], ending: LoweredEnding) -> list[Tensor]:
    """The whole network of one ending: for its own states, and with its records weighted if they are."""
    return _select_states([*tensors, *([] if ending.sums is None else [ending.sums])], ending)


def _pays_to_go_backward(tensors: Sequence[Tensor], ending: LoweredEnding, noise: NoiseValues) -> bool:
    """Whether derivatives are cheaper by a backward pass.

    Going forward costs one sum for each variant. Going backward costs about three for each result.
    """
    if not noise.is_nudged:
        return False
    sizes = {index: size for each in tensors for index, size in each.sizes.items()}
    if 3 * math.prod(sizes.get(bit, 1) for bit in ending.outputs) > sizes.get(VARIANT, 1):
        return False
    alone = plan_within_limits([each.fix({VARIANT: 0}) for each in tensors], ending.outputs)
    return alone.cost * sizes[VARIANT] > _BACKWARD_FROM


def _sum_endings(
    networks: Sequence[Sequence[Tensor]], endings: Sequence[LoweredEnding], noise: NoiseValues
) -> list[np.ndarray]:
    """For each ending, an array with the batch axes and then one for all its open indices."""
    # If one ending is past the limits, no work is spent on the others.
    plans = [
        None if _pays_to_go_backward(tensors, ending, noise) else plan_within_limits(tensors, ending.outputs)
        for tensors, ending in zip(networks, endings, strict=True)
    ]
    found = []
    for plan, tensors, ending in zip(plans, networks, endings, strict=True):
        output = [*BATCH, *ending.outputs]
        result = plan.contract() if plan else contract_to_first_order(tensors, output, VARIANT)
        values = result.arrange(output).real
        found.append(values.reshape(*values.shape[: len(BATCH)], -1))
    return found


def _average_exactly(lowered: Lowered, noise: NoiseValues, draws: float) -> list[list[Tensor]] | None:
    """Each ending's tensors with the slow noise averaged, unless that is dearer than so many `draws`."""
    networks = []
    for ending in lowered.endings:
        steps = [*lowered.steps, *ending.parts]
        if lowered.last_wait or not may_have_closed_form(steps, noise):
            return None
        slow = group_slow_exposures(steps, noise)
        others = (step for step in steps if not (isinstance(step, Exposure) and step.qubit in slow))
        rest = _complete_network(TensorMaker(noise).make(others), ending)
        averaged = _select_states((slow_noise.average_phases(each, noise) for each in slow.values()), ending)
        # Costs are compared for one variant, so that a derivative is exact wherever its prediction is.
        closed_form, one_draw = (
            [each.fix({VARIANT: 0}) for each in tensors] if noise.is_nudged else tensors
            for tensors in (rest + averaged, rest)
        )
        network = plan_network(closed_form, ending.outputs)
        cheap = _CHEAP * (_COST_OF_LEAKAGE if noise.has_leakage else 1)
        is_dear = network.cost > cheap and network.cost > draws * plan_network(one_draw, ending.outputs).cost
        if is_dear or explain_excess(network):
            return None
        networks.append(rest + averaged)
    return networks


def _contract_if_narrow(shared: list[Tensor], own: Sequence[list[Tensor]], bits: set[int]) -> list[Tensor]:
    """What the endings share as one tensor, if that is small enough to save work."""
    later = bits | {index for tensors in own for each in tensors for index in each.indices}
    sizes = {i: size for each in shared for i, size in each.sizes.items() if i in later and i not in BATCH}
    is_deep = len(shared) > 3 * len(own[0])
    if len(own) > 1 and math.prod(sizes.values()) <= _MAX_SHARED_ENTRIES / (1 if is_deep else 16):
        return [contract(shared, list(sizes))]
    return shared


def _sum_at_detunings(lowered: Lowered, maker: TensorMaker) -> list[np.ndarray]:
    """Each ending's sum, at the detunings that `maker` has."""
    endings, shared = lowered.endings, maker.make(lowered.steps)
    own = [maker.make(ending.parts) for ending in endings]
    if lowered.last_wait:
        exits = [Exit(tensors, (), e.bits, e.states) for tensors, e in zip(own, endings, strict=True)]
        crossed = cross_wait(shared, lowered.last_wait, exits, maker.make, maker.precision)
        networks = [
            tensors + _complete_network([], ending) for tensors, ending in zip(crossed, endings, strict=True)
        ]
        return _sum_endings(networks, endings, maker.noise)
    if not _pays_to_go_backward(_complete_network(shared + own[0], endings[0]), endings[0], maker.noise):
        shared = _contract_if_narrow(shared, own, {bit for ending in endings for bit in ending.bits})
    networks = [_complete_network(shared + tensors, e) for tensors, e in zip(own, endings, strict=True)]
    return _sum_endings(networks, endings, maker.noise)


def _list_slow_qubits(lowered: Lowered, noise: NoiseValues) -> list[cirq.Qid]:
    last = [lowered.last_wait] if lowered.last_wait else []
    parts = [part for ending in lowered.endings for part in ending.parts]
    return sorted(group_slow_exposures([*lowered.steps, *last, *parts], noise))


def _count_affordable_draws(lowered: Lowered, noise: NoiseValues, draws: int) -> int:
    """As many of the `draws` as `_DRAW_BUDGET` allows."""
    fewest, ending = 2 * slow_noise.GROUPS, lowered.endings[-1]
    cost = sum(step.rough_cost for step in lowered.steps if isinstance(step, BranchedRound))
    # A wait is taken apart only where the state is small, and then every draw is cheap.
    if draws <= fewest or (lowered.last_wait and not cost):
        return draws
    if not cost:
        tensors = _complete_network(TensorMaker(noise).make([*lowered.steps, *ending.parts]), ending)
        cost = plan_network(tensors, ending.outputs).cost_of_one
    return int(min(draws, max(_DRAW_BUDGET / cost, fewest)))


def _count_draws_at_once(lowered: Lowered, count: int) -> int:
    """The largest power of two for which the states and the results stay small."""
    parts = [part for step in lowered.steps for part in ([step] if isinstance(step, Part) else step.parts)]
    sizes = {i: size for part in parts if isinstance(part, Tensor) for i, size in part.sizes.items()}
    records = max(2 ** len(ending.bits) for ending in lowered.endings)
    entries = [step.entries for step in lowered.steps if isinstance(step, BranchedRound)]
    entries.append(records * sizes.get(WAIT, 1) * sizes.get(VARIANT, 1))
    most = _MAX_DRAWS_AT_ONCE if sizes.get(VARIANT, 1) < _MANY_VARIANTS else _MAX_DRAWS_AT_ONCE // 8
    return min(count, most, 2 ** max(int(math.log2(_MAX_STATE_ENTRIES / max(entries))), 0))


def _average_in_groups(values: np.ndarray, groups: int) -> np.ndarray:
    """The means over equal runs of the first axis. An axis of length 1 stands for equal values."""
    values = np.broadcast_to(values, (max(len(values), groups), *values.shape[1:]))
    return values.reshape(groups, -1, *values.shape[1:]).mean(axis=1)


def sum_exactly(lowered: Lowered, noise: NoiseValues, draws: float) -> list[np.ndarray] | None:
    """For each ending, the chances: first the batch axes, then the records with the first bit highest.

    It gives nothing if the slow noise has no closed form that is cheaper than so many `draws`.
    """
    if not _list_slow_qubits(lowered, noise):
        return _sum_at_detunings(lowered, TensorMaker(noise))
    networks = _average_exactly(lowered, noise, draws)
    return networks and _sum_endings(networks, lowered.endings, noise)  # type: ignore[return-value]


def sum_over_draws(lowered: Lowered, noise: NoiseValues, sampling: Sampling) -> list[np.ndarray]:
    """As `sum_exactly`, but with the slow noise drawn. The `DRAW` axis holds independent estimates."""
    qubits = _list_slow_qubits(lowered, noise)
    wanted = _count_affordable_draws(lowered, noise, sampling.draws)
    drawn, groups = slow_noise.draw_detunings(noise, qubits, wanted, sampling.seed)
    count = len(drawn[qubits[0]])
    at_once, found = _count_draws_at_once(lowered, count), []
    for start in range(0, count, at_once):
        maker = TensorMaker(noise, {qubit: each[start : start + at_once] for qubit, each in drawn.items()})
        sums = _sum_at_detunings(lowered, maker)
        groups_at_once = max(at_once * groups // count, 1)
        found.append([_average_in_groups(each, groups_at_once) for each in sums])
    return [_average_in_groups(np.concatenate(each), groups) for each in zip(*found, strict=True)]
