"""A device's values, fitted to the counts of any circuits."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence

import numpy as np
import pandas as pd

from cirq_adcodes.analysis.likelihood import Fit, Likelihood
from cirq_adcodes.calibration.device import Device
from cirq_adcodes.calibration.named_devices import DeviceLike, get_device
from cirq_adcodes.calibration.values import Value, attach_covariance, replace_values
from cirq_adcodes.noise.model_assumptions import list_assumptions
from cirq_adcodes.noise.timeline import compute_duration_ns
from cirq_adcodes.reports.table_columns import name_some, pluralize
from cirq_adcodes.support.errors import LimitError, notices
from cirq_adcodes.support.rounding import format_two_digits
from cirq_adcodes.support.sweep import as_list
from cirq_adcodes.user_circuits.chosen_bits import BitsLike, choose_bits
from cirq_adcodes.user_circuits.circuit_sources import CircuitsLike
from cirq_adcodes.user_circuits.counted_circuits import CountedCircuit, CountsLike, read_counted_circuits
from cirq_adcodes.user_circuits.fitted_values import (
    choose_values,
    describe_value,
    name_field,
    read_field,
    read_field_stderr,
)
from cirq_adcodes.user_circuits.free_values import (
    choose_first_priors,
    choose_last_priors,
    explain_free_values,
)
from cirq_adcodes.user_circuits.frequency_scans import FrequencyScans
from cirq_adcodes.user_circuits.marginals import Marginal, warn_if_bits_seem_reversed

#: In judging how badly one circuit is missed, the misfit of them all counts as so many degrees of freedom.
_SHARED_DOF = 5


def _predict_marginal(circuit: CountedCircuit, bits: Sequence[int], device: Device) -> Marginal:
    try:
        return Marginal(circuit, bits, device)
    except LimitError as error:
        raise LimitError(f"To fit {circuit.name}, name fewer of its bits with --bits. {error}") from error


def _choose_widening(fit: Fit) -> np.ndarray:
    """How many times its shot noise each circuit's errors must be, for the model to fit within them."""
    chi2, dof = np.transpose(fit.misfits)
    if fit.misfit.verdict != "inconsistent":
        return np.ones(len(chi2))
    return np.sqrt(np.maximum((chi2 + _SHARED_DOF * fit.misfit.reduced) / (dof + _SHARED_DOF), 1))


def _count_in_widened_errors(fit: Fit, widening: np.ndarray) -> Fit:
    """The fit with each χ² in units of its widened errors, so that `covariance` does not widen twice."""
    return fit._replace(
        misfits=[(chi2 / w**2, dof) for (chi2, dof), w in zip(fit.misfits, widening, strict=True)]
    )


