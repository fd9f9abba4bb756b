"""A device's idle noise as channels, for the theory and the code search."""

from itertools import pairwise

import numpy as np

from cirq_adcodes.calibration.named_devices import DeviceLike, get_device
from cirq_adcodes.calibration.qubit_labels import QubitsLike, label_qubit
from cirq_adcodes.compiler.placement import GateRuns, list_available_qubits, place
from cirq_adcodes.recovery.qubit_channels import make_damping_kraus
from cirq_adcodes.support.units import DurationLike, to_nanoseconds


def idle_channels(device: DeviceLike, wait: DurationLike, qubits: int | QubitsLike) -> dict[str, np.ndarray]:
    """Each qubit's damping and dephasing over `wait`, as Kraus operators. Gates and readout are left out.

    Args:
        device: A device, its name or its file.
        wait: The idle time, such as `"5us"`.
        qubits: Which qubits, or how many to take as the best connected line.

    >>> list(idle_channels("willow_pink", "5us", ["4_5", "4_6"]))
    ['4_5', '4_6']
    """
    device, time = get_device(device), to_nanoseconds(wait)
    if isinstance(qubits, int):
        line = GateRuns("This code", qubits, (tuple(pairwise(range(qubits))),))
        chosen = place(line, device, wait_ns=time).layouts[0]
    else:
        chosen = device.find(qubits)
        list_available_qubits(device, "This code", len(chosen), chosen, ())
    return {
        label_qubit(qubit): make_damping_kraus(*device.qubits[qubit].idle_noise(time)) for qubit in chosen
    }
