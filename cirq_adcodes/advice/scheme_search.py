"""Codes, placements, waits, rounds and protections, ranked by gain over a bare qubit.

The search is staged, not exhaustive. Each code is placed with no rounds. The best codes then try each
option alone, and then together the options that helped.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from concurrent.futures import Executor
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from cirq_adcodes.calibration.device import Device
from cirq_adcodes.codes.code import Code, StabilizerCode
from cirq_adcodes.codes.damped_subspaces import corrected_dampings
from cirq_adcodes.noise.network_evaluation import Sampling
from cirq_adcodes.noise.noise_values import NoiseValues
from cirq_adcodes.protocols.bare_qubit import rivals
from cirq_adcodes.protocols.memory_layouts import (
    REFERENCE_WAIT,
    can_use_spacers,
    candidates,
    reference_wait_ns,
)
from cirq_adcodes.protocols.memory_options import Scheme, changed
from cirq_adcodes.protocols.memory_prediction import Prediction, predicted_rows
from cirq_adcodes.protocols.memory_sweep import Sweep, sweeps_for
from cirq_adcodes.recovery.named_recoveries import recovery_names
from cirq_adcodes.support.sweep import sweep

#: The waits to try, as fractions of the median T1. Far beyond, every scheme ties at one half.
WAITS = (0.01, 0.03, 0.06, 0.1, 0.17, 0.3, 0.5)
#: An option stays only if it gains this much over the plain scheme.
MEASURABLE = 1e-4
BASELINES = ("used", "chip")
#: Schemes are compared on the same few draws of any slow noise.
SEARCH_DRAWS = Sampling(32)
_REFINED_CODES = 3
_MAX_STATIC_CIRCUITS = 600
_MAX_QUBITS = 10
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


class Trial(NamedTuple):
    """A placed scheme, and its prediction at one wait."""

    scheme: Scheme
    row: Prediction

    def gain(self, baseline: str, postselected: bool = False) -> float:
        code = self.row["postselected_fidelity"] if postselected else self.row["fidelity"]
        return code - (self.row["bare_fidelity"] if baseline == "used" else self.row["best_qubit_fidelity"])


#: A scheme at every wait.
Scan = list[Trial]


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


def described(scheme: Scheme) -> str:
    """The code and whatever options are not its defaults."""
    options = []
    if scheme.recovery != "stabilizer":
        options.append(f"the {scheme.recovery} recovery")
    if scheme.rounds:
        plural = "s" if scheme.rounds > 1 else ""
        options.append(f"{scheme.rounds} {scheme.control} {scheme.round_style} round{plural}")
    if scheme.echo:
        options.append("a plain echo")
    if scheme.protection == "parity-echo":
        by_default = 0 if scheme.round_style == "ancilla" else 1
        is_default = scheme.echoes in (None, by_default)
        options.append("parity-echo" if is_default else f"parity-echo × {scheme.echoes}")
    if scheme.decoder == "likelihood":
        options.append("the likelihood decoder")
    return f"{scheme.code.name} with {', '.join(options)}" if options else scheme.code.name


def _searchable(scheme: Scheme, waits: Sequence[float]) -> list[Sweep]:
    if scheme.round_style == "ancilla" and scheme.rounds > 1 and scheme.device.reset_ns is None:
        raise ValueError("with no reset, each round needs ancillas of its own, which is slow to evaluate.")
    sweeps = sweeps_for(scheme, waits)
    if len(sweeps[0].layout) > _MAX_QUBITS:
        raise ValueError(f"it needs more than the {_MAX_QUBITS} qubits that the search takes.")
    if 2 * sweeps[0].branches * len(sweeps[0].circuits.ends) > _MAX_STATIC_CIRCUITS:
        raise ValueError(
            f"it needs more than the {_MAX_STATIC_CIRCUITS} static circuits that the search allows."
        )
    return sweeps


def _has_idle_phases(device: Device) -> bool:
    return bool(NoiseValues.of(device, device.usable_qubits).beyond_channels())


def _is_dear(scheme: Scheme) -> bool:
    """Such a code must first show promise without ZZ and slow noise, and then gets two waits."""
    return scheme.code.n > 5 and _has_idle_phases(scheme.device)


def scan(scheme: Scheme, sampling: Sampling = SEARCH_DRAWS) -> Scan:
    waits = waits_for(scheme.device)
    rows = (
        row
        for each in _searchable(scheme, waits[1:4:2] if _is_dear(scheme) else waits)
        for row in predicted_rows(each, sampling)
    )
    return sorted((Trial(scheme, row) for row in rows), key=lambda trial: trial.row["wait_ns"])


def _promising_layouts(
    scheme: Scheme, wait_ns: float, baseline: str, count: int, *, spacers: bool
) -> list[Scheme]:
    """Those with the least error, and those with the least error beyond their own best qubit's."""
    found = candidates(scheme, wait_ns, spacers=spacers)
    excess = found.errors
    if baseline == "used":
        own = {
            qubit: wait_ns * (values.decay_rate + values.dephasing_rate) / 3 + sum(values.misreads()) / 2
            for qubit, values in scheme.device.qubits.items()
        }
        excess = excess - [min(map(own.__getitem__, layout)) for layout in found.layouts]
    in_turn = np.column_stack([np.argsort(excess.round(12), kind="stable"), np.arange(len(excess))]).ravel()
    layouts = list(dict.fromkeys(found.layouts[i][: scheme.code.n] for i in in_turn))
    return [
        replace(scheme, qubits=layout) for layout in layouts[: 1 if np.ptp(found.errors) < 1e-12 else count]
    ]


