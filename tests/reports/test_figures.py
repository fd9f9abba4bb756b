"""The numbers behind a report's figures."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import cirq_adcodes as ad
from cirq_adcodes.memory.page.sections import build_memory_page
from cirq_adcodes.memory.results import series_model
from cirq_adcodes.memory.results.finished import finish_results
from cirq_adcodes.memory.results.summary import bound_difference
from cirq_adcodes.noise.noise_values import Scale
from cirq_adcodes.prediction import engines
from cirq_adcodes.publishing.report_files import build_page
from cirq_adcodes.records.estimates import Estimate
from cirq_adcodes.reports.circuit_plot import list_timed_operations, plot_circuit
from cirq_adcodes.reports.html_page import Answer, Section


def finish(dataset):
    return finish_results(ad.Comparison(dataset), fit=False)


def longest_line(figure):
    return max(figure.axes[0].lines, key=lambda line: len(line.get_xdata())).get_data()


def test_the_drawn_gain_is_the_prediction_between_the_waits(willow):
    figure = ad.report_figures(willow)["gain"]
    between = ad.predict("leung-4-1", "willow_pink", ["1.3us", "7.7us", "13.1us"])
    assert np.interp(between.wait_ns / 1e3, *longest_line(figure)) == pytest.approx(between.gain, abs=2e-5)
    (bars,) = figure.axes[0].containers[0].lines[2]
    rows, (low, high) = willow.summary(), np.array(bars.get_segments())[:, :, 1].T
    assert (high + low) / 2 == pytest.approx(rows.gain, abs=1e-5)
    assert (high - low) / 2 == pytest.approx(1.96 * rows.gain_stderr, rel=0.05)


def test_a_curve_follows_phases_that_the_waits_miss(tmp_path):
    device, options = ad.get_device("line", assume={"zz_khz": 60, "detuning_khz": 9}), {"protection": "none"}
    dataset = ad.run_experiment("leung-4-1", device, [0, "40us"], repetitions=100, out=tmp_path, **options)
    (series,) = finish(dataset).series
    between = ad.predict("leung-4-1", device, np.arange(1, 20) * 2050.0, **options)
    drawn = np.interp(between.wait_ns, series.smooth.wait_ns, series.smooth.fidelity)
    assert np.ptp(between.fidelity) > 0.3 and drawn == pytest.approx(between.fidelity, abs=0.005)
    tuned = ad.get_device("line", assume={"zz_khz": 60})
    without = ad.predict("leung-4-1", tuned, "40us", qubits=series.featured.qubits, **options).fidelity.item()
    regained = series.budget.set_index("error_source").code_error["detuning"]
    assert regained == pytest.approx(without - series.featured.predicted_fidelity)


def test_the_gains_interval_covers_the_truth_near_one():
    rng, rows = np.random.default_rng(0), []
    for good in rng.binomial(300, [0.998, 0.985], (1000, 2)) / 300:
        code, bare = (Estimate(p, p * (1 - p) / 300, 300) for p in good)
        rows.append(bound_difference(code, bare, 0.95))
    assert np.mean([low <= 0.013 <= high for low, high in rows]) >= 0.95


def test_the_budget_is_what_the_experiment_regains(willow):
    budget = finish_results(willow, fit=False).leading.budget.set_index("error_source")
    experiment = ad.memory_experiment("leung-4-1", "willow_pink", "5us")
    for source in ("damping", "dephasing", "gates", "readout"):
        without = Scale(**{source: 0})
        assert budget.code_error[source] == pytest.approx(
            experiment.fidelity(without) - experiment.fidelity()
        )
        assert budget.bare_error[source] == pytest.approx(experiment.bare(without)[1] - experiment.bare()[1])


def test_the_budget_is_not_of_a_tie_between_ruined_qubits(tmp_path):
    dataset = ad.run_experiment("leung-4-1", "line", ["50us", "5ms"], seed=1, out=tmp_path)
    page = build_memory_page(finish(dataset))
    assert "5000 µs" in page.answers[0].size and "below 2/3" in page.answers[0].cautions[-1]
    assert "at 50 µs" in page.figures["error-budget"].get_suptitle()


def test_no_curve_is_drawn_for_other_circuits_than_ran(tmp_path):
    device = ad.get_device("line", assume={"detuning_khz": 2})
    ad.run_experiment("leung-4-1", device, "9us", protection="none", repetitions=100, out=tmp_path)
    (path,) = tmp_path.glob("settings/*.json")
    stored = json.loads(path.read_text())
    stored["columns"]["protection"] = "frame"
    path.write_text(json.dumps(stored))
    # Under a vendor's drift the prediction's error is wide, and that must not excuse other circuits.
    manifest = tmp_path / "dataset.json"
    changes = {"source": "hardware", "sampler": "a stand-in"}
    manifest.write_text(json.dumps(json.loads(manifest.read_text()) | changes))
    page = build_memory_page(finish(tmp_path))
    assert "does not compile the circuits that the dataset holds" in page.sections[0].text
    assert "error-budget" not in page.figures and len(longest_line(page.figures["fidelity"])[0]) == 1


def test_a_large_code_is_spared_the_dear_parts_and_says_so(tmp_path, monkeypatch):
    device = ad.get_device("square_grid", assume={"detuning_spread_khz": 1})
    comparison = ad.Comparison(ad.run_experiment("pair-8-3", device, "1us", repetitions=20, out=tmp_path))
    monkeypatch.delattr(series_model, "compile_sweeps")
    texts = {
        section.title: section.text for section in build_memory_page(finish_results(comparison)).sections
    }
    for title in ("The code against a bare qubit", "Error budget", "Noise that best explains the counts"):
        assert "takes a while" in texts[title]


def test_the_circuit_is_drawn_at_the_models_times():
    line = ad.get_device("line")
    device = replace(line, latency_ns=700)
    experiment = ad.memory_experiment("leung-4-1", device, "30us", 1)
    circuit = next(task.circuit for task in experiment.tasks if task.state == "+")
    steps = list_timed_operations(circuit, device)
    assert max(step.end_ns for step in steps) == pytest.approx(experiment.durations_ns["+"])
    first = {kind: next(s for s in steps if s.kind == kind) for kind in ("measurement", "conditional gate")}
    assert first["conditional gate"].start_ns >= first["measurement"].end_ns + 700
    (axes,) = plot_circuit(steps, experiment.layout, "").axes
    assert [text.get_text() for text in axes.texts].count("idle 15 µs") == 2
    assert float(axes.get_xticklabels()[-1].get_text()) == pytest.approx(experiment.durations_ns["+"] / 1e3)
    assert "shortened" in axes.get_xlabel()


def test_the_page_predicts_nothing_and_draws_no_band_for_the_simulators_own_device(willow, monkeypatch):
    results = finish_results(willow, fit=False)
    monkeypatch.delattr(engines, "lower")
    with pytest.raises(NameError):
        ad.predict("leung-4-1", "line", "1us")
    axes = build_memory_page(results).figures["fidelity"].axes[0]
    assert not results.has_errors and not [each for each in axes.collections if each.get_alpha()]
    assert len(results.rivals) == 3 * 4


def test_the_budgets_slow_noise_is_what_a_quiet_chip_regains(tmp_path):
    noisy = ad.get_device("line", assume={"detuning_spread_khz": 3})
    dataset = ad.run_experiment("dual-rail-bare", noisy, "20us", qubits=[0, 1], repetitions=100, out=tmp_path)
    quiet, loud = (
        ad.predict("dual-rail-bare", each, "20us", qubits=[0, 1]).fidelity.item() for each in ("line", noisy)
    )
    budget = finish(dataset).leading.budget.set_index("error_source")
    assert budget.code_error["slow_noise"] == pytest.approx(quiet - loud, abs=1e-6)


def test_predict_prints_and_draws_its_ranges(adcodes):
    line = "predict leung-4-1 --device line --wait 0 9us 20us --uncertainty"
    table, ran = pd.DataFrame(adcodes(line + " --format json").rows), adcodes(line + " --plot band.png")
    assert "gain_low" in ran.out and "most of its width comes from" in ran.err
    band = ad.plot_memory(table).axes[0].collections[0].get_paths()[0].vertices
    assert {*table.fidelity_low, *table.fidelity_high} == set(band[:, 1])


def test_a_caller_can_put_its_own_parts_first(willow):
    answer, section = Answer("What was spent?", "3 s"), Section("The plan", "Two stages.")
    page = build_page(willow, leading_answers=[answer], leading_sections=[section])
    assert page.answers[0].question == "Did the code help?" and page.answers[-1] == answer
    assert page.sections[0] == section and "gain" in page.figures


def test_the_command_saves_figures_and_tables(adcodes, tmp_path):
    (tmp_path / "counts.csv").write_text("state,bitstring,count\n0,0000,90\n0,0011,10\n")
    assert "needs --report" in adcodes("analyze counts.csv --code leung-4-1 --figures paper").err
    assert adcodes("analyze counts.csv --code leung-4-1 --report r.html --figures paper").status == 0
    saved = {path.name for path in tmp_path.glob("paper/*")}
    assert saved == {"fidelity.svg", "fidelity.pdf", "summary.csv", "postselection.csv"}
    assert pd.read_csv("paper/summary.csv").fidelity.item() == 0.9
