"""From a lowered circuit to the chances of its records."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import cirq
import numpy as np

from cirq_adcodes.noise import slow_noise
from cirq_adcodes.noise.batch_axes import BATCH, DRAW, VARIANT, WAIT, Numbers
from cirq_adcodes.noise.circuit_network import Exposure, Part
from cirq_adcodes.noise.noise_values import NoiseValues
from cirq_adcodes.simulation.tensor_network import Network, Tensor
from cirq_adcodes.support.errors import LimitError

#: No tensor may be larger than the density matrix of this many qubits.
MAX_WIDTH = 12
#: A closed form that costs less than this is taken without weighing it against draws.
_CHEAP = 2e8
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
    return network.contracted()


def _power(repeat: Repeat, tensors: Sequence[Tensor]) -> Tensor:
    indices = (*BATCH, *repeat.shared, *repeat.after, *repeat.before)
    once = contracted(tensors, indices[len(BATCH) :]).arranged(indices)
    size = 4 ** len(repeat.before)
    power = np.linalg.matrix_power(once.reshape(-1, size, size), repeat.times).reshape(once.shape)
    return Tensor(power.squeeze(), tuple(i for i, n in zip(indices, once.shape, strict=True) if n > 1))


def at_detunings(
    parts: Iterable[Part | Repeat], noise: NoiseValues, drawn: Mapping[cirq.Qid, Numbers]
) -> list[Tensor]:
    """The tensors, with each qubit at its `drawn` detunings, or else at its mean."""
    tensors = []
    for part in parts:
        if isinstance(part, Exposure):
            part = slow_noise.at_detuning(part, drawn.get(part.qubit, noise.qubits[part.qubit].detuning))
        elif isinstance(part, Repeat):
            part = _power(part, at_detunings(part.parts, noise, drawn))
        tensors.append(part)
    return tensors


def _slow_exposures(parts: Iterable[Part | Repeat], noise: NoiseValues) -> dict[cirq.Qid, list[Exposure]]:
    found: dict[cirq.Qid, list[Exposure]] = {}
    for part in parts:
        for each in part.parts if isinstance(part, Repeat) else [part]:
            if isinstance(each, Exposure) and noise.qubits[each.qubit].has_slow_noise:
                found.setdefault(each.qubit, []).append(each)
    return found


def closed_form(
    parts: Sequence[Part | Repeat], noise: NoiseValues, output: Sequence[int], draws: int
) -> list[Tensor] | None:
    """Tensors with the slow noise averaged exactly, unless that is dearer than so many `draws`."""
    slow = _slow_exposures(parts, noise)
    if not slow:
        return at_detunings(parts, noise, {})
    if (
        any(isinstance(part, Repeat) for part in parts)
        or max(map(len, slow.values())) > slow_noise.MAX_JOINT_EXPOSURES
    ):
        return None
    rest = at_detunings((p for p in parts if not (isinstance(p, Exposure) and p.qubit in slow)), noise, {})
    tensors = rest + [slow_noise.averaged(exposures, noise) for exposures in slow.values()]
    network = _network(tensors, output)
    if network.least_memory > 4**MAX_WIDTH:
        return None
    return tensors if network.cost < _CHEAP or network.cost < draws * _network(rest, output).cost else None


def group_means(values: np.ndarray, groups: int) -> np.ndarray:
    """An array that starts with the `DRAW` axis, with only each group's mean left along it."""
    if len(values) == 1:
        return values
    return values.reshape(groups, -1, *values.shape[1:]).mean(axis=1)


def chances(
    parts: Sequence[Part | Repeat], noise: NoiseValues, bits: Sequence[int], sampling: Sampling
) -> np.ndarray:
    """The chance of each record of `bits`, with the first bit highest, after the four batch axes.

    The `DRAW` axis has length 1 if they are exact, and otherwise holds independent estimates.
    """
    tensors, groups = closed_form(parts, noise, bits, sampling.draws), 1
    if tensors is None:
        detunings, groups = slow_noise.drawn(noise, sorted(_slow_exposures(parts, noise)), *sampling)
        tensors = at_detunings(parts, noise, detunings)
    values = contracted(tensors, bits).arranged([*BATCH, *bits]).real
    return group_means(values, groups).reshape(-1, *values.shape[1 : len(BATCH)], 2 ** len(bits)).clip(0)
