import csv
from functools import reduce
from itertools import product
from pathlib import Path

import cirq
import numpy as np
import pytest
from oracles import dense_errors, dense_fidelity

import cirq_adcodes as ad

REFERENCE = list(csv.reader((Path(__file__).parents[1] / "fixtures/reference.csv").read_text().splitlines()))[
    1:
]


@pytest.mark.parametrize(("code", "recovery", "gamma", "expected"), REFERENCE)
def test_reference_values(code, recovery, gamma, expected):
    assert ad.entanglement_fidelity(code, recovery, float(gamma)) == pytest.approx(float(expected), abs=1e-8)


@pytest.mark.parametrize(
    ("code", "recovery", "expected"),
    [
        ("shor-9-1", "stabilizer", 0.99503),
        ("leung-4-1", "eigqer", 0.98751),
        ("five-5-1", "eigqer", 0.98790),
        ("steane-7-1", "eigqer", 0.98354),
        ("shor-9-1", "eigqer", 0.99747),
    ],
)
def test_values_that_depend_on_ties(code, recovery, expected):
    assert ad.entanglement_fidelity(code, recovery, 0.1) == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize(
    ("code", "recovery", "expected", "tolerance"),
    [
        ("leung-4-1", "leung", 2.75, 1e-5),
        ("leung-4-1", "stabilizer", 1.75, 1e-5),
        ("leung-4-1", "petz", 1.75, 1e-5),
        ("leung-4-1", "tuned", 1.25, 1e-5),
        ("leung-4-1", "optimal", 1.25, 1e-5),
        ("five-5-1", "standard", 2.5, 1e-5),
        ("five-5-1", "optimal", 1.166, 5e-4),
        ("shor-9-1", "stabilizer", 0, 0),
        ("bare", "stabilizer", np.inf, 0),
    ],
)
def test_gamma_squared_coefficients(code, recovery, expected, tolerance):
    assert ad.gamma_squared_coefficient(code, recovery) == pytest.approx(expected, abs=tolerance)


@pytest.mark.parametrize("gamma", [0.01, 0.05, 0.1, 0.15])
def test_shors_structured_recoveries_are_nearly_optimal(gamma):
    best = ad.entanglement_fidelity("shor-9-1", "optimal", gamma)
    for recovery in ("tuned", "eigqer"):
        assert -1e-9 < best - ad.entanglement_fidelity("shor-9-1", recovery, gamma) < 1e-4


@pytest.mark.parametrize("name", ["leung-4-1", "pair-6-2-standard", "pair-8-3", "pair-12-5"])
def test_the_closed_form_equals_the_operators(name):
    code = ad.get_code(name)
    for gamma in (0, 1, *np.random.default_rng(code.n).random((3, code.n))):
        by_operators = ad.entanglement_fidelity(code, ad.get_recovery(code), gamma)
        assert ad.entanglement_fidelity(code, "stabilizer", gamma) == pytest.approx(by_operators, abs=1e-13)


def test_large_codes():
    # Past the point where F underflows, its k-th root tends to √((1 + x)²/4 + γx/2) per qubit of a pair.
    assert ad.per_qubit_fidelity("pair-200002-100000", gamma=0.1) == pytest.approx(
        1.9**2 / 4 + 0.045, abs=1e-5
    )
    # One damping is always corrected, and two in 15 qubits are not.
    by_order = ad.fidelity_by_order("hamming-15-10", gamma=0.001)
    assert by_order[1] == pytest.approx(7.5e-3, rel=0.01)
    assert by_order[2] == 0
    assert ad.get_recovery("pair-14-6", "optimal", gamma=0.1).certified


@pytest.mark.parametrize("recovery", ad.recovery_names("leung-4-1"))
def test_a_recovery_can_be_read_and_tried_at_another_gamma(recovery):
    code, gammas = ad.get_code("leung-4-1"), [0.3, 0.1, 0.02, 0.2]
    built = ad.get_recovery(code, recovery, gamma=0.05)
    expected = dense_fidelity(code, built.kraus, dense_errors(4, gammas))
    assert ad.entanglement_fidelity(code, built, gammas) == pytest.approx(expected, abs=1e-13)


