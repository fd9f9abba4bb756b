"""Shots under the whole noise model, each followed as a ket. They are exact samples of it."""

from __future__ import annotations

from collections.abc import Sequence

import cirq
import numpy as np

from cirq_adcodes.noise.cirq_channels import check_no_confusion_map
from cirq_adcodes.noise.noise_values import NoiseValues, QubitNoise
from cirq_adcodes.noise.timeline import Span, Timed, Timeline
from cirq_adcodes.simulation.classical_conditions import bind
from cirq_adcodes.support.errors import LimitError

MAX_QUBITS = 22
_BATCH_ENTRIES = 2**19
_PAULIS = [cirq.unitary(pauli) for pauli in (cirq.I, cirq.X, cirq.Y, cirq.Z)]


class _Shots:
    """A row of amplitudes for each shot. Qubit 0 is the highest bit of a column's number."""

    def __init__(self, noise: NoiseValues, shots: int, rng: np.random.Generator) -> None:
        self.noise, self.rng, self.everyone = noise, rng, np.arange(shots)
        self.position = {qubit: i for i, qubit in enumerate(noise.qubits)}
        self.width = len(self.position)
        self.values = values = QubitNoise(*np.array(list(noise.qubits.values()), float).T)
        #: For each qubit and basis state, whether the qubit is excited.
        self.excited = (np.arange(2**self.width) >> np.arange(self.width)[::-1, None] & 1).astype(bool)
        self.up, self.down = values.decay * values.excited, values.decay * (1 - values.excited)
        self.leaving = self.down @ self.excited + self.up @ ~self.excited
        shape = (shots, self.width)
        self.detunings = values.detuning + values.spread * rng.normal(size=shape)
        self.detunings += values.parity * rng.choice((-1, 1), shape)
        self.kets = np.zeros((shots, 2**self.width), complex)
        self.kets[
            self.everyone, (rng.random(shape) < values.preparation) @ 2 ** np.arange(self.width)[::-1]
        ] = 1
        self.record: list[np.ndarray] = []
        self.bits: dict[str, list[Sequence[int]]] = {}
        self.fired: dict[cirq.Qid, np.ndarray] = {}

    def _choice(self, weights: np.ndarray) -> np.ndarray:
        """A column for each row, in proportion to its weights."""
        sums = weights.cumsum(axis=1)
        return (sums > self.rng.random((len(sums), 1)) * sums[:, -1:]).argmax(axis=1)

    def _acted_on(self, shots: np.ndarray, matrix: np.ndarray, wires: Sequence[int]) -> np.ndarray:
        kets = self.kets[shots].reshape(len(shots), *(2,) * self.width)
        axes, last = [wire + 1 for wire in wires], range(-len(wires), 0)
        moved = np.moveaxis(kets, axes, last)
        product = (moved.reshape(-1, len(matrix)) @ matrix.T).reshape(moved.shape)
        return np.moveaxis(product, last, axes).reshape(len(shots), 2**self.width)

    def _apply(self, shots: np.ndarray, matrix: np.ndarray, wires: Sequence[int]) -> None:
        self.kets[shots] = self._acted_on(shots, matrix, wires)

    def _normalise(self, shots: np.ndarray) -> None:
        self.kets[shots] /= np.linalg.norm(self.kets[shots], axis=1, keepdims=True)

    def _energies(self, span: Span, phase_flips: np.ndarray) -> np.ndarray:
        driven = np.zeros(self.detunings.shape, bool)
        for qubit in span.driven.keys() & self.position.keys():
            driven[:, self.position[qubit]] = self.fired[qubit]
        rates, occupations = [self.detunings * ~driven + phase_flips * np.pi / span.ns], [self.excited]
        for qubit, a in self.position.items():
            for neighbor, zz in self.noise.zz[qubit].items():
                b = self.position[neighbor]
                if a < b:
                    rates.append(zz * ~(driven[:, [a]] & driven[:, [b]]))
                    occupations.append(self.excited[[a]] & self.excited[[b]])
        return np.hstack(rates) @ np.vstack(occupations)

    def let_pass(self, span: Span) -> None:
        """H and the rate of jumps are diagonal, so one basis state, drawn afresh, times each jump."""
        flips = self.rng.random(self.detunings.shape) < -np.expm1(-self.values.dephasing * span.ns) / 2
        energies = self._energies(span, flips)
        shots, left = self.everyone, np.full(len(self.everyone), span.ns)
        while len(shots):
            state = self._choice(abs(self.kets[shots]) ** 2)
            with np.errstate(divide="ignore"):
                until_jump = self.rng.exponential(size=len(shots)) / self.leaving[state]
            time = np.minimum(until_jump, left)[:, None]
            # Rates count from the drawn state's, which keeps long waits from underflowing.
            decay = np.minimum((self.leaving[state, None] - self.leaving) * time / 2, 300)
            self.kets[shots] *= np.exp(decay - 1j * energies[shots] * time)
            jumps = until_jump < left
            was_excited = self.excited[:, state[jumps]].T
            wires = self._choice(np.where(was_excited, self.down, self.up))
            for wire in np.unique(wires):
                for bit, matrix in ((True, [[0, 1], [0, 0]]), (False, [[0, 0], [1, 0]])):
                    chosen = (wires == wire) & (was_excited[:, wire] == bit)
                    self._apply(shots[jumps][chosen], np.array(matrix), [wire])
            self._normalise(shots)
            shots, left = shots[jumps], (left - until_jump)[jumps]

    def _collapse(self, shots: np.ndarray, wire: int) -> np.ndarray:
        bits = self.rng.random(len(shots)) < abs(self.kets[shots]) ** 2 @ self.excited[wire]
        self.kets[shots] *= self.excited[wire] == bits[:, None]
        self._normalise(shots)
        return bits

    def _measure(self, each: Timed, gate: cirq.MeasurementGate, wires: Sequence[int]) -> None:
        check_no_confusion_map(gate)
        self.bits.setdefault(gate.key, []).append(range(len(self.record), len(self.record) + len(wires)))
        for qubit, wire, inverted in zip(each.op.qubits, wires, gate.full_invert_mask(), strict=True):
            bits = self._collapse(self.everyone, wire)
            chance = np.where(bits, self.values.misread_1[wire], self.values.misread_0[wire])
            chance = np.asarray(each.misreading(qubit, chance))
            self.record.append((bits ^ (self.rng.random(len(bits)) < chance) ^ inverted).astype(np.uint8))

    def _channel(self, shots: np.ndarray, gate: cirq.Gate, wires: Sequence[int]) -> None:
        kraus = cirq.kraus(gate, None)
        if kraus is None or cirq.is_measurement(gate):
            raise ValueError(f"The noise model has no rule for {gate!r}.")
        if len(kraus) == 1:
            return self._apply(shots, kraus[0], wires)
        weights = [np.linalg.norm(self._acted_on(shots, matrix, wires), axis=1) ** 2 for matrix in kraus]
        chosen = self._choice(np.column_stack(weights))
        for number, matrix in enumerate(kraus):
            self._apply(shots[chosen == number], matrix, wires)
        return self._normalise(shots)

    def act(self, each: Timed) -> None:
        wires = [self.position[qubit] for qubit in each.op.qubits]
        fires = np.ones(len(self.everyone), bool)
        for condition in each.op.classical_controls:
            fires &= np.asarray(bind(condition, self.bits).holds(self.record.__getitem__), bool)
        self.fired.update(dict.fromkeys(each.op.qubits, fires))
        shots = np.flatnonzero(fires)
        if isinstance(each.gate, cirq.MeasurementGate):
            self._measure(each, each.gate, wires)
        elif isinstance(each.gate, cirq.ResetChannel):
            wanted = self.rng.random(len(shots)) < self.values.preparation[wires[0]]
            self._apply(shots[self._collapse(shots, wires[0]) != wanted], _PAULIS[1], wires)
        else:
            self._channel(shots, each.gate, wires)
        if each.error:
            erred = shots[
                self.rng.random(len(shots)) < self.noise.depolarizing(each.op.qubits, each.ns, each.error)
            ]
            errors = self.rng.integers(1, 4 ** len(wires), len(erred))
            for digit, wire in enumerate(wires):
                for letter in (1, 2, 3):
                    self._apply(erred[errors // 4**digit % 4 == letter], _PAULIS[letter], [wire])


def followed(
    timeline: Timeline, noise: NoiseValues, shots: int, rng: np.random.Generator
) -> dict[str, np.ndarray]:
    """Each key's records, with the axes (shot, time measured, qubit)."""
    if len(noise.qubits) > MAX_QUBITS:
        raise LimitError(
            f"Under ZZ or slow noise, {len(noise.qubits)} joined qubits pass the limit of {MAX_QUBITS}."
        )
    size = max(1, _BATCH_ENTRIES >> len(noise.qubits))
    parts: dict[str, list[np.ndarray]] = {}
    for start in range(0, shots, size):
        batch = _Shots(noise, min(size, shots - start), rng)
        for item in timeline:
            if isinstance(item, Span):
                batch.let_pass(item)
                continue
            for each in item:
                if each.op.qubits and not each.is_wait:
                    batch.act(each)
        record = np.array(batch.record, np.int8).T
        for key, instances in batch.bits.items():
            parts.setdefault(key, []).append(record[:, np.array(instances)])
    return {key: np.concatenate(each) for key, each in parts.items()}
