"""Distinct measurement records with their weights: counts, or exact probabilities."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass

import cirq
import numpy as np

from cirq_adcodes.records import logic
from cirq_adcodes.records.bits import Keys, find_distinct_rows, name_bits
from cirq_adcodes.records.logic import Formula

_CHUNK = 2**20


@dataclass(frozen=True, eq=False)
class Shots:
    """Records and their `weights`. `bits` has a row for each record, and a column for each of `names`."""

    names: Sequence[str]
    bits: np.ndarray
    weights: np.ndarray

    @classmethod
    def counted(cls, names: Sequence[str], bits: np.ndarray, weights: np.ndarray | None = None) -> Shots:
        """Adds up equal rows, a chunk at a time, so that memory and time follow the input."""
        if len(bits) > _CHUNK and weights is None:
            return cls.joined(cls.counted(names, bits[i : i + _CHUNK]) for i in range(0, len(bits), _CHUNK))
        first, kind = find_distinct_rows(np.packbits(bits, axis=1))
        totals = np.bincount(kind, weights, len(first))
        if weights is not None:
            totals = totals.astype(weights.dtype)
        return cls(names, bits[first].astype(np.uint8), totals)

    @classmethod
    def joined(cls, parts: Iterable[Shots]) -> Shots:
        """The sum of counts that have the same bits."""
        parts = list(parts)
        weights = np.concatenate([part.weights for part in parts])
        return cls.counted(parts[0].names, np.concatenate([part.bits for part in parts]), weights)

    @classmethod
    def from_strings(cls, names: Sequence[str], strings: Collection[str], counts: Iterable[int]) -> Shots:
        """From distinct bit strings, first bit leftmost, and their counts."""
        bits = np.frombuffer("".join(strings).encode(), np.uint8) - ord("0")
        if bits.max(initial=0) > 1 or any(len(string) != len(names) for string in strings):
            raise ValueError(f"Its records are not strings of {len(names)} bits.")
        return cls(names, bits.reshape(len(strings), len(names)), np.fromiter(counts, np.int64, len(strings)))

    @classmethod
    def from_result(cls, result: cirq.Result, keys: Keys) -> Shots:
        """Counts a sampler's shots of these keys."""
        for key, width in keys:
            if key not in result.records or result.records[key].shape[1:] != (1, width):
                raise ValueError(f"The sampler's result lacks the {width}-bit measurement {key}.")
        bits = np.hstack([result.records[key][:, 0].astype(np.uint8) for key, _ in keys])
        return cls.counted(name_bits(keys), bits)

    @property
    def strings(self) -> list[str]:
        """Each record as a bit string, first bit leftmost."""
        characters = np.ascontiguousarray(self.bits + ord("0"), np.uint8)
        return characters.view(f"S{len(self.names)}").ravel().astype(str).tolist()

    @property
    def total(self) -> float:
        """The sum of the weights."""
        return self.weights.sum().item()

    def where(self, formula: Formula) -> np.ndarray:
        """For each record, whether `formula` holds."""
        return logic.evaluate(formula, dict(zip(self.names, self.bits.T, strict=True)), len(self.bits))

    def only(self, names: Sequence[str]) -> Shots:
        """The marginal on some of the bits."""
        return Shots.counted(names, self.bits[:, [self.names.index(name) for name in names]], self.weights)
