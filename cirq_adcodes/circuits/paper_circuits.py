"""The circuits of Fletcher, Shor and Win (arXiv:0710.1052), as they draw them."""

import cirq

from cirq_adcodes.circuits.classical_control import add_control, assemble
from cirq_adcodes.codes.code import StabilizerCode
from cirq_adcodes.codes.named_codes import CodeLike, get_code
from cirq_adcodes.codes.pair_codes import is_pair_code
from cirq_adcodes.codes.pauli import Pauli
from cirq_adcodes.records.logic import Formula, negate, require_all, require_any


def _list_pairs(code: CodeLike) -> list[list[cirq.LineQubit]]:
    code = get_code(code)
    if not (isinstance(code, StabilizerCode) and is_pair_code(code)):
        raise ValueError(f"The paper draws this circuit for pair codes, and {code.name} is not one.")
    return [[cirq.LineQubit(q) for q in pair] for pair in code.blocks]


def _fan_out(source: cirq.Qid, pairs: list[list[cirq.LineQubit]]) -> list[cirq.Operation]:
    others = sorted(q for pair in pairs for q in pair if q != source)
    return [cirq.H(source), *(cirq.CNOT(source, q) for q in others)]


def _copy_check(pauli: Pauli, ancilla: cirq.Qid) -> list[cirq.Operation]:
    data = {cirq.LineQubit(q): pauli.letter(q) for q in pauli.support}
    if pauli.x:
        gates = {"X": cirq.CNOT, "Y": cirq.Y.controlled(), "Z": cirq.CZ}
        ops = [cirq.H(ancilla), *(gates[letter](ancilla, q) for q, letter in data.items()), cirq.H(ancilla)]
    else:
        ops = [cirq.CNOT(q, ancilla) for q in data]
    if pauli.negative:
        ops.append(cirq.X(ancilla))
    return ops


def paper_encoder(code: CodeLike) -> cirq.Circuit:
    """The pair codes' encoder of 3M + 1 CNOTs. Logical qubit m enters on pair m + 1's first qubit.

    Args:
        code: A pair code, its name or its file.

    >>> print(cirq.dirac_notation(paper_encoder("leung-4-1").final_state_vector()))
    0.71|0000⟩ + 0.71|1111⟩
    """
    pairs = _list_pairs(code)
    return cirq.Circuit((cirq.CNOT(*pair) for pair in pairs[1:]), _fan_out(pairs[0][0], pairs))


def paper_syndrome(code: CodeLike) -> cirq.Circuit:
    """Each generator measured on an ancilla of its own, under the keys g0, g1 and so on.

    For a pair code this is circuits A and B, which are all that runs when nothing is damped.

    Args:
        code: A stabilizer code, its name or its file.
    """
    code = get_code(code)
    if not isinstance(code, StabilizerCode):
        raise ValueError(f"{code.name} is not a stabilizer code.")
    ancillas = cirq.LineQubit.range(code.n, 2 * code.n - code.k)
    checks = sorted(zip(code.generators, ancillas, strict=True), key=lambda item: item[0].x > 0)
    gates = [op for generator, ancilla in checks for op in _copy_check(generator, ancilla)]
    return assemble([*gates, *(cirq.measure(a, key=f"g{i}") for i, a in enumerate(ancillas))])


def paper_round(code: CodeLike) -> cirq.Circuit:
    """Syndrome circuits A, B and C, then H, a fan-out of CNOTs and X from the damped qubits.

    Args:
        code: A pair code, its name or its file.
    """
    pairs = _list_pairs(code)
    n = 2 * len(pairs)
    ancillas = cirq.LineQubit.range(n, n + len(pairs))
    names = range(len(pairs))

    def control(formula: Formula, ops: list[cirq.Operation]) -> list[cirq.Operation]:
        return [conditional for op in ops for conditional in add_control(op, formula)]

    def read(prefix: str, qubits: list[cirq.LineQubit]) -> list[cirq.Operation]:
        measurements = [cirq.measure(q, key=f"{prefix}{i}") for i, q in enumerate(qubits)]
        return [*measurements, *map(cirq.reset, qubits)]

    ops = [cirq.CNOT(q, a) for pair, a in zip(pairs, ancillas, strict=True) for q in pair]
    ops += read("a", ancillas)
    undamped = negate(require_any(f"a{p}" for p in names))
    ops += control(undamped, _copy_check(Pauli.on(n, "X", range(n)), ancillas[0]))
    ops += read("b", ancillas[:1])
    for p in names:
        ops += add_control(cirq.CNOT(pairs[p][0], ancillas[p]), f"a{p}")
    ops += read("c", ancillas)
    ops += control("b0", [cirq.Z(pairs[0][0])])

    # A damped pair's empty qubit is the one that decayed.
    damped = {}
    for p in names:
        damped[pairs[p][0]] = require_all((f"a{p}", negate(f"c{p}")))
        damped[pairs[p][1]] = require_all((f"a{p}", f"c{p}"))
    for qubit in sorted(damped):
        first = require_all((damped[qubit], *(negate(damped[q]) for q in sorted(damped) if q < qubit)))
        ops += control(first, _fan_out(qubit, pairs))
    for qubit, formula in damped.items():
        ops += add_control(cirq.X(qubit), formula)
    return assemble(ops)
