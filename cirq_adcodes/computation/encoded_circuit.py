"""A logical circuit in its physical form: its prediction, its shots, and their way back to logical keys."""

from __future__ import annotations

import operator
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import NamedTuple

import cirq
import numpy as np
import pandas as pd

from cirq_adcodes.calibration.named_devices import DeviceLike, get_device
from cirq_adcodes.codes.code import StabilizerCode
from cirq_adcodes.codes.pauli_group import split_diagonal
from cirq_adcodes.compiler.circuit_compiler import compile_circuit, count_two_qubit_gates
from cirq_adcodes.compiler.protected_waits import protect_waits
from cirq_adcodes.computation.bare_rival import find_best_rival
from cirq_adcodes.computation.block_schedule import Part
from cirq_adcodes.computation.damping_clock import ClockedCircuit
from cirq_adcodes.computation.gadget import Gadget
from cirq_adcodes.computation.gadget_checker import check_gadget, fails_on_a_damped_input
from cirq_adcodes.computation.sparse_density import MAX_QUBITS, Entries
from cirq_adcodes.prediction.circuit_prediction import (
    check_key_names,
    describe_prediction,
    predict_keys,
)
from cirq_adcodes.prediction.device_sampler import DeviceSampler
from cirq_adcodes.records import logic
from cirq_adcodes.records.logic import Formula
from cirq_adcodes.simulation.exact_simulator import (
    ExactSimulator,
    compute_bit_distribution,
    count_qubits_held,
)
from cirq_adcodes.simulation.kraus_program import make_key_column
from cirq_adcodes.support.errors import LimitError, explain_wrong_type, notices
from cirq_adcodes.support.sweep import show_progress

#: A noisy prediction holds a density matrix of this many qubits at most.
MAX_NOISY_QUBITS = 12
MAX_READ_BITS = 22
MAX_IDEAL_RECORDS = 2**22
#: Past this many qubits, shots are taken one at a time, to show progress.
_QUICK_QUBITS = 20
_IMPOSSIBLE = 1e-14
_PHASES = (
    "Phases are undone only in waits, and only for the qubits that a wait names. Those gathered during gates "
    "and measurements remain."
)


class _Verdict(NamedTuple):
    fault_tolerant: bool
    reason: str
    builds_up: bool | None = None


def _judge_gadget(gadget: Gadget) -> _Verdict:
    try:
        if fails_on_a_damped_input(gadget):
            return _Verdict(False, "a damping of its input is fatal")
        check = check_gadget(gadget, order=1)
    except LimitError:
        return _Verdict(False, "too large to check")
    reason = f"{len(check.fatal)} of {len(check.places)} places are fatal"
    return _Verdict(check.is_tolerant, reason, check.builds_up if check.is_tolerant else None)


def _sum_by_outcome(records: Mapping[str, np.ndarray], weights: np.ndarray) -> pd.Series:
    """The total weight of each value of the keys. As in Cirq, a key's records are shots × times × bits."""
    table = pd.DataFrame({key: make_key_column(bits.swapaxes(0, 1)) for key, bits in records.items()})
    return pd.Series(weights).groupby([table[key] for key in table]).sum()


def _compute_distance(first: pd.DataFrame, second: pd.DataFrame, keys: Sequence[str]) -> float:
    """The total variation distance between two tables of probabilities."""
    differences: dict[tuple, float] = defaultdict(float)
    for table, sign in ((first, 1), (second, -1)):
        for *outcome, chance in zip(*(table[name] for name in (*keys, "probability")), strict=True):
            differences[tuple(outcome)] += sign * chance
    return sum(map(abs, differences.values())) / 2


