from itertools import pairwise
from pathlib import Path

import cirq
import numpy as np
import pytest
from scipy.stats import spearmanr

import cirq_adcodes as ad
from cirq_adcodes.calibration.drift import load_typical_drift
from cirq_adcodes.calibration.drift_learning import pool_drift
from cirq_adcodes.calibration.history_files import read_history
from cirq_adcodes.calibration.uncertainty import draw_values, estimate_covariance, has_errors
from cirq_adcodes.calibration.values import RANGES, Value, is_known, list_values, read_value, replace_values

q = cirq.LineQubit
GAMMA = Value("gamma_per_us", (q(0),))


def invent_days(days, size, qubits=60):
    """A chip whose ln T1 scatters by `size` about one level, anew each day. T2 = T1."""
    lifetimes = 100 * np.exp(size * np.random.default_rng(days).normal(size=(days, qubits)))
    return [
        ad.Device("chip", {q(i): ad.Qubit(t, t, 1e-3, 0.01, 0.02) for i, t in enumerate(day.tolist())}, {})
        for day in lifetimes
    ]


def find_width(device):
    """Of the 95% range of ln T1, as the median over ten qubits."""
    draws = draw_values(device, [Value(GAMMA.name, (q(i),)) for i in range(10)], 2000, 0, drift=True)
    return np.median(np.diff(np.log(np.quantile(draws, [0.025, 0.975], axis=0)), axis=0))


def test_drift_follows_its_table(fixtures):
    device = ad.get_device(fixtures / "device-v3.toml")
    values = [Value(name, (q(2),)) for name in ("gamma_per_us", "dephasing_per_us", "readout_0to1")]
    draws = draw_values(device, values, 20_000, 0, drift=True)
    # The median qubit's row is a Gaussian of 0.2.
    changes = np.log(draws[:, 0] / 0.01)
    assert (changes.mean(), changes.std()) == pytest.approx((0, 0.2), abs=0.005)
    assert spearmanr(draws).statistic[0, 1:] == pytest.approx([6 / np.pi * np.arcsin(0.6 / 2), 0], abs=0.02)


def test_typical_drift_has_heavy_tails_and_lucky_qubits_decline():
    device = replace_values(invent_days(1, 0)[0], {GAMMA: 0.006})
    lucky, usual = np.log(
        draw_values(device, [GAMMA, Value(GAMMA.name, (q(1),))], 20_000, 0, drift=True) / [0.006, 0.01]
    ).T
    assert 0.1 < lucky.mean() < 0.3 and abs(np.median(usual)) < 0.03
    # A Gaussian with the same median size would put under 1.5% there.
    assert np.median(abs(usual)) < 0.19 and 0.025 < (abs(usual) > np.log(2)).mean() < 0.07


def test_draws_are_in_range_and_do_not_depend_on_the_other_values(fixtures):
    device = ad.get_device(fixtures / "device-v3.toml").assuming(detuning_khz=1999, parity_khz=2)
    values = list_values(device, device.qubits)
    draws = draw_values(device, values, 500, 7, drift=True)
    for value, column in zip(values, draws.T, strict=True):
        assert (draw_values(device, [value], 500, 7, drift=True)[:, 0] == column).all()
        assert RANGES[value.name].lowest <= column.min() <= column.max() <= RANGES[value.name].highest
        assert column.std() > 0 if is_known(device, value) else not column.any()
    assert (draws != draw_values(device, values, 500, 8, drift=True)).any()


def test_the_covariance_is_that_of_the_draws_about_the_calibration():
    device = replace_values(invent_days(1, 0)[0], {GAMMA: 0.005, Value(GAMMA.name, (q(1),)): 0.005})
    values = [GAMMA, Value("dephasing_per_us", (q(0),)), Value(GAMMA.name, (q(1),))]
    errors = draw_values(device, values, 100_000, 5, drift=True) - [read_value(device, v) for v in values]
    expected = errors.T @ errors / len(errors)
    scale = np.sqrt(np.outer(expected.diagonal(), expected.diagonal()))
    found = estimate_covariance(device, values, drift=True)
    assert np.allclose(found / scale, expected / scale, atol=0.25)
    assert found[0, 2] == pytest.approx(expected[0, 2], rel=0.25)


def test_a_zero_drifts_on_a_real_chip_but_an_ideal_one_gains_no_error():
    values = [Value("detuning_khz", (q(0),)), Value("dephasing_per_us", (q(0),))]
    line = replace_values(ad.get_device("line"), {values[1]: 0})
    zero, tiny = (
        draw_values(line.assuming(detuning_khz=khz), values, 2000, 0, drift=True) for khz in (0, 0.001)
    )
    assert np.allclose(zero, tiny, atol=0.0011) and zero[:, 0].std() == pytest.approx(2, rel=0.05)
    assert (zero[:, 1] > 0).mean() > 0.5
    ideal = ad.get_device("damping_only")
    values = list_values(ideal, q.range(2))
    varied = [
        v.name
        for v, draws in zip(values, draw_values(ideal, values, 9, 0, drift=True).T, strict=True)
        if draws.any()
    ]
    assert varied == ["gamma_per_us"] * 2
    assert not has_errors(ideal, [v for v in values if v.name != "gamma_per_us"], drift=True)


