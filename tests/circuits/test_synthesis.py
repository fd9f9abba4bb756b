import os
import random
import subprocess
import sys
from dataclasses import replace

import cirq
import numpy as np
import pytest

import cirq_adcodes as ad
from cirq_adcodes.circuits.synthesis import goals, ladders, search
from cirq_adcodes.circuits.synthesis.arithmetic import approximate_polar, minimize, snap
from cirq_adcodes.circuits.synthesis.short_circuits import run_circuit
from cirq_adcodes.circuits.synthesis.templates import Batch
from cirq_adcodes.circuits.unitary_synthesis import count_shannon_cnots, synthesize

THREE = ad.get_code("three-3-1")
WIRES = cirq.LineQubit.range(3)
NOISE = np.array([[0.1, 0.0, 0.9], [0.2, 0.01, 0.8], [0.05, 0.0, 0.95]])
STORED = goals.store_half_a_pair(goals.scale_codewords(THREE.codewords), NOISE)[0]


def draw(gate, seed=0):
    rng = random.Random(seed)
    return search.draw_template(ladders.draw_encoders(3, gate, None, seed + 1)[-1], rng, 5)


def find_unitary(template):
    return cirq.Circuit(template.list_operations()).unitary(WIRES)


@pytest.mark.parametrize("gate", ["cz", "sqrt_iswap", "sycamore"])
@pytest.mark.parametrize("seed", range(3))
def test_a_template_does_what_its_cirq_circuit_does(gate, seed):
    template = draw(gate, seed)
    ours = 8 * run_circuit(template, goals.Restoring(STORED, 1, None))[0]
    theirs = find_unitary(template).reshape(2, 2, 2, 8).transpose(*template.order, 3).reshape(8, 8)
    assert cirq.allclose_up_to_global_phase(ours, theirs, atol=1e-5)


def test_reversing_inverts_and_two_czs_change_nothing():
    template = draw("cz")
    unitary = find_unitary(template)
    assert cirq.allclose_up_to_global_phase(find_unitary(template.reverse()), unitary.conj().T, atol=1e-7)
    padded = search.add_gates(template, random.Random(1), 2)
    assert cirq.allclose_up_to_global_phase(find_unitary(padded), unitary, atol=1e-7)
    ops = list(template.list_operations())
    del ops[3 + 3 * 2]
    assert cirq.allclose_up_to_global_phase(
        find_unitary(template.remove(2)), cirq.Circuit(ops).unitary(), atol=1e-7
    )


@pytest.mark.parametrize(
    "goal",
    [
        goals.Encoding(THREE.codewords),
        goals.Restoring(STORED, 1, None),
        goals.Restoring(STORED, 1, np.array([[0.02, 0.1], [0.0, 0.05]])),
        goals.Imitating(ad.get_recovery(THREE, "petz", gamma=0.1).kraus, STORED, flagged=False),
    ],
)
def test_gradients_against_finite_differences(goal):
    batch = Batch([draw("sycamore", seed) for seed in range(3)], encodes=goal.encodes)
    step = np.random.default_rng(0).normal(size=batch.start.shape) * 1e-3
    slopes = batch.differentiate(goal.judge(batch.run(batch.start, goal.columns))[1])
    up, down = (goal.judge(batch.run(batch.start + sign * step, goal.columns))[0] for sign in (1, -1))
    assert (slopes * step).sum(axis=1) == pytest.approx((up - down) / 2, rel=0.02, abs=2e-6)


def test_idling_against_cirqs_channels():
    channels = [cirq.generalized_amplitude_damp(0.9, 0.2), cirq.phase_damp(0.19)]
    state = cirq.testing.random_density_matrix(8, random_state=1)
    expected = state
    for channel in channels:
        full = [np.kron(np.kron(np.eye(2), kraus), np.eye(2)) for kraus in cirq.kraus(channel)]
        expected = sum(kraus @ expected @ kraus.conj().T for kraus in full)
    noise = np.array([[0.18, 0.02, 0.9 * 0.8**0.5], [0, 0, 1]])
    assert goals.let_idle(state[None], noise)[0] == pytest.approx(expected, abs=1e-7)
    other = cirq.testing.random_density_matrix(8, random_state=2)
    backwards = goals.let_idle(other[None], noise, adjoint=True)
    assert np.vdot(backwards, state) == pytest.approx(np.vdot(other, expected), abs=1e-7)


def test_the_polar_factor_and_the_minimiser():
    left, right = (cirq.testing.random_unitary(4, random_state=seed) for seed in (1, 2))
    found = approximate_polar(snap(left * [0.99, 0.3, 0.02, 0.003] @ right))
    assert found == pytest.approx(left @ right, abs=2e-3)
    weights = np.array([1, 5, 30])
    _, points = minimize(
        lambda x: ((weights * (x - 1) ** 2).sum(axis=1), 2 * weights * (x - 1)), np.eye(3), 40
    )
    assert points == pytest.approx(np.ones((3, 3)), abs=1e-3)


@pytest.mark.parametrize(("name", "gates"), [("three-3-1", 4), ("leung-4-1", 3), ("mao-4-1", 6)])
def test_encoders_are_short_and_give_the_codewords(name, gates):
    code = ad.get_code(name)
    encoder = ladders.find_encoders(ladders.CodeKey.of(code), "cz", None)[-1]
    assert len(encoder.links) == gates
    columns = cirq.Circuit(encoder.list_operations()).unitary()[:, [0, 1 << code.n - 1 - encoder.order[0]]]
    assert abs(np.vdot(code.codewords.T, columns)) / 2 > 1 - 1e-4


def test_equal_codewords_are_searched_once():
    assert ladders.CodeKey.of(replace(THREE, name="other")) == ladders.CodeKey.of(THREE)
    assert ladders.CodeKey.of(ad.mao_code(0.05)) != ladders.CodeKey.of(ad.mao_code(0.1))


@pytest.mark.parametrize("qubits", [1, 2, 3, 4])
def test_the_count_of_the_exact_synthesis(qubits):
    ops = synthesize(cirq.testing.random_unitary(2**qubits, random_state=0), range(qubits))
    assert sum(len(op.qubits) == 2 for op in ops) == count_shannon_cnots(qubits)


SEARCH = """
import random
import numpy as np
import cirq_adcodes as ad
from cirq_adcodes.circuits.synthesis import goals, ladders, search

code = ad.get_code("three-3-1")
encoder = ladders.find_encoders(ladders.CodeKey.of(code), "cz", None)[-1]
stored = goals.store_half_a_pair(goals.scale_codewords(code.codewords), np.tile([0.1, 0, 0.9], (3, 1)))[0]
trials = [search.draw_template(encoder, random.Random(seed), 8) for seed in range(8)]
fits = [
    search.select(ladders.make_recovery_goal(ad.get_recovery(code, name, gamma=0.1), stored, misreads), trials)
    for name, misreads in (("petz", None), ("optimal", np.full((2, 2), 0.01)))
]
found = np.concatenate([each[0].template.turns for each in fits])
"""


def test_another_blas_gives_the_same_bits():
    script, names = SEARCH + "print(found.tobytes().hex())", {}
    environment = os.environ | {"OPENBLAS_CORETYPE": "Nehalem"}
    other = subprocess.run(
        [sys.executable, "-c", script], env=environment, capture_output=True, text=True, check=True
    )
    exec(SEARCH, names)
    assert other.stdout.strip() == names["found"].tobytes().hex()
