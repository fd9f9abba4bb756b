"""Google's real `Engine`, `EngineClient` and `StreamManager`, over a service in this process."""

import asyncio
import json
import time
from functools import partial
from unittest.mock import Mock

import cirq
import cirq_google
import pytest
from cirq_google.api import v2
from cirq_google.cloud import quantum
from cirq_google.engine import engine_client, util, virtual_engine_factory
from cirq_google.engine.engine import EngineContext
from google.api_core import exceptions

import cirq_adcodes as ad
from cirq_adcodes.backends import google_engine

State, Code = quantum.ExecutionStatus.State, quantum.StreamError.Code
SPECIFICATION = util.pack_any(
    virtual_engine_factory._create_device_spec_from_template(
        virtual_engine_factory.MOST_RECENT_TEMPLATES["willow_pink"]
    )
)
A, B = cirq.GridQubit(4, 5), cirq.GridQubit(4, 6)
CALIBRATION = cirq_google.Calibration(
    metrics={
        "zero_error": {(A,): [0.004], (B,): [0.005]},
        "one_error": {(A,): [0.01], (B,): [0.02]},
        "sq_rb_pauli_error": {(A,): [0.0005], (B,): [0.0006]},
        "cz_inferred_gate_error_pauli": {(A, B): [0.003]},
    }
)


def time_circuit(circuit):
    """In nanoseconds. Each moment lasts as long as its longest wait, or 25 ns for any other gate."""
    waits = ([op.gate for op in moment if isinstance(op.gate, cirq.WaitGate)] for moment in circuit)
    return sum(max((gate.duration.total_nanos() for gate in each), default=25) for each in waits)


class Service:
    """A job exists only some time after its request, and then runs whether or not anyone listens."""

    def __init__(self):
        self.programs, self.jobs, self.results, self.tasks = {}, {}, {}, []
        self.creation_s, self.shots_run, self.refusal = 0.0, 0, None
        #: What ends each of the next jobs, and what breaks the next stream.
        self.endings, self.stream_error = [], None

    def _create(self, job):
        if self.refusal:
            raise exceptions.InvalidArgument(self.refusal)
        self.jobs[job.name] = job
        job.execution_status.state = self.endings.pop(0) if self.endings else State.SUCCESS
        if job.execution_status.state == State.FAILURE:
            job.execution_status.failure.error_message = "fridge warmed up"
        if job.execution_status.state != State.SUCCESS:
            return
        program = util.unpack_any(
            self.programs[job.name.partition("/jobs/")[0]].code, v2.program_pb2.Program()
        )
        shots = (
            util.unpack_any(job.run_context, v2.run_context_pb2.RunContext()).parameter_sweeps[0].repetitions
        )
        result = v2.result_pb2.Result()
        circuits = [c for *_, c in cirq_google.CIRCUIT_SERIALIZER.deserialize_multi_program(program)]
        if max(map(time_circuit, circuits)) > 40_000:
            job.execution_status.state = State.FAILURE
            job.execution_status.failure.error_message = "Program too long"
            return
        for circuit in circuits:
            v2.results_to_proto(
                [[cirq.sample(circuit, repetitions=shots)]], v2.find_measurements(circuit), out=result
            )
            self.shots_run += shots
        self.results[job.name] = quantum.QuantumResult(parent=job.name, result=util.pack_any(result))

    async def _answer(self, request):
        def error(code, message=""):
            return {"error": quantum.StreamError(code=code, message=message)}

        if "get_quantum_result" in request:
            name = request.get_quantum_result.parent
            if name not in self.jobs:
                return error(Code.JOB_DOES_NOT_EXIST)
        else:
            await asyncio.sleep(self.creation_s)
            job = request.create_quantum_job.quantum_job
            if "create_quantum_program_and_job" in request:
                both = request.create_quantum_program_and_job
                if both.quantum_program.name in self.programs:
                    return error(Code.PROGRAM_ALREADY_EXISTS)
                self.programs[both.quantum_program.name], job = both.quantum_program, both.quantum_job
            name = job.name
            if name in self.jobs:
                return error(Code.JOB_ALREADY_EXISTS)
            if name.partition("/jobs/")[0] not in self.programs:
                return error(Code.PROGRAM_DOES_NOT_EXIST)
            if self.refusal:
                return error(Code.INVALID_ARGUMENT, self.refusal)
            self._create(job)
        return {"result": self.results[name]} if name in self.results else {"job": self.jobs[name]}

    async def quantum_run_stream(self, requests, **_):
        responses = asyncio.Queue()

        async def serve(request):
            answer = await self._answer(request)
            await responses.put(quantum.QuantumRunStreamResponse(message_id=request.message_id, **answer))

        async def listen():
            async for request in requests:
                self.tasks.append(asyncio.create_task(serve(request)))

        async def stream():
            while True:
                response = await responses.get()
                error, self.stream_error = self.stream_error, None
                if error:
                    raise error
                yield response

        self.tasks.append(asyncio.create_task(listen()))
        return stream()

    async def create_quantum_program(self, request):
        if request.quantum_program.name in self.programs:
            raise exceptions.Conflict("The program exists.")
        return self.programs.setdefault(request.quantum_program.name, request.quantum_program)

    async def create_quantum_job(self, request):
        self._create(request.quantum_job)
        return request.quantum_job

    async def get_quantum_job(self, request):
        if request.name not in self.jobs:
            raise exceptions.NotFound("No such job.")
        return self.jobs[request.name]

    async def get_quantum_result(self, request):
        return self.results[request.parent]

    async def get_quantum_processor(self, request):
        key = quantum.DeviceConfigKey(run="current", config_alias="default")
        return quantum.QuantumProcessor(
            name=request.name, device_spec=SPECIFICATION, default_device_config_key=key
        )

    async def get_quantum_processor_config(self, request):
        specification = SPECIFICATION
        if request.name.endswith("/small"):
            small = cirq_google.GridDevice._from_device_information(
                qubit_pairs=[(cirq.GridQubit(0, 6), cirq.GridQubit(0, 7))], gateset=cirq.Gateset(cirq.CZ)
            )
            specification = util.pack_any(small.to_proto())
        elif not request.name.endswith("/default"):
            raise exceptions.NotFound("No such configuration.")
        metrics = util.pack_any(CALIBRATION.to_proto())
        return quantum.QuantumProcessorConfig(
            name=request.name, device_specification=specification, characterization=metrics
        )

    async def cancel_quantum_job(self, request):
        """Every job here ends as soon as it exists."""


