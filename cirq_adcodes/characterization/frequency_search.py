"""Numbers that are near enough for the likelihood fit to start from, found from the counts alone.

The truth may be far from the calibration, and a likelihood has a peak for each frequency that nearly
fits. So thousands of frequencies are tried on a quick sketch of each curve. No value is taken from it.
"""

from collections.abc import Mapping, Sequence

import numpy as np
from scipy import optimize

from cirq_adcodes.analysis.precession import (
    RADIANS_PER_US_KHZ,
    RIVAL_CHI2,
    Interval,
    Signal,
    compute_free_coherence,
    find_best_detunings,
    find_best_precession,
    make_frequency_grid,
    profile_slow_noise,
)
from cirq_adcodes.calibration.values import Value
from cirq_adcodes.characterization.curves import PRECESSION, READOUT, Curve, Numbers

#: The largest detuning or ZZ that is looked for.
HIGHEST_KHZ = 1000.0

_RATES_PER_US = np.geomspace(1e-5, 10, 400)
_SPREADS_KHZ = np.array([0, *np.geomspace(0.5, 400, 15)])
_POLISHED = 3

#: Any number may be a column of several, which gives a row of results for each.
Trials = Mapping[Value, float | np.ndarray]


def _read_signal(curve: Curve, numbers: Numbers) -> Signal:
    """The counts as expectation values, with the errors of preparation and readout taken out."""
    up, down, wrong = (numbers[curve.name_own(name)] for name in (*READOUT, "preparation_error"))
    gain = max((1 - up - down) * (1 - 2 * wrong), 0.05)
    return Signal(
        curve.times, curve.angles, (1 + up - down - 2 * curve.heights) / gain, curve.shots * gain**2
    )


def _sketch_coherence(curve: Curve, trials: Trials) -> np.ndarray:
    """⟨X⟩ + i⟨Y⟩ with perfect pulses and no heating. An excited neighbour turns it until that decays."""
    rate = trials[curve.name_own("gamma_per_us")] / 2 + trials[curve.name_own("dephasing_per_us")]
    found = compute_free_coherence(curve.times, rate, *(trials[curve.name_own(name)] for name in PRECESSION))
    for other, state in curve.neighbors.items():
        if state != "0":
            turning = 1j * RADIANS_PER_US_KHZ * trials[curve.name_zz(other)]
            fading = turning + trials[Value("gamma_per_us", (other,))] + 1e-12
            excited = 1.0 if state == "1" else 0.5
            found = found * (1 + excited * turning / fading * np.expm1(-fading * curve.times))
    return found


def _sketch_signal(curve: Curve, trials: Trials) -> np.ndarray:
    return (_sketch_coherence(curve, trials) * np.exp(-1j * curve.angles)).real


def _sketch_misses(curve: Curve, signal: Signal, trials: Trials) -> np.ndarray:
    return (signal.values - _sketch_signal(curve, trials)) * np.sqrt(signal.weights)


def _scan(curves: Sequence[Curve], numbers: Numbers, value: Value, grid: np.ndarray) -> np.ndarray:
    """Each curve's χ² at each number of the `grid`."""
    trials: Trials = {**numbers, value: grid[:, None]}
    return np.array([(_sketch_misses(c, _read_signal(c, numbers), trials) ** 2).sum(axis=1) for c in curves])


def _make_grid(curves: Sequence[Curve], numbers: Numbers) -> np.ndarray:
    times = np.concatenate([curve.times for curve in curves])
    envelope = np.concatenate([_sketch_coherence(curve, numbers) for curve in curves])
    # X and Y are read at the same waits, and need the same grid.
    times, first = np.unique(times, return_index=True)
    return make_frequency_grid(times, envelope[first], HIGHEST_KHZ)


