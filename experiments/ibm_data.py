"""Published shots from two IBM processors.

The codewords on ibmqx4 are in ChristopheVuillot/qiskit-sdk-py on GitHub, at commit 7dff4fec. Rewrite them
into ibmqx4-codewords/ as:

    counts.csv                  run, calibration, state, bitstring, count, in Qiskit's bit order
    qubits.csv                  calibration, qubit, t1_us, t2_us, gate_ns, gate_error, readout_error
    couplers.csv                calibration, control, target, cx_error
    state-0.qasm, state-1.qasm  The circuits that ran

Most of their scatter is two bad runs, 88 and 89, which are kept. The few rows that are `consistent` do not
support the prediction, as they have only two runs or a large scatter.

The decays on ibmq_lima are in artmenlope/protectability-qubits-dynamical-decoupling, at commit d544b4c3.
Rewrite them into lima-decay/qubit-4.csv and qubits-3-4.csv, with the columns state, repetition, sequence,
delay_us, and one count for each outcome (n_0, n_1 or n_00 to n_11).
"""

import cirq
import pandas as pd
from _publish import fill, hardware_data, save_plot, save_table

import cirq_adcodes as ad

PAGE = "docs/hardware-data.md"
#: The calibration has no CX duration. This stands in, and half and twice it are tried too.
CX_NS = 400

DATA = hardware_data(PAGE)
FOLDER = DATA / "ibmqx4-codewords"


def build_devices(cx_ns):
    """Each calibration. IBM quotes average gate infidelities, which are 2/3 and 4/5 of Pauli errors."""
    couplers = pd.read_csv(FOLDER / "couplers.csv").groupby("calibration")
    return {
        name: ad.Device(
            name,
            {
                cirq.LineQubit(q.qubit): ad.Qubit(
                    q.t1_us, q.t2_us, 1.5 * q.gate_error, q.readout_error, q.readout_error
                )
                for q in qubits.itertuples()
            },
            {
                tuple(map(cirq.LineQubit, sorted((c.control, c.target)))): ad.Coupler(
                    1.25 * c.cx_error, cx_ns
                )
                for c in couplers.get_group(name).itertuples()
            },
            one_qubit_ns=float(qubits.gate_ns.median()),
            measure_ns=0,  # The circuits measure only at the end, so its duration has no effect.
        ).checked()
        for name, qubits in pd.read_csv(FOLDER / "qubits.csv").groupby("calibration")
    }


def analyze_codewords(**options):
    """The code's qubits are 3, 2, 1 and 4."""
    return ad.analyze_counts(
        FOLDER / "counts.csv", "leung-4-1", qubits=[3, 2, 1, 4], bit_order="qiskit", **options
    )


shown = ["state", "fidelity", "stderr", "uncorrected_fidelity", "postselected_fidelity", "acceptance"]
fill(PAGE, "pooled", analyze_codewords()[shown].round(3))

circuits = {state: FOLDER / f"state-{state}.qasm" for state in "01"}
short, daily, long = (
    analyze_codewords(by=["calibration"], device=build_devices(ns), circuits=circuits)
    for ns in (CX_NS / 2, CX_NS, 2 * CX_NS)
)
columns = [
    "calibration",
    "state",
    "runs",
    "fidelity",
    "stderr",
    "predicted_fidelity",
    "acceptance",
    "predicted_acceptance",
    "verdict",
]
save_table("ibmqx4-by-calibration", daily[columns].round(4))
save_plot("ibmqx4", ad.plot_counts(daily, ["calibration"]))
change = max((other.residual - daily.residual).abs().max() for other in (short, long))
fill(PAGE, "sensitivity", f"Half or twice that moves no fidelity by more than {change:.3f}.")

decays = []
for file, state, published in (
    ("qubit-4", "1", "18.70 ± 0.14"),
    ("qubits-3-4", "a0", "37.13 ± 0.78"),
    ("qubits-3-4", "a1", "22.75 ± 0.20"),
):
    row = {"State": state, "Published": published}
    for model, heading in (("unit", "Ours"), ("free", "Amplitude free")):
        fits = ad.fit_decay(DATA / "lima-decay" / f"{file}.csv", by=["sequence"], model=model, weighted=False)
        fit = fits.set_index(["state", "sequence"]).loc[state, "IIII"]
        is_bound = pd.isna(fit.t_us)
        row[heading] = (
            f"above {fit.t_us_ci_low:.0f}" if is_bound else f"{fit.t_us:.2f} ± {fit.t_us_stderr:.2f}"
        )
    decays.append(row)
fill(PAGE, "lima", pd.DataFrame(decays))
