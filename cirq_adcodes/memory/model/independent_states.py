"""The fidelity when each logical qubit holds a state of its own.

The memory experiment stores one state on all of them. What befalls one logical qubit depends only on the
mean state of the others, and independent signs in a common basis already make that fully mixed.
"""

from dataclasses import replace
from itertools import compress, product

import cirq
import numpy as np

from cirq_adcodes.circuits.final_readout import STATES
from cirq_adcodes.memory.model.experiment import Experiment
from cirq_adcodes.memory.model.outcomes import predict_outcomes
from cirq_adcodes.records.scores import estimate_mean, score_records
from cirq_adcodes.support.errors import LimitError

MAX_LOGICAL_QUBITS = 4


def predict_independent_fidelity(experiment: Experiment) -> float:
    """The mean over logical qubits, bases and every choice of signs. An X gate before the start flips one."""
    k = experiment.scheme.code.k
    if k > MAX_LOGICAL_QUBITS:
        raise LimitError(f"Independent states are averaged for up to {MAX_LOGICAL_QUBITS} logical qubits.")
    if k == 1:
        return experiment.fidelity()
    tasks, wanted = [], []
    for basis, signs in product("ZXY", product((0, 1), repeat=k)):
        flips = cirq.Moment(cirq.X.on_each(compress(experiment.pieces.inputs, signs)))
        for task in experiment.adaptive_tasks:
            if STATES[task.state] == (basis, 0):
                tasks.append(replace(task, circuit=cirq.Circuit.from_moments(flips, *task.circuit)))
                wanted.append((basis, signs))
    outcomes = predict_outcomes(tasks, experiment.model)
    if any(np.isfinite(outcome.size) for outcome in outcomes):
        raise LimitError("Independent states are averaged only where the circuits can be summed.")
    circuits = [
        each.score()._replace(state=state, scores=score_records(each.task.decoder, state[1], each.shots))
        for each, state in zip(outcomes, wanted, strict=True)
    ]
    return estimate_mean(circuits).value
