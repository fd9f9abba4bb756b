"""The choices that shape a memory experiment, and their checks."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

from cirq_adcodes.calibration.device import Device
from cirq_adcodes.calibration.named_devices import DeviceLike, get_device
from cirq_adcodes.calibration.qubit_labels import QubitsLike
from cirq_adcodes.circuits.classical_control import CONTROLS, MAX_STATIC_BRANCHES
from cirq_adcodes.circuits.tolerant_round import ROUND_STYLES, check_has_round
from cirq_adcodes.codes.code import Code, StabilizerCode
from cirq_adcodes.codes.damped_subspaces import corrected_dampings
from cirq_adcodes.codes.named_codes import CodeLike, get_code
from cirq_adcodes.codes.pair_codes import is_pair_code
from cirq_adcodes.compiler.echo_schedules import PROTECTIONS
from cirq_adcodes.compiler.placement import Layout, list_available_qubits
from cirq_adcodes.recovery.named_recoveries import is_clifford, resolve_recovery_name
from cirq_adcodes.support.errors import LimitError, check_choice, check_count

MAX_ROUNDS = 1000
MAX_ECHOES = 64
MAX_CODE_QUBITS = 16
DECODERS = ("table", "likelihood")
_ECHOED = ("parity-echo", "xy4")
#: With more cycles of XY4, the errors of the pulses would handicap the bare qubit.
_MAX_RIVAL_CYCLES = 4


@dataclass(frozen=True, kw_only=True)
class MemoryOptions:
    """Everything about a memory experiment but its code, device, wait and rounds. `predict` explains each."""

    control: str | None = None
    recovery: str | None = None
    decoder: str = "table"
    echo: bool = False
    qubits: QubitsLike = ()
    exclude: QubitsLike = ()
    protection: str = "frame"
    round_style: str = "in-place"
    echoes: int | None = None


@dataclass(frozen=True, kw_only=True)
class Scheme(MemoryOptions):
    """A memory experiment apart from its wait, with every option checked and filled in.

    Attributes:
        code: The code.
        device: The device.
        rounds: The number of recovery rounds within the wait.
        control: `feed-forward`, `static` or `coherent`.
        recovery: The recovery's name.
        decoder: `table` or `likelihood`.
        echo: Whether each part of the wait has a plain echo.
        qubits: The code's qubits in order. It is empty until the scheme has been placed.
        exclude: Qubits not to use.
        protection: `none`, `frame`, `parity-echo` or `xy4`.
        round_style: `in-place`, `ancilla` or `fault-tolerant`.
        echoes: The echoes of that protection in each part of the wait.
    """

    code: Code
    device: Device
    rounds: int
    control: str
    recovery: str
    qubits: Layout
    exclude: Layout
    echoes: int

    def __repr__(self) -> str:
        return f"<Scheme {self.code.name} on {self.device.name}, {self.rounds} rounds, {self.protection}>"

    @property
    def device_accepts(self) -> bool:
        """Whether the device could run it: feed-forward can be simulated on one that has none."""
        return self.device.feed_forward or self.control != "feed-forward" or self.rounds == 0

    @property
    def watches_parity(self) -> bool:
        """Whether its echoes must not hide a damping, as its recovery takes an odd block for a damped one."""
        return self.protection == "parity-echo" and _refills_blocks(self.code, self.recovery)

    @property
    def stays_encoded(self) -> bool:
        """Whether its rounds measure ancillas, and so never decode."""
        return self.round_style != "in-place"

    @property
    def rounds_carry_flips(self) -> bool:
        """Whether each round also applies X…X, and so is an echo."""
        return self.round_style == "fault-tolerant" or (self.watches_parity and self.stays_encoded)

    @property
    def has_echoes(self) -> bool:
        """Whether it has any echo."""
        return self.echo or self.protection in _ECHOED

    @property
    def rival_pulses(self) -> int:
        """The pulses in the echo that a bare qubit must be offered: those of XY4, or one for any other."""
        return count_rival_pulses(self.protection, self.echo, self.echoes, self.rounds)

    @property
    def staggers_echoes(self) -> bool:
        """Whether its waits have plain pulses, which neighbours take at different times."""
        return self.echoes > 0 and not self.watches_parity


def count_rival_pulses(protection: str, echo: bool, echoes: int, rounds: int) -> int:
    """`Scheme.rival_pulses` from the options alone, as a dataset stores them."""
    if protection == "xy4":
        return 4 * min(max(echoes, 1) * (rounds + 1), _MAX_RIVAL_CYCLES)
    return int(echo or protection in _ECHOED)


def _refills_blocks(code: Code, recovery: str) -> bool:
    return recovery == "stabilizer" and isinstance(code, StabilizerCode) and bool(code.blocks)


def _corrects_every_round(code: Code, recovery: str) -> bool:
    """Whether each round has a correction that depends on its syndrome."""
    return isinstance(code, StabilizerCode) and is_clifford(recovery) and corrected_dampings(code) > 0


def _check_needs_table(option: str, code: Code, recovery: str) -> None:
    if not isinstance(code, StabilizerCode):
        raise ValueError(
            f"{option} needs a stabilizer code, and {code.name} has no checks to measure or keep."
        )
    if not is_clifford(recovery):
        raise ValueError(
            f"{option} needs the `stabilizer` or `standard` recovery: `{recovery}` is built for one "
            "undisturbed wait, and works only in place."
        )
    if code.factors and _refills_blocks(code, recovery):
        raise ValueError(f"{option} takes one block. Run each copy of {code.factors[0].name} on its own.")


def _check_tolerant_round(code: Code, device: Device, recovery: str) -> None:
    check_has_round(code)
    if recovery != "stabilizer":
        raise ValueError(f"The fault-tolerant round carries out the `stabilizer` recovery, not `{recovery}`.")
    if device.reset_ns is None:
        raise ValueError(
            f"The fault-tolerant round resets its flags, and {device.name} has no reset. Supply one with "
            "`--assume reset_ns=VALUE`."
        )


def _check_parity_echo(code: Code, recovery: str) -> None:
    """Codes without blocks take plain pulses, whatever their recovery."""
    if getattr(code, "blocks", ()):
        _check_needs_table("`parity-echo`", code, recovery)
    if _refills_blocks(code, recovery) and not is_pair_code(code):
        raise ValueError(
            f"The `stabilizer` recovery of {code.name} refills a block that has lost an excitation, and "
            "after an echo the block may have gained one. Use `standard`, which corrects either."
        )


def _resolve_echoes(code: Code, recovery: str, rounds: int, options: MemoryOptions) -> int:
    if options.protection not in _ECHOED:
        if options.echoes:
            raise ValueError("A number of echoes needs the protection `parity-echo` or `xy4`.")
        return 0
    if options.echo:
        raise ValueError(
            f"`echo` adds a plain echo, which would defeat `{options.protection}`. Give one of them."
        )
    if options.protection == "xy4":
        # With no echo in the waits, the qubits that idle in a round still have theirs.
        usual, fewest = 1, 0 if rounds else 1
    else:
        _check_parity_echo(code, recovery)
        rounds_flip = rounds and options.round_style != "in-place" and _refills_blocks(code, recovery)
        usual = fewest = 0 if rounds_flip else 1
    echoes = usual if options.echoes is None else options.echoes
    check_count("echoes", echoes, fewest, MAX_ECHOES)
    return int(echoes)


def make_scheme(code: CodeLike, device: DeviceLike, rounds: int, options: MemoryOptions) -> Scheme:
    """Checks the options against each other, the code and the device, and fills in their defaults."""
    code, device = get_code(code), get_device(device)
    control = options.control or ("feed-forward" if device.feed_forward else "static")
    check_choice("control", control, CONTROLS)
    check_choice("decoder", options.decoder, DECODERS)
    check_choice("protection", options.protection, PROTECTIONS)
    check_choice("round style", options.round_style, ROUND_STYLES)
    pinned, excluded = device.find(options.qubits), device.find(options.exclude)
    list_available_qubits(device, code.name, code.n, pinned, excluded)
    if pinned and len(pinned) != code.n:
        raise ValueError(f"{code.name} has {code.n} qubits, but {len(pinned)} are pinned.")
    if code.n > MAX_CODE_QUBITS:
        raise LimitError(
            f"{code.name} has {code.n} qubits, and a memory experiment takes up to {MAX_CODE_QUBITS}. "
            "`adcodes fidelity` and the Bell test go further."
        )
    check_count("rounds", rounds, 0, MAX_ROUNDS)
    if options.decoder == "likelihood" and (code.k > 1 or code.n > 10):
        raise ValueError("The likelihood decoder takes codes with one logical qubit and up to 10 qubits.")

    recovery = resolve_recovery_name(code, options.recovery)
    is_shors = _refills_blocks(code, recovery) and len(code.blocks[0]) > 2  # type: ignore[attr-defined]
    if is_shors and options.protection in _ECHOED and options.recovery is None:
        # After a flip, a block may have gained an excitation, which only this recovery corrects.
        recovery = "standard"
    if control == "static" and 2**rounds > MAX_STATIC_BRANCHES and _corrects_every_round(code, recovery):
        raise LimitError(
            f"Static control needs at least 2^{rounds} branches here, and the limit is "
            f"{MAX_STATIC_BRANCHES}. Use fewer rounds, or feed-forward or coherent control."
        )
    ancillas = options.round_style != "in-place" and rounds > 0
    if ancillas and options.round_style == "fault-tolerant":
        _check_tolerant_round(code, device, recovery)
    if ancillas:
        _check_needs_table("A round on ancillas", code, recovery)
        if control == "coherent":
            raise ValueError("A round on ancillas measures them, so it needs feed-forward or static control.")
    return Scheme(
        code=code,
        device=device,
        rounds=int(rounds),
        control=control,
        recovery=recovery,
        decoder=options.decoder,
        echo=options.echo,
        qubits=pinned,
        exclude=excluded,
        protection=options.protection,
        round_style=options.round_style if ancillas else "in-place",
        echoes=_resolve_echoes(code, recovery, rounds, options),
    )


def change_scheme(scheme: Scheme, **settings: Any) -> Scheme:
    """The scheme with other settings, checked as if it were new."""
    options = replace(scheme, **settings)
    return make_scheme(scheme.code, scheme.device, options.rounds, options)
