"""Finding the families among plain circuits, so that what they share is worked out once.

A circuit's *fixed* operations are all but its single-qubit gates and the lengths of its waits. Circuits
with the same fixed operations up to their last wait or round form one family. Their other gates are
stacked into swept ones. That shared part is the *trunk*, which becomes the family's periods and tail.

Each circuit takes a *row*, which is its place along the `WAIT` axis, and a *slot*, which is its place along
`STATE`. Any arrangement gives the right chances. It is quickest where the circuits of one row differ only in
how they start and end.
"""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from functools import lru_cache
from itertools import zip_longest
from typing import NamedTuple

import cirq
import numpy as np

from cirq_adcodes.calibration.device import Device
from cirq_adcodes.noise.batch_axes import drop_constant_axes
from cirq_adcodes.noise.swept_gates import DIAGONAL, SweptPhase, SweptPulse, SweptWait
from cirq_adcodes.noise.timeline import (
    OWN_CLOCKS,
    Timeline,
    build_timeline,
    check_qubits,
    list_keys_read,
    list_operations,
    time_in_lockstep,
)
from cirq_adcodes.prediction.families import Ending, Family
from cirq_adcodes.prediction.lowering import split_after_round

#: A family holds at most this many rows, which bounds its memory.
_MAX_ROWS = 128
#: Runs of pulses of unequal length are stacked by padding the shorter with fewer empty layers than this.
#: Slow noise may act in each of those, so more of them would rule out its exact average.
_MOST_PADDING = 8


class Request(NamedTuple):
    """A compiled circuit, and the names of the bits whose chances are wanted. The rest is as for `Family`."""

    circuit: cirq.AbstractCircuit
    bits: Sequence[str]
    checks: Mapping[str, int] = {}
    drops_flagged: bool = False


class Place(NamedTuple):
    """Where a request stands among the families. `state` counts among its ending's own states."""

    family: int
    ending: int
    wait: int
    state: int


class _Layer(NamedTuple):
    """A moment taken apart: its fixed operations, its single-qubit gates, and its waits."""

    moment: cirq.Moment
    fixed: frozenset[cirq.Operation]
    gates: Mapping[cirq.Qid, cirq.Operation]
    waits_ns: Mapping[cirq.Qid, float]
    #: Whether it waits, resets or corrects, after which a family's shared part may end.
    may_end_trunk: bool

    @property
    def shape(self) -> Hashable:
        """What must be equal for it to be stacked with another, or `None` for a *free* layer.

        A free layer has only single-qubit gates, so it can be stacked with any other free layer.
        """
        return (self.fixed, frozenset(self.waits_ns)) if self.fixed or self.waits_ns else None


_EMPTY = _Layer(cirq.Moment(), frozenset(), {}, {}, False)


@lru_cache(maxsize=8192)
def _find_matrix(gate: cirq.Gate | None) -> np.ndarray | None:
    """The matrix of a gate that can be stacked, or else `None`.

    A stacked gate takes no time where it is diagonal. So a real pulse that happens to be diagonal cannot be
    stacked, as it would lose its duration.
    """
    matrix = None if cirq.is_parameterized(gate) else cirq.unitary(gate)
    is_timed_as_stacked = matrix is not None and (
        abs(matrix[0, 1]) >= DIAGONAL or isinstance(gate, cirq.ZPowGate)
    )
    return matrix if is_timed_as_stacked else None


@lru_cache(maxsize=8192)
def _take_apart(moment: cirq.Moment) -> _Layer:
    fixed, gates, waits = [], {}, {}
    for op in moment:
        gate = op.gate
        if isinstance(gate, cirq.WaitGate) and not cirq.is_parameterized(gate):
            waits.update(dict.fromkeys(op.qubits, float(gate.duration.total_nanos())))
        elif (
            len(op.qubits) == 1
            and isinstance(gate, cirq.EigenGate | cirq.PhasedXZGate)
            and _find_matrix(gate) is not None
        ):
            gates[op.qubits[0]] = op
        else:
            fixed.append(op)
    closes = any(op.classical_controls or isinstance(op.gate, cirq.ResetChannel) for op in fixed)
    return _Layer(moment, frozenset(fixed), gates, waits, closes or bool(waits))


