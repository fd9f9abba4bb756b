"""The advice in words, and the commands that act on it."""

import shlex
from collections.abc import Mapping, Sequence

import numpy as np

from cirq_adcodes.advice.calibration_drift import UnderDrift, name_verdict
from cirq_adcodes.advice.scheme_trials import Trial, describe_scheme
from cirq_adcodes.calibration.device import Device
from cirq_adcodes.calibration.qubit_labels import label_qubits
from cirq_adcodes.support.units import format_duration

_OUTCOMES = {"wins": "it wins", "toss-up": "it is a toss-up", "loses": "it loses"}


def _name_sampler(device: Device) -> list[str]:
    """The flags that send circuits to the processor which the device describes, where its name tells that."""
    if device.processor:
        return ["--sampler", "engine", "--project", "PROJECT", "--processor", device.processor]
    return ["--sampler", "ibm", "--backend", device.name] if device.name.startswith(("ibm_", "fake_")) else []


def write_run_command(trial: Trial, repetitions: int, code: str | None, device: Sequence[str]) -> str:
    """The `adcodes run` line that tests a trial."""
    scheme = trial.scheme
    words = ["adcodes", "run", code or scheme.code.name, *(device or ("--device", scheme.device.name))]
    words += ["--wait", format_duration(trial.row["wait_ns"]), "--rounds", str(scheme.rounds)]
    words += ["--control", trial.row["control"], "--recovery", scheme.recovery]
    words += ["--qubits", *label_qubits(scheme.qubits).split()]
    if scheme.exclude:
        words += ["--exclude", *label_qubits(scheme.exclude).split()]
    if scheme.decoder == "likelihood":
        words += ["--decoder", "likelihood"]
    if scheme.echo:
        words.append("--echo")
    if scheme.protection != "frame":
        words += ["--protection", scheme.protection, "--echoes", str(scheme.echoes)]
    if scheme.round_style == "ancilla":
        words += ["--round-style", "ancilla"]
    return shlex.join([*words, "--repetitions", str(repetitions), "--out", "advised-run"])


def write_characterize_command(trial: Trial, device: Sequence[str]) -> str:
    """The `adcodes characterize` line for a trial's qubits and the chip's best one."""
    qubits = dict.fromkeys(
        [*trial.row["qubits"].split(), *trial.row["ancillas"].split(), trial.row["best_qubit"]]
    )
    device = device or ("--device", trial.scheme.device.name)
    sampler = _name_sampler(trial.scheme.device)
    return shlex.join(
        ["adcodes", "characterize", *device, *sampler, "--qubits", *qubits, "--out", "measured"]
    )


def describe_margins(margins: Mapping[str, float]) -> str:
    """A sentence on how much of each unknown term would erase a gain, or nothing."""
    sizes = {"a detuning spread": margins["erasing_spread_khz"], "a ZZ": margins["erasing_zz_khz"]}
    finite = [f"{term} of {khz:.2g} kHz" for term, khz in sizes.items() if np.isfinite(khz)]
    return f" The gain would be erased by {', or by '.join(finite)}." if finite else ""


def write_conclusion(
    trial: Trial, drift: UnderDrift, margins: Mapping[str, float], median_gain: float, baseline: str
) -> str:
    """The paragraph on the best trial: its gain as calibrated, and what drift does to that."""
    row, gain = trial.row, trial.compute_gain(baseline)
    scheme, wait = describe_scheme(trial.scheme), format_duration(row["wait_ns"])
    if row["basis_dependent"]:
        scheme += " (which depends on the basis)"
    if not row["device_accepts"]:
        scheme += ", with feed-forward that the device does not accept,"
    fidelity = f"{row['fidelity']:.4f}" + (f" ± {row['stderr']:.1g}" if row["method"] != "exact" else "")
    if row["optimistic"]:
        fidelity += f" (optimistic: {row['optimistic']})"
    text = (
        f"Best with no post-selection: {scheme} on {row['qubits']}, at a wait of {wait}. "
        f"Its predicted fidelity is {fidelity}: a gain of {trial.compute_gain('used'):+.4f} over the best of "
        f"its own qubits, and of {trial.compute_gain('chip'):+.4f} over the best on the chip."
    )
    if row["rounds"] and row["control"] == "static":
        text += f" It takes {row['circuits']} static circuits, and a shot counts only in its own branch."
    if row["zero_wait_gain"] > 5e-5:
        text += f" With no wait it gains {row['zero_wait_gain']:.4f} over its own; that part is not memory."
    text += describe_margins(margins)
    rival = "its own qubits" if baseline == "used" else "the chip's best qubit"
    outcome = _OUTCOMES[name_verdict(drift["chance_of_winning"])]
    if row["optimistic"] and outcome == _OUTCOMES["wins"]:
        outcome = "it would win only if the unknown terms are small"
    text += (
        f" Under drift its gain over {rival} is {drift['drift_gain']:+.4f} on average, with a 95% range of "
        f"{drift['gain_low']:+.4f} to {drift['gain_high']:+.4f}, "
        f"and its chance of winning is {drift['chance_of_winning']:.0%}, so {outcome}."
    )
    if drift["gain_width_from"]:
        text += f" Most of that range comes from {drift['gain_width_from']}."
    if baseline == "used":
        text += f" Against the chip's best qubit its chance is {drift['chance_against_chip']:.0%}."
    if abs(median_gain - gain) < 1e-9:
        return text
    text += f" With the median dephasing time on every qubit, its best gain is {median_gain:+.4f}"
    return text + (", so the advice does not survive." if median_gain <= 0 < gain else ".")
