"""`study`: measure some qubits, predict what the code will do on them, run it, and write the report."""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd
from threadpoolctl import threadpool_limits

from cirq_adcodes.advice.scheme_trials import describe_scheme
from cirq_adcodes.backends.dry_run import DryRun, open_scratch_copy
from cirq_adcodes.backends.job_planning import estimate_seconds
from cirq_adcodes.backends.job_records import read_jobs
from cirq_adcodes.backends.limits import (
    MIN_SHOTS,
    BudgetLike,
    choose_max_duration_ns,
    count_spent_seconds,
    parse_budget,
)
from cirq_adcodes.backends.local_samplers import BuiltInSimulator
from cirq_adcodes.backends.sampling import SamplerLike, make_backend
from cirq_adcodes.calibration.named_devices import DeviceLike, get_device
from cirq_adcodes.calibration.qubit_labels import QubitsLike, label_qubits
from cirq_adcodes.characterization.idle_fit import Characterization
from cirq_adcodes.characterization.measured_device import guess_missing_lifetimes, run_probes
from cirq_adcodes.codes.named_codes import CodeLike, get_code
from cirq_adcodes.datasets.dataset import Dataset, find_dataset
from cirq_adcodes.memory.model.experiment import compile_experiment
from cirq_adcodes.memory.model.outcomes import TRAJECTORIES
from cirq_adcodes.memory.model.predicted_table import order_columns, predict_rows
from cirq_adcodes.memory.model.sweep import compile_sweeps
from cirq_adcodes.memory.results.comparison import Comparison
from cirq_adcodes.memory.running import MAX_CHIP_RIVALS, run_experiment
from cirq_adcodes.prediction.families import Sampling
from cirq_adcodes.reports.html_page import Page
from cirq_adcodes.studies import choices
from cirq_adcodes.studies.focus import make_focus
from cirq_adcodes.studies.logbook import Choice, Logbook, find_logbook
from cirq_adcodes.studies.page import build_study_page
from cirq_adcodes.support import files
from cirq_adcodes.support.errors import LimitError, notices
from cirq_adcodes.support.files import PathLike
from cirq_adcodes.support.table_text import to_csv
from cirq_adcodes.support.units import DurationLike, format_duration

#: This share of the budget measures the qubits. The code and its rivals get all that is left.
MEASURING_SHARE = 0.35
#: However large the budget, no circuit takes more shots. Drift outweighs the shot noise of so many.
MOST_PROBE_SHOTS, MOST_REPETITIONS = 20_000, 100_000
#: With fewer shots of each circuit, a gain is known to worse than ± 0.01.
FEWEST_REPETITIONS = 2 * MIN_SHOTS