class _Outline(NamedTuple):
    """Layers that have a shape, and the run of free layers before each of them and after the last."""

    shaped: list[_Layer]
    free: list[list[_Layer]]

    @classmethod
    def of(cls, layers: Sequence[_Layer]) -> _Outline:
        """The outline of these layers."""
        outline = cls([], [[]])
        for layer in layers:
            if layer.shape is None:
                outline.free[-1].append(layer)
            else:
                outline.shaped.append(layer)
                outline.free.append([])
        return outline

    @property
    def shape(self) -> Hashable:
        # Whether gates follow the last measurement decides whether that is in mid-circuit.
        last = tuple(layer.moment for layer in self.free[-1])
        lengths = tuple(len(run) // _MOST_PADDING for run in self.free)
        return tuple(layer.shape for layer in self.shaped), last, lengths


def _lay_on_batch_axes(values: np.ndarray) -> np.ndarray:
    """Gives an array whose last axes are (row, slot) the batch axes, with length 1 where it does not vary."""
    return drop_constant_axes(values[..., None, :, None, :])


def _stack_layers(layers: Sequence[_Layer], grid: np.ndarray) -> cirq.Moment:
    """One swept moment. `grid` has, for each row and slot, the number of the layer that stands there."""
    first = layers[0]
    if all(layer is first for layer in layers):
        return first.moment
    ops = [op for op in first.moment if op in first.fixed]
    for qubit in first.waits_ns:
        ops.append(
            SweptWait(_lay_on_batch_axes(np.array([layer.waits_ns[qubit] for layer in layers])[grid])).on(
                qubit
            )
        )
    for qubit in sorted({qubit for layer in layers for qubit in layer.gates}):
        own = [layer.gates.get(qubit) for layer in layers]
        matrices = np.array([np.eye(2) if op is None else _find_matrix(op.gate) for op in own], complex)
        if (abs(matrices[:, 0, 1]) < DIAGONAL).all():
            ops.append(
                SweptPhase(_lay_on_batch_axes(np.angle(matrices[:, 1, 1] / matrices[:, 0, 0])[grid])).on(
                    qubit
                )
            )
        elif own[0] is not None and (matrices == matrices[0]).all():
            ops.append(own[0])
        else:
            ops.append(SweptPulse(_lay_on_batch_axes(matrices.transpose(1, 2, 0)[:, :, grid])).on(qubit))
    return cirq.Moment.from_ops(*ops)


def _stack(outlines: Mapping[tuple[int, int], _Outline], size: tuple[int, int]) -> list[cirq.Moment]:
    """Swept moments for the outlines at these places (row, slot). A neighbour fills each empty place."""
    grid = np.full(size, -1)
    grid[tuple(np.transpose(list(outlines)))] = range(len(outlines))
    for row in grid:
        row[row < 0] = row.max()
    grid[grid[:, 0] < 0] = grid[grid[:, 0].argmax()]
    members = list(outlines.values())
    columns: list = []
    for place in range(len(members[0].free)):
        columns += zip_longest(*(each.free[place] for each in members), fillvalue=_EMPTY)
        if place < len(members[0].shaped):
            columns.append(tuple(each.shaped[place] for each in members))
    return [_stack_layers(layers, grid) for layers in columns]


def _has_measurement(timeline: Timeline) -> bool:
    return any(each.is_measurement for each in list_operations(timeline))


def _split_into_periods(timeline: Timeline) -> tuple[list[Timeline], Timeline]:
    """The periods and the tail. A period ends after each round whose bits no later gate reads."""
    periods: list[Timeline] = []
    start, has_measured = 0, False
    last_read = {
        key: i
        for i, item in enumerate(timeline)
        for each in list_operations([item])
        for key in list_keys_read(each.op)
    }
    needed_until = -1
    for place, item in enumerate([*timeline, None]):
        ops = [] if item is None else list_operations([item])
        keys = [each.gate.key for each in ops if isinstance(each.gate, cirq.MeasurementGate)]
        # A round is known to be over only when the next measurement comes, or the timeline ends.
        if (keys or item is None) and has_measured and needed_until < place:
            period, rest = split_after_round(timeline[start:place])
            if _has_measurement(period) and not _has_measurement(rest):
                periods.append(period)
                start += len(period)
        has_measured = has_measured or bool(keys)
        needed_until = max([needed_until, *(last_read.get(key, -1) for key in keys)])
    return periods, timeline[start:]


class _Gathering:
    """Requests whose shared parts have the same shape, each at a row and a slot."""

    def __init__(self, first: Request) -> None:
        self.first = first
        self.rows: dict[Hashable, int] = {}
        self.slots: dict[int, list[Hashable]] = {}
        self.trunks: dict[tuple[int, int], _Outline] = {}
        self.endings: dict[Hashable, dict[tuple[int, int], _Outline]] = {}

    def add(
        self, bits: Sequence[str], trunk: Sequence[_Layer], ending: _Outline
    ) -> tuple[Hashable, int, int]:
        """Places a request, and gives the key of its ending, its row and its slot.

        Requests share a row if their trunks are the same from the first wait on. They share a slot too
        if they also start alike, and differ in their endings.
        """
        first_wait = next((i for i, layer in enumerate(trunk) if layer.waits_ns), len(trunk))
        moments = tuple(layer.moment for layer in trunk)
        start, middle = moments[:first_wait], moments[first_wait:]
        key, row = (ending.shape, tuple(bits)), self.rows.setdefault(middle, len(self.rows))
        alike, starts = self.endings.setdefault(key, {}), self.slots.setdefault(row, [])
        slot = next(
            (i for i, each in enumerate(starts) if each == start and (row, i) not in alike), len(starts)
        )
        if slot == len(starts):
            starts.append(start)
            self.trunks[row, slot] = _Outline.of(trunk)
        alike[row, slot] = ending
        return key, row, slot

    def build_family(self, device: Device) -> Family:
        """The family of all the requests that were added."""
        size, endings = (len(self.rows), max(map(len, self.slots.values()))), []
        for (_, bits), outlines in self.endings.items():  # type: ignore[misc]
            timeline = time_in_lockstep(_stack(outlines, size), device)
            endings.append(Ending(timeline, bits, sorted({slot for _, slot in outlines})))  # type: ignore[has-type]
        periods, tail = _split_into_periods(
            time_in_lockstep(_stack(self.trunks, size), device, more_follows=True)
        )
        circuit, _, checks, drops_flagged = self.first
        return Family(circuit.all_qubits(), endings, periods, tail, size[0], 1, checks, drops_flagged)


def make_single_family(request: Request, device: Device) -> Family:
    """The family of one circuit."""
    circuit, bits, checks, drops_flagged = request
    ending = Ending(build_timeline(circuit, device), bits)
    return Family(circuit.all_qubits(), [ending], checks=checks, drops_flagged=drops_flagged)


def _split_circuit(circuit: cirq.AbstractCircuit) -> tuple[list[_Layer], list[_Layer]] | None:
    """The layers of its trunk and of its ending, or `None` if it cannot be stacked."""
    if OWN_CLOCKS in circuit.tags:
        return None
    try:
        layers = [_take_apart(moment) for moment in circuit if moment]
    except TypeError:
        # A gate of the user's own need not have a hash.
        return None
    length = max((place + 1 for place, layer in enumerate(layers) if layer.may_end_trunk), default=0)
    trunk, ending = layers[:length], layers[length:]
    return (trunk, ending) if ending and cirq.is_measurement(ending[-1].moment) else None


def stack_requests(requests: Sequence[Request], device: Device) -> tuple[list[Family], list[Place]]:
    """The families that hold the requests, and the place of each request."""
    gatherings: list[_Gathering | Request] = []
    open_by_shape: dict[Hashable, int] = {}
    entries: list[tuple[int, Hashable, int, int]] = []
    for request in requests:
        check_qubits(request.circuit, device)
        parts = _split_circuit(request.circuit) if len(requests) > 1 else None
        if parts is None:
            entries.append((len(gatherings), None, 0, 0))
            gatherings.append(request)
            continue
        trunk, ending = parts
        shape = (
            _Outline.of(trunk).shape,
            request.circuit.all_qubits(),
            *request.checks.items(),
            request.drops_flagged,
        )
        gathering = gatherings[open_by_shape[shape]] if shape in open_by_shape else None
        if not isinstance(gathering, _Gathering) or len(gathering.rows) >= _MAX_ROWS:
            gathering, open_by_shape[shape] = _Gathering(request), len(gatherings)
            gatherings.append(gathering)
        entries.append((open_by_shape[shape], *gathering.add(request.bits, trunk, _Outline.of(ending))))
    families = [
        each.build_family(device) if isinstance(each, _Gathering) else make_single_family(each, device)
        for each in gatherings
    ]
    places = []
    for number, key, row, slot in entries:
        gathering = gatherings[number]
        index = list(gathering.endings).index(key) if isinstance(gathering, _Gathering) else 0
        places.append(Place(number, index, row, families[number].endings[index].states.index(slot)))
    return families, places
