"""Arguments that several commands share. Nothing heavy is imported until a command runs."""

from __future__ import annotations

from argparse import ArgumentParser, ArgumentTypeError, Namespace, _ActionsContainer, _SubParsersAction
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeAlias

import cirq_adcodes as ad

CODE_HELP = "a name from `adcodes codes`, or a file of generators, parity checks or codewords"
RECOVERY_HELP = "stabilizer (the default), standard, tuned, leung, petz, eigqer or optimal"
DEVICE_HELP = (
    "willow_pink, weber, rainbow, damping_only, another name from `adcodes device`, "
    "a fake back end such as fake_kingston, or a file"
)
BIT_ORDERS = ("cirq", "qiskit")
CONTROLS = ("feed-forward", "static", "coherent")

#: What `add_subparsers` gives, to which each module adds its commands.
Commands: TypeAlias = "_SubParsersAction[ArgumentParser]"


def add_command(
    commands: Commands, run: Callable[[Namespace], None], name: str, *, table: bool = True
) -> ArgumentParser:
    """Adds a command that calls `run`, whose docstring is its help."""
    summary = (run.__doc__ or "").partition("\n")[0]
    parser = commands.add_parser(name, help=summary, description=run.__doc__)
    parser.set_defaults(run=run)
    if table:
        parser.add_argument(
            "--format",
            choices=("table", "csv", "json"),
            default="table",
            help="csv and json have every column",
        )
    return parser


def add_list_flag(
    parser: _ActionsContainer,
    flag: str,
    metavar: str,
    help: str,
    *,
    type: Callable[[str], object] = str,
    required: bool = False,
) -> None:
    """Adds a flag that takes one or more values, and may be repeated."""
    parser.add_argument(
        flag, nargs="+", action="extend", metavar=metavar, help=help, type=type, required=required
    )


def add_calibration(parser: ArgumentParser) -> None:
    """Adds the flags that amend a device's calibration."""
    parser.add_argument(
        "--gate", choices=("cz", "sycamore", "sqrt_iswap"), help="where the calibration covers several"
    )
    add_list_flag(
        parser, "--assume", "FIELD=VALUE", "values that the calibration lacks, such as measure_ns=1400"
    )
    parser.add_argument(
        "--t2", metavar="FILE", help="a table of measured qubit,t2_us; or `median` for the median dephasing"
    )
    add_list_flag(parser, "--history", "PATH", "earlier calibrations of the chip, to learn its drift from")


def add_device(parser: ArgumentParser, *, required: bool) -> None:
    """Adds --device, with the flags that amend it."""
    parser.add_argument("--device", required=required, metavar="D", help=DEVICE_HELP)
    add_calibration(parser)


def add_placement(parser: ArgumentParser) -> None:
    """Adds --qubits and --exclude."""
    add_list_flag(parser, "--qubits", "Q", "where the code's qubits go, in order, such as 4_5 or 12")
    add_list_flag(parser, "--exclude", "Q", "qubits not to use")


def add_workers(parser: ArgumentParser) -> None:
    """Adds --workers and --scheduler."""
    group = parser.add_mutually_exclusive_group()
    group.add_argument("--workers", type=int, default=1, metavar="N", help="local processes")
    group.add_argument("--scheduler", metavar="ADDRESS", help="a Dask cluster's scheduler")


def add_figures(parser: ArgumentParser) -> None:
    """Adds --figures."""
    parser.add_argument(
        "--figures", type=Path, metavar="DIR", help="also save the report's figures and tables: SVG, PDF, CSV"
    )


def parse_plot_path(text: str) -> Path:
    """Refuses a plot's file before any work is done, if it could not be written."""
    from cirq_adcodes.reports.plots import check_plot_path

    try:
        return check_plot_path(text)
    except ValueError as error:
        raise ArgumentTypeError(str(error).rstrip(".")) from error


def read_assignments(items: list[str] | None, form: str) -> dict[str, str]:
    """Items such as `t1_us=70`, by name. `form` is what an error says that they should look like."""
    for item in items or ():
        if "=" not in item:
            raise ValueError(f"{item!r} is not of the form {form}.")
    return dict(item.split("=", 1) for item in items or ())


def read_device(options: Namespace, in_place_of_flag: Any = None) -> ad.Device:
    """The device that the flags give, from --device unless something stands `in_place_of_flag`."""
    assumed = {}
    for name, value in read_assignments(options.assume, "FIELD=VALUE").items():
        try:
            is_switch = name == "reset_clears_leakage" and value.lower() in ("true", "false")
            assumed[name] = float(value.lower() == "true" if is_switch else value)
        except ValueError:
            raise ValueError(
                f"--assume {name} takes a plain number in the unit of its name, not {value!r}."
            ) from None
    source = options.device or in_place_of_flag
    return ad.get_device(source, gate=options.gate, assume=assumed, t2=options.t2, history=options.history)


def read_optional_device(options: Namespace) -> ad.Device | None:
    """As `read_device`, where --device may be left out."""
    if options.device is not None:
        return read_device(options)
    refuse(options, ("gate", "assume", "t2", "history"), "needs --device")
    return None


def refuse(options: Namespace, names: tuple[str, ...], reason: str) -> None:
    """A flag that would have no effect is an error, not ignored."""
    for name in names:
        if getattr(options, name) not in (None, False):
            raise ValueError(f"--{name.replace('_', '-')} {reason}.")


def read_placement(options: Namespace) -> dict[str, Any]:
    """The arguments `qubits` and `exclude`."""
    return {"qubits": options.qubits or (), "exclude": options.exclude or ()}
