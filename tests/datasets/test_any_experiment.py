"""An experiment that datasets and back ends have never heard of needs no change in either."""

import json
import shutil
from functools import partial

import cirq
import pandas as pd
import pytest

import cirq_adcodes as ad
from cirq_adcodes.backends.dry_run import DryRun
from cirq_adcodes.backends.sampling import fill_dataset
from cirq_adcodes.datasets.stored_circuits import Plan, Subject


class Chip(ad.DeviceSampler):
    """A subclass, which for all we know may drift."""


def run(out, flips=(0, 1, 2), qubit=1, **options):
    def make_plan(device, backend, earlier):
        plan, q = Plan(Subject("flipping", f"flips of {qubit}", {"qubit": (qubit,)})), cirq.q(qubit)
        for n in flips:
            circuit = cirq.Circuit([cirq.X(q)] * n, cirq.measure(q, key="out"))
            plan.add_group(f"n{n}", [(circuit, {"flips": n}, {"expected": str(n % 2)})])
        return plan

    return fill_dataset(make_plan, "line", out=out, **{"repetitions": 100, "seed": 1} | options)


def count_shots(dataset):
    return dataset.counts().groupby("flips")["count"].sum().to_dict()


def test_it_runs_resumes_and_merges(tmp_path):
    dataset = run(tmp_path / "a")
    assert (dataset.kind, dataset.manifest["version"], dataset.code_name) == ("flipping", 3, "")
    commonest = dataset.counts().sort_values("count").groupby("circuit").bitstring.last()
    assert commonest.to_dict() == {each.id: each.details["expected"] for each, _ in dataset.circuits()}
    assert count_shots(run(tmp_path / "a", (1, 3), repetitions=150)) == {0: 100, 1: 150, 2: 100, 3: 150}
    merged = ad.merge_datasets([dataset, run(tmp_path / "b", (0, 4), seed=2), dataset], tmp_path / "c")
    assert count_shots(merged) == {0: 200, 1: 150, 2: 100, 3: 150, 4: 100}
    assert "flips of 1 on line" in merged._repr_html_()


def test_it_exports_imports_and_runs_dry(tmp_path):
    dataset = run(tmp_path / "a", export_only=True)
    listing = pd.read_csv(dataset.path / "circuits.csv")
    (path := tmp_path / "results.json").write_text(json.dumps([{"0": 7 + n} for n in listing.flips]))
    assert count_shots(ad.import_results(dataset, path, source="hardware", bit_order="cirq")) == {
        0: 7,
        1: 8,
        2: 9,
    }
    run(tmp_path / "b", sampler=(dry_run := DryRun("simulator")))
    assert dry_run.jobs.shots.sum() == 300


def test_it_mixes_with_nothing_else(tmp_path):
    run(tmp_path)
    for call, cause in (
        (partial(run, tmp_path, qubit=2), "another qubit"),
        (partial(ad.run_experiment, "bare", "line", 0, out=tmp_path), "another kind of experiment"),
        (partial(ad.analyze, tmp_path), "holds a flipping experiment"),
    ):
        with pytest.raises(ValueError, match=cause):
            call()


def test_a_column_that_version_2_lacks_makes_version_3(tmp_path, monkeypatch):
    setting = ad.Experiment.setting
    monkeypatch.setattr(ad.Experiment, "setting", lambda self: setting(self) | {"colour": "blue"})
    dataset = ad.run_experiment("bare", "line", 0, out=tmp_path / "a", repetitions=1)
    for each in (dataset, ad.merge_datasets([dataset], tmp_path / "b")):
        assert (each.kind, each.manifest["version"]) == ("memory", 3)


def test_older_datasets_have_a_kind_and_keep_their_methods(fixtures):
    memory, measured = ad.Dataset(fixtures / "dataset-v1"), ad.Dataset(fixtures / "characterization-v2")
    assert (memory.kind, memory.code_name, memory.probes()) == ("memory", "dual-rail-bare", [])
    assert memory.task(memory.circuits()[0].stored).state == memory.settings()[0].tasks[0].state == "0"
    assert (measured.kind, measured.code_name) == ("characterization", "")
    assert measured.probes()[0][1].kind == "relaxation"


def test_version_3_opens_and_resumes(fixtures, tmp_path):
    """The fixture is never regenerated. A simulated sampler took its shots, in two passes."""
    dataset = ad.Dataset(shutil.copytree(fixtures / "dataset-v3", tmp_path / "copy"))
    ((stored, columns),) = dataset.circuits()
    assert (dataset.kind, columns["flips"], stored.details) == ("flipping", 1, {"expected": "1"})
    assert [shots.total for shots in dataset.passes(stored)] == [100, 100]
    assert count_shots(run(dataset.path, [1], sampler=Chip("line", seed=2), repetitions=250)) == {1: 250}
