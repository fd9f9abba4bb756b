"""Chips whose true values are far from their calibration, and circuits that no characterisation runs.

Run as a script, this measures how often the intervals of `characterize` cover the truth.
"""

import tempfile
from dataclasses import replace

import cirq
import numpy as np
import pandas as pd

import cirq_adcodes as ad


def hidden_chip(seed, couplers, size=3):
    """The first qubits of `line`, with `fixed` or `tunable` couplers or `extreme` values."""
    rng, vendor = np.random.default_rng(seed), ad.get_device("line")
    qubits, links = dict(vendor.qubits), dict(vendor.couplers)

    def spanning(low, high):
        return float(np.exp(rng.uniform(np.log(low), np.log(high))))

    extreme = couplers == "extreme"
    for qubit in cirq.LineQubit.range(size):
        t1 = spanning(15, 600) if extreme else spanning(40, 300)
        qubits[qubit] = replace(
            qubits[qubit],
            t1_us=t1,
            t2_us=t1 * rng.uniform(0.3, 1.9),
            readout_0to1=rng.uniform(0.002, 0.03),
            readout_1to0=rng.uniform(0.005, 0.05),
            detuning_khz=float(rng.choice([-1, 1])) * spanning(0.3, 500 if extreme else 60),
            detuning_spread_khz=0.0 if rng.random() < 0.2 else spanning(0.5, 40 if extreme else 12),
            parity_khz=0.0 if rng.random() < 0.3 else spanning(0.5, 100 if extreme else 12),
            excited_population=0.0 if rng.random() < 0.2 else rng.uniform(0, 0.06),
            preparation_error=0.0 if rng.random() < 0.3 else rng.uniform(0, 0.02),
        )
    sizes = {"fixed": (30, 150), "tunable": (0.5, 10), "extreme": (0.3, 500)}[couplers]
    for pair in links:
        if pair[1].x < size:
            links[pair] = replace(links[pair], zz_khz=float(rng.choice([-1, 1])) * spanning(*sizes))
    return replace(vendor, qubits=qubits, couplers=links)


def planted(chip, values):
    """The true value for each row of `IdleFit.values`."""
    truth = []
    for where, field in zip(values.qubits, values.field, strict=True):
        qubits = chip.find(where.split("-"))
        truth.append(getattr(chip.couplers[qubits] if field == "zz_khz" else chip.qubits[qubits[0]], field))
    return np.array(truth, float)


def unseen_circuit(seed, longest_us=15):
    """Random pulses and CZs on three qubits, around two waits."""
    rng, line = np.random.default_rng(seed), cirq.LineQubit.range(3)

    def pulses():
        turns = (cirq.testing.random_unitary(2, random_state=int(rng.integers(2**31))) for _ in line)
        return [cirq.PhasedXZGate.from_matrix(turn)(qubit) for turn, qubit in zip(turns, line, strict=True)]

    moments = []
    for pair in (line[:2], line[1:]):
        wait = cirq.wait(*line, micros=rng.uniform(1, longest_us))
        moments += [pulses(), cirq.CZ(*pair), pulses(), wait]
    return cirq.Circuit.from_moments(*moments, pulses(), cirq.measure(*line, key="m"))


def largest_miss(circuit, one, other):
    first, second = (
        ad.predict_circuit(circuit, device).set_index("m").probability for device in (one, other)
    )
    return first.sub(second, fill_value=0).abs().max()


def coverage(seeds):
    """For each value of each chip, whether its interval holds the truth, and the chip's worst prediction."""
    tables = []
    for seed in seeds:
        chip = hidden_chip(seed, ("fixed", "tunable", "extreme")[seed % 3])
        with tempfile.TemporaryDirectory() as folder:
            device = ad.characterize("line", [0, 1, 2], sampler=ad.DeviceSampler(chip, seed=seed), out=folder)
            values = ad.Characterization(folder).values()
        truth, circuits = planted(chip, values), map(unseen_circuit, range(4), (15, 15, 50, 50))
        miss = max(largest_miss(circuit, device, chip) for circuit in circuits)
        tables.append(values.assign(covered=(values.ci_low <= truth) & (truth <= values.ci_high), miss=miss))
    return pd.concat(tables)


if __name__ == "__main__":
    table = coverage(range(100, 190))
    print(table.groupby("field").covered.mean())
    print(
        f"{table.covered.mean():.3f} of {len(table)} are covered; the worst miss is {table.miss.max():.4f}."
    )
