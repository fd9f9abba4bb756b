"""Did the code help, did the prediction hold, and why? The three answers at the top of a report."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from cirq_adcodes.analysis.agreement import Misfit, give_verdict
from cirq_adcodes.memory.model.error_budget import CLASSICAL
from cirq_adcodes.memory.page.figures import SOURCE_NAMES
from cirq_adcodes.memory.results.comparison import Comparison, pick_best_row
from cirq_adcodes.memory.results.series import Series
from cirq_adcodes.reports.html_page import Answer
from cirq_adcodes.reports.table_columns import describe_field, format_interval, name_some, pluralize
from cirq_adcodes.support.rounding import (
    describe_duration,
    format_significant,
    format_to_error,
    format_two_digits,
    format_with_error,
)

_TERMS = {"erasing_spread_khz": "slow noise", "erasing_zz_khz": "ZZ"}
QUANTITIES = {"fidelity": "code's states", "bare_fidelity": "bare qubit's states", "syndromes": "syndromes"}
#: One group of states is said to miss more than another if it does so by this factor.
_CLEARLY = 3


def describe_row(row: pd.Series) -> str:
    return f"at {describe_duration(row.wait_ns)}" + (f" ({row.scheme})" if row.scheme else "")


def _optimism(best: pd.Series, series: Series) -> str:
    text = f"Optimistic: {best.optimistic}. The predicted gain leaves that out"
    dataset = series.dataset
    if dataset.source == "qvm" or dataset.manifest.get("sampler") == "the built-in simulator":
        text += ", and so do these simulated shots"
    sizes = [
        f"{format_significant(khz, 2)} kHz of {_TERMS[name]}"
        for name, khz in series.erasing_khz(best).items()
    ]
    return f"{text}. {' or '.join(sizes)} would erase the predicted gain." if sizes else f"{text}."


def _against_a_win(best: pd.Series, series: Series) -> list[str]:
    """What a reader must know before taking the gain for a better memory."""
    found = []
    if best.gain_ci_low <= 0:
        found.append("The interval still includes zero, as the error rests on few shots or few batches.")
    lead = best.fidelity - best.predicted_best_qubit_fidelity
    if best.predicted_best_qubit_fidelity > best.predicted_bare_fidelity + 1e-9:
        size = format_with_error(lead, best.stderr, signed=True)
        found.append(f"Against the prediction for the chip's best qubit, the gain is {size}.")
    first = series.rows.iloc[0]
    if first.wait_ns == 0 and first.gain > 3 * first.gain_stderr:
        size = format_with_error(first.gain, first.gain_stderr, signed=True)
        found.append(f"With no wait the gain is already {size}, which is better readout and not memory.")
    elif series.model.curve is not None and series.model.curve.gain.iloc[0] > 1e-9:
        size = format_to_error(series.model.curve.gain.iloc[0], best.gain_stderr, signed=True)
        found.append(f"With no wait the predicted gain is already {size}: better readout, not memory.")
    return found


def answer_did_it_help(comparison: Comparison, table: pd.DataFrame, all_series: Sequence[Series]) -> Answer:
    best = pick_best_row(table)
    if np.isnan(best.gain):
        return Answer(
            "Did the code help?", "Too few shots", reasons=["Some states have no shot that counts."]
        )
    series = next(each for each in all_series if best.name in each.rows.index)
    wins, losses = (int((sign * table.gain > 3 * table.gain_stderr).sum()) for sign in (1, -1))
    cautions = list(comparison.dataset.warnings)
    if best.optimistic:
        cautions.append(_optimism(best, series))
    if not table.device_accepts.all():
        which = "Other experiments here use" if best.device_accepts else "That experiment uses"
        cautions.append(f"{which} feed-forward, which the device does not accept.")
    if best.fidelity < CLASSICAL:
        cautions.append("That fidelity is below 2/3, which measuring the qubit and keeping the bit reaches.")
    reasons = [comparison.conclusion()]
    if wins:
        cautions += _against_a_win(best, series)
        if best.basis_dependent:
            cautions.append(
                "The likelihood decoder knows which basis is read, so this is no one channel's figure."
            )
        if len(table) > 1:
            reasons.append("The best of several gains tends to be too high. Run that one again to quote it.")
        words = "Yes" if wins == len(table) else f"In {wins} of {len(table)} experiments"
        if best.optimistic and comparison.dataset.source != "hardware":
            words += ", in an optimistic model"
        tone = "open" if cautions or losses else "good"
    elif losses:
        words, tone = "No" if (table.gain_ci_high < 0).all() else "Not that these shots show", "bad"
    else:
        words, tone = "Too close to tell", "open"
    gain = format_to_error(best.gain, best.gain_stderr, signed=True)
    interval = format_interval(best.gain_ci_low, best.gain_ci_high, best.gain_stderr, signed=True)
    size = f"{'Best gain' if len(table) > 1 else 'Gain'} {gain} {describe_row(best)}, 95% interval {interval}"
    return Answer("Did the code help?", words, tone, size, cautions, reasons)


def find_largest_misses(residuals: pd.DataFrame, syndromes: pd.DataFrame) -> dict[str, pd.Series]:
    """For each quantity that is tested, the row that is furthest from its prediction in standard errors."""
    syndromes = syndromes.assign(residual=syndromes.frequency - syndromes.predicted_frequency)
    tables = (residuals[residuals.kind == "code"], residuals[residuals.kind == "bare"], syndromes)
    return {
        name: rows.loc[rows.z.abs().idxmax()]
        for name, rows in zip(QUANTITIES, tables, strict=True)
        if rows.z.notna().any()
    }


def describe_miss(row: pd.Series) -> str:
    what = row.stabilizer if "stabilizer" in row else f"|{row.state.replace('-', '−')}⟩"
    size = format_to_error(row.residual, row.stderr, signed=True)
    return f"{size} ({format_two_digits(abs(row.z))}σ) for {what} {describe_row(row)}"


def answer_did_it_hold(table: pd.DataFrame, fit: pd.DataFrame, misses: dict[str, pd.Series]) -> Answer:
    if table.residual.isna().all():
        return Answer("Did the prediction hold?", "Too few shots")
    worst = table.loc[table.residual.abs().idxmax()]
    residual = format_with_error(worst.residual, np.hypot(worst.stderr, worst.predicted_stderr), signed=True)
    size = f"The largest residual of the code's fidelity is {residual}, {describe_row(worst)}"
    question, overall = "Did the prediction hold?", give_verdict(*fit.p_value)
    chi2 = ", ".join(
        f"{format_two_digits(row.reduced_chi2)} for the {QUANTITIES[row.quantity]}"
        for row in fit.itertuples()
        if row.dof
    )
    reasons = [f"Reduced χ² is {chi2}. Nothing is fitted to these counts."] if chi2 else []
    if overall == "inconsistent":
        if misses:
            name = max(misses, key=lambda each: abs(misses[each].z))
            reasons.append(
                f"The clearest miss is among the {QUANTITIES[name]}: {describe_miss(misses[name])}."
            )
        return Answer(question, "Not within shot noise", "bad", size, reasons=reasons)
    odd = int((table.verdict == "inconsistent").sum())
    if odd:
        reasons.append(f"Taken alone, {odd} of {pluralize(len(table), 'experiment')} would be inconsistent.")
    if (table.scatter_ratio > 1.5).any():
        reasons.append("The errors are widened, as repeated batches scatter by more than shot noise.")
    return Answer(question, "Yes, within the errors", "good", size, reasons=reasons)


def _excess(rows: pd.DataFrame) -> float:
    """The rms residual beyond shot noise, or zero if shot noise explains it."""
    if Misfit(float((rows.z**2).sum()), len(rows)).verdict != "inconsistent":
        return 0.0
    return float(np.sqrt(max((rows.residual**2 - rows.stderr**2).mean(), 0)))


def _stands_out(these: pd.DataFrame, those: pd.DataFrame) -> bool:
    """Whether `these` miss, and `those` are seen to miss much less. Few shots must not clear them."""
    if these.empty or those.empty:
        return False
    return _excess(these) > _CLEARLY * float(np.sqrt((those.residual**2).mean()))


def _patterns(residuals: pd.DataFrame) -> list[tuple[str, str]]:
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
    elif _excess(first):
        text = "The miss is there with no wait, which points to preparation, gates or readout."
        found.append(("Likely preparation, gates or readout", text))
    if _excess(bare):
        text = "The bare qubit misses too, so the code's own gates are not the whole cause."
        found.append(("Likely a qubit's calibration", text))
    return found


def _what_the_fit_finds(noise: pd.DataFrame) -> str:
    """The values of a fit that misses are not quoted. Nor are phases, as others often fit as well."""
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


def answer_why_it_missed(
    comparison: Comparison, table: pd.DataFrame, residuals: pd.DataFrame, noise: pd.DataFrame | None
) -> Answer:
    patterns = _patterns(residuals)
    words = patterns[0][0] if patterns else "No one cause stands out"
    reasons = [text for _, text in patterns]
    if comparison.dataset.source == "qvm":
        text = (
            "It charges each two-qubit gate with the error of a whole cycle, and has coherent errors that "
            "ours lacks. Enough shots always tell the two apart."
        )
        return Answer("Why not?", "Google's noise model is not ours", reasons=[text, *reasons])
    if noise is not None:
        reasons.append(_what_the_fit_finds(noise))
    unknown = next(filter(None, table.optimistic), "")
    if unknown:
        reasons.append(f"The calibration leaves {unknown}. The command adcodes characterize measures that.")
    else:
        reasons.append("The test takes the calibration as exact, though its values have errors and drift.")
    return Answer("Why not?", words, reasons=reasons)


def answer_what_limits_it(series: Series, budget: pd.DataFrame) -> Answer:
    row, names = series.featured, [SOURCE_NAMES.get(name, name) for name in budget.error_source]
    size = (
        f"It costs the code {format_two_digits(budget.code_error[0])} {describe_row(row)}, of a "
        f"predicted loss of "
        f"{format_two_digits(1 - row.predicted_fidelity)}"
    )
    reasons = []
    others = [f"{names[i]} ({format_two_digits(budget.code_error[i])})" for i in budget.index[1:3]]
    if others:
        reasons.append(f"Next {'come' if len(others) > 1 else 'comes'} {' and '.join(others)}.")
    if names[0] == "readout":
        reasons.append("A calibration's readout error often holds its preparation error too.")
    for damping in budget[budget.error_source == "damping"].itertuples():
        reasons.append(
            f"Damping costs the code {format_two_digits(damping.code_error)}, and the bare qubit "
            f"{format_two_digits(damping.bare_error)}."
        )
    return Answer(
        "What limits the code most?", names[0][0].upper() + names[0][1:], size=size, reasons=reasons
    )
