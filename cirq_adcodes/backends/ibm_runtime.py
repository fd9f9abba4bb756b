"""IBM's processors, through qiskit-ibm-runtime."""

from __future__ import annotations

import math
import time
from collections.abc import Sequence
from contextlib import suppress
from typing import TYPE_CHECKING, Any, cast

import cirq

from cirq_adcodes.backends.backend import Backend, Job, JobFailedError, JobUnknownError
from cirq_adcodes.backends.ibm_fakes import FakeProcessor
from cirq_adcodes.backends.qiskit_backend import QiskitBackend
from cirq_adcodes.calibration import device_toml, qiskit_backends
from cirq_adcodes.interop.qasm.qasm_writer import name_register
from cirq_adcodes.noise.timeline import compute_duration_ns
from cirq_adcodes.support.errors import SamplerError, notices
from cirq_adcodes.support.units import DurationLike, to_nanoseconds

if TYPE_CHECKING:
    from qiskit.providers import BackendV2

#: How long we wait for a job to be listed, if its id never reached us.
CREATION_SECONDS = 120.0


def find_named_backend(name: str) -> BackendV2:
    """A fake back end, or a processor of the account that IBM's own client has saved."""
    if name.startswith(qiskit_backends.FAKE_PREFIX):
        return qiskit_backends.load_fake_backend(name)
    qiskit_backends.require_ibm_extra()
    import qiskit_ibm_runtime

    try:
        return qiskit_ibm_runtime.QiskitRuntimeService().backend(name)
    except Exception as error:
        raise SamplerError(f"IBM's service gave no back end {name}: {error}") from error


