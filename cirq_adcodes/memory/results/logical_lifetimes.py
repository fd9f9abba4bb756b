"""Logical T1 and T2, the same post-selected, and the lifetime of the acceptance, beside a bare qubit's."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import cirq
import numpy as np
import pandas as pd

from cirq_adcodes.analysis.best_of_many import estimate_best
from cirq_adcodes.analysis.curve_fit import SIGMAS_95, Points
from cirq_adcodes.analysis.exponential_fit import FEWEST_TIMES, Decay, fit_exponential
from cirq_adcodes.calibration.qubit_labels import label_qubit
from cirq_adcodes.memory.model.experiment import Experiment
from cirq_adcodes.memory.results.contrasts import (
    POPULATIONS,
    SUPERPOSITIONS,
    Reading,
    predict_reading,
    trace_curve,
)
from cirq_adcodes.records.estimates import Estimate

Row = dict[str, float | str]

_STATES = {"T1": POPULATIONS, "T2": SUPERPOSITIONS}
#: For each lifetime of the code: its states, its figure, and the bare lifetime that it is set against.
QUANTITIES = {
    "logical T1": (POPULATIONS, "fidelity", "T1"),
    "logical T2": (SUPERPOSITIONS, "fidelity", "T2"),
    "post-selected logical T1": (POPULATIONS, "postselected", "T1"),
    "post-selected logical T2": (SUPERPOSITIONS, "postselected", "T2"),
    "acceptance lifetime": (POPULATIONS + SUPERPOSITIONS, "acceptance", "T1"),
}
#: A decay speeds up if its rate would grow by this share within one lifetime.
_SPEEDING = 0.2
SPEEDS_UP = "the decay speeds up, so this fit flatters it"
_PREDICTED = ("t_us", "ratio_to_bare", "acceptance", "signal_gain")


def _divide(above: float, below: float) -> float:
    with np.errstate(divide="ignore", invalid="ignore"):
        return float(np.divide(above, below))


def _describe_decay(decay: Decay) -> tuple[Row, list[str]]:
    """The columns of a fit, and its warnings. A measured time is blank where there is only a bound."""
    time, low, high = (_divide(1, rate) for rate in (decay.rate, decay.fastest, decay.slowest))
    warnings = []
    if np.isnan(decay.rate):
        warnings.append(f"needs at least {FEWEST_TIMES} different delays")
    elif low == 0 and high == np.inf:
        warnings.append("the shots show no signal that could decay")
    elif low == np.inf:
        warnings.append("it does not decay")
    elif not decay.is_resolved:
        bound = f"above {low:.3g}" if low else f"below {high:.3g}"
        warnings.append(f"the waits do not resolve the decay, so it is a bound: {bound} µs")
    if decay.misfit.verdict == "inconsistent":
        warnings.append("the decay is not exponential, so its time depends on the waits")
    row: Row = {
        "t_us": time if decay.is_resolved or low == np.inf else np.nan,
        "t_us_stderr": decay.stderr * time**2 if decay.is_resolved else np.nan,
        "amplitude": decay.amplitude,
        "amplitude_stderr": decay.amplitude_stderr,
        "t_us_ci_low": low,
        "t_us_ci_high": high,
    }
    return row | decay.misfit.columns(), warnings


def _finish_row(row: Row, warnings: Sequence[str]) -> Row:
    return row | {"warning": "; ".join(warnings)}


def _trace_rivals(readings: Sequence[Reading], states: Sequence[str]) -> dict[cirq.Qid, Points]:
    qubits = dict.fromkeys(qubit for reading in readings for qubit in reading.rivals)
    return {qubit: trace_curve(readings, states, "fidelity", qubit) for qubit in qubits}


class _Rivals(NamedTuple):
    """Each bare qubit's contrast for one kind of state, and the fit of it."""

    curves: dict[cirq.Qid, Points]
    decays: dict[cirq.Qid, Decay]

    @classmethod
    def fit(cls, readings: Sequence[Reading], states: Sequence[str]) -> _Rivals:
        curves = _trace_rivals(readings, states)
        return cls(curves, {qubit: fit_exponential(curve) for qubit, curve in curves.items()})

    def pick_longest_lived(self) -> tuple[str, Decay]:
        """The qubit that decays slowest, and its decay without the luck that picked it."""
        fitted = {qubit: each for qubit, each in self.decays.items() if not np.isnan(each.rate)}
        fitted = {qubit: each for qubit, each in fitted.items() if each.fastest < np.inf} or fitted
        if not fitted:
            return "", Decay()
        place, best = estimate_best(
            [Estimate(-each.rate, each.stderr**2 if each.fastest < np.inf else 0) for each in fitted.values()]
        )
        qubit, decay = list(fitted.items())[place]
        luck = -best.value - decay.rate
        slowest = decay.slowest + luck if decay.slowest else 0.0
        return label_qubit(qubit), decay._replace(
            rate=-best.value, slowest=slowest, fastest=decay.fastest + luck
        )

    def estimate_best_contrast(self, place: int) -> Estimate:
        """At one of the waits, the contrast of the qubit that is best there."""
        known = [each for each in self.curves.values() if not np.isnan(each.values[place])]
        return estimate_best([Estimate(each.values[place], each.errors[place] ** 2) for each in known])[1]


