"""A final decoder that weighs the placed qubits' own errors, readout errors among them."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from cirq_adcodes.calibration.device import Device
from cirq_adcodes.circuits.final_readout import STATES
from cirq_adcodes.circuits.shot_decoder import DATA_KEY
from cirq_adcodes.interop.shots import names_of
from cirq_adcodes.protocols.outcomes import expected
from cirq_adcodes.protocols.task import Task
from cirq_adcodes.recovery import logic


def with_likelihood_decoders(tasks: Sequence[Task], device: Device) -> list[Task]:
    """Overrules the table on each final record where the model says it is more often wrong than right.

    The two states of a basis share one decoder, so it cannot use the prepared state. It does know
    the basis, so its fidelity need not be that of any one quantum channel.
    """
    groups: dict[tuple[str, int], list[int]] = {}
    for index, task in enumerate(tasks):
        earlier = sum(other.state == task.state for other in tasks[:index])
        groups.setdefault((STATES[task.state][0], earlier), []).append(index)
    improved = list(tasks)
    for members in groups.values():
        decoder = tasks[members[0]].decoder
        data = names_of([key for key in tasks[members[0]].keys if key[0] == DATA_KEY])
        evidence = np.zeros(2 ** len(data))
        for task in (tasks[index] for index in members):
            shots = expected(task, device, postselect=False).shots
            wrong = shots.where(decoder.outcomes[0]) != STATES[task.state][1]
            record = shots.bits[:, [shots.names.index(name) for name in data]] @ 2 ** np.arange(len(data))
            evidence += np.bincount(
                record, shots.weights * shots.where(decoder.keep) * (2 * wrong - 1), len(evidence)
            )
        outcome = logic.odd((decoder.outcomes[0], logic.from_table(data, evidence > 1e-12)))
        for index in members:
            improved[index] = replace(
                tasks[index], decoder=replace(decoder, outcomes=(outcome,), lost=(False,))
            )
    return improved
