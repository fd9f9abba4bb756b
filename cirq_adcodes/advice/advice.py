"""`advise`: whether any code beats a bare qubit on a device, and if not, what would have to improve."""

from __future__ import annotations

import shlex
from collections.abc import Iterable, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from cirq_adcodes.advice import error_budget, scheme_search
from cirq_adcodes.advice.scheme_search import Trial, best_of
from cirq_adcodes.calibration.named_devices import DeviceLike, get_device
from cirq_adcodes.calibration.qubit_labels import QubitsLike, listed
from cirq_adcodes.codes.named_codes import CodeLike, get_code
from cirq_adcodes.noise.model_assumptions import assumptions
from cirq_adcodes.protocols.memory_experiment import Experiment, compiled
from cirq_adcodes.protocols.memory_scheme import scheme_for
from cirq_adcodes.recovery.named_recoveries import recovery_name
from cirq_adcodes.reports.plots import new_axes, plain
from cirq_adcodes.support.errors import check_choice
from cirq_adcodes.support.sweep import as_list
from cirq_adcodes.support.units import format_duration

CODES = (
    "leung-4-1", "pair-6-2", "pair-8-3", "pair-10-4", "hamming-7-3", "gottesman-8-3",
    "five-5-1", "steane-7-1", "shor-9-1", "dual-rail-bare",
)  # fmt: skip
MIN_ACCEPTANCE = 0.25


@dataclass(frozen=True, eq=False)
class Advice:
    """The outcome of a search. Every figure is a prediction, and each is computed when first read.

    Attributes:
        scans: Each scheme at every wait.
        baseline: `used` for the best of a scheme's own qubits, or `chip` for the best anywhere.
        skipped: Why any code was left out.
    """

    scans: Sequence[Sequence[Trial]]
    baseline: str
    skipped: Sequence[str]

    def _ranked(self, postselected: bool) -> list[Trial]:
        def allowed(trial: Trial) -> bool:
            return not postselected or MIN_ACCEPTANCE <= trial.row["acceptance"] < 1 - 1e-9

        choices = ([trial for trial in trials if allowed(trial)] for trials in self.scans)
        best = [best_of(trials, self.baseline, postselected) for trials in choices if trials]
        if not postselected:
            best = [
                t for t in best if t.gain(self.baseline) > 0 or scheme_search.can_correct(t.scheme.code)
            ] or best
        return sorted(best, key=lambda trial: -round(trial.gain(self.baseline, postselected), 10))

    @cached_property
    def _best(self) -> Trial:
        return self._ranked(False)[0]

    @cached_property
    def experiment(self) -> Experiment:
        """The best scheme that discards no shot, at its best wait."""
        return compiled(self._best.scheme, self._best.row["wait_ns"])

    @cached_property
    def _at_every_wait(self) -> list[Experiment]:
        return [
            compiled(self._best.scheme, wait) for wait in scheme_search.waits_for(self._best.scheme.device)
        ]

    @property
    def gain(self) -> float:
        return self._best.gain(self.baseline)

    @property
    def assumptions(self) -> list[str]:
        return assumptions(self._best.scheme.device, bool((self.table.control == "feed-forward").any()))

    @cached_property
    def table(self) -> pd.DataFrame:
        """Each scheme at its best wait, best first: those that discard no shot, then post-selected ones.

        In a `postselected` row, `gain` is that of the post-selected fidelity, at the row's acceptance.
        """
        return pd.DataFrame(
            {"postselected": postselected} | trial.row | {"gain": trial.gain(self.baseline, postselected)}
            for postselected in (False, True)
            for trial in self._ranked(postselected)
        )

    @cached_property
    def budget(self) -> pd.DataFrame:
        """The best scheme's error by source, with the factor at which each breaks even."""
        return error_budget.error_budget(self.experiment, self._at_every_wait, self.baseline)

    @cached_property
    def break_even_map(self) -> pd.DataFrame:
        return error_budget.break_even_map(self._at_every_wait[::2], self.baseline)

    @cached_property
    def repetitions(self) -> float:
        """The shots for each circuit at which the gain, or loss, over its own bare qubit is 3σ."""
        return error_budget.repetitions_for(self.experiment, self._best.row["gain"])

    @cached_property
    def with_median_dephasing(self) -> pd.DataFrame:
        """The best scheme when no qubit's dephasing stands out: as it is, and placed and timed anew."""
        best, device = self._best, self._best.scheme.device.with_median_dephasing()
        scheme = replace(best.scheme, device=device)
        if device.qubits == best.scheme.device.qubits:
            same, anew = [best], []
        else:
            # An adapted recovery may need other ancillas under other noise, so the plain one backs it up.
            simplest = replace(scheme, recovery=recovery_name(scheme.code, None), rounds=0, qubits=())
            same, anew = scheme_search.scan(scheme), scheme_search.best_plain(simplest, self.baseline)
            anew += scheme_search.scan(replace(scheme, qubits=anew[0].scheme.qubits)) if anew else []
        trials = [("as advised", trial) for trial in same if trial.row["wait_ns"] == best.row["wait_ns"]]
        if same or anew:
            trials.append(("placed and timed anew", best_of([*same, *anew], self.baseline)))
        rows = [{"scheme": name} | t.row | {"gain": t.gain(self.baseline)} for name, t in trials]
        return pd.DataFrame(rows, columns=["scheme", *best.row])

    def command(self, code: str | None = None, device: Sequence[str] = ()) -> str:
        """The `adcodes run` line that tests the best scheme, with twice the shots that 3σ needs.

        Args:
            code: The code's file, if it has no name in the catalogue.
            device: The arguments that give the device, if its name does not.
        """
        row = self._best.row
        repetitions = max(int(float(f"{min(2 * self.repetitions, 1e9):.2g}")), 1000)
        words = ["adcodes", "run", code or row["code"], *(device or ("--device", row["device"]))]
        words += ["--wait", format_duration(row["wait_ns"]), "--rounds", str(row["rounds"])]
        words += [
            "--control",
            row["control"],
            "--recovery",
            row["recovery"],
            "--qubits",
            *row["qubits"].split(),
        ]
        words += ["--exclude", *listed(self._best.scheme.exclude).split()] * bool(self._best.scheme.exclude)
        words += ["--decoder", "likelihood"] * row["basis_dependent"] + ["--echo"] * row["echo"]
        return shlex.join([*words, "--repetitions", str(repetitions), "--out", "advised-run"])

    def conclusion(self) -> str:
        row = self._best.row
        options = [f"{row['rounds']} {row['control']} rounds"] * bool(row["rounds"]) + ["an echo"] * row[
            "echo"
        ]
        options += ["the likelihood decoder (which depends on the basis)"] * row["basis_dependent"]
        options += ["feed-forward that the device does not accept"] * (not row["device_accepts"])

        def against(column: str, rival: str) -> str:
            gain = row["fidelity"] - row[column]
            return f"{'beats' if gain > 0 else 'loses to'} {rival} by {abs(gain):.4f}"

        median = self.with_median_dephasing.gain.max()
        survival = f"its best gain is {median:+.4f}" + (
            ", so the advice does not survive" if median <= 0 < self.gain else ""
        )
        return (
            f"Best with no shot discarded: {row['code']} with {', '.join([row['recovery'], *options])} on "
            f"{row['qubits']}, at a wait of {format_duration(row['wait_ns'])}. Its predicted fidelity "
            f"{row['fidelity']:.4f} {against('bare_fidelity', 'the best of its own qubits')} and "
            f"{against('best_qubit_fidelity', 'the best qubit on the chip')}. With the median "
            f"dephasing time on every qubit, {survival}."
        )

    def plot(self) -> Figure:
        """The break-even map."""
        grid = self.break_even_map.pivot(
            index="gate_and_readout_factor", columns="dephasing_factor", values="gain"
        )
        figure, axes = new_axes(
            "dephasing improves by a factor of", "gates and readout improve by a factor of", (6.4, 4.8)
        )
        x, y, limit = (np.log2(grid.columns), np.log2(grid.index), max(abs(grid.to_numpy()).max(), 1e-9))
        filled = axes.contourf(x, y, grid, np.linspace(-limit, limit, 21), cmap="RdBu")
        if grid.min(axis=None) < 0 < grid.max(axis=None):
            axes.contour(x, y, grid, [0], colors="black")
            axes.plot([], [], color="black", label="break-even")
        axes.plot(0, 0, "*", color="black", markersize=12, label="as calibrated")
        axes.set_xticks(x, [f"{factor:g}" for factor in grid.columns])
        axes.set_yticks(y, [f"{factor:g}" for factor in grid.index])
        axes.set_title(plain(f"{self._best.row['code']} on {self._best.row['device']}, predicted"))
        axes.legend(loc="upper left")
        rival = "its best qubit" if self.baseline == "used" else "the chip's best qubit"
        figure.colorbar(filled, label=f"gain over {rival}, at the best wait", format="%.3f")
        return figure


