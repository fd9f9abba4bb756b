"""Every plot of arXiv:0710.1052, and its claims beside our numbers."""

import numpy as np
import pandas as pd
from _publish import fill, save_plot, save_table

import cirq_adcodes as ad
from cirq_adcodes.reports.plots import make_axes

GAMMAS = np.linspace(0, 0.3, 31)
PLAIN = ["stabilizer"]
FIGURES = {
    "leung-recoveries": {"leung-4-1": ["optimal", "stabilizer", "leung"]},
    "six-two-against-two-blocks": {"pair-6-2": PLAIN, "leung-4-1^2": PLAIN},
    "pair-codes": dict.fromkeys(["leung-4-1", "pair-6-2", "pair-8-3", "pair-10-4"], PLAIN),
    "eight-three-against-gottesman": {"pair-8-3": PLAIN, "gottesman-8-3": ["stabilizer", "standard"]},
    "hamming-tuned": {"hamming-7-3": ["tuned", "stabilizer"]},
    "hamming-against-eight-three": {"hamming-7-3": PLAIN, "pair-8-3": PLAIN},
    "hamming-against-steane": {"hamming-7-3": PLAIN, "steane-7-1": ["standard", "eigqer"]},
    "shor-recoveries": {"shor-9-1": ["optimal", "tuned", "eigqer", "stabilizer"]},
}

for name, curves in FIGURES.items():
    table = pd.concat(ad.fidelity_table(code, recoveries, GAMMAS) for code, recoveries in curves.items())
    save_plot(name, ad.plot_fidelities(save_table(name, table)))

orders = save_table("eight-three-by-order", ad.fidelity_table("pair-8-3", gamma=GAMMAS, by_order=True))
figure, axes = make_axes("damping probability γ", "contribution to the entanglement fidelity")
axes.plot(orders.gamma, orders.entanglement_fidelity, color="black", label="pair-8-3, all")
for order in range(4):
    axes.plot(orders.gamma, orders[f"order_{order}"], label=f"{order} damping{'s' * (order != 1)}")
axes.legend(frameon=False)
save_plot("eight-three-by-order", figure)

subspaces = [
    (code, " ".join(map(str, qubits)), " ".join(map(str, ad.damped_subspace(code, qubits).generators)))
    for code, sets in {
        "leung-4-1": [(), (0,), (1,), (2,), (3,), (0, 2)],
        "pair-6-2": [()],
        "pair-8-3": [()],
        "pair-6-2-standard": [(), (0, 4)],
        "pair-8-3-standard": [()],
        "gottesman-8-3": [()],
        "hamming-7-3": [()],
        "shor-9-1": [(0,), (1, 2), (0, 6)],
    }.items()
    for qubits in sets
]
save_table("stabilizer-tables", pd.DataFrame(subspaces, columns=["code", "damped", "generators"]))
operators = ad.get_recovery("leung-4-1", "tuned", gamma=0.1).kraus.real
entries = [
    (j, row, f"{column:04b}", operators[j, row, column])
    for j, row, column in np.argwhere(abs(operators) > 1e-9)
]
save_table(
    "leung-tuned-operators", pd.DataFrame(entries, columns=["operator", "logical", "physical", "amplitude"])
)


def compared(*curves, measure=ad.entanglement_fidelity):
    """Each curve is a code, or a code and a recovery."""
    values = (measure(*curve.split(), gamma=0.1) for curve in curves)
    return "<br>".join(f"{curve}: {value:.6f}" for curve, value in zip(curves, values, strict=True))


def losses(code, *recoveries):
    terms = {name: ad.leading_coefficient(code, name) for name in recoveries}
    return "<br>".join(f"{name}: {t.coefficient:.4g} γ{'¹²³'[t.order - 1]}" for name, t in terms.items())


second_order = ad.fidelity_by_order("pair-8-3", gamma=0.1)[2]
CLAIMS = {
    "[4,1]: the optimum gains little over projection, and both beat the 1997 recovery": compared(
        "leung-4-1 optimal", "leung-4-1", "leung-4-1 leung"
    ),
    "[4,1] has no loss of first order": losses("leung-4-1", "optimal", "stabilizer", "petz", "leung"),
    "[6,2] is comparable to two [4,1] blocks": compared("pair-6-2", "leung-4-1^2"),
    "Per qubit, [4,1] to [10,4] are comparable": compared(
        *FIGURES["pair-codes"], measure=ad.per_qubit_fidelity
    ),
    "[8,3] gains by partly correcting two dampings": f"they add {second_order:.6f}",
    "[8,3] beats Gottesman's code, whose spare syndromes help a little": compared(
        "pair-8-3", "gottesman-8-3", "gottesman-8-3 standard"
    ),
    "**Not so** under optimal recoveries, where Gottesman's wins": compared(
        "pair-8-3 optimal", "gottesman-8-3 optimal"
    ),
    "[7,3]: tuning gains little over projection": compared("hamming-7-3 tuned", "hamming-7-3"),
    "[7,3] slightly beats [8,3]": compared("hamming-7-3", "pair-8-3"),
    "Per qubit, [7,3] beats Steane's standard recovery and is close to its EigQER": compared(
        "hamming-7-3", "steane-7-1 standard", "steane-7-1 eigqer", measure=ad.per_qubit_fidelity
    ),
    "Adapted to damping, the five-qubit code beats Steane's": compared(
        "five-5-1 optimal", "steane-7-1 optimal"
    ),
    "The five-qubit code gains from adapting": losses("five-5-1", "standard", "optimal"),
    "Shor's code corrects two dampings": losses("shor-9-1", "stabilizer", "tuned"),
    "Shor: tuning is essentially optimal, and well above the Clifford recovery": compared(
        "shor-9-1 optimal", "shor-9-1 tuned", "shor-9-1 eigqer", "shor-9-1"
    ),
}
fill("docs/paper.md", "claims", pd.DataFrame(CLAIMS.items(), columns=["The paper's claim", "Our numbers"]))
