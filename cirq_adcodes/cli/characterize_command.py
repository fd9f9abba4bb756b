"""The command that measures what a calibration leaves out."""

from __future__ import annotations

import os
from argparse import Namespace
from functools import partial
from pathlib import Path

import cirq_adcodes as ad
from cirq_adcodes.cli import shared_flags as shared
from cirq_adcodes.cli.printing import print_table, tell_assumptions
from cirq_adcodes.cli.sampling_flags import add_sampling, choose_device, print_dry_run, read_sampler
from cirq_adcodes.support.errors import notices


def print_values(fit: ad.IdleFit, form: str) -> None:
    """Also says how the fits went, and what they assume."""
    print_table(fit.values(), form, ["qubits", "field", "value", "stderr", "previous", "status"])
    notices.info(fit.conclusion())
    tell_assumptions(fit.assumptions)


def print_characterization(
    found: ad.Characterization, form: str, report: Path | None = None, figures: Path | None = None
) -> None:
    """Also writes the measured device and the report."""
    folder = found.dataset.path
    print_values(found, form)
    writable = os.access(folder, os.W_OK)
    if writable:
        ad.save_device(found.device, folder / "device.toml")
        notices.info(f"The measured device, for --device: {folder / 'device.toml'}")
    else:
        notices.warning(f"{folder} is read-only, so nothing was written there.")
    if writable or report or figures:
        notices.info(f"Report: {ad.write_report(found, report, figures=figures)}")


def characterize(options: Namespace) -> None:
    """Measure lifetimes, frequencies, preparation, readout and gates, and write that device.

    On an existing dataset it takes only the shots that are missing.
    """
    from cirq_adcodes.characterization.measured_device import run_probes

    sampler = read_sampler(options)
    run_into = partial(
        run_probes,
        choose_device(options, sampler),
        options.qubits,
        repetitions=options.repetitions,
        seed=options.seed,
        source=None,
        export_only=options.export_only,
        progress=True,
        budget=options.budget,
        max_duration=options.max_duration,
    )
    if options.dry_run:
        print_dry_run(options, sampler, run_into)
        return
    found = run_into(sampler=sampler, out=options.out)
    if found is None:
        listing = Path(options.out) / "circuits.csv"
        notices.info(f"Run the circuits in {listing}, then `adcodes import` the results.")
    else:
        print_characterization(found, options.format)


def add_commands(commands: shared.Commands) -> None:
    """Adds `characterize`."""
    parser = shared.add_command(commands, characterize, "characterize")
    shared.add_device(parser, required=False)
    shared.add_list_flag(parser, "--qubits", "Q", "the qubits to measure, such as 4_5 or 12", required=True)
    add_sampling(parser, repetitions=4000)
