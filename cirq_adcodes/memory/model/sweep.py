"""A memory experiment compiled once, and evaluated for many waits and many variants of the noise."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import cirq
import numpy as np

from cirq_adcodes.calibration.device import Device
from cirq_adcodes.calibration.qubit_labels import Pair
from cirq_adcodes.calibration.values import Value
from cirq_adcodes.circuits.classical_control import list_control_choices
from cirq_adcodes.circuits.final_readout import STATES
from cirq_adcodes.compiler.placement import Layout
from cirq_adcodes.memory.circuits.assembly import SweptCircuits, assemble_circuits, list_couplers_to_undo
from cirq_adcodes.memory.circuits.layouts import compile_exact_pieces
from cirq_adcodes.memory.circuits.options import Scheme
from cirq_adcodes.memory.circuits.pieces import Pieces
from cirq_adcodes.memory.circuits.short_choice import ShortChoice, list_short_choices
from cirq_adcodes.memory.circuits.short_pieces import compile_short_pieces
from cirq_adcodes.memory.model import likelihood_decoder
from cirq_adcodes.memory.model.outcomes import choose_bits
from cirq_adcodes.noise.batch_axes import STATE, WAIT, lay_along
from cirq_adcodes.noise.noise_values import NoiseValues
from cirq_adcodes.noise.timeline import Timeline, list_operations, sum_elapsed_ns, time_in_lockstep
from cirq_adcodes.prediction.engines import Prediction, predict_records
from cirq_adcodes.prediction.families import Chances, Ending, Family, Sampling
from cirq_adcodes.prediction.lowering import split_after_round
from cirq_adcodes.records.bits import name_key_bits
from cirq_adcodes.records.scores import (
    Figures,
    Scored,
    estimate_figures,
    estimate_mean,
    linearize_states,
    score_records,
)
from cirq_adcodes.recovery.named_recoveries import build_recovery, is_clifford

#: The most waits in a sweep of up to 7 qubits. Each further qubit takes four times the memory.
_WAITS_AT_ONCE = 128


def _count_rounds_to_write(scheme: Scheme) -> int:
    """The rounds to compile: all, unless they are alike and the last readout needs none of their records.

    The last round that is written out then stands for the rest. It must begin and end with the same qubits
    in use. That holds from the second round in place, and from the third on ancillas. Where gates take no
    time, three rounds are few enough for an exact average over slow noise, so all three are written.
    """
    device = scheme.device
    fewest = 3 if scheme.stays_encoded or not device.one_qubit_ns else 2
    alike = device.reset_ns is not None and scheme.control != "static" and is_clifford(scheme.recovery)
    if scheme.rounds > fewest and alike and not build_recovery(scheme.code, scheme.recovery, None).can_fail:
        return fewest
    return scheme.rounds


class _Timelines(NamedTuple):
    start: Timeline
    waits: list[Timeline]
    rounds: list[Timeline]
    ends: list[Timeline]


def _list_bit_names(*timelines: Timeline) -> list[str]:
    gates = [each.gate for timeline in timelines for each in list_operations(timeline)]
    measurements = [gate for gate in gates if isinstance(gate, cirq.MeasurementGate)]
    return [name for gate in measurements for name in name_key_bits(gate.key, gate.num_qubits())]


class ScoredSweep(NamedTuple):
    """A sweep's prediction, and the scores of each of its circuits: two states for each ending in turn."""

    prediction: Prediction
    circuits: list[Scored]

    @property
    def figures(self) -> Figures:
        """The fidelity, the post-selected fidelity and the acceptance, with the axes (wait, variant)."""
        return estimate_figures(self.circuits)

    def differentiate(self, values: Sequence[Value]) -> np.ndarray:
        """The derivatives of the fidelity by the device's `values`, with the axes (value, wait)."""
        # To first order the fidelity is a weighted sum of the records' chances, with these weights.
        by_circuit = [each[:, 0] / len(STATES) for each in linearize_states(self.circuits)]
        # Each ending has two states and one sum, which gives the axes (wait, state, sum, record).
        by_ending = [
            np.stack(by_circuit[i : i + 2], axis=1)[:, :, None] for i in range(0, len(by_circuit), 2)
        ]
        slopes = self.prediction.differentiate(values, by_ending)
        return np.sum([each.sum(axis=(2, 3)) for each in slopes], axis=0)


