"""Codes, placements, waits, rounds and protections, ranked by gain over a bare qubit.

The search is staged, not exhaustive. Each code is placed with no rounds. The best codes then try each
option alone, and then together the options that helped.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from cirq_adcodes.advice.scheme_trials import (
    Scan,
    can_correct,
    describe_scheme,
    is_dear,
    pick_best,
    try_scheme,
)
from cirq_adcodes.codes.pair_codes import is_pair_code
from cirq_adcodes.memory.circuits.options import Scheme, change_scheme
from cirq_adcodes.recovery.named_recoveries import recovery_names
from cirq_adcodes.support.sweep import map_in_order

#: An option stays only if it gains this much over the plain scheme.
MEASURABLE = 1e-4
_REFINED_CODES = 3
#: Larger codes get no options.
_MAX_REFINED_QUBITS = 7
#: For each style and control, the numbers of rounds to try, with the largest code for which each is quick.
_ROUNDS = {
    ("in-place", "feed-forward"): ((1, 7), (2, 6), (4, 5)),
    ("in-place", "static"): ((1, 7), (2, 6)),
    ("in-place", "coherent"): ((1, 5),),
    ("ancilla", "feed-forward"): ((1, 4), (3, 4), (7, 4), (15, 4)),
    ("ancilla", "static"): ((1, 4), (3, 4)),
}


class _Option(NamedTuple):
    """Settings to try in turn, for as long as each gains on the one before."""

    kind: str
    steps: list[dict[str, Any]]


def _list_options(plain: Scheme, controls: Sequence[str]) -> Iterator[_Option]:
    """Of each kind, the simplest first."""
    code, echoed = plain.code, {"protection": "parity-echo", "qubits": ()}
    if code.n <= _MAX_REFINED_QUBITS:
        yield _Option("echo", [{"echo": True}])
        if code.k == 1:
            yield _Option("decoder", [{"decoder": "likelihood"}])
    if code.n <= 5:
        yield _Option("echo", [echoed | {"echoes": count} for count in (1, 2, 4)])
    for name in ("tuned", "optimal") if code.n <= 4 else ():
        if name in recovery_names(code) and name != plain.recovery:
            yield _Option("recovery", [{"recovery": name}])
    for (style, control), counts in _ROUNDS.items():
        steps = [
            {"rounds": rounds, "control": control, "round_style": style}
            for rounds, largest in counts
            if code.n <= largest and control in controls
        ]
        if style == "ancilla":
            steps = [step | echoed | {"echoes": None} for step in steps]
        yield _Option("rounds", steps)


def _remove_idle_phases(scheme: Scheme) -> Scheme:
    """On the same chip with no ZZ and no slow noise, which is quick to evaluate and flatters the code."""
    device = scheme.device
    qubits = {
        qubit: replace(values, detuning_spread_khz=None, parity_khz=None, t2_ramsey_us=None)
        for qubit, values in device.qubits.items()
    }
    couplers = {pair: replace(values, zz_khz=None) for pair, values in device.couplers.items()}
    return replace(scheme, device=replace(device, qubits=qubits, couplers=couplers))


class _Search:
    def __init__(
        self, controls: Sequence[str], baseline: str, executor: Executor | None, progress: bool
    ) -> None:
        self.controls, self.baseline, self.executor, self.progress = controls, baseline, executor, progress
        self.skipped: list[str] = []

    def find_best_gain(self, trials: Scan) -> float:
        return pick_best(trials, self.baseline).compute_gain(self.baseline) if trials else -np.inf

    def scan_all(self, schemes: Sequence[Scheme], label: str) -> list[Scan]:
        work = partial(try_scheme, baseline=self.baseline)
        found = map_in_order(work, schemes, executor=self.executor, progress=label if self.progress else None)
        self.skipped += [each for each in found if isinstance(each, str)]
        return [[] if isinstance(each, str) else each for each in found]

    def vary(self, plain: Scheme, settings: dict[str, Any]) -> Scheme | None:
        try:
            return change_scheme(plain, **settings)
        except ValueError as error:
            self.skipped.append(f"{describe_scheme(replace(plain, **settings))}: {error}")
            return None

    def is_better(self, trials: Scan, than: float) -> bool:
        if trials and self.find_best_gain(trials) <= than + MEASURABLE:
            self.skipped.append(
                f"{describe_scheme(trials[0].scheme)}: it gains no more than a simpler scheme."
            )
        return self.find_best_gain(trials) > than + MEASURABLE

    def climb(self, leader: Scan, options: Sequence[_Option]) -> list[list[Scan]]:
        """For each option, the scans of its steps, up to the first that gains nothing."""
        plain = leader[0].scheme
        found: list[list[Scan]] = [[leader] for _ in options]
        live, step = [i for i, option in enumerate(options) if option.steps], 0
        while live:
            variants = {i: self.vary(plain, options[i].steps[step]) for i in live}
            schemes = {i: scheme for i, scheme in variants.items() if scheme is not None}
            scans = self.scan_all(list(schemes.values()), f"options for {plain.code.name}")
            live, step = [], step + 1
            for i, trials in zip(schemes, scans, strict=True):
                rest = options[i].steps[step:]
                if rest and self.find_best_gain(trials) > self.find_best_gain(found[i][-1]):
                    live.append(i)
                else:
                    names = (describe_scheme(replace(plain, **settings)) for settings in rest)
                    self.skipped += [f"{name}: fewer of the same gained nothing." for name in names]
                found[i].append(trials)
        return [scans[1:] for scans in found]

    def refine(self, leader: Scan) -> list[Scan]:
        """The options that help this code, alone and together."""
        code = leader[0].scheme.code
        if code.n > 4:
            self.skipped.append(
                f"{code.name} with the dearer options: they take long on a code this size. "
                "`adcodes predict` evaluates them."
            )
        else:
            self.skipped.append(
                f"{code.name} with ancilla rounds and no flip: the flip costs almost nothing, and cancels "
                "the distortion of the undamped state."
            )
        if is_pair_code(code):
            self.skipped.append(
                f"{code.name} with fault-tolerant rounds: they take long to predict, and their extra gates "
                "pay only where damping is nearly the only noise. `adcodes predict` evaluates them."
            )
        options = list(_list_options(leader[0].scheme, self.controls))
        kept: list[Scan] = []
        best: dict[str, tuple[float, dict[str, Any], Scheme]] = {}
        for (kind, steps), scans in zip(options, self.climb(leader, options), strict=True):
            for settings, trials in zip(steps, scans, strict=False):
                if self.is_better(trials, best.get(kind, (self.find_best_gain(leader),))[0]):
                    best[kind] = (self.find_best_gain(trials), settings, trials[0].scheme)
                    kept.append(trials)
        # The best option takes on each of the others in turn, and keeps those that help.
        ranked = sorted(best.values(), key=lambda item: -item[0])
        for _, settings, _ in ranked[1:]:
            floor, _, scheme = ranked[0]
            moves = settings.get("round_style") == "ancilla"
            together = self.vary(scheme, settings | {"qubits": () if moves else scheme.qubits})
            for trials in self.scan_all([together] if together else [], "combining options"):
                if self.is_better(trials, floor):
                    ranked[0] = (self.find_best_gain(trials), settings, trials[0].scheme)
                    kept.append(trials)
        return kept

    def add_options(self, plain: list[Scan]) -> list[Scan]:
        """These codes, and the leaders among them with the options that help."""
        plain = sorted(filter(None, plain), key=self.find_best_gain, reverse=True)
        hopeful = [
            each for each in plain if self.find_best_gain(each) > 0 or can_correct(each[0].scheme.code)
        ]
        # Under slow noise or ZZ, a small code may lose badly as it is and win with echoes.
        leaders = [
            each for place, each in enumerate(hopeful) if place < _REFINED_CODES or each[0].scheme.code.n <= 5
        ]
        for each in plain:
            if not any(each is leader for leader in leaders):
                self.skipped.append(
                    f"{each[0].scheme.code.name} with any option: other codes were further ahead without one."
                )
        return plain + [trials for leader in leaders for trials in self.refine(leader)]

    def screen(self, schemes: Sequence[Scheme], floor: float) -> list[Scheme]:
        """Those that gain more than `floor` when they are spared ZZ and slow noise."""
        spared = self.scan_all([_remove_idle_phases(scheme) for scheme in schemes], "screening large codes")
        passed = []
        for scheme, trials in zip(schemes, spared, strict=True):
            if self.find_best_gain(trials) > floor:
                passed.append(scheme)
            elif trials:
                self.skipped.append(
                    f"{scheme.code.name}: even with no ZZ and no slow noise, it would not take the lead."
                )
        return passed


def search(
    schemes: Sequence[Scheme],
    controls: Sequence[str],
    baseline: str,
    executor: Executor | None,
    progress: bool,
) -> tuple[list[Scan], list[str]]:
    """The scans of every scheme worth reporting, and each scheme that was left out, with the reason."""
    state = _Search(controls, baseline, executor, progress)
    dear = list(filter(is_dear, schemes))
    scans = state.add_options(
        state.scan_all([each for each in schemes if not is_dear(each)], "placing codes")
    )
    if scans:
        dear = state.screen(dear, max(0, *map(state.find_best_gain, scans)))
    return scans + list(filter(None, state.scan_all(dear, "placing large codes"))), state.skipped
