from dataclasses import replace

import cirq
import cirq_google
import numpy as np
import pytest
from oracles import as_records, distance, plain_records, random_dynamic_circuit
from qiskit import qasm3
from qiskit_aer import AerSimulator
from scipy import stats

import cirq_adcodes as ad
from cirq_adcodes.compiler.circuit_compiler import count_two_qubit_gates

a, b, c = cirq.LineQubit.range(3)
TARGETS = {
    ("willow_pink", "cz"): cirq.CZ,
    ("weber", "sycamore"): cirq_google.SYC,
    ("rainbow", "sqrt_iswap"): cirq.SQRT_ISWAP,
    ("line", "cz"): cirq.CZ,
}


def waits(circuit):
    return sum(
        len(op.qubits) * op.gate.duration.total_nanos()
        for op in circuit.all_operations()
        if isinstance(op.gate, cirq.WaitGate)
    )


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("target", TARGETS)
def test_random_feed_forward_circuits_keep_their_distribution_and_waits(target, seed):
    device, circuit = (
        ad.get_device(target[0], gate=target[1]),
        random_dynamic_circuit(seed, 5, 30, noisy=False),
    )
    compiled = ad.compile_circuit(circuit, device).circuit
    assert distance(as_records(ad.ExactSimulator().probabilities(compiled)), plain_records(circuit)) < 1e-7
    assert waits(compiled) == waits(circuit)
    for op in (op.without_classical_controls() for op in compiled.all_operations()):
        if len(op.qubits) == 2 and not cirq.is_measurement(op):
            assert op.gate == TARGETS[target]
            assert tuple(sorted(op.qubits)) in device.usable_couplers


def test_the_cases_that_cirqs_transformers_break():
    feed = cirq.Circuit(
        cirq.X(a),
        cirq.CNOT(a, b),
        cirq.measure(b, key="m"),
        cirq.X(c).with_classical_controls("m"),
        cirq.measure(c, key="out"),
    )
    assert as_records(
        ad.ExactSimulator().probabilities(ad.compile_circuit(feed, "line").circuit)
    ) == pytest.approx({(1, 1): 1})
    assert (
        len(ad.compile_circuit(cirq.Circuit(cirq.X(a), cirq.wait(a, nanos=50), cirq.X(a)), "line").circuit)
        == 3
    )


def test_wide_gates_subcircuits_and_the_final_layout():
    circuit = cirq.Circuit(
        cirq.X(a), cirq.CircuitOperation(cirq.FrozenCircuit(cirq.H(b), cirq.CCX(a, b, c))), cirq.CZ(a, c)
    )
    compiled = ad.compile_circuit(circuit, "line", qubits=[7])
    assert compiled.initial[a] == cirq.LineQubit(7)
    found = ad.ExactSimulator().final_density_matrix(compiled.circuit, [compiled.final[q] for q in (a, b, c)])
    assert np.allclose(found, cirq.final_density_matrix(circuit), atol=1e-6)


def test_placement_avoids_what_is_dead_weak_or_excluded():
    line = ad.get_device("line")
    q = sorted(line.qubits)
    qubits = {
        **line.qubits,
        q[2]: replace(line.qubits[q[2]], dead=True),
        q[13]: replace(line.qubits[q[13]], t2_us=5),
    }
    couplers = {**line.couplers, (q[4], q[5]): ad.Coupler(0.003, 40, dead=True)}
    row = ad.predict("leung-4-1", replace(line, qubits=qubits, couplers=couplers), "5us", exclude=[8]).iloc[0]
    assert sorted(map(int, row.qubits.split())) == [9, 10, 11, 12]


def test_the_chosen_qubits_beat_random_ones():
    best = ad.predict("leung-4-1", "willow_pink", "3.5us").fidelity.item()
    for row in range(3, 9):
        assert (
            ad.predict(
                "leung-4-1", "willow_pink", "3.5us", qubits=[f"{row}_{c}" for c in (6, 5, 7, 8)]
            ).fidelity.item()
            < best
        )


@pytest.mark.parametrize(("code", "gates"), [("pair-8-3", 7), ("pair-10-4", 10), ("shor-9-1", 8)])
def test_encoder_trees_fit_the_grid_with_no_swap(code, gates):
    assert (
        count_two_qubit_gates(cirq.Circuit(ad.memory_experiment(code, "willow_pink", 0).pieces.starts["0"]))
        == gates
    )


def assert_aer_agrees(circuit, shots=20_000):
    """Aer's bits are ours reversed: the last register on the left, and bit 0 on the right."""
    from cirq_adcodes.records.bits import list_measured_keys

    counts = (
        AerSimulator(seed_simulator=1, max_parallel_threads=1)
        .run(qasm3.loads(ad.to_qasm(circuit)), shots=shots)
        .result()
        .get_counts()
    )
    keys, seen = [key for key, _ in list_measured_keys(circuit)], {}
    for text, count in counts.items():
        values = zip(keys, (int(part, 2) for part in text[::-1].split()), strict=True)
        seen[tuple(value for _, value in sorted(values, key=lambda item: item[0]))] = count
    expected = as_records(ad.ExactSimulator().probabilities(circuit))
    assert seen.keys() <= expected.keys()
    assert min(
        stats.binomtest(seen.get(r, 0), shots, min(p, 1)).pvalue for r, p in expected.items()
    ) > 1e-4 / len(expected)


