"""The noise model against ibm_cusco's idle qubits.

The data is in haggaila/graph-state-dynamics on GitHub, at commit 5f01a72f. Their `Delta_PO` is minus our
detuning, and their `zz` half of ours. Rewrite it into cusco-idle/ as:

    qubits.csv    run, qubit and fields of a device: their characterisation before the `plus` or `ring` run
    couplers.csv  run, qubit_a, qubit_b, zz_khz
    plus.csv      qubit, basis, delay_us, n_0, n_1: three neighbours in |+⟩, read in X or Y
    ring.csv      echoes, qubit, delay_us, n_0, n_1: each stabilizer ZXZ, idle or with staggered echoes
"""

import pandas as pd
from _cusco import compared, device_for, rms, without_phases
from _publish import fill, hardware_data, save_plot, save_table
from matplotlib.figure import Figure

import cirq_adcodes as ad

PAGE = "docs/hardware-data.md"
FOLDER = hardware_data(PAGE) / "cusco-idle"

tables = {}
for run in ("plus", "ring"):
    device = device_for(FOLDER, run)
    tables[run] = compared(FOLDER, run, device)
    tables[run]["without_phases"] = compared(FOLDER, run, without_phases(device)).predicted
plus, ring = tables.values()

parts = {"Three in \\|+⟩": plus, "Ring, idle": ring[~ring.echoes], "Ring, echoes": ring[ring.echoes]}
parts["Ring, without qubit 4"] = ring[ring.qubit != 4]
errors = [
    {
        "Data": name,
        "T1, T2 and readout alone": rms(part.assign(predicted=part.without_phases)),
        "The whole model": rms(part),
    }
    for name, part in parts.items()
]
fill(PAGE, "cusco", pd.DataFrame(errors).round(3))

curves = {
    f"|+⟩ on {qubit}, read in {basis}": part for (basis, qubit), part in plus.groupby(["basis", "qubit"])
}
for (echoes, qubit), part in ring[ring.qubit.isin([4, 16, 24])].groupby(["echoes", "qubit"]):
    curves[f"ZXZ on {qubit}, " + ("with echoes" if echoes else "idle")] = part
figure = Figure(figsize=(10, 8.5), layout="constrained")
for axes, (title, part) in zip(figure.subplots(4, 3, sharey=True).flat, curves.items(), strict=True):
    axes.plot(part.delay_us, part.measured, ".", color="black", markersize=3, label="measured")
    axes.plot(part.delay_us, part.predicted, color="#0072b2", label="the whole model")
    axes.plot(part.delay_us, part.without_phases, "--", color="#d55e00", label="T1, T2 and readout alone")
    axes.set_title(title, fontsize=10)
figure.legend(*axes.get_legend_handles_labels(), loc="outside upper center", ncols=3)
figure.supxlabel("delay (µs)")
figure.supylabel("chance of +1")
save_plot("cusco", figure)

published = device_for(FOLDER, "plus")
fitted = ad.fit_idle_noise(FOLDER / "plus.csv", published).values().dropna(subset="previous")
fitted = fitted[["qubits", "field", "value", "stderr", "previous"]].rename(columns={"previous": "published"})
save_table("cusco-frequencies", fitted.round(2))
