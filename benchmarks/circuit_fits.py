"""Fitting a device to a user's circuits, against reading them and predicting them once."""

import logging
import runpy
import tempfile
from pathlib import Path

import cirq
import numpy as np
from predictions import Growth

import cirq_adcodes as ad

DEVICE, SHOTS = "line", 100_000
#: Leakage is hidden too and is not fitted, so that the fit must widen its errors, as on a real chip.
HIDDEN = ("gamma_per_us", "readout_1to0", "preparation_error", "two_qubit_error", "leaked_population")
_REPETITION = runpy.run_path(Path(__file__).parents[1] / "experiments" / "_repetition.py")


def _write_circuits():
    folder = tempfile.TemporaryDirectory()
    return folder, _REPETITION["write_circuits"](Path(folder.name))


def read_and_predict():
    (folder, paths), device = _write_circuits(), ad.get_device(DEVICE)
    # The folder lasts for as long as the function refers to it.
    return lambda _=folder: [
        len(ad.predict_circuit(ad.read_circuit(path), device)) for path in paths.values()
    ]


def fit():
    logging.getLogger("cirq_adcodes").setLevel(logging.ERROR)
    (folder, paths), device, rng = _write_circuits(), ad.get_device(DEVICE), np.random.default_rng(0)
    chip = _REPETITION["hide_chip"](device, cirq.LineQubit.range(5), HIDDEN, rng)
    circuits = {name: ad.read_circuit(path) for name, path in paths.items()}
    counts = _REPETITION["draw_counts"](circuits, chip, SHOTS, rng)
    return lambda: ad.DeviceFit(folder.name, counts, device).reduced_chi2


FITS = [Growth("`fit_device`, over reading and predicting its circuits", 20, fit, read_and_predict)]
