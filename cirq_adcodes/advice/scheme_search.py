"""Codes, placements, waits, rounds and recoveries, ranked by gain over a bare qubit."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from cirq_adcodes.calibration.device import Device
from cirq_adcodes.codes.code import Code, StabilizerCode
from cirq_adcodes.codes.damped_subspaces import corrected_dampings
from cirq_adcodes.protocols.memory_experiment import REFERENCE_WAIT, candidates, compiled, reference_wait_ns
from cirq_adcodes.protocols.memory_prediction import predicted_row
from cirq_adcodes.protocols.memory_scheme import Scheme
from cirq_adcodes.recovery.named_recoveries import recovery_names
from cirq_adcodes.support.sweep import sweep

#: The waits to try, as fractions of the median T1. Far beyond, every scheme ties at one half.
WAITS = (0.01, 0.03, 0.06, 0.1, 0.17, 0.3, 0.5)
#: An option stays only if it gains this much over the plain scheme.
MEASURABLE = 1e-4
BASELINES = {"used": "bare_fidelity", "chip": "best_qubit_fidelity"}
_REFINED_CODES = 3
_MAX_STATIC_CIRCUITS = 200
#: The numbers of rounds to try under each control, with the largest code for which each is quick.
_ROUNDS = {"feed-forward": ((1, 9), (2, 6), (4, 5)), "static": ((1, 9), (2, 6)), "coherent": ((1, 5),)}


class Trial(NamedTuple):
    scheme: Scheme
    row: dict[str, Any]

    def gain(self, baseline: str, postselected: bool = False) -> float:
        return (
            self.row["postselected_fidelity" if postselected else "fidelity"] - self.row[BASELINES[baseline]]
        )


def waits_for(device: Device) -> list[float]:
    t1 = reference_wait_ns(device) / REFERENCE_WAIT
    if not t1:
        raise ValueError(f"{device.name} has no damping, so there is nothing to advise against.")
    return [float(f"{fraction * t1:.2g}") for fraction in WAITS]


def can_correct(code: Code) -> bool:
    """A code that only detects may lose least by being short, but no better device would make it win."""
    return not isinstance(code, StabilizerCode) or corrected_dampings(code) > 0


def best_of(trials: Sequence[Trial], baseline: str, postselected: bool = False) -> Trial:
    return max(trials, key=lambda trial: round(np.nan_to_num(trial.gain(baseline, postselected), nan=-1), 10))


def _trial(scheme: Scheme, wait_ns: float) -> Trial:
    return Trial(scheme, predicted_row(compiled(scheme, wait_ns)))


def scan(scheme: Scheme) -> list[Trial]:
    """The scheme at every wait; nothing if it does not fit the device or costs too many circuits."""
    waits = waits_for(scheme.device)
    try:
        first = compiled(scheme, waits[0])
        if first.setting()["circuits"] > _MAX_STATIC_CIRCUITS or len(first.layout) > 10:
            return []
        return [Trial(scheme, predicted_row(first)), *(_trial(scheme, wait) for wait in waits[1:])]
    except ValueError:
        return []


def _promising_layouts(scheme: Scheme, wait_ns: float, baseline: str, count: int) -> list[Scheme]:
    """Those with the least error, and those with the least error beyond their own best qubit's."""
    found, n = candidates(scheme, wait_ns), scheme.code.n
    own = {
        qubit: wait_ns * (v.decay_rate + v.dephasing_rate) / 3 + sum(v.misreads()) / 2
        for qubit, v in scheme.device.qubits.items()
    }
    excess = found.errors - [
        min(map(own.__getitem__, layout)) * (baseline == "used") for layout in found.layouts
    ]
    orders = np.column_stack([np.argsort(excess.round(12), kind="stable"), np.arange(len(excess))]).ravel()
    layouts = list(dict.fromkeys(found.layouts[i][:n] for i in orders))
    return [
        replace(scheme, qubits=layout) for layout in layouts[: 1 if np.ptp(found.errors) < 1e-12 else count]
    ]


def best_plain(scheme: Scheme, baseline: str) -> list[Trial]:
    """A code with no rounds at every wait, on its best placement."""
    wait_ns, n = waits_for(scheme.device)[2], scheme.code.n
    options = _promising_layouts(
        scheme, wait_ns, baseline, 40 if n <= 4 else 16 if n <= 6 else 4 if n <= 9 else 1
    )
    return scan(best_of([_trial(option, wait_ns) for option in options], baseline).scheme)


def _variants(plain: Scheme, controls: Sequence[str]) -> Iterator[Scheme]:
    code = plain.code
    yield replace(plain, echo=True)
    if code.k == 1 and code.n <= 7:
        yield replace(plain, decoder="likelihood")
    adapted = [name for name in ("tuned", "optimal") if code.n <= 4 and name in recovery_names(code)]
    yield from (replace(plain, recovery=name) for name in adapted if name != plain.recovery)
    for control in controls:
        for rounds, largest in _ROUNDS[control]:
            if code.n <= largest:
                yield replace(plain, rounds=rounds, control=control)


def _changes(variant: Scheme, plain: Scheme) -> dict[str, Any]:
    return {name: value for name, value in vars(variant).items() if value != getattr(plain, name)}


def _placed(scheme: Scheme, baseline: str) -> list[Trial] | str:
    try:
        return best_plain(scheme, baseline) or f"{scheme.code.name} is too large to search on this device."
    except ValueError as error:
        return str(error)


def search(
    schemes: Sequence[Scheme],
    controls: Sequence[str],
    baseline: str,
    executor: Executor | None,
    progress: bool,
) -> tuple[list[list[Trial]], list[str]]:
    """The scans of every scheme worth reporting, and why any code was left out.

    It is a staged search, not an exhaustive one: each code is placed with no rounds, then the best
    codes try each option alone, then together.
    """

    def run(function: Any, items: Sequence[Scheme], label: str) -> list[Any]:
        return sweep(function, items, executor=executor, progress=label if progress else None)

    def gain(trials: list[Trial]) -> float:
        return best_of(trials, baseline).gain(baseline) if trials else -np.inf

    placed = run(partial(_placed, baseline=baseline), schemes, "placing codes")
    plain = sorted((trials for trials in placed if not isinstance(trials, str)), key=gain, reverse=True)
    leaders = [each for each in plain if gain(each) > 0 or can_correct(each[0].scheme.code)][:_REFINED_CODES]
    variants = [(i, v) for i, trials in enumerate(leaders) for v in _variants(trials[0].scheme, controls)]
    scans = run(scan, [variant for _, variant in variants], "trying options")

    kept, combinations = [], []
    for index, leader in enumerate(leaders):
        # Variants come simplest first, and each must beat the simpler ones of its kind.
        best: dict[str, tuple[float, dict[str, Any]]] = {}
        for (owner, variant), trials in zip(variants, scans, strict=True):
            changes = _changes(variant, leader[0].scheme)
            kind = "rounds" if variant.rounds else next(iter(changes), "")
            if owner == index and gain(trials) > best.get(kind, (gain(leader),))[0] + MEASURABLE:
                best[kind] = (gain(trials), changes)
                kept.append(trials)
        if len(best) > 1:
            together = {name: value for _, changes in best.values() for name, value in changes.items()}
            combinations.append(
                (max(value for value, _ in best.values()), replace(leader[0].scheme, **together))
            )
    scans = run(scan, [scheme for _, scheme in combinations], "combining options")
    kept += [
        trials
        for (floor, _), trials in zip(combinations, scans, strict=True)
        if gain(trials) > floor + MEASURABLE
    ]
    return plain + kept, [reason for reason in placed if isinstance(reason, str)]
