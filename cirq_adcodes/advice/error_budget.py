"""Where a scheme loses its fidelity, and what would have to improve for it to break even."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
from scipy import optimize

from cirq_adcodes.interop.shots import Shots
from cirq_adcodes.noise.noise_values import Scale
from cirq_adcodes.protocols.bare_qubit import best_bare
from cirq_adcodes.protocols.memory_experiment import Experiment
from cirq_adcodes.protocols.outcomes import Outcome, expected, fidelity_of

#: Each row of the budget, and the errors that it scales.
SOURCES: dict[str, tuple[str, ...]] = {name: (name,) for name in (*Scale._fields, "round_idling")}
SOURCES |= {"all_but_damping": ("dephasing", "gates", "readout", "round_idling")}
#: How much worse a source is allowed to get in the search for the margin of a winning scheme.
_WORST_SCALE = 8.0
MAP_FACTORS = (0.25, 0.5, 1, 2, 4, 8, 16)


def _fidelities(experiment: Experiment, scales: Mapping[str, float], baseline: str) -> tuple[float, float]:
    """The code's and the bare qubit's, with some sources of error scaled for both."""
    device = experiment.scheme.device
    if experiment.scheme.rounds and (idling := scales.get("round_idling", 1)) != 1:
        reset = None if device.reset_ns is None else device.reset_ns * idling
        device = replace(
            device,
            measure_ns=(device.measure_ns or 0) * idling,
            reset_ns=reset,
            latency_ns=device.latency * idling,
        )
        experiment = replace(experiment, scheme=replace(experiment.scheme, device=device))
    scale = Scale(**{name: value for name, value in scales.items() if name in Scale._fields})
    rivals = experiment.layout if baseline == "used" else device.usable_qubits
    return experiment.fidelity(scale), best_bare(rivals, device, experiment.durations_ns, scale)[1]


def _best_gain(experiments: Sequence[Experiment], scales: Mapping[str, float], baseline: str) -> float:
    return max(code - bare for code, bare in (_fidelities(e, scales, baseline) for e in experiments))


def _break_even(experiments: Sequence[Experiment], source: str, baseline: str) -> float:
    @cache
    def gain(scale: float) -> float:
        return _best_gain(experiments, dict.fromkeys(SOURCES[source], scale), baseline)

    for other in (_WORST_SCALE, 0.0) if gain(1.0) > 0 else (0.0,):
        # With no error left both are perfect, which is a tie and no crossing.
        if abs(gain(other)) > 1e-9 and (gain(other) > 0) != (gain(1.0) > 0):
            return 1 / optimize.brentq(gain, *sorted((1.0, other)), xtol=1e-4, rtol=0.01)
    return np.nan


def error_budget(best: Experiment, at_every_wait: Sequence[Experiment], baseline: str) -> pd.DataFrame:
    """For each source alone: the fidelity regained without it, and its break-even factor.

    Dividing the source by that factor brings the gain to zero at the best of the waits. Above 1
    it must improve; below 1 it has room to get worse; blank, it cannot tip the balance alone.
    """
    code, bare = _fidelities(best, {}, baseline)
    rows = []
    for source in SOURCES:
        without = _fidelities(best, dict.fromkeys(SOURCES[source], 0), baseline)
        matters = abs(without[0] - code) > 1e-12
        factor = _break_even(at_every_wait, source, baseline) if matters else np.nan
        rows.append((source, without[0] - code, without[1] - bare, factor))
    return pd.DataFrame(rows, columns=["source", "code_error", "bare_error", "break_even_factor"])


def break_even_map(at_every_wait: Sequence[Experiment], baseline: str) -> pd.DataFrame:
    """The best gain over the waits, as dephasing and as gates with readout improve by factors."""
    rows = [
        (a, b, _best_gain(at_every_wait, {"dephasing": 1 / a, "gates": 1 / b, "readout": 1 / b}, baseline))
        for a in MAP_FACTORS
        for b in MAP_FACTORS
    ]
    return pd.DataFrame(rows, columns=["dephasing_factor", "gate_and_readout_factor", "gain"])


def repetitions_for(experiment: Experiment, gain: float, sigmas: float = 3.0) -> float:
    """The shots for each circuit at which `gain` is `sigmas` standard errors of the comparison."""

    def one_shot(outcome: Outcome) -> Outcome:
        shots = outcome.shots
        return Outcome.counted(outcome.task, Shots(shots.names, shots.bits, shots.weights / shots.total))

    bare = [expected(task, experiment.scheme.device) for task in experiment.tasks if task.kind == "bare"]
    variance = sum(
        fidelity_of(list(map(one_shot, each))).variance
        for each in (experiment.outcomes(postselect=False), bare)
    )
    return float(np.ceil(variance * (sigmas / gain) ** 2)) if gain else np.inf
