"""The six-state memory experiment at one wait, as the circuits that are run."""

from __future__ import annotations

from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import cached_property
from typing import TypedDict

import cirq
import numpy as np

from cirq_adcodes.calibration.device import Device
from cirq_adcodes.calibration.named_devices import DeviceLike
from cirq_adcodes.calibration.qubit_labels import QubitsLike, label_qubit, label_qubits
from cirq_adcodes.circuits.classical_control import static_branches
from cirq_adcodes.circuits.final_readout import STATES
from cirq_adcodes.codes.named_codes import CodeLike
from cirq_adcodes.compiler.placement import Layout
from cirq_adcodes.memory.circuits.assembly import fix_swept_gates, list_couplers_to_undo
from cirq_adcodes.memory.circuits.options import MemoryOptions, Scheme, make_scheme
from cirq_adcodes.memory.circuits.pieces import Pieces
from cirq_adcodes.memory.circuits.task import Task
from cirq_adcodes.memory.model.bare_qubit import Rivals, build_bare_task, group_rivals, predict_rivals_once
from cirq_adcodes.memory.model.likelihood_decoder import overrule_table
from cirq_adcodes.memory.model.outcomes import TRAJECTORIES, Outcome, predict_outcomes
from cirq_adcodes.memory.model.placement import place_scheme
from cirq_adcodes.memory.model.sweep import Sweep, compile_pieces
from cirq_adcodes.noise.noise_values import NoiseValues, Scale
from cirq_adcodes.noise.timeline import compute_duration_ns, time_operation
from cirq_adcodes.prediction.families import Sampling
from cirq_adcodes.support.sweep import as_list, map_in_order
from cirq_adcodes.support.units import DurationLike, DurationsLike, format_duration, to_nanoseconds


class SettingColumns(TypedDict):
    """The columns that say which experiment a row is about."""

    code: str
    device: str
    wait_ns: float
    rounds: int
    recovery: str
    control: str
    decoder: str
    basis_dependent: bool
    echo: bool
    device_accepts: bool
    qubits: str
    ancillas: str
    bare_qubit: str
    elapsed_ns: float
    circuits: int
    protection: str
    round_style: str
    echoes: int
    rivals: str


def describe_setting(
    compiled: Sweep, wait_ns: float, elapsed_ns: float, bare_qubit: cirq.Qid, rivals: Sequence[cirq.Qid]
) -> SettingColumns:
    """The columns for one wait of a sweep."""
    scheme = compiled.scheme
    return {
        "code": scheme.code.name,
        "device": scheme.device.name,
        "wait_ns": wait_ns,
        "rounds": scheme.rounds,
        "recovery": scheme.recovery,
        "control": scheme.control if scheme.rounds else "static",
        "decoder": scheme.decoder,
        "basis_dependent": scheme.decoder == "likelihood",
        "echo": scheme.echo,
        "device_accepts": scheme.device_accepts,
        "qubits": label_qubits(scheme.qubits),
        "ancillas": label_qubits(compiled.layout[scheme.code.n :]),
        "bare_qubit": label_qubit(bare_qubit),
        "elapsed_ns": elapsed_ns,
        "circuits": 2 * compiled.branches * len(compiled.circuits.ends)
        + sum(len(group_rivals(rivals, state, scheme.device)) for state in STATES),
        "protection": scheme.protection,
        "round_style": scheme.round_style,
        "echoes": scheme.echoes,
        "rivals": label_qubits(rivals),
    }


