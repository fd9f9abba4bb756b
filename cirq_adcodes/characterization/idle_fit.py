"""The device that counts against wait describe, from a characterisation or from a plain table."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import cirq
import numpy as np
import pandas as pd

from cirq_adcodes.analysis.count_table import (
    DELAY_COLUMN,
    RUN_COLUMNS,
    TableLike,
    as_table,
    read_delays_us,
    read_quadratures,
)
from cirq_adcodes.calibration.device import Device
from cirq_adcodes.calibration.named_devices import DeviceLike, get_device
from cirq_adcodes.calibration.qubit_labels import label_qubit, label_qubits, sort_pair
from cirq_adcodes.characterization.curves import ANGLES, IdleCurve, Parameter
from cirq_adcodes.characterization.estimates import Estimates, Finding
from cirq_adcodes.characterization.probes import build_coupling_graph, check_usable
from cirq_adcodes.characterization.storage import read_probes
from cirq_adcodes.datasets.dataset import DatasetLike, open_dataset
from cirq_adcodes.records.shots import Shots
from cirq_adcodes.support import notebook
from cirq_adcodes.support.errors import check_choice, notices

#: A table needs this many different waits for each qubit.
_FEWEST_WAITS = 8
_MANY_CURVES = 30
_SOURCES = {
    "hardware": "shots measured on hardware",
    "simulator": "simulated shots, not hardware data",
    "qvm": "simulated shots from Google's virtual machine, not hardware data",
}


def _previous(device: Device, field: Parameter) -> float | None:
    if field.name == "zz_khz":
        return device.couplers[sort_pair(*field.qubits)].zz_khz
    qubit = device.qubits[field.qubits[0]]
    return qubit.spread_khz if field.name == "detuning_spread_khz" else getattr(qubit, field.name)


def _rounded(finding: Finding) -> float:
    """A device takes no frequency below 0.001 kHz but zero. Adding 0.0 drops the sign of a zero."""
    return (
        round(float(finding.interval.value), 3 if finding.field.name.endswith(("_khz", "_us")) else 5) + 0.0
    )


class IdleFit:
    """What curves of counts against wait say of a device. `fit_idle_noise` makes one.

    Args:
        curves: The counts.
        notes: Where they came from, and what was taken for granted.

    Attributes:
        calibration: The device as it was known before.
    """

    def __init__(self, curves: Sequence[IdleCurve], notes: Sequence[str]) -> None:
        self.calibration, self._curves, self._notes = curves[0].device, curves, notes

    def __repr__(self) -> str:
        qubits = label_qubits(sorted({curve.qubit for curve in self._curves}))
        return f"<{type(self).__name__} of qubits {qubits} on {self.calibration.name}>"

    def _repr_html_(self) -> str:
        facts = {"Result": self.conclusion(), "From": self._notes[0]}
        return notebook.render_card(
            repr(self).strip("<>"), facts, self.values().to_html(index=False, na_rep="")
        )

    @cached_property
    def estimates(self) -> Estimates:
        """The fit in the model's own terms, from which the report draws its curves."""
        if len(self._curves) > _MANY_CURVES:
            notices.info(f"Fitting {len(self._curves)} curves, which takes about a second for each qubit.")
        return Estimates(self._curves)

    @cached_property
    def _findings(self) -> list[Finding]:
        return self.estimates.findings()

    def values(self) -> pd.DataFrame:
        """One row for each field of each qubit and coupler, with its error and its 95% interval.

        `status` is `measured`, `assumed` or `kept`, and `reason` says why if it is not the first.
        A field that is kept has no value here, and stays in the device as `previous`.
        """
        rows = [
            {
                "qubits": finding.field.where,
                "field": finding.field.name,
                "value": _rounded(finding),
                "stderr": finding.interval.stderr,
                "ci_low": min(finding.interval.low, _rounded(finding)),
                "ci_high": max(finding.interval.high, _rounded(finding)),
                "previous": _previous(self.calibration, finding.field),
                "status": finding.status,
                "reason": finding.reason,
            }
            for finding in self._findings
        ]
        return pd.DataFrame(rows).astype({"previous": float})

    def fits(self) -> pd.DataFrame:
        """One row for each curve, with its χ² and its verdict: `consistent`, `approximate` or `failed`."""
        rows = []
        for curve, judgement in self.estimates.judgements.items():
            neighbors = [other for other, state in curve.neighbors.items() if state != "0"]
            label = {
                "qubit": label_qubit(curve.qubit),
                "curve": curve.kind,
                "neighbors": label_qubits(neighbors),
            }
            quality = judgement.misfit.columns() | {"verdict": judgement.verdict}
            rows.append(label | {"points": len(curve.times), "excess_rms": judgement.excess} | quality)
        return pd.DataFrame(rows)

    @property
    def assumptions(self) -> list[str]:
        """What the fit adds to the assumptions of the device."""
        notes = list(self._notes)
        assumed = [finding.field.where for finding in self._findings if finding.status == "assumed"]
        if assumed:
            notes.append(
                f"On qubits {' '.join(assumed)}, preparation error could not be told from readout error. It "
                "is held as near its old value, or zero, as the counts allow, and the readout errors are "
                "the rest. Their errors allow for that."
            )
        kept = defaultdict(list)
        for finding in self._findings:
            if finding.status == "kept":
                kept[finding.field.where, finding.reason].append(finding.field.name)
        for (where, reason), names in kept.items():
            notes.append(f"Not measured on {where}, as {reason}, and kept as before: {', '.join(names)}.")
        rough = self.fits().query("verdict == 'approximate'")
        if len(rough):
            curves = ", ".join(dict.fromkeys(rough.curve + " of " + rough.qubit))
            notes.append(f"These curves miss by more than shot noise, so their errors are widened: {curves}.")
        return notes

    @cached_property
    def device(self) -> Device:
        """The calibration with the values that were measured. Its gate errors are as they were."""
        qubits, couplers = dict(self.calibration.qubits), dict(self.calibration.couplers)
        for qubit in self.estimates.qubits:
            # A Ramsey time holds only beside the T2 that it came with.
            old = qubits[qubit]
            qubits[qubit] = replace(old, detuning_spread_khz=old.spread_khz, t2_ramsey_us=None)
        for finding in self._findings:
            field, value = finding.field, _rounded(finding)
            still_unknown = (
                finding.status == "assumed" and not value and _previous(self.calibration, field) is None
            )
            if finding.status == "kept" or still_unknown:
                continue
            change: dict[str, Any] = {field.name: value}
            if field.name == "zz_khz":
                couplers[sort_pair(*field.qubits)] = replace(couplers[sort_pair(*field.qubits)], **change)
            else:
                qubits[field.qubits[0]] = replace(qubits[field.qubits[0]], **change)
        return self.calibration.changed(*self.assumptions, qubits=qubits, couplers=couplers).checked()

    def conclusion(self) -> str:
        """One plain sentence on how the fits went."""
        verdicts, statuses = list(self.fits().verdict), [finding.status for finding in self._findings]
        return (
            f"Of {len(verdicts)} curves, {verdicts.count('consistent')} are consistent with the model, "
            f"{verdicts.count('approximate')} follow it approximately and {verdicts.count('failed')} failed; "
            f"of {len(statuses)} values, {statuses.count('measured')} are measured, "
            f"{statuses.count('assumed')} assumed and {statuses.count('kept')} kept as they were."
        )


