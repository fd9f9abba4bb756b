import json
import shutil
from dataclasses import replace
from unittest.mock import Mock

import cirq
import pandas as pd
import pytest

import cirq_adcodes as ad
from cirq_adcodes.characterization import measured_device
from cirq_adcodes.studies import choices


class Metered(ad.Backend):
    """A hidden chip that keeps its own account, and can be made to fail."""

    source, drifts, max_job_circuits = "simulator", False, 1000

    def __init__(self, chip, folder=None):
        self.sampler, self.folder = ad.DeviceSampler(chip, seed=3), folder
        self.seconds, self.longest_ns, self.fails_beyond, self.foretold = 0.0, 0.0, None, []

    def submit(self, job, circuits):
        if self.fails_beyond is not None and self.seconds > self.fails_beyond:
            raise ConnectionError("line down")
        lengths = [ad.circuit_cost(each, self.sampler.device)["duration_ns"] for each in circuits]
        self.seconds += job.shots * sum(1e-9 * ns + 250e-6 for ns in lengths)
        self.longest_ns = max(self.longest_ns, *lengths)
        if self.folder and "-code-" in "".join(stored.id for stored in job.circuits):
            self.foretold.append((self.folder / "prediction.csv").read_text())
        self.results = [each for (each,) in self.sampler.run_batch(circuits, repetitions=job.shots)]

    def collect(self, job):
        return self.results


HIDDEN = {"detuning_khz": 12, "detuning_spread_khz": 6, "zz_khz": 3}


@pytest.fixture(scope="module")
def studied(tmp_path_factory):
    out = tmp_path_factory.mktemp("study")
    lab = Metered(ad.get_device("square_grid", assume=HIDDEN), out)
    return (
        out,
        lab,
        ad.study("square_grid", sampler=lab, code="leung-4-1", budget="2min", out=out, max_duration="40us"),
    )


@pytest.fixture(scope="module")
def rows(studied):
    return pd.read_csv(studied[0] / "results.csv", keep_default_na=False)


def test_it_keeps_to_its_budget_and_its_longest_circuit(studied):
    _, lab, _ = studied
    assert 115 < lab.seconds <= 120
    assert 30_000 < lab.longest_ns <= 40_000


def test_the_prediction_is_fixed_first_and_holds(studied, rows):
    out, lab, _ = studied
    assert set(lab.foretold) == {(out / "prediction.csv").read_text()}
    foretold = pd.read_csv(out / "prediction.csv")
    assert rows.predicted_fidelity.tolist() == pytest.approx(foretold.fidelity.tolist(), abs=2e-3)
    assert set(rows.verdict) == {"consistent"} and not rows.optimistic.any()
    assert (rows.predicted_stderr > 0).all() and (rows.predicted_stderr < 0.01).all()


def test_it_finds_that_the_chip_needs_echoes_and_uses_only_measured_qubits(studied, rows):
    out = studied[0]
    row, measured = rows.iloc[0], json.loads((out / "study.json").read_text())["candidates"]
    assert (row.protection, row.rival) == ("parity-echo", "measured")
    assert {*row.qubits.split(), *row.ancillas.split()} <= set(row.rivals.split()) == set(measured.split())


def test_the_report_has_the_three_answers(studied):
    page = (studied[0] / "report.html").read_text()
    for words in (
        "Did the code help?",
        "Did the prediction hold?",
        "What was spent?",
        "The budget was 120 s",
        "not hardware data",
    ):
        assert words in page


def test_it_resumes_at_any_stage_without_paying_twice(tmp_path, monkeypatch):
    lab = Metered(ad.get_device("line", assume=HIDDEN))
    lab.max_job_circuits = 20
    monkeypatch.setattr("cirq_adcodes.studies.stages.build_study_page", Mock())

    def study(budget="30s"):
        return ad.study("line", sampler=lab, code="bare", budget=budget, out=tmp_path)

    for lab.fails_beyond in (2, 15):
        with pytest.raises(ad.SamplerError, match="line down"):
            study()
        assert (tmp_path / "prediction.csv").exists() == (lab.fails_beyond == 15)
    foretold, lab.fails_beyond = (tmp_path / "prediction.csv").read_text(), None
    monkeypatch.delattr(choices, "choose_scheme")
    monkeypatch.delattr(measured_device, "fill_dataset")
    study()
    assert 28 < (spent := lab.seconds) <= 30
    study()
    assert lab.seconds == spent
    study("40s")
    assert 38 < lab.seconds <= 40 and (tmp_path / "prediction.csv").read_text() == foretold