def test_a_long_history_is_believed_and_a_short_one_only_if_it_is_restless():
    def learn_width(days, size):
        *history, latest = invent_days(days, size)
        return find_width(ad.get_device(latest, history=history))

    typical = find_width(invent_days(1, 0)[0])
    assert learn_width(2, 0.02) > 0.75 * typical
    assert 2 * 1.96 * 0.1 < learn_width(60, 0.1) < 0.45 * typical
    assert learn_width(2, 0.6) > 0.9 * 2 * 1.96 * 0.6


def test_a_repeated_value_is_no_evidence_of_calm():
    *history, latest = invent_days(5, 0.3)
    once, twice = (
        ad.get_device(latest, history=days).drift for days in (history, np.repeat([*history, latest], 2))
    )
    assert once.changes == twice.changes and list(once.changes) == ["gamma_per_us", "dephasing_per_us"]


def test_files_folders_and_tables_give_one_drift(adcodes):
    days, rows = invent_days(4, 0.3, qubits=8), ["Date,Qubit,T1 (us),T2 (us)"]
    for index, (letter, day) in enumerate(zip("cbda", days, strict=True)):
        ad.save_device(day, f"days/{letter}_2026-01-0{index + 1}.toml")
        rows[1:1] = [
            f"2026-01-0{index + 1},{k.x},{v.t1_us},{v.t2_us}" for k, v in day.qubits.items() if index < 3
        ]
    Path("table.csv").write_text("\n".join(rows))
    expected = ad.get_device(days[-1], history=days[:-1]).drift
    assert expected.calibrations == 4
    for history in (
        "days",
        "table.csv",
        "days/d_2026-01-03.toml days/c_2026-01-01.toml days/b_2026-01-02.toml",
    ):
        assert adcodes(f"device days/a_2026-01-04.toml --history {history} --save out.toml").status == 0
        assert ad.get_device("out.toml").drift == expected


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        ("a,0,50,60\nb,0,51,60\nb,0,52,60", "line 4: qubit 0 is listed twice"),
        ("a,0,50,60\n,0,51,60", "line 3: its date is blank"),
        ("a,0,50,60\nb,0,5e-5,6e-5", "at b: t1_us of qubit 0 must be in microseconds"),
        ("a,0,50,60\nb,0,51,60\nTotal,,101,120", "line 4: the qubit's number is blank"),
        ("a,900,50,60\nb,900,51,60", "must be of one chip"),
    ],
)
def test_a_bad_table_of_days_is_refused(tmp_path, rows, cause):
    (tmp_path / "days.csv").write_text(f"date,qubit,t1_us,t2_us\n{rows}\n")
    with pytest.raises(ValueError, match=cause):
        ad.get_device("line", history=tmp_path / "days.csv")


def test_a_history_that_shows_nothing_is_refused(tmp_path):
    for history, cause in (
        ([], "shows no drift"),
        ("line", "shows no drift"),
        (tmp_path, "holds no calibration"),
    ):
        with pytest.raises(ValueError, match=cause):
            ad.get_device("line", history=history)


def test_real_drift_of_one_chip_holds_anothers_next_calibrations(hardware_data):
    brisbane, torino = (
        [
            day.device
            for day in read_history(sorted(hardware_data.glob(f"calibration-history/{name}")), ad.get_device)
        ]
        for name in ("ibm_brisbane*_2024-12-1*", "ibm_torino*_2025-06-[01]*")
    )
    drift, held = pool_drift([brisbane]), []
    for before, after in pairwise(torino):
        values = [
            v
            for v in list_values(before, before.usable_qubits)
            if read_value(before, v) != read_value(after, v)
        ]
        draws = draw_values(before.changed(drift=drift), values, 400, 0, drift=True)
        (low, high), truth = (
            np.quantile(draws, [0.025, 0.975], axis=0),
            [read_value(after, v) for v in values],
        )
        held += list((low <= truth) & (truth <= high))
    assert len(held) > 1000 and 0.92 < np.mean(held) < 0.98
    assert np.allclose(
        drift.changes["gamma_per_us"][4][4:9], load_typical_drift().changes["gamma_per_us"][4][4:9], atol=0.1
    )
    with pytest.raises(ValueError, match="must be of one chip"):
        ad.get_device(torino[0], history=brisbane)


def test_dates_that_cannot_be_sorted_are_told_of(tmp_path, caplog):
    rows = [f"2/{day}/2026,{qubit},{90 + day + qubit}" for day in (13, 9, 4) for qubit in range(16)]
    (tmp_path / "days.csv").write_text("\n".join(["date,qubit,t1_us", *rows]))
    ad.get_device("line", history=tmp_path / "days.csv")
    assert "first rows count as oldest" in caplog.text
