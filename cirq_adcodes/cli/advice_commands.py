"""The command that searches for a gain."""

from __future__ import annotations

from argparse import Namespace
from collections.abc import Sequence
from typing import TYPE_CHECKING

import cirq_adcodes as ad
from cirq_adcodes.cli import shared_flags as shared
from cirq_adcodes.cli.printing import as_text, list_varying, print_table, tell_assumptions
from cirq_adcodes.cli.shared_flags import add_list_flag
from cirq_adcodes.support.errors import notices

if TYPE_CHECKING:
    import pandas as pd


def _list_device_arguments(options: Namespace) -> list[str]:
    words = ["--device", options.device]
    if options.gate:
        words += ["--gate", options.gate]
    if options.assume:
        words += ["--assume", *options.assume]
    if options.history:
        words += ["--history", *options.history]
    if options.t2:
        words += ["--t2", options.t2]
    return words


def _print_ranking(table: pd.DataFrame) -> None:
    options = (
        "recovery",
        "control",
        "round_style",
        "protection",
        "echoes",
        "decoder",
        "echo",
        "device_accepts",
    )
    scheme = ["code", "wait_ns", "rounds", *list_varying(table, *options)]
    caveats = ["optimistic"] if table.optimistic.any() else []
    if (table.method != "exact").any():
        caveats.append("stderr")
    figures = ["fidelity", *caveats, "bare_fidelity", "best_qubit_fidelity", "gain"]
    under_drift = ["gain_low", "gain_high", "chance_of_winning", "verdict"]
    print(f"\nPredicted on {table.device[0]}, with no post-selection")
    print(as_text(table[~table.postselected][[*scheme, *figures, *under_drift, "qubits"]]))
    print("\nPost-selected: not comparable with the above, as shots are discarded")
    print(
        as_text(
            table[table.postselected][
                [*scheme, "postselected_fidelity", "acceptance", "bare_fidelity", "gain"]
            ]
        )
    )


def _tell_left_out(skipped: Sequence[str]) -> None:
    by_reason: dict[str, list[str]] = {}
    for line in skipped:
        scheme, _, reason = line.partition(": ")
        by_reason.setdefault(reason, []).append(scheme)
    for reason, schemes in by_reason.items():
        notices.info("\n  - ".join([f"Left out: {reason}".rstrip(), *schemes]))


def advise(options: Namespace) -> None:
    """Search for what beats a bare qubit on a device, and for what would have to improve."""
    from cirq_adcodes.advice.advice import CODES
    from cirq_adcodes.memory.model.error_budget import SEARCHED

    with ad.open_executor(options.workers, options.scheduler) as executor:
        advice = ad.advise(
            shared.read_device(options),
            options.codes or CODES,
            feed_forward=options.feed_forward,
            baseline=options.baseline,
            exclude=options.exclude or (),
            executor=executor,
            progress=True,
        )
    table, device = advice.table, _list_device_arguments(options)
    file = next((code for code in options.codes or () if ad.get_code(code).name == table.code[0]), None)
    command = advice.command(file, device)
    say = print if options.format == "table" else notices.info
    say(advice.conclusion(device))
    if options.format == "table":
        _print_ranking(table)
    else:
        best_only = {"command": command, **advice.margins}
        print_table(
            table.assign(**{name: [value, *[None] * (len(table) - 1)] for name, value in best_only.items()}),
            options.format,
        )
    say(
        "\nThe best scheme's errors. Dividing one source by a factor brings its gain to zero; "
        f"a blank means none from 1/{SEARCHED} to {SEARCHED}:\n{as_text(advice.budget)}"
    )
    shots = f"{advice.repetitions:,.0f} repetitions of {table.circuits[0]} circuits"
    say(f"\nIts difference from its own bare qubit is 3σ at {shots}. This tests it:\n{command}")
    _tell_left_out(advice.skipped)
    tell_assumptions(advice.assumptions)
    if options.plot:
        ad.save_plot(advice.plot(), options.plot)


def add_commands(commands: shared.Commands) -> None:
    """Adds `advise`."""
    parser = shared.add_command(commands, advise, "advise")
    shared.add_device(parser, required=True)
    add_list_flag(parser, "--codes", "CODE", "the codes to try; by default the paper's and the dual rail")
    parser.add_argument(
        "--feed-forward", action="store_true", help="try it even where the device does not accept it"
    )
    parser.add_argument(
        "--baseline",
        choices=("used", "chip"),
        default="used",
        help="rank against the best qubit used, or on the chip",
    )
    add_list_flag(parser, "--exclude", "Q", "qubits not to use")
    parser.add_argument("--plot", type=shared.parse_plot_path, metavar="FILE", help="draw the break-even map")
    shared.add_workers(parser)
