from dataclasses import replace

import cirq
import numpy as np
import pandas as pd
import pytest
import sympy
from lindblad import lindblad_chances, random_chip, random_timed_circuit
from scipy import stats

import cirq_adcodes as ad
from cirq_adcodes.noise.timeline import OWN_CLOCKS
from cirq_adcodes.prediction import engines, slow_noise
from cirq_adcodes.prediction.circuit_sets import CircuitSet
from cirq_adcodes.prediction.families import Sampling
from cirq_adcodes.prediction.stacking import Request

a, b, c = cirq.LineQubit.range(3)


def without(device, *fields):
    qubits = {
        q: replace(v, **{name: None for name in fields if name != "zz_khz"}) for q, v in device.qubits.items()
    }
    couplers = {p: replace(v, zz_khz=None) if "zz_khz" in fields else v for p, v in device.couplers.items()}
    return replace(device, qubits=qubits, couplers=couplers)


@pytest.mark.parametrize("dynamic", [False, True])
@pytest.mark.parametrize("seed", range(6))
def test_random_circuits_equal_a_dense_lindblad_solution(seed, dynamic):
    device = random_chip(seed, instant=seed == 0, parity=seed < 3)
    circuit = random_timed_circuit(seed, layers=4 + seed % 3, dynamic=dynamic)
    table = ad.predict_circuit(circuit, device)
    assert table.attrs["method"] == "exact"
    assert abs(table.probability - lindblad_chances(circuit, device)).max() < 1e-10


@pytest.mark.parametrize(("seed", "layers", "closed"), [(0, 2, True), (1, 2, False), (2, 7, False)])
def test_a_gaussian_spread_against_quadrature(monkeypatch, seed, layers, closed):
    device, circuit = (
        random_chip(seed, 2, spread=True, parity=seed == 1),
        random_timed_circuit(seed, 2, layers),
    )
    if not closed:
        monkeypatch.setattr(slow_noise, "MAX_JOINT_EXPOSURES", 0)
    table = ad.predict_circuit(circuit, device)
    error = abs(table.probability - lindblad_chances(circuit, device, nodes=9))
    assert ("stderr" in table, table.attrs["method"]) == ((False, "exact") if closed else (True, "estimate"))
    assert error.max() < (1e-7 if closed else 5e-4)


def test_the_error_of_a_sampled_average_is_its_scatter(monkeypatch):
    device, circuit = random_chip(4, spread=True), random_timed_circuit(5, layers=2)
    exact = ad.predict_circuit(circuit, device)
    assert exact.attrs["method"] == "exact"
    monkeypatch.setattr(slow_noise, "MAX_JOINT_EXPOSURES", 0)
    tables = [ad.predict_circuit(circuit, device, draws=128, seed=seed) for seed in range(30)]
    errors = pd.concat((table.probability - exact.probability) / table.stderr for table in tables)
    assert 0.88 < (abs(errors) < stats.t.ppf(0.975, slow_noise.GROUPS - 1)).mean() < 0.995


def test_an_echo_removes_slow_noise_and_ramsey_follows_its_closed_form():
    qubit = ad.Qubit(50, 70, 0, 0, 0, detuning_khz=9, detuning_spread_khz=6, parity_khz=4)
    device, half = ad.Device("one", {a: qubit}, {}, "cz", 0, 0), cirq.wait(a, micros=10)

    def contrast(*middle):
        circuit = cirq.Circuit(cirq.H(a), half, middle, half, cirq.S(a) ** -1, cirq.H(a), cirq.measure(a))
        return 2 * ad.predict_circuit(circuit, device).probability[0] - 1

    phase = 2 * np.pi * 20e-3
    free = -np.sin(9 * phase) * np.cos(4 * phase) * np.exp(-20 / 70 - (6 * phase) ** 2 / 2)
    assert contrast() == pytest.approx(free, abs=1e-12)
    assert contrast(cirq.X(a)) == pytest.approx(0, abs=1e-12)


@pytest.mark.parametrize("seed", range(4))
def test_the_network_equals_add_noise_where_that_has_every_term(seed, caplog):
    device = without(random_chip(seed, 4), "zz_khz", "parity_khz")
    circuit = random_timed_circuit(seed, 4, dynamic=True)
    # Two circuits at once go to the network, where one alone would go to the simulator.
    request = Request(circuit, ["k1", "m[0]", "m[1]", "m[2]", "m[3]"])
    found = CircuitSet([request, request], device).predict(Sampling()).chances[1].chances
    expected = ad.ExactSimulator().probabilities(ad.add_noise(circuit, device), ["k1", "m"])
    assert np.allclose(found.ravel(), expected.probability, atol=1e-12, rtol=0)
    assert not caplog.text


