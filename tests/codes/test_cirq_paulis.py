from functools import reduce
from itertools import product

import cirq
import numpy as np
import pytest
import sympy

import cirq_adcodes as ad

a, b, c, d = GRID = cirq.GridQubit.rect(2, 2)
MATRICES = {"I": np.eye(2), "X": [[0, 1], [1, 0]], "Y": [[0, -1j], [1j, 0]], "Z": [[1, 0], [0, -1]]}


@pytest.mark.parametrize("factor", [1, -1, 1j, -1j])
def test_paulis_convert_both_ways(factor):
    for letters in product("IXYZ", repeat=2):
        dense = cirq.DensePauliString(letters, coefficient=factor)
        pauli = ad.Pauli.from_cirq(dense)
        expected = factor * reduce(np.kron, [MATRICES[letter] for letter in letters])
        assert np.array_equal(pauli.to_cirq().matrix(cirq.LineQubit.range(2)), expected)
        assert pauli.to_cirq([d, a]) == dense.on(d, a)
        for string in (dense.mutable_copy(), dense.on(d, a), dense.on(d, a).mutable_copy()):
            assert ad.Pauli.from_cirq(string, [d, a]) == pauli


def test_products_agree_with_cirqs():
    strings = [cirq.DensePauliString(letters) for letters in product("IXYZ", repeat=2)]
    for left, right in product(strings, repeat=2):
        assert ad.Pauli.from_cirq(left) @ ad.Pauli.from_cirq(right) == ad.Pauli.from_cirq(left * right)


@pytest.mark.parametrize("name", ["leung-4-1", "pair-6-2", "five-5-1", "gottesman-8-3", "dual-rail-bare"])
def test_cirq_finds_the_operators_values_in_the_encoded_states(name):
    code = ad.get_code(name)
    qubits = cirq.LineQubit.range(code.n)
    index = {qubit: qubit.x for qubit in qubits}
    for basis, prepare, value in [(1, cirq.I, 1), (1, cirq.X, -1), (0, cirq.H, 1)]:
        circuit = cirq.Circuit(prepare.on_each(ad.logical_qubits(code)), ad.encoder(code))
        state = circuit.final_state_vector(qubit_order=qubits)
        for string in code.stabilizers():
            assert string.expectation_from_state_vector(state, index) == pytest.approx(1)
        for pair in code.logical_operators():
            assert pair[basis].expectation_from_state_vector(state, index) == pytest.approx(value)
    assert list(ad.get_code(code.stabilizers()).generators) == list(code.generators)


def test_generators_keep_their_signs_and_follow_the_qubits():
    strings = [-cirq.Z(b) * cirq.Z(a), cirq.Y(c), -cirq.DensePauliString("XXI")]
    with pytest.raises(ValueError, match="Ragged"):
        ad.stabilizer_code(strings, qubits=GRID)
    assert [str(g) for g in ad.get_code(strings[:2]).generators] == ["-ZZI", "IIY"]
    code = ad.stabilizer_code(strings[:2], qubits=[d, c, b, a])
    assert [str(g) for g in code.generators] == ["-IIZZ", "IYII"]
    assert code.stabilizers([d, c, b, a]) == strings[:2]
    assert [str(g) for g in ad.get_code([strings[2], "ZZI"]).generators] == ["-XXI", "ZZI"]


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: ad.get_code([1j * cirq.Z(a) * cirq.Z(b)]), "not Hermitian"),
        (lambda: ad.get_code([0.5 * cirq.Z(a) * cirq.Z(b)]), "coefficient"),
        (lambda: ad.get_code([cirq.DensePauliString("ZZ", coefficient=sympy.Symbol("t"))]), "coefficient"),
        (lambda: ad.stabilizer_code([cirq.Z(a) * cirq.Z(b)], qubits=[a, c]), "not among the qubits"),
        (lambda: ad.stabilizer_code(["ZZ"], qubits=GRID), "on 2 qubits, but 4"),
        (lambda: ad.get_code("leung-4-1").stabilizers([a, b]), "on 4 qubits, but 2"),
        (lambda: ad.get_code("leung-4-1").stabilizers([a, b, c, a]), "listed twice"),
        (lambda: ad.get_code(5), "Unknown code"),
        (lambda: ad.get_recovery("leung-4-1", 0.1), "Choose from stabilizer"),
        (lambda: ad.entanglement_fidelity("leung-4-1", gamma="high"), "a number or a list"),
        (lambda: ad.entanglement_fidelity("leung-4-1", channel=0.1), "not a Cirq channel"),
        (lambda: ad.bell_fidelity("leung-4-1"), "from bell_test"),
    ],
)
def test_bad_values_are_refused_by_cause(call, cause):
    with pytest.raises(ValueError, match=cause):
        call()


@pytest.mark.parametrize(
    ("call", "accepted"),
    [
        (lambda: ad.get_code(None), "a name such as"),
        (lambda: ad.get_code(cirq.Z(a) * cirq.Z(b)), "list of generators"),
        (lambda: ad.stabilizer_code(cirq.DensePauliString("ZZ")), "list of Pauli strings"),
        (lambda: ad.stabilizer_code(4), "list of Pauli strings"),
        (lambda: ad.stabilizer_code([cirq.H(a)]), r"cirq\.PauliString"),
        (lambda: ad.Pauli.from_cirq("XX"), r"cirq\.PauliString"),
        (lambda: ad.Pauli.parse("XX").to_cirq([0, 1]), "a Cirq qubit"),
        (lambda: ad.linear_code([1, 1]), "rows of 0s and 1s"),
        (lambda: ad.codeword_code({"00": 1}), "rows of 2"),
        (lambda: ad.tensor_power("leung-4-1", 2), "get_code"),
        (lambda: ad.dual_rail_code("bare"), "get_code"),
        (lambda: ad.save_code("bare", "unwritten.json"), "get_code"),
        (lambda: ad.mao_code("0.1"), "a number"),
        (lambda: ad.bell_test("leung-4-1", cirq.amplitude_damp(0.1)), "a number or a list"),
        (lambda: ad.static_branches(None), r"cirq\.Circuit"),
        (lambda: ad.bell_fidelity(None), "from bell_test"),
    ],
)
def test_wrong_types_are_told_what_is_accepted(call, accepted):
    with pytest.raises(TypeError, match=accepted):
        call()


def test_values_print_briefly():
    huge = ad.pair_code(10**5)
    values = [
        huge,
        huge.generators,
        ad.get_code("steane-7-1").encoder,
        ad.get_recovery("shor-9-1").plan,
        ad.damped_subspace("pair-100-49", [0]),
        ad.damped_subspace("dual-rail-bare", [0, 1]),
        *ad.static_bell_test("pair-6-2", 0.1),
    ]
    assert max(len(repr(value)) for value in values) < 110


def test_codes_draw_themselves_and_escape_their_names():
    html = ad.stabilizer_code(["XXXX", "-ZZZZ"], name="<b>mine")._repr_html_()
    assert "&lt;b&gt;mine" in html and "-ZZZZ" in html and "2 logical in 4" in html
    assert "|1&gt; = |111&gt;" in ad.get_code("three-3-1")._repr_html_()
    assert len(ad.pair_code(10**5)._repr_html_()) < 1000
