import shlex
from dataclasses import replace

import numpy as np
import pytest

import cirq_adcodes as ad
from cirq_adcodes.advice.calibration_drift import judge_under_drift
from cirq_adcodes.advice.scheme_trials import choose_waits, scan
from cirq_adcodes.calibration.uncertainty import draw_values
from cirq_adcodes.calibration.values import is_known, list_values, replace_values
from cirq_adcodes.memory.model.error_budget import build_error_budget
from cirq_adcodes.memory.model.sweep import compile_sweeps


def test_on_damping_only_the_advice_gains_and_sampling_bears_it_out(adcodes):
    rows = adcodes("advise --device damping_only --codes leung-4-1 dual-rail-bare --format json").rows
    best = rows[0]
    assert best["fidelity"] - best["bare_fidelity"] > 0.02
    assert [row["postselected"] for row in rows] == sorted(row["postselected"] for row in rows)
    assert not any(row["echo"] for row in rows)
    (seen,) = adcodes("", *shlex.split(best["command"])[1:], "--seed", 1, "--format", "json").rows
    assert seen["predicted_fidelity"] == pytest.approx(best["fidelity"], abs=1e-9)
    assert abs(seen["gain"] - best["gain"]) < 3 * seen["gain_stderr"] < seen["gain"]


@pytest.fixture(scope="module")
def willow():
    return ad.advise("willow_pink", ["leung-4-1"])


def test_on_willow_only_accepted_circuits_are_advised_and_outliers_are_exposed(willow):
    assert willow.table.device_accepts.all()
    assert (willow.table.best_qubit_fidelity >= willow.table.bare_fidelity).all()
    assert willow.with_median_dephasing.gain.max() < 0 < willow.gain
    assert "does not survive" in willow.conclusion()


def test_the_shots_that_it_asks_for_give_three_sigma(willow, tmp_path):
    best = willow.table.iloc[0]
    options = {
        "qubits": best.qubits,
        "decoder": best.decoder,
        "repetitions": 100 * int(willow.repetitions),
        "seed": 0,
    }
    seen = ad.analyze(
        ad.run_experiment("leung-4-1", "willow_pink", best.wait_ns, out=tmp_path, **options)
    ).iloc[0]
    assert best.gain / (10 * seen.gain_stderr) == pytest.approx(3, rel=0.1)


def test_a_break_even_factor_is_where_the_gain_changes_sign():
    line = ad.get_device("line")
    advice = ad.advise(line, ["leung-4-1"])
    factor = advice.budget.set_index("source").break_even_factor["dephasing"]
    best, gains = advice.table.iloc[0], []
    for scale in (0.9, 1.1):
        qubits = {
            q: v.with_rates(v.decay_rate, v.dephasing_rate / factor / scale) for q, v in line.qubits.items()
        }
        options = best[["qubits", "decoder", "recovery", "protection", "round_style", "echoes"]].to_dict()
        waits = [trial.row["wait_ns"] for trial in advice.scans[0]]
        gains.append(
            ad.predict("leung-4-1", replace(line, qubits=qubits), waits, best.rounds, **options).gain.max()
        )
    assert gains[0] < 0 < gains[1]


def test_the_map_passes_through_the_calibrated_point(willow, tmp_path):
    grid = willow.break_even_map.set_index(["dephasing_factor", "gate_and_readout_factor"]).gain
    assert grid[0.25, 0.25] < 0 < grid[1, 1] <= willow.gain + 1e-12 < grid[16, 16]
    ad.save_plot(willow.plot(), tmp_path / "map.svg")
    assert "break-even" in (tmp_path / "map.svg").read_text()


def test_a_device_with_no_room_for_ancillas(fixtures):
    advice = ad.advise(fixtures / "device-v1.toml", ["leung-4-1", "five-5-1", "dual-rail-bare"])
    assert "five-5-1 needs 5 qubits" in advice.skipped[0]
    assert set(advice.table[~advice.table.postselected].code) == {"leung-4-1"}
    assert "leung-4-1" in advice.conclusion()


def test_a_gain_within_the_drift_is_a_toss_up_and_the_advice_begins_with_a_measurement(willow):
    best = willow.table.iloc[0]
    assert best.verdict == "toss-up" and best.gain_low < 0 < best.gain < best.gain_high
    assert best.drift_gain < best.gain and best.fidelity_low < best.fidelity < best.fidelity_high
    assert willow.conclusion().startswith("First measure") and "optimistic" in willow.conclusion()
    assert set(best.qubits.split()) < set(willow.first_step().split())
    assert "toss-up" in willow._repr_html_()


def test_each_scheme_that_is_left_out_has_its_reason(willow):
    reasons = dict(line.split(": ", 1) for line in willow.skipped)
    assert "gains no more" in reasons["leung-4-1 with parity-echo"]
    assert "gained nothing" in reasons["leung-4-1 with 3 static ancilla rounds, parity-echo"]