def test_add_noise_says_what_it_leaves_out(caplog):
    ad.add_noise(random_timed_circuit(0), random_chip(0, spread=True))
    assert "leaves them out: ZZ, the detuning's spread, charge parity" in caplog.text


@pytest.mark.parametrize("by_trajectories", [False, True])
@pytest.mark.parametrize("seed", range(3))
def test_shots_follow_the_prediction(monkeypatch, seed, by_trajectories):
    device = random_chip(seed, spread=True)
    circuit = random_timed_circuit(seed, layers=4 if by_trajectories else 2, dynamic=True)
    circuit.insert(3, cirq.Moment(cirq.amplitude_damp(0.3)(b)))
    if by_trajectories:
        monkeypatch.setattr(engines, "_MAX_TABLE_BITS", 0)
    shots = ad.DeviceSampler(device, seed=seed).run(circuit, repetitions=30_000).data
    expected = ad.predict_circuit(circuit, device, ["k1", "m"]).probability * len(shots)
    assert stats.chisquare(np.bincount(8 * shots.k1 + shots.m, minlength=16), expected).pvalue > 1e-3


def test_a_seed_fixes_the_shots_of_a_sweep():
    circuit = cirq.Circuit(
        cirq.H(a), cirq.wait(a, b, micros=sympy.Symbol("t")), cirq.H(a), cirq.measure(a, key="m")
    )
    first, second = (
        ad.DeviceSampler(random_chip(0), seed=5).sample(
            circuit, repetitions=50, params=cirq.Points("t", [1, 9])
        )
        for _ in range(2)
    )
    pd.testing.assert_frame_equal(first, second)
    with pytest.raises(ValueError, match="no value: t"):
        ad.predict_circuit(circuit, random_chip(0))


def test_a_wide_circuit_of_independent_qubits_is_sampled_apart():
    device = random_chip(1, 60, spread=True)
    line = sorted(device.qubits)
    circuit = cirq.Circuit.from_moments(
        cirq.X.on_each(line), cirq.wait(line[0], micros=20), cirq.measure(*line, key="m")
    )
    seen = ad.DeviceSampler(device, seed=0).run(circuit, repetitions=4000).measurements["m"].mean(axis=0)
    for qubit in line[::7]:
        alone = cirq.Circuit(cirq.X(qubit), cirq.wait(qubit, micros=20), cirq.measure(qubit))
        assert seen[qubit.x] == pytest.approx(ad.predict_circuit(alone, device).probability[1], abs=0.03)


def test_on_their_own_clocks_qubits_do_not_wait_for_each_other():
    device = random_chip(2)
    short, long, read = cirq.wait(a, micros=2), cirq.wait(b, micros=5), cirq.measure(a, b, key="m")
    own = cirq.Circuit(
        cirq.H.on_each(a, b), short, long, cirq.H(a), short, cirq.H(b), read, tags=[OWN_CLOCKS]
    )
    in_lockstep = cirq.Circuit.from_moments(
        cirq.H.on_each(a, b), short, cirq.H(a), cirq.wait(b, nanos=2940), cirq.H(b), read
    )
    assert ad.circuit_cost(own, device)["duration_ns"] == 5820
    assert np.allclose(
        ad.predict_circuit(own, device).probability, lindblad_chances(in_lockstep, device), atol=1e-10
    )


def test_a_qasm_barrier_holds_back_only_its_own_qubits(tmp_path):
    (path := tmp_path / "circuit.qasm").write_text(
        "qubit[3] q; bit c; x q[2]; delay[9us] q[2]; delay[4us] q[0]; barrier q[0], q[1]; "
        "x q[1]; delay[3us] q[1]; c = measure q[1];"
    )
    table = ad.predict_circuit(ad.read_circuit(path), "damping_only")
    assert table.probability[1] == pytest.approx(np.exp(-0.05))


def test_a_measurement_with_no_rule_is_refused():
    with pytest.raises(ValueError, match="not a native operation"):
        ad.add_noise(cirq.Circuit(cirq.measure_single_paulistring(cirq.Z(a))), "line")
