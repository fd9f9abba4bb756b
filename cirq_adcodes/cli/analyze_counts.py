"""What `adcodes analyze` does with the counts of circuits that the user made."""

from __future__ import annotations

import re
from argparse import ArgumentParser, Namespace

import cirq_adcodes as ad
from cirq_adcodes.cli import shared_flags as shared
from cirq_adcodes.cli.printing import print_table, tell_assumptions
from cirq_adcodes.cli.shared_flags import add_list_flag
from cirq_adcodes.support.errors import notices

#: The flags that mean nothing for a dataset.
FLAGS = ("code", "qubits", "bit_order", "width", "by", "runs", "recovery", "readout", "device", "circuits")


def names_a_dataset(options: Namespace) -> bool:
    """Whether the command's path is a dataset's folder, and not the counts of the user's circuits."""
    return options.path.is_dir()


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


def analyze_file(options: Namespace) -> None:
    """Decodes a code's table of counts."""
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


def add_flags(parser: ArgumentParser) -> None:
    """Adds the flags of `adcodes analyze` that describe a file of counts."""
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
