from dataclasses import replace

import cirq
import numpy as np
import pytest
from cirq_google import engine as local
from hidden_chips import hide_unlisted_terms, measure, planted

import cirq_adcodes as ad
from cirq_adcodes.backends.dry_run import DryRun
from cirq_adcodes.backends.job_planning import estimate_seconds
from cirq_adcodes.backends.sampling import make_backend
from cirq_adcodes.calibration.values import Value, read_value, replace_values
from cirq_adcodes.characterization.focus import Focus
from cirq_adcodes.characterization.probe_plans import plan_probes
from cirq_adcodes.characterization.shot_sharing import weigh_probes
from cirq_adcodes.memory.model.sweep import compile_sweeps
from cirq_adcodes.noise.noise_values import NoiseValues
from cirq_adcodes.prediction.families import Sampling
from cirq_adcodes.studies.focus import make_focus

CHIP = ad.get_device("tunable_couplers")
VENDOR, QUBITS = hide_unlisted_terms(CHIP), ["0_0", "0_1", "1_0", "2_0"]
WAITS_NS = [0.0, 5e3, 10e3]
QUBIT = cirq.LineQubit(0)


class Lab(ad.Backend):
    """Adds up what it has been paid, and breaks down after so many jobs."""

    source, job_seconds, max_job_circuits, drifts = "simulator", 0.05, 10, False

    def __init__(self, jobs_left=10**6):
        self.paid, self.jobs_left, self.sampler = 0.0, jobs_left, ad.DeviceSampler("line", seed=jobs_left)

    def submit(self, job, circuits):
        self.jobs_left -= 1
        if self.jobs_left < 0:
            raise ConnectionError("The fridge warmed up")
        nanoseconds = sum(ad.circuit_cost(circuit, "line")["duration_ns"] + 250e3 for circuit in circuits)
        self.paid += self.job_seconds + 1e-9 * nanoseconds * job.shots
        self.results = [each for (each,) in self.sampler.run_batch(circuits, repetitions=job.shots)]

    def collect(self, job):
        return self.results


def focus_on(name):
    return Focus([Value(name, (QUBIT,))], np.ones((1, 1)), np.zeros(1))


@pytest.fixture(scope="module")
def scheme():
    return ad.memory_experiment("leung-4-1", VENDOR, 0, qubits=QUBITS).scheme


def predict(scheme, believed, true):
    sweeps = compile_sweeps(replace(scheme, device=believed), WAITS_NS)
    noises = [NoiseValues.of(true, each.layout) for each in sweeps]
    return np.hstack(
        [s.predict_fidelity(Sampling(256), n).ravel() for s, n in zip(sweeps, noises, strict=True)]
    )


def test_a_focus_has_the_slopes_and_curvatures_of_the_prediction(scheme):
    chip = replace_values(CHIP, {Value("zz_khz", pair): 1.0 for pair in CHIP.couplers})
    focus, before = make_focus(replace(scheme, device=chip), WAITS_NS), predict(scheme, chip, chip)
    first, second = CHIP.find(["1_0", "2_0"])

    def measure_change(value, step):
        return predict(scheme, chip, replace_values(chip, {value: read_value(chip, value) + step})) - before

    dephasing = Value("dephasing_per_us", (first,))
    of_code = focus.select([dephasing]).slopes[0, : len(WAITS_NS)]
    assert of_code == pytest.approx(measure_change(dephasing, 1e-4) / 1e-4, rel=0.05, abs=0.01)
    for phase in (Value("detuning_khz", (first,)), Value("zz_khz", (first, second))):
        loss = -(measure_change(phase, 1) + measure_change(phase, -1)).mean() / 2
        assert focus.select([phase]).curvatures.item() == pytest.approx(loss, rel=0.15)


def test_ninety_seconds_predict_the_code_and_set_its_phases(scheme, tmp_path):
    sampler, focus = ad.DeviceSampler(CHIP, seed=1), make_focus(scheme, WAITS_NS)
    device = measure(VENDOR, QUBITS, sampler, tmp_path, budget="90s", focus=focus).device
    real = predict(scheme, device, CHIP)
    assert abs(predict(scheme, device, device) - real).max() < 0.002
    assert (predict(scheme, CHIP, CHIP) - real).max() < 0.001
    assert abs(predict(scheme, VENDOR, VENDOR) - real).max() > 0.01


