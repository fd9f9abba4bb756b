"""Gates whose numbers have batch axes, so that one circuit stands for a whole sweep."""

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
    ns: Numbers


@dataclass(frozen=True, eq=False)
class SweptPhase(SweptGate):
    """A virtual Z rotation that gives |1⟩ this phase."""

    radians: Numbers


@dataclass(frozen=True, eq=False)
class SweptPulse(SweptGate):
    """Any unitary, as two axes and then the batch axes. Where it is diagonal it is virtual."""

    matrix: np.ndarray

    @property
    def is_pulse(self) -> np.ndarray:
        """It lacks any axis along which it does not vary, and so does the timing that follows from it."""
        return drop_constant_axes(abs(self.matrix[0, 1]) >= DIAGONAL)
