"""Pieces of a network that are multiplied out before the rest, and how all steps become tensors."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from typing import NamedTuple

import cirq
import numpy as np

from cirq_adcodes.noise.batch_axes import BATCH, DRAW, STATE, VARIANT, WAIT, Numbers
from cirq_adcodes.noise.noise_values import NoiseValues
from cirq_adcodes.prediction import slow_noise
from cirq_adcodes.prediction.branched_rounds import BranchedRound, applied
from cirq_adcodes.prediction.circuit_network import Cut, Exposure, Part
from cirq_adcodes.prediction.free_waits import FreeWait
from cirq_adcodes.simulation.tensor_network import Network, Tensor
from cirq_adcodes.support.errors import LimitError

#: No tensor may be larger than the density matrix of this many qubits.
MAX_WIDTH = 12
#: Nor may one wait of one circuit cost more than this, which takes about ten seconds.
MAX_COST = 3e10
_MAX_REPEATED_SIZE = 256
_SPLIT_ALONG = (DRAW, WAIT, VARIANT)


class Fused(NamedTuple):
    """Gates to multiply out on their own, into one tensor with the indices `kept`."""

    parts: Sequence[Part]
    kept: Sequence[int]


class PairedStates(NamedTuple):
    """Prepares the states on `wires`, and then carries each two in a row as one, ρ + iρ′.

    That halves the work. All that follows is linear and gives real chances, so the real part of a result
    belongs to the first state and the imaginary part to the second.
    """

    parts: Sequence[Part]
    wires: Sequence[int]

    def applied(self, states: Tensor) -> Tensor:
        first, second = (states.part(STATE, slice(start, None, 2)).values for start in (0, 1))
        return Tensor(first + 1j * second, states.indices)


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


#: What is multiplied out before the rest of the network.
Block = Repeat | BranchedRound | FreeWait | Fused | PairedStates
Step = Part | Block


class TooWideToRepeatError(Exception):
    """The matrix of a repeated part would be too large, so each repetition must be written out."""


def batched_network(tensors: Sequence[Tensor], output: Sequence[int]) -> Network:
    return Network(tensors, [*BATCH, *output], _SPLIT_ALONG)


def within_limits(tensors: Sequence[Tensor], output: Sequence[int], times: float = 1) -> Network:
    """The network, unless it is too wide, or too dear when its cost counts so many `times`."""
    network = batched_network(tensors, output)
    if network.least_memory > 4**MAX_WIDTH:
        width = math.ceil(math.log(network.least_memory, 4))
        raise LimitError(f"it holds {width} qubits at once, and the limit is {MAX_WIDTH}")
    cost = times * network.cost_of_one
    if cost > MAX_COST:
        raise LimitError(f"it takes {cost:.0e} operations, and the limit is {MAX_COST:.0e}")
    return network


def contracted(tensors: Sequence[Tensor], output: Sequence[int], times: float = 1) -> Tensor:
    """With the `output` indices and the batch axes left open."""
    return within_limits(tensors, output, times).contracted()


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
            # About half of the branches cost as much as the dearest.
            product = partial(contracted, times=part.times * len(part.branches) / 2)
            part = applied(part, tensors, partial(at_detunings, noise=noise, drawn=drawn), product)
            tensors = []
        elif isinstance(part, Fused):
            part = contracted(at_detunings(part.parts, noise, drawn), part.kept)
        elif isinstance(part, PairedStates):
            part = part.applied(contracted(at_detunings(part.parts, noise, drawn), part.wires))
        elif isinstance(part, FreeWait):
            state = contracted(tensors, [part.passed, *part.before])
            part, tensors = part.applied(state, at_detunings(part.parts, noise, drawn)), []
        tensors.append(part)
    return tensors


def slow_exposures(parts: Iterable[Step], noise: NoiseValues) -> dict[cirq.Qid, list[Exposure]]:
    found: dict[cirq.Qid, list[Exposure]] = {}
    for part in parts:
        for each in part.parts if isinstance(part, Block) else [part]:
            if isinstance(each, Exposure) and noise.qubits[each.qubit].has_slow_noise:
                found.setdefault(each.qubit, []).append(each)
    return found
