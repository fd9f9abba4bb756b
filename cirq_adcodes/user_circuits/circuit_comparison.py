"""The counts of any circuits beside their prediction."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from cirq_adcodes.analysis.agreement import Misfit, give_verdict
from cirq_adcodes.calibration.named_devices import DeviceLike, get_device
from cirq_adcodes.calibration.uncertainty import describe_uncertainty
from cirq_adcodes.noise.model_assumptions import list_assumptions
from cirq_adcodes.records.shots import Shots
from cirq_adcodes.reports.table_columns import name_some, pluralize
from cirq_adcodes.support.errors import notices
from cirq_adcodes.support.rounding import format_two_digits
from cirq_adcodes.support.sweep import show_progress
from cirq_adcodes.user_circuits.chosen_bits import BitsLike, ParitiesLike, choose_bits, choose_parities
from cirq_adcodes.user_circuits.circuit_sources import CircuitsLike
from cirq_adcodes.user_circuits.counted_circuits import CountsLike, read_counted_circuits
from cirq_adcodes.user_circuits.marginals import DeviceErrors, warn_if_bits_seem_reversed
from cirq_adcodes.user_circuits.predicted_circuit import PredictedCircuit


def _find_least_likely(misfits: Sequence[Misfit]) -> Misfit:
    return min(misfits, key=lambda each: np.nan_to_num(each.p_value, nan=2))


class CircuitComparison:
    """The counts of any circuits, beside what a device predicts of them.

    `compare_circuits` gives this class's `summary`. It describes `circuits`, `counts`, `device`, `bit_order`,
    `parities`, `bits` and `drift`. With `progress`, long work shows a bar.

    Attributes:
        device: What made the prediction.
        assumptions: All that the prediction and its errors take for granted, in words.
        warnings: What may make the comparison mean less than it seems to.
    """

    def __init__(
        self,
        circuits: CircuitsLike,
        counts: CountsLike,
        device: DeviceLike,
        bit_order: str | None = "qiskit",
        *,
        parities: ParitiesLike | None = None,
        bits: BitsLike | None = None,
        drift: bool = True,
        progress: bool = False,
    ) -> None:
        self.device, self._progress = get_device(device), progress
        self.device.require()
        counted = read_counted_circuits(circuits, counts, self.device, bit_order)
        chosen = zip(counted, choose_bits(bits, counted), choose_parities(parities, counted), strict=True)
        chosen_in_turn = show_progress(chosen, "predicting" if progress else None, len(counted))
        self._circuits = [PredictedCircuit(*each, self.device) for each in chosen_in_turn]
        marginals = [histogram.marginal for each in self._circuits for histogram in each.histograms]
        self._errors = DeviceErrors(self.device, marginals, drift)
        self.warnings = self._warn_of_limits()
        self.warnings += warn_if_bits_seem_reversed(
            [m for each in self._circuits for m in each.main_marginals]
        )
        feed_forward = any(
            op.classical_controls for each in counted for op in each.ran.circuit.all_operations()
        )
        qubits = sorted({qubit for each in marginals for qubit in each.circuit_set.qubits})
        self.assumptions = describe_uncertainty(self.device, qubits, drift=drift)
        self.assumptions += list_assumptions(self.device, feed_forward)

    def __repr__(self) -> str:
        return f"<CircuitComparison of {pluralize(len(self._circuits), 'circuit')} on {self.device.name}>"

    def _warn_of_limits(self) -> list[str]:
        unlisted, exact, found = [], [], []
        for each in self._circuits:
            marginals = [histogram.marginal for histogram in each.histograms]
            if not each.records:
                unlisted.append(str(each.circuit.name))
            if any(self._errors.can_move(marginal) and marginal.slopes is None for marginal in marginals):
                exact.append(str(each.circuit.name))
        if unlisted:
            found.append(
                f"These circuits are too large to predict whole records: {name_some(unlisted)}. They have no "
                "distance, and are judged by their rates. To compare the records of a part, name its bits."
            )
        if exact:
            found.append(
                f"These are too large for derivatives, so their device is taken as exact: {name_some(exact)}."
            )
        for warning in found:
            notices.warning(warning)
        return found

    @cached_property
    def _misfits(self) -> list[list[Misfit]]:
        """For each circuit, the tests of its histograms and of its total."""
        circuits = show_progress(self._circuits, "testing" if self._progress else None, len(self._circuits))
        return [
            [
                *(self._errors.test([histogram]) for histogram in each.histograms),
                each.test_total(self._errors),
            ]
            for each in circuits
        ]

    def _summarize(self, predicted: PredictedCircuit, misfits: Sequence[Misfit]) -> dict[str, Any]:
        whole, worst = predicted.records and predicted.records.marginal, _find_least_likely(misfits)
        strict = [*(each.compare().test() for each in predicted.histograms), predicted.test_total(None)]
        is_exact = all(each.marginal.predicted.is_exact for each in predicted.histograms)
        row = {
            "circuit": predicted.circuit.name,
            "shots": int(predicted.circuit.shots.total),
            "bits": len(predicted.bits),
            "distance": whole.distance if whole else np.nan,
            "shot_noise_distance": whole.shot_noise_distance if whole else np.nan,
            "verdict": give_verdict(*(each.p_value for each in misfits)),
            "shot_noise_verdict": give_verdict(*(each.p_value for each in strict)),
            "p_value": np.minimum(worst.p_value * sum(each.dof > 0 for each in misfits), 1),
            "prediction": "exact" if is_exact else "estimate",
        }
        for rate in predicted.rates:
            marginal, is_odd = rate.histogram
            row[f"measured_{rate.name}"] = marginal.counts @ is_odd / marginal.counts.sum()
            row[f"predicted_{rate.name}"] = marginal.predicted.chances @ is_odd
        return row

    def summary(self) -> pd.DataFrame:
        """One row for each circuit, as `compare_circuits` describes it."""
        table = pd.DataFrame(map(self._summarize, self._circuits, self._misfits))
        table.attrs["assumptions"] = self.assumptions
        return table

    def rates(self) -> pd.DataFrame:
        """One row for each circuit and each of its bits and parities, with how often that reads 1.

        `stderr` is the shot noise of `measured`, and `predicted_stderr` is from the device's errors.
        """
        rows = []
        for each in self._circuits:
            for name, kind, bits, (marginal, is_odd) in each.rates:
                shots = marginal.counts.sum()
                measured, predicted = marginal.counts @ is_odd / shots, marginal.predicted.chances @ is_odd
                row = {"circuit": each.circuit.name, "name": name, "kind": kind}
                row["bits"] = " ".join(each.circuit.ran.labels[bit] for bit in bits)
                # A rate of 0 or 1 is not exact, so its error is at least that of one shot.
                row |= {
                    "measured": measured,
                    "stderr": np.sqrt(max(measured * (1 - measured), 1 / shots) / shots),
                }
                # A straight line can overshoot, but no chance scatters by more than a half.
                error = min(np.sqrt(self._errors.propagate([(marginal, is_odd)])), 0.5)
                row |= {"predicted": predicted, "predicted_stderr": error}
                rows.append(row | {"residual": measured - predicted})
        return pd.DataFrame(rows)

    def records(self) -> pd.DataFrame:
        """One row for each circuit and each record that occurred or that was expected at least once.

        In `bitstring` the lowest bit is on the right, as in Qiskit.
        """
        tables = [pd.DataFrame(columns=["circuit", "bitstring", "count", "measured", "predicted"])]
        for marginal in (each.records.marginal for each in self._circuits if each.records):
            counts, chances = marginal.counts, marginal.predicted.chances
            shown = (counts > 0) | (chances * counts.sum() >= 1)
            strings = Shots(
                marginal.request.bits, marginal.predicted.bits[shown, ::-1], counts[shown]
            ).strings
            columns = {
                "circuit": [marginal.circuit.name] * len(strings),
                "bitstring": strings,
                "count": counts[shown].astype(int),
            }
            tables.append(
                pd.DataFrame(
                    columns | {"measured": counts[shown] / counts.sum(), "predicted": chances[shown]}
                )
            )
        return pd.concat(tables[1:] or tables, ignore_index=True)

    @cached_property
    def verdict(self) -> str:
        """On all the circuits together. This is the stricter test, as one set of values must serve all."""
        if len(self._circuits) == 1:
            return give_verdict(*(each.p_value for each in self._misfits[0]))
        alone = [each.p_value for misfits in self._misfits for each in misfits if each.dof > 0]
        records = [each.records for each in self._circuits if each.records]
        together = self._errors.test(records).p_value if records else np.nan
        return give_verdict(together, min(alone, default=np.nan) * len(alone))

    def conclusion(self) -> str:
        """Whether the prediction held, and by how much it missed, in words."""
        table = self.summary()
        if self.verdict == "untested":
            return "There are too few shots to test the prediction."
        text = f"Allowing for the device's errors, the counts are {self.verdict} with the prediction."
        if len(table) > 1:
            misses, strict = (
                (table[name] == "inconsistent").sum() for name in ("verdict", "shot_noise_verdict")
            )
            text += f" One by one, {misses} of {len(table)} circuits miss, and {strict} by shot noise alone."
        if table.distance.notna().any():
            distance, noise = (
                format_two_digits(table[name].median()) for name in ("distance", "shot_noise_distance")
            )
            text += f" The median distance is {distance}, where shot noise would give {noise}."
        return text


def compare_circuits(
    circuits: CircuitsLike,
    counts: CountsLike,
    device: DeviceLike,
    bit_order: str | None = "qiskit",
    *,
    parities: ParitiesLike | None = None,
    bits: BitsLike | None = None,
    drift: bool = True,
) -> pd.DataFrame:
    """Compares each circuit's whole records with the prediction, and gives a row for each circuit.

    `distance` is the total variation distance between the measured and the predicted chances, and
    `shot_noise_distance` is its mean if the prediction were exactly right. `verdict` and `p_value` test the
    circuit at the 1% level, and allow for the errors of the device's values. `shot_noise_verdict` takes those
    as exact. `measured_bit0`, `predicted_bit0` and so on say how often each bit and each parity reads 1.

    A circuit with over 16 bits, or too large to sum, has no distance and is judged by those rates.

    Args:
        circuits: The circuits as they ran, by name: Cirq's or Qiskit's, or files of OpenQASM, QPY or Cirq's
            JSON. Or a folder or a list of such files, whose names less their suffixes name the circuits.
            A QPY file may hold several circuits, which then keep their own names.
        counts: A table with the columns `circuit`, `bitstring` and `count`; a vendor's result file or a
            folder of them; or a mapping from each name to its counts or its `cirq.Result`.
        device: A device, its name or its file.
        bit_order: Bit 0 is the rightmost for `qiskit` and the leftmost for `cirq`. With `None`, counts that
            do not show their order are refused. The bits of a Cirq circuit count through its measurements.
        parities: The bits of each parity by its name, such as `{"detector": [0, 2]}`. Or a table with the
            columns `parity` and `bits`, and `circuit` if they differ between circuits.
        bits: The bits to compare, by number or by a label such as `c[2]`; by default all.
        drift: Whether the values that no fit has measured may have drifted, as a real chip's do.

    >>> import cirq
    >>> flip = cirq.Circuit(cirq.X(cirq.q(0)), cirq.measure(cirq.q(0), cirq.q(1)))
    >>> table = compare_circuits({"flip": flip}, {"flip": {"01": 700, "00": 300}}, "damping_only")
    >>> table[["circuit", "distance", "verdict", "measured_bit0", "predicted_bit0"]].round(2)
      circuit  distance       verdict  measured_bit0  predicted_bit0
    0    flip       0.3  inconsistent            0.7             1.0
    """
    return CircuitComparison(
        circuits, counts, device, bit_order, parities=parities, bits=bits, drift=drift
    ).summary()
