"""Commands that predict and run memory experiments."""

from __future__ import annotations

from argparse import ArgumentParser, Namespace
from functools import partial
from typing import TYPE_CHECKING, Any

import cirq_adcodes as ad
from cirq_adcodes.cli import shared_flags as shared
from cirq_adcodes.cli.analyze_command import print_comparison
from cirq_adcodes.cli.printing import print_table, tell_assumptions
from cirq_adcodes.cli.sampling_flags import add_sampling, choose_device, print_dry_run, read_sampler
from cirq_adcodes.cli.shared_flags import add_list_flag
from cirq_adcodes.support.errors import notices

if TYPE_CHECKING:
    import pandas as pd

_AS_GIVEN = ("code", "wait", "control", "recovery", "decoder", "echo", "protection", "round_style", "echoes")


def _read_experiment(options: Namespace, device: ad.Device) -> dict[str, Any]:
    """The arguments that `predict` and `run_experiment` share."""
    given = {name: getattr(options, name) for name in _AS_GIVEN}
    return given | {
        "device": device,
        "rounds": options.rounds or 0,
        **shared.read_placement(options),
    }


def _choose_columns(table: pd.DataFrame) -> list[str]:
    shown = ["code", "device", "wait_ns", "rounds", "elapsed_ns", "fidelity"]
    shown += ["fidelity_low", "fidelity_high"]
    if (table.method != "exact").any():
        shown += ["method", "stderr"]
    if table.optimistic.any():
        shown.append("optimistic")
    if "independent_fidelity" in table:
        shown.append("independent_fidelity")
    if table.approximation_cost.any():
        shown.append("approximation_cost")
    shown += ["bare_fidelity", "gain", "gain_low", "gain_high"]
    if (table.zero_wait_gain > 1e-12).any():
        shown.append("memory_gain")
    shown += [name for name in ("erasing_spread_khz", "erasing_zz_khz") if table[name].notna().any()]
    shown += ["postselected_fidelity", "acceptance", "best_qubit_fidelity"]
    if table.rounds.any():
        shown.append("control")
    if not table.device_accepts.all():
        shown.append("device_accepts")
    if table.basis_dependent.any():
        shown.append("basis_dependent")
    return [*shown, "qubits"]


def _tell_widths(table: pd.DataFrame) -> None:
    """Says how many gains are sure, and what to measure to narrow the best one's range."""
    from cirq_adcodes.support.rounding import describe_duration

    sure, open_ = (table.gain_low > 0).sum(), ((table.gain_low <= 0) & (table.gain_high > 0)).sum()
    notices.info(
        f"The gain's 95% range is above zero in {sure} of {len(table)} rows, and spans zero in {open_}."
    )
    best = table.loc[table.gain_high.idxmax()]
    if best.gain_width_from:
        notices.info(
            f"It reaches highest for {best.code} at {describe_duration(best.wait_ns)}, where most of its "
            f"width comes from {best.gain_width_from}."
        )


def predict(options: Namespace) -> None:
    """Predict the memory experiment on a device, beside a bare qubit."""
    with ad.open_executor(options.workers, options.scheduler) as executor:
        table = ad.predict(
            **_read_experiment(options, shared.read_device(options)),
            margins=True,
            independent_states=options.independent_states,
            uncertainty=options.uncertainty,
            trajectories=options.trajectories,
            seed=options.seed,
            executor=executor,
            progress=True,
        )
    print_table(table, options.format, _choose_columns(table))
    losses = int((table.gain < -1e-12).sum())
    if losses:
        notices.info(f"The code loses to the best of its own qubits in {losses} of {len(table)} rows.")
    if options.uncertainty:
        _tell_widths(table)
    tell_assumptions(table.attrs["assumptions"])
    if options.plot:
        ad.save_plot(ad.plot_memory(table), options.plot)


def run(options: Namespace) -> None:
    """Run the memory experiment into a dataset, and write its report.

    On an existing dataset it takes only the shots that are missing.
    """
    sampler = read_sampler(options)
    experiment = _read_experiment(options, choose_device(options, sampler))
    settings = {
        name: getattr(options, name)
        for name in ("repetitions", "seed", "export_only", "budget", "max_duration", "chip_rivals")
    }
    run_into = partial(ad.run_experiment, **experiment, **settings, progress=True)
    if options.dry_run:
        print_dry_run(options, sampler, run_into)
        return
    dataset = run_into(sampler=sampler, out=options.out)
    if options.export_only:
        notices.info(
            f"Run the circuits in {dataset.path / 'circuits.csv'}, then `adcodes import` the results."
        )
    else:
        print_comparison(dataset, options.format, dataset.path / "report.html")


def _add_experiment(parser: ArgumentParser, codes: str | None, *, needs_device: bool) -> None:
    parser.add_argument("code", nargs=codes, metavar="CODE", help=shared.CODE_HELP)
    shared.add_device(parser, required=needs_device)
    add_list_flag(parser, "--wait", "T", "idle times, such as 0 500ns 5us", required=True)
    add_list_flag(parser, "--rounds", "N", "recovery rounds within the wait (default 0)", type=int)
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
    parser.add_argument(
        "--protection",
        choices=("none", "frame", "parity-echo", "xy4"),
        default="frame",
        help="frame (the default) undoes known phases; parity-echo and xy4 also refocus slow noise",
    )
    parser.add_argument(
        "--echoes", type=int, metavar="N", help="with parity-echo or xy4: echoes in each part of the wait"
    )
    parser.add_argument(
        "--round-style",
        choices=("in-place", "ancilla", "fault-tolerant"),
        default="in-place",
        help="ancilla keeps the data encoded while the syndrome is measured; fault-tolerant adds flags",
    )
    shared.add_placement(parser)


def add_commands(commands: shared.Commands) -> None:
    """Adds `predict` and `run`."""
    parser = shared.add_command(commands, predict, "predict")
    _add_experiment(parser, "+", needs_device=True)
    parser.add_argument(
        "--trajectories", type=int, default=400, metavar="N", help="for what is too large to sum exactly"
    )
    parser.add_argument("--seed", type=int, default=0, metavar="N", help="fixes those trajectories")
    parser.add_argument(
        "--independent-states", action="store_true", help="also give each logical qubit a state of its own"
    )
    parser.add_argument(
        "--uncertainty", action="store_true", help="add 95%% ranges from the calibration's errors and drift"
    )
    parser.add_argument(
        "--plot", type=shared.parse_plot_path, metavar="FILE", help="draw fidelity against wait"
    )
    shared.add_workers(parser)

    parser = shared.add_command(commands, run, "run")
    _add_experiment(parser, None, needs_device=False)
    parser.add_argument(
        "--chip-rivals",
        type=int,
        default=0,
        metavar="N",
        help="beside the code's own qubits, run the N others that are predicted to be best bare",
    )
    add_sampling(parser, repetitions=10_000)
