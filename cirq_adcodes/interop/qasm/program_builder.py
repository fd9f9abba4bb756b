"""A program of gates, classical bits and conditions, collected step by step into a Cirq circuit."""

from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import zip_longest
from typing import NamedTuple

import cirq

from cirq_adcodes.calibration.device import Device
from cirq_adcodes.calibration.qubit_labels import label_qubit
from cirq_adcodes.circuits.classical_control import add_control
from cirq_adcodes.noise.own_clock_circuits import make_barrier, schedule_on_own_clocks
from cirq_adcodes.noise.timeline import BARRIER, compute_duration_ns
from cirq_adcodes.records import logic
from cirq_adcodes.records.logic import Formula
from cirq_adcodes.support.errors import LimitError, notices
from cirq_adcodes.support.units import NANOSECONDS, to_nanoseconds

#: With gate definitions, whole registers and loops written out.
MAX_OPERATIONS = 100_000
#: Every statement that is visited on the way counts as a step, though it may give no operation.
MAX_STEPS = 300_000
_MAX_ORDERED_BITS = 64
_MAX_EXCLUSIVE_BITS = 8

#: A whole number that depends on measurements, as a formula for each bit from the lowest on.
Word = list[Formula]


class RanCircuit(NamedTuple):
    """A circuit with its classical bits, from bit 0 on.

    Attributes:
        circuit: As it ran.
        bits: What formulas call each bit.
        labels: What its author and a result file call each bit, such as `syndrome[2]`.
    """

    circuit: cirq.Circuit
    bits: list[str]
    labels: list[str]


def make_word(number: int) -> Word:
    """The bits of a constant."""
    if number < 0:
        raise ValueError(f"bits are compared with the negative number {number}")
    return [digit == "1" for digit in reversed(f"{number:b}")]


def compare_words(sign: str, left: Word, right: Word) -> Formula:
    """`left == right`, or likewise with !=, <, <=, > or >=."""
    pairs = list(zip_longest(left, right, fillvalue=False))
    if sign in ("==", "!="):
        equal = logic.require_all(logic.negate(logic.require_odd(pair)) for pair in pairs)
        return equal if sign == "==" else logic.negate(equal)
    if sign in (">", ">="):
        return compare_words(sign.replace(">", "<"), right, left)
    if len(pairs) > _MAX_ORDERED_BITS:
        raise LimitError(f"`{sign}` compares up to {_MAX_ORDERED_BITS} bits")
    less: Formula = sign == "<="
    for a, b in pairs:
        # A higher bit decides, unless it is the same on both sides.
        clear = logic.negate(a)
        less = logic.require_any(
            [logic.require_all([clear, b]), logic.require_all([logic.require_any([clear, b]), less])]
        )
    return less


def combine_bitwise(sign: str, left: Word, right: Word) -> Word:
    """`left & right`, or likewise with | or ^."""
    join = {"&": logic.require_all, "|": logic.require_any, "^": logic.require_odd}[sign]
    return [join(pair) for pair in zip_longest(left, right, fillvalue=False)]


def _are_exclusive(one: Formula, other: Formula) -> bool:
    """False also where the conditions read too many bits to try them all."""
    names = sorted(logic.collect_names(one, other))
    if len(names) > _MAX_EXCLUSIVE_BITS:
        return False
    return not logic.evaluate(
        logic.require_all([one, other]), logic.list_assignments(names), 2 ** len(names)
    ).any()


