"""The kinds of step that a family is lowered to, and how each becomes tensors."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import cirq
import numpy as np

from cirq_adcodes.noise.batch_axes import BATCH, Numbers, is_zero
from cirq_adcodes.noise.noise_values import NoiseValues
from cirq_adcodes.prediction import slow_noise
from cirq_adcodes.prediction.branched_rounds import BranchedRound, apply_round
from cirq_adcodes.prediction.circuit_network import Exposure, Part
from cirq_adcodes.prediction.free_waits import Exit, FreeWait, cross_wait
from cirq_adcodes.prediction.network_limits import contract
from cirq_adcodes.simulation.tensor_network import Tensor


class PeriodMap(NamedTuple):
    """A period as one small matrix, which takes the wires `before` to the wires `after`.

    Attributes:
        wait: The gates up to its wait and the wait itself, if that is taken apart.
        rest: Its other parts.
        before: The wires that it starts from.
        after: The wires that it ends on.
        shared: The other indices that it has in common with the rest of the network.
        times: How often it is applied.
    """

    wait: FreeWait | None
    rest: Sequence[Part]
    before: Sequence[int]
    after: Sequence[int]
    shared: Sequence[int]
    times: int

    @property
    def parts(self) -> list[Part]:
        """All its tensors and exposures."""
        return [*(self.wait.parts if self.wait else ()), *self.rest]


#: One factor of a lowered family: a single part, or a whole period that takes a short cut.
Step = Part | PeriodMap | BranchedRound


class TensorMaker(NamedTuple):
    """Turns steps into tensors, with each qubit at its `drawn` detunings, or else at its mean one."""

    noise: NoiseValues
    drawn: Mapping[cirq.Qid, Numbers] = {}

    @property
    def precision(self) -> type:
        """The type of numbers in which to cross a wait.

        Single precision is twice as quick, and a hundred times finer than the error of drawing a spread.
        Exact sums need double precision, and so do variants, whose small differences are what counts.
        """
        is_estimate = any(not is_zero(self.noise.qubits[qubit].spread) for qubit in self.drawn)
        return np.complex64 if is_estimate and not self.noise.has_variants else np.complex128

    def make(self, steps: Iterable[Step]) -> list[Tensor]:
        """Tensors whose product is that of the `steps`."""
        tensors: list[Tensor] = []
        for step in steps:
            if isinstance(step, Exposure):
                detuning = self.drawn.get(step.qubit, self.noise.qubits[step.qubit].detuning)
                tensors.append(slow_noise.build_phases(step, self.noise, detuning))
            elif isinstance(step, PeriodMap):
                tensors = self._apply_period(step, tensors)
            elif isinstance(step, BranchedRound):
                tensors = [apply_round(step, tensors, self.make)]
            else:
                tensors.append(step)
        return tensors

    def _apply_period(self, period: PeriodMap, earlier: list[Tensor]) -> list[Tensor]:
        """Tensors whose product is that of the `earlier` ones and all the repeats of the period."""
        tensors, outputs = self.make(period.rest), [*period.shared, *period.after, *period.before]
        if period.wait:
            exits = [Exit(tensors, period.after, period.shared)]
            if period.times == 1:
                return cross_wait(earlier, period.wait, exits, self.make, self.precision)[0]
            (tensors,) = cross_wait(None, period.wait, exits, self.make, self.precision)
        values = contract(tensors, outputs).arrange([*BATCH, *outputs])
        size = math.prod(values.shape[values.ndim - len(period.before) :])
        power = np.linalg.matrix_power(values.reshape(-1, size, size), period.times)
        return [*earlier, Tensor(power.reshape(values.shape), (*BATCH, *outputs)).squeeze()]


def group_slow_exposures(
    steps: Iterable[Step | FreeWait], noise: NoiseValues
) -> dict[cirq.Qid, list[Exposure]]:
    """The exposures of each qubit whose detuning differs from shot to shot."""
    found: dict[cirq.Qid, list[Exposure]] = {}
    for step in steps:
        for part in [step] if isinstance(step, Part) else step.parts:
            if isinstance(part, Exposure) and noise.qubits[part.qubit].has_slow_noise:
                found.setdefault(part.qubit, []).append(part)
    return found


def may_have_closed_form(steps: Sequence[Step], noise: NoiseValues) -> bool:
    """Whether they are one plain network, in which each qubit has few enough exposures to average at once."""
    counts = map(len, group_slow_exposures(steps, noise).values())
    is_plain = all(isinstance(step, Part) for step in steps)
    return is_plain and max(counts, default=0) <= slow_noise.MAX_JOINT_EXPOSURES