@dataclass(frozen=True, eq=False)
class EncodedCircuit:
    """What `encode_circuit` gives.

    Attributes:
        logical: The circuit that was given. On bare qubits, it is the rival.
        code: The code.
        circuit: The physical circuit, on line qubits. Its measurement keys are its own.
        outcomes: For each logical key and each time it is measured, its bits as formulas over those keys.
        parts: The gadgets that it is made of, which `gates` shows as a table.
        blocks: The block in which each logical qubit ends, unless it or that block was measured last.
        fault_tolerant: Whether it was built from the fault-tolerant gadgets.
        protection: What `compiled` does about the phases that its qubits gather as they wait.
    """

    logical: cirq.Circuit
    code: StabilizerCode
    circuit: cirq.Circuit
    outcomes: Mapping[str, Sequence[Sequence[Formula]]]
    parts: Sequence[Part]
    blocks: Mapping[cirq.Qid, Sequence[cirq.Qid]]
    fault_tolerant: bool
    protection: str = "frame"

    def __repr__(self) -> str:
        size = f"{len(self.circuit)} moments on {len(self.circuit.all_qubits())} qubits"
        return (
            f"<EncodedCircuit: {len(self.logical.all_qubits())} logical qubits in {self.code.name}, {size}>"
        )

    @cached_property
    def gates(self) -> pd.DataFrame:
        """A row for each gadget, in order. `fault_tolerant` is true only where `check_gadget` shows it.

        For those, `builds_up` says whether repeats of the gadget have an error that grows as their square.
        """
        distinct = {id(part.gadget): part.gadget for part in self.parts}
        verdicts = {key: _judge_gadget(gadget) for key, gadget in distinct.items()}
        rows = [
            (
                part.operation,
                part.method,
                count_two_qubit_gates(part.gadget.circuit),
                *verdicts[id(part.gadget)],
            )
            for part in self.parts
        ]
        return pd.DataFrame(rows, columns=["operation", "method", "two_qubit_gates", *_Verdict._fields])

    @property
    def caveats(self) -> list[str]:
        """Why its error under damping may grow faster than its length. A tolerant circuit has none."""
        if not self.fault_tolerant:
            return [
                "It was not built with `fault_tolerant=True`, so nothing keeps its error from building up."
            ]
        found = []
        if any(part.operation == "round" and part.method != "fault-tolerant" for part in self.parts):
            found.append("Its rounds are not fault tolerant.")
        if any(part.is_conditional and part.operation != "preparation" for part in self.parts):
            found.append("The distortion of its classically controlled gates is not cancelled.")
        return found

    @property
    def gadget(self) -> Gadget:
        """The whole circuit, for `check_gadget`."""
        return Gadget(self.circuit, self.code, [], list(dict.fromkeys(self.blocks.values())), self._formulas)

    @property
    def _formulas(self) -> list[Formula]:
        return [bit for instances in self.outcomes.values() for bits in instances for bit in bits]

    def _list_keys_read(self) -> list[str]:
        if not self.outcomes:
            raise ValueError("The logical circuit has no measurements.")
        return sorted(logic.collect_names(*self._formulas))

    def _decode_bits(self, bits: Mapping[str, np.ndarray], size: int) -> dict[str, np.ndarray]:
        found = {}
        for key, instances in self.outcomes.items():
            values = [[logic.evaluate(bit, bits, size) for bit in each] for each in instances]
            found[key] = np.array(values, np.int8).transpose(2, 0, 1)
        return found

    def decode(self, result: cirq.Result) -> cirq.Result:
        """The shots under the logical circuit's own keys. None is discarded.

        Args:
            result: Shots of `circuit`, as it is or compiled, from any sampler.
        """
        if not isinstance(result, cirq.Result):
            raise explain_wrong_type("The result", result, "a cirq.Result")
        for key in self._list_keys_read():
            if key not in result.records:
                raise ValueError(f"The result has no key {key!r}, so it is not from this encoded circuit.")
        bits = {key: result.records[key][:, -1, 0] for key in self._list_keys_read()}
        return cirq.ResultDict(params=result.params, records=self._decode_bits(bits, result.repetitions))

    def compiled(self, device: DeviceLike) -> cirq.Circuit:
        """The circuit placed, routed, protected and in native gates. That does not keep it fault tolerant.

        Args:
            device: A device, its name or its file. `compile_circuit` can also pin the qubits.
        """
        device = get_device(device)
        return protect_waits(
            compile_circuit(self.circuit, device).circuit, device, self.protection, self.code
        )

    def _check_can_predict(self, circuit: cirq.Circuit) -> None:
        held, read = count_qubits_held(circuit), len(self._list_keys_read())
        if held > MAX_NOISY_QUBITS or read > MAX_READ_BITS:
            raise LimitError(
                f"This circuit is too large to predict with noise: it holds {held} qubits at once and reads "
                f"{read}, and the limits are {MAX_NOISY_QUBITS} and {MAX_READ_BITS}. "
                "`sample` goes further, slowly."
            )

    def _simulate_without_noise(self) -> tuple[dict[str, np.ndarray], np.ndarray]:
        """The logical records that can occur, and a row of their chances."""
        blocks = -(-len(self.logical.all_qubits()) // self.code.k)
        per_block = len(split_diagonal(self.code.n, self.code.generators)[1])
        if 2 ** (blocks * per_block) > MAX_IDEAL_RECORDS:
            raise LimitError(
                f"This circuit is too large to predict: its blocks hold at least 2^{blocks * per_block} "
                "basis states, and the limit is 2^22. With no noise, it gives what the logical circuit gives."
            )
        keys, qubits = self._list_keys_read(), sorted(self.circuit.all_qubits())
        if self.fault_tolerant and len(qubits) <= MAX_QUBITS:
            # Teleportation makes many branches of few basis states, and the clock merges those best.
            found = ClockedCircuit(self.circuit, qubits, keys).run(
                Entries.make_ground_state(np.ones(1)), (), None
            )
            bits = np.array(list(found))
            chances = np.array([each.reduce_to([]).values.real.sum() for each in found.values()])
        else:
            bits, chances = compute_bit_distribution(self.circuit, keys)
        return self._decode_bits(dict(zip(keys, bits.T, strict=True)), len(bits)), chances[None]

    def probabilities(self, device: DeviceLike | None = None) -> pd.DataFrame:
        """The distribution of the logical keys, from the physical circuit: a column each, and `probability`.

        On a device, the table has the `attrs` of `predict_circuit`, and a `stderr` if it is an estimate.

        Args:
            device: The circuit is compiled for it and has its whole noise. By default there is no noise.
        """
        keys, attrs = self._list_keys_read(), {}
        check_key_names(self.outcomes)
        if device is None:
            records, estimates = self._simulate_without_noise()
        else:
            device = get_device(device)
            self._check_can_predict(self.circuit)
            compiled = self.compiled(device)
            self._check_can_predict(compiled)
            found = predict_keys(compiled, device, keys)
            records = self._decode_bits(dict(zip(keys, found.bits.T, strict=True)), len(found.bits))
            estimates = found.estimates
            attrs = describe_prediction(compiled, device, found)
            attrs["assumptions"].append(_PHASES)
        shares = pd.concat([_sum_by_outcome(records, each) for each in estimates], axis=1)
        table = shares.mean(axis=1).to_frame("probability")
        if len(estimates) > 1:
            table["stderr"] = shares.sem(axis=1)
        table = table[table.probability > _IMPOSSIBLE].reset_index()
        table.attrs = attrs
        return table

    def sample(
        self, device: DeviceLike | None = None, *, repetitions: int = 1000, seed: int | None = None
    ) -> cirq.Result:
        """Simulated shots, decoded. For another sampler, run `compiled(device)` on it and call `decode`.

        Args:
            device: As for `probabilities`.
            repetitions: The number of shots.
            seed: Fixes them.
        """
        if device is None:
            return self.decode(ExactSimulator(seed=seed).run(self.circuit, repetitions=repetitions))
        sampler, compiled = DeviceSampler(device, seed=seed), self.compiled(device)
        held = count_qubits_held(compiled)
        if held <= _QUICK_QUBITS or repetitions < 2:
            return self.decode(sampler.run(compiled, repetitions=repetitions))
        notices.info(f"Each shot is simulated by itself on {held} qubits, which can take seconds.")
        shots = show_progress(range(repetitions), "Shots", repetitions)
        return self.decode(reduce(operator.add, (sampler.run(compiled) for _ in shots)))

    def compare(self, device: DeviceLike, *, repetitions: int = 0, seed: int | None = None) -> pd.DataFrame:
        """Each outcome's `ideal` chance, and its predicted chance `encoded` and on `bare` qubits.

        `attrs["distance"]` has the total variation distance of each from the ideal, and the other `attrs`
        are those of `probabilities`. The bare circuit gets the qubits and the protection with which its
        distance is least.

        Args:
            device: A device, its name or its file.
            repetitions: If not 0, adds the frequencies in so many simulated shots of each.
            seed: Fixes those shots.
        """
        device, keys = get_device(device), list(self.outcomes)
        encoded, ideal = self.probabilities(device), ExactSimulator().probabilities(self.logical, keys)
        bare = find_best_rival(
            self.logical, device, keys, lambda table: _compute_distance(table, ideal, keys)
        )
        encoded.attrs["assumptions"].append(bare.assumption)
        predicted = {"ideal": ideal, "encoded": encoded, "bare": bare.prediction}
        columns = {name: table.set_index(keys).probability for name, table in predicted.items()}
        for name, table in predicted.items():
            if "stderr" in table:
                columns[f"{name}_stderr"] = table.set_index(keys).stderr
        if repetitions:
            shots = {
                "encoded_simulated": self.sample(device, repetitions=repetitions, seed=seed),
                "bare_simulated": DeviceSampler(device, seed=seed).run(bare.circuit, repetitions=repetitions),
            }
            for name, result in shots.items():
                columns[name] = (
                    _sum_by_outcome({key: result.records[key] for key in keys}, np.ones(repetitions))
                    / repetitions
                )
        for key in set(keys) & set(columns):
            raise ValueError(f"A key named `{key}` would hide that column. Rename it.")
        table = pd.DataFrame(columns).fillna(0.0).sort_index().reset_index()
        distance = {name: _compute_distance(predicted[name], ideal, keys) for name in ("encoded", "bare")}
        table.attrs = encoded.attrs | {"distance": distance}
        if distance["encoded"] > distance["bare"]:
            notices.info("The encoded circuit loses: it is further from the ideal than the bare one.")
        return table