class ProgramBuilder:
    """What the readers of OpenQASM and of Qiskit's circuits both write to.

    Args:
        device: Where the program runs, if that is known.
        dt_ns: The length of the time step `dt`, if that is known.
    """

    def __init__(self, device: Device | None, dt_ns: float | None) -> None:
        self.device, self.dt_ns = device, dt_ns
        #: Each classical bit's present value: a constant, or the measurement that last wrote it.
        self.bits: list[Formula] = []
        self._labels: list[str] = []
        #: The device's qubit for each number, where that is not the line qubit of the number.
        self.places: dict[int, cirq.Qid] = {}
        self._steps: list[tuple[cirq.Operation, Formula]] = []
        self._writes: Counter[int] = Counter()
        self._when: Formula = True
        self._box_start = 0
        self._spent: set[cirq.Qid] = set()
        self._work = 0
        self._warnings: dict[str, None] = {}

    def count(self, work: int = 1) -> None:
        """Stops a program that would take too long to write out."""
        self._work += work
        if self._work > MAX_STEPS:
            raise LimitError(f"its loops and definitions pass the limit of {MAX_STEPS:,} steps")
        if len(self._steps) > MAX_OPERATIONS:
            raise LimitError(f"written out, it passes the limit of {MAX_OPERATIONS:,} operations")

    def warn(self, text: str) -> None:
        """Keeps a warning, to be given once when the program is finished."""
        self._warnings[text] = None

    def get_qubit(self, number: int) -> cirq.Qid:
        """The qubit with this number in the program."""
        return self.places.get(number, cirq.LineQubit(number))

    def add_bits(self, labels: Sequence[str]) -> list[int]:
        """Declares classical bits that hold 0, and returns their numbers."""
        self.bits += [False] * len(labels)
        self._labels += labels
        return list(range(len(self.bits) - len(labels), len(self.bits)))

    def convert_to_ns(self, length: float, unit: str) -> float:
        """A length in any unit of OpenQASM, in nanoseconds."""
        if unit != "dt":
            return length * NANOSECONDS[unit]
        if self.dt_ns is None:
            raise ValueError(
                "it counts time in `dt`, whose length is not known. Give `dt` to read_circuit, or the "
                "device's with `--assume dt_ns=VALUE`"
            )
        return length * self.dt_ns

    @contextmanager
    def apply_only_if(self, condition: Formula) -> Iterator[None]:
        """What is added inside acts only in the shots in which the condition holds."""
        outer = self._when
        self._when = logic.require_all([outer, condition])
        yield
        self._when = outer

    def add(self, op: cirq.Operation) -> None:
        """Adds an operation under the present condition."""
        self.count()
        if self._when is False:
            return
        if self._spent and not self._spent.isdisjoint(op.qubits) and not isinstance(op.gate, cirq.WaitGate):
            raise ValueError(
                "a qubit is used after a measurement under a condition, which Cirq cannot express"
            )
        if self._when is not True and len(self._steps) > self._box_start:
            last, when = self._steps[-1]
            # One gate in several branches, as `to_qasm` writes a compound condition, takes its time once.
            if last == op and _are_exclusive(when, self._when):
                self._steps[-1] = (op, logic.require_any([when, self._when]))
                return
        self._steps.append((op, self._when))

    def add_barrier(self, qubits: Sequence[cirq.Qid]) -> None:
        """Makes these qubits wait for each other."""
        self.count()
        if qubits and self._when is not False:
            self._steps.append((make_barrier(dict.fromkeys(qubits)), True))

    def add_delay(self, qubits: Sequence[cirq.Qid], ns: float) -> None:
        """Makes these qubits wait together."""
        if not isinstance(self._when, bool):
            self.warn("A delay under a condition takes its time in every shot, as a gate under one does.")
        if qubits:
            self.add(cirq.wait(*qubits, nanos=to_nanoseconds(ns)))

    def measure(self, qubit: cirq.Qid, bit: int | None) -> None:
        """Into a classical `bit`, or into none."""
        when = self._when
        if when is False:
            return
        if when is not True:
            self._clear_where_skipped(qubit, bit)
        key = f"unstored{len(self._steps)}"
        if bit is not None:
            self._writes[bit] += 1
            key = f"bit{bit}_{self._writes[bit]}"
            self.bits[bit] = logic.require_all([when, key])
        self._when = True
        self.add(cirq.MeasurementGate(1, key).on(qubit))
        self._when = when
        if when is not True:
            self._spent.add(qubit)

    def invert_measurement(self, bit: int) -> bool:
        """Inverts the latest step if it is a measurement into `bit`, and says whether it was."""
        op = self._steps[-1][0] if self._steps and self._when is True else None
        if op is None or not isinstance(op.gate, cirq.MeasurementGate) or op.gate.key != self.bits[bit]:
            return False
        self._steps[-1] = (op.gate.with_bits_flipped(0).on(*op.qubits), True)
        return True

    def _clear_where_skipped(self, qubit: cirq.Qid, bit: int | None) -> None:
        """Cirq measures in every shot, so the qubit is put into |0⟩ in those that leave the bit at 0."""
        if bit is not None and self.bits[bit] is not False:
            raise ValueError("a measurement under a condition writes a bit again, which Cirq cannot express")
        if self.device is None:
            self.warn(
                "A measurement under a condition reads |0⟩ in the shots that skip it. Under noise it may "
                "misread that as 1, where the program would leave the bit at 0."
            )
        elif qubit in self.device.qubits and self.device.qubits[qubit].readout_0to1:
            raise ValueError(
                f"the measurement of qubit {label_qubit(qubit)} under a condition cannot be predicted with "
                "readout errors. Measure it in every shot"
            )
        self._steps.append((cirq.amplitude_damp(1).on(qubit), logic.negate(self._when)))

    @contextmanager
    def open_box(self, ns: float | None, qubits: Sequence[cirq.Qid] = ()) -> Iterator[None]:
        """What is added inside starts and ends together on all its qubits, and lasts `ns` if given."""
        first = self._box_start = len(self._steps)
        yield
        inside = self._steps[first:]
        self.count(len(inside))
        qubits = sorted({*qubits, *(qubit for op, _ in inside for qubit in op.qubits)})
        if not qubits:
            return
        self._steps.insert(first, (make_barrier(qubits), True))
        if ns is not None:
            spare = ns - self._compute_duration(
                [each for op, when in inside for each in add_control(op, when)]
            )
            if spare < -1e-6:
                raise ValueError(f"a box of {ns:g} ns holds operations that take {ns - spare:g} ns")
            self.add_delay(qubits, max(spare, 0))
        self.add_barrier(qubits)

    def _compute_duration(self, ops: Sequence[cirq.Operation]) -> float:
        if self.device:
            return compute_duration_ns(schedule_on_own_clocks(ops), self.device)
        ends: dict[cirq.Qid, float] = {}
        for op in ops:
            if not (isinstance(op.gate, cirq.WaitGate | cirq.ZPowGate) or BARRIER in op.tags):
                raise ValueError(
                    "a box with a duration holds gates, whose times only a device gives. Give one"
                )
            own = float(op.gate.duration.total_nanos()) if isinstance(op.gate, cirq.WaitGate) else 0.0
            ends.update(dict.fromkeys(op.qubits, max(ends.get(q, 0.0) for q in op.qubits) + own))
        return max(ends.values(), default=0.0)

    def finish(self) -> RanCircuit:
        """The last measurement into bit i has the key `bit<i>`, and earlier ones `bit<i>_1` and so on."""
        final = {f"bit{bit}_{writes}": f"bit{bit}" for bit, writes in self._writes.items()}
        renamed: dict[Formula, Formula] = {}
        ops = []
        for op, when in self._steps:
            if isinstance(op.gate, cirq.MeasurementGate) and op.gate.key in final:
                op = op.gate.with_key(final[op.gate.key]).on(*op.qubits)
            if when not in renamed:
                renamed[when] = logic.substitute(when, final)
            ops += add_control(op, renamed[when])
        for text in self._warnings:
            notices.warning(text)
        names = [f"bit{bit}" for bit in range(len(self.bits))]
        return RanCircuit(schedule_on_own_clocks(ops), names, self._labels)
