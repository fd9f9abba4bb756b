"""*Swept* gates, whose numbers have batch axes, so that one circuit stands for many waits and states."""

from __future__ import annotations

from dataclasses import dataclass

import cirq
import numpy as np

from cirq_adcodes.noise.batch_axes import Numbers, drop_constant_axes

#: A single-qubit matrix that is diagonal to within this is a virtual Z rotation.
DIAGONAL = 1e-10


class SweptGate(cirq.Gate):
    """A single-qubit gate of the sweep."""

    def _num_qubits_(self) -> int:
        return 1


@dataclass(frozen=True, eq=False)
class SweptWait(SweptGate):
    """A wait of this length."""

    ns: Numbers


@dataclass(frozen=True, eq=False)
class SweptPhase(SweptGate):
    """A virtual Z rotation that gives |1⟩ this phase."""

    radians: Numbers


@dataclass(frozen=True, eq=False)
class SweptPulse(SweptGate):
    """Any unitary, with the axes (row, column) and then the batch axes. Where diagonal, it is virtual."""

    matrix: np.ndarray

    @property
    def is_pulse(self) -> np.ndarray:
        """Where in the batch a real pulse is played.

        Axes along which that does not vary have length 1, which keeps the timeline's arrays small too.
        """
        return drop_constant_axes(abs(self.matrix[0, 1]) >= DIAGONAL)
