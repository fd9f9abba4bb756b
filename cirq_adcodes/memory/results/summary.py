"""One experiment's row of `analyze`: measured, with its intervals, beside predicted."""

from __future__ import annotations

from collections.abc import Sequence

import cirq
import numpy as np

from cirq_adcodes.analysis.agreement import count_sigmas
from cirq_adcodes.calibration.device import Device
from cirq_adcodes.calibration.qubit_labels import label_qubit
from cirq_adcodes.datasets.dataset import Dataset
from cirq_adcodes.memory.circuits.options import count_rival_pulses
from cirq_adcodes.memory.model.bare_qubit import predict_rivals_once
from cirq_adcodes.memory.model.predicted_table import describe_optimism
from cirq_adcodes.memory.results.compared_point import Point
from cirq_adcodes.memory.results.comparison_rows import SummaryRow
from cirq_adcodes.memory.results.verdicts import Verdicts
from cirq_adcodes.noise.timeline import compute_duration_ns
from cirq_adcodes.records.estimates import CONFIDENCE, Estimate
from cirq_adcodes.records.scores import estimate_figures


def list_own_rivals(point: Point, device: Device) -> list[cirq.Qid]:
    """Those of the code's qubits and ancillas that were run bare."""
    used = device.find([point.setting.columns["qubits"], point.setting.columns["ancillas"]])
    return [qubit for qubit in point.rivals if qubit in used]


def bound_difference(code: Estimate, bare: Estimate, confidence: float) -> tuple[float, float]:
    """An interval for the gain, from the two fidelities' own (Newcombe, 1998)."""
    (low, high), (bare_low, bare_high) = code.interval(confidence), bare.interval(confidence)
    gain = code.value - bare.value
    below = np.hypot(code.value - low, bare_high - bare.value)
    above = np.hypot(high - code.value, bare.value - bare_low)
    return float(gain - below), float(gain + above)


def _bound_jointly(code: Estimate, rivals: Sequence[Estimate], rows: int) -> tuple[float, float]:
    """An interval for the gain over the best rival, which holds for all `rows` of a dataset at once.

    To win, the code must beat every rival, so the lower end needs no allowance for their number. It loses
    if any one rival beats it, which gives chance several tries, so the upper end does allow for that.
    """
    miss = (1 - CONFIDENCE) / rows
    low = np.min([bound_difference(code, each, 1 - miss)[0] for each in rivals])
    return low, np.min([bound_difference(code, each, 1 - miss / len(rivals))[1] for each in rivals])


def _predict_best_on_chip(point: Point, device: Device) -> float:
    columns = point.setting.columns
    circuits = {outcome.task.state: outcome.task.circuit for outcome in point.of("bare")[0]}
    durations = {state: compute_duration_ns(circuit, device) for state, circuit in circuits.items()}
    pulses = count_rival_pulses(columns["protection"], columns["echo"], columns["echoes"], columns["rounds"])
    return predict_rivals_once(device.usable_qubits, device, durations, pulses).fidelities.max().item()


def summarize(
    point: Point, dataset: Dataset, verdicts: Verdicts, verdict: str, shot_noise_verdict: str
) -> SummaryRow:
    """The row of one of the points of `verdicts`."""
    device, columns = dataset.device, point.setting.columns
    counted, expected = point.score()
    fidelity, postselected, acceptance = map(point.widen, estimate_figures(counted))
    predicted = estimate_figures(expected)
    own, fidelities = list_own_rivals(point, device), point.rival_fidelities
    rival, bare = point.pick_best_rival(own)
    # The measured gain is over the `rival` that did best, and the predicted one over the model's favourite.
    favourite = max(own, key=lambda qubit: round(fidelities[qubit][1].value, 12))
    bare_predicted = fidelities[favourite][1]
    chip_qubit, chip = (
        point.pick_best_rival(point.rivals)
        if len(point.rivals) > len(own)
        else (None, Estimate(np.nan, np.nan))
    )
    # This is the predicted fidelity, with the errors of the device's values added to those of any draws.
    model = predicted.fidelity._replace(
        variance=predicted.fidelity.variance + verdicts.propagate(point, (1, None))
    )
    gain_variance = predicted.fidelity.variance + verdicts.propagate(point, (1, None), (-1, favourite))
    gain_low, gain_high = bound_difference(fidelity, bare, CONFIDENCE)
    joint_low, joint_high = _bound_jointly(
        fidelity, [fidelities[qubit][0] for qubit in own], len(verdicts.points)
    )
    used = device.find([columns["qubits"], columns["ancillas"]])
    return {
        **columns,
        "bare_qubit": label_qubit(rival),
        "source": dataset.source,
        "shots": int(sum(each.shots for each in counted)),
        "counted_shots": round(sum(each.shots * each.frequencies[0] @ each.scores.kept for each in counted)),
        "fidelity": fidelity.value,
        "stderr": fidelity.stderr,
        "predicted_fidelity": model.value,
        "ci_low": fidelity.interval()[0],
        "ci_high": fidelity.interval()[1],
        "bare_fidelity": bare.value,
        "bare_stderr": bare.stderr,
        "predicted_bare_fidelity": bare_predicted.value,
        "bare_ci_low": bare.interval()[0],
        "bare_ci_high": bare.interval()[1],
        "postselected_fidelity": postselected.value,
        "postselected_stderr": postselected.stderr,
        "predicted_postselected_fidelity": predicted.postselected.value,
        "postselected_ci_low": postselected.interval()[0],
        "postselected_ci_high": postselected.interval()[1],
        "acceptance": acceptance.value,
        "acceptance_stderr": acceptance.stderr,
        "predicted_acceptance": predicted.acceptance.value,
        "acceptance_ci_low": acceptance.interval()[0],
        "acceptance_ci_high": acceptance.interval()[1],
        "gain": fidelity.value - bare.value,
        "gain_stderr": float(np.hypot(fidelity.stderr, bare.stderr)),
        "residual": fidelity.value - model.value,
        "z": count_sigmas(fidelity, model),
        "verdict": verdict,
        "prediction": "exact" if predicted.fidelity.is_exact else "estimate",
        "predicted_stderr": model.stderr,
        "predicted_best_qubit_fidelity": _predict_best_on_chip(point, device),
        "scatter_ratio": float(np.sqrt(point.scatter.reduced)),
        "optimistic": describe_optimism(device.unknown_terms(used)),
        "shot_noise_verdict": shot_noise_verdict,
        "predicted_bare_stderr": float(np.sqrt(verdicts.propagate(point, (1, favourite)))),
        "predicted_gain": model.value - bare_predicted.value,
        "predicted_gain_stderr": float(np.sqrt(gain_variance)),
        "gain_ci_low": gain_low,
        "gain_ci_high": gain_high,
        "gain_joint_low": joint_low,
        "gain_joint_high": joint_high,
        "rival": "measured" if len(own) == len(used) else "predicted",
        "chip_qubit": "" if chip_qubit is None else label_qubit(chip_qubit),
        "chip_fidelity": chip.value,
        "chip_stderr": chip.stderr,
    }
