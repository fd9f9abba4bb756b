"""`encode_circuit`: a logical circuit, layer by layer, as gadgets on blocks."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping, Sequence

import cirq
import numpy as np

from cirq_adcodes.circuits.classical_control import classify_operation
from cirq_adcodes.circuits.tolerant_round import ROUND_STYLES
from cirq_adcodes.codes.named_codes import CodeLike
from cirq_adcodes.codes.pair_codes import is_pair_code
from cirq_adcodes.compiler.circuit_unrolling import (
    drop_needless_barriers,
    is_barrier,
    is_idle_gate,
    unroll_circuit,
)
from cirq_adcodes.compiler.echo_schedules import PROTECTIONS
from cirq_adcodes.computation.block_schedule import Part
from cirq_adcodes.computation.encoded_circuit import EncodedCircuit
from cirq_adcodes.computation.gadget import get_stabilizer_code
from cirq_adcodes.computation.logical_machines import PlainMachine, TolerantMachine
from cirq_adcodes.computation.named_gadgets import check_four_one
from cirq_adcodes.computation.plain_gadgets import build_parity_echo, build_round_gadget
from cirq_adcodes.records import logic
from cirq_adcodes.records.logic import Formula
from cirq_adcodes.simulation.classical_conditions import bind
from cirq_adcodes.simulation.kraus_program import check_circuit
from cirq_adcodes.support.errors import LimitError, check_choice

MAX_QUBITS = 1024
MAX_CONDITION_BITS = 12

#: For each key, each time that it was measured: a formula over physical bits for each logical bit.
_Results = Mapping[str, Sequence[Sequence[Formula]]]


def _is_simple(op: cirq.Operation) -> bool:
    gate = op.without_classical_controls().gate
    if isinstance(gate, cirq.MeasurementGate | cirq.WaitGate | cirq.IdentityGate | cirq.ResetChannel):
        return True
    return gate is not None and len(op.qubits) <= 2 and cirq.has_unitary(gate)


def _explain_refusal(op: cirq.Operation) -> ValueError:
    return ValueError(f"{op} cannot be encoded. A logical circuit has gates, waits, measurements and resets.")


def _split_into_layers(circuit: cirq.AbstractCircuit) -> list[list[cirq.Operation]]:
    """Each moment's operations, in gates on one or two qubits."""
    if cirq.is_parameterized(circuit):
        raise ValueError(
            f"The circuit has parameters with no value: {', '.join(sorted(cirq.parameter_names(circuit)))}."
        )
    layers = []
    for moment in drop_needless_barriers(unroll_circuit(circuit)):
        layers.append(
            [
                op
                for op in cirq.decompose(moment.operations, keep=_is_simple, on_stuck_raise=_explain_refusal)
                if op.qubits
            ]
        )
        for op in layers[-1]:
            if any(qubit.dimension != 2 for qubit in op.qubits):
                raise ValueError(f"{op} is on a qudit, and only qubits can be encoded.")
            if isinstance(op.gate, cirq.MeasurementGate) and op.gate.confusion_map:
                raise ValueError(f"{op} has a confusion map, which is noise. Leave the noise to the device.")
            if op.classical_controls and classify_operation(op) != "gate":
                raise ValueError(f"{op} cannot be encoded, as only gates can be classically controlled.")
    return layers


def _convert_condition(condition: cirq.Condition, results: _Results) -> Formula:
    """Any of Cirq's conditions on logical keys, by its truth table."""
    formulas: list[Formula] = []
    slots: dict[str, list[range]] = defaultdict(list)
    for key, instances in results.items():
        for bits in instances:
            slots[key].append(range(len(formulas), len(formulas) + len(bits)))
            formulas += bits
    test = bind(condition, dict(slots))
    if len(test.slots) > MAX_CONDITION_BITS:
        raise LimitError(
            f"The condition {condition} reads {len(test.slots)} bits. The limit is {MAX_CONDITION_BITS}."
        )
    names = [str(slot) for slot in sorted(test.slots)]
    records = logic.list_assignments(names)
    table = np.broadcast_to(test.holds(lambda slot: records[str(slot)].astype(np.uint8)), 2 ** len(names))
    return logic.substitute(
        logic.from_table(names, table != 0), {name: formulas[int(name)] for name in names}
    )


