import cirq
import pytest
from qiskit_ibm_runtime.fake_provider import FakeManilaV2

import cirq_adcodes as ad
from cirq_adcodes.noise.own_clock_circuits import make_barrier
from cirq_adcodes.noise.timeline import compute_duration_ns


def test_an_identity_keeps_its_time_and_a_barrier_takes_none():
    backend, (a, b) = FakeManilaV2(), cirq.LineQubit.range(2)
    device = ad.get_device(backend)
    moments = [
        cirq.X(a),
        *[cirq.I(a)] * 10,
        make_barrier([a, b]),
        cirq.identity_each(a, b),
        cirq.measure(a, b, key="m"),
    ]
    circuit = cirq.Circuit.from_moments(*moments)
    exported = ad.read_circuit(ad.to_qiskit(circuit, backend), device)
    expected = 12 * device.one_qubit_ns + device.measure_ns
    assert [compute_duration_ns(each, device) for each in (circuit, exported)] == pytest.approx(
        [expected] * 2
    )