@pytest.fixture
def service(monkeypatch):
    monkeypatch.setattr(google_engine, "MAX_CIRCUITS_A_JOB", 4)
    service, clients = Service(), []

    def connect():
        """A new client, as a new process has."""
        clients.append(engine_client.EngineClient(verbose=False))
        clients[-1].grpc_client = service
        return cirq_google.Engine("project", context=EngineContext(client=clients[-1], timeout=20))

    service.connect = connect
    yield service
    for client in clients:
        client._stream_manager.stop()


@pytest.fixture
def run(service, tmp_path):
    def run(*configuration, wait="2us", repetitions=50, **options):
        sampler = ad.EngineSampler(service.connect(), "willow_pink", *configuration)
        return ad.run_experiment(
            "bare",
            "willow_pink",
            wait,
            qubits=[A],
            sampler=sampler,
            repetitions=repetitions,
            out=tmp_path,
            **options,
        )

    return run


def stored(dataset):
    return dataset.counts()["count"].sum()


@pytest.mark.parametrize("creation_s", [0, 0.03, 0.3])
def test_slow_creation(service, run, creation_s):
    service.creation_s = creation_s
    assert stored(run()) == stored(run()) == service.shots_run == 12 * 50


@pytest.mark.parametrize(
    "ending, cause", [(State.FAILURE, "fridge warmed up"), (State.CANCELLED, "CANCELLED")]
)
def test_only_the_job_that_ended_badly_runs_again(service, run, ending, cause):
    service.endings = [State.SUCCESS, ending]
    with pytest.raises(ad.SamplerError, match=cause):
        run()
    assert (stored(run()), service.shots_run, len(service.jobs)) == (600, 600, 4)


def test_a_rejection_keeps_its_reason(service, run):
    service.refusal = "No reservation for this project"
    with pytest.raises(ad.SamplerError, match="No reservation"):
        run()
    service.refusal = None
    assert stored(run()) == service.shots_run == 600


def test_a_dropped_connection(service, run):
    service.creation_s, service.stream_error = 0.05, exceptions.DeadlineExceeded("line down")
    with pytest.raises(ad.SamplerError, match="line down"):
        run()
    service.stream_error = exceptions.ServiceUnavailable("the client retries this one itself")
    assert stored(run(wait=["2us", "3us"])) == service.shots_run == 1200


