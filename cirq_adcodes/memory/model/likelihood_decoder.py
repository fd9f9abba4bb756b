"""A final decoder that weighs the placed qubits' own errors, readout errors among them.

It overrules the table on each final record where the model says that the table is more often wrong
than right. It does not know the prepared state, but it does know the basis, so its fidelity need not
be that of any one quantum channel.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from cirq_adcodes.memory.circuits.task import Task
from cirq_adcodes.memory.model.outcomes import expected
from cirq_adcodes.memory.model.scores import ReadoutChances, bits_to_score, overruled
from cirq_adcodes.memory.model.sweep import Sweep
from cirq_adcodes.records import logic
from cirq_adcodes.records.decoder import Decoder
from cirq_adcodes.support.errors import LimitError

#: No prediction uses this seed, so a decoder is never scored on the trajectories that it learnt from.
_TRAINING_SEED = (0, 0, 1)


def _from_trajectories(tasks: Sequence[Task], sweep: Sweep) -> list[ReadoutChances]:
    found = []
    for end in sweep.circuits.ends:
        pair = [task for task in tasks if task.decoder is end.decoder]
        data = [name for name in bits_to_score(end.decoder, pair[0].names).visible if name.startswith("data")]
        # The table's own verdict stands for all the earlier bits.
        decoder = Decoder(outcomes=("verdict",), lost=(False,))
        chances = np.zeros((1, 1, 1, 2, 2 ** (len(data) + 2)))
        for state, task in enumerate(pair):
            shots = expected(task, sweep.model, seed=(*_TRAINING_SEED, state), postselect=False).shots
            bits = np.column_stack([shots.where(each) for each in (*data, end.decoder.outcomes[0])])
            records = bits @ 2 ** np.arange(len(data) + 1)[::-1]
            np.add.at(chances[0, 0, 0, state], records, shots.weights * shots.where(end.decoder.keep))
        found.append(ReadoutChances(end.basis, decoder, chances, [*data, "verdict"]))
    return found


def add_likelihood_decoders(tasks: Sequence[Task], sweep: Sweep) -> list[Task]:
    """The tasks of a sweep of one wait, with their tables overruled."""
    try:
        training = sweep.training
    except LimitError:
        training = _from_trajectories(tasks, sweep)
    improved = {}
    for end, readout in zip(sweep.circuits.ends, training, strict=True):
        names = readout.data_names
        # A truth table has its first variable as the lowest bit.
        table = overruled(readout)[0, 0].reshape((2,) * len(names)).T.ravel()
        outcome = logic.require_odd((end.decoder.outcomes[0], logic.from_table(names, table)))
        improved[id(end.decoder)] = replace(end.decoder, outcomes=(outcome,), lost=(False,))
    return [replace(task, decoder=improved[id(task.decoder)]) for task in tasks]
