"""Each piece of work, done by us and by its peer.

A contestant prepares its input and returns the function to time. That function builds a fresh
simulator or code each time, so no result carries from one timed run to the next.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import cirq
import numpy as np

import cirq_adcodes as ad

GAMMA = 0.1
DEPOLARIZING = 0.005
GAP = 1e-8
SCS_SECONDS = 150


class Answer(NamedTuple):
    """A fidelity, how far it may be from the truth, and whether the work was finished."""

    value: float
    tolerance: float = 1e-9
    finished: bool = True


Timed = Callable[[], Answer]


class Case(NamedTuple):
    work: str
    peer_name: str
    target: float
    ours: Callable[[], Timed]
    peer: Callable[[], Timed]


def bell(code: str, depolarizing: float = 0) -> cirq.Circuit:
    circuit = ad.bell_test(code, GAMMA)
    if not depolarizing:
        return circuit
    noise = cirq.depolarize(depolarizing, n_qubits=2)
    pairs = ([op for op in moment if len(op.qubits) == 2] for moment in circuit)
    layers = (cirq.Moment(noise(*op.qubits) for op in ops) for ops in pairs)
    return cirq.Circuit.from_moments(*(m for both in zip(circuit, layers, strict=True) for m in both if m))


def sampled(successes: float, shots: int) -> Answer:
    return Answer(successes / shots, 5 * np.sqrt(successes * (1 - successes / shots)) / shots)


def our_exact(code: str, depolarizing: float = 0) -> Timed:
    circuit = bell(code, depolarizing)
    return lambda: Answer(ad.ExactSimulator().probabilities(circuit, ["bell"]).probability[0])


def our_shots(code: str, shots: int) -> Timed:
    circuit = bell(code)

    def run() -> Answer:
        records = ad.ExactSimulator().run(circuit, repetitions=shots).records["bell"]
        return sampled(np.count_nonzero(records.view(np.int32) == 0), shots)

    return run


def cirq_exact(code: str) -> Timed:
    circuit = bell(code)
    *body, last = circuit
    qubits = sorted(circuit.all_qubits())
    kept = [qubits.index(q) for q in last.operations[0].qubits]

    def run() -> Answer:
        state = cirq.final_density_matrix(cirq.Circuit(body), dtype=np.complex64)
        reduced = cirq.partial_trace(state.reshape([2] * 2 * len(qubits)), kept)
        return Answer(float(reduced.ravel()[0].real), 1e-5)

    return run


def cirq_one_shot(code: str) -> Timed:
    circuit = bell(code)

    def run() -> Answer:
        shot = cirq.DensityMatrixSimulator(dtype=np.complex64, split_untangled_states=True).run(circuit)
        # One shot says nothing of the fidelity. The tests check this value against the reference.
        return Answer(float(not shot.measurements["bell"].any()), 1.0)

    return run


def aer(code: str, shots: int | None, depolarizing: float = 0) -> Timed:
    """Aer with native channels, under whichever of its methods is fastest on a trial."""
    from time import perf_counter

    from qiskit import qasm3
    from qiskit_aer import AerSimulator, noise

    # The export writes damping with an extra qubit. A marker gate lets Aer use its own channel.
    marked = bell(code).map_operations(
        lambda op: cirq.wait(*op.qubits, nanos=1) if isinstance(op.gate, cirq.AmplitudeDampingChannel) else op
    )
    circuit = qasm3.loads(ad.to_qasm(marked).replace("delay[1ns]", "y"))
    model = noise.NoiseModel()
    model.add_all_qubit_quantum_error(_undo_marker().compose(noise.amplitude_damping_error(GAMMA)), "y")
    if depolarizing:
        model.add_all_qubit_quantum_error(noise.depolarizing_error(depolarizing * 16 / 15, 2), ["cx", "cz"])
    exact = our_exact(code, depolarizing)().value
    count = shots or round(exact * (1 - exact) / 0.001**2)

    def run(options: dict, count: int) -> Answer:
        result = (
            AerSimulator(noise_model=model, **options).run(circuit, shots=count, memory=bool(shots)).result()
        )
        counts = result.get_counts()
        return sampled(sum(n for bits, n in counts.items() if "1" not in bits.split()[0]), count)

    def seconds(options: dict) -> float:
        start = perf_counter()
        run(options, 3000)
        return perf_counter() - start

    settings = [
        {"method": method, "precision": precision, "shot_branching_enable": branching}
        for method, branching in (("statevector", False), ("statevector", True), ("density_matrix", True))
        for precision in ("single", "double")
    ]
    return partial(run, min(settings, key=seconds), count)


def _undo_marker():
    from qiskit_aer import noise

    return noise.pauli_error([("Y", 1.0)])


def our_optimal(name: str) -> Timed:
    def run() -> Answer:
        recovery = ad.get_recovery(replace(ad.get_code(name)), "optimal", gamma=GAMMA)
        return Answer(recovery.upper_bound, GAP, recovery.certified)

    return run


def damped_codewords(words: np.ndarray) -> np.ndarray:
    """E·V for every pattern of dampings, as (pattern, physical, logical)."""
    n = len(words.T).bit_length() - 1
    kraus = np.array([np.diag([1, np.sqrt(1 - GAMMA)]), [[0, np.sqrt(GAMMA)], [0, 0]]])
    stack = (words if words.imag.any() else words.real).T[None]
    for qubit in range(n):
        split = stack.reshape(len(stack), 1, 2**qubit, 2, -1)
        stack = (kraus[:, None] @ split).reshape(-1, 2**n, len(words))
    return stack


def scs(name: str) -> Timed:
    import cvxpy as cp

    words = ad.get_code(name).codewords

    def run() -> Answer:
        d, size = words.shape
        flat = damped_codewords(words).reshape(size, -1)
        x = cp.Variable((size * d, size * d), PSD=True)
        complete = cp.partial_trace(x, (size, d), axis=1) == np.eye(size)
        problem = cp.Problem(cp.Maximize(cp.sum(cp.multiply(flat.T @ flat / d**2, x))), [complete])
        problem.solve(solver=cp.SCS, eps=GAP, time_limit_secs=SCS_SECONDS, max_iters=10**8)
        done = problem.status == cp.OPTIMAL
        return Answer(problem.value, 1e-6 if done else 1e-3, done)

    return run


def plain_iteration(name: str) -> Timed:
    """R ← polar(C·R) in each sector of disjoint support, from the Petz recovery, with C kept factored."""
    from scipy.sparse import coo_array, csgraph

    words = ad.get_code(name).codewords

    def polar(stack: np.ndarray) -> np.ndarray:
        rows = stack.swapaxes(0, 1).reshape(stack.shape[1], -1)
        left, _, right = np.linalg.svd(rows, full_matrices=False)
        return (left @ right).reshape(stack.shape[1], len(stack), -1).swapaxes(0, 1)

    def sector(block: np.ndarray, gap: float) -> float:
        _, m, d = block.shape
        a = block.reshape(len(block), -1)
        recovery, check = polar(block), 1
        for step in range(1, 10**5):
            slope = (recovery.reshape(len(a), -1) @ a.conj().T @ a).reshape(block.shape)
            if step == check:
                y = np.tensordot(slope, recovery.conj(), ([0, 2], [0, 2]))
                lowest = np.linalg.eigvalsh(np.kron((y + y.conj().T) / 2, np.eye(d)) - a.T @ a.conj())[0]
                if -m * lowest <= gap:
                    return np.trace(y).real
                check += 2 + step // 2
            recovery = polar(slope)
        raise RuntimeError("The plain iteration did not converge.")

    def run() -> Answer:
        d, size = words.shape
        errors = damped_codewords(words)
        pattern, state = np.nonzero(errors.any(axis=2))
        graph = coo_array((np.ones(len(state)), (pattern, size + state)), (2 * size, 2 * size))
        label = csgraph.connected_components(graph, directed=False)[1]
        total = 0.0
        for each in np.unique(label[pattern]):
            block = errors[np.ix_(label[:size] == each, label[size:] == each)]
            total += sector(block, GAP * d**2 * block.shape[1] / size)
        return Answer(total / d**2, GAP)

    return run


SIMULATION = [
    Case(
        "[4,1] Bell test with feed-forward, exact",
        "`cirq.final_density_matrix`",
        200,
        partial(our_exact, "leung-4-1"),
        partial(cirq_exact, "leung-4-1"),
    ),
    Case(
        "[8,3] Bell test, exact",
        "one shot of `cirq.DensityMatrixSimulator`",
        50,
        partial(our_exact, "pair-8-3"),
        partial(cirq_one_shot, "pair-8-3"),
    ),
    Case(
        "[6,2] Bell test with depolarising gates, exact",
        "Qiskit Aer, to a standard error of 0.001",
        50,
        partial(our_exact, "pair-6-2", DEPOLARIZING),
        partial(aer, "pair-6-2", None, DEPOLARIZING),
    ),
    Case(
        "[6,2] Bell test, a million shots with every record",
        "Qiskit Aer",
        300,
        partial(our_shots, "pair-6-2", 10**6),
        partial(aer, "pair-6-2", 10**6),
    ),
    Case(
        "Optimal recovery of [6,2]",
        "cvxpy with SCS on the whole program",
        10_000,
        partial(our_optimal, "pair-6-2"),
        partial(scs, "pair-6-2"),
    ),
]
RECOVERY = [
    Case(
        f"Optimal recovery of {name}",
        "the plain sector iteration",
        0,
        partial(our_optimal, name),
        partial(plain_iteration, name),
    )
    for name in ("five-5-1", "hamming-7-3", "steane-7-1", "shor-9-1", "pair-10-4", "gottesman-8-3")
]
