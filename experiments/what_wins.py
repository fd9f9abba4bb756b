"""The best scheme on each of Google's devices, and all codes by fidelity against rate."""

from tempfile import TemporaryDirectory

from _publish import fill, markdown, save_plot, save_table

import cirq_adcodes as ad
from cirq_adcodes.reports.plots import new_axes

PAGE = "docs/advice.md"
SHOWN = [
    "code",
    "wait_ns",
    "rounds",
    "control",
    "decoder",
    "fidelity",
    "bare_fidelity",
    "best_qubit_fidelity",
    "gain",
]

for name in ("willow_pink", "weber", "rainbow"):
    advice = ad.advise(name, progress=True)
    table = save_table(f"advice-{name}", advice.table)
    save_plot(f"break-even-{name}", advice.plot())
    selected = table[table.postselected].iloc[0]
    parts = [
        advice.conclusion(),
        markdown(table[~table.postselected][SHOWN].head(4)),
        markdown(save_table(f"budget-{name}", advice.budget)),
        f"Post-selected, {selected.code} reaches {selected.postselected_fidelity:.4f} at an acceptance of "
        f"{selected.acceptance:.2f}, where its bare qubit has {selected.bare_fidelity:.4f}.",
        f"The difference is 3σ at {advice.repetitions:,.0f} repetitions. This tests it with twice that:",
        f"    {advice.command()}",
    ]
    if name == "willow_pink":
        best = table.iloc[0]
        with TemporaryDirectory() as folder:
            options = {"qubits": best.qubits, "decoder": best.decoder, "repetitions": 10**6, "seed": 1}
            seen = ad.analyze(
                ad.run_experiment(best.code, name, best.wait_ns, out=folder, sampler="qvm", **options)
            ).iloc[0]
        parts.append(
            f"On Google's virtual machine, under its noise model, that run gives {seen.fidelity:.4f}: "
            f"a gain of {seen.gain:+.4f} ± {seen.gain_stderr:.4f} over its bare qubit."
        )
        median = ad.advise(ad.get_device(name, t2="median"), progress=True)
        save_table("advice-willow_pink-median", median.table)
        leaders = median.table[~median.table.postselected][SHOWN].head(3)
        fill(PAGE, "median", f"{markdown(leaders)}\n\n{markdown(median.budget)}")
    fill(PAGE, name, "\n\n".join(parts))

codes = [ad.get_code(name) for name in ad.code_names() if name != "hamming-15-10"]
codes += [ad.optimize_code(n, gamma=0.1) for n in (4, 5)]
ranking = ad.fidelity_table(codes, "optimal", 0.1).assign(rate=lambda t: t.k / t.n)
ranking = save_table("codes-by-rate", ranking.sort_values("per_qubit_fidelity", ascending=False))
ranking["on the frontier"] = [
    "yes" * bool(rate > ranking.rate[:i].max() or not i) for i, rate in enumerate(ranking.rate)
]
fill(
    PAGE,
    "ranking",
    ranking[["code", "n", "k", "rate", "per_qubit_fidelity", "on the frontier"]].round({"rate": 3}),
)

figure, axes = new_axes("rate k/n", "1 − fidelity per logical qubit, at γ = 0.1", (7, 4.6))
for row in ranking.itertuples():
    frontier = bool(row[-1])
    axes.semilogy(row.rate, 1 - row.per_qubit_fidelity, "o", color="#0072b2" if frontier else "#bbbbbb")
    if frontier:
        axes.annotate(
            row.code, (row.rate, 1 - row.per_qubit_fidelity), (6, -8), textcoords="offset points", fontsize=8
        )
axes.set_xlim(0, 1.1)
save_plot("codes-by-rate", figure)
