from dataclasses import replace

import cirq
import cirq_google
import pytest

import cirq_adcodes as ad

q = cirq.GridQubit


def test_cirqs_router_works_from_the_metadata():
    device = ad.get_device("square_grid")
    assert isinstance(device, cirq.Device)
    assert frozenset((q(0, 1), q(0, 2))) not in device.metadata.qubit_pairs
    circuit = cirq.testing.random_circuit(6, 12, 0.9, {cirq.CZ: 2, cirq.H: 1}, random_state=1)
    routed = cirq.RouteCQC(device.metadata.nx_graph)(circuit)
    device.validate_circuit(cirq.optimize_for_target_gateset(routed, gateset=cirq.CZTargetGateset()))


@pytest.mark.parametrize(
    ("name", "operation", "cause"),
    [
        ("square_grid", cirq.CZ(q(0, 1), q(0, 2)), "no working coupler"),
        ("square_grid", cirq.CNOT(q(1, 1), q(1, 2)), "not a native"),
        ("square_grid", cirq.amplitude_damp(0.1)(q(1, 1)), "not a native"),
        ("square_grid", cirq.CircuitOperation(cirq.FrozenCircuit(cirq.X(q(9, 9)))), "not on device"),
        ("willow_pink", cirq.X(q(5, 5)).with_classical_controls("m"), "no classically controlled"),
        ("weber", cirq.reset(q(4, 4)), "not a native"),
    ],
)
def test_what_a_device_refuses(name, operation, cause):
    with pytest.raises(ValueError, match=cause):
        ad.get_device(name).validate_circuit(cirq.Circuit(operation))


def test_a_calibration_or_a_processor_is_a_device():
    calibration = cirq_google.engine.load_median_device_calibration("willow_pink")
    processor = cirq_google.engine.SimulatedLocalProcessor(
        processor_id="willow_pink", calibrations={calibration.timestamp // 1000: calibration}
    )
    shipped = ad.get_device("willow_pink")
    for device in (ad.get_device(calibration), ad.get_device(processor)):
        assert (device.qubits, device.couplers) == (shipped.qubits, shipped.couplers)
    assert device.name == "willow_pink"


def test_a_device_draws_itself_and_its_name_stays_text():
    html = replace(ad.get_device("line"), name="<b>mine")._repr_html_()
    assert (html.count("<circle"), html.count("<path")) == (16, 15)
    assert "&lt;b&gt;mine" in html


@pytest.mark.parametrize(
    ("arguments", "accepted"),
    [
        ({"device": 7}, "a name, a file, a Device"),
        ({"wait": None}, "cirq.Duration"),
        ({"qubits": [cirq.X] * 4}, "a Cirq qubit"),
    ],
)
def test_a_wrong_type_is_told_what_is_accepted(arguments, accepted):
    with pytest.raises(TypeError, match=accepted):
        ad.predict("leung-4-1", **{"device": "line", "wait": 0} | arguments)
