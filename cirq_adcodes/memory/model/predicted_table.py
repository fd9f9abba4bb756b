"""`predict`: the table of the memory experiment's predicted fidelities."""

from __future__ import annotations

from collections.abc import Sequence
from concurrent.futures import Executor
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import TypedDict

import numpy as np
import pandas as pd

from cirq_adcodes.calibration.named_devices import DeviceLike, get_device
from cirq_adcodes.calibration.qubit_labels import QubitsLike, label_qubit
from cirq_adcodes.calibration.uncertainty import describe_uncertainty
from cirq_adcodes.codes.named_codes import CodeLike
from cirq_adcodes.memory.circuits.options import MemoryOptions
from cirq_adcodes.memory.model.bare_qubit import predict_rivals
from cirq_adcodes.memory.model.experiment import (
    SettingColumns,
    compile_experiment,
    describe_setting,
    place_schemes,
    read_waits,
)
from cirq_adcodes.memory.model.independent_states import predict_independent_fidelity
from cirq_adcodes.memory.model.outcomes import TRAJECTORIES
from cirq_adcodes.memory.model.ranges import draw_fidelities
from cirq_adcodes.memory.model.sweep import Sweep, compile_sweeps
from cirq_adcodes.memory.model.unknown_terms import find_erasing_khz
from cirq_adcodes.noise.model_assumptions import list_assumptions
from cirq_adcodes.noise.noise_values import NoiseValues
from cirq_adcodes.prediction.families import Sampling
from cirq_adcodes.support.errors import LimitError
from cirq_adcodes.support.sweep import as_list, map_in_order
from cirq_adcodes.support.units import DurationsLike

_IDENTITY = ("code", "device", "wait_ns", "rounds")
#: The column that says how much of each unknown term would erase a gain.
MARGIN_COLUMNS = {"slow noise": "erasing_spread_khz", "ZZ": "erasing_zz_khz"}

SAME_STATES = (
    "In `fidelity`, all logical qubits of a code hold the same state. `--independent-states` adds the "
    "average when each has its own."
)


class PredictedFigures(TypedDict):
    """The columns of `predict` that hold results."""

    fidelity: float
    bare_fidelity: float
    gain: float
    postselected_fidelity: float
    acceptance: float
    best_qubit_fidelity: float
    best_qubit: str
    method: str
    stderr: float
    postselected_stderr: float
    acceptance_stderr: float
    zero_wait_gain: float
    memory_gain: float
    optimistic: str
    approximation_cost: float


class PredictedRow(SettingColumns, PredictedFigures):
    """One row of `predict`."""


def order_columns(table: pd.DataFrame) -> pd.DataFrame:
    """The table with what was run first, then the results, and then the details."""
    details = [name for name in table if name in SettingColumns.__annotations__ and name not in _IDENTITY]
    return table[[*_IDENTITY, *table.columns.drop([*_IDENTITY, *details]), *details]]


def describe_optimism(terms: Sequence[str]) -> str:
    """What stands beside a number whose model lacks these terms."""
    return f"{' and '.join(terms)} unknown" if terms else ""


