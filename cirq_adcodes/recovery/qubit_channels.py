"""Independent noise on each qubit, and what it does to the codewords."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from cirq_adcodes.codes.code import Code
from cirq_adcodes.codes.sparse_maps import Maps, check_entries
from cirq_adcodes.support.errors import explain_wrong_type


class CirqChannel(Protocol):
    """A Cirq gate or operation that has Kraus operators, named without importing Cirq."""

    def _num_qubits_(self) -> int: ...


#: A damping probability, or one for each qubit.
Gamma = float | Sequence[float] | np.ndarray
#: A single-qubit Cirq channel, or an array of its 2 × 2 Kraus operators.
ChannelLike = CirqChannel | np.ndarray
#: One channel for all qubits, or a list of one for each.
ChannelsLike = ChannelLike | Sequence[ChannelLike]


@dataclass(frozen=True, eq=False)
class Noise:
    """One channel for each qubit.

    Attributes:
        gammas: Each qubit's probability of going from |1⟩ to |0⟩.
        channels: Each qubit's Kraus operators, or `None` for pure amplitude damping.
    """

    gammas: np.ndarray
    channels: tuple[np.ndarray, ...] | None = None

    def kraus(self, qubit: int) -> np.ndarray:
        """The Kraus operators of one qubit's channel."""
        return self.channels[qubit] if self.channels else make_damping_kraus(self.gammas[qubit])

    def split(self, parts: int) -> list[Noise]:
        """The noise on each of so many equal blocks of qubits."""
        size = len(self.gammas) // parts
        shares = []
        for start in range(0, len(self.gammas), size):
            channels = self.channels[start : start + size] if self.channels else None
            shares.append(Noise(self.gammas[start : start + size], channels))
        return shares


def make_damping_kraus(gamma: float, dephasing: float = 0.0) -> np.ndarray:
    """`cirq.amplitude_damp(gamma)` then `cirq.phase_damp(dephasing)`, in the fewest operators."""
    kraus = np.zeros((3, 2, 2))
    kraus[0] = np.diag([1, np.sqrt((1 - gamma) * (1 - dephasing))])
    kraus[1, 0, 1] = np.sqrt(gamma)
    kraus[2, 1, 1] = np.sqrt((1 - gamma) * dephasing)
    return kraus if dephasing else kraus[:2]


def _read_kraus(channel: object) -> np.ndarray:
    if not isinstance(channel, np.ndarray):
        import cirq

        operators = cirq.kraus(channel, None)
        if operators is None:
            raise ValueError(
                f"{channel!r} is not a Cirq channel. Give one such as cirq.amplitude_damp(0.1), or an "
                "array of Kraus operators."
            )
        channel = np.array(operators)
    if channel.ndim != 3 or channel.shape[1:] != (2, 2):
        raise ValueError("A channel must act on one qubit.")
    if not np.allclose(np.einsum("eab,eac->bc", channel.conj(), channel), np.eye(2), atol=1e-9):
        raise ValueError("A channel's Kraus operators must preserve the trace.")
    return channel if channel.imag.any() else channel.real


def make_noise(code: Code, gamma: Gamma | None = None, channel: ChannelsLike | None = None) -> Noise:
    """Damping at rate `gamma`, or a single-qubit `channel`; one for all qubits or one for each."""
    if (gamma is None) == (channel is None):
        raise ValueError("Give either gamma or a channel.")
    if channel is not None:
        each = channel if isinstance(channel, list | tuple) else [channel] * code.n
        if len(each) != code.n:
            raise ValueError(f"{code.name} has {code.n} qubits, but {len(each)} channels were given.")
        channels = tuple(map(_read_kraus, each))
        return Noise(np.array([(abs(k[:, 0, 1]) ** 2).sum() for k in channels]), channels)
    accepted = "a number or a list of one for each qubit"
    try:
        gammas = np.array(gamma, dtype=float)
    except TypeError:
        raise explain_wrong_type("gamma", gamma, accepted) from None
    except ValueError:
        raise ValueError(f"gamma must be {accepted}, not {gamma!r}.") from None
    if gammas.shape not in ((), (code.n,)):
        raise ValueError(f"{code.name} has {code.n} qubits, but {gammas.size} values of γ were given.")
    outside = gammas[~((gammas >= 0) & (gammas <= 1))]
    if outside.size:
        raise ValueError(f"gamma must lie in [0, 1], not {outside[0]:g}.")
    return Noise(np.broadcast_to(gammas, code.n))


def damage_codewords(code: Code, noise: Noise) -> tuple[Maps, np.ndarray]:
    """E·V for every product E of Kraus operators, and how many of E's factors are not the first."""
    encoder, n = code.encoder, code.n
    channels = [noise.kraus(qubit) for qubit in range(n)]
    fan_out = np.ones(len(encoder.value))
    for qubit, kraus in enumerate(channels):
        fan_out *= np.count_nonzero(kraus, axis=(0, 1))[encoder.physical >> (n - 1 - qubit) & 1]
    check_entries(fan_out.sum(), f"Applying the noise to {code.name}")

    error = order = np.zeros_like(encoder.physical)
    physical, logical, value = encoder.physical, encoder.logical, encoder.value
    for qubit, kraus in enumerate(channels):
        shift = n - 1 - qubit
        bit = physical >> shift & 1
        entry, operator, out = np.nonzero(kraus.transpose(2, 0, 1)[bit])
        bit = bit[entry]
        error, order = error[entry] * len(kraus) + operator, order[entry] + (operator > 0)
        physical, logical = physical[entry] ^ (bit ^ out) << shift, logical[entry]
        value = value[entry] * kraus[operator, out, bit]

    errors, first, which = np.unique(error, return_index=True, return_inverse=True)
    if any(np.count_nonzero(kraus, axis=2).max() > 1 for kraus in channels):
        # Only an operator that mixes |0⟩ and |1⟩ can reach one entry by two ways.
        place = (which << n | physical) << code.k | logical
        _, kept, merged = np.unique(place, return_index=True, return_inverse=True)
        summed = np.zeros(len(kept), value.dtype)
        np.add.at(summed, merged, value)
        which, physical, logical, value = which[kept], physical[kept], logical[kept], summed
    return Maps(n, code.k, len(errors), which, physical, logical, value), order[first]
