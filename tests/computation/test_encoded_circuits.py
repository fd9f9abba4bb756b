import cirq
import numpy as np
import pytest
import sympy

import cirq_adcodes as ad

A, B, C = cirq.LineQubit.range(3)
BELL = cirq.Circuit(cirq.H(A), cirq.CNOT(A, B), cirq.wait(A, B, micros=5), cirq.measure(A, B, key="m"))
NAMED = [cirq.X, cirq.Y, cirq.Z, cirq.H, cirq.S, cirq.T, cirq.X**0.5, cirq.Y**-0.5]
NAMED += [cirq.CZ, cirq.CNOT, cirq.SWAP, cirq.ISWAP, cirq.CZ**0.3]


def random_gates(qubits, count, seed):
    rng, ops = np.random.RandomState(seed), []
    while len(ops) < count:
        gate = NAMED[rng.randint(len(NAMED))]
        if rng.random() < 0.4:
            gate = cirq.MatrixGate(cirq.testing.random_unitary(rng.choice([2, 4]), random_state=rng))
        if cirq.num_qubits(gate) <= len(qubits):
            ops.append(gate.on(*(qubits[i] for i in rng.permutation(len(qubits))[: cirq.num_qubits(gate)])))
    return ops


def assert_ideal(ops, qubits, code, **options):
    encoded = ad.encode_circuit(cirq.Circuit(ops, cirq.measure(*qubits, key="m")), code, **options)
    table = encoded.probabilities()
    by_cirq = abs(cirq.Circuit(ops).final_state_vector(qubit_order=qubits, dtype=complex)) ** 2
    np.testing.assert_allclose(np.bincount(table.m, table.probability, len(by_cirq)), by_cirq, atol=1e-9)
    return encoded


def assert_same_table(found, expected):
    both = found.merge(expected, "outer", on=list(expected.columns[:-1])).fillna(0)
    np.testing.assert_allclose(both.probability_x, both.probability_y, atol=1e-9)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    ("code", "size"),
    [
        ("leung-4-1", 3),
        ("pair-6-2", 3),
        ("hamming-7-3", 4),
        ("five-5-1", 2),
        ("steane-7-1", 2),
        ("gottesman-8-3", 3),
        ("shor-9-1", 1),
        ("pair-8-3-standard", 3),
    ],
)
def test_random_circuits_give_their_ideal_distribution(code, size, seed):
    qubits = cirq.GridQubit.rect(1, size)
    assert_ideal(random_gates(qubits, 10, seed), qubits, code)


@pytest.mark.parametrize("code", ["leung-4-1", "five-5-1", "steane-7-1"])
def test_random_clifford_circuits_give_their_ideal_distribution(code):
    for seed in range(4):
        rng = np.random.default_rng(seed)
        turns = [
            rng.choice(np.array(cirq.SingleQubitCliffordGate.all_single_qubit_cliffords)) for _ in range(6)
        ]
        ops = [
            cirq.X(A) ** 0.3,
            cirq.Y(B) ** 0.2,
            turns[0](A),
            turns[1](B),
            cirq.CZ(A, B),
            turns[2](A),
            turns[3](B),
        ]
        assert_ideal([*ops, cirq.CNOT(B, A), turns[4](A), turns[5](B), cirq.X(A) ** 0.4], [A, B], code)


@pytest.mark.parametrize(
    ("code", "style"),
    [
        ("leung-4-1", "in-place"),
        ("leung-4-1", "ancilla"),
        ("leung-4-1", "fault-tolerant"),
        ("pair-6-2", "fault-tolerant"),
        ("hamming-7-3", "in-place"),
        ("five-5-1", "ancilla"),
    ],
)
def test_rounds_change_nothing_without_noise(code, style):
    encoded = assert_ideal(random_gates([A, B], 5, 7), [A, B], code, round_every=2, round_style=style)
    assert "round" in [part.operation for part in encoded.parts]


@pytest.mark.parametrize(("qubits", "count", "seed"), [([A], 4, 0), ([A], 4, 1), ([A, B], 3, 2)])
def test_fault_tolerant_circuits_give_their_ideal_distribution(qubits, count, seed):
    assert_ideal([cirq.H(A), *random_gates(qubits, count, seed)], qubits, "leung-4-1", fault_tolerant=True)


@pytest.mark.parametrize(
    ("code", "tolerant"),
    [
        ("leung-4-1", False),
        ("leung-4-1", True),
        ("pair-6-2", False),
        ("hamming-7-3", False),
        ("five-5-1", False),
    ],
)
def test_measurements_control_and_resets_keep_cirqs_meaning(code, tolerant):
    circuit = cirq.Circuit(
        cirq.H(A),
        cirq.H(B),
        cirq.measure(A, key="first", invert_mask=(True,)),
        cirq.T(B).with_classical_controls("first"),
        cirq.H(B),
        cirq.measure(A, B, key="both"),
        cirq.X(B).with_classical_controls(sympy.Eq(sympy.Symbol("both"), 2)),
        cirq.reset(A),
        cirq.measure(A, B, key="both"),
    )
    encoded = ad.encode_circuit(circuit, code, fault_tolerant=tolerant)
    assert_same_table(encoded.probabilities(), ad.ExactSimulator().probabilities(circuit))
    assert encoded.sample(repetitions=3, seed=1).records["both"].shape == (3, 2, 2)


