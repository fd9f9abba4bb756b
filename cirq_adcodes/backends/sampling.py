"""Taking any experiment from its circuits to a filled dataset, on any sampler."""

from __future__ import annotations

import math
import numbers
from collections.abc import Callable, Collection
from dataclasses import replace
from typing import TYPE_CHECKING, Union

import cirq

from cirq_adcodes.backends.backend import Backend
from cirq_adcodes.backends.dry_run import DryRun
from cirq_adcodes.backends.google_engine import EngineSampler, GoogleEngine
from cirq_adcodes.backends.ibm_runtime import wrap_qiskit_backend
from cirq_adcodes.backends.job_planning import JobPlanner
from cirq_adcodes.backends.jobs import take_shots
from cirq_adcodes.backends.limits import BudgetLike, check_durations, fit_to_budget, parse_budget
from cirq_adcodes.backends.local_samplers import BuiltInSimulator, CirqSampler, VirtualMachine
from cirq_adcodes.calibration.device import Device
from cirq_adcodes.calibration.init_errors import undo_init_errors
from cirq_adcodes.calibration.named_devices import DeviceLike, get_device
from cirq_adcodes.calibration.qiskit_backends import is_backend
from cirq_adcodes.datasets.dataset import SOURCES, Dataset, find_dataset, get_folder
from cirq_adcodes.datasets.dataset_writer import open_for_writing
from cirq_adcodes.datasets.format_versions import has_zz, is_fuller_reading, is_same_calibration
from cirq_adcodes.datasets.stored_circuits import Plan
from cirq_adcodes.support.errors import check_choice, explain_wrong_type, notices
from cirq_adcodes.support.files import PathLike
from cirq_adcodes.support.units import DurationLike

if TYPE_CHECKING:
    from qiskit.providers import BackendV2

MAX_REPETITIONS = 10**9

#: `simulator`, `qvm`, a processor of an engine, a Qiskit back end, a `Backend` or any Cirq sampler.
SamplerLike = Union[str, cirq.Sampler, EngineSampler, "BackendV2", Backend, DryRun]
#: Makes an experiment's circuits from the device, the back end, and the dataset so far if there is one.
Planner = Callable[[Device, Backend, Dataset | None], Plan]


def _choose_source(known: str | None, claimed: str | None) -> str:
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
    """The back end that stands for any kind of sampler. Its `device` is adapted to it."""
    if isinstance(sampler, DryRun):
        return make_backend(sampler.sampler, device, source)
    backend: Backend
    if isinstance(sampler, Backend):
        backend = sampler
        backend.name = backend.name or type(backend).__name__
    elif isinstance(sampler, str):
        check_choice("sampler", sampler, ("simulator", "qvm"))
        backend = VirtualMachine(device) if sampler == "qvm" else BuiltInSimulator()
    elif isinstance(sampler, EngineSampler):
        backend = GoogleEngine(sampler)
    elif isinstance(sampler, cirq.Sampler):
        backend = CirqSampler(sampler)
    elif is_backend(sampler):
        backend = wrap_qiskit_backend(sampler)
    else:
        accepted = "'simulator', 'qvm', a Backend, a Qiskit back end, an EngineSampler or a cirq.Sampler"
        raise explain_wrong_type("A sampler", sampler, accepted)
    backend.source = _choose_source(backend.source or None, source)
    backend.device = backend.adapt_device(device)
    return backend


def _keep_older_reading(earlier: Dataset, device: Device) -> Device:
    """`device`, or the dataset's own if an earlier release read that from the same calibration file."""
    if is_same_calibration(earlier.device, device) or not is_fuller_reading(device, earlier.device):
        return device
    if has_zz(device) and not has_zz(earlier.device):
        notices.warning(
            f"{earlier.path} was made without the ZZ that this calibration has, and carries on as it began. "
            "Its predictions leave the ZZ out. To include it, use another folder."
        )
    if undo_init_errors(device, earlier.device) != device:
        notices.warning(
            f"{earlier.path} was made before init_error was read, and carries on counting it as a misread."
        )
    return replace(earlier.device, name=device.name)


def _keep_first_calibration(earlier: Dataset, present: Device) -> Device:
    """The dataset's own calibration, if the same processor has been recalibrated since.

    That may happen while its jobs queue, and they must still be collected.
    """
    if earlier.device.name != present.name or is_same_calibration(earlier.device, present):
        return present
    notices.warning(
        f"{present.name} has another calibration now. {earlier.path} carries on with its own; for "
        "predictions from the new one, use another folder."
    )
    return earlier.device


def check_repetitions(repetitions: int) -> int:
    """Gives a number of shots as an integer, or refuses it."""
    if not isinstance(repetitions, numbers.Real):
        raise explain_wrong_type("The repetitions", repetitions, "a whole number")
    if not 1 <= repetitions <= MAX_REPETITIONS or repetitions % 1:
        raise ValueError(f"The repetitions must be from 1 to {MAX_REPETITIONS:,}, not {repetitions}.")
    return int(repetitions)


def _tell_shot_cost(shots: Collection[int], has_budget: bool) -> None:
    each = f"{min(shots):,}" if min(shots) == max(shots) else f"{min(shots):,} to {max(shots):,}"
    cut = ", unless the budget cuts them" if has_budget else ""
    notices.info(f"Shot cost: {len(shots):,} circuits × {each} repetitions = {sum(shots):,} shots{cut}.")


def fill_dataset(
    make_plan: Planner,
    device: DeviceLike,
    *,
    out: PathLike,
    sampler: SamplerLike = "simulator",
    repetitions: int,
    seed: int | None = None,
    source: str | None = None,
    export_only: bool = False,
    progress: bool = False,
    budget: BudgetLike | None = None,
    max_duration: DurationLike | None = None,
) -> Dataset:
    """Stores an experiment's circuits, and takes the shots that they lack or exports them.

    `make_plan` is called once the calibration is settled, since a back end may add to it and a
    dataset keeps the one that it began with. The other arguments are those of `run_experiment`.
    """
    repetitions, seconds, folder = check_repetitions(repetitions), parse_budget(budget), get_folder(out)
    earlier, given = find_dataset(folder), get_device(device)
    backend = make_backend(sampler, _keep_older_reading(earlier, given) if earlier else given, source)
    if earlier and (is_backend(device) or hasattr(device, "get_current_calibration")):
        backend.device = _keep_first_calibration(earlier, backend.device)

    plan = make_plan(backend.device, backend, earlier)
    check_durations(backend, plan.work, max_duration)
    wanted = {stored.id: check_repetitions(plan.shots.get(stored.id, repetitions)) for stored, _ in plan.work}
    with open_for_writing(folder, plan.subject, backend.device, seed) as writer:
        if not plan.work:
            return Dataset(folder)
        _tell_shot_cost(wanted.values(), math.isfinite(seconds) and not plan.shots)
        if not export_only:
            writer.claim(backend.source, backend.name)
        writer.add_plan(plan)
        planner = JobPlanner(backend, plan.work)
        if export_only:
            shots = fit_to_budget(planner, wanted, {}, seconds, 0) if math.isfinite(seconds) else wanted
            backend.export(writer.dataset, shots)
        elif isinstance(sampler, DryRun):
            sampler.plan(planner, writer, wanted, seconds)
        else:
            take_shots(planner, writer, wanted, seconds, seed, progress)
    return Dataset(folder)
