"""Running circuits on any sampler, into a dataset."""

from __future__ import annotations

import numbers
from collections.abc import Sequence
from concurrent.futures import Executor
from pathlib import Path
from typing import TYPE_CHECKING, Union

import cirq

from cirq_adcodes.backends.backend import Backend
from cirq_adcodes.backends.dry_run import DryRun
from cirq_adcodes.backends.google_engine import EngineSampler, GoogleEngine
from cirq_adcodes.backends.ibm_runtime import wrap_qiskit_backend
from cirq_adcodes.backends.jobs import take_shots
from cirq_adcodes.backends.local_samplers import BuiltIn, CirqSampler
from cirq_adcodes.calibration.device import Device
from cirq_adcodes.calibration.named_devices import DeviceLike, get_device
from cirq_adcodes.calibration.qiskit_backends import is_backend
from cirq_adcodes.calibration.qubit_labels import QubitsLike, label_qubits
from cirq_adcodes.codes.code_files import code_to_dict
from cirq_adcodes.codes.named_codes import CodeLike
from cirq_adcodes.datasets.dataset import MANIFEST, SOURCES, Dataset, get_folder
from cirq_adcodes.datasets.dataset_writer import Work, Writer, choose_calibration_to_resume, open_for_writing
from cirq_adcodes.datasets.format_versions import is_same_calibration
from cirq_adcodes.memory.circuits.options import MemoryOptions
from cirq_adcodes.memory.model.experiment import compile_experiments
from cirq_adcodes.support.errors import check_choice, explain_wrong_type, notices
from cirq_adcodes.support.files import PathLike
from cirq_adcodes.support.units import DurationsLike

if TYPE_CHECKING:
    from qiskit.providers import BackendV2

MAX_REPETITIONS = 10**9

#: `simulator`, `qvm`, a processor of an engine, a Qiskit back end, or any Cirq sampler.
SamplerLike = Union[str, cirq.Sampler, EngineSampler, "BackendV2", DryRun]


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


def make_backend(sampler: SamplerLike, device: Device, source: str | None) -> Backend:
    if isinstance(sampler, DryRun):
        return make_backend(sampler.sampler, device, source)
    backend: Backend
    if isinstance(sampler, str):
        check_choice("sampler", sampler, ("simulator", "qvm"))
        backend = BuiltIn(sampler, device)
    elif isinstance(sampler, EngineSampler):
        backend = GoogleEngine(sampler)
    elif isinstance(sampler, cirq.Sampler):
        backend = CirqSampler(sampler)
    elif is_backend(sampler):
        backend = wrap_qiskit_backend(sampler)
    else:
        accepted = "'simulator', 'qvm', a Qiskit back end, an EngineSampler or a cirq.Sampler"
        raise explain_wrong_type("A sampler", sampler, accepted)
    backend.source = _source(backend.source or None, source)
    return backend


def choose_calibration(folder: Path, device: DeviceLike, given: Device) -> Device:
    """`given`, which was read from `device`, or else the calibration that the dataset began with.

    A processor is recalibrated while its jobs queue, and they must still be collected.
    """
    is_live = is_backend(device) or hasattr(device, "get_current_calibration")
    if is_live and (folder / MANIFEST).is_file():
        stored = Dataset(folder, warn=False).device
        if stored.name == given.name and not is_same_calibration(stored, given):
            notices.warning(
                f"{given.name} has another calibration now. {folder} carries on with its own; for "
                "predictions from the new one, use another folder."
            )
            return stored
    return given


def check_repetitions(repetitions: int) -> int:
    if not isinstance(repetitions, numbers.Real):
        raise explain_wrong_type("The repetitions", repetitions, "a whole number")
    if not 1 <= repetitions <= MAX_REPETITIONS or repetitions % 1:
        raise ValueError(f"The repetitions must be from 1 to {MAX_REPETITIONS:,}, not {repetitions}.")
    return int(repetitions)


def tell_shot_cost(circuits: int, repetitions: int) -> None:
    notices.info(
        f"Shot cost: {circuits:,} circuits × {repetitions:,} repetitions = {circuits * repetitions:,} shots."
    )


def run_work(
    sampler: SamplerLike,
    backend: Backend,
    writer: Writer,
    work: Work,
    repetitions: int,
    seed: int | None,
    progress: bool,
) -> None:
    if isinstance(sampler, DryRun):
        sampler.plan(backend, writer, work, repetitions)
    else:
        take_shots(backend, writer, work, repetitions, seed, progress)


def run_experiment(
    code: CodeLike,
    device: DeviceLike,
    wait: DurationsLike,
    rounds: int | Sequence[int] = 0,
    *,
    out: PathLike,
    sampler: SamplerLike = "simulator",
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
        sampler: `simulator` (our noise model), `qvm` (Google's), an `EngineSampler`, a Qiskit
            back end, or any `cirq.Sampler`, which gets the compiled circuits with no noise added.
        repetitions: The shots that each circuit is to have in all.
        seed: Fixes the shots of `simulator`, `qvm` and a fake back end. By default the dataset's own.
        source: What to call the shots of a `cirq.Sampler`: `simulator`, `qvm` or `hardware`.
        export_only: Write the circuits, also as OpenQASM 3, and take no shots. With a Qiskit back
            end as the sampler, they are written in its own instructions, and as circuits.qpy too.
        progress: Whether to show the time left.
        control: As for `predict`, like the arguments that follow.
        recovery: The recovery's name.
        decoder: `table` or `likelihood`.
        echo: Whether to flip every qubit in the middle and at the end of each part of the wait.
        qubits: Where the code's qubits are to be, in order.
        exclude: Qubits not to use.
        protection: `none`, `frame` or `parity-echo`.
        round_style: `in-place`, `ancilla` or `fault-tolerant`.
        echoes: With `parity-echo`, the echoes in each part of the wait.
        executor: Where the qubits are chosen.

    >>> import tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     dataset = run_experiment("leung-4-1", "line", [0, "5us"], repetitions=100, out=folder)
    ...     [setting.columns["wait_ns"] for setting in dataset.settings()]
    [0.0, 5000.0]
    """
    repetitions = check_repetitions(repetitions)
    folder = get_folder(out)
    given = choose_calibration_to_resume(folder, get_device(device))
    backend = make_backend(sampler, given, source)
    device = choose_calibration(folder, device, backend.adapted(given))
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
    experiments = compile_experiments(code, device, wait, rounds, options, executor)
    feeds_forward = any(e.scheme.control == "feed-forward" and e.scheme.rounds for e in experiments)
    if feeds_forward and not backend.takes_feed_forward:
        raise ValueError(
            f"{device.name} accepts no classically controlled gates. Use static or coherent control."
        )
    if feeds_forward and not device.feed_forward:
        notices.warning(f"Feed-forward is beyond what {device.name} accepts.")
    tell_shot_cost(sum(experiment.setting()["circuits"] for experiment in experiments), repetitions)

    with open_for_writing(folder, {"code": code_to_dict(experiments[0].scheme.code)}, device, seed) as writer:
        if not export_only:
            writer.claim(backend.source, backend.name)
        asked = {
            "qubits": label_qubits(device.find(qubits)),
            "exclude": label_qubits(sorted(device.find(exclude))),
        }
        work = [item for experiment in experiments for item in writer.add_experiment(experiment, asked)]
        if export_only:
            backend.export(writer.dataset, repetitions)
        else:
            run_work(sampler, backend, writer, work, repetitions, seed, progress)
    return Dataset(folder)
