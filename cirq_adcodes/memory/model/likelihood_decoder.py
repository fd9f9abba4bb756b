"""A final decoder that weighs the placed qubits' own errors, readout errors among them.

It overrules the table on each final record where the model says that the table is more often wrong
than right. It does not know the prepared state, but it does know the basis, so its fidelity need not
be that of any one quantum channel.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from cirq_adcodes.memory.model.outcomes import TRAJECTORIES, is_data
from cirq_adcodes.prediction.families import Chances, Sampling
from cirq_adcodes.records import logic
from cirq_adcodes.records.decoder import Decoder
from cirq_adcodes.records.shots import Shots

#: The decoder learns from draws of its own, so that it is never scored on them.
TRAINING = Sampling(TRAJECTORIES, (1, 1), TRAJECTORIES)
#: Evidence for overruling the table that is weaker than this is rounding error.
_NO_EVIDENCE = 1e-12


def list_records(found: Chances) -> Shots:
    """The records alone, on which formulas can be evaluated."""
    return Shots(found.names, found.bits, np.ones(len(found.bits)))


def number_final_records(found: Chances) -> tuple[np.ndarray, list[str]]:
    """For each record the number that its data bits spell, lowest bit first, and those bits' names."""
    columns = [column for column, name in enumerate(found.names) if is_data(name)]
    return found.bits[:, columns] @ 2 ** np.arange(len(columns)), [found.names[i] for i in columns]


def find_overruled(decoder: Decoder, training: Chances) -> np.ndarray:
    """For each wait, variant and final record, whether the table is more often wrong than right.

    `training` holds the two states of one basis. They share the answer, so it cannot use the prepared state.
    """
    records, (numbers, names) = list_records(training), number_final_records(training)
    wrong = records.where(decoder.outcomes[0]) != np.array([[0], [1]])
    # A record's chance counts for overruling where the table is wrong, and against it where it is right.
    evidence = (training.chances * records.where(decoder.keep) * (2 * wrong - 1)).sum(axis=-2)
    shape = (2 ** len(names), len(numbers))
    by_final_record = sparse.csr_array((records.weights, (numbers, range(len(numbers)))), shape=shape)
    summed = by_final_record @ evidence.reshape(-1, len(numbers)).T
    return summed.T.reshape(*evidence.shape[:-1], -1) > _NO_EVIDENCE


def overrule_table(decoder: Decoder, training: Chances) -> Decoder:
    """The likelihood decoder for one wait, as formulas that a dataset can store."""
    flips = logic.from_table(number_final_records(training)[1], find_overruled(decoder, training)[0, 0])
    return replace(decoder, outcomes=(logic.require_odd((decoder.outcomes[0], flips)),), lost=(False,))
