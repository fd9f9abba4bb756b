"""What a study decides: first the code and the qubits to measure, and then what to run on them."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import cirq
import numpy as np

from cirq_adcodes.advice.scheme_trials import SEARCH_DRAWS, choose_waits, describe_scheme, place_for_gain
from cirq_adcodes.calibration.device import Device
from cirq_adcodes.codes.code import Code
from cirq_adcodes.memory.circuits.options import MemoryOptions, Scheme, change_scheme, make_scheme
from cirq_adcodes.memory.model.experiment import compile_experiment
from cirq_adcodes.memory.model.predicted_table import predict_rows
from cirq_adcodes.memory.model.sweep import compile_sweeps
from cirq_adcodes.noise.timeline import compute_duration_ns
from cirq_adcodes.support.errors import LimitError

#: The correcting codes that are small enough to be measured, with their ancillas, in a few minutes.
CODES = ("leung-4-1", "five-5-1", "pair-6-2")
#: The qubits for a second way to lay out the code are measured only if there are then at most so many.
MOST_CANDIDATES = 8
#: The longest wait takes at most this share of the longest circuit that is allowed.
_WAITING_SHARE = 0.85
#: Of the seven waits that are compared, these are run, with no wait and the best one.
_SPREAD_WAITS = (1, 3, 5, 6)
#: Each list is tried in order, on the qubits of its first step, while a step does better than the one before.
_OPTIONS: tuple[list[dict[str, Any]], ...] = (
    [{}, {"rounds": 1}],
    [{"echo": True}],
    [{"protection": "parity-echo", "echoes": count} for count in (1, 2)],
)


class Candidate(NamedTuple):
    """A placed scheme, with its predicted gain over the best of its own qubits at each wait."""

    scheme: Scheme
    layout: Sequence[cirq.Qid]
    waits_ns: Sequence[float]
    gains: np.ndarray

    @property
    def merit(self) -> tuple[float, float]:
        """The best gain. Every loser loses least by not waiting, so losers are ranked by their mean gain."""
        return round(max(self.gains.max(), 0), 10), round(self.gains.mean(), 10)


def list_waits(device: Device, limit_ns: float) -> list[float]:
    """The waits to compare, which shrink together where the longest would pass the limit on a circuit."""
    waits = np.array(choose_waits(device))
    waits *= min(_WAITING_SHARE * limit_ns / waits.max(), 1)
    return [float(f"{wait:.2g}") for wait in waits]


def _assess(scheme: Scheme, waits_ns: Sequence[float]) -> Candidate:
    # Placing for the gain over its own qubits would favour qubits that are all equally bad.
    placed = scheme if scheme.qubits else place_for_gain(scheme, "chip")
    sweeps = compile_sweeps(placed, waits_ns)
    gains = {row["wait_ns"]: row["gain"] for each in sweeps for row in predict_rows(each, SEARCH_DRAWS)}
    return Candidate(placed, sweeps[0].layout, waits_ns, np.array([gains[wait] for wait in waits_ns]))


def choose_candidates(
    codes: Sequence[Code], device: Device, exclude: Collection[cirq.Qid], limit_ns: float
) -> tuple[Candidate, list[cirq.Qid]]:
    """From the calibration alone: the scheme that is likeliest to be run, and the qubits to measure.

    A calibration leaves out the noise that echoes remove, so it cannot tell whether they will be needed.
    The qubits therefore make room for them wherever the code allows it.
    """
    waits, plain, refusals = list_waits(device, limit_ns), [], []
    for code in codes:
        try:
            plain.append(_assess(make_scheme(code, device, 0, MemoryOptions(exclude=list(exclude))), waits))
        except ValueError as error:
            refusals.append(error)
    if not plain:
        raise refusals[0]
    best = likeliest = max(plain, key=lambda each: each.merit)
    with suppress(ValueError):
        likeliest = _assess(change_scheme(best.scheme, protection="parity-echo", echoes=1, qubits=()), waits)
    both = {*best.layout, *likeliest.layout}
    return likeliest, sorted(both if len(both) <= MOST_CANDIDATES else likeliest.layout)


def list_others(device: Device, qubits: Collection[cirq.Qid]) -> list[cirq.Qid]:
    """The qubits to exclude, so that only these are used."""
    return [qubit for qubit in device.usable_qubits if qubit not in qubits]


def choose_scheme(code: Code, device: Device, measured: Collection[cirq.Qid], limit_ns: float) -> Candidate:
    """The best protection and placement among the `measured` qubits."""
    plain = make_scheme(code, device, 0, MemoryOptions(exclude=list_others(device, measured)))
    waits, found, refusals = list_waits(device, limit_ns), list[Candidate](), []
    for steps in _OPTIONS:
        for number, settings in enumerate(steps):
            if settings.get("rounds") and not device.feed_forward:
                break
            kept = {"echoes": None, "qubits": found[-1].scheme.qubits if number else ()}
            try:
                found.append(_assess(change_scheme(plain, **kept | settings), waits))
            except ValueError as error:
                refusals.append(error)
                break
            if number and found[-1].merit <= found[-2].merit:
                break
    if not found:
        raise ValueError(f"{code.name} does not fit on the qubits as they were measured. {refusals[0]}")
    return max(found, key=lambda each: each.merit)


def choose_waits_to_run(candidate: Candidate, limit_ns: float) -> list[float]:
    """No wait, the best one, and a few more that span the decay."""
    scheme, places = candidate.scheme, {int(candidate.gains.argmax()), *_SPREAD_WAITS}

    def fits(wait_ns: float) -> bool:
        tasks = compile_experiment(scheme, wait_ns).tasks
        return all(compute_duration_ns(task.circuit, scheme.device) <= limit_ns for task in tasks)

    waits = sorted({0.0, *(candidate.waits_ns[place] for place in places)})
    waits = [wait for wait in waits if np.isinf(limit_ns) or fits(wait)]
    if len(waits) < 2:
        raise LimitError(
            f"No wait of {describe_scheme(scheme)} fits within {limit_ns / 1e3:g} µs. Raise --max-duration."
        )
    return waits
