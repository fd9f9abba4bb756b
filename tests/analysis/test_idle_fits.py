from dataclasses import replace

import cirq
import numpy as np
import pandas as pd
import pytest
from hidden_chips import hidden_chip, planted

import cirq_adcodes as ad
from cirq_adcodes.characterization.curves import ANGLES
from cirq_adcodes.characterization.probes import Probe

A, B, C = cirq.LineQubit.range(3)


def all_plus_circuit(basis, delay_us):
    return Probe("ramsey", basis, 1e3 * delay_us, (A, B, C)).circuit()


def all_plus_table(chip, shots):
    rng, rows = np.random.default_rng(0), []
    for delay in np.arange(0, 90, 1.5):
        for basis in "XY":
            table = ad.predict_circuit(all_plus_circuit(basis, delay), chip)
            for qubit in range(3):
                ones = rng.binomial(
                    shots, table.probability[table.m.to_numpy() >> (2 - qubit) & 1 == 1].sum()
                )
                rows.append((qubit, basis, delay, shots - ones, ones))
    return pd.DataFrame(rows, columns=["qubit", "basis", "delay_us", "n_0", "n_1"])


def without_frequencies(chip):
    unknown = dict.fromkeys(("detuning_khz", "detuning_spread_khz", "parity_khz"))
    return replace(
        chip,
        qubits={qubit: replace(values, **unknown) for qubit, values in chip.qubits.items()},
        couplers={pair: replace(values, zz_khz=None) for pair, values in chip.couplers.items()},
    )


def test_neighbours_in_plus_give_each_zz_with_its_sign(adcodes):
    chip = hidden_chip(1, "fixed")
    all_plus_table(chip, 2000).to_csv("plus.csv", index=False)
    ad.save_device(without_frequencies(chip), "known.toml")
    values = pd.DataFrame(adcodes("fit plus.csv --device known.toml --save fitted.toml --format json").rows)
    assert len(values) == 11 and set(values.status) == {"measured"}
    assert (abs(values.value - planted(chip, values)) < 3.5 * values.stderr).all()
    assert ad.get_device("fitted.toml").couplers[B, C].zz_khz == pytest.approx(
        chip.couplers[B, C].zz_khz, abs=1
    )


def test_a_sign_that_nothing_shows_is_not_reported():
    """Without decay, δ and δ + ZZ cannot be told apart."""
    delays = np.repeat(np.arange(0, 40, 2.0), 2)
    angles, rows = np.tile([0, np.pi / 2], 20), []
    for qubit, detuning in ((0, 11), (1, -23)):
        signal = np.mean(
            [np.cos(2e-3 * np.pi * f * delays + angles) for f in (detuning, detuning + 60)], axis=0
        )
        zeros = np.random.default_rng(qubit).binomial(1000, (1 + signal) / 2)
        rows.append(
            pd.DataFrame({"qubit": qubit, "basis": ["X", "Y"] * 20, "delay_us": delays, "n_0": zeros})
        )
    ideal = ad.get_device("damping_only")
    lasting = replace(ideal, qubits={q: replace(v, t1_us=1e7, t2_us=1e7) for q, v in ideal.qubits.items()})
    fit = ad.fit_idle_noise(pd.concat(rows).eval("n_1 = 1000 - n_0"), lasting)
    assert set(fit.fits().verdict) == {"consistent"}
    assert set(fit.values().reason) == {"the counts do not show the sign of the ZZ"}
    assert fit.device.couplers == lasting.couplers


def test_tables_that_cannot_be_fitted_are_refused():
    table = pd.DataFrame(
        {"qubit": 0, "basis": ["X", "Y"] * 10, "delay_us": np.repeat(range(10), 2), "n_0": 5, "n_1": 5}
    )
    for changed, cause in (
        (table.replace({"Y": "Z"}), "'Z' is not X or Y"),
        (table.query("basis == 'X'"), "in both X and Y"),
        (pd.concat([table.assign(echoes=0), table.assign(echoes=2)]), "several values of echoes"),
    ):
        with pytest.raises(ValueError, match=cause):
            ad.fit_idle_noise(changed, "line")
    assert set(ad.fit_idle_noise(table, "line").values().status) == {"kept"}


