"""Seeded random programs, read by us and worked out with Qiskit's matrices; and all that we export."""

import re
from collections import Counter
from dataclasses import replace

import cirq
import numpy as np
import pytest
from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister, qasm2, qasm3, transpile
from qiskit.circuit import Gate, Parameter, library
from qiskit.circuit.classical import expr
from qiskit.quantum_info import Operator, Statevector

import cirq_adcodes as ad

GATES = [g for g in library.get_standard_gate_name_mapping().values() if isinstance(g, Gate) and g.num_qubits]
SMALL_GATES = [gate for gate in GATES if gate.num_qubits < 3]
FORMS = {"object": None, "version 2": qasm2.dumps, "version 3": qasm3.dumps}


def ours(circuit, form, tmp_path, **options):
    if FORMS[form] is None:
        return ad.read_circuit(circuit, **options)
    (tmp_path / "circuit.qasm").write_text(FORMS[form](circuit))
    return ad.read_circuit(tmp_path / "circuit.qasm", **options)


def add_random(circuit, gate, rng):
    made = gate.base_class(*rng.uniform(-7, 7, len(gate.params)))
    circuit.append(made, rng.permutation(circuit.num_qubits)[: gate.num_qubits].tolist())


def assert_same_unitary(read, circuit):
    matrix = read.unitary(qubit_order=cirq.LineQubit.range(circuit.num_qubits)[::-1])
    cirq.testing.assert_allclose_up_to_global_phase(matrix, Operator(circuit).data, atol=1e-7)


@pytest.mark.parametrize("form", FORMS)
def test_every_standard_gate(tmp_path, form):
    rng, circuit = np.random.default_rng(0), QuantumCircuit(4)
    for index in rng.permutation(len(GATES)):
        add_random(circuit, GATES[index], rng)
    assert_same_unitary(ours(circuit, form, tmp_path), circuit)


def test_modifiers(tmp_path):
    rng, lines = np.random.default_rng(1), []
    for _ in range(25):
        gate, width = [("mine(0.7)", 2), ("ry(1.1)", 1), ("s", 1), ("h", 1), ("swap", 2)][rng.integers(5)]
        modifiers = rng.choice(["ctrl @", "negctrl @", "inv @", "pow(2) @"], 2)
        width += sum("ctrl" in modifier for modifier in modifiers)
        lines.append(
            f"{' '.join(modifiers)} {gate} {', '.join(f'q[{i}]' for i in rng.permutation(4)[:width])};"
        )
    head = 'OPENQASM 3.0; include "stdgates.inc"; gate mine(t) a, b { rx(t) a; gphase(0.3); cx a, b; } qubit[4] q;'
    (tmp_path / "circuit.qasm").write_text(head + "\n".join(lines))
    assert_same_unitary(ad.read_circuit(tmp_path / "circuit.qasm"), qasm3.loads(head + "\n".join(lines)))


def random_program(seed, form):
    """A circuit with measurements, resets and conditions, and its exact distribution, branch by branch."""
    rng, bits = np.random.default_rng(seed), ClassicalRegister(3, "c")
    circuit = QuantumCircuit(QuantumRegister(3, "q"), bits)
    branches = [(Statevector.from_int(0, 8), 0)]
    for step in range(27):
        kind, qubit, bit, value = rng.integers([6, 3, 3, 5]).tolist()
        if step >= 24:
            kind, bit = 0, step - 24
        if kind == 0:
            circuit.measure(qubit, bit)
            projectors = [Operator(np.diag([1 - m, m])) for m in (0, 1)]
            branches = [
                (s.evolve(projectors[m], [qubit]), c & ~(1 << bit) | m << bit)
                for s, c in branches
                for m in (0, 1)
            ]
        elif kind == 1 and step % 3 == 0:
            circuit.reset(qubit)
            kraus = [Operator([[1 - m, m], [0, 0]]) for m in (0, 1)]
            branches = [(s.evolve(k, [qubit]), c) for s, c in branches for k in kraus]
        else:
            part = circuit.copy_empty_like()
            add_random(part, SMALL_GATES[rng.integers(len(SMALL_GATES))], rng)
            tests = [((bits, value), lambda c, v=value: c == v)]
            if form != "version 2":
                tests += [
                    (expr.less(bits, value), lambda c, v=value: c < v),
                    (expr.greater_equal(expr.bit_and(bits, 5), value), lambda c, v=value: c & 5 >= v),
                    (expr.logic_or(bits[0], expr.logic_not(bits[2])), lambda c: c & 1 or not c & 4),
                ]
            condition, holds = tests[rng.integers(len(tests))] if kind < 4 else (None, lambda c: True)
            if condition is None:
                circuit.append(part.data[0])
            else:
                with circuit.if_test(condition):
                    circuit.append(part.data[0])
            matrix = Operator(part)
            branches = [(s.evolve(matrix) if holds(c) else s, c) for s, c in branches]
        branches = [(s, c) for s, c in branches if np.linalg.norm(s.data) > 1e-9]
    return circuit, np.bincount(
        [c for _, c in branches], [np.linalg.norm(s.data) ** 2 for s, _ in branches], 8
    )


def distribution(circuit, width):
    table = ad.ExactSimulator().probabilities(circuit)
    return np.bincount(
        sum(table[f"bit{i}"].astype(int) * 2**i for i in range(width)), table.probability, 2**width
    )


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("seed", range(4))
def test_random_programs(tmp_path, seed, form):
    circuit, right = random_program(seed, form)
    assert distribution(ours(circuit, form, tmp_path), 3) == pytest.approx(right, abs=1e-7)


