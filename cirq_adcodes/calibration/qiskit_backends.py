"""A Qiskit back end's target and calibration, as a `Device`."""

from __future__ import annotations

import importlib.util
import math
import statistics
import sys
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import cirq

from cirq_adcodes.calibration import ibm_calibrations
from cirq_adcodes.calibration.device import Device
from cirq_adcodes.calibration.init_errors import add_init_errors
from cirq_adcodes.calibration.instruction_set import DirectedGate, InstructionSet
from cirq_adcodes.calibration.qubit_labels import Pair, label_qubits, sort_pair
from cirq_adcodes.calibration.vendor_values import build_couplers, build_vendor_device
from cirq_adcodes.support.errors import explain_unknown

if TYPE_CHECKING:
    from qiskit.providers import BackendV2
    from qiskit.transpiler import Target

FAKE_PREFIX = "fake_"
#: IBM's faster instructions for the middle of a circuit.
MID_MEASURE, MID_RESET = "measure_2", "reset_2"
_TWO_QUBIT_GATES = ("cz", "ecr", "cx")


def require_ibm_extra() -> None:
    """Says how to install Qiskit and IBM's client, if they are missing."""
    if not all(map(importlib.util.find_spec, ("qiskit", "qiskit_aer", "qiskit_ibm_runtime"))):
        raise ValueError('IBM\'s back ends need an extra. Install it with: pip install "cirq-adcodes[ibm]"')


def is_backend(value: object) -> bool:
    """Whether `value` is a Qiskit back end."""
    # Whoever has a back end has imported Qiskit, so no one else waits for that.
    providers = sys.modules.get("qiskit.providers")
    return providers is not None and isinstance(value, providers.BackendV2)


def _list_fake_backends() -> dict[str, type]:
    require_ibm_extra()
    from qiskit_ibm_runtime import fake_provider

    return {
        kind.backend_name: kind for kind in vars(fake_provider).values() if getattr(kind, "backend_name", "")
    }


def list_chip_names() -> set[str]:
    """The chips of which IBM ships a snapshot, such as `fez`."""
    return {name.removeprefix(FAKE_PREFIX) for name in _list_fake_backends()}


def load_fake_backend(name: str) -> BackendV2:
    """One of IBM's snapshots of a processor, which runs on this computer."""
    kinds = _list_fake_backends()
    if name not in kinds:
        raise explain_unknown("fake back end", name, sorted(kinds))
    return kinds[name]()


def _read_figure(target: Target, name: str, qubits: tuple[int, ...], which: str) -> float | None:
    """An instruction's `error`, or its `duration` in nanoseconds."""
    value = getattr(target[name].get(qubits), which, None) if name in target else None
    return round(value * 1e9, 6) if value is not None and which == "duration" else value


def is_offered_everywhere(target: Target, name: str, in_place_of: str) -> bool:
    """Whether an instruction exists on every qubit that has the one it replaces."""
    return name in target and in_place_of in target and target[name].keys() >= target[in_place_of].keys()


def choose_reset(target: Target) -> str:
    """The name of the reset that circuits use."""
    return MID_RESET if is_offered_everywhere(target, MID_RESET, "reset") else "reset"


def list_native_gates(target: Target) -> dict[Pair, DirectedGate]:
    """Each coupler's gate. Of two directions the faster is the native one, unless it is broken."""
    options: dict[Pair, list[tuple[bool, float, DirectedGate]]] = {}
    for name in _TWO_QUBIT_GATES:
        for ends in filter(None, target.get(name, ())):
            error, ns = (
                _read_figure(target, name, ends, "error"),
                _read_figure(target, name, ends, "duration"),
            )
            gate = DirectedGate(name, *map(cirq.LineQubit, ends))
            rank = (error is None or error >= 1, ns or math.inf)
            options.setdefault(sort_pair(gate.control, gate.target), []).append((*rank, gate))
    return {pair: min(each)[-1] for pair, each in sorted(options.items())}


def is_working(target: Target, part: Sequence[cirq.Qid]) -> bool:
    """Whether a qubit or a coupler is in today's target, and without the error of 1 that marks it dead."""
    on = tuple(qubit.x for qubit in part)  # type: ignore[attr-defined]
    gates = [("sx", on)] if len(on) == 1 else [(n, ends) for n in _TWO_QUBIT_GATES for ends in (on, on[::-1])]
    return any(
        target.instruction_supported(*gate) and (_read_figure(target, *gate, "error") or 0) < 1
        for gate in gates
    )


