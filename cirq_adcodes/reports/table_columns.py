"""The columns of a page's tables: headings in words and units, and cells rounded to their errors."""

from collections.abc import Iterable

import pandas as pd

from cirq_adcodes.reports.html_page import Column
from cirq_adcodes.support.rounding import rounded, significant, two_digits, with_error

#: For each field of a calibration or of a fit: its name, its unit, and the factor that gives that unit.
_FIELDS = {
    "t1_us": ("T₁", "µs", 1),
    "t2_us": ("Echo T₂", "µs", 1),
    "t2_ramsey_us": ("Ramsey T₂*", "µs", 1),
    "gamma_per_us": ("Decay rate 1/T₁", "per ms", 1000),
    "dephasing_per_us": ("Dephasing rate 1/Tφ", "per ms", 1000),
    "detuning_khz": ("Detuning", "kHz", 1),
    "detuning_spread_khz": ("Detuning spread", "kHz", 1),
    "parity_khz": ("Charge parity", "kHz", 1),
    "zz_khz": ("ZZ", "kHz", 1),
    "excited_population": ("Excited population", "%", 100),
    "preparation_error": ("Preparation error", "%", 100),
    "one_qubit_error": ("One-qubit gate error", "%", 100),
    "two_qubit_error": ("Two-qubit gate error", "%", 100),
    "two_qubit_ns": ("Two-qubit gate time", "ns", 1),
    "readout_0to1": ("Misread 0 as 1", "%", 100),
    "readout_1to0": ("Misread 1 as 0", "%", 100),
}


def field_of(name: str) -> tuple[str, str, int]:
    return _FIELDS.get(name, (name, "", 1))


def field_heading(name: str) -> str:
    words, unit, _ = field_of(name)
    return f"{words} ({unit})" if unit else words


def texts(heading: str, values: Iterable[object]) -> Column:
    return heading, ["" if pd.isna(value) else str(value) for value in values]


def counts(heading: str, values: Iterable[int]) -> Column:
    return heading, ["" if pd.isna(value) else f"{value:,}" for value in values]


def numbers(heading: str, values: Iterable[float], digits: int = 3) -> Column:
    return heading, [significant(value, digits) for value in values]


def rough(heading: str, values: Iterable[float]) -> Column:
    return heading, [two_digits(value) for value in values]


def measured(heading: str, values: Iterable[float], errors: Iterable[float], signed: bool = False) -> Column:
    return heading, [with_error(*pair, signed=signed) for pair in zip(values, errors, strict=True)]


def beside(heading: str, values: Iterable[float], errors: Iterable[float], signed: bool = False) -> Column:
    """Values to the places of the measurements that they stand beside."""
    return heading, [rounded(*pair, signed=signed) for pair in zip(values, errors, strict=True)]


def sigmas(z: Iterable[float]) -> Column:
    return "Residual (σ)", [rounded(value, 1, signed=True) for value in z]


def p_values(values: Iterable[float]) -> Column:
    return "p", ["< 0.0001" if p < 1e-4 else two_digits(p) for p in values]


def interval_text(low: float, high: float, error: float, signed: bool = False) -> str:
    if pd.isna(low):
        return ""
    return f"{rounded(low, error, signed=signed)} to {rounded(high, error, signed=signed)}"


def plural(count: int, noun: str) -> str:
    return f"{count} {noun}{'' if count == 1 else 's'}"


def some_of(items: Iterable[str], most: int = 3) -> str:
    """A list that stays short."""
    listed = list(items)
    rest = f" and {len(listed) - most} more" if len(listed) > most else ""
    return ("; " if any("," in item for item in listed) else ", ").join(listed[:most]) + rest
