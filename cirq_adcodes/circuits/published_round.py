"""The fault-tolerant unit of Jayashankar, Long, Ng and Mandayam for [4,1] (arXiv:2107.05485).

Cirq cannot make a measurement conditional. So a branch that is not taken measures an ancilla that it has
not touched, and reads 0.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence

import cirq

from cirq_adcodes.circuits.classical_control import apply_only_if
from cirq_adcodes.circuits.tolerant_round import Steps
from cirq_adcodes.records import logic
from cirq_adcodes.records.logic import Formula

DATA, FLAGS, ANCILLAS = cirq.LineQubit.range(4), cirq.LineQubit.range(4, 8), cirq.LineQubit.range(8, 10)
_PAIRS = (DATA[:2], DATA[2:])


def _read(qubits: Sequence[cirq.Qid], keys: Sequence[str]) -> Steps:
    return [[cirq.measure(q, key=key) for q, key in zip(qubits, keys, strict=True)], cirq.reset_each(*qubits)]


def _read_parities(when: Sequence[Formula], keys: Sequence[str]) -> Steps:
    steps: Steps = [[], []]
    for pair, ancilla, wanted in zip(_PAIRS, ANCILLAS, when, strict=True):
        for step, qubit in zip(steps, pair, strict=True):
            step += apply_only_if(wanted, [cirq.CNOT(qubit, ancilla)])
    return steps + _read(ANCILLAS, keys)


def _check_x(when: Formula, qubits: Sequence[cirq.Qid]) -> Steps:
    """Leaves X…X in the first ancilla."""
    ancilla = ANCILLAS[0]
    gates = [cirq.H(ancilla), *(cirq.CNOT(ancilla, qubit) for qubit in qubits), cirq.H(ancilla)]
    return [apply_only_if(when, [gate]) for gate in gates]


def _require_pattern(keys: Sequence[str], values: Iterable[int]) -> Formula:
    return logic.require_all(map(logic.require_value, keys, values))


def _flip_where(when: Mapping[cirq.LineQubit, Formula]) -> Steps:
    return [[op for qubit, wanted in when.items() for op in apply_only_if(wanted, [cirq.X(qubit)])]]


def build_published_unit() -> Steps:
    """The whole round, with every branch of its recovery."""
    odd, flags, again, values = ["s0", "s1"], ["f0", "f1", "f2", "f3"], ["t0", "t1"], ["d0", "d1"]
    both_even = _require_pattern(odd, (0, 0))
    alone_odd = [_require_pattern(odd, (1, 0)), _require_pattern(odd, (0, 1))]
    copy_flags = list(map(cirq.CNOT, DATA, FLAGS))

    steps = [copy_flags, *_read_parities([True, True], odd)]
    steps += [
        apply_only_if(when, map(cirq.CNOT, pair, ANCILLAS))
        for when, pair in zip(alone_odd, _PAIRS, strict=True)
    ]
    # Measuring X on all eight removes the distortion, and its result is ignored.
    *x_check, last_turn = _check_x(both_even, [*DATA, *FLAGS])
    steps += [*x_check, last_turn + copy_flags, *_read([*ANCILLAS, *FLAGS], values + flags)]

    lone_flag = [
        logic.require_all((both_even, _require_pattern(flags, (i == j for j in range(4))))) for i in range(4)
    ]
    flagged = [logic.require_any(lone_flag[:2]), logic.require_any(lone_flag[2:])]
    steps += _read_parities(flagged, again)
    flips = {}
    for i, qubit in enumerate(DATA):
        pair, side = divmod(i, 2)
        alone_empty = logic.require_all((alone_odd[pair], _require_pattern(values, (side, 1 - side))))
        flips[qubit] = logic.require_any((logic.require_all((lone_flag[i], again[pair])), alone_empty))
    # These flags mean that the ancilla damped part of the way through X…X, which is then completed.
    two, three = (
        logic.require_all((both_even, _require_pattern(flags, each))) for each in ((1, 1, 0, 0), (1, 1, 1, 0))
    )
    flips[DATA[2]] = logic.require_any((flips[DATA[2]], two))
    flips[DATA[3]] = logic.require_any((flips[DATA[3]], two, three))
    steps += _flip_where(flips)

    damped = [
        logic.require_any((by_flag, logic.require_all((by_parity, logic.require_any(values)))))
        for by_flag, by_parity in zip(flagged, alone_odd, strict=True)
    ]
    steps += _check_x(logic.require_any(damped), DATA) + _read(ANCILLAS[:1], ["r"])
    phases = [
        apply_only_if(logic.require_all((when, "r")), [cirq.Z(pair[0])])
        for when, pair in zip(damped, _PAIRS, strict=True)
    ]
    return [*steps, phases[0] + phases[1]]
