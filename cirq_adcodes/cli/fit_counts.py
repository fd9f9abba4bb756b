"""What `adcodes fit` does with a file of counts."""

from __future__ import annotations

from argparse import ArgumentParser, Namespace
from pathlib import Path

import cirq_adcodes as ad
from cirq_adcodes.cli import shared_flags as shared
from cirq_adcodes.cli.analyze_counts import add_record_flags, read_circuit_flag
from cirq_adcodes.cli.characterize_command import print_values
from cirq_adcodes.cli.printing import print_table, tell_assumptions
from cirq_adcodes.cli.shared_flags import add_list_flag
from cirq_adcodes.support.errors import notices

_CURVE_FLAGS = ("by", "outcome", "model", "unweighted")
_CIRCUIT_FLAGS = ("values", "bits", "bit_order")
_DEVICE_FLAGS = ("device", "gate", "assume", "t2", "history")
#: The flags that mean nothing for a dataset.
FLAGS = (*_CURVE_FLAGS, *_CIRCUIT_FLAGS, *_DEVICE_FLAGS, "circuits", "neighbors", "save", "report")


def _fit_idle_noise(options: Namespace, device: ad.Device) -> None:
    shared.refuse(options, _CURVE_FLAGS, "does not go with --device")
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


def _fit_circuits(options: Namespace) -> None:
    shared.refuse(options, (*_CURVE_FLAGS, "neighbors"), "does not go with --circuits")
    shared.refuse(
        options, ("report", "figures"), "is for `adcodes analyze`; give that the device from --save"
    )
    if options.device is None:
        raise ValueError("--circuits needs --device, the calibration to start from.")
    found = ad.DeviceFit(
        read_circuit_flag(options.circuits),
        options.path,
        shared.read_device(options),
        options.bit_order,
        values=options.values or "default",
        bits=options.bits,
    )
    shown = ["qubits", "field", "value", "stderr", "previous", "status", "warning"]
    print_table(found.values(), options.format, shown)
    notices.info(found.conclusion())
    tell_assumptions(found.assumptions)
    if options.save:
        ad.save_device(found.device, options.save)
        notices.info(f"The fitted device, for --device: {options.save}")
    else:
        notices.info("To keep the fitted device with its covariance, give --save FILE.")


def fit_file(options: Namespace) -> None:
    """Fits curves, or with --device the values of that device."""
    if options.circuits:
        _fit_circuits(options)
        return
    shared.refuse(options, _CIRCUIT_FLAGS, "needs --circuits")
    device = shared.read_optional_device(options)
    if device is None:
        _fit_curves(options)
    else:
        _fit_idle_noise(options, device)


def add_flags(parser: ArgumentParser) -> None:
    """Adds the flags of `adcodes fit` that are for a file."""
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
    add_list_flag(
        parser, "--circuits", "PATH", "with --device: the circuits that gave these counts, as for `analyze`"
    )
    add_record_flags(parser)
    add_list_flag(
        parser,
        "--values",
        "FIELD",
        "with --circuits: what to fit, as in t1_us, zz_khz:3-4 or `default leakage`; the default is T1, T2, "
        "readout, preparation error, excited population and two-qubit error",
    )
    parser.add_argument("--save", type=Path, metavar="FILE", help="with --device: write the fitted device")
    parser.add_argument(
        "--report", type=Path, metavar="FILE", help="with --device: write a page of the curves"
    )
