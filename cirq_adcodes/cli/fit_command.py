"""`adcodes fit`: noise, lifetimes and curves."""

from __future__ import annotations

from argparse import Namespace
from pathlib import Path
from typing import TYPE_CHECKING

import cirq_adcodes as ad
from cirq_adcodes.cli import shared_flags as shared
from cirq_adcodes.cli.analyze_command import list_series_columns, save_report
from cirq_adcodes.cli.characterize_command import print_values
from cirq_adcodes.cli.printing import print_table
from cirq_adcodes.cli.shared_flags import add_list_flag
from cirq_adcodes.support.errors import notices

if TYPE_CHECKING:
    pass


def _fit_device(options: Namespace, device: ad.Device) -> None:
    shared.refuse(options, ("by", "outcome", "model", "unweighted"), "does not go with --device")
    if not options.report:
        shared.refuse(options, ("figures",), "needs --report")
    found = ad.fit_idle_noise(options.path, device, neighbors=options.neighbors or "+")
    print_values(found, options.format)
    if options.save:
        ad.save_device(found.device, options.save)
    if options.report:
        notices.info(f"Report: {ad.write_report(found, options.report, figures=options.figures)}")


def _fit_curves(options: Namespace) -> None:
    shared.refuse(options, ("neighbors", "save", "report", "figures"), "needs --device")
    table = ad.fit_decay(
        options.path,
        by=options.by or (),
        outcome=options.outcome,
        model=options.model or "free",
        weighted=not options.unweighted,
    )
    print_table(table, options.format, list(table.columns.drop(["chi2", "dof", "p_value", "verdict"])))


def _fit_dataset(options: Namespace) -> None:
    for_tables = (
        "by",
        "outcome",
        "model",
        "unweighted",
        "device",
        "gate",
        "assume",
        "t2",
        "neighbors",
        "save",
    )
    shared.refuse(options, (*for_tables, "report"), "is for a table of counts against delay")
    comparison = ad.Comparison(options.path, progress=True)
    if options.lifetimes:
        shared.refuse(options, ("figures",), "does not go with --lifetimes")
        table = ad.fit_lifetimes(comparison)
        shown = [*list_series_columns(table), "quantity", "t_us", "t_us_stderr"]
        shown += ["ratio_to_bare", "ratio_to_bare_stderr", "reduced_chi2", "warning"]
        print_table(table, options.format, shown)
    else:
        table = ad.fit_noise(comparison, progress=True)
        print_table(table, options.format)
        save_report(comparison, options.path / "report.html", table, options.figures)


def fit(options: Namespace) -> None:
    """Fit a dataset's noise or lifetimes, or curves or a device to a table of counts against delay."""
    if options.path.is_dir():
        _fit_dataset(options)
        return
    shared.refuse(options, ("lifetimes",), "is for a dataset's folder")
    device = shared.read_optional_device(options)
    if device is None:
        _fit_curves(options)
    else:
        _fit_device(options, device)


def add_commands(commands: shared.Commands) -> None:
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
        help="for a dataset: logical and bare lifetimes, not each qubit's noise",
    )
    add_list_flag(
        parser, "--by", "COLUMN", "for a file: columns whose groups are fitted apart, beside state and qubit"
    )
    parser.add_argument(
        "--outcome", metavar="BITS", help="for a file: the outcome to follow; by default all zeros"
    )
    parser.add_argument(
        "--model",
        choices=("free", "unit", "gaussian", "oscillating", "ramsey"),
        help="A·exp(−t/T) + C with A free (the default) or 1; a Gaussian decay; a damped oscillation; or "
        "one with a spread and a parity beat",
    )
    parser.add_argument("--unweighted", action="store_true", help="count every delay alike")
    shared.add_device(parser, required=False)
    parser.add_argument(
        "--neighbors",
        choices=("+", "0"),
        help="with --device: whether the qubits waited in |+⟩ all at once (the default), or each alone",
    )
    parser.add_argument("--save", type=Path, metavar="FILE", help="with --device: write the fitted device")
    parser.add_argument(
        "--report", type=Path, metavar="FILE", help="with --device: write a page of the curves"
    )
    shared.add_figures(parser)
