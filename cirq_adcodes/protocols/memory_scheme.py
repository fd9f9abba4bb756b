"""What a memory experiment is to do, and its circuits on the slots of a patch."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple

import cirq
import numpy as np

from cirq_adcodes.calibration.device import Device
from cirq_adcodes.calibration.named_devices import DeviceLike, get_device
from cirq_adcodes.calibration.qubit_labels import QubitsLike
from cirq_adcodes.circuits.classical_control import CONTROLS, assemble
from cirq_adcodes.circuits.final_readout import STATES, Readout, preparation, readouts
from cirq_adcodes.circuits.in_place_rounds import Round, recovery_rounds
from cirq_adcodes.circuits.shot_decoder import DATA_KEY, Decoder
from cirq_adcodes.circuits.wired_recovery import WiredRecovery, undone, wired_recoveries
from cirq_adcodes.codes.code import Code
from cirq_adcodes.codes.named_codes import CodeLike, get_code
from cirq_adcodes.compiler.native_gates import Block, blocks_of, to_native
from cirq_adcodes.compiler.placement import GateRuns, Layout, available_qubits
from cirq_adcodes.compiler.routing import SlotGraph, links_of, route, wire_of
from cirq_adcodes.recovery.named_recoveries import build_recovery, is_clifford, recovery_name
from cirq_adcodes.recovery.qubit_channels import Noise, damping_kraus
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
        return [Draft(wired, *options) for wired in wired_recoveries(recovery)[:1]]


def scheme_for(
    code: CodeLike,
    device: DeviceLike,
    rounds: int = 0,
    *,
    control: str | None = None,
    recovery: str | None = None,
    decoder: str = "table",
    echo: bool = False,
    qubits: QubitsLike = (),
    exclude: QubitsLike = (),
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

    wired: WiredRecovery
    control: str
    rounds: int
    reset: bool

    @cached_property
    def recovery_rounds(self) -> list[Round]:
        return recovery_rounds(self.wired, self.control, self.rounds, reset=self.reset)

    @cached_property
    def readouts(self) -> dict[str, list[Readout]]:
        return {basis: readouts(self.wired, basis) for basis in "ZXY"}

    @cached_property
    def gate_runs(self) -> GateRuns:
        code = self.wired.code
        endings = [self.ending(readout) for each in self.readouts.values() for readout in each]
        parts = [self.wired.decoder, *(step.ops for step in self.recovery_rounds), *endings]
        size = 1 + max(wire_of(q) for ops in parts for op in ops for q in op.qubits)
        runs = dict.fromkeys(map(links_of, parts))
        return GateRuns(
            code.name + " with its ancillas" * (size > code.n), size, tuple(run for run in runs if run)
        )

    @cached_property
    def _used(self) -> int:
        """How many ancillas the rounds leave dirty."""
        n = self.wired.code.n
        wires = (wire_of(q) for step in self.recovery_rounds for op in step.ops for q in op.qubits)
        return 0 if self.reset else max(n, max(wires, default=0) + 1) - n

    def _fresh(self, wire: int) -> int:
        return wire + self._used * (wire >= self.wired.code.n)

    def ending(self, readout: Readout) -> list[cirq.Operation]:
        """The readout and its measurement, on ancillas that no round has left dirty."""
        ops = [*readout.ops, cirq.measure(*map(cirq.LineQubit, readout.wires), key=DATA_KEY)]
        if not self._used:
            return ops
        return [op.transform_qubits(lambda q: cirq.LineQubit(self._fresh(wire_of(q)))) for op in ops]


@lru_cache(maxsize=32)
def _clifford_drafts(code: Code, recovery: str, control: str, rounds: int, reset: bool) -> list[Draft]:
    return [Draft(b, control, rounds, reset) for b in wired_recoveries(build_recovery(code, recovery, None))]


@lru_cache(maxsize=64)
def pieces_of(draft: Draft, slot_graph: SlotGraph, gate: str) -> Pieces:
    """Code qubit i is in slot i during every wait; the encoder is the routed decoder, reversed."""
    wired = draft.wired

    def routed(ops: Iterable[cirq.Operation]) -> tuple[list[Block], tuple[int, ...]]:
        return route(blocks_of(assemble(ops)), slot_graph)

    [(decode, _)], entry = routed(wired.decoder)
    encode, logical = undone(decode), wired.decoding.logical
    inputs = [entry[wire] for wire in logical]
    starts = {state: to_native([([*preparation(state, inputs), *encode], [])], gate) for state in STATES}

    rounds = []
    # Wires in |0⟩ are interchangeable, so only the others need to come back.
    occupied = [*logical, *(() if draft.reset else range(wired.code.n, slot_graph.size))]
    for one_round in draft.recovery_rounds:
        blocks, slots = routed(one_round.ops)
        blocks[-1][0].extend([*slot_graph.swaps_for({slots[w]: entry[w] for w in occupied}), *encode])
        rounds.append(to_native(blocks, gate))
    ends = {
        basis: [
            (to_native(routed(draft.ending(r))[0], gate), r.decoder.after(draft.recovery_rounds, basis))
            for r in each
        ]
        for basis, each in draft.readouts.items()
    }
    return Pieces(starts, rounds, ends)
