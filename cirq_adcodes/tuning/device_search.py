"""`tune_code`: each known code of a size is placed and tuned, and the best by the prediction is kept."""

from __future__ import annotations

from concurrent.futures import Executor
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from cirq_adcodes.calibration.device import Device
from cirq_adcodes.calibration.named_devices import DeviceLike, get_device
from cirq_adcodes.calibration.qubit_labels import QubitsLike, label_qubit, label_qubits
from cirq_adcodes.circuits.synthesis.joint_search import Pair, drop_pulses, evolve, find_codewords, fit_pairs
from cirq_adcodes.circuits.synthesis.short_circuits import fit_short_circuits
from cirq_adcodes.circuits.synthesis.templates import store_template
from cirq_adcodes.codes.code import Code, codeword_code
from cirq_adcodes.codes.named_codes import get_code
from cirq_adcodes.codes.stabilizer_codes import stabilizer_code
from cirq_adcodes.codes.tuned_code import MAX_QUBITS, Tuning, attach_tuning
from cirq_adcodes.compiler.placement import build_slot_graph
from cirq_adcodes.memory.circuits.layouts import rank_lines
from cirq_adcodes.memory.circuits.options import MemoryOptions, Scheme, make_scheme
from cirq_adcodes.memory.circuits.pieces import build_placed_recovery
from cirq_adcodes.memory.circuits.short_choice import describe_conditions, list_encoders, list_recoveries
from cirq_adcodes.memory.model.sweep import compile_sweeps
from cirq_adcodes.prediction.families import Sampling
from cirq_adcodes.recovery.code_search import optimize_code
from cirq_adcodes.recovery.recovery_blocks import take_polar_factor
from cirq_adcodes.support.errors import check_count
from cirq_adcodes.support.sweep import map_in_order
from cirq_adcodes.support.units import DurationLike, format_duration, to_nanoseconds

_NAMED = ("dual-rail-bare", "three-3-1", "leung-4-1", "mao-4-1", "five-5-1")
#: How many layouts each code is fitted to, and on how many of those its circuits then evolve.
_LAYOUTS, _EVOLVED_LAYOUTS = 12, 2
_DRAWS = Sampling(64)


class _Candidate(NamedTuple):
    fidelity: float
    code: Code
    pair: Pair
    scheme: Scheme


def list_named_codes(n: int, k: int) -> list[Code]:
    """The named codes of this size from which the search starts."""
    return [code for code in map(get_code, _NAMED) if (code.n, code.k) == (n, k)]


def _list_starts(n: int, k: int) -> list[Code]:
    """The named codes and, as dephasing often rules, a code against that. Otherwise the best for damping."""
    if k == 1:
        checks = ["I" * i + "XX" + "I" * (n - i - 2) for i in range(n - 1)]
        return [*list_named_codes(n, k), stabilizer_code(checks, name=f"the {n}-qubit phase-flip code")]
    return [optimize_code(n, k, gamma=0.1, starts=4, name="the best code found for damping")]


def _judge(pair: Pair, scheme: Scheme, wait_ns: float, name: str) -> _Candidate:
    """The pair as a code, with the fidelity that `predict` will give it."""
    device, qubits = scheme.device, scheme.qubits
    circuits = store_template(pair.encoder), store_template(pair.recovery)
    tuning = Tuning(
        device.name, tuple(map(label_qubit, qubits)), wait_ns, device.gate, pair.encoder.order, *circuits
    )
    words = take_polar_factor(find_codewords(pair.encoder, scheme.code.k).T).T
    description = (
        f"Tuned from {scheme.code.name} for {format_duration(wait_ns)} on the qubits {label_qubits(qubits)} "
        f"of {device.name}"
    )
    code = attach_tuning(codeword_code(words, name=name, description=description), tuning)
    (sweep,) = compile_sweeps(replace(scheme, code=code), [wait_ns])
    return _Candidate(round(sweep.predict_fidelity(_DRAWS).item(), 7), code, pair, scheme)


