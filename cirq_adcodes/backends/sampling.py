"""Running circuits on any sampler, into a dataset."""

from __future__ import annotations

import itertools
import numbers
import secrets
from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from functools import lru_cache
from typing import NamedTuple

import cirq

from cirq_adcodes.backends.google_engine import EngineSampler, run_jobs
from cirq_adcodes.calibration.device import Device
from cirq_adcodes.calibration.named_devices import DeviceLike, get_device
from cirq_adcodes.calibration.qubit_labels import QubitsLike, listed
from cirq_adcodes.codes.code_files import code_to_dict
from cirq_adcodes.codes.named_codes import CodeLike
from cirq_adcodes.datasets.dataset import SOURCES, Dataset, StoredCircuit, folder_of
from cirq_adcodes.datasets.dataset_writer import (
    Work,
    Writer,
    calibration_to_resume,
    writing,
)
from cirq_adcodes.datasets.export_import import export_circuits
from cirq_adcodes.datasets.shot_sources import RUN_ODDS, digest, fingerprint, odds_against_repeat
from cirq_adcodes.interop.shots import Shots
from cirq_adcodes.noise.device_sampler import DeviceSampler
from cirq_adcodes.protocols.memory_experiment import experiments_for
from cirq_adcodes.protocols.memory_options import MemoryOptions
from cirq_adcodes.simulation.exact_simulator import ExactSimulator
from cirq_adcodes.support.errors import SamplerError, check_choice, notices, wrong_type
from cirq_adcodes.support.files import PathLike
from cirq_adcodes.support.sweep import with_progress
from cirq_adcodes.support.units import DurationsLike

#: The most shots that a killed run can lose.
BATCH_SHOTS = 100_000
MAX_REPETITIONS = 10**9

#: `simulator`, `qvm`, a processor of an engine, or any Cirq sampler.
SamplerLike = str | cirq.Sampler | EngineSampler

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
        return lambda seed: DeviceSampler(device, seed=seed)
    if device.processor is None:
        raise ValueError(f"Google's virtual machine has willow_pink, weber and rainbow, not {device.name}.")
    return _virtual_machine(device.processor)


class Backend(NamedTuple):
    """What takes the shots, and what a dataset calls them and it."""

    runner: _Seeded | cirq.Sampler | EngineSampler
    source: str
    name: str


def _source(known: str | None, claimed: str | None) -> str:
    """What the shots are called, from what we know of the sampler and what the user says of it."""
    if claimed is not None:
        check_choice("source", claimed, SOURCES)
        if claimed == "hardware" and known not in (None, "hardware"):
            raise ValueError("This sampler is a simulator, so its shots cannot be called hardware data.")
    elif known is None:
        notices.warning(
            "The shots are labelled `simulator`. If this sampler is a processor, pass source='hardware'."
        )
    return claimed or known or "simulator"


def backend_for(sampler: SamplerLike, device: Device, source: str | None) -> Backend:
    if isinstance(sampler, str):
        check_choice("sampler", sampler, ("simulator", "qvm"))
        return Backend(_seeded(sampler, device), _source(sampler, source), f"the built-in {sampler}")
    if isinstance(sampler, EngineSampler):
        return Backend(sampler, _source(sampler.source, source), f"the engine's {sampler.processor_id}")
    if not isinstance(sampler, cirq.Sampler):
        raise wrong_type("A sampler", sampler, "'simulator', 'qvm', an EngineSampler or a cirq.Sampler")
    simulates = isinstance(sampler, DeviceSampler | ExactSimulator | cirq.SimulatesSamples)
    return Backend(sampler, _source("simulator" if simulates else None, source), type(sampler).__name__)


def checked_repetitions(repetitions: int) -> int:
    if not isinstance(repetitions, numbers.Real):
        raise wrong_type("The repetitions", repetitions, "a whole number")
    if not 1 <= repetitions <= MAX_REPETITIONS or repetitions % 1:
        raise ValueError(f"The repetitions must be from 1 to {MAX_REPETITIONS:,}, not {repetitions}.")
    return int(repetitions)


def tell_shot_cost(circuits: int, repetitions: int) -> None:
    notices.info(
        f"Shot cost: {circuits:,} circuits × {repetitions:,} repetitions = {circuits * repetitions:,} shots."
    )


