"""The numbers of the noise model, in its own units: nanoseconds and radians.

With n = |1⟩⟨1|, an idle chip has H = Σ δ n + Σ zz n n, beside relaxation and dephasing.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import cirq
import numpy as np

from cirq_adcodes.calibration.calibrated_parts import RADIANS_PER_NS_KHZ, Qubit
from cirq_adcodes.calibration.device import Device
from cirq_adcodes.calibration.qubit_labels import Pair
from cirq_adcodes.noise.batch_axes import Numbers, is_zero


class Scale(NamedTuple):
    """Factors on each source of error, to ask what would happen if one improved."""

    damping: Numbers = 1.0
    dephasing: Numbers = 1.0
    gates: Numbers = 1.0
    readout: Numbers = 1.0
    slow_noise: Numbers = 1.0
    zz: Numbers = 1.0
    heating: Numbers = 1.0
    preparation: Numbers = 1.0


class QubitNoise(NamedTuple):
    """One qubit's rates, chances and angular frequencies. An unknown one is zero."""

    decay: Numbers
    dephasing: Numbers
    excited: Numbers
    preparation: Numbers
    misread_0: Numbers
    misread_1: Numbers
    detuning: Numbers
    spread: Numbers
    parity: Numbers

    @classmethod
    def of(cls, qubit: Qubit) -> QubitNoise:
        frequencies = (qubit.detuning_khz, qubit.spread_khz, qubit.parity_khz)
        detuning, spread, parity = (RADIANS_PER_NS_KHZ * (khz or 0.0) for khz in frequencies)
        up, down = qubit.misreads()
        excited, preparation = qubit.excited_population or 0.0, qubit.preparation_error or 0.0
        return cls(
            qubit.decay_rate, qubit.dephasing_rate, excited, preparation, up, down, detuning, spread, parity
        )

    def scaled(self, scale: Scale) -> QubitNoise:
        return QubitNoise(
            self.decay * scale.damping,
            self.dephasing * scale.dephasing,
            np.minimum(self.excited * scale.heating, 0.5),
            np.minimum(self.preparation * scale.preparation, 0.5),
            np.minimum(self.misread_0 * scale.readout, 1),
            np.minimum(self.misread_1 * scale.readout, 1),
            self.detuning,
            self.spread * scale.slow_noise,
            self.parity * scale.slow_noise,
        )

    @property
    def decoherence(self) -> Numbers:
        """1/T2."""
        return self.decay / 2 + self.dephasing

    @property
    def has_slow_noise(self) -> bool:
        return not (is_zero(self.spread) and is_zero(self.parity))

    @property
    def stays_in_zero(self) -> bool:
        """Whether it is exactly |0⟩ from its preparation until its first gate."""
        return is_zero(self.excited) and is_zero(self.preparation)

    def mean_phase_factor(self, ns: Numbers) -> Numbers:
        """The mean over the slow noise of the phase factor that it gives in this time."""
        return np.exp(-((self.spread * ns) ** 2) / 2) * np.cos(self.parity * ns)


def compute_depolarizing_share(
    qubits: Sequence[QubitNoise], ns: Numbers, error: Numbers, factor: Numbers = 1
) -> Numbers:
    """The part of a gate's error that decoherence during the gate does not already account for."""
    idle = math.prod((1 + 2 * np.exp(-ns * q.decoherence) + np.exp(-ns * q.decay)) / 4 for q in qubits)
    paulis = 4 ** len(qubits) - 1
    share = np.maximum(idle - 1 + error, 0) / np.maximum(idle - (1 - idle) / paulis, 1e-12)
    return np.minimum(factor * share, paulis / (paulis + 1))


@dataclass(frozen=True, eq=False)
class NoiseValues:
    """The noise on some qubits of a device. Any of its numbers may have batch axes.

    Attributes:
        calibrated: Each qubit's values. Gate errors are split against these.
        calibrated_zz: The ZZ of each coupler between those qubits.
        scale: What every value is then multiplied by.
    """

    calibrated: Mapping[cirq.Qid, QubitNoise]
    calibrated_zz: Mapping[Pair, Numbers]
    scale: Scale = field(default_factory=Scale)

    @classmethod
    def of(cls, device: Device, qubits: Iterable[cirq.Qid], scale: Scale | None = None) -> NoiseValues:
        values = {qubit: QubitNoise.of(device.qubits[qubit]) for qubit in sorted(qubits)}
        zz = {
            (a, b): RADIANS_PER_NS_KHZ * (device.couplers[a, b].zz_khz or 0.0)
            for a in values
            for b in device.neighbors[a]
            if b in values and (a, b) in device.couplers
        }
        return cls(values, zz, scale or Scale())

    def on(self, qubits: Iterable[cirq.Qid]) -> NoiseValues:
        """The part for some of the qubits."""
        values = {qubit: self.calibrated[qubit] for qubit in sorted(qubits)}
        return NoiseValues(
            values, {p: zz for p, zz in self.calibrated_zz.items() if values.keys() >= set(p)}, self.scale
        )

    @cached_property
    def qubits(self) -> dict[cirq.Qid, QubitNoise]:
        return {qubit: values.scaled(self.scale) for qubit, values in self.calibrated.items()}

    @cached_property
    def zz(self) -> dict[cirq.Qid, dict[cirq.Qid, Numbers]]:
        """For each qubit, the neighbours with which it has ZZ, and how much."""
        found: dict[cirq.Qid, dict[cirq.Qid, Numbers]] = {qubit: {} for qubit in self.calibrated}
        for (a, b), zz in self.calibrated_zz.items():
            if not is_zero(zz * self.scale.zz):
                found[a][b] = found[b][a] = zz * self.scale.zz
        return found

    def depolarizing(self, qubits: Sequence[cirq.Qid], ns: Numbers, error: Numbers) -> Numbers:
        return compute_depolarizing_share(
            [self.calibrated[qubit] for qubit in qubits], ns, error, self.scale.gates
        )

    def beyond_channels(self) -> list[str]:
        """The terms at work here that no list of independent channels can give."""
        present = {
            "ZZ": any(self.zz.values()),
            "the detuning's spread": not all(is_zero(values.spread) for values in self.qubits.values()),
            "charge parity": not all(is_zero(values.parity) for values in self.qubits.values()),
        }
        return [name for name, is_present in present.items() if is_present]
