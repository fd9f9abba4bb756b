import json

import cirq
import cirq_google
import numpy as np
import pytest

import cirq_adcodes as ad

q = cirq.LineQubit


@pytest.mark.parametrize("name", ["willow_pink", "weber", "rainbow"])
def test_googles_devices_match_cirq_google(name):
    device, real = ad.get_device(name), cirq_google.engine.create_device_from_processor_id(name)
    noise = cirq_google.engine.load_device_noise_properties(name)
    assert set(device.qubits) == real.metadata.qubit_set
    assert set(map(frozenset, device.couplers)) == real.metadata.qubit_pairs
    for qubit, values in device.qubits.items():
        assert 1 / values.decay_rate == pytest.approx(noise.t1_ns[qubit])
        assert values.misreads() == pytest.approx(noise.readout_errors[qubit])
        if noise.tphi_ns[qubit] < 1e10:
            assert 1 / values.dephasing_rate == pytest.approx(noise.tphi_ns[qubit])
        else:
            assert 1 / values.dephasing_rate < 1e5
    assert min(c.two_qubit_error for c in device.couplers.values()) > 0
    two_qubit = cirq.CZPowGate if device.gate == "cz" else cirq_google.SycamoreGate
    assert {c.two_qubit_ns for c in device.couplers.values()} == {noise.gate_times_ns[two_qubit]}
    assert device.measure_ns == noise.gate_times_ns[cirq.MeasurementGate]


def test_only_calibrated_gates_can_be_chosen():
    assert ad.get_device("weber", gate="sqrt_iswap").gate == "sqrt_iswap"
    with pytest.raises(ValueError, match="covers sycamore, sqrt_iswap, not cz"):
        ad.get_device("weber", gate="cz")


def test_googles_json_reads_like_the_shipped_calibration(tmp_path):
    cirq.to_json(cirq_google.engine.load_median_device_calibration("rainbow"), tmp_path / "mine.json")
    device, shipped = ad.get_device(tmp_path / "mine.json"), ad.get_device("rainbow")
    assert (device.qubits, device.couplers) == (shipped.qubits, shipped.couplers)
    assert "no durations" in device.assumptions[-1]


@pytest.mark.parametrize("name", ad.device_names())
def test_every_device_saves_as_toml(tmp_path, name):
    ad.save_device(name, tmp_path / "saved.toml")
    assert ad.get_device(tmp_path / "saved.toml") == ad.get_device(name)


def test_format_version_1_still_opens(fixtures):
    device = ad.get_device(fixtures / "device-v1.toml")
    assert device.qubits[q(2)] == ad.Qubit(30, 40, 0.001, 0.01, 0.03)
    assert device.couplers[q(0), q(1)] == ad.Coupler(0.02, 60)
    assert (device.reset_ns, device.latency_ns, device.feed_forward) == (None, 250, True)
    assert len(device.usable_qubits) == 4


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("version = 4\nqubits = 2", "device format version 4"),
        ("qubits = 2\nt1 = 5", "Unknown key 't1'"),
        ("qubits = 2\nt1_us = -5", "t1_us of qubit 0 must be in microseconds"),
        ("qubits = 2\nt1_us = 80e-6", "in microseconds"),
        ("qubits = 2\nreadout_0to1 = 0.996\nreadout_1to0 = 0.99", "not fidelities"),
        ("qubits = 2\ncouplers = 'all'\ntwo_qubit_error = 0.997", "not fidelities"),
        ("qubits = 2\nreadout_0to1 = 3", "must be a probability"),
        ("qubits = 2\nt1_us = '5us'", "must be a number"),
        ("qubits = 2\ncouplers = [[0, 7]]", "does not join"),
        ("qubits = 2\n[qubit.5]\nt1_us = 1", "no qubit 5"),
        ("qubits = 2\nfeed_forward = 'no'", "must be a bool"),
        ("qubits = 99999999999", "limit is 2048"),
        ("qubits = [", "bad.toml"),
        ("qubits = 2\nt2_us = 50\nt2_ramsey_us = 60", "above its T2"),
        ("qubits = 2\nt1_us = 20\nt2_us = 90\nt2_ramsey_us = 60", r"above its T2 \(40\)"),
        ("qubits = 2\nt2_us = 50\nt2_ramsey_us = 20\ndetuning_spread_khz = 3", "give one"),
        ("qubits = 2\ndetuning_khz = 5e6", "in the unit kHz"),
        ("qubits = 2\ncouplers = 'all'\nzz_khz = -60000", "in the unit kHz"),
        ("qubits = 2\ncouplers = 'all'\nzz_khz = 6e-5", "in the unit kHz"),
        ("qubits = 2\nparity_khz = -3", "zero or more"),
        ("qubits = 2\npreparation_error = 0.99", "at most 0.5"),
    ],
)
def test_bad_toml(tmp_path, text, cause):
    (path := tmp_path / "bad.toml").write_text(text)
    with pytest.raises(ValueError, match=cause):
        ad.get_device(path)


