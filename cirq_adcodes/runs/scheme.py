"""What a memory experiment is to do, and its circuits on the slots of a patch."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple

import cirq
import numpy as np

from cirq_adcodes.circuits.blueprint import Blueprint, blueprints, undone
from cirq_adcodes.circuits.control import CONTROLS, assemble
from cirq_adcodes.circuits.decoder import DATA_KEY, Decoder
from cirq_adcodes.circuits.readout import STATES, Readout, preparation, readouts
from cirq_adcodes.circuits.rounds import Restoration, restorations
from cirq_adcodes.codes.catalogue import CodeLike, get_code
from cirq_adcodes.codes.code import Code
from cirq_adcodes.hardware.catalogue import DeviceLike, get_device
from cirq_adcodes.hardware.device import Device
from cirq_adcodes.hardware.native import Block, blocks_of, to_native
from cirq_adcodes.hardware.placement import Layout, Workload, available_qubits
from cirq_adcodes.hardware.routing import Patch, links_of, route, wire_of
from cirq_adcodes.recovery.catalogue import build_recovery, is_clifford, recovery_name
from cirq_adcodes.recovery.noise import Noise, damping_kraus
from cirq_adcodes.support.errors import LimitError, check_choice

MAX_ROUNDS = 1000
MAX_CODE_QUBITS = 16
DECODERS = ("table", "likelihood")


@dataclass(frozen=True)
class Scheme:
    """A memory experiment apart from its wait. `qubits` is empty until it has been placed."""

    code: Code
    device: Device
    recovery: str
    control: str
    rounds: int
    decoder: str
    echo: bool
    qubits: Layout
    exclude: Layout

    @property
    def device_accepts(self) -> bool:
        return self.device.feed_forward or self.control != "feed-forward" or self.rounds == 0

    def drafts(self, wait_ns: float, qubits: Layout) -> list[Draft]:
        """The circuits that could serve, with a γ-dependent recovery built for these qubits."""
        options = (self.control if self.rounds else "static", self.rounds, self.device.reset_ns is not None)
        if is_clifford(self.recovery):
            return _clifford_drafts(self.code, self.recovery, *options)
        # The last layer of the encoder adds to each wait, so that γ is not 0 on a real device.
        gate_times = [coupler.two_qubit_ns or 0 for coupler in self.device.usable_couplers.values()]
        time = wait_ns / (self.rounds + 1) + min(gate_times, default=0)
        gammas, dephasing = np.transpose([self.device.qubits[q].idle_noise(time) for q in qubits])
        channels = tuple(map(damping_kraus, gammas, dephasing)) if self.recovery == "optimal" else None
        recovery = build_recovery(self.code, self.recovery, Noise(gammas, channels))
        return [Draft(blueprint, *options) for blueprint in blueprints(recovery)[:1]]


def scheme_for(
    code: CodeLike,
    device: DeviceLike,
    rounds: int = 0,
    *,
    control: str | None = None,
    recovery: str | None = None,
    decoder: str = "table",
    echo: bool = False,
    qubits: Iterable[object] = (),
    exclude: Iterable[object] = (),
) -> Scheme:
    code, device = get_code(code), get_device(device)
    control = control or ("feed-forward" if device.feed_forward else "static")
    check_choice("control", control, CONTROLS)
    check_choice("decoder", decoder, DECODERS)
    pinned, excluded = (device.find(labels) for labels in (qubits, exclude))
    available_qubits(device, code.name, code.n, pinned, excluded)
    if pinned and len(pinned) != code.n:
        raise ValueError(f"{code.name} has {code.n} qubits, but {len(pinned)} are pinned.")
    if code.n > MAX_CODE_QUBITS:
        raise LimitError(
            f"{code.name} has {code.n} qubits, and a memory experiment takes up to {MAX_CODE_QUBITS}. "
            "`adcodes fidelity` and the Bell test go further."
        )
    if rounds != int(rounds) or not 0 <= rounds <= MAX_ROUNDS:
        raise ValueError(f"The number of rounds must be from 0 to {MAX_ROUNDS}, not {rounds}.")
    if decoder == "likelihood" and (code.k > 1 or code.n > 10):
        raise ValueError("The likelihood decoder takes codes with one logical qubit and up to 10 qubits.")
    name = recovery_name(code, recovery)
    return Scheme(code, device, name, control, int(rounds), decoder, echo, pinned, excluded)


class Pieces(NamedTuple):
    """Native moments. A circuit is a start, then waits with rounds between them, then an end."""

    starts: dict[str, list[cirq.Moment]]
    rounds: list[list[cirq.Moment]]
    ends: dict[str, list[tuple[list[cirq.Moment], Decoder]]]


@dataclass(frozen=True, eq=False)
class Draft:
    """An experiment's parts on abstract wires."""

    blueprint: Blueprint
    control: str
    rounds: int
    reset: bool

    @cached_property
    def restorations(self) -> list[Restoration]:
        return restorations(self.blueprint, self.control, self.rounds, reset=self.reset)

    @cached_property
    def readouts(self) -> dict[str, list[Readout]]:
        return {basis: readouts(self.blueprint, basis) for basis in "ZXY"}

    @cached_property
    def workload(self) -> Workload:
        code = self.blueprint.code
        endings = [self.ending(readout) for each in self.readouts.values() for readout in each]
        parts = [self.blueprint.decoder, *(step.ops for step in self.restorations), *endings]
        size = 1 + max(wire_of(q) for ops in parts for op in ops for q in op.qubits)
        runs = dict.fromkeys(map(links_of, parts))
        return Workload(
            code.name + " with its ancillas" * (size > code.n), size, tuple(run for run in runs if run)
        )

    @cached_property
    def _used(self) -> int:
        """How many ancillas the rounds leave dirty."""
        n = self.blueprint.code.n
        wires = (wire_of(q) for step in self.restorations for op in step.ops for q in op.qubits)
        return 0 if self.reset else max(n, max(wires, default=0) + 1) - n

    def _fresh(self, wire: int) -> int:
        return wire + self._used * (wire >= self.blueprint.code.n)

    def ending(self, readout: Readout) -> list[cirq.Operation]:
        """The readout and its measurement, on ancillas that no round has left dirty."""
        ops = [*readout.ops, cirq.measure(*map(cirq.LineQubit, readout.wires), key=DATA_KEY)]
        if not self._used:
            return ops
        return [op.transform_qubits(lambda q: cirq.LineQubit(self._fresh(wire_of(q)))) for op in ops]


