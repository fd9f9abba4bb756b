"""Circuits take turns in time, and a run keeps to its budget."""

import datetime
from collections import Counter

import cirq
import numpy as np
import pandas as pd
import pytest

import cirq_adcodes as ad
from cirq_adcodes.backends.dry_run import DryRun
from cirq_adcodes.backends.job_planning import JobPlanner, estimate_seconds
from cirq_adcodes.backends.job_records import list_portions
from cirq_adcodes.backends.limits import parse_budget
from cirq_adcodes.backends.sampling import fill_dataset, make_backend
from cirq_adcodes.datasets.stored_circuits import Plan, Subject

QUBIT = cirq.q(1)


def wait(micros):
    return cirq.Circuit(cirq.wait(QUBIT, micros=micros), cirq.measure(QUBIT, key="m"))


def run(out, sampler, waits=range(10), shots=(), **options):
    def make_plan(device, backend, earlier):
        plan = Plan(Subject("waiting", "waits", {}))
        added = [plan.add_group(f"w{us:03d}", [(wait(us), {"us": us}, {})])[0] for us in waits]
        plan.shots = {stored.id: n for stored, n in zip(added, shots, strict=False)}
        return plan

    return fill_dataset(make_plan, "line", out=out, sampler=sampler, **{"repetitions": 1000} | options)


class Warming(cirq.Sampler):
    """The share of ones rises steadily, from 0 to 1 over 10,000 shots, whatever the circuit."""

    taken = 0

    def run_sweep(self, program, params, repetitions=1):
        share, self.taken = (self.taken + repetitions / 2) / 10_000, self.taken + repetitions
        return [cirq.ResultDict(measurements={"m": (np.arange(repetitions) < share * repetitions)[:, None]})]


class Lab(ad.Backend):
    source, job_seconds = "hardware", 1.0

    def __init__(self):
        self.seconds, self.jobs = 0.0, []

    def submit(self, job, circuits):
        self.jobs.append(job)
        lengths = [ad.circuit_cost(circuit, "line")["duration_ns"] * 1e-9 for circuit in circuits]
        self.seconds += 1 + job.shots * (sum(lengths) + 250e-6 * len(circuits))

    def collect(self, job):
        return [cirq.ResultDict(measurements={"m": np.zeros((job.shots, 1), bool)})] * len(job.circuits)


def list_shares(dataset):
    return np.array(
        [
            [
                each.weights[each.bits[:, 0] == 1].sum() / (each.total or np.nan)
                for each in dataset.passes(stored)
            ]
            for stored, _ in dataset.circuits()
        ]
    )


def count_shots(dataset):
    return dataset.counts().groupby("us")["count"].sum().tolist()


def test_a_steady_drift_shows_between_passes_and_not_between_circuits(tmp_path):
    """Circuit after circuit, the shares would run from 0.05 to 0.95."""
    dataset = run(tmp_path / "a", Warming(), source="simulator")
    shares = list_shares(dataset)
    assert shares.mean(axis=1) == pytest.approx(0.5, abs=0.004)
    assert (np.floor(4 * shares) == range(4)).all()
    assert list(np.argsort(shares[:, 0])) not in (list(range(10)), list(np.argsort(shares[:, 2])))
    merged = ad.merge_datasets([dataset, dataset], tmp_path / "b")
    assert np.array_equal(list_shares(merged), shares)


def test_a_circuit_that_came_later_has_no_shots_in_earlier_passes(tmp_path):
    run(tmp_path / "a", Lab(), [0], repetitions=200)
    dataset = run(tmp_path / "a", Lab(), [0, 1], repetitions=400)
    for each in (dataset, ad.merge_datasets([dataset], tmp_path / "b")):
        sizes = [[shots.total for shots in each.passes(stored)] for stored, _ in each.circuits()]
        assert sizes == [[100, 100, 50, 50, 50, 50], [0, 0, 100, 100, 100, 100]]


def test_what_cannot_drift_has_one_pass(tmp_path):
    for name, sampler in (("own", "simulator"), ("given", ad.DeviceSampler("line", seed=1))):
        dataset = run(tmp_path / name, sampler, range(3), shots=[10, 2000])
        assert [[each.total for each in dataset.passes(s)] for s, _ in dataset.circuits()] == [
            [10],
            [2000],
            [1000],
        ]


