"""The device that counts against wait describe, from a characterisation or from a plain table."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from functools import cached_property

import numpy as np
import pandas as pd

from cirq_adcodes.analysis.count_table import (
    TableLike,
)
from cirq_adcodes.calibration.coordinates import find_part
from cirq_adcodes.calibration.device import Device
from cirq_adcodes.calibration.named_devices import DeviceLike, get_device
from cirq_adcodes.calibration.qubit_labels import label_qubits
from cirq_adcodes.calibration.values import Value, replace_values
from cirq_adcodes.characterization.curves import Curve, Line, collect_curves
from cirq_adcodes.characterization.drift import (
    compute_drift_p_value,
    describe_move,
    follow_values,
    list_drifting_curves,
    widen_for_drift,
)
from cirq_adcodes.characterization.estimates import Estimates, fit_curves
from cirq_adcodes.characterization.findings import Finding, apply_findings, list_findings
from cirq_adcodes.characterization.probes import IDLE_KINDS
from cirq_adcodes.characterization.ramsey_tables import read_table_curves
from cirq_adcodes.characterization.storage import read_counts, read_probes
from cirq_adcodes.datasets.dataset import DatasetLike, open_dataset
from cirq_adcodes.support import notebook
from cirq_adcodes.support.errors import check_choice, notices

_MANY_CURVES = 60
_SOURCES = {
    "hardware": "shots measured on hardware",
    "simulator": "simulated shots, not hardware data",
    "qvm": "simulated shots from Google's virtual machine, not hardware data",
}


def _read_previous(device: Device, field: Value) -> float | None:
    if len(field.qubits) == 2:
        return getattr(find_part(device, field), field.name)
    name = "spread_khz" if field.name == "detuning_spread_khz" else field.name
    return getattr(device.qubits[field.qubits[0]], name)


def _round_value(finding: Finding) -> float:
    """A device takes no frequency below 0.001 kHz but zero. Adding 0.0 drops the sign of a zero."""
    places = 3 if finding.field.name.endswith(("_khz", "_us")) else 6
    return round(float(finding.interval.value), places) + 0.0


class IdleFit:
    """What curves of counts against wait say of a device. `fit_idle_noise` makes one.

    Args:
        curves: The counts.
        notes: Where they came from, and what was taken for granted.

    Attributes:
        calibration: The device as it was known before.
    """

    def __init__(self, curves: Sequence[Curve], notes: Sequence[str]) -> None:
        self.calibration, self._curves, self._notes = curves[0].device, curves, notes

    def __repr__(self) -> str:
        qubits = label_qubits(sorted({curve.qubits[0] for curve in self._curves}))
        return f"<{type(self).__name__} of qubits {qubits} on {self.calibration.name}>"

    def _repr_html_(self) -> str:
        facts = {"Result": self.conclusion(), "From": self._notes[0]}
        return notebook.render_card(
            repr(self).strip("<>"), facts, self.values().to_html(index=False, na_rep="")
        )

    @cached_property
    def _means(self) -> Estimates:
        if len(self._curves) > _MANY_CURVES:
            notices.info(f"Fitting {len(self._curves)} curves, which takes about a second for each qubit.")
        return fit_curves(self._curves, self.calibration)

    @cached_property
    def _drift_p_values(self) -> dict[Curve, float]:
        return {curve: compute_drift_p_value(curve) for curve in self._curves}

    @cached_property
    def _moved(self) -> dict[Value, np.ndarray]:
        return follow_values(list_drifting_curves(self._drift_p_values), self._means, self.calibration)

    @cached_property
    def estimates(self) -> Estimates:
        """The fit in the model's own terms."""
        return widen_for_drift(self._means, self._moved)

    @cached_property
    def lines(self) -> dict[Curve, Line]:
        """The fit of each idle curve at many waits, for drawing."""
        fitted = replace_values(self.calibration, {v: self._means.numbers[v] for v in self._means.values})
        return {curve: curve.predict_line(fitted) for curve in self._curves if curve.kind in IDLE_KINDS}

    @cached_property
    def _findings(self) -> list[Finding]:
        return list_findings(self.estimates, self.calibration)

    def values(self) -> pd.DataFrame:
        """One row for each field of each qubit and coupler, with its error and its 95% interval.

        `status` is `measured`, `assumed` or `kept`, and `reason` says why if it is not the first.
        A field that is kept has no value here, and stays in the device as `previous`.
        """
        rows = [
            {
                "qubits": finding.field.label,
                "field": finding.field.name,
                "value": _round_value(finding),
                "stderr": finding.interval.stderr,
                "ci_low": min(finding.interval.low, _round_value(finding)),
                "ci_high": max(finding.interval.high, _round_value(finding)),
                "previous": _read_previous(self.calibration, finding.field),
                "status": finding.status,
                "reason": finding.reason,
            }
            for finding in self._findings
        ]
        return pd.DataFrame(rows).astype({"previous": float})

    def fits(self) -> pd.DataFrame:
        """One row for each curve, with its χ² and its verdict: `consistent`, `approximate` or `failed`.

        `drift_p_value` tests whether its counts were the same in every pass, if they were taken in several.
        """
        rows = []
        for curve, judgement in self.estimates.judgements.items():
            neighbors = [other for other, state in curve.neighbors.items() if state != "0"]
            label = {"qubit": curve.label, "curve": curve.kind, "neighbors": label_qubits(neighbors)}
            quality = judgement.misfit.columns() | {"verdict": judgement.verdict}
            quality["drift_p_value"] = self._drift_p_values[curve]
            rows.append(label | {"points": len(curve.probes), "excess_rms": judgement.excess} | quality)
        return pd.DataFrame(rows)

    def describe_drift(self) -> list[str]:
        """What changed while the counts were taken, in sentences. There are none if nothing did."""
        drifting = list_drifting_curves(self._drift_p_values)
        if not drifting:
            return []
        curves = ", ".join(dict.fromkeys(f"{curve.kind} of {curve.label}" for curve in drifting))
        notes = [f"The chip drifted while it was measured, in these curves: {curves}. Values are means."]
        if self._moved:
            moves = "; ".join(describe_move(*each) for each in self._moved.items())
            notes.append(f"From pass to pass, {moves}. Their errors include that scatter.")
        return notes

    @property
    def assumptions(self) -> list[str]:
        """What the fit adds to the assumptions of the device."""
        notes = list(self._notes)
        assumed = [finding.field.label for finding in self._findings if finding.status == "assumed"]
        if assumed:
            notes.append(
                f"On qubits {' '.join(assumed)}, preparation error could not be told from readout error. It "
                "is held as near its old value, or zero, as the counts allow, and the readout errors are "
                "the rest. Their errors allow for that."
            )
        bounds: dict[str, float] = {}
        for field, interval, status, _ in self._findings:
            if field in self.estimates.unseen and status != "kept":
                bounds[field.name] = max(interval.high, bounds.get(field.name, 0))
        if bounds:
            limits = " and ".join(f"{name} is under {bound:.2g}" for name, bound in bounds.items())
            notes.append(
                f"Where the counts show no leakage, the model has none. There {limits} at 95%, and the "
                "errors of the other values allow for that."
            )
        kept = defaultdict(list)
        for finding in self._findings:
            if finding.status == "kept":
                kept[finding.field.label, finding.reason].append(finding.field.name)
        for (where, reason), names in kept.items():
            notes.append(f"Not measured on {where}, as {reason}, and kept as before: {', '.join(names)}.")
        rough = self.fits().query("verdict == 'approximate'")
        if len(rough):
            curves = ", ".join(dict.fromkeys(rough.curve + " of " + rough.qubit))
            notes.append(f"These curves miss by more than shot noise, so their errors are widened: {curves}.")
        if (shared := self.estimates.shared_misfit) > 1:
            notes.append(
                f"Taken together, even the consistent curves miss by more than shot noise (reduced χ² "
                f"{shared:.2f}), so their errors are widened to match."
            )
        return notes + self.describe_drift()

    @cached_property
    def device(self) -> Device:
        """The calibration with the values that were measured, and with their covariance."""
        measured = apply_findings(self._findings, self.estimates, self.calibration)
        return measured.changed(*self.assumptions).checked()

    def conclusion(self) -> str:
        """One plain sentence on how the fits went."""
        verdicts, statuses = list(self.fits().verdict), [finding.status for finding in self._findings]
        return (
            f"Of {len(verdicts)} curves, {verdicts.count('consistent')} are consistent with the model, "
            f"{verdicts.count('approximate')} follow it approximately and {verdicts.count('failed')} failed; "
            f"of {len(statuses)} values, {statuses.count('measured')} are measured, "
            f"{statuses.count('assumed')} assumed and {statuses.count('kept')} kept as they were."
        ) + (" The chip drifted meanwhile." if self.describe_drift() else "")


