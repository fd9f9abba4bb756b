from dataclasses import replace

import cirq
import cirq_google
import numpy as np
import pytest
from oracles import as_records

import cirq_adcodes as ad
from cirq_adcodes.memory.model.outcomes import Outcome, estimate_fidelity
from cirq_adcodes.simulation.exact_simulator import compute_exact_shots

a, b = cirq.LineQubit.range(2)
CLEAN = ad.Qubit(t1_us=10, t2_us=8, one_qubit_error=0, readout_0to1=0, readout_1to0=0)
DEVICE = ad.Device("two", {a: CLEAN, b: CLEAN}, {(a, b): ad.Coupler(0, 0)}, "cz", 0, 600, 200, 300, True)


def state_of(qubit, moments, device=DEVICE):
    return ad.ExactSimulator().final_density_matrix(
        ad.add_noise(cirq.Circuit.from_moments(*moments), device), [qubit]
    )


def test_a_spectator_decays_through_waits_measurement_reset_and_latency():
    start, measure = [cirq.H(b), cirq.X(a)], cirq.measure(a, key="m")
    feed = cirq.Z(a).with_classical_controls("m")
    for moments, time in (
        ([cirq.wait(a, nanos=700)], 700),
        ([measure, cirq.wait(a, b, nanos=700)], 1300),
        ([measure, cirq.reset(a)], 800),
        ([measure, feed], 900),
        ([measure, cirq.reset(a), feed], 900),
    ):
        rho = state_of(b, [start, *moments])
        assert (rho[1, 1], rho[0, 1]) == pytest.approx((np.exp(-time / 1e4) / 2, np.exp(-time / 8e3) / 2))


def test_a_misread_leaves_the_qubit_alone():
    device = replace(
        DEVICE, measure_ns=0, qubits=dict.fromkeys((a, b), replace(CLEAN, readout_0to1=0.1, readout_1to0=0.3))
    )
    circuit = cirq.Circuit(cirq.X(a), cirq.measure(a, b, key="m"))
    table = ad.ExactSimulator(noise=ad.DeviceNoise(device)).probabilities(circuit)
    assert as_records(table) == pytest.approx({(0,): 0.27, (1,): 0.03, (2,): 0.63, (3,): 0.07})
    assert state_of(a, circuit, device)[1, 1] == pytest.approx(1)


@pytest.mark.parametrize(("gate", "error"), [(cirq.X(a), 0.01), (cirq.CZ(a, b), 0.03)])
def test_a_gates_error_includes_its_decoherence_once(gate, error):
    qubits = dict.fromkeys((a, b), replace(CLEAN, one_qubit_error=0.01))
    device = replace(DEVICE, one_qubit_ns=30, qubits=qubits, couplers={(a, b): ad.Coupler(0.03, 50)})
    noisy = ad.add_noise(cirq.Circuit(gate), device) + cirq.Circuit(gate)
    assert 1 - noisy._superoperator_().trace().real / 4 ** len(gate.qubits) == pytest.approx(error, abs=1e-12)


def test_a_controlled_gate_errs_only_when_it_fires():
    device = replace(DEVICE, qubits={a: CLEAN, b: replace(CLEAN, one_qubit_error=0.3)})
    moments = [cirq.measure(a, key="m"), cirq.X(b).with_classical_controls("m")]
    assert state_of(b, moments, device)[1, 1] == 0
    assert state_of(b, [cirq.X(a), *moments], device)[1, 1] == pytest.approx(0.8)


@pytest.mark.parametrize("wait", [0, "5us", "20us"])
def test_the_prediction_is_near_googles_noise_model_in_cirqs_simulator(wait):
    experiment = ad.memory_experiment("leung-4-1", "willow_pink", wait)
    google = cirq_google.NoiseModelFromGoogleNoiseProperties(
        cirq_google.engine.load_device_noise_properties("willow_pink")
    )
    outcomes = []
    for task in experiment.adaptive_tasks:
        noisy = task.circuit.with_noise(google)
        shots = compute_exact_shots(noisy, task.names)
        outcomes.append(Outcome(task, shots, np.inf))
    assert estimate_fidelity(outcomes).value == pytest.approx(experiment.fidelity(), abs=0.003)

    read = task.circuit[-1].operations[0].qubits
    unmeasured = noisy[: next(i for i, moment in enumerate(noisy) if cirq.is_measurement(moment))]
    plain = cirq.DensityMatrixSimulator(dtype=np.complex128).simulate(unmeasured, qubit_order=read)
    assert np.allclose(shots.weights, plain.final_density_matrix.diagonal(), atol=1e-9)