def test_a_block_mate_can_go_on_after_a_measurement_and_wider_gates_are_decomposed():
    circuit = cirq.Circuit.from_moments(
        cirq.H.on_each(A, B),
        cirq.CCX(A, B, C),
        cirq.measure(A, key="a"),
        cirq.CNOT(B, C),
        cirq.measure(B, C, key="m"),
    )
    assert_same_table(
        ad.encode_circuit(circuit, "pair-6-2").probabilities(), ad.ExactSimulator().probabilities(circuit)
    )


def test_cirqs_own_simulator_runs_it_and_the_shots_decode():
    encoded = ad.encode_circuit(BELL, "leung-4-1", round_every=2)
    circuit = cirq.read_json(json_text=cirq.to_json(encoded.circuit))
    shots = encoded.decode(cirq.Simulator(seed=1).run(circuit, repetitions=12))
    assert set(shots.histogram(key="m")) == {0, 3}
    with pytest.raises(ValueError, match="not from this encoded circuit"):
        encoded.decode(cirq.Simulator().run(BELL))


def test_each_gate_says_whether_the_checker_found_it_tolerant():
    circuit = cirq.Circuit(
        cirq.Z(A), cirq.H(A), cirq.T(A), cirq.CZ(A, B), cirq.CNOT(A, B), cirq.measure(A, key="m")
    )
    leung, steane = (ad.encode_circuit(circuit, code).gates.iloc[2:] for code in ("leung-4-1", "steane-7-1"))
    assert list(leung.method[:5]) == ["transversal", "rotations", "rotations", "transversal", "transversal"]
    assert list(leung.fault_tolerant) == [True, False, False, False, False, True]
    assert list(steane.method[:5]) == [
        "transversal",
        "transversal",
        "rotations",
        "transversal",
        "transversal",
    ]
    assert list(steane.fault_tolerant[:5]) == [True, True, False, True, True]


@pytest.mark.parametrize(
    "ops",
    [
        [cirq.H(A), cirq.CNOT(A, B), cirq.measure(A, B, key="m")],
        [cirq.X(A), cirq.T(A), cirq.H(A), cirq.S(A), cirq.Y(A)],
        [cirq.H(B), cirq.CZ(A, B), cirq.T(A), cirq.T(B)],
        [
            cirq.H(A),
            cirq.measure(A, key="m"),
            cirq.X(B).with_classical_controls("m"),
            cirq.measure(A, B, key="n"),
        ],
    ],
)
def test_tolerant_gadgets_stay_tolerant_when_joined(ops):
    tolerant, plain = (
        ad.encode_circuit(cirq.Circuit(ops), "leung-4-1", fault_tolerant=each) for each in (True, False)
    )
    assert ad.check_gadget(tolerant.gadget, order=1).is_tolerant
    assert not ad.check_gadget(plain.gadget, order=1).is_tolerant


def test_with_perfect_gates_a_stored_one_follows_the_closed_form():
    device = ad.get_device("damping_only")
    gamma = 1 - np.exp(-10 / next(iter(device.qubits.values())).t1_us)
    circuit = cirq.Circuit(cirq.X(A), cirq.wait(A, micros=10), cirq.measure(A, key="m"))
    table = ad.encode_circuit(circuit, "leung-4-1").compare(device)
    # |0011> + |1100> is misread only if both of its excitations are lost.
    np.testing.assert_allclose(table[["ideal", "encoded", "bare"]].iloc[0], [0, gamma**2, gamma], atol=1e-9)
    assert table.attrs["distance"] == pytest.approx({"encoded": gamma**2, "bare": gamma})


@pytest.mark.parametrize(
    ("code", "tolerant"), [("bare", False), ("leung-4-1", False), ("pair-6-2", False), ("leung-4-1", True)]
)
@pytest.mark.parametrize(
    ("before", "after"),
    [
        ([cirq.X(B), cirq.measure(A, key="early")], []),
        ([cirq.X(B), cirq.measure(B, key="early")], []),
        ([cirq.H(B)], [cirq.H(B)]),
    ],
)
def test_a_wait_on_another_qubit_takes_its_time(code, tolerant, before, after):
    def distance(waiting):
        moments = [*before, cirq.wait(waiting, micros=50), *after, cirq.measure(B, key="m")]
        encoded = ad.encode_circuit(cirq.Circuit.from_moments(*moments), code, fault_tolerant=tolerant)
        return encoded.compare("damping_only").attrs["distance"]

    found = distance(A)
    assert found == pytest.approx(distance(B)) and found["encoded"] > 0.05
    assert code != "bare" or found["encoded"] == pytest.approx(found["bare"])


