"""The `Device` value: a graph of calibrated qubits, and what it can do."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, TypeVar

import cirq
import numpy as np
import pandas as pd

from cirq_adcodes.calibration.calibrated_parts import (
    ALL_COUPLER_FIELDS,
    ALL_QUBIT_FIELDS,
    COUPLER_FIELDS,
    ONE_QUBIT_NOTE,
    QUBIT_FIELDS,
    TIMING_FIELDS,
    TYPICAL_VALUES,
    Coupler,
    Qubit,
    check_coupler,
    check_qubit,
    check_value,
    list_missing_fields,
)
from cirq_adcodes.calibration.covariance import Covariance
from cirq_adcodes.calibration.device_drawing import render_chip_html
from cirq_adcodes.calibration.device_rules import Metadata
from cirq_adcodes.calibration.device_tables import list_unused_parts, tabulate_couplers, tabulate_qubits
from cirq_adcodes.calibration.drift import Drift
from cirq_adcodes.calibration.instruction_set import InstructionSet
from cirq_adcodes.calibration.qubit_labels import (
    Pair,
    QubitLike,
    QubitsLike,
    label_qubit,
    label_qubits,
    parse_qubit,
    sort_pair,
)
from cirq_adcodes.support.errors import LimitError, check_choice, explain_wrong_type
from cirq_adcodes.support.sweep import as_list

GATES = ("cz", "sycamore", "sqrt_iswap")
MAX_QUBITS = 2048
#: No calibration gives a feed-forward latency. This stands in, and is always reported.
ASSUMED_LATENCY_NS = 500.0

_Part = TypeVar("_Part", Qubit, Coupler)


def _fill_missing(parts: Mapping[Any, _Part], name: str, value: Any) -> dict[Any, _Part]:
    """The parts, with `value` wherever they have none. A Ramsey time and a spread are one value."""
    same = ("detuning_spread_khz", "t2_ramsey_us")
    names = same if name in same else (name,)
    return {
        key: replace(part, **{name: value}) if all(getattr(part, n) is None for n in names) else part
        for key, part in parts.items()
    }


@dataclass(frozen=True, repr=False)
class Device(cirq.Device):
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
        dt_ns: The time step `dt`, in which OpenQASM and Qiskit may count delays.
        instructions: What it really plays for each operation, if it is read from a Qiskit back end.
        reset_clears_leakage: Whether a reset empties |2⟩ too. One that measures and flips does not.
        covariance: The errors of the values that a fit has measured, or `None`.
        drift: How its calibration has changed in the past, if `get_device` was given its `history`.

    >>> from cirq_adcodes import get_device
    >>> line = get_device("line")
    >>> line.validate_circuit(cirq.Circuit(cirq.CZ(cirq.q(0), cirq.q(2))))
    Traceback (most recent call last):
    ValueError: line has no working coupler between 0 2.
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
    dt_ns: float | None = None
    instructions: InstructionSet | None = None
    reset_clears_leakage: bool = False
    # These two say how well the calibration is known. They do not make it another calibration.
    covariance: Covariance | None = field(default=None, compare=False)
    drift: Drift | None = field(default=None, compare=False)

    def __repr__(self) -> str:
        return f"<Device {self.name}: {len(self.qubits)} qubits, {len(self.couplers)} couplers>"

    def _repr_html_(self) -> str:
        facts = {
            "Two-qubit gate": self.gate,
            "Feed-forward": "yes" if self.feed_forward else "no",
            "Not known": ", ".join(self.unknown_terms()) or "nothing",
        }
        return render_chip_html(self.name, self, self.usable_qubits, self.usable_couplers, facts)

    @cached_property
    def metadata(self) -> Metadata:
        """The working qubits and couplers and the native gates, for Cirq's routers and transformers."""
        return Metadata(self.usable_qubits, self.usable_couplers, self.gate, self.reset_ns is not None)

    def validate_operation(self, operation: cirq.Operation) -> None:
        """Raises `ValueError` unless the device can run `operation` as it is."""
        if operation.classical_controls and not self.feed_forward:
            raise ValueError(f"{self.name} accepts no classically controlled gates, such as {operation}.")
        operation = operation.without_classical_controls().untagged
        if isinstance(operation, cirq.CircuitOperation):
            self.validate_circuit(operation.mapped_circuit())
        else:
            self.metadata.check_operation(operation, self.name, self.qubits)

    def checked(self) -> Device:
        """This device with its values validated, and with T2 capped at 2·T1 where it is above."""
        check_choice("gate", self.gate, GATES)
        if not self.qubits:
            raise ValueError(f"{self.name} has no qubits.")
        if len(self.qubits) > MAX_QUBITS:
            raise LimitError(f"{self.name} has {len(self.qubits)} qubits; the limit is {MAX_QUBITS}.")
        for name in TIMING_FIELDS:
            check_value(name, getattr(self, name), self.name)
        if self.reset_clears_leakage and self.reset_ns is None:
            raise ValueError(f"reset_clears_leakage needs reset_ns, as {self.name} has no reset without it.")
        for qubit, values in self.qubits.items():
            check_qubit(values, f"qubit {label_qubit(qubit)}")
        for pair, coupler in self.couplers.items():
            if pair[0] == pair[1] or not set(pair) <= self.qubits.keys():
                raise ValueError(
                    f"The coupler {label_qubits(pair)} does not join two listed qubits. Is the file "
                    f"cut short?"
                )
            check_coupler(coupler, f"coupler {label_qubits(pair)}")
        capped = {
            qubit: replace(values, t2_us=2 * values.t1_us)
            for qubit, values in self.qubits.items()
            if values.t1_us and values.t2_us and values.t2_us > 2 * values.t1_us * (1 + 1e-12)
        }
        if not capped:
            return self
        note = (
            f"T2 is above its bound 2·T1 on qubits {label_qubits(capped)}, and is taken as 2·T1: "
            "no pure dephasing."
        )
        return self.changed(note, qubits={**self.qubits, **capped})

    def changed(self, *assumptions: str, **changes: Any) -> Device:
        """`dataclasses.replace` with these `changes`, and with more `assumptions` on record.

        A measured value that changes loses its row of the covariance.
        """
        new = replace(self, assumptions=tuple(dict.fromkeys((*self.assumptions, *assumptions))), **changes)
        if new.covariance and changes.keys() & {"qubits", "couplers"}:
            return replace(new, covariance=new.covariance.drop_changed(self, new))
        return new

    def assuming(self, **values: float) -> Device:
        """Fills each field named in `values` wherever it is missing, and records that as an assumption."""
        fields = (*ALL_QUBIT_FIELDS, *ALL_COUPLER_FIELDS, *TIMING_FIELDS, "reset_clears_leakage")
        device = self
        if "one_qubit_ns" in values and ONE_QUBIT_NOTE in self.assumptions:
            others = tuple(note for note in self.assumptions if note != ONE_QUBIT_NOTE)
            device = replace(self, one_qubit_ns=None, assumptions=others)
        for name, value in values.items():
            check_choice("calibration field", name, fields)
            if name == "reset_clears_leakage":
                if value not in (0, 1):
                    raise ValueError(f"{name} must be true or false, not {value!r}.")
                note = f"A reset is taken to {'clear leakage' if value else 'leave |2⟩ as it is'}."
                device = device.changed(note, reset_clears_leakage=bool(value))
                continue
            if name in ALL_QUBIT_FIELDS:
                filled = replace(device, qubits=_fill_missing(device.qubits, name, value))
            elif name in ALL_COUPLER_FIELDS:
                filled = replace(device, couplers=_fill_missing(device.couplers, name, value))
            else:
                filled = device.changed(**{name: value}) if getattr(device, name) is None else device
            if filled == device:
                raise ValueError(
                    f"{self.name} already has {name}. To change it, edit the device's TOML file."
                )
            device = filled.changed(f"{name} is taken as {value:g} where the calibration has none.")
        return device.checked()

    def with_t2(self, t2_us: Mapping[QubitLike, float]) -> Device:
        """Replaces T2 on some qubits with the user's own measurements, `t2_us`."""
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

    def find(self, labels: QubitsLike) -> tuple[cirq.Qid, ...]:
        """The qubits with these `labels`. One string may hold several, as our tables print them."""
        found = []
        for label in as_list(labels):
            if parse_qubit(label) in self.qubits or isinstance(label, cirq.Qid):
                found.append(parse_qubit(label))
            elif isinstance(label, str | int | np.integer | tuple):
                found += map(parse_qubit, str(label).split())
            else:
                raise explain_wrong_type("A qubit", label, "a Cirq qubit, a number or a label such as '4_5'")
        for qubit in found:
            if qubit not in self.qubits:
                examples = label_qubits(list(self.qubits)[:3])
                raise ValueError(
                    f"{self.name} has no qubit {label_qubit(qubit)}. Its qubits are named like {examples}."
                )
        return tuple(found)

    @cached_property
    def usable_qubits(self) -> tuple[cirq.Qid, ...]:
        """The qubits that are alive and have every value that a prediction needs."""
        return tuple(
            sorted(q for q, values in self.qubits.items() if not (values.dead or list_missing_fields(values)))
        )

    @cached_property
    def usable_couplers(self) -> dict[Pair, Coupler]:
        """The couplers between usable qubits that are alive and have every value that a prediction needs."""
        alive = set(self.usable_qubits)
        return {
            p: c
            for p, c in self.couplers.items()
            if alive.issuperset(p) and not (c.dead or list_missing_fields(c))
        }

    @cached_property
    def neighbors(self) -> dict[cirq.Qid, list[cirq.Qid]]:
        """The qubits that any coupler, working or not, joins to each."""
        found: dict[cirq.Qid, list[cirq.Qid]] = {qubit: [] for qubit in self.qubits}
        for a, b in self.couplers:
            found[a].append(b)
            found[b].append(a)
        return found

    @property
    def latency(self) -> float:
        """`latency_ns`, or what stands in for it."""
        return ASSUMED_LATENCY_NS if self.latency_ns is None else self.latency_ns

    def unknown_terms(self, qubits: Collection[cirq.Qid] | None = None) -> list[str]:
        """Which of "slow noise" and "ZZ" have no value on some of `qubits`; by default the usable ones."""
        chosen = set(self.usable_qubits if qubits is None else qubits)
        terms = []
        if any(self.qubits[qubit].spread_khz is None for qubit in chosen):
            terms.append("slow noise")
        pairs = (sort_pair(a, b) for a in chosen for b in self.neighbors[a] if b in chosen)
        if any(self.couplers[pair].zz_khz is None for pair in pairs):
            terms.append("ZZ")
        return terms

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
            typical = ", ".join(f"{name}={TYPICAL_VALUES[name]}" for name in absent)
            raise ValueError(
                f"The calibration of {self.name} has no {', '.join(absent)}. Supply that with "
                f"`--assume {flags}`, or in Python with `get_device(..., assume={{...}})`. "
                f"Typical of superconducting qubits: {typical}."
            )
        if not self.usable_qubits:
            raise ValueError(f"Every qubit of {self.name} is dead or lacks a calibration value.")

    def notes(self) -> list[str]:
        """The assumptions, and what is left out of use."""
        return [*self.assumptions, *list_unused_parts(self)]

    def table(self) -> pd.DataFrame:
        """One row for each qubit. Where the spread or the Ramsey time is known, both are shown."""
        return tabulate_qubits(self, self.usable_qubits)

    def coupler_table(self) -> pd.DataFrame:
        """One row for each coupler."""
        return tabulate_couplers(self, self.usable_couplers)
