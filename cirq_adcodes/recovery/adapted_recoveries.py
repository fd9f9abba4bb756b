"""The γ-dependent recoveries other than `optimal` and `tuned`, as stacks of adjoint operators."""

import numpy as np

from cirq_adcodes.codes.code import Code, StabilizerCode
from cirq_adcodes.codes.pauli_group import split_diagonal
from cirq_adcodes.codes.sparse_maps import Maps, check_entries, compute_parity
from cirq_adcodes.recovery.optimal_solver import build_dense_sectors, restrict_to_states
from cirq_adcodes.recovery.recovery_blocks import take_adjoint

EIGQER_THRESHOLD = 0.05


def build_eigqer_adjoints(errors: Maps) -> Maps:
    """Round the top eigenvector of C to a partial isometry, remove its support, and repeat.

    Degenerate eigenvectors are ties. How they are broken matters for Gottesman's code.
    """
    parts = []
    for states, block in build_dense_sectors(errors):
        found: list[np.ndarray] = []
        floor = 1e-24 * np.vdot(block, block).real
        while np.vdot(block, block).real > floor:
            flat = block.reshape(len(block), -1)
            top = np.linalg.eigh(flat @ take_adjoint(flat))[1][:, -1].conj() @ flat
            left, values, right = np.linalg.svd(top.reshape(block.shape[1:]), full_matrices=False)
            weights = values**2 / (values**2).sum()
            kept = weights >= min(EIGQER_THRESHOLD, weights[0] / 2)
            found.append(left[:, kept] @ right[kept])
            block = block - left[:, kept] @ (take_adjoint(left[:, kept]) @ block)
        if found:
            parts.append(restrict_to_states(errors.n, states, np.array(found)))
    return Maps.join(parts)


def build_leung_adjoints(code: StabilizerCode, gamma: float) -> Maps:
    """The 1997 recovery of the [4,1] code. On a failure it returns a random basis state."""
    x, half = 1 - gamma, np.sqrt(0.5)
    cos, sin = np.array([1, x**2]) / np.hypot(1, x**2)
    operators: list[tuple[dict[str, float], dict[str, float]]] = [
        ({"0000": cos, "1111": sin}, {"0011": half, "1100": half}),
        ({"0000": -sin, "1111": cos}, {"0011": half, "1100": -half}),
    ]
    for a, b in (("0111", "0100"), ("1011", "1000"), ("1101", "0001"), ("1110", "0010")):
        operators += [({a: 1}, {b: x}), ({}, {b: np.sqrt(1 - x**2)})]
    for a in ("0101", "0110", "1001", "1010"):
        operators += [({a: half}, {}), ({}, {a: half})]
    order = [qubit for block in code.blocks for qubit in block]
    matrices = np.zeros((len(operators), 16, 2))
    for j, rows in enumerate(operators):
        for logical, row in enumerate(rows):
            for state, value in row.items():
                index = sum(int(bit) << (3 - q) for bit, q in zip(state, order, strict=True))
                matrices[j, index, logical] = value
    return Maps.from_dense(matrices)


def build_probabilistic_adjoints(gamma: float) -> Maps:
    """The three-qubit code's filter: it evens out the codewords' decay, and otherwise fails."""
    matrices = np.zeros((2, 8, 2))
    matrices[0, [0b001, 0b010, 0b100], 0] = (1 - gamma) / np.sqrt(3)
    matrices[0, 0b111, 1] = 1
    matrices[1, 0b000, 0] = 1 - gamma
    matrices[1, [0b011, 0b101, 0b110], 1] = 1 / np.sqrt(3)
    return Maps.from_dense(matrices)


def find_remainder(code: Code, adjoints: Maps) -> Maps:
    """Operators that take up whatever `adjoints` leave, so that together they are a channel."""
    check_entries(2**code.n, f"A complete recovery of {code.name}")
    weight = np.bincount(adjoints.physical, abs(adjoints.value) ** 2, 2**code.n)
    touched = np.zeros(2**code.n, bool)
    touched[adjoints.physical] = True
    parts = [_map_unreached_states(code, np.flatnonzero(~touched))]
    if (touched & (weight < 1 - 1e-12)).any():
        for states, block in build_dense_sectors(adjoints):
            if weight[states].min() < 1 - 1e-12:
                columns = block.swapaxes(0, 1).reshape(len(states), -1)
                values, vectors = np.linalg.eigh(np.eye(len(states)) - columns @ take_adjoint(columns))
                missing = vectors[:, values > 1e-13] * np.sqrt(values[values > 1e-13])
                padded = np.pad(missing, ((0, 0), (0, -missing.shape[1] % 2**code.k)))
                stack = padded.reshape(len(states), -1, 2**code.k).swapaxes(0, 1)
                parts.append(restrict_to_states(code.n, states, stack))
    return Maps.join(parts)


def _map_unreached_states(code: Code, states: np.ndarray) -> Maps:
    """Sends basis states to logical ones, 2^k to an operator, without mixing Z syndromes."""
    syndromes = np.zeros_like(states)
    if isinstance(code, StabilizerCode):
        for check in split_diagonal(code.n, code.generators)[0]:
            syndromes = 2 * syndromes + compute_parity(states & check.z)
    order = np.argsort(syndromes, kind="stable")
    rank = np.arange(len(states)) - np.searchsorted(syndromes[order], syndromes[order])
    logical = rank % 2**code.k
    which = np.cumsum(logical == 0) - 1
    count = int((logical == 0).sum())
    return Maps(code.n, code.k, count, which, states[order], logical, np.ones(len(states)))
