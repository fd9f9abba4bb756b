"""The numbers of the noise model, in its own units: nanoseconds and radians.

With n = |1⟩⟨1|, an idle chip has H = Σ δ n + Σ zz n n, beside relaxation and dephasing. In each shot, a
qubit's δ is its `detuning`, plus a Gaussian number of width `spread`, plus or minus its charge `parity`. The
last two are the *slow noise*.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import cirq
import numpy as np

from cirq_adcodes.calibration.calibrated_parts import RADIANS_PER_NS_KHZ, Coupler, Qubit
from cirq_adcodes.calibration.device import Device
from cirq_adcodes.calibration.qubit_labels import Pair, sort_pair
from cirq_adcodes.calibration.values import RANGES, Value
from cirq_adcodes.noise.batch_axes import VARIANT, Numbers, is_zero, lay_along
from cirq_adcodes.noise.timeline import Timed

#: A derivative is a finite difference, whose step (the *nudge*) is this share of the value's typical size.
_NUDGE = 1e-6


class Scale(NamedTuple):
    """Factors on each source of error, to ask what would happen if one improved.

    The sources are `damping`, `dephasing`, `gates`, `readout`, `slow_noise`, `zz`, `heating`, `preparation`
    and `leakage`.
    """

    damping: Numbers = 1.0
    dephasing: Numbers = 1.0
    gates: Numbers = 1.0
    readout: Numbers = 1.0
    slow_noise: Numbers = 1.0
    zz: Numbers = 1.0
    heating: Numbers = 1.0
    preparation: Numbers = 1.0
    leakage: Numbers = 1.0


class Term(NamedTuple):
    """How one of a device's values enters the model.

    Attributes:
        field: Its place in `QubitNoise` or `CouplerNoise`.
        source: The factor of `Scale` that multiplies it, if any.
        unit: The model's number for one unit of the value.
        power: 2 if the device's value is a square, as `spread_squared` is. The model holds its root.
        most: Scaling never takes it above this.
    """

    field: str
    source: str | None
    unit: float = 1.0
    power: int = 1
    most: float = math.inf


#: Gate errors have no source here, as `Scale.gates` multiplies only their depolarising part.
TERMS = {
    "gamma_per_us": Term("decay", "damping", 1e-3),
    "dephasing_per_us": Term("dephasing", "dephasing", 1e-3),
    "excited_population": Term("excited", "heating", most=0.5),
    "preparation_error": Term("preparation", "preparation", most=0.5),
    "readout_0to1": Term("misread_0", "readout", most=1),
    "readout_1to0": Term("misread_1", "readout", most=1),
    "detuning_khz": Term("detuning", None, RADIANS_PER_NS_KHZ),
    "spread_squared": Term("spread", "slow_noise", RADIANS_PER_NS_KHZ, power=2),
    "parity_squared": Term("parity", "slow_noise", RADIANS_PER_NS_KHZ, power=2),
    "one_qubit_error": Term("pulse_error", None),
    "leaked_population": Term("leaked", "leakage", most=1),
    "measure_leakage": Term("measure_leakage", "leakage", most=1),
    "two_qubit_error": Term("gate_error", None),
    "zz_khz": Term("zz", "zz", RADIANS_PER_NS_KHZ),
    "leakage": Term("gate_leakage", "leakage", most=1),
}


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
    pulse_error: Numbers
    leaked: Numbers
    measure_leakage: Numbers

    @classmethod
    def of(cls, qubit: Qubit) -> QubitNoise:
        """The noise that a qubit's calibration describes."""
        return cls(
            qubit.decay_rate,
            qubit.dephasing_rate,
            qubit.excited_population or 0.0,
            qubit.preparation_error or 0.0,
            *qubit.misreads(),
            detuning=RADIANS_PER_NS_KHZ * (qubit.detuning_khz or 0.0),
            spread=RADIANS_PER_NS_KHZ * (qubit.spread_khz or 0.0),
            parity=RADIANS_PER_NS_KHZ * (qubit.parity_khz or 0.0),
            pulse_error=qubit.one_qubit_error or 0.0,
            leaked=qubit.leaked_population or 0.0,
            measure_leakage=qubit.measure_leakage or 0.0,
        )

    @property
    def up_rate(self) -> Numbers:
        """The rate from |0⟩ to |1⟩."""
        return self.decay * self.excited

    @property
    def down_rate(self) -> Numbers:
        """The rate from |1⟩ to |0⟩."""
        return self.decay * (1 - self.excited)

    @property
    def return_rate(self) -> Numbers:
        """The rate from |2⟩ to |1⟩."""
        return 2 * self.decay

    @property
    def decoherence(self) -> Numbers:
        """1/T2."""
        return self.decay / 2 + self.dephasing

    @property
    def has_slow_noise(self) -> bool:
        """Whether its detuning differs from shot to shot."""
        return not (is_zero(self.spread) and is_zero(self.parity))

    @property
    def stays_in_zero(self) -> bool:
        """Whether it is exactly |0⟩ from its preparation until its first gate."""
        return is_zero(self.excited) and is_zero(self.preparation) and is_zero(self.leaked)

    def average_phase_factor(self, ns: Numbers) -> Numbers:
        """The mean over the slow noise of the phase factor that it gives in this time."""
        return np.exp(-((self.spread * ns) ** 2) / 2) * np.cos(self.parity * ns)