def predict_rows(
    swept: Sweep, sampling: Sampling, *, uncertainty: bool = False, drift: bool = True
) -> list[PredictedRow]:
    """A row for each wait. The same circuits with no wait are evaluated too, to tell memory from readout.

    With `uncertainty` the rows have their ranges, which leave out the chip's `drift` if that is false.
    """
    swept = replace(swept, waits_ns=(0.0, *swept.waits_ns))
    scheme, device = swept.scheme, swept.scheme.device
    swept.branches  # noqa: B018  Counting them refuses too many static circuits before any work.
    scored = swept.score(sampling)
    figures, is_exact = scored.figures, all(each.is_exact for each in scored.prediction.chances)
    fidelity, postselected, acceptance = (each.value[:, 0] for each in figures)
    stderr, postselected_stderr, acceptance_stderr = (
        [each.select((i, 0)).stderr for i in range(len(swept.waits_ns))] for each in figures
    )
    chip = predict_rivals(
        device, NoiseValues.of(device, device.usable_qubits), swept.durations_ns, scheme.rival_pulses
    )
    own_row, bare = (each[:, 0] for each in chip.pick_best(swept.layout))
    chip_row, best = (each[:, 0] for each in chip.pick_best(device.usable_qubits))
    gain, elapsed = fidelity - bare, swept.durations_ns.mean(axis=-1).ravel()
    optimistic = describe_optimism(device.unknown_terms(swept.layout))
    # The wait, the elapsed time and the bare qubit are only placeholders here. Each row has its own.
    setting = describe_setting(swept, 0.0, elapsed[0], swept.layout[0], swept.layout)
    ranges = draw_fidelities(swept, scored, figures.fidelity, drift).list_columns() if uncertainty else {}
    return [
        {
            **setting,
            "wait_ns": swept.waits_ns[i],
            "elapsed_ns": elapsed[i],
            "bare_qubit": label_qubit(chip.qubits[own_row[i]]),
            "fidelity": fidelity[i],
            "bare_fidelity": bare[i],
            "gain": gain[i],
            "postselected_fidelity": postselected[i],
            "acceptance": acceptance[i],
            "best_qubit_fidelity": best[i],
            "best_qubit": label_qubit(chip.qubits[chip_row[i]]),
            "method": "exact" if is_exact else "estimate",
            "stderr": stderr[i],
            "postselected_stderr": postselected_stderr[i],
            "acceptance_stderr": acceptance_stderr[i],
            "zero_wait_gain": gain[0],
            # A gain that is there with no wait comes from the readout. A loss there is not forgiven.
            "memory_gain": gain[i] - max(gain[0], 0),
            "optimistic": optimistic,
            "approximation_cost": swept.pieces.approximation_cost,
            **{name: column[i] for name, column in ranges.items()},  # type: ignore[typeddict-item]
        }
        for i in range(1, len(swept.waits_ns))
    ]


def find_margins(swept: Sweep, gains: Sequence[float], baseline: str = "used") -> dict[str, np.ndarray]:
    """For each wait that has a gain, how much of each unknown term would erase it."""
    found = {column: np.full(len(gains), np.nan) for column in MARGIN_COLUMNS.values()}
    winning = np.flatnonzero(np.greater(gains, 1e-12))
    for term in swept.scheme.device.unknown_terms(swept.layout) if len(winning) else ():
        wins = replace(swept, waits_ns=tuple(swept.waits_ns[i] for i in winning))
        with suppress(LimitError):
            sizes = find_erasing_khz(term, wins, np.take(gains, winning), baseline)
            found[MARGIN_COLUMNS[term]][winning] = [float(f"{khz:.3g}") for khz in sizes]
    return found


def _predict_table(
    swept: Sweep, sampling: Sampling, margins: bool, independent_states: bool, uncertainty: bool
) -> pd.DataFrame:
    table = pd.DataFrame(predict_rows(swept, sampling, uncertainty=uncertainty))
    if independent_states:
        experiments = (compile_experiment(swept.scheme, wait) for wait in swept.waits_ns)
        table["independent_fidelity"] = list(map(predict_independent_fidelity, experiments))
    return table.assign(**find_margins(swept, table.gain.tolist())) if margins else table


