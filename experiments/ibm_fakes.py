"""[4,1] on IBM's fake back ends, simulated by Aer, beside our prediction. It prints the manual's table."""

import tempfile

import cirq_adcodes as ad
from cirq_adcodes.calibration.qiskit_backends import load_fake_backend

CASES = [("fake_torino", 0), ("fake_sherbrooke", 0), ("fake_manila", 0), ("fake_torino", 1)]


def main() -> None:
    print("| back end | rounds | Aer | ± | our prediction | z |\n| --- | --- | --- | --- | --- | --- |")
    for name, rounds in CASES:
        backend = load_fake_backend(name)
        shots = 3_000 if rounds else 100_000
        with tempfile.TemporaryDirectory() as out:
            dataset = ad.run_experiment(
                "leung-4-1", backend, "10us", rounds, sampler=backend, repetitions=shots, seed=1, out=out
            )
            row = ad.analyze(dataset).iloc[0]
        figures = f"{row.fidelity:.4f} | {row.stderr:.4f} | {row.fidelity - row.residual:.4f} | {row.z:.1f}"
        print(f"| `{name}` | {rounds} | {figures} |", flush=True)


if __name__ == "__main__":
    main()