@lru_cache(maxsize=32)
def _clifford_drafts(code: Code, recovery: str, control: str, rounds: int, reset: bool) -> list[Draft]:
    return [Draft(b, control, rounds, reset) for b in blueprints(build_recovery(code, recovery, None))]


@lru_cache(maxsize=64)
def pieces_of(draft: Draft, patch: Patch, gate: str) -> Pieces:
    """Code qubit i is in slot i during every wait; the encoder is the routed decoder, reversed."""
    blueprint = draft.blueprint

    def routed(ops: Iterable[cirq.Operation]) -> tuple[list[Block], tuple[int, ...]]:
        return route(blocks_of(assemble(ops)), patch)

    [(decode, _)], entry = routed(blueprint.decoder)
    encode, logical = undone(decode), blueprint.decoding.logical
    inputs = [entry[wire] for wire in logical]
    starts = {state: to_native([([*preparation(state, inputs), *encode], [])], gate) for state in STATES}

    rounds = []
    # Wires in |0⟩ are interchangeable, so only the others need to come back.
    occupied = [*logical, *(() if draft.reset else range(blueprint.code.n, patch.size))]
    for restoration in draft.restorations:
        blocks, slots = routed(restoration.ops)
        blocks[-1][0].extend([*patch.swaps_for({slots[w]: entry[w] for w in occupied}), *encode])
        rounds.append(to_native(blocks, gate))
    ends = {
        basis: [
            (to_native(routed(draft.ending(r))[0], gate), r.decoder.after(draft.restorations, basis))
            for r in each
        ]
        for basis, each in draft.readouts.items()
    }
    return Pieces(starts, rounds, ends)
