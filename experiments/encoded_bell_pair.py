"""A Bell pair that is made, stored and read on encoded qubits, against one on bare qubits."""

from functools import partial

import cirq
import pandas as pd
from _publish import fill

import cirq_adcodes as ad
from cirq_adcodes.computation.bare_rival import find_best_rival

A, B = cirq.LineQubit.range(2)
TURNS = {"XX": cirq.H, "YY": cirq.X**0.5, "ZZ": None}


def build_circuit(basis, wait_us):
    turns = [TURNS[basis].on_each(A, B)] if TURNS[basis] else []
    wait = cirq.wait(A, B, micros=wait_us)
    return cirq.Circuit.from_moments(cirq.H(A), cirq.CNOT(A, B), wait, *turns, cirq.measure(A, B, key="m"))


def sum_wrong_parity(basis, table):
    return table.probability[table.m.isin([1, 2]) != (basis == "YY")].sum()


def compute_fidelity(device, wait_us, code=None, round_every=0):
    """(1 + XX − YY + ZZ) / 4, from the chance of the wrong parity in each basis."""
    wrong = 0
    for basis in TURNS:
        circuit, score = build_circuit(basis, wait_us), partial(sum_wrong_parity, basis)
        if code is None:
            wrong += score(find_best_rival(circuit, ad.get_device(device), ["m"], score).prediction)
        else:
            wrong += score(ad.encode_circuit(circuit, code, round_every=round_every).probabilities(device))
    return f"{1 - wrong / 2:.4f}"


rows = []
for device in ("damping_only", "willow_pink"):
    for wait_us in (0, 5, 20):
        row = {"Device": f"`{device}`", "Wait": f"{wait_us} µs", "Bare": compute_fidelity(device, wait_us)}
        for code, name in (("leung-4-1", "Two [4,1]"), ("pair-6-2", "One [6,2]")):
            # The wait is the third moment, so this puts one round after it.
            for round_every, suffix in ((0, ""), (3, ", with a round")):
                row[name + suffix] = compute_fidelity(device, wait_us, code, round_every)
        rows.append(row)
fill("docs/computing.md", "bell", pd.DataFrame(rows))
