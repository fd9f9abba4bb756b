"""The global search that brings an idle chip's parameters near enough for a local fit.

It starts from the counts alone, as the truth may be far from the calibration.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from cirq_adcodes.analysis.precession import (
    RIVAL_CHI2,
    Signal,
    find_best_detunings,
    find_best_precession,
    make_frequency_grid,
)
from cirq_adcodes.characterization.curves import PRECESSION, IdleCurve, Parameter, Values, of_qubit
from cirq_adcodes.characterization.joint_fit import JointFit

#: The largest detuning or ZZ that is looked for.
HIGHEST_KHZ = 1000.0

_RATES_PER_US = np.geomspace(1e-5, 10, 100)
_SPREADS_KHZ = np.array([0, *np.geomspace(0.5, 400, 15)])
_LOCAL_FITS = 3


def _signal(curves: Sequence[IdleCurve], values: Values) -> Signal:
    parts = [curve.signal(values) for curve in curves]
    return Signal(*(np.concatenate(column) for column in zip(*parts, strict=True)))


def _coherence(curves: Sequence[IdleCurve], values: Values) -> np.ndarray:
    return np.concatenate([curve.coherence(values) for curve in curves], axis=-1)


def _frequencies(curves: Sequence[IdleCurve], values: Values) -> np.ndarray:
    times = np.concatenate([curve.times for curve in curves])
    return make_frequency_grid(times, _coherence(curves, values), HIGHEST_KHZ)


def _chi2_along(
    curves: Sequence[IdleCurve], values: Values, parameter: Parameter, grid: np.ndarray
) -> np.ndarray:
    varied = {**values, parameter: grid[:, None]}
    return np.sum([(curve.residuals(varied) ** 2).sum(axis=1) for curve in curves], axis=0)


def _search_precession(curves: Sequence[IdleCurve], values: dict[Parameter, float]) -> None:
    """Sets one qubit's detuning, spread and parity."""
    parameters = [of_qubit(name, curves[0].qubit) for name in PRECESSION]
    signal, candidates = _signal(curves, values), []
    for spread in _SPREADS_KHZ:
        still = values | dict(zip(parameters, (0.0, spread**2, 0.0), strict=True))
        frequencies = _frequencies(curves, still)
        expected = (_coherence(curves, still) * signal.turns(frequencies)).real
        found = find_best_precession(signal, expected, frequencies, split=True)
        # With no parity at all, the local fit could not find out whether some would do better.
        parity = max(found.parity, spread / 3)
        candidates.append((found.chi2, (found.detuning, spread**2, parity**2)))
    fit = JointFit(curves, parameters)
    starts = [
        values | dict(zip(parameters, each, strict=True)) for _, each in sorted(candidates)[:_LOCAL_FITS]
    ]
    best = min(map(fit.solved, starts), key=fit.chi2)
    values.update(best)


def _search_zz(zz: Parameter, curves: Sequence[IdleCurve], values: dict[Parameter, float]) -> None:
    """Sets one ZZ, and with it the detuning of each end that was never read with its neighbours at rest."""
    seeing = [curve for curve in curves if zz in curve.couplers]
    grid = _frequencies(seeing, values | {zz: 0.0})
    total, detunings = np.zeros(len(grid)), {}
    for curve in seeing:
        detuning = of_qubit("detuning_khz", curve.qubit)
        if any(other.kind == "ramsey" and other.qubit == curve.qubit for other in curves):
            total += _chi2_along([curve], values, zz, grid)
        else:
            shapes = curve.coherence({**values, detuning: 0.0, zz: grid[:, None]})
            chi2, detunings[detuning] = find_best_detunings(curve.signal(values), shapes, grid)
            total += chi2
    best = total.argmin()
    values[zz] = grid[best]
    values.update({parameter: found[best] for parameter, found in detunings.items()})


def searched(curves: Sequence[IdleCurve], calibrated: Mapping[Parameter, float]) -> dict[Parameter, float]:
    """A first value for each parameter that the curves measure."""
    values = dict(calibrated)
    couplers = list(dict.fromkeys(zz for curve in curves for zz in curve.couplers))
    values.update(dict.fromkeys(couplers, 0.0))
    for curve in curves:
        at_first = curve.ones[curve.times.argmin()] / curve.shots[curve.times.argmin()]
        if curve.kind == "heating":
            values[of_qubit("readout_0to1", curve.qubit)] = min(at_first, 0.45)
        elif curve.kind == "relaxation":
            values[of_qubit("readout_1to0", curve.qubit)] = min(1 - at_first, 0.45)
        elif curve.precesses:
            values.update({of_qubit(name, curve.qubit): 0.0 for name in PRECESSION})
    for kind, name in (("relaxation", "decay_rate"), ("echo", "coherence_rate")):
        for curve in curves:
            if curve.kind == kind:
                rate = of_qubit(name, curve.qubit)
                values[rate] = _RATES_PER_US[_chi2_along([curve], values, rate, _RATES_PER_US).argmin()]
    for curve in curves:
        if curve.kind == "ramsey":
            _search_precession([curve], values)
    # Where neighbours precess together, each frequency is seen only through the others.
    together = [curve for curve in curves if "+" in curve.neighbors.values()]
    for _ in range(3 if together else 1):
        for zz in couplers:
            _search_zz(zz, curves, values)
        for curve in together:
            _search_precession([curve], values)
    return values


def with_other_sign(zz: Parameter, fit: JointFit, values: dict[Parameter, float]) -> dict[Parameter, float]:
    """The best fit with this ZZ reversed.

    A neighbour in |+⟩ gives the frequencies δ and δ + ZZ, and only its decay shows which is which.
    """
    start = values | {zz: -values[zz]}
    for qubit in zz.qubits:
        start[of_qubit("detuning_khz", qubit)] += values[zz]
    curves = [curve for curve in fit.curves if curve.qubit in zz.qubits]
    free = [each for each in fit.free if set(each.qubits) <= set(zz.qubits)]
    return JointFit(curves, free, widening=fit.widening).solved(start)


def has_rival(frequency: Parameter, stderr: float, fit: JointFit, values: dict[Parameter, float]) -> bool:
    """Whether a value far outside the error bar explains the counts nearly as well."""
    curves = [curve for curve in fit.curves if curve.precesses and frequency in curve.parameters]
    curves = [curve for curve in curves if frequency.name != "zz_khz" or frequency in curve.couplers]
    grid = _frequencies(curves, values)
    grid = np.append(values[frequency], grid[abs(grid - values[frequency]) > 6 * stderr])
    chi2 = np.zeros(len(grid))
    for curve in curves:
        chi2 += _chi2_along([curve], values, frequency, grid) / fit.widening.get(curve, 1.0) ** 2
    return bool((chi2[1:] < chi2[0] + RIVAL_CHI2).any())
