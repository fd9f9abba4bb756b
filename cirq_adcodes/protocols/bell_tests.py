"""The Bell test on abstract qubits or on a device."""

from collections.abc import Sequence
from typing import Any

import cirq

from cirq_adcodes.calibration.named_devices import DeviceLike, get_device
from cirq_adcodes.calibration.qubit_labels import QubitsLike
from cirq_adcodes.circuits.bell_stages import BELL_KEY, STAGES, bell_operations
from cirq_adcodes.circuits.classical_control import CONTROLS, Branch, assemble, static_branches
from cirq_adcodes.circuits.wired_recovery import wired_recoveries
from cirq_adcodes.codes.named_codes import CodeLike, get_code
from cirq_adcodes.compiler.circuit_compiler import compile_circuit, two_qubit_gates
from cirq_adcodes.compiler.placement import available_qubits
from cirq_adcodes.interop.shots import exact_shots
from cirq_adcodes.recovery import logic
from cirq_adcodes.recovery.figures_of_merit import RecoveryLike, resolve
from cirq_adcodes.recovery.qubit_channels import Gamma, noise_on
from cirq_adcodes.support.errors import check_choice
from cirq_adcodes.support.sweep import as_list


def bell_test(
    code: CodeLike,
    gamma: Gamma,
    *,
    recovery: RecoveryLike = None,
    control: str = "feed-forward",
    device: DeviceLike | None = None,
    stage: str | None = None,
    qubits: QubitsLike = (),
    exclude: QubitsLike = (),
) -> cirq.Circuit:
    """A circuit whose chance of reading all zeros under the key `bell` is the entanglement fidelity.

    It entangles each logical qubit with a reference, encodes, damps, recovers, decodes, and undoes
    the entangling. Code qubit i is `cirq.LineQubit(i)` until the circuit is put on a device.

    Args:
        code: A code, its name or its file.
        gamma: The damping probability, or one for each qubit.
        recovery: A name or a `Recovery`.
        control: `feed-forward` or `coherent`. For `static`, see `static_bell_test`.
        device: If given, the circuit is placed, routed and in its gates, with no noise added.
        stage: Only one of entangle, encode, damp, recover, decode and measure.
        qubits: Where on the device the code's qubits start.
        exclude: Qubits of the device not to use.
    """
    check_choice("control", control, CONTROLS)
    if control == "static":
        raise ValueError("Static control takes several circuits. Call `static_bell_test`.")
    if stage is not None:
        check_choice("stage", stage, STAGES)
    code, qubits, exclude = get_code(code), as_list(qubits), as_list(exclude)
    noise = noise_on(code, gamma)
    target = None if device is None else get_device(device)
    if target:
        name = f"The Bell test of {code.name}"
        available_qubits(target, name, code.n + code.k, target.find(qubits), target.find(exclude))
    elif qubits or exclude:
        raise ValueError("Qubits can be pinned or excluded only on a device.")
    options: dict[str, Any] = {
        "coherent": control == "coherent",
        "reset": not target or target.reset_ns is not None,
    }
    # Every stage of one test must use the same decoder, so only a whole test may choose among them.
    choices = wired_recoveries(resolve(code, recovery, noise))[: None if target and not stage else 1]
    found = []
    for wired in choices:
        circuit = assemble(bell_operations(wired, list(noise.gammas), stage=stage, **options))
        found.append(
            compile_circuit(circuit, target, qubits=qubits, exclude=exclude).circuit if target else circuit
        )
        if two_qubit_gates(found[-1]) <= two_qubit_gates(circuit) or len(circuit) > 300:
            break
    return min(found, key=two_qubit_gates)


def static_bell_test(code: CodeLike, gamma: Gamma, **options: Any) -> list[Branch]:
    """The Bell test as fixed circuits, each with the formula for the shots to keep.

    It takes the options of `bell_test`. The kept frequencies of all zeros add up to the fidelity.
    """
    return static_branches(bell_test(code, gamma, **options))


def bell_fidelity(test: cirq.AbstractCircuit | Sequence[Branch]) -> float:
    """The exact chance that a Bell test, or all the branches of a static one, reads all zeros."""
    total = 0.0
    for circuit, keep in [(test, True)] if isinstance(test, cirq.AbstractCircuit) else test:
        shots = exact_shots(circuit, logic.names(keep), postselect={BELL_KEY: 0})
        total += shots.weights[shots.where(keep)].sum()
    return float(total)
