"""What the noise model expects of a circuit, and the figures of an experiment, expected or seen."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import cirq
import numpy as np

from cirq_adcodes.calibration.device import Device
from cirq_adcodes.circuits.final_readout import STATES
from cirq_adcodes.memory.circuits.task import Scores, Task, scored
from cirq_adcodes.noise.cirq_channels import add_noise
from cirq_adcodes.noise.noise_values import NoiseValues, Scale
from cirq_adcodes.noise.timeline import build_timeline
from cirq_adcodes.prediction.circuit_prediction import distribution
from cirq_adcodes.prediction.network_evaluation import Sampling
from cirq_adcodes.prediction.slow_noise import GROUPS
from cirq_adcodes.prediction.trajectories import followed
from cirq_adcodes.records import logic
from cirq_adcodes.records.bits import name_bits
from cirq_adcodes.records.decoder import DATA_KEY
from cirq_adcodes.records.estimates import Estimate, Sample, average_estimates, estimate_ratio
from cirq_adcodes.records.shots import Shots
from cirq_adcodes.simulation.exact_simulator import ExactSimulator, compute_exact_shots, count_qubits_held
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
    #: Where the weights are a sampled average over slow noise, the independent estimates that it is made of.
    estimates: tuple[Outcome, ...] = ()

    @classmethod
    def counted(cls, task: Task, shots: Shots) -> Outcome:
        return cls(task, shots, shots, shots.total)

    def scores(self, shots: Shots) -> Scores:
        decoder = self.task.decoder
        return scored(decoder, [STATES[self.task.state][1]] * len(decoder.outcomes), shots)


def visible_bits(task: Task) -> list[str]:
    """The bits that decide a shot's score, and the latest of those that only flag it."""
    decoder = task.decoder
    needed = logic.collect_names(*decoder.outcomes, *decoder.lost, decoder.keep, decoder.failure)
    needed.update(name_bits([key for key in task.keys if key[0] == DATA_KEY]))
    flags = logic.collect_names(*decoder.stabilizers.values()) - needed
    needed.update([name for name in task.names if name in flags][-_SYNDROME_BITS:])
    return [name for name in task.names if name in needed]


def _under_the_whole_model(
    task: Task, device: Device, scale: Scale | None, sampling: Sampling, postselect: bool
) -> Outcome:
    visible = visible_bits(task)
    keys = [key for key in task.keys if not set(visible).isdisjoint(name_bits([key]))]
    hidden = logic.collect_names(*task.decoder.stabilizers.values()) - set(visible)

    def records(required: dict[str, int]) -> list[Shots]:
        """The mean, and then each estimate if there are several."""
        found = distribution(
            task.circuit, device, [key for key, _ in keys], sampling, postselect=required, scale=scale
        )
        estimates = [] if found.is_exact else list(found.estimates)
        return [Shots(name_bits(keys), found.bits, weights) for weights in (found.chances, *estimates)]

    every = records({})
    passed = records(dict.fromkeys(hidden, 0)) if hidden and postselect else every
    whole, *estimates = (
        Outcome(task, shots, passed[i % len(passed)], np.inf) for i, shots in enumerate(every)
    )
    return whole._replace(estimates=tuple(estimates))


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
    noise = NoiseValues.of(device, task.circuit.all_qubits(), scale)
    if noise.beyond_channels():
        try:
            return _under_the_whole_model(task, device, scale, Sampling(4 * trajectories, seed), postselect)
        except LimitError:
            records = followed(
                build_timeline(task.circuit, device), noise, trajectories, np.random.default_rng(seed)
            )
            return Outcome.counted(task, Shots.from_result(cirq.ResultDict(records=records), task.keys))
    noisy = add_noise(task.circuit, device, scale)
    width = len(noisy.all_qubits())
    if width > EXACT_QUBITS and (width := count_qubits_held(noisy)) > MAX_TRAJECTORY_QUBITS:
        raise LimitError(
            f"This experiment holds {width} qubits at once, and predictions take up to "
            f"{MAX_TRAJECTORY_QUBITS}. Use fewer rounds, or a device with reset."
        )
    visible = visible_bits(task)
    # Without gate errors the state stays sparse, and the simulator's own limits decide.
    sparse = not any(isinstance(op.gate, cirq.DepolarizingChannel) for op in noisy.all_operations())
    if (width <= EXACT_QUBITS or sparse) and len(visible) <= _MAX_VISIBLE_BITS:
        hidden = logic.collect_names(*task.decoder.stabilizers.values()) - set(visible)
        try:
            shots = compute_exact_shots(noisy, visible)
            passed = (
                compute_exact_shots(noisy, visible, dict.fromkeys(hidden, 0))
                if hidden and postselect
                else shots
            )
            return Outcome(task, shots, passed, np.inf)
        except LimitError:
            pass
    result = ExactSimulator(seed=seed).run(noisy, repetitions=trajectories)
    return Outcome.counted(task, Shots.from_result(result, task.keys))


def by_state(outcomes: Sequence[Outcome], sample: Callable[[Outcome], Sample | None]) -> dict[str, Estimate]:
    """One ratio for each state, over the circuits that together make up its experiment."""
    groups: dict[str, list[Sample]] = {}
    for outcome in outcomes:
        taken = sample(outcome)
        if taken is not None:
            groups.setdefault(outcome.task.state, []).append(taken)
    found = {state: estimate_ratio(samples) for state, samples in groups.items()}
    if any(outcome.estimates for outcome in outcomes):
        each = [
            by_state([o.estimates[i] if o.estimates else o for o in outcomes], sample) for i in range(GROUPS)
        ]
        for state, estimate in found.items():
            variance = np.var([one[state].value for one in each], ddof=1) / GROUPS
            found[state] = estimate._replace(variance=estimate.variance + float(variance))
    return found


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
    return average_estimates(by_state(outcomes, fidelity_sample).values())


def figures_of(outcomes: Sequence[Outcome]) -> Figures:
    samples = (fidelity_sample, _postselected_sample, _acceptance_sample)
    return Figures(*(average_estimates(by_state(outcomes, sample).values()) for sample in samples))
