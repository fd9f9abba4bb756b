"""The damping, dephasing and readout error of each qubit that best explain a dataset."""

from collections.abc import Sequence
from dataclasses import replace

import cirq
import numpy as np
import pandas as pd
from scipy import optimize, special

from cirq_adcodes.analysis.agreement import SIGNIFICANCE, Misfit, pooled_cells
from cirq_adcodes.analysis.comparison import Comparison
from cirq_adcodes.calibration.calibrated_parts import Qubit
from cirq_adcodes.calibration.device import Device
from cirq_adcodes.calibration.qubit_labels import label_of
from cirq_adcodes.interop.shots import Shots, exact_shots
from cirq_adcodes.noise.cirq_channels import add_noise
from cirq_adcodes.protocols.outcomes import Outcome
from cirq_adcodes.support.errors import LimitError
from cirq_adcodes.support.sweep import with_progress

PARAMETERS = ("gamma_per_us", "dephasing_per_us", "readout_0to1", "readout_1to0")
MAX_QUBITS = 9
MAX_BITS = 16
#: The prior is this many times wider than a parameter's typical size. It only tames the
#: directions that the data leave free.
_PRIOR_WIDTH = 10
_MAX_ROUNDS, _STEPS_A_ROUND = 6, 4


def _values(qubit: Qubit) -> list[float]:
    return [1e3 * qubit.decay_rate, 1e3 * qubit.dephasing_rate, *qubit.misreads()]


def _with_values(device: Device, qubits: Sequence[cirq.Qid], values: np.ndarray) -> Device:
    changed = {
        qubit: replace(
            device.qubits[qubit].with_rates(decay / 1e3, dephasing / 1e3), readout_0to1=up, readout_1to0=down
        )
        for qubit, (decay, dephasing, up, down) in zip(qubits, values.reshape(-1, 4).tolist(), strict=True)
    }
    pairs = {pair: coupler for pair, coupler in device.couplers.items() if changed.keys() >= set(pair)}
    return replace(device, qubits=changed, couplers=pairs or device.couplers)


class _Circuit:
    """One circuit's counts in fixed cells, and the model's expectation for them."""

    def __init__(self, seen: Outcome, predicted: Outcome) -> None:
        self.circuit, self.names, self.shots = seen.task.circuit, predicted.shots.names, seen.size
        self.qubits = self.circuit.all_qubits()
        counts = self._spread(seen.shots.only(self.names))
        self.cells = pooled_cells(np.maximum(self._spread(predicted.shots) * self.shots, counts / 2))
        self.counts = np.bincount(self.cells, counts)

    def _spread(self, shots: Shots) -> np.ndarray:
        return np.bincount(shots.bits @ 2 ** np.arange(len(self.names)), shots.weights, 2 ** len(self.names))

    def expected(self, device: Device) -> np.ndarray:
        chances = self._spread(exact_shots(add_noise(self.circuit, device), self.names))
        return np.maximum(np.bincount(self.cells, chances) * self.shots, 1e-6)


def fit_cost(comparison: Comparison) -> int:
    """Roughly how many operations one derivative of the whole dataset simulates."""
    circuits = (outcome.task.circuit for point in comparison.points for outcome in point.seen)
    return sum(len(c) * (n := len(c.all_qubits())) ** 2 * max(1, 4 ** (n - 5)) for c in circuits)


def _warnings(names: Sequence[str], covariance: np.ndarray, typical: np.ndarray) -> list[str]:
    spread = np.sqrt(np.diag(covariance))
    correlation = abs(covariance / np.outer(spread, spread)) - np.eye(len(names))
    found = []
    for row, error, size in zip(correlation, spread, typical, strict=True):
        rivals = [names[i] for i in np.argsort(-row)[:3] if row[i] > (0.3 if error > size else 0.95)]
        found.append(
            f"cannot be told from {', '.join(rivals)}"
            if rivals
            else "not determined by these data" * bool(error > size)
        )
    return found


