"""Curves, which are the counts of one qubit or one pair in a series of probes, and their likelihood."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import cirq
import numpy as np

from cirq_adcodes.analysis.likelihood import Fit, Likelihood, Parameter
from cirq_adcodes.calibration.device import Device
from cirq_adcodes.calibration.qubit_labels import label_qubit, sort_pair
from cirq_adcodes.calibration.values import Value, replace_values
from cirq_adcodes.characterization.gate_sequences import list_flips
from cirq_adcodes.characterization.probes import IDLE_KINDS, KEY, Probe, Qubits
from cirq_adcodes.noise.batch_axes import WAIT, lay_along
from cirq_adcodes.noise.noise_values import NoiseValues
from cirq_adcodes.noise.swept_gates import SweptWait
from cirq_adcodes.noise.timeline import time_in_lockstep
from cirq_adcodes.prediction.engines import predict_records
from cirq_adcodes.prediction.families import Ending, Family, Sampling
from cirq_adcodes.prediction.stacking import Request
from cirq_adcodes.records.bits import list_all_records, name_key_bits
from cirq_adcodes.records.shots import Shots

ANGLES = {"X": 0.0, "Y": np.pi / 2, "Z": 0.0}
READOUT = ("readout_0to1", "readout_1to0")
PRECESSION = ("detuning_khz", "spread_squared", "parity_squared")
#: The values of its own qubits that each kind of curve is run for. Any other is held as calibrated.
_MEASURES = {
    "relaxation": ("gamma_per_us", "excited_population", "preparation_error", *READOUT),
    "heating": ("excited_population", "readout_0to1"),
    "echo": ("dephasing_per_us",),
    "ramsey": PRECESSION,
    "zz": PRECESSION,
    "pulses": ("one_qubit_error",),
    "gates": ("leaked_population",),
    "copy": ("preparation_error",),
}

#: A number for each of some values.
Numbers = dict[Value, float]


class Line(NamedTuple):
    """A curve to draw. The `heights` are the chances of reading 1 in each basis, after the `times` in µs."""

    times: np.ndarray
    heights: dict[str, np.ndarray]


@dataclass(frozen=True, eq=False)
class Curve:
    """The counts of one qubit, or of one pair, in a series of probes.

    Attributes:
        device: The calibration that the probes were planned for.
        qubits: Those that were read.
        neighbors: The state in which each neighbour that matters started: `0`, `1` or `+`.
        probes: Each point's probe, on these qubits and neighbours alone.
        passes: The counts, with the axes (pass, point, record).
        origins: For each point, the number of the whole probe that it is a part of.
    """

    device: Device
    qubits: Qubits
    neighbors: Mapping[cirq.Qid, str]
    probes: Sequence[Probe]
    passes: np.ndarray
    origins: Sequence[int] = ()

    @property
    def kind(self) -> str:
        return self.probes[0].kind

    @property
    def label(self) -> str:
        return "-".join(map(label_qubit, self.qubits))

    @cached_property
    def counts(self) -> np.ndarray:
        """With the axes (point, record)."""
        return self.passes.sum(axis=0)

    @cached_property
    def shots(self) -> np.ndarray:
        return self.counts.sum(axis=1)

    @cached_property
    def times(self) -> np.ndarray:
        """The waits in µs."""
        return np.array([probe.wait_ns / 1e3 for probe in self.probes])

    @cached_property
    def angles(self) -> np.ndarray:
        """0 where X or Z was read, and π/2 for Y."""
        return np.array([ANGLES[probe.basis] for probe in self.probes])

    @property
    def precesses(self) -> bool:
        return self.kind in ("ramsey", "zz")

    @cached_property
    def telling(self) -> np.ndarray:
        """The records whose share is the curve's height, as a mask with the axes (point, record).

        After a wait that is the reading 1, after a random sequence any wrong record, and after a copy
        the record with both bits wrong.
        """
        records = list_all_records(len(self.qubits))
        if self.kind in IDLE_KINDS:
            return np.tile(records[:, 0] == 1, (len(self.probes), 1))
        variants = [probe.variant // (2 if self.kind == "copy" else 1) for probe in self.probes]
        wrong = np.array([records != list_flips(variant, len(self.qubits)) for variant in variants])
        return wrong.sum(axis=2) >= (2 if self.kind == "copy" else 1)

    @cached_property
    def heights(self) -> np.ndarray:
        """For each point, the share of the shots that gave a `telling` record."""
        return (self.counts * self.telling).sum(axis=1) / self.shots

    def name_own(self, name: str) -> Value:
        """The value of this name that belongs to the curve's first qubit."""
        return Value(name, self.qubits[:1])

    def name_zz(self, neighbor: cirq.Qid) -> Value:
        """The ZZ between the curve's qubit and a `neighbor`."""
        return Value("zz_khz", sort_pair(self.qubits[0], neighbor))

    @cached_property
    def couplings(self) -> list[Value]:
        """The ZZ that it measures: that to the neighbours which are not at rest."""
        return [self.name_zz(other) for other, state in self.neighbors.items() if state != "0"]

    @cached_property
    def measures(self) -> list[Value]:
        """The values that it is run for."""
        found = [Value(name, (qubit,)) for qubit in self.qubits for name in _MEASURES[self.kind]]
        if self.kind == "gates":
            found += [Value(name, sort_pair(*self.qubits)) for name in ("two_qubit_error", "leakage")]
        return found + self.couplings

    @cached_property
    def bits(self) -> list[str]:
        """What the circuits of its probes call the bits of its qubits."""
        measured = self.probes[0].qubits
        return [name_key_bits(KEY, len(measured))[measured.index(qubit)] for qubit in self.qubits]

    @cached_property
    def requests(self) -> list[Request]:
        return [Request(probe.circuit(keep_empty_wait=True), self.bits) for probe in self.probes]

    @property
    def has_crowded_waits(self) -> bool:
        """Whether they crowd towards zero, and so are easier to see on a logarithmic axis."""
        return bool(np.median(np.unique(self.times)) < self.times.max() / 4)

    def predict_line(self, device: Device) -> Line:
        """What `device` gives for an idle curve, at enough waits to draw a smooth line."""
        waits = np.unique(self.times)
        size = 600 if self.precesses else 100
        times = np.linspace(0, waits[-1], size)
        if self.has_crowded_waits:
            times = np.append(np.linspace(0, waits[1], 10), np.geomspace(waits[1], waits[-1], size))
        heights = {}
        for basis, probe in {probe.basis: probe for probe in self.probes}.items():
            wait = SweptWait(lay_along(WAIT, 1e3 * times / probe.waits_in_parts))
            ending = Ending(time_in_lockstep(probe.list_moments(wait), device), self.bits)
            family = Family(frozenset(probe.qubits), [ending], waits=len(times))
            (found,) = predict_records(family, NoiseValues.of(device, probe.qubits), Sampling()).chances
            heights[basis] = found.chances[:, 0, 0, 1]
        return Line(times, heights)


