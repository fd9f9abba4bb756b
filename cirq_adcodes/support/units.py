"""Durations, which are nanoseconds everywhere inside the package."""

import math
import re
from typing import Any

NANOSECONDS = {"ps": 1e-3, "ns": 1.0, "us": 1e3, "µs": 1e3, "μs": 1e3, "ms": 1e6, "s": 1e9}
MAX_WAIT_NS = 1e12


def nanoseconds(duration: Any) -> float:
    """Reads text with a unit, a `cirq.Duration`, or a number of nanoseconds.

    >>> nanoseconds("5us")
    5000.0
    """
    if isinstance(duration, str):
        match = re.fullmatch(r"([-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?)\s*(\S*)", duration.strip().lower())
        if not match or (match[2] and match[2] not in NANOSECONDS):
            raise ValueError(f"{duration!r} is not a duration. Write it as 500ns, 5us or 0.1ms.")
        if not match[2] and float(match[1]) != 0:
            raise ValueError(f"The wait {duration!r} has no unit. Add ns, us, ms or s.")
        value = float(match[1]) * NANOSECONDS.get(match[2], 1.0)
    else:
        value = float(duration.total_nanos() if hasattr(duration, "total_nanos") else duration)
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
