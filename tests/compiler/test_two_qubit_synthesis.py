import itertools

import cirq
import cirq_google
import numpy as np
import pytest
from scipy import linalg

from cirq_adcodes.compiler.local_equivalence import make_interaction
from cirq_adcodes.compiler.native_gates import merge_into_native_gates

A, B = cirq.LineQubit.range(2)
NATIVE = {"cz": cirq.CZ, "sqrt_iswap": cirq.SQRT_ISWAP, "sycamore": cirq_google.SYC}


def list_matrices():
    """The usual gates, the corners, edges and faces of the space of interactions, and random gates."""
    usual = (cirq.CNOT, cirq.SWAP, cirq.ISWAP, cirq.CZ**0.3, cirq.SWAP**0.5, *NATIVE.values())
    yield from map(cirq.unitary, usual)
    yield cirq.unitary(cirq.SWAP) @ cirq.unitary(cirq.CNOT)
    for x, y, z in itertools.combinations_with_replacement((0.25, 0.125, 0.07, 0), 3):
        yield make_interaction(x, y, -z) @ np.kron(cirq.unitary(cirq.H), cirq.unitary(cirq.T))
    yield from (cirq.testing.random_unitary(4, random_state=seed) for seed in range(6))


def synthesize(matrix, gate):
    return cirq.Circuit(merge_into_native_gates([cirq.MatrixGate(matrix).on(A, B)], gate))


def count_joint(ops):
    return sum(len(op.qubits) == 2 for op in ops)


@pytest.mark.parametrize("gate", NATIVE)
def test_the_circuit_is_right_short_and_the_same_under_any_rounding(gate):
    rng = np.random.default_rng(0)
    for matrix in list_matrices():
        circuit = synthesize(matrix, gate)
        cirq.testing.assert_allclose_up_to_global_phase(circuit.unitary([A, B]), matrix, atol=1e-9, rtol=0)
        assert {op.gate for op in circuit.all_operations() if len(op.qubits) == 2} <= {NATIVE[gate]}
        if gate == "sqrt_iswap":
            most = count_joint(cirq.two_qubit_matrix_to_sqrt_iswap_operations(A, B, matrix))
        else:
            ops = cirq.two_qubit_matrix_to_cz_operations(A, B, matrix, gate == "sycamore", atol=1e-10)
            most = count_joint(ops) * (2 if gate == "sycamore" else 1)
        assert count_joint(circuit.all_operations()) <= most
        noise = rng.normal(size=(4, 4)) + 1j * rng.normal(size=(4, 4))
        nudged = synthesize(matrix @ linalg.expm(3e-16 * (noise - noise.conj().T)), gate)
        assert cirq.approx_eq(list(nudged.all_operations()), list(circuit.all_operations()), atol=1e-8)


@pytest.mark.parametrize("gate", NATIVE)
@pytest.mark.parametrize("miss", [1e-5, 1e-7, 1e-9, 1e-11])
def test_a_gate_that_just_misses_a_special_one_is_still_right(gate, miss):
    for special in (cirq.IdentityGate(2), cirq.CNOT, cirq.SWAP, cirq.ISWAP):
        matrix = cirq.unitary(special) @ make_interaction(miss, miss / 3, 0)
        found = synthesize(matrix, gate).unitary([A, B])
        cirq.testing.assert_allclose_up_to_global_phase(found, matrix, atol=1e-7, rtol=0)
