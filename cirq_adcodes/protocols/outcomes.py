"""What the noise model expects of a circuit, and the figures of an experiment, expected or seen."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import cirq
import numpy as np

from cirq_adcodes.calibration.device import Device
from cirq_adcodes.circuits.final_readout import STATES
from cirq_adcodes.circuits.shot_decoder import DATA_KEY
from cirq_adcodes.interop.shots import Shots, exact_shots, names_of
from cirq_adcodes.noise.cirq_channels import add_noise
from cirq_adcodes.noise.noise_values import Scale
from cirq_adcodes.protocols.estimates import Estimate, Sample, mean, ratio
from cirq_adcodes.protocols.task import Scores, Task, scored
from cirq_adcodes.recovery import logic
from cirq_adcodes.simulation.exact_simulator import ExactSimulator, qubits_held
from cirq_adcodes.support.errors import LimitError

EXACT_QUBITS = 11
MAX_TRAJECTORY_QUBITS = 20
TRAJECTORIES = 400
#: How many syndrome bits of the rounds, latest first, stay in an exact distribution.
_SYNDROME_BITS = 5
_MAX_VISIBLE_BITS = 22


class Outcome(NamedTuple):
    """A task's records. `accepted` holds those that pass the checks that `shots` leaves out."""

    task: Task
    shots: Shots
    accepted: Shots
    #: The number of shots, or infinity if the weights are exact probabilities.
    size: float

    @classmethod
    def counted(cls, task: Task, shots: Shots) -> Outcome:
        return cls(task, shots, shots, shots.total)

    def scores(self, shots: Shots) -> Scores:
        decoder = self.task.decoder
        return scored(decoder, [STATES[self.task.state][1]] * len(decoder.outcomes), shots)


def visible_bits(task: Task) -> list[str]:
    """The bits that decide a shot's score, and the latest of those that only flag it."""
    decoder = task.decoder
    needed = logic.names(*decoder.outcomes, *decoder.lost, decoder.keep, decoder.failure)
    needed.update(names_of([key for key in task.keys if key[0] == DATA_KEY]))
    flags = logic.names(*decoder.stabilizers.values()) - needed
    needed.update([name for name in task.names if name in flags][-_SYNDROME_BITS:])
    return [name for name in task.names if name in needed]


def expected(
    task: Task,
    device: Device,
    scale: Scale | None = None,
    *,
    trajectories: int = TRAJECTORIES,
    seed: int | Sequence[int] = 0,
    postselect: bool = True,
) -> Outcome:
    """Exact where the density matrix fits, and otherwise from seeded trajectories."""
    noisy = add_noise(task.circuit, device, scale)
    width = len(noisy.all_qubits())
    if width > EXACT_QUBITS and (width := qubits_held(noisy)) > MAX_TRAJECTORY_QUBITS:
        raise LimitError(
            f"This experiment holds {width} qubits at once, and predictions take up to "
            f"{MAX_TRAJECTORY_QUBITS}. Use fewer rounds, or a device with reset."
        )
    visible = visible_bits(task)
    # Without gate errors the state stays sparse, and the simulator's own limits decide.
    sparse = not any(isinstance(op.gate, cirq.DepolarizingChannel) for op in noisy.all_operations())
    if (width <= EXACT_QUBITS or sparse) and len(visible) <= _MAX_VISIBLE_BITS:
        hidden = logic.names(*task.decoder.stabilizers.values()) - set(visible)
        try:
            shots = exact_shots(noisy, visible)
            passed = exact_shots(noisy, visible, dict.fromkeys(hidden, 0)) if hidden and postselect else shots
            return Outcome(task, shots, passed, np.inf)
        except LimitError:
            pass
    result = ExactSimulator(seed=seed).run(noisy, repetitions=trajectories)
    return Outcome.counted(task, Shots.from_result(result, task.keys))


def by_state(outcomes: Sequence[Outcome], sample: Callable[[Outcome], Sample | None]) -> dict[str, Estimate]:
    """One ratio for each state, over the circuits that together make up its experiment."""
    groups: dict[str, list[Sample]] = {}
    for outcome in outcomes:
        if (found := sample(outcome)) is not None:
            groups.setdefault(outcome.task.state, []).append(found)
    return {state: ratio(samples) for state, samples in groups.items()}


def fidelity_sample(outcome: Outcome) -> Sample:
    kept, _, score = outcome.scores(outcome.shots)
    return Sample(score, kept, outcome.shots.weights, outcome.size)


def _postselected_sample(outcome: Outcome) -> Sample:
    _, accepted, score = outcome.scores(outcome.accepted)
    return Sample(score, accepted, outcome.accepted.weights, outcome.size)


def _acceptance_sample(outcome: Outcome) -> Sample:
    kept, accepted, _ = outcome.scores(outcome.shots)
    if outcome.accepted is outcome.shots:
        return Sample(accepted, kept, outcome.shots.weights, outcome.size)
    weight = outcome.accepted.weights @ outcome.scores(outcome.accepted).accepted
    rest = outcome.shots.weights @ kept - weight
    return Sample(np.array([1, 0]), np.ones(2, bool), np.array([weight, rest]), np.inf)


class Figures(NamedTuple):
    """Means over the six states."""

    fidelity: Estimate
    postselected: Estimate
    acceptance: Estimate


def fidelity_of(outcomes: Sequence[Outcome]) -> Estimate:
    return mean(by_state(outcomes, fidelity_sample).values())


def figures_of(outcomes: Sequence[Outcome]) -> Figures:
    samples = (fidelity_sample, _postselected_sample, _acceptance_sample)
    return Figures(*(mean(by_state(outcomes, sample).values()) for sample in samples))
