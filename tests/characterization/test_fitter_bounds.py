"""Two ways in which the fitter would lose what a characterisation's counts say."""

import cirq
import numpy as np
import pytest

import cirq_adcodes as ad
from cirq_adcodes.analysis.likelihood import Likelihood, Parameter
from cirq_adcodes.calibration.values import Value, replace_values
from cirq_adcodes.prediction.stacking import Request
from cirq_adcodes.records.shots import Shots

QUBIT = cirq.LineQubit(0)


def build_likelihood(device, flips, counts, **options):
    circuit = cirq.Circuit([cirq.X(QUBIT)] * flips, cirq.measure(QUBIT, key="m"))
    shots = Shots.from_strings(["m"], "01", counts)
    return Likelihood([Request(circuit, ["m"])], [shots], device, **options)


def test_a_gate_error_that_starts_below_what_decoherence_gives_is_still_found():
    error = Value("one_qubit_error", (QUBIT,))
    likelihood = build_likelihood(ad.get_device("line"), 20, [8800, 1200])
    from_above = likelihood.fit([Parameter((error,), 0.02, 1)]).numbers
    assert from_above > 0.005
    assert likelihood.fit([Parameter((error,), 0, 1, 1e-3)]).numbers == pytest.approx(from_above, rel=0.02)


def test_a_record_that_never_came_bounds_its_chance():
    misread = Value("readout_0to1", (QUBIT,))
    device = replace_values(ad.get_device("line"), {misread: 1e-4})
    fit = build_likelihood(device, 0, [4000, 0], pool=False).fit([Parameter.of(device, misread)])
    assert fit.numbers.item() + 2 * np.sqrt(fit.covariance.item()) < 1e-3
