"""A code's circuits on `cirq.LineQubit`s 0 to n − 1, for use in circuits of one's own."""

import cirq

from cirq_adcodes.circuits.classical_control import assemble
from cirq_adcodes.circuits.in_place_rounds import build_recovery_rounds
from cirq_adcodes.circuits.wired_recovery import WiredRecovery, invert_operations, wire_recovery
from cirq_adcodes.codes.named_codes import CodeLike, get_code
from cirq_adcodes.recovery.figures_of_merit import RecoveryLike
from cirq_adcodes.recovery.named_recoveries import Recovery, check_recovery_fits, get_recovery
from cirq_adcodes.recovery.qubit_channels import Gamma
from cirq_adcodes.support.errors import check_choice


def _wire_code(code: CodeLike) -> WiredRecovery:
    return wire_recovery(Recovery("none", get_code(code)))[0]


def logical_qubits(code: CodeLike) -> list[cirq.LineQubit]:
    """Where `encoder` takes the logical qubits, and `decoder` leaves them.

    Args:
        code: A code, its name or its file.

    >>> logical_qubits("leung-4-1")
    [cirq.LineQubit(2)]
    """
    return [cirq.LineQubit(wire) for wire in _wire_code(code).decoding.logical]


def encoder(code: CodeLike) -> cirq.Circuit:
    """Encodes the state of `logical_qubits(code)`. The other qubits must be in |0⟩.

    Args:
        code: A code, its name or its file.

    >>> print(cirq.dirac_notation(encoder("leung-4-1").final_state_vector()))
    0.71|0000⟩ + 0.71|1111⟩
    """
    return cirq.Circuit(invert_operations(_wire_code(code).decoder))


def decoder(code: CodeLike) -> cirq.Circuit:
    """The inverse of `encoder`.

    Args:
        code: A code, its name or its file.
    """
    return cirq.Circuit(_wire_code(code).decoder)


def recovery_round(
    code: CodeLike,
    recovery: RecoveryLike = None,
    *,
    gamma: Gamma | None = None,
    control: str = "feed-forward",
    reset: bool = True,
) -> cirq.Circuit:
    """Takes a damaged code state back into the code space. Any ancillas are qubits n and up.

    Args:
        code: A code, its name or its file.
        recovery: A name or a `Recovery`.
        gamma: What a γ-dependent recovery is built for.
        control: `feed-forward` or `coherent`. `static_branches` makes the first static.
        reset: Whether it may reset qubits; otherwise it takes fresh ancillas.

    >>> sorted(recovery_round("leung-4-1").all_measurement_key_names())
    ['r1_d0', 'r1_d1', 'r1_s0', 'r1_s1', 'r1_x0']
    """
    check_choice("control", control, ("feed-forward", "coherent"))
    if isinstance(recovery, Recovery):
        built = check_recovery_fits(get_code(code), recovery)
    else:
        built = get_recovery(code, recovery, gamma=gamma)
    wired = wire_recovery(built)[0]
    (one_round,) = build_recovery_rounds(wired, control, 1, reset=reset)
    return assemble([*one_round.ops, *invert_operations(wired.decoder)])
