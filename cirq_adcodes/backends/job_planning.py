"""Dividing the shots that circuits lack into jobs, and what those jobs cost.

A chip drifts. If each circuit took all its shots at once, that drift would look like a lifetime or a
gain. So the shots are taken in several passes over all the circuits. A pass is in shuffled order,
and the next in the reverse of it, which cancels a steady drift.
"""

from __future__ import annotations

import math
import uuid
from collections.abc import Iterable, Mapping, Sequence
from datetime import UTC, datetime
from functools import cached_property
from typing import NamedTuple

import cirq

from cirq_adcodes.backends.backend import Backend, Job
from cirq_adcodes.datasets.stored_circuits import StoredCircuit, Work, shuffle_names
from cirq_adcodes.noise.timeline import compute_duration_ns

#: The numbers of passes to try, the best first. They are even, so that each pass has its reverse.
PASS_COUNTS = (4, 2)
#: With fewer shots of a circuit in a pass, their noise would hide any drift.
MIN_PASS_SHOTS = 100
#: The most shots of one circuit that are taken at once, and so that a killed run can lose.
BATCH_SHOTS = 100_000
#: Passes may add this share to the processor time, by the jobs that they add.
MAX_EXTRA_COST = 0.05

#: Numbers of shots, by the names of circuits.
ShotCounts = Mapping[str, int]


class _Entry(NamedTuple):
    """One appearance of a circuit in a job."""

    name: str
    shots: int
    pass_index: int


