"""The `Device` value: a graph of calibrated qubits, and what it can do."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import cirq
import numpy as np
import pandas as pd

from cirq_adcodes.support.errors import LimitError, check_choice
from cirq_adcodes.support.sweep import as_list

GATES = ("cz", "sycamore", "sqrt_iswap")
MAX_QUBITS = 2048
#: A gate with this Pauli error leaves a qubit random.
WORST_ERROR = 0.75
#: No calibration gives a feed-forward latency. This stands in, and is always reported.
ASSUMED_LATENCY_NS = 500.0

Pair = tuple[cirq.Qid, cirq.Qid]


@dataclass(frozen=True)
class Qubit:
    """One qubit's calibration; `None` is a missing value. Gate errors are Pauli errors."""

    t1_us: float | None = None
    t2_us: float | None = None
    one_qubit_error: float | None = None
    readout_0to1: float | None = None
    readout_1to0: float | None = None
    dead: bool = False

    @property
    def decay_rate(self) -> float:
        """1/T1, per nanosecond."""
        return 1e-3 / (self.t1_us or math.nan)

    @property
    def dephasing_rate(self) -> float:
        """1/Tφ = 1/T2 − 1/(2·T1), per nanosecond."""
        return max(1e-3 / (self.t2_us or math.nan) - self.decay_rate / 2, 0.0)

    def idle_noise(self, time_ns: float) -> tuple[float, float]:
        """The arguments of `cirq.amplitude_damp` and `cirq.phase_damp` for this long."""
        return -math.expm1(-time_ns * self.decay_rate), -math.expm1(-2 * time_ns * self.dephasing_rate)

    def misreads(self, factor: float = 1) -> tuple[float, float]:
        """The chances of reading 1 for |0⟩ and 0 for |1⟩, times `factor`."""
        return min(factor * (self.readout_0to1 or 0), 1), min(factor * (self.readout_1to0 or 0), 1)

    def with_rates(self, decay: float, dephasing: float) -> Qubit:
        t1, t2 = (1e-3 / rate if rate else math.inf for rate in (decay, decay / 2 + dephasing))
        return replace(self, t1_us=t1, t2_us=t2)


@dataclass(frozen=True)
class Coupler:
    """The two-qubit gate on one pair."""

    two_qubit_error: float | None = None
    two_qubit_ns: float | None = None
    dead: bool = False


QUBIT_FIELDS = tuple(f.name for f in fields(Qubit) if f.name != "dead")
COUPLER_FIELDS = tuple(f.name for f in fields(Coupler) if f.name != "dead")
TIMING_FIELDS = ("one_qubit_ns", "measure_ns", "reset_ns", "latency_ns")


def missing(part: Qubit | Coupler) -> list[str]:
    return [name for name, value in vars(part).items() if value is None]


def qubit_named(label: object) -> cirq.Qid:
    """`4_5` is a grid qubit and `12` a line qubit. Any other label is a named qubit."""
    if isinstance(label, cirq.Qid):
        return label
    text = str(label).strip()
    if grid := re.fullmatch(r"[qQ]?\(?(\d+)\s*[_,]\s*(\d+)\)?", text):
        return cirq.GridQubit(int(grid[1]), int(grid[2]))
    line = re.fullmatch(r"[qQ]?\(?(\d+)\)?", text)
    return cirq.LineQubit(int(line[1])) if line else cirq.NamedQubit(text)


def label_of(qubit: cirq.Qid) -> str:
    if isinstance(qubit, cirq.GridQubit):
        return f"{qubit.row}_{qubit.col}"
    return str(qubit.x) if isinstance(qubit, cirq.LineQubit) else str(qubit)


def listed(qubits: Iterable[cirq.Qid]) -> str:
    return " ".join(map(label_of, qubits))


def pair_of(a: cirq.Qid, b: cirq.Qid) -> Pair:
    return (a, b) if a < b else (b, a)


def _not_errors(where: str) -> ValueError:
    return ValueError(
        f"The errors of {where} are no better than chance. Give errors, not fidelities, or mark it dead."
    )


def _check_value(name: str, value: Any, where: str) -> None:
    if value is None:
        return
    if isinstance(value, bool) or not isinstance(value, int | float):
        raise ValueError(f"{name} of {where} must be a number, not {value!r}.")
    valid, rule = 0 <= value <= 1, "a probability"
    if name.endswith("_us"):
        valid, rule = value >= 0.01, "in microseconds, and at least 0.01"
    elif name.endswith("_ns"):
        valid, rule = 0 <= value < math.inf, "zero or more"
    if not valid:
        raise ValueError(f"{name} of {where} must be {rule}, not {value!r}.")


