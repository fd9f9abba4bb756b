"""Logical and bare lifetimes, against closed forms and over seeds."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import optimize

import cirq_adcodes as ad
from cirq_adcodes.analysis.curve_fit import Points
from cirq_adcodes.analysis.exponential_fit import fit_exponential
from cirq_adcodes.memory.results.contrasts import (
    POPULATIONS,
    SUPERPOSITIONS,
    Reading,
    predict_reading,
    trace_curve,
)
from cirq_adcodes.memory.results.logical_lifetimes import QUANTITIES, compare_lifetimes, predict_lifetimes
from cirq_adcodes.records.bits import name_bits
from cirq_adcodes.records.shots import Shots

WAITS_NS = [0, 20e3, 50e3, 100e3, 160e3]


def list_experiments(code, device, waits=WAITS_NS, **options):
    return [ad.memory_experiment(code, device, ns, **options) for ns in waits]


def take_shots(reading, shots, rng):
    def sample(circuits):
        drawn = [rng.multinomial(shots, each.frequencies[0].clip(0)) / shots for each in circuits]
        return [c._replace(frequencies=d[None], shots=shots) for c, d in zip(circuits, drawn, strict=True)]

    rivals = {qubit: sample(circuits) for qubit, circuits in reading.rivals.items()}
    return Reading(reading.wait_ns, sample(reading.code), rivals)


def test_a_dual_rail_has_the_lifetimes_of_its_closed_form():
    table = predict_lifetimes(list_experiments("dual-rail-bare", "damping_only")).set_index("quantity")
    expected = {"bare T1": 100, "bare T2": 200, "logical T1": 100, "logical T2": 100}
    assert table.t_us[list(expected)].to_dict() == pytest.approx(expected)
    assert table.ratio_to_bare["logical T2"] == pytest.approx(0.5)
    # It keeps e^(−t/T1) of the shots, all of them right. The bare qubit's contrast is e^(−t/T1) too.
    kept = table.loc["post-selected logical T1"]
    assert (kept.t_us, kept.at_wait_ns) == (np.inf, 100e3)
    assert (kept.acceptance, kept.signal_gain) == pytest.approx((np.exp(-1), np.exp(0.5)))


def test_each_bare_lifetime_is_that_of_the_qubit_that_is_best_at_it(tmp_path):
    line = ad.get_device("line")
    times = dict(zip(line.qubits, [(120, 60), (70, 110)], strict=False))
    qubits = {q: replace(line.qubits[q], t1_us=t1, t2_us=t2) for q, (t1, t2) in times.items()}
    device = replace(line, qubits={**line.qubits, **qubits})
    dataset = ad.run_experiment("dual-rail-bare", device, WAITS_NS, qubits=[0, 1], seed=1, out=tmp_path)
    table = ad.fit_lifetimes(dataset).set_index("quantity")
    for name, qubit, truth in (("bare T1", "0", 120), ("bare T2", "1", 110)):
        row = table.loc[name]
        assert (row.bare_qubit, row.predicted_t_us) == (qubit, pytest.approx(truth, rel=1e-4))
        assert abs(row.t_us - truth) < 3 * row.t_us_stderr < 0.05 * truth
    assert table.ratio_to_bare["logical T2"] == pytest.approx(
        table.t_us["logical T2"] / table.t_us["bare T2"]
    )
    assert set(table.index[table.acceptance.notna()]) == {q for q in QUANTITIES if "logical T" not in q[:9]}


def test_short_waits_do_not_flatter_a_code_that_starts_flat():
    short, long = (
        predict_lifetimes(list_experiments("leung-4-1", "damping_only", waits)).set_index("quantity")
        for waits in ([0, 5e3, 10e3], WAITS_NS)
    )
    for quantity in ("logical T1", "post-selected logical T1"):
        row, truth = short.loc[quantity], long.ratio_to_bare[quantity]
        assert row.t_us > 400 and np.isnan(row.ratio_to_bare) and "flatters" in row.warning
        assert row.ratio_to_bare_low < truth < 1.1


@pytest.mark.parametrize(("time", "bound"), [(1e6, "slowest"), (0.5, "fastest")])
def test_a_decay_that_the_waits_do_not_resolve_gives_a_bound(time, bound):
    times, rng = np.array([0.0, 10, 20, 40]), np.random.default_rng(0)
    fits = [
        fit_exponential(Points(times, np.exp(-times / time) + rng.normal(0, 0.01, 4), np.full(4, 0.01)))
        for _ in range(60)
    ]
    assert np.mean([getattr(fit, bound) in (0, np.inf) for fit in fits]) > 0.9
    assert np.mean([fit.slowest <= 1 / time <= fit.fastest for fit in fits]) > 0.9
    assert all(fit.fastest < 0.002 or fit.slowest > 0.25 for fit in fits)


def test_an_exact_curve_gets_no_time_from_rounding_or_from_the_end_of_the_search():
    times, exact = np.array([0.0, 5000, 9000]), np.zeros(3)
    assert fit_exponential(Points(times, np.array([1, 1 - 1e-16, 1 - 3e-16]), exact)).rate == 0
    assert not fit_exponential(Points(times, np.exp(-times / 100), exact)).is_resolved


def test_a_recovery_that_fails_counts_as_a_guess():
    (reading,) = map(
        predict_reading, list_experiments("three-3-1", "damping_only", [30e3], recovery="probabilistic")
    )
    strict = ad.predict("three-3-1", "damping_only", "30us", recovery="probabilistic").iloc[0]
    contrast = trace_curve([reading], POPULATIONS + SUPERPOSITIONS, "fidelity").values.item()
    assert strict.acceptance < 0.8
    assert contrast == pytest.approx(2 * strict.fidelity - strict.acceptance)


def test_a_wait_at_which_no_shot_counts_is_left_out(tmp_path):
    dataset = ad.run_experiment("leung-4-1", "line", WAITS_NS, repetitions=2000, seed=1, out=tmp_path)
    for stored in dataset.settings()[1].tasks:
        if (stored.kind, stored.state) == ("code", "+i"):
            every = Shots.from_strings(name_bits(stored.keys), [f"{n:04b}" for n in range(16)], [1] * 16)
            other_branch = np.array(every.strings)[~every.where(stored.decoder.keep)][0]
            dataset.batch_files(stored)[0].write_text(json.dumps({"shots": 1, "counts": {other_branch: 1}}))
    comparison = ad.Comparison(dataset)
    table = ad.fit_lifetimes(comparison).set_index("quantity")
    assert comparison.summary().fidelity.isna().sum() == 1
    assert table.dof[["logical lifetime", "logical T2", "logical T1"]].tolist() == [2, 2, 3]


def test_the_interval_holds_for_a_curve_that_is_no_exponential():
    times, errors = np.array([0.0, 10, 30, 60, 100]), np.array([0.002, 0.01, 0.02, 0.03, 0.03])
    curve, rng = np.exp(-((times / 70) ** 2)), np.random.default_rng(0)
    (_, truth), _ = optimize.curve_fit(lambda t, a, rate: a * np.exp(-rate * t), times, curve, [1, 0.01])
    assert fit_exponential(Points(times, curve, 0 * errors)).rate == pytest.approx(truth, rel=1e-4)
    fits = [fit_exponential(Points(times, rng.normal(curve, errors), errors)) for _ in range(200)]
    assert 0.91 < np.mean([fit.slowest < truth < fit.fastest for fit in fits]) < 0.99


def test_the_errors_cover_the_truth_and_the_rival_favours_neither_side():
    predicted = list(map(predict_reading, list_experiments("leung-4-1", "line")))
    rng = np.random.default_rng(0)
    table = pd.DataFrame(
        row
        for _ in range(12)
        for row in compare_lifetimes([take_shots(each, 2000, rng) for each in predicted], predicted)
    )
    code = table[table.quantity.isin(list(QUANTITIES))]
    for name in ("t_us", "ratio_to_bare", "signal_gain"):
        sigmas = ((code[name] - code[f"predicted_{name}"]) / code[f"{name}_stderr"]).dropna()
        assert len(sigmas) >= 40 and 0.6 < np.sqrt((sigmas**2).mean()) < 1.3, name
    # The four qubits are alike, so the longest of their lifetimes would be too long by a whole error.
    bare = table[table.quantity.isin(["bare T1", "bare T2"])]
    assert abs(((bare.t_us - bare.predicted_t_us) / bare.t_us_stderr).mean()) < 0.75
