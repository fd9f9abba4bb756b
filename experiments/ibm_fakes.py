"""[4,1] on IBM's fake back ends, simulated by Aer, beside our prediction. It prints the manual's table.

Each row is the seed with the median z, so that no lucky seed flatters the model.
"""

import tempfile

import pandas as pd

import cirq_adcodes as ad
from cirq_adcodes.calibration.qiskit_backends import load_fake_backend

CASES = [
    ("fake_kingston", 0),
    ("fake_fez", 0),
    ("fake_marrakesh", 0),
    ("fake_manila", 0),
    ("fake_kingston", 1),
]
SEEDS = range(1, 6)


def find_typical_row(name: str, rounds: int) -> pd.Series:
    backend, rows = load_fake_backend(name), []
    device, shots = ad.get_device(backend), 3_000 if rounds else 100_000
    for seed in SEEDS:
        with tempfile.TemporaryDirectory() as out:
            dataset = ad.run_experiment(
                "leung-4-1", device, "10us", rounds, sampler=backend, repetitions=shots, seed=seed, out=out
            )
            rows.append(ad.analyze(dataset).iloc[0])
    return sorted(rows, key=lambda row: row.residual)[len(rows) // 2]


def main() -> None:
    print("| back end | rounds | Aer | ± | our prediction | z |\n| --- | --- | --- | --- | --- | --- |")
    for name, rounds in CASES:
        row = find_typical_row(name, rounds)
        figures = f"{row.fidelity:.4f} | {row.stderr:.4f} | {row.fidelity - row.residual:.4f}"
        print(f"| `{name}` | {rounds} | {figures} | {row.residual / row.stderr:.1f} |", flush=True)


if __name__ == "__main__":
    main()
