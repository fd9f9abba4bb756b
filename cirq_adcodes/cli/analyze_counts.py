"""What `adcodes analyze` does with the counts of circuits that the user made."""

from __future__ import annotations

import os
import re
from argparse import ArgumentParser, Namespace

import cirq_adcodes as ad
from cirq_adcodes.cli import shared_flags as shared
from cirq_adcodes.cli.printing import print_table, tell_assumptions
from cirq_adcodes.cli.shared_flags import add_list_flag
from cirq_adcodes.support.errors import notices

_CODE_FLAGS = ("qubits", "width", "by", "runs", "recovery", "readout")
_RECORD_FLAGS = ("parities", "bits", "rates", "no_drift")
#: The flags that mean nothing for a dataset.
FLAGS = ("code", *_CODE_FLAGS, *_RECORD_FLAGS, "bit_order", "device", "circuits")


def names_a_dataset(options: Namespace) -> bool:
    """Whether the command's path is a dataset. With --circuits, a folder may hold result files instead."""
    return options.path.is_dir() and (not options.circuits or (options.path / "dataset.json").exists())


def read_circuit_flag(items: list[str]) -> dict[str, str] | list[str]:
    """The circuits of --circuits: folders and files, or else each as NAME=FILE."""
    if all(os.path.exists(item) or "=" not in item for item in items):
        return items
    named = shared.read_assignments(items, "NAME=FILE")
    if len(named) < len(items):
        raise ValueError("--circuits gives one name to two circuits.")
    return named


def _read_parity_flag(items: list[str] | None) -> dict[str, str] | str:
    if items and len(items) == 1 and os.path.exists(items[0]):
        return items[0]
    named = shared.read_assignments(items, "NAME=BITS, such as d0=0,2, nor is it a file")
    if len(named) < len(items or ()):
        raise ValueError("--parities gives one name to two parities.")
    return named


def _name_state_circuits(items: list[str] | None) -> dict[str, str]:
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


def _decode_counts(options: Namespace) -> None:
    shared.refuse(options, _RECORD_FLAGS, "is for whole records, and does not go with --code")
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
        circuits=_name_state_circuits(options.circuits),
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


def _compare_records(options: Namespace) -> None:
    shared.refuse(options, _CODE_FLAGS, "is for a code's counts, so give that code with --code")
    if options.device is None:
        raise ValueError("--circuits needs --device, to predict them.")
    comparison = ad.CircuitComparison(
        read_circuit_flag(options.circuits),
        options.path,
        shared.read_device(options),
        options.bit_order,
        parities=_read_parity_flag(options.parities),
        bits=options.bits,
        drift=not options.no_drift,
        progress=True,
    )
    shown = ["circuit", "name", "measured", "stderr", "predicted", "predicted_stderr"]
    if options.rates:
        print_table(comparison.rates(), options.format, shown)
    else:
        figures = ["circuit", "shots", "distance", "shot_noise_distance", "verdict", "shot_noise_verdict"]
        print_table(comparison.summary(), options.format, figures)
        if options.parities and options.format == "table":
            print()
            print_table(comparison.rates().query("kind == 'parity'"), options.format, shown)
    notices.info(comparison.conclusion())
    tell_assumptions(comparison.assumptions)
    if options.report:
        page = ad.write_circuits_report(
            comparison, options.report, title=options.path.name, figures=options.figures
        )
        notices.info(f"Report: {page}")


def analyze_file(options: Namespace) -> None:
    """Decodes a code's counts, or with no code compares the whole records of any circuits."""
    shared.refuse(options, ("table",), "is for a dataset's folder")
    if not options.report:
        shared.refuse(options, ("figures",), "needs --report for a file of counts")
    if options.code is not None:
        _decode_counts(options)
    elif options.circuits:
        _compare_records(options)
    else:
        raise ValueError(
            f"{options.path} is a file of counts, so give its code with --code, "
            "or its circuits with --circuits."
        )


def add_record_flags(parser: ArgumentParser) -> None:
    """Adds the flags with which both `analyze` and `fit` read the records of any circuits."""
    parser.add_argument(
        "--bit-order", choices=shared.BIT_ORDERS, help="bit 0 is leftmost for cirq, and rightmost for qiskit"
    )
    add_list_flag(parser, "--bits", "I", "with --circuits: only these classical bits, as in 0 1 or c[0] c[1]")


def add_flags(parser: ArgumentParser) -> None:
    """Adds the flags of `adcodes analyze` that describe a file of counts."""
    parser.add_argument("--code", metavar="CODE", help="for a file: the code that was stored")
    add_list_flag(
        parser, "--qubits", "I", "the bits that hold the code's qubits, in the code's order", type=int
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
        parser,
        "--circuits",
        "PATH",
        "with --device: the OpenQASM, QPY or Cirq JSON that ran, as a folder, as files or as NAME=FILE; "
        "with --code, as STATE=FILE",
    )
    add_record_flags(parser)
    add_list_flag(
        parser, "--parities", "NAME=BITS", "with --circuits: such as d0=0,2; or a table of parity and bits"
    )
    parser.add_argument("--rates", action="store_true", help="with --circuits: a row for each bit and parity")
    parser.add_argument(
        "--no-drift", action="store_true", help="with --circuits: take the calibration not to have drifted"
    )
    shared.add_device(parser, required=False)
