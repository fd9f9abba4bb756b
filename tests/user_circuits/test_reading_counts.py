"""Counts reach the right circuit and the right bits, from every kind of file, or are refused by name."""

import json
from pathlib import Path

import cirq
import numpy as np
import pandas as pd
import pytest
import qiskit
from qiskit import qasm2, qasm3, qpy
from qiskit.primitives import StatevectorSampler
from qiskit_ibm_runtime import RuntimeEncoder

import cirq_adcodes as ad

IDEAL = ad.get_device("damping_only")


def make_circuit(*flipped):
    """Three qubits, read into the registers `late` and `early` in another order than their own."""
    late, early = qiskit.ClassicalRegister(2, "late"), qiskit.ClassicalRegister(1, "early")
    circuit = qiskit.QuantumCircuit(qiskit.QuantumRegister(3, "q"), late, early)
    circuit.x(flipped)
    circuit.measure([0, 2, 1], [early[0], late[0], late[1]])
    return circuit


CIRCUITS = {"c2": make_circuit(2), "c10": make_circuit(1, 2)}
RIGHT = {"c2": {"001": 50}, "c10": {"011": 50}}


def make_table(*rows):
    return pd.DataFrame(rows, columns=["circuit", "bitstring", "count"])


def check_exact(counts, circuits=CIRCUITS, **options):
    table = ad.compare_circuits(circuits, counts, IDEAL, **options)
    assert (table.circuit.tolist(), table.shots.tolist()) == (["c2", "c10"], [50, 50])
    np.testing.assert_allclose(table.distance, 0, atol=1e-9)
    assert table[["measured_bit0", "measured_bit1", "measured_bit2"]].to_numpy().tolist() == [
        [1, 0, 0],
        [1, 1, 0],
    ]


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "circuits").mkdir()
    (tmp_path / "circuits/c2.qasm").write_text(qasm2.dumps(CIRCUITS["c2"]))
    with (tmp_path / "circuits/c10.qpy").open("wb") as file:
        qpy.dump(CIRCUITS["c10"], file)
    return tmp_path / "circuits"


def save(path, document, **options):
    path.parent.mkdir(exist_ok=True)
    path.write_text(json.dumps(document, **options))
    return path


def test_tables_and_mappings_in_both_orders(folder):
    check_exact(RIGHT)
    check_exact(RIGHT, {name: ad.read_circuit(circuit) for name, circuit in CIRCUITS.items()})
    check_exact({"c10": {"0x3": 50}, "c2": {"0 01": np.int64(50)}})
    table = make_table(("c10.qpy", "110", 50), ("c2", "100", 50))
    check_exact(table, bit_order="cirq")
    table.to_json(folder / "counts.json", orient="records")
    check_exact(folder / "counts.json", folder, bit_order="cirq")


def test_ibm_results_are_matched_by_register_and_then_by_label_or_position(folder, tmp_path, caplog):
    reordered = []
    for name, circuit in CIRCUITS.items():
        reordered.append(
            qiskit.QuantumCircuit(*circuit.qregs, *circuit.cregs[::-1], metadata={"circuit": name})
        )
        for each in circuit.data:
            reordered[-1].append(each)
    labelled = StatevectorSampler().run(reordered[::-1], shots=50).result()
    check_exact(save(tmp_path / "job.json", labelled, cls=RuntimeEncoder), folder, bit_order=None)
    assert not caplog.text
    plain = StatevectorSampler().run(CIRCUITS.values(), shots=50).result()
    check_exact(save(tmp_path / "job.json", plain, cls=RuntimeEncoder), folder)
    assert "taken as c2, c10" in caplog.text
    with pytest.raises(ValueError, match="2 of them for 1 circuits"):
        ad.compare_circuits([folder / "c2.qasm"], tmp_path / "job.json", IDEAL)
    other = qiskit.QuantumCircuit(3)
    other.measure_all()
    with pytest.raises(
        ValueError, match=r"has the bits late\[0\] late\[1\] early\[0\], but the circuit has meas\[0\]"
    ):
        ad.compare_circuits({"c2": other, "c10": other}, tmp_path / "job.json", IDEAL)


