import json
from functools import partial

import cirq_google
import pytest
from cirq_google import engine as local

import cirq_adcodes as ad
from cirq_adcodes.backends import google_engine


class Counting(ad.ExactSimulator):
    """Stands behind the local processor, and fails when told to."""

    circuits = 0
    failures = 0

    def run_sweep(self, *args, **kwargs):
        if self.failures:
            self.failures -= 1
            raise RuntimeError("fridge warmed up")
        self.circuits += 1
        return super().run_sweep(*args, **kwargs)


@pytest.fixture
def lab(tmp_path, monkeypatch):
    monkeypatch.setattr(google_engine, "MAX_CIRCUITS_A_JOB", 50)
    sampler = Counting(seed=1)
    device = local.create_device_from_processor_id("willow_pink")
    processor = local.SimulatedLocalProcessor(processor_id="willow_pink", sampler=sampler, device=device)
    target = ad.EngineSampler(local.SimulatedLocalEngine([processor]), "willow_pink")
    run = partial(
        ad.run_experiment, "leung-4-1", "willow_pink", "2us", 1, out=tmp_path, sampler=target, repetitions=50
    )
    return run, processor, sampler


def test_jobs_are_batched_recorded_and_not_repeated(lab, tmp_path):
    run, processor, sampler = lab
    row = ad.analyze(run()).iloc[0]
    assert (row.source, row.fidelity, row.circuits) == ("simulator", 1, 66)
    recorded = {json.loads(path.read_text())["program_id"] for path in tmp_path.glob("jobs/*.json")}
    assert recorded == {program.id() for program in processor.list_programs()}
    run()
    assert (len(processor.list_programs()), sampler.circuits) == (2, 66)
    assert ad.analyze(run(repetitions=80)).shots.item() == 80 * 56


def test_after_a_lost_connection_jobs_are_collected_not_resubmitted(lab, monkeypatch):
    run, processor, sampler = lab
    with monkeypatch.context() as patch:
        patch.setattr(
            local.SimulatedLocalJob, "results", lambda _: (_ for _ in ()).throw(TimeoutError("no answer"))
        )
        with pytest.raises(ad.SamplerError, match="no answer"):
            run()
    assert ad.analyze(run()).shots.item() == 50 * 56
    assert (len(processor.list_programs()), sampler.circuits) == (2, 66)


def test_only_a_failed_job_is_resubmitted(lab):
    run, processor, sampler = lab
    sampler.failures = 1
    with pytest.raises(ad.SamplerError, match="fridge warmed up"):
        run()
    assert ad.analyze(run()).shots.item() == 50 * 56
    assert (len(processor.list_programs()), sampler.circuits) == (3, 66 + 49)


def test_a_submission_that_never_arrived_is_made_again(lab, monkeypatch):
    run, processor, _ = lab
    with monkeypatch.context() as patch:
        patch.setattr(processor, "run_sweep", lambda *a, **k: (_ for _ in ()).throw(RuntimeError("quota")))
        with pytest.raises(ad.SamplerError, match="quota"):
            run()
    assert ad.analyze(run()).shots.item() == 50 * 56


def test_nothing_is_submitted_that_the_processor_would_reject(lab):
    run, processor, _ = lab
    with pytest.raises(ValueError, match="no classically controlled"):
        run(control="feed-forward")
    with pytest.raises(ad.SamplerError, match="not on device"):
        ad.run_experiment("leung-4-1", "square_grid", 0, **{**run.keywords})
    assert not processor.list_programs()


def test_another_processors_calibration_is_refused(lab):
    run, processor, _ = lab
    with pytest.raises(ValueError, match="a calibration of weber, not of willow_pink"):
        ad.run_experiment("bare", "weber", 0, **run.keywords)
    assert not processor.list_programs()


def test_the_command_reaches_the_engine(adcodes, monkeypatch):
    class Local(local.SimulatedLocalEngine):
        def __init__(self, project_id):
            super().__init__(local.create_noiseless_virtual_engine_from_latest_templates().list_processors())

    line = "run bare --device willow_pink --wait 1us --repetitions 20 --sampler engine --out d --format json"
    assert "needs --project" in adcodes(line).err
    monkeypatch.setattr(cirq_google, "Engine", Local)
    assert adcodes(line, "--project", "mine", "--processor", "willow_pink").rows[0]["fidelity"] == 1
