"""Commands about codes with perfect gates."""

import re
from argparse import Namespace
from pathlib import Path
from typing import NamedTuple

import cirq_adcodes as ad
from cirq_adcodes.cli import shared_flags as shared
from cirq_adcodes.cli.printing import print_table, tell_assumptions
from cirq_adcodes.cli.shared_flags import add_list_flag
from cirq_adcodes.support.errors import notices


def list_codes(options: Namespace) -> None:
    """List the codes and their recoveries."""
    print_table(ad.code_table(), options.format)
    notices.info(
        "Also: any pair-N-K with N = 2K + 2, pair-N-K-standard, dual-rail-CODE, CODE^COPIES, or a file."
    )


def show(options: Namespace) -> None:
    """Print a code's stabilizers, codewords and damped subspaces."""
    damped = []
    for qubits in options.damped or ():
        if not re.fullmatch(r"\d+(,\d+)*", qubits):
            raise ValueError(f"--damped takes sets of qubits such as 0 or 1,2, not {qubits!r}.")
        damped.append([int(qubit) for qubit in qubits.split(",")])
    print(ad.describe(options.code, damped))


def print_fidelities(options: Namespace) -> None:
    """Compute entanglement fidelities with perfect gates."""
    with ad.open_executor(options.workers, options.scheduler) as executor:
        table = ad.fidelity_table(
            options.code,
            options.recovery,
            options.gamma,
            gamma_per_qubit=options.gamma_per_qubit,
            dephasing=options.dephasing,
            worst_case=options.worst_case,
            by_order=options.by_order,
            leading=options.leading,
            executor=executor,
            progress=True,
        )
    print_table(table, options.format, [name for name in table if name != "mean_state_fidelity"])
    losses = int((table.per_qubit_fidelity < table.bare_entanglement_fidelity - 1e-12).sum())
    if losses:
        notices.info(f"Per logical qubit, the code loses to a bare qubit in {losses} of {len(table)} rows.")
    if options.plot:
        ad.save_plot(ad.plot_fidelities(table), options.plot)


class _Found(NamedTuple):
    """The row that `optimize` prints."""

    n: int
    k: int
    gamma: float
    entanglement_fidelity: float
    per_qubit_fidelity: float
    bare_entanglement_fidelity: float


def optimize(options: Namespace) -> None:
    """Search for a code, and save it as a file that every command accepts."""
    import pandas as pd

    from cirq_adcodes.codes.code_files import FORMAT

    if options.out.is_file() and f'"{FORMAT}"'.encode() not in options.out.read_bytes()[:200]:
        raise ValueError(f"{options.out} exists and is not a code file of ours. Choose another name.")
    device = shared.read_optional_device(options)
    if device is None:
        shared.refuse(options, ("wait", "on"), "needs --device")
    if (options.gamma is None) == (device is None) or (device and options.wait is None):
        raise ValueError("Give either --gamma, or --device and --wait.")
    channel = None
    where = {}
    if device:
        by_qubit = ad.idle_channels(device, options.wait, options.on or options.qubits)
        channel = list(by_qubit.values())
        where = {"device": device.name, "qubits": " ".join(by_qubit)}
        idle_only = "Only idle damping and dephasing count; gates and readout are perfect."
        tell_assumptions([*device.notes(), idle_only])
    with ad.open_executor(options.workers, options.scheduler) as executor:
        code = ad.optimize_code(
            options.qubits,
            options.logical,
            gamma=options.gamma,
            channel=channel,
            starts=options.starts,
            seed=options.seed,
            executor=executor,
            progress=True,
        )
    ad.save_code(code, options.out)
    if channel is None:
        gamma = options.gamma
        bare = ad.entanglement_fidelity("bare", gamma=gamma)
    else:
        gamma = sum(kraus[1, 0, 1] ** 2 for kraus in channel) / code.n
        bare = max(ad.entanglement_fidelity("bare", channel=kraus) for kraus in channel)
    encoded = ad.entanglement_fidelity(code, gamma=options.gamma, channel=channel)
    found = _Found(code.n, code.k, gamma, encoded, encoded ** (1 / code.k), bare)
    print_table(pd.DataFrame([found]).assign(**where, file=str(options.out)), options.format)


def add_commands(commands: shared.Commands) -> None:
    """Adds `codes`, `show`, `fidelity` and `optimize`."""
    shared.add_command(commands, list_codes, "codes")

    parser = shared.add_command(commands, show, "show", table=False)
    parser.add_argument("code", metavar="CODE", help=shared.CODE_HELP)
    add_list_flag(
        parser, "--damped", "SET", "sets of damped qubits, such as 0 1,2; by default each qubit alone"
    )

    parser = shared.add_command(commands, print_fidelities, "fidelity")
    parser.add_argument("code", nargs="+", metavar="CODE", help=shared.CODE_HELP)
    add_list_flag(parser, "--recovery", "R", shared.RECOVERY_HELP)
    rates = parser.add_mutually_exclusive_group(required=True)
    add_list_flag(rates, "--gamma", "G", "damping probabilities", type=float)
    add_list_flag(rates, "--gamma-per-qubit", "G", "one damping probability for each qubit", type=float)
    parser.add_argument(
        "--dephasing", type=float, default=0.0, metavar="P", help="add cirq.phase_damp(P) on every qubit"
    )
    parser.add_argument(
        "--worst-case", action="store_true", help="add the worst state's fidelity (bounds for k > 1)"
    )
    parser.add_argument(
        "--by-order", action="store_true", help="add the contribution of each number of dampings"
    )
    parser.add_argument("--leading", action="store_true", help="add the first term of the infidelity in γ")
    parser.add_argument(
        "--plot", type=shared.parse_plot_path, metavar="FILE", help="draw the comparison as PNG, SVG or PDF"
    )
    shared.add_workers(parser)

    parser = shared.add_command(commands, optimize, "optimize")
    parser.add_argument("--qubits", type=int, required=True, metavar="N", help="physical qubits, at most 6")
    parser.add_argument("--logical", type=int, default=1, metavar="K", help="logical qubits (default 1)")
    parser.add_argument("--gamma", type=float, metavar="G", help="the damping probability")
    parser.add_argument("--out", type=Path, required=True, metavar="FILE", help="the code file to write")
    shared.add_device(parser, required=False)
    parser.add_argument("--wait", metavar="T", help="with --device: the idle time, such as 5us")
    add_list_flag(parser, "--on", "Q", "with --device: the qubits; by default its best line")
    parser.add_argument("--starts", type=int, default=24, metavar="N", help="random starts (default 24)")
    parser.add_argument("--seed", type=int, default=0, metavar="N", help="fixes the starts (default 0)")
    shared.add_workers(parser)
