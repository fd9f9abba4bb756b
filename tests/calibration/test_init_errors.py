import json

import cirq
import pytest

import cirq_adcodes as ad
from cirq_adcodes.calibration.init_errors import undo_init_errors

q = cirq.LineQubit


@pytest.fixture
def read(fixtures, tmp_path):
    """The fixture of IBM's properties, with an `init_error` on its first qubits."""

    def read(*errors, unit=""):
        document = json.loads((fixtures / "ibm-properties.json").read_text())
        for own, error in zip(document["qubits"], errors, strict=False):
            own.append({"name": "init_error", "unit": unit, "value": error})
        (tmp_path / "props.json").write_text(json.dumps(document))
        return ad.get_device(tmp_path / "props.json")

    return read


def test_the_vendors_own_benchmark_gives_back_its_readout_errors(read):
    vendor, qubit = read().qubits[q(0)], read(0.4, unit="%").qubits[q(0)]
    assert qubit.preparation_error == pytest.approx(0.004)
    a, b = qubit.misreads()
    measured = (0.996 * a + 0.004 * (1 - b), 0.996 * b + 0.004 * (1 - a))
    assert measured == pytest.approx(vendor.misreads(), abs=1e-12)


def test_a_table_gives_it_too(tmp_path):
    rows = (
        "Qubit,T1 (us),Prob meas1 prep0,Prob meas0 prep1,Init error\n0,90,0.01,0.01,0.01\n1,90,0.01,0.02,\n"
    )
    (tmp_path / "chip.csv").write_text(rows)
    first, second = ad.get_device(tmp_path / "chip.csv").qubits.values()
    assert (first.preparation_error, *first.misreads()) == pytest.approx((0.01, 0, 0))
    assert (second.preparation_error, *second.misreads()) == (None, 0.01, 0.02)


def test_figures_that_cannot_be_right_are_reported(read):
    device = read(0.2, 1)
    assert (device.qubits[q(0)].misreads(), device.qubits[q(1)]) == ((0, 0), read().qubits[q(1)])
    assert "chance on qubits 1" in device.assumptions[-2] and "error on qubits 0" in device.assumptions[-1]
    with pytest.raises(ValueError, match="init_error of qubit 0 must be a probability"):
        read(-0.1)


def test_the_older_reading_of_a_file_is_recognised_and_no_other(read):
    old, new = read(), read(0.004, 0.2)
    assert new.qubits != old.qubits and undo_init_errors(new, old).qubits == old.qubits
    assert undo_init_errors(new, new) == new
    for other in (old.with_t2({0: 1}), read(0.003, 0.2)):
        assert undo_init_errors(new, other).qubits != other.qubits
    assert undo_init_errors(old.assuming(preparation_error=0), old).qubits != old.qubits
