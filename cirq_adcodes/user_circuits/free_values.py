"""Which values some circuits leave free, and the priors that keep those from wandering.

A fit would move a value that the circuits hardly feel far for a trifling gain, and so spoil its predictions
of other circuits. If the calibration has that value, it gets a narrow prior. All others have wide ones.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from cirq_adcodes.analysis.likelihood import Fit, Parameter
from cirq_adcodes.calibration.device import Device
from cirq_adcodes.calibration.values import RANGES, Value, is_known
from cirq_adcodes.user_circuits.fitted_values import describe_value

#: A narrow prior is this share of its value's size, which is about how far calibrations drift.
_NARROW = 0.5
#: A value has no effect if the counts add less than this share to what its wide prior says.
_NO_EFFECT = 0.01
_DEPHASING = "dephasing_per_us"


def _measure_size(parameter: Parameter, number: float = 0) -> float:
    """A value is of no use if its error is larger than this."""
    return max(abs(parameter.prior), abs(number), RANGES[parameter.name].typical)


def _narrow_prior(parameter: Parameter) -> Parameter:
    return parameter._replace(width=_NARROW * _measure_size(parameter))


def _choose_start(parameter: Parameter, device: Device) -> float:
    """A gate's error has no effect below what decoherence causes in its time, so a fit starts above that."""
    qubits = parameter.values[0].qubits
    if parameter.name == "two_qubit_error":
        ns = device.couplers[qubits[0], qubits[1]].two_qubit_ns
    elif parameter.name == "one_qubit_error":
        ns = device.one_qubit_ns
    else:
        return parameter.prior
    rates = sum(device.qubits[qubit].decay_rate + device.qubits[qubit].dephasing_rate for qubit in qubits)
    return max(parameter.prior, 1.1 * (ns or 0) * rates / 2)


def choose_first_priors(values: Sequence[Value], device: Device) -> dict[Parameter, float]:
    """The parameters of a first fit, each with its start. T2 is held back, or it may imitate gate errors."""
    wide = [Parameter.of(device, value) for value in values]
    return {
        _narrow_prior(each) if each.name == _DEPHASING else each: _choose_start(each, device) for each in wide
    }


def _subtract_priors(fit: Fit) -> np.ndarray:
    """The information that comes from the counts alone."""
    return np.linalg.inv(fit.covariance) - np.diag([each.width**-2 for each in fit.parameters])


def _measure_own_information(fit: Fit) -> np.ndarray:
    """For each value, one over the variance that the counts would leave it if the others were known."""
    names, own = np.array([each.name for each in fit.parameters]), np.diag(_subtract_priors(fit)).copy()
    # T2 also decides how a gate's error is made up. What a gate's error can imitate does not count.
    is_gate, is_t2, information = (
        np.char.endswith(names, "qubit_error"),
        names == _DEPHASING,
        np.linalg.inv(fit.covariance),
    )
    shared = information[np.ix_(is_gate, is_t2)]
    own[is_t2] -= (shared * np.linalg.solve(information[np.ix_(is_gate, is_gate)], shared)).sum(axis=0)
    return own


def choose_last_priors(fit: Fit, device: Device) -> dict[Parameter, float]:
    """The parameters of a last fit, each with its start. Values that have no effect are left out."""
    found, effects, own = {}, np.diag(_subtract_priors(fit)), _measure_own_information(fit)
    for place, (value, number) in enumerate(fit.by_value.items()):
        wide = Parameter.of(device, value)
        # A gate's error that the fit has lowered until it has no effect was felt on the way.
        was_felt = value.name.endswith("qubit_error") and number < 0.9 * wide.prior
        if was_felt or own[place] * _measure_size(wide, number) ** 2 > 1:
            found[wide] = number
        elif effects[place] * wide.width**2 > _NO_EFFECT:
            found[_narrow_prior(wide) if is_known(device, value) else wide] = number
    return found


def explain_free_values(fit: Fit) -> dict[Value, str]:
    """For each value that only its prior holds in place, the reason."""
    values, widths = list(fit.by_value), np.array([each.width for each in fit.parameters])
    is_narrow = np.array([each == _narrow_prior(each) for each in fit.parameters])
    # In units of the priors' widths, this is the covariance if the wide ones were 100 times wider.
    priors = np.diag(np.where(is_narrow, 1, 1e-4))
    covariance = np.linalg.inv(_subtract_priors(fit) * np.outer(widths, widths) + priors)
    spread = np.sqrt(np.diag(covariance))
    correlation = abs(covariance / np.outer(spread, spread)) - np.eye(len(widths))
    found = {}
    for place, (parameter, number) in enumerate(zip(fit.parameters, fit.numbers, strict=True)):
        rival = correlation[place].argmax()
        if is_narrow[place]:
            found[values[place]] = "hardly felt, so held near the calibration"
        elif spread[place] * widths[place] > _measure_size(parameter, number):
            is_confused = correlation[place, rival] > 0.5
            found[values[place]] = (
                f"cannot be told from {describe_value(values[rival])}"
                if is_confused
                else "its error exceeds its size"
            )
    return found
