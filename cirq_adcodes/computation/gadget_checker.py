"""Finds the single dampings that defeat a gadget, and the exact coefficient of p² in its infidelity."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate
from typing import NamedTuple

import cirq
import numpy as np
import pandas as pd

from cirq_adcodes.codes.code import StabilizerCode
from cirq_adcodes.codes.named_codes import CodeLike, get_code
from cirq_adcodes.compiler.circuit_unrolling import unroll_circuit
from cirq_adcodes.computation.damping_clock import Finite, Series, locate_damping
from cirq_adcodes.computation.gadget import (
    NEGLIGIBLE,
    Blocks,
    Gadget,
    check_size,
    compute_overlaps,
    count_dampings_needed,
    count_undamped_entries,
    find_right_states,
    get_stabilizer_code,
    list_choi_entries,
)
from cirq_adcodes.computation.repeated_gadgets import detect_build_up
from cirq_adcodes.computation.sparse_density import MAX_ENTRIES
from cirq_adcodes.records.logic import Formula
from cirq_adcodes.simulation.kraus_program import check_circuit
from cirq_adcodes.support.errors import LimitError


class _Place(NamedTuple):
    moment: int
    qubit: cirq.Qid
    after: str
    first_order: float
    second_order: float


@dataclass(frozen=True, eq=False)
class GadgetCheck:
    """How a gadget fails when every qubit damps by p at its input and after each step.

    The infidelity is that of the entanglement fidelity, after a perfect decoder. For a preparation it
    is that of the state, and for a measurement it is the chance of the wrong result.

    Attributes:
        gadget: What was checked.
        places: A row for each place where a damping can happen, the most harmful first. It follows the
            `moment`, or is on the input if that is −1. `first_order` is its part of the coefficient of p.
            `second_order` is its part of that of p², with each pair of dampings shared equally.
        first_order: The coefficient of p in the infidelity.
        second_order: The coefficient of p², or NaN if only the first order was asked for.
        distortion: The part of `second_order` that needs no damping at all, and so has no place.
    """

    gadget: Gadget
    places: pd.DataFrame
    first_order: float
    second_order: float
    distortion: float

    def __repr__(self) -> str:
        terms = [f"{self.first_order:.6g} p"] if self.first_order else []
        terms.append("O(p²)" if math.isnan(self.second_order) else f"{self.second_order:.6g} p²")
        infidelity = " + ".join(terms).replace("+ -", "− ")
        fatal = f"{len(self.fatal)} of {len(self.places)} places are fatal"
        growth = ", which builds up when repeated" if self.is_tolerant and self.builds_up else ""
        return f"<GadgetCheck: {fatal}, infidelity {infidelity}{growth}>"

    @property
    def fatal(self) -> pd.DataFrame:
        """The places where a single damping can end in a logical error."""
        return self.places[self.places.first_order > 0]

    @property
    def is_tolerant(self) -> bool:
        """Whether no single damping is fatal."""
        return self.fatal.empty

    @cached_property
    def builds_up(self) -> bool | None:
        """Whether n repeats have an error that grows as n², and not as n.

        It is `None` if they cannot be run, as for a preparation, a readout, or ancillas that are not reset.
        """
        return detect_build_up(self.gadget)

    def infidelity(self, p: float) -> float:
        """The infidelity itself, rounded up: the rarest shots are counted as failures, which adds about p².

        Args:
            p: The chance of a damping at each place.
        """
        if not 0 <= p <= 1:
            raise ValueError(f"The damping probability must be from 0 to 1, not {p}.")
        right = find_right_states(self.gadget)
        damping = Finite([p], count_dampings_needed(self.gadget, p, p**2, damps_input=True))
        entries, _ = list_choi_entries(self.gadget, damping, damps_input=True)
        return max(1 - float(compute_overlaps(entries, right).sum()), 0.0)


def _compute_errors_by_place(
    gadget: Gadget, right: np.ndarray, series: Series, damps_steps: bool = True
) -> pd.DataFrame:
    """The power series of the chance of an error, for each place that is blamed for it."""
    entries, traces = list_choi_entries(gadget, series, damps_input=True, damps_steps=damps_steps)
    parts = pd.DataFrame(np.concatenate([traces.values.real, -compute_overlaps(entries, right)]))
    return parts.groupby(np.concatenate([traces.label, entries.label])).sum()


def fails_on_a_damped_input(gadget: Gadget) -> bool:
    """A quick way to find that a gadget is not tolerant."""
    errors = _compute_errors_by_place(
        gadget, find_right_states(gadget), Series(1, "first"), damps_steps=False
    )
    return bool((errors[1].drop(index=0) > NEGLIGIBLE).any())


def _estimate_entries(gadget: Gadget, order: int) -> Iterator[float]:
    """Estimates of the size of the state with its dampings, the quickest first."""
    takes_time = [
        any(not op.classical_controls and not isinstance(op.gate, cirq.ResetChannel) for op in moment)
        for moment in gadget.circuit
    ]
    steps = sum(not all(op.classical_controls for op in moment) for moment in gadget.circuit) + 1
    # About half of the qubits are at rest, and each damping leaves half of the basis states.
    width = len(gadget.qubits) / 2
    basis_states = np.count_nonzero(gadget.code.codewords) ** len(gadget.inputs) / 2**order
    yield steps * width * (4 * width) ** (order - 1) * basis_states**2
    # That misses the blocks which the gadget prepares. Each place so far has its own copy of their state.
    for size, steps_so_far in zip(count_undamped_entries(gadget), accumulate([1, *takes_time]), strict=False):
        yield size * steps_so_far * width * order


def _refuse_if_too_large(gadget: Gadget, order: int) -> None:
    for entries in _estimate_entries(gadget, order):
        if entries > MAX_ENTRIES:
            advice = " `order=1` finds the fatal places alone." if order > 1 else ""
            raise LimitError(
                f"Checking this gadget would take about {entries:.0e} entries of its state, and the limit is "
                f"{MAX_ENTRIES:.0e}.{advice}"
            )


def _describe_place(circuit: cirq.Circuit, moment: int, qubit: cirq.Qid) -> str:
    if moment < 0:
        return "input"
    op = circuit.operation_at(qubit, moment)
    if op is None:
        return "idle"
    plain = op.without_classical_controls()
    name = "measure" if cirq.is_measurement(op) else str(plain.gate).partition("\n")[0]
    name = "gate" if isinstance(plain.gate, cirq.MatrixGate) else name
    return f"{'conditional ' if op.classical_controls else ''}{name} on {', '.join(map(str, op.qubits))}"


def _run_check(gadget: Gadget, order: int) -> GadgetCheck:
    check_size(gadget)
    _refuse_if_too_large(gadget, order)
    right = find_right_states(gadget)
    errors = _compute_errors_by_place(gadget, right, Series(order, "first"))
    if order == 1:
        errors[2] = np.nan
    else:
        errors = errors.add(_compute_errors_by_place(gadget, right, Series(order, "last")), fill_value=0) / 2
    errors = errors.mask(errors.abs() < NEGLIGIBLE, 0.0)
    rows, qubits = [], gadget.qubits
    for place, _, first, second in errors.drop(index=0).itertuples():
        moment, index = locate_damping(place, len(qubits))
        after = _describe_place(gadget.circuit, moment, qubits[index])
        rows.append(_Place(moment, qubits[index], after, round(first, 11), round(second, 11)))
    table = pd.DataFrame(rows, columns=_Place._fields)
    table = table.sort_values(["first_order", "second_order"], ascending=False, ignore_index=True)
    first, second = errors[[1, 2]].sum(skipna=False).round(10)
    return GadgetCheck(gadget, table, first, second, round(errors[2][0], 10))


def _check_blocks(blocks: Blocks, n: int, name: str) -> Blocks:
    if not all(isinstance(block, Sequence) and len(block) == n for block in blocks):
        raise ValueError(f"`{name}` must be a list of blocks, each a list of the code's {n} qubits.")
    qubits = [qubit for block in blocks for qubit in block]
    if not all(isinstance(qubit, cirq.Qid) for qubit in qubits) or len(set(qubits)) < len(qubits):
        raise ValueError(f"The blocks of `{name}` must hold Cirq's qubits, and none of them twice.")
    return blocks


def _parse_outcome(outcome: object) -> Formula:
    if isinstance(outcome, str | cirq.MeasurementKey):
        return str(outcome)
    if isinstance(outcome, bool):
        return outcome
    if isinstance(outcome, tuple | list) and len(outcome) > 1:
        operator, *operands = outcome
        if operator in ("and", "or", "xor") or (operator == "not" and len(operands) == 1):
            return (operator, *map(_parse_outcome, operands))
    raise ValueError(
        f"{outcome!r} is not an outcome. Give a measured bit, or a tuple of 'not', 'and', 'or' or 'xor' and "
        "its operands, such as ('xor', 'm[0]', 'm[2]')."
    )


def wrap_own_gadget(
    circuit: cirq.AbstractCircuit,
    code: StabilizerCode,
    inputs: Blocks | None = None,
    outputs: Blocks | None = None,
    outcomes: Sequence[Formula] = (),
) -> Gadget:
    """A user's circuit as a gadget, with the defaults of `check_gadget`."""
    check_circuit(circuit)
    inputs = [cirq.LineQubit.range(code.n)] if inputs is None else _check_blocks(inputs, code.n, "inputs")
    outputs = inputs if outputs is None else _check_blocks(outputs, code.n, "outputs")
    data, used = {qubit for block in (*inputs, *outputs) for qubit in block}, circuit.all_qubits()
    if data and used and data.isdisjoint(used):
        raise ValueError(
            f"The circuit does not touch the code's qubits, {', '.join(map(str, sorted(data)))}. Move it to "
            "them, or give `check_gadget` the qubits of its blocks as `inputs`."
        )
    flat = unroll_circuit(circuit)
    formulas = [_parse_outcome(each) for each in ([outcomes] if isinstance(outcomes, str) else outcomes)]
    return Gadget(flat, code, inputs, outputs, formulas)


