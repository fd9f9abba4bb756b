import errno
import json
import os
import shutil
import subprocess
import sys
import time
from functools import partial
from pathlib import Path

import cirq
import pandas as pd
import pytest

import cirq_adcodes as ad
from cirq_adcodes.backends import job_planning
from cirq_adcodes.datasets.dataset_writer import open_for_extending

run = partial(ad.run_experiment, "leung-4-1", "square_grid", wait="4us", repetitions=300, seed=5)


def same_counts(a, b):
    pd.testing.assert_frame_equal(ad.Dataset(a).counts(), ad.Dataset(b).counts())


def shots(path):
    return set(ad.Dataset(path).counts().groupby("circuit")["count"].sum())


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    return run(out=tmp_path_factory.mktemp("unbroken")).path


def test_a_dataset_explains_itself(unbroken):
    manifest = json.loads((unbroken / "dataset.json").read_text())
    assert (manifest["version"], manifest["seed"], manifest["source"]) == (3, 5, "simulator")
    assert manifest["versions"]["cirq-core"] == cirq.__version__
    assert ad.get_device(unbroken / "device.toml") == ad.get_device("square_grid")
    circuits = [cirq.read_json(path) for path in sorted((unbroken / "circuits").iterdir())]
    assert circuits == [
        task.circuit for task in ad.memory_experiment("leung-4-1", "square_grid", "4us").tasks
    ]


def test_format_version_1_still_opens():
    """data/example-run is the fixture of version 1, and is never regenerated."""
    table = ad.analyze(Path(__file__).parents[2] / "data/example-run")
    assert table.fidelity.tolist() == pytest.approx([0.9635909816713569, 0.9387576332820711], abs=1e-12)
    assert (abs(table.z) < 3).all()


def test_a_killed_run_resumes_to_the_same_counts(tmp_path):
    line = [
        sys.executable,
        "-m",
        "cirq_adcodes",
        "run",
        "leung-4-1",
        "--device",
        "square_grid",
        "--wait",
        "4us",
    ]
    line += ["--repetitions", "1000000", "--seed", "5", "--out", str(tmp_path / "killed")]
    with subprocess.Popen(line, stderr=subprocess.DEVNULL) as process:
        while process.poll() is None and len(list(tmp_path.glob("killed/counts/*/*.json"))) < 35:
            time.sleep(0.02)
        process.kill()
    assert 35 <= len(list(tmp_path.glob("killed/counts/*/*.json"))) < 18 * 10
    for name in ("killed", "whole"):
        run(out=tmp_path / name, repetitions=1_000_000)
    same_counts(tmp_path / "killed", tmp_path / "whole")


@pytest.mark.parametrize("failing_write", [0, 1, 2, 9, 17, 18, 25])
def test_a_full_disk_at_any_write_loses_nothing(tmp_path, unbroken, monkeypatch, failing_write):
    writes = iter(range(1000))

    def fsync(_):
        if next(writes) >= failing_write:
            raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", fsync)
        with pytest.raises(OSError, match="No space left"):
            run(out=tmp_path)
    run(out=tmp_path)
    same_counts(tmp_path, unbroken)
    assert not list(tmp_path.rglob("*.partial"))


def test_a_sampler_that_raises_keeps_what_it_gave(tmp_path):
    class Flaky(ad.ExactSimulator):
        calls = 0

        def run_sweep(self, *args, **kwargs):
            self.calls += 1
            if self.calls == 6:
                raise ConnectionError("line down")
            return super().run_sweep(*args, **kwargs)

    sampler = Flaky()
    with pytest.raises(ad.SamplerError, match="line down"):
        run(out=tmp_path, sampler=sampler)
    with pytest.raises(ValueError, match="no experiment with counts for all"):
        ad.analyze(tmp_path)
    assert ad.analyze(run(out=tmp_path, sampler=sampler)).fidelity.item() == 1
    assert (sampler.calls, shots(tmp_path)) == (6 + 18 * 2, {300})


def test_truncated_files_are_named_and_made_again(tmp_path, unbroken):
    shutil.copytree(unbroken, out := tmp_path / "copy")
    for pattern in ("counts/*/*.json", "circuits/*.json", "settings/*.json"):
        path = next(out.glob(pattern))
        path.write_bytes(path.read_bytes()[:-9])
        with pytest.raises(ValueError, match=path.name):
            ad.analyze(out)
        run(out=out)
        same_counts(out, unbroken)


def test_two_runs_cannot_share_a_folder(unbroken):
    with open_for_extending(ad.Dataset(unbroken)), pytest.raises(ValueError, match="Another run"):
        run(out=unbroken)


