import numpy as np
import pytest

import cirq_adcodes as ad


def test_mao_xu_jiang_follows_gamma():
    assert ad.entanglement_fidelity("mao-4-1", "optimal", 0.1) == pytest.approx(0.988913, abs=1e-6)
    assert ad.entanglement_fidelity("mao-4-1", gamma=0.2) == ad.entanglement_fidelity(
        ad.mao_code(0.2), gamma=0.2
    )
    with pytest.raises(ValueError, match=r"up to 0\.2929"):
        ad.entanglement_fidelity("mao-4-1", gamma=0.3)


@pytest.mark.parametrize("gamma", [0.1, 0.4])
def test_the_three_qubit_code_succeeds_only_sometimes(gamma):
    row = ad.fidelity_table("three-3-1", "probabilistic", gamma).iloc[0]
    assert row.postselected_fidelity == pytest.approx(1 / (1 + gamma**2 / 2), abs=1e-12)
    assert row.entanglement_fidelity == pytest.approx(row.postselected_fidelity * row.acceptance)
    on_w_state = ad.logical_channel("three-3-1", "probabilistic", gamma)[:, :, 0]
    assert np.vdot(on_w_state, on_w_state) == pytest.approx((1 - gamma) ** 2)


def test_the_self_complementary_code_holds_four_qubits_with_no_first_order_loss():
    code = ad.get_code("self-complementary-8-4")
    assert (code.n, code.k, ad.leading_coefficient(code).order) == (8, 4, 2)


def test_dual_rails_correct_one_less_than_the_distance():
    distance_two = ad.dual_rail_code(ad.stabilizer_code(["XXXX", "ZZZZ"]))
    orders = [
        ad.leading_coefficient(code).order for code in ("dual-rail-bare", distance_two, "dual-rail-five-5-1")
    ]
    assert orders == [1, 2, 3]
