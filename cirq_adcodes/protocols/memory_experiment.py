"""The six-state memory experiment, compiled for a device."""

from __future__ import annotations

from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any

import cirq
import numpy as np

from cirq_adcodes.calibration.device import Device
from cirq_adcodes.calibration.named_devices import DeviceLike
from cirq_adcodes.calibration.qubit_labels import label_of, listed
from cirq_adcodes.circuits.classical_control import control_choices, static_branches
from cirq_adcodes.circuits.clifford_decoding import cnot_count
from cirq_adcodes.circuits.final_readout import STATES
from cirq_adcodes.codes.named_codes import CodeLike
from cirq_adcodes.compiler.circuit_compiler import on_layout
from cirq_adcodes.compiler.placement import Candidates, Layout, place, slot_graph_of
from cirq_adcodes.compiler.routing import SlotGraph
from cirq_adcodes.noise.noise_values import Scale
from cirq_adcodes.noise.timeline import duration_ns, timed
from cirq_adcodes.protocols.bare_qubit import bare_tasks, best_bare
from cirq_adcodes.protocols.likelihood_decoder import with_likelihood_decoders
from cirq_adcodes.protocols.memory_options import MemoryOptions
from cirq_adcodes.protocols.memory_scheme import Draft, Pieces, Scheme, pieces_of, scheme_for
from cirq_adcodes.protocols.outcomes import TRAJECTORIES, Outcome, expected, fidelity_of
from cirq_adcodes.protocols.task import Task
from cirq_adcodes.support.sweep import as_list, sweep
from cirq_adcodes.support.units import DurationsLike, nanoseconds

#: Qubits are chosen for this fraction of the median T1, so that all waits of a sweep share them.
REFERENCE_WAIT = 0.05

_FLIP = cirq.PhasedXZGate(x_exponent=1, z_exponent=0, axis_phase_exponent=0)


