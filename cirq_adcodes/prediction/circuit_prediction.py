"""The distribution of any compiled circuit under the whole noise model."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import cirq
import numpy as np
import pandas as pd

from cirq_adcodes.calibration.device import Device
from cirq_adcodes.calibration.named_devices import DeviceLike, get_device
from cirq_adcodes.noise.cirq_channels import add_noise
from cirq_adcodes.noise.model_assumptions import list_assumptions
from cirq_adcodes.noise.noise_values import NoiseValues, Scale
from cirq_adcodes.noise.timeline import Timeline, build_timeline
from cirq_adcodes.prediction.circuit_network import CircuitNetwork
from cirq_adcodes.prediction.network_evaluation import Sampling, chances
from cirq_adcodes.records.bits import list_all_records
from cirq_adcodes.simulation.exact_simulator import compute_bit_distribution
from cirq_adcodes.simulation.kraus_program import make_key_column
from cirq_adcodes.simulation.tensor_network import Tensor
from cirq_adcodes.support.errors import LimitError, check_choice, notices
from cirq_adcodes.support.sweep import as_list

MAX_RECORD_BITS = 22
#: A chance below this is rounding error.
_IMPOSSIBLE = 1e-15


def record_chances(
    timeline: Timeline,
    noise: NoiseValues,
    keys: Sequence[str],
    sampling: Sampling,
    postselect: Mapping[str, int] | None = None,
) -> np.ndarray:
    """The chance of each record of the keys' bits, as `network_evaluation.chances` gives it."""
    network = CircuitNetwork(noise)
    network.extend(timeline)
    network.end()
    for key in (*keys, *(postselect or ())):
        check_choice("measurement key", key, network.bits)
    bits = [bit for key in keys for instance in network.bits[key] for bit in instance]
    if len(bits) > MAX_RECORD_BITS:
        raise LimitError(f"its keys have {len(bits)} bits, and the limit is {MAX_RECORD_BITS}")
    for key, value in (postselect or {}).items():
        for instance in network.bits[key]:
            wanted = cirq.big_endian_int_to_bits(value, bit_count=len(instance))
            network.parts += [Tensor(np.eye(2)[b], (bit,)) for bit, b in zip(instance, wanted, strict=True)]
    return chances(network.parts, noise, bits, sampling) if network.parts else np.ones((1,) * 5)


class Distribution(NamedTuple):
    """The records that can occur, one a row, and their chances.

    `estimates` has one row if the chances are exact. Otherwise it has independent estimates of them.
    """

    bits: np.ndarray
    estimates: np.ndarray

    @property
    def chances(self) -> np.ndarray:
        return self.estimates.mean(axis=0)

    @property
    def is_exact(self) -> bool:
        return len(self.estimates) == 1


def distribution(
    circuit: cirq.AbstractCircuit,
    device: Device,
    keys: Sequence[str],
    sampling: Sampling | None = None,
    *,
    postselect: Mapping[str, int] | None = None,
    scale: Scale | None = None,
) -> Distribution:
    device.require()
    timeline = build_timeline(circuit, device)
    noise = NoiseValues.of(device, circuit.all_qubits(), scale)
    if not noise.beyond_channels():
        # The simulator is as exact, and it also takes wide states that stay sparse.
        bits, exact = compute_bit_distribution(add_noise(circuit, device, scale), keys, postselect)
        return Distribution(bits, exact[None])
    try:
        found = record_chances(timeline, noise, keys, sampling or Sampling(), postselect)[:, 0, 0, 0]
    except LimitError as error:
        raise LimitError(
            f"This circuit is too large to sum: {error}. Ask for fewer keys, or use `DeviceSampler`."
        ) from None
    possible = found.mean(axis=0) > _IMPOSSIBLE
    return Distribution(list_all_records(found.shape[1].bit_length() - 1)[possible], found[:, possible])


def predicted_bits(
    circuit: cirq.AbstractCircuit, device: DeviceLike, keys: Sequence[str]
) -> tuple[np.ndarray, np.ndarray]:
    """`predict_circuit` as arrays: the keys' bits side by side, one record a row, and their chances."""
    found = distribution(circuit, get_device(device), keys)
    return found.bits, found.chances


def count_measurements(circuit: cirq.AbstractCircuit) -> dict[str, tuple[int, int]]:
    """How often each key is measured, and on how many qubits."""
    shapes: dict[str, tuple[int, int]] = {}
    for op in circuit.all_operations():
        if op.gate is not None and cirq.is_measurement(op.gate):
            key = cirq.measurement_key_name(op)
            width = len(op.qubits) if isinstance(op.gate, cirq.MeasurementGate) else 1
            shapes[key] = (shapes.get(key, (0, 0))[0] + 1, width)
    return shapes


def check_key_names(keys: Iterable[str]) -> None:
    if {"probability", "stderr"} & set(keys):
        raise ValueError("A key named `probability` or `stderr` would hide that column. Rename it.")


def prediction_attrs(
    circuit: cirq.AbstractCircuit, device: Device, found: Distribution
) -> dict[Hashable, Any]:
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
        keys: The measurements to predict; by default all.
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
    shapes = count_measurements(circuit)
    keys = list(shapes) if keys is None else list(dict.fromkeys(as_list(keys)))
    check_key_names(keys)
    found = distribution(circuit, device, keys, Sampling(draws, seed), postselect=postselect)
    columns: dict[str, object] = {}
    start = 0
    for key in keys:
        times, width = shapes[key]
        columns[key] = make_key_column(
            found.bits[:, i : i + width] for i in range(start, start + times * width, width)
        )
        start += times * width
    table = pd.DataFrame(columns | {"probability": found.chances})
    if not found.is_exact:
        table["stderr"] = found.estimates.std(axis=0, ddof=1) / np.sqrt(len(found.estimates))
        notices.info("The average over slow noise is sampled, so these are estimates.")
    table.attrs = prediction_attrs(circuit, device, found)
    return table
