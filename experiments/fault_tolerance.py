"""The gadgets' coefficients, the rounds' pseudothresholds, and how far real devices are from them."""

from importlib.resources import files

import numpy as np
import pandas as pd
from _publish import fill, save_plot, save_table

import cirq_adcodes as ad
from cirq_adcodes.computation.named_gadgets import GADGETS

PAGE, CODE = "docs/fault-tolerance.md", "leung-4-1"
BOSTON = files("qiskit_ibm_runtime") / "fake_provider/backends/boston/props_boston.json"
STATES = {"1": "\\|1⟩", "+": "\\|±⟩", "+i": "\\|±i⟩", "mean": "Mean"}


def gadget_row(name):
    gadget = ad.fault_tolerant_gadget(CODE, name)
    check = ad.check_gadget(gadget)
    return {
        "Gadget": f"`{name}`",
        "Qubits": len(gadget.qubits),
        "Fatal places": f"{len(check.fatal)} of {len(check.places)}",
        "Coefficient of p²": f"{check.second_order:.6g}",
    }


def threshold_row(label, found, gadget="memory"):
    crossings = found.table[found.table.gadget == gadget].set_index("state").pseudothreshold
    cells = crossings.map(lambda p: "no crossing" if np.isnan(p) else f"{p:.2e}")
    return {"Test": label} | {heading: cells[state] for state, heading in STATES.items()}


def device_row(source, threshold):
    """Medians over the chip. The clock charges a round five dampings: three steps and a measurement."""
    device = ad.get_device(source)
    t1_ns = 1000 * np.median([device.qubits[qubit].t1_us for qubit in device.usable_qubits])
    couplers = device.usable_couplers.values()
    gate_ns = np.median([coupler.two_qubit_ns for coupler in couplers])
    round_ns = 2 * gate_ns + device.one_qubit_ns + device.measure_ns + device.reset_ns + device.latency
    chances = {
        "Damping in a CZ": -np.expm1(-gate_ns / t1_ns),
        "Damping in a fifth of a round": -np.expm1(-round_ns / 5 / t1_ns),
        "Error of a CZ": np.median([coupler.two_qubit_error for coupler in couplers]),
        "Misread": np.median([device.qubits[qubit].misreads() for qubit in device.usable_qubits], 0).mean(),
    }
    return {"Device": f"`{device.name}`"} | {
        name: f"{p:.1e} ({p / threshold:.1f}×)" for name, p in chances.items()
    }


def memory_row(device):
    row = {"Device": f"`{device}`"}
    for style in ("in-place", "ancilla", "fault-tolerant"):
        found = ad.predict(CODE, device, "20us", 1, control="feed-forward", round_style=style).iloc[0]
        row[f"`{style}`"] = f"{found.fidelity:.4f} ({found.gain:+.4f})"
    return row


fill(PAGE, "gadgets", pd.DataFrame(map(gadget_row, GADGETS)))

ours, published = ad.pseudothresholds(CODE), ad.pseudothresholds(CODE, "published")
long = ad.pseudothresholds(CODE, rounds=100)
save_plot("thresholds", ad.plot_thresholds(ours))
save_table(
    "thresholds",
    pd.concat(each.table.assign(design=each.design, rounds=each.rounds) for each in (published, ours, long)),
)
rows = [
    threshold_row("Memory, published round, recomputed", published),
    threshold_row("Memory, flipping round", ours),
    threshold_row("Memory, 100 flipping rounds", long),
    threshold_row("CZ, flipping round", ours, "CZ"),
]
fill(PAGE, "thresholds", pd.DataFrame(rows))

mean = ours.table.query("gadget == 'memory' and state == 'mean'").pseudothreshold.item()
fill(PAGE, "devices", pd.DataFrame(device_row(source, mean) for source in ("willow_pink", BOSTON)))
fill(PAGE, "memory", pd.DataFrame(map(memory_row, ("damping_only", "square_grid", "willow_pink"))))
