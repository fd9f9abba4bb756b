"""The distribution of any compiled circuit under the whole noise model."""

from __future__ import annotations

import re
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any

import cirq
import numpy as np
import pandas as pd

from cirq_adcodes.calibration.device import Device
from cirq_adcodes.calibration.named_devices import DeviceLike, get_device
from cirq_adcodes.noise.model_assumptions import list_assumptions
from cirq_adcodes.noise.timeline import build_timeline
from cirq_adcodes.prediction.circuit_sets import CircuitSet
from cirq_adcodes.prediction.families import Chances, Sampling, name_measured_bits
from cirq_adcodes.prediction.stacking import Request
from cirq_adcodes.simulation.kraus_program import make_key_column
from cirq_adcodes.support.errors import check_choice, notices
from cirq_adcodes.support.sweep import as_list

#: A chance below this is rounding error.
_IMPOSSIBLE = 1e-15


def name_bits_by_key(circuit: cirq.AbstractCircuit) -> dict[str, list[list[str]]]:
    """For each key, the names of its bits each time that it is measured."""
    gates = [op.gate for op in circuit.all_operations() if isinstance(op.gate, cirq.MeasurementGate)]
    found: dict[str, list[list[str]]] = {}
    for gate, names in zip(gates, name_measured_bits(gates), strict=True):
        found.setdefault(gate.key, []).append(names)
        if len(names) != len(found[gate.key][0]):
            raise ValueError(f"The key {gate.key} is measured on different numbers of qubits.")
    return found


def _select_bits(circuit: cirq.AbstractCircuit, keys: Sequence[str]) -> dict[str, list[list[str]]]:
    """As `name_bits_by_key`, for these `keys`. Among them `m[3]` stands for one bit of the key `m`."""
    names, found = name_bits_by_key(circuit), {}
    for key in keys:
        part = re.fullmatch(r"(.+)\[(\d+)\]", str(key))
        if key in names or not part or part[1] not in names:
            check_choice("measurement key", key, names)
            found[key] = names[key]
        elif part[1] in keys:
            raise ValueError(f"Ask for the key {part[1]} or for some of its bits, not for both.")
        elif int(part[2]) >= len(names[part[1]][0]):
            raise ValueError(f"There is no bit {key}, as that key has {len(names[part[1]][0])} bits.")
        else:
            found[key] = [[each[int(part[2])]] for each in names[part[1]]]
    return found


def predict_keys(
    circuit: cirq.AbstractCircuit,
    device: Device,
    keys: Sequence[str],
    sampling: Sampling | None = None,
    postselect: Mapping[str, int] | None = None,
) -> Chances:
    """The records of these `keys` that can occur, with their bits side by side, and their chances."""
    for key in postselect or ():
        check_choice("measurement key", key, name_bits_by_key(circuit))
    bits = [name for names in _select_bits(circuit, keys).values() for each in names for name in each]
    request = Request(circuit, bits, postselect or {}, drops_flagged=True)
    (found,) = CircuitSet([request], device).predict(sampling or Sampling()).chances
    kept = found.chances > _IMPOSSIBLE
    if postselect:
        kept &= found.bits[:, 0] == 0
    return Chances(bits, found.bits[kept, bool(postselect) :], found.estimates[:, kept])


def check_key_names(keys: Iterable[str]) -> None:
    """Raises if a key has the name of another column of the table."""
    if {"probability", "stderr"} & set(keys):
        raise ValueError("A key named `probability` or `stderr` would hide that column. Rename it.")


def describe_prediction(circuit: cirq.AbstractCircuit, device: Device, found: Chances) -> dict[Hashable, Any]:
    """What a table of predicted chances says of itself."""
    feed_forward = any(op.classical_controls for op in circuit.all_operations())
    return {
        "method": "exact" if found.is_exact else "estimate",
        "optimistic": device.unknown_terms(circuit.all_qubits()),
        "assumptions": list_assumptions(device, feed_forward),
    }


def predict_circuit(
    circuit: cirq.AbstractCircuit,
    device: DeviceLike,
    keys: Sequence[str] | None = None,
    *,
    postselect: Mapping[str, int] | None = None,
    draws: int = 4096,
    seed: int = 0,
) -> pd.DataFrame:
    """The distribution of a compiled circuit's measurements under the device's whole noise model.

    The table is that of `ExactSimulator.probabilities`: a column for each key, and `probability`. It is
    exact unless the average over slow noise had to be sampled. Then it also has a column `stderr`,
    and its `attrs["method"]` is `estimate`. `attrs["optimistic"]` names any terms that the device's
    calibration lacks, and `attrs["assumptions"]` lists all that is taken for granted.

    Args:
        circuit: On the device's qubits and couplers, with no noise added.
        device: A device, its name or its file.
        keys: The measurements to predict; by default all. `m[3]` is bit 3 of the key `m`. Only what can
            affect them is worked out, so a few bits of a very wide circuit are cheap.
        postselect: Counts only the shots in which each of these keys always has this value.
        draws: How many values of the slow noise to average over, if that has no closed form.
        seed: Fixes those draws.

    >>> qubit = cirq.LineQubit(0)
    >>> device = get_device("line", assume={"detuning_khz": 25})
    >>> ramsey = cirq.Circuit(cirq.H(qubit), cirq.wait(qubit, micros=20), cirq.H(qubit))
    >>> predict_circuit(ramsey + cirq.measure(qubit, key="m"), device).round(3)
       m  probability
    0  0        0.072
    1  1        0.928
    """
    device = get_device(device)
    if draws < 1 or seed < 0:
        raise ValueError("The draws must be at least 1, and the seed at least 0.")
    build_timeline(circuit, device)
    keys = list(name_bits_by_key(circuit)) if keys is None else list(dict.fromkeys(as_list(keys)))
    names = _select_bits(circuit, keys)
    check_key_names(keys)
    found = predict_keys(circuit, device, keys, Sampling(draws, seed), postselect=postselect)
    columns: dict[str, object] = {}
    start = 0
    for key in keys:
        times, width = len(names[key]), len(names[key][0])
        columns[key] = make_key_column(
            found.bits[:, i : i + width] for i in range(start, start + times * width, width)
        )
        start += times * width
    table = pd.DataFrame(columns | {"probability": found.chances})
    if not found.is_exact:
        table["stderr"] = found.estimates.std(axis=0, ddof=1) / np.sqrt(len(found.estimates))
        notices.info("The average over slow noise is sampled, so these are estimates.")
    table.attrs = describe_prediction(circuit, device, found)
    return table
