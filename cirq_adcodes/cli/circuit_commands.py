"""Commands about circuits and devices."""

from __future__ import annotations

from argparse import Namespace
from typing import TYPE_CHECKING

import cirq_adcodes as ad
from cirq_adcodes.cli import shared_flags as shared
from cirq_adcodes.cli.printing import print_table, tell_assumptions
from cirq_adcodes.support.errors import notices

if TYPE_CHECKING:
    import cirq


def _render_circuit(circuit: cirq.Circuit, form: str) -> str:
    import cirq
    from cirq.contrib.svg import circuit_to_svg

    if form == "json":
        return cirq.to_json(circuit)
    if form == "qasm":
        return ad.to_qasm(circuit)
    return circuit_to_svg(circuit) if form == "svg" else str(circuit)


def _list_tagged_branches(test: cirq.Circuit, only: int | None) -> list[cirq.Circuit]:
    """The static circuits of a test, or `only` one of them, each tagged with the shots to keep."""
    import cirq

    from cirq_adcodes.records.logic import as_text

    circuits = []
    for branch in ad.static_branches(test):
        circuits.append(cirq.Circuit(branch.circuit.moments, tags=[f"keep if {as_text(branch.keep)}"]))
    notices.info(
        f"Static control takes {len(circuits)} circuits. Keep the shots of each that satisfy its "
        "tag, and add their frequencies of all zeros."
    )
    if only is None:
        return circuits
    if not 0 <= only < len(circuits):
        raise ValueError(f"--branch must be from 0 to {len(circuits) - 1}, not {only}.")
    notices.info(f"Branch {only}: {circuits[only].tags[0]}")
    return [circuits[only]]


def print_circuit(options: Namespace) -> None:
    """Print the Bell test, whose chance of all zeros under the key `bell` is the fidelity."""
    import cirq

    device = shared.read_optional_device(options)
    static = options.control == "static"
    if not static:
        shared.refuse(options, ("branch",), "needs --control static")
    test = ad.bell_test(
        options.code,
        options.gamma,
        recovery=options.recovery,
        control="feed-forward" if static else options.control,
        device=device,
        stage=options.stage,
        qubits=options.qubits or (),
        exclude=options.exclude or (),
    )
    circuits = _list_tagged_branches(test, options.branch) if static else [test]
    adaptive = any(op.classical_controls for op in circuits[0].all_operations())
    if adaptive and device and not device.feed_forward:
        notices.warning(f"This circuit uses feed-forward, which is beyond what {device.name} accepts.")
    if len(circuits) == 1:
        print(_render_circuit(circuits[0], options.format))
    elif options.format == "json":
        print(cirq.to_json(circuits))
    elif options.format == "text":
        print("\n\n".join(f"Branch {i}: {each.tags[0]}\n{each.untagged}" for i, each in enumerate(circuits)))
    else:
        raise ValueError(
            f"{options.format} holds one circuit. Choose it with --branch 0 to {len(circuits) - 1}."
        )


def print_device(options: Namespace) -> None:
    """Print a device's calibration, one row a qubit; or with no device, list them."""
    if options.device is None:
        print("\n".join(ad.device_names()))
        return
    chosen = shared.read_device(options)
    print_table(chosen.coupler_table() if options.couplers else chosen.table(), options.format)
    names = ("gate", "one_qubit_ns", "measure_ns", "reset_ns", "latency_ns", "feed_forward")
    notices.info(f"{chosen.name}: " + ", ".join(f"{name} = {getattr(chosen, name)}" for name in names))
    tell_assumptions(chosen.notes())
    if options.save:
        ad.save_device(chosen, options.save)
    if options.plot:
        ad.save_plot(ad.plot_device(chosen), options.plot)


def add_commands(commands: shared.Commands) -> None:
    """Adds the commands that print circuits."""
    parser = shared.add_command(commands, print_circuit, "circuit", table=False)
    parser.add_argument("code", metavar="CODE", help=shared.CODE_HELP)
    parser.add_argument("--gamma", type=float, required=True, metavar="G", help="the damping probability")
    parser.add_argument("--recovery", metavar="R", help=shared.RECOVERY_HELP)
    parser.add_argument(
        "--control", choices=shared.CONTROLS, default="feed-forward", help="default feed-forward"
    )
    parser.add_argument("--branch", type=int, metavar="N", help="with static control: only this circuit")
    parser.add_argument("--stage", help="only one of entangle, encode, damp, recover, decode, measure")
    parser.add_argument(
        "--format",
        choices=("text", "json", "svg", "qasm"),
        default="text",
        help="json is Cirq's; qasm is OpenQASM 3",
    )
    shared.add_device(parser, required=False)
    shared.add_placement(parser)

    parser = shared.add_command(commands, print_device, "device")
    parser.add_argument("device", nargs="?", metavar="D", help=shared.DEVICE_HELP)
    shared.add_calibration(parser)
    parser.add_argument("--couplers", action="store_true", help="one row a coupler")
    parser.add_argument("--save", metavar="FILE", help="write the device as TOML")
    parser.add_argument("--plot", type=shared.parse_plot_path, metavar="FILE", help="draw its map")
