"""`DeviceSampler`."""

from __future__ import annotations

from collections.abc import Collection

import cirq
import networkx as nx
import numpy as np

from cirq_adcodes.calibration.named_devices import DeviceLike, get_device
from cirq_adcodes.noise.batch_axes import BATCH
from cirq_adcodes.noise.cirq_channels import add_noise
from cirq_adcodes.noise.noise_values import NoiseValues
from cirq_adcodes.noise.superoperators import find_action
from cirq_adcodes.noise.timeline import Span, Timed, Timeline, build_timeline
from cirq_adcodes.prediction.circuit_network import CircuitNetwork
from cirq_adcodes.prediction.circuit_prediction import count_measurements
from cirq_adcodes.prediction.network_evaluation import closed_form, contracted
from cirq_adcodes.prediction.trajectories import followed
from cirq_adcodes.simulation.exact_simulator import MAX_RESULT_BYTES, ExactSimulator
from cirq_adcodes.support.errors import LimitError

#: Up to this many recorded bits, shots are drawn from their exact distribution.
_MAX_TABLE_BITS = 20


def _independent_groups(timeline: Timeline, noise: NoiseValues) -> list[set[cirq.Qid]]:
    """The qubits that gates, classical control or ZZ can correlate. ZZ needs a coherent end for that."""
    graph = nx.empty_graph(noise.qubits)
    coherent: set[cirq.Qid] = set()
    for each in (each for item in timeline if not isinstance(item, Span) for each in item):
        qubits = each.op.qubits
        if isinstance(each.gate, cirq.MeasurementGate):
            graph.add_edges_from((qubit, ("key", each.gate.key, i)) for i, qubit in enumerate(qubits))
        elif qubits and not each.is_wait:
            nx.add_path(graph, qubits)
            if not find_action(each.gate).is_classical or not coherent.isdisjoint(qubits):
                coherent.update(qubits)
        read = set(map(str, cirq.control_keys(each.op))) if each.op.gate is None else set()
        if read:
            bits = [node for node in graph if isinstance(node, tuple) and node[1] in read]
            nx.add_path(graph, [*qubits, *bits])
    graph.add_edges_from((qubit, neighbor) for qubit in coherent for neighbor in noise.zz[qubit])
    groups = [{node for node in part if node in noise.qubits} for part in nx.connected_components(graph)]
    return sorted(groups, key=min)


def _restricted(timeline: Timeline, group: Collection[cirq.Qid]) -> tuple[Timeline, dict[str, list[int]]]:
    """What happens to one group of qubits, and which bits of each key it measures."""
    found: Timeline = []
    columns = {}
    for item in timeline:
        if isinstance(item, Span):
            found.append(Span(item.ns, {q: gate for q, gate in item.driven.items() if q in group}))
            continue
        ops: list[Timed] = []
        for each in item:
            inside = [i for i, qubit in enumerate(each.op.qubits) if qubit in group]
            if inside and isinstance(each.gate, cirq.MeasurementGate):
                columns[each.gate.key] = inside
                if len(inside) < len(each.op.qubits):
                    mask = tuple(each.gate.full_invert_mask()[i] for i in inside)
                    gate = cirq.MeasurementGate(
                        len(inside), each.gate.mkey, mask, None, each.gate.confusion_map
                    )
                    each = each._replace(op=gate.on(*(each.op.qubits[i] for i in inside)), gate=gate)
            if inside:
                ops.append(each)
        found.append(ops)
    return found, columns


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
        if repetitions < 0:
            raise ValueError(f"The number of repetitions cannot be {repetitions}.")
        results: list[cirq.Result] = []
        for resolver in cirq.to_resolvers(params):
            circuit = cirq.resolve_parameters(program, resolver) if resolver else program
            results.append(cirq.ResultDict(params=resolver, records=self._records(circuit, repetitions)))
        return results

    def _records(self, circuit: cirq.AbstractCircuit, repetitions: int) -> dict[str, np.ndarray]:
        timeline = build_timeline(circuit, self.device)
        noise, shapes = NoiseValues.of(self.device, circuit.all_qubits()), count_measurements(circuit)
        if not noise.beyond_channels():
            noisy = add_noise(circuit, self.device)
            return dict(ExactSimulator(seed=self._rng).run(noisy, repetitions=repetitions).records)
        if not shapes:
            raise ValueError("Circuit has no measurements to sample.")
        if repetitions * (16 + sum(times * width for times, width in shapes.values())) > MAX_RESULT_BYTES:
            raise LimitError(
                f"{repetitions:,} shots pass the limit of 4 GiB of results. Run them in batches."
            )
        records = {key: np.zeros((repetitions, *shape), np.int8) for key, shape in shapes.items()}
        for group in _independent_groups(timeline, noise):
            own, columns = _restricted(timeline, group)
            if columns and repetitions:
                for key, bits in self._sampled(own, NoiseValues.of(self.device, group), repetitions).items():
                    records[key][:, :, columns[key]] = bits
        return records

    def _sampled(self, timeline: Timeline, noise: NoiseValues, repetitions: int) -> dict[str, np.ndarray]:
        try:
            return self._from_exact_chances(timeline, noise, repetitions)
        except LimitError:
            return followed(timeline, noise, repetitions, self._rng)

    def _from_exact_chances(
        self, timeline: Timeline, noise: NoiseValues, repetitions: int
    ) -> dict[str, np.ndarray]:
        network = CircuitNetwork(noise)
        network.extend(timeline)
        network.end()
        bits = [bit for instances in network.bits.values() for instance in instances for bit in instance]
        tensors = (
            closed_form(network.parts, noise, bits, repetitions) if len(bits) <= _MAX_TABLE_BITS else None
        )
        if tensors is None:
            raise LimitError("the distribution has no cheap closed form")
        chances = contracted(tensors, bits).arranged([*BATCH, *bits]).real.ravel().clip(0)
        drawn = self._rng.choice(len(chances), repetitions, p=chances / chances.sum())
        column = {bit: (drawn >> shift & 1).astype(np.int8) for shift, bit in enumerate(reversed(bits))}
        return {
            key: np.array([[column[bit] for bit in instance] for instance in instances]).transpose(2, 0, 1)
            for key, instances in network.bits.items()
        }
