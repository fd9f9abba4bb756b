"""Plain circuits, compiled once into families and then predicted under any noise."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import cirq
import numpy as np

from cirq_adcodes.calibration.device import Device
from cirq_adcodes.calibration.values import Value
from cirq_adcodes.noise.noise_values import NoiseValues, Scale
from cirq_adcodes.prediction import light_cone
from cirq_adcodes.prediction.engines import Prediction, predict_records
from cirq_adcodes.prediction.families import Chances, Family, Sampling
from cirq_adcodes.prediction.stacking import Place, Request, stack_requests
from cirq_adcodes.support.sweep import show_progress


def _separate_endings(family: Family, neighbors: dict[cirq.Qid, list[cirq.Qid]]) -> list[Family]:
    """The family pruned to what can affect its bits.

    Where its endings need different qubits, each becomes a smaller family of its own.
    """
    alone = [light_cone.prune(family._replace(endings=[ending]), neighbors) for ending in family.endings]
    if len({each.qubits for each in alone}) > 1 or len(alone) == 1:
        return alone
    return [light_cone.prune(family, neighbors)]


class CircuitSet:
    """Circuits on one device.

    Args:
        requests: Each circuit, with the bits that are wanted of it.
        device: It times the circuits, and gives their noise unless another is supplied.
        may_gain_zz: Couplers whose ZZ is zero on the device, but may not be in the noise that is supplied.

    Attributes:
        qubits: Those that can affect any wanted bit.
    """

    def __init__(
        self, requests: Sequence[Request], device: Device, may_gain_zz: Iterable[tuple[cirq.Qid, ...]] = ()
    ) -> None:
        device.require()
        self.device, self.families, self.places = device, list[Family](), list[Place]()
        stacked, places = stack_requests(requests, device)
        coupled = {pair for pair, coupler in device.couplers.items() if coupler.zz_khz} | set(may_gain_zz)
        # For each stacked family, where its pruned ones begin and whether each ending became one.
        starts = []
        for family in stacked:
            neighbors = {
                a: [b for b in device.neighbors[a] if b in family.qubits and {(a, b), (b, a)} & coupled]
                for a in family.qubits
            }
            pruned = _separate_endings(family, neighbors)
            starts.append((len(self.families), len(pruned) > 1))
            self.families += pruned
        for place in places:
            start, is_separated = starts[place.family]
            number, ending = (start + place.ending, 0) if is_separated else (start, place.ending)
            self.places.append(place._replace(family=number, ending=ending))
        self.qubits = sorted({qubit for family in self.families for qubit in family.qubits})

    def read_noise(self, scale: Scale | None = None) -> NoiseValues:
        """The device's own noise on the qubits that matter."""
        return NoiseValues.of(self.device, self.qubits, scale)

    def predict(
        self, sampling: Sampling, noise: NoiseValues | None = None, *, progress: str | None = None
    ) -> SetPrediction:
        """The chances of every circuit's records, by default under the device's own noise."""
        noise = noise or self.read_noise()
        families = show_progress(self.families, progress, len(self.families))
        return SetPrediction([predict_records(each, noise, sampling) for each in families], self.places)


@dataclass(frozen=True, eq=False)
class SetPrediction:
    """What `predict_records` gave for each family, read circuit by circuit."""

    predictions: list[Prediction]
    places: list[Place]

    @property
    def chances(self) -> list[Chances]:
        """Each circuit's, with the axes (estimate, record). Any variants of the noise lie between the two."""
        found = []
        for family, ending, wait, state in self.places:
            prediction = self.predictions[family]
            chances = prediction.chances[ending]
            variants = slice(None) if prediction.noise.has_variants else 0
            found.append(chances._replace(estimates=chances.estimates[:, wait, variants, state]))
        return found

    def differentiate(self, values: Sequence[Value]) -> list[np.ndarray]:
        """Each circuit's derivatives by the device's `values`, with the axes (value, record)."""
        slopes = [prediction.differentiate(values) for prediction in self.predictions]
        return [slopes[family][ending][:, wait, state] for family, ending, wait, state in self.places]
