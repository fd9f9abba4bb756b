"""Where a scheme loses its fidelity, and what would have to improve for it to break even."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from cirq_adcodes.memory.model.bare_qubit import find_rival, predict_rivals, split_rivals
from cirq_adcodes.memory.model.experiment import Experiment
from cirq_adcodes.memory.model.outcomes import predict_outcomes
from cirq_adcodes.memory.model.sweep import Sweep
from cirq_adcodes.noise.batch_axes import VARIANT, lay_along
from cirq_adcodes.noise.noise_values import NoiseValues, Scale
from cirq_adcodes.prediction.families import Sampling
from cirq_adcodes.records.scores import estimate_mean

_ALWAYS_LISTED = ("damping", "dephasing", "gates", "readout", "round_idling")
_NAMES = (*_ALWAYS_LISTED, *(name for name in Scale._fields if name not in _ALWAYS_LISTED))
_SOURCES: dict[str, tuple[str, ...]] = {name: (name,) for name in _NAMES} | {"all_but_damping": _NAMES[1:]}
#: A source is made up to this many times better, and as many times worse.
SEARCHED = 32
_SCALES = np.geomspace(1, SEARCHED, 4)[1:]
_REFINEMENTS = 3
MAP_FACTORS = (0.25, 0.5, 1, 2, 4, 8, 16)
#: Measuring a qubit and keeping the bit scores this. Below it, a tie with a ruined rival is no break-even.
CLASSICAL = 2 / 3
_DRAWS = Sampling(16)

Scales = Mapping[str, float]


def _shorten_rounds(swept: Sweep, factor: float) -> Sweep:
    """The sweep with the times of measurement, reset and feed-forward multiplied by `factor`."""
    device = swept.scheme.device
    if factor == 1 or not swept.scheme.rounds:
        return swept
    reset_ns = None if device.reset_ns is None else device.reset_ns * factor
    quicker = replace(
        device,
        measure_ns=(device.measure_ns or 0) * factor,
        reset_ns=reset_ns,
        latency_ns=device.latency * factor,
    )
    return replace(swept, scheme=replace(swept.scheme, device=quicker))


def _predict_both(
    swept: Sweep, variants: Sequence[Scales], baseline: str, sampling: Sampling = _DRAWS
) -> np.ndarray:
    """The code's and the best bare qubit's fidelities, with the axes (whose, wait, variant).

    Errors are scaled for both.
    """
    found = np.zeros((2, len(swept.waits_ns), len(variants)))
    idling = np.array([scales.get("round_idling", 1) if swept.scheme.rounds else 1 for scales in variants])
    for factor in np.unique(idling):
        chosen, timed = np.flatnonzero(idling == factor).tolist(), _shorten_rounds(swept, factor)
        columns = {name: [variants[i].get(name, 1.0) for i in chosen] for name in Scale._fields}
        scale = Scale(
            **{name: lay_along(VARIANT, each) if np.ptp(each) else each[0] for name, each in columns.items()}
        )
        device = timed.scheme.device
        qubits = timed.layout if baseline == "used" else device.usable_qubits
        code = timed.predict_fidelity(sampling, replace(timed.noise, scale=scale), known=True)
        bare = predict_rivals(
            device, NoiseValues.of(device, qubits, scale), timed.durations_ns, timed.scheme.rival_pulses
        )
        found[0][:, chosen], found[1][:, chosen] = code, bare.fidelities.max(axis=0)
    return found


def _find_gains(sweeps: Sequence[Sweep], variants: Sequence[Scales], baseline: str) -> np.ndarray:
    code, bare = np.concatenate([_predict_both(each, variants, baseline) for each in sweeps], axis=1)
    return (code - np.maximum(bare, CLASSICAL)).max(axis=0)


def _find_best_gains(sweeps: Sequence[Sweep], variants: Sequence[Scales], baseline: str) -> np.ndarray:
    """For each variant, the gain at the best of the waits.

    Where damping is scaled, the same fractions of the new T1 are tried too, as a new search would. Those
    waits have the old γ, so a γ-dependent recovery is there the one that would be built anew.
    """
    gains = _find_gains(sweeps, variants, baseline)
    for i, scales in enumerate(variants):
        factor = scales.get("damping", 1)
        if factor != 1:
            retimed = [replace(each, waits_ns=tuple(ns / factor for ns in each.waits_ns)) for each in sweeps]
            gains[i] = max(gains[i], _find_gains(retimed, [scales], baseline)[0])
    return gains


class _Bracket(NamedTuple):
    """The logarithms of two scales between which the gain changes sign, and the gain at each."""

    sources: tuple[str, ...]
    near: float
    far: float
    near_gain: float
    far_gain: float

    @property
    def crossing(self) -> float:
        """The logarithm of the scale at no gain. The gain is taken as linear in the scale itself."""
        share = self.near_gain / (self.near_gain - self.far_gain)
        return float(np.log((1 - share) * np.exp(self.near) + share * np.exp(self.far)))

    def narrow(self, gain: float) -> _Bracket:
        """The smaller bracket, given the `gain` that was found at `crossing`."""
        if (gain > 0) == (self.near_gain > 0):
            return self._replace(near=self.crossing, near_gain=gain)
        return self._replace(far=self.crossing, far_gain=gain)


def _find_crossings(
    sweeps: Sequence[Sweep], groups: Sequence[tuple[str, ...]], baseline: str
) -> dict[tuple[tuple[str, ...], int], float]:
    """For each group of sources, the nearest scales below 1 (−1) and above (+1) that break even."""
    ways = [(sources, way) for sources in groups for way in (-1, 1)]
    variants = [dict.fromkeys(sources, scale**way) for sources, way in ways for scale in _SCALES]
    calibrated, *scaled = _find_best_gains(sweeps, [{}, *variants], baseline)
    brackets = {}
    for (sources, way), row in zip(ways, np.reshape(scaled, (len(ways), len(_SCALES))), strict=True):
        logs, gains = way * np.log([1, *_SCALES]), [calibrated, *row]
        # With no error left both are perfect, which is a tie and no crossing.
        far = next(
            (i for i, gain in enumerate(gains) if (gain > 0) != (calibrated > 0) and abs(gain) > 1e-9), None
        )
        if far is not None:
            brackets[sources, way] = _Bracket(sources, logs[far - 1], logs[far], gains[far - 1], gains[far])
    for _ in range(_REFINEMENTS if brackets else 0):
        variants = [dict.fromkeys(each.sources, np.exp(each.crossing)) for each in brackets.values()]
        found = _find_best_gains(sweeps, variants, baseline)
        brackets = {key: each.narrow(gain) for (key, each), gain in zip(brackets.items(), found, strict=True)}
    return {key: float(np.exp(each.crossing)) for key, each in brackets.items()}


def compute_regained(swept: Sweep, baseline: str, sampling: Sampling = _DRAWS) -> dict[str, np.ndarray]:
    """For each source, what the code and the bare qubit would regain without it, at the first wait."""
    variants = [{}, *(dict.fromkeys(each, 0.0) for each in _SOURCES.values())]
    found = _predict_both(swept, variants, baseline, sampling)[:, 0]
    return dict(zip(_SOURCES, (found[:, 1:] - found[:, :1]).T.round(15), strict=True))


def compute_regained_without_detuning(swept: Sweep, sampling: Sampling) -> float:
    """What the code would regain without its known detunings. That is nothing where a frame undoes them."""
    tuned = {qubit: values._replace(detuning=0.0) for qubit, values in swept.noise.calibrated.items()}
    with_it, without = (
        swept.predict_fidelity(sampling, noise, known=True)[0, 0]
        for noise in (swept.noise, replace(swept.noise, calibrated=tuned))
    )
    return float(without - with_it)


class BudgetRow(NamedTuple):
    """One row of `build_error_budget`."""

    source: str
    code_error: float
    bare_error: float
    break_even_factor: float
    factor_if_better: float
    factor_if_worse: float


def build_error_budget(best: Sweep, at_every_wait: Sequence[Sweep], baseline: str) -> pd.DataFrame:
    """For each source alone: the fidelity regained without it, and where scaling it would break even.

    Dividing the source by a factor brings the gain to zero at the best of the waits. Above 1 it is better
    and below 1 it is worse, and `break_even_factor` is the nearer of the two. A blank means that there is
    no crossing within `SEARCHED` times either way.
    """
    errors = compute_regained(best, baseline)
    matters = [name for name in errors if abs(errors[name][0]) > 1e-12]
    crossings = _find_crossings(at_every_wait, [_SOURCES[name] for name in matters], baseline)
    rows = []
    for name, (code_error, bare_error) in errors.items():
        if name in (*matters, *_ALWAYS_LISTED, "all_but_damping"):
            better, worse = (1 / crossings.get((_SOURCES[name], way), np.nan) for way in (-1, 1))
            nearer = better if np.isnan(worse) or better < 1 / worse else worse
            rows.append(BudgetRow(name, code_error, bare_error, nearer, better, worse))
    return pd.DataFrame(rows)


def map_break_even(at_every_wait: Sequence[Sweep], baseline: str) -> pd.DataFrame:
    """The best gain over the waits, as dephasing and as gates with readout improve by factors."""
    table = pd.DataFrame(
        [(a, b) for a in MAP_FACTORS for b in MAP_FACTORS],
        columns=["dephasing_factor", "gate_and_readout_factor"],
    )
    variants = [{"dephasing": 1 / a, "gates": 1 / b, "readout": 1 / b} for a, b in table.to_numpy()]
    return table.assign(gain=_find_best_gains(at_every_wait, variants, baseline))


def count_repetitions_needed(experiment: Experiment, gain: float, sigmas: float = 3.0) -> float:
    """The shots for each circuit at which `gain` is `sigmas` standard errors of the comparison."""
    rival = experiment.bare()[0]
    tasks = [each for task in experiment.tasks if task.kind == "bare" for each in split_rivals(task)]
    bare = predict_outcomes([task for task in tasks if find_rival(task) == rival], experiment.scheme.device)
    code = experiment.outcomes(trajectories=64)
    variance = 0.0
    for outcomes in (code, bare):
        one_shot = [each.score()._replace(frequencies=each.frequencies[None], shots=1) for each in outcomes]
        variance += estimate_mean(one_shot).variance
    return float(np.ceil(variance * (sigmas / gain) ** 2)) if gain else np.inf
