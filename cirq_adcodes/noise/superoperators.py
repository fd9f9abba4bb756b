"""What gates, idling and measurement do to a density matrix, as arrays with the batch axes last.

A qubit's part of the matrix has four entries: |0⟩⟨0|, |0⟩⟨1|, |1⟩⟨0| and |1⟩⟨1|. On a device with leakage
it has a fifth, |2⟩⟨2|. An entry's *charge* is its row's level less its column's: 0 for a population and ±1
for a coherence. It has nothing to do with charge parity. Idling keeps every charge, and a detuning turns each
entry's phase at a rate that is proportional to it.
"""

from __future__ import annotations

from functools import lru_cache, reduce
from typing import NamedTuple

import cirq
import numpy as np

from cirq_adcodes.noise.batch_axes import BATCH, Numbers
from cirq_adcodes.noise.noise_values import QubitNoise
from cirq_adcodes.noise.swept_gates import SweptPulse

#: The places of the three populations among a qubit's entries.
ZERO, ONE, TWO = 0, 3, 4
_NO_BATCH = (1,) * len(BATCH)


class Entries(NamedTuple):
    """The entries of one qubit's density matrix: the charge of each, and the places of the populations."""

    charge: np.ndarray
    populations: list[int]

    @property
    def size(self) -> int:
        """How many entries there are."""
        return len(self.charge)

    @property
    def trace(self) -> np.ndarray:
        """The weights that sum the populations."""
        return (self.charge == 0) * 1.0


TWO_LEVELS = Entries(np.array([0, -1, 1, 0]), [ZERO, ONE])
THREE_LEVELS = Entries(np.array([0, -1, 1, 0, 0]), [ZERO, ONE, TWO])


def add_batch_axes(values: np.ndarray) -> np.ndarray:
    """The same numbers, followed by batch axes of length 1."""
    return values.reshape(values.shape + _NO_BATCH)


def build_array(shape: tuple[int, ...], entries: dict[tuple[int, ...], Numbers]) -> np.ndarray:
    """An array that is zero but for `entries`, followed by whatever axes they have."""
    rest = np.broadcast_shapes(_NO_BATCH, *map(np.shape, entries.values()))
    values = np.zeros(shape + rest, complex)
    for place, entry in entries.items():
        values[place] = entry
    return values


def build_idling(
    qubit: QubitNoise, ns: Numbers, size: int, turning: Numbers = None, shift: Numbers = 0.0
) -> np.ndarray:
    """One qubit's share of idling, with the axes (after, before). The shares of all qubits commute.

    While the qubit is excited it turns its neighbours' coherences, so its populations follow the 2 × 2
    generator [[−up, down], [up, −down − i·turning]]. That is exact however it decays meanwhile. Where
    both ends of a coupler are coherent, each takes half of the ZZ as a shift of its own frequency.

    Args:
        qubit: Its values.
        ns: The time.
        size: The number of its entries.
        turning: Σ zz × charge over its neighbours, if it has ZZ with any.
        shift: Σ zz × |charge| / 2 over its neighbours.
    """
    up, down = qubit.up_rate, qubit.down_rate
    if turning is None:
        gamma, coherence = -np.expm1(-qubit.decay * ns), np.exp(-qubit.decoherence * ns)
        rises, falls = gamma * qubit.excited, gamma * (1 - qubit.excited)
        stays_down, stays_up, turning = 1 - rises, 1 - falls, 0.0
    else:
        mean, half_gap = -(up + down + 1j * turning) / 2, (down - up + 1j * turning) / 2
        root = np.sqrt(half_gap**2 + up * down)
        # These are exp(mean·t) times cosh(root·t) and sinh(root·t)/root, in forms that cannot overflow.
        slowest, faded = np.exp((mean + root) * ns), np.expm1(-2 * root * ns)
        cosh = slowest * (1 + faded / 2)
        sinh = slowest * np.where(root == 0, ns, -faded / (2 * np.where(root == 0, 1, root)))
        rises, falls = sinh * up, sinh * down
        stays_down, stays_up = cosh + sinh * half_gap, cosh - sinh * half_gap
        coherence = np.exp(-(qubit.decoherence + 1j * shift) * ns)
    entries: dict[tuple[int, ...], Numbers] = {
        (ZERO, ZERO): stays_down,
        (ONE, ZERO): rises,
        (ZERO, ONE): falls,
        (ONE, ONE): stays_up,
        (1, 1): np.conj(coherence),
        (2, 2): coherence,
    }
    if size > TWO:
        # |2⟩ fades at the rate λ and feeds |1⟩. With A for the generator above, what has arrived by the
        # time t is back·(A + λ)⁻¹·(exp(A·t) − exp(−λ·t)) applied to |1⟩.
        back = qubit.return_rate
        remains = np.exp(-(back + 1j * turning) * ns)
        first, second = back - up + 1j * turning, back - down
        factor = back / np.where(back == 0, 1, first * second - up * down)
        entries[TWO, TWO] = remains
        entries[ZERO, TWO] = factor * (second * falls - down * (stays_up - remains))
        entries[ONE, TWO] = factor * (first * (stays_up - remains) - up * falls)
    return build_array((size, size), entries)