def _speeds_up(curve: Points) -> bool:
    """Whether a decay is so much faster at the end that its fit cannot be carried past the waits."""
    times, values = (each[curve.values > 0] for each in curve[:2])
    if len(times) < FEWEST_TIMES:
        return False
    rates, middles = -np.diff(np.log(values)) / np.diff(times), (times[1:] + times[:-1]) / 2
    growth = (rates[-1] - rates[0]) / (middles[-1] - middles[0])
    return bool(growth > _SPEEDING * rates.mean() ** 2 + 1e-9 / times[-1] ** 2)


def _compare_with_bare(curve: Points, bare: Decay, speeds_up: bool) -> Row:
    """A code's lifetime, and its ratio to the bare qubit's. `speeds_up` is what the prediction does."""
    decay, longest_us = fit_exponential(curve), curve.times_us[~np.isnan(curve.values)].max(initial=0)
    row, warnings = _describe_decay(decay)
    ratio = error = np.nan
    low, high = _divide(bare.slowest, decay.fastest), _divide(bare.fastest, decay.slowest)
    if decay.is_resolved and bare.is_resolved:
        ratio = bare.rate / decay.rate
        error = ratio * math.hypot(decay.stderr / decay.rate, bare.stderr / bare.rate)
        # The interval of a ratio of two independent estimates, by Fieller's theorem.
        of_code, of_bare = ((SIGMAS_95 * each.stderr / each.rate) ** 2 for each in (decay, bare))
        if max(of_code, of_bare) < 1:
            half = math.sqrt(of_code + of_bare - of_code * of_bare)
            low, high = (ratio * (1 + sign * half) / (1 - of_code) for sign in (-1, 1))
    elif low == np.inf:
        ratio = np.inf
    # A code starts flat, so short waits flatter it. A win must be seen to 1/e, and a loss half as far.
    is_cut_short = decay.rate * longest_us < (1 if decay.rate < bare.rate else 0.5)
    if is_cut_short and (speeds_up or (decay.misfit.verdict == "inconsistent" and _speeds_up(curve))):
        shortest_us = min(longest_us, _divide(1, decay.fastest))
        ratio, error, low, row["t_us_ci_low"] = np.nan, np.nan, shortest_us * bare.slowest, shortest_us
        warnings = [f"{SPEEDS_UP}: the waits show only that it lasts beyond {shortest_us:.3g} µs"]
    row |= {"ratio_to_bare": ratio, "ratio_to_bare_stderr": error}
    return _finish_row(row | {"ratio_to_bare_low": low, "ratio_to_bare_high": high}, warnings)


