"""Our noise and our compiler mean the same in Cirq's own simulators."""

from dataclasses import replace

import cirq
import numpy as np
import pytest

import cirq_adcodes as ad

a, b = cirq.LineQubit.range(2)


@pytest.mark.parametrize("simulator", [cirq.DensityMatrixSimulator, cirq.Simulator])
def test_a_wait_after_a_measurement_passes_once(simulator):
    circuit = cirq.Circuit.from_moments(
        cirq.X(b),
        cirq.measure(a, key="a"),
        [cirq.wait(q, micros=70) for q in (a, b)],
        cirq.measure(b, key="b"),
    )
    result = simulator(noise=ad.DeviceNoise("damping_only"), seed=1).run(circuit, repetitions=200)
    assert result.measurements["b"].mean() == pytest.approx(np.exp(-0.7), abs=0.11)


def test_the_last_measurement_is_misread(caplog):
    device = ad.get_device("damping_only")
    device = replace(device, qubits=device.qubits | {a: replace(device.qubits[a], readout_1to0=0.4)})
    simulator = cirq.DensityMatrixSimulator(noise=ad.DeviceNoise(device), seed=1)
    result = simulator.run(cirq.Circuit(cirq.X(a), cirq.measure(a, key="a")), repetitions=200)
    assert result.measurements["a"].mean() == pytest.approx(0.6, abs=0.11) and not caplog.text
    simulator.run(cirq.Circuit(cirq.measure(a, key="a")))
    assert "no misreads" in caplog.text


def test_the_noise_model_keeps_each_qubits_own_time(fixtures):
    circuit = ad.read_circuit(fixtures / "qasm/partial_barrier.qasm")
    timed = replace(ad.get_device("damping_only"), one_qubit_ns=3000)
    uneven = cirq.Circuit.from_moments(
        [cirq.X(a), cirq.wait(b, micros=6)],
        cirq.Z(b),
        cirq.wait(a, micros=3),
        cirq.measure(a, b, key="m"),
        tags=circuit.tags,
    )
    found = ad.ExactSimulator(noise=ad.DeviceNoise(timed)).probabilities(uneven)
    assert np.allclose(found.probability, ad.predict_circuit(uneven, timed).probability)


@pytest.mark.parametrize("order", [1, -1])
def test_a_moment_that_measures_a_key_again_and_reads_it(order):
    both = [cirq.measure(a, key="m"), cirq.X(b).with_classical_controls("m")][::order]
    circuit = cirq.Circuit.from_moments(
        cirq.measure(a, key="m"), cirq.X(a), cirq.Moment(both), cirq.measure(b, key="out")
    )
    right = cirq.Simulator().run(circuit).records["out"].item()
    assert right == (order == 1)
    compiled = ad.compile_circuit(circuit, "damping_only").circuit
    for simulator, each in (
        (cirq.Simulator(), compiled),
        (ad.ExactSimulator(), compiled),
        (ad.ExactSimulator(), circuit),
    ):
        assert simulator.run(each).records["out"].item() == right
