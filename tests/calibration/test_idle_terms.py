import json
from pathlib import Path

import cirq
import numpy as np
import pytest
import qiskit_ibm_runtime.fake_provider

import cirq_adcodes as ad

q = cirq.LineQubit
BACKENDS = Path(qiskit_ibm_runtime.fake_provider.__file__).parent / "backends"


def test_format_version_2_opens_and_saves(fixtures, tmp_path):
    device = ad.get_device(fixtures / "device-v2.toml")
    assert device.qubits[q(0)] == ad.Qubit(120, 100, 0.0004, 0.006, 0.015, False, 7, 3, None, 2, 0.02, 0.005)
    assert (device.qubits[q(2)].detuning_khz, device.qubits[q(2)].t2_ramsey_us) == (-12.5, 40)
    assert device.coupler_table().zz_khz.tolist() == [-60, -60, 25]
    assert device.unknown_terms() == []
    ad.save_device(device, path := tmp_path / "saved.toml")
    assert path.read_text().startswith("version = 2")
    assert ad.get_device(path) == device


def test_a_device_without_the_terms_is_saved_as_version_1_and_they_are_unknown(tmp_path):
    ad.save_device("line", path := tmp_path / "saved.toml")
    assert path.read_text().startswith("version = 1")
    device = ad.get_device(path)
    assert device.table().detuning_khz.isna().all()
    assert device.unknown_terms() == ["slow noise", "ZZ"]
    assert device.assuming(zz_khz=0).unknown_terms() == ["slow noise"]


def test_the_ramsey_time_is_where_free_coherence_falls_to_1_over_e(fixtures):
    table = ad.get_device(fixtures / "device-v2.toml").table()
    time, spread = table.t2_ramsey_us, table.detuning_spread_khz / 1e3
    assert np.allclose(time / table.t2_us + (2 * np.pi * spread * time) ** 2 / 2, 1)


@pytest.mark.parametrize(("name", "known", "median"), [("boston", 175, 4.0855), ("cusco", 131, -68.4023)])
def test_ibms_zz_with_zeros_as_missing(name, known, median):
    zz = ad.get_device(BACKENDS / name / f"props_{name}.json").coupler_table().zz_khz
    assert (zz.count(), zz.median()) == (known, pytest.approx(median, abs=1e-4))


def test_zz_names_are_resolved_against_the_couplers(tmp_path):
    def read(**values):
        gates = [{"gate": "cz", "qubits": pair, "parameters": []} for pair in ([1, 12], [11, 2], [7, 17])]
        general = [{"name": name, "unit": "GHz", "value": khz / 1e6} for name, khz in values.items()]
        (path := tmp_path / "props.json").write_text(
            json.dumps({"qubits": [[]] * 18, "gates": gates, "general": general})
        )
        device = ad.get_device(path)
        return device.coupler_table().zz_khz.fillna(0).tolist(), device.assumptions[-1]

    assert read(zz_112=5, zz_211=6, zz_717=-7)[0] == pytest.approx([5, 6, -7])
    values, note = read(zz_112=5, zz_177=7)
    assert values == pytest.approx([0, 0, 7])
    assert "unknown: zz_112" in note


@pytest.mark.parametrize(
    ("more", "cause"),
    [
        ("[qubit.q2]\nt1_us = 9", "qubit 2 is given twice"),
        ('[coupler."3-2"]\nzz_khz = 9', "coupler 2-3 is given twice"),
        ("[instructions]\nclock_ns = 4\nmid_measure_errors = {0 = 2}", "needs mid_measure_time"),
    ],
)
def test_a_value_that_would_have_no_effect_is_refused(fixtures, tmp_path, more, cause):
    (tmp_path / "device.toml").write_text((fixtures / "device-v2.toml").read_text() + more)
    with pytest.raises(ValueError, match=cause):
        ad.get_device(tmp_path / "device.toml")


def test_names_with_hyphens_come_back_from_their_file(tmp_path):
    (tmp_path / "device.toml").write_text('qubits = ["top-left", "top-right"]\ncouplers = "all"')
    device = ad.get_device(tmp_path / "device.toml")
    ad.save_device(device, tmp_path / "saved.toml")
    assert ad.get_device(tmp_path / "saved.toml") == device


@pytest.mark.parametrize(
    ("row", "cause"), [("q0,60", "listed twice"), (",60", "no qubit ''"), ("1,-6", "at least 0.01")]
)
def test_a_bad_row_of_measured_t2_is_named_by_its_line(tmp_path, row, cause):
    (tmp_path / "t2.csv").write_text(f"qubit,t2_us\n0,50\n{row}\n")
    with pytest.raises(ValueError, match=f"line 3: .*{cause}"):
        ad.get_device("line", t2=tmp_path / "t2.csv")


def test_a_table_with_no_t2_is_refused(tmp_path):
    (tmp_path / "t2.csv").write_text("qubit,t2_us\n0,\n1,\n")
    with pytest.raises(ValueError, match="no value in its column"):
        ad.get_device("line", t2=tmp_path / "t2.csv")
