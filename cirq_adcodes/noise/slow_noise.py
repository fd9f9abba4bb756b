"""The average over detunings that differ from shot to shot, but are the same throughout a shot.

A qubit's phase is its detuning times Σ charge × time over its exposures. Where those are few, the
average is one more tensor, in closed form. Otherwise the network is evaluated for many draws.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from itertools import product
from typing import NamedTuple

import cirq
import numpy as np
from scipy import special
from scipy.stats import qmc

from cirq_adcodes.noise.batch_axes import DRAW, Numbers, along, is_zero, own_axis, tensor
from cirq_adcodes.noise.circuit_network import Exposure
from cirq_adcodes.noise.noise_values import NoiseValues
from cirq_adcodes.noise.superoperators import CHARGE
from cirq_adcodes.simulation.tensor_network import Tensor

#: Draws come in this many independent groups, whose scatter gives the error of their mean.
GROUPS = 8
#: Up to this many qubits with charge parity and no spread, every combination of signs is taken.
MAX_ENUMERATED_PARITIES = 12
MAX_JOINT_EXPOSURES = 5


class Draws(NamedTuple):
    """Each slow qubit's detuning along the `DRAW` axis. One group means that their mean is exact."""

    detunings: Mapping[cirq.Qid, Numbers]
    groups: int


def drawn(noise: NoiseValues, qubits: Sequence[cirq.Qid], count: int, seed: int | Sequence[int]) -> Draws:
    """At most `count` draws, from scrambled Sobol sequences, which converge faster than random ones."""
    values = [noise.qubits[qubit] for qubit in qubits]
    if len(qubits) <= MAX_ENUMERATED_PARITIES and all(is_zero(each.spread) for each in values):
        uniform, groups = np.array(list(product((0.25, 0.75), repeat=len(qubits)))), 1
    else:
        rng, power = np.random.default_rng(seed), max(count // GROUPS, 1).bit_length() - 1
        sequences = [qmc.Sobol(len(qubits), seed=rng).random_base2(power) for _ in range(GROUPS)]
        uniform, groups = np.concatenate(sequences), GROUPS
    detunings = {}
    for qubit, each, column in zip(qubits, values, uniform.T, strict=True):
        sign = np.where(column < 0.5, -1, 1)
        # The first binary digit is the parity, and the rest are left for the Gaussian.
        rest = column if is_zero(each.parity) else abs(2 * column - 1)
        normal = special.ndtri(rest.clip(1e-12, 1 - 1e-12))
        if not is_zero(each.parity):
            normal = normal * sign
        detunings[qubit] = each.detuning + along(DRAW, sign) * each.parity + along(DRAW, normal) * each.spread
    return Draws(detunings, groups)


def _signed_time(exposures: Iterable[Exposure]) -> tuple[np.ndarray, list[int]]:
    """Σ charge × time, and the indices of its axes."""
    positions: dict[int, int] = {}
    total: Numbers = 0.0
    for _, wire, ns, unless in exposures:
        term = own_axis(positions.setdefault(wire, len(positions)), CHARGE) * ns
        if unless is not None:
            term = term * own_axis(positions.setdefault(unless, len(positions)), [1, 0])
        total = total + term
    return total, list(positions)[::-1]


def at_detuning(exposure: Exposure, detuning: Numbers) -> Tensor:
    time, indices = _signed_time([exposure])
    return tensor(np.exp(-1j * detuning * time), indices)


def averaged(exposures: Sequence[Exposure], noise: NoiseValues) -> Tensor:
    """The exact mean of all of one qubit's exposures together."""
    values = noise.qubits[exposures[0].qubit]
    time, indices = _signed_time(exposures)
    return tensor(np.exp(-1j * values.detuning * time) * values.mean_phase_factor(time), indices)
