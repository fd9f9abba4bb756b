"""Amazon Braket's device properties, by their standardized section."""

from collections.abc import Mapping
from typing import Any

from cirq_adcodes.calibration.device import Device
from cirq_adcodes.calibration.qubit_labels import qubit_named
from cirq_adcodes.calibration.vendor_values import couplers_from, vendor_device
from cirq_adcodes.support.units import NANOSECONDS


def _microseconds(time: Mapping[str, Any] | None) -> float | None:
    if not time or time.get("value") is None:
        return None
    return time["value"] * NANOSECONDS[time.get("unit", "S").lower()] / 1e3


def _qubit(properties: Mapping[str, Any]) -> dict[str, float | None]:
    figures = {f["fidelityType"]["name"]: f["fidelity"] for f in properties.get("oneQubitFidelity", ())}

    def complement(*names: str) -> float | None:
        return next((1 - figures[name] for name in names if figures.get(name) is not None), None)

    return {
        "t1_us": _microseconds(properties.get("T1")),
        "t2_us": _microseconds(properties.get("T2")),
        "infidelity": complement("SIMULTANEOUS_RANDOMIZED_BENCHMARKING", "RANDOMIZED_BENCHMARKING"),
        # These two are errors, though they are stored under `fidelity`.
        "readout_0to1": figures.get("READOUT_ERROR_0_TO_1"),
        "readout_1to0": figures.get("READOUT_ERROR_1_TO_0"),
        "readout": complement("READOUT"),
    }


def from_properties(document: Mapping[str, Any], name: str) -> Device:
    standard = document["standardized"]
    qubits = {qubit_named(label): _qubit(p) for label, p in standard["oneQubitProperties"].items()}
    graph = document.get("paradigm", {}).get("connectivity", {}).get("connectivityGraph", {})
    pairs: dict[tuple[str, ...], float | None] = {(a, b): None for a, others in graph.items() for b in others}
    for label, properties in standard.get("twoQubitProperties", {}).items():
        cz = (g["fidelity"] for g in properties["twoQubitGateFidelity"] if g["gateName"].upper() == "CZ")
        pairs[tuple(label.split("-"))] = next((1 - f for f in cz if f is not None), None)
    couplers = couplers_from((qubit_named(a), qubit_named(b), error, None) for (a, b), error in pairs.items())
    absent: dict = {qubit: {} for pair in couplers for qubit in pair if qubit not in qubits}
    return vendor_device(name, qubits | absent, couplers, "cz")
