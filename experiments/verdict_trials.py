"""How often the verdicts and the ranges are right, over many seeds and on real calibrations."""

import sys

import _verdict_trials as trials
import numpy as np
import pandas as pd
from _calibration_history import list_next_calibrations
from _publish import fill, hardware_data
from tqdm import tqdm

PAGE = "docs/trust.md"


def repeat(trial, cases):
    return pd.DataFrame(map(trial, tqdm(list(cases), trial.__name__)))


def count(outcomes):
    return f"{outcomes.sum()} of {len(outcomes)}"


def try_verdicts():
    table = repeat(trials.judge_measured_chip, range(60))
    return {
        "The chip obeys the model, and is called inconsistent": count(table.right),
        "The same, by `shot_noise_verdict`": count(table["right, by shot noise"]),
        "Its two-qubit error is five times larger in the run, and that is caught": count(table.wrong),
        "A two-qubit error is then named as a value that moved": count(table["blames gates"]),
    }


def try_ranges():
    folder, rows = hardware_data(PAGE) / "calibration-history", {}
    for source, days in {"other chips": 0, "ten earlier days too": 10}.items():
        table = repeat(trials.forecast_next_calibration, list_next_calibrations(folder, earlier_days=days))
        for name in ("fidelity", "gain"):
            width = table[f"{name} width"].median()
            rows[f"The {name}, with drift from {source}"] = (
                f"{count(table[f'{name} held'])}; median width {width:.3f}"
            )
    table = repeat(trials.judge_next_calibration, list_next_calibrations(folder))
    rows["Shots simulated from the next calibration are called consistent"] = count(table.verdict)
    return rows | {"The same, by `shot_noise_verdict`": count(table.shot_noise_verdict)}


def try_wins():
    errors, claims = (
        repeat(trials.measure_gain_error, range(100))[0],
        repeat(trials.claim_gain_of_nothing, range(200)),
    )
    stderr = errors.std() / np.sqrt(len(errors))
    return {
        f"Reported less true gain, over {len(errors)} chips": f"{errors.mean():+.4f} ± {stderr:.4f}",
        "With no true gain, some row's own interval lies above zero": count(claims["row by row"]),
        "Some row's joint interval does": count(claims.jointly),
        "The conclusion claims a win": count(claims.wins),
    }


TABLES = {"verdicts": try_verdicts, "wins": try_wins, "ranges": try_ranges}
for name in sys.argv[1:] or TABLES:
    fill(PAGE, name, pd.DataFrame(TABLES[name]().items(), columns=["Trial", "Outcome"]))
