"""Sharing a budget among the probes, so that what it is for is known best.

A shot of a probe adds a known amount of information about the values, which is the inverse of their
covariance. Time is moved, step by step, to the probes in which a second narrows the focus most.
"""

from __future__ import annotations

import bisect
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import sparse

from cirq_adcodes.analysis.precession import invert_information
from cirq_adcodes.backends.backend import Backend
from cirq_adcodes.backends.job_planning import JobPlanner
from cirq_adcodes.backends.limits import MIN_SHOTS
from cirq_adcodes.calibration.device import Device
from cirq_adcodes.calibration.values import (
    LEAKAGE_VALUES,
    RANGES,
    Value,
    list_values,
    read_value,
    replace_values,
)
from cirq_adcodes.characterization.curves import collect_curves, list_coupled_pairs
from cirq_adcodes.characterization.focus import Focus, fill_with_typical, make_general_focus
from cirq_adcodes.characterization.parameters import find_floor
from cirq_adcodes.characterization.probes import Probe
from cirq_adcodes.datasets.stored_circuits import Work
from cirq_adcodes.noise.timeline import compute_duration_ns
from cirq_adcodes.prediction.circuit_sets import CircuitSet
from cirq_adcodes.prediction.families import Sampling

#: At least this share of the time goes to all probes alike. The true chip may be far from the one that
#: is planned for, and the search for its frequencies needs every wait.
_EVEN_SHARE = 0.25
#: More steps would heap the shots on a few waits, which are the best only for the chip that is planned for.
_STEPS = 12
#: A parity acts as a spread does, and leakage as a gate's error, so neither needs shots of its own.
_UNPLANNED = ("parity_squared", *LEAKAGE_VALUES)


def _make_planning_device(probes: Sequence[Probe], calibration: Device) -> Device:
    qubits = sorted({qubit for probe in probes for qubit in probe.targets})
    device = fill_with_typical(calibration, qubits)
    numbers = {value: read_value(device, value) for value in list_values(device, qubits)}
    working = {*device.usable_couplers, *((qubit,) for qubit in qubits)}
    errors = [value for value in numbers if value.name.endswith("qubit_error") and value.qubits in working]
    return replace_values(device, {v: max(numbers[v], find_floor(v, device, numbers)) for v in errors})


def _measure_sensitivities(
    probes: Sequence[Probe], device: Device
) -> tuple[list[Value], sparse.csr_array, list[int]]:
    """The values, each record's derivatives by them in units of one shot's noise, and each record's probe."""
    curves = collect_curves(probes, [[]] * len(probes), device, is_hardware=False)
    values = list(dict.fromkeys(v for curve in curves for v in curve.measures if v.name not in _UNPLANNED))
    blocks, origins = [], []
    for curve in curves:
        circuits = CircuitSet(curve.requests, device, list_coupled_pairs([curve]))
        own = [column for column, value in enumerate(values) if {*value.qubits} <= {*circuits.qubits}]
        prediction = circuits.predict(Sampling())
        slopes = np.hstack(prediction.differentiate([values[column] for column in own]))
        # No real record is as rare as the model can make it.
        noise = np.sqrt(np.concatenate([each.chances for each in prediction.chances]) + 1e-3)
        blocks.append(sparse.csr_array((slopes / noise).T) @ sparse.eye_array(len(values), format="csr")[own])
        origins += np.repeat(curve.origins, 2 ** len(curve.qubits)).tolist()
    return values, sparse.csr_array(sparse.vstack(blocks)), origins


def _label_alike(probes: Sequence[Probe]) -> np.ndarray:
    """A number that is the same for probes which must have equal shots: X and Y, or a sequence's variants."""
    labels: dict[Probe, int] = {}
    return np.array([labels.setdefault(replace(p, basis="", variant=0), len(labels)) for p in probes])


def _share_extra_shots(
    probes: Sequence[Probe],
    device: Device,
    focus: Focus | None,
    costs: np.ndarray,
    even: float,
    seconds: float,
) -> np.ndarray:
    """Each probe's shots beyond the `even` ones. At their `costs` they add up to so many `seconds`."""
    values, sensitivities, origins = _measure_sensitivities(probes, device)
    focus = focus.select(values) if focus else None
    if focus is None or not (focus.slopes.any() or focus.curvatures.any()):
        focus = make_general_focus(values)
    vague = np.diag([(30 * RANGES[value.name].typical) ** -2 for value in values])
    labels, extra = _label_alike(probes), np.full(len(probes), seconds / costs.sum())
    for _ in range(_STEPS):
        weighted = sensitivities.multiply((even + extra)[origins][:, None])
        covariance = invert_information((sensitivities.T @ weighted).toarray() + vague)
        # The aim is the least sum of the figures' standard error and the loss from wrong phases.
        moves = covariance @ focus.slopes
        stderr = np.sqrt((focus.slopes * moves).sum(axis=0).mean()) + 1e-12
        phases = (covariance * np.sqrt(focus.curvatures))[:, focus.curvatures > 0]
        aims = np.hstack([moves / np.sqrt(2 * stderr * moves.shape[1]), phases])
        gains = np.bincount(origins, ((sensitivities @ aims) ** 2).sum(axis=1), len(probes))
        extra *= np.sqrt(np.bincount(labels, gains) / np.bincount(labels, costs))[labels]
        extra *= seconds / (extra @ costs)
    return extra


def weigh_probes(
    probes: Sequence[Probe], backend: Backend, seconds: float, focus: Focus | None
) -> list[Probe]:
    """The probes, with the weights that make the most of so many `seconds` on this back end."""
    durations = np.array([compute_duration_ns(probe.circuit(), backend.device) for probe in probes])
    costs, seconds = 1e-9 * durations + backend.shot_seconds, seconds - backend.job_seconds
    # A probe comes in a job as often as its weight says. If the back end interleaves the circuits of a job,
    # then one job for all is the cheapest guard against drift.
    has_one_job = backend.interleaves and len(probes) < 0.8 * backend.max_job_circuits
    most = backend.max_job_circuits if has_one_job else np.inf
    even = max(max(_EVEN_SHARE, len(probes) / most) * seconds / costs.sum(), 1.2 * MIN_SHOTS)
    if (left := seconds - even * costs.sum()) <= 0:
        return list(probes)
    device = _make_planning_device(probes, backend.device)
    extra = _share_extra_shots(probes, device, focus, costs, even, left) / even
    while (weights := 1 + extra.round().astype(int)).sum() > most:
        extra *= 0.99
    return [replace(probe, weight=int(weight)) for probe, weight in zip(probes, weights, strict=True)]


def price_shots(planner: JobPlanner, weights: Sequence[int], unit: int) -> float:
    """The seconds that the planner's circuits take, if each has `unit` times its weight in shots."""
    shots = {stored.id: unit * weight for (stored, _), weight in zip(planner.work, weights, strict=True)}
    return planner.price(planner.plan(shots))


def fit_unit(backend: Backend, work: Work, weights: Sequence[int], seconds: float, most: int) -> int:
    """The most shots for each unit of weight that so many `seconds` pay for, up to `most`."""
    planner = JobPlanner(backend, work)
    return bisect.bisect_right(
        range(1, most + 1), seconds, key=lambda unit: price_shots(planner, weights, unit)
    )
