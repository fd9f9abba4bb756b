"""The noise of each qubit that best explains a dataset, and any phase that its calibration lacks."""

from collections.abc import Sequence

import cirq
import numpy as np
import pandas as pd
from scipy import special

from cirq_adcodes.analysis.agreement import SIGNIFICANCE
from cirq_adcodes.calibration.calibrated_parts import RADIANS_PER_NS_KHZ
from cirq_adcodes.calibration.device import Device
from cirq_adcodes.calibration.qubit_labels import label_pair, label_qubit
from cirq_adcodes.memory.results.comparison import Comparison, ComparisonLike, as_comparison
from cirq_adcodes.memory.results.record_likelihood import Fit, Likelihood, Parameter
from cirq_adcodes.support.errors import LimitError
from cirq_adcodes.support.sweep import show_progress

MAX_QUBITS = 9
MAX_BITS = 16
_MAX_PHASES = 4
#: A phase is named only if it raises the logarithm of the likelihood by this much. That allows for
#: the thousand or so that are tried.
_EVIDENCE = 15
#: Phases are tried in steps of this part of a turn over the longest experiment, so many each way.
_TURN, _STEPS = 1 / 12, 48


def _rates_and_readout(device: Device, qubits: Sequence[cirq.Qid]) -> list[Parameter]:
    mean_rate = max(1e3 * float(np.mean([device.qubits[qubit].decay_rate for qubit in qubits])), 1e-4)
    found = []
    for qubit in qubits:
        values = device.qubits[qubit]
        up, down = values.misreads()
        for name, field, rate in (
            ("gamma_per_us", "decay", values.decay_rate),
            ("dephasing_per_us", "dephasing", values.dephasing_rate),
        ):
            found.append(
                Parameter(name, (qubit,), field, 1e-3, 1e3 * rate, max(1e3 * rate, mean_rate), (0, np.inf))
            )
        for name, field, chance in (("readout_0to1", "misread_0", up), ("readout_1to0", "misread_1", down)):
            found.append(Parameter(name, (qubit,), field, 1, chance, max(chance, 0.01), (0, 0.999)))
    return found


def _phases(device: Device, qubits: Sequence[cirq.Qid], size_khz: float) -> list[Parameter]:
    def phase(
        name: str, on: tuple[cirq.Qid, ...], field: str, khz: float | None, lowest: float = -np.inf
    ) -> Parameter:
        return Parameter(name, on, field, RADIANS_PER_NS_KHZ, khz or 0.0, size_khz, (lowest, np.inf))

    found = [phase("detuning_khz", (q,), "detuning", device.qubits[q].detuning_khz) for q in qubits]
    found += [
        phase("zz_khz", pair, "zz", c.zz_khz)
        for pair, c in device.couplers.items()
        if set(pair) <= set(qubits)
    ]
    if all(device.qubits[qubit].spread_khz is None for qubit in qubits):
        found.append(phase("detuning_spread_khz", tuple(qubits), "spread", None, lowest=0))
    return found


def _label(parameter: Parameter) -> str:
    if parameter.field == "zz":
        return label_pair((parameter.qubits[0], parameter.qubits[1]))
    return "all" if parameter.field == "spread" else label_qubit(parameter.qubits[0])


def _name(parameter: Parameter) -> str:
    return f"{parameter.name} of {_label(parameter)}"


def _z_scores(fit: Fit) -> np.ndarray:
    return (fit.values - [each.calibrated for each in fit.parameters]) / np.sqrt(np.diag(fit.covariance))


def _flagged(fit: Fit) -> np.ndarray:
    return abs(_z_scores(fit)) > -special.ndtri(SIGNIFICANCE / 2 / len(fit.values))


def _may_lack_a_phase(fit: Fit) -> bool:
    """A missing phase shows as a misfit, or is mistaken for dephasing."""
    is_dephasing = [each.field == "dephasing" for each in fit.parameters]
    return fit.misfit.verdict == "inconsistent" or bool(
        (_flagged(fit) & (_z_scores(fit) > 0))[is_dephasing].any()
    )