def check_gadget(
    circuit: cirq.AbstractCircuit | Gadget,
    code: CodeLike | None = None,
    *,
    inputs: Blocks | None = None,
    outputs: Blocks | None = None,
    outcomes: Sequence[Formula] = (),
    order: int = 2,
) -> GadgetCheck:
    """Inserts each damping, and each pair of them, at each place, and finds those that end in an error.

    An error is any result that the circuit could not have given with no noise. Each moment is a step,
    and one in which nothing happens in a shot takes no time.

    Args:
        circuit: Your own circuit, with no noise in it, or a `Gadget`, which needs no other argument.
        code: A stabilizer code, its name or its file.
        inputs: The qubits of each block that is encoded at the start. By default there is one, on line
            qubits 0 to n − 1. All other qubits start in |0⟩. A preparation has `inputs=[]`.
        outputs: The blocks that hold the result; by default the inputs.
        outcomes: Its logical measurements, as for `Gadget`.
        order: 1 to leave out the pairs, which is much quicker.

    >>> from cirq_adcodes import fault_tolerant_round
    >>> check_gadget(fault_tolerant_round("leung-4-1"), "leung-4-1").is_tolerant
    True
    >>> bare_x = cirq.Circuit(cirq.X.on_each(cirq.LineQubit.range(2)))
    >>> check_gadget(bare_x, "leung-4-1").fatal[["moment", "qubit", "after", "first_order"]]
       moment qubit  after  first_order
    0      -1  q(0)  input          0.5
    1      -1  q(1)  input          0.5
    """
    if order not in (1, 2):
        raise ValueError(f"The order must be 1 or 2, not {order!r}.")
    if isinstance(circuit, Gadget):
        if inputs is not None or outputs is not None or outcomes:
            raise ValueError(
                "A `Gadget` has its own inputs, outputs and outcomes. Give its `.circuit` instead."
            )
        if code is not None and (name := get_code(code).name) != circuit.code.name:
            raise ValueError(f"This gadget is for {circuit.code.name}, not {name}.")
        return _run_check(circuit, int(order))
    if code is None:
        raise ValueError("Name the code that the circuit acts on.")
    code = get_stabilizer_code(code, "The checker")
    return _run_check(wrap_own_gadget(circuit, code, inputs, outputs, outcomes), int(order))
