"""One circuit of a memory experiment, and the scores of its shots."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import cirq
import numpy as np

from cirq_adcodes.records import logic
from cirq_adcodes.records.bits import Keys, list_measured_keys, name_bits
from cirq_adcodes.records.decoder import Decoder
from cirq_adcodes.records.logic import Formula
from cirq_adcodes.records.shots import Shots


@dataclass(frozen=True, eq=False)
class Task:
    """A circuit, the state that it stores, and how to decode it. `kind` is `code` or `bare`."""

    kind: str
    state: str
    circuit: cirq.Circuit
    decoder: Decoder

    @cached_property
    def keys(self) -> Keys:
        return list_measured_keys(self.circuit)

    @property
    def names(self) -> list[str]:
        return name_bits(self.keys)


class Scores(NamedTuple):
    """For each record: whether it is kept, whether post-selection accepts it, and what it scores."""

    kept: np.ndarray
    accepted: np.ndarray
    score: np.ndarray


def agreement(formulas: Iterable[Formula], expected: Sequence[int], shots: Shots) -> np.ndarray:
    """For each logical qubit and record, whether the result is the expected one."""
    return np.array([shots.where(f) == bit for f, bit in zip(formulas, expected, strict=True)])


def readable_stabilizers(decoder: Decoder, shots: Shots) -> dict[str, Formula]:
    known = set(shots.names)
    return {
        name: formula
        for name, formula in decoder.stabilizers.items()
        if logic.collect_names(formula) <= known
    }


def scored(decoder: Decoder, expected: Sequence[int], shots: Shots) -> Scores:
    """A shot scores the fraction of its logical qubits that are right."""
    lost = np.array([shots.where(formula) for formula in decoder.lost])
    score = np.where(lost, 0.5, agreement(decoder.outcomes, expected, shots)).mean(axis=0)
    kept, failed = shots.where(decoder.keep), shots.where(decoder.failure)
    # Syndrome bits that the records leave out were post-selected to zero.
    flags = logic.require_any(decoder.stabilizers.values())
    flagged = shots.where(
        logic.substitute(flags, dict.fromkeys(logic.collect_names(flags) - set(shots.names), False))
    )
    return Scores(kept, kept & ~flagged & ~failed, score * ~failed)
