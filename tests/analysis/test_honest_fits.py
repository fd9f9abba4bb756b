"""Intervals cover the truth, and what the data cannot tell is blank."""

import cirq
import numpy as np
import pandas as pd
import pytest

import cirq_adcodes as ad
from cirq_adcodes.analysis.curve_fit import estimate_unweighted_variances


def fits(t_us, delays, *, shots=1000, populations=False, trials=80, **options):
    """One row for each of many simulated experiments."""
    delay = np.tile(delays, trials)
    ones = np.random.default_rng(1).binomial(shots, 0.95 * np.exp(-delay / t_us) + 0.02)
    table = pd.DataFrame({"qubit": np.repeat(range(trials), len(delays)), "delay_us": delay})
    if populations:
        return ad.fit_decay(table.assign(p1=ones / shots), **options)
    return ad.fit_decay(table.assign(n_0=shots - ones, n_1=ones), **options)


@pytest.mark.parametrize("options", [{}, {"weighted": False}, {"populations": True}], ids=str)
def test_intervals_cover_the_truth(options):
    found = fits(30, np.linspace(0, 400, 21), **options)
    least = 0.94 if "populations" in options else 0.9
    assert ((found.t_us_ci_low < 30) & (found.t_us_ci_high > 30)).mean() >= least
    assert (found.t_us_ci_high - found.t_us_ci_low).median() < 12


def test_a_decay_between_the_first_two_delays_gives_an_upper_bound():
    found = fits(5, np.arange(0, 500, 50), trials=60)
    assert found.t_us.isna().all() and found.warning.str.contains("t_us is below").all()
    assert (found.t_us_ci_low == 0).all() and found.t_us_ci_high.between(5, 20).all()


def test_a_decay_that_has_hardly_begun_gives_a_lower_bound():
    found = fits(3000, np.linspace(0, 100, 8), trials=20)
    assert found.warning.str.contains("cannot tell").all()
    assert found.t_us.isna().mean() > 0.8 and (found.t_us_ci_high[found.t_us.isna()] == np.inf).all()


def test_each_qubit_is_fitted_apart(fixtures, caplog):
    found = ad.fit_decay(fixtures / "tables/pooled-qubits.csv")
    assert found.qubit.tolist() == list("01234")
    assert found.t_us.tolist() == pytest.approx([10, 30, 50, 70, 90], rel=0.02)
    ad.fit_decay(pd.read_csv(fixtures / "tables/pooled-qubits.csv").rename(columns={"qubit": "site"}))
    assert "values of site are pooled" in caplog.text


def test_populations_and_signals(fixtures):
    table = pd.read_csv(fixtures / "tables/signal-decay.csv")
    volts = pd.DataFrame({"delay_us": table.delay_us, "signal": -3e-6 * table.p1 + 1e-6})
    for given in (fixtures / "tables/signal-decay.csv", volts, table.assign(p0=1 - table.p1)):
        row = ad.fit_decay(given).iloc[0]
        assert (row.t_us, row.verdict, row.warning) == (pytest.approx(10, abs=0.01), "untested", "")
    ones = (table.p1 * 10_000).round().astype(int)
    counted = ad.fit_decay(pd.DataFrame({"delay_us": table.delay_us, "n_0": 10_000 - ones, "n_1": ones}))
    for known in (
        table.assign(shots=10_000),
        table.assign(stderr=np.sqrt(table.p1 * (1 - table.p1) / 10_000)),
    ):
        assert ad.fit_decay(known).t_us_stderr.item() == pytest.approx(counted.t_us_stderr.item(), rel=0.01)


def test_the_table_of_cirqs_t1_experiment():
    sampler = ad.ExactSimulator(seed=1, noise=ad.DeviceNoise("damping_only"))
    result = cirq.experiments.t1_decay(
        sampler, qubit=cirq.q(0), num_points=8, max_delay=cirq.Duration(micros=300)
    )
    row = ad.fit_decay(result.data).iloc[0]
    assert abs(row.t_us - 100) < 3 * row.t_us_stderr < 25


def test_a_blank_run_is_not_another_run(fixtures, tmp_path):
    text = (fixtures / "tables/blank-run-cell.csv").read_text()
    (tmp_path / "wide.csv").write_text(text.replace("\n,", "\n１,"), "utf-8")
    row = ad.analyze_counts(tmp_path / "wide.csv", "leung-4-1").iloc[0]
    assert (row.runs, round(row.stderr, 4)) == (3, 0.0040)
    (tmp_path / "error.csv").write_text(text.replace("\n,", "\n#REF!,"))
    with pytest.raises(ValueError, match="line 2: the run is blank or an error"):
        ad.analyze_counts(tmp_path / "error.csv", "leung-4-1")
    with pytest.raises(ValueError, match="line 2: the run is blank"):
        ad.analyze_counts(fixtures / "tables/blank-run-cell.csv", "leung-4-1")