def test_an_export_is_shuffled_and_keeps_its_places(tmp_path):
    def export(waits, **options):
        return pd.read_csv(
            run(tmp_path, "simulator", waits, export_only=True, **options).path / "circuits.csv"
        )

    first, second = export(range(10)), export(range(12), budget="1s")
    assert not first.us.is_monotonic_increasing and list(second.us[:10]) == list(first.us)
    assert (
        0.99
        < estimate_seconds(
            make_backend("simulator", ad.get_device("line"), None),
            list(map(wait, second.us)),
            second.repetitions,
        )
        <= 1
    )


def test_a_sampler_that_restarts_its_seed_is_caught(tmp_path):
    class Restarting(cirq.Sampler):
        def run_sweep(self, program, params, repetitions=1):
            return ad.DeviceSampler("line", seed=1).run_sweep(program, params, repetitions)

    with pytest.raises(ad.SamplerError, match="repeats shots"):
        ad.run_experiment("leung-4-1", "line", "9us", sampler=Restarting(), source="simulator", out=tmp_path)


@pytest.mark.parametrize("interleaves", [False, True])
def test_any_shots_are_planned_exactly_and_passes_cost_little(interleaves):
    rng, backend = np.random.default_rng(1), make_backend(Lab(), ad.get_device("line"), None)
    backend.interleaves = interleaves
    for _ in range(40):
        backend.max_job_circuits = rng.choice([3, 20, 300])
        work = [(ad.StoredCircuit(f"c{i}", ()), wait(1)) for i in range(rng.integers(1, 15))]
        unit, most = rng.choice([1, 7, 250, 1001, 60_000]), rng.choice([2, 6])
        owed = {stored.id: int(unit * rng.integers(1, most)) for stored, _ in work}
        planner, planned = JobPlanner(backend, work), Counter()
        for job in (jobs := planner.plan(owed)):
            assert len(job.circuits) <= backend.max_job_circuits
            for portion in list_portions(job):
                planned[portion.stored.id] += len(portion.rows)
        assert planned == owed
        if unit < 60_000:
            fewest = sum(-(-n // backend.max_job_circuits) for n in Counter(owed.values()).values())
            assert planner.price(jobs) <= 1.05 * (planner.price(jobs) - len(jobs) + fewest)


def test_unequal_shots_and_their_passes_share_one_job(tmp_path):
    shots, lab = [400, 2000, 800, 400], Lab()
    dataset = run(tmp_path, lab, range(4), shots)
    assert (count_shots(dataset), len(lab.jobs)) == (shots, 1)
    assert estimate_seconds(lab, list(map(wait, range(4))), shots) == pytest.approx(lab.seconds)


def test_a_budget_is_used_up_but_never_passed(tmp_path):
    lab, options = Lab(), {"waits": [0, 100], "shots": [10_000, 30_000]}
    with pytest.raises(ad.LimitError, match="too small to learn anything"):
        run(tmp_path, lab, budget="1.02s", **options)
    run(tmp_path / ".dry", dry_run := DryRun(lab), budget="3s", **options)
    for seconds in (3, 3, 6):
        low, high = count_shots(run(tmp_path, lab, budget=f"{seconds}s", **options))
        assert high == 3 * low and seconds - 0.05 < lab.seconds <= seconds
    assert dry_run.jobs.processor_s.sum() == pytest.approx(3, abs=0.05)


def test_budgets_need_a_unit():
    assert [parse_budget(each) for each in ("1.5 h", "500ms", datetime.timedelta(minutes=2))] == [
        5400,
        0.5,
        120,
    ]
    for bad in ("300", "5m", "0s", "-1s"):
        with pytest.raises(ValueError, match="budget"):
            parse_budget(bad)
    with pytest.raises(TypeError, match="text such as '5min'"):
        parse_budget(300)


def test_max_duration_bounds_every_circuit(tmp_path):
    with pytest.raises(ad.LimitError, match="than the 5 µs of --max-duration"):
        run(tmp_path / "a", "simulator", max_duration="5us")
    ad.characterize("line", [1], max_duration="3us", export_only=True, out=tmp_path / "b")
    dataset = ad.Dataset(tmp_path / "b")
    longest = max(ad.circuit_cost(dataset.circuit(s), "line")["duration_ns"] for s, _ in dataset.circuits())
    assert 2000 < longest <= 3000


@pytest.mark.parametrize("command", ["run bare --wait 2us", "characterize --qubits 1"])
def test_the_commands_take_both_limits(adcodes, command):
    line = f"{command} --device line --out d --dry-run --format json"
    assert 4.9 < sum(job["processor_s"] for job in adcodes(line, "--budget", "5s").rows) <= 5
    assert "--max-duration" in adcodes(line, "--max-duration", "100ns").err
