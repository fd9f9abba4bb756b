import cirq
import numpy as np
import pytest
from oracles import random_generators

import cirq_adcodes as ad
from cirq_adcodes.recovery import optimal_solver

CODES = [
    "bare",
    "leung-4-1",
    "pair-6-2",
    "hamming-7-3",
    "five-5-1",
    "steane-7-1",
    "shor-9-1",
    "three-3-1",
    "leung-4-1^2",
]


def code_for(which):
    if isinstance(which, str):
        return ad.get_code(which)
    if which % 2:
        return ad.stabilizer_code(random_generators(which, 5, 2))
    return ad.codeword_code(cirq.testing.random_unitary(8, random_state=which)[:2])


@pytest.mark.parametrize("which", [*CODES, *range(6)])
def test_every_recovery_is_a_channel_and_none_beats_the_bound(which):
    code = code_for(which)
    for gamma in (0, 1, 0.4 * np.random.default_rng(code.n).random(code.n)):
        best = ad.get_recovery(code, "optimal", gamma=gamma)
        assert best.certified
        assert 0 <= best.upper_bound - ad.entanglement_fidelity(code, best, gamma) <= 1e-8
        for name in ad.recovery_names(code):
            recovery = ad.get_recovery(code, name, gamma=gamma)
            rows = np.concatenate([recovery.kraus, recovery.failure_kraus]).reshape(-1, 2**code.n)
            assert np.allclose(rows.conj().T @ rows, np.eye(2**code.n), atol=1e-10), name
            fidelity = ad.entanglement_fidelity(code, recovery, gamma)
            assert fidelity <= best.upper_bound, name
            if np.ndim(gamma) == 0 and not recovery.can_fail:
                assert fidelity == pytest.approx(4.0 ** (-code.k * gamma)), name


@pytest.mark.parametrize(
    ("which", "noise"),
    [
        ("leung-4-1", {"gamma": [0.05, 0.3, 0.1, 0.2]}),
        ("pair-6-2", {"gamma": 0.1}),
        ("three-3-1", {"channel": cirq.generalized_amplitude_damp(0.7, 0.2)}),
        (2, {"gamma": 0.2}),
    ],
)
def test_the_iteration_agrees_with_cvxpy(which, noise):
    code = code_for(which)
    ours, theirs = (ad.optimal_recovery(code, **noise, solver=solver) for solver in ("iteration", "cvxpy"))
    found, checked = (ad.entanglement_fidelity(code, recovery, **noise) for recovery in (ours, theirs))
    assert found == pytest.approx(checked, abs=1e-8)
    assert checked <= ours.upper_bound
    assert found <= theirs.upper_bound


def test_an_unfinished_iteration_says_so_and_its_bound_still_holds(monkeypatch, caplog):
    iterate = optimal_solver.iterate
    monkeypatch.setattr(optimal_solver, "iterate", lambda errors, gap: iterate(errors, gap, max_steps=2))
    recovery = ad.get_recovery("gottesman-8-3", "optimal", gamma=0.3)
    assert not recovery.certified
    assert "could not be certified" in caplog.text
    assert ad.entanglement_fidelity("gottesman-8-3", recovery, 0.3) < 0.731407804 < recovery.upper_bound
    # A small program falls back on cvxpy.
    assert ad.get_recovery("leung-4-1", "optimal", gamma=0.6).certified


def test_gottesmans_standard_recovery_uses_25_syndromes():
    recovery = ad.get_recovery("gottesman-8-3", "standard")
    assert (len(recovery.kraus), len(recovery.failure_kraus)) == (25, 7)


def test_tuned_lies_between_the_papers_table_and_the_optimum():
    assert 0.987514 < ad.entanglement_fidelity("leung-4-1", "tuned", 0.1) <= 0.987516701
    values = [
        ad.entanglement_fidelity("hamming-7-3", name, 0.1) for name in ("stabilizer", "tuned", "optimal")
    ]
    assert min(np.diff(values)) > 0.002


@pytest.mark.parametrize(("n", "floor"), [(4, 0.98952), (5, 0.9907)])
def test_the_search_beats_the_published_codes(n, floor):
    assert ad.entanglement_fidelity(ad.optimize_code(n, gamma=0.1), gamma=0.1) >= floor


def test_the_search_follows_its_seed_and_its_noise():
    first, again = (ad.optimize_code(3, channel=cirq.phase_flip(0.1), starts=4, seed=5) for _ in range(2))
    assert np.array_equal(first.codewords, again.codewords)
    majority_vote = 0.9**3 + 3 * 0.1 * 0.9**2
    assert ad.entanglement_fidelity(first, channel=cirq.phase_flip(0.1)) == pytest.approx(
        majority_vote, abs=1e-6
    )
