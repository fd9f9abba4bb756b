"""What gates and idling do to a density matrix, as arrays with the batch axes last.

A qubit's part of the matrix has four entries: |0⟩⟨0|, |0⟩⟨1|, |1⟩⟨0| and |1⟩⟨1|. An entry's *charge*
is its row's n less its column's. Idling keeps every charge, and turns each entry at a rate that is
proportional to it.
"""

from __future__ import annotations

from functools import lru_cache, reduce
from typing import NamedTuple

import cirq
import numpy as np

from cirq_adcodes.noise.batch_axes import BATCH, Numbers
from cirq_adcodes.noise.noise_values import QubitNoise
from cirq_adcodes.noise.swept_gates import SweptPulse

CHARGE = np.array([0, -1, 1, 0])
TRACE = np.array([1.0, 0, 0, 1])

_NO_BATCH = (1,) * len(BATCH)


def add_batch_axes(values: np.ndarray) -> np.ndarray:
    return values.reshape(values.shape + _NO_BATCH)


def build_array(shape: tuple[int, ...], entries: dict[tuple[int, ...], Numbers]) -> np.ndarray:
    """An array that is zero but for `entries`, followed by whatever axes they have."""
    rest = np.broadcast_shapes(_NO_BATCH, *map(np.shape, entries.values()))
    values = np.zeros(shape + rest, complex)
    for place, entry in entries.items():
        values[place] = entry
    return values


def relaxation(qubit: QubitNoise, ns: Numbers) -> np.ndarray:
    """Idling with no ZZ, with the axes (after, before)."""
    gamma, coherence = -np.expm1(-qubit.decay * ns), np.exp(-qubit.decoherence * ns)
    up, down = gamma * qubit.excited, gamma * (1 - qubit.excited)
    entries = {
        (0, 0): 1 - up,
        (3, 0): up,
        (0, 3): down,
        (3, 3): 1 - down,
        (1, 1): coherence,
        (2, 2): coherence,
    }
    return build_array((4, 4), entries)  # type: ignore[arg-type]


def coupled_relaxation(qubit: QubitNoise, ns: Numbers, turning: np.ndarray, shift: np.ndarray) -> np.ndarray:
    """One qubit's share of idling with ZZ, given its neighbours' charges. The shares commute.

    While the qubit is in |1⟩ it turns its neighbours' coherences, so its populations follow the 2 × 2
    generator [[−up, down], [up, −down − i·turning]]. That is exact however it decays meanwhile. Where
    both ends of a coupler are coherent, each takes half of the ZZ as a shift of its own frequency.

    Args:
        qubit: Its values.
        ns: The time.
        turning: Σ zz × charge over its neighbours.
        shift: Σ zz × |charge| / 2 over its neighbours.
    """
    up, down = qubit.decay * qubit.excited, qubit.decay * (1 - qubit.excited)
    mean, half_gap = -(up + down + 1j * turning) / 2, (down - up + 1j * turning) / 2
    root = np.sqrt(half_gap**2 + up * down)
    # These are exp(mean·t) times cosh(root·t) and sinh(root·t)/root, in forms that cannot overflow.
    slowest, faded = np.exp((mean + root) * ns), np.expm1(-2 * root * ns)
    cosh = slowest * (1 + faded / 2)
    sinh = slowest * np.where(root == 0, ns, -faded / (2 * np.where(root == 0, 1, root)))
    coherence = np.exp(-(qubit.decoherence + 1j * shift) * ns)
    return build_array(
        (4, 4),
        {
            (0, 0): cosh + sinh * half_gap,
            (0, 3): sinh * down,
            (3, 0): sinh * up,
            (3, 3): cosh - sinh * half_gap,
            (1, 1): coherence.conj(),
            (2, 2): coherence,
        },
    )


class Action(NamedTuple):
    """A gate or channel without noise.

    Attributes:
        values: Its array, with an axis for each qubit after and then for each qubit before.
        keeps_charge: For each qubit, whether it leaves that qubit's charge alone.
        is_classical: Whether it takes populations to populations.
    """

    values: np.ndarray
    keeps_charge: tuple[bool, ...]
    is_classical: bool


def _action(kraus: np.ndarray, width: int) -> Action:
    """From Kraus operators with the axes (operator, row, column) and then the batch axes."""
    whole = np.einsum("kab...,kcd...->acbd...", kraus, kraus.conj())
    rest = whole.shape[4:]
    order = [
        start + qubit + side for start in (0, 2 * width) for qubit in range(width) for side in (0, width)
    ]
    split = whole.reshape((2,) * 4 * width + rest)
    values = split.transpose(*order, *range(4 * width, split.ndim)).reshape((4,) * 2 * width + rest)
    charges = CHARGE[np.array(np.nonzero(abs(values) > 1e-11)[: 2 * width])]
    after, before = charges[:width], charges[width:]
    keeps = tuple(bool(same) for same in (after == before).all(axis=1))
    return Action(values, keeps, not after[:, ~before.any(axis=0)].any())


@lru_cache(maxsize=4096)
def _known_action(gate: cirq.Gate) -> Action:
    return _any_action(gate)


def _any_action(gate: cirq.Gate) -> Action:
    if cirq.is_parameterized(gate):
        names = ", ".join(sorted(cirq.parameter_names(gate)))
        raise ValueError(f"The circuit has parameters with no value: {names}.")
    kraus = cirq.kraus(gate, None)
    if kraus is None or cirq.is_measurement(gate):
        raise ValueError(f"The noise model has no rule for {gate!r}.")
    return _action(add_batch_axes(np.array(kraus, complex)), cirq.num_qubits(gate))


def find_action(gate: cirq.Gate) -> Action:
    if isinstance(gate, SweptPulse):
        return _action(gate.matrix[None], 1)
    return _known_action(gate) if isinstance(gate, cirq.EigenGate | cirq.PhasedXZGate) else _any_action(gate)


def _constant(single: np.ndarray, width: int) -> np.ndarray:
    return add_batch_axes(reduce(np.kron, [single] * width).reshape((4,) * 2 * width))


IDENTITY = {width: _constant(np.eye(4), width) for width in (1, 2)}
_SCRAMBLE = {width: _constant(np.outer(TRACE / 2, TRACE), width) for width in (1, 2)}


def depolarized(values: np.ndarray, width: int, error: Numbers) -> np.ndarray:
    """An action followed by a random Pauli other than the identity, with the chance `error`."""
    scrambled = error * 4**width / (4**width - 1)
    return (1 - scrambled) * values + scrambled * _SCRAMBLE[width]


def preparation(qubit: QubitNoise) -> np.ndarray:
    return build_array((4,), {(0,): 1 - qubit.preparation, (3,): qubit.preparation})


def misreading(qubit: QubitNoise) -> np.ndarray:
    """With the axes (true, read)."""
    up, down = qubit.misread_0, qubit.misread_1
    return build_array((2, 2), {(0, 0): 1 - up, (0, 1): up, (1, 0): down, (1, 1): 1 - down})
