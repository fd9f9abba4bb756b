import cirq
import pytest

import cirq_adcodes as ad


def test_an_inverted_measurement_keeps_its_readout_error(tmp_path):
    path = tmp_path / "inverted.qasm"
    path.write_text(ad.to_qasm(cirq.Circuit(cirq.measure(cirq.q(0), key="m", invert_mask=(True,)))))
    circuit = ad.read_circuit(path, device="line")
    table = ad.predict_circuit(circuit, "line", keys=["bit0"]).set_index("bit0")
    assert table.probability[0] == pytest.approx(0.004)
