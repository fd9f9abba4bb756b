"""The Bell test on abstract qubits or on a device."""

from collections.abc import Iterable, Sequence

import cirq

from cirq_adcodes.bell.bell_stages import BELL_KEY, STAGES, build_bell_operations
from cirq_adcodes.calibration.named_devices import DeviceLike, get_device
from cirq_adcodes.calibration.qubit_labels import QubitsLike
from cirq_adcodes.circuits.classical_control import CONTROLS, Branch, assemble, static_branches
from cirq_adcodes.circuits.wired_recovery import wire_recovery
from cirq_adcodes.codes.named_codes import CodeLike, get_code
from cirq_adcodes.compiler.circuit_compiler import compile_circuit, count_two_qubit_gates
from cirq_adcodes.compiler.placement import list_available_qubits
from cirq_adcodes.records import logic
from cirq_adcodes.recovery.figures_of_merit import RecoveryLike, resolve
from cirq_adcodes.recovery.qubit_channels import Gamma, make_noise
from cirq_adcodes.simulation.exact_simulator import compute_exact_shots
from cirq_adcodes.support.errors import check_choice, explain_wrong_type
from cirq_adcodes.support.sweep import as_list

#: Past this length, routing the test with another decoder takes too long to be worth trying.
_MOST_MOMENTS_TO_RETRY = 300
_MOST_BITS_TO_LIST = 16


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

    >>> round(bell_fidelity(bell_test("leung-4-1", 0.1)), 9)
    0.983275
    """
    check_choice("control", control, CONTROLS)
    if control == "static":
        raise ValueError("Static control takes several circuits. Call `static_bell_test`.")
    if stage is not None:
        check_choice("stage", stage, STAGES)
    code, qubits, exclude = get_code(code), as_list(qubits), as_list(exclude)
    noise = make_noise(code, gamma)
    target = None if device is None else get_device(device)
    if target:
        name = f"The Bell test of {code.name}"
        list_available_qubits(target, name, code.n + code.k, target.find(qubits), target.find(exclude))
    elif qubits or exclude:
        raise ValueError("Qubits can be pinned or excluded only on a device.")
    coherent = control == "coherent"
    reset = target is None or target.reset_ns is not None
    choices = wire_recovery(resolve(code, recovery, noise))
    if target is None or stage is not None:
        # Every stage of one test must use the same decoder, so only a whole test may choose among them.
        choices = choices[:1]
    found = []
    for wired in choices:
        ops = build_bell_operations(wired, list(noise.gammas), stage=stage, coherent=coherent, reset=reset)
        circuit = assemble(ops)
        if target is None:
            return circuit
        compiled = compile_circuit(circuit, target, qubits=qubits, exclude=exclude).circuit
        found.append(compiled)
        needs_no_swap = count_two_qubit_gates(compiled) <= count_two_qubit_gates(circuit)
        if needs_no_swap or len(circuit) > _MOST_MOMENTS_TO_RETRY:
            break
    return min(found, key=count_two_qubit_gates)


def static_bell_test(
    code: CodeLike,
    gamma: Gamma,
    *,
    recovery: RecoveryLike = None,
    control: str = "feed-forward",
    device: DeviceLike | None = None,
    stage: str | None = None,
    qubits: QubitsLike = (),
    exclude: QubitsLike = (),
) -> list[Branch]:
    """The Bell test as fixed circuits, each with the formula for the shots to keep.

    The kept frequencies of all zeros add up to the fidelity.

    Args:
        code: A code, its name or its file.
        gamma: The damping probability, or one for each qubit.
        recovery: A name or a `Recovery`.
        control: That of the test to fix: `feed-forward`, or `coherent`, which has one branch.
        device: If given, the circuits are placed, routed and in its gates, with no noise added.
        stage: Only one of entangle, encode, damp, recover, decode and measure.
        qubits: Where on the device the code's qubits start.
        exclude: Qubits of the device not to use.

    >>> round(bell_fidelity(static_bell_test("leung-4-1", 0.1)), 9)
    0.983275
    """
    test = bell_test(
        code,
        gamma,
        recovery=recovery,
        control=control,
        device=device,
        stage=stage,
        qubits=qubits,
        exclude=exclude,
    )
    return static_branches(test)


def _find_forced_keys(keep: logic.Formula, circuit: cirq.AbstractCircuit) -> dict[str, int]:
    """The keys that have the same value in every kept shot. Their other outcomes need no simulating."""
    names = sorted(logic.collect_names(keep))
    if len(names) > _MOST_BITS_TO_LIST:
        return {}
    records = logic.list_assignments(names)
    kept = logic.evaluate(keep, records, 2 ** len(names))
    seen = {name: set(records[name][kept]) for name in circuit.all_measurement_key_names() & set(names)}
    return {name: int(values.pop()) for name, values in seen.items() if len(values) == 1}


def bell_fidelity(test: cirq.AbstractCircuit | Sequence[Branch]) -> float:
    """The exact chance that a Bell test reads all zeros.

    Args:
        test: The circuit from `bell_test`, or all the branches from `static_bell_test`.
    """
    accepted = "a cirq.Circuit from bell_test, or the list of branches from static_bell_test"
    branches = [(test, True)] if isinstance(test, cirq.AbstractCircuit) else test
    if not isinstance(branches, Iterable):
        raise explain_wrong_type("A Bell test", test, accepted)
    total = 0.0
    for branch in branches:
        is_pair = isinstance(branch, tuple | list) and len(branch) == 2
        if not (is_pair and isinstance(branch[0], cirq.AbstractCircuit)):
            raise ValueError(f"A Bell test must be {accepted}. This one holds a {type(branch).__name__}.")
        circuit, keep = branch
        shots = compute_exact_shots(
            circuit, logic.collect_names(keep), postselect={**_find_forced_keys(keep, circuit), BELL_KEY: 0}
        )
        total += shots.weights[shots.where(keep)].sum()
    return float(total)
