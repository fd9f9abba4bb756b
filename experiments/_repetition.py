"""A repetition code with two rounds on qubits 0 to 4, and simulated counts of it on hidden chips."""

import numpy as np
import pandas as pd

import cirq_adcodes as ad
from cirq_adcodes.calibration.values import RANGES, list_values, read_value, replace_values


def write_circuits(folder, waits_us=(0.3, 30)):
    """OpenQASM files that store 0 and 1 for each wait. Qubits 1 and 3 are ancillas, and are not reset."""
    paths = {}
    for state in (0, 1):
        for wait in waits_us:
            entangle = "cx $0, $1; cx $2, $3; cx $2, $1; cx $4, $3; barrier;"
            lines = [
                'OPENQASM 3.0; include "stdgates.inc"; bit[7] c;',
                "x $0; x $2; x $4;" * state,
                f"{entangle} c[0] = measure $1; c[1] = measure $3; barrier;",
                *(f"delay[{wait}us] ${qubit};" for qubit in range(5)),
                f"{entangle} c[2] = measure $1; c[3] = measure $3; barrier;",
                "c[4] = measure $0; c[5] = measure $2; c[6] = measure $4;",
            ]
            path = paths[f"{state}-{wait}us"] = folder / f"{state}-{wait}us.qasm"
            path.write_text("\n".join(lines))
    return paths


def hide_chip(device, qubits, names, rng):
    """The device with each value of these `names` from half to twice its own, or else its typical, size."""
    values = [value for value in list_values(device, qubits) if value.name in names]
    sizes = [read_value(device, value) or RANGES[value.name].typical for value in values]
    return replace_values(
        device, dict(zip(values, sizes * 2 ** rng.uniform(-1, 1, len(values)), strict=True))
    )


def draw_counts(circuits, chip, shots, rng):
    """A table of counts in Qiskit's bit order, for circuits that `read_circuit` gave."""
    sampler, tables = ad.DeviceSampler(chip, seed=rng), []
    for name, circuit in circuits.items():
        records = sampler.run(circuit, repetitions=shots).measurements
        numbers = sum(records[f"bit{bit}"][:, 0].astype(int) << bit for bit in range(len(records)))
        seen, counts = np.unique(numbers, return_counts=True)
        strings = [f"{number:0{len(records)}b}" for number in seen]
        tables.append(pd.DataFrame({"circuit": name, "bitstring": strings, "count": counts}))
    return pd.concat(tables, ignore_index=True)