class Study:
    """A study in one folder, from its plan to its report. The arguments are those of `study`."""

    def __init__(
        self,
        device: DeviceLike,
        *,
        out: PathLike,
        sampler: SamplerLike,
        code: CodeLike | None,
        budget: BudgetLike,
        exclude: QubitsLike,
        max_duration: DurationLike | None,
        seed: int | None,
        source: str | None,
        progress: bool,
    ) -> None:
        self.budget, given = parse_budget(budget), get_device(device)
        # Where only a few qubits lack their lifetimes, a guess might make those look the best.
        if all(each.t1_us is None or each.t2_us is None for each in given.qubits.values()):
            given = guess_missing_lifetimes(given, list(given.qubits))
        if math.isinf(self.budget):
            raise ValueError("A study needs a budget, such as 5min.")
        earlier = find_logbook(Path(out))
        if earlier:
            earlier.check_resumes(given, code, exclude)
        calibration = earlier.device if earlier else given
        # The simulated chip must stay the same when the device changes to the measured one.
        is_built_in = isinstance(sampler, str) and sampler == "simulator"
        self.backend = make_backend(
            BuiltInSimulator(calibration) if is_built_in else sampler, calibration, source
        )
        self.limit_ns = choose_max_duration_ns(self.backend, max_duration)
        self._shot_options: dict[str, Any] = {
            "seed": seed,
            "progress": progress,
            "max_duration": max_duration,
        }
        if earlier:
            self.logbook = earlier
            return
        calibration = self.backend.device
        calibration.require()
        codes = [get_code(each) for each in (choices.CODES if code is None else [code])]
        self._likeliest, qubits = choices.choose_candidates(
            codes, calibration, calibration.find(exclude), self.limit_ns
        )
        self.logbook = Logbook(Path(out), self._likeliest.scheme.code, calibration, tuple(qubits))

    @cached_property
    def _likeliest(self) -> choices.Candidate:
        """The scheme that the calibration alone suggests. It stands in for the one that is chosen later."""
        book = self.logbook
        others = choices.list_others(book.device, book.candidates)
        return choices.choose_candidates([book.code], book.device, others, self.limit_ns)[0]

    def _count_spent(self, folder: Path) -> float:
        dataset = find_dataset(folder)
        return count_spent_seconds(self.backend, dataset) if dataset else 0.0

    def _price_fewest_repetitions(self) -> tuple[int, float]:
        """The number of circuits that the likeliest scheme has, and the least that they can usefully cost."""
        waits = choices.choose_waits_to_run(self._likeliest, self.limit_ns)
        circuits = [
            task.circuit for wait in waits for task in compile_experiment(self._likeliest.scheme, wait).tasks
        ]
        return len(circuits), estimate_seconds(self.backend, circuits, FEWEST_REPETITIONS)

    def announce_plan(self) -> None:
        """Says what each stage may cost, and refuses a budget that is too small or that the account lacks."""
        book, name = self.logbook, self.backend.name
        measuring = book.choice.measuring_seconds if book.choice else MEASURING_SHARE * self.budget
        if not book.choice:
            circuits, least = self._price_fewest_repetitions()
            if least > self.budget - measuring:
                raise LimitError(
                    f"A budget of {self.budget:g} s is too small to learn anything: the {circuits} circuits "
                    f"of {book.code.name} and its rivals alone need {least:.3g} s. "
                    f"Give at least {math.ceil(least / (1 - MEASURING_SHARE))} s."
                )
        spent = measuring if book.choice else self._count_spent(book.characterization)
        spent += self._count_spent(book.memory)
        seconds_left = self.backend.read_seconds_left()
        if not spent and self.budget > seconds_left:
            raise LimitError(
                f"The budget is {self.budget:g} s, and the account has {seconds_left:.0f} s of {name} left. "
                "Nothing was sent. Give a smaller budget."
            )
        so_far = f", of which {spent:.3g} s are spent" if spent else ""
        notices.info(
            f"Plan for {book.code.name} on {book.device.name}, with {name}: "
            f"at most {self.budget:g} s of processor time{so_far}.\n"
            f"  1. Measure the qubits {label_qubits(book.candidates)}: {measuring:.3g} s.\n"
            "  2. Choose the scheme and the waits among those qubits, and fix the prediction.\n"
            f"  3. Run the code, and each of those qubits bare: {max(self.budget - measuring, 0):.3g} s."
        )

    def _measure(self, sampler: SamplerLike, out: Path) -> Characterization | None:
        book, focus = self.logbook, None
        # Circuits that are too large for derivatives leave the shots to be shared by the usual rule.
        with suppress(LimitError):
            focus = make_focus(self._likeliest.scheme, self._likeliest.waits_ns[1::2])
        try:
            return run_probes(
                book.device,
                book.candidates,
                out=out,
                sampler=sampler,
                repetitions=MOST_PROBE_SHOTS,
                source=None,
                export_only=False,
                focus=focus,
                budget=timedelta(seconds=MEASURING_SHARE * self.budget),
                **self._shot_options,
            )
        except LimitError as error:
            raise LimitError(
                f"{error} A study measures its qubits with {MEASURING_SHARE:.0%} of its budget."
            ) from None

    def _fix_choice(self, candidate: choices.Candidate, measuring_seconds: float) -> Choice:
        scheme, waits = candidate.scheme, choices.choose_waits_to_run(candidate, self.limit_ns)
        sampling, drift = Sampling(TRAJECTORIES, 0, TRAJECTORIES), self.backend.source == "hardware"
        rows = [
            row
            for each in compile_sweeps(scheme, waits)
            for row in predict_rows(each, sampling, uncertainty=True, drift=drift)
        ]
        names = ("rounds", "control", "recovery", "echo", "protection", "echoes")
        options = {name: getattr(scheme, name) for name in names} | {
            "wait": waits,
            "qubits": label_qubits(scheme.qubits),
        }
        prediction = order_columns(pd.DataFrame(rows)).sort_values("wait_ns", ignore_index=True)
        now = datetime.now(UTC).isoformat(timespec="seconds")
        return Choice(scheme.device, options, prediction, now, measuring_seconds)

    def _run_code(self, choice: Choice, sampler: SamplerLike, out: Path) -> Dataset:
        book, left = self.logbook, self.budget - choice.measuring_seconds
        if left <= 0:
            raise LimitError(
                f"Measuring the qubits has cost {choice.measuring_seconds:.3g} s. Give a larger budget."
            )
        # The processor may have charged a little more than was planned, and the account's end comes first.
        left = min(left, self._count_spent(book.memory) + max(self.backend.read_seconds_left(), 1e-3))
        return run_experiment(
            book.code,
            choice.device,
            out=out,
            sampler=sampler,
            repetitions=MOST_REPETITIONS,
            exclude=choices.list_others(choice.device, book.candidates),
            chip_rivals=MAX_CHIP_RIVALS,
            budget=timedelta(seconds=left),
            **choice.options,
            **self._shot_options,
        )

    def rehearse(self) -> pd.DataFrame:
        """The jobs that would be sent, by stage. Until the qubits are measured, the code's are a forecast."""
        book, stages = self.logbook, {}
        choice = book.choice
        if not choice:
            with open_scratch_copy(book.characterization) as folder:
                self._measure(dry_run := DryRun(self.backend), folder)
            stages["measure the qubits"] = dry_run.jobs
            seconds = self._count_spent(book.characterization) + dry_run.jobs.processor_s.sum()
            choice = self._fix_choice(self._likeliest, seconds)
        with open_scratch_copy(book.memory) as folder:
            self._run_code(choice, dry_run := DryRun(self.backend), folder)
        stages["run the code"] = dry_run.jobs
        return pd.DataFrame(
            {
                "stage": stage,
                "jobs": len(jobs),
                "shots": jobs.shots.sum(),
                "processor_s": jobs.processor_s.sum(),
            }
            for stage, jobs in stages.items()
        )

    def _measure_and_choose(self) -> Choice:
        book = self.logbook
        book.write()
        found = self._measure(self.backend, book.characterization)
        assert found is not None
        best = choices.choose_scheme(book.code, found.device, book.candidates, self.limit_ns)
        choice = self._fix_choice(best, self._count_spent(book.characterization))
        self.logbook = replace(book, choice=choice)
        self.logbook.write()
        waits = " ".join(map(format_duration, choice.options["wait"]))
        notices.info(
            f"Chosen: {describe_scheme(best.scheme)} on {label_qubits(best.layout)}, at {waits}. "
            f"The prediction is fixed in {book.folder / 'prediction.csv'}."
        )
        return choice

    def carry_out(self) -> tuple[Comparison, Page]:
        """Does whatever is not done yet, and writes the report."""
        # The matrices here are so small that several threads only get in each other's way.
        with threadpool_limits(1):
            return self._run_and_report(self.logbook.choice or self._measure_and_choose())

    def _run_and_report(self, choice: Choice) -> tuple[Comparison, Page]:
        book = self.logbook
        dataset = self._run_code(choice, self.backend, book.memory)
        spending = pd.DataFrame(
            [
                _describe_stage("Measuring the qubits", book.characterization, choice.measuring_seconds),
                _describe_stage("Running the code", book.memory, self._count_spent(book.memory)),
            ]
        )
        comparison = Comparison(dataset, progress=self._shot_options["progress"])
        files.write_text(book.folder / "results.csv", to_csv(comparison.summary()))
        page = build_study_page(book, comparison, spending, self.budget)
        page.write(book.folder / "report.html")
        return comparison, page


