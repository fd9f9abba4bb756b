"""What a processor with a fixed set of instructions, as IBM's have, really plays for each operation."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import cirq
import numpy as np

from cirq_adcodes.calibration.calibrated_parts import check_value
from cirq_adcodes.calibration.qubit_labels import Pair, label_qubit, parse_qubit, sort_pair
from cirq_adcodes.support.errors import check_choice

#: A rotation this close to 90° or 180° is played as one.
_ANGLE_TOLERANCE = 1e-9


class DirectedGate(NamedTuple):
    """An `ecr` or `cx` gate. With a layer of pulses on either side it makes a CZ."""

    name: str
    control: cirq.Qid
    target: cirq.Qid

    @property
    def pulsed_qubits(self) -> list[cirq.Qid]:
        """The qubit of each of those pulses."""
        if self.name == "ecr":
            return [self.control, self.target, self.target]
        return [self.target, self.target]


def count_pulses(matrix: np.ndarray) -> np.ndarray:
    """A turn by 90° or 180° is one pulse, and any other is two. Batch axes may follow the matrix's."""
    stays, flips = abs(matrix[0, 0]), abs(matrix[0, 1])
    single = (np.minimum(stays, flips) < _ANGLE_TOLERANCE) | (abs(stays - flips) < _ANGLE_TOLERANCE)
    return np.where(single, 1.0, 2.0)


@dataclass(frozen=True)
class InstructionSet:
    """The processor has pulses of 90° and 180° only, and these further rules.

    Attributes:
        clock_ns: Every wait is rounded to a multiple of this.
        directed: The couplers that have ECR or CX in place of CZ.
        mid_measure_time: If it has a measurement for mid-circuit use, its duration over `measure_ns`.
        mid_measure_errors: For each qubit, that measurement's error over the final measurement's.
    """

    clock_ns: float
    directed: Mapping[Pair, DirectedGate] = field(default_factory=dict)
    mid_measure_time: float | None = None
    mid_measure_errors: Mapping[cirq.Qid, float] = field(default_factory=dict)

    def aligned(self, ns: Any) -> Any:
        """A wait, or an array of waits, as the processor's clock can time it."""
        return np.round(ns / self.clock_ns) * self.clock_ns

    def plays_like(self, other: InstructionSet) -> bool:
        """Whether they differ only in what a new calibration changes."""
        same_measurements = (self.mid_measure_time is None) == (other.mid_measure_time is None)
        # A coupler that is offline drops out of one of them.
        shared = self.directed.keys() & other.directed.keys()
        same_gates = bool(self.directed) == bool(other.directed) and all(
            self.directed[pair] == other.directed[pair] for pair in shared
        )
        return same_measurements and same_gates and self.clock_ns == other.clock_ns

    def to_toml(self) -> dict[str, object]:
        """The `[instructions]` table of a device file."""
        table: dict[str, object] = {"clock_ns": self.clock_ns}
        if self.directed:
            gates = (gate for _, gate in sorted(self.directed.items()))
            table["directed"] = [f"{g.name} {label_qubit(g.control)} {label_qubit(g.target)}" for g in gates]
        if self.mid_measure_time is not None:
            table["mid_measure_time"] = self.mid_measure_time
            table["mid_measure_errors"] = {
                label_qubit(q): f for q, f in sorted(self.mid_measure_errors.items())
            }
        return table

    @classmethod
    def from_toml(cls, table: Mapping[str, Any]) -> InstructionSet:
        """Reads and checks the `[instructions]` table of a device file."""
        for key in table:
            check_choice("key of `instructions`", key, cls.__dataclass_fields__)
        check_value("clock_ns", table["clock_ns"], "`instructions`")
        errors = {parse_qubit(q): float(f) for q, f in table.get("mid_measure_errors", {}).items()}
        time = table.get("mid_measure_time")
        if not (table["clock_ns"] > 0 and all(0 <= f < np.inf for f in [*errors.values(), time or 0])):
            raise ValueError("In `instructions`, clock_ns must be above zero, and each factor zero or more.")
        if errors and time is None:
            raise ValueError("In `instructions`, mid_measure_errors needs mid_measure_time too.")
        directed = {}
        for text in table.get("directed", ()):
            words = text.split()
            if len(words) != 3 or words[0] not in ("ecr", "cx"):
                raise ValueError(f'A directed gate is written as "ecr 1 0" or "cx 1 0", not {text!r}.')
            control, target = map(parse_qubit, words[1:])
            directed[sort_pair(control, target)] = DirectedGate(words[0], control, target)
        return cls(table["clock_ns"], directed, time, errors)
