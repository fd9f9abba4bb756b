"""Any two-qubit gate in a device's own: a core with the same interaction, between single-qubit gates."""

import math
from collections.abc import Iterable
from functools import lru_cache
from itertools import permutations

import cirq
import numpy as np

from cirq_adcodes.compiler.local_equivalence import (
    Locals,
    find_interaction,
    find_local_gates,
    make_interaction,
)

_A, _B = cirq.LineQubit.range(2)
_H, _CZ, _SWAP = cirq.unitary(cirq.H), cirq.unitary(cirq.CZ), cirq.unitary(cirq.SWAP)
_Ops = list[cirq.Operation]


def _build_cz_core(x: float, y: float, z: float) -> _Ops:
    """The one with three gates is that of Vatan and Williams (quant-ph/0308006)."""
    cz = cirq.CZ(_A, _B)
    if (x, y) == (0.25, 0):
        return [cz]
    if not z:
        return [cz, cirq.X(_A) ** (2 * x), cirq.X(_B) ** (2 * y), cz]
    first = [cirq.H(_A), cirq.Z(_A) ** (0.5 - 2 * z), cirq.Y(_B) ** (2 * x - 0.5), cirq.H(_B)]
    return [cz, *first, cz, cirq.H(_A), cirq.H(_B), cirq.Y(_B) ** (0.5 - 2 * y), cz]


def _needs_three_sqrt_iswaps(x: float, y: float, z: float) -> bool:
    return x < y + abs(z) - 1e-11


def _compute_sine(half_turns: float) -> float:
    """It is exactly 0 where it should be, as a square root of it is taken."""
    return 0.0 if abs(half_turns) < 1e-13 else math.sin(math.pi * half_turns)


def _compute_arccosine(cosine: float) -> float:
    """Near ±1, rounding error would otherwise become an angle of 1e-8."""
    return math.acos(cosine if abs(cosine) < 1 - 1e-14 else math.copysign(1, cosine))


def _build_sqrt_iswap_core(x: float, y: float, z: float) -> _Ops:
    """After Huang et al., arXiv:2105.06074."""
    gate = cirq.SQRT_ISWAP(_A, _B)
    if (x, y, z) == (0.125, 0.125, 0):
        return [gate]
    if _needs_three_sqrt_iswaps(x, y, z):
        # Each of these parts is one gate, and one of them leaves a rest that two gates can make.
        for part in (*permutations((0, 0.125, 0.125)), *permutations((0, 0.125, -0.125))):
            for sign in (1, -1):
                one = make_interaction(*(sign * each for each in part))
                rest = make_interaction(x, y, z) @ one.conj().T
                if not _needs_three_sqrt_iswaps(*find_interaction(rest)):
                    return _synthesize(one, "sqrt_iswap") + _synthesize(rest, "sqrt_iswap")
    sines = math.prod(map(_compute_sine, (x + y - z, x - y + z, x + y + z, x - y - z)))
    cos_2x, cos_2y, cos_2z = (_compute_sine(0.5 - 2 * each) for each in (x, y, z))
    middle, gap = cos_2x - cos_2y + cos_2z, 2 * math.sqrt(max(sines, 0))
    alpha, beta = _compute_arccosine(middle + gap), _compute_arccosine(middle - gap)
    cosines = cos_2x * cos_2y * cos_2z
    across = 2 * _compute_sine(0.5 - x) * _compute_sine(0.5 - z) * _compute_sine(y)
    turn = cirq.rz(-math.atan2(math.sqrt(max(cosines, 0)), -across if z < 0 else across)).on(_A)
    return [gate, turn, cirq.rx(-alpha).on(_A), turn, cirq.rx(-beta).on(_B), gate]


def _build_sycamore_core(x: float, y: float, z: float) -> _Ops:
    import cirq_google

    if not y:
        # This is cirq-google's formula for a controlled phase. Up to 1/12, only the sine is small enough.
        reach = math.sin(math.pi * x) if x < 1 / 12 - 1e-13 else math.cos(math.pi * x)
        turn = cirq.rx(2 * _compute_arccosine(reach / math.cos(math.pi / 12)))
        return [cirq_google.SYC(_A, _B), turn(_B), cirq_google.SYC(_A, _B)]
    if y == 0.25:
        # A SWAP with a controlled phase is one Sycamore gate and another controlled phase.
        rest = _SWAP @ make_interaction(0, 0, z - 0.25) @ cirq.unitary(cirq_google.SYC).conj().T
        return [cirq_google.SYC(_A, _B), *_synthesize(rest, "sycamore")]
    return [op for axis in np.diag([x, y, z]) for op in _synthesize(make_interaction(*axis), "sycamore")]


_CORES = {"cz": _build_cz_core, "sqrt_iswap": _build_sqrt_iswap_core, "sycamore": _build_sycamore_core}


def _place_locals(matrices: Locals) -> _Ops:
    return [cirq.MatrixGate(matrix).on(qubit) for matrix, qubit in zip(matrices, (_A, _B), strict=True)]


def _trim_ends(ops: _Ops) -> _Ops:
    joint = [index for index, op in enumerate(ops) if len(op.qubits) == 2]
    return ops[joint[0] : joint[-1] + 1] if joint else []


def _multiply(ops: Iterable[cirq.Operation]) -> np.ndarray:
    return cirq.Circuit(ops).unitary(qubit_order=[_A, _B])


def _synthesize(matrix: np.ndarray, gate: str) -> _Ops:
    interaction = find_interaction(matrix)
    core = _trim_ends(_CORES[gate](*interaction)) if any(interaction) else []
    before, after = find_local_gates(matrix, _multiply(core))
    return [*_place_locals(before), *core, *_place_locals(after)]


@lru_cache(maxsize=4096)
def _synthesize_entries(entries: bytes, gate: str) -> _Ops:
    matrix = np.frombuffer(entries, complex).reshape(4, 4)
    if gate == "cz":
        # The usual gates need no search.
        for turned, basis in (
            ((), np.eye(4)),
            ((_B,), np.kron(np.eye(2), _H)),
            ((_A,), np.kron(_H, np.eye(2))),
        ):
            if np.allclose(basis @ matrix @ basis, _CZ, atol=1e-12, rtol=0):
                return [*cirq.H.on_each(turned), cirq.CZ(_A, _B), *cirq.H.on_each(turned)]
    return _synthesize(matrix, gate)


def synthesize_two_qubit_gate(matrix: np.ndarray, qubits: tuple[cirq.Qid, ...], gate: str) -> _Ops:
    """The `matrix`, up to a phase, in single-qubit gates and `gate`: `cz`, `sqrt_iswap` or `sycamore`."""
    wires = dict(zip((_A, _B), qubits, strict=True))
    ops = _synthesize_entries(matrix.astype(complex).tobytes(), gate)
    return [op.with_qubits(*(wires[qubit] for qubit in op.qubits)) for op in ops]  # type: ignore[index]