def _search_precession(curve: Curve, numbers: Numbers) -> Numbers:
    """One qubit's detuning, spread and parity."""
    values, signal = [curve.name_own(name) for name in PRECESSION], _read_signal(curve, numbers)
    still = numbers | dict.fromkeys(values, 0.0)
    finest, candidates = _make_grid([curve], still), []
    turned = (_sketch_coherence(curve, still) * signal.turns(finest)).real
    for spread in _SPREADS_KHZ:
        # A spread shortens the signal, and a coarser grid then does.
        rows = slice(None, None, max(int(spread / 3 / (np.ptp(finest) / len(finest) + 1e-12)), 1))
        fading = compute_free_coherence(curve.times, 0.0, 0.0, spread**2, 0.0).real
        found = find_best_precession(signal, turned[rows] * fading, finest[rows], split=True)
        # With no parity at all, a local fit could not find out whether some would do better.
        candidates.append((found.chi2, (found.detuning, spread, max(found.parity, spread / 3))))

    def name_numbers(point: np.ndarray) -> Numbers:
        return dict(zip(values, (point[0], point[1] ** 2, point[2] ** 2), strict=True))

    def measure_misses(point: np.ndarray) -> np.ndarray:
        return _sketch_misses(curve, signal, numbers | name_numbers(point))

    starts = [np.add(start, [0, 0.1, 0.1]) for _, start in sorted(candidates)[:_POLISHED]]
    fits = [optimize.least_squares(measure_misses, start, method="lm", ftol=1e-4) for start in starts]
    return name_numbers(min(fits, key=lambda fit: fit.cost).x.clip(-2 * HIGHEST_KHZ, 2 * HIGHEST_KHZ))


def _search_zz(zz: Value, curves: Sequence[Curve], numbers: Numbers) -> Numbers:
    """One ZZ, and with it the detuning of each end that was never read with its neighbours at rest."""
    seeing = [curve for curve in curves if zz in curve.couplings]
    grid = _make_grid(seeing, numbers | {zz: 0.0})
    total, detunings = np.zeros(len(grid)), {}
    for curve in seeing:
        detuning = curve.name_own("detuning_khz")
        if any(other.kind == "ramsey" and other.qubits == curve.qubits for other in curves):
            total += _scan([curve], numbers, zz, grid)[0]
        else:
            shapes = _sketch_coherence(curve, {**numbers, detuning: 0.0, zz: grid[:, None]})
            chi2, detunings[detuning] = find_best_detunings(_read_signal(curve, numbers), shapes, grid)
            total += chi2
    best = total.argmin()
    found = {detuning: each[best] for detuning, each in detunings.items()}
    near = grid[best] + np.linspace(-1, 1, 41) * np.ptp(grid) / len(grid)
    return found | {zz: near[_scan(seeing, numbers | found, zz, near).sum(axis=0).argmin()]}


def _search_rate(curve: Curve, last: float) -> float:
    """The rate at which a curve goes from its first height to the `last`."""
    first = curve.heights[curve.times.argmin()]
    shapes = last + (first - last) * np.exp(-np.outer(_RATES_PER_US, curve.times))
    return _RATES_PER_US[((shapes - curve.heights) ** 2 @ curve.shots).argmin()]


def _guess_decays(own: Mapping[str, Curve], numbers: Numbers) -> Numbers:
    """One qubit's readout, heating and rates, from its curves by their kinds."""
    relaxation, heating = own["relaxation"], own.get("heating", own["relaxation"])
    wrong = numbers[relaxation.name_own("preparation_error")]
    cold, warm = heating.heights.min(), heating.heights[heating.times.argmax()]
    gamma = _search_rate(relaxation, warm)
    guesses = {
        "readout_0to1": np.clip(heating.heights[heating.times.argmin()] - wrong, 1e-3, 0.45),
        "readout_1to0": np.clip(1 - relaxation.heights[relaxation.times.argmin()] - wrong, 1e-3, 0.45),
        "excited_population": np.clip(warm - cold + wrong, 1e-3, 0.45),
        "gamma_per_us": gamma,
    }
    if "echo" in own:
        guesses["dephasing_per_us"] = max(_search_rate(own["echo"], 0.5) - gamma / 2, 0)
    return {relaxation.name_own(name): number for name, number in guesses.items()}


def search_start(curves: Sequence[Curve], calibrated: Numbers) -> Numbers:
    """The `calibrated` numbers, with a first guess for each value that the idle curves measure."""
    couplings = list(dict.fromkeys(zz for curve in curves for zz in curve.couplings))
    numbers = calibrated | dict.fromkeys(couplings, 0.0)
    for curve in curves:
        if curve.kind == "relaxation":
            numbers |= _guess_decays(
                {each.kind: each for each in curves if each.qubits == curve.qubits}, numbers
            )
        elif curve.precesses:
            numbers |= {curve.name_own(name): 0.0 for name in PRECESSION}
    for curve in curves:
        if curve.kind == "ramsey":
            numbers |= _search_precession(curve, numbers)
    # Where neighbours precess together, each frequency is seen only through the others.
    together = [curve for curve in curves if "+" in curve.neighbors.values()]
    for _ in range(3 if together else 1):
        for zz in couplings:
            numbers |= _search_zz(zz, curves, numbers)
        for curve in together:
            numbers |= _search_precession(curve, numbers)
    return {value: float(number) for value, number in numbers.items()}