def fit_noise(comparison: Comparison, *, progress: bool = False) -> pd.DataFrame:
    """Maximum likelihood on every circuit's raw records, by Fisher scoring from the calibration.

    One row for each qubit and parameter: the rates 1/T1 (`gamma_per_us`) and 1/Tφ, and both readout
    errors. Gate errors stay as calibrated. Errors grow with √(reduced χ²) where the model misfits.
    `flagged` marks a departure from the calibration at the 1% level over all parameters together.
    """
    device = comparison.dataset.device
    pairs = [pair for point in comparison.points for pair in zip(point.seen, point.predicted, strict=True)]
    qubits = sorted({qubit for seen, _ in pairs for qubit in seen.task.circuit.all_qubits()})
    if any(
        len(s.task.circuit.all_qubits()) > MAX_QUBITS or len(p.shots.names) > MAX_BITS or p.size < np.inf
        for s, p in pairs
    ):
        raise LimitError(
            f"The noise fit takes circuits of up to {MAX_QUBITS} qubits and {MAX_BITS} deciding bits."
        )
    circuits = [_Circuit(*pair) for pair in pairs]
    counts = np.concatenate([circuit.counts for circuit in circuits])
    calibrated = np.ravel([_values(device.qubits[qubit]) for qubit in qubits])
    rate = max(calibrated[::4].mean(), 1e-4)
    typical = np.maximum(calibrated, np.tile([rate, rate, 0.01, 0.01], len(qubits)))
    prior = 1 / (_PRIOR_WIDTH * typical)
    highest = np.tile([np.inf, np.inf, 0.999, 0.999], len(qubits))

    def expectation(values: np.ndarray) -> list[np.ndarray]:
        model = _with_values(device, qubits, values)
        return [circuit.expected(model) for circuit in circuits]

    def slopes(values: np.ndarray, here: list[np.ndarray]) -> np.ndarray:
        columns = []
        for index in with_progress(range(len(values)), "noise fit" if progress else None, len(values)):
            step = 1e-4 * typical[index]
            model = _with_values(device, qubits, values + step * np.eye(len(values))[index])
            moved = (
                c.expected(model) if qubits[index // 4] in c.qubits else old
                for c, old in zip(circuits, here, strict=True)
            )
            columns.append((np.concatenate(list(moved)) - np.concatenate(here)) / step)
        return np.column_stack(columns)

    def cost(values: np.ndarray, here: list[np.ndarray]) -> float:
        return (
            special.kl_div(counts, np.concatenate(here)).sum()
            + ((prior * (values - calibrated)) ** 2).sum() / 2
        )

    values, here = calibrated, expectation(calibrated)
    for _ in range(_MAX_ROUNDS):
        # The slopes are the costly part, so each set serves several steps.
        start, jacobian = np.concatenate(here), slopes(values, here)
        for _ in range(_STEPS_A_ROUND):
            noise = np.sqrt(np.maximum(np.concatenate(here), 0.5))
            design = np.vstack([jacobian / noise[:, None], np.diag(prior)]) * typical
            target = np.append((counts - np.concatenate(here)) / noise, prior * (calibrated - values))
            bounds = (-values / typical, (highest - values) / typical)
            step = optimize.lsq_linear(design, target, bounds, method="bvls").x * typical
            before = cost(values, here)
            for fraction in (1, 0.5, 0.2):
                trial = np.clip(values + fraction * step, 0, highest)
                if (after := cost(trial, there := expectation(trial))) < before:
                    values, here = trial, there
                    break
            if before - after < 0.05:
                break
        # Where the expectation has hardly moved, neither have its slopes.
        if converged := abs(np.concatenate(here) - start).sum() < 0.015 * start.sum():
            break

    covariance = np.linalg.inv(design.T @ design) * np.outer(typical, typical)
    determined = round(float((1 - np.diag(covariance) * prior**2).sum()))
    fitted = np.concatenate(here)
    misfit = Misfit(float(((counts - fitted) ** 2 / fitted).sum()), len(counts) - len(circuits) - determined)
    covariance *= np.fmax(misfit.reduced, 1)
    table = pd.DataFrame(
        [(label_of(q), name) for q in qubits for name in PARAMETERS], columns=["qubit", "parameter"]
    )
    table = table.assign(value=values, stderr=np.sqrt(np.diag(covariance)), calibrated=calibrated)
    table["z"] = (table.value - table.calibrated) / table.stderr
    table["flagged"] = abs(table.z) > -special.ndtri(SIGNIFICANCE / 2 / len(table))
    table["time_us"] = (1 / table.value).where(table.parameter.str.endswith("per_us") & (table.value > 0))
    table["reduced_chi2"], table["verdict"] = (
        misfit.reduced,
        misfit.verdict if converged else "not converged",
    )
    table["warning"] = _warnings(list(table.parameter + " of " + table.qubit), covariance, typical)
    return table