def test_a_jobs_circuits_in_one_qpy_file(tmp_path):
    circuits, path = [circuit.copy(name) for name, circuit in CIRCUITS.items()], tmp_path / "job.qpy"
    with path.open("wb") as file:
        qpy.dump(circuits, file)
    check_exact(RIGHT, path)
    content = bytearray(path.read_bytes())
    second = int.from_bytes(content[28:36], "big")
    content[second + 5] = 1
    path.write_bytes(content)
    with pytest.raises(ad.LimitError, match="claims 16,777,219 qubits"):
        ad.compare_circuits(path, RIGHT, IDEAL)
    with path.open("wb") as file:
        for circuit in circuits:
            qpy.dump(circuit, file)
    with pytest.raises(ValueError, match="several QPY files joined"):
        ad.read_circuit(path)


def test_long_strings_that_a_spreadsheet_read_as_numbers_are_not_trusted():
    circuit = cirq.Circuit(cirq.measure(*cirq.LineQubit.range(16)))
    with pytest.raises(ValueError, match="save that column as text"):
        ad.compare_circuits({"c": circuit}, make_table(("c", 10**15, 1), ("c", 1, 1)), "line")


def test_a_folder_of_results_from_braket_and_cirq(folder, tmp_path):
    save(tmp_path / "out/c2.json", {"measuredQubits": [2, 0, 1], "measurements": [[1, 0, 0]] * 50})
    (folder / "c10.qpy").unlink()
    (folder / "c10.qasm").write_text(qasm3.dumps(CIRCUITS["c10"]))
    result = cirq.Simulator().run(ad.read_circuit(folder / "c10.qasm"), repetitions=50)
    cirq.to_json(result, tmp_path / "out/c10.json")
    check_exact(tmp_path / "out", folder)


def test_a_cirq_key_that_is_measured_twice():
    a, b = cirq.LineQubit.range(2)
    circuit = cirq.Circuit(cirq.X(a), cirq.measure(a, b, key="m"), cirq.X(b), cirq.measure(a, b, key="m"))
    for counts in (cirq.Simulator().run(circuit, repetitions=9), {"1101": 9}):
        table = ad.compare_circuits({7: circuit}, {7: counts}, IDEAL)
        assert table.circuit.item() == 7 and table.distance.item() == pytest.approx(0, abs=1e-9)
        assert table.filter(like="measured").to_numpy().tolist() == [[1, 0, 1, 1]]


@pytest.mark.parametrize(
    ("counts", "message"),
    [
        (
            make_table(("c2", "001", 5), ("c3", "001", 5)),
            "line 1: there is no circuit 'c3'. The circuits are c2, c10",
        ),
        (make_table(("c2", "001", 5), ("", "001", 5)), "there is no circuit ''"),
        (make_table(("c2", "0001", 5)), "'0001' has 4 bits, but the circuit c2 has 3"),
        (make_table(("c2", "001", 5), ("c2", "11", 5)), "'11' has 2 bits"),
        (make_table(("c2", "1", 5), ("c2", "11", 5)), "save that column as text"),
        (make_table(("c2", "111", 5), ("c10", "11", 5)), "'11' has 2 bits"),
        (make_table(("c2", "021", 5)), "not a string of bits"),
        (make_table(("c2", "001", 0.5)), "whole number of shots"),
        (make_table(("c2", "001", 0)), "no shots"),
        ({"c3": {"001": 5}}, "there is no circuit 'c3'"),
        ({"c2": {"01": 5}}, "c2: it has 2 bits, but the circuit has 3"),
        ({"c2": {"0x9": 5}}, "it has 4 bits"),
        ({"c2": {"001": 5, "00x": 1}}, "'00x' is not a string of bits"),
        ({"c2": {"001": 0.5}}, "not probabilities"),
    ],
)
@pytest.mark.parametrize("read", [ad.compare_circuits, ad.fit_device])
def test_what_is_refused(read, counts, message):
    with pytest.raises(ValueError, match=message):
        read(CIRCUITS, counts, IDEAL)


def test_no_result_in_a_file_is_passed_over(tmp_path):
    for document, message in (
        (RIGHT | {"c3": {"001": 5}}, "result 2: there is no circuit 'c3'"),
        (RIGHT | {"c2": {"001": 5, "0O1": 1}}, "'0O1' is not a string of bits"),
    ):
        with pytest.raises(ValueError, match=message):
            ad.compare_circuits(CIRCUITS, save(tmp_path / "counts.json", document), IDEAL)


def test_lost_zeros_repeated_rows_and_idle_circuits_are_told_of(caplog):
    rows = [("c2", 1, 25), ("c2", 1, 25), ("c10", 11, 50), ("c10", 111, 0)]
    check_exact(make_table(*rows), CIRCUITS | {"spare": make_circuit(0)})
    assert all(text in caplog.text for text in ("put back", "added up", "left out: spare"))


