"""Derivatives against finite differences of whole predictions on changed devices."""

import numpy as np
import pytest
from lindblad import lindblad_chances, random_chip, random_timed_circuit
from three_levels import add_leakage

import cirq_adcodes as ad
from cirq_adcodes.calibration.values import LEAKAGE_VALUES, RANGES, list_values, read_value, replace_values
from cirq_adcodes.memory.model.sweep import compile_sweeps
from cirq_adcodes.noise.noise_values import TERMS, NoiseValues
from cirq_adcodes.prediction import network_evaluation
from cirq_adcodes.prediction.circuit_sets import CircuitSet
from cirq_adcodes.prediction.families import Sampling
from cirq_adcodes.prediction.stacking import Request
from cirq_adcodes.simulation.network_derivatives import contract_to_first_order
from cirq_adcodes.simulation.tensor_network import Network, Tensor

BITS = ["k1", "m[0]", "m[1]"]


def take_difference(predict, device, value):
    """By a central difference, for one typical size of the value."""
    step = 1e-3 * RANGES[value.name].typical
    above, below = (
        predict(replace_values(device, {value: read_value(device, value) + s})) for s in (step, -step)
    )
    return (above - below) / 2e-3


def test_the_model_reads_every_value_as_the_device_has_it():
    device = add_leakage(random_chip(0, 2, spread=True), 0)
    noise, values = NoiseValues.of(device, device.qubits), list_values(device, device.qubits)
    assert TERMS.keys() == RANGES.keys()
    assert [noise.read(value) for value in values] == pytest.approx([read_value(device, v) for v in values])


def test_they_equal_differences_of_a_dense_lindblad_solution():
    device, circuit = random_chip(1, 2, parity=False), random_timed_circuit(4, 2, 2, dynamic=True)
    left_out = (*LEAKAGE_VALUES, "spread_squared", "parity_squared")
    values = [value for value in list_values(device, device.qubits) if value.name not in left_out]
    (slopes,) = CircuitSet([Request(circuit, BITS)], device).predict(Sampling()).differentiate(values)
    assert (abs(slopes).max(axis=1) > 1e-8).mean() > 0.7
    for value, slope in zip(values, slopes, strict=True):
        expected = take_difference(lambda each: lindblad_chances(circuit, each), device, value)
        assert slope * RANGES[value.name].typical == pytest.approx(expected, abs=1e-6), value


def test_every_value_has_one_with_slow_noise_and_leakage():
    device, circuit = (
        add_leakage(random_chip(2, 2, spread=True), 2),
        random_timed_circuit(2, 2, 2, dynamic=True),
    )
    values = list_values(device, device.qubits)
    (slopes,) = CircuitSet([Request(circuit, BITS)], device).predict(Sampling()).differentiate(values)
    for value, slope in zip(values, slopes, strict=True):
        expected = take_difference(
            lambda d: ad.predict_circuit(circuit, d).probability.to_numpy(), device, value
        )
        assert slope * RANGES[value.name].typical == pytest.approx(expected, abs=1e-6), value


@pytest.mark.parametrize(
    ("rounds", "backward_from", "tolerance"), [(0, 0, 1e-3), (0, np.inf, 1e-3), (2, 0, 0.15)]
)
def test_those_of_the_fidelity_equal_differences_with_the_circuits_held(
    monkeypatch, rounds, backward_from, tolerance
):
    monkeypatch.setattr(network_evaluation, "_BACKWARD_FROM", backward_from)
    scheme = ad.memory_experiment("leung-4-1", "tunable_couplers", 0, rounds, qubits="0_1 0_0 0_2 0_3").scheme
    (sweep,), device = compile_sweeps(scheme, [4000.0, 20_000.0]), scheme.device
    values = [value for value in list_values(device, sweep.layout) if value.name not in LEAKAGE_VALUES]
    slopes = sweep.score(Sampling(64)).differentiate(values)
    # With rounds the slow noise is drawn, and the derivatives are estimates from fewer draws.
    for row in range(0, len(values), 19 if rounds else 2):
        value, step = values[row], 1e-3 * RANGES[values[row].name].typical
        both = np.reshape([read_value(device, value) + s for s in (step, -step)], (1, 1, 2, 1))
        above, below = sweep.predict_fidelity(Sampling(512), sweep.noise.change({value: both})).T
        floor = tolerance * (0.02 if value.name == "detuning_khz" else 1e-3) / RANGES[value.name].typical
        if rounds and value.name.endswith("_squared"):
            floor = 0.3 * max(
                abs(slope).max() for v, slope in zip(values, slopes, strict=True) if v.name == value.name
            )
        assert slopes[row] == pytest.approx((above - below) / (2 * step), rel=tolerance, abs=floor), value


@pytest.mark.parametrize("seed", range(20))
def test_a_backward_pass_equals_the_sum_of_each_variant(seed):
    rng, varied, tensors = np.random.default_rng(seed), 99, []
    for _ in range(rng.integers(1, 8)):
        indices = tuple(rng.choice(7, rng.integers(0, 4), replace=False).tolist())
        values = rng.normal(size=(1, *[3] * len(indices))) + 1e-7 * rng.normal(size=(4, *[3] * len(indices)))
        tensors.append(
            Tensor(values, (varied, *indices)) if rng.random() < 0.7 else Tensor(values[0], indices)
        )
    output = [varied, 0, 1]
    found = contract_to_first_order(tensors, output, varied).arrange(output)
    np.testing.assert_allclose(found, Network(tensors, output).contract().arrange(output), atol=1e-10)


def test_a_value_of_another_qubit_has_no_effect():
    device = random_chip(0)
    circuit = random_timed_circuit(0, 2, layers=0)
    far = list_values(device, [max(device.qubits)])
    prediction = CircuitSet([Request(circuit, BITS[1:])], device).predict(Sampling())
    assert not prediction.differentiate(far)[0].any()