def divide_evenly(total: int, parts: int) -> list[int]:
    """Whole numbers that add up to `total` and differ by at most one."""
    return [total // parts + (index < total % parts) for index in range(parts)]


def _divide_into_passes(owed: ShotCounts, count: int) -> list[ShotCounts]:
    """The shots of each pass. Multiples of one unit stay so, which lets their circuits share a job."""
    unit = math.gcd(*owed.values())
    if unit >= MIN_PASS_SHOTS:
        return [{name: n // unit * part for name, n in owed.items()} for part in divide_evenly(unit, count)]
    parts = {name: divide_evenly(n, count) for name, n in owed.items()}
    return [{name: each[index] for name, each in parts.items()} for index in range(count)]


class JobPlanner:
    """Plans and prices jobs of some circuits, on one back end."""

    def __init__(self, backend: Backend, work: Work) -> None:
        self.backend, self.work = backend, work
        self._stored = {stored.id: stored for stored, _ in work}
        self._weights = {stored.id: backend.weigh_circuit(circuit) for stored, circuit in work}
        self._max_job_shots = backend.limit_job_shots(work) if work else 1

    @cached_property
    def _shot_seconds(self) -> dict[str, float]:
        device, between = self.backend.device, self.backend.shot_seconds
        return {stored.id: 1e-9 * compute_duration_ns(each, device) + between for stored, each in self.work}

    def price(self, jobs: Iterable[Job]) -> float:
        """Seconds of processor time. A job has a fixed cost, and a shot costs its circuit and a pause."""
        return sum(
            self.backend.job_seconds + job.shots * sum(self._shot_seconds[each.id] for each in job.circuits)
            for job in jobs
        )

    def _fill_jobs(self, entries: Iterable[_Entry]) -> list[list[_Entry]]:
        """Fills one job after another. All the circuits of a job have the same number of shots."""
        # Passes can share a job only if it runs its circuits one after another.
        shares_jobs = self.backend.drifts and not self.backend.interleaves
        jobs: list[list[_Entry]] = []
        load = 0.0
        for entry in entries:
            job, weight = jobs[-1] if jobs else [], self._weights[entry.name]
            alike = (
                job and job[0].shots == entry.shots and (shares_jobs or job[0].pass_index == entry.pass_index)
            )
            if alike and load + weight <= 1 + 1e-9 and (len(job) + 1) * entry.shots <= self._max_job_shots:
                job.append(entry)
                load += weight
            else:
                jobs.append([entry])
                load = weight
        return jobs

    def _arrange(self, shots: ShotCounts, index: int) -> list[_Entry]:
        """One pass, in the order in which it runs."""
        backend = self.backend
        names = shuffle_names(shots, index // 2) if backend.drifts else shots
        entries = [_Entry(name, shots[name], index) for name in names if shots[name]]
        if not backend.drifts:
            return sorted(entries, key=lambda entry: entry.shots)
        sizes = {entry.shots for entry in entries}
        if len(sizes) > 1 and (backend.is_service or backend.job_seconds):
            # To save jobs, either like sizes go together, or a circuit with more shots comes more often.
            unit, options = math.gcd(*sizes), [sorted(entries, key=lambda entry: entry.shots)]
            if sum(shots.values()) // unit <= backend.max_job_circuits * len(sizes):
                turns = range(0, max(sizes), unit)
                options.append([e._replace(shots=unit) for done in turns for e in entries if e.shots > done])
            entries = min(options, key=lambda option: len(self._fill_jobs(option)))
        return entries[::-1] if index % 2 else entries

    def _pack(self, passes: Sequence[ShotCounts]) -> list[Job]:
        """The jobs that run these passes, one after another."""
        now = datetime.now(UTC).isoformat(timespec="microseconds")
        entries = [entry for index, shots in enumerate(passes) for entry in self._arrange(shots, index)]
        groups, jobs = self._fill_jobs(entries), []
        for members in groups:
            indices = [[entry.pass_index] for entry in members]
            if self.backend.interleaves and len(groups) == 1:
                # The job's own order makes the passes, at no cost.
                indices = [list(range(_count_passes(members[0].shots)))] * len(members)
            names = [[f"{now}/{index:05d}" for index in each] for each in indices if self.backend.drifts]
            circuits = [self._stored[entry.name] for entry in members]
            jobs.append(Job(f"adcodes-job-{uuid.uuid4().hex}", circuits, members[0].shots, passes=names))
        return jobs

    def plan(self, owed: ShotCounts) -> list[Job]:
        """The jobs that take the `owed` shots."""
        owed = {name: shots for name, shots in owed.items() if shots > 0}
        if not owed:
            return []
        most, at_once = max(owed.values()), min(BATCH_SHOTS, self._max_job_shots)
        if not self.backend.drifts:
            # A circuit's batches depend on its own shots alone, so a resumed run draws the same ones.
            starts = range(0, most, at_once)
            return self._pack(
                [{n: min(s - done, at_once) for n, s in owed.items() if s > done} for done in starts]
            )
        fewest = math.ceil(most / at_once)
        cheapest = self._pack(_divide_into_passes(owed, fewest))
        if self.backend.interleaves and len(cheapest) == 1:
            return cheapest
        for count in PASS_COUNTS:
            if not fewest < count <= _count_passes(most):
                continue
            jobs = self._pack(_divide_into_passes(owed, count))
            extra = (len(jobs) - len(cheapest)) * self.backend.job_seconds
            if extra <= 0 or extra <= MAX_EXTRA_COST * self.price(cheapest):
                return jobs
        return cheapest


def _count_passes(shots: int) -> int:
    """The most passes that leave `MIN_PASS_SHOTS` in each."""
    return next((count for count in PASS_COUNTS if shots >= count * MIN_PASS_SHOTS), 1)


def estimate_seconds(backend: Backend, circuits: Sequence[cirq.Circuit], shots: int | Sequence[int]) -> float:
    """The processor time of the jobs that a run of these circuits would send.

    Args:
        backend: One from `make_backend`, which knows the device.
        circuits: Compiled for that device.
        shots: For every circuit, or for each.
    """
    each = list(shots) if isinstance(shots, Iterable) else [shots] * len(circuits)
    work = [(StoredCircuit(str(index), ()), circuit) for index, circuit in enumerate(circuits)]
    planner = JobPlanner(backend, work)
    return planner.price(planner.plan({stored.id: int(n) for (stored, _), n in zip(work, each, strict=True)}))
