"""The entanglement fidelity of a pair code under `stabilizer`, at any size."""

import numpy as np

from cirq_adcodes.codes.code import StabilizerCode


def compute_pair_leading_coefficient(code: StabilizerCode) -> float:
    """The γ² term of 1 − F, from the series of the formula below. Rounding hides it in a large code."""
    return code.n**2 / 16 + code.n / 4 - 1 / 4


def compute_pair_log_fidelity(code: StabilizerCode, gammas: np.ndarray) -> float:
    """ln F, which stays finite where F itself would underflow.

    A filled pair survives with amplitude a = √(x_i x_j), for x = 1 − γ; loses one excitation, and
    is refilled, with probability b = γ_i x_j + x_i γ_j; or loses both with probability c = γ_i γ_j.
    With u = (1 + a)²/4 and products over the pairs,

        F = Π u · (((1 − a₀)/(1 + a₀))² − 1) + 2 Π (u + b/4) + 2 Π (c/4).
    """
    equal = gammas.min() == gammas.max()
    pairs = np.zeros((code.k + 1, 2), int) if equal else np.array(list(code.blocks))
    first, second = gammas[pairs].T
    a = np.sqrt((1 - first) * (1 - second))
    u = (1 + a) ** 2 / 4
    b, c = first + second - 2 * first * second, first * second
    with np.errstate(divide="ignore"):
        undamped, refilled, emptied = np.log([u, u + b / 4, c / 4]).sum(axis=1)
    distortion = ((1 - a[0]) / (1 + a[0])) ** 2
    rest = np.exp(undamped - refilled) * (distortion - 1) + 2 + 2 * np.exp(emptied - refilled)
    return float(refilled + np.log(rest))