@pytest.mark.parametrize(
    "name, kind",
    [("gamma_per_us", "relaxation"), ("spread_squared", "ramsey"), ("one_qubit_error", "pulses")],
)
def test_shots_go_where_the_focus_is(name, kind):
    backend = make_backend("simulator", ad.get_device("line"), None)
    probes = weigh_probes(plan_probes(backend.device, [QUBIT], is_brief=True), backend, 60, focus_on(name))
    assert max(probes, key=lambda probe: probe.weight).kind == kind
    assert sum(p.weight for p in probes if p.kind == kind) > sum(p.weight for p in probes) / 3


def test_where_a_job_interleaves_its_circuits_one_job_holds_every_shot(tmp_path):
    class LikeIbms(Lab):
        job_seconds, max_job_circuits, drifts, interleaves = 2.0, 300, True, True

    dry_run = DryRun(LikeIbms())
    assert measure("line", [0, 1], dry_run, tmp_path, budget="90s") is None
    (seconds,) = dry_run.jobs.processor_s
    assert 89 < seconds <= 90 and f"about {seconds:.3g} s" in dry_run.summary and not dry_run.sampler.paid


def test_a_resumed_run_neither_pays_twice_nor_passes_its_budget(tmp_path):
    broken, mended, idle = Lab(jobs_left=4), Lab(), Lab()
    with pytest.raises(ad.SamplerError, match="warmed up"):
        measure("line", [0], broken, tmp_path, budget="15s", focus=focus_on("gamma_per_us"))
    # The dataset remembers how its shots are shared, so the focus is not needed again.
    found = measure("line", [0], mended, tmp_path, budget="15s")
    assert broken.paid > 0 and 14.5 < broken.paid + mended.paid <= 15
    assert found.dataset.counts().groupby("kind")["count"].sum().idxmax() == "relaxation"
    measure("line", [0], idle, tmp_path, budget="15s")
    assert idle.paid == 0


def test_a_budget_that_is_too_small_is_refused_and_an_ample_one_changes_nothing(tmp_path):
    with pytest.raises(ad.LimitError, match="too small to learn anything"):
        measure("line", [0, 1], "simulator", tmp_path, budget="2s")
    assert not list(tmp_path.iterdir())
    lab = Lab()
    measure("line", [0], lab, tmp_path, budget="1h", repetitions=200)
    circuits = [probe.circuit() for probe in plan_probes(lab.device, [QUBIT])]
    assert lab.paid == pytest.approx(estimate_seconds(lab, circuits, 200))


def test_googles_limit_is_kept_with_no_lifetimes_in_the_calibration(tmp_path):
    chip, longest_ns = ad.get_device("willow_pink"), []

    class Limited(ad.DeviceSampler):
        def run_sweep(self, program, params, repetitions=1):
            longest_ns.append(ad.circuit_cost(program, chip)["duration_ns"])
            assert longest_ns[-1] <= 40_000, "Program too long"
            return super().run_sweep(program, params, repetitions)

    processor = local.SimulatedLocalProcessor(
        processor_id="willow_pink",
        sampler=Limited(chip, seed=1),
        device=local.create_device_from_processor_id("willow_pink"),
    )
    sampler = ad.EngineSampler(local.SimulatedLocalEngine([processor]), "willow_pink")
    listed = replace(chip, qubits={q: replace(v, t1_us=None, t2_us=None) for q, v in chip.qubits.items()})
    found = measure(listed, ["4_5", "4_6"], sampler, tmp_path, repetitions=199)
    values = found.values().query("field in ('t1_us', 't2_us', 'two_qubit_error')")
    assert max(longest_ns) > 39_900 and set(values.status) == {"measured"}
    assert (abs(values.value - planted(chip, values)) < 3.5 * values.stderr).all()
    assert found.device.usable_qubits == chip.find(["4_5", "4_6"])
    with pytest.raises(ValueError, match="has no t1_us, t2_us"):
        measure(listed, ["4_5"], "simulator", tmp_path / "simulated")


def test_a_focus_must_be_well_formed():
    with pytest.raises(ValueError, match="a row of slopes"):
        Focus([Value("zz_khz", (QUBIT,))], np.ones(1), np.ones(1))
    with pytest.raises(ValueError, match="finite slopes"):
        Focus([Value("zz_khz", (QUBIT,))], np.full((1, 1), np.nan), np.ones(1))
