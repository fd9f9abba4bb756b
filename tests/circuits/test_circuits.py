import cirq
import numpy as np
import pytest
from oracles import random_generators

import cirq_adcodes as ad
from cirq_adcodes.circuits.unitary_synthesis import synthesize
from cirq_adcodes.compiler.circuit_compiler import count_two_qubit_gates


def encoded_by(circuit, code, inputs):
    qubits = cirq.LineQubit.range(code.n)
    columns = [
        sum((v >> code.k - 1 - m & 1) << code.n - 1 - q.x for m, q in enumerate(inputs))
        for v in range(2**code.k)
    ]
    return circuit.unitary(qubits)[:, columns].T


@pytest.mark.parametrize(
    "which",
    ["leung-4-1", "pair-8-3-standard", "hamming-7-3", "gottesman-8-3", "shor-9-1", "mao-4-1", *range(10)],
)
def test_encoders_give_the_codewords(which):
    code = (
        ad.get_code(which)
        if isinstance(which, str)
        else ad.stabilizer_code(random_generators(which, 6, 1 + which % 3))
    )
    found = encoded_by(ad.encoder(code), code, ad.logical_qubits(code))
    cirq.testing.assert_allclose_up_to_global_phase(found, code.codewords, atol=1e-8)
    both = (ad.encoder(code) + ad.decoder(code)).unitary()
    cirq.testing.assert_allclose_up_to_global_phase(both, np.eye(len(both)), atol=1e-8)


@pytest.mark.parametrize("m", [1, 2, 3])
def test_the_papers_encoder_equals_ours(m):
    code = ad.pair_code(m, form="standard")
    assert (count_two_qubit_gates(ad.paper_encoder(code)), count_two_qubit_gates(ad.encoder(code))) == (
        3 * m + 1,
        2 * m + 1,
    )
    assert np.allclose(encoded_by(ad.paper_encoder(code), code, ad.logical_qubits(code)), code.codewords)


@pytest.mark.parametrize("name", ["leung-4-1", "pair-6-2-standard"])
def test_every_round_is_the_same_channel_on_any_input(name):
    code = ad.get_code(name)
    qubits = cirq.LineQubit.range(code.n)
    scramble = cirq.testing.random_circuit(qubits, 12, 1, random_state=3) + cirq.Circuit(
        cirq.rx(0.7).on_each(qubits)
    )
    state = cirq.final_state_vector(scramble, qubit_order=qubits, dtype=np.complex128)
    kets = code.codewords.T @ ad.get_recovery(code).kraus @ state
    rounds = [ad.paper_round(code), ad.recovery_round(code), ad.recovery_round(code, reset=False)]
    rounds += [ad.recovery_round(code, control="coherent", reset=reset) for reset in (True, False)]
    for circuit in rounds:
        found = ad.ExactSimulator().final_density_matrix(scramble + circuit, qubits)
        assert np.allclose(found, kets.T @ kets.conj(), atol=1e-10)


@pytest.mark.parametrize("name", ["leung-4-1", "hamming-7-3", "five-5-1", "dual-rail-bare"])
def test_the_papers_syndrome_circuit_passes_a_codeword(name):
    table = ad.ExactSimulator().probabilities(ad.encoder(name) + ad.paper_syndrome(name))
    assert table.to_numpy().tolist() == [[*[0] * (table.shape[1] - 1), pytest.approx(1)]]


def test_what_a_round_costs_and_controls():
    plain, tuned = ad.recovery_round("leung-4-1"), ad.recovery_round("leung-4-1", "tuned", gamma=0.1)
    assert (count_two_qubit_gates(plain), count_two_qubit_gates(tuned)) == (8, 11)
    for circuit in (
        plain,
        tuned,
        ad.recovery_round("shor-9-1"),
        ad.recovery_round("leung-4-1", "leung", gamma=0.1),
    ):
        assert {len(op.qubits) for op in circuit.all_operations() if op.classical_controls} == {1}
        assert not circuit.are_all_measurements_terminal()
    assert not ad.recovery_round("leung-4-1", control="coherent").has_measurements()
    fresh = ad.recovery_round("leung-4-1", reset=False)
    assert len(fresh.all_qubits()) == 7
    assert not any(isinstance(op.gate, cirq.ResetChannel) for op in fresh.all_operations())


@pytest.mark.parametrize("width", [1, 2, 3, 4])
def test_synthesis(width):
    swap = np.eye(2**width)[::-1]
    for unitary in (cirq.testing.random_unitary(2**width, random_state=width), np.eye(2**width), swap):
        found = cirq.Circuit(synthesize(unitary, range(width))).unitary(cirq.LineQubit.range(width))
        cirq.testing.assert_allclose_up_to_global_phase(found, unitary.astype(complex), atol=1e-7)


@pytest.mark.parametrize(
    ("code", "recovery", "control", "cause"),
    [
        ("gottesman-8-3", "optimal", "feed-forward", "limit is 6"),
        ("pair-10-4", "petz", "feed-forward", "limit is 9"),
        ("pair-6-2", "optimal", "coherent", "CNOTs a round"),
    ],
)
def test_limits(code, recovery, control, cause):
    with pytest.raises(ad.LimitError, match=cause):
        ad.recovery_round(code, recovery, gamma=0.1, control=control)
