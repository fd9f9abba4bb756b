"""Shots under the whole noise model, each followed as a ket. They are exact samples of it.

A leaked qubit is held in |1⟩ with a mark beside it, as its ZZ and its readout are those of |1⟩.
"""

from __future__ import annotations

from collections.abc import Sequence

import cirq
import numpy as np

from cirq_adcodes.calibration.qubit_labels import sort_pair
from cirq_adcodes.noise.cirq_channels import check_no_confusion_map
from cirq_adcodes.noise.noise_values import NoiseValues, QubitNoise
from cirq_adcodes.noise.superoperators import list_kraus_operators
from cirq_adcodes.noise.timeline import Span, Timed, Timeline
from cirq_adcodes.simulation.classical_conditions import bind
from cirq_adcodes.support.errors import LimitError

MAX_QUBITS = 22
_BATCH_ENTRIES = 2**17
_PAULIS = [cirq.unitary(pauli) for pauli in (cirq.I, cirq.X, cirq.Y, cirq.Z)]
_RAISE = np.array([[0, 0], [1, 0]])


class _Kets:
    """A column of amplitudes for each shot, which need not be normalised. Qubit 0 is a row's highest bit."""

    def __init__(self, noise: NoiseValues, shots: int, rng: np.random.Generator) -> None:
        self.noise, self.rng, self.everyone = noise, rng, np.arange(shots)
        self.position = {qubit: i for i, qubit in enumerate(noise.qubits)}
        self.width = width = len(self.position)
        self.values = values = QubitNoise(*np.array(list(noise.qubits.values()), float).T[:, :, None])
        #: For each qubit and basis state, whether the qubit is excited.
        self.excited = (np.arange(2**width) >> np.arange(width)[::-1, None] & 1).astype(bool)
        shape = (width, shots)
        self.detunings = values.detuning + values.spread * rng.normal(size=shape)
        self.detunings += values.parity * rng.choice((-1, 1), shape)
        self.leaked = rng.random(shape) < values.leaked
        self.kets = np.zeros((2**width, shots), complex)
        starts = (rng.random(shape) < values.preparation) | self.leaked
        self.kets[2 ** np.arange(width)[::-1] @ starts, self.everyone] = 1
        self.record: list[np.ndarray] = []
        self.bits: dict[str, list[Sequence[int]]] = {}
        #: For each qubit, the shots in which its latest gate acted.
        self.fired: dict[cirq.Qid, np.ndarray] = {}

    def _draw_rows(self, weights: np.ndarray) -> np.ndarray:
        """A row for each column, in proportion to its weights."""
        sums = weights.cumsum(axis=0)
        return (sums > self.rng.random(sums.shape[1]) * sums[-1]).argmax(axis=0)

    def _draw_shots(self, shots: np.ndarray, chance: float | np.ndarray) -> np.ndarray:
        """Some of the `shots`, each taken with this `chance`."""
        return shots[self.rng.random(len(shots)) < chance]

    def _multiply(self, kets: np.ndarray, matrix: np.ndarray, wires: Sequence[int]) -> np.ndarray:
        if len(wires) == 1:
            return (matrix @ kets.reshape(2 ** wires[0], 2, -1)).reshape(kets.shape)
        moved = np.moveaxis(kets.reshape(*[2] * self.width, -1), wires, (0, 1))
        product = (matrix @ moved.reshape(4, -1)).reshape(moved.shape)
        return np.moveaxis(product, (0, 1), wires).reshape(kets.shape)

    def _apply(self, shots: np.ndarray, matrix: np.ndarray, wires: Sequence[int]) -> None:
        if len(shots) == len(self.everyone):
            self.kets = self._multiply(self.kets, matrix, wires)
        elif len(shots):
            self.kets[:, shots] = self._multiply(self.kets[:, shots], matrix, wires)

    def _apply_channel(
        self, shots: np.ndarray, kraus: Sequence[np.ndarray], wires: Sequence[int]
    ) -> np.ndarray:
        """Applies one Kraus operator at random to each shot, and gives the numbers of those operators."""
        if not len(shots):
            return np.zeros(0, int)
        kets = np.array([self._multiply(self.kets[:, shots], matrix, wires) for matrix in kraus])
        weights = (kets.real**2 + kets.imag**2).sum(axis=1)
        chosen, columns = self._draw_rows(weights), np.arange(len(shots))
        self.kets[:, shots] = kets[chosen, :, columns].T / np.sqrt(weights[chosen, columns])
        return chosen

    def _collapse(self, shots: np.ndarray, wire: int) -> np.ndarray:
        """Measures one qubit perfectly in these shots, and gives its bits."""
        kets = self.kets[:, shots]
        weights = kets.real**2 + kets.imag**2
        total, ones = weights.sum(axis=0), self.excited[wire] @ weights
        bits = self.rng.random(len(shots)) * total < ones
        kept = self.excited[wire][:, None] == bits
        self.kets[:, shots] = kets * (kept / np.sqrt((weights * kept).sum(axis=0)))
        return bits

    def _list_frequencies(self, span: Span) -> tuple[np.ndarray, list[tuple[np.ndarray, np.ndarray]]]:
        """Each qubit's detuning in each shot, and for each ZZ its basis states and its size in each shot."""
        driven = np.zeros(self.detunings.shape, bool)
        for qubit in span.driven.keys() & self.position.keys():
            driven[self.position[qubit]] = self.fired.get(qubit, True)
        flips = self.rng.random(driven.shape) < -np.expm1(-self.values.dephasing * span.ns) / 2
        couplings = []
        for qubit, a in self.position.items():
            for neighbor, zz in self.noise.zz[qubit].items():
                if a < (b := self.position[neighbor]):
                    couplings.append((self.excited[a] & self.excited[b], zz * ~(driven[a] & driven[b])))
        # Dephasing is a Z flip at random, which is given here as a detuning that turns the qubit by π.
        return self.detunings * ~driven + flips * (np.pi / span.ns), couplings

    def let_pass(self, span: Span) -> None:
        """Lets every shot idle for the span, by the method of quantum jumps.

        Each shot draws a threshold, and jumps when its rate times the time reaches that. In most shots even
        the fastest state would not get there, so they only gain phases and lose amplitude. The others are
        `busy`, and go to `_follow_jumps`.
        """
        values, (detunings, couplings) = self.values, self._list_frequencies(span)
        thresholds = self.rng.exponential(size=len(self.everyone))
        fastest = np.sum(np.where(self.leaked, values.return_rate, values.down_rate), axis=0)
        busy = np.flatnonzero((thresholds < fastest * span.ns) | (fastest * span.ns > 50))
        before = self.kets[:, busy]
        fading = np.exp(-(values.down_rate - values.up_rate) * span.ns / 2) * np.ones(detunings.shape)
        turns = fading * np.exp(-1j * span.ns * detunings)
        for wire, turn in enumerate(turns):
            self.kets.reshape(2**wire, 2, -1, len(turn))[:, 1] *= turn
        for rows, sizes in couplings:
            is_alike = sizes.min() == sizes.max()
            self.kets[rows] *= np.exp(-1j * span.ns * (sizes[0] if is_alike else sizes))
        self.kets[:, busy] = before
        energies = self.excited.T @ detunings[:, busy] + sum(
            np.outer(r, sizes[busy]) for r, sizes in couplings
        )
        self._follow_jumps(busy, energies, thresholds[busy], span.ns)
        if fastest.max() * span.ns > 1e-2:
            self.kets /= np.sqrt((self.kets.real**2 + self.kets.imag**2).sum(axis=0))

    def _follow_jumps(
        self, shots: np.ndarray, energies: np.ndarray, thresholds: np.ndarray, ns: float
    ) -> None:
        """Takes these shots from jump to jump until `ns` have passed.

        The energy and the rate of jumps are both diagonal. So it is exact to draw one basis state from the
        ket, and to take the time and the kind of the next jump from that state's rates.
        """
        values, left = self.values, np.full(len(shots), ns)
        while len(shots):
            down = np.asarray(np.where(self.leaked[:, shots], values.return_rate, values.down_rate))
            leaving = self.excited.T @ down + ~self.excited.T @ values.up_rate
            kets = self.kets[:, shots]
            state = self._draw_rows(abs(kets) ** 2)
            own = leaving[state, np.arange(len(shots))]
            with np.errstate(divide="ignore"):
                until_jump = thresholds / own
            time = np.minimum(until_jump, left)
            # Rates count from the drawn state's, which keeps long waits from underflowing.
            kets = kets * np.exp(np.minimum((own - leaving) * time / 2, 300) - 1j * energies * time)
            self.kets[:, shots] = kets / np.linalg.norm(kets, axis=0)
            jumps = until_jump < left
            shots, left, energies = shots[jumps], (left - until_jump)[jumps], energies[:, jumps]
            was_excited = self.excited[:, state[jumps]]
            wires = self._draw_rows(np.where(was_excited, down[:, jumps], values.up_rate))
            for wire in np.unique(wires):
                falling = shots[(wires == wire) & was_excited[wire]]
                self._apply(falling[~self.leaked[wire, falling]], _RAISE.T, [wire])
                self._apply(shots[(wires == wire) & ~was_excited[wire]], _RAISE, [wire])
                self.leaked[wire, falling] = False
            self.kets[:, shots] /= np.linalg.norm(self.kets[:, shots], axis=0)
            thresholds = self.rng.exponential(size=len(shots))

    def _measure(self, each: Timed, gate: cirq.MeasurementGate) -> None:
        check_no_confusion_map(gate)
        start = len(self.record)
        self.bits.setdefault(gate.key, []).append(range(start, start + len(each.op.qubits)))
        for qubit, inverted in zip(each.op.qubits, gate.full_invert_mask(), strict=True):
            if qubit not in self.position:
                self.record.append(np.zeros(len(self.everyone), np.uint8))
                continue
            wire, (up, down) = self.position[qubit], self.noise.compute_misreads(each, qubit)
            bits = self._collapse(self.everyone, wire)
            misread = self.rng.random(len(bits)) < np.where(bits, down, up)
            self.record.append((bits ^ misread ^ inverted).astype(np.uint8))
            self.leaked[wire, self._draw_shots(self.everyone[bits], self.values.measure_leakage[wire])] = True

    def _reset(self, shots: np.ndarray, wire: int) -> None:
        if self.noise.reset_clears_leakage:
            self.leaked[wire, shots] = False
        shots = shots[~self.leaked[wire, shots]]
        wanted = self.rng.random(len(shots)) < self.values.preparation[wire]
        self._apply(shots[self._collapse(shots, wire) != wanted], _PAULIS[1], [wire])

    def _leak(self, each: Timed, shots: np.ndarray, wires: Sequence[int]) -> np.ndarray:
        """Applies what leakage does at this gate, and gives the shots in which the gate itself acts.

        Those are the shots in which none of its qubits was leaked before, or leaks now.
        """
        blocked = self.leaked[wires][:, shots].any(axis=0)
        if len(wires) == 1:
            return shots[~blocked]
        for wire in wires:
            self._apply(self._draw_shots(shots[blocked], 0.5), _PAULIS[3], [wire])
        shots = shots[~blocked]
        chance = self.noise.couplers[sort_pair(*each.op.qubits)].gate_leakage if each.drives else 0
        if not chance:
            return shots
        kraus = np.zeros((3, 4, 4))
        kraus[0] = np.diag([1, 1, 1, np.sqrt(1 - chance)])
        kraus[1, 0b10, 0b11] = kraus[2, 0b01, 0b11] = np.sqrt(chance / 2)
        chosen = self._apply_channel(shots, list(kraus), wires)
        for number, wire in enumerate(wires, 1):
            self.leaked[wire, shots[chosen == number]] = True
        return shots[chosen == 0]

    def _apply_gate(self, each: Timed, shots: np.ndarray, wires: Sequence[int]) -> None:
        if self.noise.has_leakage:
            shots = self._leak(each, shots, wires)
        kraus = list_kraus_operators(each.gate)
        if len(kraus) == 1:
            self._apply(shots, kraus[0], wires)
        else:
            self._apply_channel(shots, list(kraus), wires)
        error = self.noise.compute_depolarizing(each)
        erred = self._draw_shots(shots, error) if error else shots[:0]
        # Each digit in base 4 is one qubit's Pauli, and they are not all the identity.
        errors = self.rng.integers(1, 4 ** len(wires), len(erred))
        for digit, wire in enumerate(wires if len(erred) else ()):
            for letter in (1, 2, 3):
                self._apply(erred[errors // 4**digit % 4 == letter], _PAULIS[letter], [wire])

    def act(self, each: Timed) -> None:
        """Carries out one operation, in the shots in which its conditions hold."""
        if isinstance(each.gate, cirq.MeasurementGate):
            self._measure(each, each.gate)
            return
        wires = [self.position[qubit] for qubit in each.op.qubits]
        fires = np.ones(len(self.everyone), bool)
        for condition in each.op.classical_controls:
            fires &= np.asarray(bind(condition, self.bits).holds(self.record.__getitem__), bool)
        self.fired.update(dict.fromkeys(each.op.qubits, fires))
        shots = np.flatnonzero(fires) if each.op.classical_controls else self.everyone
        if isinstance(each.gate, cirq.ResetChannel):
            self._reset(shots, wires[0])
        else:
            self._apply_gate(each, shots, wires)


def follow(
    timeline: Timeline, noise: NoiseValues, shots: int, rng: np.random.Generator
) -> dict[str, np.ndarray]:
    """Each key's records, with the axes (shot, time measured, qubit)."""
    if len(noise.qubits) > MAX_QUBITS:
        raise LimitError(
            f"Under ZZ, slow noise or leakage, {len(noise.qubits)} joined qubits pass the limit of "
            f"{MAX_QUBITS}."
        )
    size = max(1, _BATCH_ENTRIES >> len(noise.qubits))
    parts: dict[str, list[np.ndarray]] = {}
    for start in range(0, shots, size):
        batch = _Kets(noise, min(size, shots - start), rng)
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
