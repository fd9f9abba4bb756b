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
        options.append(f"parity-echo × {scheme.echoes}" if (scheme.echoes or 0) > 1 else "parity-echo")
    if scheme.decoder == "likelihood":
        options.append("the likelihood decoder")
    return f"{scheme.code.name} with {', '.join(options)}" if options else scheme.code.name


def _searchable(scheme: Scheme, waits: Sequence[float]) -> list[Sweep]:
    sweeps = sweeps_for(scheme, waits)
    if len(sweeps[0].layout) > _MAX_QUBITS:
        raise ValueError(f"it needs more than the {_MAX_QUBITS} qubits that the search takes.")
    if 2 * sweeps[0].branches * len(sweeps[0].circuits.ends) > _MAX_STATIC_CIRCUITS:
        raise ValueError(
            f"it needs more than the {_MAX_STATIC_CIRCUITS} static circuits that the search allows."
        )
    return sweeps


def scan(scheme: Scheme, sampling: Sampling = SEARCH_DRAWS) -> Scan:
    rows = (
        row
        for each in _searchable(scheme, waits_for(scheme.device))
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
    is_dear = scheme.rounds or NoiseValues.of(scheme.device, scheme.device.usable_qubits).beyond_channels()
    return max(count // 4, 1) if is_dear else count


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


def _options(plain: Scheme, controls: Sequence[str]) -> Iterator[tuple[str, dict[str, Any], int]]:
    """Each option's kind, settings and the largest code to try it on. Of each kind, the simplest first."""
    code = plain.code
    yield "echo", {"echo": True}, _MAX_QUBITS
    for echoes in (1, 2):
        yield "echo", {"protection": "parity-echo", "echoes": echoes, "qubits": ()}, 7 if echoes == 1 else 5
    if code.k == 1:
        yield "decoder", {"decoder": "likelihood"}, 7
    for name in ("tuned", "optimal"):
        if name in recovery_names(code) and name != plain.recovery:
            yield "recovery", {"recovery": name}, 4
    for (style, control), counts in _ROUNDS.items():
        for rounds, largest in counts if control in controls else ():
            settings: dict[str, Any] = {"rounds": rounds, "control": control, "round_style": style}
            if style == "in-place":
                yield "rounds", settings, largest
            else:
                # Without the flip, the distortion of the undamped state builds up from round to round.
                yield "rounds", settings | {"qubits": ()}, largest if rounds == 1 else 0
                yield (
                    "rounds",
                    settings | {"qubits": (), "protection": "parity-echo", "echoes": None},
                    largest,
                )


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

    def variant(self, plain: Scheme, settings: dict[str, Any], largest: int = _MAX_QUBITS) -> Scheme | None:
        try:
            if plain.code.n > largest:
                raise ValueError("the search leaves this to `adcodes predict`, to save time.")
            return changed(plain, **settings)
        except ValueError as error:
            self.skipped.append(f"{described(replace(plain, **settings))}: {error}")
            return None

    def is_better(self, trials: Scan, than: float) -> bool:
        if trials and self.gain(trials) <= than + MEASURABLE:
            self.skipped.append(f"{described(trials[0].scheme)}: it gains no more than a simpler scheme.")
        return self.gain(trials) > than + MEASURABLE

    def refined(self, leader: Scan) -> list[Scan]:
        """The options that help this code, alone and together."""
        plain = leader[0].scheme
        options = [
            (kind, settings, self.variant(plain, settings, largest))
            for kind, settings, largest in _options(plain, self.controls)
        ]
        tried = [(kind, settings, scheme) for kind, settings, scheme in options if scheme is not None]
        scans = self.scans([scheme for _, _, scheme in tried], f"options for {plain.code.name}")
        kept: list[Scan] = []
        best: dict[str, tuple[float, dict[str, Any], Scheme]] = {}
        for (kind, settings, _), trials in zip(tried, scans, strict=True):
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


def search(
    schemes: Sequence[Scheme],
    controls: Sequence[str],
    baseline: str,
    executor: Executor | None,
    progress: bool,
) -> tuple[list[Scan], list[str]]:
    """The scans of every scheme worth reporting, and each scheme that was left out, with the reason."""
    state = _Search(controls, baseline, executor, progress)
    plain = sorted(filter(None, state.scans(schemes, "placing codes")), key=state.gain, reverse=True)
    hopeful = [each for each in plain if state.gain(each) > 0 or can_correct(each[0].scheme.code)]
    # Under slow noise or ZZ, a small code may lose badly as it is and win with echoes.
    leaders = [
        each for place, each in enumerate(hopeful) if place < _REFINED_CODES or each[0].scheme.code.n <= 5
    ]
    for each in plain:
        if not any(each is leader for leader in leaders):
            state.skipped.append(
                f"{each[0].scheme.code.name} with any option: other codes were further ahead without one."
            )
    return plain + [trials for leader in leaders for trials in state.refined(leader)], state.skipped
