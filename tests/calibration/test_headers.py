"""Labels and units in a calibration are read rightly or refused, and a stand-in is reported."""

import gzip
from dataclasses import replace

import numpy as np
import pytest

import cirq_adcodes as ad


@pytest.fixture
def edited(fixtures, tmp_path):
    def device(old="", new="", encoding="utf-8", **options):
        text = (fixtures / "headers/qubit-id-header.csv").read_text()
        assert old in text
        (tmp_path / "chip.csv").write_bytes(text.replace(old, new).encode(encoding))
        return ad.get_device(tmp_path / "chip.csv", **options)

    return device


@pytest.mark.parametrize(("name", "readout"), [("qubit-id", 0.01), ("percent", 0.004), ("usec", 0.01)])
def test_files(fixtures, name, readout):
    device = ad.get_device(fixtures / f"headers/{name}-header.csv")
    table = device.table()
    assert (table.t1_us.tolist(), device.measure_ns) == ([100, 200, 20, 300], 1500)
    assert np.allclose(table[["readout_0to1", "one_qubit_error"]], [readout, 0.0003])


@pytest.mark.parametrize(
    ("header", "t1_us"),
    [
        ("T1 [ms]", 1e5),
        ("t1 in microseconds", 100),
        ("T1 (Âµs)", 100),
        ("T1 (Î¼s)", 100),
        ("T1 (ms) mean", 1e5),
        ("T1", 100),
    ],
)
def test_units_of_time(edited, header, t1_us):
    assert edited("T1 (us)", header).table().t1_us[0] == t1_us


def test_a_percentage_for_pairs(edited):
    assert np.allclose(edited("CZ error", "CZ error [%]").coupler_table().two_qubit_error, 0.003e-2 * 1.25)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("T1 (us)", "T1 (cycles)", r"unit of the column 'T1 \(cycles\)'"),
        ("T1 (us)", "T1 (?s)", "unit of the column"),
        ("Gate length (ns)", "Gate length (dt)", "unit of the column"),
        ("SX error", "SX error (ppm)", "unit of the column"),
        ("CZ error", "CZ error (x 1e-3)", "unit of the column"),
        ("Readout error", "Readout error (‰)", "unit of the column"),
        ("1500", "1.500", "takes 1.5 ns"),
        ("Qubit ID", "Transmon", "If 'Transmon' holds the qubits' numbers"),
        ("\n0,100", "\n,100", "line 4: the qubit's number is blank"),
        ("Readout length (ns)", "Operational", "line 2: Operational must be yes or no"),
    ],
)
def test_what_is_not_known_is_refused(edited, old, new, cause):
    with pytest.raises(ValueError, match=cause):
        edited(old, new)


def test_an_unknown_unit_in_properties_is_refused(tmp_path):
    (tmp_path / "chip.json").write_text(
        '{"gates": [], "qubits": [[{"name": "T1", "value": 9000, "unit": "dt"}]]}'
    )
    with pytest.raises(ValueError, match="unit 'dt' of T1"):
        ad.get_device(tmp_path / "chip.json")


def test_a_missing_gate_time_has_a_stand_in_that_can_be_replaced(edited, tmp_path):
    lacking = ("Single-qubit gate length (ns)", "Other")
    device = edited(*lacking)
    notes = ad.predict("dual-rail-bare", device, "1us").attrs["assumptions"]
    assert device.one_qubit_ns == 60 and any("60 ns stands in" in note for note in notes)
    ad.save_device(device, tmp_path / "saved.toml")
    for ns in (32, 60):
        for given in (
            edited(*lacking, assume={"one_qubit_ns": ns}),
            ad.get_device(tmp_path / "saved.toml", assume={"one_qubit_ns": ns}),
        ):
            assert given.one_qubit_ns == ns and not any("stands in." in note for note in given.assumptions)
    # A dataset resumes if its calibration is the same, and this is the one that a file with the time gives.
    assert replace(edited(*lacking, assume={"one_qubit_ns": 32}), assumptions=()) == replace(
        edited(), assumptions=()
    )


def test_slow_qubits_get_no_stand_in(edited):
    device = edited(
        "T1 (us),T2 (us),Readout error,Readout length (ns),Single-qubit",
        "T1 (s),T2 (s),Readout error,Readout length (ns),Other",
    )
    assert device.one_qubit_ns is None


def test_other_missing_values_are_suggested(edited):
    with pytest.raises(ValueError, match=r"--assume measure_ns=VALUE.*Typical.*measure_ns=1500"):
        ad.predict("dual-rail-bare", edited("Readout length (ns)", "Other"), "1us")


@pytest.mark.parametrize(
    "read",
    [ad.get_device, ad.get_code, ad.fit_decay, ad.read_circuit, lambda path: ad.analyze_counts(path, "bare")],
)
@pytest.mark.parametrize(
    "content",
    [
        gzip.compress(b"delay_us,n_0,n_1\n", mtime=0),
        np.arange(200, dtype="<i2").tobytes(),
        bytes(range(1, 128)),
        bytes(range(32, 256)),
        "delay_us,n_0,n_1,メモ\n0,1,2,テスト\n".encode("shift_jis"),
        "delay_us,n_0,n_1,備考\n0,1,2,、\n".encode("shift_jis"),
    ],
    ids=len,
)
def test_what_is_not_text_says_so(tmp_path, read, content):
    (tmp_path / "file.csv").write_bytes(content)
    with pytest.raises(ValueError, match=r"not a text file.*Save it as UTF-8"):
        read(tmp_path / "file.csv")
