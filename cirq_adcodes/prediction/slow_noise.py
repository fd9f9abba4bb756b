"""The average over detunings that differ from shot to shot, but are the same throughout a shot.

A qubit's phase is its detuning times Σ charge × time over its exposures. Where those are few, the
average is one more tensor, in closed form. Otherwise the network is evaluated for many draws.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from itertools import product

import cirq
import numpy as np
from scipy import special
from scipy.stats import qmc

from cirq_adcodes.noise.batch_axes import DRAW, Numbers, OwnAxes, is_zero, lay_along, make_tensor
from cirq_adcodes.noise.noise_values import NoiseValues, QubitNoise
from cirq_adcodes.noise.superoperators import CHARGE
from cirq_adcodes.prediction.circuit_network import Exposure
from cirq_adcodes.simulation.tensor_network import Tensor

#: Draws come in this many independent groups, whose scatter gives the error of their mean.
GROUPS = 8
#: Up to this many qubits with charge parity and no spread, every combination of signs is taken.
MAX_ENUMERATED_PARITIES = 12
MAX_JOINT_EXPOSURES = 5


def _detuning(values: QubitNoise, uniform: np.ndarray) -> Numbers:
    if is_zero(values.parity):
        sign, normal = np.zeros(len(uniform)), special.ndtri(uniform.clip(1e-12))
    else:
        # The first binary digit is the parity, and the rest are left for the Gaussian.
        sign = np.where(uniform < 0.5, -1, 1)
        normal = sign * special.ndtri(abs(2 * uniform - 1).clip(1e-12, 1 - 1e-12))
    return values.detuning + lay_along(DRAW, sign) * values.parity + lay_along(DRAW, normal) * values.spread


def drawn(
    noise: NoiseValues, qubits: Sequence[cirq.Qid], count: int, seed: int | Sequence[int]
) -> list[dict[cirq.Qid, Numbers]]:
    """Independent groups of draws of each qubit's detuning, along the `DRAW` axis. A single group is exact.

    There are at most `count` in all, from scrambled Sobol sequences, which converge faster than random ones.
    """
    if len(qubits) <= MAX_ENUMERATED_PARITIES and all(
        is_zero(noise.qubits[qubit].spread) for qubit in qubits
    ):
        groups = [np.array(list(product((0.25, 0.75), repeat=len(qubits))))]
    else:
        rng, power = np.random.default_rng(seed), max(count // GROUPS, 1).bit_length() - 1
        groups = [qmc.Sobol(len(qubits), seed=rng).random_base2(power) for _ in range(GROUPS)]
    return [
        {q: _detuning(noise.qubits[q], column) for q, column in zip(qubits, group.T, strict=True)}
        for group in groups
    ]


def _signed_time(exposures: Iterable[Exposure]) -> tuple[np.ndarray, list[int]]:
    """Σ charge × time, and the indices of its axes."""
    axes = OwnAxes()
    total: Numbers = 0.0
    for _, wire, ns, unless in exposures:
        term = axes.laid_out(Tensor(CHARGE, (wire,))) * ns
        total = total + (term * (1 - axes.laid_out(unless.holds)) if unless else term)
    return total, axes.indices


def at_detuning(exposure: Exposure, detuning: Numbers) -> Tensor:
    time, indices = _signed_time([exposure])
    return make_tensor(np.exp(-1j * detuning * time), indices)


def averaged(exposures: Sequence[Exposure], noise: NoiseValues) -> Tensor:
    """The exact mean of all of one qubit's exposures together."""
    values = noise.qubits[exposures[0].qubit]
    time, indices = _signed_time(exposures)
    return make_tensor(np.exp(-1j * values.detuning * time) * values.mean_phase_factor(time), indices)
