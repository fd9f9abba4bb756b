"""The report of a characterisation: each value with its error, and each curve with its fit."""

import re

import pandas as pd

from cirq_adcodes.calibration.qubit_labels import label_qubit, label_qubits
from cirq_adcodes.calibration.values import COUPLER_VALUES
from cirq_adcodes.characterization.estimates import MAX_EXCESS
from cirq_adcodes.characterization.figures import name_curve, plot_qubit, plot_sequences
from cirq_adcodes.characterization.idle_fit import Characterization, IdleFit
from cirq_adcodes.characterization.probes import IDLE_KINDS
from cirq_adcodes.reports import table_columns as show
from cirq_adcodes.reports.html_page import (
    TABLE_ORIGIN,
    Answer,
    Page,
    Plot,
    Section,
    Table,
    describe_origin,
    describe_versions,
)
from cirq_adcodes.support.rounding import (
    format_significant,
    format_to_error,
    format_two_digits,
    format_with_error,
)


def _convert_units(values: pd.DataFrame) -> pd.DataFrame:
    factor = values.field.map(lambda name: show.describe_field(name)[2])
    return values.assign(
        **{n: factor * values[n] for n in ("value", "stderr", "ci_low", "ci_high", "previous")}
    )


def _format_cell(row: pd.Series) -> str:
    if row.status == "kept":
        return "–"
    text = format_with_error(row.value, row.stderr)
    # A size that cannot be negative, and is not seen to be above zero, has only a bound.
    if row.ci_low == 0 and row.field not in ("detuning_khz", "zz_khz"):
        text = f"< {format_to_error(row.ci_high, row.ci_high)}"
    return f"{text} *" if row.status == "assumed" else text


def _tabulate_parts(name: str, title: str, heading: str, values: pd.DataFrame) -> Table:
    """One row for each qubit or coupler."""
    cells = values.assign(cell=_convert_units(values).apply(_format_cell, axis=1)).pivot(
        index="qubits", columns="field", values="cell"
    )
    cells = cells.loc[values.qubits.unique(), values.field.unique()]
    columns = [show.list_texts(show.name_field(field), cells[field]) for field in cells]
    return Table(name, title, values, [show.list_texts(heading, cells.index), *columns])


def _build_values_section(values: pd.DataFrame) -> Section:
    of_couplers, shown = values.field.isin(COUPLER_VALUES), _convert_units(values)
    of_waits, of_qubits = values.field.str.endswith(("_us", "_khz")), values[~of_couplers]
    # One table of all a qubit's values would be wider than the page, but its file has them all.
    tables = [
        _tabulate_parts("qubits", "Qubits", "Qubit", values[~of_couplers & of_waits])._replace(data=of_qubits)
    ]
    if (~of_couplers & ~of_waits).any():
        tables.append(_tabulate_parts("errors", "Their errors", "Qubit", values[~of_couplers & ~of_waits]))
    if of_couplers.any():
        tables.append(_tabulate_parts("couplers", "Couplers", "Coupler", values[of_couplers]))
    intervals = [
        "" if row.status == "kept" else show.format_interval(row.ci_low, row.ci_high, row.stderr)
        for row in shown.itertuples()
    ]
    columns = [
        show.list_texts("Qubits", shown.qubits),
        show.list_texts("Quantity", map(show.name_field, shown.field)),
        show.list_with_errors("Value", shown.value, shown.stderr),
        show.list_texts("95% interval", intervals),
        show.list_numbers("Before", shown.previous, 4),
        show.list_texts("Status", shown.status),
        show.list_texts("Reason", shown.reason),
    ]
    tables.append(Table("values", "Every value, beside the calibration's", values, columns, folded=True))
    text = (
        "The sign < gives the upper end of a 95% interval that reaches zero. A star marks a value that rests "
        "on an assumption. A dash marks one that was not measured, and stays as it was in the calibration."
    )
    return Section("Values", text, tables=tables)


def _build_fits_section(fits: pd.DataFrame) -> Section:
    text = (
        "All curves are fitted together. Consistent means p ≥ 0.01. An approximate curve misses by more "
        f"than shot noise, and its errors are widened to match. One that misses by over {MAX_EXCESS} "
        "in probability has failed, and its values are not used."
    )
    columns = [
        show.list_texts("Qubit", fits.qubit),
        show.list_texts("Curve", fits.title),
        show.list_counts("Points", fits.points),
        show.list_roughly("Reduced χ²", fits.reduced_chi2),
        show.list_p_values(fits.p_value),
        show.list_texts("Verdict", fits.verdict),
        show.list_roughly("Miss beyond shot noise (rms)", fits.excess_rms),
    ]
    table = Table("fits", "Each curve", fits, columns)
    return Section("Fits", text, tables=[table], folded=True, gist=_tally(fits))


def _tally(fits: pd.DataFrame) -> str:
    text = ", ".join(f"{count} {verdict}" for verdict, count in fits.verdict.value_counts().items())
    missed = fits[fits.verdict != "consistent"]
    return f"{text}; misses by up to {format_two_digits(missed.excess_rms.max())}" if len(missed) else text


