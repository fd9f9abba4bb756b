"""The Bell test: a circuit whose chance of reading all zeros is the entanglement fidelity."""

from collections.abc import Sequence
from itertools import chain, count

import cirq

from cirq_adcodes.circuits.classical_control import add_control, classify_operation
from cirq_adcodes.circuits.in_place_rounds import build_adapted_round, build_feed_forward_round
from cirq_adcodes.circuits.wired_recovery import WiredRecovery, invert_operations
from cirq_adcodes.records.logic import Formula

BELL_KEY = "bell"
STAGES = ("entangle", "encode", "damp", "recover", "decode", "measure")


def _set_to_one(qubit: cirq.Qid, helper: cirq.Qid, when: Formula) -> list[cirq.Operation]:
    """Makes a failed recovery read as a failure, with control of single-qubit gates alone."""
    if when is False:
        return []
    turn = add_control(cirq.H(helper), when)
    return [
        *turn,
        cirq.CZ(qubit, helper),
        *turn,
        *add_control(cirq.X(helper), when),
        cirq.CNOT(helper, qubit),
    ]


def build_bell_operations(
    wired: WiredRecovery, gammas: Sequence[float], *, stage: str | None, coherent: bool, reset: bool
) -> list[cirq.Operation]:
    """The whole test, or one stage. The code is on wires 0 to n − 1, and the references follow."""
    n, k = wired.code.n, wired.code.k
    spare = map(cirq.LineQubit, count(n + k))
    logical = [cirq.LineQubit(wire) for wire in wired.decoding.logical]
    pairs = list(zip(cirq.LineQubit.range(n, n + k), logical, strict=True))
    entangle = []
    for reference, qubit in pairs:
        entangle += [cirq.H(reference), cirq.CNOT(reference, qubit)]
    one_round = build_feed_forward_round(wired, "", spare)
    restore = list(one_round.ops)
    if coherent:
        # The syndrome wires are the controls, so they are reset last.
        restore.sort(key=lambda op: classify_operation(op) == "reset")
    flag = _set_to_one(pairs[0][0], next(spare), one_round.failure) if one_round.failure else []
    measure = invert_operations(entangle)
    if stage is None:
        measure += flag
    measure.append(cirq.measure(*chain.from_iterable(pairs), key=BELL_KEY))
    stages = {
        "entangle": entangle,
        "encode": invert_operations(wired.decoder),
        "damp": [cirq.amplitude_damp(float(g)).on(cirq.LineQubit(q)) for q, g in enumerate(gammas)],
        "recover": [*restore, *invert_operations(wired.decoder)],
        "decode": wired.decoder,
        "measure": measure,
    }
    ops = [op for name, part in stages.items() if stage in (None, name) for op in part]
    return build_adapted_round(ops, n, spare, coherent=coherent, reset=reset)
