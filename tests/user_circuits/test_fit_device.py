"""Fits of hidden chips, and of a real one."""

import cirq
import numpy as np
import pytest

import cirq_adcodes as ad
from cirq_adcodes.calibration.values import Value, read_value, replace_values

LINE = ad.get_device("line")
QUBIT, FIVE = cirq.LineQubit(0), cirq.LineQubit.range(5)
HIDDEN = (
    "gamma_per_us",
    "readout_0to1",
    "readout_1to0",
    "preparation_error",
    "excited_population",
    "two_qubit_error",
)


def count_sigmas(fitted, chip):
    values, errors = fitted.covariance.values, fitted.covariance.stderr
    return {v: (read_value(fitted, v) - read_value(chip, v)) / e for v, e in zip(values, errors, strict=True)}


def sample(circuits, chip, shots, seed):
    sampler = ad.DeviceSampler(chip, seed=seed)
    return {name: sampler.run(circuit, repetitions=shots) for name, circuit in circuits.items()}


def test_the_errors_cover_hidden_chips(repetition):
    sigmas = []
    for rng in map(np.random.default_rng, range(4)):
        chip = repetition.hide_chip(LINE, FIVE, HIDDEN, rng)
        fit = ad.DeviceFit(
            repetition.paths, repetition.draw_counts(repetition.circuits, chip, 50_000, rng), LINE
        )
        sigmas += [z for value, z in count_sigmas(fit.device, chip).items() if value.name in HIDDEN]
        table = fit.values()
        assert (table.stderr[table.field == "preparation_error"] < 0.001).all()
        # Circuits that store 0 or 1 cannot measure dephasing, so it must stay where it was.
        assert set(table.field[table.status == "free"]) == {"t2_us"}
        assert all(fit.device.qubits[q].dephasing_rate == pytest.approx(1 / 600_000, rel=0.3) for q in FIVE)
    assert len(sigmas) == 4 * 29 and 0.75 < np.std(sigmas) < 1.2 and np.mean(np.abs(sigmas) < 1.96) > 0.9


def test_leakage_is_fitted_when_named_and_widens_the_errors_when_not(repetition, tmp_path):
    leaks = {Value("leaked_population", (cirq.q(2),)): 0.03, Value("measure_leakage", (cirq.q(1),)): 0.1}
    chip = replace_values(LINE, leaks)
    counts = repetition.draw_counts(repetition.circuits, chip, 50_000, np.random.default_rng(0))
    fit = ad.DeviceFit(repetition.paths, counts, LINE, values=["leaked_population", "measure_leakage:1"])
    assert fit.verdict == "consistent" and max(map(abs, count_sigmas(fit.device, chip).values())) < 3
    assert read_value(fit.device, next(iter(leaks))) == pytest.approx(0.03, abs=0.002)
    ad.save_device(ad.fit_device(repetition.paths, counts, LINE), tmp_path / "fitted.toml")
    assert "cannot fit these counts" in " ".join(ad.get_device(tmp_path / "fitted.toml").assumptions)


def test_errors_grow_to_the_scatter_that_the_model_misses():
    circuits = dict.fromkeys(range(30), cirq.Circuit(cirq.measure(QUBIT)))
    ones = np.random.default_rng(0).normal(5000, 500, 30).astype(int)
    counts = {i: {"1": n, "0": 100_000 - n} for i, n in enumerate(ones)}
    row = ad.DeviceFit(circuits, counts, LINE, values="readout_0to1").values().iloc[0]
    assert row.verdict == "inconsistent"
    assert row.stderr == pytest.approx(ones.std(ddof=1) / 1e5 / np.sqrt(30), rel=0.15)
    assert row.value == pytest.approx(ones.mean() / 1e5, abs=row.stderr)


def test_what_the_circuits_leave_free_is_named():
    once = {"zero": cirq.Circuit(cirq.measure(QUBIT))}
    fit = ad.DeviceFit(once, {"zero": {"0": 98_000, "1": 2000}}, LINE)
    warnings = fit.values().set_index("field").warning
    assert warnings["preparation_error"] == "cannot be told from readout_0to1 of 0"
    assert warnings["t1_us"] == warnings["excited_population"] == "has no effect, so is not fitted"
    assert fit.device.qubits[QUBIT].excited_population is None
    assert "leave these values free" in fit.device.assumptions[-1]
    # Their sum is known all the same.
    rates = ad.CircuitComparison(once, {"zero": {"0": 1}}, fit.device).rates()
    assert (rates.predicted.item(), rates.predicted_stderr.item()) == pytest.approx((0.02, 0.00044), rel=0.03)
    with pytest.raises(ValueError, match="say nothing of t2_us of 0"):
        ad.fit_device(once, {"zero": {"0": 100}}, LINE, values="t2_us")


def make_ramsey(delays_us, bases):
    turns = {"X": cirq.Y**-0.5, "Y": cirq.X**0.5}
    return {
        f"{basis}{us}": cirq.Circuit(
            cirq.H(QUBIT), cirq.wait(QUBIT, micros=us), turns[basis](QUBIT), cirq.measure(QUBIT)
        )
        for us in delays_us
        for basis in bases
    }


@pytest.mark.parametrize(
    ("delays_us", "bases", "is_ambiguous"),
    [((3, 11, 29, 47), "XY", False), ((3, 11, 29, 47), "X", True), ((20, 40), "XY", True)],
)
def test_a_frequency_is_found_from_afar_and_an_alias_is_admitted(delays_us, bases, is_ambiguous):
    hidden = {Value("detuning_khz", (QUBIT,)): -83.0, Value("dephasing_per_us", (QUBIT,)): 0.03}
    circuits = make_ramsey(delays_us, bases)
    counts = sample(circuits, replace_values(LINE, hidden), 1000, 1)
    table = ad.DeviceFit(circuits, counts, LINE, values=["detuning_khz", "t2_us"]).values().set_index("field")
    t2, detuning = table.loc["t2_us"], table.loc["detuning_khz"]
    assert (
        t2.verdict == "consistent"
        and t2.status == "fitted"
        and abs(t2.value - 1 / 0.035) < 3 * t2.stderr < 30
    )
    assert ("fits about as well" in detuning.warning) == is_ambiguous == (detuning.stderr > 1)
    assert abs(detuning.value + 83) < 3 * detuning.stderr


def test_a_real_line_predicts_the_circuits_that_it_was_not_fitted_to(hanoi):
    fit = ad.DeviceFit(*hanoi.select("9 8 11 14 13", echoes=False), hanoi.device)
    unseen = hanoi.select("9 8 11 14 13", echoes=True)
    before, after = (
        ad.compare_circuits(*unseen, each.changed(covariance=None), drift=False)
        for each in (hanoi.device, fit.device)
    )
    assert after.distance.mean() < min(0.05, before.distance.mean() / 2)
    assert fit.verdict == "inconsistent" and (after.shot_noise_distance < 0.01).all()
