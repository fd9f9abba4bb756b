"""Two of the answers at the top of a report: did the code help, and what limits it?"""

from __future__ import annotations

import numpy as np
import pandas as pd

from cirq_adcodes.backends.local_samplers import BuiltInSimulator
from cirq_adcodes.memory.model.error_budget import CLASSICAL
from cirq_adcodes.memory.page.words import SOURCE_NAMES, describe_row
from cirq_adcodes.memory.results.comparison import mark_wins, pick_best_row
from cirq_adcodes.memory.results.finished import MemoryResults
from cirq_adcodes.memory.results.series import Series
from cirq_adcodes.reports.html_page import Answer
from cirq_adcodes.reports.table_columns import format_interval
from cirq_adcodes.support.rounding import (
    format_significant,
    format_to_error,
    format_two_digits,
    format_with_error,
)

_TERMS = {"erasing_spread_khz": "slow noise", "erasing_zz_khz": "ZZ"}


def _describe_optimism(best: pd.Series, results: MemoryResults) -> str:
    text, dataset = f"Optimistic: {best.optimistic}. The predicted gain leaves that out", results.dataset
    if dataset.source == "qvm" or dataset.manifest.get("sampler") == BuiltInSimulator.name:
        text += ", and so do these simulated shots"
    sizes = [
        f"{format_significant(khz, 2)} kHz of {_TERMS[name]}" for name, khz in results.erasing_khz.items()
    ]
    return f"{text}. {' or '.join(sizes)} would erase the predicted gain." if sizes else f"{text}."


def _list_doubts_about_a_win(best: pd.Series, series: Series) -> list[str]:
    """What a reader must know before taking the gain for a better memory."""
    found = []
    if best.chip_qubit:
        lead, error = best.fidelity - best.chip_fidelity, np.hypot(best.stderr, best.chip_stderr)
        if best.chip_fidelity > best.bare_fidelity:
            size = format_with_error(lead, error, signed=True)
            found.append(f"Against the chip's best measured qubit, {best.chip_qubit}, the gain is {size}.")
    elif best.predicted_best_qubit_fidelity > best.predicted_bare_fidelity + 1e-9:
        size = format_with_error(best.fidelity - best.predicted_best_qubit_fidelity, best.stderr, signed=True)
        found.append(
            f"Against the prediction for the chip's best qubit, the gain is {size}. "
            "With --chip-rivals, a run measures that."
        )
    first = series.rows.iloc[0]
    if first.wait_ns == 0 and first.gain > 3 * first.gain_stderr:
        size = format_with_error(first.gain, first.gain_stderr, signed=True)
        found.append(f"With no wait the gain is already {size}, which is better readout and not memory.")
    elif series.curve is not None and series.curve.gain.iloc[0] > 1e-9:
        size = format_to_error(series.curve.gain.iloc[0], best.gain_stderr, signed=True)
        found.append(f"With no wait the predicted gain is already {size}: better readout, not memory.")
    if best.basis_dependent:
        found.append("The likelihood decoder knows which basis is read, so this is no one channel's figure.")
    return found


def _list_cautions(best: pd.Series, results: MemoryResults) -> list[str]:
    found = [*results.dataset.warnings, *results.cautions]
    if best.optimistic:
        found.append(_describe_optimism(best, results))
    if not results.summary.device_accepts.all():
        which = "Other experiments here use" if best.device_accepts else "That experiment uses"
        found.append(f"{which} feed-forward, which the device does not accept.")
    if best.fidelity < CLASSICAL:
        found.append("That fidelity is below 2/3, which measuring the qubit and keeping the bit reaches.")
    return found


def _describe_gain(best: pd.Series, count: int) -> str:
    gain = format_to_error(best.gain, best.gain_stderr, signed=True)
    interval = format_interval(best.gain_joint_low, best.gain_joint_high, best.gain_stderr, signed=True)
    if count == 1:
        return f"Gain {gain} {describe_row(best)}, 95% interval {interval}"
    return f"Best gain {gain} {describe_row(best)}, 95% interval {interval}, allowing for {count} experiments"


def _describe_predicted_gain(best: pd.Series, series: Series) -> str:
    gain, error = best.predicted_gain, best.predicted_gain_stderr
    if series.curve is None or "gain_low" not in series.curve:
        return f"The gain predicted there is {format_with_error(gain, error, signed=True)}."
    there = series.curve[series.curve.wait_ns == best.wait_ns].iloc[0]
    span = format_interval(there.gain_low, there.gain_high, best.gain_stderr, signed=True)
    size = format_to_error(gain, best.gain_stderr, signed=True)
    return f"The gain predicted there is {size}, with a 95% range of {span}."


def answer_did_it_help(results: MemoryResults) -> Answer:
    """Whether the code beat the best of its own qubits, with all that speaks against that."""
    question, table = "Did the code help?", results.summary
    best = pick_best_row(table)
    if np.isnan(best.gain):
        return Answer(question, "Too few shots", reasons=["Some states have no shot that counts."])
    (wins, losses), cautions = (int(each.sum()) for each in mark_wins(table)), _list_cautions(best, results)
    # The conclusion ends with the cautions, which stand apart here.
    reasons = [results.conclusion.removesuffix(" ".join(results.cautions)).strip()]
    if results.has_errors:
        reasons.append(_describe_predicted_gain(best, results.find_series(best)))
    if wins:
        cautions += _list_doubts_about_a_win(best, results.find_series(best))
        if len(table) > 1:
            reasons.append("The best of several gains tends to be too high. Run that one again to quote it.")
        words = "Yes" if wins == len(table) else f"In {wins} of {len(table)} experiments"
        if best.optimistic and results.dataset.source != "hardware":
            words += ", in an optimistic model"
        tone = "open" if cautions or losses else "good"
    elif losses:
        words, tone = "No" if (table.gain_joint_high < 0).all() else "Not that these shots show", "bad"
    else:
        words, tone = "Too close to tell", "open"
    return Answer(question, words, tone, _describe_gain(best, len(table)), cautions, reasons)


def answer_what_limits_it(series: Series, budget: pd.DataFrame) -> Answer:
    """The largest entry of a series' error budget."""
    row, names = series.featured, [SOURCE_NAMES.get(name, name) for name in budget.error_source]
    size = (
        f"It costs the code {format_two_digits(budget.code_error[0])} {describe_row(row)}, "
        f"of a predicted loss of {format_two_digits(1 - row.predicted_fidelity)}"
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
