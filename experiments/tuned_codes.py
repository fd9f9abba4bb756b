"""Codes tuned to five chips, against [4,1] and each chip's best qubit. It takes about ten minutes."""

import pandas as pd
from _publish import fill, save_table

import cirq_adcodes as ad
from cirq_adcodes.compiler.circuit_compiler import count_two_qubit_gates

#: About a tenth of each chip's median T1, where [4,1] comes closest to winning, in µs.
WAITS = {"willow_pink": 8, "fake_boston": 30, "fake_kingston": 30, "fake_marrakesh": 20, "fake_fez": 15}
#: Five qubits take so many gates that only the best gates give them a chance.
SIZES = {"willow_pink": (2, 3, 4, 5), "fake_boston": (2, 3, 4, 5)}
COLUMNS = (
    "device code wait_ns qubits fidelity fidelity_low fidelity_high bare_fidelity gain gain_low gain_high"
)


def predict(code, device, wait_us):
    """At the wait that the code is tuned for, and at three times that."""
    waits = [f"{wait_us}us", f"{3 * wait_us}us"]
    table = ad.predict(code, device, waits, uncertainty=True)
    experiments = (ad.memory_experiment(code, device, wait, qubits=table.qubits[0]) for wait in waits)
    gates = [max(count_two_qubit_gates(task.circuit) for task in each.tasks) for each in experiments]
    columns = [*COLUMNS.split(), "best_qubit_fidelity", "optimistic"]
    return table[columns].assign(two_qubit_gates=gates, tuned_for_ns=1000 * wait_us)


def summarize(rows):
    """One chip's best tuned code, beside [4,1]."""
    named = rows[rows.code == "leung-4-1"].iloc[0]
    best = rows[rows.code != "leung-4-1"].sort_values("fidelity").iloc[-1]
    return {
        "Chip": f"`{best.device}`",
        "Wait": f"{best.wait_ns / 1000:g} µs",
        "Qubits": len(best.qubits.split()),
        "Tuned": f"{best.fidelity:.4f}",
        "Its gain": f"{best.gain:+.3f} ({best.gain_low:+.3f}…{best.gain_high:+.3f})",
        "[4,1]": f"{named.fidelity:.4f}",
        "Best qubit": f"{best.best_qubit_fidelity:.4f}",
    }


tables = []
for name, wait_us in WAITS.items():
    device = ad.get_device(name)
    sizes = SIZES.get(name, (2, 3, 4))
    tuned = [ad.tune_code(n, device=device, wait=f"{wait_us}us", starts=8, progress=True) for n in sizes]
    tables += [predict(code, device, wait_us) for code in ("leung-4-1", *tuned)]

table = save_table("tuned-codes", pd.concat(tables))
by_chip = table[table.wait_ns == table.tuned_for_ns].groupby("device", sort=False)
fill("docs/codes.md", "tuned", pd.DataFrame(summarize(rows) for _, rows in by_chip))
