import io
import json

import cirq
import numpy as np
import pandas as pd
import pytest

import cirq_adcodes as ad
from cirq_adcodes.support.table_text import to_csv

CLEAN = """state,bitstring,count
0,0000,1450
0,1111,400
0,0111,100
0,0011,50
1,0011,900
1,0100,60
1,0101,40
"""
FRAME = pd.read_csv(io.StringIO(CLEAN), dtype=str)


def test_decoding_by_hand():
    table = ad.analyze_counts(FRAME, "leung-4-1")
    assert table.fidelity.tolist() == pytest.approx([1950 / 2000, 960 / 1000])
    assert table.uncorrected_fidelity.tolist() == pytest.approx([1850 / 2000, 900 / 1000])
    assert table.postselected_fidelity.tolist() == pytest.approx([1850 / 1900, 1])
    assert table.acceptance.tolist() == pytest.approx([0.95, 0.9])


def test_bit_order_and_qubits():
    shuffled = FRAME.assign(bitstring=[s[1] + s[3] + "1" + s[0] + s[2] for s in FRAME.bitstring])
    expected = ad.analyze_counts(FRAME, "leung-4-1")
    for order, qubits in (("cirq", [3, 0, 4, 1]), ("qiskit", [1, 4, 0, 3])):
        pd.testing.assert_frame_equal(
            ad.analyze_counts(shuffled, "leung-4-1", qubits=qubits, bit_order=order), expected
        )


def workbook(frame):
    frame.astype(int).to_excel(buffer := io.BytesIO(), index=False, startrow=2, startcol=1)
    return buffer.getvalue()


@pytest.mark.parametrize(
    "content",
    [
        CLEAN.replace(",", "\t").encode("utf-16"),
        CLEAN.replace(",", ";").replace("1450", "1.450").replace("\n", "\r\n\r\n").encode("utf-8-sig"),
        ("My counts, May\n\n" + FRAME.iloc[:, ::-1].rename(columns=str.upper).to_csv()).encode(),
        (FRAME[:4].to_csv(index=False) + FRAME[4:].to_csv(index=False)).encode(),
        FRAME.astype(int).to_csv(index=False).encode(),
        FRAME.loc[FRAME.index.repeat(FRAME["count"].astype(int))]
        .assign(count=1)
        .to_csv(index=False)
        .encode(),
        FRAME.assign(state="|" + FRAME.state + ">", bitstring="'" + FRAME.bitstring)
        .to_csv(index=False)
        .encode(),
        json.dumps(FRAME.astype({"count": int, "state": int}).to_dict("records")).encode(),
        workbook(FRAME),
        FRAME.astype(float).to_csv(index=False).encode(),
    ],
    ids=[
        "utf16",
        "semicolons",
        "title",
        "joined",
        "no zeros",
        "a row a shot",
        "kets",
        "json",
        "xlsx",
        "floats",
    ],
)
def test_files_as_people_save_them(tmp_path, content):
    (path := tmp_path / "counts").write_bytes(content)
    pd.testing.assert_frame_equal(ad.analyze_counts(path, "leung-4-1"), ad.analyze_counts(FRAME, "leung-4-1"))


@pytest.mark.parametrize(
    ("text", "options", "cause"),
    [
        (CLEAN.replace("1450", "-3"), {}, "line 2: count must be a whole number"),
        (CLEAN.replace("1450", "inf"), {}, "not a finite number"),
        (CLEAN.replace("1450", "2.5"), {}, "whole number"),
        (CLEAN.replace("1450", "1.000"), {}, "decimal or thousands"),
        (CLEAN[:-3], {}, "line 8: count"),
        (CLEAN.replace("0111", "01x1"), {}, "line 4: '01x1' is not a string of bits"),
        (CLEAN.replace("0111", "011"), {}, "line 4: '011' has fewer bits"),
        (CLEAN.replace("0111", "1.1E+11"), {}, "rounded the bit string"),
        (CLEAN.replace("1,0011", "2,0011"), {}, "line 6: the state '2'"),
        (CLEAN.replace("1,0011", "+i,0011"), {}, "cannot be done from each qubit measured in Y"),
        (CLEAN.replace("count", "n"), {}, "no header row"),
        (CLEAN, {"by": ["day"]}, "no column 'day'"),
        (CLEAN, {"qubits": [0, 1, 2, 9]}, "4-bit strings"),
        (FRAME.astype(int).to_csv(index=False), {"qubits": [3, 2, 1, 0]}, "--width"),
    ],
)
def test_ambiguous_or_broken_files_name_the_cause(tmp_path, text, options, cause):
    (path := tmp_path / "counts.csv").write_text(text)
    with pytest.raises(ValueError, match=cause):
        ad.analyze_counts(path, "leung-4-1", **options)


