import cirq
import numpy as np
import pytest
import sympy
from oracles import as_records, distance, plain_branches, plain_records, random_dynamic_circuit
from scipy import stats

from cirq_adcodes import ExactSimulator, LimitError
from cirq_adcodes.records.bits import find_distinct_rows
from cirq_adcodes.simulation import exact_simulator, state_storage
from cirq_adcodes.simulation.kraus_formulas import FORMULAS

a, b, c = cirq.LineQubit.range(3)


@pytest.fixture(params=["dense density", "sparse density", "dense kets", "sparse kets"])
def every_form(request, monkeypatch):
    if "sparse" in request.param:
        monkeypatch.setattr(
            "cirq_adcodes.simulation.branch_evolution.choose_storage", lambda s, _: s.sparse()
        )
    if "kets" in request.param:
        monkeypatch.setattr(exact_simulator, "_SMALL", 0)
        monkeypatch.setattr(exact_simulator, "_suits_kets", lambda _: True)


@pytest.mark.parametrize("seed", range(25))
def test_random_dynamic_circuits_match_a_plain_sum_over_branches(seed, every_form):
    circuit = random_dynamic_circuit(seed)
    found = as_records(ExactSimulator().probabilities(circuit))
    assert distance(found, plain_records(circuit)) < 1e-11

    body, qubits = circuit[:-1], cirq.LineQubit.range(4)
    whole = sum(plain_branches(body, qubits).values()).reshape((2,) * 8)
    reduced = cirq.partial_trace(whole, [2, 0]).reshape(4, 4)
    assert np.allclose(ExactSimulator().final_density_matrix(body, [c, a]), reduced, atol=1e-12)


@pytest.mark.parametrize("seed", range(6))
def test_random_noisy_circuits_match_cirqs_density_matrix_simulator(seed):
    circuit = cirq.testing.random_circuit(7, 8, 0.8, random_state=seed)
    circuit = circuit.with_noise(cirq.generalized_amplitude_damp(0.8, 0.05))
    expected = cirq.DensityMatrixSimulator(dtype=np.complex128).simulate(circuit)
    found = ExactSimulator().final_density_matrix(circuit)
    assert np.allclose(found, expected.final_density_matrix, atol=1e-12)


@pytest.mark.parametrize("seed", range(4))
def test_shots_follow_the_exact_distribution(seed, every_form):
    circuit, shots = random_dynamic_circuit(seed, width=3), 20_000
    expected = plain_records(circuit)
    records = ExactSimulator(seed=seed).run(circuit, repetitions=shots).records
    values = np.hstack([records[k] @ 2 ** np.arange(records[k].shape[2])[::-1] for k in sorted(records)])
    rows, counts = np.unique(values, axis=0, return_counts=True)
    seen = dict(zip(map(tuple, rows.tolist()), counts, strict=True))
    assert seen.keys() <= expected.keys()
    tails = [stats.binomtest(int(seen.get(r, 0)), shots, min(p, 1)).pvalue for r, p in expected.items()]
    assert min(tails) > 1e-4 / len(tails)


def test_shots_come_in_random_order_and_follow_the_seed():
    circuit = cirq.Circuit(cirq.H(a), cirq.measure(a, key="m"))
    first, again, other = (ExactSimulator(seed=s).run(circuit, repetitions=2000) for s in (1, 1, 2))
    assert first == again != other
    assert 900 < np.count_nonzero(np.diff(first.data["m"])) < 1100


def test_sweeps_subcircuits_and_keyed_channels():
    t = sympy.Symbol("t")
    body = cirq.FrozenCircuit(cirq.X(a) ** t, cirq.measure(a, key="m"))
    circuit = cirq.Circuit(cirq.CircuitOperation(body, repetitions=3, use_repetition_ids=False))
    results = ExactSimulator().run_sweep(circuit, cirq.Points("t", [0, 1]), repetitions=2)
    assert [r.records["m"][0].ravel().tolist() for r in results] == [[0, 0, 0], [1, 0, 1]]
    with pytest.raises(ValueError, match="no value: t"):
        ExactSimulator().run(circuit)

    damping = cirq.KrausChannel.from_channel(cirq.amplitude_damp(0.25), key="jump")
    refill = cirq.CircuitOperation(cirq.FrozenCircuit(cirq.X(a))).with_classical_controls("jump")
    circuit = cirq.Circuit(cirq.X(a), damping(a), refill, cirq.measure(a, key="m"))
    assert as_records(ExactSimulator().probabilities(circuit)) == pytest.approx({(0, 1): 0.75, (1, 1): 0.25})


