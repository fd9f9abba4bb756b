"""Reading, compiling, encoding and exporting keep every wait and every barrier."""

import cirq
import numpy as np
import pytest
from qiskit import QuantumCircuit

import cirq_adcodes as ad
from cirq_adcodes.noise.own_clock_circuits import make_barrier

A, B = cirq.LineQubit.range(2)


class Echo(cirq.testing.SingleQubitGate):
    def __init__(self, ns):
        self.ns = ns

    def _decompose_(self, qubits):
        half = cirq.wait(*qubits, nanos=self.ns / 2)
        return [half, cirq.X(*qubits), half, cirq.X(*qubits)]


def nest(*ops):
    return cirq.CircuitOperation(cirq.FrozenCircuit.from_moments(*ops))


def make_wait(ns):
    return cirq.WaitGate(cirq.Duration(nanos=ns))


#: Ways to let so many nanoseconds pass, when an identity gate takes 25.
DISGUISES = {
    "parallel": lambda ns: cirq.parallel_gate_op(make_wait(ns), A, B),
    "tagged": lambda ns: cirq.parallel_gate_op(make_wait(ns), A).with_tags("mine"),
    "repeated": lambda ns: nest(nest(make_wait(ns / 2)(A))).repeat(2),
    "controlled": lambda ns: make_wait(ns)(A).controlled_by(B),
    "controlled gate": lambda ns: cirq.ControlledGate(make_wait(ns)).on(B, A),
    "controlled subcircuit": lambda ns: nest(cirq.Z(A), make_wait(ns)(A), cirq.Z(A)).controlled_by(B),
    "conditional": lambda ns: make_wait(ns)(A).with_classical_controls("c"),
    "conditional subcircuit": lambda ns: nest(*make_wait(ns / 2).on_each(A, B)).with_classical_controls("c"),
    "own gate": lambda ns: Echo(ns).on(A),
    "identities": lambda ns: nest(cirq.identity_each(A, B)).repeat(ns // 25),
}


def measure_duration(circuit):
    """The time that the waits and the identity gates take, in lockstep."""

    def measure(op):
        if isinstance(op.gate, cirq.WaitGate):
            return op.gate.duration.total_nanos()
        return 25 if isinstance(op.gate, cirq.IdentityGate) and not op.tags else 0

    return sum(max(map(measure, moment), default=0) for moment in circuit)


def count_pulses(circuit):
    return sum(isinstance(op.gate, cirq.PhasedXZGate) for op in circuit.all_operations())


def export_and_read(circuit, tmp_path):
    (tmp_path / "c.qasm").write_text(ad.to_qasm(circuit))
    return ad.read_circuit(tmp_path / "c.qasm")


@pytest.mark.parametrize("seed", range(len(DISGUISES)))
def test_every_wait_is_kept(seed, tmp_path):
    assert ad.get_device("line").one_qubit_ns == 25
    rng, moments, total = np.random.default_rng(seed), [cirq.measure(B, key="c")], 0
    for name in (list(DISGUISES)[seed], *rng.choice(list(DISGUISES), 2)):
        ns = 50 * int(rng.integers(1, 5))
        moments += [[cirq.X(A), cirq.Z(B), cirq.CZ(A, B)][rng.integers(3)], DISGUISES[name](ns)]
        total += ns
    circuit = cirq.Circuit.from_moments(*moments, cirq.measure(A, B, key="m"))
    read = export_and_read(circuit, tmp_path)
    encoded = ad.encode_circuit(circuit, "leung-4-1")
    forms = {
        "compiled": ad.compile_circuit(circuit, "line").circuit,
        "exported and read": read,
        "exported twice": export_and_read(read, tmp_path),
        "read and compiled": ad.compile_circuit(read, "line").circuit,
        "encoded": encoded.circuit,
        "read and encoded": ad.encode_circuit(read, "leung-4-1").circuit,
        "encoded tolerantly": ad.encode_circuit(circuit, "leung-4-1", fault_tolerant=True).circuit,
    }
    assert {name: measure_duration(form) for name, form in forms.items()} == dict.fromkeys(forms, total)


@pytest.mark.parametrize("seed", range(6))
def test_no_pulses_merge_across_a_barrier(seed, tmp_path):
    rng, source = np.random.default_rng(seed), QuantumCircuit(2)
    runs = rng.integers(1, 4, 6)
    for length in runs:
        source.x([0] * length)
        source.barrier([[0], [0, 1]][rng.integers(2)])
    source.z(1)
    source.measure_all()
    read, pulses = ad.read_circuit(source), (runs % 2).sum()
    assert count_pulses(ad.compile_circuit(read, "line").circuit) == pulses
    for exported in (read, ad.compile_circuit(read, "line").circuit):
        assert count_pulses(ad.compile_circuit(export_and_read(exported, tmp_path), "line").circuit) == pulses
    # The logical X of [4,1] is two pulses. The first of them merge with the encoder's.
    encoded = ad.encode_circuit(cirq.Circuit.from_moments(cirq.wait(A, nanos=1), *read), "leung-4-1")
    plain = ad.encode_circuit(cirq.Circuit(cirq.wait(A, B, nanos=1), cirq.measure(A, B)), "leung-4-1")
    assert (
        count_pulses(encoded.compiled("square_grid")) - count_pulses(plain.compiled("square_grid"))
        == 2 * pulses
    )


@pytest.mark.parametrize("between", [[], [cirq.measure(B, key="b")]])
def test_a_barrier_keeps_two_tolerant_h_gates_apart(between):
    moments = [cirq.H(A), make_barrier([A]), *between, cirq.H(A), cirq.measure(A, key="m")]
    parts = ad.encode_circuit(cirq.Circuit.from_moments(*moments), "leung-4-1", fault_tolerant=True).parts
    assert [part.method for part in parts if "X" in part.method] == ["prepare-X", "measure-X"]


def test_a_wait_in_a_parallel_gate_damps_as_its_closed_form_says():
    circuit = cirq.Circuit(cirq.X(A), DISGUISES["parallel"](20_000), cirq.measure(A, key="m"))
    table = ad.encode_circuit(circuit, "leung-4-1").compare("damping_only").set_index("m")
    # An encoded 1 is misread only if both qubits of its full pair decay.
    assert table.bare[1] == pytest.approx(np.exp(-0.2))
    assert table.encoded[1] == pytest.approx(1 - np.expm1(-0.2) ** 2)


def test_101_pulses_between_barriers_are_predicted_alike_when_compiled():
    source = QuantumCircuit(1, 1)
    for _ in range(101):
        source.x(0)
        source.barrier()
    source.measure(0, 0)
    read = ad.read_circuit(source)
    compiled = ad.compile_circuit(read, "line", qubits="0").circuit
    as_read, as_compiled = (ad.predict_circuit(each, "line").probability for each in (read, compiled))
    np.testing.assert_allclose(as_compiled, as_read, atol=1e-12)


def test_identity_gates_overlap_another_qubits_delay():
    source = QuantumCircuit(2)
    source.id([0] * 40)
    source.delay(1000, 1, "ns")
    source.measure_all()
    assert measure_duration(ad.compile_circuit(ad.read_circuit(source), "line").circuit) == 1000


def test_padding_beside_the_last_measurement_does_not_delay_it():
    source = QuantumCircuit(2, 1)
    source.x(0)
    source.barrier()
    source.delay(20, 1, "us")
    source.measure(0, 0)
    table = ad.predict_circuit(ad.read_circuit(source), "damping_only")
    assert table.query("bit0 == 1").probability.item() == pytest.approx(1)
