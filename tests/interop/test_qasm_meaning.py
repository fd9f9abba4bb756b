"""OpenQASM means what its specification says, or is refused by name."""

import subprocess
import sys
from dataclasses import replace

import numpy as np
import openqasm3
import pytest

import cirq_adcodes as ad
from cirq_adcodes.interop.qasm.qasm3_parser import parse_quickly


@pytest.fixture
def ideal(fixtures):
    """T1 is 10 µs, and all else is instant and perfect."""
    return ad.get_device(fixtures / "qasm/ideal.toml")


@pytest.fixture
def read(tmp_path):
    def from_text(text, *arguments, **options):
        (tmp_path / "circuit.qasm").write_text(text, "utf-8")
        return ad.read_circuit(tmp_path / "circuit.qasm", *arguments, **options)

    return from_text


def chance_of_1(circuit, device, bit=0):
    table = ad.ExactSimulator().probabilities(ad.add_noise(circuit, device))
    return table.probability[table[f"bit{bit}"] == 1].sum()


@pytest.mark.parametrize(
    ("name", "bit", "right"),
    [
        ("box_duration", 0, np.exp(-0.5)),
        ("condition_too_wide", 1, 0),
        ("conditional_measure", 1, 0.25),
        ("custom_gate_ignored", 0, 1),
        ("delay_dt", 0, np.exp(-0.45)),
        ("delay_opaque", 0, np.exp(-0.45)),
        ("keyword_register", 0, 1),
        ("measure_crosses_barrier", 0, 1),
        ("partial_barrier", 0, np.exp(-0.5)),
        ("rewritten_bit", 0, 1),
        ("standard_gate_missing", 0, 0.5),
        ("two_bit_condition", 2, 1),
        ("unwritten_bit_refused", 1, 1),
        ("unwritten_bit_wrong", 1, 0),
    ],
)
def test_files(fixtures, ideal, name, bit, right):
    circuit = ad.read_circuit(fixtures / f"qasm/{name}.qasm", dt="0.5ns")
    assert chance_of_1(circuit, ideal, bit) == pytest.approx(right, abs=1e-9)


@pytest.mark.parametrize(
    ("body", "right"),
    [
        ("rx(sqrt(2)**2 * pi / 4) q[0];", 0.5),
        ("const int n = 3; const float a = arccos(0) / n; for int i in [1:n] { ry(a) q[0]; }", 0.5),
        ("for int i in [3:-1:1] { if (i == 3) { x q[i]; } cx q[i], q[i - 1]; }", 1),
        ("for int i in {1, 2} x q[i]; ccx q[1], q[2], q[0];", 1),
        ("let ends = q[0:0] ++ q[{3}]; x ends[-1]; cx ends[1], ends[0];", 1),
        ("x q[2:3]; cx q[2:3], q[0:1];", 1),
        ("x q[1:2:3]; cx q[3], q[0]; cx q[2], q[0];", 1),
        (
            "x q[2]; c[1:2] = measure q[1:2]; switch (int(c)) { case 0, 2 { } case 4 { x q[0]; } default { h q[0]; } }",
            1,
        ),
        ("h q[1:2]; c[1:2] = measure q[1:2]; switch (int(c)) { case 2 { } default { x q[0]; } }", 0.75),
        ("h q[1:3]; c[1:3] = measure q[1:3]; if (c > 4) x q[0];", 5 / 8),
        ("h q[1:2]; c[1:2] = measure q[1:2]; if (c[1] ^ c[2] || !c[1]) x q[0];", 0.75),
        ('x q[1]; c[1] = measure q[1]; if (c == "0010") x q[0];', 1),
        ('bit[2] d = "10"; if (d[1]) x q[0];', 1),
        ("h q[1]; bit d = measure q[1]; bool was = d; reset q[1]; d = measure q[1]; if (was) x q[0];", 0.5),
        ("h q[0]; measure q[0]; h q[0];", 0.5),
        ("negctrl @ x q[1], q[0];", 1),
        ("pow(0.5) @ x q[0]; inv @ sx q[0];", 0),
        ("pow(0.5) @ rx(3 * pi) q[0]; rx(pi / 2) q[0];", 0),
        ("pow(-3) @ rx(pi / 6) q[0];", 0.5),
        ("h q[0]; ctrl @ gphase(pi) q[0]; h q[0];", 1),
        ("gate minus a { gphase(pi); } h q[0]; ctrl @ minus q[0], q[1]; h q[0];", 1),
        ("gate h a { x a; } h q[0];", 1),
        ("rx(pi * (3 / 2)) q[0];", 1),
        ("duration t = 2us; x q[0]; delay[2 * t + 1000ns] q[0];", np.exp(-0.5)),
        ("x q[0]; box[5us] { delay[1us] q[0]; delay[2us] q[1]; }", np.exp(-0.5)),
        ("x q[0]; box { delay[5us] q[1]; z q[0]; } x q[0];", 1 - np.exp(-0.5)),
        ("x q[0]; delay[5us] q[1]; barrier q[1], q[2]; barrier q[2], q[0]; x q[0];", 1 - np.exp(-0.5)),
        ("/* x q[0]; */ // x q[0];\n#pragma braket verbatim\nbox { h q[0]; }", 0.5),
    ],
)
def test_version_3(read, ideal, body, right):
    circuit = read(f"OPENQASM 3.0; qubit[4] q; bit[4] c; {body}\nc[0] = measure q[0];")
    assert chance_of_1(circuit, ideal) == pytest.approx(right, abs=1e-9)


