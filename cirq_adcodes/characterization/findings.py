"""From a fit to the fields of a device: an interval for each, or the reason why it is not used."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import cirq
import numpy as np

from cirq_adcodes.analysis.precession import SIGMAS_OF_95, Interval
from cirq_adcodes.calibration.device import Device
from cirq_adcodes.calibration.values import Value, attach_covariance, read_value, replace_values
from cirq_adcodes.characterization.curves import READOUT, Curve
from cirq_adcodes.characterization.estimates import Estimates
from cirq_adcodes.characterization.frequency_search import bound_slow_noise, has_rival
from cirq_adcodes.characterization.parameters import assume_preparation

#: A value is not measured if its standard error is above these: a share of a rate, a chance, and kHz.
_MAX_RELATIVE_ERROR, _MAX_CHANCE_ERROR, _MAX_KHZ_ERROR = 1 / 3, 0.05, 50.0
#: With fewer shots a point than this, the errors mean nothing and the search finds false frequencies.
FEWEST_SHOTS = 20
#: The fields that are fitted in other coordinates.
_FITTED_AS = {
    "t1_us": "gamma_per_us",
    "t2_us": "dephasing_per_us",
    "detuning_spread_khz": "spread_squared",
    "parity_khz": "parity_squared",
}


class Finding(NamedTuple):
    """What the curves say of one field of the device.

    The status is `measured`; or `assumed`, if the value rests on an assumption; or `kept`, if the
    calibration's value stays.
    """

    field: Value
    interval: Interval
    status: str = "measured"
    reason: str = ""

    @property
    def value(self) -> Value:
        """What was fitted for this field."""
        return self.field._replace(name=_FITTED_AS.get(self.field.name, self.field.name))

    def reject_for(self, reason: str) -> Finding:
        """This finding, or none if there is a `reason` against it."""
        if not reason or self.status == "kept":
            return self
        return Finding(self.field, Interval(np.nan, np.nan, np.nan, np.nan), "kept", reason)


class _Reader:
    def __init__(self, found: Estimates, device: Device) -> None:
        self.found, self.device = found, device
        self.curves, self.widening = found.curves, found.widening
        self.stderrs = dict(zip(found.values, np.sqrt(np.diag(found.covariance)).tolist(), strict=True))

    def _list_own(self, qubit: cirq.Qid, *kinds: str) -> list[Curve]:
        return [curve for curve in self.curves if curve.qubits == (qubit,) and curve.kind in kinds]

    def _explain_failure(self, curves: list[Curve]) -> str:
        for curve in curves:
            if self.found.judgements[curve].verdict == "failed":
                part = "qubit" if len(curve.qubits) == 1 else "coupler"
                return f"the {curve.kind} fit of {part} {curve.label} failed"
        return ""

    def _read_plainly(self, value: Value, largest_error: float, lowest: float = -np.inf) -> Finding:
        number, error = self.found.numbers[value], self.stderrs[value]
        low, high = max(number - SIGMAS_OF_95 * error, lowest), number + SIGMAS_OF_95 * error
        if value in self.found.unseen:
            low, (error, high) = 0.0, self.found.unseen[value]
        vague = "the counts leave it open" if not error <= largest_error else ""
        return Finding(value, Interval(number, error, low, high)).reject_for(vague)

    def _measure_rate(self, qubit: cirq.Qid, shares: Mapping[str, float]) -> tuple[float, float]:
        """A sum of the qubit's rates, and its standard error."""
        values, weights = [Value(name, (qubit,)) for name in shares], np.array([*shares.values()])
        rate = weights @ [self.found.numbers[value] for value in values]
        return max(float(rate), 1e-12), float(
            np.sqrt(weights @ self.found.select_covariance(values) @ weights)
        )

    def _read_lifetime(self, field: str, qubit: cirq.Qid, kind: str, **shares: float) -> Finding:
        rate, error = self._measure_rate(qubit, shares)
        shortest, longest = 1 / (rate + SIGMAS_OF_95 * error), 1 / max(rate - SIGMAS_OF_95 * error, 1e-12)
        finding = Finding(Value(field, (qubit,)), Interval(1 / rate, error / rate**2, shortest, longest))
        vague = "the waits do not resolve the decay" if not error <= _MAX_RELATIVE_ERROR * rate else ""
        return finding.reject_for(self._explain_failure(self._list_own(qubit, kind)) or vague)

    def _read_frequency(self, value: Value, failure: str) -> Finding:
        finding = self._read_plainly(value, np.inf).reject_for(failure)
        if not self.stderrs[value] <= _MAX_KHZ_ERROR:
            return finding.reject_for("the counts leave it open")
        if any(set(value.qubits) <= set(zz.qubits) for zz in self.found.unsigned):
            return finding.reject_for("the counts do not show the sign of the ZZ")
        if not failure and has_rival(value, self.stderrs[value], self.widening, self.found.numbers):
            return finding.reject_for("another frequency fits as well")
        return finding

    def _read_populations(self, qubit: cirq.Qid, t1: Finding) -> list[Finding]:
        failure = self._explain_failure(self._list_own(qubit, "relaxation", "heating"))
        heat, preparation, up, down = (
            self._read_plainly(Value(name, (qubit,)), _MAX_CHANCE_ERROR, 0.0)
            for name in ("excited_population", "preparation_error", *READOUT)
        )
        prior = assume_preparation(preparation.field, self.curves, self.device)
        if prior and preparation.interval.stderr > prior.width / 2:
            preparation = preparation._replace(
                status="assumed", reason="it cannot be told from readout error"
            )
        # These three share one error between them, so they are replaced together or not at all.
        shared = failure or next(
            (each.reason for each in (up, down, preparation) if each.status == "kept"), ""
        )
        others = [finding.reject_for(shared) for finding in (up, down, preparation)]
        return [heat.reject_for(shared or t1.reason), *others]

    def _read_precession(self, qubit: cirq.Qid) -> list[Finding]:
        curves = self._list_own(qubit, "ramsey", "zz")
        failure = self._explain_failure(self._list_own(qubit, "ramsey") or curves)
        detuning = self._read_frequency(Value("detuning_khz", (qubit,)), failure)
        fitted, rate_error = {curve: self.found.chances[curve][:, 1] for curve in curves}, 0.0
        if self._list_own(qubit, "echo"):
            _, rate_error = self._measure_rate(qubit, {"gamma_per_us": 0.5, "dephasing_per_us": 1})
        intervals = bound_slow_noise(fitted, self.widening, self.found.numbers, rate_error)
        reason = detuning.reason or self._explain_failure(self._list_own(qubit, "echo"))
        named = zip(("detuning_spread_khz", "parity_khz"), intervals, strict=True)
        return [detuning, *(Finding(Value(name, (qubit,)), each).reject_for(reason) for name, each in named)]

    def _read_from_sequences(self, value: Value) -> Finding:
        failure = self._explain_failure([curve for curve in self.curves if value in curve.measures])
        return self._read_plainly(value, _MAX_CHANCE_ERROR, 0.0).reject_for(failure)

    def read_qubit(self, qubit: cirq.Qid) -> list[Finding]:
        """All that is found of one qubit."""
        findings = self._read_precession(qubit) if self._list_own(qubit, "ramsey", "zz") else []
        if self._list_own(qubit, "relaxation"):
            lifetimes = [self._read_lifetime("t1_us", qubit, "relaxation", gamma_per_us=1)]
            if self._list_own(qubit, "echo"):
                lifetimes.append(
                    self._read_lifetime("t2_us", qubit, "echo", gamma_per_us=0.5, dephasing_per_us=1)
                )
            findings = lifetimes + findings + self._read_populations(qubit, lifetimes[0])
        values = [Value(name, (qubit,)) for name in ("one_qubit_error", "leaked_population")]
        return findings + [self._read_from_sequences(value) for value in values if value in self.stderrs]

    def read_coupler(self, pair: tuple[cirq.Qid, ...]) -> list[Finding]:
        """All that is found of one coupler."""
        values, zz = [Value(name, pair) for name in ("two_qubit_error", "leakage")], Value("zz_khz", pair)
        findings = [self._read_from_sequences(value) for value in values if value in self.stderrs]
        needed = []
        for curve in self.curves:
            if zz in curve.couplings:
                (neighbor,) = set(pair) - set(curve.qubits)
                needed += [
                    curve,
                    *self._list_own(curve.qubits[0], "ramsey"),
                    *self._list_own(neighbor, "relaxation"),
                ]
        return [*findings, self._read_frequency(zz, self._explain_failure(needed))] if needed else findings