@dataclass(frozen=True, eq=False)
class Experiment:
    """Prepare each cardinal state on every logical qubit, encode, wait, and read it out.

    Attributes:
        scheme: The code, device and options.
        wait_ns: The total idle time, which the rounds split into parts.
        layout: The code's qubits in order, then any ancillas and spacers.
        pieces: Its starts, rounds and readouts, in native gates.
        chip_rivals: How many of the chip's other qubits are run bare too, the likeliest best first.
    """

    scheme: Scheme
    wait_ns: float
    layout: Layout
    pieces: Pieces
    chip_rivals: int = 0

    def __repr__(self) -> str:
        scheme = self.scheme
        return (
            f"<Experiment {scheme.code.name} on {scheme.device.name} ({label_qubits(scheme.qubits)}), "
            f"wait {format_duration(self.wait_ns)}, {scheme.rounds} rounds>"
        )

    @cached_property
    def _sweep(self) -> Sweep:
        known = NoiseValues.of(self.scheme.device, self.scheme.qubits)
        gates = list_couplers_to_undo(self.scheme, known, self.wait_ns)
        return Sweep(self.scheme, (self.wait_ns,), self.layout, self.pieces, gates)

    @property
    def model(self) -> Device:
        """The device that times `adaptive_tasks`. Under static control it has no feed-forward latency."""
        return self._sweep.model

    @cached_property
    def adaptive_tasks(self) -> list[Task]:
        """The code's circuits with their classical control. Static ones add up to exactly these."""
        circuits, tasks = self._sweep.circuits, []
        decoders = [end.decoder for end in circuits.ends]
        if self.scheme.decoder == "likelihood":
            decoders = list(map(overrule_table, decoders, self._sweep.training))
        middle = fix_swept_gates(circuits.middle(), "0")
        for state, (basis, _) in STATES.items():
            start = (
                fix_swept_gates(circuits.start, state)
                if circuits.undoes_phases
                else self.pieces.starts[state]
            )
            for end, decoder in zip(circuits.ends, decoders, strict=True):
                if end.basis == basis:
                    circuit = cirq.Circuit.from_moments(*start, *middle, *fix_swept_gates(end.moments, state))
                    tasks.append(Task("code", state, circuit, decoder))
        return tasks

    @cached_property
    def durations_ns(self) -> dict[str, float]:
        """For each state, from the first gate to the end of the last measurement of its shortest circuit."""
        times = [(task.state, compute_duration_ns(task.circuit, self.model)) for task in self.adaptive_tasks]
        return {state: min(time for each, time in times if each == state) for state in STATES}

    @property
    def branches(self) -> int:
        """The number of static circuits that stand for each adaptive one."""
        return self._sweep.branches

    def _predict_rivals(self, qubits: Sequence[cirq.Qid], scale: Scale | None = None) -> Rivals:
        scheme = self.scheme
        return predict_rivals_once(qubits, scheme.device, self.durations_ns, scheme.rival_pulses, scale)

    @cached_property
    def _rivals(self) -> Rivals:
        return self._predict_rivals(self.scheme.device.usable_qubits if self.chip_rivals else self.layout)

    @property
    def rivals(self) -> list[cirq.Qid]:
        """The qubits that are run bare: all that the code uses, and then the best `chip_rivals` others."""
        ranked = np.argsort(-self._rivals.fidelities.ravel().round(12), kind="stable")
        taken = {*self.layout, *self.scheme.exclude}
        others = [qubit for row in ranked if (qubit := self._rivals.qubits[row]) not in taken]
        return [*self.layout, *others[: self.chip_rivals]]

    def bare(self, scale: Scale | None = None) -> tuple[cirq.Qid, float]:
        """The best of the qubits used and its bare fidelity, with errors multiplied by `scale`."""
        rivals = self._rivals if scale is None else self._predict_rivals(self.layout, scale)
        row, fidelity = rivals.pick_best(self.layout)
        return rivals.qubits[row.item()], fidelity.item()

    @cached_property
    def tasks(self) -> list[Task]:
        """Every circuit to be run, for the code and for the bare qubits."""
        device, tasks = self.scheme.device, self.adaptive_tasks

        def idle_in_place_of(op: cirq.Operation) -> list[cirq.Operation]:
            time = time_operation(op, device).ns
            return [cirq.wait(qubit, nanos=time) for qubit in op.qubits if time]

        if self.scheme.control == "static":
            tasks = [
                Task("code", task.state, circuit, task.decoder.keeping(keep))
                for task in tasks
                for circuit, keep in static_branches(task.circuit, idle_in_place_of)
            ]
        echoes = dict(zip(self._rivals.qubits, self._rivals.echoes.ravel().tolist(), strict=True))
        for state, duration_ns in self.durations_ns.items():
            for group in group_rivals(self.rivals, state, device):
                tasks = [
                    *tasks,
                    build_bare_task(group, [echoes[q] for q in group], state, device, duration_ns),
                ]
        return tasks

    def outcomes(
        self,
        scale: Scale | None = None,
        *,
        trajectories: int = TRAJECTORIES,
        seed: int = 0,
        postselect: bool = True,
    ) -> list[Outcome]:
        """What the model expects of each of `adaptive_tasks`.

        Args:
            scale: Factors on each source of error.
            trajectories: For each circuit that is too large to sum exactly.
            seed: Fixes whatever is sampled.
            postselect: It has no effect, as the shots that pass every check now come at no extra cost.
        """
        sampling = Sampling(4 * trajectories, seed, trajectories)
        return predict_outcomes(self.adaptive_tasks, self.model, scale, sampling)

    def fidelity(self, scale: Scale | None = None) -> float:
        """The predicted fidelity, with each source of error multiplied by its factor in `scale`."""
        noise = scale and NoiseValues.of(self.scheme.device, self.layout, scale)
        return self._sweep.predict_fidelity(Sampling(TRAJECTORIES, 0, TRAJECTORIES), noise).item()

    def setting(self) -> SettingColumns:
        """The columns that say which experiment a row is about."""
        elapsed_ns = float(np.mean(list(self.durations_ns.values())))
        return describe_setting(self._sweep, self.wait_ns, elapsed_ns, self.bare()[0], self.rivals)


