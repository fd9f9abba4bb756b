"""The sections of a report that hold its fits, its circuit and its qubits."""

from __future__ import annotations

from itertools import chain

import numpy as np
import pandas as pd

from cirq_adcodes.memory.page.words import (
    describe_row,
    list_schemes,
)
from cirq_adcodes.memory.results.finished import MemoryResults
from cirq_adcodes.memory.results.logical_lifetimes import SPEEDS_UP
from cirq_adcodes.reports import table_columns as show
from cirq_adcodes.reports.circuit_plot import list_timed_operations, plot_circuit, tabulate_operations
from cirq_adcodes.reports.html_page import Column, Plot, Section, Table
from cirq_adcodes.reports.plots import plot_device
from cirq_adcodes.support.rounding import (
    describe_duration,
    format_significant,
    format_two_digits,
    format_with_error,
)


def build_circuit_section(results: MemoryResults) -> Section:
    """One stored circuit on a time axis."""
    dataset, circuit, row = results.dataset, results.circuit, results.leading.featured
    steps = list_timed_operations(circuit, dataset.device)
    table = tabulate_operations(steps)
    gates = sum(len(step.op.qubits) == 2 and step.kind.endswith("gate") for step in steps)
    text = (
        f"One of this experiment's {row.circuits} stored circuits, with the calibration's durations. It "
        f"lasts {describe_duration(max(step.end_ns for step in steps))} and has "
        f"{show.pluralize(gates, 'two-qubit gate')}."
    )
    columns = [
        show.list_numbers("Start (µs)", table.start_ns / 1e3, 6),
        show.list_numbers("Duration (ns)", table.duration_ns, 6),
        show.list_texts("Kind", table.kind),
        show.list_texts("Qubits", table.qubits),
    ]
    qubits = list(dict.fromkeys([*dataset.device.find([row.qubits]), *sorted(circuit.all_qubits())]))
    figure = plot_circuit(steps, qubits, f"{dataset.code_name} storing |+⟩ {describe_row(row)}.")
    caption = (
        "The code's qubits come first, in order. Z rotations are virtual, take no time and are not drawn."
    )
    operations = Table("circuit", "Its operations", table, columns, folded=True)
    return Section("The circuit that ran", text, [Plot("circuit", figure, caption)], [operations])


def build_noise_section(results: MemoryResults) -> Section:
    """Each qubit's fitted noise, beside its calibration."""
    noise, source = results.noise, results.dataset.source
    title = "Noise that best explains the counts"
    if noise is None:
        return Section(title, results.why_no_noise_fit, folded=True, gist="not fitted")
    flagged = [f"{row.parameter} of qubit {row.qubit}" for row in noise[noise.flagged].itertuples()]
    found = "No parameter is significantly away from the calibration."
    if flagged:
        found = f"Away from the calibration, by their names in the file: {', '.join(flagged)}."
    gist = f"{len(flagged)} of {len(noise)} values depart from the calibration"
    if noise.verdict.iloc[0] != "consistent":
        gist = f"the fit is {noise.verdict.iloc[0]}"
        found = f"This fit does not describe the counts, so do not quote its values. {found}"
    if results.has_errors:
        found += " A departure is in this fit's errors, and may lie well within the calibration's own."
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


def _format_or_bound(value: float, error: float, low: float, high: float) -> str:
    """A value with its error, or else what its interval says."""
    if not np.isnan(value):
        return format_with_error(value, error)
    ends = [format_significant(end, 2) for end in (low, high)]
    if low > 0:
        return " to ".join(ends) if high < np.inf else f"> {ends[0]}"
    return f"< {ends[1]}" if high < np.inf else ""


def _format_time(row: pd.Series) -> str:
    """Where the waits end too soon, the bound comes first, so that nobody takes the fit for the lifetime."""
    if SPEEDS_UP in row.warning and not np.isnan(row.t_us):
        return (
            f"> {format_significant(row.t_us_ci_low)} (fit: {format_with_error(row.t_us, row.t_us_stderr)})"
        )
    return _format_or_bound(row.t_us, row.t_us_stderr, row.t_us_ci_low, row.t_us_ci_high)


