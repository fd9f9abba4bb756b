"""Work at the sizes that we promise. Each function prepares, and returns the function to time."""

from functools import partial
from importlib.resources import files
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

import cirq_adcodes as ad

PAPER = "leung-4-1 pair-6-2 pair-8-3 pair-10-4 hamming-7-3 gottesman-8-3 five-5-1 steane-7-1 shor-9-1"


def theory(code, recovery):
    table = ad.fidelity_table

    def run():
        row = table(code, recovery, 0.01).iloc[0]
        return f"F = {row.entanglement_fidelity:.9f}" + ", certified" * bool(row.get("certified"))

    return run


def cold_sweep():
    # This imports Cirq, which must stay out of the memory of the rows that do without it.
    from predictions import SWEEP

    run = SWEEP.ours()
    return lambda: f"mean F = {run().value:.4f}, exact"


def prediction(code, rounds):
    device = ad.get_device("willow_pink")

    def run():
        row = ad.predict(code, device, "20us", rounds, control="feed-forward").iloc[0]
        return f"F = {row.fidelity:.4f}, " + (
            "exact" if row.method == "exact" else f"± {row.stderr:.4f} by trajectories"
        )

    return run


def advice():
    """IBM's calibration comes with qiskit-ibm-runtime."""
    device = ad.get_device(files("qiskit_ibm_runtime") / "fake_provider/backends/boston/props_boston.json")

    def run():
        found = ad.advise(device, feed_forward=True)
        found.conclusion(), found.budget, found.command()
        return f"{found.table.code[0]}, {found.gain:+.4f}"

    return run


def shot_table(shots):
    folder, analyze = TemporaryDirectory(), ad.analyze_counts
    path, rng = Path(folder.name) / "shots.csv", np.random.default_rng(0)
    lines = np.array([f"{state},{value:04b},1\n" for state in "01" for value in range(16)])
    with path.open("w") as file:
        file.write("state,bitstring,count\n")
        for _ in range(shots // 10**5):
            file.writelines(rng.choice(lines, 10**5))
    return lambda keep=folder: f"{analyze(path, 'leung-4-1').shots.sum():,} shots"


SIZES = {
    "`pair-1000-499`, `stabilizer`": partial(theory, "pair-1000-499", "stabilizer"),
    "`hamming-15-10`, `stabilizer`": partial(theory, "hamming-15-10", "stabilizer"),
    **{f"`{code}`, `optimal`": partial(theory, code, "optimal") for code in ("pair-14-6", "pair-18-8")},
    "[4,1] on Willow at 100 waits, with its compilation": cold_sweep,
    **{
        f"`{code}` on Willow, 1 round, with placement": partial(prediction, code, 1) for code in PAPER.split()
    },
    **{
        f"`{code}` on Willow, 0 rounds, with placement": partial(prediction, code, 0)
        for code in ("pair-12-5", "pair-16-7")
    },
    "`advise` with feed-forward on ibm_boston's 156 qubits": advice,
    **{f"A table of {shots:,} rows, one a shot": partial(shot_table, shots) for shots in (10**6, 10**7)},
}