@dataclass(frozen=True, eq=False)
class Experiment:
    """Prepare each cardinal state on every logical qubit, encode, wait, and read it out.

    Attributes:
        scheme: The code, device and options.
        wait_ns: The total idle time, which the rounds split into equal parts.
        layout: The code's qubits in order, then any ancillas.
    """

    scheme: Scheme
    wait_ns: float
    layout: Layout
    pieces: Pieces

    @cached_property
    def model(self) -> Device:
        """The device as `adaptive_tasks` see it: static circuits wait for no feed-forward."""
        device = self.scheme.device
        return (
            replace(device, latency_ns=0)
            if self.scheme.control == "static" and self.scheme.rounds
            else device
        )

    @cached_property
    def adaptive_tasks(self) -> list[Task]:
        """The code's circuits with their classical control. Static ones add up to exactly these."""
        scheme, qubits = self.scheme, self.layout[: self.scheme.code.n]
        time = self.wait_ns / (scheme.rounds + 1) / (1 + scheme.echo)
        idle = [cirq.Moment(cirq.WaitGate(cirq.Duration(nanos=time)).on_each(qubits))] * (time > 0)
        idle = [*idle, cirq.Moment(_FLIP.on_each(qubits))] * 2 if scheme.echo else idle
        middle = [*idle, *(moment for each in self.pieces.rounds for moment in (*each, *idle))]
        tasks = [
            Task("code", state, cirq.Circuit.from_moments(*self.pieces.starts[state], *middle, *end), decoder)
            for state, (basis, _) in STATES.items()
            for end, decoder in self.pieces.ends[basis]
        ]
        return with_likelihood_decoders(tasks, self.model) if scheme.decoder == "likelihood" else tasks

    @cached_property
    def durations_ns(self) -> dict[str, float]:
        """For each state, from the first gate to the end of the last measurement of its shortest circuit."""
        times = [(task.state, duration_ns(task.circuit, self.model)) for task in self.adaptive_tasks]
        return {state: min(time for each, time in times if each == state) for state in STATES}

    @cached_property
    def branches(self) -> int:
        """The number of static circuits that stand for each adaptive one."""
        if self.scheme.control != "static":
            return 1
        return len(
            control_choices(cirq.Circuit.from_moments(*(m for each in self.pieces.rounds for m in each)))
        )

    def bare(self, scale: Scale | None = None) -> tuple[cirq.Qid, float]:
        """The best single one of the qubits used, and its fidelity over the same elapsed time."""
        return best_bare(self.layout, self.scheme.device, self.durations_ns, scale)

    @cached_property
    def tasks(self) -> list[Task]:
        """Every circuit to be run, for the code and for the bare qubit."""
        device, tasks = self.scheme.device, self.adaptive_tasks

        def idle_in_place_of(op: cirq.Operation) -> list[cirq.Operation]:
            time = timed(op, device).ns
            return [cirq.wait(qubit, nanos=time) for qubit in op.qubits if time]

        if self.scheme.control == "static":
            tasks = [
                Task("code", task.state, circuit, task.decoder.keeping(keep))
                for task in tasks
                for circuit, keep in static_branches(task.circuit, idle_in_place_of)
            ]
        return tasks + bare_tasks(self.bare()[0], device, self.durations_ns, self.scheme.echo)

    def outcomes(
        self,
        scale: Scale | None = None,
        *,
        trajectories: int = TRAJECTORIES,
        seed: int = 0,
        postselect: bool = True,
    ) -> list[Outcome]:
        return [
            expected(
                task, self.model, scale, trajectories=trajectories, seed=(seed, i), postselect=postselect
            )
            for i, task in enumerate(self.adaptive_tasks)
        ]

    def fidelity(self, scale: Scale | None = None) -> float:
        return fidelity_of(self.outcomes(scale, postselect=False)).value

    def setting(self) -> dict[str, Any]:
        """The columns that say which experiment a row is about."""
        scheme = self.scheme
        return {
            "code": scheme.code.name,
            "device": scheme.device.name,
            "wait_ns": self.wait_ns,
            "rounds": scheme.rounds,
            "recovery": scheme.recovery,
            "control": scheme.control if scheme.rounds else "static",
            "decoder": scheme.decoder,
            "basis_dependent": scheme.decoder == "likelihood",
            "echo": scheme.echo,
            "device_accepts": scheme.device_accepts,
            "qubits": listed(self.layout[: scheme.code.n]),
            "ancillas": listed(self.layout[scheme.code.n :]),
            "bare_qubit": label_of(self.bare()[0]),
            "elapsed_ns": float(np.mean(list(self.durations_ns.values()))),
            "circuits": self.branches * len(self.adaptive_tasks) + len(STATES),
        }


@lru_cache(maxsize=1024)
def _gates_on(draft: Draft, slot_graph: SlotGraph) -> float:
    runs = draft.gate_runs.runs
    if not slot_graph.joins(link for run in runs for link in run):
        return np.inf
    return sum(len(run) + slot_graph.route(run, 8).cost for run in runs)


@lru_cache(maxsize=16)
def _placed_pieces(draft: Draft, slot_graph: SlotGraph, gate: str, layout: Layout) -> Pieces:
    starts, rounds, ends = pieces_of(draft, slot_graph, gate)
    return Pieces(
        {state: on_layout(moments, layout) for state, moments in starts.items()},
        [on_layout(moments, layout) for moments in rounds],
        {basis: [(on_layout(m, layout), decoder) for m, decoder in each] for basis, each in ends.items()},
    )


def compiled(scheme: Scheme, wait_ns: float) -> Experiment:
    """The experiment on `scheme.qubits`, with the decoder that routes best there."""
    device, options = scheme.device, []
    for draft in scheme.drafts(wait_ns, scheme.qubits):
        layout = scheme.qubits
        if draft.gate_runs.size > len(layout):
            layout = place(draft.gate_runs, device, pinned=layout, exclude=scheme.exclude).layouts[0]
        slot_graph = slot_graph_of(layout, device)
        options.append((_gates_on(draft, slot_graph), draft, slot_graph, layout))
    gates, draft, slot_graph, layout = min(options, key=lambda option: option[0])
    if gates == np.inf:
        raise ValueError(f"The qubits {listed(scheme.qubits)} are not joined by working couplers.")
    return Experiment(scheme, wait_ns, layout, _placed_pieces(draft, slot_graph, device.gate, layout))