class Action(NamedTuple):
    """A gate or channel without noise, on qubits with two levels.

    Attributes:
        values: Its array, with an axis for each qubit after and then for each qubit before.
        keeps_charge: For each qubit, whether it leaves that qubit's charge alone.
        is_classical: Whether it takes populations to populations.
    """

    values: np.ndarray
    keeps_charge: tuple[bool, ...]
    is_classical: bool


def _convert_kraus(kraus: np.ndarray, width: int) -> Action:
    """From Kraus operators with the axes (operator, row, column) and then the batch axes."""
    whole = np.einsum("kab...,kcd...->acbd...", kraus, kraus.conj())
    rest = whole.shape[4:]
    # Each qubit's row and column are brought together, to make one axis of its four entries.
    order = [
        start + qubit + side for start in (0, 2 * width) for qubit in range(width) for side in (0, width)
    ]
    split = whole.reshape((2,) * 4 * width + rest)
    values = split.transpose(*order, *range(4 * width, split.ndim)).reshape((4,) * 2 * width + rest)
    charges = TWO_LEVELS.charge[np.array(np.nonzero(abs(values) > 1e-11)[: 2 * width])]
    after, before = charges[:width], charges[width:]
    keeps = tuple(bool(same) for same in (after == before).all(axis=1))
    from_populations = ~before.any(axis=0)
    return Action(values, keeps, is_classical=not after[:, from_populations].any())


def list_kraus_operators(gate: cirq.Gate) -> np.ndarray:
    """The Kraus operators of a gate or a channel. Anything else is refused by name."""
    if cirq.is_parameterized(gate):
        names = ", ".join(sorted(cirq.parameter_names(gate)))
        raise ValueError(f"The circuit has parameters with no value: {names}.")
    kraus = cirq.kraus(gate, None)
    if kraus is None or cirq.is_measurement(gate):
        raise ValueError(f"The noise model has no rule for {gate!r}.")
    return np.array(kraus, complex)


def _convert_gate(gate: cirq.Gate) -> Action:
    return _convert_kraus(add_batch_axes(list_kraus_operators(gate)), cirq.num_qubits(gate))


_convert_hashable_gate = lru_cache(maxsize=4096)(_convert_gate)


def find_action(gate: cirq.Gate) -> Action:
    """What `gate` does to a density matrix."""
    if isinstance(gate, SweptPulse):
        return _convert_kraus(gate.matrix[None], 1)
    is_hashable = isinstance(gate, cirq.EigenGate | cirq.PhasedXZGate)
    return _convert_hashable_gate(gate) if is_hashable else _convert_gate(gate)


