"""IBM's real service, back end, Sampler and job classes, over an API client in this process."""

import json
import time
from dataclasses import replace

import cirq
import pytest
from ibm_quantum_schemas.common.tensor import CompressedTensorModel
from ibm_quantum_schemas.executor.version_2_0.models import ParamsModel
from qiskit_aer.primitives import SamplerV2 as AerSampler
from qiskit_ibm_runtime import IBMBackend, QiskitRuntimeService
from qiskit_ibm_runtime.api.exceptions import RequestsApiError
from qiskit_ibm_runtime.fake_provider import FakeManilaV2
from qiskit_ibm_runtime.quantum_program.converters.converters_2_0 import quantum_program_from_2_0

import cirq_adcodes as ad
from cirq_adcodes.backends import ibm_runtime, qiskit_backend
from cirq_adcodes.backends.job_planning import JobPlanner
from cirq_adcodes.backends.sampling import make_backend

INSTANCE = "crn:v1:an-account-that-is-no-ones-business"


class Api:
    """It names each job itself, lists it only after a delay, and runs it with no noise."""

    _instance = INSTANCE

    def __init__(self):
        self.jobs, self.shots_run, self.creation_s = {}, 0, 0.0
        self.endings, self.fault_before, self.fault_after, self.download_fault = [], None, None, None
        self.usage, self.charge, self.requests = {}, None, []
        self.properties = json.loads(json.dumps(FakeManilaV2().properties().to_dict(), default=str))

    def _take(self, name):
        fault = getattr(self, name)
        setattr(self, name, None)
        if fault:
            raise fault

    def program_run(self, params, job_tags, max_execution_time, **_):
        self._take("fault_before")
        self.requests.append(params["options"] | {"max_execution_time": max_execution_time})
        program, _ = quantum_program_from_2_0(ParamsModel.model_validate(params))
        state, data = self.endings.pop(0) if self.endings else {"status": "Completed"}, []
        if state["status"] == "Completed":
            for pub in (
                AerSampler().run([item.circuit for item in program.items], shots=program.shots).result()
            ):
                bits = {name: array.to_bool_array(order="little") for name, array in pub.data.items()}
                results = {
                    name: CompressedTensorModel.from_numpy(each).model_dump() for name, each in bits.items()
                }
                timing = {"timing": "", "circuit_duration": 45_000}
                asked = params["options"]["scheduler_timing"]
                data.append({"results": results, "metadata": {"scheduler_timing": timing if asked else None}})
                self.shots_run += program.shots
        download = {"schema_version": "v2.0", "data": data, "metadata": {"chunk_timing": []}}
        download |= {name: params["quantum_program"][name] for name in ("passthrough_data", "semantic_role")}
        name = f"job{len(self.jobs)}"
        self.jobs[name] = {"id": name, "program": {"id": "executor"}, "tags": job_tags, "state": state}
        self.jobs[name] |= {"download": json.dumps(download), "listed_at": time.time() + self.creation_s}
        self._take("fault_after")
        return {"id": name, "backend": None}

    def job_get(self, job_id, **_):
        if job_id not in self.jobs:
            raise RequestsApiError("Not found", 404)
        return self.jobs[job_id]

    def jobs_get(self, job_tags, **_):
        found = [
            job for job in self.jobs.values() if job["tags"] == job_tags and job["listed_at"] <= time.time()
        ]
        return {"jobs": found, "count": len(found)}

    def job_results(self, job_id):
        self._take("download_fault")
        return self.jobs[job_id]["download"]

    def cloud_usage(self):
        return dict(self.usage)

    def job_metadata(self, job_id):
        return {
            "usage": {"status": "complete", "qpu_charge_time_seconds": self.charge} if self.charge else {}
        }

    def backend_properties(self, *_, **__):
        return json.loads(json.dumps(self.properties))

    def backend_status(self, name):
        return {
            "backend_name": name,
            "backend_version": "1",
            "operational": True,
            "pending_jobs": 0,
            "status_msg": "active",
        }

    def backend(self, name="ibm_stub"):
        # The service's own constructor would look for an account.
        service = object.__new__(QiskitRuntimeService)
        service._active_api_client, service._api_clients = self, {INSTANCE: self}
        service._channel = "ibm_quantum_platform"
        configuration = FakeManilaV2().configuration()
        configuration.backend_name = name
        backend = IBMBackend(configuration, service, self, INSTANCE)
        service.backend = lambda name: backend
        return backend