def test_a_dry_run_states_the_plan_and_stores_nothing(adcodes, tmp_path):
    ran = adcodes("study bare --device line --budget 1min --out s --dry-run --format json")
    assert [row["stage"] for row in ran.rows] == ["measure the qubits", "run the code"]
    assert 55 < sum(row["processor_s"] for row in ran.rows) <= 60
    assert ran.err.startswith("Plan for bare on line") and not (tmp_path / "s").exists()


def test_the_built_in_simulator_keeps_its_chip_when_the_device_is_measured(adcodes, tmp_path):
    ran = adcodes("study --code bare --device line --budget 20s --out s --seed 1 --format json")
    assert all(row["predicted_stderr"] > 0 for row in ran.rows)
    assert ad.Dataset(tmp_path / "s/memory").manifest["sampler"] == "a simulation of line"
    assert "s/memory" in adcodes("analyze s").err


@pytest.mark.parametrize(("code", "budget"), [("leung-4-1", "3s"), ("bare", "50ms")])
def test_a_budget_that_is_too_small_is_refused_before_anything_is_stored(tmp_path, code, budget):
    with pytest.raises(ad.LimitError, match="too small to learn anything"):
        ad.study("line", code=code, budget=budget, out=tmp_path)
    assert not list(tmp_path.iterdir())


def test_another_study_is_not_taken_for_this_one(studied, tmp_path):
    out = shutil.copytree(studied[0], tmp_path / "copy")
    used = json.loads((out / "study.json").read_text())["candidates"].split()[0]
    for device, options, cause in [
        ("line", {}, "a study of square_grid"),
        ("square_grid", {"code": "five-5-1"}, "another code"),
        ("square_grid", {"exclude": used}, "already uses"),
        ("square_grid", {"out": out / "memory"}, "is not a study"),
        ("square_grid", {}, "Metered"),
    ]:
        with pytest.raises(ValueError, match=cause):
            ad.study(device, **{"out": out} | options)


def test_the_best_qubits_are_measured_and_not_the_most_equal():
    device = ad.get_device("line")
    good = sorted(device.qubits)[2:8]
    qubits = {
        q: each if q in good else replace(each, t1_us=30, t2_us=60) for q, each in device.qubits.items()
    }
    best, chosen = choices.choose_candidates(
        [ad.get_code("leung-4-1")], replace(device, qubits=qubits), (), 1e9
    )
    assert set(best.scheme.qubits) <= set(good) and set(best.layout) <= set(chosen)


def test_version_1_opens_and_resumes(fixtures, tmp_path, monkeypatch):
    """The fixture is never regenerated. Its two datasets are of version 3."""
    shutil.unpack_archive(fixtures / "study-v1.zip", tmp_path)
    monkeypatch.setattr("cirq_adcodes.studies.stages.build_study_page", Mock())
    dataset = ad.study(fixtures / "device-v1.toml", budget="30s", out=tmp_path)
    rows = ad.analyze(dataset)
    assert dataset.counts()["count"].sum() == 75_552
    assert (rows.fidelity[0], rows.predicted_fidelity[0]) == pytest.approx((0.955739, 0.953812), abs=1e-6)
    measured = ad.Characterization(tmp_path / "characterization").device
    assert measured.qubits[cirq.q(1)].t1_us == pytest.approx(dataset.device.qubits[cirq.q(1)].t1_us, rel=0.02)


def test_lifetimes_are_guessed_only_if_no_qubit_has_any(adcodes, tmp_path):
    device = ad.get_device("line")
    for lacking, is_guessed in ((list(device.qubits), True), (device.find([0]), False)):
        qubits = device.qubits | {q: replace(device.qubits[q], t1_us=None, t2_us=None) for q in lacking}
        ad.save_device(replace(device, qubits=qubits), tmp_path / "chip.toml")
        ran = adcodes("study bare --device chip.toml --budget 20s --out s --dry-run")
        assert ran.status == 0 and ("Measure the qubits 0:" in ran.err) == is_guessed