@dataclass(frozen=True, eq=False)
class Sweep:
    """A placed scheme at several waits that share their gates.

    Attributes:
        scheme: The code, device and options.
        waits_ns: The waits.
        layout: The code's qubits in order, then any ancillas and spacers.
        pieces: The gates. They may have fewer rounds than the scheme, if the last one repeats.
        undone_by_gates: The couplers whose ZZ is undone by gates.
    """

    scheme: Scheme
    waits_ns: tuple[float, ...]
    layout: Layout
    pieces: Pieces
    undone_by_gates: tuple[Pair, ...]

    @cached_property
    def model(self) -> Device:
        """The device that times the circuits.

        Static circuits are predicted as the one circuit with classical control that they add up to. They
        wait for no feed-forward, so for them this device has no latency.
        """
        static = self.scheme.control == "static" and self.scheme.rounds
        return replace(self.scheme.device, latency_ns=0) if static else self.scheme.device

    @cached_property
    def noise(self) -> NoiseValues:
        """The device's own noise on the layout."""
        return NoiseValues.of(self.scheme.device, self.layout)

    def _assemble(self, known: NoiseValues) -> SweptCircuits:
        """The circuits, with the rotations that undo the phases of the `known` noise."""
        waits = lay_along(WAIT, self.waits_ns)
        scheme, gates = self.scheme, self.undone_by_gates
        return assemble_circuits(
            scheme, self.layout, self.pieces, waits, model=self.model, known=known, undone_by_gates=gates
        )

    @cached_property
    def circuits(self) -> SweptCircuits:
        """The circuits for all the waits, which undo the phases that the device is known to have."""
        return self._assemble(self.noise)

    def _build_timelines(self, circuits: SweptCircuits) -> _Timelines:
        def time_each(parts: Sequence[Sequence[cirq.Moment]]) -> list[Timeline]:
            # Equal waits or rounds may be one and the same list, which is then timed only once.
            distinct = {id(moments): moments for moments in parts}
            found = {key: time_in_lockstep(moments, self.model) for key, moments in distinct.items()}
            return [found[id(moments)] for moments in parts]

        ends = [end.moments for end in circuits.ends]
        start = time_in_lockstep(circuits.start, self.model)
        return _Timelines(start, time_each(circuits.waits), time_each(circuits.rounds), time_each(ends))

    @cached_property
    def _timelines(self) -> _Timelines:
        return self._build_timelines(self.circuits)

    @cached_property
    def durations_ns(self) -> np.ndarray:
        """For each wait and state, from the first gate to the end of its shortest circuit."""
        start, waits, rounds, ends = self._timelines
        total = sum(map(sum_elapsed_ns, (start, *waits, *rounds)))
        if len(rounds) < self.scheme.rounds:
            total = total + (self.scheme.rounds - len(rounds)) * sum_elapsed_ns(waits[-2] + rounds[-1])
        lengths = [
            (end.basis, sum_elapsed_ns(timeline))
            for end, timeline in zip(self.circuits.ends, ends, strict=True)
        ]
        shortest = [min(ns for each, ns in lengths if each == basis) for basis, _ in STATES.values()]
        # Adding zeros gives the result its `WAIT` axis, also where no time depends on the wait.
        return (total + lay_along(STATE, shortest) + lay_along(WAIT, np.zeros(len(self.waits_ns)))).round(9)

    @cached_property
    def branches(self) -> int:
        """The number of static circuits that stand for each one with classical control."""
        if self.scheme.control != "static":
            return 1
        moments = [moment for one_round in self.pieces.rounds for moment in one_round]
        return len(list_control_choices(cirq.Circuit.from_moments(*moments)))

    def _build_family(self, timelines: _Timelines) -> Family:
        start, waits, rounds, ends = timelines
        # A period ends with its round's last reset or correction. The rest of that round begins the next.
        periods, tail = [], start
        for wait, one_round in zip(waits, rounds, strict=False):
            first, rest = split_after_round(one_round)
            periods.append(tail + wait + first)
            tail = rest
        endings, checks, earlier = [], dict[str, int](), _list_bit_names(*rounds)
        for end, timeline in zip(self.circuits.ends, ends, strict=True):
            bits, own_checks = choose_bits(end.decoder, earlier + _list_bit_names(timeline))
            states = [number for number, (basis, _) in enumerate(STATES.values()) if basis == end.basis]
            endings.append(Ending(timeline, bits, states))
            checks |= own_checks
        repeats = self.scheme.rounds - len(rounds) + 1
        return Family(
            frozenset(self.layout),
            endings,
            periods,
            tail=tail + waits[-1],
            waits=len(self.waits_ns),
            repeats=repeats,
            checks=checks,
        )

    def predict(
        self, sampling: Sampling, noise: NoiseValues | None = None, *, known: bool = False
    ) -> Prediction:
        """The chances of each readout's records.

        Args:
            sampling: For whatever has no closed form.
            noise: What the qubits really do, if not what the device says.
            known: Whether the circuits undo the phases of that `noise`, and not the device's.
        """
        timelines = self._build_timelines(self._assemble(noise)) if known and noise else self._timelines
        return predict_records(self._build_family(timelines), noise or self.noise, sampling)

    @cached_property
    def training(self) -> list[Chances]:
        """What a likelihood decoder learns from."""
        return self.predict(likelihood_decoder.TRAINING).chances

    def _choose_training(
        self, prediction: Prediction, noise: NoiseValues | None, known: bool
    ) -> list[Chances]:
        """What a likelihood decoder learns from: exact chances, or other draws than it is scored on."""
        if all(each.is_exact for each in prediction.chances) and (known or not noise):
            return prediction.chances
        if known:
            sampling = prediction.sampling._replace(seed=likelihood_decoder.TRAINING.seed)
            return self.predict(sampling, noise, known=True).chances
        return self.training

    def score(
        self, sampling: Sampling, noise: NoiseValues | None = None, *, known: bool = False
    ) -> ScoredSweep:
        """`predict` with its scores. A likelihood decoder learns from `noise` only if that is `known`."""
        prediction, circuits = self.predict(sampling, noise, known=known), []
        learns = self.scheme.decoder == "likelihood"
        training = self._choose_training(prediction, noise, known) if learns else prediction.chances
        for end, found, taught in zip(self.circuits.ends, prediction.chances, training, strict=True):
            decoder, records = end.decoder, likelihood_decoder.list_records(found)
            for bit in (0, 1):
                scores = score_records(decoder, [bit] * len(decoder.outcomes), records)
                if learns:
                    flips = likelihood_decoder.find_overruled(decoder, taught)
                    flipped = flips[..., likelihood_decoder.number_final_records(found)[0]]
                    is_right = (records.where(decoder.outcomes[0]) ^ flipped) == bit
                    scores = scores._replace(score=is_right & ~records.where(decoder.failure))
                circuits.append(Scored((end.basis, bit), scores, found.estimates[..., bit, :], found.shots))
        return ScoredSweep(prediction, circuits)

    def predict_fidelity(
        self, sampling: Sampling, noise: NoiseValues | None = None, *, known: bool = False
    ) -> np.ndarray:
        """The fidelity from `score`, with the axes (wait, variant)."""
        return estimate_mean(self.score(sampling, noise, known=known).circuits).value