def test_pauli_measurements_and_wide_gates(every_form):
    bell = cirq.Circuit(
        cirq.H(a), cirq.CNOT(a, b), cirq.measure_single_paulistring(cirq.Y(a) * cirq.Y(b), key="yy")
    )
    assert as_records(ExactSimulator().probabilities(bell)) == pytest.approx({(1,): 1})

    qubits = cirq.LineQubit.range(5)
    wide = cirq.MatrixGate(cirq.testing.random_unitary(32, random_state=1))
    circuit = cirq.Circuit(cirq.H(a), cirq.bit_flip(0.1)(b), wide(*qubits), cirq.qft(*qubits[:4]))
    whole = cirq.final_density_matrix(circuit, dtype=np.complex128).reshape((2,) * 10)
    found = ExactSimulator().final_density_matrix(circuit, [a, b])
    assert np.allclose(found, cirq.partial_trace(whole, [0, 1]).reshape(4, 4), atol=1e-12)


def test_postselection_sums_to_the_acceptance(every_form):
    circuit = cirq.Circuit(
        cirq.ry(1)(a), cirq.CNOT(a, b), cirq.measure(a, key="m"), cirq.measure(b, c, key="out")
    )
    table = ExactSimulator().probabilities(circuit, ["out"], postselect={"m": 1})
    assert as_records(table) == pytest.approx({(2,): np.sin(0.5) ** 2})
    assert ExactSimulator().probabilities(circuit, ["m"], postselect={"out": 1}).empty


def test_sparsity_and_late_allocation_reach_far_past_dense_sizes():
    qubits = cirq.LineQubit.range(24)
    ghz = cirq.Circuit(
        cirq.H(a), [cirq.CNOT(a, q) for q in qubits[1:]], cirq.amplitude_damp(0.1).on_each(qubits[:8])
    )
    ghz.append([[cirq.CNOT(a, q) for q in qubits[1:]], cirq.H(a), cirq.measure(*qubits, key="m")])
    table = ExactSimulator().probabilities(ghz)
    assert table.probability[0] == pytest.approx((1 + 0.9**4) ** 2 / 4, abs=1e-12)

    chain = cirq.LineQubit.range(200)
    relay = cirq.Circuit(
        cirq.X(a), [[cirq.SWAP(p, p + 1), cirq.amplitude_damp(0.01)(p + 1)] for p in chain[:-1]]
    )
    assert ExactSimulator().final_density_matrix(relay, chain[-1:])[1, 1] == pytest.approx(0.99**199)


def test_branches_merge_and_long_records_sample():
    circuit = cirq.Circuit([cirq.H(a), cirq.measure(a, key=f"m{i}")] for i in range(300))
    assert ExactSimulator().probabilities(circuit, ["m299"]).probability.tolist() == pytest.approx([0.5, 0.5])
    assert 0.48 < ExactSimulator(seed=0).run(circuit, repetitions=200).data.to_numpy().mean() < 0.52


def test_past_the_limit_it_names_the_method_that_serves(monkeypatch):
    monkeypatch.setattr(state_storage, "MAX_DENSE_ENTRIES", 2**14)
    monkeypatch.setattr(state_storage, "MAX_SPARSE_ENTRIES", 2**12)
    circuit = cirq.testing.random_circuit(9, 30, 1, random_state=0).with_noise(cirq.depolarize(0.01))
    circuit.append(cirq.measure(*sorted(circuit.all_qubits()), key="m"))
    with pytest.raises(LimitError, match=r"limit.*`run`"):
        ExactSimulator().probabilities(circuit)
    assert ExactSimulator().run(circuit, repetitions=5).measurements["m"].shape == (5, 9)


