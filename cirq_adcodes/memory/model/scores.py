"""From the chances of a sweep's records to its fidelities."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cirq_adcodes.memory.circuits.task import scored
from cirq_adcodes.records import logic
from cirq_adcodes.records.bits import list_all_records
from cirq_adcodes.records.decoder import DATA_KEY, Decoder
from cirq_adcodes.records.shots import Shots

#: Evidence for overruling the table that is weaker than this is rounding error.
_NO_EVIDENCE = 1e-12


class ScoredBits(NamedTuple):
    """The bits that decide a shot's score, with the last measurement's first, and those that only flag it."""

    visible: list[str]
    hidden: list[str]


def _is_data(name: str) -> bool:
    return name.partition("[")[0] == DATA_KEY


def bits_to_score(decoder: Decoder, measured: Sequence[str] = ()) -> ScoredBits:
    """The last measurement's bits come in the order of `measured`, and only those are listed."""
    deciding = logic.collect_names(*decoder.outcomes, *decoder.lost, decoder.keep, decoder.failure)
    flags = logic.collect_names(*decoder.stabilizers.values())
    earlier = sorted(name for name in deciding if not _is_data(name))
    hidden = sorted(name for name in flags - deciding if not _is_data(name))
    return ScoredBits([*filter(_is_data, measured), *earlier], hidden)


class ReadoutChances(NamedTuple):
    """One readout's records.

    `chances` has the batch axes, with the basis's two states along the last, and then one axis whose
    first half holds each record of the visible bits. The second half is the same for the shots in
    which no hidden bit is set.
    """

    basis: str
    decoder: Decoder
    chances: np.ndarray
    names: Sequence[str]

    def records(self) -> Shots:
        return Shots(self.names, list_all_records(len(self.names)).view(bool), np.ones(2 ** len(self.names)))

    @property
    def of_all_shots(self) -> np.ndarray:
        return self.chances[..., : 2 ** len(self.names)]

    @property
    def of_unflagged_shots(self) -> np.ndarray:
        return self.chances[..., 2 ** len(self.names) :]

    @property
    def data_names(self) -> list[str]:
        return list(filter(_is_data, self.names))


def overruled(readout: ReadoutChances) -> np.ndarray:
    """For each wait, variant and final record, whether the table is more often wrong than right.

    The two states of a basis share the answer, so it cannot use the prepared state.
    """
    records = readout.records()
    wrong = records.where(readout.decoder.outcomes[0]) != np.array([[0], [1]])
    evidence = readout.of_all_shots.mean(axis=0) * records.where(readout.decoder.keep) * (2 * wrong - 1)
    by_final_record = evidence.reshape(*evidence.shape[:2], 2, 2 ** len(readout.data_names), -1)
    return by_final_record.sum(axis=(2, 4)) > _NO_EVIDENCE


class SweptFigures(NamedTuple):
    """Means over the six states, with the axes (estimate, wait, variant). One estimate is an exact value."""

    fidelity: np.ndarray
    postselected: np.ndarray
    acceptance: np.ndarray


def _sums(readout: ReadoutChances, trained_on: ReadoutChances | None) -> np.ndarray:
    """The chances that a shot is kept, kept and right, accepted, and accepted and right."""
    records, decoder = readout.records(), readout.decoder
    if trained_on is None:
        scores = [scored(decoder, [bit] * len(decoder.outcomes), records) for bit in (0, 1)]
        kept, accepted, _ = scores[0]
        score = np.array([each.score for each in scores])
    else:
        kept, accepted, _ = scored(decoder, [0], records)
        flips = overruled(trained_on)
        flips = flips.repeat(len(kept) // flips.shape[-1], axis=-1)[:, :, None]
        right = (records.where(decoder.outcomes[0]) ^ flips) == np.array([[0], [1]])
        score = right & ~records.where(decoder.failure)
    every, unflagged = readout.of_all_shots, readout.of_unflagged_shots
    terms = ((every, kept), (every, kept * score), (unflagged, accepted), (unflagged, accepted * score))
    return np.array([np.einsum("...r,...r->...", chances, weight * 1.0) for chances, weight in terms])


def figures_from(
    readouts: Sequence[ReadoutChances], waits: int, trained_on: Sequence[ReadoutChances] | None = None
) -> SweptFigures:
    by_basis: dict[str, np.ndarray] = {}
    for index, readout in enumerate(readouts):
        sums = _sums(readout, trained_on[index] if trained_on else None)
        by_basis[readout.basis] = by_basis.get(readout.basis, 0) + sums
    kept, right, accepted, accepted_and_right = np.concatenate(
        np.broadcast_arrays(*by_basis.values()), axis=-1
    )
    with np.errstate(invalid="ignore", divide="ignore"):
        ratios = (right / kept, accepted_and_right / accepted, accepted / kept)
    return SweptFigures(*(ratio.clip(0, 1).mean(axis=-1) + np.zeros((waits, 1)) for ratio in ratios))


def mean_and_error(estimates: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Of the independent estimates along the first axis. A single one is exact."""
    if len(estimates) == 1:
        return estimates[0], np.zeros(estimates.shape[1:])
    return estimates.mean(axis=0), estimates.std(axis=0, ddof=1) / np.sqrt(len(estimates))
