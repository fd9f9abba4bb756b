"""Running memory experiments on any sampler, into a dataset."""

from __future__ import annotations

import itertools
import secrets
from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from functools import lru_cache

import cirq

from cirq_adcodes.backends.google_engine import EngineSampler, run_jobs
from cirq_adcodes.calibration.device import Device
from cirq_adcodes.calibration.named_devices import DeviceLike, get_device
from cirq_adcodes.calibration.qubit_labels import QubitsLike
from cirq_adcodes.codes.code_files import code_to_dict
from cirq_adcodes.codes.named_codes import CodeLike
from cirq_adcodes.datasets.dataset import SOURCES, Dataset, StoredTask
from cirq_adcodes.datasets.dataset_writer import Writer, digest, fingerprint, is_distinctive, writing
from cirq_adcodes.datasets.export_import import export_circuits
from cirq_adcodes.interop.shots import Shots
from cirq_adcodes.noise.cirq_channels import DeviceNoise
from cirq_adcodes.protocols.memory_experiment import experiments_for
from cirq_adcodes.protocols.memory_options import MemoryOptions
from cirq_adcodes.protocols.task import Task
from cirq_adcodes.simulation.exact_simulator import ExactSimulator
from cirq_adcodes.support.errors import SamplerError, check_choice, notices
from cirq_adcodes.support.files import PathLike
from cirq_adcodes.support.sweep import with_progress
from cirq_adcodes.support.units import DurationsLike

#: The most shots that a killed run can lose.
BATCH_SHOTS = 100_000
MAX_REPETITIONS = 10**9

_Seeded = Callable[[int], cirq.Sampler]


@lru_cache(maxsize=3)
def _virtual_machine(processor: str) -> _Seeded:
    """Google's validation and Google's noise model, with exact shots in place of trajectories."""
    import cirq_google
    from cirq_google import engine

    noise = cirq_google.NoiseModelFromGoogleNoiseProperties(engine.load_device_noise_properties(processor))
    device = engine.create_device_from_processor_id(processor)

    def seeded(seed: int) -> cirq.Sampler:
        simulator = ExactSimulator(seed=seed, noise=noise)
        return engine.SimulatedLocalProcessor(
            processor_id=processor, sampler=simulator, device=device
        ).get_sampler()

    return seeded


def _seeded(name: str, device: Device) -> _Seeded:
    if name == "simulator":
        return lambda seed: ExactSimulator(seed=seed, noise=DeviceNoise(device))
    if device.processor is None:
        raise ValueError(f"Google's virtual machine has willow_pink, weber and rainbow, not {device.name}.")
    return _virtual_machine(device.processor)


def _name_of(sampler: str | cirq.Sampler | EngineSampler) -> str:
    if isinstance(sampler, EngineSampler):
        return f"the engine's {sampler.processor_id}"
    return f"the built-in {sampler}" if isinstance(sampler, str) else type(sampler).__name__


def _source_of(sampler: str | cirq.Sampler | EngineSampler, source: str | None) -> str:
    if isinstance(sampler, str):
        check_choice("sampler", sampler, ("simulator", "qvm"))
    known = sampler if isinstance(sampler, str) else None
    if isinstance(sampler, EngineSampler):
        known = sampler.source
    if isinstance(sampler, ExactSimulator | cirq.SimulatesSamples):
        known = "simulator"
    if source is not None:
        check_choice("source", source, SOURCES)
        if source == "hardware" and known not in (None, source):
            raise ValueError("This sampler is a simulator, so its shots cannot be called hardware data.")
    elif known is None:
        notices.warning(
            "The shots are labelled `simulator`. If this sampler is a processor, pass source='hardware'."
        )
    return source or known or "simulator"


def _sample(
    sampler: _Seeded | cirq.Sampler,
    writer: Writer,
    stored: StoredTask,
    task: Task,
    repetitions: int,
    seed: int,
) -> None:
    held = writer.sound_batches(stored)
    # A batch's name fixes its seed, so a resumed run draws what an unbroken one would have.
    names = (name for index in itertools.count() if (name := f"seed{seed}-{index}") not in held)
    for done in range(sum(held.values()), repetitions, BATCH_SHOTS):
        name = next(names)
        runner = sampler if isinstance(sampler, cirq.Sampler) else sampler(int(digest(name, stored.id), 16))
        result = runner.run(task.circuit, repetitions=min(BATCH_SHOTS, repetitions - done))
        shots = Shots.from_result(result, task.keys)
        if runner is sampler:
            name = f"run-{fingerprint(shots)}" + ("" if is_distinctive(shots) else f"-{secrets.token_hex(8)}")
            if name in held:
                raise SamplerError("The sampler repeats shots that are stored already. Give it a new seed.")
            held[name] = int(shots.total)
        writer.add_batch(stored, name, shots)


