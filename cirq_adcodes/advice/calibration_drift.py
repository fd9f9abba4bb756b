"""What becomes of a predicted gain when the calibration has drifted by the time of the run."""

from __future__ import annotations

from typing import TypedDict

import numpy as np

from cirq_adcodes.advice.scheme_trials import Trial
from cirq_adcodes.calibration.calibrated_parts import RADIANS_PER_NS_KHZ
from cirq_adcodes.calibration.device import Device
from cirq_adcodes.memory.model.bare_qubit import predict_rivals
from cirq_adcodes.memory.model.sweep import compile_sweeps
from cirq_adcodes.noise.batch_axes import VARIANT, lay_along
from cirq_adcodes.noise.noise_values import NoiseValues
from cirq_adcodes.prediction.network_evaluation import Sampling

#: The standard deviations of ln T1 and ln Tφ, of a detuning that was undone, and of ln ZZ.
RATE_DRIFT, DETUNING_DRIFT_KHZ, ZZ_DRIFT = 0.2, 2.0, 0.05
#: A gain is called a win only if it survives this share of the drifted calibrations.
SURE = 0.9
ASSUMPTION = (
    f"Drift is taken as independent scatter of {RATE_DRIFT:.0%} in each T1 and Tφ, "
    f"{DETUNING_DRIFT_KHZ:g} kHz in each known detuning and {ZZ_DRIFT:.0%} in each known ZZ. These sizes are "
    "assumed. The code keeps its qubits and circuits, and its rival is chosen afresh after each drift."
)
_CALIBRATIONS, _CALIBRATIONS_FOR_LARGE = 200, 60


class UnderDrift(TypedDict):
    """The mean gain over the baseline and its scatter, and the share of calibrations with a gain."""

    drift_gain: float
    drift_scatter: float
    chance_of_winning: float
    chance_against_chip: float


def draw_drifted_chips(device: Device, count: int) -> NoiseValues:
    """The whole chip as calibrated, and then `count` drifted calibrations, along the `VARIANT` axis."""
    rng, noise = np.random.default_rng(0), NoiseValues.of(device, device.usable_qubits)

    def normal() -> np.ndarray:
        # Draws come in opposite pairs, so that their mean is exactly zero.
        half = rng.normal(size=_CALIBRATIONS // 2)
        return lay_along(VARIANT, [0, *np.column_stack([half, -half]).ravel()[:count]])

    qubits = {}
    for qubit, values in noise.calibrated.items():
        decay, dephasing = (rate * np.exp(RATE_DRIFT * normal()) for rate in (values.decay, values.dephasing))
        detuning = values.detuning and values.detuning + RADIANS_PER_NS_KHZ * DETUNING_DRIFT_KHZ * normal()
        qubits[qubit] = values._replace(decay=decay, dephasing=dephasing, detuning=detuning)
    return NoiseValues(
        qubits, {pair: zz and zz * np.exp(ZZ_DRIFT * normal()) for pair, zz in noise.calibrated_zz.items()}
    )


def judge_under_drift(trial: Trial, baseline: str) -> UnderDrift:
    scheme, device = trial.scheme, trial.scheme.device
    (swept,) = compile_sweeps(scheme, [trial.row["wait_ns"]])
    is_small = len(swept.layout) <= (4 if swept.noise.beyond_channels() or scheme.rounds else 6)
    is_quick = is_small and (trial.row["method"] == "exact" or not scheme.rounds)
    chip = draw_drifted_chips(device, _CALIBRATIONS if is_quick else _CALIBRATIONS_FOR_LARGE)
    code = swept.figures(Sampling(16), chip.on(swept.layout)).fidelity.mean(axis=0)[0]
    # Few draws of the slow noise are enough for the change that a drift makes.
    code = trial.row["fidelity"] + code[1:] - code[0]
    bare = predict_rivals(device, chip, swept.durations_ns, scheme.has_echoes)
    over_own, over_chip = (
        code - bare.best(qubits)[1][0, 1:] for qubits in (swept.layout, device.usable_qubits)
    )
    gains = over_own if baseline == "used" else over_chip
    return {
        "drift_gain": float(gains.mean()),
        "drift_scatter": float(gains.std(ddof=1)),
        "chance_of_winning": float((gains > 1e-12).mean()),
        "chance_against_chip": float((over_chip > 1e-12).mean()),
    }


def name_verdict(chance: float) -> str:
    if chance >= SURE:
        return "wins"
    return "toss-up" if chance > 1 - SURE else "loses"
