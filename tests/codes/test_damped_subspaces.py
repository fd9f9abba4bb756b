from functools import reduce
from itertools import combinations

import numpy as np
import pytest
from oracles import pauli_matrix, random_generators

import cirq_adcodes as ad


def projector(generators, n):
    if generators is None:
        return np.zeros((2**n, 2**n))
    return reduce(np.matmul, [(np.eye(2**n) + pauli_matrix(g)) / 2 for g in generators], np.eye(2**n))


def lowering(n, qubits):
    return reduce(np.kron, [[[0, 1], [0, 0]] if q in qubits else np.eye(2) for q in range(n)])


@pytest.mark.parametrize(
    ("code", "qubits", "table"),
    [
        ("leung-4-1", [0], "-ZZII IIZZ ZIII"),
        ("leung-4-1", [1], "-ZZII IIZZ IZII"),
        ("leung-4-1", [2], "ZZII -IIZZ IIZI"),
        ("leung-4-1", [3], "ZZII -IIZZ IIIZ"),
        ("leung-4-1", [0, 2], "-ZZII -IIZZ IIZI ZIII"),
        ("pair-6-2-standard", [0, 4], "-ZZIIII IIZIIZ -IIIZZI ZIIIII IIIIZI"),
        ("shor-9-1", [0], "-ZZIIIIIII IZZIIIIII IIIZZIIII IIIIZZIII IIIIIIZZI IIIIIIIZZ IIIXXXXXX ZIIIIIIII"),
        ("shor-9-1", [1, 2], "-ZZIIIIIII IZZIIIIII IIIZZIIII IIIIZZIII IIIIIIZZI IIIIIIIZZ IIIXXXXXX -ZIIIIIIII"),
        ("shor-9-1", [0, 6], "-ZZIIIIIII IZZIIIIII IIIZZIIII IIIIZZIII -IIIIIIZZI IIIIIIIZZ ZIIIIIIII IIIIIIZII"),
    ],
)  # fmt: skip
def test_the_papers_tables(code, qubits, table):
    space = ad.damped_subspace(code, qubits)
    assert np.allclose(projector(space.generators, space.n), projector(table.split(), space.n))
    assert space.dimension == 2 ** (space.n - len(table.split()))


@pytest.mark.parametrize("seed", range(15))
def test_random_codes_against_dense_linear_algebra(seed):
    code = ad.stabilizer_code(random_generators(seed, 5, 1 + seed % 2))
    sets = [qubits for size in range(3) for qubits in combinations(range(5), size)]
    images = [lowering(5, qubits) @ code.codewords.T for qubits in sets]
    spaces = [ad.damped_subspace(code, qubits) for qubits in sets]
    for image, space in zip(images, spaces, strict=True):
        assert np.allclose(image @ np.linalg.pinv(image, 1e-9), projector(space.generators, 5))
    for a, b in combinations(range(len(sets)), 2):
        assert spaces[a].is_orthogonal_to(spaces[b]) == np.allclose(images[a].conj().T @ images[b], 0)

    overlaps = [a.conj().T @ b for a in images[:6] for b in images[:6]]
    knill_laflamme = all(np.allclose(m, m[0, 0] * np.eye(len(m))) for m in overlaps)
    assert ad.corrected_dampings(code) == knill_laflamme


def test_how_many_dampings_published_codes_correct():
    expected = {
        "bare": 0,
        "leung-4-1": 1,
        "pair-60-29": 1,
        "five-5-1": 1,
        "shor-9-1": 2,
        "dual-rail-five-5-1": 2,
    }
    assert {name: ad.corrected_dampings(name) for name in expected} == expected


def test_a_qubit_cannot_decay_twice():
    assert ad.damped_subspace("pair-1000-499", [3, 3]).dimension == 0
    assert ad.damped_subspace("pair-1000-499", [3, 8, 20]).dimension == 2**497
