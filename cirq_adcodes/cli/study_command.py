"""The command that goes from an account to a report."""

from __future__ import annotations

from argparse import Namespace
from pathlib import Path

from cirq_adcodes.cli import shared_flags as shared
from cirq_adcodes.cli.analyze_command import print_answers
from cirq_adcodes.cli.printing import print_table
from cirq_adcodes.cli.sampling_flags import DRY_RUN_HELP, add_sampler, choose_device, read_sampler
from cirq_adcodes.support.errors import notices


def study(options: Namespace) -> None:
    """Measure some qubits, predict, run the code against them and report, within a budget.

    On an existing study it carries on where that stopped.
    """
    from cirq_adcodes.studies.logbook import find_logbook
    from cirq_adcodes.studies.stages import Study

    sampler, earlier = read_sampler(options), find_logbook(Path(options.out))
    planned = Study(
        earlier.device if earlier and options.device is None else choose_device(options, sampler),
        out=options.out,
        sampler=sampler,
        code=options.code or options.code_flag,
        budget=options.budget,
        exclude=options.exclude or (),
        max_duration=options.max_duration,
        seed=options.seed,
        source=None,
        progress=True,
    )
    planned.announce_plan()
    if options.dry_run:
        print_table(planned.rehearse(), options.format)
        notices.info("Dry run: nothing was submitted or stored.")
        return
    print_answers(*planned.carry_out(), options.format)
    notices.info(f"Report: {Path(options.out) / 'report.html'}")


def add_commands(commands: shared.Commands) -> None:
    """Adds `study`."""
    parser = shared.add_command(commands, study, "study")
    code = parser.add_mutually_exclusive_group()
    code.add_argument(
        "code", nargs="?", metavar="CODE", help=f"{shared.CODE_HELP}; by default the likeliest winner"
    )
    code.add_argument("--code", dest="code_flag", metavar="CODE", help="the same, as a flag")
    shared.add_device(parser, required=False)
    parser.add_argument("--out", required=True, metavar="DIR", help="the study's folder")
    parser.add_argument("--budget", default="5min", metavar="T", help="processor time in all (default 5min)")
    parser.add_argument("--dry-run", action="store_true", help=DRY_RUN_HELP)
    shared.add_list_flag(parser, "--exclude", "Q", "qubits not to use")
    add_sampler(parser)