def compile_pieces(scheme: Scheme, wait_ns: float, rounds: int) -> tuple[Layout, Pieces]:
    """The layout and the pieces of a placed scheme, with so many `rounds` written out.

    Of synthesised circuits of several lengths, it takes those with the best predicted fidelity.
    """
    choices = list_short_choices(scheme, wait_ns)
    if not choices:
        return compile_exact_pieces(scheme, wait_ns, rounds)
    # All rounds have the same gates, so one of them decides.
    trial = replace(scheme, rounds=min(scheme.rounds, 1), decoder="table")
    trial_ns = wait_ns * (trial.rounds + 1) / (scheme.rounds + 1)
    gates = list_couplers_to_undo(trial, NoiseValues.of(scheme.device, scheme.qubits), trial_ns)

    def predict(choice: ShortChoice) -> float:
        swept = Sweep(trial, (trial_ns,), *compile_short_pieces(trial, choice, trial.rounds), gates)
        return round(swept.predict_fidelity(Sampling(32, 0, 32)).item(), 7)

    return compile_short_pieces(scheme, max(choices, key=predict) if choices[1:] else choices[0], rounds)


def compile_sweeps(scheme: Scheme, waits_ns: Sequence[float]) -> list[Sweep]:
    """The placed scheme at these waits, in as few sweeps as their gates allow."""
    known = NoiseValues.of(scheme.device, scheme.qubits)
    groups: dict[tuple[float | None, tuple[Pair, ...]], list[float]] = {}
    for wait in waits_ns:
        # A recovery that is not Clifford depends on γ, so its gates serve only one wait.
        built_for = None if is_clifford(scheme.recovery) else wait
        groups.setdefault((built_for, list_couplers_to_undo(scheme, known, wait)), []).append(wait)
    found = []
    for (_, gates), waits in groups.items():
        layout, pieces = compile_pieces(scheme, waits[0], _count_rounds_to_write(scheme))
        # Each sweep is also evaluated at no wait, so at least a few waits should share that work. Rounds on
        # ancillas cannot afford to, as they hold the whole state for all their waits at once.
        fewest = 1 if scheme.stays_encoded else 4
        at_once = max(fewest, _WAITS_AT_ONCE // 4 ** max(len(layout) - 7, 0))
        found += [
            Sweep(scheme, tuple(waits[i : i + at_once]), layout, pieces, gates)
            for i in range(0, len(waits), at_once)
        ]
    return found
