"""Commands that predict, run and choose memory experiments."""

from __future__ import annotations

from argparse import ArgumentParser, Namespace
from typing import Any

import cirq_adcodes as ad
from cirq_adcodes.cli import shared_flags as shared
from cirq_adcodes.cli.data_commands import print_comparison
from cirq_adcodes.cli.printing import as_text, print_table, tell_assumptions, varying
from cirq_adcodes.cli.shared_flags import several
from cirq_adcodes.support.errors import notices

_FIGURES = ("fidelity", "bare_fidelity", "gain", "postselected_fidelity", "acceptance")


def _experiment(options: Namespace) -> dict[str, Any]:
    chosen = {
        name: getattr(options, name) for name in ("code", "wait", "control", "recovery", "decoder", "echo")
    }
    return (
        chosen
        | {"device": shared.device_of(options), "rounds": options.rounds or 0}
        | shared.placement_of(options)
    )


def predict(options: Namespace) -> None:
    """Predict the memory experiment on a device, beside a bare qubit."""
    with ad.open_executor(options.workers, options.scheduler) as executor:
        table = ad.predict(
            **_experiment(options),
            trajectories=options.trajectories,
            seed=options.seed,
            executor=executor,
            progress=True,
        )
    shown = ["code", "device", "wait_ns", "rounds", *_FIGURES, "best_qubit_fidelity"]
    shown += ["method", "stderr"] * (table.method != "exact").any().item() + [
        "control"
    ] * table.rounds.any().item()
    shown += ["device_accepts"] * (not table.device_accepts.all()) + [
        "basis_dependent"
    ] * table.basis_dependent.any().item()
    print_table(table, options.format, [*shown, "qubits"])
    if losses := int((table.gain < -1e-12).sum()):
        notices.info(f"The code loses to the best of its own qubits in {losses} of {len(table)} rows.")
    tell_assumptions(table.attrs["assumptions"])
    if options.plot:
        ad.save_plot(ad.plot_memory(table), options.plot)


def _sampler(options: Namespace) -> str | ad.EngineSampler:
    if options.sampler != "engine":
        shared.refuse(
            options, ("project", "processor", "device_config", "run_name"), "needs --sampler engine"
        )
        return options.sampler
    if not (options.project and options.processor):
        raise ValueError("--sampler engine needs --project and --processor.")
    import cirq_google

    engine = cirq_google.Engine(project_id=options.project)
    return ad.EngineSampler(engine, options.processor, options.device_config or "", options.run_name or "")


def run(options: Namespace) -> None:
    """Run the memory experiment into a dataset, and write its report.

    On an existing dataset it takes only the shots that are missing.
    """
    experiment = _experiment(options)
    settings = {name: getattr(options, name) for name in ("out", "repetitions", "seed", "export_only")}
    dataset = ad.run_experiment(**experiment, **settings, sampler=_sampler(options), progress=True)
    if options.export_only:
        notices.info(
            f"Run the circuits in {dataset.path / 'circuits.csv'}, then `adcodes import` the results."
        )
    else:
        print_comparison(dataset, options.format, dataset.path / "report.html")


def _device_arguments(options: Namespace) -> list[str]:
    given = {name: getattr(options, name) for name in ("device", "gate", "assume", "t2")}
    return [
        word
        for name, value in given.items()
        if value
        for word in (f"--{name}", *(value if name == "assume" else [value]))
    ]