def reference_wait_ns(device: Device) -> float:
    rate = float(np.median([device.qubits[q].decay_rate for q in device.usable_qubits]))
    return REFERENCE_WAIT / rate if rate else 0.0


def candidates(scheme: Scheme, wait_ns: float) -> Candidates:
    """Layouts for the decoder that needs the fewest gates on this device's graph."""
    device = scheme.device
    typical = sorted(device.usable_qubits, key=lambda q: device.qubits[q].decay_rate)[
        len(device.usable_qubits) // 2
    ]
    best: tuple[float, Candidates] | None = None
    for draft in scheme.drafts(wait_ns, (typical,) * scheme.code.n):
        runs, cnots = draft.gate_runs.runs, cnot_count(draft.wired.decoding.gates)
        if best and best[0] <= cnots:
            break
        found = place(draft.gate_runs, device, wait_ns=wait_ns, exclude=scheme.exclude)
        cost = cnots + found.added_gates / max(len(runs), 1)
        best = (cost, found) if best is None or cost < best[0] else best
    assert best is not None
    return best[1]


def placed(scheme: Scheme) -> Scheme:
    """The scheme on the best of the likeliest layouts, by its exact predicted fidelity."""
    if scheme.qubits:
        return scheme
    n, wait_ns = scheme.code.n, reference_wait_ns(scheme.device)
    # With reset, every round is the same circuit, so one of them decides.
    trial = replace(
        scheme,
        decoder="table",
        rounds=min(scheme.rounds, 1 if scheme.device.reset_ns is not None else scheme.rounds),
    )
    found = candidates(trial, wait_ns)
    size = len(found.layouts[0])
    alike = np.ptp(found.errors) < 1e-12
    count = 1 if alike or size > 9 else 12 if size <= 5 else 3
    layouts = list(dict.fromkeys(layout[:n] for layout in found.layouts))[:count]
    if len(layouts) > 1:
        first = compiled(replace(trial, qubits=layouts[0]), wait_ns)
        layouts = layouts[: max(1, 600 // len(first.adaptive_tasks[-1].circuit))]
    if len(layouts) > 1:
        layouts.sort(
            key=lambda layout: -round(compiled(replace(trial, qubits=layout), wait_ns).fidelity(), 12)
        )
    return replace(scheme, qubits=layouts[0])


def plan(
    code: CodeLike,
    device: DeviceLike,
    wait: Any,
    rounds: Any,
    executor: Executor | None = None,
    **options: Any,
) -> list[tuple[Scheme, float]]:
    """Each placed scheme with each wait. All arguments are checked before any is placed."""
    waits = list(dict.fromkeys(map(nanoseconds, as_list(wait))))
    options |= {name: as_list(options[name]) for name in ("qubits", "exclude") if name in options}
    schemes = [scheme_for(code, device, count, **options) for count in dict.fromkeys(as_list(rounds))]
    if not waits or not schemes:
        raise ValueError("Give at least one wait and one number of rounds.")
    return [(scheme, wait_ns) for scheme in sweep(placed, schemes, executor=executor) for wait_ns in waits]


def experiments_for(
    code: CodeLike,
    device: DeviceLike,
    wait: DurationsLike,
    rounds: int | Sequence[int],
    options: MemoryOptions,
    executor: Executor | None = None,
) -> list[Experiment]:
    """One experiment for each number of rounds and each wait."""
    return [compiled(*point) for point in plan(code, device, wait, rounds, executor, **vars(options))]


def memory_experiment(
    code: CodeLike, device: DeviceLike, wait: Any, rounds: int = 0, **options: Any
) -> Experiment:
    """One experiment, whose `tasks` hold its circuits. It takes the options of `predict`."""
    return compiled(placed(scheme_for(code, device, rounds, **options)), nanoseconds(wait))
