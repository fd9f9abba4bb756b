"""Counts against wait for one qubit, and what the noise model expects of them.

While no gate joins them, the populations of qubits evolve each by itself, and ZZ only turns a
neighbour's history into a phase. The noise model then has the closed form below, for any number of
neighbours. The tests hold it equal to `predict_circuit`.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import cirq
import numpy as np

from cirq_adcodes.analysis.precession import RADIANS_PER_US_KHZ, Numbers, Signal, compute_free_coherence
from cirq_adcodes.calibration.device import Device
from cirq_adcodes.calibration.qubit_labels import label_qubit, sort_pair
from cirq_adcodes.noise.noise_values import QubitNoise, compute_depolarizing_share

#: What decides a qubit's population, and how it is read. The rate is 1/T1, per µs.
POPULATION = ("decay_rate", "excited_population", "preparation_error")
READOUT = ("readout_0to1", "readout_1to0")
#: The rate is 1/T2. `contrast` is for pulses that are better or worse than their calibration says.
COHERENCE = ("coherence_rate", "contrast")
PRECESSION = ("detuning_khz", "spread_squared", "parity_squared")
ANGLES = {"X": 0.0, "Y": np.pi / 2, "Z": 0.0}


class Parameter(NamedTuple):
    """A quantity of one qubit, or of the coupler between two."""

    name: str
    qubits: tuple[cirq.Qid, ...]

    @property
    def where(self) -> str:
        return "-".join(map(label_qubit, self.qubits))


def of_qubit(name: str, qubit: cirq.Qid) -> Parameter:
    return Parameter(name, (qubit,))


def zz_between(a: cirq.Qid, b: cirq.Qid) -> Parameter:
    return Parameter("zz_khz", sort_pair(a, b))


#: Any value may be a column of several, which gives a row of results for each.
Values = Mapping[Parameter, Numbers]


def calibrated_values(device: Device, qubits: list[cirq.Qid]) -> dict[Parameter, float]:
    """The parameters of `qubits` and of their couplers, with zero for what is unknown."""
    values: dict[Parameter, float] = {}
    for qubit in qubits:
        known = device.qubits[qubit]
        own = {
            "decay_rate": 1e3 * known.decay_rate,
            "coherence_rate": 1e3 * (known.decay_rate / 2 + known.dephasing_rate),
            "contrast": 1.0,
            "spread_squared": (known.spread_khz or 0.0) ** 2,
            "parity_squared": (known.parity_khz or 0.0) ** 2,
        }
        for name in ("excited_population", "preparation_error", "detuning_khz", *READOUT):
            own[name] = getattr(known, name) or 0.0
        values |= {of_qubit(name, qubit): value for name, value in own.items()}
    for pair, coupler in device.couplers.items():
        if set(pair) <= set(qubits):
            values[zz_between(*pair)] = coupler.zz_khz or 0.0
    return values


def _evolved(
    weights: tuple[Numbers, Numbers], up: Numbers, down: Numbers, shift: Numbers, times: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The weights of a neighbour's |0⟩ and |1⟩, as it jumps at two rates and |1⟩ gathers a phase.

    This is the exponential of the matrix [[−up, down], [up, −down − i·shift]].
    """
    zero, one = weights
    mean, half_gap = -(up + down + 1j * shift) / 2, (down - up + 1j * shift) / 2
    root = np.sqrt(half_gap**2 + up * down + 1e-24)
    slower = np.exp((mean + root) * times)
    odd = -slower * np.expm1(-2 * root * times) / 2
    even, odd = slower - odd, odd / root
    return even * zero + odd * (half_gap * zero + down * one), even * one + odd * (up * zero - half_gap * one)


def _stabilized(ones: np.ndarray, shots: np.ndarray) -> np.ndarray:
    """Anscombe's transform, after which a count has unit variance, even near 0 and `shots`."""
    share = np.clip((ones + 3 / 8) / (shots + 3 / 4), 0, 1)
    return 2 * np.sqrt(shots + 1 / 2) * np.arcsin(np.sqrt(share))


