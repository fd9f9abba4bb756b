"""`ExactSimulator`."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from functools import cached_property

import cirq
import numpy as np
import pandas as pd

from cirq_adcodes.records.bits import find_distinct_rows, list_measured_keys, name_bits, name_key_bits
from cirq_adcodes.records.shots import Shots
from cirq_adcodes.simulation.branch_evolution import Branches, evolve
from cirq_adcodes.simulation.fused_steps import find_peak_width, fuse_steps
from cirq_adcodes.simulation.kraus_program import Instruction, Program, check_circuit, make_key_column
from cirq_adcodes.simulation.state_storage import MAX_DENSE_ENTRIES, MAX_INDEX_BITS
from cirq_adcodes.support.errors import LimitError, check_choice

#: A dense density matrix of this many qubits still leaves room for a few branches.
DENSITY_QUBITS = 12
MAX_RESULT_BYTES = 2**32
_SMALL = 5
_TRAJECTORY_ENTRIES = 2**22

#: An integer, one of NumPy's sources of random numbers, or `None` for fresh entropy.
SeedLike = (
    int
    | Sequence[int]
    | np.random.SeedSequence
    | np.random.BitGenerator
    | np.random.Generator
    | np.random.RandomState
    | None
)


def _suits_kets(instructions: Sequence[Instruction]) -> bool:
    """Whether the channels keep the rank low enough for kets to be smaller than a density matrix."""
    live: set[int] = set()
    rank_bits, widest, largest = 0.0, 0, 0.0
    for instruction in instructions:
        live.update(instruction.qubits)
        if len(instruction.kraus) > 1 and instruction.digits is None:
            rank_bits = min(rank_bits + math.log2(len(instruction.kraus)), len(live))
        if len(live) > widest:
            widest = len(live)
        if len(live) + rank_bits > largest:
            largest = len(live) + rank_bits
        if instruction.frees:
            live.difference_update(instruction.frees)
            rank_bits = min(rank_bits + len(instruction.frees), len(live))
    return widest > _SMALL and largest < 2 * widest


def _evolve_exactly(
    program: Program, slots: Sequence[int], qubits: Sequence[int], postselect: Mapping[int, int]
) -> Branches:
    program.cancel_inverses()
    instructions = program.list_needed_for(qubits, [*slots, *postselect])
    try:
        if _suits_kets(instructions):
            steps = fuse_steps(instructions, qubits, postselect, density=False)
            width = find_peak_width(steps)
            if width > _SMALL:
                try:
                    # Past this many kets, a density matrix is smaller.
                    limit = 2.0 ** min(width + len(slots) + 2, 64)
                    return evolve(steps, set(slots), density=False, max_branches=limit)
                except LimitError:
                    if 2 * width > MAX_INDEX_BITS:
                        raise
        steps = fuse_steps(instructions, qubits, postselect, density=True)
        width = find_peak_width(steps)
        if 2 * width > MAX_INDEX_BITS:
            raise LimitError(f"it holds {width} qubits at once, and the limit is {MAX_INDEX_BITS // 2}")
        return evolve(steps, set(slots), density=True)
    except LimitError as error:
        raise LimitError(
            f"This circuit is too large to sum exactly: {error}. Ask for fewer keys, or sample "
            "it with `run`, which follows trajectories."
        ) from None


class ExactSimulator(cirq.Sampler):
    """Simulates any Cirq circuit on qubits by summing over its measurement branches.

    It works in double precision, and takes channels, resets, confusion maps, invert masks,
    repeated keys, subcircuits, sweeps and classical conditions.

    >>> a, b = cirq.LineQubit.range(2)
    >>> circuit = cirq.Circuit(
    ...     cirq.H(a), cirq.measure(a, key="m"), cirq.X(b).with_classical_controls("m"),
    ...     cirq.amplitude_damp(0.2)(b), cirq.measure(b, key="out"))
    >>> ExactSimulator().probabilities(circuit, keys=["out"])
       out  probability
    0    0          0.6
    1    1          0.4

    Args:
        seed: Fixes the shots that `run` draws.
        noise: A Cirq noise model to add to every circuit.
    """

    def __init__(self, *, seed: SeedLike = None, noise: cirq.NOISE_MODEL_LIKE = None) -> None:
        if isinstance(seed, np.random.RandomState):
            seed = seed.randint(2**32, size=4).tolist()
        if seed is not None:
            self._rng = np.random.default_rng(seed)
        self._noise = noise

    @cached_property
    def _rng(self) -> np.random.Generator:
        """Made on first use, as exact results need no entropy."""
        return np.random.default_rng()

    def __repr__(self) -> str:
        if self._noise is None:
            return "<ExactSimulator>"
        return f"<ExactSimulator with {type(self._noise).__name__}>"

    def _build_program(
        self, circuit: cirq.AbstractCircuit, params: cirq.ParamResolverOrSimilarType
    ) -> Program:
        check_circuit(circuit)
        if params:
            circuit = cirq.resolve_parameters(circuit, params)
        if self._noise is not None:
            circuit = circuit.unfreeze(copy=False).with_noise(self._noise)
        return Program(circuit)

    def probabilities(
        self,
        circuit: cirq.AbstractCircuit,
        keys: Sequence[str] | None = None,
        *,
        param_resolver: cirq.ParamResolverOrSimilarType = None,
        postselect: Mapping[str, int] | None = None,
    ) -> pd.DataFrame:
        """The exact distribution of some keys: a column for each, and `probability`.

        A key's value is a big-endian integer, or a tuple of them if it is measured repeatedly.
        Outcomes that cannot occur have no row.

        Args:
            circuit: What to run.
            keys: By default all. The fewer there are, the sooner branches merge.
            param_resolver: Values for the circuit's parameters.
            postselect: Counts only the branches where each of these keys always has this value.
                The probabilities then sum to the acceptance.
        """
        program = self._build_program(circuit, param_resolver)
        if keys is None:
            keys = list(program.slots)
        keys = [keys] if isinstance(keys, str) else list(keys)
        if "probability" in keys:
            raise ValueError("A key named `probability` would hide that column. Rename it.")
        digits, weights = _compute_distribution(program, keys, postselect or {})
        table: dict[str, np.ndarray | list[tuple[int, ...]]] = {}
        start = 0
        for key in keys:
            instances = []
            for slots in program.slots[key]:
                instances.append(digits[:, start : start + len(slots)])
                start += len(slots)
            table[key] = make_key_column(instances)
        return pd.DataFrame(table | {"probability": weights}, copy=False)

    def final_density_matrix(
        self,
        circuit: cirq.AbstractCircuit,
        qubits: Sequence[cirq.Qid] | None = None,
        *,
        param_resolver: cirq.ParamResolverOrSimilarType = None,
    ) -> np.ndarray:
        """The state at the end of a circuit, averaged over measurement outcomes.

        Args:
            circuit: What to run.
            qubits: The qubits to keep, in order; by default all, sorted.
            param_resolver: Values for the circuit's parameters.
        """
        check_circuit(circuit)
        qubits = sorted(circuit.all_qubits()) if qubits is None else list(qubits)
        if len(set(qubits)) != len(qubits):
            raise ValueError("A qubit is listed twice.")
        if 4 ** len(qubits) > MAX_DENSE_ENTRIES:
            raise LimitError(
                f"A density matrix of {len(qubits)} qubits passes the limit of 13. Ask for fewer "
                "qubits, or for probabilities."
            )
        program = self._build_program(circuit, param_resolver)
        kept = [program.qubit(qubit) for qubit in qubits]
        branches = _evolve_exactly(program, [], kept, {})
        state, size = branches.state.dense(), 2 ** len(kept)
        if branches.density:
            wires = [2 * q + side for side in (0, 1) for q in kept]
            return state.arranged(wires)[0].sum(axis=1).reshape(size, size)
        kets, _ = state.arranged(kept)
        return kets @ kets.conj().T

    def run_sweep(
        self, program: cirq.AbstractCircuit, params: cirq.Sweepable, repetitions: int = 1
    ) -> list[cirq.Result]:
        """Draws shots from the exact distribution of all keys.

        Args:
            program: The circuit.
            params: Values for its parameters. Each set of them gives one result.
            repetitions: The number of shots for each.
        """
        if repetitions < 0:
            raise ValueError(f"The number of repetitions cannot be {repetitions}.")
        results: list[cirq.Result] = []
        for resolver in cirq.to_resolvers(params):
            records = self._collect_records(self._build_program(program, resolver), repetitions)
            results.append(cirq.ResultDict(params=resolver, records=records))
        return results

    def _collect_records(self, program: Program, repetitions: int) -> dict[str, np.ndarray]:
        if not program.slots:
            raise ValueError("Circuit has no measurements to sample.")
        slots = _list_slots(program, list(program.slots))
        if repetitions * (len(slots) + 16) > MAX_RESULT_BYTES:
            raise LimitError(
                f"{repetitions:,} shots pass the limit of 4 GiB of results. Run them in batches."
            )
        rows, shots = [np.zeros((0, len(slots)), np.int8)], [np.zeros(0, int)]
        for branches in self._sample_shots(program.list_needed_for([], slots), slots, repetitions):
            rows.append(branches.columns(slots).view(np.int8))
            shots.append(np.asarray(branches.shots))
        table = np.concatenate(rows)
        order = np.repeat(np.arange(len(table)), np.concatenate(shots))
        self._rng.shuffle(order)
        records, start = {}, 0
        for key, instances in program.slots.items():
            shape = (len(instances), len(instances[0]))
            part = table[:, start : start + shape[0] * shape[1]].copy()
            records[key] = part.take(order, axis=0).reshape(repetitions, *shape)
            start += part.shape[1]
        return records

    def _sample_shots(
        self, instructions: list[Instruction], slots: list[int], shots: int
    ) -> Iterator[Branches]:
        """Splits the shots among the outcomes of each measurement as it comes."""
        if not shots:
            return
        if not _suits_kets(instructions):
            steps = fuse_steps(instructions, [], {}, density=True)
            # A density matrix is as large as 2^width kets, so a few shots are cheaper as trajectories.
            if find_peak_width(steps) <= min(DENSITY_QUBITS, max(_SMALL, shots.bit_length() + 1)):
                try:
                    yield evolve(steps, set(slots), density=True, shots=shots, rng=self._rng)
                    return
                except LimitError:
                    pass
        steps = fuse_steps(instructions, [], {}, density=False)
        batch = shots if _suits_kets(instructions) else max(1, _TRAJECTORY_ENTRIES >> find_peak_width(steps))
        while shots:
            try:
                yield evolve(steps, set(slots), density=False, shots=min(batch, shots), rng=self._rng)
                shots -= min(batch, shots)
            except LimitError as error:
                if batch == 1:
                    raise LimitError(f"This circuit is too large for even one trajectory: {error}.") from None
                batch = min(batch // 2, max(1, _TRAJECTORY_ENTRIES >> find_peak_width(steps)))


def _list_slots(program: Program, keys: Sequence[str]) -> list[int]:
    for key in keys:
        check_choice("measurement key", key, program.slots)
    return [slot for key in keys for instance in program.slots[key] for slot in instance]


def _compute_distribution(
    program: Program, keys: Sequence[str], postselect: Mapping[str, int]
) -> tuple[np.ndarray, np.ndarray]:
    slots = _list_slots(program, keys)
    required: dict[int, int] = {}
    for key, value in postselect.items():
        _list_slots(program, [key])
        for instance in program.slots[key]:
            bits = cirq.big_endian_int_to_bits(value, bit_count=len(instance))
            required.update(zip(instance, bits if len(bits) > 1 else [value], strict=True))
    branches = _evolve_exactly(program, slots, [], required)
    digits = branches.columns(slots)
    first, kind = find_distinct_rows(digits)
    return digits[first], np.bincount(kind, branches.state.weights(branches.density)).astype(float)


def count_qubits_held(circuit: cirq.AbstractCircuit) -> int:
    """The most qubits that a simulation of all the circuit's measurements holds at once."""
    program = Program(circuit)
    instructions = program.list_needed_for([], _list_slots(program, list(program.slots)))
    return find_peak_width(fuse_steps(instructions, [], {}, density=True))


def compute_bit_distribution(
    circuit: cirq.AbstractCircuit, keys: Sequence[str], postselect: Mapping[str, int] | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """`probabilities` as arrays: the keys' bits side by side, one outcome a row, and their chances."""
    return _compute_distribution(Program(circuit), keys, postselect or {})


def compute_exact_shots(
    circuit: cirq.AbstractCircuit, names: Collection[str], postselect: Mapping[str, int] | None = None
) -> Shots:
    """The exact distribution of every key that has one of the named bits."""
    keys = [key for key in list_measured_keys(circuit) if any(name in names for name in name_key_bits(*key))]
    return Shots(name_bits(keys), *compute_bit_distribution(circuit, [key for key, _ in keys], postselect))
