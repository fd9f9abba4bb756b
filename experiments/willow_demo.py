"""[4,1] on Willow: our prediction against Google's virtual machine."""

from dataclasses import replace
from tempfile import TemporaryDirectory

from _publish import fill, save_plot, save_table

import cirq_adcodes as ad

WAITS = [0, "2us", "5us", "10us", "20us"]

with TemporaryDirectory() as folder:
    dataset = ad.run_experiment(
        "leung-4-1", "willow_pink", WAITS, out=folder, sampler="qvm", repetitions=10**6, seed=1
    )
    comparison = ad.Comparison(dataset)
    table, figures = comparison.summary(), ad.report_figures(comparison)
save_plot("willow", figures["fidelity"])
save_plot("willow-gain", figures["gain"])

# Google's model charges each CZ with the error of a whole XEB cycle. See how much that explains.
willow = ad.get_device("willow_pink")
couplers = {
    pair: replace(c, two_qubit_error=c.two_qubit_error + sum(willow.qubits[q].one_qubit_error for q in pair))
    for pair, c in willow.couplers.items()
}
whole_cycle = ad.predict("leung-4-1", replace(willow, couplers=couplers), WAITS, qubits=table.qubits[0])
table = save_table("willow-qvm", table.assign(predicted_with_whole_cycle=whole_cycle.fidelity))
columns = {
    "wait_ns": "wait (ns)",
    "fidelity": "virtual machine",
    "stderr": "±",
    "predicted_fidelity": "our prediction",
    "residual": "difference",
    "predicted_with_whole_cycle": "ours, with whole-cycle errors",
}
fill("docs/devices.md", "qvm", table[list(columns)].rename(columns=columns))
