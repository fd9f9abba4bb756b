"""What becomes of a predicted gain when the calibration has drifted by the time of the run."""

from __future__ import annotations

from typing import TypedDict

import numpy as np

from cirq_adcodes.advice.scheme_trials import SEARCH_DRAWS, Trial
from cirq_adcodes.memory.model.ranges import draw_bare, draw_fidelities
from cirq_adcodes.memory.model.sweep import compile_sweeps
from cirq_adcodes.records.estimates import Estimate

#: A gain is called a win only if it survives this share of the drifted calibrations.
SURE = 0.9
ASSUMPTION = "Under drift the code keeps its qubits and circuits, and its rival is chosen afresh."


class UnderDrift(TypedDict):
    """The gain over the baseline on many possible chips, and the share of those on which there is one."""

    drift_gain: float
    drift_scatter: float
    chance_of_winning: float
    chance_against_chip: float
    fidelity_low: float
    fidelity_high: float
    gain_low: float
    gain_high: float
    gain_width_from: str


def judge_under_drift(trial: Trial, baseline: str) -> UnderDrift:
    """A trial on the chips that `predict` draws for its ranges."""
    (swept,) = compile_sweeps(trial.scheme, [trial.row["wait_ns"]])
    scored = swept.score(SEARCH_DRAWS)
    # Few draws of the slow noise are enough for the slopes. The trial has the fidelity itself from more.
    draws = draw_fidelities(swept, scored, Estimate(trial.row["fidelity"], trial.row["stderr"] ** 2))
    code = draws.code[:, 0]
    over_chip = code - draw_bare(swept, trial.scheme.device.usable_qubits).fidelities.max(axis=0)[:, 0]
    gains = code - draws.bare[:, 0] if baseline == "used" else over_chip
    (fidelity_low, gain_low), (fidelity_high, gain_high) = np.quantile([code, gains], [0.025, 0.975], axis=1)
    return {
        "drift_gain": float(gains.mean()),
        "drift_scatter": float(gains.std(ddof=1)),
        "chance_of_winning": float((gains > 1e-12).mean()),
        "chance_against_chip": float((over_chip > 1e-12).mean()),
        "fidelity_low": float(fidelity_low),
        "fidelity_high": float(fidelity_high),
        "gain_low": float(gain_low),
        "gain_high": float(gain_high),
        "gain_width_from": draws.gain_width_from[0],
    }


def name_verdict(chance: float) -> str:
    """The word for this chance of winning."""
    if chance >= SURE:
        return "wins"
    return "toss-up" if chance > 1 - SURE else "loses"
