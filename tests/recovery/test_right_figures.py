"""Figures that are easy to get wrong, each against a calculation of its own."""

import mpmath
import numpy as np
import pytest

import cirq_adcodes as ad


@pytest.mark.parametrize("k", [1, 2, 10_000, 1_000_000])
def test_the_leading_term_of_a_pair_code_of_any_size(k):
    with mpmath.workdps(80):
        gamma = mpmath.mpf("1e-25")
        u, b = (2 - gamma) ** 2 / 4, 2 * gamma * (1 - gamma)
        fidelity = u ** (k + 1) * ((gamma / (2 - gamma)) ** 2 - 1) + 2 * (u + b / 4) ** (k + 1)
        right = float((1 - fidelity) / gamma**2)
    assert ad.leading_coefficient(ad.pair_code(k))[:2] == (2, pytest.approx(right, rel=1e-12))


@pytest.mark.parametrize("name", ["pair-8-3", "leung-4-1^2", "five-5-1"])
def test_the_leading_term_is_the_loss_at_small_gamma(name):
    term = ad.leading_coefficient(name)
    assert 1 - ad.entanglement_fidelity(name, gamma=1e-4) == pytest.approx(
        term.coefficient * 1e-4**term.order, rel=1e-3
    )


@pytest.mark.parametrize("recovery", ["optimal", "petz"])
@pytest.mark.parametrize("made_for", [0.003, 0.03, 0.2])
def test_a_small_first_order_loss_is_not_hidden_by_the_second_order(tmp_path, made_for, recovery):
    ad.save_code(ad.mao_code(made_for), tmp_path / "code.json")
    # The codewords hold 4p and 2 excitations, and so leak at first order by about (4p − 2)²/32.
    imbalance = 2 / (1 - made_for) ** 2 - 2
    term = ad.leading_coefficient(tmp_path / "code.json", recovery)
    assert term.order == 1
    if made_for < 0.1:
        assert term.coefficient == pytest.approx(imbalance**2 / 32, rel=0.04)


def test_a_recovery_for_another_gamma_loses_even_with_no_noise():
    recovery = ad.get_recovery("leung-4-1", "optimal", gamma=0.1)
    at_zero = 1 - ad.entanglement_fidelity("leung-4-1", recovery, 0)
    assert ad.leading_coefficient("leung-4-1", recovery)[:2] == (0, pytest.approx(at_zero, rel=1e-6))


def test_the_mao_code_keeps_the_codewords_that_were_asked_for():
    asked = ad.mao_code(0.05)
    assert ad.entanglement_fidelity(asked, gamma=0.2) == pytest.approx(0.9563, abs=5e-5)
    assert np.array_equal(ad.get_recovery(asked, gamma=0.2).code.codewords, asked.codewords)
    assert ad.entanglement_fidelity("mao-4-1", gamma=0.2) == pytest.approx(0.9505, abs=5e-5)


def test_a_recovery_serves_only_its_own_codewords():
    bits, phases = ad.stabilizer_code(["ZZI", "IZZ"]), ad.stabilizer_code(["XXI", "IXX"])
    recovery = ad.get_recovery(bits)
    for use in (ad.entanglement_fidelity, ad.logical_channel, ad.recovery_round):
        with pytest.raises(ValueError, match="another code that is also named custom"):
            use(phases, recovery, gamma=0.1)
    with pytest.raises(ValueError, match="built for custom, not leung-4-1"):
        ad.recovery_round("leung-4-1", recovery)
    with pytest.raises(ValueError, match="another code"):
        ad.entanglement_fidelity(ad.mao_code(0.05), ad.get_recovery("mao-4-1", gamma=0.2), 0.2)
    same = ad.codeword_code(1j * bits.codewords, name="renamed")
    assert ad.entanglement_fidelity(same, recovery, 0.1) == ad.entanglement_fidelity(bits, gamma=0.1)


@pytest.mark.parametrize("name", ["mao-4-1", "mao-4-1^2"])
def test_a_code_that_follows_gamma_takes_its_own_recovery(name):
    recovery = ad.get_recovery(name, "petz", gamma=0.2)
    assert ad.entanglement_fidelity(name, recovery, 0.2) == pytest.approx(
        ad.entanglement_fidelity(name, "petz", 0.2)
    )


def test_a_pauli_prints_its_factor_of_i():
    x, z = ad.Pauli.parse("XI"), ad.Pauli.parse("ZZ")
    assert (str(x @ z), str(z @ x)) == ("-1j*YZ", "1j*YZ")
    for phase in range(4):
        pauli = (x @ z)._replace(phase=phase)
        assert ad.Pauli.parse(str(pauli)) == pauli
    assert str(ad.Pauli.parse("ixz")) == "IXZ"


@pytest.mark.parametrize("amplitude", ['"n/a"', "null", "[1, 0, 0]", "[]", "{}"])
def test_an_amplitude_that_is_no_number_is_named(tmp_path, amplitude):
    (tmp_path / "code.json").write_text(f'{{"codewords": [{{"00": {amplitude}}}, {{"11": 1}}]}}')
    with pytest.raises(ValueError, match="amplitude of 00 in codeword 0 is not a number"):
        ad.get_code(tmp_path / "code.json")


def test_optimal_stops_at_its_stated_limit():
    with pytest.raises(ad.LimitError, match="up to 18 qubits, not 20"):
        ad.entanglement_fidelity("pair-20-9", "optimal", 0.01)
