from dataclasses import replace

import cirq
import numpy as np
import pytest
from hidden_chips import hidden_chip, measure, planted

import cirq_adcodes as ad
from cirq_adcodes.calibration.values import Value
from cirq_adcodes.characterization.curves import collect_curves
from cirq_adcodes.characterization.probe_plans import plan_probes
from cirq_adcodes.characterization.probes import IDLE_KINDS, Probe
from cirq_adcodes.noise.noise_values import NoiseValues

A, B = cirq.LineQubit.range(2)


@pytest.mark.parametrize("gate", ["cz", "sycamore", "sqrt_iswap"])
def test_without_noise_every_sequence_gives_the_record_that_it_should(gate):
    device = replace(ad.get_device("line"), gate=gate)
    probes = [probe for probe in plan_probes(device, [A, B]) if probe.kind not in IDLE_KINDS]
    for curve in collect_curves(probes, [[]] * len(probes), device, is_hardware=False):
        for probe, telling in zip(curve.probes, curve.telling, strict=True):
            circuit = probe.circuit()
            device.validate_circuit(circuit)
            assert Probe.from_json(probe.to_json()) == probe
            chances = abs(circuit[:-1].unitary(curve.qubits) ** 2)
            assert chances[:, 0].max() == pytest.approx(1) and not telling[chances[:, 0].argmax()]
            if probe.kind == "copy":
                # The control starts wrong. It is the first qubit in even variants.
                assert chances[telling, 2 - probe.variant % 2] == pytest.approx(1)
            elif probe.kind == "gates":
                assert sum(len(op.qubits) == 2 for op in circuit[:-1].all_operations()) == probe.depth


def test_a_coherent_gate_error_counts_about_as_its_infidelity():
    """In a plain train of CZs it would grow as the square of the depth, and in an echoed one cancel."""
    angle, depth, wrong = 0.04, 24, []
    for variant in range(60):
        circuit = Probe("gates", "Z", 0.0, (A, B), depth=depth, variant=variant).circuit()[:-1]
        askew = circuit.map_operations(lambda op: op ** (1 + angle / np.pi) if op.gate == cirq.CZ else op)
        wrong.append(1 - abs(askew.final_state_vector()[variant % 4]) ** 2)
    pauli_error = 1 - abs(3 + np.exp(1j * angle)) ** 2 / 16
    assert np.mean(wrong) == pytest.approx(0.8 * depth * pauli_error, rel=0.3)


def test_a_wrong_start_is_told_from_a_misread_and_no_leakage_is_made_up(tmp_path):
    chip = ad.get_device("line", assume={"preparation_error": 0.01, "excited_population": 0.01})
    found = measure("line", [0, 1], ad.DeviceSampler(chip, seed=1), tmp_path)
    for qubit in (A, B):
        assert found.device.qubits[qubit].preparation_error == pytest.approx(0.01, abs=0.002)
    assert not NoiseValues.of(found.device, [A, B]).has_leakage
    leakage = found.values().set_index("field").loc["leakage"]
    assert (leakage.value, leakage.ci_low) == (0, 0) and 1e-4 < leakage.ci_high < 3e-3
    assert f"leakage is under {leakage.ci_high:.2g}" in " ".join(found.device.assumptions)
    # A wrong start and a misread add up to what is seen, and the covariance knows it.
    rows, matrix = found.device.covariance.rows, found.device.covariance.matrix
    start, misread = (rows[Value(name, (A,))] for name in ("preparation_error", "readout_0to1"))
    assert matrix[start, misread] < -0.3 * np.sqrt(matrix[start, start] * matrix[misread, misread])


def test_leakage_and_gate_errors_are_found(tmp_path):
    chip = hidden_chip(2, "tunable", size=2, leaks=True)
    chip = replace(chip, couplers={**chip.couplers, (A, B): replace(chip.couplers[A, B], leakage=0.005)})
    found = measure("line", [0, 1], ad.DeviceSampler(chip, seed=1), tmp_path)
    values = found.values()
    assert (abs(values.value - planted(chip, values)) < 3.5 * values.stderr).all()
    assert found.device.couplers[A, B].leakage == pytest.approx(0.005, rel=0.3)
    # Once there is a third level, even a leakage that is near zero keeps its error.
    assert {Value("leaked_population", (A,)), Value("leaked_population", (B,))} <= {
        *found.device.covariance.values
    }
    assert found.device.couplers[A, B].two_qubit_error == pytest.approx(
        chip.couplers[A, B].two_qubit_error, rel=0.1
    )


def test_an_assumed_value_has_the_doubt_of_its_assumption(tmp_path):
    chip = ad.get_device("line", assume={"preparation_error": 0.01, "excited_population": 0.01})
    device = measure("line", [0], ad.DeviceSampler(chip, seed=1), tmp_path).device
    stderr = device.covariance.stderr[device.covariance.rows[Value("preparation_error", (A,))]]
    assert stderr > abs(device.qubits[A].preparation_error - 0.01) / 2 and stderr > 0.004


@pytest.mark.parametrize(
    "change", [{"depth": 3}, {"depth": 10**9}, {"variant": "1"}, {"weight": 0}, {"targets": ["0"]}]
)
def test_a_damaged_probe_is_refused(change):
    with pytest.raises(TypeError, match="probe"):
        Probe.from_json(Probe("gates", "Z", 0.0, (A, B), depth=4).to_json() | change)
