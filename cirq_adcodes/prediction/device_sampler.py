"""A `cirq.Sampler` that draws shots from a device's whole noise model."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence

import cirq
import networkx as nx
import numpy as np

from cirq_adcodes.calibration.device import Device
from cirq_adcodes.calibration.named_devices import DeviceLike, get_device
from cirq_adcodes.noise.cirq_channels import list_terms_beyond_channels
from cirq_adcodes.noise.noise_values import NoiseValues
from cirq_adcodes.noise.superoperators import find_action
from cirq_adcodes.noise.timeline import build_timeline, check_qubits, list_keys_read, list_operations
from cirq_adcodes.prediction.circuit_prediction import name_bits_by_key
from cirq_adcodes.prediction.circuit_sets import CircuitSet
from cirq_adcodes.prediction.engines import follow_shots, predict_for_shots
from cirq_adcodes.prediction.families import name_measured_bits
from cirq_adcodes.prediction.stacking import Request
from cirq_adcodes.simulation.exact_simulator import MAX_RESULT_BYTES
from cirq_adcodes.support.errors import LimitError

#: A circuit on up to this many qubits is sampled whole, with no search for its independent parts.
_FEW_QUBITS = 5


def _group_independent_bits(circuit: cirq.AbstractCircuit, device: Device) -> list[list[str]]:
    """The circuit's bits in groups that can be sampled apart.

    Gates and classical control join qubits into one group. So does ZZ, if either qubit has coherences.
    """
    noise = NoiseValues.of(device, circuit.all_qubits())
    if len(noise.qubits) <= _FEW_QUBITS or not list_terms_beyond_channels(noise):
        return [[name for names in name_bits_by_key(circuit).values() for each in names for name in each]]
    ops = list_operations(build_timeline(circuit, device))
    names = iter(name_measured_bits(each.gate for each in ops if isinstance(each.gate, cirq.MeasurementGate)))
    graph, qubit_of = nx.empty_graph(noise.qubits), dict[str, cirq.Qid]()
    coherent: set[cirq.Qid] = set()
    measured: dict[str, list[cirq.Qid]] = defaultdict(list)
    for each in ops:
        qubits = each.op.qubits
        if isinstance(each.gate, cirq.MeasurementGate):
            qubit_of.update(zip(next(names), qubits, strict=True))
            measured[each.gate.key] += qubits
        elif qubits and not each.is_wait:
            nx.add_path(graph, [*qubits, *(q for key in list_keys_read(each.op) for q in measured[key])])
            if not find_action(each.gate).is_classical or not coherent.isdisjoint(qubits):
                coherent.update(qubits)
    graph.add_edges_from((qubit, neighbor) for qubit in coherent for neighbor in noise.zz[qubit])
    groups = sorted(nx.connected_components(graph), key=min)
    return [
        bits for group in groups if (bits := [name for name, qubit in qubit_of.items() if qubit in group])
    ]


def _check_size(circuit: cirq.AbstractCircuit, repetitions: int) -> None:
    width = sum(len(each) for names in name_bits_by_key(circuit).values() for each in names)
    if not width:
        raise ValueError("Circuit has no measurements to sample.")
    if repetitions < 0:
        raise ValueError(f"The number of repetitions cannot be {repetitions}.")
    if repetitions * (16 + width) > MAX_RESULT_BYTES:
        raise LimitError(f"{repetitions:,} shots pass the limit of 4 GiB of results. Run them in batches.")


class DeviceSampler(cirq.Sampler):
    """A `cirq.Sampler` whose shots follow a device's whole noise model. They are simulated.

    The shots are exact samples of the model. Qubits that cannot affect each other are sampled apart,
    so a wide circuit of small groups is cheap.

    Args:
        device: A device, its name or its file.
        seed: Fixes the shots.

    >>> qubit = cirq.LineQubit(0)
    >>> circuit = cirq.Circuit(cirq.X(qubit), cirq.wait(qubit, micros=69), cirq.measure(qubit, key="m"))
    >>> shots = DeviceSampler("line", seed=1).run(circuit, repetitions=100_000)
    >>> print(f"{shots.data['m'].mean():.1f}")
    0.5
    """

    def __init__(self, device: DeviceLike, *, seed: int | np.random.Generator | None = None) -> None:
        self.device = get_device(device)
        self.device.require()
        self._rng = np.random.default_rng(seed)

    def __repr__(self) -> str:
        return f"DeviceSampler({self.device!r})"

    def run_sweep(
        self, program: cirq.AbstractCircuit, params: cirq.Sweepable, repetitions: int = 1
    ) -> list[cirq.Result]:
        """Draws `repetitions` shots of the compiled `program` for each of `params`."""
        return list(self.run_batch([program], [params], repetitions)[0])

    def run_batch(
        self,
        programs: Sequence[cirq.AbstractCircuit],
        params_list: Sequence[cirq.Sweepable] | None = None,
        repetitions: int | Sequence[int] = 1,
        *,
        seeds: Sequence[int] | None = None,
    ) -> list[list[cirq.Result]]:
        """Samples many circuits, and works out only once what they share.

        Args:
            programs: The compiled circuits.
            params_list: For each, the values of its parameters.
            repetitions: The shots for all, or for each.
            seeds: For each, a seed of its own in place of the sampler's.
        """
        params_list, counts = self._normalize_batch_args(programs, params_list, repetitions)
        rngs = [self._rng] * len(programs) if seeds is None else list(map(np.random.default_rng, seeds))
        runs = []
        for number, (program, params) in enumerate(zip(programs, params_list, strict=True)):
            for resolver in cirq.to_resolvers(params):
                circuit = cirq.resolve_parameters(program, resolver) if resolver else program
                check_qubits(circuit, self.device)
                _check_size(circuit, counts[number])
                runs.append((number, resolver, circuit))
        drawn = self._draw_bits([(circuit, counts[number], rngs[number]) for number, _, circuit in runs])
        results: list[list[cirq.Result]] = [[] for _ in programs]
        for (number, resolver, circuit), columns in zip(runs, drawn, strict=True):
            records = {}
            for key, names in name_bits_by_key(circuit).items():
                values = np.array([[columns[name] for name in each] for each in names], np.int8)
                # Cirq wants the axes (shot, time measured, qubit).
                records[key] = values.transpose(2, 0, 1)
            results[number].append(cirq.ResultDict(params=resolver, records=records))
        return results

    def _draw_bits(
        self, runs: Sequence[tuple[cirq.AbstractCircuit, int, np.random.Generator]]
    ) -> list[dict[str, np.ndarray]]:
        """For each circuit with its shots and its source of randomness, every bit's value in every shot."""
        parts = [
            (i, bits) for i, run in enumerate(runs) for bits in _group_independent_bits(run[0], self.device)
        ]
        circuits = CircuitSet([Request(runs[i][0], bits) for i, bits in parts], self.device)
        noise, most = circuits.read_noise(), max((shots for _, shots, _ in runs), default=0)
        tables = [predict_for_shots(family, noise, most) if most else None for family in circuits.families]
        drawn: list[dict[str, np.ndarray]] = [{} for _ in runs]
        for (number, bits), place in zip(parts, circuits.places, strict=True):
            _, shots, rng = runs[number]
            family, table = circuits.families[place.family], tables[place.family]
            if table:
                own = table[place.ending]
                chances = own.estimates[0, place.wait, 0, place.state]
                rows = own.bits[rng.choice(len(chances), shots, p=chances / chances.sum())]
            else:
                ending = family.endings[place.ending]
                timeline = family.pick_circuit(ending, place.wait, ending.states[place.state])
                rows = follow_shots(timeline, noise.restrict(family.qubits), bits, {}, shots, rng)
            drawn[number].update(zip(bits, rows.T, strict=True))
        return drawn
