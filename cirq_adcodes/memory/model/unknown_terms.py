"""How much of a term that the calibration lacks would erase a predicted gain."""

from __future__ import annotations

import numpy as np

from cirq_adcodes.calibration.calibrated_parts import RADIANS_PER_NS_KHZ
from cirq_adcodes.calibration.device import Device
from cirq_adcodes.calibration.values import is_known, list_values
from cirq_adcodes.memory.model.bare_qubit import predict_rivals
from cirq_adcodes.memory.model.sweep import Sweep
from cirq_adcodes.noise.batch_axes import Numbers
from cirq_adcodes.noise.noise_values import NoiseValues
from cirq_adcodes.prediction.families import Sampling

#: The phases, over the whole experiment, between which a crossing is looked for.
_PHASES = np.geomspace(0.02, 20, 10)
#: How many more phases are then tried, between the two on either side of the crossing.
_FINER = 4
_DRAWS = Sampling(128)


def _supply_term(term: str, noise: NoiseValues, device: Device, khz: Numbers) -> NoiseValues:
    """The noise with the term at this size wherever it is unknown."""
    name, number = ("zz_khz", khz) if term == "ZZ" else ("spread_squared", khz**2)
    values = (value for value in list_values(device, noise.calibrated) if value.name == name)
    return noise.change({value: number for value in values if not is_known(device, value)})


def find_erasing_khz(term: str, sweep: Sweep, gains: np.ndarray, baseline: str = "used") -> np.ndarray:
    """For each wait, the least spread or ZZ in kHz that would bring its gain to zero.

    The circuits stay as they are, as nobody can undo a phase that is unknown. The bare qubit may answer
    with an echo. It is blank where there is no gain, and infinite where no size up to a phase of 20 radians
    over the experiment erases it.
    """
    scheme, device = sweep.scheme, sweep.scheme.device
    rival_qubits = sweep.layout if baseline == "used" else device.usable_qubits
    elapsed = np.maximum(sweep.durations_ns.mean(axis=-1).ravel(), 1)

    def predict_gains(phases: np.ndarray) -> np.ndarray:
        size = (phases / elapsed[:, None] / RADIANS_PER_NS_KHZ)[None, :, :, None]
        code = sweep.predict_fidelity(_DRAWS, _supply_term(term, sweep.noise, device, size))
        noise = _supply_term(term, NoiseValues.of(device, rival_qubits), device, size)
        _, bare = predict_rivals(device, noise, sweep.durations_ns, scheme.rival_pulses).pick_best(
            rival_qubits
        )
        return code - bare

    def bracket_crossing(phases: np.ndarray, found: np.ndarray) -> tuple[np.ndarray, ...]:
        """The phases and the gains on either side of the first gain that is not positive."""
        after = np.maximum((found <= 0).argmax(axis=1), 1)[:, None]
        return tuple(np.take_along_axis(a, after + i, axis=1) for a in (phases, found) for i in (-1, 0))

    phases = np.tile([0, *_PHASES], (len(gains), 1))
    found = np.column_stack([gains, predict_gains(phases[:, 1:]) + np.zeros(phases[:, 1:].shape)])
    erased = (found <= 0).any(axis=1)
    low, high, gain_low, gain_high = bracket_crossing(phases, found)
    between = low + (high - low) * np.linspace(0, 1, _FINER + 2)[1:-1]
    found = np.hstack([gain_low, predict_gains(between) + np.zeros(between.shape), gain_high])
    low, high, gain_low, gain_high = bracket_crossing(np.hstack([low, between, high]), found)
    # A small phase costs fidelity in proportion to its square.
    with np.errstate(invalid="ignore", divide="ignore"):
        phase = np.sqrt(low**2 + (high**2 - low**2) * gain_low / (gain_low - gain_high)).ravel()
    return np.where(gains > 0, np.where(erased, phase / elapsed / RADIANS_PER_NS_KHZ, np.inf), np.nan)
