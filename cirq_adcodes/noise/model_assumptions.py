"""What a prediction takes for granted, in words."""

from cirq_adcodes.calibration.calibrated_parts import OPTIONAL_QUBIT_FIELDS
from cirq_adcodes.calibration.device import Device

MODEL_ASSUMPTIONS = (
    "The model has no crosstalk but ZZ, no coherent gate error, no drift within a shot, and leakage only "
    "where the device gives it. Qubits that a circuit does not use stay in |0⟩.",
    "A gate's calibrated error covers all that happens to its own qubits meanwhile. Z rotations are "
    "virtual and free.",
)


def _list_unknown_values(device: Device) -> list[str]:
    """Each optional field that some part lacks, and on how many if not on all."""
    qubits = [device.qubits[qubit] for qubit in device.usable_qubits]
    values = {
        name: [getattr(q, name) for q in qubits] for name in OPTIONAL_QUBIT_FIELDS if name != "t2_ramsey_us"
    }
    values["detuning_spread_khz"] = [qubit.spread_khz for qubit in qubits]
    values["zz_khz"] = [coupler.zz_khz for coupler in device.couplers.values()]
    found = []
    for name, column in values.items():
        unknown = column.count(None)
        if unknown:
            found.append(name if unknown == len(column) else f"{name} ({unknown} of {len(column)})")
    return found


def list_assumptions(device: Device, feed_forward: bool) -> list[str]:
    """All that a prediction takes for granted, with or without feed-forward."""
    notes = []
    if feed_forward and not device.feed_forward:
        notes.append(
            f"{device.name} accepts no classically controlled gates, so the feed-forward circuits "
            "are beyond what that device accepts. Static or coherent control would run on it."
        )
    if feed_forward and device.latency_ns is None:
        notes.append(f"The calibration has no feed-forward latency; {device.latency:g} ns stands in.")
    unknown = _list_unknown_values(device)
    if unknown:
        notes.append(
            f"These are unknown and are left out, which makes a prediction optimistic: {', '.join(unknown)}. "
            "`adcodes characterize` measures them."
        )
    return [*notes, *device.notes(), *MODEL_ASSUMPTIONS]