def _fit_known_code(scheme: Scheme, wait_ns: float) -> Pair:
    """The short circuits of a placed code, free from now on to use every coupler between its qubits."""
    links = build_slot_graph(scheme.qubits, scheme.device).links
    encoders, exact = list_encoders(scheme, links), build_placed_recovery(scheme, wait_ns, scheme.qubits)
    conditions = describe_conditions(scheme, wait_ns, scheme.qubits)
    short = fit_short_circuits(exact, encoders, list_recoveries(scheme, encoders[-1]), conditions)[0]
    return Pair(replace(short.encoder, couplers=links), replace(short.recovery, couplers=links))


def _tune(scheme: Scheme, wait_ns: float, population: int, seed: int, name: str) -> list[_Candidate]:
    """One known code is fitted to several layouts, and its circuits then evolve on the best of those."""
    layouts = [scheme.qubits] if scheme.qubits else rank_lines(scheme, wait_ns).layouts[:_LAYOUTS]
    placed, k = [], scheme.code.k
    for each in (replace(scheme, qubits=layout) for layout in layouts):
        start, conditions = _fit_known_code(each, wait_ns), describe_conditions(each, wait_ns, each.qubits)
        fitted = fit_pairs([start], k, conditions, 60) or [start]
        placed.append(_judge(fitted[0], each, wait_ns, name))
    found = sorted(placed, key=lambda each: -each.fidelity)[:_EVOLVED_LAYOUTS]
    for _, _, start, each in list(found):
        conditions = describe_conditions(each, wait_ns, each.qubits)
        pairs = evolve(start, k, conditions, population, seed)
        found += [_judge(drop_pulses(pair, k, conditions), each, wait_ns, name) for pair in pairs[-2:]]
    return found


def find_obstacle(n: int, k: int, device: Device, qubits: QubitsLike) -> str | None:
    """Why no circuits can be tuned for such a code on these qubits, if none can."""
    if n > MAX_QUBITS:
        return f"Circuits are tuned for up to {MAX_QUBITS} qubits, not {n}."
    if not 1 <= k < n:
        return f"A tuned code needs 1 ≤ logical qubits < qubits, not {k} in {n}."
    if not any(coupler.two_qubit_error for coupler in device.usable_couplers.values()):
        return f"{device.name} has no two-qubit gate errors, so shorter circuits would gain nothing."
    pinned = device.find(qubits)
    if not build_slot_graph(pinned, device).joins((0, wire) for wire in range(1, len(pinned))):
        return f"The qubits {label_qubits(pinned)} are not joined by working couplers."
    return None


def tune_code(
    n: int,
    k: int = 1,
    *,
    device: DeviceLike,
    wait: DurationLike,
    qubits: QubitsLike = (),
    exclude: QubitsLike = (),
    starts: int = 24,
    seed: int = 0,
    name: str | None = None,
    executor: Executor | None = None,
    progress: bool = False,
) -> Code:
    """A code with short circuits, tuned to some qubits of a device for one wait with no rounds.

    The search starts from the known codes of this size, and `predict` judges its results. It never returns a
    bare qubit with idle neighbours, so the result may well lose to one. `save_code` keeps the circuits, and
    an experiment uses them and their qubits wherever the device has them.

    Args:
        n: The number of physical qubits, from 2 to 5.
        k: The number of logical qubits, fewer than n.
        device: A device, its name or its file.
        wait: The idle time.
        qubits: Where the code's qubits are to be, in order. By default the search chooses.
        exclude: Qubits not to use.
        starts: How many variants of the circuits are tried at a time.
        seed: Fixes those variants, and so the result.
        name: What tables call the code.
        executor: Where the known codes are tuned.
        progress: Whether to show the time left.
    """
    check_count("starts", starts, 1, 1000)
    device, wait_ns, name = get_device(device), to_nanoseconds(wait), name or f"tuned-{n}-{k}"
    obstacle = find_obstacle(n, k, device, qubits)
    if obstacle:
        raise ValueError(obstacle)
    options = MemoryOptions(recovery="optimal", qubits=qubits, exclude=exclude)
    # A code that follows γ starts from its usual codewords, as it does not exist at every γ.
    codes = [codeword_code(code.codewords, name=code.name) for code in _list_starts(n, k)]
    schemes = [make_scheme(code, device, 0, options) for code in codes]
    work = partial(_tune, wait_ns=wait_ns, population=starts, seed=seed, name=name)
    found = map_in_order(work, schemes, executor=executor, progress="tuning" if progress else None)
    return max((each for candidates in found for each in candidates), key=lambda each: each.fidelity).code
