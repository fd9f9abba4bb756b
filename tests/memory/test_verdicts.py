"""Verdicts, rivals and ranges, on chips whose truth is known."""

from dataclasses import replace

import cirq
import numpy as np
import pytest

import cirq_adcodes as ad
from cirq_adcodes.analysis.best_of_many import estimate_best
from cirq_adcodes.calibration.uncertainty import draw_values
from cirq_adcodes.calibration.values import (
    Value,
    attach_covariance,
    is_known,
    list_values,
    read_value,
    replace_values,
)
from cirq_adcodes.memory.model.predicted_table import predict_rows
from cirq_adcodes.memory.model.sweep import compile_sweeps
from cirq_adcodes.memory.results.comparison import mark_wins
from cirq_adcodes.noise.batch_axes import VARIANT, lay_along
from cirq_adcodes.prediction.families import Sampling
from cirq_adcodes.records.estimates import Estimate

GRID, QUBITS = ad.get_device("square_grid"), "0_2 1_2 0_3 0_4"
FOUR = GRID.find(QUBITS)
DECAYS = [Value("gamma_per_us", (qubit,)) for qubit in FOUR]
#: As if a fit had given each decay rate to 10%.
MEASURED = attach_covariance(GRID, DECAYS, np.diag([(0.1 * read_value(GRID, each)) ** 2 for each in DECAYS]))


def scale(device, factors):
    return replace_values(
        device, {value: factor * read_value(device, value) for value, factor in factors.items()}
    )


def compare(out, device, chip, waits=(0, "10us", "25us"), seed=1, **options):
    sampler = chip if isinstance(chip, cirq.Sampler) else ad.DeviceSampler(chip, seed=seed)
    options = {"qubits": QUBITS, "repetitions": 40_000} | options
    return ad.Comparison(ad.run_experiment("leung-4-1", device, waits, sampler=sampler, out=out, **options))


def test_a_chip_within_the_errors_passes_though_shot_noise_alone_fails_it(tmp_path):
    found = compare(tmp_path, MEASURED, scale(GRID, dict(zip(DECAYS, (1.15, 1.1, 0.9, 1.1), strict=True))))
    rows, tests = found.summary(), found.goodness_of_fit()
    assert {*rows.verdict, *tests.verdict} == {"consistent"}
    assert "inconsistent" in set(rows.shot_noise_verdict) & set(tests.shot_noise_verdict)
    assert found.moved_values().attrs["verdict"] == "consistent"

    def predict(factors):
        return ad.predict("leung-4-1", scale(GRID, factors), "25us", qubits=QUBITS).fidelity.item()

    steps = [(predict({each: 1.1}) - predict({each: 0.9})) / 2 for each in DECAYS]
    assert rows.predicted_stderr.iloc[-1] == pytest.approx(np.linalg.norm(steps), rel=0.02)


def test_wide_errors_do_not_excuse_a_miss_of_another_shape(tmp_path):
    (gate,) = (value for value in list_values(GRID, FOUR[:2]) if value.name == "two_qubit_error")
    found = compare(tmp_path, MEASURED, scale(GRID, {gate: 5}))
    assert "inconsistent" in set(found.goodness_of_fit().verdict)
    moved = found.moved_values()
    assert (moved.attrs["verdict"], moved.qubits[0], moved.parameter[0]) == (
        "other values",
        gate.label,
        gate.name,
    )
    assert abs(moved.value[0] - 5 * read_value(GRID, gate)) < 3 * moved.stderr[0] < read_value(GRID, gate)


def test_a_miss_that_no_values_explain_is_told_apart(tmp_path):
    class Crossed(ad.DeviceSampler):
        """In one shot of twenty, two readout lines are swapped."""

        def run_sweep(self, program, params, repetitions=1):
            (result,) = super().run_sweep(program, params, repetitions)
            bits = result.records["data"].copy()
            bits[::20] = np.roll(bits[::20], 1, axis=-1)
            return [cirq.ResultDict(records={"data": bits})]

    found = compare(tmp_path, MEASURED, Crossed(GRID, seed=1), waits="10us", repetitions=100_000)
    assert found.moved_values().attrs["verdict"] == "unexplained"


def test_the_rival_is_the_qubit_that_is_best_today(tmp_path):
    chip = scale(GRID, {DECAYS[2]: 0.3})
    found = compare(tmp_path, GRID, chip, waits="10us")
    row, truth = found.summary().iloc[0], ad.predict("leung-4-1", chip, "10us", qubits=QUBITS).iloc[0]
    assert (row.rival, row.bare_qubit) == ("measured", truth.bare_qubit)
    assert abs(row.gain - truth.gain) < 3 * row.gain_stderr and row.gain < 0 < row.predicted_gain
    assert set(found.rivals().bare_qubit) == set(QUBITS.split())