def test_an_unknown_or_wrong_bit_order(caplog):
    table = make_table(("c2", "001", 50), ("c10", "011", 50))
    with pytest.raises(ValueError, match="does not show its bit order"):
        ad.compare_circuits(CIRCUITS, table, IDEAL, None)
    with pytest.raises(ValueError, match="Unknown bit order 'little'"):
        ad.compare_circuits(CIRCUITS, table, IDEAL, "little")
    check_exact(table)
    assert not caplog.text
    assert "bits reversed" in ad.CircuitComparison(CIRCUITS, table, IDEAL, "cirq").warnings[0]


def test_a_bit_that_is_never_measured():
    circuit = qiskit.QuantumCircuit(1, 3)
    circuit.x(0)
    circuit.measure(0, 2)
    table = ad.compare_circuits({"c": circuit}, {"c": {"100": 9}}, IDEAL)
    assert table.filter(like="measured").to_dict("records") == [{"measured_bit2": 1}]
    with pytest.raises(ValueError, match="never measures its bit 0"):
        ad.compare_circuits({"c": circuit}, {"c": {"100": 9}}, IDEAL, "cirq")


def test_parities_by_number_by_label_and_from_a_table(tmp_path):
    (tmp_path / "p.csv").write_text("Parity;Bits;Circuit\nall;0 1 2;\nown;late[0]^early[0];c2\nown;0,1;c10\n")
    table = ad.compare_circuits(CIRCUITS, RIGHT, IDEAL, parities=tmp_path / "p.csv")
    assert table[["measured_all", "measured_own"]].to_numpy().tolist() == [[1, 1], [0, 0]]
    for parities, message in (
        ({"p": [0, 3]}, "measures no bit '3'"),
        ({"p": [0, "late[0]"]}, "stands twice"),
        ({"p": []}, "no bits"),
        ({"bit0": [0, 1]}, "Rename 'bit0'"),
        (pd.DataFrame({"parity": "p", "bits": ["0", "1"]}), "defined twice"),
        (pd.DataFrame({"parity": "p", "bits": "0", "circuit": ["c3"]}), "no circuit 'c3'"),
    ):
        with pytest.raises(ValueError, match=message):
            ad.compare_circuits(CIRCUITS, RIGHT, IDEAL, parities=parities)


def test_the_commands(adcodes, folder):
    make_table(("c2", "001", 900), ("c2", "011", 100), ("c10", "011", 1000)).to_csv("counts.csv", index=False)
    given = f"counts.csv --circuits {folder} --device line"
    assert "does not show its bit order" in adcodes(f"analyze {given}").err
    given += " --bit-order qiskit"
    shown = adcodes(f"analyze {given} --parities <b>$x$=0,1 --report page.html --figures saved")
    assert shown.status == 0 and "inconsistent" in shown.out and max(map(len, shown.out.splitlines())) <= 120
    page = Path("page.html").read_text("utf-8")
    assert "&lt;b&gt;$x$" in page and "<b>$x$" not in page
    assert {path.stem for path in Path("saved").glob("*.svg")} == {"distances", "parities", "bits", "records"}
    rates = adcodes(f"analyze {given} --rates --bits 1 --format json").rows
    assert [(row["bits"], row["measured"]) for row in rates] == [("late[1]", 0.1), ("late[1]", 1)]
    (row,) = adcodes(f"fit {given} --values readout_0to1:1 --save fitted.toml --format json").rows
    assert (row["value"], row["previous"]) == (pytest.approx(0.1, abs=0.002), 0.004)
    assert ad.get_device("fitted.toml").covariance.stderr == pytest.approx([row["stderr"]], rel=1e-3)
    for line, message in (
        (f"analyze {given} --by run", "give that code with --code"),
        (f"analyze counts.csv --circuits {folder}", "needs --device"),
        ("analyze counts.csv --code leung-4-1 --rates", "does not go with --code"),
        (f"fit {given} --model unit", "does not go with --circuits"),
        (f"fit {given} --values t1", "Choose from default, t1_us"),
        (f"fit {given} --values t1_us:9", "names no value"),
        ("fit counts.csv --values t1_us", "needs --circuits"),
    ):
        ran = adcodes(line)
        assert ran.status == 2 and message in ran.err, line
