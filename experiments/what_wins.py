"""The best scheme on each device, against the best qubit of the whole chip."""

import pandas as pd
from _publish import fill, save_plot, save_table

import cirq_adcodes as ad
from cirq_adcodes.advice.scheme_trials import describe_scheme
from cirq_adcodes.memory.model.error_budget import SEARCHED
from cirq_adcodes.support.units import format_duration

PAGE = "docs/advice.md"
DEVICES = (
    "willow_pink",
    "fake_kingston",
    "fake_fez",
    "fake_marrakesh",
    "tunable_couplers",
    "fixed_couplers",
    "weber",
    "rainbow",
)


def what_would_break_even(advice):
    if advice.gain > 0:
        return "It is ahead as calibrated"
    factors = advice.budget.set_index("source").factor_if_better.dropna()
    ways = [f"{source.replace('_', ' ')} ÷ {factor:.2g}" for source, factor in factors.items()]
    return ", or ".join(ways) or f"Nothing up to ÷ {SEARCHED}"


results, needs = [], []
for source in DEVICES:
    advice = ad.advise(source, baseline="chip", progress=True)
    best = advice.table.iloc[0]
    save_table(f"advice-{best.device}", advice.table)
    save_table(f"budget-{best.device}", advice.budget)
    if source == "willow_pink":
        save_plot("break-even-willow_pink", advice.plot())
    error = "" if best.method == "exact" else f" ± {best.stderr:.1g}"
    results.append(
        {
            "Device": f"`{best.device}`",
            "Best scheme": describe_scheme(advice.experiment.scheme),
            "Wait": format_duration(best.wait_ns),
            "Fidelity": f"{best.fidelity:.4f}{error}"
            + (f" (optimistic: {best.optimistic})" if best.optimistic else ""),
            "Gain": f"{best.gain:+.4f}",
            "Its 95% range": f"{best.gain_low:+.4f} to {best.gain_high:+.4f}",
            "Chance of winning": f"{best.chance_of_winning:.0%}",
            "Verdict": best.verdict,
        }
    )
    grid = advice.break_even_map.query("dephasing_factor == gate_and_readout_factor == 2")
    erasers = {"spread": advice.margins["erasing_spread_khz"], "ZZ": advice.margins["erasing_zz_khz"]}
    needs.append(
        {
            "Device": f"`{best.device}`",
            "To break even": what_would_break_even(advice),
            "Gain with dephasing, gates and readout ÷ 2": f"{grid.gain.item():+.4f}",
            "What would erase the gain": ", or ".join(
                f"{khz:.2g} kHz of {term}" for term, khz in erasers.items() if pd.notna(khz)
            ),
        }
    )
fill(PAGE, "results", pd.DataFrame(results))
fill(PAGE, "needs", pd.DataFrame(needs))