def test_a_dense_gate_is_found_intolerant_from_its_input_alone():
    gates = ad.encode_circuit(cirq.Circuit(cirq.SQRT_ISWAP(A, B)), "leung-4-1").gates
    assert gates.reason.iloc[-1] == "a damping of its input is fatal"


def test_shots_taken_one_at_a_time_are_joined(monkeypatch, caplog):
    monkeypatch.setattr("cirq_adcodes.computation.encoded_circuit._QUICK_QUBITS", 0)
    caplog.set_level("INFO", "cirq_adcodes")
    circuit = cirq.Circuit(cirq.H(A), cirq.CNOT(A, B), cirq.measure(A, B, key="m"))
    shots = ad.encode_circuit(circuit, "leung-4-1").sample("damping_only", repetitions=12, seed=1)
    assert shots.repetitions == 12 and set(shots.histogram(key="m")) == {0, 3}
    assert "can take seconds" in caplog.text


@pytest.mark.parametrize(
    ("device", "circuit"),
    [
        ("willow_pink", BELL),
        (
            "tunable_couplers",
            cirq.Circuit(cirq.H(A), cirq.wait(A, micros=5), cirq.H(A), cirq.measure(A, key="m")),
        ),
    ],
)
def test_shots_on_a_device_bear_out_the_prediction(device, circuit):
    encoded = ad.encode_circuit(circuit, "leung-4-1")
    ad.get_device(device).validate_circuit(encoded.compiled(device))
    table = encoded.compare(device, repetitions=4000, seed=3)
    for name in ("encoded", "bare"):
        assert (abs(table[f"{name}_simulated"] - table[name]) < 4 * np.sqrt(table[name] / 4000)).all()
    assert bool(table.attrs["optimistic"]) == (device == "willow_pink")


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: ad.encode_circuit(BELL, ad.mao_code(0.1)), "no stabilizers"),
        (lambda: ad.encode_circuit(BELL, "five-5-1", fault_tolerant=True), "leung-4-1 alone"),
        (
            lambda: ad.encode_circuit(BELL, "five-5-1", round_every=1, round_style="fault-tolerant"),
            "pair codes",
        ),
        (lambda: ad.encode_circuit(BELL + cirq.measure(A, key="m"), "leung-4-1"), "different numbers"),
        (lambda: ad.encode_circuit(BELL, "leung-4-1", round_every=-1), "whole number"),
        (
            lambda: ad.encode_circuit(cirq.Circuit(cirq.amplitude_damp(0.1)(A)), "leung-4-1"),
            "amplitude_damp.*cannot be encoded",
        ),
        (lambda: ad.encode_circuit(cirq.Circuit(cirq.X(A) ** sympy.Symbol("t")), "leung-4-1"), "no value: t"),
        (
            lambda: ad.encode_circuit(cirq.Circuit(cirq.X(A).with_classical_controls("m")), "leung-4-1"),
            "before it is measured",
        ),
        (
            lambda: ad.encode_circuit(
                cirq.Circuit(cirq.measure(A, key="m"), cirq.H(B).with_classical_controls("m")),
                "leung-4-1",
                fault_tolerant=True,
            ),
            "conditional H",
        ),
        (lambda: ad.encode_circuit(cirq.Circuit(cirq.H(A)), "leung-4-1").probabilities(), "no measurements"),
        (lambda: ad.encode_circuit(BELL, "shor-9-1").probabilities("willow_pink"), "too large to predict"),
        (
            lambda: ad.encode_circuit(
                cirq.Circuit(cirq.measure(*cirq.LineQubit.range(8))), "five-5-1"
            ).probabilities(),
            "too large to predict",
        ),
    ],
)
def test_what_cannot_be_done_is_refused_with_the_reason(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_the_bare_rival_gets_the_best_pair_of_the_chip():
    willow = ad.get_device("willow_pink")
    pair = cirq.Circuit(cirq.H(A), cirq.CNOT(A, B), cirq.wait(A, B, micros=5), cirq.measure(A, B, key="m"))

    def find_distance(qubits):
        table = ad.predict_circuit(ad.compile_circuit(pair, willow, qubits=qubits).circuit, willow)
        return abs(table.probability - [0.5, 0, 0, 0.5]).sum() / 2

    found = ad.encode_circuit(pair, "bare").compare(willow).attrs
    # Trying every coupler in both directions gives 0.0672, where the compiler's own choice gives 0.0774.
    assert found["distance"]["bare"] == pytest.approx(0.0672, abs=5e-5)
    assert found["distance"]["bare"] <= min(map(find_distance, list(willow.usable_couplers)[::9])) + 1e-12
    assert "best of its layouts" in found["assumptions"][-1]
