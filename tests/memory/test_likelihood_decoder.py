from dataclasses import replace

import cirq_adcodes as ad
from cirq_adcodes.circuits.final_readout import STATES
from cirq_adcodes.memory.model import likelihood_decoder, outcomes
from cirq_adcodes.prediction import engines, network_limits

TRAJECTORIES = 30


def test_it_is_not_scored_on_the_trajectories_that_it_learnt_from(monkeypatch):
    # Steane's round can be summed exactly, so trajectories must be forced on it.
    monkeypatch.setattr(network_limits, "MAX_WIDTH", 0)
    monkeypatch.setattr(engines, "EXACT_QUBITS", 0)
    monkeypatch.setattr(
        likelihood_decoder, "TRAINING", likelihood_decoder.TRAINING._replace(trajectories=TRAJECTORIES)
    )
    experiment = ad.memory_experiment(
        "steane-7-1", "line", "30us", 1, decoder="likelihood", qubits=[2, 4, 3, 8, 7, 5, 6]
    )
    learnt = experiment.outcomes(trajectories=TRAJECTORIES, postselect=False)
    tables = {end.basis: end.decoder for end in experiment._sweep.circuits.ends}
    by_table = [
        each._replace(task=replace(each.task, decoder=tables[STATES[each.task.state][0]])) for each in learnt
    ]
    # On its own trajectories it could only gain. So few teach it little but chance.
    assert outcomes.estimate_fidelity(learnt).value < outcomes.estimate_fidelity(by_table).value - 0.01