class Characterization(IdleFit):
    """The values, fits and measured device of a dataset that `characterize` made.

    Args:
        dataset: The dataset or its folder.

    Attributes:
        dataset: The dataset.
    """

    def __init__(self, dataset: DatasetLike) -> None:
        self.dataset = dataset = open_dataset(dataset)
        stored_probes = read_probes(dataset)
        if not stored_probes:
            raise ValueError(f"{dataset.path} holds memory experiments, not a characterisation.")
        probes, counts = [probe for _, probe in stored_probes], read_counts(dataset, stored_probes)
        curves = collect_curves(probes, counts, dataset.device, is_hardware=dataset.source == "hardware")
        qubits = sorted({qubit for probe in probes for qubit in probe.targets})
        has_gates = any(probe.kind not in IDLE_KINDS for probe in probes)
        unmeasured = "Durations and measure_leakage" if has_gates else "Gate errors and durations"
        note = (
            f"Qubits {label_qubits(qubits)} and the couplers between them were characterised from "
            f"{_SOURCES[dataset.source or 'simulator']} "
            f"(dataset of {str(dataset.manifest.get('created', 'no date'))[:10]}). These values replace the "
            f"earlier ones and what was assumed of them. {unmeasured} were not measured."
        )
        super().__init__(curves, [note])


