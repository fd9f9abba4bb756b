"""The units that vendors write in a header or beside a value. One that is not known is refused."""

import re

from cirq_adcodes.support.errors import notices
from cirq_adcodes.support.table_files import Table, normalize_header

#: Each unit of time in nanoseconds, under its spellings. A misread µ leaves other letters before the `us`.
_TIMES = {
    "ps|psecs?|picosec(ond)?s?": 1e-3,
    "ns|nsecs?|nanosec(ond)?s?": 1.0,
    "[^a-z]?us|usecs?|mus|micros|microsec(ond)?s?": 1e3,
    "ms|msecs?|millisec(ond)?s?": 1e6,
    "s|secs?|seconds?": 1e9,
}
#: A header that ends in one of these states no unit.
_LAST_WORDS = re.compile(r"t?[12]|length|time|duration|echo|hahn")


def read_time_unit(unit: str) -> float | None:
    """The nanoseconds in a `unit` of time, or `None` if it is no such unit."""
    return next(
        (ns for spellings, ns in _TIMES.items() if re.fullmatch(spellings, normalize_header(unit))), None
    )


def _explain_unknown_unit(table: Table, column: str, accepted: str) -> ValueError:
    return ValueError(f"The unit of the column {table.header(column)!r} is not known. Write {accepted}.")


def find_time_scale(table: Table, column: str, wanted: str) -> float:
    """The factor from the unit in a column's header to the `wanted` one, `ns` or `us`."""
    words = column.replace("î1_4s", "us").split("_")
    units = [ns for ns in map(read_time_unit, words) if ns]
    # A µ that was lost in saving must not leave seconds.
    is_damaged = re.search(r"[?\ufffd]", table.header(column))
    if len(units) == 1 and not is_damaged:
        return units[0] / (1e3 if wanted == "us" else 1.0)
    if units or not _LAST_WORDS.fullmatch(words[-1]):
        raise _explain_unknown_unit(table, column, "(ns), (us), (ms) or (s)")
    notices.warning(
        f"{table.source}: the column {table.header(column)!r} has no unit, and is read in {wanted}."
    )
    return 1.0


def check_error_unit(table: Table, column: str) -> None:
    """An error is a plain fraction, or a percentage, which the table itself scales."""
    if not re.fullmatch(r".*(error|prep(are)?_?[01])s?(_rates?)?(_(percent|pct|fraction))?", column):
        raise _explain_unknown_unit(table, column, "a plain fraction, or (%)")
    if re.search("[‰‱]", table.header(column)):
        raise _explain_unknown_unit(table, column, "a plain fraction, or (%)")
