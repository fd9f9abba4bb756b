"""Whether two codes are one and the same, whatever they are called."""

import numpy as np

from cirq_adcodes.codes.code import Code, CodewordCode, StabilizerCode
from cirq_adcodes.codes.sparse_maps import MAX_QUBITS


def _list_operators(code: StabilizerCode) -> tuple[object, ...]:
    return set(code.generators), list(code.logical_x), list(code.logical_z)


def is_same_code(a: Code, b: Code) -> bool:
    """They have the same codewords, up to one phase, or follow γ by the same rule."""
    if a is b:
        return True
    if (a.n, a.k) != (b.n, b.k):
        return False
    if a.factors and len(a.factors) == len(b.factors):
        return is_same_code(a.factors[0], b.factors[0])
    if isinstance(a, CodewordCode) and isinstance(b, CodewordCode) and a.family and a.family == b.family:
        return True
    if (
        isinstance(a, StabilizerCode)
        and isinstance(b, StabilizerCode)
        and _list_operators(a) == _list_operators(b)
    ):
        return True
    if a.n > MAX_QUBITS:
        return False
    entries = [code.encoder.physical << code.k | code.encoder.logical for code in (a, b)]
    _, in_a, in_b = np.intersect1d(entries[0], entries[1], return_indices=True)
    overlap = np.vdot(a.encoder.value[in_a], b.encoder.value[in_b]) / 2**a.k
    return bool(abs(overlap) > 1 - 1e-12)