def _with_one_more_phase(
    likelihood: Likelihood, fit: Fit, phases: Sequence[Parameter], step_khz: float
) -> tuple[Fit, list[str]]:
    """The best fit with one of `phases` added, and the names of those that would serve about as well."""
    start = np.array(
        [
            each.calibrated if each.field == "dephasing" else value
            for each, value in zip(fit.parameters, fit.values, strict=True)
        ]
    )
    # Small offsets come first, so that they win any tie with their aliases.
    offsets = step_khz * np.array([sign * size for size in range(1, _STEPS + 1) for sign in (1, -1)])
    trials = []
    for phase in phases:
        grid = phase.calibrated + (offsets[: _STEPS // 2 : 2] / 3 if phase.field == "spread" else offsets)
        values = np.column_stack([np.tile(start, (len(grid), 1)), grid])
        costs = likelihood.costs(likelihood.expected([*fit.parameters, phase], values)).round(3)
        trials.append((costs.min(), phase, values[costs.argmin()]))
    trials.sort(key=lambda trial: trial[0])
    fits = sorted(
        (likelihood.fitted([*fit.parameters, phase], values) for _, phase, values in trials[:4]),
        key=lambda each: each.cost,
    )
    return fits[0], [
        _name(each.parameters[-1]) for each in fits[1:] if each.cost < fits[0].cost + _EVIDENCE / 3
    ]


def _warnings(fit: Fit) -> list[str]:
    names, spread = list(map(_name, fit.parameters)), np.sqrt(np.diag(fit.covariance))
    correlation = abs(fit.covariance / np.outer(spread, spread)) - np.eye(len(names))
    found = []
    for row, error, parameter in zip(correlation, spread, fit.parameters, strict=True):
        is_loose = error > parameter.typical
        rivals = [names[i] for i in np.argsort(-row)[:3] if row[i] > (0.3 if is_loose else 0.95)]
        if rivals:
            found.append(f"cannot be told from {', '.join(rivals)}")
        else:
            found.append("not determined by these data" if is_loose else "")
    return found


def _table(fit: Fit, phase_notes: Sequence[str]) -> pd.DataFrame:
    table = pd.DataFrame(
        {
            "qubit": map(_label, fit.parameters),
            "parameter": [each.name for each in fit.parameters],
            "value": fit.values,
            "stderr": np.sqrt(np.diag(fit.covariance)),
            "calibrated": [each.calibrated for each in fit.parameters],
            "z": _z_scores(fit),
        }
    )
    table["flagged"] = _flagged(fit) | table.parameter.str.endswith("_khz")
    table["time_us"] = (1 / table.value).where(table.parameter.str.endswith("per_us") & (table.value > 0))
    table["reduced_chi2"] = fit.misfit.reduced
    table["verdict"] = fit.misfit.verdict if fit.converged else "not converged"
    table["warning"] = [*_warnings(fit)[: len(table) - len(phase_notes)], *phase_notes]
    return table


def fit_cost(comparison: Comparison) -> int:
    """Roughly how many operations one derivative of the whole dataset simulates."""
    total = 0
    for point in comparison.points:
        for outcome, predicted in zip(point.seen, point.predicted, strict=True):
            width = len(outcome.task.circuit.all_qubits())
            draws = 16 if predicted.estimates else 1
            total += len(outcome.task.circuit) * width**2 * max(1, 4 ** (width - 5)) * draws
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
    device = comparison.dataset.device
    pairs = [pair for point in comparison.points for pair in zip(point.seen, point.predicted, strict=True)]
    for seen, predicted in pairs:
        too_large = len(seen.task.circuit.all_qubits()) > MAX_QUBITS or len(predicted.shots.names) > MAX_BITS
        if too_large or predicted.size < np.inf:
            raise LimitError(
                f"The noise fit takes circuits of up to {MAX_QUBITS} qubits and {MAX_BITS} deciding bits."
            )
    qubits = sorted({qubit for seen, _ in pairs for qubit in seen.task.circuit.all_qubits()})
    likelihood, parameters = Likelihood(pairs, device), _rates_and_readout(device, qubits)
    fit = likelihood.fitted(parameters, np.array([each.calibrated for each in parameters]))

    longest_ns = max(point.setting.columns["elapsed_ns"] for point in comparison.points)
    step_khz = 1e6 * _TURN / max(longest_ns, 1e3)
    phases, notes = _phases(device, qubits, step_khz * _STEPS), []
    for _ in show_progress(range(_MAX_PHASES), "missing phases" if progress else None, _MAX_PHASES):
        untried = [phase for phase in phases if phase not in fit.parameters]
        if not (untried and _may_lack_a_phase(fit)):
            break
        better, rivals = _with_one_more_phase(likelihood, fit, untried, step_khz)
        if better.cost > fit.cost - _EVIDENCE:
            break
        fit = better
        note = "a phase that the calibration lacks; `adcodes characterize` measures its sign and size"
        notes.append(f"{note}; cannot be told from {', '.join(rivals)}" if rivals else note)
    return _table(fit, notes)
