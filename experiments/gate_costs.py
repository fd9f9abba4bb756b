"""The costs on Willow, beside the paper's circuits through Cirq's router, and the short circuits."""

import cirq
import cirq_google
import pandas as pd
from _publish import fill, save_table

import cirq_adcodes as ad

CODES = "leung-4-1 pair-6-2 pair-8-3 pair-10-4 hamming-7-3 gottesman-8-3 five-5-1 steane-7-1 shor-9-1"
WILLOW = cirq_google.engine.create_device_from_processor_id("willow_pink")


def route_with_cirq(circuit):
    gates = cirq.Circuit(op for op in circuit.all_operations() if not cirq.is_measurement(op))
    routed = cirq.RouteCQC(WILLOW.metadata.nx_graph)(gates)
    native = cirq.optimize_for_target_gateset(routed, gateset=cirq.CZTargetGateset())
    # The router would spread the measurements over several moments. One is enough.
    return native + [cirq.Moment(cirq.measure(*native.all_qubits()))] * circuit.has_measurements()


rows = []
for code in CODES.split():
    pieces = ad.memory_experiment(code, "willow_pink", 0, 1, control="feed-forward").pieces
    circuits = {
        ("encoder", "ours"): cirq.Circuit(pieces.starts["+"]),
        ("round", "ours"): cirq.Circuit(pieces.rounds[0]),
        ("round", "paper"): route_with_cirq(ad.paper_syndrome(code)),
    }
    if code.startswith(("leung", "pair")):
        circuits["encoder", "paper"] = route_with_cirq(ad.paper_encoder(code))
    rows += [
        {"code": code, "part": part, "by": by} | ad.circuit_cost(c, "willow_pink")
        for (part, by), c in circuits.items()
    ]

table = save_table("gate-costs", pd.DataFrame(rows))
smallest = table[table.code == "leung-4-1"].drop(columns="code").sort_values(["part", "by"])
fill("docs/circuits.md", "costs", smallest.astype({"duration_ns": int}))

SHORT = {"three-3-1": "optimal probabilistic", "mao-4-1": "optimal", "leung-4-1": "optimal petz leung"}
rows = []
for code, recoveries in SHORT.items():
    for recovery in recoveries.split():
        experiment = ad.memory_experiment(code, "fake_kingston", "30us", recovery=recovery)
        costs = (ad.circuit_cost(task.circuit, experiment.model) for task in experiment.tasks)
        rows.append(
            {
                "code": code,
                "recovery": recovery,
                "two_qubit_gates": max(cost["two_qubit_gates"] for cost in costs),
                "fidelity": round(experiment.fidelity(), 3),
                "approximation_cost": f"{experiment.pieces.approximation_cost:.4f}",
            }
        )
fill("docs/circuits.md", "short", pd.DataFrame(rows))
