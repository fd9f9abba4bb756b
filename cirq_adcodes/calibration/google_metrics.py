"""Google's calibrations, from cirq-google or saved with `cirq.to_json`."""

from __future__ import annotations

import math
import statistics
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import cirq

from cirq_adcodes.calibration.calibrated_parts import Coupler, Qubit
from cirq_adcodes.calibration.device import Device
from cirq_adcodes.calibration.qubit_labels import label_qubit, label_qubits, parse_qubit, sort_pair

if TYPE_CHECKING:
    import cirq_google

VIRTUAL_MACHINES = ("willow_pink", "weber", "rainbow")

Metrics = Mapping[str, Mapping[tuple[cirq.Qid, ...], float]]

_ONE_QUBIT_NS = 25.0
#: Two-qubit gate, measurement and reset, as in cirq-google's noise model. Its Sycamore
#: specifications give 4 ms for a measurement and reject resets.
_DURATIONS_NS = {
    "cz": (42.0, 600.0, 160.0),
    "sycamore": (12.0, 4000.0, None),
    "sqrt_iswap": (32.0, 4000.0, None),
}
#: The names in Google's current documentation, with those of the snapshots in cirq-google.
_CURRENT_NAMES = {
    "p00_error": "zero_error",
    "p11_error": "one_error",
    "rb_pauli_error_per_gate": "sq_rb_pauli_error",
}
#: This one has its single-qubit share removed already.
_INFERRED_CZ = "cz_inferred_gate_error_pauli"


def load_shipped(processor: str, gate: str | None) -> Device:
    """The median calibration that cirq-google ships for a `processor`."""
    from cirq_google import engine

    metrics = _read_metrics(engine.load_median_device_calibration(processor))
    return _build_device(processor, metrics, gate).changed(processor=processor)


def _read_metrics(calibration: cirq_google.Calibration) -> Metrics:
    metrics: dict[str, dict[tuple[cirq.Qid, ...], float]] = {}
    for name in calibration:
        for targets, values in calibration[name].items():
            if values and not isinstance(values[0], str):
                metrics.setdefault(name, {})[tuple(map(parse_qubit, targets))] = float(values[0])
    return metrics


def from_calibration(calibration: cirq_google.Calibration, name: str, gate: str | None) -> Device:
    """The device in one of cirq-google's calibration objects."""
    device = _build_device(name, _read_metrics(calibration), gate)
    note = f"The calibration has no durations; those of Google's {device.gate} processors stand in."
    return device.changed(note).checked()


def fetch_calibration(processor: cirq_google.engine.AbstractProcessor) -> cirq_google.Calibration | None:
    """The calibration of a processor's default configuration, or its own if it has no configuration."""
    import cirq_google

    config = processor.get_config() if isinstance(processor, cirq_google.EngineProcessor) else None
    return processor.get_current_calibration() if config is None else config.calibration


def from_processor(processor: cirq_google.engine.AbstractProcessor, gate: str | None) -> Device:
    """The device that a `processor` reports now."""
    name = getattr(processor, "processor_id", "processor")
    calibration = fetch_calibration(processor)
    if calibration is None:
        raise ValueError(f"The processor {name} has no calibration.")
    device = from_calibration(calibration, name, gate)
    return device.changed(processor=name) if name in VIRTUAL_MACHINES else device


def from_json(document: Mapping[str, Any], name: str, gate: str | None) -> Device:
    """The device in a calibration that `cirq.to_json` has saved."""
    snapshot = document["metrics"]
    metrics: dict[str, dict[tuple[cirq.Qid, ...], float]] = {}
    for metric in snapshot["metrics"] if isinstance(snapshot, dict) else snapshot:
        for kind, value in (metric.get("values") or [{}])[0].items():
            if not kind.startswith("str"):
                targets = tuple(map(parse_qubit, metric.get("targets", ())))
                metrics.setdefault(metric["name"], {})[targets] = float(value)
    device = _build_device(name, metrics, gate)
    return device.changed(f"The file has no durations; those of Google's {device.gate} processors stand in.")


def _build_device(name: str, metrics: Metrics, gate: str | None) -> Device:
    def read_per_qubit(metric: str) -> dict[cirq.Qid, float]:
        values = metrics.get(_CURRENT_NAMES.get(metric, "")) or metrics.get(f"single_qubit_{metric}", {})
        return {key[0]: value for key, value in values.items() if math.isfinite(value)}

    covered = {
        kind: cycles
        for kind in _DURATIONS_NS
        for style in ("", "parallel_")
        if (cycles := metrics.get(f"two_qubit_{style}{kind}_gate_xeb_pauli_error_per_cycle"))
    }
    inferred = {pair: value for pair, value in metrics.get(_INFERRED_CZ, {}).items() if math.isfinite(value)}
    if inferred:
        covered = {"cz": inferred} | {kind: cycles for kind, cycles in covered.items() if kind != "cz"}
    gate = gate or next(iter(covered), "cz")
    if gate not in covered:
        raise ValueError(
            f"The calibration of {name} covers {', '.join(covered) or 'no two-qubit gate'}, not {gate}."
        )

    t1, error = read_per_qubit("idle_t1_micros"), read_per_qubit("rb_pauli_error_per_gate")
    incoherent = read_per_qubit("rb_incoherent_error_per_gate")
    dephasing = {
        q: 3e3 * incoherent[q] / _ONE_QUBIT_NS - 1 / t1[q] for q in t1 if q in incoherent and t1[q] > 0
    }
    notes = [
        "The calibration has no T2. As in Cirq, dephasing is inferred from the incoherent error of "
        "single-qubit benchmarking less its T1 share. It is not a measured idle dephasing time.",
        "A two-qubit error is the XEB error per cycle less the two single-qubit gates of a cycle. "
        "Its coherent part is treated as depolarising.",
    ]
    if not dephasing:
        del notes[0]
    if unphysical := [q for q, rate in dephasing.items() if rate <= 0]:
        median = max(statistics.median(dephasing.values()), 0)
        dephasing |= dict.fromkeys(unphysical, median)
        notes.append(
            f"The inference gives no dephasing on qubits {label_qubits(sorted(unphysical))}; the "
            f"median stands in."
        )

    p00, p11 = read_per_qubit("p00_error"), read_per_qubit("p11_error")
    qubits = {
        q: Qubit(
            t1.get(q),
            1 / (0.5 / t1[q] + dephasing[q]) if q in dephasing else None,
            error.get(q),
            p00.get(q),
            p11.get(q),
        )
        for q in sorted({*t1, *error, *p00, *(q for pair in covered[gate] for q in pair)})
    }
    two_qubit_ns, measure_ns, reset_ns = _DURATIONS_NS[gate]
    by_pair = {sort_pair(a, b): cycle for (a, b), cycle in sorted(covered[gate].items())}
    own = {(a, b): cycle - error.get(a, 0) - error.get(b, 0) for (a, b), cycle in by_pair.items()}
    if covered[gate] is inferred:
        own = by_pair
    couplers = {pair: Coupler(own[pair] if own[pair] > 0 else by_pair[pair], two_qubit_ns) for pair in own}
    if whole := ["-".join(map(label_qubit, pair)) for pair in own if own[pair] <= 0]:
        notes.append(
            f"The subtraction leaves no error on couplers {' '.join(whole)}; they keep the whole cycle's."
        )
    return Device(name, qubits, couplers, gate, _ONE_QUBIT_NS, measure_ns, reset_ns, assumptions=tuple(notes))
