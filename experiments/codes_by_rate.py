"""All codes by fidelity against rate."""

from _publish import save_plot, save_table

import cirq_adcodes as ad
from cirq_adcodes.reports.plots import make_axes

codes = [ad.get_code(name) for name in ad.code_names() if name != "hamming-15-10"]
codes += [ad.optimize_code(n, gamma=0.1) for n in (4, 5)]
ranking = ad.fidelity_table(codes, "optimal", 0.1).assign(rate=lambda t: t.k / t.n)
ranking = ranking.sort_values("per_qubit_fidelity", ascending=False)
ranking["on_the_frontier"] = [i == 0 or rate > ranking.rate[:i].max() for i, rate in enumerate(ranking.rate)]
save_table("codes-by-rate", ranking)

figure, axes = make_axes("rate k/n", "1 − fidelity per logical qubit, at γ = 0.1", (7, 4.6))
for row in ranking.itertuples():
    frontier = row.on_the_frontier
    axes.semilogy(row.rate, 1 - row.per_qubit_fidelity, "o", color="#0072b2" if frontier else "#bbbbbb")
    if frontier:
        axes.annotate(
            row.code, (row.rate, 1 - row.per_qubit_fidelity), (6, -8), textcoords="offset points", fontsize=8
        )
axes.set_xlim(0, 1.1)
save_plot("codes-by-rate", figure)
