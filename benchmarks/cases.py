"""What a race is, and those on the Bell test.

A contestant prepares its input and returns the function to time. That function builds a fresh
simulator each time, so no result carries from one timed run to the next.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import cirq
import numpy as np

import cirq_adcodes as ad

GAMMA = 0.1


class Answer(NamedTuple):
    """A fidelity or some chances, and how far each may be from the truth."""

    value: float | np.ndarray
    tolerance: float = 1e-9


Timed = Callable[[], Answer]


class Case(NamedTuple):
    work: str
    peer_name: str
    target: float
    ours: Callable[[], Timed]
    peer: Callable[[], Timed]


def sampled(successes: float, shots: int) -> Answer:
    return Answer(successes / shots, 5 * np.sqrt(successes * (1 - successes / shots)) / shots)


def our_exact(code: str) -> Timed:
    circuit = ad.bell_test(code, GAMMA)
    return lambda: Answer(ad.ExactSimulator().probabilities(circuit, ["bell"]).probability[0])


def our_shots(code: str, shots: int) -> Timed:
    circuit = ad.bell_test(code, GAMMA)

    def run() -> Answer:
        records = ad.ExactSimulator().run(circuit, repetitions=shots).records["bell"]
        return sampled(np.count_nonzero(records.view(np.int32) == 0), shots)

    return run


def cirq_exact(code: str) -> Timed:
    circuit = ad.bell_test(code, GAMMA)
    *body, last = circuit
    qubits = sorted(circuit.all_qubits())
    kept = [qubits.index(q) for q in last.operations[0].qubits]

    def run() -> Answer:
        state = cirq.final_density_matrix(cirq.Circuit(body), dtype=np.complex64)
        reduced = cirq.partial_trace(state.reshape([2] * 2 * len(qubits)), kept)
        return Answer(float(reduced.ravel()[0].real), 1e-5)

    return run


def aer(code: str, shots: int) -> Timed:
    """Aer with native channels, under whichever of its methods is fastest on a trial."""
    from time import perf_counter

    from qiskit import qasm3
    from qiskit_aer import AerSimulator, noise

    # The export writes damping with an extra qubit. A marker gate lets Aer use its own channel.
    marked = ad.bell_test(code, GAMMA).map_operations(
        lambda op: cirq.wait(*op.qubits, nanos=1) if isinstance(op.gate, cirq.AmplitudeDampingChannel) else op
    )
    circuit = qasm3.loads(ad.to_qasm(marked).replace("delay[1ns]", "y"))
    model = noise.NoiseModel()
    model.add_all_qubit_quantum_error(_undo_marker().compose(noise.amplitude_damping_error(GAMMA)), "y")

    def run(options: dict, count: int) -> Answer:
        result = AerSimulator(noise_model=model, **options).run(circuit, shots=count, memory=True).result()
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
    return partial(run, min(settings, key=seconds), shots)


def _undo_marker():
    from qiskit_aer import noise

    return noise.pauli_error([("Y", 1.0)])


BELL_TESTS = [
    Case(
        "[4,1] Bell test with feed-forward, exact",
        "`cirq.final_density_matrix`",
        200,
        partial(our_exact, "leung-4-1"),
        partial(cirq_exact, "leung-4-1"),
    ),
    Case(
        "[6,2] Bell test, 100,000 shots with every record",
        "Qiskit Aer",
        0,
        partial(our_shots, "pair-6-2", 10**5),
        partial(aer, "pair-6-2", 10**5),
    ),
]