def list_findings(found: Estimates, device: Device) -> list[Finding]:
    """For each qubit in turn, and then for each coupler."""
    reader, pairs = _Reader(found, device), {value.qubits for value in found.values if len(value.qubits) == 2}
    findings = [finding for qubit in found.qubits for finding in reader.read_qubit(qubit)]
    findings += [finding for pair in sorted(pairs) for finding in reader.read_coupler(pair)]
    if any(np.median(curve.shots) < FEWEST_SHOTS for curve in found.curves):
        return [finding.reject_for(f"a point needs at least {FEWEST_SHOTS} shots") for finding in findings]
    return findings


def apply_findings(findings: list[Finding], found: Estimates, device: Device) -> Device:
    """The device with every value that is not kept, and with their covariance."""
    values = [each.value for each in findings if each.status != "kept" and each.value not in found.unseen]
    numbers = {value: found.numbers[value] for value in values}
    # Each row says how one value of the device follows from those that were fitted.
    mixing = np.eye(len(found.values))[[found.values.index(value) for value in values]]
    for qubit in found.qubits:
        gamma, dephasing = Value("gamma_per_us", (qubit,)), Value("dephasing_per_us", (qubit,))
        if (gamma in numbers) != (dephasing in numbers):
            # Of T1 and T2, one stays as it was. The rate of pure dephasing depends on both.
            change = (found.numbers[gamma] - read_value(device, gamma)) / 2
            if dephasing in numbers:
                numbers[dephasing] += change
                mixing[values.index(dephasing), found.values.index(gamma)] = 0.5
            else:
                numbers[dephasing] = read_value(device, dephasing) - change
    return attach_covariance(replace_values(device, numbers), values, mixing @ found.covariance @ mixing.T)
