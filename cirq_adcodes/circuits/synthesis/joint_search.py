"""Tuning an encoder and its recovery together, so that the code itself follows the noise."""

from __future__ import annotations

import random
from collections.abc import Iterator, Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np

from cirq_adcodes.circuits.synthesis.arithmetic import minimize, multiply
from cirq_adcodes.circuits.synthesis.goals import Encoding, Restoring, let_idle, store_half_a_pair
from cirq_adcodes.circuits.synthesis.search import NEGLIGIBLE, add_gates, shake
from cirq_adcodes.circuits.synthesis.short_circuits import Conditions, run_circuit
from cirq_adcodes.circuits.synthesis.templates import Batch, Template, set_turns

#: The changes in the lengths of the encoder and the recovery that each generation tries. (0, 0) moves a gate.
_MOVES = ((0, -1), (-1, 0), (0, 0), (0, 1), (1, 0), (1, 1), (0, 2))
_MAX_GENERATIONS, _PATIENCE = 8, 2
#: Beyond this, an encoding is little more than a bare qubit with idle neighbours.
_MAX_BARENESS = 0.8


class Pair(NamedTuple):
    """An encoder and a recovery circuit, with the entanglement fidelity that they lose, gates included."""

    encoder: Template
    recovery: Template
    loss: float = np.inf


def find_codewords(encoder: Template, k: int) -> np.ndarray:
    """The codewords that a circuit prepares, one a row, to about seven digits."""
    return run_circuit(encoder, Encoding(np.eye(2**k, 2 ** len(encoder.order))))[0].T * np.sqrt(2**k)


def compute_bareness(codewords: np.ndarray) -> float:
    """The highest purity of any k wires together with a reference. It is 1 if nothing is encoded."""
    k, n = (size.bit_length() - 1 for size in codewords.shape)
    state, purities = codewords.reshape(2**k, *[2] * n) / np.sqrt(2**k), []
    for wires in combinations(range(1, n + 1), k):
        matrix = np.moveaxis(state, wires, range(1, k + 1)).reshape(4**k, -1)
        purities.append(np.sum(abs(matrix @ matrix.conj().T) ** 2))
    return float(max(purities))


def fit_pairs(pairs: Sequence[Pair], k: int, conditions: Conditions, steps: int) -> list[Pair]:
    """Pairs of equal lengths with all their single-qubit gates fitted, the best first.

    Those that stop being codes are dropped, as on today's devices a bare qubit would draw in all the rest.
    """
    encoders = Batch([each.encoder for each in pairs], encodes=True)
    recoveries = Batch([each.recovery for each in pairs], encodes=False)
    order, split = pairs[0].encoder.order, encoders.start.shape[1]
    inputs = Encoding(np.eye(2**k, 2 ** len(order))).columns
    misreads = None if conditions.misreads is None else conditions.misreads[list(order[k:])]

    def evaluate(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        encoded = encoders.run(points[:, :split], inputs)
        goal = Restoring(store_half_a_pair(encoded, conditions.noise), k, misreads)
        losses, pull = goal.judge(recoveries.run(points[:, split:], goal.columns))
        # The loss is ⟨ψ|G|ψ⟩ in the encoded half of a pair, with G taken back through the noise.
        before_wait = let_idle(goal.differentiate_by_stored(), conditions.noise, adjoint=True)
        pulled = multiply(before_wait, encoded.swapaxes(1, 2).reshape(len(points), -1, 1))
        by_encoder = 2 * encoders.differentiate(pulled.reshape(len(points), 2**k, -1).swapaxes(1, 2))
        return losses, np.hstack([by_encoder, 4 * recoveries.differentiate(pull / 4)])

    losses, points = minimize(evaluate, np.hstack([encoders.start, recoveries.start]), steps)
    found = [
        Pair(
            set_turns(pair.encoder, point[:split]),
            set_turns(pair.recovery, point[split:]),
            float(loss) + conditions.price(pair.encoder) + conditions.price(pair.recovery),
        )
        for pair, loss, point in zip(pairs, losses, points, strict=True)
    ]
    codewords = encoders.run(points[:, :split], inputs).swapaxes(1, 2) * np.sqrt(2**k)
    codes = (
        pair for pair, words in zip(found, codewords, strict=True) if compute_bareness(words) <= _MAX_BARENESS
    )
    return sorted(codes, key=lambda pair: pair.loss)


def _resize(template: Template, change: int, rng: random.Random) -> Template:
    if change < 0:
        return template.remove(rng.randrange(len(template.links)))
    return add_gates(template, rng, change)


def _vary(pair: Pair, move: tuple[int, int], rng: random.Random) -> Pair:
    encoder, recovery = _resize(pair.encoder, move[0], rng), _resize(pair.recovery, move[1], rng)
    if move == (0, 0):
        recovery = _resize(_resize(recovery, -1, rng), 1, rng)
    return Pair(shake(encoder, rng), shake(recovery, rng))


def evolve(start: Pair, k: int, conditions: Conditions, population: int, seed: int) -> list[Pair]:
    """Ever better pairs, each with a gate or two more, less or elsewhere than the one before."""
    rng, idle = random.Random(seed), 0
    found = fit_pairs([start], k, conditions, 100) or fit_pairs([start], k, conditions, 0)
    for _ in range(_MAX_GENERATIONS if found else 0):
        best, rivals = found[-1], []
        for move in _MOVES if best.recovery.links else ():
            trials = [_vary(best, move, rng) for _ in range(max(population // 2, 1))]
            hopeful = fit_pairs(trials, k, conditions, 25)[:3]
            rivals += fit_pairs(hopeful, k, conditions, 60) if hopeful else []
        winner = min([best, *rivals], key=lambda pair: pair.loss)
        gains = winner.loss < best.loss - NEGLIGIBLE
        found += [winner] if gains else []
        idle = 0 if gains else idle + 1
        if idle == _PATIENCE:
            break
    return found


def _list_thinner_pairs(pair: Pair, k: int) -> Iterator[Pair]:
    """The pair without each of its pulses. Those that merge with a preparation or a readout cost nothing."""
    encoder, recovery, _ = pair
    logical, wires = encoder.order[:k], recovery.wires
    for row in np.flatnonzero(encoder.is_pulse).tolist():
        if row not in logical:
            yield Pair(encoder.drop_pulse(row), recovery)
    for row in np.flatnonzero(recovery.is_pulse).tolist():
        if wires[row] not in logical or wires[row] in wires[row + 1 :]:
            yield Pair(encoder, recovery.drop_pulse(row))


def drop_pulses(pair: Pair, k: int, conditions: Conditions) -> Pair:
    """Makes pulses into virtual Z rotations one by one, for as long as that saves more than it loses."""
    while trials := list(_list_thinner_pairs(pair, k)):
        hopeful = fit_pairs(trials, k, conditions, 20)[:3]
        fitted = fit_pairs(hopeful, k, conditions, 40) if hopeful else []
        if not fitted or fitted[0].loss >= pair.loss:
            break
        pair = fitted[0]
    return pair