@pytest.fixture
def api(monkeypatch):
    monkeypatch.setattr(qiskit_backend, "MAX_SHOTS_A_JOB", 200)
    monkeypatch.setattr(ibm_runtime, "CREATION_SECONDS", 1.0)
    return Api()


@pytest.fixture
def run(api, tmp_path):
    def run(code="bare", rounds=0, qubits=(1,), device=None, **options):
        backend = api.backend()
        options = {"sampler": backend, "repetitions": 50, "out": tmp_path / "d"} | options
        return ad.run_experiment(
            code, device or backend, "2us", rounds, qubits=qubits, protection="none", **options
        )

    return run


def stored(dataset):
    return dataset.counts()["count"].sum()


def test_feed_forward_runs_as_sent_and_its_download_imports(api, run, tmp_path):
    dataset = run("leung-4-1", 1, [1, 0, 2, 3])
    row = ad.analyze(dataset).iloc[0]
    assert (row.source, row.control, row.fidelity, row.bare_fidelity) == ("hardware", "feed-forward", 1, 1)
    assert stored(dataset) == api.shots_run and len(api.jobs) == 5
    options = json.loads(api.jobs["job0"]["download"])["passthrough_data"]["post_processor"]["options"]
    assert not any(
        [
            options["twirling"]["enable_gates"],
            options["twirling"]["enable_measure"],
            options["dynamical_decoupling"]["enable"],
        ]
    )
    assert not any(INSTANCE in path.read_text() for path in dataset.path.rglob("*.*") if path.is_file())

    backend, out = api.backend(), tmp_path / "exported"
    ad.run_experiment(
        "leung-4-1",
        backend,
        "2us",
        1,
        qubits=[1, 0, 2, 3],
        sampler=backend,
        protection="none",
        out=out,
        export_only=True,
    )
    for name, job in api.jobs.items():
        (tmp_path / f"{name}.json").write_text(job["download"])

    def counts(each):
        return each.counts().groupby(["circuit", "bitstring"])["count"].sum().to_dict()

    assert counts(ad.import_results(out, tmp_path, source="hardware")) == counts(dataset)


@pytest.mark.parametrize(
    "fault, value, cause, jobs",
    [
        ("fault_before", RequestsApiError("The plan has no time left", 403), "no time left", 3),
        ("fault_before", RequestsApiError("Connection refused"), "Connection refused", 3),
        ("fault_after", RequestsApiError("Read timed out"), "timed out", 3),
        ("download_fault", RequestsApiError("Connection reset"), "Connection reset", 3),
        ("endings", [{"status": "Failed", "reason": "Fridge warmed up"}], "Fridge warmed up", 4),
        ("endings", [{"status": "Cancelled"}], "was cancelled", 4),
    ],
)
def test_after_a_fault_the_shots_stored_are_the_shots_run(api, run, fault, value, cause, jobs):
    setattr(api, fault, value)
    api.creation_s = 0.5
    with pytest.raises(ad.SamplerError, match=cause):
        run()
    assert (stored(run()), api.shots_run, len(api.jobs)) == (600, 600, jobs)


def test_a_killed_run_resumes_after_a_new_calibration(api, run, caplog):
    api.fault_after = KeyboardInterrupt()
    with pytest.raises(KeyboardInterrupt):
        run()
    api.properties["qubits"][1][0]["value"] *= 0.9
    dataset = run()
    assert stored(dataset) == api.shots_run == 600 and "another calibration now" in caplog.text
    assert len(list(dataset.path.glob("calibrations/*.toml"))) == 2


def test_a_job_of_another_account_is_not_paid_for_again(api, run):
    api.download_fault = RequestsApiError("Connection reset")
    with pytest.raises(ad.SamplerError):
        run()
    api.jobs.clear()
    with pytest.raises(ad.SamplerError, match="This account has no job job0"):
        run()
    assert not api.jobs