@pytest.mark.parametrize(
    ("body", "right"),
    [
        ("rx(pi * 2^3 / 16) q[0];", 0.5),
        ("rx(1 / 2 * pi) q[0];", 0.5),
        ("gate sx a { x a; } sx q[0];", 1),
        (
            "opaque delay(t) a; opaque ecr a, b; gate f a { h a; } gate g a { z a; } gate k a { x a; } k q[0];",
            1,
        ),
        ("qreg p[1]; x p; cx p[0], q[0];", 1),
        # These two are not version 2, but files say so.
        ("RX(pi * 2^3 / 16 * (1 / 2) * 2) q[0];", 0.5),
        ("x q[0]; delay[5us] q[0];", np.exp(-0.5)),
    ],
)
def test_version_2(read, ideal, body, right):
    circuit = read(f'OPENQASM 2.0; include "qelib1.inc"; qreg q[2]; creg c[1]; {body} measure q[0] -> c[0];')
    assert chance_of_1(circuit, ideal) == pytest.approx(right, abs=1e-9)


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        ("\n#pragma braket noise amplitude_damping(0.3) q[0]\n", "pragma braket noise"),
        ("@noisy 0.1\nx q[0];", "annotation `@noisy`"),
        ('include "absent.inc";', "includes absent.inc"),
        ("while (c[0]) { x q[0]; }", "`while"),
        ("input float a;", "`input float a"),
        ("stretch s; delay[s] q;", "`stretch s"),
        ("int i = 0; i += 1;", r"`i \+= 1"),
        ("x[20ns] q[0];", "duration on the gate"),
        ("delay[5] q;", "not a duration"),
        ("delay[-5ns] q;", "between 0"),
        ("x q[2];", "outside a register"),
        ("qubit[3] r; cx q, r;", "different sizes"),
        ("x $0;", "physical qubits"),
        ("qubit q;", "declared twice"),
        ("rx(1e999) q[0];", "not a finite"),
        ("ctrl @ U(1, 0, 0) q[0], q[1];", "global phase"),
        ("box[1us] { x q[0]; }", "only a device"),
        ("box[1us] { delay[2us] q[0]; }", "take 2000 ns"),
        ("c[0] = measure q[0]; if (c[0]) c[1] = measure q[1]; x q[1];", "used after a measurement under"),
        ("c = measure q; if (c[0]) c[1] = measure q[1];", "writes a bit again"),
        ("\n\nx q[0] q[1];", "in line 3"),
        ("for int i in [0:10**15] { }", "limit of 300,000"),
    ],
)
def test_what_is_not_read_is_named(read, body, cause):
    with pytest.raises(ValueError, match=cause):
        read(f"OPENQASM 3.0; qubit[2] q; bit[2] c; {body}")


def test_what_a_reading_may_surprise_with_is_said(fixtures, read, caplog):
    read("qubit q; rx(1/2) q;")
    assert "1/2 is 0" in caplog.text
    ad.read_circuit(fixtures / "qasm/conditional_measure.qasm")
    assert "may misread" in caplog.text
    with pytest.raises(ValueError, match="cannot be predicted with readout errors"):
        ad.read_circuit(fixtures / "qasm/conditional_measure.qasm", "line")


@pytest.mark.parametrize("version", [2, 3])
def test_a_users_include_file(tmp_path, read, ideal, version):
    (tmp_path / "mine.inc").write_text("// mine\ngate h a { x a; }\n")
    text = f'OPENQASM {version}.0; include "mine.inc"; qreg q[1]; creg c[1]; h q; measure q -> c;'
    assert chance_of_1(read(text), ideal) == pytest.approx(1)
    (tmp_path / "mine.inc").write_text('include "mine.inc";')
    with pytest.raises(ad.LimitError, match="include itself"):
        read(text)
    (tmp_path / "inner").mkdir()
    (tmp_path / "inner/circuit.qasm").write_text(text.replace("mine", "../mine"))
    with pytest.raises(ValueError, match="not in the circuit's folder"):
        ad.read_circuit(tmp_path / "inner/circuit.qasm")


def test_dt_comes_from_the_argument_or_the_device(fixtures, ideal, tmp_path):
    path = fixtures / "qasm/delay_dt.qasm"
    ad.save_device(ideal.assuming(dt_ns=2), tmp_path / "device.toml")
    assert ad.circuit_cost(ad.read_circuit(path, tmp_path / "device.toml"), ideal)["duration_ns"] == 18_000
    assert (
        ad.circuit_cost(ad.read_circuit(path, tmp_path / "device.toml", dt=1), ideal)["duration_ns"] == 9000
    )
    with pytest.raises(ValueError, match="below a picosecond"):
        ad.read_circuit(path, dt=2.2e-10)