class CouplerNoise(NamedTuple):
    """One coupler's gate error, the angular frequency of its ZZ, and its gate's chance to leak."""

    gate_error: Numbers
    zz: Numbers
    gate_leakage: Numbers

    @classmethod
    def of(cls, coupler: Coupler) -> CouplerNoise:
        """The noise that a coupler's calibration describes."""
        zz = RADIANS_PER_NS_KHZ * (coupler.zz_khz or 0.0)
        return cls(coupler.two_qubit_error or 0.0, zz, coupler.leakage or 0.0)


def compute_depolarizing_share(
    qubits: Sequence[QubitNoise], ns: Numbers, error: Numbers, factor: Numbers = 1
) -> Numbers:
    """The part of a gate's error that decoherence during the gate does not already account for."""
    # This is the entanglement fidelity that the qubits would have if they only idled for that time.
    idle = math.prod((1 + 2 * np.exp(-ns * q.decoherence) + np.exp(-ns * q.decay)) / 4 for q in qubits)
    paulis = 4 ** len(qubits) - 1
    # A random Pauli with the chance p leaves (1 − p)·idle + p·(1 − idle)/paulis. That must be 1 − error.
    share = np.maximum(idle - 1 + error, 0) / np.maximum(idle - (1 - idle) / paulis, 1e-12)
    return np.minimum(factor * share, paulis / (paulis + 1))


def choose_nudge(name: str) -> float:
    """The step by which a derivative moves a value of this name."""
    return _NUDGE * RANGES[name].typical


