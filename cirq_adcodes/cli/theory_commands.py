"""Commands about codes themselves: their definitions, their theory and the search for new ones."""

from __future__ import annotations

import re
from argparse import Namespace
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import cirq_adcodes as ad
from cirq_adcodes.cli import shared_flags as shared
from cirq_adcodes.cli.printing import print_table, tell_assumptions
from cirq_adcodes.cli.shared_flags import add_list_flag
from cirq_adcodes.support.errors import notices

if TYPE_CHECKING:
    import numpy as np

_IDLE_ONLY = "Only idle damping and dephasing count; gates and readout are perfect."
_TUNED_SHOWN = (
    "n",
    "k",
    "qubits",
    "fidelity",
    "fidelity_low",
    "fidelity_high",
    "bare_fidelity",
    "best_qubit_fidelity",
    "file",
)
_PREDICTED = (
    "fidelity",
    "fidelity_low",
    "fidelity_high",
    "bare_fidelity",
    "gain",
    "gain_low",
    "gain_high",
    "best_qubit_fidelity",
    "optimistic",
)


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


def _find_figures(code: ad.Code, gamma: float | None, channels: list[np.ndarray] | None) -> _Found:
    """With perfect gates, under this damping or these channels."""
    encoded = ad.entanglement_fidelity(code, gamma=gamma, channel=channels)
    if channels is None:
        bare = ad.entanglement_fidelity("bare", gamma=gamma)
    else:
        gamma = sum(kraus[1, 0, 1] ** 2 for kraus in channels) / code.n
        bare = max(ad.entanglement_fidelity("bare", channel=kraus) for kraus in channels)
    assert gamma is not None
    return _Found(code.n, code.k, gamma, encoded, encoded ** (1 / code.k), bare)


def _predict_named_codes(code: ad.Code, device: ad.Device, options: Namespace) -> dict[str, float]:
    """The fidelity of each named code of the same size, with its usual recovery."""
    from cirq_adcodes.tuning.device_search import list_named_codes

    found = {}
    for named in list_named_codes(code.n, code.k):
        # A code that follows γ does not exist at the longest waits.
        with suppress(ValueError):
            found[named.name] = ad.predict(
                named, device, options.wait, qubits=options.on or ()
            ).fidelity.item()
    return found


def _report_tuned_code(code: ad.Code, device: ad.Device, options: Namespace) -> dict[str, object]:
    """Its row, with the full prediction. It says what the code loses to."""
    table = ad.predict(code, device, options.wait, uncertainty=True)
    own, named = table.iloc[0], _predict_named_codes(code, device, options)
    tell_assumptions(table.attrs["assumptions"])
    notices.info(f"{code.description}.")
    rivals = {
        "the best of its own qubits": own.bare_fidelity,
        "the chip's best qubit": own.best_qubit_fidelity,
    }
    winners = [f"{name} ({each:.4f})" for name, each in (rivals | named).items() if each >= own.fidelity]
    if winners:
        notices.info(f"It is predicted to lose to {', and to '.join(winners)}.")
    if own.optimistic:
        notices.info(f"The prediction is optimistic: {own.optimistic}.")

    channels = ad.idle_channels(device, options.wait, own.qubits.split())
    row = _describe_found(code, device, channels, options) | dict(own[list(_PREDICTED)])
    if named:
        best = max(named, key=named.__getitem__)
        row |= {"named_code": best, "named_code_fidelity": named[best]}
    return row


def _describe_found(
    code: ad.Code, device: ad.Device | None, channels: dict[str, np.ndarray], options: Namespace
) -> dict[str, object]:
    row = _find_figures(code, options.gamma, list(channels.values()) or None)._asdict()
    where = {"device": device.name, "qubits": " ".join(channels)} if device else {}
    return row | where | {"file": str(options.out)}


def optimize(options: Namespace) -> None:
    """Search for a code, and save it as a file that every command accepts."""
    import pandas as pd

    from cirq_adcodes.codes.code_files import FORMAT
    from cirq_adcodes.tuning.device_search import find_obstacle

    if options.out.is_file() and f'"{FORMAT}"'.encode() not in options.out.read_bytes()[:200]:
        raise ValueError(f"{options.out} exists and is not a code file of ours. Choose another name.")
    device = shared.read_optional_device(options)
    if device is None:
        shared.refuse(options, ("wait", "on"), "needs --device")
    if (options.gamma is None) == (device is None) or (device and options.wait is None):
        raise ValueError("Give either --gamma, or --device and --wait.")
    n, k, pinned = options.qubits, options.logical, options.on or ()
    obstacle = find_obstacle(n, k, device, pinned) if device else None

    with ad.open_executor(options.workers, options.scheduler) as executor:
        search = {"starts": options.starts, "seed": options.seed, "executor": executor, "progress": True}
        if device and not obstacle:
            code = ad.tune_code(n, k, device=device, wait=options.wait, qubits=pinned, **search)
            ad.save_code(code, options.out)
            row = _report_tuned_code(code, device, options)
            print_table(pd.DataFrame([row]), options.format, _TUNED_SHOWN)
            return
        channels = {}
        if device:
            channels = ad.idle_channels(device, options.wait, pinned or n)
            tell_assumptions([*device.notes(), f"{obstacle} {_IDLE_ONLY}"])
        code = ad.optimize_code(n, k, gamma=options.gamma, channel=list(channels.values()) or None, **search)
    ad.save_code(code, options.out)
    print_table(pd.DataFrame([_describe_found(code, device, channels, options)]), options.format)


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
    parser.add_argument(
        "--qubits",
        type=int,
        required=True,
        metavar="N",
        help="physical qubits, at most 6; with --device, circuits are tuned too for up to 5",
    )
    parser.add_argument("--logical", type=int, default=1, metavar="K", help="logical qubits (default 1)")
    parser.add_argument("--gamma", type=float, metavar="G", help="the damping probability")
    parser.add_argument("--out", type=Path, required=True, metavar="FILE", help="the code file to write")
    shared.add_device(parser, required=False)
    parser.add_argument("--wait", metavar="T", help="with --device: the idle time, such as 5us")
    add_list_flag(parser, "--on", "Q", "with --device: the qubits; by default the search chooses")
    parser.add_argument(
        "--starts",
        type=int,
        default=24,
        metavar="N",
        help="random starts, or with --device variants at a time (default 24)",
    )
    parser.add_argument("--seed", type=int, default=0, metavar="N", help="fixes the starts (default 0)")
    shared.add_workers(parser)
