"""`advise`: whether any code beats a bare qubit on a device, and if not, what would have to improve."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, field
from functools import cached_property, partial

import pandas as pd
from matplotlib.figure import Figure

from cirq_adcodes.advice import advice_text, calibration_drift, scheme_search, scheme_trials
from cirq_adcodes.advice.break_even_plot import plot_break_even
from cirq_adcodes.advice.calibration_drift import SURE, UnderDrift, judge_under_drift
from cirq_adcodes.advice.median_dephasing import try_median_dephasing
from cirq_adcodes.advice.scheme_trials import Trial, pick_best
from cirq_adcodes.calibration.device import Device
from cirq_adcodes.calibration.named_devices import DeviceLike, get_device
from cirq_adcodes.calibration.qubit_labels import QubitsLike
from cirq_adcodes.calibration.uncertainty import describe_uncertainty
from cirq_adcodes.codes.code import Code
from cirq_adcodes.codes.named_codes import CodeLike, get_code
from cirq_adcodes.memory.circuits.options import MemoryOptions, Scheme, make_scheme
from cirq_adcodes.memory.model import error_budget
from cirq_adcodes.memory.model.experiment import Experiment, compile_experiment
from cirq_adcodes.memory.model.outcomes import TRAJECTORIES
from cirq_adcodes.memory.model.predicted_table import find_margins, order_columns, predict_rows
from cirq_adcodes.memory.model.sweep import Sweep, compile_sweeps
from cirq_adcodes.noise.model_assumptions import list_assumptions
from cirq_adcodes.prediction.families import Sampling
from cirq_adcodes.support.errors import check_choice
from cirq_adcodes.support.notebook import render_card
from cirq_adcodes.support.sweep import as_list, map_in_order

CODES = (
    "leung-4-1", "pair-6-2", "pair-8-3", "pair-10-4", "hamming-7-3", "gottesman-8-3",
    "five-5-1", "steane-7-1", "shor-9-1", "dual-rail-bare",
)  # fmt: skip
MIN_ACCEPTANCE = 0.25
FINALISTS = 5


def _judge_finalist(trial: Trial, baseline: str) -> tuple[Trial, UnderDrift]:
    """A finalist under drift. If the search sampled its slow noise, that is done afresh with more draws."""
    if trial.row["method"] != "exact":
        (swept,) = compile_sweeps(trial.scheme, [trial.row["wait_ns"]])
        trial = Trial(trial.scheme, *predict_rows(swept, Sampling(TRAJECTORIES, 1, TRAJECTORIES)))
    return trial, judge_under_drift(trial, baseline)


def _rate_finalist(trial: Trial, drift: UnderDrift, baseline: str) -> tuple[float, float]:
    """The chance of winning, and then the gain.

    Drift costs least at the shortest wait, so among sure losers it is the gain as calibrated that tells
    which is nearest to winning.
    """
    chance = drift["chance_of_winning"]
    if calibration_drift.name_verdict(chance) == "loses":
        return 0.0, round(trial.compute_gain(baseline), 10)
    return min(chance, SURE), round(drift["drift_gain"], 10)


def _make_row(trial: Trial, baseline: str, postselected: bool = False) -> dict[str, object]:
    return {**trial.row, "gain": trial.compute_gain(baseline, postselected)}


@dataclass(frozen=True, eq=False, repr=False)
class Advice:
    """The outcome of a search. Every figure is a prediction, and each is computed when first read.

    Attributes:
        scans: Each scheme at every wait.
        baseline: `used` for the best of a scheme's own qubits, or `chip` for the best anywhere.
        skipped: Each scheme that was left out, with the reason.
        progress: Whether slow steps show the time left.
    """

    scans: Sequence[Sequence[Trial]]
    baseline: str
    skipped: Sequence[str]
    progress: bool = field(default=False, kw_only=True)

    def __repr__(self) -> str:
        return f"<Advice for {self.scans[0][0].scheme.device.name}: {len(self.scans)} schemes>"

    def _repr_html_(self) -> str:
        shown = [
            "code",
            "wait_ns",
            "rounds",
            "protection",
            "fidelity",
            "optimistic",
            "gain",
            "chance_of_winning",
            "verdict",
        ]
        finalists = self.table[shown].dropna().to_html(index=False, float_format="{:.4g}".format)
        return render_card(
            f"Advice for {self._best.scheme.device.name}", {"Predicted": self.conclusion()}, finalists
        )

    def _rank(self, postselected: bool) -> list[Trial]:
        """Each scheme at its best wait, by its gain as calibrated."""
        best = []
        for trials in self.scans:
            if postselected:
                trials = [each for each in trials if MIN_ACCEPTANCE <= each.row["acceptance"] < 1 - 1e-9]
            if trials:
                best.append(pick_best(trials, self.baseline, postselected))
        if not postselected:
            hopeful = [
                t
                for t in best
                if t.compute_gain(self.baseline) > 0 or scheme_trials.can_correct(t.scheme.code)
            ]
            best = hopeful or best
        return sorted(best, key=lambda trial: -round(trial.compute_gain(self.baseline, postselected), 10))

    @cached_property
    def _contenders(self) -> list[Trial]:
        """The leaders, and the best scheme with echoes, which suffers least when a phase drifts."""
        ranked = self._rank(False)
        echoed = [trial for trial in ranked if trial.scheme.protection == "parity-echo"]
        return [
            trial
            for place, trial in enumerate(ranked)
            if place < FINALISTS or any(trial is each for each in echoed[:1])
        ]

    @cached_property
    def _finalists(self) -> list[tuple[Trial, UnderDrift]]:
        judged = map_in_order(
            partial(_judge_finalist, baseline=self.baseline),
            self._contenders,
            progress="drift" if self.progress else None,
        )
        return sorted(judged, key=lambda each: _rate_finalist(each[0], each[1], self.baseline), reverse=True)

    @property
    def _best(self) -> Trial:
        return self._finalists[0][0]

    @cached_property
    def experiment(self) -> Experiment:
        """The best scheme that discards no shot, at its best wait."""
        return compile_experiment(self._best.scheme, self._best.row["wait_ns"])

    @cached_property
    def _at_best_wait(self) -> Sweep:
        return compile_sweeps(self._best.scheme, [self._best.row["wait_ns"]])[0]

    @cached_property
    def _at_every_wait(self) -> list[Sweep]:
        """For a scheme that is slow to evaluate, the best wait has to stand for them all."""
        scheme, row = self._best
        if row["method"] != "exact" or len(self._at_best_wait.layout) > 6 or scheme.round_style == "ancilla":
            return [self._at_best_wait]
        return compile_sweeps(scheme, scheme_trials.choose_waits(scheme.device))

    @property
    def gain(self) -> float:
        """The best scheme's gain over the baseline, as calibrated."""
        return self._best.compute_gain(self.baseline)

    @property
    def chance_of_winning(self) -> float:
        """The share of drifted calibrations in which the best scheme beats the baseline."""
        return self._finalists[0][1]["chance_of_winning"]

    @cached_property
    def margins(self) -> dict[str, float]:
        """How much of each unknown term, in kHz, would erase the best scheme's gain."""
        return {
            name: float(khz[0])
            for name, khz in find_margins(self._at_best_wait, [self.gain], self.baseline).items()
        }

    @property
    def assumptions(self) -> list[str]:
        """All that the figures take for granted."""
        feed_forward = bool((self.table.control == "feed-forward").any())
        device = self._best.scheme.device
        errors = describe_uncertainty(device, device.usable_qubits, drift=True)
        return [*list_assumptions(device, feed_forward), *errors, calibration_drift.ASSUMPTION]

    @cached_property
    def table(self) -> pd.DataFrame:
        """Each scheme at its best wait: the finalists, the others, and then post-selected ones.

        Only finalists have figures under drift and a `verdict`. In a `postselected` row, `gain` is that of
        the post-selected fidelity, at the row's acceptance.
        """
        rows = []
        for trial, drift in self._finalists:
            verdict = calibration_drift.name_verdict(drift["chance_of_winning"])
            rows.append({**_make_row(trial, self.baseline), **drift, "verdict": verdict})
        others = [trial for trial in self._rank(False) if not any(trial is each for each in self._contenders)]
        rows += [_make_row(trial, self.baseline) for trial in others]
        kept = len(rows)
        rows += [_make_row(trial, self.baseline, postselected=True) for trial in self._rank(True)]
        table = order_columns(pd.DataFrame(rows))
        table.insert(0, "postselected", table.index >= kept)
        return table

    @cached_property
    def budget(self) -> pd.DataFrame:
        """The best scheme's error by source, with the factors at which each breaks even."""
        return error_budget.build_error_budget(self._at_best_wait, self._at_every_wait, self.baseline)

    @cached_property
    def break_even_map(self) -> pd.DataFrame:
        """The best scheme's gain as dephasing, and gates with readout, improve by factors."""
        return error_budget.map_break_even(self._at_every_wait, self.baseline)

    @cached_property
    def repetitions(self) -> float:
        """The shots for each circuit at which the gain, or loss, over its own bare qubit is 3σ."""
        return error_budget.count_repetitions_needed(self.experiment, self._best.row["gain"])

    @cached_property
    def with_median_dephasing(self) -> pd.DataFrame:
        """The best scheme when no qubit's dephasing stands out: as it is, and placed and timed anew."""
        named = try_median_dephasing(self._best, self.baseline)
        table = order_columns(pd.DataFrame([_make_row(trial, self.baseline) for _, trial in named]))
        table.insert(0, "scheme", [name for name, _ in named])
        return table

    def command(self, code: str | None = None, device: Sequence[str] = ()) -> str:
        """The `adcodes run` line for the best scheme, with twice the shots for 3σ and at least 1,000.

        Args:
            code: The code's file, if it has no name in the catalogue.
            device: The arguments that give the device, if its name does not.
        """
        repetitions = max(int(float(f"{min(2 * self.repetitions, 1e9):.2g}")), 1000)
        return advice_text.write_run_command(self._best, repetitions, code, device)

    def first_step(self, device: Sequence[str] = ()) -> str:
        """The `adcodes characterize` line to run first, or nothing if no term is unknown.

        Args:
            device: The arguments that give the device, if its name does not.
        """
        return (
            advice_text.write_characterize_command(self._best, device) if self._best.row["optimistic"] else ""
        )

    def conclusion(self, device: Sequence[str] = ()) -> str:
        """The advice in a paragraph. Where terms are unknown, it begins with how to measure them.

        Args:
            device: The arguments that give the device, if its name does not.
        """
        median_gain = self.with_median_dephasing.gain.max()
        text = advice_text.write_conclusion(*self._finalists[0], self.margins, median_gain, self.baseline)
        if not self.first_step():
            return text
        return (
            f"First measure what the calibration lacks, on the processor: `{self.first_step(device)}`. "
            f"`adcodes study` does that and then the whole experiment. {text}"
        )

    def plot(self) -> Figure:
        """The break-even map."""
        title = f"{self._best.row['code']} on {self._best.row['device']}, predicted"
        return plot_break_even(self.break_even_map, title, self.baseline)


