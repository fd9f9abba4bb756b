"""The noise of each qubit that best explains a dataset, and any phase that its calibration lacks."""

from collections.abc import Sequence

import cirq
import numpy as np
import pandas as pd
from scipy import special

from cirq_adcodes.analysis.agreement import SIGNIFICANCE
from cirq_adcodes.analysis.likelihood import Fit, Likelihood, Parameter
from cirq_adcodes.calibration.device import Device
from cirq_adcodes.calibration.values import Value, is_known, list_values, read_value
from cirq_adcodes.memory.results.comparison import Comparison, ComparisonLike, as_comparison
from cirq_adcodes.memory.results.counted_circuits import make_scored_request
from cirq_adcodes.support.errors import LimitError
from cirq_adcodes.support.sweep import show_progress

MAX_QUBITS = 9
MAX_BITS = 16
_MAX_PHASES = 4
_SPREAD = "spread_squared"
#: A prior is this many times wider than the size on which its value is expected to vary.
_WIDTH = 10
#: A phase is named only if it raises the logarithm of the likelihood by this much. That allows for
#: the thousand or so that are tried.
_EVIDENCE = 15
#: Phases are tried in steps of this part of a turn over the longest experiment, so many each way.
_TURN, _STEPS = 1 / 12, 48


def _list_rates_and_readout(device: Device, qubits: Sequence[cirq.Qid]) -> list[Parameter]:
    mean_rate = max(1e3 * float(np.mean([device.qubits[qubit].decay_rate for qubit in qubits])), 1e-4)
    sizes = {
        "gamma_per_us": mean_rate,
        "dephasing_per_us": mean_rate,
        "readout_0to1": 0.01,
        "readout_1to0": 0.01,
    }
    values = [Value(name, (qubit,)) for qubit in qubits for name in sizes]
    numbers = [read_value(device, value) for value in values]
    return [Parameter((v,), n, _WIDTH * max(n, sizes[v.name])) for v, n in zip(values, numbers, strict=True)]


def _list_phases(device: Device, qubits: Sequence[cirq.Qid], size_khz: float) -> list[Parameter]:
    values = list_values(device, qubits)
    found = [
        Parameter((v,), read_value(device, v), _WIDTH * size_khz) for v in values if v.name.endswith("_khz")
    ]
    spreads = tuple(value for value in values if value.name == _SPREAD)
    if not any(is_known(device, value) for value in spreads):
        found.append(Parameter(spreads, 0.0, _WIDTH * size_khz**2))
    return found


def _label(parameter: Parameter) -> str:
    return "all" if parameter.name == _SPREAD else parameter.values[0].label


def _name_field(parameter: Parameter) -> str:
    return "detuning_spread_khz" if parameter.name == _SPREAD else parameter.name


def _describe(parameter: Parameter) -> str:
    return f"{_name_field(parameter)} of {_label(parameter)}"


def _count_sigmas(fit: Fit) -> np.ndarray:
    return (fit.numbers - [each.prior for each in fit.parameters]) / np.sqrt(np.diag(fit.covariance))


def _flag(fit: Fit) -> np.ndarray:
    return abs(_count_sigmas(fit)) > -special.ndtri(SIGNIFICANCE / 2 / len(fit.numbers))


def _may_lack_a_phase(fit: Fit) -> bool:
    """A missing phase shows as a misfit, or is mistaken for dephasing."""
    is_dephasing = [each.name == "dephasing_per_us" for each in fit.parameters]
    return fit.misfit.verdict == "inconsistent" or (_flag(fit) & (_count_sigmas(fit) > 0))[is_dephasing].any()


