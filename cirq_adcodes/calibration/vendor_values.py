"""What the readers of vendors' calibrations share."""

import math
import statistics
from collections.abc import Iterable, Mapping, Sequence

import cirq

from cirq_adcodes.calibration.calibrated_parts import (
    ASSUMED_ONE_QUBIT_NS,
    ONE_QUBIT_NOTE,
    WORST_ERROR,
    Coupler,
    Qubit,
)
from cirq_adcodes.calibration.device import Device
from cirq_adcodes.calibration.qubit_labels import Pair, label_qubits, sort_pair

#: Qubits that live longer are ions or atoms, whose gates are a thousand times slower than the stand-in.
_LONGEST_SUPERCONDUCTING_T1_US = 5000


def keep_if_known(value: float | None) -> float | None:
    """The `value` as a float, or `None` if it is missing or not finite."""
    return None if value is None or not math.isfinite(value) else float(value)


def to_pauli_error(infidelity: float | None, qubits: int) -> float | None:
    """Vendors quote the average gate infidelity, which is d/(d + 1) of the Pauli error."""
    infidelity = keep_if_known(infidelity)
    return None if infidelity is None else min(infidelity * (1 + 2**-qubits), 1.0)


def build_qubit(values: Mapping[str, float | None], *, working: bool = True) -> Qubit:
    """A qubit from t1_us, t2_us, infidelity, readout_0to1, readout_1to0 and their mean, readout."""
    get = {name: keep_if_known(value) for name, value in values.items()}.get
    up, down = (
        get(name) if get(name) is not None else get("readout") for name in ("readout_0to1", "readout_1to0")
    )
    # IBM marks a gate that failed its calibration with an error of 1.
    dead = (
        not working
        or (to_pauli_error(get("infidelity"), 1) or 0) > WORST_ERROR
        or (up or 0) + (down or 0) >= 1
    )
    return Qubit(
        get("t1_us") or None, get("t2_us") or None, to_pauli_error(get("infidelity"), 1), up, down, dead
    )


def build_couplers(
    gates: Iterable[tuple[cirq.Qid, cirq.Qid, float | None, float | None]],
) -> dict[Pair, Coupler]:
    """Couplers from each direction's infidelity and duration. The faster direction is the native one."""
    directions: dict[Pair, list[Coupler]] = {}
    for a, b, infidelity, duration in gates:
        coupler = Coupler(
            to_pauli_error(infidelity, 2),
            keep_if_known(duration),
            (to_pauli_error(infidelity, 2) or 0) > WORST_ERROR,
        )
        directions.setdefault(sort_pair(a, b), []).append(coupler)
    return {
        pair: min(options, key=lambda c: (c.two_qubit_error is None, c.dead, c.two_qubit_ns or math.inf))
        for pair, options in sorted(directions.items())
    }


def build_vendor_device(
    name: str,
    qubits: Mapping[cirq.Qid, Mapping[str, float | None]],
    couplers: Mapping[Pair, Coupler],
    gate: str,
    broken: Sequence[cirq.Qid] = (),
) -> Device:
    """A device from the values that `build_qubit` takes, and the medians of the qubits' durations."""
    notes = ["The file does not say whether the device has feed-forward; it is taken to have none."]
    if gate not in ("cz", ""):
        notes.append(
            f"Circuits are compiled to CZ, which stands in for {gate}: they differ by single-qubit gates."
        )
    durations: dict[str, float] = {}
    for field in ("one_qubit_ns", "measure_ns", "reset_ns"):
        if values := [v for each in qubits.values() if (v := keep_if_known(each.get(field)))]:
            durations[field] = statistics.median(values)
            if max(values) > 1.001 * min(values):
                notes.append(f"{field} varies by qubit; the median stands in.")
    lifetimes = [t1 for each in qubits.values() if (t1 := keep_if_known(each.get("t1_us")))]
    superconducting = lifetimes and statistics.median(lifetimes) < _LONGEST_SUPERCONDUCTING_T1_US
    if "one_qubit_ns" not in durations and superconducting:
        durations["one_qubit_ns"] = ASSUMED_ONE_QUBIT_NS
        notes.append(ONE_QUBIT_NOTE)
    if "reset_ns" not in durations:
        notes.append("The file gives no reset time, so circuits use no reset.")
    if even := [
        q
        for q, v in qubits.items()
        if keep_if_known(v.get("readout")) and keep_if_known(v.get("readout_0to1")) is None
    ]:
        which = "all qubits" if len(even) == len(qubits) else f"qubits {label_qubits(even)}"
        notes.append(f"The file has one readout error for {which}; it is taken for both directions.")
    calibrations = {q: build_qubit(values, working=q not in broken) for q, values in sorted(qubits.items())}
    return Device(name, calibrations, couplers).changed(*notes, **durations)
