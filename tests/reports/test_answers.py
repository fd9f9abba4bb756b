"""What a report says at the top, for counts whose truth we know."""

import json
import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import cirq_adcodes as ad
from cirq_adcodes.calibration.values import Value, attach_covariance, read_value, replace_values
from cirq_adcodes.characterization.page import build_idle_page
from cirq_adcodes.memory.page.sections import build_memory_page, list_answers
from cirq_adcodes.memory.results import finished
from cirq_adcodes.memory.results.finished import finish_results
from cirq_adcodes.records.bits import name_bits
from cirq_adcodes.records.shots import Shots
from cirq_adcodes.reports import html_page
from cirq_adcodes.support.rounding import format_with_error
from cirq_adcodes.user_circuits.code_counts_page import build_counts_page


@pytest.fixture(autouse=True)
def _skip_what_is_slow(monkeypatch):
    monkeypatch.setattr(finished, "QUICK_FIT_COST", 0)
    monkeypatch.setattr(html_page, "render_figure", lambda *_: b"")


def answers(dataset, noise=None, fit=False):
    return list_answers(finish_results(ad.Comparison(dataset), noise, fit=fit))


def run_on(folder, waits, repetitions=20_000, **truth):
    """Predicted for `line`, and run on a chip whose qubits differ from it."""
    line = ad.get_device("line")
    chip = replace(line, qubits={qubit: replace(values, **truth) for qubit, values in line.qubits.items()})
    sampler = ad.DeviceSampler(chip, seed=1)
    return ad.run_experiment("leung-4-1", line, waits, sampler=sampler, repetitions=repetitions, out=folder)


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (0.98765432, 0.00012345, "0.98765 ± 0.00012"),
        (0.5, 0.0996, "0.50 ± 0.10"),
        (-1e-9, 0.002, "0.0000 ± 0.0020"),
        (123456.0, 789.0, "123460 ± 790"),
        (np.nan, 1.0, ""),
        (2.0, np.inf, "2.0000 ± ∞"),
    ],
)
def test_values_are_rounded_to_their_errors(value, error, text):
    assert format_with_error(value, error) == text


def test_a_small_win_comes_with_all_that_speaks_against_it(willow):
    helped, held, limit = answers(willow)
    row = willow.summary().iloc[1]
    assert (helped.verdict, helped.tone) == ("In 1 of 3 experiments, in an optimistic model", "open")
    assert f"{row.gain:+.5f} at 5 µs" in helped.size and f"{row.gain:+.5f}" in willow.conclusion()
    margins = ad.predict("leung-4-1", "willow_pink", "5us", margins=True).iloc[0]
    optimism, best_qubit = helped.cautions
    assert "slow noise and ZZ unknown" in optimism and "so do these simulated shots" in optimism
    assert f"{margins.erasing_zz_khz:.1f} kHz of ZZ" in optimism
    assert "chip's best qubit" in best_qubit
    assert (held.tone, limit.verdict) == ("good", "Dephasing")


@pytest.mark.parametrize(
    ("device", "wait", "repetitions", "verdict"),
    [
        ("damping_only", "10us", 20_000, "Yes"),
        ("line", "60us", 20_000, "No"),
        ("line", "5us", 50, "Too close to tell"),
    ],
)
def test_whether_the_code_helped(tmp_path, device, wait, repetitions, verdict):
    dataset = ad.run_experiment("leung-4-1", device, wait, repetitions=repetitions, seed=1, out=tmp_path)
    assert answers(dataset)[0].verdict == verdict


def test_the_best_of_many_rows_is_no_win_unless_their_joint_interval_says_so(willow):
    results = finish_results(willow, fit=False)
    helped = list_answers(replace(results, summary=results.summary.assign(gain_joint_low=-0.0001)))[0]
    assert helped.verdict == "Not that these shots show" and "interval −0.00010 to" in helped.size


@pytest.fixture(scope="module")
def measured():
    """A device whose decay rates are known to 10%, and those rates."""
    line = ad.get_device("line")
    rates = [Value("gamma_per_us", (qubit,)) for qubit in line.qubits]
    return attach_covariance(line, rates, 0.001**2 * np.eye(len(rates))), rates


def run_with_rate(folder, measured, factor):
    device, rates = measured
    chip = replace_values(device, {rates[1]: factor * read_value(device, rates[1])})
    options = {"qubits": [1, 0, 2, 3], "repetitions": 20_000, "sampler": ad.DeviceSampler(chip, seed=1)}
    return ad.run_experiment("leung-4-1", device, [0, "30us"], out=folder, **options)


