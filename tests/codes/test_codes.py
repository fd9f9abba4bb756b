import pickle

import numpy as np
import pytest
import stim
from oracles import pauli_matrix, random_generators

import cirq_adcodes as ad


def kets(code):
    return [{f"{i:0{code.n}b}" for i in np.flatnonzero(word)} for word in code.codewords]


def test_the_papers_codewords_and_logical_operators():
    leung = ad.get_code("leung-4-1")
    assert kets(leung) == [{"0000", "1111"}, {"0011", "1100"}]
    assert (str(leung.logical_x[0]), str(leung.logical_z[0])) == ("XXII", "ZIZI")
    assert kets(ad.get_code("pair-6-2-standard")) == [
        {"000000", "111111"}, {"001001", "110110"}, {"000110", "111001"}, {"110000", "001111"},
    ]  # fmt: skip
    standard = ad.pair_code(3, form="standard")
    assert " ".join(map(str, standard.generators)) == "XXXXXXXX ZZIIIIII IIZIIIIZ IIIZIIZI IIIIZZII"
    assert " ".join(map(str, standard.logical_x)) == "IIIIXXII IIIXIIXI IIXIIIIX"
    assert " ".join(map(str, standard.logical_z)) == "ZIIIIZII ZIIIIIZI ZIIIIIIZ"
    assert " ".join(map(str, ad.get_code("hamming-7-3").generators)) == "IIIZZZZ IZZIIZZ ZIZIZIZ XXXXXXX"


NAMED = ["bare", "pair-6-2", "five-5-1", "steane-7-1", "gottesman-8-3", "dual-rail-bare", "leung-4-1^2"]


@pytest.mark.parametrize("which", [*NAMED, *range(12)])
def test_codewords_are_stabilized_and_the_logical_operators_act_on_them(which):
    code = (
        ad.get_code(which)
        if which in NAMED
        else ad.stabilizer_code(random_generators(which, 5, 1 + which % 3))
    )
    encoder = code.codewords.T
    assert np.allclose(encoder.conj().T @ encoder, np.eye(2**code.k))
    for generator in code.generators:
        assert np.allclose(pauli_matrix(generator) @ encoder, encoder)
    for letter, logicals in (("X", code.logical_x), ("Z", code.logical_z)):
        for m, logical in enumerate(logicals):
            expected = pauli_matrix("I" * m + letter + "I" * (code.k - 1 - m))
            assert np.allclose(pauli_matrix(logical) @ encoder, encoder @ expected)
    assert not any(z.x for z in code.logical_z)


@pytest.mark.parametrize("seed", range(10))
def test_pauli_algebra_agrees_with_stim(seed):
    rng = np.random.default_rng(seed)
    a, b = (rng.choice(["", "-"]) + "".join(rng.choice(list("IXYZ"), 4)) for _ in range(2))
    names = rng.choice(["H", "S", "S_DAG", "X", "Z", "CX"], 20).tolist()
    gates = [(name, tuple(rng.choice(4, 1 + (name == "CX"), replace=False).tolist())) for name in names]
    circuit = stim.Circuit("\n".join(f"{name} {' '.join(map(str, qubits))}" for name, qubits in gates))
    assert ad.Pauli.parse(a).after(gates) == ad.Pauli.parse(str(stim.PauliString(a).after(circuit)))
    assert ad.Pauli.parse(a).commutes(ad.Pauli.parse(b)) == stim.PauliString(a).commutes(stim.PauliString(b))


def test_every_linear_family_corrects_one_damping():
    codes = [ad.hamming_code(4), ad.extended_hamming_code(3), *map(ad.shortened_hamming_code, range(7, 20))]
    assert [(code.n, code.k) for code in codes[:6]] == [(15, 10), (8, 3), (7, 3), (8, 3), (9, 4), (10, 5)]
    assert {ad.corrected_dampings(code) for code in codes} == {1}


def test_a_pair_code_is_recognised_in_any_order_and_by_any_generators():
    code = ad.stabilizer_code(["ZIZI", "ZZZZ", "-YXYX"])
    assert sorted(code.blocks) == [(0, 2), (1, 3)]
    assert ad.entanglement_fidelity(code, gamma=0.1) == pytest.approx(0.983275, abs=1e-12)
    assert not ad.stabilizer_code(["-ZZII", "IIZZ", "XXXX"]).blocks


def test_huge_codes_cost_nothing_to_name_or_send():
    code = pickle.loads(pickle.dumps(ad.get_code("pair-2000000-999999")))
    assert code.generators[-1].weight == 2
    with pytest.raises(ad.LimitError, match="written out up to 30"):
        _ = code.codewords


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: ad.get_code("leung"), "Unknown code"),
        (lambda: ad.get_code("pair-7-2"), r"N = 2K \+ 2"),
        (lambda: ad.get_code("hamming-7-4"), "nearest is hamming-7-3"),
        (lambda: ad.codeword_code([[1, 0], [1, 1]]), "0 and 1 are not orthogonal"),
        (lambda: ad.codeword_code([[1, 0, 0], [0, 1, 0]]), "shape"),
        (lambda: ad.stabilizer_code(["ZZ", "-ZZ"]), "sign of row 2"),
        (lambda: ad.stabilizer_code(["ZZ", "XX"]), "no logical qubit"),
    ],
)
def test_bad_codes(make, cause):
    with pytest.raises(ValueError, match=cause):
        make()
