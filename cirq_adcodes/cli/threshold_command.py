"""`adcodes threshold`."""

from argparse import Namespace

import cirq_adcodes as ad
from cirq_adcodes.cli import shared_flags as shared
from cirq_adcodes.cli.printing import print_table, tell_assumptions
from cirq_adcodes.support.errors import notices

_ASSUMPTIONS = (
    "Damping is the only noise. Every qubit damps by p after each step, and once more after a measurement.",
    "Any two qubits can have a gate, which takes one step. Resets, and branches not taken, take no time.",
    "The figures rest on that clock. A flipping round also needs equal waits before and after it.",
    "The last decoder is perfect. The mean is over all states.",
)


def print_thresholds(options: Namespace) -> None:
    """Find the damping probability below which fault-tolerant memory and CZ beat bare qubits."""
    found = ad.pseudothresholds(options.code, options.design, rounds=options.rounds, progress=True)
    table = found.table.assign(code=found.code, design=found.design, rounds=found.rounds)
    shown = ["gadget", "state", "pseudothreshold", "second_order", "bare_first_order", "note"]
    if table.first_order.any():
        shown.insert(3, "first_order")
    if options.format == "table":
        # The rare shots that are counted as failures leave three digits.
        table["pseudothreshold"] = table.pseudothreshold.map("{:.2e}".format, na_action="ignore")
    print_table(table, options.format, shown)
    tell_assumptions(_ASSUMPTIONS)
    if found.curves.empty:
        notices.info(f"The {found.design} round of {found.code} has no pseudothreshold, so there is no plot.")
    elif options.plot:
        ad.save_plot(ad.plot_thresholds(found), options.plot)


def add_commands(commands: shared.Commands) -> None:
    """Adds `threshold`."""
    parser = shared.add_command(commands, print_thresholds, "threshold")
    parser.add_argument("code", metavar="CODE", help=shared.CODE_HELP)
    parser.add_argument(
        "--design",
        choices=("flipping", "published", "ancilla"),
        help="the round; by default flipping for a pair code, and ancilla for the others",
    )
    parser.add_argument("--rounds", type=int, default=2, metavar="N", help="rounds of the memory (default 2)")
    parser.add_argument(
        "--plot", type=shared.parse_plot_path, metavar="FILE", help="draw the crossings as PNG, SVG or PDF"
    )
