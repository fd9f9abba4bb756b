"""The arguments of the commands that take shots into a dataset."""

from __future__ import annotations

from argparse import ArgumentParser, Namespace
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import cirq_adcodes as ad
from cirq_adcodes.cli.printing import print_table
from cirq_adcodes.cli.shared_flags import read_device, refuse
from cirq_adcodes.support.errors import SamplerError, notices

if TYPE_CHECKING:
    from cirq_adcodes.backends.sampling import SamplerLike


DRY_RUN_HELP = "show the jobs and their processor time, and submit nothing"


def parse_count(text: str) -> int:
    """Shots are often written as 1e5."""
    if not float(text).is_integer():
        raise ValueError(text)
    return int(float(text))


def add_sampler(parser: ArgumentParser) -> None:
    """Adds the flags that say where the shots come from."""
    parser.add_argument(
        "--sampler",
        choices=("simulator", "qvm", "engine", "ibm"),
        default="simulator",
        help="our noise model, Google's, or a processor; engine and ibm need no --device",
    )
    parser.add_argument(
        "--max-duration", metavar="T", help="the longest circuit (default 40us on Google's engine)"
    )
    parser.add_argument("--seed", type=int, metavar="N", help="fixes the simulated shots")
    parser.add_argument(
        "--backend", metavar="NAME", help="for ibm: a processor, or a fake such as fake_kingston"
    )
    parser.add_argument("--rep-delay", metavar="T", help="for ibm: the pause between shots, such as 100us")
    parser.add_argument(
        "--scheduler-timing", action="store_true", help="for ibm: compare the real schedule with the model's"
    )
    parser.add_argument("--project", metavar="ID", help="for the engine: the Google Cloud project")
    parser.add_argument("--processor", metavar="ID", help="for the engine: the processor")
    parser.add_argument(
        "--device-config", metavar="NAME", help="for the engine: the processor's configuration"
    )
    parser.add_argument("--run-name", metavar="NAME", help="for the engine: the run that it belongs to")
    parser.add_argument("--snapshot-id", metavar="ID", help="for the engine: a snapshot in place of the run")


def add_sampling(parser: ArgumentParser, *, repetitions: int) -> None:
    """Adds the flags of a command that fills one dataset. `repetitions` is the default."""
    parser.add_argument("--out", required=True, metavar="DIR", help="the dataset's folder")
    parser.add_argument(
        "--repetitions",
        type=parse_count,
        default=repetitions,
        metavar="N",
        help=f"shots for each circuit, in all (default {repetitions})",
    )
    parser.add_argument("--budget", metavar="T", help="the dataset's processor time in all, such as 5min")
    no_shots = parser.add_mutually_exclusive_group()
    no_shots.add_argument(
        "--export-only", action="store_true", help="write the circuits, also as OpenQASM 3, and take no shots"
    )
    no_shots.add_argument("--dry-run", action="store_true", help=DRY_RUN_HELP)
    add_sampler(parser)


def _connect_to_engine(options: Namespace) -> ad.EngineSampler:
    import cirq_google

    from cirq_adcodes.backends.google_engine import check_configuration

    if not (options.project and options.processor):
        raise ValueError("--sampler engine needs --project and --processor.")
    configuration = (options.device_config or "", options.run_name or "", options.snapshot_id or "")
    check_configuration(*configuration)
    return ad.EngineSampler(cirq_google.Engine(project_id=options.project), options.processor, *configuration)


def read_sampler(options: Namespace) -> SamplerLike:
    """The sampler that the flags name."""
    if options.sampler != "engine":
        engine_flags = ("project", "processor", "device_config", "run_name", "snapshot_id")
        refuse(options, engine_flags, "needs --sampler engine")
    if options.sampler != "ibm":
        refuse(options, ("backend", "rep_delay", "scheduler_timing"), "needs --sampler ibm")
        return _connect_to_engine(options) if options.sampler == "engine" else options.sampler
    if not options.backend:
        raise ValueError("--sampler ibm needs --backend, such as ibm_kingston or fake_kingston.")
    from cirq_adcodes.backends.ibm_runtime import IbmProcessor, find_named_backend

    backend = find_named_backend(options.backend)
    if options.rep_delay or options.scheduler_timing:
        return IbmProcessor(backend, rep_delay=options.rep_delay, scheduler_timing=options.scheduler_timing)
    return backend


def _fetch_engine_calibration(sampler: ad.EngineSampler) -> Any:
    from cirq_adcodes.backends.google_engine import GoogleEngine

    try:
        calibration = GoogleEngine(sampler).fetch_calibration()
    except Exception as error:
        raise SamplerError(f"The engine gave no calibration of {sampler.processor_id}: {error}") from error
    if calibration is None:
        raise ValueError(f"{sampler.processor_id} has no calibration. Give one as --device.")
    return calibration


def choose_device(options: Namespace, sampler: SamplerLike) -> ad.Device:
    """--device; or else the calibration that the dataset began with; or else the processor's present one."""
    from cirq_adcodes.backends.ibm_runtime import IbmProcessor
    from cirq_adcodes.datasets.dataset import MANIFEST

    if options.device is not None:
        return read_device(options)
    if isinstance(sampler, str):
        raise ValueError("--device is required, unless the sampler is engine or ibm.")
    if (Path(options.out) / MANIFEST).is_file():
        notices.info(f"{options.out} carries on with the calibration and the assumptions that it began with.")
        return ad.Dataset(options.out, warn=False).device
    if isinstance(sampler, ad.EngineSampler):
        return read_device(options, _fetch_engine_calibration(sampler)).changed(name=sampler.processor_id)
    return read_device(options, sampler.backend if isinstance(sampler, IbmProcessor) else sampler)


def print_dry_run(options: Namespace, sampler: SamplerLike, run: Callable[..., object]) -> None:
    """Prints the jobs that `run` would send. It takes the `sampler` and the folder `out`."""
    from cirq_adcodes.backends.dry_run import DryRun, open_scratch_copy

    dry_run = DryRun(sampler)
    with open_scratch_copy(options.out) as folder:
        run(sampler=dry_run, out=folder)
    print_table(dry_run.jobs, options.format)
    notices.info(dry_run.summary)
