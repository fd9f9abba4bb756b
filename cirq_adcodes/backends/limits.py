"""The limits that a user sets on a run: its processor time, and the length of its circuits."""

from __future__ import annotations

import datetime
import math
import re
from typing import cast

from cirq_adcodes.backends.backend import Backend
from cirq_adcodes.backends.job_planning import JobPlanner, ShotCounts, estimate_seconds
from cirq_adcodes.backends.job_records import list_portions, read_jobs
from cirq_adcodes.datasets.dataset import Dataset
from cirq_adcodes.datasets.dataset_writer import count_readable_shots
from cirq_adcodes.datasets.stored_circuits import Work
from cirq_adcodes.noise.timeline import compute_duration_ns
from cirq_adcodes.support.errors import LimitError, explain_wrong_type, notices
from cirq_adcodes.support.units import DurationLike, to_nanoseconds

#: Processor time, as text with a unit such as "5min", or as a `timedelta`.
BudgetLike = str | datetime.timedelta
#: A budget is refused if it leaves no circuit this many shots, as its fidelity would be known to 5% at best.
MIN_SHOTS = 100

_SECONDS = {"ms": 1e-3, "s": 1.0, "min": 60.0, "h": 3600.0}


def parse_budget(budget: BudgetLike | None) -> float:
    """A budget in seconds. No budget is an infinite one.

    >>> parse_budget("5min"), parse_budget("90 s")
    (300.0, 90.0)
    """
    if budget is None:
        return math.inf
    if isinstance(budget, datetime.timedelta):
        seconds = budget.total_seconds()
    elif isinstance(budget, str):
        match = re.fullmatch(r"((?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?)\s*(ms|s|min|h)", budget.strip().lower())
        if not match:
            raise ValueError(f"{budget!r} is not a budget. Write it as 90s, 5min or 1h.")
        seconds = float(match[1]) * _SECONDS[match[2]]
    else:
        raise explain_wrong_type("A budget", budget, "text such as '5min', or a timedelta")
    if seconds <= 0:
        raise ValueError(f"A budget must be above zero, not {budget!r}.")
    return seconds


def choose_max_duration_ns(backend: Backend, max_duration: DurationLike | None) -> float:
    """The user's limit on the length of a circuit, or else the back end's."""
    return backend.max_duration_ns if max_duration is None else to_nanoseconds(max_duration)


def check_durations(backend: Backend, work: Work, max_duration: DurationLike | None) -> None:
    """Refuses circuits that last longer than the limit."""
    limit = choose_max_duration_ns(backend, max_duration)
    if math.isinf(limit):
        return
    durations = [compute_duration_ns(circuit, backend.device) for _, circuit in work]
    too_long = [ns for ns in durations if ns > limit]
    if too_long:
        whose = f"that {backend.name} accepts" if max_duration is None else "of --max-duration"
        raise LimitError(
            f"{len(too_long)} of {len(work)} circuits last longer than the {limit / 1e3:g} µs {whose}, up "
            f"to {max(too_long) / 1e3:.4g} µs with their gates and readout. Choose shorter waits."
        )


def count_spent_seconds(backend: Backend, dataset: Dataset) -> float:
    """What a dataset has cost: its jobs as recorded, and any other shots as they would be priced now."""
    priced = [job for job in read_jobs(dataset) if "seconds" in job.details]
    paid_for = {(each.stored.id, job.name + each.suffix) for job in priced for each in list_portions(job)}
    circuits, shots = [], []
    for stored, _ in dataset.circuits():
        unpriced = [path for path in dataset.batch_files(stored) if (stored.id, path.stem) not in paid_for]
        others = sum(count_readable_shots(dataset, stored, path) or 0 for path in unpriced)
        if others:
            circuits.append(dataset.circuit(stored))
            shots.append(others)
    recorded = sum(cast(float, job.details["seconds"]) for job in priced)
    return recorded + estimate_seconds(backend, circuits, shots)


def fit_to_budget(
    planner: JobPlanner, wanted: ShotCounts, held: ShotCounts, budget: float, spent: float
) -> ShotCounts:
    """The `wanted` shots, all cut by one factor until those that are not `held` fit what is left."""
    # Shots that are multiples of one unit stay so, since they need fewer jobs.
    unit = math.gcd(*wanted.values())
    steps = unit if unit >= MIN_SHOTS else max(wanted.values())

    def scale(step: int) -> ShotCounts:
        return {name: math.ceil(shots * step / steps) for name, shots in wanted.items()}

    def price(step: int) -> float:
        return planner.price(planner.plan({name: n - held.get(name, 0) for name, n in scale(step).items()}))

    left = max(budget - spent, 0)
    if price(steps) <= left:
        return wanted
    so_far = f", of which {spent:.3g} s are spent," if spent else ""
    fits, too_many = min(math.ceil(steps * MIN_SHOTS / max(wanted.values())), steps), steps
    if price(fits) > left:
        raise LimitError(
            f"A budget of {budget:.4g} s{so_far} is too small to learn anything: {len(wanted)} circuits need "
            f"{price(fits):.3g} s for {max(scale(fits).values())} shots. Raise it, or run fewer circuits."
        )
    while too_many - fits > 1:
        middle = (fits + too_many) // 2
        fits, too_many = (middle, too_many) if price(middle) <= left else (fits, middle)
    notices.info(
        f"The budget of {budget:.4g} s{so_far} allows {max(scale(fits).values()):,} of the "
        f"{max(wanted.values()):,} repetitions."
    )
    return scale(fits)
