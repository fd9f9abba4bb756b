"""`adcodes analyze`: a dataset beside its prediction, or a table of counts decoded."""

from __future__ import annotations

import os
from argparse import Namespace
from pathlib import Path
from typing import TYPE_CHECKING

import cirq_adcodes as ad
from cirq_adcodes.cli import analyze_counts
from cirq_adcodes.cli import shared_flags as shared
from cirq_adcodes.cli.characterize_command import print_characterization
from cirq_adcodes.cli.printing import list_varying, print_table, tell_assumptions
from cirq_adcodes.support.errors import notices

if TYPE_CHECKING:
    import pandas as pd

    from cirq_adcodes.reports.html_page import Answer, Page

#: Each of these is a method of `Comparison`.
_COMPARED = ("summary", "residuals", "syndromes", "goodness-of-fit", "rivals", "moved-values", "drift")
_TABLES = (*_COMPARED, "counts", "fits")


def list_series_columns(table: pd.DataFrame) -> list[str]:
    """The columns that tell this table's experiments apart."""
    options = ("recovery", "control", "decoder", "echo", "protection", "round_style", "echoes")
    return ["wait_ns", "rounds", *list_varying(table, *options)]


def _save_page(page: Page, path: Path, figures: Path | None) -> None:
    if os.access(path.parent, os.W_OK) or not path.parent.exists():
        notices.info(f"Report: {page.write(path, figures)}")
    else:
        notices.warning(
            f"{path.parent} is read-only, so no report was written. Name another place with --report."
        )


def save_report(
    comparison: ad.Comparison, path: Path, noise: pd.DataFrame | None = None, figures: Path | None = None
) -> None:
    """Writes the report, or says why it cannot."""
    from cirq_adcodes.publishing.report_files import build_page

    _save_page(build_page(comparison, noise=noise), path, figures)


def _choose_columns(table: pd.DataFrame) -> list[str]:
    shown = ["source", *list_series_columns(table), "fidelity", "stderr", "predicted_fidelity"]
    if table.predicted_stderr.any():
        shown.append("predicted_stderr")
    if table.optimistic.any():
        shown.append("optimistic")
    shown += ["verdict", "bare_fidelity", "gain", "gain_stderr"]
    if table.chip_qubit.any():
        shown += ["chip_qubit", "chip_fidelity"]
    shown += ["postselected_fidelity", "acceptance"]
    if (table.counted_shots < table.shots).any():
        shown += ["shots", "counted_shots"]
    if not table.device_accepts.all():
        shown.append("device_accepts")
    if table.basis_dependent.any():
        shown.append("basis_dependent")
    return shown


def _tell_answer(answer: Answer) -> None:
    first = f"{answer.question} {answer.verdict}." + (f" {answer.size}." if answer.size else "")
    notices.info("\n  ".join(filter(None, [first, *answer.cautions, " ".join(answer.reasons)])))


def print_answers(comparison: ad.Comparison, page: Page, form: str) -> None:
    """Prints the summary, the answers of its report, and what those assume."""
    table = comparison.summary()
    print_table(table, form, _choose_columns(table))
    for answer in page.answers:
        _tell_answer(answer)
    if comparison.dataset.source == "qvm":
        largest = abs(table.residual).max()
        notices.info(f"Google's noise model is not ours; here the fidelities differ by up to {largest:.4f}.")
    tell_assumptions(comparison.assumptions)


def print_comparison(dataset: ad.Dataset, form: str, report: Path, figures: Path | None = None) -> None:
    """Prints the summary and the report's answers, and writes the report."""
    from cirq_adcodes.publishing.report_files import build_page

    comparison = ad.Comparison(dataset, progress=True)
    page = build_page(comparison)
    print_answers(comparison, page, form)
    _save_page(page, report, figures)


def _analyze_dataset(options: Namespace) -> None:
    shared.refuse(options, analyze_counts.FLAGS, "is for a file of counts; a dataset explains itself")
    if options.table not in (None, "summary"):
        shared.refuse(options, ("figures",), "does not go with --table")
    dataset = ad.Dataset(options.path)
    if options.table == "counts":
        print_table(dataset.counts(), options.format)
    elif options.table == "fits":
        print_table(ad.Characterization(dataset).fits(), options.format)
    elif options.table in (None, "summary") and dataset.kind == "characterization":
        print_characterization(ad.Characterization(dataset), options.format, options.report, options.figures)
    elif options.table in (None, "summary"):
        print_comparison(
            dataset, options.format, options.report or dataset.path / "report.html", options.figures
        )
    else:
        table = getattr(ad.Comparison(dataset, progress=True), options.table.replace("-", "_"))()
        print_table(table, options.format)
        if "verdict" in table.attrs:
            notices.info(f"Verdict: {table.attrs['verdict']}.")


def analyze(options: Namespace) -> None:
    """Compare a dataset or any circuits' counts with the prediction, or decode a code's counts."""
    if not options.path.exists():
        raise ValueError(f"{options.path} is not there.")
    if options.path.name == "dataset.json":
        options.path = options.path.parent
    if analyze_counts.names_a_dataset(options):
        _analyze_dataset(options)
    else:
        analyze_counts.analyze_file(options)


def add_commands(commands: shared.Commands) -> None:
    """Adds `analyze`."""
    parser = shared.add_command(commands, analyze, "analyze")
    parser.add_argument(
        "path", type=Path, metavar="DIR|FILE", help="a dataset, a table of counts, or a vendor's results"
    )
    parser.add_argument(
        "--report", type=Path, metavar="FILE", help="where the HTML report goes; by default into the dataset"
    )
    shared.add_figures(parser)
    parser.add_argument("--table", choices=_TABLES, help="for a dataset: which table to print")
    analyze_counts.add_flags(parser)