def fit_idle_noise(counts: TableLike, device: DeviceLike, *, neighbors: str = "+") -> IdleFit:
    """Fits detunings, spreads, parities and ZZ to qubits that waited in |+⟩ and were read in X and Y.

    All qubits are fitted together, after a search that uses none of the device's own frequencies.

    Args:
        counts: A file or DataFrame with the columns `qubit`, `basis`, a delay such as `delay_us`, and
            `n_0` and `n_1`. Reading 0 means |+⟩ in the basis X, and |+i⟩ in Y.
        device: Gives the couplers, and T1, echo T2, heating and preparation, which are held.
        neighbors: `+` if all qubits of the table waited in |+⟩ at once, which shows the ZZ between
            them, or `0` if each waited with its neighbours at rest.

    >>> import cirq
    >>> delays = np.repeat(np.arange(0, 60, 2.0), 2)
    >>> phases = 2 * np.pi * 0.030 * delays + np.tile([0, np.pi / 2], 30)
    >>> zeros = np.round(1000 * (1 + np.exp(-delays / 150) * np.cos(phases)))
    >>> counts = {"qubit": 4, "basis": ["X", "Y"] * 30, "delay_us": delays, "n_0": zeros, "n_1": 2000 - zeros}
    >>> fit = fit_idle_noise(pd.DataFrame(counts), "line")
    >>> round(fit.device.qubits[cirq.q(4)].detuning_khz, 1)
    30.0
    """
    check_choice("state of the neighbors", neighbors, ("+", "0"))
    device = get_device(device)
    device.require()
    curves = read_table_curves(counts, device, neighbors)
    qubits = [curve.qubits[0] for curve in curves]
    started = "all in |+⟩ at once" if neighbors == "+" else "each in |+⟩ with its neighbours at rest"
    note = (
        f"The frequencies of qubits {label_qubits(qubits)}, {started}, were fitted to a table, which does "
        "not say whether it is measured or simulated. Their errors take T1, T2 and heating as exact."
    )
    return IdleFit(curves, [note])
