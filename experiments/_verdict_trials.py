"""Single trials of the verdicts and ranges. verdict_trials.py repeats them over many seeds."""

import sys
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
from _publish import ROOT

import cirq_adcodes as ad
from cirq_adcodes.memory.results.comparison import mark_wins

sys.path.append(str(ROOT / "tests"))
from hidden_chips import hide_unlisted_terms

CODE = "leung-4-1"


def worsen_gates(chip, factor):
    couplers = {
        pair: replace(values, two_qubit_error=factor * values.two_qubit_error)
        for pair, values in chip.couplers.items()
    }
    return replace(chip, couplers=couplers)


def judge_measured_chip(seed):
    """Measures a chip, and runs the code on it as it is and with five times the two-qubit error."""
    chip, qubits, found = ad.get_device("tunable_couplers"), "0_1 0_0 0_2 0_3", {}
    with tempfile.TemporaryDirectory() as folder:
        sampler = ad.DeviceSampler(chip, seed=seed)
        measured = ad.characterize(
            hide_unlisted_terms(chip), qubits, sampler=sampler, out=Path(folder, "chip")
        )
        for name, real in {"right": chip, "wrong": worsen_gates(chip, 5)}.items():
            sampler, out = ad.DeviceSampler(real, seed=10_000 + seed), Path(folder, name)
            ad.run_experiment(
                CODE, measured, [0, "5us", "10us", "20us"], qubits=qubits, sampler=sampler, out=out
            )
            comparison = ad.Comparison(out)
            tests = [comparison.goodness_of_fit(), comparison.summary()]
            found[name] = any((each.verdict == "inconsistent").any() for each in tests)
            found[f"{name}, by shot noise"] = any(
                (each.shot_noise_verdict == "inconsistent").any() for each in tests
            )
            if name == "wrong":
                found["blames gates"] = (comparison.moved_values().parameter == "two_qubit_error").any()
    return found


def forecast_next_calibration(pair):
    """Places the code by one real calibration, and sees whether its ranges hold the next one's figures."""
    before = ad.predict(CODE, pair.before, "12us", uncertainty=True).iloc[0]
    after = ad.predict(CODE, pair.after, "12us", qubits=before.qubits).iloc[0]
    found = {}
    for name in ("fidelity", "gain"):
        low, high = before[f"{name}_low"], before[f"{name}_high"]
        found |= {f"{name} held": low <= after[name] <= high, f"{name} width": high - low}
    return found


def judge_next_calibration(pair):
    """Whether shots that are simulated from the next calibration pass, when this one may have drifted."""
    with tempfile.TemporaryDirectory() as folder:
        sampler = ad.DeviceSampler(pair.after, seed=1)
        dataset = ad.run_experiment(CODE, pair.before, [0, "12us"], sampler=sampler, out=folder)
        # Only hardware is allowed its drift.
        dataset.manifest["source"] = "hardware"
        tests = ad.Comparison(dataset).goodness_of_fit()
    return {name: "inconsistent" not in set(tests[name]) for name in ("verdict", "shot_noise_verdict")}


def drift_lifetimes(device, rng):
    """Each T1 and each pure dephasing time changes by a factor whose logarithm scatters by 0.2."""
    qubits = {}
    for qubit, values in device.qubits.items():
        decay, dephasing = np.array([1 / values.t1_us, 1e3 * values.dephasing_rate]) * rng.lognormal(
            0, 0.2, 2
        )
        qubits[qubit] = replace(values, t1_us=1 / decay, t2_us=1 / (decay / 2 + dephasing))
    return replace(device, qubits=qubits)


def measure_gain_error(seed):
    """The reported gain on a chip that has drifted, less the true gain over the truly best of its qubits."""
    device = ad.get_device("square_grid")
    chip = drift_lifetimes(device, np.random.default_rng(seed))
    with tempfile.TemporaryDirectory() as folder:
        sampler = ad.DeviceSampler(chip, seed=seed)
        row = ad.analyze(ad.run_experiment(CODE, device, "10us", sampler=sampler, out=folder)).iloc[0]
    return row.gain - ad.predict(CODE, chip, "10us", qubits=row.qubits).gain.item()


def claim_gain_of_nothing(seed):
    """Whether a bare qubit, run as if it were a code, is said to beat itself at any of 20 waits."""
    with tempfile.TemporaryDirectory() as folder:
        waits = np.linspace(1000, 20_000, 20).tolist()
        rows = ad.analyze(ad.run_experiment("bare", "square_grid", waits, seed=seed, out=folder))
    return {
        "row by row": (rows.gain_ci_low > 0).any(),
        "jointly": (rows.gain_joint_low > 0).any(),
        "wins": mark_wins(rows)[0].any(),
    }