def test_gates_take_their_time_beside_a_delay_and_within_a_box(read, ideal):
    device = replace(ideal, one_qubit_ns=100)
    assert (
        ad.circuit_cost(read("qubit[2] q; x q[0]; x q[0]; delay[200ns] q[1]; cz q[0], q[1];"), device)[
            "duration_ns"
        ]
        == 200
    )
    assert ad.circuit_cost(read("qubit q; box[1us] { x q; x q; }", device), device)["duration_ns"] == 1000


def test_a_barrier_keeps_two_measurements_apart(read, ideal):
    circuit = read("qubit[2] q; bit[2] c; x q; c[1] = measure q[1]; barrier q; c[0] = measure q[0];")
    assert chance_of_1(circuit, replace(ideal, measure_ns=5000)) == pytest.approx(np.exp(-0.5))


@pytest.mark.parametrize("version", [2, 3])
@pytest.mark.parametrize(
    "body",
    [
        "x q[0];" * 10_001,
        "qreg r[2000];" + "x r;" * 5000,
        "qreg r[99999999999999999999];",
        f"rx({'-' * 60_000}1) q[0];",
        "gate g0 a { x a; }"
        + "".join(f"gate g{i + 1} a {{ g{i} a; g{i} a; }}" for i in range(40))
        + "g40 q[0];",
        f"rx({'(' * 5000}1{')' * 5000}) q[0];",
    ],
    ids=len,
)
def test_limits_act_before_parsing(read, monkeypatch, version, body):
    for parser in ("antlr4.InputStream", "qiskit.qasm2.loads"):
        monkeypatch.setattr(parser, lambda *_, **__: pytest.fail("It was parsed."))
    with pytest.raises(ad.LimitError, match="limit") as refusal:
        read(f"OPENQASM {version}.0; qreg q[1]; {body}")
    assert len(str(refusal.value)) < 250


@pytest.mark.parametrize(
    "body",
    [
        "qubit[2000] r;" + "x r;" * 5000,
        "qubit[99999] r;",
        "bit[99999] c;",
        "for int i in [0:999999999] { x q; }",
        f"rx({'1+' * 400}1) q;" * 400,
        ("{}" * 30_000 + "x q;") * 6,
    ],
    ids=len,
)
def test_the_limits_of_version_3_need_no_parser(read, monkeypatch, body):
    monkeypatch.setattr("antlr4.InputStream", lambda text: pytest.fail("It was parsed."))
    with pytest.raises(ad.LimitError, match="limit"):
        read(f"OPENQASM 3.0; qubit q; {body}")


@pytest.mark.parametrize(
    ("body", "pulses"),
    [
        ("if (c[0]) { x q[0]; } else { if (c[1]) x q[0]; }", 1),
        ("if (c[0]) x q[0]; if (c[1]) x q[0];", 2),
        ("if (c[0]) x q[0]; box { if (!c[0]) x q[0]; }", 2),
    ],
)
def test_a_gate_in_branches_that_exclude_each_other_takes_its_time_once(read, ideal, body, pulses):
    circuit = read(f"qubit[3] q; bit[2] c; c = measure q[1:2]; {body}")
    device = replace(ideal, one_qubit_ns=100, latency_ns=0)
    assert ad.circuit_cost(circuit, device)["duration_ns"] == 100 * pulses


def test_version_2_is_read_by_the_quick_parser(read, monkeypatch):
    monkeypatch.setattr("antlr4.InputStream", lambda text: pytest.fail("The slow parser was used."))
    lines = [
        "u3(0.1,0.2,{0}) q[{1}];",
        "cx q[{1}],q[{2}];",
        "measure q[{1}] -> c[0];",
        "if(c==1) x q[{2}];",
        "barrier q;",
    ]
    body = "\n".join(lines[i % 5].format(i, i % 7, (i + 1) % 7) for i in range(4000))
    circuit = read(f"OPENQASM 2.0; qreg q[7]; creg c[2]; {body}")
    assert len(circuit.all_measurement_key_names()) == 800


def test_the_quick_parse_of_version_3_gives_the_reference_tree(fixtures):
    texts = [path.read_text() for path in fixtures.glob("qasm/*.qasm") if "OPENQASM 3" in path.read_text()]
    texts.append(
        "if (a) if (b) x q; else rx(-2 ** -a * b / 3) q[1:2]; else { c[0] = measure q; let r = q ++ s; }"
    )
    texts.append(ad.to_qasm(ad.bell_test("leung-4-1", 0.1)))
    for text in texts:
        assert parse_quickly(text) == openqasm3.parse(text)


def test_qiskit_is_imported_only_to_read():
    program = (
        "import sys, cirq_adcodes as ad; ad.read_circuit; print({'qiskit', 'openqasm3'} & set(sys.modules))"
    )
    assert subprocess.run([sys.executable, "-c", program], capture_output=True, text=True).stdout == "set()\n"
