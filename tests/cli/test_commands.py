import csv
import re
import subprocess
import sys
from pathlib import Path
from xml.etree import ElementTree

import cirq
import pytest

import cirq_adcodes as ad


@pytest.fixture(autouse=True)
def _skip_rendering(monkeypatch):
    """A report's figures take most of a command's time, and they have tests of their own."""
    monkeypatch.setattr("cirq_adcodes.reports.html_page.Page._render_files", lambda page: {})


def columns(rows, names):
    return set(names.split()) <= rows[0].keys()


def test_the_fixed_columns(adcodes):
    rows = adcodes("fidelity leung-4-1 --recovery stabilizer optimal --gamma 0.01 0.1 --format json").rows
    assert columns(rows, "code n k recovery gamma entanglement_fidelity per_qubit_fidelity upper_bound")
    assert [row["upper_bound"] is None for row in rows] == [True, True, False, False]
    assert rows[3]["entanglement_fidelity"] == ad.entanglement_fidelity("leung-4-1", "optimal", 0.1)

    shared = "code device wait_ns rounds fidelity postselected_fidelity acceptance bare_fidelity"
    predicted = adcodes("predict leung-4-1 --device line --wait 0 500ns 5us --rounds 0 1 --format json").rows
    assert columns(predicted, shared)
    assert [row["wait_ns"] for row in predicted] == [0, 500, 5000] * 2
    ran = adcodes("run leung-4-1 --device line --wait 5us --seed 1 --out d --format json").rows
    assert columns(ran, shared + " source shots stderr predicted_fidelity")
    assert ran[0]["predicted_fidelity"] == pytest.approx(predicted[2]["fidelity"], abs=1e-12)
    assert adcodes("analyze d --format json").rows == ran
    assert columns(adcodes("device weber --format json").rows, "qubit t1_us t2_us")


def test_an_optimized_code_works_in_every_command(adcodes, monkeypatch):
    monkeypatch.setattr("cirq_adcodes.tuning.device_search._LAYOUTS", 1)
    monkeypatch.setattr("cirq_adcodes.circuits.synthesis.joint_search._MAX_GENERATIONS", 1)
    (found,) = adcodes(
        "optimize --qubits 3 --logical 1 --gamma 0.1 --starts 4 --out best.json --format json"
    ).rows
    assert columns([found], "n k gamma entanglement_fidelity")
    expected = pytest.approx(found["entanglement_fidelity"], abs=1e-7)
    assert (
        adcodes("fidelity best.json --gamma 0.1 --format json").rows[0]["entanglement_fidelity"] == expected
    )
    assert (
        ad.bell_fidelity(cirq.read_json(json_text=adcodes("circuit best.json --gamma 0.1 --format json").out))
        == expected
    )
    assert "Codewords" in adcodes("show best.json").out
    (row,) = adcodes(
        "run best.json --device damping_only --wait 10536.05ns --repetitions 9 --out d --format json"
    ).rows
    assert row["predicted_fidelity"] == pytest.approx((2 * found["entanglement_fidelity"] + 1) / 3, abs=1e-6)
    (adapted,) = adcodes(
        "optimize --qubits 2 --device weber --wait 1us --starts 2 --out w.json --format json"
    ).rows
    assert len(adapted["qubits"].split()) == 2
    (again,) = adcodes("predict w.json --device weber --wait 1us --format json").rows
    assert (again["qubits"], again["fidelity"]) == (adapted["qubits"], pytest.approx(adapted["fidelity"]))
    assert adapted["named_code"] == "dual-rail-bare"
    assert adapted["fidelity_low"] < adapted["fidelity"] < adapted["fidelity_high"]
    (ideal,) = adcodes(
        "optimize --qubits 3 --device damping_only --wait 5us --starts 4 --out i.json --format json"
    ).rows
    assert "fidelity" not in ideal and ideal["entanglement_fidelity"] > ideal["bare_entanglement_fidelity"]


def test_circuit_formats(adcodes):
    line = "circuit leung-4-1 --gamma 0.1"
    ran = adcodes(line + " --device willow_pink --format json")
    assert ad.bell_fidelity(cirq.read_json(json_text=ran.out)) == pytest.approx(0.983275)
    assert "beyond what willow_pink accepts" in ran.err
    assert ElementTree.fromstring(adcodes(line + " --format svg").out).tag.endswith("svg")
    assert adcodes(line + " --format qasm").out.startswith("OPENQASM 3.0;")
    assert "AD(" not in adcodes(line + " --stage encode").out
    branches = cirq.read_json(json_text=adcodes(line + " --control static --format json").out)
    assert len({circuit.tags for circuit in branches}) == len(ad.static_bell_test("leung-4-1", 0.1))


