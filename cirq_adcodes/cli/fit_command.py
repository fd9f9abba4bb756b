"""`adcodes fit`: noise, lifetimes and curves."""

from __future__ import annotations

from argparse import Namespace
from pathlib import Path

import cirq_adcodes as ad
from cirq_adcodes.cli import fit_counts
from cirq_adcodes.cli import shared_flags as shared
from cirq_adcodes.cli.analyze_command import list_series_columns, save_report
from cirq_adcodes.cli.analyze_counts import names_a_dataset
from cirq_adcodes.cli.printing import print_table


def _fit_dataset(options: Namespace) -> None:
    shared.refuse(options, fit_counts.FLAGS, "is for a table of counts")
    comparison = ad.Comparison(options.path, progress=True)
    if options.lifetimes:
        shared.refuse(options, ("figures",), "does not go with --lifetimes")
        table = ad.fit_lifetimes(comparison)
        shown = [*list_series_columns(table), "quantity", "t_us", "t_us_stderr", "predicted_t_us"]
        shown += ["ratio_to_bare", "ratio_to_bare_stderr", "acceptance"]
        shown += ["at_wait_ns", "signal_gain", "signal_gain_stderr", "warning"]
        print_table(table, options.format, shown)
    else:
        table = ad.fit_noise(comparison, progress=True)
        print_table(table, options.format)
        save_report(comparison, options.path / "report.html", table, options.figures)


def fit(options: Namespace) -> None:
    """Fit a dataset's noise or lifetimes, or curves or a device to a table of counts."""
    if names_a_dataset(options):
        _fit_dataset(options)
    else:
        shared.refuse(options, ("lifetimes",), "is for a dataset's folder")
        fit_counts.fit_file(options)


def add_commands(commands: shared.Commands) -> None:
    """Adds `fit`."""
    parser = shared.add_command(commands, fit, "fit")
    parser.add_argument(
        "path",
        type=Path,
        metavar="DIR|FILE",
        help="a dataset, or a table of counts, populations or signals against delay",
    )
    parser.add_argument(
        "--lifetimes",
        action="store_true",
        help="for a dataset: logical T1 and T2 beside the bare qubits', not each qubit's noise",
    )
    fit_counts.add_flags(parser)
    shared.add_figures(parser)