def test_the_zz_of_ibm_cusco(hardware_data):
    folder = hardware_data / "cusco-idle"
    qubits = {
        cirq.q(row.qubit): ad.Qubit(
            row.t1_us,
            row.t2_us,
            0,
            row.readout_0to1,
            row.readout_1to0,
            preparation_error=row.preparation_error,
        )
        for row in pd.read_csv(folder / "qubits.csv").query("run == 'plus'").itertuples()
    }
    authors = pd.read_csv(folder / "couplers.csv").query("run == 'plus'")
    couplers = {(cirq.q(row.qubit_a), cirq.q(row.qubit_b)): ad.Coupler(0, 0) for row in authors.itertuples()}
    fit = ad.fit_idle_noise(folder / "plus.csv", ad.Device("cusco", qubits, couplers, "cz", 0, 0))
    assert fit.device.coupler_table().zz_khz.tolist() == pytest.approx(authors.zz_khz.tolist(), abs=3)
    assert set(fit.fits().verdict) == {"consistent"}


def curve_table(seed, chance, bases=""):
    rng, delays, parts = np.random.default_rng(seed), np.arange(0, 100, 1.25), []
    for basis in bases or "X":
        zeros = rng.binomial(2000, chance(delays, ANGLES[basis]))
        parts.append(pd.DataFrame({"delay_us": delays, "basis": basis, "n_0": zeros, "n_1": 2000 - zeros}))
    return pd.concat(parts) if bases else parts[0].drop(columns="basis")


def ramsey(t, angle, spread=0.0, parity=0.0):
    turn = 2e-3 * np.pi * t
    envelope = np.exp(-t / 60 - (spread * turn) ** 2 / 2) * np.cos(parity * turn)
    return 0.48 + 0.45 * envelope * np.cos(-130 * turn + 0.3 + angle)


@pytest.mark.parametrize(
    "model, chance, bases, truth",
    [
        ("gaussian", lambda t, _: 0.5 + 0.45 * np.exp(-((t / 35) ** 2)), "", {"t_us": 35}),
        ("oscillating", ramsey, "", {"t_us": 60, "frequency_khz": 130, "phase": -0.3}),
        ("oscillating", ramsey, "XY", {"t_us": 60, "frequency_khz": -130, "phase": 0.3}),
        (
            "ramsey",
            lambda t, angle: ramsey(t, angle, 3, 14),
            "XY",
            {"t_us": 60, "spread_khz": 3, "parity_khz": 14},
        ),
    ],
)
def test_curves_are_recovered_within_their_errors(model, chance, bases, truth):
    fits = pd.concat(ad.fit_decay(curve_table(seed, chance, bases), model=model) for seed in range(8))
    scores = np.concatenate([(fits[name] - value) / fits[f"{name}_stderr"] for name, value in truth.items()])
    assert 0.5 < np.sqrt((scores**2).mean()) < 1.5
    assert fits.reduced_chi2.mean() == pytest.approx(1, abs=0.2)


def test_noise_has_no_frequency(adcodes):
    curve_table(0, lambda t, _: np.full(len(t), 0.5)).to_csv("flat.csv", index=False)
    (row,) = adcodes("fit flat.csv --model oscillating --format json").rows
    assert (row["frequency_khz"], row["warning"]) == (None, "the data show no one frequency")


def test_curves_that_miss_only_together_widen_the_errors():
    delays, angles = np.repeat(np.arange(0, 60, 2.0), 2), np.tile([0, np.pi / 2], 30)
    t2_us = ad.get_device("line").qubits[A].t2_us
    chances = (1 + 0.95 * np.exp(-delays / t2_us) * np.cos(2 * np.pi * 0.03 * delays + angles)) / 2
    # Each point is off by the same number of standard errors, with signs that no curve can follow.
    noise = np.sqrt(4000 * chances * (1 - chances)) * np.tile([1, 1, -1, -1], 15)

    def fit(sigmas):
        zeros = np.round(4000 * chances + sigmas * noise)
        points = {"basis": ["X", "Y"] * 30, "delay_us": delays, "n_0": zeros, "n_1": 4000 - zeros}
        table = pd.concat(pd.DataFrame({"qubit": qubit, **points}) for qubit in (0, 1, 2))
        return ad.fit_idle_noise(table, "line", neighbors="0")

    calm, rough = fit(0.9), fit(1.12)
    assert set(rough.fits().verdict) == {"consistent"}
    assert "widened" in " ".join(rough.assumptions) and "widened" not in " ".join(calm.assumptions)
    ratio = rough.values().stderr[0] / calm.values().stderr[0]
    assert ratio == pytest.approx(np.sqrt(rough.fits().reduced_chi2.mean()), rel=0.03)
