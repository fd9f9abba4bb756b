"""For one code and recovery, the best encoder and the best recovery circuit of each length.

The search is slow, so it is done once, under a typical damping. `short_circuits` then picks from its results,
and fits them to each set of qubits and each wait.
"""

from __future__ import annotations

import random
from dataclasses import dataclass, field, replace
from functools import lru_cache
from itertools import pairwise

import numpy as np

from cirq_adcodes.circuits.synthesis import search
from cirq_adcodes.circuits.synthesis.goals import (
    Encoding,
    Goal,
    Imitating,
    Restoring,
    scale_codewords,
    store_half_a_pair,
)
from cirq_adcodes.circuits.synthesis.templates import NO_TURN, Link, Template
from cirq_adcodes.codes.code import Code
from cirq_adcodes.recovery.named_recoveries import Recovery, build_recovery
from cirq_adcodes.recovery.qubit_channels import Noise
from cirq_adcodes.support.sweep import show_progress

_GAMMA = 0.1
#: A recovery circuit is close to its goal if it loses no more than this beyond what it must.
_CLOSE = 0.012
_TYPICAL_MISREADS = (0.003, 0.008)
_ENCODER_POPULATION, _RECOVERY_POPULATION = 96, 24
#: By the number of wires. Longer circuits lose more to today's gates than they gain.
_LONGEST_ENCODER = {2: 6, 3: 16, 4: 24, 5: 36}
_LONGEST_RECOVERY = {2: 4, 3: 12, 4: 18, 5: 20, 6: 20}


@dataclass(frozen=True)
class CodeKey:
    """A code that compares by its codewords, so that one read twice from a file is searched once."""

    words: bytes
    n: int
    code: Code = field(compare=False)

    @classmethod
    def of(cls, code: Code) -> CodeKey:
        """A code whose codewords follow γ is taken at the typical one."""
        code = code.adapted_to(_GAMMA)
        return cls(scale_codewords(code.codewords).tobytes(), code.n, code)


def draw_encoders(n: int, gate: str, couplers: tuple[Link, ...] | None, count: int) -> list[Template]:
    """Random circuits that just join n wires: on these couplers, or with `None` on a line in any order."""
    rng, found = random.Random(0), []
    for _ in range(count):
        line = tuple(pairwise(rng.sample(range(n), n)))
        blank = Template(gate, couplers or line, tuple(rng.sample(range(n), n)), (), np.tile(NO_TURN, (n, 1)))
        found.append(search.draw_template(blank, rng, n - 1))
    return found


@lru_cache(maxsize=64)
def find_encoders(key: CodeKey, gate: str, couplers: tuple[Link, ...] | None) -> list[Template]:
    """Ever longer and better encoders, which all use the same couplers and the same logical wires."""
    goal, lengths = Encoding(key.code.codewords), range(key.n - 1, _LONGEST_ENCODER[key.n] + 1)
    seeds = draw_encoders(key.n, gate, couplers, _ENCODER_POPULATION)
    grown = search.grow(goal, seeds, _ENCODER_POPULATION, _ENCODER_POPULATION // 2)
    fits = []
    for _ in show_progress(lengths, f"encoder of {key.code.name}", len(lengths)):
        fits.append(next(grown)[0])
        if fits[-1].loss < search.NEGLIGIBLE:
            break
    parents = [min(fits, key=lambda each: each.loss)]
    fits = list(parents)
    while parents[0].template.links and parents[0].loss < 0.1:
        parents = search.prune(goal, parents, _RECOVERY_POPULATION)
        fits.append(parents[0])
    return search.keep_worthwhile(fits)


def make_recovery_goal(recovery: Recovery, stored: np.ndarray, misreads: np.ndarray | None) -> Goal:
    """`optimal` asks for the highest fidelity. Any other recovery is a given channel, to be imitated."""
    if recovery.name == "optimal":
        return Restoring(stored, recovery.code.k, misreads)
    return Imitating(recovery.kraus, stored, flagged=recovery.can_fail)


def make_decoder(encoder: Template, flag_host: int | None) -> Template:
    """The encoder backwards, and with a `flag_host` one more wire beside that one."""
    decoder, n = encoder.reverse(), len(encoder.order)
    if flag_host is None:
        return decoder
    couplers, turns = (*decoder.couplers, (flag_host, n)), np.insert(decoder.turns, n, NO_TURN, axis=0)
    return replace(decoder, couplers=couplers, order=(*decoder.order, n), turns=turns)


@lru_cache(maxsize=64)
def find_recoveries(
    key: CodeKey, name: str, encoder: Template, flag_host: int | None, reads_syndrome: bool
) -> list[Template]:
    """Ever longer and better recovery circuits, which leave the logical qubits where `encoder` takes them.

    Args:
        key: The code.
        name: The recovery.
        encoder: One of `find_encoders`.
        flag_host: If the recovery can fail, the wire beside which its flag lies.
        reads_syndrome: Whether Pauli corrections may follow a measurement of the other wires.
    """
    code, rng = key.code, random.Random(0)
    noise = np.tile((_GAMMA, 0, np.sqrt(1 - _GAMMA)), (code.n, 1))
    stored = store_half_a_pair(scale_codewords(code.codewords), noise)[0]
    recovery = build_recovery(code, name, Noise(np.full(code.n, _GAMMA)))
    misreads = np.tile(_TYPICAL_MISREADS, (code.n - code.k, 1)) if reads_syndrome else None
    goal, decoder = make_recovery_goal(recovery, stored, misreads), make_decoder(encoder, flag_host)

    close = round(1 - (recovery.upper_bound or 1), 3) + _CLOSE
    label = f"`{name}` of {code.name}"

    # First the decoder grows, until it has been close to the goal for a few lengths.
    lengths = range(len(decoder.links), max(len(decoder.links), _LONGEST_RECOVERY[len(decoder.order)]) + 1)
    grown = search.grow(goal, [search.shake(decoder, rng) for _ in range(4)], _RECOVERY_POPULATION, 0)
    best: dict[int, list[search.Fit]] = {}
    for length in show_progress(lengths, label, len(lengths)):
        best[length] = next(grown)
        if sum(fits[0].loss < close for fits in best.values()) > 3:
            break
    # If it is stuck in a local optimum, other circuits join in. Those without a table get stuck less often.
    longest = max(best)
    if min(fits[0].loss for fits in best.values()) >= close:
        if reads_syndrome:
            others = [[each] for each in find_recoveries(key, name, encoder, flag_host, False)]
        else:
            others = [[search.draw_template(decoder, rng, longest) for _ in range(_RECOVERY_POPULATION)]]
        for templates in others:
            best.setdefault(len(templates[0].links), [])[:0] = search.select(goal, templates, 50)[:3]
    # Then gates are pruned away, one by one.
    lengths = range(longest - 1, code.n - 2, -1)
    for length in show_progress(lengths, label, len(lengths)):
        pruned = search.prune(goal, best[length + 1][:4], _RECOVERY_POPULATION)
        best[length] = sorted([*pruned[:3], *best.get(length, [])[:1]], key=lambda each: each.loss)
    return search.keep_worthwhile(fit for fits in best.values() for fit in fits)
