"""The search for the best circuit of each length: breed variants of the best so far, and fit their gates."""

from __future__ import annotations

import random
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cirq_adcodes.circuits.synthesis.arithmetic import minimize
from cirq_adcodes.circuits.synthesis.goals import Goal
from cirq_adcodes.circuits.synthesis.templates import NO_TURN, Batch, Template, set_turns

_PARENTS, _STEPS = 4, 25
#: A loss that is not worth another gate on any device.
NEGLIGIBLE = 1e-4


class Fit(NamedTuple):
    """A circuit and its loss."""

    loss: float
    template: Template


def fit_gates(goal: Goal, templates: Sequence[Template], steps: int) -> list[Fit]:
    """Templates of one length with their single-qubit gates fitted to the goal, the best first."""
    batch = Batch(templates, encodes=goal.encodes)

    def evaluate(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        losses, pull = goal.judge(batch.run(points, goal.columns))
        # A quarter of the pull keeps the backward pass within the range that is exact.
        return losses, 4 * batch.differentiate(pull / 4)

    losses, points = minimize(evaluate, batch.start, steps)
    order = np.argsort(losses, kind="stable")
    return [Fit(float(losses[i]), set_turns(templates[i], points[i])) for i in order]


def draw_turns(rng: random.Random, count: int, size: float = 10.0) -> np.ndarray:
    """Random single-qubit gates, which are near the identity if `size` is small."""
    return NO_TURN + size * np.array([[rng.random() - 0.5 for _ in range(4)] for _ in range(count)])


def shake(template: Template, rng: random.Random, size: float = 0.2) -> Template:
    """Moves every gate a little, as a circuit with a symmetry may sit where the gradient is zero."""
    return set_turns(template, template.turns + draw_turns(rng, len(template.turns), size) - NO_TURN)


def add_gates(template: Template, rng: random.Random, count: int) -> Template:
    """With so many gates in a row on one coupler, at a random place. Two CZs in a row change nothing."""
    place, link = rng.randint(0, len(template.links)), rng.choice(template.couplers)
    for _ in range(count):
        template = template.insert(place, link, draw_turns(rng, 2, 0.0))
    return template


def draw_template(like: Template, rng: random.Random, length: int) -> Template:
    """A random circuit on the same wires. It takes no coupler twice in a row, and each once if it can."""
    links = rng.sample(like.couplers, min(length, len(like.couplers)))
    while len(links) < length:
        place = rng.randint(0, len(links))
        others = [link for link in like.couplers if link not in links[max(place - 1, 0) : place + 1]]
        links.insert(place, rng.choice(others or like.couplers))
    drawn = replace(like, links=tuple(links))
    return set_turns(drawn, draw_turns(rng, len(drawn.wires)))


def select(goal: Goal, templates: Sequence[Template], steps: int = _STEPS) -> list[Fit]:
    """The best few of these templates. A short fit of all shows which deserve a long one."""
    hopeful = fit_gates(goal, templates, steps)[: max(_PARENTS, len(templates) // 4)]
    return fit_gates(goal, [each.template for each in hopeful], 2 * steps)[:_PARENTS]


def grow(goal: Goal, seeds: Sequence[Template], population: int, fresh: int) -> Iterator[list[Fit]]:
    """The best few circuits of each length, from that of the `seeds` upwards and without end.

    Args:
        goal: What the circuits are to do.
        seeds: Circuits of one length, with every choice of couplers and logical wires that may be used.
        population: How many circuits of each length are tried.
        fresh: How many of those are drawn anew. The rest are the best shorter ones, with gates added.
    """
    rng = random.Random(0)
    older: list[Fit] = []
    parents = select(goal, seeds)
    while True:
        yield parents
        length = len(parents[0].template.links) + 1
        trials = [draw_template(rng.choice(seeds), rng, length) for _ in range(fresh)]
        while len(trials) < population:
            parent = rng.choice(older + parents).template
            trials.append(shake(add_gates(parent, rng, length - len(parent.links)), rng))
        older, parents = parents, select(goal, trials)


def prune(goal: Goal, parents: Sequence[Fit], population: int) -> list[Fit]:
    """The best few circuits that have one two-qubit gate less than the `parents`.

    Long circuits have few bad local optima, so pruning one often finds what growing a short one cannot.
    """
    rng = random.Random(0)
    cuts = [(each.template, place) for each in parents for place in range(len(each.template.links))]
    chosen = rng.sample(cuts, min(population, len(cuts)))
    return select(goal, [shake(template.remove(place), rng) for template, place in chosen])


def keep_worthwhile(fits: Iterable[Fit]) -> list[Template]:
    """In order of length, the circuits that are measurably better than every shorter one."""
    kept: list[Fit] = []
    for fit in sorted(fits, key=lambda each: (len(each.template.links), each.loss)):
        if not kept or fit.loss < kept[-1].loss - NEGLIGIBLE:
            kept.append(fit)
    return [each.template for each in kept]
