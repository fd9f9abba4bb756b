"""Errors and notices that the whole package shares."""

import difflib
import logging
from collections.abc import Iterable

#: Things a user should know that do not stop the work. The command prints them to standard error.
notices = logging.getLogger("cirq_adcodes")


class LimitError(ValueError):
    """The work is past a stated limit, and was refused before it allocated memory."""


class SamplerError(RuntimeError):
    """A sampler or a job failed. What was stored is intact, and running again resumes."""


def explain_unknown(kind: str, name: object, known: Iterable[str], hint: str = "") -> ValueError:
    """The error for a name that is not among `known`."""
    known = list(known)
    close = difflib.get_close_matches(str(name), known, n=1)
    guess = f" Did you mean {close[0]}?" if close else ""
    return ValueError(f"Unknown {kind} {name!r}.{guess} Choose from {', '.join(known)}{hint}.")


def check_choice(kind: str, name: object, known: Iterable[str]) -> None:
    """Refuses a name that is not among `known`."""
    known = list(known)
    if name not in known:
        raise explain_unknown(kind, name, known)


def check_count(name: str, count: int, lowest: int, highest: int) -> None:
    """Refuses what is not a whole number in this range."""
    if not hasattr(count, "__int__"):
        raise explain_wrong_type(f"The number of {name}", count, "a whole number")
    if count != int(count) or not lowest <= count <= highest:
        raise ValueError(f"The number of {name} must be from {lowest} to {highest}, not {count}.")


def explain_wrong_type(kind: str, value: object, accepted: str) -> TypeError:
    """The error for an argument that is none of the `accepted` things."""
    return TypeError(f"{kind} must be {accepted}, not {type(value).__name__}.")