def _find_last_uses(layers: Sequence[Sequence[cirq.Operation]], k: int) -> dict[cirq.Qid, tuple[int, int]]:
    """For each qubit, the layer and position of the last operation on its block.

    A layer's measurements count as coming before its first position, as they can share one readout.
    """
    qubits = sorted({qubit for layer in layers for op in layer for qubit in op.qubits})
    block = {qubit: i // k for i, qubit in enumerate(qubits)}
    last = dict.fromkeys(block.values(), (0, -1))
    for number, layer in enumerate(layers):
        for position, op in enumerate(layer):
            if is_barrier(op):
                continue
            # A wait comes at the end of its layer.
            is_wait = isinstance(op.gate, cirq.WaitGate | cirq.IdentityGate)
            use = (number, -1 if cirq.is_measurement(op) else len(layer) if is_wait else position)
            last.update({block[qubit]: max(use, last[block[qubit]]) for qubit in op.qubits})
    return {qubit: last[block[qubit]] for qubit in qubits}


def _run_layer(
    machine: PlainMachine | TolerantMachine,
    layer: Sequence[cirq.Operation],
    number: int,
    last_uses: Mapping[cirq.Qid, tuple[int, int]],
    results: dict[str, list[tuple[Formula, ...]]],
) -> None:
    for position, op in enumerate(layer):
        if isinstance(op.gate, cirq.WaitGate | cirq.IdentityGate):
            continue
        name, gate = " ".join(str(op.without_classical_controls()).split()), op.gate
        if isinstance(gate, cirq.MeasurementGate):
            name = f"measure({', '.join(map(str, op.qubits))}, key={gate.key!r})"
            bits = [machine.measure(name, q, ends_block=last_uses[q] < (number, position)) for q in op.qubits]
            if any(len(earlier) != len(bits) for earlier in results.get(gate.key, ())):
                raise ValueError(f"The key {gate.key!r} is measured with different numbers of qubits.")
            results.setdefault(gate.key, []).append(
                tuple(map(logic.require_odd, zip(bits, gate.full_invert_mask(), strict=True)))
            )
        elif isinstance(gate, cirq.ResetChannel):
            machine.apply(name, cirq.X(*op.qubits), machine.measure(name, *op.qubits, ends_block=False))
        else:
            when = logic.require_all(
                _convert_condition(each, results) for each in sorted(op.classical_controls, key=str)
            )
            machine.apply(name, op.without_classical_controls().untagged, when)


def _run_pauses(
    machine: PlainMachine | TolerantMachine,
    layer: Sequence[cirq.Operation],
    used_later: Sequence[cirq.Qid],
    echo: Part | None,
) -> None:
    """Ends a layer with its waits, identity gates and barriers, each on the whole of its block.

    An `echo` goes in the middle of the waits.
    """
    pauses = [op for op in layer if isinstance(op.gate, cirq.WaitGate | cirq.IdentityGate)]
    if not all(map(is_barrier, pauses)):
        # A wait takes time for every qubit, so none may put off its preparation or a gate until after it.
        for qubit in used_later:
            machine.find_block(qubit)
    waits: dict[int, cirq.Duration] = defaultdict(cirq.Duration)
    idling, held = set(), set()
    for op in pauses:
        for qubit in op.qubits:
            if isinstance(op.gate, cirq.WaitGate):
                block = machine.find_block(qubit)
                waits[block] = max(waits[block], op.gate.duration)
            elif is_idle_gate(op):
                idling.add(machine.find_block(qubit))
            elif qubit in used_later:
                held.add(machine.find_block(qubit))
    machine.schedule.add_pause(dict.fromkeys(sorted(idling), cirq.I))
    if echo and any(waits.values()):
        halves = {block: cirq.WaitGate(duration * 0.5) for block, duration in waits.items()}
        machine.schedule.add_pause(halves)
        machine.schedule.add_rounds(echo, machine.list_live_blocks())
        machine.schedule.add_pause(halves)
    else:
        machine.schedule.add_pause({block: cirq.WaitGate(duration) for block, duration in waits.items()})
    machine.schedule.add_barrier(sorted(held))
    machine.schedule.end_layer()


def encode_circuit(
    circuit: cirq.AbstractCircuit,
    code: CodeLike,
    *,
    round_every: int = 0,
    round_style: str | None = None,
    fault_tolerant: bool = False,
    protection: str = "frame",
) -> EncodedCircuit:
    """The physical circuit that runs a logical one on encoded qubits, which all start in |0⟩.

    The logical qubits fill as many blocks as they need, in sorted order. A gate is transversal where one of
    the usual layers does it, and is otherwise made of rotations about logical Paulis.

    Args:
        circuit: Gates, waits, measurements, resets and classical control, with no noise.
        code: A stabilizer code, its name or its file.
        round_every: Corrects every block after each so many moments; 0 for no such rounds.
        round_style: `in-place`, `ancilla`, or `fault-tolerant` for a pair code. By default the first, or
            the last in a fault-tolerant circuit.
        fault_tolerant: For `leung-4-1`, uses only the gadgets of `fault_tolerant_gadget`. They take twice
            the qubits and many more steps. It adds a round in the middle of each wait, and wherever else
            the error would build up.
        protection: For the qubits that wait, once the circuit is compiled for a device. `frame` undoes their
            known detunings and ZZ, and `none` does not. `parity-echo` also gives a pair code its echo in the
            middle of each wait. For other codes it adds plain pulses, and `xy4` adds XY4, on each qubit
            where the model says that they pay or where the slow noise is unknown.

    >>> a, b = cirq.LineQubit.range(2)
    >>> bell_pair = cirq.Circuit(cirq.H(a), cirq.CNOT(a, b), cirq.measure(a, b, key="m"))
    >>> encoded = encode_circuit(bell_pair, "leung-4-1")
    >>> encoded.probabilities()
       m  probability
    0  0          0.5
    1  3          0.5
    """
    check_circuit(circuit)
    code = get_stabilizer_code(code, "Encoding a circuit")
    style = round_style or ("fault-tolerant" if fault_tolerant else "in-place")
    check_choice("round style", style, ROUND_STYLES)
    check_choice("protection", protection, PROTECTIONS)
    if round_every != int(round_every) or round_every < 0:
        raise ValueError(
            f"`round_every` must be a whole number of moments, or 0 for no rounds, not {round_every}."
        )
    if fault_tolerant:
        check_four_one(code, "A fault-tolerant circuit")
    size = code.n * -(-len(circuit.all_qubits()) // code.k)
    if not size:
        raise ValueError("The circuit has no qubits to encode.")
    if size > MAX_QUBITS:
        raise LimitError(
            f"This circuit's blocks would have {size:,} qubits, and the limit is {MAX_QUBITS:,}."
        )

    layers = _split_into_layers(circuit)
    last_uses = _find_last_uses(layers, code.k)
    machine = (TolerantMachine if fault_tolerant else PlainMachine)(code, list(last_uses))
    machine.schedule.end_layer()
    echo = None
    if isinstance(machine, TolerantMachine):
        # The round's flips make the second half of a wait undo the distortion of the first.
        echo = machine.round
    elif protection == "parity-echo" and is_pair_code(code):
        echo = Part("echo", "parity echo", build_parity_echo(code))
    results: dict[str, list[tuple[Formula, ...]]] = {}
    for number, layer in enumerate(layers):
        with machine.open_layer():
            _run_layer(machine, layer, number, last_uses, results)
            used_later = [qubit for qubit, (last, _) in last_uses.items() if last > number]
            _run_pauses(machine, layer, used_later, echo)
            if round_every and (number + 1) % round_every == 0:
                one_round = Part("round", style, build_round_gadget(code, style))
                machine.schedule.add_rounds(one_round, machine.list_live_blocks())
    last_ops = {qubit: op for layer in layers for op in layer if not is_barrier(op) for qubit in op.qubits}
    unread = {
        qubit: machine.find_block(qubit)
        for qubit in last_uses
        if qubit not in last_ops or not cirq.is_measurement(last_ops[qubit])
    }
    live = machine.list_live_blocks()
    blocks = {qubit: tuple(machine.schedule.data[block]) for qubit, block in unread.items() if block in live}
    return EncodedCircuit(
        circuit.unfreeze(),
        code,
        machine.schedule.build_circuit(),
        results,
        machine.schedule.parts,
        blocks,
        fault_tolerant,
        protection,
    )