class Characterization(IdleFit):
    """The values, fits and measured device of a dataset that `characterize` made.

    Args:
        dataset: The dataset or its folder.

    Attributes:
        dataset: The dataset.
    """

    def __init__(self, dataset: DatasetLike) -> None:
        self.dataset = dataset = open_dataset(dataset)
        probes = read_probes(dataset)
        if not probes:
            raise ValueError(f"{dataset.path} holds memory experiments, not a characterisation.")
        qubits = sorted({qubit for _, probe in probes for qubit in probe.targets})
        graph = build_coupling_graph(dataset.device, qubits)
        points, empty = defaultdict(list), 0
        for stored, probe in probes:
            batches = [shots for shots in dataset.batches(stored).values() if shots.total]
            if not batches:
                empty += 1
                continue
            shots = Shots.joined(batches)
            ones = dict(zip(probe.qubits, shots.weights @ shots.bits, strict=True))
            for qubit in probe.targets:
                # A simulator has only the qubits of the circuit. On a processor the others are warm too.
                present = [other for other in graph[qubit] if other in ones or dataset.source == "hardware"]
                states = tuple((other, "1" if other in probe.excited else "0") for other in present)
                point = (probe.wait_ns / 1e3, ANGLES[probe.basis], ones[qubit], shots.total)
                points[qubit, probe.kind, () if probe.basis == "Z" else states].append(point)
        if empty:
            raise ValueError(
                f"{empty} of the {len(probes)} circuits in {dataset.path} have no counts yet. "
                "Run or import them first."
            )
        curves = [
            IdleCurve(kind, qubit, dict(states), dataset.device, *np.array(rows, float).T)
            for (qubit, kind, states), rows in points.items()
        ]
        source = _SOURCES[dataset.source or "simulator"]
        note = (
            f"Qubits {label_qubits(qubits)} and the ZZ between them were characterised from {source} "
            f"(dataset of {str(dataset.manifest.get('created', 'no date'))[:10]}). These values replace the "
            "earlier ones and what was assumed of them. Gate errors and durations were not measured."
        )
        super().__init__(sorted(curves, key=lambda curve: curve.qubit), [note])


