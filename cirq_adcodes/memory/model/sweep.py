"""A memory experiment compiled once, and evaluated for many waits and many variants of the noise."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import cirq
import numpy as np

from cirq_adcodes.calibration.device import Device
from cirq_adcodes.calibration.qubit_labels import Pair
from cirq_adcodes.circuits.classical_control import list_control_choices
from cirq_adcodes.circuits.final_readout import STATES
from cirq_adcodes.compiler.placement import Layout
from cirq_adcodes.memory.circuits.assembly import SweptCircuits, assemble_circuits, list_couplers_to_undo
from cirq_adcodes.memory.circuits.layouts import compile_pieces
from cirq_adcodes.memory.circuits.options import Scheme
from cirq_adcodes.memory.circuits.pieces import Pieces
from cirq_adcodes.memory.model.lowering import Lowering, Timelines, names_of
from cirq_adcodes.memory.model.scores import ReadoutChances, SweptFigures, bits_to_score, figures_from
from cirq_adcodes.noise.batch_axes import STATE, WAIT, lay_along
from cirq_adcodes.noise.noise_values import NoiseValues
from cirq_adcodes.noise.timeline import Timeline, sum_elapsed_ns, time_in_lockstep
from cirq_adcodes.prediction.network_evaluation import Sampling, chances_of_each
from cirq_adcodes.prediction.network_steps import TooWideToRepeatError
from cirq_adcodes.recovery.named_recoveries import build_recovery, is_clifford

#: Rounds beyond this many repeat the last, as one map raised to a power.
WRITTEN_ROUNDS = 3
_WAITS_AT_ONCE = 128


def _rounds_to_write(scheme: Scheme) -> int:
    """All of them, unless they are alike and the last readout needs none of their records."""
    alike = scheme.device.reset_ns is not None and scheme.control != "static" and is_clifford(scheme.recovery)
    if (
        scheme.rounds > WRITTEN_ROUNDS
        and alike
        and not build_recovery(scheme.code, scheme.recovery, None).can_fail
    ):
        return WRITTEN_ROUNDS
    return scheme.rounds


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
        """The device as circuits with classical control see it: static ones wait for no feed-forward."""
        static = self.scheme.control == "static" and self.scheme.rounds
        return replace(self.scheme.device, latency_ns=0) if static else self.scheme.device

    @cached_property
    def noise(self) -> NoiseValues:
        return NoiseValues.of(self.scheme.device, self.layout)

    def _circuits_for(self, known: NoiseValues) -> SweptCircuits:
        waits = lay_along(WAIT, self.waits_ns)
        scheme, gates = self.scheme, self.undone_by_gates
        return assemble_circuits(
            scheme, self.layout, self.pieces, waits, model=self.model, known=known, undone_by_gates=gates
        )

    @cached_property
    def circuits(self) -> SweptCircuits:
        return self._circuits_for(self.noise)

    def _timed(self, circuits: SweptCircuits) -> Timelines:
        def timelines(parts: Sequence[Sequence[cirq.Moment]]) -> list[Timeline]:
            distinct = {id(moments): moments for moments in parts}
            found = {key: time_in_lockstep(moments, self.model) for key, moments in distinct.items()}
            return [found[id(moments)] for moments in parts]

        ends = [end.moments for end in circuits.ends]
        start = time_in_lockstep(circuits.start, self.model)
        return Timelines(start, timelines(circuits.waits), timelines(circuits.rounds), timelines(ends))

    @cached_property
    def _timelines(self) -> Timelines:
        return self._timed(self.circuits)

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
        return (total + lay_along(STATE, shortest) + lay_along(WAIT, np.zeros(len(self.waits_ns)))).round(9)

    @cached_property
    def branches(self) -> int:
        """The number of static circuits that stand for each one with classical control."""
        if self.scheme.control != "static":
            return 1
        return len(
            list_control_choices(cirq.Circuit.from_moments(*(m for each in self.pieces.rounds for m in each)))
        )

    def readouts(
        self, sampling: Sampling, noise: NoiseValues | None = None, *, known: bool = False
    ) -> list[ReadoutChances]:
        """The chances of each readout's records.

        Args:
            sampling: For any average over slow noise that has no closed form.
            noise: What the qubits really do, if not what the device says.
            known: Whether the circuits undo the phases of that `noise`, and not the device's.
        """
        timelines = self._timed(self._circuits_for(noise)) if known and noise else self._timelines
        lowering = Lowering(self.scheme, timelines, self.circuits.ends, noise or self.noise)
        try:
            lowered = lowering.cheapest(only_waits_vary=noise is None and len(self.waits_ns) > 1)
        except TooWideToRepeatError:
            _, pieces = compile_pieces(self.scheme, self.waits_ns[0], self.scheme.rounds)
            return replace(self, pieces=pieces).readouts(sampling, noise, known=known)
        found = chances_of_each(*lowered, noise or self.noise, sampling)
        return [
            ReadoutChances(end.basis, end.decoder, each, bits_to_score(end.decoder, names_of(end)).visible)
            for end, each in zip(self.circuits.ends, found, strict=True)
        ]

    def figures(
        self, sampling: Sampling, noise: NoiseValues | None = None, *, known: bool = False
    ) -> SweptFigures:
        """As for `readouts`. A likelihood decoder learns from `noise` only if that is `known`."""
        readouts = self.readouts(sampling, noise, known=known)
        if self.scheme.decoder != "likelihood":
            return figures_from(readouts, len(self.waits_ns))
        exact = all(len(each.chances) == 1 for each in readouts)
        if exact and (known or not noise):
            trained_on = readouts
        elif known:
            trained_on = self.readouts(Sampling(sampling.draws, TRAINING.seed), noise, known=True)
        else:
            trained_on = self.training
        return figures_from(readouts, len(self.waits_ns), trained_on=trained_on)

    @cached_property
    def training(self) -> list[ReadoutChances]:
        """What a likelihood decoder learns from."""
        return self.readouts(TRAINING)


#: The likelihood decoder has draws of its own, so that it is never scored on them.
TRAINING = Sampling(256, (1, 1))


def compile_sweeps(scheme: Scheme, waits_ns: Sequence[float]) -> list[Sweep]:
    """The placed scheme at these waits, in as few sweeps as their gates allow."""
    known = NoiseValues.of(scheme.device, scheme.qubits)
    groups: dict[tuple[float | None, tuple[Pair, ...]], list[float]] = {}
    for wait in waits_ns:
        built_for = None if is_clifford(scheme.recovery) else wait
        groups.setdefault((built_for, list_couplers_to_undo(scheme, known, wait)), []).append(wait)
    found = []
    for (_, gates), waits in groups.items():
        layout, pieces = compile_pieces(scheme, waits[0], _rounds_to_write(scheme))
        # Each sweep is also evaluated at no wait, so a few waits should share that. Only rounds on
        # ancillas hold the whole state for all of them at once.
        fewest = 1 if scheme.stays_encoded else 4
        at_once = max(fewest, _WAITS_AT_ONCE >> 2 * max(len(layout) - 7, 0))
        found += [
            Sweep(scheme, tuple(waits[i : i + at_once]), layout, pieces, gates)
            for i in range(0, len(waits), at_once)
        ]
    return found
