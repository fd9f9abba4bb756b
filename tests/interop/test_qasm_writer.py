import cirq
import pytest

import cirq_adcodes as ad

INVERTED = cirq.Circuit(cirq.measure(cirq.q(0), key="m", invert_mask=(True,)))


def test_an_inverted_measurement_keeps_its_readout_error(tmp_path):
    path = tmp_path / "inverted.qasm"
    path.write_text(ad.to_qasm(INVERTED, invert_bits=True))
    circuit = ad.read_circuit(path, device="line")
    table = ad.predict_circuit(circuit, "line", keys=["bit0"]).set_index("bit0")
    assert table.probability[0] == pytest.approx(0.004)


def test_the_form_that_qiskit_loads_says_that_it_swaps_the_readout_errors(caplog):
    assert "x q[0];" in ad.to_qasm(INVERTED)
    assert "swaps its two readout errors" in caplog.text
