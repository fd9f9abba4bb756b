"""One scheme, placed where it gains most and predicted at every wait."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cirq_adcodes.calibration.device import Device
from cirq_adcodes.codes.code import Code, StabilizerCode
from cirq_adcodes.codes.damped_subspaces import corrected_dampings
from cirq_adcodes.memory.circuits.layouts import (
    REFERENCE_WAIT,
    can_use_spacers,
    choose_reference_wait_ns,
    rank_layouts,
)
from cirq_adcodes.memory.circuits.options import Scheme
from cirq_adcodes.memory.model.bare_qubit import predict_rivals
from cirq_adcodes.memory.model.predicted_table import PredictedRow, predict_rows
from cirq_adcodes.memory.model.sweep import Sweep, compile_sweeps
from cirq_adcodes.noise.cirq_channels import list_terms_beyond_channels
from cirq_adcodes.noise.noise_values import NoiseValues
from cirq_adcodes.prediction.families import Sampling

#: The waits to try, as fractions of the median T1. Far beyond, every scheme ties at one half.
WAITS = (0.01, 0.03, 0.06, 0.1, 0.17, 0.3, 0.5)
BASELINES = ("used", "chip")
#: Schemes are compared on the same few draws of any slow noise.
SEARCH_DRAWS = Sampling(32, 0, 32)
_MAX_STATIC_CIRCUITS = 600
_MAX_QUBITS = 10


class Trial(NamedTuple):
    """A placed `scheme`, and the `row` of its prediction at one wait."""

    scheme: Scheme
    row: PredictedRow

    def compute_gain(self, baseline: str, postselected: bool = False) -> float:
        """Over the best of the `used` qubits, or of the `chip`."""
        code = self.row["postselected_fidelity"] if postselected else self.row["fidelity"]
        return code - (self.row["bare_fidelity"] if baseline == "used" else self.row["best_qubit_fidelity"])


#: A scheme at every wait.
Scan = list[Trial]


def choose_waits(device: Device) -> list[float]:
    """The `WAITS` of this device, in nanoseconds."""
    t1 = choose_reference_wait_ns(device) / REFERENCE_WAIT
    if not t1:
        raise ValueError(f"{device.name} has no damping, so there is nothing to advise against.")
    return [float(f"{fraction * t1:.2g}") for fraction in WAITS]


def can_correct(code: Code) -> bool:
    """A code that only detects may lose least by being short, but no better device would make it win."""
    return not isinstance(code, StabilizerCode) or corrected_dampings(code) > 0


def pick_best(trials: Sequence[Trial], baseline: str, postselected: bool = False) -> Trial:
    """The trial with the largest gain, and the first of equals."""
    return max(
        trials, key=lambda trial: round(np.nan_to_num(trial.compute_gain(baseline, postselected), nan=-1), 10)
    )


def describe_scheme(scheme: Scheme) -> str:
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


def _compile_for_search(scheme: Scheme, waits: Sequence[float]) -> list[Sweep]:
    if scheme.round_style == "ancilla" and scheme.rounds > 1 and scheme.device.reset_ns is None:
        raise ValueError("with no reset, each round needs ancillas of its own, which is slow to evaluate.")
    sweeps = compile_sweeps(scheme, waits)
    if len(sweeps[0].layout) > _MAX_QUBITS:
        raise ValueError(f"it needs more than the {_MAX_QUBITS} qubits that the search takes.")
    if 2 * sweeps[0].branches * len(sweeps[0].circuits.ends) > _MAX_STATIC_CIRCUITS:
        raise ValueError(
            f"it needs more than the {_MAX_STATIC_CIRCUITS} static circuits that the search allows."
        )
    return sweeps


def _has_idle_phases(device: Device) -> bool:
    return bool(list_terms_beyond_channels(NoiseValues.of(device, device.usable_qubits)))


def is_dear(scheme: Scheme) -> bool:
    """Whether it is so slow to predict that the search screens it first, and tries only two waits."""
    return scheme.code.n > 5 and _has_idle_phases(scheme.device)


def scan(scheme: Scheme, sampling: Sampling = SEARCH_DRAWS) -> Scan:
    """A placed scheme at each wait."""
    waits = choose_waits(scheme.device)
    rows = (
        row
        for each in _compile_for_search(scheme, waits[1:4:2] if is_dear(scheme) else waits)
        for row in predict_rows(each, sampling)
    )
    return sorted((Trial(scheme, row) for row in rows), key=lambda trial: trial.row["wait_ns"])


def _shortlist_layouts(
    scheme: Scheme, wait_ns: float, baseline: str, count: int, *, spacers: bool
) -> list[Scheme]:
    """Those with the least error, and those with the least error beyond their own best qubit's."""
    found = rank_layouts(scheme, wait_ns, spacers=spacers)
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


def _count_layouts_to_try(scheme: Scheme) -> int:
    count = {1: 40, 2: 40, 3: 40, 4: 40, 5: 16, 6: 16, 7: 2}.get(scheme.code.n, 1)
    if scheme.round_style == "ancilla" or scheme.watches_parity:
        return max(count // 10, 1)
    return max(count // 4, 1) if scheme.rounds or _has_idle_phases(scheme.device) else count


def place_for_gain(scheme: Scheme, baseline: str) -> Scheme:
    """The scheme on the qubits where it gains most, at a middling wait."""
    wait_ns, count = choose_waits(scheme.device)[2], _count_layouts_to_try(scheme)
    simpler = replace(scheme, rounds=min(scheme.rounds, 1), decoder="table")
    options = _shortlist_layouts(simpler, wait_ns, baseline, count, spacers=False)
    if can_use_spacers(scheme) and scheme.code.n <= 4:
        with suppress(ValueError):
            options += _shortlist_layouts(simpler, wait_ns, baseline, count // 2, spacers=True)

    def predict_gain(option: Scheme) -> float:
        (swept,) = _compile_for_search(option, [wait_ns])
        fidelity = swept.predict_fidelity(SEARCH_DRAWS).item()
        if baseline == "chip":
            return round(fidelity, 10)
        bare = predict_rivals(
            scheme.device, swept.noise, swept.durations_ns, scheme.rival_pulses
        ).fidelities.max()
        return round(fidelity - bare, 10)

    return replace(scheme, qubits=(max(options, key=predict_gain) if len(options) > 1 else options[0]).qubits)


def try_scheme(scheme: Scheme, baseline: str) -> Scan | str:
    """The scheme's scan, after placing it if need be, or why there is none."""
    try:
        return scan(scheme if scheme.qubits else place_for_gain(scheme, baseline))
    except ValueError as error:
        return f"{describe_scheme(scheme)}: {error}"
