"""Running steps on every branch of a circuit."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np

from cirq_adcodes.records.bits import find_distinct_rows
from cirq_adcodes.simulation.fused_steps import Step
from cirq_adcodes.simulation.state_storage import Dense, Tensors, choose_storage
from cirq_adcodes.support.errors import LimitError

#: An outcome that is less likely than this, given its branch, is rounding error.
_IMPOSSIBLE = 1e-15
MAX_RECORD_BYTES = 2**30


def _find_possible(weights: np.ndarray) -> np.ndarray:
    """Which outcomes (columns) of each branch (rows) are more than rounding error."""
    return weights > _IMPOSSIBLE * abs(weights.sum(axis=1, keepdims=True))


@dataclass
class Branches:
    """Unnormalised states, each with its classical record.

    Attributes:
        density: Whether the states are density matrices, or else kets.
        state: One tensor for each branch.
        slots: The slot of each column of `records`.
        records: One row for each branch.
        shots: When sampling, how many shots took each branch. States are then kept normalised.
    """

    density: bool
    state: Tensors
    slots: list[int]
    records: np.ndarray
    shots: np.ndarray | None

    def read(self, slot: int) -> np.ndarray:
        """The recorded bit of this slot in each branch."""
        return self.records[:, self.slots.index(slot)]

    def columns(self, slots: Sequence[int]) -> np.ndarray:
        """The recorded bits of these slots, with a row for each branch."""
        place = {slot: column for column, slot in enumerate(self.slots)}
        return self.records.take([place[slot] for slot in slots], axis=1)

    def advance(self, step: Step, rng: np.random.Generator | None) -> None:
        """Applies a step. With several outcomes, each branch splits into those that can occur."""
        maps, case = self._list_cases(step) if step.tests else (step.maps, None)
        outcomes = maps.shape[1]
        size = len(self.records) * outcomes * (len(self.slots) + 16)
        if size > MAX_RECORD_BYTES:
            raise LimitError(f"the records need {size >> 20} MiB, and the limit is 1 GiB")
        inputs, outputs = step.wires(self.density)
        if outcomes == 1 and not step.slots:
            self.state = choose_storage(self.state, maps).apply(maps, inputs, outputs, case)
            return
        if self.shots is None or rng is None:
            state = choose_storage(self.state, maps).apply(maps, inputs, outputs, case)
            (kept,) = _find_possible(state.weights(self.density).reshape(-1, outcomes)).ravel().nonzero()
            self.state = state if len(kept) == state.branches else state.select(kept, None)
        else:
            kept = self._share_shots(maps, inputs, outputs, case, rng)
        branch, outcome = np.divmod(kept, outcomes)
        self.records = self.records.take(branch, axis=0)
        if step.digits is not None:
            self.records = np.concatenate((self.records, step.digits.take(outcome, axis=0)), axis=1)
            self.slots = [*self.slots, *step.slots]

    def _list_cases(self, step: Step) -> tuple[np.ndarray, np.ndarray | None]:
        """The maps that some branch needs, and if they are two, the branches that need the second."""
        holds = np.asarray(step.tests[0].holds(self.read), bool)
        for test in step.tests[1:]:
            holds = np.logical_and(holds, test.holds(self.read))
        taken = np.count_nonzero(holds)
        if taken == 0:
            return step.maps[:1], None
        if taken == holds.size:
            return step.maps[1:], None
        return step.maps, holds

    def _share_shots(
        self,
        maps: np.ndarray,
        inputs: list[int],
        outputs: list[int],
        case: np.ndarray | None,
        rng: np.random.Generator,
    ) -> np.ndarray:
        """Deals each branch's shots to its outcomes, and gives the numbers of those that got any."""
        kept = np.zeros(0, int)

        def choose(weights: np.ndarray) -> tuple[np.ndarray, np.ndarray | None]:
            nonlocal kept
            weights = np.where(_find_possible(weights), weights, 0)
            chances = weights / weights.sum(axis=1, keepdims=True)
            shots = rng.multinomial(np.asarray(self.shots), chances).ravel()
            kept = np.flatnonzero(shots * weights.ravel())
            self.shots = shots[kept]
            return kept, weights.ravel()[kept] ** (-1 if self.density else -0.5)

        jumps = not self.density and case is None
        state = choose_storage(self.state, maps[:, :2] if jumps else maps)
        if jumps and isinstance(state, Dense):
            self.state = state.jump(maps[0], inputs, outputs, choose)
        else:
            state = state.apply(maps, inputs, outputs, case)
            self.state = state.select(*choose(state.weights(self.density).reshape(-1, maps.shape[1])))
        return kept

    def forget(self, slots: Collection[int]) -> None:
        """Drops record bits. Density matrices that only those bits told apart are added up."""
        remaining = [slot for slot in self.slots if slot not in slots]
        self.records, self.slots = self.columns(remaining), remaining
        if self.density and self.shots is None and len(self.records) > 1:
            first, kind = find_distinct_rows(self.records)
            if len(first) < len(kind):
                self.state, self.records = (
                    self.state.merge(kind, len(first)),
                    self.records.take(first, axis=0),
                )

    def compress(self) -> None:
        """Where a record's kets outnumber their dimension, replaces them by fewer with the same sum."""
        state = self.state
        if self.density or self.shots is not None or not isinstance(state, Dense):
            return
        if state.branches <= 2 * len(state.values):
            return
        first, kind = find_distinct_rows(self.records)
        if state.branches <= 2 * len(state.values) * len(first):
            return
        parts = []
        for members in np.split(np.argsort(kind, kind="stable"), np.cumsum(np.bincount(kind))[:-1]):
            kets = state.values[:, members]
            weights, vectors = np.linalg.eigh(kets @ kets.conj().T)
            kept = weights > _IMPOSSIBLE * weights.sum()
            parts.append(vectors[:, kept] * np.sqrt(weights[kept]))
        self.state = Dense(state.wires, np.hstack(parts))
        self.records = np.repeat(self.records[first], [part.shape[1] for part in parts], axis=0)


def _list_expiring(steps: Sequence[Step], kept_slots: Collection[int]) -> dict[int, set[int]]:
    """By a step's number, the slots that nothing reads after it."""
    last_use = {}
    for index, step in enumerate(steps):
        for slot in step.slots:
            last_use[slot] = index
        for test in step.tests:
            for slot in test.slots:
                last_use[slot] = index
    expiring: dict[int, set[int]] = {}
    for slot, index in last_use.items():
        if slot not in kept_slots:
            expiring.setdefault(index, set()).add(slot)
    return expiring


def evolve(
    steps: Sequence[Step],
    kept_slots: Collection[int],
    *,
    density: bool,
    shots: int | None = None,
    rng: np.random.Generator | None = None,
    max_branches: float = np.inf,
) -> Branches:
    """Sums over all branches, or with `shots` follows only those that some shot takes."""
    expiring = _list_expiring(steps, kept_slots)
    start = Dense([], np.ones((1, 1), complex))
    counts = None if shots is None else np.array([shots])
    branches = Branches(density, start, [], np.zeros((1, 0), np.uint8), counts)
    for index, step in enumerate(steps):
        branches.advance(step, rng)
        if not len(branches.records):
            nothing = start.select(np.zeros(0, int), None)
            return Branches(
                density, nothing, list(kept_slots), np.zeros((0, len(kept_slots)), np.uint8), None
            )
        if len(branches.records) > max_branches:
            raise LimitError(f"the state has more than {max_branches:.0f} branches")
        if index in expiring:
            branches.forget(expiring[index])
        branches.compress()
    return branches