IBM = """Qubit,T1 (us),T2 (us),Prob meas0 prep1,Prob meas1 prep0,Readout length (ns),√x (sx) error,ECR error,Gate time (ns),Operational
0,100.5,250.5,0.03,0.01,1400,0.0002,"0_1:0.008","0_1:660",true
1,80.25,60.5,0.02,0.01,1400,0.0004,"1_2:1; 1_3:0.004","1_2:660; 1_3:600",true
2,,,0.02,0.01,1400,0.0004,,,true
3,90.5,70.5,0.02,0.01,1400,0.0004,,,false
"""


def as_german_spreadsheet(text):
    import csv

    rows = [
        [f'"{cell.replace(".", ",")}"' for cell in row[::-1]] for row in csv.reader(text.upper().splitlines())
    ]
    return ("Kalibrierung\r\n\r\n" + "\r\n;;\r\n".join(map(";".join, rows))).encode("utf-16")


@pytest.mark.parametrize("saved", [str.encode, as_german_spreadsheet])
def test_ibm_csv_and_its_gaps(tmp_path, saved):
    (path := tmp_path / "ibm.csv").write_bytes(saved(IBM))
    device = ad.get_device(path)
    assert vars(device.qubits[q(0)]) == pytest.approx(vars(ad.Qubit(100.5, 201, 0.0003, 0.01, 0.03)))
    assert device.usable_couplers == {(q(0), q(1)): ad.Coupler(0.01, 660)}
    notes = " ".join(device.notes())
    for reported in (
        "2·T1 on qubits 0",
        "no t1_us, t2_us are not used: 2",
        "dead are not used: 3",
        "dead are not used: 1-2",
    ):
        assert reported in notes
    assert "60 ns stands in" in notes
    table = ad.predict("dual-rail-bare", device.assuming(one_qubit_ns=60), "1us")
    assert sorted(table.qubits.item().split()) == ["0", "1"]
    assert any("one_qubit_ns is taken as 60" in note for note in table.attrs["assumptions"])


def test_measured_t2_replaces_the_inferred(tmp_path):
    (path := tmp_path / "t2.csv").write_text("Qubit;T2 (µs)\n5_4;12,5\n")
    assert ad.get_device("willow_pink", t2=path).qubits[cirq.GridQubit(5, 4)].t2_us == 12.5
    rates = [v.dephasing_rate for v in ad.get_device("willow_pink", t2="median").qubits.values()]
    assert 1e-3 / np.array(rates) == pytest.approx(75.9, abs=0.05)
    with pytest.raises(ValueError, match="already has t1_us"):
        ad.get_device("willow_pink", assume={"t1_us": 500})


GAPS = {"one_qubit_ns": 60, "two_qubit_ns": 400, "measure_ns": 1500}


@pytest.mark.parametrize(
    ("pattern", "qubits", "median_t1", "lacks"),
    [
        ("*melbourne*", 15, 58.49, list(GAPS)),
        ("*kyoto*", 127, 215.04, ["one_qubit_ns"]),
        ("*osaka*", 127, 284.76, ["one_qubit_ns"]),
        ("*kyiv*", 127, 285.16, None),
        ("*torino*", 133, 180.63, ["one_qubit_ns"]),
        ("*fez*", 156, 145.14, []),
        ("*lima*", 5, 59.70, []),
        ("*kingston*", 156, 282.82, []),
        ("garnet*", 20, 43.72, list(GAPS)),
    ],
)
def test_real_calibrations(hardware_data, pattern, qubits, median_t1, lacks):
    (path,) = (hardware_data / "calibrations").glob(pattern)
    table = ad.get_device(path).table()
    assert (len(table), round(table.t1_us.median(), 2)) == (qubits, median_t1)
    for name in ["couplers = "] if lacks is None else lacks:
        if name == "one_qubit_ns":
            assert any("60 ns stands in" in note for note in ad.get_device(path).notes())
            continue
        with pytest.raises(ValueError, match=name):
            ad.predict("leung-4-1", path, "5us")
    if lacks is not None:
        device = ad.get_device(path, assume={name: GAPS[name] for name in lacks})
        assert 0.6 < ad.predict("leung-4-1", device, "5us").fidelity.item() < 0.995


def test_brakets_readout_errors_are_errors(hardware_data):
    (path,) = (hardware_data / "calibrations").glob("garnet*")
    provider = json.loads(json.loads(path.read_text()))["provider"]["properties"]
    device = ad.get_device(path)
    assert device.qubits[q(1)].readout_0to1 == provider["one_qubit"]["1"]["readout_error_0_to_1"]
    assert device.couplers[q(1), q(2)].two_qubit_error == pytest.approx(
        1.25 * (1 - provider["two_qubit"]["1-2"]["fCZ"])
    )