def read_instruction_set(backend: BackendV2) -> InstructionSet:
    """The back end's clock, its directed gates and its mid-circuit measurement."""
    target = backend.target
    lacking = [name for name in ("rz", "sx", "x", "measure", "delay") if name not in target]
    if lacking or not target.dt:
        raise ValueError(
            f"{backend.name} has no {', '.join(lacking) or 'clock (dt)'}, which the circuits need."
        )
    ticks = math.lcm(target.granularity, target.pulse_alignment, target.acquire_alignment)
    directed = {pair: gate for pair, gate in list_native_gates(target).items() if gate.name != "cz"}
    found = InstructionSet(round(ticks * target.dt * 1e9, 12), directed)
    if not is_offered_everywhere(target, MID_MEASURE, "measure"):
        return found
    times = []
    errors: dict[cirq.Qid, float] = {}
    for on in target["measure"]:
        figures = [
            _read_figure(target, n, on, w) for w in ("duration", "error") for n in (MID_MEASURE, "measure")
        ]
        mid_ns, final_ns, mid_error, final_error = figures
        if not (mid_ns and final_ns and final_error) or mid_error is None:
            return found
        times.append(mid_ns / final_ns)
        errors[cirq.LineQubit(on[0])] = mid_error / final_error
    return replace(found, mid_measure_time=statistics.median(times), mid_measure_errors=errors)


def add_instructions(device: Device, backend: BackendV2) -> Device:
    """`device`, so that its predictions are for what `backend` plays."""
    instructions = read_instruction_set(backend)
    if device.instructions is not None and device.instructions.plays_like(instructions):
        return device
    notes = []
    if instructions.directed:
        notes.append("Each CZ is played as ECR or CX between two layers of pulses, which are charged too.")
    if instructions.mid_measure_time is not None:
        notes.append(
            f"Mid-circuit measurements use {MID_MEASURE}, with its own time and error. That error is split "
            "between 0 and 1 as the final measurement's is."
        )
    if "if_else" in backend.target:
        notes.append(
            "With feed-forward, the latency is charged once after each measurement. The processor "
            "times its own branches, and may take longer."
        )
    # Unlike a file, a target does say whether there is feed-forward.
    kept = tuple(note for note in device.assumptions if "whether the device has feed-forward" not in note)
    device = replace(device, feed_forward="if_else" in backend.target, assumptions=kept)
    return device.changed(*notes, instructions=instructions)


def _read_qubit_values(target: Target, index: int) -> dict[str, float | None]:
    lifetimes, on = target.qubit_properties[index], (index,)
    return {
        "t1_us": lifetimes.t1 and lifetimes.t1 * 1e6,
        "t2_us": lifetimes.t2 and lifetimes.t2 * 1e6,
        "infidelity": _read_figure(target, "sx", on, "error"),
        "readout": _read_figure(target, "measure", on, "error"),
        "one_qubit_ns": _read_figure(target, "sx", on, "duration"),
        "measure_ns": _read_figure(target, "measure", on, "duration"),
        "reset_ns": _read_figure(target, choose_reset(target), on, "duration"),
    }


def from_backend(backend: BackendV2) -> Device:
    """The back end's present calibration."""
    target = backend.target
    if not target.qubit_properties:
        raise ValueError(f"The back end {backend.name} has no calibration.")
    values: dict[cirq.Qid, dict[str, float | None]] = {
        cirq.LineQubit(index): _read_qubit_values(target, index) for index in range(target.num_qubits)
    }
    figures: list[Any] = []
    for name, a, b in list_native_gates(target).values():
        on = (a.x, b.x)  # type: ignore[attr-defined]
        figures.append(
            (a, b, _read_figure(target, name, on, "error"), _read_figure(target, name, on, "duration"))
        )
    couplers, broken = build_couplers(figures), []
    notes = [
        "T2 is IBM's Hahn-echo time. Without an echo, qubits dephase faster.",
        "IBM's two-qubit error includes a layer of single-qubit gates, which is not subtracted.",
    ]
    properties = backend.properties() if hasattr(backend, "properties") else None
    if properties is not None:
        # A target has neither the two directions of a misread nor the ZZ.
        fuller = ibm_calibrations.from_properties(properties.to_dict(), backend.name)
        for qubit in values.keys() & fuller.qubits.keys():
            own = fuller.qubits[qubit]
            if own.readout_0to1 != own.readout_1to0:
                values[qubit] |= {"readout_0to1": own.readout_0to1, "readout_1to0": own.readout_1to0}
            if own.dead:
                broken.append(qubit)
        for pair in couplers.keys() & fuller.couplers.keys():
            couplers[pair] = replace(couplers[pair], zz_khz=fuller.couplers[pair].zz_khz)
    device = build_vendor_device(backend.name, values, couplers, "cz", broken)
    if properties is not None:
        device = add_init_errors(device, ibm_calibrations.read_init_errors(properties.to_dict()))
    slow = [
        q for q, each in values.items() if (each["one_qubit_ns"] or 0) > 1.001 * (device.one_qubit_ns or 0)
    ]
    if slow:
        notes.append(f"Pulses on qubits {label_qubits(slow)} take longer than the model allows for.")
    own_notes = [note.replace("The file", "The back end") for note in device.assumptions]
    device = replace(device, assumptions=(*own_notes, *notes))
    return add_instructions(device, backend).changed(dt_ns=round(target.dt * 1e9, 12)).checked()
