"""Sweeps of the memory experiment: against Aer, and as the rounds and the noise terms grow."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial, reduce
from time import perf_counter
from typing import NamedTuple

import cirq
import numpy as np
from cases import Answer, Case, Timed

import cirq_adcodes as ad
from cirq_adcodes.interop.shots import Shots
from cirq_adcodes.protocols.outcomes import Outcome, fidelity_of

WAITS_NS = np.linspace(200, 20_000, 100).round().tolist()
ON_WILLOW = {"qubits": "6_4 5_4 6_3 6_2"}


def our_sweep(device: ad.Device | str, rounds: int = 0, waits=WAITS_NS, **options) -> Timed:
    device = ad.get_device(device)
    return lambda: Answer(ad.predict("leung-4-1", device, waits, rounds, **options).fidelity.mean())


def _for_aer(noisy: cirq.Circuit):
    """The same gates and channels, ending in exact chances, and the misreads to apply to those."""
    from qiskit import QuantumCircuit
    from qiskit_aer import noise

    index = {qubit: i for i, qubit in enumerate(sorted(noisy.all_qubits()))}
    circuit, read, misreads = QuantumCircuit(len(index)), [], []
    for op in noisy.all_operations():
        wires = [index[qubit] for qubit in reversed(op.qubits)]  # Qiskit is little-endian.
        if cirq.is_measurement(op):
            read += reversed(wires)
            misreads += [op.gate.confusion_map.get((i,), np.eye(2)) for i in range(len(wires))]
        elif isinstance(op.gate, cirq.WaitGate) or set(wires) <= set(read):
            continue
        elif cirq.has_unitary(op):
            circuit.unitary(cirq.unitary(op), wires)
        else:
            circuit.append(noise.kraus_error(list(cirq.kraus(op))).to_quantumchannel(), wires)
    circuit.save_probabilities(read[::-1])
    return circuit, reduce(np.kron, misreads)


def aer_sweep() -> Timed:
    """Aer's density matrices for the code's circuits alone, with or without fusion, whichever is faster."""
    from qiskit_aer import AerSimulator

    device = ad.get_device("willow_pink")
    groups = [ad.memory_experiment("leung-4-1", device, ns, **ON_WILLOW).adaptive_tasks for ns in WAITS_NS]
    built = [_for_aer(ad.add_noise(task.circuit, device)) for tasks in groups for task in tasks]
    circuits = [circuit for circuit, _ in built]
    records = (np.arange(16)[:, None] >> np.arange(4)[::-1] & 1).astype(np.uint8)

    def simulated(fusion: bool, count: int | None = None):
        simulator = AerSimulator(method="density_matrix", fusion_enable=fusion, fusion_threshold=1)
        return simulator.run(circuits[:count], shots=1).result()

    def seconds(fusion: bool) -> float:
        start = perf_counter()
        simulated(fusion, 80)
        return perf_counter() - start

    fusion = min((False, True), key=lambda setting: min(seconds(setting) for _ in range(3)))
    result = simulated(fusion)
    chances = iter(result.data(i)["probabilities"] @ misread for i, (_, misread) in enumerate(built))
    fidelities = [
        fidelity_of(
            [Outcome.counted(task, Shots(task.names, records, next(chances))) for task in tasks]
        ).value
        for tasks in groups
    ]
    # Scoring is ours, so it is left out of Aer's time.
    return lambda: Answer(np.mean(fidelities), finished=simulated(fusion).success)


SWEEP = Case(
    "`predict` of [4,1] on Willow at 100 waits",
    "Qiskit Aer's density matrices",
    20,
    partial(our_sweep, "willow_pink", **ON_WILLOW),
    aer_sweep,
)


def on_example_device(rounds: int, *, every_term: bool) -> Timed:
    device = ad.get_device("tunable_couplers")
    if not every_term:
        terms = (
            "detuning_khz",
            "detuning_spread_khz",
            "parity_khz",
            "excited_population",
            "preparation_error",
        )
        device = replace(
            device,
            qubits={
                qubit: replace(values, **dict.fromkeys(terms)) for qubit, values in device.qubits.items()
            },
            couplers={pair: replace(values, zz_khz=None) for pair, values in device.couplers.items()},
        )
    return our_sweep(device, rounds, qubits="0_1 0_0 0_2 0_3")


class Growth(NamedTuple):
    """Harder work that should take at most `limit` times as long as `base`."""

    work: str
    limit: float
    hard: Callable[[], Timed]
    base: Callable[[], Timed]


_with_rounds = partial(our_sweep, "willow_pink", waits="20us", control="feed-forward", **ON_WILLOW)
GROWTH = [
    Growth("200 feed-forward rounds, over 10", 3, partial(_with_rounds, 200), partial(_with_rounds, 10)),
    *(
        Growth(
            f"Every term, over none: 100 waits, {rounds} rounds",
            limit,
            partial(on_example_device, rounds, every_term=True),
            partial(on_example_device, rounds, every_term=False),
        )
        for rounds, limit in ((0, 5), (3, 30))
    ),
]