def _answer_fit(fit: IdleFit, fits: pd.DataFrame) -> Answer:
    question, missed = "Did the model fit?", fits[fits.verdict != "consistent"]
    reasons = [fit.conclusion()]
    if missed.empty:
        size = f"Reduced χ² is {format_two_digits(fits.chi2.sum() / fits.dof.sum())} over all curves"
        if fit.estimates.shared_misfit > 1:
            reasons.append("Together they miss by more than shot noise, so the errors are widened.")
            return Answer(question, "Approximately", "open", size, reasons=reasons)
        return Answer(question, "Yes, within the errors", "good", size, reasons=reasons)
    missed = missed.sort_values("excess_rms", ascending=False)
    size = f"The worst curve misses by {format_two_digits(missed.excess_rms.iloc[0])} rms, beyond shot noise"
    reasons.append(f"Those that miss: {show.name_some(missed.title + ' on ' + missed.qubit)}.")
    failed = int((missed.verdict == "failed").sum())
    if failed:
        return Answer(question, f"Not for {failed} of {len(fits)} curves", "bad", size, reasons=reasons)
    return Answer(question, "Approximately", "open", size, reasons=reasons)


def _answer_new(values: pd.DataFrame) -> Answer:
    measured = _convert_units(values[values.status == "measured"])
    new = measured[measured.previous.isna() & ((measured.ci_low > 0) | (measured.ci_high < 0))]
    moved = measured[abs(measured.value - measured.previous) > 3 * measured.stderr]
    reasons = []
    for field, rows in new.groupby("field", sort=False):
        (words, unit, _), largest = show.describe_field(str(field)), rows.loc[rows.value.abs().idxmax()]
        value, part = (
            format_with_error(largest.value, largest.stderr),
            "coupler" if field in COUPLER_VALUES else "qubit",
        )
        reasons.append(f"{words}: largest on {part} {largest.qubits}, at {value} {unit}.")
    if len(moved):
        changes = [
            f"{show.name_field(row.field)} of {row.qubits}, from {format_significant(row.previous, 4)} to "
            f"{format_with_error(row.value, row.stderr)}"
            for row in moved.itertuples()
        ]
        reasons.append(f"Moved by over 3σ: {show.name_some(changes)}.")
    words = (
        f"{show.pluralize(len(new), 'new value')}, {len(moved)} moved"
        if reasons
        else "Nothing that these counts show"
    )
    return Answer("What did the calibration miss?", words, reasons=reasons)


def _answer_left(values: pd.DataFrame) -> Answer:
    left = values[values.status != "measured"]
    reasons = []
    for (status, reason), rows in left.groupby(["status", "reason"], sort=False):
        fields = rows.field.unique()
        what = show.describe_field(fields[0])[0] if len(fields) == 1 else f"Each of {len(fields)} quantities"
        done = "stays as it was" if status == "kept" else "is assumed"
        reasons.append(f"{what} {done} on {show.name_some(rows.qubits.unique(), 6)}, as {reason}.")
    if len(reasons) > 3:
        reasons[3:] = ["The table of every value has the other reasons."]
    words = f"{len(left)} of {len(values)} values" if len(left) else "None of these values"
    rest = "Durations" if values.field.str.endswith("qubit_error").any() else "Gate errors and durations"
    return Answer("What was not measured?", words, reasons=[*reasons, f"{rest} stay as calibrated."])


def _answer_drift(fit: IdleFit) -> Answer:
    question, notes = "Did the chip hold still?", fit.describe_drift()
    if notes:
        return Answer(question, "No, it drifted", "bad", reasons=notes)
    return Answer(question, "Yes", "good", reasons=["No curve differs between the passes over the circuits."])


def build_idle_page(fit: IdleFit) -> Page:
    """The page of a finished fit."""
    dataset = fit.dataset if isinstance(fit, Characterization) else None
    origin, source = (describe_origin(dataset), dataset.source) if dataset else (TABLE_ORIGIN, "table")
    values = fit.values().assign(source=source)
    fits = fit.fits().assign(title=list(map(name_curve, fit.estimates.judgements)), source=source)
    is_idle = fits.curve.isin(IDLE_KINDS)
    sections = [_build_values_section(values), _build_fits_section(fits)]
    for number, qubit in enumerate(fit.estimates.qubits, 1):
        label, lines = label_qubit(qubit), {c: line for c, line in fit.lines.items() if c.qubits == (qubit,)}
        figure = plot_qubit(lines, fit.estimates, f"Qubit {label}. {origin}")
        # A label may be any text, and must not steer where its file goes.
        name = f"qubit-{label}" if re.fullmatch(r"\w{1,40}", label, re.ASCII) else f"qubit-number-{number}"
        caption = (
            "Points are counts, with 95% bars of shot noise. Lines are the fit, and residuals are below."
        )
        gist = _tally(fits[(fits.qubit == label) & is_idle])
        # One figure stays in sight, unless its fits failed.
        folded = number > 1 or "failed" in gist
        sections.append(
            Section(f"Qubit {label}", "", [Plot(name, figure, caption)], folded=folded, gist=gist)
        )
    if sequences := [curve for curve in fit.estimates.curves if curve.kind not in IDLE_KINDS]:
        caption = "Each point is one circuit, with its 95% bar of shot noise. The dashes are the fit."
        plot = Plot("sequences", plot_sequences(sequences, fit.estimates, origin), caption)
        sections.append(
            Section("Gates and preparation", "", [plot], folded=True, gist=_tally(fits[~is_idle]))
        )
    answers = [_answer_fit(fit, fits), _answer_new(values), _answer_left(values)]
    if fits.drift_p_value.notna().any():
        answers.append(_answer_drift(fit))
    qubits = fit.estimates.qubits
    which = f"Qubits {label_qubits(qubits)}" if len(qubits) <= 12 else f"{len(qubits)} qubits"
    made_with = describe_versions(dataset) if dataset else ""
    return Page(
        f"{which} of {fit.calibration.name}", origin, answers, sections, fit.device.notes(), made_with
    )