def test_tables_for_people_and_spreadsheets(adcodes):
    assert "leung-4-1" in adcodes("codes").out
    shown = adcodes("show shor-9-1 --damped 0 1,2").out
    assert "Dampings corrected: 2" in shown
    assert "{1,2}  dimension 2" in shown
    ran = adcodes(
        "fidelity leung-4-1 --gamma-per-qubit 0.1 0.2 0.3 0.9 --worst-case --by-order --plot f.png --format csv"
    )
    (row,) = csv.DictReader(ran.out.splitlines())
    assert float(row["entanglement_fidelity"]) == ad.entanglement_fidelity(
        "leung-4-1", gamma=[0.1, 0.2, 0.3, 0.9]
    )
    assert "loses to a bare qubit" in ran.err
    assert Path("f.png").read_bytes().startswith(b"\x89PNG")


def test_the_report_is_whole_honest_and_self_contained(adcodes):
    ran = adcodes(
        "run leung-4-1 --device willow_pink --wait 1us --rounds 1 --control feed-forward --seed 1 --out d"
    )
    assert "Shot cost: 18 circuits" in ran.err
    page = Path("d/report.html").read_text()
    for text in (
        "not hardware data",
        "did not help",
        "beyond what that device accepts",
        "500 ns stands in",
        "Lifetimes",
        "Syndromes",
    ):
        assert text in page
    assert {source[:11] for source in re.findall(r'(?:src|href)="([^"]*)', page)} == {"data:image/"}


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("fidelity leung --gamma 0.1", "Unknown code"),
        ("fidelity leung-4-1 --gamma 1.5", "[0, 1]"),
        ("fidelity leung-4-1 --gamma -0.1", "[0, 1]"),
        ("fidelity leung-4-1 --gamma much", "invalid float"),
        ("fidelity leung-4-1 --gamma 0.1 --recovery best", "Unknown recovery"),
        ("fidelity leung-4-1 --gamma 0.1 --plot f.doc", "plot format"),
        ("circuit leung-4-1 --gamma 2", "[0, 1]"),
        ("circuit pair-200-99 --gamma 0.1 --device willow_pink", "has 105"),
        ("predict leung-4-1 --device willow --wait 0", "Did you mean willow_pink"),
        ("predict leung-4-1 --device line --wait 5", "no unit"),
        ("predict leung-4-1 --device line --wait -5us", "between 0"),
        ("predict pair-30-14 --device rainbow --wait 0", "has 23"),
        ("run leung-4-1 --device line --wait 0 --sampler qvm --out d", "not line"),
        ("run leung-4-1 --device line --wait 0 --repetitions 0 --out d", "repetitions"),
        ("analyze nowhere", "not there"),
        ("analyze .", "not a dataset"),
        ("optimize --qubits 30 --gamma 0.1 --out f", "up to 6"),
        ("", "COMMAND"),
    ],
)
def test_bad_input_gets_one_message_and_leaves_nothing(adcodes, line, cause):
    ran = adcodes(line)
    assert (ran.status, ran.out, ran.err.count("\n")) == (2, "", 1)
    assert cause in ran.err
    assert not list(Path().iterdir())


@pytest.mark.parametrize(
    "line",
    ["--help", "fidelity pair-1000-499 --gamma 0.01", "fidelity five-5-1 --recovery optimal --gamma 0.1"],
)
def test_light_commands_import_neither_cirq_nor_cvxpy(line):
    ran = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "cirq_adcodes", *line.split()],
        capture_output=True,
        text=True,
        check=True,
    )
    imported = set(re.findall(r"\| +(\w+)$", ran.stderr, re.MULTILINE))
    assert "argparse" in imported
    assert not imported & {"cirq", "cvxpy", "sympy", "matplotlib"}


def test_optimize_does_not_overwrite_a_users_file(adcodes):
    Path("mine.txt").write_text("XZZXI")
    assert adcodes("optimize --qubits 2 --gamma 0.1 --out mine.txt").status == 2
    assert Path("mine.txt").read_text() == "XZZXI"
