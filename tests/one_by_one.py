"""Each circuit predicted by itself, which shares nothing between circuits.

Where the noise is all channels, that is `add_noise` and `ExactSimulator`, and no tensor network.
"""

from cirq_adcodes.memory.model.outcomes import predict_outcomes
from cirq_adcodes.records.scores import estimate_figures


def predict_alone(tasks, device, scale=None):
    return [predict_outcomes([task], device, scale)[0] for task in tasks]


def list_figures(outcomes):
    """The fidelity, the post-selected fidelity and the acceptance."""
    return [each.value for each in estimate_figures([outcome.score() for outcome in outcomes])]


def simulate_figures(experiment, scale=None):
    return list_figures(predict_alone(experiment.adaptive_tasks, experiment.model, scale))


def simulate_rival(experiment, qubit):
    """The fidelity of one qubit in the bare circuits that are run."""
    from cirq_adcodes.memory.results.compared_point import find_rival
    from cirq_adcodes.memory.results.counted_circuits import split_rivals

    tasks = [each for task in experiment.tasks if task.kind == "bare" for each in split_rivals(task)]
    own = [task for task in tasks if find_rival(task) == qubit]
    assert len(own) == 6
    return list_figures(predict_alone(own, experiment.scheme.device))[0]