@pytest.mark.parametrize("seed", range(8))
def test_qiskit_runs_the_export_of_random_circuits(seed):
    assert_aer_agrees(random_dynamic_circuit(seed, noisy=False), 4000)


def test_qiskit_runs_the_bell_test_with_its_damping():
    assert_aer_agrees(ad.bell_test("leung-4-1", 0.3))


@pytest.mark.parametrize("name", ["willow_pink", "weber"])
def test_qiskit_runs_the_memory_experiment_and_keeps_its_delays(name):
    task = ad.memory_experiment("leung-4-1", name, "6us", 1, control="feed-forward").tasks[4]
    loaded = qasm3.loads(ad.to_qasm(task.circuit))
    assert [(i.operation.duration, i.operation.unit) for i in loaded.data if i.name == "delay"] == [
        (3000, "ns")
    ] * 8
    # Aer's delays are noiseless, so damping in their place makes the corrections fire.
    damped = task.circuit.map_operations(
        lambda op: cirq.amplitude_damp(0.2)(*op.qubits) if isinstance(op.gate, cirq.WaitGate) else op
    )
    assert_aer_agrees(damped, 4000)


@pytest.mark.parametrize("control", ["feed-forward", "static"])
def test_our_reader_reads_our_writer(tmp_path, control):
    task = ad.memory_experiment("leung-4-1", "heavy_hex", "6us", 1, control=control).tasks[3]
    (path := tmp_path / "circuit.qasm").write_text(ad.to_qasm(task.circuit))

    def chances(circuit):
        damped = circuit.map_operations(
            lambda op: cirq.amplitude_damp(0.2)(*op.qubits) if isinstance(op.gate, cirq.WaitGate) else op
        )
        return sorted(ad.ExactSimulator().probabilities(damped).probability.round(10))

    assert waits(ad.read_circuit(path)) == waits(task.circuit)
    assert chances(ad.read_circuit(path)) == pytest.approx(chances(task.circuit), abs=1e-9)


def test_qasm_2_gates_agree_with_qiskit(tmp_path):
    from qiskit import QuantumCircuit, quantum_info

    text = """OPENQASM 2.0; include "qelib1.inc"; qreg q[3];
    gate mine(t) x, y { rx(t/2) x; cz x, y; }
    u3(0.1,0.2,-pi/3) q[0]; u2(0.4,pi) q[1]; sx q; swap q[0],q[2]; mine(2*pi/5) q[1],q[2]; barrier q;
    rzz(0.3) q[0],q[1]; cp(0.7) q[1],q[2]; tdg q[2]; u1(0.3) q[0]; cx q[2],q[0];"""
    (path := tmp_path / "circuit.qasm").write_text(text)
    expected = quantum_info.Operator(QuantumCircuit.from_qasm_str(text)).reverse_qargs().data
    cirq.testing.assert_allclose_up_to_global_phase(ad.read_circuit(path).unitary(), expected, atol=1e-9)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("qreg q[2]; cx q[0]", "is not OpenQASM"),
        ("qreg q[3]; cxx q[0],q[1],q[2];", "`cxx` is not known"),
        ("qubit q; delay[100dt] q;", "`dt`, whose length is not known"),
        ("qubit[99999999] q;", "limit"),
        ("qubit q; gate g a { g a; } g q;", "not a valid circuit"),
    ],
)
def test_bad_qasm(tmp_path, text, cause):
    (path := tmp_path / "bad.qasm").write_text(text)
    with pytest.raises(ValueError, match=cause):
        ad.read_circuit(path)


def test_waits_in_a_subcircuit_stay_side_by_side():
    inner = cirq.FrozenCircuit.from_moments(cirq.X(a), [cirq.wait(q, micros=10) for q in (a, b)])
    compiled = ad.compile_circuit(cirq.Circuit(cirq.CircuitOperation(inner)), "damping_only").circuit
    assert ad.circuit_cost(compiled, "damping_only")["duration_ns"] == 10_000


@pytest.mark.parametrize("function", [ad.compile_circuit, ad.circuit_cost])
def test_what_is_not_a_circuit_is_refused(function):
    with pytest.raises(TypeError, match=r"must be a cirq\.Circuit .* not list"):
        function([cirq.X(cirq.LineQubit(0))], "willow_pink")


def test_a_circuit_that_waits_is_placed_on_long_lived_qubits():
    device = ad.get_device("willow_pink")

    def wrong_parity(**where):
        found = 0
        for turns in ([], cirq.H.on_each(a, b)):
            stored = cirq.Circuit(cirq.H(a), cirq.CNOT(a, b), cirq.wait(a, b, micros=20), turns)
            compiled = ad.compile_circuit(stored + cirq.measure(a, b, key="m"), device, **where).circuit
            found += ad.predict_circuit(compiled, device).query("m in (1, 2)").probability.sum()
        return found

    on_every_coupler = [wrong_parity(qubits=pair) for pair in device.usable_couplers]
    assert wrong_parity() <= sorted(on_every_coupler)[2]