class DeviceFit:
    """The values of a device that best explain the counts of some circuits.

    `fit_device` gives this class's fitted device. It describes `circuits`, `counts`, `device`, `bit_order`,
    `values` and `bits`.

    Attributes:
        device: The fitted device, with the covariance of the fitted values.
        verdict: Whether the model then fits the counts within their shot noise.
        reduced_chi2: About 1 if it does.
        warnings: What must be known before the values are used. The device's `assumptions` have them too.
        assumptions: All that the fit takes for granted, in words.
    """

    def __init__(
        self,
        circuits: CircuitsLike,
        counts: CountsLike,
        device: DeviceLike,
        bit_order: str | None = "qiskit",
        *,
        values: Iterable[str] | str = "default",
        bits: BitsLike | None = None,
    ) -> None:
        self._before = self.device = get_device(device)
        self.device.require()
        counted = read_counted_circuits(circuits, counts, self.device, bit_order)
        marginals = [
            _predict_marginal(*each, self.device)
            for each in zip(counted, choose_bits(bits, counted), strict=True)
        ]
        self.warnings = warn_if_bits_seem_reversed(marginals)
        self._values, likelihood = self._build_likelihood(marginals, values)
        longest_ns = max(compute_duration_ns(each.ran.circuit, self.device) for each in counted)
        fit, widening = self._fit(likelihood, longest_ns)
        self.verdict, self.reduced_chi2 = fit.misfit.verdict, fit.misfit.reduced
        self._store(fit, widening, FrequencyScans(likelihood, fit.parameters, longest_ns).find_aliases(fit))
        self._warn(fit, widening)
        feed_forward = any(
            op.classical_controls for each in counted for op in each.ran.circuit.all_operations()
        )
        self.assumptions = [
            "The values that were not fitted are taken as exact.",
            *list_assumptions(self.device, feed_forward),
        ]
        self.device = self.device.changed(*(f"From a fit to circuits: {each}" for each in self.warnings))

    def __repr__(self) -> str:
        return f"<DeviceFit of {pluralize(len(self._values), 'value')} of {self.device.name}>"

    def _build_likelihood(
        self, marginals: Sequence[Marginal], names: Iterable[str] | str
    ) -> tuple[list[Value], Likelihood]:
        names = as_list(names)
        used = sorted({qubit for each in marginals for qubit in each.request.circuit.all_qubits()})
        may_gain_zz = [
            value.qubits for value in choose_values(names, self.device, used) if value.name == "zz_khz"
        ]
        requests, shots = [each.request for each in marginals], [each.circuit.shots for each in marginals]
        likelihood = Likelihood(requests, shots, self.device, may_gain_zz)
        return choose_values(names, self.device, likelihood.circuits.qubits), likelihood

    def _fit(self, likelihood: Likelihood, longest_ns: float) -> tuple[Fit, np.ndarray]:
        """A first fit shows which values are felt, and a second by how much the errors must be widened."""
        first = choose_first_priors(self._values, self.device)
        start = FrequencyScans(likelihood, list(first), longest_ns).improve(np.array(list(first.values())))
        last = choose_last_priors(likelihood.fit(list(first), start), self.device)
        if not last:
            raise ValueError(f"These counts say nothing of {name_some(map(describe_value, self._values))}.")
        fit = likelihood.fit(list(last), list(last.values()))
        widening = _choose_widening(fit)
        if widening.max() > 1:
            fit = likelihood.fit(fit.parameters, fit.numbers, widening.tolist())
        return fit, widening

    def _store(self, fit: Fit, widening: np.ndarray, aliases: Mapping[int, float]) -> None:
        fit, fitted = _count_in_widened_errors(fit, widening), list(fit.by_value)
        covariance = fit.covariance
        self._free = {
            value: "has no effect, so is not fitted" for value in self._values if value not in fitted
        } | explain_free_values(fit)
        for place, alias in aliases.items():
            khz = np.sqrt(alias) if fitted[place].name.endswith("_squared") else alias
            self._free[fitted[place]] = f"{khz:.4g} kHz fits about as well"
            covariance[place, place] += (alias - fit.numbers[place]) ** 2
        self.device = attach_covariance(replace_values(self.device, fit.by_value), fitted, covariance)

    def _warn(self, fit: Fit, widening: np.ndarray) -> None:
        found = []
        if not fit.converged:
            found.append("The fit did not come to rest, so other values may fit better.")
        if widening.max() > 1:
            lowest, highest = f"{widening.min():.1f}", f"{widening.max():.1f}"
            found.append(
                f"The model cannot fit these counts within their shot noise (reduced χ² "
                f"{format_two_digits(self.reduced_chi2)}), so the circuits' errors are widened "
                f"{lowest if lowest == highest else f'{lowest} to {highest}'} times. The values may stand in "
                "for noise that was not fitted or that the model lacks."
            )
        if self._free:
            labels: dict[str, list[str]] = {}
            for value in filter(self._free.__contains__, self._values):
                labels.setdefault(name_field(value), []).append(value.label)
            listed = "; ".join(f"{field} of {name_some(own, 12)}" for field, own in labels.items())
            found.append(f"The circuits leave these values free: {listed}.")
        for warning in found:
            notices.warning(warning)
        self.warnings += found

    def values(self) -> pd.DataFrame:
        """One row for each chosen value, with the `previous` one. `status` is `fitted` or `free`."""
        rows = [
            {
                "qubits": value.label,
                "field": name_field(value),
                "value": read_field(self.device, value),
                "stderr": read_field_stderr(self.device, value),
                "previous": read_field(self._before, value),
                "status": "free" if value in self._free else "fitted",
                "warning": self._free.get(value, ""),
            }
            for value in self._values
        ]
        return pd.DataFrame(rows).assign(reduced_chi2=self.reduced_chi2, verdict=self.verdict)

    def conclusion(self) -> str:
        """How many values the counts fix, and whether the model then fits, in words."""
        count, chi2 = len(self._values), format_two_digits(self.reduced_chi2)
        fixed = f"The counts fix {count - len(self._free)} of {pluralize(count, 'value')}."
        if self.verdict == "untested":
            return f"{fixed} They are too few to test the model as well."
        fits = "fits" if self.verdict == "consistent" else "does not fit"
        return f"{fixed} The model then {fits} them within shot noise (reduced χ² {chi2})."


def fit_device(
    circuits: CircuitsLike,
    counts: CountsLike,
    device: DeviceLike,
    bit_order: str | None = "qiskit",
    *,
    values: Iterable[str] | str = "default",
    bits: BitsLike | None = None,
) -> Device:
    """The device with the values that make these counts likeliest, and with their covariance.

    Each value has a prior ten times as wide as its size, which matters only where the circuits leave it
    free. A calibrated value that they hardly feel is held near the calibration.
    If the model cannot fit within shot noise, each
    circuit's errors are widened to its misfit and the fit is made again. The device's `assumptions` say all
    this, and `DeviceFit` gives it as a table.

    Args:
        circuits: As for `compare_circuits`.
        counts: As for `compare_circuits`.
        device: The calibration to start from. It gives all the values that are not fitted.
        bit_order: Bit 0 is the rightmost for `qiskit` and the leftmost for `cirq`.
        values: Fields of a device's file, such as `t1_us`, or `t1_us:3` and `zz_khz:3-4` for one qubit or
            coupler. `default` is T1, T2, both readout errors, preparation error, excited population and
            two-qubit error. Leakage is `leaked_population`, `measure_leakage` and `leakage`. Frequencies are
            searched one at a time, over ten turns each way in the longest circuit.
        bits: The bits to fit, up to 16 of each circuit; by default all.

    >>> import cirq
    >>> qubit = cirq.q(0)
    >>> decay = cirq.Circuit(cirq.X(qubit), cirq.wait(qubit, micros=50), cirq.measure(qubit))
    >>> counts = {"decay": {"0": 6321, "1": 3679}}
    >>> fitted = fit_device({"decay": decay}, counts, "damping_only", values="t1_us")
    >>> round(fitted.qubits[qubit].t1_us)
    50
    """
    return DeviceFit(circuits, counts, device, bit_order, values=values, bits=bits).device
