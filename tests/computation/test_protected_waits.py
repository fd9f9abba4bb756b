from itertools import pairwise

import cirq
import numpy as np
import pytest

import cirq_adcodes as ad
from cirq_adcodes.compiler.circuit_compiler import count_two_qubit_gates
from cirq_adcodes.compiler.protected_waits import protect_waits

A, B = cirq.LineQubit.range(2)


def make_line(size, *, t1_us=1e12, zz=0, spread=0, pulse_ns=0):
    """Each qubit has a detuning of its own."""
    line = cirq.LineQubit.range(size)
    qubits = {
        q: ad.Qubit(t1_us, 2 * t1_us, 1e-6, 0, 0, detuning_khz=5 + 3 * q.x, detuning_spread_khz=spread)
        for q in line
    }
    couplers = dict.fromkeys(pairwise(line), ad.Coupler(1e-6, 0, zz_khz=zz))
    return ad.Device("chip", qubits, couplers, "cz", pulse_ns, 0, 0, 0, True)


def store_plus(*qubits):
    """It reads 0 unless a phase has gathered."""
    turn = cirq.H.on_each(qubits)
    return cirq.Circuit.from_moments(
        turn, cirq.wait(*qubits, micros=20), turn, cirq.measure(*qubits, key="m")
    )


def read_zero(table, column="probability"):
    return table[column][table.m == 0].sum()


def predict_encoded(code, device, protection):
    return read_zero(ad.encode_circuit(store_plus(A), code, protection=protection).probabilities(device))


@pytest.mark.parametrize("code", ["leung-4-1", "five-5-1"])
def test_a_frame_undoes_detunings_and_zz(code):
    device = make_line(5, zz=11)
    assert predict_encoded(code, device, "none") < 0.9
    assert predict_encoded(code, device, "frame") > 0.9995


def test_zz_that_is_a_stabilizer_takes_no_gates():
    encoded = ad.encode_circuit(store_plus(A), "leung-4-1")
    with_zz, without = (count_two_qubit_gates(encoded.compiled(make_line(4, zz=zz))) for zz in (11, 0))
    assert with_zz == without + 2


@pytest.mark.parametrize(
    ("code", "protection"),
    [("leung-4-1", "parity-echo"), ("leung-4-1", "xy4"), ("five-5-1", "parity-echo"), ("five-5-1", "xy4")],
)
def test_echoes_remove_slow_noise(code, protection):
    device = make_line(5, zz=11, spread=9)
    assert predict_encoded(code, device, "frame") < 0.9
    assert predict_encoded(code, device, protection) > 0.9995


def test_the_parity_echo_keeps_a_damping_correctable_and_xy4_is_withheld_where_it_would_not():
    circuit = cirq.Circuit(cirq.wait(A, micros=2), cirq.measure(A, key="m"))

    def compute_error(protection, spread):
        encoded = ad.encode_circuit(circuit, "leung-4-1", protection=protection)
        return 1 - read_zero(encoded.probabilities(make_line(4, t1_us=100, spread=spread)))

    gamma = -np.expm1(-2 / 100)
    assert compute_error("parity-echo", 1) < 2 * gamma**2
    assert compute_error("xy4", 1) == compute_error("frame", 1)
    assert compute_error("xy4", None) > gamma / 2


def test_the_bare_rival_has_the_same_protection_even_if_the_code_has_none():
    device = make_line(4, spread=9)
    table = ad.encode_circuit(store_plus(A), "leung-4-1", protection="none").compare(device)
    assert read_zero(table, "encoded") < 0.9 < 0.9999 < read_zero(table, "bare")


@pytest.mark.parametrize("protection", ["parity-echo", "xy4"])
@pytest.mark.parametrize(("spread", "echoed"), [(0, False), (0.001, False), (10, True)])
def test_a_protected_wait_keeps_its_length_and_its_state(spread, echoed, protection):
    device = make_line(2, spread=spread, pulse_ns=30)
    plain = ad.compile_circuit(store_plus(A, B), device).circuit
    protected = protect_waits(plain, device, protection)
    device.validate_circuit(protected)
    before, after = (ad.circuit_cost(each, device) for each in (plain, protected))
    assert after["duration_ns"] == pytest.approx(before["duration_ns"])
    assert (after["depth"] > before["depth"] + 1) == echoed
    assert read_zero(ad.predict_circuit(protected, device)) > 0.9995


def test_a_neighbour_in_zero_and_a_wait_beside_a_measurement():
    device = make_line(2, zz=11)
    circuit = cirq.Circuit.from_moments(
        cirq.H(A),
        cirq.wait(A, B, micros=20),
        [cirq.wait(A, micros=30), cirq.measure(B, key="b")],
        cirq.H(A),
        cirq.measure(A, key="m"),
    )
    plain = ad.compile_circuit(circuit, device, qubits=[0, 1]).circuit
    assert read_zero(ad.predict_circuit(plain, device)) == pytest.approx(0.5, abs=1e-4)
    assert read_zero(ad.predict_circuit(protect_waits(plain, device, "frame"), device)) > 0.9999


def test_a_device_with_no_known_phases_leaves_the_circuit_as_it_is():
    encoded = ad.encode_circuit(store_plus(A), "leung-4-1")
    assert encoded.compiled("willow_pink") == ad.compile_circuit(encoded.circuit, "willow_pink").circuit
    with pytest.raises(ValueError, match="protection"):
        ad.encode_circuit(store_plus(A), "leung-4-1", protection="echo")
