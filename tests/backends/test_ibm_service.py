"""IBM's real service, back end, Sampler and job classes, over an API client in this process."""

import json
import time

import pytest
from ibm_quantum_schemas.common.tensor import CompressedTensorModel
from ibm_quantum_schemas.executor.version_2_0.models import ParamsModel
from qiskit_aer.primitives import SamplerV2 as AerSampler
from qiskit_ibm_runtime import IBMBackend, QiskitRuntimeService
from qiskit_ibm_runtime.api.exceptions import RequestsApiError
from qiskit_ibm_runtime.fake_provider import FakeManilaV2
from qiskit_ibm_runtime.quantum_program.converters.converters_2_0 import quantum_program_from_2_0

import cirq_adcodes as ad
from cirq_adcodes.backends import ibm_runtime

INSTANCE = "crn:v1:an-account-that-is-no-ones-business"


class Api:
    """It names each job itself, lists it only after a delay, and runs it with no noise."""

    _instance = INSTANCE

    def __init__(self):
        self.jobs, self.shots_run, self.creation_s = {}, 0, 0.0
        self.endings, self.fault_before, self.fault_after, self.download_fault = [], None, None, None
        self.properties = json.loads(json.dumps(FakeManilaV2().properties().to_dict(), default=str))

    def _take(self, name):
        fault = getattr(self, name)
        setattr(self, name, None)
        if fault:
            raise fault

    def program_run(self, params, job_tags, **_):
        self._take("fault_before")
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
                data.append({"results": results, "metadata": {}})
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
        return {}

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

    def backend(self):
        # The service's own constructor would look for an account.
        service = object.__new__(QiskitRuntimeService)
        service._active_api_client, service._api_clients = self, {INSTANCE: self}
        service._channel = "ibm_quantum_platform"
        configuration = FakeManilaV2().configuration()
        configuration.backend_name = "ibm_stub"
        backend = IBMBackend(configuration, service, self, INSTANCE)
        service.backend = lambda name: backend
        return backend


@pytest.fixture
def api(monkeypatch):
    monkeypatch.setattr(ibm_runtime, "MAX_SHOTS_A_JOB", 200)
    monkeypatch.setattr(ibm_runtime, "CREATION_SECONDS", 1.0)
    return Api()


@pytest.fixture
def run(api, tmp_path):
    def run(code="bare", rounds=0, qubits=(1,)):
        backend = api.backend()
        return ad.run_experiment(
            code,
            backend,
            "2us",
            rounds,
            qubits=qubits,
            sampler=backend,
            protection="none",
            repetitions=50,
            out=tmp_path / "d",
        )

    return run


def stored(dataset):
    return dataset.counts()["count"].sum()


def test_feed_forward_runs_as_sent_and_its_download_imports(api, run, tmp_path):
    dataset = run("leung-4-1", 1, [1, 0, 2, 3])
    row = ad.analyze(dataset).iloc[0]
    assert (row.source, row.control, row.fidelity, row.bare_fidelity) == ("hardware", "feed-forward", 1, 1)
    assert stored(dataset) == api.shots_run and len(api.jobs) == 4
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