def _describe_stage(stage: str, folder: Path, seconds: float) -> dict[str, object]:
    dataset = Dataset(folder, warn=False)
    job_ids = [str(job.details.get("service_job_id", job.name)) for job in read_jobs(dataset)]
    return {
        "stage": stage,
        "circuits": len(dataset.circuits()),
        "shots": int(dataset.counts()["count"].sum()),
        "processor_s": seconds,
        "job_ids": " ".join(job_ids),
    }


def study(
    device: DeviceLike,
    *,
    out: PathLike,
    sampler: SamplerLike = "simulator",
    code: CodeLike | None = None,
    budget: BudgetLike = "5min",
    exclude: QubitsLike = (),
    max_duration: DurationLike | None = None,
    seed: int | None = None,
    source: str | None = None,
    progress: bool = False,
) -> Dataset:
    """Does the whole memory experiment within a budget, and gives its dataset.

    It measures some promising qubits, chooses the scheme and the waits among those, and writes its
    prediction down. Only then does it run the code and its bare rivals. `out` gets both datasets,
    results.csv and report.html. Run again, it carries on where it stopped, and a larger budget buys more
    shots of the code.

    Args:
        device: A device, its name or its file, or a Qiskit back end.
        out: The study's folder.
        sampler: As for `run_experiment`. With `simulator`, the chip is just as `device` says.
        code: A code, its name or its file. By default the small code that is predicted to do best.
        budget: The most processor time in all. Where the sampler has no prices, a shot costs its circuit
            and 250 µs.
        exclude: Qubits not to use.
        max_duration: No circuit is longer. By default the back end's limit: 40 µs on Google's engine.
        seed: Fixes the shots of `simulator`, `qvm` and a fake back end.
        source: What to call the shots of a `cirq.Sampler`: `simulator`, `qvm` or `hardware`.
        progress: Whether to show the time left.
    """
    planned = Study(
        device,
        out=out,
        sampler=sampler,
        code=code,
        budget=budget,
        exclude=exclude,
        max_duration=max_duration,
        seed=seed,
        source=source,
        progress=progress,
    )
    planned.announce_plan()
    return planned.carry_out()[0].dataset