def test_a_value_within_its_error_passes_and_is_named_for_the_width(tmp_path, measured):
    results = finish_results(ad.Comparison(run_with_rate(tmp_path, measured, 1.15)))
    held = list_answers(results)[1]
    text = " ".join(held.reasons)
    assert held.verdict == "Yes, within the errors" and "taken as exact, the counts are inconsistent" in text
    assert "measure these better: decay rate 1/T₁ of" in text
    # The band that is drawn comes from drawn chips, and the error of the row from the covariance.
    band = build_memory_page(results).figures["fidelity"].axes[0].collections[0].get_paths()[0].vertices
    low, high = (extreme(band[band[:, 0] == 30, 1]) for extreme in (min, max))
    assert high - low == pytest.approx(3.92 * results.summary.predicted_stderr[1], rel=0.15)


def test_a_value_that_moved_is_named_with_its_size(tmp_path, measured, adcodes):
    run_with_rate("run", measured, 1.8)
    said = adcodes("analyze run").err
    assert "Not within its errors" in said and "1 value differed from the calibration" in said
    value, error = map(float, re.search(r"1/T₁ of 1 is (\S+) ± (\S+) per ms, not 10.0", said).groups())
    assert abs(value - 18) < 3 * error < 1
    assert "Values that moved" in (tmp_path / "run/report.html").read_text("utf-8")
    (row,) = adcodes("analyze run --table moved-values --format json").rows
    assert (row["qubits"], row["parameter"]) == ("1", "gamma_per_us")


def test_a_miss_that_no_values_explain_quotes_none(tmp_path):
    results = finish_results(ad.Comparison(run_on(tmp_path, [0, "10us", "25us"], detuning_khz=15)))
    why = list_answers(results)[2]
    assert (why.verdict, why.size) == ("No change of a few values explains it", "Likely a phase")
    assert "moved-values" not in [t.name for s in build_memory_page(results).sections for t in s.tables]


def test_drift_and_a_rival_chosen_by_prediction_are_told_at_the_top(tmp_path, fixtures):
    assert "chosen by prediction" in answers(fixtures / "dataset-v2")[0].cautions[0]
    run_on(tmp_path, ["20us"], 5000)
    results = finish_results(
        ad.Comparison(run_on(tmp_path, ["20us"], 10_000, t1_us=70, t2_us=100)), fit=False
    )
    page = build_memory_page(results)
    assert "drifted" in page.answers[0].cautions[0]
    assert not next(each for each in page.sections if each.title.startswith("Drift")).folded


def test_the_chips_best_qubit_is_measured_on_request(adcodes, tmp_path):
    line = ad.get_device("damping_only")
    last = max(line.qubits)
    device = replace(line, qubits={**line.qubits, last: replace(line.qubits[last], t1_us=2e3, t2_us=4e3)})
    ad.save_device(device, "chip.toml")
    ran = adcodes(
        "run leung-4-1 --device chip.toml --qubits 0 1 2 3 --wait 10us --chip-rivals 1 --seed 1 --out d"
    )
    assert f"Against the chip's best measured qubit, {last.x}, the gain is −0.00" in ran.err
    assert len({row["bare_qubit"] for row in adcodes("analyze d --table rivals --format json").rows}) == 5


def test_better_readout_is_not_taken_for_memory(tmp_path):
    ideal = ad.get_device("damping_only")
    device = replace(ideal, qubits={q: replace(v, readout_1to0=0.02) for q, v in ideal.qubits.items()})
    helped = answers(
        ad.run_experiment("leung-4-1", device, "1us", decoder="likelihood", seed=1, out=tmp_path)
    )[0]
    assert helped.tone == "open" and "better readout" in helped.cautions[0]


def test_a_state_with_no_counted_shot_gives_no_verdict(tmp_path):
    dataset = ad.run_experiment("leung-4-1", "line", "1us", repetitions=1, seed=1, out=tmp_path)
    for stored in dataset.settings()[0].tasks:
        if (stored.kind, stored.state) == ("code", "+i"):
            (path,) = dataset.batch_files(stored)
            every = Shots.from_strings(name_bits(stored.keys), [f"{n:04b}" for n in range(16)], [1] * 16)
            other_branch = np.array(every.strings)[~every.where(stored.decoder.keep)][0]
            path.write_text(json.dumps({"shots": 1, "counts": {other_branch: 1}}))
    assert ad.analyze(dataset).fidelity.isna().all()
    assert [answer.verdict for answer in answers(dataset)[:2]] == ["Too few shots"] * 2


@pytest.mark.parametrize(
    ("truth", "cause"),
    [
        ({"detuning_khz": 5}, "Likely a phase"),
        ({"t1_us": 50, "t2_us": 75}, "Likely the idle noise"),
        ({"readout_0to1": 0.03}, "Likely preparation, gates or readout"),
    ],
)
def test_a_miss_has_its_size_and_its_cause(tmp_path, truth, cause):
    dataset = run_on(tmp_path, [0, "15us"], **truth)
    _, held, why, *_ = answers(dataset)
    residuals = ad.analyze(dataset).residual
    assert held.tone == "bad" and f"−{-residuals.min():.3f}"[:-1] in held.size
    assert why.size == cause


