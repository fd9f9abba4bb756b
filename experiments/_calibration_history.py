"""Four IBM processors on many days. calibration_drift.py says where the files come from."""

from collections.abc import Iterator
from datetime import datetime, timedelta
from functools import cache
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import cirq_adcodes as ad
from cirq_adcodes.calibration.drift import Drift
from cirq_adcodes.calibration.drift_learning import pool_drift
from cirq_adcodes.calibration.history_files import DatedCalibration, add_history, read_history

#: The last two have only T1 and T2, so no circuit can be predicted on them.
CHIPS = ("torino", "brisbane", "fez", "marrakesh")
#: Files that are closer in time mostly repeat each other's values.
SHORTEST_GAP, LONGEST_GAP = timedelta(days=0.4), timedelta(days=4)


class NextCalibration(NamedTuple):
    """A calibration whose drift has seen nothing later than itself, and the one that followed."""

    chip: str
    date: datetime
    before: ad.Device
    after: ad.Device


@cache
def read_chip(folder: Path, chip: str) -> list[DatedCalibration]:
    """The calibrations of one chip, by date."""
    return read_history(sorted(folder.glob(f"ibm_{chip}_*.csv")), ad.get_device)


@cache
def pool_chips(folder: Path, left_out: str | None = None) -> Drift:
    """The typical drift, from every chip but the one that is `left_out`."""
    return pool_drift([each.device for each in read_chip(folder, chip)] for chip in CHIPS if chip != left_out)


def list_next_calibrations(
    folder: Path, chips=CHIPS[:2], earlier_days: int = 0, stride: int = 1
) -> Iterator[NextCalibration]:
    """Each pair of consecutive calibrations that are 0.4 to 4 days apart.

    The first of a pair has the drift of the other three chips. With `earlier_days`, it also learns from up to
    that many of its own earlier calibrations, as `get_device` does from a history. A `stride` takes only
    every so many days.
    """
    for chip in chips:
        series, typical = read_chip(folder, chip), pool_chips(folder, chip)
        for index, (before, after) in list(enumerate(pairwise(series)))[::stride]:
            start, end = (datetime.strptime(each.date, "%Y%m%d%H%M%S") for each in (before, after))
            if not SHORTEST_GAP <= end - start <= LONGEST_GAP or _is_repeat(before.device, after.device):
                continue
            earlier = [each.device for each in series[max(index - earlier_days, 0) : index]]
            device = before.device.changed(drift=typical)
            if not all(_is_repeat(each, device) for each in earlier):
                device = add_history(device, earlier, typical)
            yield NextCalibration(chip, start, device, after.device)


def _is_repeat(a: ad.Device, b: ad.Device) -> bool:
    """Such a pair would count as a success for any forecast."""
    return all(a.qubits[qubit].t2_us == b.qubits[qubit].t2_us for qubit in a.qubits)