@dataclass(frozen=True, eq=False)
class NoiseValues:
    """The noise on some qubits of a device. Any of its numbers may have batch axes.

    Attributes:
        calibrated: Each qubit's values before scaling. These decide how much of a gate's error is
            decoherence, so that scaling T1 leaves the gate's other errors as they were.
        calibrated_couplers: The values of each coupler between those qubits.
        scale: What every value is then multiplied by.
        reset_clears_leakage: Whether a reset also brings a qubit back from |2⟩.
        is_nudged: Whether the variants differ from the first only by the tiny steps of a derivative.
    """

    calibrated: Mapping[cirq.Qid, QubitNoise]
    calibrated_couplers: Mapping[Pair, CouplerNoise]
    scale: Scale = field(default_factory=Scale)
    reset_clears_leakage: bool = False
    is_nudged: bool = False

    @classmethod
    def of(cls, device: Device, qubits: Iterable[cirq.Qid], scale: Scale | None = None) -> NoiseValues:
        """The noise that `device` describes on these `qubits`."""
        values = {qubit: QubitNoise.of(device.qubits[qubit]) for qubit in sorted(qubits)}
        couplers = {
            (a, b): CouplerNoise.of(device.couplers[a, b])
            for a in values
            for b in device.neighbors[a]
            if b in values and (a, b) in device.couplers
        }
        return cls(values, couplers, scale or Scale(), device.reset_clears_leakage)

    def restrict(self, qubits: Iterable[cirq.Qid]) -> NoiseValues:
        """The part for some of the qubits."""
        values = {qubit: self.calibrated[qubit] for qubit in sorted(qubits)}
        if len(values) == len(self.calibrated):
            return self
        couplers = {pair: each for pair, each in self.calibrated_couplers.items() if values.keys() >= {*pair}}
        return replace(self, calibrated=values, calibrated_couplers=couplers)

    def read(self, value: Value) -> Numbers:
        """One of the device's values as this noise has it, in the device's units."""
        term, qubits = TERMS[value.name], value.qubits
        part = (
            self.calibrated[qubits[0]] if len(qubits) == 1 else self.calibrated_couplers[sort_pair(*qubits)]
        )
        return (getattr(part, term.field) / term.unit) ** term.power

    def change(self, numbers: Mapping[Value, Numbers]) -> NoiseValues:
        """The noise with other `numbers`, in the device's units. Those of other qubits are ignored."""
        qubits, couplers = dict(self.calibrated), dict(self.calibrated_couplers)
        for (name, on), number in numbers.items():
            term = TERMS[name]
            changed = {term.field: term.unit * number ** (1 / term.power)}
            if len(on) == 1 and on[0] in qubits:
                qubits[on[0]] = qubits[on[0]]._replace(**changed)
            elif on in couplers:
                couplers[sort_pair(*on)] = couplers[sort_pair(*on)]._replace(**changed)
        return replace(self, calibrated=qubits, calibrated_couplers=couplers)

    def holds(self, value: Value) -> bool:
        """Whether `value` belongs to these qubits."""
        return self.calibrated.keys() >= {*value.qubits}

    def nudge(self, values: Sequence[Value]) -> NoiseValues:
        """Variant 0 is this noise, and each later variant has one of the `values` a little larger."""
        moved = {}
        for variant, value in enumerate(values, 1):
            is_its_turn = lay_along(VARIANT, np.arange(len(values) + 1) == variant)
            moved[value] = self.read(value) + choose_nudge(value.name) * is_its_turn
        return replace(self.change(moved), is_nudged=True)

    @cached_property
    def _factors(self) -> list[tuple[Term, Numbers]]:
        """Each term that `scale` changes, with its factor."""
        factors = ((term, getattr(self.scale, term.source)) for term in TERMS.values() if term.source)
        return [(term, factor) for term, factor in factors if not is_zero(factor - 1)]

    def _apply_scale(self, part: QubitNoise | CouplerNoise) -> dict[str, Numbers]:
        return {
            term.field: np.minimum(getattr(part, term.field) * factor, term.most)
            for term, factor in self._factors
            if term.field in part._fields
        }

    @cached_property
    def qubits(self) -> dict[cirq.Qid, QubitNoise]:
        """Each qubit's values, scaled."""
        return {qubit: each._replace(**self._apply_scale(each)) for qubit, each in self.calibrated.items()}

    @cached_property
    def couplers(self) -> dict[Pair, CouplerNoise]:
        """Each coupler's values, scaled."""
        return {p: each._replace(**self._apply_scale(each)) for p, each in self.calibrated_couplers.items()}

    @cached_property
    def zz(self) -> dict[cirq.Qid, dict[cirq.Qid, Numbers]]:
        """For each qubit, the neighbours with which it has ZZ, and how much."""
        found: dict[cirq.Qid, dict[cirq.Qid, Numbers]] = {qubit: {} for qubit in self.calibrated}
        for (a, b), coupler in self.couplers.items():
            if not is_zero(coupler.zz):
                found[a][b] = found[b][a] = coupler.zz
        return found

    @cached_property
    def terms_at_work(self) -> set[str]:
        """The names in `TERMS` that are not zero throughout."""
        parts: list[QubitNoise | CouplerNoise] = [*self.qubits.values(), *self.couplers.values()]
        return {
            name
            for name, term in TERMS.items()
            if not all(is_zero(getattr(part, term.field, 0)) for part in parts)
        }

    @cached_property
    def has_variants(self) -> bool:
        """Whether any of its numbers has batch axes."""
        parts = (*self.calibrated.values(), *self.calibrated_couplers.values(), self.scale)
        return any(isinstance(number, np.ndarray) and number.ndim > 0 for part in parts for number in part)

    @cached_property
    def has_leakage(self) -> bool:
        """Whether any qubit can reach |2⟩."""
        return any(TERMS[name].source == "leakage" for name in self.terms_at_work)

    def _compute_calibrated_error(self, gate: Timed) -> Numbers:
        """The gate's whole Pauli error, less the part that its leakage accounts for."""
        error: Numbers = 0.0
        for qubit, count in gate.pulses.items():
            error = error + count * self.calibrated[qubit].pulse_error
        for qubit, ns in gate.idles_ns.items():
            error = error + ns * (self.calibrated[qubit].decay + self.calibrated[qubit].dephasing) / 2
        if len(gate.op.qubits) == 2:
            coupler = self.calibrated_couplers[sort_pair(*gate.op.qubits)]
            fidelity_of_leakage = ((3 + np.sqrt(1 - coupler.gate_leakage)) / 4) ** 2
            error = (error + coupler.gate_error - (1 - fidelity_of_leakage)) / fidelity_of_leakage
        return error

    def compute_depolarizing(self, gate: Timed) -> Numbers:
        """The chance that a random Pauli follows `gate`."""
        error = 0.0 if is_zero(gate.drives) else self._compute_calibrated_error(gate)
        if is_zero(error):
            return 0.0
        qubits = [self.calibrated[qubit] for qubit in gate.op.qubits]
        return compute_depolarizing_share(qubits, gate.ns, error, self.scale.gates) * gate.drives

    def compute_misreads(self, measurement: Timed, qubit: cirq.Qid) -> tuple[Numbers, Numbers]:
        """The chances that this `measurement` reads 1 for |0⟩, and 0 for |1⟩ or |2⟩."""
        values, factor = self.qubits[qubit], measurement.misreads.get(qubit, 1)
        return np.minimum(values.misread_0 * factor, 1), np.minimum(values.misread_1 * factor, 1)