@dataclass(frozen=True, repr=False)
class Device:
    """A processor and its calibration.

    Qubits and couplers that are dead or lack a value are kept in the tables and never used.

    Attributes:
        name: What tables call it.
        qubits: Each qubit's calibration.
        couplers: Each coupled pair's, with the lower qubit first.
        gate: The native two-qubit gate: `cz`, `sycamore` or `sqrt_iswap`.
        one_qubit_ns: The duration of a single-qubit gate. Z rotations are virtual and take none.
        measure_ns: The duration of a measurement.
        reset_ns: The duration of a reset, or `None` if the device has no reset.
        latency_ns: The time from the end of a measurement to a gate that depends on it.
        feed_forward: Whether the device accepts classically controlled gates.
        processor: Its name on Google's Quantum Engine, if it has one.
        assumptions: Every value that stands in for a measured one, in words.
    """

    name: str
    qubits: Mapping[cirq.Qid, Qubit]
    couplers: Mapping[Pair, Coupler]
    gate: str = "cz"
    one_qubit_ns: float | None = None
    measure_ns: float | None = None
    reset_ns: float | None = None
    latency_ns: float | None = None
    feed_forward: bool = False
    processor: str | None = None
    assumptions: tuple[str, ...] = ()

    def __repr__(self) -> str:
        return f"<Device {self.name}: {len(self.qubits)} qubits, {len(self.couplers)} couplers>"

    def checked(self) -> Device:
        """This device with its values validated, and with T2 capped at 2·T1 where it is above."""
        check_choice("gate", self.gate, GATES)
        if not self.qubits:
            raise ValueError(f"{self.name} has no qubits.")
        if len(self.qubits) > MAX_QUBITS:
            raise LimitError(f"{self.name} has {len(self.qubits)} qubits; the limit is {MAX_QUBITS}.")
        for name in TIMING_FIELDS:
            _check_value(name, getattr(self, name), self.name)
        for qubit, values in self.qubits.items():
            for name in QUBIT_FIELDS:
                _check_value(name, getattr(values, name), f"qubit {label_of(qubit)}")
            if not values.dead and (
                sum(values.misreads()) >= 1 or (values.one_qubit_error or 0) > WORST_ERROR
            ):
                raise _not_errors(f"qubit {label_of(qubit)}")
        for pair, coupler in self.couplers.items():
            if pair[0] == pair[1] or not set(pair) <= self.qubits.keys():
                raise ValueError(
                    f"The coupler {listed(pair)} does not join two listed qubits. Is the file cut short?"
                )
            for name in COUPLER_FIELDS:
                _check_value(name, getattr(coupler, name), f"coupler {listed(pair)}")
            if not coupler.dead and (coupler.two_qubit_error or 0) > WORST_ERROR:
                raise _not_errors(f"coupler {listed(pair)}")
        capped = {
            qubit: replace(values, t2_us=2 * values.t1_us)
            for qubit, values in self.qubits.items()
            if values.t1_us and values.t2_us and values.t2_us > 2 * values.t1_us * (1 + 1e-12)
        }
        if not capped:
            return self
        note = (
            f"T2 is above its bound 2·T1 on qubits {listed(capped)}, and is taken as 2·T1: no pure dephasing."
        )
        return self.changed(note, qubits={**self.qubits, **capped})

    def changed(self, *assumptions: str, **changes: Any) -> Device:
        return replace(self, assumptions=tuple(dict.fromkeys((*self.assumptions, *assumptions))), **changes)

    def assuming(self, **values: float) -> Device:
        """Fills each named field wherever it is missing, and records that as an assumption."""
        device = self
        for name, value in values.items():
            check_choice("calibration field", name, QUBIT_FIELDS + COUPLER_FIELDS + TIMING_FIELDS)
            changes: dict[str, Any] = {name: value}
            if name not in TIMING_FIELDS:
                group = "qubits" if name in QUBIT_FIELDS else "couplers"
                parts = getattr(device, group).items()
                changes = {
                    group: {k: replace(p, **changes) if getattr(p, name) is None else p for k, p in parts}
                }
            if replace(device, **changes) == device or getattr(device, name, None) is not None:
                raise ValueError(
                    f"{self.name} already has {name}. To change it, edit the device's TOML file."
                )
            device = device.changed(
                f"{name} is taken as {value:g} where the calibration has none.", **changes
            )
        return device.checked()

    def with_t2(self, t2_us: Mapping[Any, float]) -> Device:
        """Replaces T2 on some qubits with the user's own measurements."""
        new = {
            q: replace(self.qubits[q], t2_us=float(t))
            for q, t in zip(self.find(t2_us), t2_us.values(), strict=True)
        }
        note = f"T2 was supplied by the user for {len(new)} of {len(self.qubits)} qubits."
        return self.changed(note, qubits={**self.qubits, **new}).checked()

    def with_median_dephasing(self) -> Device:
        """Gives every qubit the median pure dephasing rate, so that no search can chase outliers."""
        self.require()
        rate = float(np.median([self.qubits[q].dephasing_rate for q in self.usable_qubits]))
        new = {q: self.qubits[q].with_rates(self.qubits[q].decay_rate, rate) for q in self.usable_qubits}
        time = f"{1e-3 / rate:.3g} µs" if rate else "infinite"
        note = f"Every qubit has the median pure dephasing time ({time})."
        return self.changed(note, qubits={**self.qubits, **new})

    def find(self, labels: Iterable[object]) -> tuple[cirq.Qid, ...]:
        """The qubits with these labels. One string may hold several, as our tables print them."""
        each = (
            [label] if qubit_named(label) in self.qubits else str(label).split() for label in as_list(labels)
        )
        found = tuple(qubit_named(label) for parts in each for label in parts)
        for qubit in found:
            if qubit not in self.qubits:
                examples = listed(list(self.qubits)[:3])
                raise ValueError(
                    f"{self.name} has no qubit {label_of(qubit)}. Its qubits are named like {examples}."
                )
        return found

    @cached_property
    def usable_qubits(self) -> tuple[cirq.Qid, ...]:
        return tuple(sorted(q for q, values in self.qubits.items() if not (values.dead or missing(values))))

    @cached_property
    def usable_couplers(self) -> dict[Pair, Coupler]:
        alive = set(self.usable_qubits)
        return {p: c for p, c in self.couplers.items() if alive.issuperset(p) and not (c.dead or missing(c))}

    @property
    def latency(self) -> float:
        return ASSUMED_LATENCY_NS if self.latency_ns is None else self.latency_ns

    def require(self) -> None:
        """Raises, and says how to supply them, if any values are missing throughout."""
        absent = [name for name in TIMING_FIELDS[:2] if getattr(self, name) is None]
        for names, parts in ((QUBIT_FIELDS, self.qubits), (COUPLER_FIELDS, self.couplers)):
            absent += [n for n in names if parts and all(getattr(p, n) is None for p in parts.values())]
        if len(self.qubits) > 1 and not self.couplers:
            others = f", and give {', '.join(absent)} likewise" if absent else ""
            raise ValueError(
                f"The calibration of {self.name} lists no couplers and no two-qubit error. Write it "
                "out with `adcodes device FILE --save my.toml`, add `couplers = [[0, 1], ...]`, "
                f"`two_qubit_error` and `two_qubit_ns` at the top{others}."
            )
        if absent:
            flags = " ".join(f"{name}=VALUE" for name in absent)
            raise ValueError(
                f"The calibration of {self.name} has no {', '.join(absent)}. Supply that with "
                f"`--assume {flags}`, or in Python with `get_device(..., assume={{...}})`."
            )
        if not self.usable_qubits:
            raise ValueError(f"Every qubit of {self.name} is dead or lacks a calibration value.")

    def notes(self) -> list[str]:
        """The assumptions, and what is left out of use."""
        notes = list(self.assumptions)
        for kind, parts in (("Qubits", self.qubits), ("Couplers", self.couplers)):
            causes: dict[str, list[str]] = {}
            for key, part in parts.items():
                if part.dead or missing(part):
                    cause = "are dead" if part.dead else f"have no {', '.join(missing(part))}"
                    name = "-".join(map(label_of, key)) if isinstance(key, tuple) else label_of(key)
                    causes.setdefault(cause, []).append(name)
            for cause, names in causes.items():
                which = "all" if len(names) == len(parts) else " ".join(names)
                notes.append(f"{kind} that {cause} are not used: {which}.")
        return notes

    def table(self) -> pd.DataFrame:
        """One row for each qubit."""
        usable = set(self.usable_qubits)
        rows = [
            {"qubit": label_of(q), **vars(v), "usable": q in usable} for q, v in sorted(self.qubits.items())
        ]
        return pd.DataFrame(rows).astype(dict.fromkeys(QUBIT_FIELDS, float))

    def coupler_table(self) -> pd.DataFrame:
        """One row for each coupler."""
        rows = [
            (label_of(a), label_of(b), *vars(coupler).values(), (a, b) in self.usable_couplers)
            for (a, b), coupler in sorted(self.couplers.items())
        ]
        table = pd.DataFrame(rows, columns=["qubit_a", "qubit_b", *COUPLER_FIELDS, "dead", "usable"])
        return table.astype(dict.fromkeys(COUPLER_FIELDS, float))
