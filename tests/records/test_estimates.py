import numpy as np
import pytest
from scipy import stats

from cirq_adcodes.analysis.agreement import pool_runs
from cirq_adcodes.records.estimates import Sample, average_estimates, estimate_ratio

BOTH = np.ones(2, bool)
TRIALS = 1500


def binomial(rng, shots, p):
    hits = rng.binomial(shots, p)
    return Sample(np.array([1, 0]), BOTH, np.array([hits, shots - hits]), shots)


def coverage(estimates, truth):
    return np.mean([low <= truth <= high for low, high in (estimate.interval() for estimate in estimates)])


@pytest.mark.parametrize("hits", [0, 1, 20, 49, 50])
def test_one_circuit_gives_clopper_pearson(hits):
    estimate = estimate_ratio([Sample(np.array([1, 0]), BOTH, np.array([hits, 50 - hits]), 50)])
    assert estimate.interval() == pytest.approx(stats.binomtest(hits, 50).proportion_ci())
    assert estimate.stderr > 0.015


@pytest.mark.parametrize(
    "chances", [[0.9999] * 6, [0.001] * 6, [1, 1, 0.99, 0.99, 0.97, 0.97], [0.9, 0.6, 0.5, 0.5, 0.7, 0.7]]
)
def test_coverage_of_the_six_state_mean(chances):
    rng = np.random.default_rng(0)
    estimates = [
        average_estimates(estimate_ratio([binomial(rng, 200, p)]) for p in chances) for _ in range(TRIALS)
    ]
    assert coverage(estimates, np.mean(chances)) > 0.94


@pytest.mark.parametrize("shots", [(300, 300, 300), (2000, 200, 500)])
def test_coverage_and_error_of_static_branches_with_unequal_shots(shots):
    rng, values, kept = np.random.default_rng(1), np.array([1, 0, 0]), np.array([True, True, False])
    branches = [(0.79, 0.01, 0.2), (0.13, 0.02, 0.85), (0.02, 0.03, 0.95)]
    estimates = [
        estimate_ratio(
            [Sample(values, kept, rng.multinomial(n, p), n) for n, p in zip(shots, branches, strict=True)]
        )
        for _ in range(TRIALS)
    ]
    assert coverage(estimates, 0.94) > 0.94
    assert np.mean([e.value for e in estimates]) == pytest.approx(0.94, abs=0.001)
    assert np.mean([e.stderr for e in estimates]) == pytest.approx(
        np.std([e.value for e in estimates]), rel=0.07
    )


@pytest.mark.parametrize("runs", [4, 30])
def test_coverage_under_drift(runs):
    rng, estimates = np.random.default_rng(2), []
    for _ in range(TRIALS):
        hits = rng.binomial(8000, rng.normal(0.85, 0.03, runs))
        sample = Sample(
            np.repeat([1, 0], runs), np.ones(2 * runs, bool), np.append(hits, 8000 - hits), 8000 * runs
        )
        estimates.append(pool_runs(sample, np.tile(np.arange(runs), 2)).estimate)
    assert 0.93 < coverage(estimates, 0.85) < 0.97