def test_labels_stay_text_in_pages_and_spreadsheets(tmp_path):
    labels = ["=HYPERLINK(1)"] * 4 + ["<script>$\\x$</script>"] * 3
    table = ad.analyze_counts(FRAME.assign(note=labels), "leung-4-1", by=["note"])
    assert "\n'=HYPERLINK(1)," in to_csv(table)
    page = ad.write_counts_report(table, tmp_path / "report.html", title="<b>").read_text()
    assert "&lt;script&gt;" in page
    assert "<script>" not in page
    assert "<b>" not in page


@pytest.mark.parametrize(("t1_us", "verdict"), [(100, "consistent"), (60, "inconsistent")])
def test_a_table_is_predicted_from_the_circuits_that_ran(tmp_path, t1_us, verdict):
    from dataclasses import replace

    line = ad.get_device("line")
    truth = replace(
        line, qubits={q: replace(v, t1_us=t1_us, t2_us=1.5 * t1_us) for q, v in line.qubits.items()}
    )
    tasks = [
        t for t in ad.memory_experiment("leung-4-1", line, "9us").adaptive_tasks if t.state in ("1", "+")
    ]
    sampler, rows, circuits = ad.ExactSimulator(seed=3, noise=ad.DeviceNoise(truth)), [], {}
    for task, write in zip(tasks, (ad.to_qasm, cirq.to_json), strict=True):
        (path := tmp_path / task.state).write_text(write(task.circuit))
        circuits[task.state] = path
        seen = sampler.run(task.circuit, repetitions=20_000).histogram(key="data")
        rows += [(task.state, f"{value:04b}", count) for value, count in seen.items()]
    table = ad.analyze_counts(
        pd.DataFrame(rows, columns=FRAME.columns),
        "leung-4-1",
        readout="adcodes",
        device=line,
        circuits=circuits,
    )
    assert set(table.verdict) == {verdict}


def test_the_ibmqx4_codewords(hardware_data):
    path, options = (
        hardware_data / "ibmqx4-codewords/counts.csv",
        {"qubits": [3, 2, 1, 4], "bit_order": "qiskit"},
    )
    table = ad.analyze_counts(path, "leung-4-1", **options)
    assert table[["shots", "fidelity", "uncorrected_fidelity", "postselected_fidelity", "acceptance"]].round(
        6
    ).to_numpy().tolist() == [
        [393216, 0.868223, 0.815534, 0.975900, 0.683800],
        [401408, 0.839625, 0.805026, 0.987056, 0.701912],
    ]
    assert table.run_scatter.round(3).tolist() == [0.024, 0.043]
    assert np.allclose(table.stderr, table.run_scatter / np.sqrt([48, 49]))
    by_run = ad.analyze_counts(path, "leung-4-1", **options, by=["run"])
    assert len(by_run) == 97
    assert by_run.groupby("state").pooled_stderr.first().tolist() == table.stderr.tolist()


def test_a_table_is_never_read_through_a_circuit_that_did_not_run():
    words = [f"{i:07b}" for i in np.flatnonzero(ad.get_code("steane-7-1").codewords[0])]
    flipped = [str(1 - int(word[0])) + word[1:] for word in words]
    frame = pd.DataFrame({"state": "0", "bitstring": words + flipped, "count": 10})
    with pytest.raises(ValueError, match="Use --recovery standard"):
        ad.analyze_counts(frame, "steane-7-1")
    row = ad.analyze_counts(frame, "steane-7-1", recovery="standard").iloc[0]
    assert (row.fidelity, row.acceptance) == (1, 0.5)
    with pytest.raises(ValueError, match="--readout adcodes"):
        ad.analyze_counts(FRAME.assign(state="+"), "leung-4-1")


def test_runs_that_cannot_be_told_apart_are_named(caplog):
    ad.analyze_counts(pd.concat([FRAME.assign(day=day, run=1) for day in "ab"]), "leung-4-1")
    assert "several rows in one run" in caplog.text
    ad.analyze_counts(FRAME.assign(wait=FRAME.index), "leung-4-1")
    assert "--by wait" in caplog.text


@pytest.mark.parametrize(
    "rest",
    [
        "delay[10us] q; c = measure q;",
        "delay[10us] q[0]; delay[10us] q[1]; delay[4us] q[2]; delay[6us] q[2]; delay[10us] q[3]; c = measure q;",
        "x q[0]; c = measure q; x q[0]; delay[10us] q; c = measure q;",
    ],
)
def test_qasm_delays_overlap_and_a_bit_holds_its_last_measurement(tmp_path, rest):
    start = "qubit[4] q; bit[4] c; h q[0]; cx q[0],q[1]; cx q[1],q[2]; cx q[2],q[3];"
    (path := tmp_path / "zero.qasm").write_text(start + rest)
    row = ad.analyze_counts(FRAME[:4], "leung-4-1", device="damping_only", circuits={"0": path}).iloc[0]
    pair_lost = (1 - np.exp(-0.1)) ** 2
    assert row.predicted_fidelity == pytest.approx(1 - pair_lost * (1 - pair_lost), abs=1e-12)
