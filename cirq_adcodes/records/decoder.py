"""How one circuit's measured bits become logical outcomes."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, replace
from typing import Any

from cirq_adcodes.records import logic
from cirq_adcodes.records.logic import Formula

DATA_KEY = "data"


@dataclass(frozen=True)
class Decoder:
    """Formulas over a circuit's bits. A dataset stores them, so it decodes the same for ever.

    Attributes:
        outcomes: Each logical qubit's corrected result.
        lost: When that result is known to be a coin toss. It then scores one half.
        uncorrected: The logical operators as read, where the circuit reads them.
        stabilizers: When each stabilizer that was read is −1.
        keep: Which shots agree with this circuit, when it is one of several static ones.
        failure: When the recovery gave up. The shot then scores zero.
    """

    outcomes: tuple[Formula, ...]
    lost: tuple[Formula, ...]
    uncorrected: tuple[Formula, ...] = ()
    stabilizers: Mapping[str, Formula] = field(default_factory=dict)
    keep: Formula = True
    failure: Formula = False

    def keeping(self, formula: Formula) -> Decoder:
        """The same decoder, for only those shots in which `formula` also holds."""
        return replace(self, keep=logic.require_all((formula, self.keep)))

    def to_json(self) -> dict[str, Any]:
        """As a dataset stores it."""
        return asdict(self)

    @classmethod
    def from_json(cls, stored: Mapping[str, Any]) -> Decoder:
        """From what `to_json` gave."""
        return cls(
            outcomes=tuple(map(logic.from_json, stored["outcomes"])),
            lost=tuple(map(logic.from_json, stored["lost"])),
            uncorrected=tuple(map(logic.from_json, stored["uncorrected"])),
            stabilizers={name: logic.from_json(f) for name, f in stored["stabilizers"].items()},
            keep=logic.from_json(stored["keep"]),
            failure=logic.from_json(stored["failure"]),
        )
