"""Characterises simulated chips whose true values are hidden, and checks what is found against them.

Give `coverage` or `budget` to run only that part.
"""

import sys
import tempfile
from dataclasses import replace

import numpy as np
import pandas as pd
from _publish import ROOT, fill

import cirq_adcodes as ad
from cirq_adcodes.memory.model.sweep import compile_sweeps
from cirq_adcodes.noise.noise_values import NoiseValues
from cirq_adcodes.prediction.families import Sampling
from cirq_adcodes.studies.focus import make_focus

sys.path.append(str(ROOT / "tests"))
from hidden_chips import hidden_chip, hide_unlisted_terms, measure, planted

PAGE = "docs/characterize.md"
CHIPS, SEEDS = 90, 12
#: The longest wait in µs for each protection. Without an echo the code has long since lost by then.
LONGEST_WAITS_US = {"frame": 20, "parity-echo": 60}


def check_intervals(seed):
    """For each value of one chip, whether its interval holds the truth."""
    chip = hidden_chip(seed, ("fixed", "tunable", "extreme")[seed % 3], leaks=seed % 4 == 0)
    with tempfile.TemporaryDirectory() as folder:
        values = measure("line", [0, 1, 2], ad.DeviceSampler(chip, seed=seed), folder).values()
    truth = planted(chip, values)
    is_made_up = values.field.str.startswith("leak") & (values.value > 0) & (truth == 0)
    if is_made_up.any():
        print(f"Chip {seed} has no leakage, but was given some.", flush=True)
    return values.assign(covered=(values.ci_low <= truth) & (truth <= values.ci_high))


def try_budget(protection, is_focused):
    """How far 90 s leave the prediction of [4,1] from its fidelity, and what its wrong phases lose."""
    chip, qubits = ad.get_device("tunable_couplers"), ["0_0", "0_1", "1_0", "2_0"]
    vendor, waits_ns = (
        hide_unlisted_terms(chip),
        np.linspace(0, 1e3 * LONGEST_WAITS_US[protection], 5).tolist(),
    )
    experiment = ad.memory_experiment("leung-4-1", vendor, 0, qubits=qubits, protection=protection)

    def predict(believed, true, knows_phases=False):
        found = {}
        for swept in compile_sweeps(replace(experiment.scheme, device=believed), waits_ns):
            noise = NoiseValues.of(true, swept.layout)
            fidelities = swept.predict_fidelity(Sampling(256), noise, known=knows_phases)
            found.update(zip(swept.waits_ns, fidelities.ravel(), strict=True))
        return np.array([found[wait] for wait in waits_ns])

    focus = make_focus(experiment.scheme, waits_ns) if is_focused else None
    misses, losses = [], []
    for seed in range(SEEDS):
        with tempfile.TemporaryDirectory() as folder:
            sampler = ad.DeviceSampler(chip, seed=seed)
            device = measure(vendor, experiment.layout, sampler, folder, budget="90s", focus=focus).device
        real = predict(device, chip)
        misses.append(predict(device, device) - real)
        losses.append((predict(device, chip, knows_phases=True) - real).max())
    rms = np.sqrt(np.mean(np.square(misses), axis=0))
    print(
        protection,
        is_focused,
        "rms",
        rms.round(4),
        "worst",
        abs(np.array(misses)).max(),
        max(losses),
        flush=True,
    )
    return {
        "Protection": f"`{protection}`, to {LONGEST_WAITS_US[protection]} µs",
        "Shots": "aimed" if is_focused else "general",
        "No wait": f"{rms[0]:.4f}",
        "Longest wait": f"{rms[-1]:.4f}",
        "Most lost to phases": f"{max(losses):.4f}",
    }


parts = sys.argv[1:] or ["coverage", "budget"]
if "coverage" in parts:
    table = pd.concat(map(check_intervals, range(100, 100 + CHIPS)))
    by_field = table.groupby("field").covered.mean()
    print(by_field, table.status.value_counts(), flush=True)
    fill(
        PAGE,
        "coverage",
        f"The 95% intervals hold {table.covered.mean():.1%} of the {len(table):,} true values, and from "
        f"{by_field.min():.1%} to {by_field.max():.1%} for each field.",
    )
if "budget" in parts:
    rows = [try_budget(protection, focused) for protection in LONGEST_WAITS_US for focused in (False, True)]
    fill(PAGE, "budget", pd.DataFrame(rows))