def compile_experiment(scheme: Scheme, wait_ns: float) -> Experiment:
    """The experiment of a placed scheme."""
    return Experiment(scheme, wait_ns, *compile_pieces(scheme, wait_ns, scheme.rounds))


def place_schemes(
    code: CodeLike,
    device: DeviceLike,
    rounds: int | Sequence[int],
    options: MemoryOptions,
    executor: Executor | None,
    progress: bool = False,
) -> list[Scheme]:
    """A scheme on chosen qubits for each number of rounds. All are checked before any is placed."""
    schemes = [make_scheme(code, device, count, options) for count in dict.fromkeys(as_list(rounds))]
    if not schemes:
        raise ValueError("Give at least one wait and one number of rounds.")
    if schemes[0].qubits:
        return schemes
    return map_in_order(place_scheme, schemes, executor=executor, progress="placing" if progress else None)


def read_waits(wait: DurationsLike) -> list[float]:
    """The distinct waits in nanoseconds, in the order given."""
    waits = list(dict.fromkeys(map(to_nanoseconds, as_list(wait))))
    if not waits:
        raise ValueError("Give at least one wait and one number of rounds.")
    return waits


def compile_experiments(
    code: CodeLike,
    device: DeviceLike,
    wait: DurationsLike,
    rounds: int | Sequence[int],
    options: MemoryOptions,
    executor: Executor | None = None,
) -> list[Experiment]:
    """One experiment for each number of rounds and each wait."""
    waits = read_waits(wait)
    return [
        compile_experiment(scheme, ns)
        for scheme in place_schemes(code, device, rounds, options, executor)
        for ns in waits
    ]


def memory_experiment(
    code: CodeLike,
    device: DeviceLike,
    wait: DurationLike,
    rounds: int = 0,
    *,
    control: str | None = None,
    recovery: str | None = None,
    decoder: str = "table",
    echo: bool = False,
    qubits: QubitsLike = (),
    exclude: QubitsLike = (),
    protection: str = "frame",
    round_style: str = "in-place",
    echoes: int | None = None,
) -> Experiment:
    """One experiment, whose `tasks` hold its circuits. `predict` says more of each option.

    Args:
        code: A code, its name or its file.
        device: A device, its name or its file.
        wait: The idle time.
        rounds: The number of recovery rounds within it.
        control: `feed-forward`, `static` or `coherent`.
        recovery: The recovery's name.
        decoder: `table` or `likelihood`.
        echo: Whether to flip every qubit in the middle and at the end of each part of the wait.
        qubits: Where the code's qubits are to be, in order.
        exclude: Qubits not to use.
        protection: `none`, `frame`, `parity-echo` or `xy4`.
        round_style: `in-place`, `ancilla` or `fault-tolerant`.
        echoes: With `parity-echo` or `xy4`, the echoes in each part of the wait.

    >>> experiment = memory_experiment("leung-4-1", "line", "5us", qubits=[1, 0, 2, 3])
    >>> experiment, len(experiment.tasks)
    (<Experiment leung-4-1 on line (1 0 2 3), wait 5us, 0 rounds>, 18)
    """
    options = MemoryOptions(
        control=control,
        recovery=recovery,
        decoder=decoder,
        echo=echo,
        qubits=qubits,
        exclude=exclude,
        protection=protection,
        round_style=round_style,
        echoes=echoes,
    )
    return compile_experiment(place_scheme(make_scheme(code, device, rounds, options)), to_nanoseconds(wait))