@pytest.mark.parametrize("method", ["submit", "collect"])
@pytest.mark.parametrize("after", [False, True])
def test_a_kill_while_jobs_are_being_created(service, run, monkeypatch, method, after):
    original = getattr(google_engine.GoogleEngine, method)

    def killed(*arguments):
        if after:
            original(*arguments)
        raise KeyboardInterrupt

    service.creation_s = 0.6 if method == "submit" else 0.3
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(google_engine.GoogleEngine, method, killed)
        run()
    dataset = run()
    time.sleep(0.05)
    assert (stored(dataset), service.shots_run, len(service.jobs)) == (600, 600, 3)


def test_jobs_that_the_first_release_gave_up_on_are_collected(service, run, tmp_path):
    run()
    for path in tmp_path.glob("counts/*/*.json"):
        path.unlink()
    for path in tmp_path.glob("jobs/*.json"):
        path.write_text(
            json.dumps(
                json.loads(path.read_text()) | {"state": "failed", "cause": "is unknown to the engine"}
            )
        )
    assert stored(run()) == service.shots_run == 600


def test_the_current_calibration_is_read_and_stored(service, run, tmp_path):
    device = ad.get_device(service.connect().get_processor("willow_pink"))
    assert device.qubits[B] == ad.Qubit(one_qubit_error=0.0006, readout_0to1=0.005, readout_1to0=0.02)
    assert device.couplers[A, B].two_qubit_error == 0.003
    with pytest.raises(ValueError, match="has no t1_us, t2_us"):
        device.require()
    assert run().source == "hardware"
    (path,) = tmp_path.glob("calibrations/*.json")
    assert ad.get_device(path).qubits == device.qubits


def test_a_circuit_that_is_too_long_is_refused_before_the_engine_would(service, run, tmp_path):
    with pytest.raises(ad.LimitError, match=r"12 of 24 circuits last longer than the 40 µs that the engine"):
        run(wait=["2us", "50us"])
    assert not service.programs and not list(tmp_path.iterdir())
    with pytest.raises(ad.SamplerError, match="Program too long"):
        run(wait="50us", max_duration="60us")


def test_passes_share_one_job_and_survive_its_loss(service, run, monkeypatch, caplog):
    monkeypatch.setattr(google_engine, "MAX_CIRCUITS_A_JOB", 200)
    caplog.set_level("INFO")
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(google_engine.GoogleEngine, "collect", Mock(side_effect=KeyboardInterrupt))
        run(repetitions=200)
    dataset = run(repetitions=200)
    assert {tuple(each.total for each in dataset.passes(s)) for s, _ in dataset.circuits()} == {(100, 100)}
    (name,) = service.jobs
    assert name.rpartition("/")[2] in caplog.text and "s of processor time" in caplog.text


def test_a_configuration_is_checked_first(service, run):
    with pytest.raises(ValueError, match="Give both or neither"):
        run("small")
    for name, cause in (("absent", "no configuration absent"), ("small", "not supported")):
        with pytest.raises(ad.SamplerError, match=cause):
            run(name, "a-run")
    assert not service.programs


def test_the_command_with_a_dry_run_and_a_characterisation(service, adcodes, monkeypatch, tmp_path):
    engine = service.connect()

    class Connected(cirq_google.Engine):
        def __init__(self, project_id):
            super().__init__(project_id, context=engine.context)

    monkeypatch.setattr(cirq_google, "Engine", Connected)
    monkeypatch.setattr(google_engine, "MAX_CIRCUITS_A_JOB", 50)
    flags = "--sampler engine --project p --processor willow_pink --assume t1_us=70 t2_us=50 --format json"
    line = partial(adcodes, f"characterize --qubits 4_5 --repetitions 20 --out d {flags}")
    planned = line("--dry-run").rows
    assert not service.programs and not (tmp_path / "d").exists()
    assert line().status == 0
    assert sum(row["shots"] for row in planned) == stored(ad.Dataset("d")) == service.shots_run
    assert (len(planned), line("--dry-run").rows) == (len(service.jobs), [])


def test_a_study_keeps_within_the_engines_limit(service, tmp_path, monkeypatch):
    monkeypatch.setattr(google_engine, "MAX_CIRCUITS_A_JOB", 200)
    monkeypatch.setattr("cirq_adcodes.studies.stages.build_study_page", Mock())
    sampler = ad.EngineSampler(service.connect(), "willow_pink")
    dataset = ad.study("willow_pink", sampler=sampler, code="bare", budget="20s", out=tmp_path)
    assert (
        dataset.source == "hardware" and max(each.columns["wait_ns"] for each in dataset.settings()) > 20_000
    )
    assert {job.execution_status.state for job in service.jobs.values()} == {State.SUCCESS}
