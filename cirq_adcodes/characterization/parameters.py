"""What a fit of some curves varies, and what it takes those values to be beforehand."""

from __future__ import annotations

from collections.abc import Sequence

import cirq
import numpy as np

from cirq_adcodes.analysis.likelihood import Parameter
from cirq_adcodes.calibration.device import Device
from cirq_adcodes.calibration.values import RANGES, Value, read_value
from cirq_adcodes.characterization.curves import READOUT, Curve, Numbers
from cirq_adcodes.characterization.frequency_search import HIGHEST_KHZ
from cirq_adcodes.noise.timeline import time_operation

#: A prior of this many times a value's size only tames what the counts leave free.
_WIDE = 30
#: Lifetimes move a little during a fit, and a gate error must stay above the floor that they set.
_FLOOR_MARGIN = 1.02


def find_floor(value: Value, device: Device, numbers: Numbers) -> float:
    """The error that a gate has from decoherence alone. The model is the same for any number below it."""
    gate = time_operation(cirq.CZ(*value.qubits) if len(value.qubits) == 2 else cirq.X(*value.qubits), device)
    floor = 0.0
    for qubit in value.qubits:
        rate = sum(numbers[Value(name, (qubit,))] for name in ("gamma_per_us", "dephasing_per_us"))
        floor += (gate.ns - gate.idles_ns.get(qubit, 0.0)) / 1e3 * rate / 2
        if len(value.qubits) == 2:
            floor -= gate.pulses.get(qubit, 0) * numbers[Value("one_qubit_error", (qubit,))]
    if len(value.qubits) == 2:
        floor += numbers[Value("leakage", value.qubits)] / 4
    return float(np.clip(_FLOOR_MARGIN * floor, 1e-9, 0.5))


def assume_preparation(value: Value, curves: Sequence[Curve], device: Device) -> Parameter | None:
    """The prior of a preparation error that no copy measures, or nothing if one does.

    Readout alone cannot tell a qubit that started wrong from one that was misread. So the error is drawn
    to the calibration's, within the room that there is: it cannot pass the whole error of reading |0⟩.
    """
    own = {curve.kind: curve for curve in curves if value.qubits[0] in curve.qubits}
    if "copy" in own or "heating" not in own:
        return None
    heating, calibrated = own["heating"], read_value(device, value)
    first = heating.times.argmin()
    return Parameter(
        (value,), calibrated, max(heating.heights[first] + 1 / heating.shots[first], calibrated) / 2
    )


def _choose_parameter(value: Value, curves: Sequence[Curve], device: Device, numbers: Numbers) -> Parameter:
    number, typical = numbers[value], RANGES[value.name].typical
    if value.name == "preparation_error" and (assumed := assume_preparation(value, curves, device)):
        return assumed
    if value.name.endswith("_khz"):
        return Parameter((value,), number, HIGHEST_KHZ)
    if value.name == "parity_squared":
        # Until its beat shows, a parity looks like a spread. It cannot be more than the two together.
        return Parameter((value,), number, number + numbers[Value("spread_squared", value.qubits)] + 0.1)
    if value.name.endswith("qubit_error"):
        floor = find_floor(value, device, numbers)
        return Parameter((value,), number, _WIDE * max(number, floor, typical), floor)
    return Parameter((value,), number, _WIDE * max(number, typical))


def choose_parameters(curves: Sequence[Curve], device: Device, numbers: Numbers) -> list[Parameter]:
    """A parameter for each value that the curves measure, near its number so far."""
    values = [value for curve in curves for value in curve.measures]
    # Where nothing measures the readout, it still varies, as it stands for the contrast of the pulses.
    values += [curve.name_own(name) for curve in curves if curve.precesses for name in READOUT]
    return [_choose_parameter(value, curves, device, numbers) for value in dict.fromkeys(values)]