def test_the_values_of_a_fit_that_misses_are_not_quoted(tmp_path):
    dataset = run_on(tmp_path, ["15us"], t1_us=50, t2_us=75)
    noise = pd.DataFrame(
        [["0", "gamma_per_us", 0.02, 0.0003, 0.01, 33, True, 1.0, "consistent", ""]],
        columns=[
            "qubit",
            "parameter",
            "value",
            "stderr",
            "calibrated",
            "z",
            "flagged",
            "reduced_chi2",
            "verdict",
            "warning",
        ],
    )
    assert "20.00 ± 0.30 per ms, not 10" in " ".join(answers(dataset, noise)[2].reasons)
    assert "20.00" not in " ".join(answers(dataset, noise.assign(verdict="inconsistent"))[2].reasons)


@pytest.mark.parametrize(
    ("source", "words"), [("simulator", "Simulated"), ("qvm", "Simulated"), ("hardware", "on hardware")]
)
def test_every_figure_and_table_of_shots_names_their_source(tmp_path, source, words):
    run_on(tmp_path, ["5us"], repetitions=100)
    manifest = tmp_path / "dataset.json"
    manifest.write_text(json.dumps(json.loads(manifest.read_text("utf-8")) | {"source": source}))
    page = build_memory_page(finish_results(ad.Comparison(tmp_path), fit=False))
    assert words in page.origin
    for name in page.figures.keys() - {"circuit", "device", "error-budget"}:
        note = page.figures[name].get_suptitle()
        assert words in note and "Optimistic" in note and ("hardware" in note) == (source == "hardware")
    sources = {t.name: set(t.data.get("source", ())) for section in page.sections for t in section.tables}
    assert sources.pop("predicted-curves") == sources.pop("error-budget") == {"prediction"}
    assert {name for name, each in sources.items() if each != {source}} == {"circuit", "qubits", "couplers"}


def test_a_table_of_counts_claims_no_gain_and_sizes_its_miss():
    tasks = ad.memory_experiment("leung-4-1", "line", "10us", qubits=[1, 0, 2, 3]).tasks
    counts = pd.DataFrame({"state": "0", "bitstring": ["0000", "0001", "0011"], "count": [600, 200, 200]})
    table = ad.analyze_counts(counts, "leung-4-1", device="line", circuits={"0": tasks[0].circuit})
    helped, held, why = build_counts_page(table, "").answers
    assert (helped.verdict, helped.size) == ("These counts cannot say", "The fidelity is 0.600 ± 0.015")
    assert held.verdict == "Not in 1 of 1 rows" and f"−{-table.residual[0]:.3f} ± 0.015" in held.size
    assert "Optimistic" in held.cautions[0] and why.verdict == "More errors than the model has"


def test_a_table_that_the_user_has_trimmed_still_gets_its_report(tmp_path):
    table = ad.analyze_counts(
        pd.DataFrame({"state": "0", "bitstring": ["0000", "0011"], "count": [9, 1]}), "leung-4-1"
    )
    page = ad.write_counts_report(table[["state", "fidelity", "ci_low", "ci_high"]], tmp_path / "page.html")
    assert re.findall(r"<th [^>]*>([^<]*)", page.read_text("utf-8")) == ["State", "Fidelity", "95% interval"]


def test_a_failed_curve_is_folded_away_and_gives_no_value():
    delays, angles = np.repeat(np.arange(0, 60, 2.0), 2), np.tile([0, np.pi / 2], 30)
    good = np.round(1000 * (1 + 0.98 * np.exp(-delays / 150) * np.cos(2 * np.pi * 0.030 * delays + angles)))
    junk = np.random.default_rng(0).integers(0, 2000, 60)
    counts = pd.concat(
        pd.DataFrame(
            {"qubit": qubit, "basis": ["X", "Y"] * 30, "delay_us": delays, "n_0": n, "n_1": 2000 - n}
        )
        for qubit, n in ((0, junk), (4, good))
    )
    page = build_idle_page(ad.fit_idle_noise(counts, "line", neighbors="0"))
    assert page.answers[0].verdict == "Not for 1 of 2 curves" and "misses by 0.2" in page.answers[0].size
    failed, measured = dict(page.sections[0].tables[0].columns)["Detuning (kHz)"]
    assert failed == "–" and float(measured.partition(" ± ")[0]) == pytest.approx(30, abs=0.1)
    assert next(section for section in page.sections if section.title == "Qubit 0").folded
