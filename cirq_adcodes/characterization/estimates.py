"""From curves to values: the joint fit, a verdict on each curve, and an interval for each field."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import cirq
import numpy as np

from cirq_adcodes.analysis.agreement import Misfit
from cirq_adcodes.analysis.precession import (
    RIVAL_CHI2,
    SIGMAS_OF_95,
    Interval,
    Numbers,
    invert_information,
    profile_slow_noise,
)
from cirq_adcodes.calibration.qubit_labels import label_qubit
from cirq_adcodes.characterization.curves import (
    POPULATION,
    PRECESSION,
    READOUT,
    IdleCurve,
    Parameter,
    calibrated_values,
    of_qubit,
)
from cirq_adcodes.characterization.frequency_search import has_rival, searched, with_other_sign
from cirq_adcodes.characterization.joint_fit import JointFit, Prior, derivatives

#: A fit fails if its points miss the curve by this much in probability, rms and beyond shot noise.
MAX_EXCESS = 0.04
#: A value is not measured if its standard error is above these: a share of a rate, a chance, and kHz.
_MAX_RELATIVE_ERROR, _MAX_CHANCE_ERROR, _MAX_KHZ_ERROR = 1 / 3, 0.05, 50.0
#: With fewer shots a point than this, the errors mean nothing and the search finds false frequencies.
_FEWEST_SHOTS = 20
#: A curve that failed counts for this much less than its scatter says, so that it spoils no other.
_DISTRUST = 30

_MEASURED_BY = {
    "relaxation": POPULATION + READOUT,
    "heating": (),
    "echo": ("coherence_rate", "contrast"),
    "ramsey": (*PRECESSION, "contrast"),
    "zz": (*PRECESSION, "contrast"),
}


class Judgement(NamedTuple):
    """How well a curve is explained. `excess` is its rms miss in probability, beyond shot noise."""

    misfit: Misfit
    excess: float

    @property
    def verdict(self) -> str:
        if self.misfit.verdict != "inconsistent":
            return "consistent"
        return "approximate" if self.excess <= MAX_EXCESS else "failed"

    @property
    def widening(self) -> float:
        if self.verdict == "consistent":
            return 1.0
        return np.sqrt(self.misfit.reduced) * (_DISTRUST if self.verdict == "failed" else 1)


class Finding(NamedTuple):
    """What the curves say of one field of the device.

    The status is `measured`; or `assumed`, if the value rests on an assumption; or `kept`, if the
    calibration's value stays.
    """

    field: Parameter
    interval: Interval
    status: str = "measured"
    reason: str = ""

    @classmethod
    def none(cls, field: Parameter, reason: str) -> Finding:
        return cls(field, Interval(np.nan, np.nan, np.nan, np.nan), "kept", reason)

    def unless(self, reason: str) -> Finding:
        """This finding, or none if there is a `reason` against it."""
        if not reason or self.status == "kept":
            return self
        return Finding.none(self.field, reason)


def _preparation_priors(
    curves: Sequence[IdleCurve], calibrated: dict[Parameter, float]
) -> dict[Parameter, Prior]:
    """Readout cannot tell a qubit that started wrong from one that was misread. Only its ZZ can.

    So the preparation error is drawn to the calibration's value, within the room that there is for it:
    it cannot pass the whole error of reading a fresh |0⟩.
    """
    priors = {}
    for curve in curves:
        if curve.kind == "heating":
            first, error = curve.times.argmin(), of_qubit("preparation_error", curve.qubit)
            room = (curve.ones[first] + 1) / curve.shots[first]
            priors[error] = Prior(calibrated[error], max(room, calibrated[error]) / 2)
    return priors


class Estimates:
    """The parameters that best explain some curves, and how far each curve and value can be trusted."""

    def __init__(self, curves: Sequence[IdleCurve]) -> None:
        self.curves = curves
        self.qubits = sorted({curve.qubit for curve in curves})
        calibrated = calibrated_values(curves[0].device, self.qubits)
        free = []
        for curve in curves:
            free += [of_qubit(name, curve.qubit) for name in _MEASURED_BY[curve.kind]] + curve.couplers
        self._fit = JointFit(curves, list(dict.fromkeys(free)), _preparation_priors(curves, calibrated))
        self._column = {parameter: column for column, parameter in enumerate(self._fit.free)}
        self._unsigned: set[Parameter] = set()
        self._settle(searched(curves, calibrated))
        for zz in self._fit.free:
            if any(zz in curve.couplers and "+" in curve.neighbors.values() for curve in curves):
                self._choose_sign(zz)

    def _settle(self, start: dict[Parameter, float]) -> None:
        """Fits, widens the errors of the curves that miss, and fits again until that changes little."""
        self.values = start
        for _ in range(4):
            self.values = self._fit.solved(self.values)
            self._covariance = invert_information(self._fit.information(self.values))
            self.judgements = {curve: self._judged(curve) for curve in self.curves}
            before = self._fit.widening
            widening = {curve: judgement.widening for curve, judgement in self.judgements.items()}
            self._fit = replace(self._fit, widening=widening)
            if all(abs(widening[curve] / before.get(curve, 1.0) - 1) < 0.1 for curve in self.curves):
                break
        self._information = self._fit.information(self.values)
        self._covariance = invert_information(self._information)

    def _choose_sign(self, zz: Parameter) -> None:
        other = with_other_sign(zz, self._fit, self.values)
        gain = self._fit.chi2(self.values) - self._fit.chi2(other)
        differs = abs(other[zz] - self.values[zz]) > 3 * self._stderr(zz)
        if differs and abs(gain) < RIVAL_CHI2:
            self._unsigned.add(zz)
        if gain > 0:
            self._settle(other)

    def _block(self, matrix: np.ndarray, parameters: Sequence[Parameter]) -> np.ndarray:
        columns = [self._column[parameter] for parameter in parameters]
        return matrix[np.ix_(columns, columns)]

    def _judged(self, curve: IdleCurve) -> Judgement:
        own = [parameter for parameter in curve.parameters if parameter in self._column]
        slopes = derivatives(curve, self.values, own) / self._fit.widening.get(curve, 1.0)
        # Each curve pays for its share of the parameters, which is the sum of its points' leverages.
        used = ((slopes @ self._block(self._covariance, own)) * slopes).sum()
        dof = max(round(len(curve.times) - used), 1)
        chances = curve.chances(self.values)
        excess = np.mean((curve.ones / curve.shots - chances) ** 2 - chances * (1 - chances) / curve.shots)
        return Judgement(
            Misfit(float((curve.residuals(self.values) ** 2).sum()), dof), np.sqrt(max(excess, 0))
        )

    def _stderr(self, parameter: Parameter) -> float:
        return float(np.sqrt(self._block(self._covariance, [parameter]).item()))

    def _failure(self, qubit: cirq.Qid, *kinds: str) -> str:
        for curve in self.curves:
            if curve.qubit == qubit and curve.kind in kinds and self.judgements[curve].verdict == "failed":
                return f"the {curve.kind} fit of qubit {label_qubit(qubit)} failed"
        return ""

    def _plain(self, parameter: Parameter, largest_error: float, lowest: float = -np.inf) -> Finding:
        value, error = self.values[parameter], self._stderr(parameter)
        interval = Interval(
            value, error, max(value - SIGMAS_OF_95 * error, lowest), value + SIGMAS_OF_95 * error
        )
        vague = "the counts leave it open" if not error <= largest_error else ""
        return Finding(parameter, interval).unless(vague)

    def _lifetime(self, field: str, name: str, qubit: cirq.Qid, kind: str) -> Finding:
        rate, error = max(self.values[of_qubit(name, qubit)], 1e-12), self._stderr(of_qubit(name, qubit))
        shortest, longest = 1 / (rate + SIGMAS_OF_95 * error), 1 / max(rate - SIGMAS_OF_95 * error, 1e-12)
        finding = Finding(of_qubit(field, qubit), Interval(1 / rate, error / rate**2, shortest, longest))
        finding = finding.unless(self._failure(qubit, kind))
        if not error <= _MAX_RELATIVE_ERROR * rate:
            return finding.unless("the waits do not resolve the decay")
        return finding

    def _frequency(self, parameter: Parameter, failure: str) -> Finding:
        finding = self._plain(parameter, _MAX_KHZ_ERROR)
        if failure:
            return Finding.none(parameter, failure)
        if any(set(parameter.qubits) <= set(zz.qubits) for zz in self._unsigned):
            return finding.unless("the counts do not show the sign of the ZZ")
        if finding.status != "kept" and has_rival(parameter, finding.interval.stderr, self._fit, self.values):
            return finding.unless("another frequency fits as well")
        return finding

    def _populations(self, qubit: cirq.Qid) -> list[Finding]:
        failure = self._failure(qubit, "relaxation", "heating")
        heat, preparation, up, down = (
            self._plain(of_qubit(name, qubit), _MAX_CHANCE_ERROR, 0.0)
            for name in ("excited_population", "preparation_error", *READOUT)
        )
        if preparation.interval.stderr > self._fit.priors[preparation.field].width / 2:
            preparation = preparation._replace(
                status="assumed", reason="it cannot be told from readout error"
            )
        # These three share one error between them, so they are replaced together or not at all.
        shared = failure or next(
            (each.reason for each in (up, down, preparation) if each.status == "kept"), ""
        )
        t1 = self._lifetime("t1_us", "decay_rate", qubit, "relaxation")
        return [
            t1,
            heat.unless(shared or t1.reason),
            *(finding.unless(shared) for finding in (up, down, preparation)),
        ]

    def _slow_noise(self, qubit: cirq.Qid) -> tuple[Interval, Interval]:
        spread, parity = of_qubit("spread_squared", qubit), of_qubit("parity_squared", qubit)
        curves = [curve for curve in self.curves if spread in curve.parameters]
        involved = [spread, parity, *(parameter for curve in curves for parameter in curve.parameters)]
        involved = [parameter for parameter in dict.fromkeys(involved) if parameter in self._column]

        def residuals(spread_squared: Numbers, parity_squared: Numbers) -> np.ndarray:
            values = {**self.values, spread: spread_squared, parity: parity_squared}
            return np.concatenate([c.residuals(values) / self._fit.widening[c] for c in curves], axis=-1)

        jacobian = JointFit(curves, involved, widening=self._fit.widening).jacobian(self.values).toarray()
        best = self.values[spread], self.values[parity]
        return profile_slow_noise(residuals, best, jacobian, self._block(self._information, involved))

    def _precession(self, qubit: cirq.Qid) -> list[Finding]:
        alone = any(curve.qubit == qubit and curve.kind == "ramsey" for curve in self.curves)
        failure = self._failure(qubit, "ramsey" if alone else "zz")
        findings = [self._frequency(of_qubit("detuning_khz", qubit), failure)]
        for name, interval in zip(
            ("detuning_spread_khz", "parity_khz"), self._slow_noise(qubit), strict=True
        ):
            finding = Finding(of_qubit(name, qubit), interval)
            findings.append(finding.unless(findings[0].reason or self._failure(qubit, "echo")))
        return findings

    def _zz(self, zz: Parameter) -> Finding:
        failures = []
        for curve in self.curves:
            if zz in curve.couplers:
                (neighbor,) = set(zz.qubits) - {curve.qubit}
                if self.judgements[curve].verdict == "failed":
                    failures.append("its fit failed")
                failures += [self._failure(curve.qubit, "ramsey"), self._failure(neighbor, "relaxation")]
        return self._frequency(zz, next(filter(None, failures), ""))

    def findings(self) -> list[Finding]:
        """For each qubit in turn, and then for each coupler."""
        found = []
        for qubit in self.qubits:
            if of_qubit("decay_rate", qubit) in self._column:
                t1, *others = self._populations(qubit)
                found += [t1, self._lifetime("t2_us", "coherence_rate", qubit, "echo")]
                found += self._precession(qubit) + others
            else:
                found += self._precession(qubit)
        found += [self._zz(zz) for zz in sorted(self._fit.free) if zz.name == "zz_khz"]
        if any(np.median(curve.shots) < _FEWEST_SHOTS for curve in self.curves):
            return [finding.unless(f"a point needs at least {_FEWEST_SHOTS} shots") for finding in found]
        return found
