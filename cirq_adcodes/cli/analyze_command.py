"""`adcodes analyze`: a dataset beside its prediction, or a table of counts decoded."""

from __future__ import annotations

import os
import re
from argparse import Namespace
from pathlib import Path
from typing import TYPE_CHECKING

import cirq_adcodes as ad
from cirq_adcodes.cli import shared_flags as shared
from cirq_adcodes.cli.characterize_command import print_characterization
from cirq_adcodes.cli.printing import list_varying, print_table, tell_assumptions
from cirq_adcodes.cli.shared_flags import add_list_flag
from cirq_adcodes.support.errors import notices

if TYPE_CHECKING:
    import pandas as pd

_TABLES = ("summary", "residuals", "syndromes", "goodness-of-fit", "counts", "fits")
_FILE_OPTIONS = (
    "code",
    "qubits",
    "bit_order",
    "width",
    "by",
    "runs",
    "recovery",
    "readout",
    "device",
    "circuits",
)


def list_series_columns(table: pd.DataFrame) -> list[str]:
    """The columns that tell this table's experiments apart."""
    options = ("recovery", "control", "decoder", "echo", "protection", "round_style", "echoes")
    return ["wait_ns", "rounds", *list_varying(table, *options)]


def save_report(
    comparison: ad.Comparison, path: Path, noise: pd.DataFrame | None = None, figures: Path | None = None
) -> None:
    if os.access(path.parent, os.W_OK) or not path.parent.exists():
        notices.info(f"Report: {ad.write_report(comparison, path, noise=noise, figures=figures)}")
    else:
        notices.warning(
            f"{path.parent} is read-only, so no report was written. Name another place with --report."
        )


def print_comparison(dataset: ad.Dataset, form: str, report: Path, figures: Path | None = None) -> None:
    comparison = ad.Comparison(dataset, progress=True)
    table = comparison.summary()
    shown = ["source", *list_series_columns(table), "fidelity", "stderr", "predicted_fidelity"]
    if table.optimistic.any():
        shown.append("optimistic")
    shown += ["bare_fidelity", "postselected_fidelity", "acceptance", "verdict"]
    if (table.counted_shots < table.shots).any():
        shown += ["shots", "counted_shots"]
    if not table.device_accepts.all():
        shown.append("device_accepts")
    if (table.prediction != "exact").any():
        shown.append("predicted_stderr")
    if table.basis_dependent.any():
        shown.append("basis_dependent")
    print_table(table, form, shown)
    notices.info(comparison.conclusion())
    if dataset.source == "qvm":
        largest = abs(table.residual).max()
        notices.info(f"Google's noise model is not ours; here the fidelities differ by up to {largest:.4f}.")
    tell_assumptions(comparison.assumptions)
    save_report(comparison, report, figures=figures)


def _circuit_files(items: list[str] | None) -> dict[str, str]:
    found = {}
    for item in items or ():
        assigned = re.fullmatch(r"([^=/\\]+)=(.+)", item)
        named = re.fullmatch(r"(?:.*[/\\])?state[-_](.+)\.\w+", item)
        if assigned:
            found[assigned[1]] = assigned[2]
        elif named:
            found[named[1]] = item
        else:
            raise ValueError(f"--circuits takes STATE=FILE, or files named like state-0.qasm, not {item!r}.")
    return found


def _analyze_file(options: Namespace) -> None:
    shared.refuse(options, ("table",), "is for a dataset's folder")
    if not options.report:
        shared.refuse(options, ("figures",), "needs --report for a file of counts")
    if options.code is None:
        raise ValueError(f"{options.path} is a file of counts, so give its code with --code.")
    table = ad.analyze_counts(
        options.path,
        options.code,
        qubits=options.qubits,
        bit_order=options.bit_order or "cirq",
        width=options.width,
        by=options.by or (),
        runs=options.runs,
        recovery=options.recovery,
        readout=options.readout or "transversal",
        device=shared.read_optional_device(options),
        circuits=_circuit_files(options.circuits),
    )
    shown = list(table.columns[: table.columns.get_loc("state") + 1])
    shown += ["shots", "fidelity", "stderr", "uncorrected_fidelity"]
    shown += ["postselected_fidelity", "acceptance", "pooled_fidelity", "pooled_stderr"]
    if (table.runs > 1).any():
        shown += ["runs", "run_scatter"]
    shown += ["predicted_fidelity", "predicted_acceptance", "verdict"]
    print_table(table, options.format, shown)
    if options.bit_order is None:
        notices.warning(
            "Bit 0 was read as the leftmost (--bit-order cirq). For Qiskit's counts give --bit-order qiskit."
        )
    tell_assumptions(table.attrs["assumptions"])
    if options.report:
        page = ad.write_counts_report(table, options.report, title=options.path.name, figures=options.figures)
        notices.info(f"Report: {page}")


def _analyze_dataset(options: Namespace) -> None:
    shared.refuse(options, _FILE_OPTIONS, "is for a file of counts; a dataset explains itself")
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
        comparison = ad.Comparison(dataset, progress=True)
        tables = {
            "residuals": comparison.residuals,
            "syndromes": comparison.syndromes,
            "goodness-of-fit": comparison.goodness_of_fit,
        }
        print_table(tables[options.table](), options.format)


def analyze(options: Namespace) -> None:
    """Compare a dataset with its prediction, or decode a table of counts."""
    if not options.path.exists():
        raise ValueError(f"{options.path} is not there.")
    if options.path.name == "dataset.json":
        options.path = options.path.parent
    if options.path.is_dir():
        _analyze_dataset(options)
    else:
        _analyze_file(options)


def add_commands(commands: shared.Commands) -> None:
    parser = shared.add_command(commands, analyze, "analyze")
    parser.add_argument(
        "path", type=Path, metavar="DIR|FILE", help="a dataset, or a table with state, bitstring and count"
    )
    parser.add_argument(
        "--report", type=Path, metavar="FILE", help="where the HTML report goes; by default into the dataset"
    )
    shared.add_figures(parser)
    parser.add_argument("--table", choices=_TABLES, help="for a dataset: which table to print")
    parser.add_argument("--code", metavar="CODE", help="for a file: the code that was stored")
    add_list_flag(
        parser, "--qubits", "I", "the bits that hold the code's qubits, in the code's order", type=int
    )
    parser.add_argument(
        "--bit-order",
        choices=shared.BIT_ORDERS,
        help="bit 0 is leftmost for cirq (the default), rightmost for qiskit",
    )
    parser.add_argument(
        "--width", type=int, metavar="N", help="the bits in a string, if leading zeros were lost"
    )
    add_list_flag(parser, "--by", "COLUMN", "columns to group by")
    parser.add_argument(
        "--runs", metavar="COLUMN", help="names each repeated run; by default run, repetition or job"
    )
    parser.add_argument("--recovery", choices=("stabilizer", "standard"), help="the correction table")
    parser.add_argument(
        "--readout",
        choices=("transversal", "adcodes"),
        help="each qubit measured in the state's basis (the default), or by this package's circuit",
    )
    add_list_flag(
        parser, "--circuits", "STATE=FILE", "with --device: the OpenQASM or Cirq JSON that ran, to predict it"
    )
    shared.add_device(parser, required=False)
