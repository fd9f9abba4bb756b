"""A study's report: that of its memory experiment, with what was spent and what was predicted beforehand."""

from __future__ import annotations

from datetime import datetime

import pandas as pd

from cirq_adcodes.calibration.qubit_labels import label_qubits
from cirq_adcodes.memory.page.prediction_answers import name_values_in_words
from cirq_adcodes.memory.results.comparison import Comparison
from cirq_adcodes.publishing.report_files import build_page
from cirq_adcodes.reports import table_columns as columns
from cirq_adcodes.reports.html_page import Answer, Column, Page, Section, Table
from cirq_adcodes.studies.logbook import Choice, Logbook
from cirq_adcodes.support.rounding import describe_duration


def _answer_cost(spending: pd.DataFrame, budget: float, is_hardware: bool) -> Answer:
    reasons = [
        f"{row.stage}: {row.processor_s:.3g} s, for {row.shots:,} shots of {row.circuits:,} circuits."
        for row in spending.itertuples()
    ]
    caution = (
        "Where the service gives no charge, the seconds are estimated from the circuits."
        if is_hardware
        else "No processor was used. This is our estimate of what one would charge."
    )
    size = f"The budget was {budget:g} s of processor time"
    return Answer("What was spent?", f"{spending.processor_s.sum():.3g} s", "open", size, [caution], reasons)


def _list_ranges(heading: str, rows: pd.DataFrame, name: str, signed: bool = False) -> Column:
    pairs = rows[[f"{name}_low", f"{name}_high"]].to_numpy()
    return heading, [columns.format_interval(low, high, (high - low) / 4, signed) for low, high in pairs]


def _tabulate_prediction(choice: Choice, summary: pd.DataFrame) -> Table:
    predicted, fixed = choice.prediction, datetime.fromisoformat(choice.fixed_at)
    measured = summary.set_index("wait_ns").reindex(predicted.wait_ns)
    shown = [
        ("Wait", [describe_duration(ns) for ns in predicted.wait_ns]),
        _list_ranges("Fidelity foretold (95%)", predicted, "fidelity"),
        columns.list_with_errors("Fidelity found", measured.fidelity, measured.stderr),
        _list_ranges("Gain foretold (95%)", predicted, "gain", signed=True),
        columns.list_with_errors("Gain found", measured.gain, measured.gain_stderr, signed=True),
        ("The gain's range is mostly from", list(map(name_values_in_words, predicted.gain_width_from))),
    ]
    return Table(
        "prediction", f"The prediction, as it was fixed on {fixed:%Y-%m-%d at %H:%M:%S} UTC", predicted, shown
    )


def build_study_page(logbook: Logbook, comparison: Comparison, spending: pd.DataFrame, budget: float) -> Page:
    """The page of a study whose code has been run. `spending` has a row for each stage."""
    assert logbook.choice is not None
    text = (
        f"The qubits {label_qubits(logbook.candidates)} were measured first. The scheme, its qubits and its "
        "waits were chosen from those measurements, and the prediction was written down before the code's "
        "first shot. Its ranges come from the errors of the device's values. What was found has shot noise "
        "besides, so it may lie a little outside them. The measurements are a dataset of their own, in the "
        f"folder {logbook.characterization.name}."
    )
    cost = [
        ("Stage", list(spending.stage)),
        columns.list_counts("Circuits", spending.circuits),
        columns.list_counts("Shots", spending.shots),
        ("Seconds", [f"{seconds:.3g}" for seconds in spending.processor_s]),
        ("The service's jobs", list(spending.job_ids)),
    ]
    tables = [
        _tabulate_prediction(logbook.choice, comparison.summary()),
        Table("spending", "The cost", spending, cost, True),
    ]
    return build_page(
        comparison,
        leading_answers=[_answer_cost(spending, budget, comparison.dataset.source == "hardware")],
        leading_sections=[Section("What was foretold, and what it cost", text, tables=tables)],
    )
