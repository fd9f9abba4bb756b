"""Durations, which are nanoseconds everywhere inside the package."""

from __future__ import annotations

import datetime
import math
import re
from collections.abc import Iterable
from typing import Protocol, SupportsFloat, runtime_checkable

from cirq_adcodes.support.errors import explain_wrong_type

NANOSECONDS = {"ps": 1e-3, "ns": 1.0, "us": 1e3, "µs": 1e3, "μs": 1e3, "ms": 1e6, "s": 1e9}
MAX_WAIT_NS = 1e12


@runtime_checkable
class CirqDuration(Protocol):
    """A `cirq.Duration`, named without importing Cirq."""

    def total_nanos(self) -> SupportsFloat: ...


#: Text with a unit such as "5us", a number of nanoseconds, a `cirq.Duration` or a `timedelta`.
DurationLike = str | float | CirqDuration | datetime.timedelta
#: One duration or several.
DurationsLike = DurationLike | Iterable[DurationLike]


def _parse_duration(text: str) -> float:
    match = re.fullmatch(r"([-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?)\s*(\S*)", text.strip().lower())
    if not match or (match[2] and match[2] not in NANOSECONDS):
        raise ValueError(f"{text!r} is not a duration. Write it as 500ns, 5us or 0.1ms.")
    number, unit = float(match[1]), match[2]
    if not unit and number != 0:
        raise ValueError(f"The wait {text!r} has no unit. Add ns, us, ms or s.")
    return number * NANOSECONDS.get(unit, 1.0)


def to_nanoseconds(duration: DurationLike) -> float:
    """Reads text with a unit, a number of nanoseconds, a `cirq.Duration` or a `timedelta`.

    >>> to_nanoseconds("5us")
    5000.0
    """
    if isinstance(duration, str):
        value = _parse_duration(duration)
    elif isinstance(duration, float | int | SupportsFloat):
        value = float(duration)
    elif isinstance(duration, datetime.timedelta):
        value = duration.total_seconds() * 1e9
    elif isinstance(duration, CirqDuration):
        value = float(duration.total_nanos())
    else:
        raise explain_wrong_type(
            "A wait", duration, "text such as '5us', a cirq.Duration or a number of nanoseconds"
        )
    if not math.isfinite(value) or not 0 <= value <= MAX_WAIT_NS:
        raise ValueError(f"A duration must lie between 0 and 1000 s, not {duration!r}.")
    return round(value, 6)


def format_duration(ns: float) -> str:
    """The inverse of `nanoseconds`.

    >>> format_duration(2500), format_duration(0)
    ('2.5us', '0')
    """
    if ns == 0:
        return "0"
    return f"{ns / 1000:.12g}us" if ns >= 1000 else f"{ns:.12g}ns"