def _add_best_phase(
    likelihood: Likelihood, fit: Fit, phases: Sequence[Parameter], step_khz: float
) -> tuple[Fit, list[str]]:
    """The best fit with one of `phases` added, and the names of those that would serve about as well."""
    is_dephasing = [each.name == "dephasing_per_us" for each in fit.parameters]
    start = np.where(is_dephasing, [each.prior for each in fit.parameters], fit.numbers)
    # Small offsets come first, so that they win any tie with their aliases.
    offsets = step_khz * np.array([sign * size for size in range(1, _STEPS + 1) for sign in (1, -1)])
    trials = []
    for phase in phases:
        grid = (offsets[: _STEPS // 2 : 2] / 3) ** 2 if phase.name == _SPREAD else phase.prior + offsets
        numbers = np.column_stack([np.tile(start, (len(grid), 1)), grid])
        costs = likelihood.scan([*fit.parameters, phase], numbers).round(3)
        trials.append((costs.min(), phase, numbers[costs.argmin()]))
    trials.sort(key=lambda trial: trial[0])
    fits = [likelihood.fit([*fit.parameters, phase], numbers) for _, phase, numbers in trials[:4]]
    best, *others = sorted(fits, key=lambda each: each.cost)
    return best, [_describe(each.parameters[-1]) for each in others if each.cost < best.cost + _EVIDENCE / 3]


def _list_warnings(fit: Fit) -> list[str]:
    names, spread = list(map(_describe, fit.parameters)), np.sqrt(np.diag(fit.covariance))
    correlation = abs(fit.covariance / np.outer(spread, spread)) - np.eye(len(names))
    found = []
    for row, error, parameter in zip(correlation, spread, fit.parameters, strict=True):
        is_loose = error > parameter.width / _WIDTH
        rivals = [names[i] for i in np.argsort(-row)[:3] if row[i] > (0.3 if is_loose else 0.95)]
        if rivals:
            found.append(f"cannot be told from {', '.join(rivals)}")
        else:
            found.append("not determined by these data" if is_loose else "")
    return found


def _tabulate(fit: Fit, phase_notes: Sequence[str]) -> pd.DataFrame:
    numbers, errors = fit.numbers.copy(), np.sqrt(np.diag(fit.covariance))
    for place, parameter in enumerate(fit.parameters):
        if parameter.name == _SPREAD:
            spread = np.sqrt(numbers[place])
            numbers[place], errors[place] = spread, np.sqrt(numbers[place] + errors[place]) - spread
    table = pd.DataFrame(
        {
            "qubit": map(_label, fit.parameters),
            "parameter": map(_name_field, fit.parameters),
            "value": numbers,
            "stderr": errors,
            "calibrated": [each.prior for each in fit.parameters],
        }
    )
    table["z"] = (table.value - table.calibrated) / table.stderr
    table["flagged"] = _flag(fit) | table.parameter.str.endswith("_khz")
    table["time_us"] = (1 / table.value).where(table.parameter.str.endswith("per_us") & (table.value > 0))
    table["reduced_chi2"] = fit.misfit.reduced
    table["verdict"] = fit.misfit.verdict if fit.converged else "not converged"
    table["warning"] = [*_list_warnings(fit)[: len(table) - len(phase_notes)], *phase_notes]
    return table


def estimate_fit_cost(comparison: Comparison) -> int:
    """Roughly how many operations one derivative of the whole dataset simulates."""
    total = 0
    for point in comparison.points:
        for predicted in point.of("code")[1]:
            width = len(predicted.task.circuit.all_qubits())
            draws = 16 if predicted.estimates else 1
            total += len(predicted.task.circuit) * width**2 * max(1, 4 ** (width - 5)) * draws
    return total


def fit_noise(comparison: ComparisonLike, *, progress: bool = False) -> pd.DataFrame:
    """Maximum likelihood on every circuit's raw records, from the calibration.

    One row for each qubit and parameter: the rates 1/T1 (`gamma_per_us`) and 1/Tφ, and both readout
    errors. Gate errors stay as calibrated. Errors grow with √(reduced χ²) where the model misfits.
    `flagged` marks a departure from the calibration at the 1% level over all parameters together.

    Where those do not explain the counts, or only with more dephasing than was calibrated, it tries each
    detuning, each ZZ and a spread. One that explains them much better gets a row of its own.

    Args:
        comparison: A dataset, its folder, or its `Comparison`.
        progress: Whether to show how the search for phases goes.
    """
    comparison = as_comparison(comparison)
    device, points = comparison.dataset.device, comparison.points
    for predicted in (each for point in points for each in point.of("code")[1]):
        too_large = (
            len(predicted.task.circuit.all_qubits()) > MAX_QUBITS or len(predicted.shots.names) > MAX_BITS
        )
        if too_large or predicted.size < np.inf:
            raise LimitError(
                f"The noise fit takes circuits of up to {MAX_QUBITS} qubits and {MAX_BITS} deciding bits."
            )
    seen = [each for point in points for each in point.seen]
    requests = [make_scored_request(each.task) for each in seen]
    likelihood = Likelihood(requests, [each.shots for each in seen], device, device.couplers)
    qubits = likelihood.circuits.qubits
    fit = likelihood.fit(_list_rates_and_readout(device, qubits))
    step_khz = 1e6 * _TURN / max(*(point.setting.columns["elapsed_ns"] for point in points), 1e3)
    phases, notes = _list_phases(device, qubits, step_khz * _STEPS), []
    for _ in show_progress(range(_MAX_PHASES), "missing phases" if progress else None, _MAX_PHASES):
        untried = [phase for phase in phases if phase not in fit.parameters]
        if not (untried and _may_lack_a_phase(fit)):
            break
        better, rivals = _add_best_phase(likelihood, fit, untried, step_khz)
        if better.cost > fit.cost - _EVIDENCE:
            break
        fit = better
        note = "a phase that the calibration lacks; `adcodes characterize` measures its sign and size"
        notes.append(f"{note}; cannot be told from {', '.join(rivals)}" if rivals else note)
    return _tabulate(fit, notes)
