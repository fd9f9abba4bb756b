"""Two of the answers at the top of a report: did the prediction hold, and if not, why not?"""

from __future__ import annotations

import re

import numpy as np
import pandas as pd

from cirq_adcodes.analysis.agreement import Misfit, give_verdict
from cirq_adcodes.analysis.curve_fit import SIGMAS_95
from cirq_adcodes.memory.page.words import describe_row
from cirq_adcodes.memory.results.finished import MemoryResults
from cirq_adcodes.reports.html_page import Answer
from cirq_adcodes.reports.table_columns import describe_field, name_some, pluralize
from cirq_adcodes.support.rounding import (
    format_significant,
    format_to_error,
    format_two_digits,
    format_with_error,
)

QUANTITIES = {"fidelity": "code's states", "bare_fidelity": "bare qubits' states", "syndromes": "syndromes"}
#: One group of states is said to miss more than another if it does so by this factor.
_CLEARLY = 3


def find_largest_misses(results: MemoryResults) -> dict[str, pd.Series]:
    """For each quantity that is tested, the row furthest from its prediction in units of shot noise."""
    residuals, syndromes = results.residuals, results.syndromes
    syndromes = syndromes.assign(residual=syndromes.frequency - syndromes.predicted_frequency)
    # The residuals by state are those of the best bare qubit only, and any of them may have missed.
    rivals = results.rivals.assign(residual=results.rivals.fidelity - results.rivals.predicted_fidelity)
    tables = (residuals[residuals.kind == "code"], rivals, syndromes)
    return {
        name: rows.loc[rows.z.abs().idxmax()]
        for name, rows in zip(QUANTITIES, tables, strict=True)
        if rows.z.notna().any()
    }


def describe_miss(row: pd.Series) -> str:
    """One of the rows of `find_largest_misses`, in words."""
    if "state" in row:
        what = f"|{row.state.replace('-', '−')}⟩"
    else:
        what = row.stabilizer if "stabilizer" in row else f"qubit {row.bare_qubit}"
    size = format_to_error(row.residual, row.stderr, signed=True)
    return f"{size} ({format_two_digits(abs(row.z))}σ) for {what} {describe_row(row)}"


def name_values_in_words(text: str) -> str:
    """A text that names a device's values as their files do, with words in place of those names."""

    def put_in_words(found: re.Match[str]) -> str:
        words = describe_field(found[1])[0]
        return f"{words if words.isupper() else words[0].lower() + words[1:]} of "

    return re.sub(r"\b([a-z]\w+) of ", put_in_words, text)


def _describe_width(results: MemoryResults) -> str:
    """How wide the prediction is at the featured wait, and which values make it so."""
    row, curve = results.leading.featured, results.leading.curve
    if curve is None or "fidelity_width_from" not in curve:
        half = format_two_digits(SIGMAS_95 * row.predicted_stderr)
        return f"The predicted fidelity {describe_row(row)} is good to ±{half}, at 95%."
    there = curve[curve.wait_ns == row.wait_ns].iloc[0]
    width = there.fidelity_high - there.fidelity_low
    low, high = (format_to_error(there[f"fidelity_{end}"], width / 4) for end in ("low", "high"))
    text = f"The predicted fidelity {describe_row(row)} has a 95% range of {low} to {high}."
    if there.fidelity_width_from:
        text += f" To narrow it, measure these better: {name_values_in_words(there.fidelity_width_from)}."
    return text


def _describe_tests(results: MemoryResults) -> list[str]:
    tests = results.goodness_of_fit[results.goodness_of_fit.dof > 0]
    if tests.empty:
        return []
    chi2 = ", ".join(
        f"{format_two_digits(row.reduced_chi2)} for the {QUANTITIES[row.quantity]}"
        for row in tests.itertuples()
    )
    if not results.has_errors:
        return [f"Reduced χ² is {chi2}. The calibration is taken as exact, and nothing is fitted."]
    found = [f"Allowing for the calibration's errors, reduced χ² is {chi2}."]
    exact = give_verdict(*(Misfit(row.shot_noise_chi2, row.dof).p_value for row in tests.itertuples()))
    if results.held:
        found.append(f"By shot noise alone, with the calibration taken as exact, the counts are {exact}.")
        found.append(_describe_width(results))
    return found


def answer_did_it_hold(results: MemoryResults) -> Answer:
    """The verdict on all experiments together, with the size of the largest residual."""
    question, table = "Did the prediction hold?", results.summary
    if table.residual.isna().all():
        return Answer(question, "Too few shots")
    worst = table.loc[table.residual.abs().idxmax()]
    residual = format_with_error(worst.residual, np.hypot(worst.stderr, worst.predicted_stderr), signed=True)
    size = f"The largest residual of the code's fidelity is {residual}, {describe_row(worst)}"
    reasons = _describe_tests(results)
    if not results.held:
        if misses := find_largest_misses(results):
            name = max(misses, key=lambda each: abs(misses[each].z))
            reasons.append(
                f"The clearest miss is among the {QUANTITIES[name]}: {describe_miss(misses[name])}."
            )
        words = "Not within its errors" if results.has_errors else "Not within shot noise"
        return Answer(question, words, "bad", size, reasons=reasons)
    if (table.scatter_ratio > 1.5).any():
        reasons.append("The errors are widened, as repeated batches scatter by more than shot noise.")
    odd = table[table.verdict == "inconsistent"]
    if len(odd):
        where = name_some(describe_row(row) for _, row in odd.iterrows())
        caution = f"All experiments together pass, but the counts {where} do not."
        words = f"Not in {len(odd)} of {pluralize(len(table), 'experiment')}"
        return Answer(question, words, "open", size, [caution], reasons)
    return Answer(question, "Yes, within the errors", "good", size, reasons=reasons)


