"""Repetition codes on ibm_hanoi: each line of qubits is fitted on some circuits, and tested on the others."""

from pathlib import Path

import pandas as pd

import cirq_adcodes as ad

#: The time step in which the circuits count their delays.
DT_NS = 2 / 9


class Hanoi:
    """The published circuits and counts, and the chip's calibration of five weeks later."""

    def __init__(self, folder: Path):
        self.folder = folder
        self.device = ad.get_device(folder / "ibm_hanoi-2022-05-18.json", assume={"dt_ns": DT_NS})
        self.listing = pd.read_csv(folder / "circuits.csv", dtype=str)
        self.counts = pd.read_csv(folder / "counts.csv", dtype={"bitstring": str})

    def select(self, line, *, echoes, plus=False):
        """The circuits of one line that store 0 or 1, or else |+⟩, and their counts."""
        listing = self.listing[self.listing.line == line]
        names = listing.circuit[((listing.echoes != "none") == echoes) & ((listing.state == "+") == plus)]
        circuits = {name: self.folder / "circuits" / f"{name}.qasm" for name in names}
        return circuits, self.counts[self.counts.circuit.isin(names)]