def _layouts_to_try(scheme: Scheme) -> int:
    count = {1: 40, 2: 40, 3: 40, 4: 40, 5: 16, 6: 16, 7: 2}.get(scheme.code.n, 1)
    if scheme.round_style == "ancilla" or scheme.watches_parity:
        return max(count // 10, 1)
    return max(count // 4, 1) if scheme.rounds or _has_idle_phases(scheme.device) else count


def best_placed(scheme: Scheme, baseline: str) -> Scheme:
    """The scheme on the qubits where it gains most, at a middling wait."""
    wait_ns, count = waits_for(scheme.device)[2], _layouts_to_try(scheme)
    simpler = replace(scheme, rounds=min(scheme.rounds, 1), decoder="table")
    options = _promising_layouts(simpler, wait_ns, baseline, count, spacers=False)
    if can_use_spacers(scheme) and scheme.code.n <= 4:
        with suppress(ValueError):
            options += _promising_layouts(simpler, wait_ns, baseline, count // 2, spacers=True)

    def gain(option: Scheme) -> float:
        (swept,) = _searchable(option, [wait_ns])
        fidelity = swept.figures(SEARCH_DRAWS).fidelity.mean()
        if baseline == "chip":
            return round(fidelity, 10)
        bare = rivals(scheme.device, swept.noise, swept.durations_ns, scheme.has_echoes).fidelities.max()
        return round(fidelity - bare, 10)

    return replace(scheme, qubits=(max(options, key=gain) if len(options) > 1 else options[0]).qubits)


def _tried(scheme: Scheme, baseline: str) -> Scan | str:
    """The scheme's scan, after placing it if need be, or why there is none."""
    try:
        return scan(scheme if scheme.qubits else best_placed(scheme, baseline))
    except ValueError as error:
        return f"{described(scheme)}: {error}"


class _Option(NamedTuple):
    """Settings to try in turn, for as long as each gains on the one before."""

    kind: str
    steps: list[dict[str, Any]]


def _options(plain: Scheme, controls: Sequence[str]) -> Iterator[_Option]:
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


def _without_idle_phases(scheme: Scheme) -> Scheme:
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

    def gain(self, trials: Scan) -> float:
        return best_of(trials, self.baseline).gain(self.baseline) if trials else -np.inf

    def scans(self, schemes: Sequence[Scheme], label: str) -> list[Scan]:
        work = partial(_tried, baseline=self.baseline)
        found = sweep(work, schemes, executor=self.executor, progress=label if self.progress else None)
        self.skipped += [each for each in found if isinstance(each, str)]
        return [[] if isinstance(each, str) else each for each in found]

    def variant(self, plain: Scheme, settings: dict[str, Any]) -> Scheme | None:
        try:
            return changed(plain, **settings)
        except ValueError as error:
            self.skipped.append(f"{described(replace(plain, **settings))}: {error}")
            return None

    def is_better(self, trials: Scan, than: float) -> bool:
        if trials and self.gain(trials) <= than + MEASURABLE:
            self.skipped.append(f"{described(trials[0].scheme)}: it gains no more than a simpler scheme.")
        return self.gain(trials) > than + MEASURABLE

    def climbed(self, leader: Scan, options: Sequence[_Option]) -> list[list[Scan]]:
        """For each option, the scans of its steps, up to the first that gains nothing."""
        plain = leader[0].scheme
        found: list[list[Scan]] = [[leader] for _ in options]
        live, step = [i for i, option in enumerate(options) if option.steps], 0
        while live:
            variants = {i: self.variant(plain, options[i].steps[step]) for i in live}
            schemes = {i: scheme for i, scheme in variants.items() if scheme is not None}
            scans = self.scans(list(schemes.values()), f"options for {plain.code.name}")
            live, step = [], step + 1
            for i, trials in zip(schemes, scans, strict=True):
                rest = options[i].steps[step:]
                if rest and self.gain(trials) > self.gain(found[i][-1]):
                    live.append(i)
                else:
                    names = (described(replace(plain, **settings)) for settings in rest)
                    self.skipped += [f"{name}: fewer of the same gained nothing." for name in names]
                found[i].append(trials)
        return [scans[1:] for scans in found]

    def refined(self, leader: Scan) -> list[Scan]:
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
        options = list(_options(leader[0].scheme, self.controls))
        kept: list[Scan] = []
        best: dict[str, tuple[float, dict[str, Any], Scheme]] = {}
        for (kind, steps), scans in zip(options, self.climbed(leader, options), strict=True):
            for settings, trials in zip(steps, scans, strict=False):
                if self.is_better(trials, best.get(kind, (self.gain(leader),))[0]):
                    best[kind] = (self.gain(trials), settings, trials[0].scheme)
                    kept.append(trials)
        # The best option takes on each of the others in turn, and keeps those that help.
        ranked = sorted(best.values(), key=lambda item: -item[0])
        for _, settings, _ in ranked[1:]:
            floor, _, scheme = ranked[0]
            moves = settings.get("round_style") == "ancilla"
            together = self.variant(scheme, settings | {"qubits": () if moves else scheme.qubits})
            for trials in self.scans([together] if together else [], "combining options"):
                if self.is_better(trials, floor):
                    ranked[0] = (self.gain(trials), settings, trials[0].scheme)
                    kept.append(trials)
        return kept

    def with_options(self, plain: list[Scan]) -> list[Scan]:
        """These codes, and the leaders among them with the options that help."""
        plain = sorted(filter(None, plain), key=self.gain, reverse=True)
        hopeful = [each for each in plain if self.gain(each) > 0 or can_correct(each[0].scheme.code)]
        # Under slow noise or ZZ, a small code may lose badly as it is and win with echoes.
        leaders = [
            each for place, each in enumerate(hopeful) if place < _REFINED_CODES or each[0].scheme.code.n <= 5
        ]
        for each in plain:
            if not any(each is leader for leader in leaders):
                self.skipped.append(
                    f"{each[0].scheme.code.name} with any option: other codes were further ahead without one."
                )
        return plain + [trials for leader in leaders for trials in self.refined(leader)]

    def screened(self, schemes: Sequence[Scheme], floor: float) -> list[Scheme]:
        """Those that gain more than `floor` when they are spared ZZ and slow noise."""
        spared = self.scans([_without_idle_phases(scheme) for scheme in schemes], "screening large codes")
        passed = []
        for scheme, trials in zip(schemes, spared, strict=True):
            if self.gain(trials) > floor:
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
    dear = list(filter(_is_dear, schemes))
    scans = state.with_options(state.scans([each for each in schemes if not _is_dear(each)], "placing codes"))
    if scans:
        dear = state.screened(dear, max(0, *map(state.gain, scans)))
    return scans + list(filter(None, state.scans(dear, "placing large codes"))), state.skipped
