"""Numbers as a paper prints them: rounded to their errors, and with a true minus sign."""

import math


def count_places(error: float) -> int:
    """The decimal places that show two digits of `error`, or four if there is none."""
    if not 0 < error < math.inf:
        return 4
    return 1 - math.floor(math.log10(float(f"{error:.1e}")))


def format_to_error(value: float, error: float, *, signed: bool = False) -> str:
    """`value` to the places of `error`. It is blank if it is not known."""
    if math.isnan(value):
        return ""
    if math.isinf(value):
        return "∞" if value > 0 else "−∞"
    digits = count_places(error)
    return f"{round(value, digits):{'+' if signed else ''}z.{max(digits, 0)}f}".replace("-", "−")


def format_with_error(value: float, error: float, *, signed: bool = False) -> str:
    """
    >>> format_with_error(0.964601, 0.000334), format_with_error(-1234.5, 260)
    ('0.96460 ± 0.00033', '−1230 ± 260')
    >>> format_with_error(0.0036, 0.000996, signed=True)
    '+0.0036 ± 0.0010'
    """
    if math.isnan(value) or not error > 0:
        return format_to_error(value, error, signed=signed)
    return f"{format_to_error(value, error, signed=signed)} ± {format_to_error(error, error)}"


def format_significant(value: float, digits: int = 3) -> str:
    """For a number that has no error.

    >>> format_significant(0.00123456), format_significant(-1234.5), format_significant(2.5)
    ('0.00123', '−1230', '2.5')
    """
    if math.isnan(value):
        return ""
    return f"{float(f'{value:.{digits}g}'):zg}".replace("-", "−").replace("inf", "∞")


def format_two_digits(value: float, *, signed: bool = False) -> str:
    """
    >>> format_two_digits(0.3), format_two_digits(537.5), format_two_digits(0)
    ('0.30', '540', '0')
    """
    return (
        format_to_error(value, abs(value), signed=signed)
        if abs(value) >= 1e-6
        else format_significant(value, 2)
    )


def describe_duration(ns: float) -> str:
    """
    >>> describe_duration(2500), describe_duration(42), describe_duration(0)
    ('2.5 µs', '42 ns', '0 µs')
    """
    return f"{ns:.6g} ns" if 0 < ns < 1000 else f"{ns / 1000:.7g} µs"
