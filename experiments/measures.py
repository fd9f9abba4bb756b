"""Four codes on one calibration, by the measures that the field reports and by our strict one."""

import numpy as np
import pandas as pd
from _publish import fill, save_plot, save_table
from matplotlib.figure import Figure

import cirq_adcodes as ad
from cirq_adcodes.memory.results.logical_lifetimes import predict_lifetimes
from cirq_adcodes.reports.plots import style_axes

DEVICE = ad.get_device("fake_kingston")
WAITS_NS = [1000 * us for us in (0, 15, 30, 60, 120, 200, 300, 450, 600)]
SHORT_WAIT_NS = 30_000
#: Each code, its recovery when every shot is kept, and its recovery under post-selection.
CODES = {
    "Three-qubit": ("three-3-1", "optimal", "probabilistic"),
    "[4,1]": ("leung-4-1", "stabilizer", "stabilizer"),
    "Five-qubit": ("five-5-1", "stabilizer", "stabilizer"),
    # The shortest readout of logical X is blind to an erasure. That of `tuned` looks for one in every basis.
    "Dual rail": ("dual-rail-bare", "stabilizer", "tuned"),
}
COLORS = ("#d55e00", "#0072b2", "#009e73", "#cc79a7")


def predict_scheme(code, recovery):
    """The fidelities by wait, and the lifetimes by quantity."""
    table = ad.predict(code, DEVICE, WAITS_NS, recovery=recovery, uncertainty=True)
    experiments = [
        ad.memory_experiment(code, DEVICE, ns, recovery=recovery, qubits=table.qubits[0]) for ns in WAITS_NS
    ]
    return table.set_index("wait_ns"), predict_lifetimes(experiments).set_index("quantity")


def format_lifetime(row):
    """A decay that the waits do not follow far enough has no ratio, and only a bound."""
    if np.isnan(row.ratio_to_bare):
        return f">{WAITS_NS[-1] / 1000:.0f} (>{row.ratio_to_bare_low:.2f})"
    return f"{row.t_us:.0f} ({row.ratio_to_bare:.2f})"


def describe(kept, kept_lifetimes, selected, selected_lifetimes):
    """One code's column of the table."""
    strict, chosen = kept.loc[SHORT_WAIT_NS], selected.loc[SHORT_WAIT_NS]
    signal = (
        np.sqrt(chosen.acceptance) * (2 * chosen.postselected_fidelity - 1) / (2 * chosen.bare_fidelity - 1)
    )
    column = {
        "Fidelity at 30 µs": f"{strict.fidelity:.3f}",
        "Its gain": f"{strict.gain:+.3f} ({strict.gain_low:+.3f}…{strict.gain_high:+.3f})",
        "Post-selected (acceptance)": f"{chosen.postselected_fidelity:.3f} ({chosen.acceptance:.0%})",
        "Its signal gain": f"{signal:.2f}",
    }
    for name in ("T1", "T2"):
        column[f"Logical {name}"] = format_lifetime(kept_lifetimes.loc[f"logical {name}"])
    for name in ("T1", "T2"):
        row = selected_lifetimes.loc[f"post-selected logical {name}"]
        column[f"Post-selected {name}"] = format_lifetime(row)
        label = f"{name} signal gain (acceptance), {row.at_wait_ns / 1000:.0f} µs"
        column[label] = f"{row.signal_gain:.2f} ({row.acceptance:.0%})"
    return column


def plot(found):
    figure = Figure(figsize=(9, 3.1), layout="constrained")
    panels = figure.subplots(1, 3)
    for axes, label in zip(panels, ("fidelity", "post-selected fidelity", "acceptance"), strict=True):
        style_axes(axes, "wait (µs)", label)
    waits_us = np.divide(WAITS_NS, 1000)
    for (name, (kept, _, selected, _)), color in zip(found.items(), COLORS, strict=True):
        curves = (kept.fidelity, selected.postselected_fidelity, selected.acceptance)
        for axes, curve in zip(panels, curves, strict=True):
            axes.plot(waits_us, curve, ".-", color=color, label=name)
    for axes in panels[:2]:
        axes.plot(waits_us, found["[4,1]"][0].bare_fidelity, "k--", label="Bare")
    panels[0].legend(frameon=False, fontsize=8)
    return figure


schemes = dict.fromkeys((code, each) for code, *recoveries in CODES.values() for each in recoveries)
predicted = {scheme: predict_scheme(*scheme) for scheme in schemes}
found = {
    name: (*predicted[code, kept], *predicted[code, selected])
    for name, (code, kept, selected) in CODES.items()
}
columns = {name: describe(*each) for name, each in found.items()}
table = save_table("measures", pd.DataFrame(columns).rename_axis("Measure").reset_index())
fill("docs/measures.md", "measures", table)
save_plot("measures", plot(found))
