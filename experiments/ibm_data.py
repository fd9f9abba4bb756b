"""Published shots from two IBM processors. docs/hardware-data.md says where to get them."""

import cirq
import pandas as pd
from _publish import fill, hardware_data, save_plot, save_table

import cirq_adcodes as ad

PAGE = "docs/hardware-data.md"
#: The calibration has no CX duration. This stands in, and half and twice it are tried too.
CX_NS = 400

DATA = hardware_data(PAGE)
FOLDER = DATA / "ibmqx4-codewords"


def devices(cx_ns):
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


def analyzed(**options):
    return ad.analyze_counts(
        FOLDER / "counts.csv", "leung-4-1", qubits=[3, 2, 1, 4], bit_order="qiskit", **options
    )


pooled = analyzed().assign(stderr_by_calibration=analyzed(runs="calibration").stderr)
fill(
    PAGE,
    "pooled",
    pooled[["state", "shots", "fidelity", "uncorrected_fidelity", "postselected_fidelity", "acceptance"]],
)
fill(
    PAGE,
    "errors",
    pooled[["state", "runs", "run_scatter", "shot_noise_stderr", "stderr", "stderr_by_calibration"]],
)

circuits = {state: FOLDER / f"state-{state}.qasm" for state in "01"}
short, daily, long = (
    analyzed(by=["calibration"], device=devices(ns), circuits=circuits)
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
sensitivity = [
    {
        "CX (ns)": ns,
        "inconsistent": f"{(t.verdict == 'inconsistent').sum()} of {len(t)}",
        "mean residual": t.residual.mean(),
        "largest": t.residual.abs().max(),
    }
    for ns, t in ((CX_NS // 2, short), (CX_NS, daily), (2 * CX_NS, long))
]
fill(PAGE, "sensitivity", pd.DataFrame(sensitivity).round(4))

decays = []
for file, state, published in (
    ("qubit-4", "1", "18.70 ± 0.14"),
    ("qubits-3-4", "a0", "37.13 ± 0.78"),
    ("qubits-3-4", "a1", "22.75 ± 0.20"),
):
    row = {"file": f"{file}.csv", "state": state, "published (µs)": published}
    for model in ("unit", "free"):
        fits = ad.fit_decay(DATA / "lima-decay" / row["file"], by=["sequence"], model=model, weighted=False)
        fit = fits.set_index(["state", "sequence"]).loc[state, "IIII"]
        time = (
            f"above {fit.t_us_ci_low:.0f}" if pd.isna(fit.t_us) else f"{fit.t_us:.3f} ± {fit.t_us_stderr:.2f}"
        )
        row[f"`{model}`"] = f"{time} (reduced χ² {fit.reduced_chi2:.1f})"
    decays.append(row)
fill(PAGE, "lima", pd.DataFrame(decays))