def predict(
    code: CodeLike | Sequence[CodeLike],
    device: DeviceLike,
    wait: DurationsLike,
    rounds: int | Sequence[int] = 0,
    *,
    control: str | None = None,
    recovery: str | None = None,
    decoder: str = "table",
    echo: bool = False,
    qubits: QubitsLike = (),
    exclude: QubitsLike = (),
    protection: str = "frame",
    round_style: str = "in-place",
    echoes: int | None = None,
    margins: bool = False,
    independent_states: bool = False,
    uncertainty: bool = False,
    trajectories: int = TRAJECTORIES,
    seed: int = 0,
    executor: Executor | None = None,
    progress: bool = False,
) -> pd.DataFrame:
    """The memory experiment's fidelity, for each code, number of rounds and wait.

    `fidelity` is the mean over the six cardinal states and the logical qubits, with no shot
    discarded. `bare_fidelity` is the best of the qubits used over the same elapsed time, and
    `best_qubit_fidelity` the best on the chip. `optimistic` names the terms that the calibration
    lacks, and the table's `attrs["assumptions"]` lists all that the model takes for granted.
    `approximation_cost` is the fidelity that synthesised circuits give up against the exact code and
    recovery, both with perfect gates and readout. `fidelity` already includes it.

    Args:
        code: One or more codes.
        device: A device, its name or its file.
        wait: One or more idle times, as text with a unit, `cirq.Duration`s or nanoseconds.
        rounds: One or more numbers of recovery rounds, equally spaced within the wait.
        control: `feed-forward`, `static` or `coherent`; by default the first that the device has.
        recovery: Its name. A γ-dependent one is built for the placed qubits and each wait.
        decoder: `table`, or `likelihood` to weigh the placed qubits' errors in the last readout.
        echo: Flips every qubit in the middle and at the end of each part of the wait.
        qubits: Where the code's qubits are to be, in order.
        exclude: Qubits not to use.
        protection: `none`; `frame` to undo the device's known detunings and ZZ; `parity-echo` to also
            refocus slow noise, with echoes that the code survives; or `xy4` to do that with XY4 pulses.
        round_style: `in-place` to decode, measure and encode again, `ancilla` to keep the data encoded, or
            `fault-tolerant` for the pair codes' `fault_tolerant_round`.
        echoes: With `parity-echo` or `xy4`, the echoes in each part of the wait. By default one, or none
            where the rounds carry the flip.
        margins: Adds `erasing_spread_khz` and `erasing_zz_khz`: how much of each unknown term would
            erase a row's gain. That takes several times as long.
        independent_states: Adds `independent_fidelity`, for which each logical qubit holds a state of its
            own. Otherwise all hold the same.
        uncertainty: Adds 95% ranges from the errors of measured values and the drift of the others:
            `fidelity_low` and `fidelity_high`, and the same for `gain` and `bare_fidelity`.
            `fidelity_width_from` and `gain_width_from` name the values that make most of the width.
            Most changes harm a code, so the prediction itself lies near the top of its range.
        trajectories: How many to follow for a circuit that is too large to sum exactly, and the most draws
            for an average over slow noise that has no closed form. `method` is then `estimate`.
        seed: Fixes those trajectories and draws.
        executor: Where the rows are computed.
        progress: Whether to show the time left.

    >>> predict("leung-4-1", "damping_only", "10us").fidelity.round(6).item()
    0.989879
    """
    if trajectories < 1 or seed < 0:
        raise ValueError("The trajectories must be at least 1, and the seed at least 0.")
    device, waits = get_device(device), read_waits(wait)
    options = MemoryOptions(
        control=control,
        recovery=recovery,
        decoder=decoder,
        echo=echo,
        qubits=as_list(qubits),
        exclude=as_list(exclude),
        protection=protection,
        round_style=round_style,
        echoes=echoes,
    )
    schemes = [
        scheme
        for each in as_list(code)
        for scheme in place_schemes(each, device, rounds, options, executor, progress)
    ]
    sweeps = [
        (number, each) for number, scheme in enumerate(schemes) for each in compile_sweeps(scheme, waits)
    ]
    work = partial(
        _predict_table,
        sampling=Sampling(trajectories, seed, trajectories),
        margins=margins,
        independent_states=independent_states,
        uncertainty=uncertainty,
    )
    tables = map_in_order(
        work, [each for _, each in sweeps], executor=executor, progress="predictions" if progress else None
    )
    # Sweeps group the waits by their gates, so the rows are put back in the order that was asked for.
    place = {ns: i for i, ns in enumerate(waits)}
    order = np.argsort([number * len(waits) + place[ns] for number, each in sweeps for ns in each.waits_ns])
    table = order_columns(pd.concat(tables).iloc[order]).reset_index(drop=True)
    table.attrs["assumptions"] = list_assumptions(device, bool((table.control == "feed-forward").any()))
    if uncertainty:
        used = {qubit for _, each in sweeps for qubit in each.layout}
        table.attrs["assumptions"][:0] = describe_uncertainty(device, sorted(used), drift=True)
    if any(scheme.code.k > 1 for scheme in schemes):
        table.attrs["assumptions"].insert(0, SAME_STATES)
    return table