def _sample(
    sampler: _Seeded | cirq.Sampler,
    writer: Writer,
    stored: StoredCircuit,
    circuit: cirq.Circuit,
    repetitions: int,
    seed: int,
    run_id: str,
) -> None:
    held = writer.sound_batches(stored)
    names = (f"seed{seed}-{index}" for index in itertools.count())
    unused_names = (name for name in names if name not in held)
    for done in range(sum(held.values()), repetitions, BATCH_SHOTS):
        size = min(BATCH_SHOTS, repetitions - done)
        if isinstance(sampler, cirq.Sampler):
            shots = Shots.from_result(sampler.run(circuit, repetitions=size), stored.keys)
            mark = fingerprint(shots)
            equal = sum(mark in name for name in held)
            name = f"run-{run_id}-{mark}-{equal}"
            if equal and odds_against_repeat(shots) > RUN_ODDS:
                raise SamplerError("The sampler repeats shots that are stored already. Give it a new seed.")
            held[name] = int(shots.total)
        else:
            # A batch's name fixes its seed, so a resumed run draws what an unbroken one would have.
            name = next(unused_names)
            seeded = sampler(int(digest(name, stored.id), 16))
            shots = Shots.from_result(seeded.run(circuit, repetitions=size), stored.keys)
        writer.add_batch(stored, name, shots)


def take_shots(
    backend: Backend, writer: Writer, work: Work, repetitions: int, seed: int | None, progress: bool
) -> None:
    """Brings each circuit up to `repetitions` shots."""
    dataset = writer.dataset
    if seed is None:
        seed = dataset.seed
    elif seed != dataset.seed:
        notices.warning(
            f"{dataset.path} has seed {dataset.seed}. Seed {seed} is only for the shots it lacks."
        )
    try:
        if isinstance(backend.runner, EngineSampler):
            run_jobs(backend.runner, writer, work, repetitions, progress)
        else:
            run_id = secrets.token_hex(6)
            for stored, circuit in with_progress(work, "circuits" if progress else None, len(work)):
                _sample(backend.runner, writer, stored, circuit, repetitions, seed, run_id)
    except Exception as error:
        disk_failed = isinstance(error, OSError) and error.filename
        if disk_failed or isinstance(error, SamplerError):
            raise
        raise SamplerError(
            f"The sampler failed: {error}. The shots so far are in {dataset.path}; run again to resume."
        ) from error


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
    protection: str = "frame",
    round_style: str = "in-place",
    echoes: int | None = None,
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
        protection: `none`, `frame` or `parity-echo`.
        round_style: `in-place` or `ancilla`.
        echoes: With `parity-echo`, the echoes in each part of the wait.
        executor: Where the qubits are chosen.

    >>> import tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     dataset = run_experiment("leung-4-1", "line", [0, "5us"], repetitions=100, out=folder)
    ...     [setting.columns["wait_ns"] for setting in dataset.settings()]
    [0.0, 5000.0]
    """
    repetitions = checked_repetitions(repetitions)
    folder = folder_of(out)
    device = calibration_to_resume(folder, get_device(device))
    backend = backend_for(sampler, device, source)
    options = MemoryOptions(
        control=control,
        recovery=recovery,
        decoder=decoder,
        echo=echo,
        qubits=qubits,
        exclude=exclude,
        protection=protection,
        round_style=round_style,
        echoes=echoes,
    )
    experiments = experiments_for(code, device, wait, rounds, options, executor)
    if not all(experiment.scheme.device_accepts for experiment in experiments):
        if sampler == "qvm" or isinstance(sampler, EngineSampler):
            raise ValueError(
                f"{device.name} accepts no classically controlled gates. Use static or coherent control."
            )
        notices.warning(f"Feed-forward is beyond what {device.name} accepts.")
    tell_shot_cost(sum(experiment.setting()["circuits"] for experiment in experiments), repetitions)

    with writing(folder, {"code": code_to_dict(experiments[0].scheme.code)}, device, seed) as writer:
        if not export_only:
            writer.claim(backend.source, backend.name)
        asked = {"qubits": listed(device.find(qubits)), "exclude": listed(sorted(device.find(exclude)))}
        work = [item for experiment in experiments for item in writer.add_experiment(experiment, asked)]
        if export_only:
            export_circuits(writer.dataset, repetitions)
        else:
            take_shots(backend, writer, work, repetitions, seed, progress)
    return Dataset(folder)