def _make_schemes(
    codes: Sequence[Code], device: Device, exclude: QubitsLike
) -> tuple[list[Scheme], list[str]]:
    """The plain scheme of each code that has room, and why the others have none."""
    schemes, skipped = [], []
    for code in codes:
        try:
            schemes.append(make_scheme(code, device, 0, MemoryOptions(control="static", exclude=exclude)))
        except ValueError as error:
            skipped.append(str(error))
    return schemes, skipped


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
    """Searches codes, placements, waits, rounds, recoveries and protections for a gain over a bare qubit.

    Where only some qubits have been characterised, and a code has room on those, it uses no others.

    Args:
        device: A device, its name or its file.
        codes: The codes to try.
        feed_forward: Also try feed-forward on a device that does not accept it.
        baseline: Rank against the best of a scheme's `used` qubits, or the best on the `chip`.
        exclude: Qubits not to use.
        executor: Where the schemes are tried.
        progress: Whether to show the time left.

    >>> advice = advise("willow_pink", ["leung-4-1"])
    >>> round(float(advice.gain), 4), advice.table.verdict[0]
    (0.0034, 'toss-up')
    """
    check_choice("baseline", baseline, scheme_trials.BASELINES)
    device = get_device(device)
    device.require()
    scheme_trials.choose_waits(device)
    chosen, excluded = list(map(get_code, as_list(codes))), device.find(exclude)
    unmeasured = [qubit for qubit in device.usable_qubits if device.qubits[qubit].spread_khz is None]
    schemes, skipped = _make_schemes(chosen, device, excluded)
    # An unmeasured qubit looks better than a measured one only because some of its noise is unknown.
    if unmeasured and (among_measured := _make_schemes(chosen, device, [*excluded, *unmeasured]))[0]:
        schemes, skipped = among_measured
        skipped.append(
            f"{len(unmeasured)} qubits: they were not measured, and would look better than they are."
        )
    controls = ["coherent"]
    if device.feed_forward or feed_forward:
        controls.append("feed-forward")
    if not device.feed_forward:
        controls.append("static")
    scans, left_out = scheme_search.search(schemes, controls, baseline, executor, progress)
    skipped += left_out
    if not scans:
        raise ValueError(f"No code fits {device.name}. {' '.join(skipped[:1])}")
    return Advice(scans, baseline, skipped, progress=progress)
