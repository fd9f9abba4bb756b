from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import cirq_adcodes as ad

QUBITS = ["2_2", "2_1", "2_3", "2_4"]


def decay_table(seed, t1_us=30, longest=100):
    rng, delays = np.random.default_rng(seed), np.linspace(0, longest, 12)
    ones = rng.binomial(2000, 0.9 * np.exp(-delays / t1_us) + 0.03)
    return pd.DataFrame({"delay_ns": delays * 1e3, "n_0": 2000 - ones, "n_1": ones})


def test_t1_is_recovered_within_its_error():
    fits = pd.concat(ad.fit_decay(decay_table(seed), outcome="1") for seed in range(60))
    assert 0.75 < np.sqrt((((fits.t_us - 30) / fits.t_us_stderr) ** 2).mean()) < 1.2
    assert fits.reduced_chi2.mean() == pytest.approx(1, abs=0.2)


def test_long_and_wide_tables_agree():
    wide = decay_table(0)
    long = wide.melt("delay_ns", var_name="bitstring", value_name="count")
    pd.testing.assert_frame_equal(
        ad.fit_decay(long.assign(bitstring=long.bitstring.str[2:], id=long.index)), ad.fit_decay(wide)
    )


def test_delays_that_are_too_short_or_too_few_are_named():
    assert "cannot tell" in ad.fit_decay(decay_table(0, longest=1)).warning.item()
    assert "at least 4" in ad.fit_decay(decay_table(0)[:3]).warning.item()


def test_the_lima_decay_times(hardware_data):
    def free_decay(name, **options):
        return ad.fit_decay(
            hardware_data / "lima-decay" / name, by=["sequence"], weighted=False, **options
        ).query("sequence == 'IIII'")

    fits = pd.concat(
        [free_decay("qubit-4.csv", model="unit"), free_decay("qubits-3-4.csv", model="unit")]
    ).set_index("state")
    found = fits.loc[["1", "a0", "a1"]]
    # The exact least-squares optima are 18.70, 37.12 and 22.76: within 0.04σ of the published ones.
    assert found.t_us.tolist() == pytest.approx([18.70, 37.13, 22.75], abs=0.013)
    assert found.t_us_stderr.round(2).tolist() == [0.14, 0.78, 0.20]
    assert free_decay("qubit-4.csv").set_index("state").loc[
        "1", ["t_us", "t_us_stderr"]
    ].tolist() == pytest.approx([18.76, 0.92], abs=0.005)


def comparison(path, changes):
    device = ad.get_device("square_grid")
    qubits = dict(device.qubits)
    for label, change in changes.items():
        (qubit,) = device.find([label])
        qubits[qubit] = change(qubits[qubit])
    sampler = ad.ExactSimulator(seed=4, noise=ad.DeviceNoise(replace(device, qubits=qubits)))
    waits = [0, "5us", "12us", "25us"]
    return ad.Comparison(
        ad.run_experiment(
            "leung-4-1", device, waits, out=path, sampler=sampler, qubits=QUBITS, repetitions=20_000
        )
    )


def test_data_from_the_model_is_consistent_with_it(tmp_path):
    found = comparison(tmp_path, {})
    assert set(found.goodness_of_fit().verdict) == {"consistent"}
    assert 0.7 < found.residuals().z.std() < 1.3
    assert abs(found.syndromes().z).max() < 3.5
    assert "In simulation" in found.conclusion()
    noise = ad.fit_noise(found)
    assert not noise.flagged.any()
    assert noise.reduced_chi2[0] == pytest.approx(1, abs=0.2)
    # To the code, Z on either qubit of a pair is the same error. Running each bare tells them apart.
    assert not noise.warning.any()
    lifetimes = ad.fit_lifetimes(found).set_index("quantity")
    t1 = lifetimes.filter(like="T1", axis=0).iloc[0]
    assert abs(t1.t_us - 100) < 3 * t1.t_us_stderr < 10
    assert "too short to compare" in lifetimes.warning["logical lifetime"]
    assert lifetimes.ratio_to_bare[["logical lifetime", "logical T1"]].isna().all()


def test_planted_faults_are_flagged_located_and_measured(tmp_path):
    changes = {
        "2_3": lambda q: q.with_rates(2 * q.decay_rate, q.dephasing_rate),
        "2_1": lambda q: replace(q, readout_0to1=0.03),
    }
    found = comparison(tmp_path, changes)
    assert found.goodness_of_fit().set_index("quantity").verdict["syndromes"] == "inconsistent"
    noise = ad.fit_noise(found).set_index(["qubit", "parameter"])
    planted = pd.Series({("2_3", "gamma_per_us"): 0.02, ("2_1", "readout_0to1"): 0.03})
    assert set(noise.index[noise.flagged]) == set(planted.index)
    truth = planted.reindex(noise.index).fillna(noise.calibrated)
    assert (abs(noise.value - truth) < 3.5 * noise.stderr).all()
    assert noise.time_us["2_3", "gamma_per_us"] == pytest.approx(50, abs=1)
    assert noise.verdict.iloc[0] == "consistent"
    page = ad.write_report(found, noise=noise.reset_index()).read_text()
    assert "gamma_per_us of qubit 2_3" in page


def test_the_lifetime_ratio_over_long_waits(tmp_path):
    waits = [0, "20us", "40us", "80us"]
    dataset = ad.run_experiment("leung-4-1", "square_grid", waits, out=tmp_path, seed=1)
    logical, bare, *_ = ad.fit_lifetimes(ad.Comparison(dataset)).itertuples()
    assert 100 < bare.t_us < 150  # between T1 and T2
    assert logical.t_us / bare.t_us < 0.9
    assert logical.verdict == "inconsistent" and np.isnan(logical.ratio_to_bare)


@pytest.mark.parametrize(
    ("term", "planted", "named"),
    [("zz_khz", 9, "2_2-2_3"), ("detuning_khz", 6, "2_1"), ("detuning_spread_khz", 4, "all")],
)
def test_a_missing_phase_is_named(tmp_path, term, planted, named):
    device = ad.get_device("square_grid")
    if term == "zz_khz":
        pair = device.find(named.split("-"))
        real = replace(
            device, couplers={**device.couplers, pair: replace(device.couplers[pair], zz_khz=planted)}
        )
    elif term == "detuning_khz":
        (qubit,) = device.find(named)
        real = replace(
            device, qubits={**device.qubits, qubit: replace(device.qubits[qubit], detuning_khz=planted)}
        )
    else:
        real = device.assuming(detuning_spread_khz=planted)
    sampler, waits = ad.DeviceSampler(real, seed=1), ["2us", "9us", "21us"]
    ad.run_experiment("leung-4-1", device, waits, out=tmp_path, sampler=sampler, qubits=QUBITS)
    noise = ad.fit_noise(tmp_path)
    (found,) = noise[noise.flagged].itertuples()
    # Within a pair, a detuning of either qubit and their ZZ are nearly the same error.
    assert (found.parameter, found.qubit) == (term, named) or f"{term} of {named}" in found.warning
    assert abs(abs(found.value) - planted) < 4 * found.stderr < 1
    assert found.verdict == "consistent"