def _compare_signals(
    readings: Sequence[Reading], states: Sequence[str], figure: str, rivals: _Rivals, place: int
) -> Row:
    """At one wait, √acceptance × the code's contrast over the best bare qubit's."""
    _, contrast, contrast_error = (each[place] for each in trace_curve(readings, states, figure))
    row: Row = {"at_wait_ns": readings[place].wait_ns}
    kept, kept_error = 1.0, 0.0
    if figure != "fidelity":
        _, kept, kept_error = (each[place] for each in trace_curve(readings, states, "acceptance"))
        row |= {"acceptance": kept, "acceptance_stderr": kept_error}
    bare = rivals.estimate_best_contrast(place)
    if figure == "acceptance" or not (kept > 0 and bare.value > 3 * bare.stderr):
        return row
    gain = math.sqrt(kept) * contrast / bare.value
    errors = (math.sqrt(kept) * contrast_error, gain * bare.stderr, gain * bare.value * kept_error / kept / 2)
    return row | {"signal_gain": gain, "signal_gain_stderr": math.hypot(*errors) / bare.value}


def _choose_wait(predicted: Sequence[Reading], states: Sequence[str]) -> int:
    """The place of the longest wait at which a bare qubit is predicted to keep 1/e of its contrast."""
    best = np.nanmax([each.values for each in _trace_rivals(predicted, states).values()], axis=0)
    return int(np.flatnonzero(best >= 0.999 * best[0] / math.e).max(initial=0))


def _fit_rows(readings: Sequence[Reading], predicted: Sequence[Reading]) -> dict[str, Row]:
    """Whatever is a choice is made from the `predicted` curves, so that no luck of the shots enters it."""
    rivals = {name: _Rivals.fit(readings, states) for name, states in _STATES.items()}
    places = {name: _choose_wait(predicted, states) for name, states in _STATES.items()}
    best = {name: each.pick_longest_lived() for name, each in rivals.items()}
    rows = {
        f"T1 of {label_qubit(qubit)}": _finish_row(*_describe_decay(decay))
        for qubit, decay in rivals["T1"].decays.items()
    }
    for name, (qubit, decay) in best.items():
        rows[f"bare {name}"] = _finish_row(*_describe_decay(decay)) | {"bare_qubit": qubit}
    for quantity, (states, figure, against) in QUANTITIES.items():
        qubit, bare = best[against]
        speeds_up = _speeds_up(trace_curve(predicted, states, figure))
        row = _compare_with_bare(trace_curve(readings, states, figure), bare, speeds_up)
        signals = _compare_signals(readings, states, figure, rivals[against], places[against])
        rows[quantity] = row | signals | {"bare_qubit": qubit}
    return rows


def compare_lifetimes(seen: Sequence[Reading], predicted: Sequence[Reading]) -> list[Row]:
    """A row for each lifetime, measured beside predicted. The readings are in order of their waits."""
    expected = _fit_rows(predicted, predicted)
    return [
        {"quantity": quantity}
        | row
        | {f"predicted_{name}": expected[quantity].get(name, np.nan) for name in _PREDICTED}
        for quantity, row in _fit_rows(seen, predicted).items()
    ]


def predict_lifetimes(experiments: Sequence[Experiment]) -> pd.DataFrame:
    """What `fit_lifetimes` would give for endless shots of one scheme's `experiments`, at different waits.

    >>> import cirq_adcodes as ad
    >>> experiments = [ad.memory_experiment("dual-rail-bare", "damping_only", ns) for ns in (0, 1e4, 1e5)]
    >>> predict_lifetimes(experiments).set_index("quantity").t_us["logical T1"].round(3).item()
    100.0
    """
    readings = [predict_reading(each) for each in sorted(experiments, key=lambda each: each.wait_ns)]
    table = pd.DataFrame({"quantity": name} | row for name, row in _fit_rows(readings, readings).items())
    shown = ["quantity", *_PREDICTED, "ratio_to_bare_low", "ratio_to_bare_high", "at_wait_ns", "bare_qubit"]
    return table.reindex(columns=[*shown, "warning"])