def run_experiment(
    code: CodeLike,
    device: DeviceLike,
    wait: DurationsLike,
    rounds: int | Sequence[int] = 0,
    *,
    out: PathLike,
    sampler: str | cirq.Sampler | EngineSampler = "simulator",
    repetitions: int = 10_000,
    seed: int | None = None,
    source: str | None = None,
    export_only: bool = False,
    progress: bool = False,
    control: str | None = None,
    recovery: str | None = None,
    decoder: str = "table",
    echo: bool = False,
    qubits: QubitsLike = (),
    exclude: QubitsLike = (),
    executor: Executor | None = None,
) -> Dataset:
    """Runs the memory experiment and its bare baseline, and stores the raw counts.

    Run on an existing dataset, it takes only the shots that are missing.

    Args:
        code: A code, its name or its file.
        device: A device, its name or its file.
        wait: One or more idle times, as text with a unit, `cirq.Duration`s or nanoseconds.
        rounds: One or more numbers of recovery rounds.
        out: The dataset's folder.
        sampler: `simulator` (our noise model), `qvm` (Google's), an `EngineSampler`, or any
            `cirq.Sampler`, which gets the compiled circuits with no noise added.
        repetitions: The shots that each circuit is to have in all.
        seed: Fixes the shots of `simulator` and `qvm`. By default the dataset's own.
        source: What to call the shots of a `cirq.Sampler`: `simulator`, `qvm` or `hardware`.
        export_only: Write the circuits, also as OpenQASM 3, and take no shots.
        progress: Whether to show the time left.
        control: As for `predict`, like the arguments that follow.
        recovery: The recovery's name.
        decoder: `table` or `likelihood`.
        echo: Whether to flip every qubit in the middle and at the end of each part of the wait.
        qubits: Where the code's qubits are to be, in order.
        exclude: Qubits not to use.
        executor: Where the qubits are chosen.
    """
    if not 1 <= repetitions <= MAX_REPETITIONS:
        raise ValueError(f"The repetitions must be from 1 to {MAX_REPETITIONS:,}, not {repetitions}.")
    device, source = get_device(device), _source_of(sampler, source)
    runner = _seeded(sampler, device) if isinstance(sampler, str) else sampler
    options = MemoryOptions(
        control=control, recovery=recovery, decoder=decoder, echo=echo, qubits=qubits, exclude=exclude
    )
    experiments = experiments_for(code, device, wait, rounds, options, executor)
    if not all(experiment.scheme.device_accepts for experiment in experiments):
        if sampler == "qvm" or isinstance(sampler, EngineSampler):
            raise ValueError(
                f"{device.name} accepts no classically controlled gates. Use static or coherent control."
            )
        notices.warning(f"Feed-forward is beyond what {device.name} accepts.")
    circuits = sum(experiment.setting()["circuits"] for experiment in experiments)
    notices.info(
        f"Shot cost: {circuits:,} circuits × {repetitions:,} repetitions = {circuits * repetitions:,} shots."
    )

    with writing(out, code_to_dict(experiments[0].scheme.code), device, seed) as writer:
        if not export_only:
            writer.claim(source, _name_of(sampler))
        if seed not in (None, writer.dataset.seed):
            notices.warning(
                f"{out} has seed {writer.dataset.seed}. Seed {seed} is only for the shots it lacks."
            )
        work = [item for experiment in experiments for item in writer.add_experiment(experiment)]
        if export_only:
            export_circuits(writer.dataset, repetitions)
            return writer.dataset
        try:
            if isinstance(runner, EngineSampler):
                run_jobs(runner, writer, work, repetitions, progress)
            else:
                for item in with_progress(work, "circuits" if progress else None, len(work)):
                    _sample(runner, writer, *item, repetitions, writer.dataset.seed if seed is None else seed)
        except Exception as error:
            if isinstance(error, SamplerError) or (isinstance(error, OSError) and error.filename):
                raise
            raise SamplerError(
                f"The sampler failed: {error}. The shots so far are in {out}; run again to resume."
            ) from error
    return Dataset(out)