@pytest.mark.parametrize(
    "channel",
    [cirq.phase_damp(0.2), cirq.generalized_amplitude_damp(0.8, 0.1), cirq.depolarize(0.05), cirq.rx(0.2)],
)
def test_any_single_qubit_channel(channel):
    code = ad.get_code("leung-4-1")
    errors = [reduce(np.kron, factors) for factors in product(cirq.kraus(channel), repeat=4)]
    bound = ad.get_recovery(code, "optimal", channel=channel).upper_bound
    for name in ad.recovery_names(code):
        expected = dense_fidelity(code, ad.get_recovery(code, name, channel=channel).kraus, errors)
        assert ad.entanglement_fidelity(code, name, channel=channel) == pytest.approx(expected, abs=1e-12)
        assert expected <= bound


def test_a_tensor_power_squares_the_fidelity():
    for name in ("stabilizer", "leung", "optimal"):
        square = ad.entanglement_fidelity("leung-4-1", name, 0.2) ** 2
        whole = ad.get_recovery("leung-4-1^2", name, gamma=0.2)
        assert ad.entanglement_fidelity("leung-4-1⊗2", name, 0.2) == pytest.approx(square, abs=1e-12)
        assert ad.entanglement_fidelity("leung-4-1^2", whole, 0.2) == pytest.approx(square, abs=1e-12)


def test_figures_of_merit_follow_from_the_logical_channel():
    kraus = ad.logical_channel("pair-6-2", gamma=0.2)
    states = np.array([cirq.testing.random_superposition(4, random_state=seed) for seed in range(3000)])
    sampled = (abs(np.einsum("sa,kab,sb->sk", states.conj(), kraus, states)) ** 2).sum(axis=1)
    assert ad.mean_state_fidelity("pair-6-2", gamma=0.2) == pytest.approx(
        sampled.mean(), abs=4 * sampled.std() / 54
    )
    lower, upper = ad.worst_case_fidelity("pair-6-2", gamma=0.2)
    assert 0.7 < lower <= upper <= sampled.min()
    assert ad.fidelity_by_order("pair-6-2", gamma=0.2).sum() == pytest.approx(
        (abs(kraus.trace(0, 1, 2)) ** 2).sum() / 16
    )


def test_the_worst_case_is_exact_for_one_qubit():
    assert ad.worst_case_fidelity("leung-4-1", gamma=0.1) == pytest.approx((0.9859998,) * 2, abs=1e-7)
    assert ad.worst_case_fidelity("bare", gamma=0.3) == pytest.approx((0.7, 0.7), abs=1e-12)
    assert ad.worst_case_fidelity("bare", channel=cirq.phase_flip(0.1)) == pytest.approx(
        (0.9, 0.9), abs=1e-12
    )
    assert ad.worst_case_fidelity("five-5-1", gamma=0) == pytest.approx((1, 1), abs=1e-12)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (("leung-4-1", None, 1.5), r"\[0, 1\]"),
        (("leung-4-1", None, float("nan")), r"\[0, 1\]"),
        (("leung-4-1", None, [0.1, 0.2]), "4 qubits, but 2"),
        (("five-5-1", "leung", 0.1), "has no `leung`"),
        (("pair-1000-499", "optimal", 0.1), "`stabilizer` has no such limit"),
        (("pair-26-12", "petz", 0.1), "the limit is"),
    ],
)
def test_bad_arguments(arguments, cause):
    with pytest.raises(ValueError, match=cause):
        ad.entanglement_fidelity(*arguments)


@pytest.mark.parametrize(("exchanged", "coefficient"), [(False, 1.5), (True, 1.25)])
def test_the_erratum_in_the_papers_table_of_optimal_operators(exchanged, coefficient):
    code, gamma, bra = ad.get_code("leung-4-1"), 1e-3, np.eye(16)
    plus, minus = ((bra[0b0011] + sign * bra[0b1100]) / np.sqrt(2) for sign in (1, -1))
    single = [(0b0111, 0b0100), (0b1011, 0b1000), (0b1101, 0b0001), (0b1110, 0b0010)]
    damped = [bra[list(pair)] for pair in single] + [bra[[state]] * [[1], [0]] for state in (9, 10, 5, 6)]
    alpha, beta = np.array([1, (1 - gamma) ** 2]) / np.hypot(1, (1 - gamma) ** 2)
    second = np.array([beta * bra[0] - alpha * bra[15], minus])
    first = np.array([alpha * bra[0] + beta * bra[15], plus])
    fidelity = dense_fidelity(
        code, [first, second[::-1] if exchanged else second, *damped], dense_errors(4, gamma)
    )
    assert (1 - fidelity) / gamma**2 == pytest.approx(coefficient, abs=0.01)
