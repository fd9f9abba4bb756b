import pytest

import cirq_adcodes as ad


def test_device_wide_values(fixtures):
    device = ad.get_device(fixtures / "device-wide-braket.json")
    assert (len(device.qubits), len(device.couplers), device.one_qubit_ns, device.measure_ns) == (
        4,
        6,
        60e3,
        200e3,
    )
    qubit, coupler = device.table().iloc[3], device.coupler_table().iloc[5]
    assert (qubit.t1_us, qubit.t2_us, qubit.readout_1to0) == pytest.approx((1e8, 1e6, 0.005))
    assert (coupler.two_qubit_error, coupler.two_qubit_ns) == pytest.approx((0.0125, 600e3))
    with pytest.raises(ValueError, match="has no one_qubit_error"):
        device.require()


def test_a_placeholder_cz_is_missing(fixtures):
    device = ad.get_device(fixtures / "placeholder-cz.json", assume={"two_qubit_ns": 60})
    assert device.coupler_table().usable.tolist() == [True, False, True]
    assert any("placeholder" in note and "1-2" in note for note in device.notes())


def test_the_isolated_benchmark_stands_in_for_a_placeholder(fixtures):
    device = ad.get_device(fixtures / "zero-simultaneous-rb.json")
    assert device.table().one_qubit_error.tolist() == pytest.approx([0.003, 0.0015, 0.003, 0.003])
    assert any("on qubits 1. The isolated one" in note for note in device.notes())
