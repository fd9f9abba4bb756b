"""The time that a qubit has idled since its last tensor. It is saved up, so that it makes few tensors."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import cirq
import numpy as np

from cirq_adcodes.noise import superoperators
from cirq_adcodes.noise.batch_axes import Numbers, OwnAxes
from cirq_adcodes.noise.noise_values import NoiseValues
from cirq_adcodes.noise.superoperators import Entries
from cirq_adcodes.prediction.record_conditions import Condition
from cirq_adcodes.simulation.tensor_network import Tensor
from cirq_adcodes.support.errors import LimitError

MAX_COUPLED_NEIGHBORS = 8


class Drive(NamedTuple):
    """A gate under way, in those shots in which its `condition` holds. `drives` is as for `Timed`."""

    drives: Numbers
    condition: Condition | None


def is_certain(drive: Drive | None) -> bool:
    """Whether there is a gate in every shot and every entry of the batch."""
    if drive is None or drive.condition is not None:
        return False
    return not isinstance(drive.drives, np.ndarray) or bool(drive.drives.all())


class Idling(NamedTuple):
    """A stretch of time for which one qubit idles.

    Attributes:
        ns: Its length.
        neighbors: The coherent neighbours with which the qubit has ZZ. Each maps to `None`, or to the
            gates under way on the two qubits. Where both gates act the ZZ is off, as their errors cover it.
    """

    ns: Numbers
    neighbors: dict[cirq.Qid, tuple[Drive, Drive] | None]

    @property
    def is_plain(self) -> bool:
        """Whether its ZZ acts in every shot."""
        return not any(self.neighbors.values())

    def append_to(self, earlier: Sequence[Idling]) -> list[Idling]:
        """The `earlier` stretches and this one, joined to the last if they are alike."""
        if earlier and self.is_plain and earlier[-1].is_plain and self.neighbors == earlier[-1].neighbors:
            return [*earlier[:-1], Idling(earlier[-1].ns + self.ns, self.neighbors)]
        return [*earlier, self]

    def build(
        self, qubit: cirq.Qid, noise: NoiseValues, entries: Entries, wires: Mapping[cirq.Qid, int]
    ) -> tuple[np.ndarray, list[int]]:
        """An array with the axes (after, before, controls, batch), and the indices of those controls.

        The controls are what the idling depends on: neighbours' wires, and the bits of any conditions.
        """
        if not self.neighbors:
            return superoperators.build_idling(noise.qubits[qubit], self.ns, entries.size), []
        if len(self.neighbors) > MAX_COUPLED_NEIGHBORS:
            raise LimitError(f"a qubit has ZZ with more than {MAX_COUPLED_NEIGHBORS} others")
        axes = OwnAxes()
        turning: Numbers = 0.0
        shift: Numbers = 0.0
        for neighbor, drives in self.neighbors.items():
            zz = noise.zz[qubit][neighbor]
            charge = axes.lay_out(Tensor(entries.charge, (wires[neighbor],)))
            if drives:
                first, second = (axes.lay_out(d.condition.holds) if d.condition else d.drives for d in drives)
                zz = zz * (1 - first * second)
            turning, shift = turning + zz * charge, shift + zz * abs(charge) / 2
        values = superoperators.build_idling(noise.qubits[qubit], self.ns, entries.size, turning, shift)
        return values, axes.indices
