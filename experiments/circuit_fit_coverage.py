"""How often `fit_device`'s errors and `compare_circuits`'s verdicts are right, on simulated chips."""

import logging
import tempfile
from pathlib import Path

import cirq
import numpy as np
import pandas as pd
from _publish import fill
from _repetition import draw_counts, hide_chip, write_circuits

import cirq_adcodes as ad
from cirq_adcodes.calibration.uncertainty import draw_values
from cirq_adcodes.calibration.values import Value, is_known, list_values, read_value, replace_values
from cirq_adcodes.user_circuits.fitted_values import DEFAULT_FIELDS, name_field

PAGE = "docs/files.md"
CHIPS, SHOTS = 200, 20_000
DEVICE, QUBITS = ad.get_device("line"), cirq.LineQubit.range(5)

logging.getLogger("cirq_adcodes").setLevel(logging.ERROR)
with tempfile.TemporaryDirectory() as folder:
    circuits = {name: ad.read_circuit(path) for name, path in write_circuits(Path(folder)).items()}
names = {value.name for value in list_values(DEVICE, QUBITS) if name_field(value) in DEFAULT_FIELDS}
known = [value for value in list_values(DEVICE, QUBITS) if is_known(DEVICE, value)]
gate = Value("two_qubit_error", (QUBITS[1], QUBITS[2]))
broken = replace_values(DEVICE, {gate: 10 * read_value(DEVICE, gate)})


def count_misses(chip, device, rng, drift):
    """The share of the circuits that are called inconsistent."""
    table = ad.compare_circuits(circuits, draw_counts(circuits, chip, SHOTS, rng), device, drift=drift)
    return (table.verdict == "inconsistent").mean()


covered, rows = [], []
for seed, drifted in enumerate(draw_values(DEVICE, known, CHIPS, 0, drift=True)):
    rng = np.random.default_rng(seed)
    chip = hide_chip(DEVICE, QUBITS, names, rng)
    fit = ad.DeviceFit(circuits, draw_counts(circuits, chip, SHOTS, rng), DEVICE)
    free = {(row.field, row.qubits) for row in fit.values().itertuples() if row.status == "free"}
    for value, error in zip(fit.device.covariance.values, fit.device.covariance.stderr, strict=True):
        if (name_field(value), value.label) not in free:
            covered.append(abs(read_value(fit.device, value) - read_value(chip, value)) < 1.96 * error)
    row = {"fitted": count_misses(chip, fit.device, rng, drift=False)}
    row["drifted"] = count_misses(
        replace_values(DEVICE, dict(zip(known, drifted, strict=True))), DEVICE, rng, drift=True
    )
    rows.append(row | {"broken": count_misses(broken, DEVICE, rng, drift=True)})

rates = pd.DataFrame(rows).mean()
fill(
    PAGE,
    "coverage",
    f"On {CHIPS} simulated chips, {np.mean(covered):.0%} of the fitted 95% intervals hold the truth, and "
    f"{rates.fitted:.1%} of fresh circuits are then called inconsistent. After IBM-like drift that is "
    f"{rates.drifted:.0%}, as values sometimes jump. With a tenfold gate error it is {rates.broken:.0%}.",
)