def _count_part(probe: Probe, group: Qubits, passes: Sequence[Shots]) -> np.ndarray:
    columns, size = [probe.qubits.index(qubit) for qubit in group], 2 ** len(group)
    weights = 2 ** np.arange(len(group))[::-1]
    return np.array([np.bincount(each.bits[:, columns] @ weights, each.weights, size) for each in passes])


def collect_curves(
    probes: Sequence[Probe], counts: Sequence[Sequence[Shots]], device: Device, *, is_hardware: bool
) -> list[Curve]:
    """Divides `probes` into curves. `counts` has the shots of each in the same passes, which may be none."""
    probed = {qubit for probe in probes for qubit in probe.targets}
    points = defaultdict(list)
    for number, (probe, passes) in enumerate(zip(probes, counts, strict=True)):
        # A simulator has only the qubits of the circuit. On a processor the others are warm too.
        present = probed if is_hardware else set(probe.qubits)
        for group in probe.groups:
            # Only a coherent qubit feels ZZ, and none acts between a sequence's random pulses for long.
            near = [] if probe.basis == "Z" else sorted(present.intersection(device.neighbors[group[0]]))
            excited = tuple(qubit for qubit in near if qubit in probe.excited)
            resting = tuple(qubit for qubit in near if qubit not in excited)
            part = replace(probe, targets=group, excited=excited, resting=resting)
            points[group, probe.kind, excited, resting].append(
                (part, _count_part(probe, group, passes), number)
            )
    curves = []
    for (group, _, excited, resting), rows in points.items():
        parts, passes_by_point, origins = zip(*rows, strict=True)
        by_pass = np.array(passes_by_point).reshape(len(rows), -1, 2 ** len(group)).swapaxes(0, 1)
        states = dict.fromkeys(excited, "1") | dict.fromkeys(resting, "0")
        curves.append(Curve(device, group, states, parts, by_pass, origins))
    return sorted(curves, key=lambda curve: curve.qubits[0])


def list_coupled_pairs(curves: Sequence[Curve]) -> set[Qubits]:
    """The couplers whose ZZ may be fitted to the curves."""
    return {curve.name_zz(other).qubits for curve in curves for other in curve.neighbors}


class CurveSet:
    """The likelihood of some curves. What a fit does not vary is held at `numbers`, or as calibrated."""

    def __init__(self, curves: Sequence[Curve], device: Device, numbers: Numbers) -> None:
        self.curves = curves
        self._ends = np.cumsum([len(curve.probes) for curve in curves])[:-1]
        shots = [
            Shots(curve.bits, list_all_records(len(curve.qubits)), counts)
            for curve in curves
            for counts in curve.counts
        ]
        requests = [request for curve in curves for request in curve.requests]
        # Here the rare records tell most: they are the misreads, the wrong starts and the heating.
        self._likelihood = Likelihood(
            requests, shots, replace_values(device, numbers), list_coupled_pairs(curves), pool=False
        )

    def fit(
        self,
        parameters: Sequence[Parameter],
        start: Numbers,
        widening: Mapping[Curve, float],
        last_gain: float = 0.05,
    ) -> Fit:
        """As `Likelihood.fit`. A curve's errors are its shot noise times any `widening`."""
        by_circuit = [widening.get(curve, 1.0) for curve in self.curves for _ in curve.probes]
        return self._likelihood.fit(
            parameters, [start[p.values[0]] for p in parameters], by_circuit, last_gain
        )

    def read_dofs(self, fit: Fit) -> dict[Curve, float]:
        """Each curve's degrees of freedom, less its share of the parameters."""
        by_curve = np.split(np.array(fit.misfits)[:, 1], self._ends)
        return {curve: float(dofs.sum()) for curve, dofs in zip(self.curves, by_curve, strict=True)}

    def read_chances(self, fit: Fit) -> dict[Curve, np.ndarray]:
        """Each curve's fitted chances, with the axes (point, record)."""
        parts = np.split(fit.expected, np.cumsum([curve.counts.size for curve in self.curves])[:-1])
        return {
            curve: part.reshape(curve.counts.shape) / curve.shots[:, None]
            for curve, part in zip(self.curves, parts, strict=True)
        }