def test_a_job_that_is_listed_late_is_kept_beside_its_replacement(api, run, monkeypatch, caplog):
    monkeypatch.setattr(ibm_runtime, "CREATION_SECONDS", 0.0)
    api.fault_after, api.creation_s = RequestsApiError("Read timed out"), 1e6
    with pytest.raises(ad.SamplerError):
        run()
    assert (stored(run()), api.shots_run) == (600, 800) and "does not list job" in caplog.text
    api.jobs["job0"]["listed_at"] = 0
    assert stored(run()) == api.shots_run == 800


def test_an_empty_result_is_named_and_not_paid_for_again(api, run, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(api, "job_results", lambda job_id: "")
        with pytest.raises(ad.SamplerError, match="job0 is done, but gave no results"):
            run()
    assert stored(run()) == api.shots_run == 600


def test_a_run_states_its_cost_and_never_passes_the_allowance(api, run, caplog):
    """Three jobs of 2 s, and 600 shots of 250 µs and a circuit of about 8 µs."""
    caplog.set_level("INFO")
    api.usage = {"usage_limit_seconds": 600, "usage_consumed_seconds": 595}
    with pytest.raises(ad.LimitError, match="needs about 6 s of IBM's ibm_stub, and the account has 5 s"):
        run()
    assert not api.requests
    api.usage["usage_consumed_seconds"] = 590
    run()
    assert "about 6.15 s of processor time, of the account's 10 s" in caplog.text
    assert all(f"Sent job {name}." in caplog.text for name in api.jobs)
    assert [request["max_execution_time"] for request in api.requests] == [15] * 3


def test_one_job_gives_four_passes_and_a_budget_counts_what_ibm_charged(api, run, monkeypatch):
    monkeypatch.setattr(qiskit_backend, "MAX_SHOTS_A_JOB", 10**7)
    api.charge = 7
    dataset = run(repetitions=402)
    sizes = {tuple(each.total for each in dataset.passes(s)) for s, _ in dataset.circuits()}
    assert (sizes, len(api.jobs)) == ({(101, 101, 100, 100)}, 1)
    # Of the 2.5 s that are left, the job takes 2. A shot takes from 257 to 258 µs.
    run(repetitions=10_000, budget="9.5s")
    assert len(api.jobs) == 2 and 0.49 < (api.shots_run - 12 * 402) * 257e-6 <= 0.5
    run(repetitions=10_000, budget="9.5s")
    assert len(api.jobs) == 2


def take_offline(api, qubit):
    flag = {"date": api.properties["last_update_date"], "name": "operational", "unit": "", "value": 0}
    api.properties["qubits"][qubit].append(flag)


@pytest.mark.parametrize("saved", [False, True])
def test_a_qubit_that_goes_offline_elsewhere_strands_no_job(api, run, saved):
    device = ad.get_device(api.backend()) if saved else None
    api.fault_after = KeyboardInterrupt()
    with pytest.raises(KeyboardInterrupt):
        run(device=device)
    take_offline(api, 4)
    assert stored(run(device=device)) == api.shots_run == 600


def test_a_part_that_died_after_the_device_was_saved_gets_nothing(api, run):
    device = ad.get_device(api.backend())
    for gate in api.properties["gates"]:
        if sorted(gate["qubits"]) == [1, 2]:
            gate["parameters"][0]["value"] = 1
    with pytest.raises(ad.SamplerError, match="Coupler 1 2 of ibm_stub is dead"):
        run("leung-4-1", qubits=[1, 0, 2, 3], device=device)
    take_offline(api, 1)
    with pytest.raises(ad.SamplerError, match="Qubit 1 of ibm_stub is dead or offline"):
        run("leung-4-1", qubits=[1, 0, 2, 3], device=device)
    assert not api.requests


def test_another_chips_device_is_refused_though_its_couplers_fit(api):
    fez = api.backend("ibm_fez")
    device = ad.get_device(fez)
    from_file = replace(device, instructions=None)
    for other, name in (
        (device, "ibm_kingston"),
        (device, "ibm_newest"),
        (device, "fake_fez"),
        (from_file, "ibm_kingston_calibrations_2026"),
    ):
        with pytest.raises(ValueError, match=f"{name} is not a calibration of ibm_fez"):
            make_backend(fez, replace(other, name=name), None)
    for name in ("ibm_fez_calibrations_2026", "ibm_download", "monday"):
        assert make_backend(fez, replace(from_file, name=name), None).device.name == name


def test_no_job_passes_the_limit_on_broadcasts(api, monkeypatch):
    """IBM's guide allows a job 2,400 broadcasts of one bit, and 300 of 60."""
    monkeypatch.setattr(qiskit_backend, "MAX_SHOTS_A_JOB", 10**7)
    backend, qubit = make_backend(api.backend(), ad.get_device(api.backend()), None), cirq.q(1)
    steps = [
        (cirq.measure(qubit, key=f"k{i}"), cirq.X(qubit).with_classical_controls(f"k{i}")) for i in range(24)
    ]
    work = [(ad.StoredCircuit(f"c{i}", ()), cirq.Circuit(steps)) for i in range(130)]
    tests = backend.translate(*work[0]).count_ops()["if_else"]
    jobs = JobPlanner(backend, work).plan({stored.id: 500 for stored, _ in work})
    assert [tests * len(job.circuits) for job in jobs] == [2400, 720]
    wide = cirq.Circuit(
        cirq.measure(*cirq.LineQubit.range(60), key="k"), cirq.X(qubit).with_classical_controls("k")
    )
    assert qiskit_backend.weigh_broadcasts(wide) == pytest.approx(1 / 300)


def test_the_command_sets_the_repetition_delay_and_reads_the_schedule(api, adcodes, monkeypatch, tmp_path):
    monkeypatch.setattr(ibm_runtime, "find_named_backend", api.backend)
    line = "run bare --wait 2us --repetitions 10 --sampler ibm --backend ibm_stub --out d --scheduler-timing"
    assert "from 0 to 500 µs, not 900" in adcodes(line, "--rep-delay", "900us").err
    ran = adcodes(line, "--rep-delay", "100us")
    assert ran.status == 0 and api.requests[0]["rep_delay"] == 100e-6
    assert "about 2.01 s" in ran.err and "10000 ns against" in ran.err


def test_init_error_is_read_and_a_dataset_from_before_carries_on(api, tmp_path, caplog):
    before = ad.get_device(api.backend())
    ad.run_experiment("bare", before, 0, repetitions=10, out=tmp_path)
    entry = {"date": api.properties["last_update_date"], "name": "init_error", "unit": "", "value": 0.004}
    api.properties["qubits"][1].append(entry)
    device, qubit = ad.get_device(api.backend()), cirq.q(1)
    assert device.qubits[qubit].preparation_error == 0.004
    # IBM's readout error already counts the wrong starts, so the two together must give it back.
    table = ad.predict_circuit(cirq.Circuit(cirq.measure(qubit)), device)
    assert table.probability.min() == pytest.approx(before.qubits[qubit].readout_0to1, abs=1e-6)
    assert stored(ad.run_experiment("bare", device, 0, repetitions=20, out=tmp_path)) == 12 * 20
    assert "before init_error was read" in caplog.text


def test_a_study_goes_from_the_account_to_a_report(api, tmp_path, monkeypatch, caplog):
    monkeypatch.setattr(qiskit_backend, "MAX_SHOTS_A_JOB", 10**6)
    caplog.set_level("INFO")
    backend, api.usage = api.backend(), {"usage_limit_seconds": 600, "usage_consumed_seconds": 560}
    with pytest.raises(ad.LimitError, match="the account has 40 s"):
        ad.study(backend, sampler=backend, code="bare", budget="1min", out=tmp_path)
    assert not api.jobs
    dataset = ad.study(backend, sampler=backend, code="bare", budget="30s", out=tmp_path)
    assert dataset.source == "hardware" and 2 * len(api.jobs) + 250e-6 * api.shots_run <= 30
    assert all(name in caplog.text and name in (tmp_path / "report.html").read_text() for name in api.jobs)