def advise(options: Namespace) -> None:
    """Search for what beats a bare qubit on a device, and for what would have to improve."""
    device, codes = shared.device_of(options), {"codes": options.codes} if options.codes else {}
    with ad.open_executor(options.workers, options.scheduler) as executor:
        settings = {
            "feed_forward": options.feed_forward,
            "baseline": options.baseline,
            "exclude": options.exclude or (),
        }
        advice = ad.advise(device, **codes, **settings, executor=executor, progress=True)
    table = advice.table
    file = next((code for code in options.codes or () if ad.get_code(code).name == table.code[0]), None)
    command = advice.command(file, _device_arguments(options))
    conclusion, budget = advice.conclusion(), advice.budget
    say = print if options.format == "table" else notices.info
    if options.format == "table":
        which = [
            "code",
            "wait_ns",
            "rounds",
            *varying(table, "recovery", "control", "decoder", "echo", "device_accepts"),
        ]
        kept, selected = table[~table.postselected], table[table.postselected]
        say(f"Predicted on {device.name}, with no shot discarded")
        say(as_text(kept[[*which, "fidelity", "bare_fidelity", "best_qubit_fidelity", "gain", "qubits"]]))
        say("\nPost-selected: not comparable with the above, as shots are discarded")
        say(as_text(selected[[*which, "postselected_fidelity", "acceptance", "bare_fidelity", "gain"]]))
    else:
        print_table(table.assign(command=[command, *[None] * (len(table) - 1)]), options.format)
    say(f"\n{conclusion}")
    say("\nIts errors. Dividing one source by its factor brings the best gain over all waits to zero:")
    say(as_text(budget))
    shots = f"{advice.repetitions:,.0f} repetitions of {table.circuits[0]} circuits"
    say(f"\nIts difference from its own bare qubit is 3σ at {shots}. With twice that:\n{command}")
    for reason in advice.skipped:
        notices.info(f"Left out: {reason}")
    tell_assumptions(advice.assumptions)
    if options.plot:
        ad.save_plot(advice.plot(), options.plot)


def count(text: str) -> int:
    """Shots are often written as 1e5."""
    if not float(text).is_integer():
        raise ValueError(text)
    return int(float(text))


def _add_experiment(parser: ArgumentParser, codes: str | None) -> None:
    parser.add_argument("code", nargs=codes, metavar="CODE", help=shared.CODE_HELP)
    shared.add_device(parser, required=True)
    several(parser, "--wait", "T", "idle times, such as 0 500ns 5us", required=True)
    several(parser, "--rounds", "N", "recovery rounds within the wait (default 0)", type=int)
    parser.add_argument(
        "--control", choices=shared.CONTROLS, help="default feed-forward where the device has it, else static"
    )
    parser.add_argument("--recovery", metavar="R", help=shared.RECOVERY_HELP)
    parser.add_argument(
        "--decoder",
        choices=("table", "likelihood"),
        default="table",
        help="likelihood weighs the qubits' own errors",
    )
    parser.add_argument(
        "--echo", action="store_true", help="flip every qubit in the middle and at the end of each wait"
    )
    shared.add_placement(parser)


def add_commands(commands: Any) -> None:
    parser = shared.command(commands, predict, "predict")
    _add_experiment(parser, "+")
    parser.add_argument(
        "--trajectories", type=int, default=400, metavar="N", help="for circuits too large to sum exactly"
    )
    parser.add_argument("--seed", type=int, default=0, metavar="N", help="fixes those trajectories")
    parser.add_argument("--plot", type=shared.plot_path, metavar="FILE", help="draw fidelity against wait")
    shared.add_workers(parser)

    parser = shared.command(commands, run, "run")
    _add_experiment(parser, None)
    parser.add_argument("--out", required=True, metavar="DIR", help="the dataset's folder")
    parser.add_argument(
        "--sampler",
        choices=("simulator", "qvm", "engine"),
        default="simulator",
        help="our noise model, Google's, or a processor",
    )
    parser.add_argument(
        "--repetitions",
        type=count,
        default=10_000,
        metavar="N",
        help="shots for each circuit, in all (default 10000)",
    )
    parser.add_argument("--seed", type=int, metavar="N", help="fixes the simulated shots")
    parser.add_argument(
        "--export-only", action="store_true", help="write the circuits, also as OpenQASM 3, and take no shots"
    )
    parser.add_argument("--project", metavar="ID", help="for the engine: the Google Cloud project")
    parser.add_argument("--processor", metavar="ID", help="for the engine: the processor")
    parser.add_argument(
        "--device-config", metavar="NAME", help="for the engine: the processor's configuration"
    )
    parser.add_argument("--run-name", metavar="NAME", help="for the engine: the run that it belongs to")

    parser = shared.command(commands, advise, "advise")
    shared.add_device(parser, required=True)
    several(parser, "--codes", "CODE", "the codes to try; by default the paper's and the dual rail")
    parser.add_argument(
        "--feed-forward", action="store_true", help="try it even where the device does not accept it"
    )
    parser.add_argument(
        "--baseline",
        choices=("used", "chip"),
        default="used",
        help="rank against the best qubit used, or on the chip",
    )
    several(parser, "--exclude", "Q", "qubits not to use")
    parser.add_argument("--plot", type=shared.plot_path, metavar="FILE", help="draw the break-even map")
    shared.add_workers(parser)
