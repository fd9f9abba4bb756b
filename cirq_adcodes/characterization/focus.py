"""What a characterisation is for, which decides where its shots are best spent."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import cirq
import numpy as np

from cirq_adcodes.analysis.precession import RADIANS_PER_US_KHZ
from cirq_adcodes.calibration.device import Device
from cirq_adcodes.calibration.values import Value, is_known, list_values, replace_values

#: These stand in for unknown values while shots are planned. They never enter a result.
_TYPICAL = {
    "excited_population": 0.01,
    "preparation_error": 0.005,
    "detuning_khz": 5.0,
    "spread_squared": 15.0,
    "zz_khz": 5.0,
}
#: With no focus, shots are planned for a circuit that waits so long, and has so many gates on each part.
_USUAL_WAIT_US, _USUAL_GATES = 10.0, 5


@dataclass(frozen=True, eq=False)
class Focus:
    """How some predicted figures, such as a code's gain at each wait, depend on a device's values.

    Attributes:
        values: Those that matter.
        slopes: The derivatives of the figures, with the axes (value, figure).
        curvatures: For each value, the fidelity that is lost for each square of its error, because the
            circuits then undo a wrong phase. It is zero for the values that set no phase.
    """

    values: Sequence[Value]
    slopes: np.ndarray
    curvatures: np.ndarray

    def __post_init__(self) -> None:
        count, slopes, curvatures = len(self.values), self.slopes, self.curvatures
        if np.ndim(slopes) != 2 or len(slopes) != count or np.shape(curvatures) != (count,):
            raise ValueError(f"A focus on {count} values needs a row of slopes and a curvature for each.")
        if not (np.isfinite(slopes).all() and np.isfinite(curvatures).all() and (curvatures >= 0).all()):
            raise ValueError("A focus needs finite slopes, and curvatures that are finite and not negative.")

    def select(self, values: Sequence[Value]) -> Focus:
        """The same for these `values`, with zeros for any that it lacks."""
        own = {value: row for row, value in enumerate(self.values)}
        rows = [own.get(value, -1) for value in values]
        return Focus(values, np.pad(self.slopes, ((0, 1), (0, 0)))[rows], np.append(self.curvatures, 0)[rows])


def fill_with_typical(device: Device, qubits: Sequence[cirq.Qid]) -> Device:
    """The device to plan for: a term that is unknown on these `qubits` has a typical size."""
    unknown = [v for v in list_values(device, qubits) if v.name in _TYPICAL and not is_known(device, v)]
    return replace_values(device, {value: _TYPICAL[value.name] for value in unknown})


def make_general_focus(values: Sequence[Value]) -> Focus:
    """Each value is a figure of its own: roughly the chance of an error that it gives a usual circuit."""
    phase_cost = (RADIANS_PER_US_KHZ * _USUAL_WAIT_US) ** 2 / 4
    effects = {
        "gamma_per_us": _USUAL_WAIT_US / 2,
        "dephasing_per_us": _USUAL_WAIT_US / 2,
        "spread_squared": phase_cost,
        "excited_population": 0.1,
        "one_qubit_error": 2 * _USUAL_GATES,
        "two_qubit_error": _USUAL_GATES,
    }
    is_phase = np.array([value.name.endswith("_khz") for value in values])
    slopes = np.where(is_phase, 0, [effects.get(value.name, 0.5) for value in values])
    # Figures are averaged, and these are to add up.
    return Focus(values, np.diag(slopes) * np.sqrt(len(values)), phase_cost * is_phase)
