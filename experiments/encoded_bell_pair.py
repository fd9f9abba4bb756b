"""A Bell pair that is made, stored and read on encoded qubits, against one on bare qubits."""

import cirq
import pandas as pd
from _publish import fill

import cirq_adcodes as ad

A, B = cirq.LineQubit.range(2)
TURNS = {"XX": cirq.H, "YY": cirq.X**0.5, "ZZ": None}


def circuit(basis, wait_us):
    turns = [TURNS[basis].on_each(A, B)] if TURNS[basis] else []
    wait = cirq.wait(A, B, micros=wait_us)
    return cirq.Circuit.from_moments(cirq.H(A), cirq.CNOT(A, B), wait, *turns, cirq.measure(A, B, key="m"))


def bell_fidelities(code, device, wait_us, round_every):
    """(1 + XX − YY + ZZ) / 4, from the chance of the wrong parity in each basis."""
    wrong = 0
    for basis in TURNS:
        table = ad.encode_circuit(circuit(basis, wait_us), code, round_every=round_every).compare(device)
        wrong += table[table.ideal < 1e-9][["encoded", "bare"]].sum()
    return 1 - wrong / 2


rows = []
for device in ("damping_only", "willow_pink"):
    for wait_us in (0, 5, 20):
        row = {"Device": f"`{device}`", "Wait": f"{wait_us} µs"}
        for code, name in (("leung-4-1", "Two [4,1]"), ("pair-6-2", "One [6,2]")):
            # The wait is the third moment, so this puts one round after it.
            for round_every, suffix in ((0, ""), (3, ", with a round")):
                found = bell_fidelities(code, device, wait_us, round_every)
                row |= {"Bare": f"{found.bare:.4f}", name + suffix: f"{found.encoded:.4f}"}
        rows.append(row)
fill("docs/computing.md", "bell", pd.DataFrame(rows))