def fit_idle_noise(counts: TableLike, device: DeviceLike, *, neighbors: str = "+") -> IdleFit:
    """Fits detunings, spreads, parities and ZZ to qubits that waited in |+⟩ and were read in X and Y.

    All qubits are fitted together, after a search that uses none of the device's own frequencies.

    Args:
        counts: A file or DataFrame with the columns `qubit`, `basis`, a delay such as `delay_us`, and
            `n_0` and `n_1`. Reading 0 means |+⟩ in the basis X, and |+i⟩ in Y.
        device: Gives the couplers, and T1, echo T2, heating, preparation and readout, which are held.
        neighbors: `+` if all qubits of the table waited in |+⟩ at once, which shows the ZZ between
            them, or `0` if each waited with its neighbours at rest.

    >>> delays = np.repeat(np.arange(0, 60, 2.0), 2)
    >>> phases = 2 * np.pi * 0.030 * delays + np.tile([0, np.pi / 2], 30)
    >>> zeros = np.round(1000 * (1 + np.exp(-delays / 150) * np.cos(phases)))
    >>> counts = {"qubit": 4, "basis": ["X", "Y"] * 30, "delay_us": delays, "n_0": zeros, "n_1": 2000 - zeros}
    >>> fit = fit_idle_noise(pd.DataFrame(counts), "line")
    >>> round(fit.device.qubits[cirq.q(4)].detuning_khz, 1)
    30.0
    """
    check_choice("state of the neighbors", neighbors, ("+", "0"))
    device, needed = get_device(device), {"qubit", "basis", "n_0", "n_1"}
    device.require()
    table = as_table(
        counts,
        lambda names: needed <= set(names) and any(map(DELAY_COLUMN.fullmatch, names)),
        "the columns qubit, basis, n_0, n_1 and a delay such as delay_us",
    )
    delay = next(column for column in table.cells if DELAY_COLUMN.fullmatch(column))
    for column in table.cells.columns.difference([*needed, delay, *RUN_COLUMNS]):
        if table.cells.groupby(["qubit", "basis", delay])[column].nunique().max() > 1:
            raise ValueError(f"{table.source} has several values of {column} for one point. Fit each apart.")
    qubit_of = {label: device.find([label])[0] for label in table.cells.qubit.unique()}
    check_usable(device, list(qubit_of.values()))
    rows = pd.DataFrame({"qubit": table.cells.qubit.map(qubit_of), "time": read_delays_us(table, delay)})
    rows = rows.assign(angle=read_quadratures(table), ones=table.counts("n_1"))
    rows = rows.assign(shots=rows.ones + table.counts("n_0")).query("shots > 0")
    graph, curves = build_coupling_graph(device, list(set(rows.qubit))), []
    for qubit in graph:
        own = rows[rows.qubit == qubit].drop(columns="qubit").groupby(["time", "angle"], as_index=False).sum()
        if own.time.nunique() < _FEWEST_WAITS or own.angle.nunique() < 2:
            raise ValueError(
                f"Qubit {label_qubit(qubit)} needs counts at {_FEWEST_WAITS} or more delays, in both X and Y."
            )
        states: dict[cirq.Qid, str] = dict.fromkeys(graph[qubit], neighbors)
        kind = "zz" if "+" in states.values() else "ramsey"
        curves.append(IdleCurve(kind, qubit, states, device, *own.to_numpy(float).T))
    if not curves:
        raise ValueError(f"{table.source} has no shots.")
    started = "all in |+⟩ at once" if neighbors == "+" else "each in |+⟩ with its neighbours at rest"
    note = (
        f"The frequencies of qubits {label_qubits(graph)}, {started}, were fitted to a table, which "
        f"does not say "
        "whether it is measured or simulated. Their errors take T1, T2, heating and readout as exact."
    )
    return IdleFit(curves, [note])