def test_an_old_dataset_says_that_its_rival_was_predicted(fixtures):
    assert "rival was chosen by prediction" in ad.Comparison(fixtures / "dataset-v2").conclusion()


@pytest.mark.parametrize("gap", [0, 1, 2, 5])
def test_the_best_of_four_is_hardly_biased_at_any_gap(gap):
    truth, rng = np.array([gap, 0, 0, 0]) * 0.001 + 0.9, np.random.default_rng(gap)
    draws = rng.normal(truth, 0.001, (300, 4))
    found = [estimate_best([Estimate(each, 1e-6) for each in row])[1].value for row in draws]
    assert abs(np.mean(found) - truth.max()) < 0.0006
    assert gap or draws.max(axis=1).mean() - truth.max() > 0.0009


def test_the_best_of_many_rows_is_not_taken_for_a_gain(tmp_path):
    waits = np.linspace(1000, 20_000, 20).tolist()
    rows = ad.analyze(ad.run_experiment("bare", "square_grid", waits, seed=2, out=tmp_path))
    assert (rows.gain_joint_low < 0).all() and not mark_wins(rows)[0].any()
    widths = (rows.gain_joint_high - rows.gain_joint_low) / (rows.gain_ci_high - rows.gain_ci_low)
    assert widths.tolist() == pytest.approx([3.023 / 1.96] * 20, rel=0.02)


def test_drift_within_a_dataset_is_reported(tmp_path):
    class Worsening(ad.DeviceSampler):
        calls = 0

        def run_sweep(self, *args, **kwargs):
            self.calls += 1
            if self.calls == 36:
                self.device = scale(GRID, dict.fromkeys(DECAYS, self.factor))
            return super().run_sweep(*args, **kwargs)

    for Worsening.factor, verdict in ((1, "steady"), (1.4, "drifted")):
        found = compare(tmp_path / verdict, GRID, Worsening(GRID, seed=2), waits="20us", repetitions=20_000)
        assert found.drift().attrs["verdict"] == verdict
        assert ("drifted" in found.conclusion()) == (verdict == "drifted")


def test_ranges_equal_those_of_whole_predictions_on_drifted_chips():
    row = ad.predict("leung-4-1", GRID, "12us", qubits=QUBITS, uncertainty=True).iloc[0]
    values = [value for value in list_values(GRID, FOUR) if is_known(GRID, value)]
    small = replace(
        GRID,
        qubits={q: GRID.qubits[q] for q in FOUR},
        couplers={p: c for p, c in GRID.couplers.items() if set(p) <= set(FOUR)},
    )
    chips = [
        replace_values(small, dict(zip(values, each, strict=True)))
        for each in draw_values(GRID, values, 80, 5, drift=True)
    ]
    drawn = [ad.predict("leung-4-1", chip, "12us", qubits=QUBITS).iloc[0] for chip in chips]
    for name in ("fidelity", "gain"):
        found, low, high = np.array([each[name] for each in drawn]), row[f"{name}_low"], row[f"{name}_high"]
        assert ((low < found) & (found < high)).mean() > 0.88
        assert high - low < 2 * np.ptp(np.quantile(found, [0.05, 0.95]))
    assert "gamma_per_us" in row.gain_width_from or "dephasing" in row.gain_width_from


@pytest.mark.parametrize("name", ["zz_khz", "detuning_khz"])
def test_the_range_allows_for_an_error_in_a_phase_that_is_undone(name):
    device = ad.get_device("square_grid", assume={"zz_khz": 4, "detuning_khz": 6})
    values = [value for value in list_values(device, FOUR) if value.name == name]
    unsure = attach_covariance(device, values, np.eye(len(values)))
    (swept,) = compile_sweeps(ad.memory_experiment("leung-4-1", unsure, 0, qubits=QUBITS).scheme, [20_000.0])
    (row,) = predict_rows(swept, Sampling(), uncertainty=True, drift=False)
    draws = draw_values(unsure, values, 400, 1, drift=False)
    chips = swept.noise.change(
        {value: lay_along(VARIANT, each) for value, each in zip(values, draws.T, strict=True)}
    )
    lowest = np.quantile(swept.predict_fidelity(Sampling(), chips), 0.025)
    assert row["fidelity"] - row["fidelity_low"] == pytest.approx(row["fidelity"] - lowest, rel=0.4)
    assert row["fidelity"] - lowest > 0.005 and row["fidelity_width_from"].startswith(name)