@dataclass(frozen=True, eq=False)
class IdleCurve:
    """How often one qubit read 1, against the wait.

    Attributes:
        kind: That of its `Probe`s.
        qubit: The qubit that was read.
        neighbors: The state in which each coupled qubit started: `0`, `1` or `+`.
        device: Its single-qubit gates are taken as calibrated.
        times: The waits in µs.
        angles: 0 where X or Z was read, and π/2 for Y.
        ones: The shots that read 1.
        shots: All shots.
    """

    kind: str
    qubit: cirq.Qid
    neighbors: Mapping[cirq.Qid, str]
    device: Device
    times: np.ndarray
    angles: np.ndarray
    ones: np.ndarray
    shots: np.ndarray

    @property
    def precesses(self) -> bool:
        return self.kind in ("ramsey", "zz")

    @property
    def couplers(self) -> list[Parameter]:
        """The ZZ that it measures: that to the neighbours which are not at rest."""
        return [zz_between(self.qubit, other) for other, state in self.neighbors.items() if state != "0"]

    @cached_property
    def parameters(self) -> list[Parameter]:
        """All that it depends on."""
        found = [of_qubit(name, self.qubit) for name in POPULATION + READOUT]
        if self.kind in ("relaxation", "heating"):
            return found
        found += [of_qubit(name, self.qubit) for name in COHERENCE]
        if self.precesses:
            found += [of_qubit(name, self.qubit) for name in PRECESSION]
        for other in self.neighbors:
            found += [zz_between(self.qubit, other), *(of_qubit(name, other) for name in POPULATION)]
        return found

    @property
    def _pulse_us(self) -> float:
        return (self.device.one_qubit_ns or 0.0) / 1e3

    @cached_property
    def _pulse_quality(self) -> dict[cirq.Qid, float]:
        """What a pulse leaves of each qubit's Bloch vector."""
        quality = {}
        for qubit in (self.qubit, *self.neighbors):
            known = self.device.qubits[qubit]
            share = compute_depolarizing_share(
                [QubitNoise.of(known)], 1e3 * self._pulse_us, known.one_qubit_error or 0.0
            )
            quality[qubit] = 1 - 4 / 3 * float(share)
        return quality

    def _relaxed(self, values: Values, qubit: cirq.Qid, population: Numbers, time: Numbers) -> np.ndarray:
        steady, rate = values[of_qubit("excited_population", qubit)], values[of_qubit("decay_rate", qubit)]
        return steady + (population - steady) * np.exp(-rate * time)

    def _prepared(self, values: Values, qubit: cirq.Qid, state: str) -> np.ndarray:
        """The population of |1⟩ after the pulse that makes the state `1` or `+`."""
        error = values[of_qubit("preparation_error", qubit)]
        flipped = (1 + self._pulse_quality[qubit] * (1 - 2 * error)) / 2
        return self._relaxed(values, qubit, flipped if state == "1" else 0.5, self._pulse_us)

    def _neighbor_factor(self, values: Values, other: cirq.Qid) -> np.ndarray:
        """The phase that a neighbour leaves, averaged over the times at which it decays or is heated."""
        rate, steady = values[of_qubit("decay_rate", other)], values[of_qubit("excited_population", other)]
        up, down = rate * steady, rate * (1 - steady)
        shift = RADIANS_PER_US_KHZ * values[zz_between(self.qubit, other)]
        echoed = self.kind == "echo"
        times = self.times / 2 if echoed else self.times
        if self.neighbors[other] == "0":
            # ZZ rests only while both of its qubits are driven, so here it also acts during each pulse.
            excited, times = values[of_qubit("preparation_error", other)], times + self._pulse_us
        else:
            excited = self._prepared(values, other, self.neighbors[other])
        weights: tuple[Numbers, Numbers] = (1 - excited, excited)
        if echoed:
            weights = _evolved(weights, up, down, -shift, times)
        zero, one = _evolved(weights, up, down, shift, times)
        return zero + one

    def coherence(self, values: Values) -> np.ndarray:
        """⟨X⟩ + i⟨Y⟩ at the end of each wait, less what the last pulse loses."""
        rate, contrast = (values[of_qubit(name, self.qubit)] for name in COHERENCE)
        pulses = 3 if self.kind == "echo" else 2
        start = contrast * (1 - 2 * values[of_qubit("preparation_error", self.qubit)])
        start = (
            start * self._pulse_quality[self.qubit] ** pulses * np.exp(-rate * (pulses - 1) * self._pulse_us)
        )
        if self.precesses:
            detuning, spread, parity = (values[of_qubit(name, self.qubit)] for name in PRECESSION)
            found = start * compute_free_coherence(self.times, rate, detuning, spread, parity)
        else:
            found = start * np.exp(-rate * self.times)
        for other in self.neighbors:
            found = found * self._neighbor_factor(values, other)
        return found

    def _read(self, values: Values, population: Numbers) -> Numbers:
        up, down = (values[of_qubit(name, self.qubit)] for name in READOUT)
        return up + (1 - up - down) * population

    def chances(self, values: Values) -> np.ndarray:
        """The chance of reading 1 at each point."""
        if self.kind == "heating":
            start, time = values[of_qubit("preparation_error", self.qubit)], self.times
        elif self.kind == "relaxation":
            start, time = self._prepared(values, self.qubit, "1"), self.times
        else:
            start = (1 - (self.coherence(values) * np.exp(-1j * self.angles)).real) / 2
            time = np.asarray(self._pulse_us)
        return np.asarray(self._read(values, self._relaxed(values, self.qubit, start, time)))

    def residuals(self, values: Values) -> np.ndarray:
        """Measured less expected, in units of the shot noise."""
        return _stabilized(self.ones, self.shots) - _stabilized(self.chances(values) * self.shots, self.shots)

    def signal(self, values: Values) -> Signal:
        """The counts as expectation values, with the readout errors taken out."""
        middle = self._read(values, 0.5)
        gain = middle - self._read(values, 0.0)
        seen = (middle - self.ones / self.shots) / gain
        return Signal(self.times, self.angles, seen, 4 * self.shots * gain**2)