def test_the_star_of_the_map_is_the_advised_gain(willow):
    grid = willow.break_even_map.set_index(["dephasing_factor", "gate_and_readout_factor"]).gain
    assert grid[1, 1] == pytest.approx(willow.gain, abs=1e-9)


def test_a_source_breaks_even_both_ways_where_it_can(willow):
    damping = willow.budget.set_index("source").loc["damping"]
    assert damping.factor_if_worse < 1 < damping.factor_if_better
    assert damping.break_even_factor == damping.factor_if_better


def test_drift_equals_predictions_on_drifted_devices():
    device, qubits = ad.get_device("line"), [1, 0, 2, 3]
    scheme = ad.memory_experiment("leung-4-1", device, "10us", qubits=qubits).scheme
    drift = judge_under_drift(scan(scheme)[3], "used")
    wait = choose_waits(device)[3]
    values, gains = list_values(device, device.find(qubits)), []
    for numbers in draw_values(device, values, 100, 5, drift=True):
        moved = replace_values(
            device, {v: n for v, n in zip(values, numbers, strict=True) if is_known(device, v)}
        )
        gains.append(ad.predict("leung-4-1", moved, wait, qubits=qubits).gain.item())
    assert drift["drift_gain"] == pytest.approx(np.mean(gains), abs=3 * np.std(gains) / np.sqrt(100))
    assert 0.88 <= np.mean((drift["gain_low"] < np.array(gains)) & (np.array(gains) < drift["gain_high"])) < 1
    assert drift["gain_high"] - drift["gain_low"] < 6 * np.std(gains)


def test_a_large_code_is_left_out_only_if_it_could_not_lead():
    device = ad.get_device("square_grid", assume={"zz_khz": 3})
    advice = ad.advise(device, ["dual-rail-bare", "pair-8-3"])
    assert any(line.startswith("pair-8-3: even with no ZZ") for line in advice.skipped)
    assert ad.predict("pair-8-3", "square_grid", ["1us", "10us"]).gain.max() < 0


def test_the_budget_retrains_the_decoder_and_finds_no_tie_between_ruined_qubits():
    options = {"qubits": "0_0 1_0 0_1 0_2", "decoder": "likelihood"}
    scheme = ad.memory_experiment("leung-4-1", "fixed_couplers", 0, **options).scheme
    (short,) = compile_sweeps(scheme, [2800])
    budget = build_error_budget(short, compile_sweeps(scheme, [2800, 28_000, 140_000]), "used").set_index(
        "source"
    )
    assert 1 < budget.factor_if_better["all_but_damping"] < 32
    assert budget.factor_if_worse[["readout", "dephasing", "all_but_damping"]].isna().all()


@pytest.mark.parametrize(("recovery", "waits"), [("tuned", [10_000, 30_000]), ("stabilizer", [20_000])])
def test_with_nothing_but_damping_no_t1_breaks_even(recovery, waits):
    # Another T1 only changes the unit of time, once the waits and the recovery follow it.
    scheme = ad.memory_experiment("leung-4-1", "damping_only", 0, recovery=recovery).scheme
    sweeps = compile_sweeps(scheme, waits)
    damping = build_error_budget(sweeps[0], sweeps, "used").set_index("source").loc["damping"]
    assert damping[["break_even_factor", "factor_if_better", "factor_if_worse"]].isna().all()


def test_the_map_skips_no_wait():
    options = {"qubits": "0_2 1_2 0_3 0_4", "decoder": "likelihood"}
    scheme = ad.memory_experiment("leung-4-1", "square_grid", 0, 1, **options).scheme
    grid = ad.Advice([scan(scheme)], "used", []).break_even_map
    star = grid.query("dephasing_factor == gate_and_readout_factor == 1").gain.item()
    waits = choose_waits(scheme.device)
    gains = ad.predict("leung-4-1", "square_grid", waits, 1, **options).gain
    # The best wait lies inside the range, so a map that skipped it would fall short.
    assert gains.max() > max(gains.iloc[[0, -1]]) and star == pytest.approx(gains.max(), abs=1e-6)


def test_the_first_step_names_the_processor(willow):
    assert "--sampler engine --project PROJECT --processor willow_pink" in willow.first_step()


def test_once_some_qubits_are_measured_the_advice_stays_on_them():
    device = ad.get_device("line")
    qubits = {
        q: replace(each, detuning_spread_khz=9) if q.x == 3 else each for q, each in device.qubits.items()
    }
    advice = ad.advise(replace(device, qubits=qubits), ["bare"])
    assert advice.experiment.layout == device.find([3]) and "not measured" in advice.skipped[0]
