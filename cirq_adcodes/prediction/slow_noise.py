"""The average over detunings that differ from shot to shot, but are the same throughout a shot.

A qubit's phase is its detuning times Σ charge × time over its exposures, where the charge is ±1 for a
coherence and 0 for a population. Where the exposures are few, the average is one more tensor, in closed form.
Otherwise the network is evaluated for many draws.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from itertools import product

import cirq
import numpy as np
from scipy import special
from scipy.stats import qmc

from cirq_adcodes.calibration.calibrated_parts import RADIANS_PER_NS_KHZ
from cirq_adcodes.noise.batch_axes import DRAW, Numbers, OwnAxes, is_zero, lay_along, make_tensor
from cirq_adcodes.noise.noise_values import NoiseValues, QubitNoise
from cirq_adcodes.prediction.circuit_network import Exposure, choose_entries
from cirq_adcodes.simulation.tensor_network import Tensor

#: Draws come in this many independent groups, whose scatter gives the error of their mean.
GROUPS = 8
#: Up to this many qubits with charge parity and no spread, every combination of signs is taken.
MAX_ENUMERATED_PARITIES = 12
#: A qubit with more exposures than this would make too large a tensor of their exact average.
MAX_JOINT_EXPOSURES = 5
#: Derivatives are by the square of a spread or a parity. Near zero, the error of the draws would swamp
#: such a derivative, so it is taken at this width instead.
_LEAST_NUDGED = 0.3 * RADIANS_PER_NS_KHZ


def _lift_if_nudged(width: Numbers) -> Numbers:
    """A nudged spread or parity, raised to at least `_LEAST_NUDGED`. Its square keeps the same nudge."""
    if not isinstance(width, np.ndarray):
        return width
    return np.sqrt(width**2 + max(_LEAST_NUDGED**2 - width.min() ** 2, 0))


def _split_uniform(values: QubitNoise, uniform: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A sign for the parity and a Gaussian number for the spread, both from one uniform number."""
    if is_zero(values.parity):
        return np.zeros(len(uniform)), special.ndtri(uniform.clip(1e-12))
    # The first binary digit is the parity, and the rest are left for the Gaussian.
    sign = np.where(uniform < 0.5, -1, 1)
    return sign, sign * special.ndtri(abs(2 * uniform - 1).clip(1e-12, 1 - 1e-12))


def _match_moments(signs: np.ndarray, normals: np.ndarray) -> np.ndarray:
    """The Gaussian rows with exactly the mean, variances and correlations that they should have.

    That makes few draws much more precise. It also biases them a little, so only derivatives have it.
    """
    known = np.vstack([np.ones(signs.shape[1]), signs[signs.any(axis=1)]])
    orthonormal, triangle = np.linalg.qr(np.vstack([known, normals]).T)
    return (orthonormal * np.sign(np.diag(triangle))).T[len(known) :] * np.sqrt(signs.shape[1])


def draw_detunings(
    noise: NoiseValues, qubits: Sequence[cirq.Qid], count: int, seed: int | Sequence[int]
) -> tuple[dict[cirq.Qid, Numbers], int]:
    """Each qubit's detunings along the `DRAW` axis, and the number of equal groups in which they come.

    There are about `count` in all, from scrambled Sobol sequences, which converge faster than random ones.
    There is one group if the draws cover every case exactly, or if they are for a derivative.
    """
    values = [noise.qubits[qubit] for qubit in qubits]
    is_enumerated = len(qubits) <= MAX_ENUMERATED_PARITIES and all(is_zero(each.spread) for each in values)
    if is_enumerated:
        # To `_split_uniform`, these two numbers stand for the two signs of the parity.
        groups = [np.array(list(product((0.25, 0.75), repeat=len(qubits))))]
    elif noise.is_nudged:
        # Each draw comes with its opposite. Otherwise a detuning that is undone would seem to have a slope.
        power = (max(count // 2, 2 * len(qubits)) - 1).bit_length()
        half = qmc.Sobol(len(qubits), seed=np.random.default_rng(seed)).random_base2(power)
        groups = [np.vstack([half, 1 - half])]
    else:
        # A Sobol sequence is even only in powers of two, so each group's size is rounded down to one.
        rng, power = np.random.default_rng(seed), max(count // GROUPS, 1).bit_length() - 1
        groups = [qmc.Sobol(len(qubits), seed=rng).random_base2(power) for _ in range(GROUPS)]
    signs, normals = np.array(list(map(_split_uniform, values, np.concatenate(groups).T))).swapaxes(0, 1)
    if noise.is_nudged and not is_enumerated:
        normals = _match_moments(signs, normals)
        values = [
            v._replace(spread=_lift_if_nudged(v.spread), parity=_lift_if_nudged(v.parity)) for v in values
        ]
    detunings = {
        qubit: each.detuning + lay_along(DRAW, sign) * each.parity + lay_along(DRAW, normal) * each.spread
        for qubit, each, sign, normal in zip(qubits, values, signs, normals, strict=True)
    }
    return detunings, len(groups)


def _sum_signed_time(exposures: Iterable[Exposure], noise: NoiseValues) -> tuple[np.ndarray, list[int]]:
    """Σ charge × time, and the indices of its axes."""
    axes, charge = OwnAxes(), choose_entries(noise).charge
    total: Numbers = 0.0
    for _, wire, ns, unless in exposures:
        term = axes.lay_out(Tensor(charge, (wire,))) * ns
        total = total + (term * (1 - axes.lay_out(unless.holds)) if unless else term)
    return total, axes.indices


def build_phases(exposure: Exposure, noise: NoiseValues, detuning: Numbers) -> Tensor:
    """The tensor of the phase factors that one exposure gives at this `detuning`."""
    time, indices = _sum_signed_time([exposure], noise)
    return make_tensor(np.exp(-1j * detuning * time), indices)


def average_phases(exposures: Sequence[Exposure], noise: NoiseValues) -> Tensor:
    """The exact mean of the phases of all of one qubit's exposures together."""
    values = noise.qubits[exposures[0].qubit]
    time, indices = _sum_signed_time(exposures, noise)
    return make_tensor(np.exp(-1j * values.detuning * time) * values.average_phase_factor(time), indices)
