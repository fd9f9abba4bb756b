"""The columns of a page's tables: headings in words and units, and cells rounded to their errors."""

from collections.abc import Iterable

import pandas as pd

from cirq_adcodes.reports.html_page import Column
from cirq_adcodes.support.rounding import (
    format_significant,
    format_to_error,
    format_two_digits,
    format_with_error,
)

#: For each field of a calibration or of a fit: its name, its unit, and the factor that gives that unit.
_FIELDS = {
    "spread_squared": ("Squared detuning spread", "kHz²", 1),
    "parity_squared": ("Squared charge parity", "kHz²", 1),
    "leaked_population": ("Leaked population", "%", 100),
    "measure_leakage": ("Leakage in a measurement", "%", 100),
    "leakage": ("Leakage in a two-qubit gate", "%", 100),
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


def describe_field(name: str) -> tuple[str, str, int]:
    """A field's name in words, its unit, and the factor that gives that unit."""
    return _FIELDS.get(name, (name, "", 1))


def name_field(name: str) -> str:
    """A field's name in words, with its unit."""
    words, unit, _ = describe_field(name)
    return f"{words} ({unit})" if unit else words


def list_texts(heading: str, values: Iterable[object]) -> Column:
    """Values as they are, and blank where they are missing."""
    return heading, ["" if pd.isna(value) else str(value) for value in values]


def list_counts(heading: str, values: Iterable[int]) -> Column:
    """Whole numbers, with commas between the thousands."""
    return heading, ["" if pd.isna(value) else f"{value:,}" for value in values]


def list_numbers(heading: str, values: Iterable[float], digits: int = 3) -> Column:
    """Numbers that have no error, to so many significant digits."""
    return heading, [format_significant(value, digits) for value in values]


def list_roughly(heading: str, values: Iterable[float]) -> Column:
    """Numbers to two digits."""
    return heading, [format_two_digits(value) for value in values]


def list_with_errors(
    heading: str, values: Iterable[float], errors: Iterable[float], signed: bool = False
) -> Column:
    """Values ± their errors."""
    return heading, [format_with_error(*pair, signed=signed) for pair in zip(values, errors, strict=True)]


def list_beside_errors(
    heading: str, values: Iterable[float], errors: Iterable[float], signed: bool = False
) -> Column:
    """Values to the places of the measurements that they stand beside."""
    return heading, [format_to_error(*pair, signed=signed) for pair in zip(values, errors, strict=True)]


def list_predictions(
    heading: str,
    values: Iterable[float],
    errors: Iterable[float],
    measured_errors: Iterable[float],
    signed: bool = False,
) -> Column:
    """Predictions with their errors, where those matter beside the errors of the measurements."""
    return heading, [
        format_with_error(value, error, signed=signed)
        if error > measured / 10
        else format_to_error(value, measured, signed=signed)
        for value, error, measured in zip(values, errors, measured_errors, strict=True)
    ]


def list_intervals(
    heading: str, lows: Iterable[float], highs: Iterable[float], errors: Iterable[float], signed: bool = False
) -> Column:
    """Intervals, rounded to the places of their `errors`."""
    return heading, [format_interval(*each, signed) for each in zip(lows, highs, errors, strict=True)]


def list_sigmas(z: Iterable[float]) -> Column:
    """Residuals in standard errors."""
    return "Residual (σ)", [format_to_error(value, 1, signed=True) for value in z]


def list_p_values(values: Iterable[float]) -> Column:
    """The p-values of tests."""
    return "p", ["< 0.0001" if p < 1e-4 else format_two_digits(p) for p in values]


def format_interval(low: float, high: float, error: float, signed: bool = False) -> str:
    """An interval, rounded to the places of `error`."""
    if pd.isna(low):
        return ""
    return f"{format_to_error(low, error, signed=signed)} to {format_to_error(high, error, signed=signed)}"


def pluralize(count: int, noun: str) -> str:
    """The count with its noun, as in "2 rounds" and "1 round"."""
    return f"{count} {noun}{'' if count == 1 else 's'}"


def name_some(items: Iterable[str], most: int = 3) -> str:
    """The first few items, and the number of the others."""
    listed = list(items)
    rest = f" and {len(listed) - most} more" if len(listed) > most else ""
    return ("; " if any("," in item for item in listed) else ", ").join(listed[:most]) + rest