def test_more_waits_and_shots_add_and_nothing_else_joins(tmp_path, unbroken):
    shutil.copytree(unbroken, out := tmp_path / "copy")
    run(out=out, wait=["4us", "8us"], repetitions=500)
    assert shots(out) == {500}
    assert len(ad.Dataset(unbroken).counts().merge(ad.Dataset(out).counts())) == len(
        ad.Dataset(unbroken).counts()
    )
    changed = ad.get_device("square_grid", t2={"2_2": 90})
    for arguments, cause in (
        (("leung-4-1", changed), "another calibration"),
        (("five-5-1", "square_grid"), "another code"),
    ):
        with pytest.raises(ValueError, match=cause):
            ad.run_experiment(*arguments, "4us", out=out)
    with pytest.raises(ValueError, match="holds simulator data"):
        run(out=out, sampler=cirq.ZerosSampler(), source="hardware")
    with pytest.raises(ValueError, match="cannot be called hardware"):
        run(out=tmp_path / "new", sampler=cirq.Simulator(), source="hardware")
    with pytest.raises(ValueError, match="not empty"):
        run(out=tmp_path)


def test_a_newer_format_is_refused_by_name(tmp_path, unbroken):
    manifest = json.loads((unbroken / "dataset.json").read_text())
    (tmp_path / "dataset.json").write_text(json.dumps(manifest | {"version": 7}))
    with pytest.raises(ValueError, match="dataset format version 7"):
        ad.analyze(tmp_path)


def test_merging_counts_each_draw_once(tmp_path, unbroken):
    other, longer = run(out=tmp_path / "other", seed=6), run(out=tmp_path / "longer", repetitions=400)
    assert shots(ad.merge_datasets([unbroken, other, unbroken], tmp_path / "both").path) == {600}
    assert shots(ad.merge_datasets([longer], tmp_path / "both").path) == {700}
    elsewhere = ad.run_experiment("leung-4-1", "heavy_hex", 0, out=tmp_path / "elsewhere", repetitions=1)
    with pytest.raises(ValueError, match="differ in their calibration"):
        ad.merge_datasets([unbroken, elsewhere], tmp_path / "never")
    assert not (tmp_path / "never").exists()


def test_batches_are_independent(tmp_path, monkeypatch):
    monkeypatch.setattr(job_planning, "BATCH_SHOTS", 1000)
    row = ad.analyze(run(out=tmp_path, repetitions=12_000)).iloc[0]
    assert 0.8 < row.scatter_ratio < 1.2


def test_googles_virtual_machine(tmp_path):
    table = ad.analyze(
        ad.run_experiment("leung-4-1", "willow_pink", [0, "10us"], sampler="qvm", out=tmp_path, seed=1)
    )
    assert set(table.source) == {"qvm"}
    assert abs(table.residual).max() < 0.01
    with pytest.raises(ValueError, match="no classically controlled"):
        ad.run_experiment(
            "leung-4-1", "willow_pink", 0, 1, control="feed-forward", sampler="qvm", out=tmp_path
        )


def test_samplers_neither_mix_nor_repeat(tmp_path, unbroken):
    with pytest.raises(ValueError, match="from the built-in simulator, not simulator data from Simulator"):
        run(out=unbroken, sampler=cirq.Simulator())
    noise = ad.DeviceNoise("square_grid")
    run(out=tmp_path, sampler=ad.ExactSimulator(seed=1, noise=noise), repetitions=2000)
    with pytest.raises(ad.SamplerError, match="new seed"):
        run(out=tmp_path, sampler=ad.ExactSimulator(seed=1, noise=noise), repetitions=4000)


def test_a_folder_a_dataset_and_a_comparison_do_alike(tmp_path, unbroken):
    forms = [unbroken, str(unbroken), ad.Dataset(unbroken), ad.Comparison(unbroken)]
    same_counts(ad.merge_datasets(forms, tmp_path / "merged").path, unbroken)
    for form in forms[1:]:
        pd.testing.assert_frame_equal(ad.fit_lifetimes(form), ad.fit_lifetimes(unbroken))


@pytest.mark.parametrize(
    "call, accepted",
    [
        (lambda out: ad.analyze(3), "a folder, a Dataset or a Comparison, not int"),
        (lambda out: run(out=out, sampler=cirq.Simulator), "an EngineSampler or a cirq.Sampler"),
        (lambda out: run(out=out, repetitions="many"), "a whole number, not str"),
        (lambda out: ad.fit_decay({"delay_us": [1]}), "a file or a DataFrame, not dict"),
        (lambda out: ad.to_qasm("h q[0];"), "a cirq.Circuit, not str"),
        (lambda out: ad.plot_memory(out), "a DataFrame from predict or analyze"),
    ],
)
def test_a_wrong_type_is_told_what_is_accepted(tmp_path, call, accepted):
    with pytest.raises(TypeError, match=accepted):
        call(tmp_path)


def test_a_dataset_draws_itself(tmp_path):
    html = run(out=tmp_path / "<b>", export_only=True)._repr_html_()
    assert "leung-4-1 on square_grid" in html and "18, of which 0 have counts" in html
    assert "&lt;b&gt;" in html