def _list_times(table: pd.DataFrame) -> list[Column]:
    ratios = map(
        _format_or_bound,
        *(table[f"ratio_to_bare{part}"] for part in ("", "_stderr", "_low", "_high")),
    )
    return [
        *list_schemes(table),
        show.list_texts("Quantity", table.quantity),
        show.list_texts("T (µs)", (_format_time(row) for _, row in table.iterrows())),
        show.list_numbers("Predicted", table.predicted_t_us),
        show.list_texts("Ratio to bare", ratios),
        show.list_numbers("Predicted", table.predicted_ratio_to_bare),
    ]


def _number_warnings(warnings: pd.Series) -> tuple[Column, list[str]]:
    """A column of numbers that stands for the warnings, and the notes that those numbers refer to."""
    each_row: list[list[str]] = [text.split("; ") if text else [] for text in warnings]
    numbers = {text: i for i, text in enumerate(dict.fromkeys(chain(*each_row)), 1)}
    column = show.list_texts("Note", (", ".join(str(numbers[text]) for text in row) for row in each_row))
    return column, [f"{i}. {text[0].upper()}{text[1:]}." for text, i in numbers.items()]


def build_lifetime_section(results: MemoryResults) -> Section:
    """Logical and bare lifetimes, measured beside predicted."""
    lifetimes = results.lifetimes
    if lifetimes.t_us_ci_low.isna().all():
        return Section(
            "Lifetimes", "A lifetime needs at least three waits.", folded=True, gist="too few waits"
        )
    text = (
        "T1 and T2 are fits of A·exp(−t/T) to 2F − 1, for |0⟩ and |1⟩ and for the superpositions. Each is "
        "set against the longest-lived of the code's qubits. A post-selected lifetime is that of the shots "
        "that were kept, so read it with its acceptance. The signal gain is √acceptance × (2F − 1) over the "
        "bare qubit's 2F − 1: above 1, the code gives the clearer signal for equal shots. The predictions "
        "here take the calibration as exact."
    )
    is_logical = lifetimes.at_wait_ns.notna()
    is_main = is_logical | lifetimes.quantity.isin(["bare T1", "bare T2"])
    main, others = lifetimes[is_main], lifetimes[~is_main]
    marks, notes = _number_warnings(main.warning)
    times = _list_times(main)
    columns = [
        *times[:-4],
        marks,
        *times[-4:],
        show.list_numbers("At wait (µs)", main.at_wait_ns / 1e3, 6),
        show.list_with_errors("Acceptance", main.acceptance, main.acceptance_stderr),
        show.list_with_errors("Signal gain", main.signal_gain, main.signal_gain_stderr),
        show.list_beside_errors("Predicted", main.predicted_signal_gain, main.signal_gain_stderr),
    ]
    marks, other_notes = _number_warnings(others.warning)
    tables = [
        Table("lifetimes", "Logical and bare lifetimes", lifetimes, columns, notes=notes),
        Table(
            "other-lifetimes",
            "The mean fidelity's lifetime, and each qubit's T1",
            others,
            [*_list_times(others), marks],
            folded=True,
            notes=other_notes,
        ),
    ]
    return Section("Lifetimes", text, tables=tables, folded=True, gist="logical T1 and T2, against bare")


def _tabulate_calibration(name: str, title: str, table: pd.DataFrame, first: Column) -> Table:
    table = table.drop(columns=["dead", "usable"]).dropna(axis="columns", how="all")
    columns = [
        show.list_numbers(show.name_field(field), show.describe_field(field)[2] * table[field])
        for field in table.select_dtypes("number")
    ]
    return Table(name, title, table, [first, *columns])


def build_device_section(results: MemoryResults) -> Section:
    """The chip, and the calibration of the qubits that were used."""
    table, device = results.summary, results.dataset.device
    used = list(dict.fromkeys(" ".join([*table.qubits, *table.ancillas]).split()))
    qubits = device.table().set_index("qubit").loc[used].reset_index()
    tables = [_tabulate_calibration("qubits", "Qubits", qubits, show.list_texts("Qubit", qubits.qubit))]
    couplers = device.coupler_table()
    couplers = couplers[couplers.qubit_a.isin(used) & couplers.qubit_b.isin(used)]
    if len(couplers):
        names = show.list_texts("Coupler", couplers.qubit_a + " – " + couplers.qubit_b)
        tables.append(_tabulate_calibration("couplers", "Couplers", couplers, names))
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
