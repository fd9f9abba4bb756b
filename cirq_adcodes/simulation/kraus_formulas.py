"""Kraus operators of the commonest gates and channels. Asking Cirq takes longer than applying them."""

from __future__ import annotations

import cmath
import math
from collections.abc import Callable
from typing import Any

import cirq
import numpy as np

_PAULIS = np.array([cirq.unitary(p) for p in (cirq.I, cirq.X, cirq.Y, cirq.Z)])
_PAULI_STRINGS = {1: _PAULIS, 2: np.kron(_PAULIS, _PAULIS)}


def _stack_operators(*entries: complex) -> np.ndarray:
    return np.array(entries, complex).reshape(-1, 2, 2)


def _build_damping(gate: cirq.AmplitudeDampingChannel) -> np.ndarray:
    return _stack_operators(1, 0, 0, math.sqrt(1 - gate.gamma), 0, math.sqrt(gate.gamma), 0, 0)


def _build_dephasing(gate: cirq.PhaseDampingChannel) -> np.ndarray:
    return _stack_operators(1, 0, 0, math.sqrt(1 - gate.gamma), 0, 0, 0, math.sqrt(gate.gamma))


def _build_depolarizing(gate: cirq.DepolarizingChannel) -> np.ndarray | None:
    strings = _PAULI_STRINGS.get(gate.n_qubits)
    if strings is None:
        return None
    kraus = strings * math.sqrt(gate.p / (len(strings) - 1))
    kraus[0] = strings[0] * math.sqrt(1 - gate.p)
    return kraus


def _build_pulse(gate: cirq.PhasedXZGate) -> np.ndarray | None:
    """Up to a global phase."""
    x, z, axis = gate.x_exponent, gate.z_exponent, gate.axis_phase_exponent
    if not (isinstance(x, float) and isinstance(z, float) and isinstance(axis, float)):
        return None
    stays, flips = math.cos(math.pi * x / 2), -1j * math.sin(math.pi * x / 2)
    after, tilt = cmath.exp(1j * math.pi * z), cmath.exp(1j * math.pi * axis)
    return _stack_operators(stays, flips / tilt, flips * tilt * after, stays * after)


#: By a gate's exact type. A formula gives `None` for a case that it leaves to Cirq.
FORMULAS: dict[type, Callable[[Any], np.ndarray | None]] = {
    cirq.AmplitudeDampingChannel: _build_damping,
    cirq.PhaseDampingChannel: _build_dephasing,
    cirq.DepolarizingChannel: _build_depolarizing,
    cirq.PhasedXZGate: _build_pulse,
}
