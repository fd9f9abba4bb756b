"""Predictions of the memory experiment: against Aer, and as the rounds, the terms and the code grow."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial, reduce
from time import perf_counter
from typing import NamedTuple

import cirq
import numpy as np
from cases import Answer, Case, Timed

import cirq_adcodes as ad
from cirq_adcodes.memory.model.outcomes import Outcome, estimate_fidelity
from cirq_adcodes.records.bits import list_all_records
from cirq_adcodes.records.shots import Shots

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


def _on_aer(noisy: list[cirq.Circuit], trial: int) -> Callable[[], list[np.ndarray]]:
    """Aer's density matrices, with or without fusion, whichever is faster on the first `trial` circuits."""
    from qiskit_aer import AerSimulator

    circuits, misreads = zip(*map(_for_aer, noisy), strict=True)

    def simulated(fusion: bool, count: int | None = None):
        simulator = AerSimulator(method="density_matrix", fusion_enable=fusion, fusion_threshold=1)
        return simulator.run(list(circuits[:count]), shots=1).result()

    def seconds(fusion: bool) -> float:
        start = perf_counter()
        simulated(fusion, trial)
        return perf_counter() - start

    fusion = min((False, True), key=lambda setting: min(seconds(setting) for _ in range(3)))

    def run() -> list[np.ndarray]:
        result = simulated(fusion)
        return [result.data(i)["probabilities"] @ misread for i, misread in enumerate(misreads)]

    return run


def aer_sweep() -> Timed:
    """The code's circuits alone."""
    device = ad.get_device("willow_pink")
    groups = [ad.memory_experiment("leung-4-1", device, ns, **ON_WILLOW).adaptive_tasks for ns in WAITS_NS]
    simulate = _on_aer([ad.add_noise(task.circuit, device) for tasks in groups for task in tasks], trial=80)
    chances = iter(simulate())
    fidelities = [
        estimate_fidelity(
            [Outcome.counted(task, Shots(task.names, list_all_records(4), next(chances))) for task in tasks]
        ).value
        for tasks in groups
    ]

    def run() -> Answer:
        simulate()
        # Scoring is ours, so it is left out of Aer's time.
        return Answer(np.mean(fidelities))

    return run


def ten_qubit_circuits() -> list[cirq.Circuit]:
    """All that one prediction of [10,4] stands for, with their noise."""
    tasks = ad.memory_experiment("pair-10-4", "willow_pink", "20us").adaptive_tasks
    return [ad.add_noise(task.circuit, "willow_pink") for task in tasks]


def our_circuits() -> Timed:
    circuits = ten_qubit_circuits()
    return lambda: Answer(np.array([ad.ExactSimulator().probabilities(c).probability for c in circuits]))


def aer_circuits() -> Timed:
    simulate = _on_aer(ten_qubit_circuits(), trial=1)
    return lambda: Answer(np.array(simulate()))


def largest_prediction() -> Timed:
    device, predict = ad.get_device("willow_pink"), ad.predict

    def run() -> Answer:
        row = predict("pair-16-7", device, "20us").iloc[0]
        if row.method != "exact":
            raise RuntimeError("The prediction of [16,7] is not exact.")
        return Answer(row.fidelity)

    return run


SWEEP = Case(
    "`predict` of [4,1] on Willow at 100 waits",
    "Qiskit Aer's density matrices",
    20,
    partial(our_sweep, "willow_pink", **ON_WILLOW),
    aer_sweep,
)
CIRCUITS = Case(
    "The 14 noisy circuits of [10,4] on Willow, one by one",
    "Qiskit Aer's density matrices",
    0,
    our_circuits,
    aer_circuits,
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
    #: Whether the harder work is timed once, so that nothing is compiled already.
    cold: bool = False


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
    Growth(
        "A whole exact `predict` of [16,7], over Aer on the 14 circuits of [10,4]",
        5,
        largest_prediction,
        aer_circuits,
        cold=True,
    ),
]
