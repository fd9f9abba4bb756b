"""Draws the typical drift from IBM's calibrations, and tests it on chips and days that it has not seen."""

import numpy as np
import pandas as pd
import tomli_w
from _calibration_history import CHIPS, list_next_calibrations, pool_chips
from _publish import fill, hardware_data

from cirq_adcodes.calibration.coordinates import Value, read_working_parts
from cirq_adcodes.calibration.drift import TRACKED_VALUES, TYPICAL_FILE
from cirq_adcodes.calibration.uncertainty import draw_values

PAGE = "docs/devices.md"
FOLDER = hardware_data(PAGE) / "calibration-history"
CREDIT = """\
# The drift of ibm_torino, ibm_brisbane, ibm_fez and ibm_marrakesh together, as drift.py defines it.
# experiments/calibration_drift.py writes this file. Its statistics are drawn from IBM's calibrations, kept in
# SteveTipp/Qwork.github.io at 10cb28f9 (MIT) and, for T1 and T2 of the last two chips, by Thomas Wicht in
# Kesendo/R-equals-C-Psi-squared at 29d09d29 (CC BY 4.0).
"""
HEADINGS = dict(zip(TRACKED_VALUES, ["T1", "Tφ", "1-qubit", "readout", "readout", "2-qubit"], strict=True))


def check_ranges(pair):
    """For each value that was measured again, whether its 95% range held it, and whether it was lucky."""
    for name in TRACKED_VALUES:
        old, new = (read_working_parts(device, name) for device in (pair.before, pair.after))
        parts = [part for part in old if new.get(part, old[part]) != old[part]]
        if parts:
            draws = draw_values(pair.before, [Value(name, part) for part in parts], 1000, 0, drift=True)
            low, high = np.quantile(draws, [0.025, 0.975], axis=0)
            before, after = (np.array([numbers[part] for part in parts]) for numbers in (old, new))
            held, lucky = (low <= after) & (after <= high), before <= np.quantile(before, 0.1)
            yield pd.DataFrame({"chip": pair.chip, "value": HEADINGS[name], "held": held, "lucky": lucky})


TYPICAL_FILE.write_text(CREDIT + tomli_w.dumps(pool_chips(FOLDER).to_toml()), "utf-8")
rows = {}
for source, days in {"other chips": 0, "1 earlier day too": 1, "10 earlier days too": 10}.items():
    # Of the two chips with 91 days, every fifth is tested, so that they do not outweigh the others.
    pairs = [
        *list_next_calibrations(FOLDER, CHIPS[:2], days),
        *list_next_calibrations(FOLDER, CHIPS[2:], days, 5),
    ]
    checks = pd.concat(table for pair in pairs for table in check_ranges(pair))
    rows[source] = {
        **checks.groupby("value", sort=False).held.mean(),
        "best tenth": checks[checks.lucky].held.mean(),
        "worst chip": checks.groupby("chip").held.mean().min(),
    }
    print(source, checks.groupby(["chip", "value"]).held.mean().unstack().round(3), sep="\n")
fill(PAGE, "drift", pd.DataFrame(rows).T.map("{:.0%}".format).reset_index(names="drift learnt from"))