class IbmProcessor(QiskitBackend):
    """A processor of IBM's. Give the Qiskit back end itself as `sampler`, unless you need these options.

    Args:
        backend: From `QiskitRuntimeService().backend(name)`.
        rep_delay: The pause between shots, in place of the processor's default. A shorter one costs
            less, but leaves more qubits excited at the start of a shot.
        scheduler_timing: Whether to ask for each circuit's real duration, and compare it with the
            model's. That shows the feed-forward latency. IBM calls this feature experimental.
    """

    is_service = True

    def __init__(
        self, backend: BackendV2, *, rep_delay: DurationLike | None = None, scheduler_timing: bool = False
    ) -> None:
        from qiskit_ibm_runtime import IBMBackend

        if not isinstance(backend, IBMBackend):
            raise ValueError("Only a processor of IBM's takes a repetition delay or gives its schedule.")
        super().__init__(backend)
        self.name = f"IBM's {backend.name}"
        simulates = backend.configuration().simulator or backend.name.startswith(("mock_", "fake_"))
        self.source = "simulator" if simulates else "hardware"
        self._sent: dict[str, Any] = {}
        self._execution: dict[str, object] = {"scheduler_timing": True} if scheduler_timing else {}
        if rep_delay is not None:
            self._execution["rep_delay"] = self.shot_seconds = to_nanoseconds(rep_delay) / 1e9
            low, high = getattr(self.configuration, "rep_delay_range", (0, math.inf))
            if not low - 1e-12 <= self.shot_seconds <= high + 1e-12:
                raise ValueError(
                    f"{backend.name} takes a repetition delay from {low * 1e6:g} to {high * 1e6:g} µs, "
                    f"not {self.shot_seconds * 1e6:g}."
                )

    def read_calibration(self) -> tuple[str, str]:
        """The present calibration, as a device file."""
        return ".toml", device_toml.to_text(qiskit_backends.from_backend(self.backend))

    def read_seconds_left(self) -> float:
        """What IBM says is left of the plan's time."""
        usage = self.backend.service.usage()
        return 0 if usage.get("usage_limit_reached") else usage.get("usage_remaining_seconds", math.inf)

    def submit(self, job: Job, circuits: Sequence[cirq.Circuit]) -> None:
        """Tags the job with our name for it, by which it is found if its id never reaches us."""
        from qiskit_ibm_runtime import SamplerV2

        options = {
            "twirling": {"enable_gates": False, "enable_measure": False},
            "dynamical_decoupling": {"enable": False},
            "environment": {"job_tags": [job.name]},
            "execution": self._execution,
            # IBM cancels a job at this time and still charges for it, so it only guards against a runaway.
            "max_execution_time": math.ceil(2 * cast(float, job.details["seconds"]) + 10),
        }
        job.details |= self._execution
        pubs = [self.translate(*item) for item in zip(job.circuits, circuits, strict=True)]
        try:
            self._sent[job.name] = SamplerV2(self.backend, options).run(pubs, shots=job.shots)
        except Exception as error:
            # Only a refusal shows that there is no job. After any other fault, one may have been made.
            status = getattr(error.__context__, "status_code", 0)
            if 400 <= status < 500 and status != 408:
                raise JobFailedError(str(error)) from error
            raise
        job.details["service_job_id"] = self._sent[job.name].job_id()

    def _find_job(self, job: Job) -> Any:
        from qiskit_ibm_runtime.exceptions import RuntimeJobNotFound

        service = self.backend.service
        if "service_job_id" in job.details:
            try:
                return service.job(job.details["service_job_id"])
            except RuntimeJobNotFound as error:
                raise SamplerError(
                    f"This account has no job {job.details['service_job_id']}. Use the account that sent it, "
                    f"or delete jobs/{job.name}.json in the dataset to pay for those shots again."
                ) from error
        deadline = min(cast(float, job.details.get("sent_at", 0)), time.time()) + CREATION_SECONDS
        tagged = service.jobs(job_tags=[job.name])
        if not tagged and time.time() < deadline:
            notices.warning(
                f"Job {job.name} may be on its way still. Waiting up to {CREATION_SECONDS:g} s for it."
            )
        while not tagged and time.time() < deadline:
            time.sleep(CREATION_SECONDS / 24)
            tagged = service.jobs(job_tags=[job.name])
        if not tagged:
            raise JobUnknownError
        job.details["service_job_id"] = tagged[0].job_id()
        return tagged[0]

    def _record_usage(self, job: Job, running: Any, *, failed: bool) -> None:
        """Replaces our estimate of the job's seconds by IBM's charge, if that is known yet."""
        from qiskit_ibm_runtime.exceptions import IBMRuntimeError

        with suppress(IBMRuntimeError):
            seconds = running.usage(partial=failed)
            if seconds or failed:
                job.details["seconds"] = float(seconds or 0)
                notices.info(f"IBM charged {seconds or 0:g} s for job {running.job_id()}.")

    def _record_schedule(self, job: Job, results: Sequence[Any]) -> None:
        """Keeps each circuit's real duration, and tells of the one that is furthest from the model's."""
        real_ns, model_ns = {}, {}
        for stored, result in zip(job.circuits, results, strict=True):
            if timing := result.metadata.get("compilation", {}).get("scheduler_timing"):
                real_ns[stored.id] = timing["circuit_duration"] * self.backend.target.dt * 1e9
                model_ns[stored.id] = compute_duration_ns(self.dataset.circuit(stored), self.device)
        if real_ns:
            job.details["durations_ns"] = real_ns
            name = max(real_ns, key=lambda name: abs(real_ns[name] - model_ns[name]))
            notices.info(
                f"IBM's schedule differs most from the model's for {name}: {real_ns[name]:.0f} ns against "
                f"{model_ns[name]:.0f} ns. With feed-forward, --assume latency_ns=VALUE can close the gap."
            )

    def collect(self, job: Job) -> list[cirq.Result]:
        """Waits for the job, also if an earlier process sent it."""
        running = self._sent.pop(job.name, None) or self._find_job(job)
        try:
            results = running.result()
        except Exception as error:
            if running.status() in ("ERROR", "CANCELLED"):
                self._record_usage(job, running, failed=True)
                raise JobFailedError(str(error)) from error
            raise
        if not results:
            raise SamplerError(
                f"IBM says that job {running.job_id()} is done, but gave no results. Try again later, or "
                f"delete jobs/{job.name}.json in the dataset to pay for those shots again."
            )
        self._record_usage(job, running, failed=False)
        self._record_schedule(job, results)
        found: list[cirq.Result] = []
        for stored, result in zip(job.circuits, results, strict=True):
            registers = {key: result.data[name_register(key)] for key, _ in stored.keys}
            bits = {key: each.to_bool_array(order="little") for key, each in registers.items()}
            found.append(cirq.ResultDict(measurements=bits))
        return found


def wrap_qiskit_backend(backend: BackendV2) -> Backend:
    """The `Backend` for one of IBM's processors, or for a simulator of Qiskit's."""
    qiskit_backends.require_ibm_extra()
    from qiskit.providers.fake_provider import GenericBackendV2
    from qiskit_aer import AerSimulator
    from qiskit_ibm_runtime import IBMBackend
    from qiskit_ibm_runtime.fake_provider.fake_backend import FakeBackendV2

    if isinstance(backend, IBMBackend):
        return IbmProcessor(backend)
    if isinstance(backend, FakeBackendV2 | GenericBackendV2 | AerSimulator):
        return FakeProcessor(backend)
    raise ValueError(
        f"{backend.name} is neither IBM's nor a simulator of Qiskit's. Export the circuits for it."
    )
