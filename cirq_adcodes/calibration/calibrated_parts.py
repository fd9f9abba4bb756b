"""What is known of one qubit or one coupler, and the values that each field may take."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

#: A gate with this Pauli error leaves a qubit random.
WORST_ERROR = 0.75
#: A frequency outside this range, unless it is zero, was typed in another unit than kHz.
FREQUENCY_RANGE_KHZ = (0.001, 2000.0)
#: A lifetime below this was typed in another unit than microseconds.
SHORTEST_US = 0.01
#: The phase that one kHz adds in one nanosecond.
RADIANS_PER_NS_KHZ = 2e-6 * math.pi

#: A part that lacks one of these is never used.
QUBIT_FIELDS = ("t1_us", "t2_us", "one_qubit_error", "readout_0to1", "readout_1to0")
COUPLER_FIELDS = ("two_qubit_error", "two_qubit_ns")
#: These may be unknown. The model then leaves the term out, and its results say so.
OPTIONAL_QUBIT_FIELDS = (
    "detuning_khz",
    "detuning_spread_khz",
    "t2_ramsey_us",
    "parity_khz",
    "excited_population",
    "preparation_error",
)
OPTIONAL_COUPLER_FIELDS = ("zz_khz",)
#: These may be unknown too. Only a device that has one of them needs the third level, |2⟩.
LEAKAGE_QUBIT_FIELDS = ("leaked_population", "measure_leakage")
LEAKAGE_COUPLER_FIELDS = ("leakage",)
ALL_QUBIT_FIELDS = QUBIT_FIELDS + OPTIONAL_QUBIT_FIELDS + LEAKAGE_QUBIT_FIELDS
ALL_COUPLER_FIELDS = COUPLER_FIELDS + OPTIONAL_COUPLER_FIELDS + LEAKAGE_COUPLER_FIELDS
TIMING_FIELDS = ("one_qubit_ns", "measure_ns", "reset_ns", "latency_ns", "dt_ns")

#: Stands in where a vendor's file has none. It is IBM's slowest of recent years, so as not to flatter.
ASSUMED_ONE_QUBIT_NS = 60.0
ONE_QUBIT_NOTE = (
    f"The file gives no single-qubit gate time, so {ASSUMED_ONE_QUBIT_NS:g} ns stands in. "
    "Give the true one with `--assume one_qubit_ns=VALUE`."
)
#: What a message suggests for a missing value. It is never filled in unasked.
TYPICAL_VALUES = {
    "one_qubit_ns": 60,
    "two_qubit_ns": "70 for CZ or 600 for ECR and CX",
    "measure_ns": 1500,
    "t1_us": 100,
    "t2_us": 80,
    "one_qubit_error": 0.0005,
    "two_qubit_error": 0.01,
    "readout_0to1": 0.01,
    "readout_1to0": 0.02,
}


def _format_fields(part: Qubit | Coupler) -> str:
    values = (f"{name}={value:.6g}" for name, value in vars(part).items() if type(value) in (int, float))
    return ", ".join([*values, "dead=True"] if part.dead else values)


@dataclass(frozen=True, repr=False)
class Qubit:
    """One qubit's calibration. `None` is an unknown value, never one that was measured as zero.

    Attributes:
        t1_us: The time in which its population relaxes.
        t2_us: The time in which it loses the coherence that no echo brings back.
        one_qubit_error: The Pauli error of a single-qubit gate.
        readout_0to1: The chance of reading 1 for |0⟩.
        readout_1to0: The chance of reading 0 for |1⟩.
        dead: Whether it must not be used.
        detuning_khz: How far its frequency lies above the drive's, with its neighbours in |0⟩.
        detuning_spread_khz: The standard deviation of that detuning from shot to shot.
        t2_ramsey_us: In place of the spread, the 1/e time of its coherence with no echo.
        parity_khz: Charge parity adds this to the detuning in half the shots, and subtracts it in the rest.
        excited_population: The population of |1⟩ to which it relaxes.
        preparation_error: The chance that it starts, or is reset, in |1⟩.
        leaked_population: The chance that it starts in |2⟩.
        measure_leakage: The chance that a measurement leaves |1⟩ in |2⟩.

    >>> Qubit(t1_us=80, t2_us=100, detuning_khz=-4)
    Qubit(t1_us=80, t2_us=100, detuning_khz=-4)
    """

    t1_us: float | None = None
    t2_us: float | None = None
    one_qubit_error: float | None = None
    readout_0to1: float | None = None
    readout_1to0: float | None = None
    dead: bool = False
    detuning_khz: float | None = None
    detuning_spread_khz: float | None = None
    t2_ramsey_us: float | None = None
    parity_khz: float | None = None
    excited_population: float | None = None
    preparation_error: float | None = None
    leaked_population: float | None = None
    measure_leakage: float | None = None

    def __repr__(self) -> str:
        return f"Qubit({_format_fields(self)})"

    @property
    def decay_rate(self) -> float:
        """1/T1, per nanosecond."""
        return 1e-3 / (self.t1_us or math.nan)

    @property
    def dephasing_rate(self) -> float:
        """1/Tφ = 1/T2 − 1/(2·T1), per nanosecond."""
        return max(1e-3 / (self.t2_us or math.nan) - self.decay_rate / 2, 0.0)

    @property
    def spread_khz(self) -> float | None:
        """The spread σ as given, or from the Ramsey time, at which t/T2 + (2πσt)²/2 reaches 1."""
        if self.t2_ramsey_us is None or self.t2_us is None:
            return self.detuning_spread_khz
        if self.t2_ramsey_us >= self.t2_us:
            return 0.0
        phase = math.sqrt(2 * (1 - self.t2_ramsey_us / self.t2_us))
        return phase / (RADIANS_PER_NS_KHZ * 1e3 * self.t2_ramsey_us)

    @property
    def ramsey_us(self) -> float | None:
        """The Ramsey time as given, or from the spread."""
        if self.detuning_spread_khz is None or self.t2_us is None:
            return self.t2_ramsey_us
        linear, gaussian = 1 / self.t2_us, RADIANS_PER_NS_KHZ * 1e3 * self.detuning_spread_khz
        rate = (linear + math.sqrt(linear**2 + 2 * gaussian**2)) / 2
        return 1 / rate if rate else math.inf

    def idle_noise(self, time_ns: float) -> tuple[float, float]:
        """The arguments of `cirq.amplitude_damp` and `cirq.phase_damp` for `time_ns`."""
        return -math.expm1(-time_ns * self.decay_rate), -math.expm1(-2 * time_ns * self.dephasing_rate)

    def misreads(self, factor: float = 1) -> tuple[float, float]:
        """The chances of reading 1 for |0⟩ and 0 for |1⟩, times `factor`."""
        return min(factor * (self.readout_0to1 or 0), 1), min(factor * (self.readout_1to0 or 0), 1)

    def with_rates(self, decay: float, dephasing: float) -> Qubit:
        """This qubit with another `decay` rate and `dephasing` rate, per nanosecond, and the same spread."""
        t1, t2 = (1e-3 / rate if rate else math.inf for rate in (decay, decay / 2 + dephasing))
        return replace(self, t1_us=t1, t2_us=t2, detuning_spread_khz=self.spread_khz, t2_ramsey_us=None)


@dataclass(frozen=True, repr=False)
class Coupler:
    """What joins one pair of qubits. `None` is an unknown value.

    Attributes:
        two_qubit_error: The Pauli error of its gate.
        two_qubit_ns: The duration of its gate.
        dead: Whether its gate must not be used. Its ZZ acts all the same.
        zz_khz: The whole shift of |11⟩, with its sign.
        leakage: The chance that its gate takes |11⟩ to |20⟩ or |02⟩, each in half the cases.
    """

    two_qubit_error: float | None = None
    two_qubit_ns: float | None = None
    dead: bool = False
    zz_khz: float | None = None
    leakage: float | None = None

    def __repr__(self) -> str:
        return f"Coupler({_format_fields(self)})"


def list_missing_fields(part: Qubit | Coupler) -> list[str]:
    """The fields without which `part` cannot be used."""
    needed = QUBIT_FIELDS if isinstance(part, Qubit) else COUPLER_FIELDS
    return [name for name in needed if getattr(part, name) is None]


def is_plausible_khz(frequency: float) -> bool:
    """Whether a `frequency` is zero, or of a size that suggests it was given in kHz."""
    lowest, highest = FREQUENCY_RANGE_KHZ
    return frequency == 0 or lowest <= abs(frequency) <= highest


def check_value(name: str, value: object, where: str) -> None:
    """Raises unless the field `name` may have this `value`. The message names its owner by `where`."""
    if value is None:
        return
    if isinstance(value, bool) or not isinstance(value, int | float):
        raise ValueError(f"{name} of {where} must be a number, not {value!r}.")
    if name.endswith("_us"):
        valid, rule = value >= SHORTEST_US, f"in microseconds, and at least {SHORTEST_US}"
    elif name.endswith("_ns") or (name in ("detuning_spread_khz", "parity_khz") and value < 0):
        valid, rule = 0 <= value < math.inf, "zero or more"
    elif name.endswith("_khz"):
        valid = is_plausible_khz(value)
        rule = "in the unit kHz: zero, or between {:g} and {:g} in size".format(*FREQUENCY_RANGE_KHZ)
    elif name in ("excited_population", "preparation_error", *LEAKAGE_QUBIT_FIELDS, *LEAKAGE_COUPLER_FIELDS):
        valid, rule = 0 <= value <= 0.5, "a probability of at most 0.5"
    else:
        valid, rule = 0 <= value <= 1, "a probability"
    if not valid:
        raise ValueError(f"{name} of {where} must be {rule}, not {value!r}.")


def _explain_fidelities(where: str) -> ValueError:
    return ValueError(
        f"The errors of {where} are no better than chance. Give errors, not fidelities, or mark it dead."
    )


def check_qubit(qubit: Qubit, where: str) -> None:
    """Raises unless the values of a `qubit` are valid, each alone and together."""
    for name in ALL_QUBIT_FIELDS:
        check_value(name, getattr(qubit, name), where)
    if not qubit.dead and (sum(qubit.misreads()) >= 1 or (qubit.one_qubit_error or 0) > WORST_ERROR):
        raise _explain_fidelities(where)
    if qubit.t2_ramsey_us is None:
        return
    if qubit.detuning_spread_khz is not None:
        raise ValueError(
            f"t2_ramsey_us and detuning_spread_khz of {where} fix each other: give one, not both."
        )
    t2 = min(qubit.t2_us or math.inf, 2 * (qubit.t1_us or math.inf))
    if qubit.t2_ramsey_us > t2:
        raise ValueError(
            f"t2_ramsey_us of {where} ({qubit.t2_ramsey_us:g}) is above its T2 ({t2:g}). t2_us is the time "
            "with an echo, and the Ramsey time cannot be longer."
        )


def check_coupler(coupler: Coupler, where: str) -> None:
    """Raises unless the values of a `coupler` are valid."""
    for name in ALL_COUPLER_FIELDS:
        check_value(name, getattr(coupler, name), where)
    if not coupler.dead and (coupler.two_qubit_error or 0) > WORST_ERROR:
        raise _explain_fidelities(where)