def test_qiskits_loops_switches_and_boxes():
    circuit = QuantumCircuit(2, 2)
    with circuit.for_loop(range(3)) as i:
        circuit.rx(i * np.pi / 6, 0)
    circuit.measure(0, 0)
    with circuit.switch(circuit.cregs[0]) as case:
        with case(1):
            circuit.x(1)
        with case(case.DEFAULT):
            circuit.h(1)
    with circuit.box(duration=2, unit="us"):
        circuit.z(1)
    circuit.measure(1, 1)
    assert distribution(ad.read_circuit(circuit), 2) == pytest.approx([0.25, 0, 0.25, 0.5])
    assert ad.circuit_cost(ad.read_circuit(circuit), "damping_only")["duration_ns"] == 2000
    circuit.rx(Parameter("angle"), 0)
    with pytest.raises(ValueError, match="no value: angle"):
        ad.read_circuit(circuit)


@pytest.mark.parametrize("form", FORMS)
def test_a_transpiled_circuit_keeps_its_delay_and_its_native_gates(tmp_path, form):
    circuit = QuantumCircuit(2, 2)
    circuit.cx(0, 1)
    circuit.delay(9000, 0)
    circuit.measure([0, 1], [0, 1])
    native = transpile(circuit, basis_gates=["ecr", "rz", "sx", "x"], optimization_level=0)
    read = ours(native, form, tmp_path, dt="0.5ns")
    assert ad.circuit_cost(read, "damping_only")["duration_ns"] == 4500
    assert sum(isinstance(op.gate, cirq.MatrixGate) for op in read.all_operations()) == 1


def records(table, circuit):
    """Each record's chance, with its bits in the order of the measurements."""
    measured = [op.gate for op in circuit.all_operations() if cirq.is_measurement(op)]
    if all(re.fullmatch(r"bit\d+", gate.key) for gate in measured):
        measured.sort(key=lambda gate: int(gate.key[3:]))
    found = Counter()
    for row in table.to_dict("records"):
        found["".join(f"{row[gate.key]:0{gate.num_qubits()}b}" for gate in measured)] += row["probability"]
    return found


def assert_round_trip(circuit, tmp_path, predict):
    (tmp_path / "circuit.qasm").write_text(ad.to_qasm(circuit))
    before, after = (
        records(predict(each), each) for each in (circuit, ad.read_circuit(tmp_path / "circuit.qasm"))
    )
    assert sum(abs(before[key] - after[key]) for key in before | after) < 1e-8


@pytest.mark.parametrize("control", ["feed-forward", "coherent"])
def test_bell_tests_come_back(tmp_path, control):
    assert_round_trip(
        ad.bell_test("leung-4-1", 0.2, control=control), tmp_path, ad.ExactSimulator().probabilities
    )


@pytest.mark.parametrize(
    "options",
    [
        {"control": "static"},
        {"control": "feed-forward"},
        {"control": "coherent"},
        {"echo": True},
        {"protection": "parity-echo"},
    ],
    ids=str,
)
def test_memory_experiments_come_back(tmp_path, options):
    # Measurements take time here, so that one which moves across a barrier shows.
    device = replace(ad.get_device("damping_only"), measure_ns=4000)
    tasks = ad.memory_experiment("leung-4-1", device, "20us", 1, **options).tasks
    for task in (tasks[len(tasks) // 2], tasks[-1]):
        assert_round_trip(task.circuit, tmp_path, lambda circuit: ad.predict_circuit(circuit, device))


def test_an_export_returns_to_its_devices_qubits(tmp_path):
    circuit = ad.memory_experiment("leung-4-1", "square_grid", "5us").tasks[3].circuit
    (tmp_path / "circuit.qasm").write_text(ad.to_qasm(circuit))
    read = ad.read_circuit(tmp_path / "circuit.qasm", "square_grid")
    assert read.all_qubits() == circuit.all_qubits()
    before, after = (records(ad.predict_circuit(each, "square_grid"), each) for each in (circuit, read))
    # Gates between barriers are read as early as they can be, where the stored ones run in layers.
    assert dict(after) == pytest.approx(dict(before), abs=0.002)


@pytest.mark.parametrize(("name", "rounds"), [("fixed_couplers", 0), ("line", 1)])
def test_an_exported_experiment_keeps_the_timing_of_its_prediction(tmp_path, name, rounds):
    # A whole moment waits for the latency, but in OpenQASM only its controlled gates do.
    device = replace(ad.get_device(name), latency_ns=0)
    dataset = ad.run_experiment("leung-4-1", device, "5us", rounds, out=tmp_path, export_only=True)
    stored = dataset.circuits()[3].stored
    circuit, read = dataset.circuit(stored), ad.read_circuit(tmp_path / f"qasm/{stored.id}.qasm", device)
    before, after = (records(ad.predict_circuit(each, device), each) for each in (circuit, read))
    assert dict(after) == pytest.approx(dict(before), abs=1e-12)


def test_an_export_says_when_its_gates_are_not_the_predicted_ones(tmp_path, caplog):
    ad.run_experiment("dual-rail-bare", "weber", 0, out=tmp_path, export_only=True)
    assert "no sycamore gate" in caplog.text