@pytest.mark.parametrize("shots", [100, 10_000])
def test_a_code_that_starts_flat_gets_no_lifetime_ratio(tmp_path, shots):
    waits = [0, "10us", "25us", "50us"]
    dataset = ad.run_experiment("shor-9-1", "damping_only", waits, out=tmp_path, seed=1, repetitions=shots)
    logical = ad.fit_lifetimes(dataset).iloc[0]
    assert np.isnan(logical.ratio_to_bare) and "no ratio" in logical.warning


def test_a_fit_in_doubt_gives_way_to_the_1_over_e_times(tmp_path):
    waits = [0, "30us", "80us", "100us", "150us", "170us"]
    logical = ad.fit_lifetimes(
        ad.run_experiment("shor-9-1", "damping_only", waits, out=tmp_path, seed=1)
    ).iloc[0]
    assert logical.ratio_to_bare == pytest.approx(0.60, abs=0.02) and "1/e times" in logical.warning
    assert 0 < logical.ratio_to_bare_stderr < 0.02


def test_a_static_round_shows_the_shots_taken_and_those_that_count(adcodes):
    dataset = ad.run_experiment(
        "leung-4-1", "damping_only", "5us", 1, control="static", out="run", seed=1, repetitions=500
    )
    row = ad.analyze(dataset).iloc[0]
    # The branches of a state's circuits together take every shot once.
    assert row.counted_shots == pytest.approx(6 * 500, rel=0.05) and row.shots > 5 * row.counted_shots
    assert f"{row.shots} {row.counted_shots}" in " ".join(adcodes("analyze run").out.split())
    page = (dataset.path / "report.html").read_text()
    assert "counted shots" in page and "discarded" not in page


@pytest.mark.parametrize("unit", [1e-6, 1, 1e4])
def test_an_oscillating_signal_in_any_unit(unit):
    delays, noise = np.arange(0, 80, 2.0), np.random.default_rng(0).normal(0, 0.01, 40)
    signal = unit * (0.2 + np.exp(-delays / 30) * np.cos(2 * np.pi * 0.075 * delays) + noise)
    row = ad.fit_decay(pd.DataFrame({"delay_us": delays, "signal": signal}), model="oscillating").iloc[0]
    assert abs(row.t_us - 30) < 3 * row.t_us_stderr < 3
    assert row.frequency_khz == pytest.approx(75, abs=0.3)


def test_errors_from_the_scatter_alone_cover_the_truth_where_two_points_decide():
    times, rng = np.linspace(0, 400, 11), np.random.default_rng(0)
    decay = np.exp(-times / 30)
    jacobian, chance = np.column_stack([times * decay, decay, np.ones(11)]), 0.95 * decay + 0.02
    influence, covered = np.linalg.pinv(jacobian), []
    for noise in rng.normal(0, np.sqrt(chance * (1 - chance)), (1500, 11)):
        variance = estimate_unweighted_variances(
            jacobian, noise - jacobian @ influence @ noise, np.full(11, np.nan)
        )[0]
        covered.append(abs(influence[0] @ noise) < 1.96 * np.sqrt(variance * influence[0] @ influence[0]))
    assert 0.955 < np.mean(covered) < 0.99


@pytest.mark.parametrize(
    ("model", "populations"), [("oscillating", False), ("oscillating", True), ("ramsey", False)]
)
def test_the_errors_of_an_oscillation_cover_the_truth(model, populations):
    truth = pd.Series({"t_us": 30, "frequency_khz": 75, "amplitude": 0.45, "offset": 0.5})
    delay = np.tile(np.arange(0, 80, 2.0), 20)
    spread = np.exp(-((2e-3 * np.pi * 3 * delay) ** 2) / 2) if model == "ramsey" else 1
    chance = 0.5 - 0.45 * spread * np.exp(-delay / 30) * np.cos(2 * np.pi * 0.075 * delay)
    ones = np.random.default_rng(2).binomial(4000, chance)
    columns = {"p1": ones / 4000} if populations else {"n_0": 4000 - ones, "n_1": ones}
    found = ad.fit_decay(
        pd.DataFrame({"qubit": np.repeat(range(20), 40), "delay_us": delay, **columns}), model=model
    )
    z = abs(found[truth.index] - truth).to_numpy() / found[truth.index + "_stderr"].to_numpy()
    # Half of all z lie below 0.67, so errors that are twice too wide would fail too.
    assert (z < 1.96).mean() >= 0.9 and np.median(z) > 0.34
