"""The fidelity when each logical qubit holds a state of its own.

The memory experiment stores one state on all of them. What befalls one logical qubit depends only on the
mean state of the others, and independent signs in a common basis already make that fully mixed.
"""

from dataclasses import replace
from itertools import compress, product

import cirq
import numpy as np

from cirq_adcodes.circuits.final_readout import STATES
from cirq_adcodes.memory.circuits.task import scored
from cirq_adcodes.memory.model.experiment import Experiment
from cirq_adcodes.memory.model.outcomes import expected
from cirq_adcodes.records.estimates import Sample, average_estimates, estimate_ratio
from cirq_adcodes.support.errors import LimitError

MAX_LOGICAL_QUBITS = 4


def predict_independent_fidelity(experiment: Experiment) -> float:
    """The mean over logical qubits, bases and every choice of signs. An X gate before the start flips one."""
    k = experiment.scheme.code.k
    if k > MAX_LOGICAL_QUBITS:
        raise LimitError(f"Independent states are averaged for up to {MAX_LOGICAL_QUBITS} logical qubits.")
    if k == 1:
        return experiment.fidelity()
    estimates = []
    for basis, signs in product("ZXY", product((0, 1), repeat=k)):
        flips = cirq.Moment(cirq.X.on_each(compress(experiment.pieces.inputs, signs)))
        samples = []
        for task in experiment.adaptive_tasks:
            if STATES[task.state] == (basis, 0):
                flipped = replace(task, circuit=cirq.Circuit.from_moments(flips, *task.circuit))
                outcome = expected(flipped, experiment.model, postselect=False)
                if np.isfinite(outcome.size):
                    raise LimitError("Independent states are averaged only where the circuits can be summed.")
                kept, _, score = scored(task.decoder, signs, outcome.shots)
                samples.append(Sample(score, kept, outcome.shots.weights, outcome.size))
        estimates.append(estimate_ratio(samples))
    return average_estimates(estimates).value
