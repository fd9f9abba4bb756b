"""Fits of repetition codes on ibm_hanoi.

The data is `syndrome_derived_errors` in quantumjim/data4papers on GitHub, at commit 97c1941f. Rewrite it into
hanoi-repetition/ as:

    circuits/NAME.qasm         Each circuit as it was scheduled
    circuits.csv               circuit, state (0, 1 or +), echoes (`none` if none), line (its five qubits)
    counts.csv                 circuit, bitstring, count, in Qiskit's bit order
    ibm_hanoi-2022-05-18.json  IBM's properties of that day
"""

import logging

import pandas as pd
from _hanoi import Hanoi
from _publish import fill, hardware_data

import cirq_adcodes as ad

PAGE = "docs/hardware-data.md"
DEFAULT = "The default fit"
#: The values that each model fits.
MODELS = {
    "The calibration": None,
    "Only calibrated fields fitted": ["t1_us", "t2_us", "readout_0to1", "readout_1to0", "two_qubit_error"],
    DEFAULT: "default",
    "With leakage too": ["default", "leaked_population", "measure_leakage", "leakage"],
}
GROUPS = {
    "0 or 1, fitted": {"echoes": False},
    "0 or 1, echoes": {"echoes": True},
    "\\|+⟩": {"echoes": False, "plus": True},
    "\\|+⟩, echoes": {"echoes": True, "plus": True},
}

# Every fit warns that it cannot reach shot noise, which the table shows too.
logging.getLogger("cirq_adcodes").setLevel(logging.ERROR)
hanoi, rows, preparation = Hanoi(hardware_data(PAGE) / "hanoi-repetition"), [], []
for line in hanoi.listing.line.unique():
    groups = {}
    for name, which in GROUPS.items():
        paths, counts = hanoi.select(line, **which)
        groups[name] = {each: ad.read_circuit(path, hanoi.device) for each, path in paths.items()}, counts
    for model, values in MODELS.items():
        device, row = hanoi.device, {"Model": model, "line": line}
        if values:
            fit = ad.DeviceFit(*groups["0 or 1, fitted"], device, values=values)
            device, row["Reduced χ²"] = fit.device, fit.reduced_chi2
            if model == DEFAULT:
                preparation += fit.values().query("field == 'preparation_error'").value.tolist()
        for name, group in groups.items():
            # Only the distances are wanted, and they are quicker without the device's errors.
            table = ad.compare_circuits(*group, device.changed(covariance=None), drift=False)
            row[name], row[f"{name} noise"] = table.distance.mean(), table.shot_noise_distance.mean()
        rows.append(row)

table = pd.DataFrame(rows)
medians = table.groupby("Model", sort=False)[[*GROUPS, "Reduced χ²"]].median().reset_index()
fill(PAGE, "hanoi", medians.round(3).round({"Reduced χ²": 0}))
noise = table[table.Model == DEFAULT]["0 or 1, echoes noise"].median()
unseen = table.pivot(index="line", columns="Model", values="0 or 1, echoes")
fill(
    PAGE,
    "hanoi-lines",
    f"The default fit improves the unseen circuits on {(unseen[DEFAULT] < unseen['The calibration']).sum()} "
    f"of {len(unseen)} lines, but the worst stays at {unseen[DEFAULT].max():.2f}. "
    f"The median preparation error is {pd.Series(preparation).median():.1%}. "
    f"Shot noise alone would give a distance of {noise:.3f}.",
)