def advise(
    device: DeviceLike,
    codes: Iterable[CodeLike] = CODES,
    *,
    feed_forward: bool = False,
    baseline: str = "used",
    exclude: QubitsLike = (),
    executor: Executor | None = None,
    progress: bool = False,
) -> Advice:
    """Searches codes, placements, waits, rounds and recoveries for a gain over a bare qubit.

    Args:
        device: A device, its name or its file.
        codes: The codes to try.
        feed_forward: Also try feed-forward on a device that does not accept it.
        baseline: Rank against the best of a scheme's `used` qubits, or the best on the `chip`.
        exclude: Qubits not to use.
        executor: Where the schemes are tried.
        progress: Whether to show the time left.
    """
    check_choice("baseline", baseline, scheme_search.BASELINES)
    device = get_device(device)
    device.require()
    excluded = device.find(exclude)
    scheme_search.waits_for(device)
    schemes, skipped = [], []
    for code in list(map(get_code, as_list(codes))):
        try:
            schemes.append(scheme_for(code, device, control="static", exclude=excluded))
        except ValueError as error:
            skipped.append(str(error))
    controls = (
        ["feed-forward"] * (device.feed_forward or feed_forward)
        + ["static"] * (not device.feed_forward)
        + ["coherent"]
    )
    scans, unplaced = scheme_search.search(schemes, controls, baseline, executor, progress)
    if not scans:
        raise ValueError(f"No code fits {device.name}. {' '.join([*skipped, *unplaced][:1])}")
    return Advice(scans, baseline, [*skipped, *unplaced])