@pytest.mark.parametrize(
    ("circuit", "keys", "cause"),
    [
        (cirq.Circuit(cirq.X(a).with_classical_controls("m")), None, "before it is measured"),
        (cirq.Circuit(cirq.measure(a, key="m")), ["n"], "Unknown measurement key 'n'"),
        (cirq.Circuit(cirq.measure(cirq.LineQid(0, 3), key="m")), None, "takes qubits"),
    ],
)
def test_bad_circuits(circuit, keys, cause):
    with pytest.raises(ValueError, match=cause):
        ExactSimulator().probabilities(circuit, keys)


@pytest.mark.parametrize("seed", range(20))
def test_gates_cancel_only_where_they_meet_themselves(seed):
    rng = np.random.default_rng(seed)
    gates = [cirq.H(a), cirq.X(b), cirq.S(a), cirq.T(b), cirq.CNOT(a, b), cirq.CNOT(b, a), cirq.CZ(b, c)]
    others = [cirq.amplitude_damp(0.3)(b), cirq.H(a).with_classical_controls("m"), cirq.reset(b)]
    ops = [cirq.ry(1)(a), cirq.rx(2)(b), cirq.H(c), cirq.measure(c, key="m"), cirq.ry(1)(c)]
    for _ in range(4):
        run = [gates[i] for i in rng.integers(len(gates), size=3)]
        ops += [*run, *(others[i] for i in rng.integers(len(others), size=rng.integers(2))), *run[::-1]]
    circuit = cirq.Circuit(cirq.Moment(op) for op in ops)
    expected = sum(plain_branches(circuit, [a, b, c]).values())
    assert np.allclose(ExactSimulator().final_density_matrix(circuit), expected, atol=1e-12)


def test_a_circuit_that_cancels_entirely_leaves_its_qubits_in_zero():
    circuit = cirq.Circuit(cirq.H(a), cirq.CNOT(a, b), cirq.CNOT(a, b), cirq.H(a))
    assert np.allclose(ExactSimulator().final_density_matrix(circuit), np.diag([1, 0, 0, 0]))


@pytest.mark.parametrize("method", ["probabilities", "final_density_matrix", "run"])
def test_what_is_not_a_circuit_is_refused(method):
    with pytest.raises(TypeError, match=r"must be a cirq\.Circuit .* not list"):
        getattr(ExactSimulator(), method)([cirq.measure(a)])


def test_repr_is_short():
    assert repr(ExactSimulator(seed=1)) == "<ExactSimulator>"
    assert repr(ExactSimulator(noise=cirq.depolarize(0.1))) == "<ExactSimulator with DepolarizingChannel>"


@pytest.mark.parametrize(
    "gate",
    [
        cirq.amplitude_damp(0.3),
        cirq.phase_damp(0.2),
        cirq.depolarize(0.1),
        cirq.depolarize(0.1, n_qubits=2),
        cirq.PhasedXZGate(x_exponent=0.3, z_exponent=-0.7, axis_phase_exponent=0.15),
    ],
)
def test_each_formula_gives_cirqs_own_channel(gate):
    ours = cirq.kraus_to_superoperator(list(FORMULAS[type(gate)](gate)))
    np.testing.assert_allclose(ours, cirq.kraus_to_superoperator(cirq.kraus(gate)), atol=1e-14)


@pytest.mark.parametrize(
    ("count", "width", "base"), [(20, 3, 2), (300, 7, 2), (300, 3, 5), (99, 6, 9), (99, 12, 2)]
)
def test_distinct_rows_are_numpys(count, width, base):
    rows = np.random.default_rng(0).integers(base, size=(count, width), dtype=np.uint8)
    _, first, kind = np.unique(rows, axis=0, return_index=True, return_inverse=True)
    np.testing.assert_equal(find_distinct_rows(rows), (first, kind.ravel()))
