"""How a memory experiment's prediction depends on the values that a study is about to measure."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from cirq_adcodes.calibration.values import LEAKAGE_VALUES, Value, list_values
from cirq_adcodes.characterization.focus import Focus, fill_with_typical
from cirq_adcodes.memory.circuits.options import Scheme
from cirq_adcodes.memory.model.ranges import draw_bare, measure_zz_curvatures
from cirq_adcodes.memory.model.sweep import Sweep, compile_sweeps
from cirq_adcodes.prediction.families import Sampling

#: Shots can be planned from rough derivatives.
_FEW_DRAWS = Sampling(16)


def _measure_curvatures(swept: Sweep, values: Sequence[Value], slopes: np.ndarray) -> np.ndarray:
    """What a wrong phase loses for each square of its error, with the axes (value, wait)."""
    curvatures = np.zeros(slopes.shape)
    for row, (name, qubits) in enumerate(values):
        if name == "detuning_khz":
            # A detuning that is off by δ costs as much as a spread of δ.
            curvatures[row] = -slopes[values.index(Value("spread_squared", qubits))]
    rows = [row for row, value in enumerate(values) if value.name == "zz_khz" and swept.noise.holds(value)]
    curvatures[rows] = measure_zz_curvatures(swept, [values[row] for row in rows])
    return curvatures.clip(0)


def make_focus(scheme: Scheme, waits_ns: Sequence[float]) -> Focus:
    """The focus on a placed scheme's fidelity, and on its gain over its best qubit, at each of these waits.

    Terms that the scheme's device lacks are taken to have typical sizes, and their phases to be undone.

    Raises:
        LimitError: If the circuits are too large for derivatives.
    """
    if not scheme.qubits or not len(waits_ns):
        raise ValueError("A focus needs a scheme that is placed on qubits, and at least one wait.")
    device = fill_with_typical(scheme.device, scheme.device.usable_qubits)
    sweeps = compile_sweeps(replace(scheme, device=device), waits_ns)
    qubits = [qubit for swept in sweeps for qubit in swept.layout]
    values = [value for value in list_values(device, qubits) if value.name not in LEAKAGE_VALUES]
    slopes, curvatures = [], []
    for swept in sweeps:
        of_code = swept.score(_FEW_DRAWS).differentiate(values)
        slopes += [of_code, of_code - draw_bare(swept, swept.layout).differentiate_best(values)]
        curvatures.append(_measure_curvatures(swept, values, of_code))
    return Focus(values, np.hstack(slopes), np.hstack(curvatures).mean(axis=1))
