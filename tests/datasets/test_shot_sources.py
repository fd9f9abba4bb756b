"""Shots are the same shots only if they come from the same job, file or run."""

import json
import shutil

import cirq
import numpy as np
import pytest

import cirq_adcodes as ad
from cirq_adcodes.datasets.dataset_writer import open_for_extending
from cirq_adcodes.datasets.shot_sources import fingerprint
from cirq_adcodes.memory.circuits.task import Task
from cirq_adcodes.records.shots import Shots

JOBS, SHOTS = 12, 100


def export(path):
    return ad.run_experiment("leung-4-1", "square_grid", "3us", out=path, export_only=True)


def totals(dataset):
    return set(dataset.counts().groupby("circuit")["count"].sum())


def imported(out, paths):
    return ad.import_results(out, paths, source="simulator", bit_order="cirq")


@pytest.fixture(scope="module")
def jobs(tmp_path_factory):
    """Independent jobs, each with the counts of every circuit."""
    dataset, sampler = export(tmp_path_factory.mktemp("jobs")), ad.DeviceSampler("square_grid", seed=1)
    found = [{} for _ in range(JOBS)]
    for stored, _ in dataset.circuits():
        bits = sampler.run(dataset.circuit(stored), repetitions=JOBS * SHOTS).measurements["data"]
        for job, rows in zip(found, np.split(bits, JOBS), strict=True):
            strings, counts = np.unique(["".join(map(str, row)) for row in rows], return_counts=True)
            job[stored.id] = dict(zip(strings.tolist(), counts.tolist(), strict=True))
    assert min(len({json.dumps(job[name]) for job in found}) for name in found[0]) < JOBS - 2
    return found


def saved(folder, documents):
    folder.mkdir(parents=True)
    for name, document in documents.items():
        (folder / f"{name}.json").write_text(json.dumps(document))
    return folder


@pytest.mark.parametrize("packing", ["a file for each job", "a file for each circuit", "one file"])
def test_every_job_counts_once_even_from_a_copy(tmp_path, jobs, packing):
    if packing == "a file for each circuit":
        folders = [saved(tmp_path / "a" / str(i), job) for i, job in enumerate(jobs)]
    else:
        folders = [saved(tmp_path / "a", {"all": jobs} if packing == "one file" else dict(enumerate(jobs)))]
    shutil.copytree(tmp_path / "a", tmp_path / "b")
    copies = [tmp_path / "b" / folder.relative_to(tmp_path / "a") for folder in folders]
    out = export(tmp_path / "out")
    for paths in (folders, folders, copies):
        assert totals(imported(out, paths)) == {JOBS * SHOTS}
    other = imported(export(tmp_path / "other"), copies)
    assert totals(ad.merge_datasets([out, other], tmp_path / "merged")) == {JOBS * SHOTS}


def test_merging_keeps_independent_jobs(tmp_path, jobs):
    parts = [imported(export(tmp_path / f"out{i}"), saved(tmp_path / str(i), jobs[i])) for i in range(6)]
    assert totals(ad.merge_datasets(parts, tmp_path / "merged")) == {6 * SHOTS}


def test_a_job_id_decides(tmp_path, jobs):
    name, out = list(jobs[0])[-1], export(tmp_path / "out")
    ids = {"a": "first", "b": "second", "c": "first"}
    documents = {file: {"job_id": job, "circuit": name, "counts": {"00": 100}} for file, job in ids.items()}
    assert totals(imported(out, saved(tmp_path / "files", documents))) == {200}


def test_a_thinned_dataset_warns_until_it_is_imported_again(tmp_path, jobs, caplog):
    out = export(tmp_path / "out")
    with open_for_extending(out) as writer:
        writer.claim("simulator", "imported files")
        for stored, _ in out.circuits():
            for counts in (job[stored.id] for job in jobs):
                shots = Shots.from_strings(range(stored.keys[0][1]), counts, counts.values())
                writer.add_batch(stored, f"import-{fingerprint(shots)}", shots)
    assert min(totals(ad.Dataset(out.path))) < JOBS * SHOTS and "may lack shots" in caplog.text
    assert "may lack shots" in ad.Comparison(out).assumptions[0]
    thinned = shutil.copytree(out.path, tmp_path / "thinned")
    caplog.clear()
    assert totals(imported(out.path, saved(tmp_path / "files", dict(enumerate(jobs))))) == {JOBS * SHOTS}
    for index, parts in enumerate(([out.path, thinned], [thinned, out.path])):
        assert totals(ad.merge_datasets(parts, tmp_path / f"merged{index}")) == {JOBS * SHOTS}
    assert "may lack shots" not in caplog.text


def test_runs_of_a_seeded_sampler_merge_once(tmp_path):
    def run(name, seed):
        sampler = ad.DeviceSampler("square_grid", seed=seed)
        return ad.run_experiment(
            "leung-4-1", "square_grid", "3us", sampler=sampler, repetitions=100, out=tmp_path / name
        )

    first, again, other = run("a", 1), run("b", 1), run("c", 2)
    assert totals(ad.merge_datasets([first, again], tmp_path / "same")) == {100}
    assert totals(ad.merge_datasets([first, other, again], tmp_path / "both")) == {200}


def test_resuming_runs_the_stored_circuits(tmp_path, monkeypatch):
    def run(**options):
        return ad.run_experiment("leung-4-1", "line", "3us", out=tmp_path, **options)

    (setting,) = run(repetitions=10).settings()
    tasks = ad.Experiment.tasks.func

    def compiled_differently(experiment):
        return [Task(t.kind, t.state, cirq.Moment() + t.circuit, t.decoder) for t in tasks(experiment)]

    monkeypatch.setattr(ad.Experiment, "tasks", property(compiled_differently))
    dataset = run(repetitions=30)
    assert (dataset.settings(), totals(dataset)) == ([setting], {30})
    assert len(run(repetitions=30, exclude=setting.columns["qubits"].split()[:1]).settings()) == 2
