"""The gadgets' coefficients, the rounds' pseudothresholds, and how far real devices are from them."""

from importlib.resources import files

import cirq
import numpy as np
import pandas as pd
from _publish import fill, save_plot, save_table

import cirq_adcodes as ad
from cirq_adcodes.computation.named_gadgets import GADGETS

PAGE, CODE = "docs/fault-tolerance.md", "leung-4-1"
BOSTON = files("qiskit_ibm_runtime") / "fake_provider/backends/boston/props_boston.json"
STATES = {"1": "\\|1⟩", "+": "\\|±⟩", "+i": "\\|±i⟩", "mean": "Mean"}


def charge_for(design, is_free):
    """The round with a step charged for each moment that `is_free`, by an identity on a spare qubit."""
    circuit = ad.fault_tolerant_round(CODE, design)
    tick = cirq.I(cirq.LineQubit(len(circuit.all_qubits())))
    return cirq.Circuit.from_moments(*(moment + tick if is_free(moment) else moment for moment in circuit))


def describe_clock(label, is_free):
    means = []
    for design in ("flipping", "published"):
        table = ad.pseudothresholds(CODE, charge_for(design, is_free)).table
        means.append(table.set_index("state").pseudothreshold["mean"])
    return {
        "Clock": label,
        "Flipping": f"{means[0]:.2e}",
        "Published": f"{means[1]:.2e}",
        "Ratio": f"{means[0] / means[1]:.1f}",
    }


def describe_gadget(name):
    gadget = ad.fault_tolerant_gadget(CODE, name)
    check = ad.check_gadget(gadget)
    return {
        "Gadget": f"`{name}`",
        "Qubits": len(gadget.qubits),
        "Fatal places": f"{len(check.fatal)} of {len(check.places)}",
        "Coefficient of p²": f"{check.second_order:.6g}",
    }


def describe_threshold(label, found, gadget="memory"):
    crossings = found.table[found.table.gadget == gadget].set_index("state").pseudothreshold
    cells = crossings.map(lambda p: "no crossing" if np.isnan(p) else f"{p:.2e}")
    return {"Test": label} | {heading: cells[state] for state, heading in STATES.items()}


def describe_device(source, threshold):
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


def describe_memory(device):
    row = {"Device": f"`{device}`"}
    for style in ("in-place", "ancilla", "fault-tolerant"):
        found = ad.predict(CODE, device, "20us", 1, control="feed-forward", round_style=style).iloc[0]
        row[f"`{style}`"] = f"{found.fidelity:.4f} ({found.gain:+.4f})"
    return row


fill(PAGE, "gadgets", pd.DataFrame(map(describe_gadget, GADGETS)))

ours, published = ad.pseudothresholds(CODE), ad.pseudothresholds(CODE, "published")
long = ad.pseudothresholds(CODE, rounds=100)
save_plot("thresholds", ad.plot_thresholds(ours))
save_table(
    "thresholds",
    pd.concat(each.table.assign(design=each.design, rounds=each.rounds) for each in (published, ours, long)),
)
rows = [
    describe_threshold("Memory, published round, recomputed", published),
    describe_threshold("Memory, flipping round", ours),
    describe_threshold("Memory, 100 flipping rounds", long),
    describe_threshold("CZ, flipping round", ours, "CZ"),
]
fill(PAGE, "thresholds", pd.DataFrame(rows))
clocks = {
    "As above": lambda moment: False,
    "A reset takes a step": lambda moment: all(op.gate == cirq.ResetChannel() for op in moment),
    "A branch not taken takes its time": lambda moment: all(op.classical_controls for op in moment),
}
fill(PAGE, "clocks", pd.DataFrame(describe_clock(*each) for each in clocks.items()))

mean = ours.table.query("gadget == 'memory' and state == 'mean'").pseudothreshold.item()
fill(PAGE, "devices", pd.DataFrame(describe_device(source, mean) for source in ("willow_pink", BOSTON)))
fill(PAGE, "memory", pd.DataFrame(map(describe_memory, ("damping_only", "square_grid", "willow_pink"))))