def _measure_excess(rows: pd.DataFrame) -> float:
    """The rms residual beyond shot noise, or zero if shot noise explains it."""
    if Misfit(float((rows.z**2).sum()), len(rows)).verdict != "inconsistent":
        return 0.0
    return float(np.sqrt(max((rows.residual**2 - rows.stderr**2).mean(), 0)))


def _stands_out(these: pd.DataFrame, those: pd.DataFrame) -> bool:
    """Whether `these` rows miss much more than `those` can, shot noise included."""
    if these.empty or those.empty:
        return False
    return _measure_excess(these) > _CLEARLY * float(np.sqrt((those.residual**2).mean()))


def _find_patterns(residuals: pd.DataFrame) -> list[tuple[str, str]]:
    """What the residuals point to, each in a few words and in a sentence."""
    code, bare = (residuals[residuals.kind == kind] for kind in ("code", "bare"))
    first, last = (code[code.wait_ns == wait] for wait in (0, code.wait_ns.max()))
    populations = code.state.isin(["0", "1"])
    found = []
    if _stands_out(code[~populations], code[populations]):
        text = "Superpositions miss far more than |0⟩ and |1⟩, which points to detuning, ZZ or dephasing."
        found.append(("Likely a phase", text))
    if _stands_out(last, code[code.wait_ns == code.wait_ns.min()]):
        found.append(
            ("Likely the idle noise", "The miss grows with the wait, which points to the idle noise.")
        )
    elif _measure_excess(first):
        text = "The miss is there with no wait, which points to preparation, gates or readout."
        found.append(("Likely preparation, gates or readout", text))
    if _measure_excess(bare):
        text = "The bare qubit misses too, so the code's own gates are not the whole cause."
        found.append(("Likely a qubit's calibration", text))
    return found


def _describe_noise_fit(noise: pd.DataFrame) -> str:
    """What the fit found. It quotes no value of a fit that misses, nor one that others could stand in for."""
    start = "A fit of each qubit's noise, with gate errors held,"
    if noise.verdict.iloc[0] != "consistent":
        return f"{start} does not explain the counts either."
    flagged, found = noise[noise.flagged], []
    for row in flagged.sort_values("z", key=abs, ascending=False).itertuples():
        words, unit, factor = describe_field(row.parameter)
        if row.warning:
            found.append(f"{words} of {row.qubit} or the like")
        else:
            value = format_with_error(factor * row.value, factor * row.stderr)
            found.append(
                f"{words} of {row.qubit}: {value} {unit}, not {format_significant(factor * row.calibrated)}"
            )
    if not found:
        return f"{start} explains the counts, with no one value far from the calibration."
    return f"{start} explains the counts. What departs from the calibration: {name_some(found)}."


def _describe_move(row: pd.Series) -> str:
    words, unit, factor = describe_field(row.parameter)
    value = format_with_error(factor * row.value, factor * row.stderr)
    calibrated = format_to_error(factor * row.calibrated, factor * row.stderr)
    return f"{words} of {row.qubits} is {value} {unit}, not {calibrated}"


def answer_why_it_missed(results: MemoryResults) -> Answer:
    """Tells a chip whose values had moved from a miss that no values explain."""
    question, moved, noise = "Why not?", results.moved_values, results.noise
    patterns = _find_patterns(results.residuals)
    hints = [text for _, text in patterns]
    if results.dataset.source == "qvm":
        text = (
            "It charges each two-qubit gate with the error of a whole cycle, and has coherent errors that "
            "ours lacks. Enough shots always tell the two apart."
        )
        return Answer(question, "Google's noise model is not ours", reasons=[text, *hints])
    cautions = [
        f"The calibration leaves {terms}, which can pass for other errors. A characterisation measures that."
        for terms in results.summary.optimistic.unique()[:1]
        if terms
    ]
    if moved is not None and moved.attrs["verdict"] == "other values":
        size, *others = (_describe_move(row) for _, row in moved.iterrows())
        reasons = [f"{each}." for each in others]
        reasons.append("With that change the model describes the counts. Other values may do as well.")
        words = f"{pluralize(len(moved), 'value')} differed from the calibration"
        return Answer(question, words, "open", size, cautions, reasons)
    reasons = hints if noise is None else [*hints, _describe_noise_fit(noise)]
    if noise is not None and noise.verdict.iloc[0] == "consistent":
        words = "The chip differs from its calibration"
    elif moved is not None:
        words = "No change of a few values explains it"
        reasons.append("Many values have moved, or the chip does something that the model lacks.")
    else:
        words = "No cause was sought"
    return Answer(question, words, "open", patterns[0][0] if patterns else "", cautions, reasons)
