import cirq
import numpy as np
import pytest
from lindblad import random_chip, random_timed_circuit
from one_by_one import simulate_figures
from scipy import stats
from three_levels import add_leakage, three_level_chances

import cirq_adcodes as ad
from cirq_adcodes.memory.model.error_budget import compute_regained
from cirq_adcodes.memory.model.sweep import compile_sweeps
from cirq_adcodes.noise.noise_values import NoiseValues
from cirq_adcodes.noise.timeline import build_timeline
from cirq_adcodes.prediction import engines
from cirq_adcodes.prediction.circuit_network import CircuitNetwork

LEAKY = {"leakage": 0.002, "measure_leakage": 0.01, "leaked_population": 0.003}
SQUARE = "2_2 1_2 2_3 1_3"


@pytest.mark.parametrize(("seed", "size"), [(0, 2), (1, 2), (2, 2), (3, 2), (4, 3), (5, 3)])
def test_circuits_with_feed_forward_equal_a_dense_three_level_solution(seed, size):
    device = add_leakage(random_chip(seed, size, parity=False), seed, clears=bool(seed % 2))
    circuit = random_timed_circuit(seed, size, layers=7 - size, dynamic=True)
    table = ad.predict_circuit(circuit, device)
    assert table.attrs["method"] == "exact"
    assert abs(table.probability - three_level_chances(circuit, device)).max() < 1e-10


@pytest.mark.parametrize("seed", range(4))
def test_trajectories_follow_the_prediction(monkeypatch, seed):
    device = add_leakage(random_chip(seed), seed, clears=bool(seed % 2))
    circuit = random_timed_circuit(seed, layers=4, dynamic=True)
    monkeypatch.setattr(engines, "_MAX_TABLE_BITS", 0)
    shots = ad.DeviceSampler(device, seed=seed).run(circuit, repetitions=30_000).data
    expected = ad.predict_circuit(circuit, device, ["k3", "m"]).probability * len(shots)
    assert stats.chisquare(np.bincount(8 * shots.k3 + shots.m, minlength=16), expected).pvalue > 1e-3


def test_a_leaked_qubit_returns_at_twice_the_rate_and_no_gate_flips_it():
    qubit = cirq.LineQubit(0)
    device = ad.Device("one", {qubit: ad.Qubit(100, 200, 0, 0, 0, leaked_population=0.2)}, {}, "cz", 0, 0)
    circuit = cirq.Circuit(cirq.wait(qubit, micros=30), cirq.X(qubit), cirq.measure(qubit))
    in_one = 2 * (np.exp(-0.3) - np.exp(-0.6))
    assert ad.predict_circuit(circuit, device).probability[0] == pytest.approx(0.2 * in_one, abs=1e-12)


def test_a_device_without_leakage_has_no_fifth_entry():
    device, circuit = random_chip(0), random_timed_circuit(0, dynamic=True)
    zeros = device.assuming(**dict.fromkeys(LEAKY, 0))
    network = CircuitNetwork(NoiseValues.of(zeros, zeros.qubits))
    network.extend(build_timeline(circuit, zeros))
    assert max(max(part.values.shape) for part in network.parts if hasattr(part, "values")) == 4


@pytest.mark.parametrize(("rounds", "slow"), [(4, {}), (2, {"parity_khz": 3})])
def test_many_rounds_equal_their_circuits_written_out(rounds, slow):
    device = ad.get_device("square_grid", assume=LEAKY | slow)
    row = ad.predict("leung-4-1", device, "9us", rounds, qubits=SQUARE).iloc[0]
    written_out = simulate_figures(ad.memory_experiment("leung-4-1", device, "9us", rounds, qubits=SQUARE))
    assert [row.fidelity, row.postselected_fidelity, row.acceptance] == pytest.approx(written_out, abs=1e-6)


def test_the_error_budget_has_what_leakage_costs():
    device = ad.get_device("square_grid", assume=LEAKY | {"leakage": 0})
    leaky, tight = (
        ad.memory_experiment("leung-4-1", each, "9us", 3, qubits=SQUARE) for each in (device, "square_grid")
    )
    regained = compute_regained(compile_sweeps(leaky.scheme, [9000.0])[0], "used")["leakage"][0]
    assert regained == pytest.approx(tight.fidelity() - leaky.fidelity(), abs=1e-9)
    assert regained > 0.002


def test_a_trace_of_leakage_does_not_move_a_code_to_worse_qubits():
    device = ad.get_device("tunable_couplers", assume={"leakage": 2e-4})
    assert ad.predict("leung-4-1", device, "5us", 1).qubits.item() == "0_0 1_0 0_1 0_2"