def guess_gate_errors(curves: Sequence[Curve], numbers: Numbers) -> Numbers:
    """The `numbers`, with a first guess for each gate error from its deepest random sequences."""
    numbers = dict(numbers)
    for curve in sorted((c for c in curves if c.kind in ("pulses", "gates")), key=lambda c: len(c.qubits)):
        depths, states = np.array([probe.depth for probe in curve.probes]), 2 ** len(curve.qubits)
        right_at_first, of_pulses = 1.0, 0.0
        for qubit in curve.qubits:
            up, down, wrong = (numbers[Value(name, (qubit,))] for name in (*READOUT, "preparation_error"))
            right_at_first *= 1 - wrong - (up + down) / 2
            of_pulses += numbers[Value("one_qubit_error", (qubit,))] if curve.kind == "gates" else 0.0
        right = 1 - curve.heights[depths == depths.max()].mean()
        left = np.clip((right - 1 / states) / max(right_at_first - 1 / states, 0.01), 0.02, 1)
        error = (1 - left ** (1 / depths.max())) * (1 - states**-2) - of_pulses
        numbers[next(value for value in curve.measures if value.name.endswith("_error"))] = max(error, 0.0)
    return numbers


def has_rival(frequency: Value, stderr: float, widening: Mapping[Curve, float], numbers: Numbers) -> bool:
    """Whether a number far outside the error bar does nearly as well. `widening` lists the curves."""
    curves = [curve for curve in widening if frequency in curve.measures]
    grid = _make_grid(curves, numbers)
    # The sketch is best a little way from the fit, so it is compared with its own best nearby.
    is_near = abs(grid - numbers[frequency]) <= max(6 * stderr, np.ptp(grid) / len(grid))
    grid, is_near = np.append(grid, numbers[frequency]), np.append(is_near, True)
    chi2 = np.array([widening[curve] ** -2 for curve in curves]) @ _scan(curves, numbers, frequency, grid)
    return bool((chi2[~is_near] < chi2[is_near].min() + RIVAL_CHI2).any())


def bound_slow_noise(
    fitted: Mapping[Curve, np.ndarray], widening: Mapping[Curve, float], numbers: Numbers, rate_stderr: float
) -> tuple[Interval, Interval]:
    """One qubit's spread and parity, with intervals from their profile likelihood.

    That takes thousands of trials, so the sketch says how each would change the `fitted` heights.
    """
    curves = list(fitted)
    detuning, spread, parity = map(curves[0].name_own, PRECESSION)
    rate, couplings = curves[0].name_own("dephasing_per_us"), [zz for each in curves for zz in each.couplings]
    up, down, wrong = (numbers[curves[0].name_own(name)] for name in (*READOUT, "preparation_error"))
    heights, shots = np.concatenate(list(fitted.values())), np.concatenate([each.shots for each in curves])
    noise = np.sqrt((heights * (1 - heights) + 1 / shots) / shots)
    noise *= np.concatenate([np.full(len(each.shots), widening[each]) for each in curves])

    def sketch(trials: Trials) -> np.ndarray:
        signals = [_sketch_signal(curve, {**numbers, **trials}) for curve in curves]
        return np.concatenate(signals, axis=-1) * (1 - up - down) * (1 - 2 * wrong) / 2 / noise

    at_best = sketch({})
    offset = (np.concatenate([each.heights for each in curves]) - heights) / noise - at_best
    varied = [spread, parity, rate, detuning, *couplings]
    steps = [1e-8 if value == rate else 1e-5 for value in varied]
    slopes = [
        (sketch({v: numbers[v] + step}) - at_best) / step for v, step in zip(varied, steps, strict=True)
    ]
    # The last column lets the contrast vary too.
    jacobian = np.transpose([*slopes, at_best])
    information = jacobian.T @ jacobian
    information[2, 2] += max(rate_stderr, 1e-12) ** -2
    best = numbers[spread], numbers[parity]
    return profile_slow_noise(
        lambda s, p: offset + sketch({spread: s, parity: p}), best, jacobian, information
    )
