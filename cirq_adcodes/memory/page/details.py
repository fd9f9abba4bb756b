"""The sections of a memory experiment's report that are folded away: its fits and its qubits."""

from __future__ import annotations

import pandas as pd

from cirq_adcodes.calibration.device import Device
from cirq_adcodes.memory.results.comparison import Comparison
from cirq_adcodes.memory.results.noise_fit import estimate_fit_cost, fit_noise
from cirq_adcodes.reports import table_columns as show
from cirq_adcodes.reports.html_page import Column, Plot, Section, Table
from cirq_adcodes.reports.plots import plot_device
from cirq_adcodes.support.errors import LimitError, notices
from cirq_adcodes.support.rounding import format_two_digits

#: A noise fit below this cost takes seconds, so every report has it.
QUICK_FIT_COST = 25_000


def show_scheme(table: pd.DataFrame) -> list[Column]:
    return [show.list_texts("Scheme", table.scheme)] if table.scheme.any() else []


def quick_noise_fit(comparison: Comparison) -> tuple[pd.DataFrame | None, str]:
    """The fit, or else why there is none."""
    if comparison.dataset.source == "qvm":
        return (
            None,
            "Google's model differs from ours in its gates, which this fit holds. adcodes fit adds it.",
        )
    if estimate_fit_cost(comparison) > QUICK_FIT_COST:
        return (
            None,
            "This fit takes a while for a dataset of this size. The command adcodes fit adds it here.",
        )
    if (comparison.goodness_of_fit().verdict == "inconsistent").any():
        notices.info(
            "Fitting the noise for the report, to see why the prediction missed. It may take a minute."
        )
    try:
        return fit_noise(comparison), ""
    except LimitError as error:
        return None, str(error)


def build_noise_section(noise: pd.DataFrame | None, why_not: str, source: str | None) -> Section:
    title = "Noise that best explains the counts"
    if noise is None:
        return Section(title, why_not, folded=True, gist="not fitted")
    flagged = [f"{row.parameter} of qubit {row.qubit}" for row in noise[noise.flagged].itertuples()]
    found = "No parameter is significantly away from the calibration."
    if flagged:
        found = f"Away from the calibration, by their names in the file: {', '.join(flagged)}."
    gist = f"{len(flagged)} of {len(noise)} values depart from the calibration"
    if noise.verdict.iloc[0] != "consistent":
        gist = f"the fit is {noise.verdict.iloc[0]}"
        found = f"This fit does not describe the counts, so do not quote its values. {found}"
    factor = noise.parameter.map(lambda name: show.describe_field(name)[2])
    columns = [
        show.list_texts("Qubit", noise.qubit),
        show.list_texts("Quantity", map(show.name_field, noise.parameter)),
        show.list_with_errors("Fitted", factor * noise.value, factor * noise.stderr),
        show.list_numbers("Calibrated", factor * noise.calibrated),
        ("Departure (σ)", show.list_sigmas(noise.z)[1]),
        show.list_texts("Significant", noise.flagged.map({True: "yes", False: ""})),
        show.list_texts("Warning", noise.warning),
    ]
    return Section(
        title,
        f"{found} Gate errors are not fitted, so any error in them shows in the other values.",
        tables=[Table("noise-fit", "Fitted noise", noise.assign(source=source), columns)],
        folded=True,
        gist=f"{gist}; reduced χ² {format_two_digits(noise.reduced_chi2.iloc[0])}",
    )


def build_lifetime_section(lifetimes: pd.DataFrame) -> Section:
    lifetimes = lifetimes[~lifetimes.quantity.str.contains("post-selected")]
    fitted = lifetimes[lifetimes.t_us.notna() | lifetimes.ratio_to_bare.notna()]
    text = "Fits of ½ + A·exp(−t/T). A code's decay is not exponential, so its T depends on the waits."
    failures = lifetimes.drop(fitted.index).warning.value_counts()
    for warning, count in failures.items():
        text += f" No value from {show.pluralize(count, 'fit')}: {warning}."
    sound = int((fitted.warning == "").sum())
    gist = f"{sound} of {len(lifetimes)} fits have a value and no warning"
    if fitted.empty:
        return Section("Lifetimes", text, folded=True, gist="the waits allow no fit")
    columns = [
        *show_scheme(fitted),
        show.list_texts("Quantity", fitted.quantity),
        show.list_with_errors("T (µs)", fitted.t_us, fitted.t_us_stderr),
        show.list_with_errors("Ratio to bare", fitted.ratio_to_bare, fitted.ratio_to_bare_stderr),
        show.list_roughly("Reduced χ²", fitted.reduced_chi2),
        show.list_texts("Warning", fitted.warning),
    ]
    table = Table("lifetimes", "Fitted lifetimes", lifetimes, columns)
    return Section("Lifetimes", text, tables=[table], folded=True, gist=gist)


def _calibration(name: str, title: str, table: pd.DataFrame, first: Column) -> Table:
    table = table.drop(columns=["dead", "usable"]).dropna(axis="columns", how="all")
    columns = [
        show.list_numbers(show.name_field(field), show.describe_field(field)[2] * table[field])
        for field in table.select_dtypes("number")
    ]
    return Table(name, title, table, [first, *columns])


def build_device_section(table: pd.DataFrame, device: Device) -> Section:
    used = list(dict.fromkeys(" ".join([*table.qubits, *table.ancillas]).split()))
    qubits = device.table().set_index("qubit").loc[used].reset_index()
    tables = [_calibration("qubits", "Qubits", qubits, show.list_texts("Qubit", qubits.qubit))]
    couplers = device.coupler_table()
    couplers = couplers[couplers.qubit_a.isin(used) & couplers.qubit_b.isin(used)]
    if len(couplers):
        names = show.list_texts("Coupler", couplers.qubit_a + " – " + couplers.qubit_b)
        tables.append(_calibration("couplers", "Couplers", couplers, names))
    layouts = table.drop_duplicates(["scheme", "qubits"]).itertuples()
    placed = "; ".join(f"{row.qubits} ({row.scheme})" if row.scheme else row.qubits for row in layouts)
    figure = plot_device(device, used)
    figure.set_size_inches(5, 4)
    return Section(
        f"Qubits on {device.name}",
        f"The code's qubits, in order: {placed}.",
        [Plot("device", figure, "The chip's qubits by their T₁. Those used are ringed.")],
        tables,
        folded=True,
        gist="the calibration behind the prediction",
    )
