"""The fixtures dataset-v1 and dataset-v2 are never regenerated. Release 0.1.0 wrote the first."""

import json
import shutil
from dataclasses import replace

import pytest

import cirq_adcodes as ad
from cirq_adcodes.calibration.device_toml import as_version_1


def version(folder):
    return json.loads((folder / "dataset.json").read_text())["version"]


def shots(folder):
    return set(ad.Dataset(folder).counts().groupby("circuit")["count"].sum())


def run(device, out, **options):
    return ad.run_experiment("dual-rail-bare", device, "4us", out=out, **{"repetitions": 200} | options)


@pytest.fixture
def released(fixtures, tmp_path):
    return shutil.copytree(fixtures / "dataset-v1", tmp_path / "released")


def test_version_2_opens(fixtures):
    dataset = ad.Dataset(fixtures / "dataset-v2")
    assert (version(dataset.path), dataset.device) == (2, ad.get_device(fixtures / "device-v2.toml"))
    row = ad.analyze(dataset).iloc[0]
    assert row.fidelity == pytest.approx(2804 / 3000, abs=1e-12)
    assert row.verdict == "consistent"


def test_several_rivals_need_version_3(tmp_path):
    """An older release would score them as one qubit."""
    assert version(run("line", tmp_path).path) == 3


def test_new_columns_are_stored_only_where_they_differ(tmp_path, monkeypatch):
    setting, defaults = ad.Experiment.setting, {"protection": "frame", "round_style": "in-place", "echoes": 0}
    (first,) = run("line", tmp_path / "a").settings()
    assert defaults.items() <= first.columns.items()

    monkeypatch.setattr(ad.Experiment, "setting", lambda self: setting(self) | defaults)
    assert [each.id for each in run("line", tmp_path / "a").settings()] == [first.id]
    ad.merge_datasets([tmp_path / "a"], tmp_path / "b")

    monkeypatch.setattr(ad.Experiment, "setting", lambda self: setting(self) | defaults | {"echoes": 2})
    assert {each.columns["echoes"] for each in run("line", tmp_path / "a").settings()} == {0, 2}
    stored = [json.loads(path.read_text())["columns"] for path in tmp_path.glob("a/settings/*.json")]
    assert {name for columns in stored for name in defaults if name in columns} == {"echoes"}
    assert len(ad.merge_datasets([tmp_path / "a"], tmp_path / "b").settings()) == 2


def test_a_released_dataset_resumes_with_its_command(adcodes, fixtures, released):
    before = {path: path.read_bytes() for path in released.rglob("*") if path.is_file()}
    line = "run dual-rail-bare --wait 4us --repetitions 300 --out released --device"
    ran = adcodes(line, fixtures / "ibm-properties.json")
    assert ran.status == 0 and "Its predictions leave the ZZ out" in ran.err
    assert (len(ad.Dataset(released).settings()), shots(released)) == (1, {300})
    assert all(path.read_bytes() == content for path, content in before.items())


def test_stated_zeros_do_not_stop_a_released_dataset(tmp_path, caplog):
    old = as_version_1(ad.get_device("damping_only"))
    run(old, tmp_path)
    dataset = run(old.assuming(zz_khz=0, detuning_spread_khz=0), tmp_path, repetitions=300)
    assert (len(dataset.settings()), shots(tmp_path), dataset.device) == (1, {300}, old)
    assert "ZZ" not in caplog.text


def test_a_really_different_calibration_is_refused(fixtures, released, tmp_path):
    device = ad.get_device(fixtures / "ibm-properties.json")
    for other in (
        device.with_t2({0: 60}),
        device.assuming(detuning_spread_khz=5),
        as_version_1(device).assuming(zz_khz=5),
    ):
        with pytest.raises(ValueError, match="another calibration"):
            run(other, released)
    other_zz = replace(device, couplers={p: replace(c, zz_khz=9) for p, c in device.couplers.items()})
    parts = [released, run(device, tmp_path / "a"), run(other_zz, tmp_path / "b")]
    for other in (other_zz, as_version_1(device)):
        with pytest.raises(ValueError, match="another calibration"):
            run(other, tmp_path / "a")
    with pytest.raises(ValueError, match="differ in their calibration"):
        ad.merge_datasets(parts, tmp_path / "never")


def test_a_released_dataset_merges_with_a_new_one(fixtures, released, tmp_path, caplog):
    new = run(fixtures / "ibm-properties.json", tmp_path / "new", seed=4)
    merged = ad.merge_datasets([released, new], tmp_path / "merged")
    assert merged.counts()["count"].sum() == (12 + 16) * 200
    assert merged.device == ad.Dataset(released).device and "leave the ZZ out" in caplog.text
    assert ad.merge_datasets([released], new).device == new.device
    assert "include the ZZ for every shot" in caplog.text


def test_the_simulator_has_the_whole_model(tmp_path):
    """At 2πσt = 1, a spread leaves exp(−1/2) of the coherence of a qubit with no echo."""
    device = as_version_1(ad.get_device("damping_only")).assuming(detuning_spread_khz=159.155)
    counts = ad.run_experiment("bare", device, "1us", out=tmp_path, seed=1).counts()
    plus = counts.query("kind == 'code' and state == '+' and bitstring == '0'")["count"].sum() / 10_000
    assert plus == pytest.approx((1 + 0.6065 * 0.995) / 2, abs=0.015)