def _repeat_on_qubits(single: np.ndarray, width: int) -> np.ndarray:
    return add_batch_axes(reduce(np.kron, [single] * width).reshape((len(single),) * 2 * width))


@lru_cache
def build_identity(width: int, size: int) -> np.ndarray:
    """Doing nothing to `width` qubits of `size` entries each."""
    return _repeat_on_qubits(np.eye(size), width)


_SCRAMBLE = {
    width: _repeat_on_qubits(np.outer(TWO_LEVELS.trace / 2, TWO_LEVELS.trace), width) for width in (1, 2)
}


def add_depolarizing(values: np.ndarray, width: int, error: Numbers) -> np.ndarray:
    """An action followed by a random Pauli other than the identity, with the chance `error`."""
    # That is the same as replacing the state by the fully mixed one, with a slightly larger chance.
    scrambled = error * 4**width / (4**width - 1)
    return (1 - scrambled) * values + scrambled * _SCRAMBLE[width]


def add_third_level(values: np.ndarray, width: int, leakage: Numbers) -> np.ndarray:
    """A gate's array for qubits that can leak. `leakage` is the chance that it takes |11⟩ to |20⟩ or |02⟩.

    A single-qubit gate leaves |2⟩ alone. With one qubit in |2⟩, a two-qubit gate only dephases the other.
    """
    batch = np.broadcast_shapes(values.shape[2 * width :], np.shape(leakage))
    wider = np.zeros((TWO + 1,) * 2 * width + batch, complex)
    wider[(slice(TWO),) * 2 * width] = values
    if width == 1:
        wider[TWO, TWO] = 1
        return wider
    for level in THREE_LEVELS.populations:
        wider[TWO, level, TWO, level] = wider[level, TWO, level, TWO] = 1
    # Where nothing leaks, |11⟩ loses amplitude. That is in the rows 2 and 3, and in the columns 1 and 3.
    for entries in ([2, ONE], [1, ONE]):
        first, second = np.ix_(entries, entries)
        wider[:, :, first, second] *= np.sqrt(1 - leakage)
    wider[TWO, ZERO, ONE, ONE] = wider[ZERO, TWO, ONE, ONE] = leakage / 2
    return wider


def build_start(qubit: QubitNoise, size: int) -> np.ndarray:
    """The state in which a qubit begins."""
    kept = 1 - qubit.leaked
    chances = {ZERO: kept * (1 - qubit.preparation), ONE: kept * qubit.preparation, TWO: qubit.leaked}
    return build_array((size,), {(level,): chance for level, chance in chances.items() if level < size})


def build_reset(qubit: QubitNoise, size: int, clears_leakage: bool) -> np.ndarray:
    """A reset, with the axes (after, before)."""
    entries: dict[tuple[int, ...], Numbers] = {}
    for level in (ZERO, ONE, TWO) if size > TWO else (ZERO, ONE):
        if level == TWO and not clears_leakage:
            entries[TWO, TWO] = 1
        else:
            entries[ZERO, level], entries[ONE, level] = 1 - qubit.preparation, qubit.preparation
    return build_array((size, size), entries)


def build_measure_leakage(qubit: QubitNoise) -> np.ndarray:
    """What a measurement does to the populations after it has read them, with the axes (after, before)."""
    chance = qubit.measure_leakage
    return build_array((5, 5), {(ZERO, ZERO): 1, (ONE, ONE): 1 - chance, (TWO, ONE): chance, (TWO, TWO): 1})


def build_misreading(up: Numbers, down: Numbers, levels: int) -> np.ndarray:
    """The chance of each bit that is read, with the axes (level, bit). |2⟩ reads as |1⟩ does."""
    entries: dict[tuple[int, ...], Numbers] = {(0, 0): 1 - up, (0, 1): up}
    for level in range(1, levels):
        entries[level, 0], entries[level, 1] = down, 1 - down
    return build_array((levels, 2), entries)
