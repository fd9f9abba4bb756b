"""A recovery laid out on wires: its decoder, and what it does in each sector of the Z checks."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import product

import cirq
import numpy as np

from cirq_adcodes.circuits.clifford_decoding import Decoding, find_decodings
from cirq_adcodes.circuits.unitary_synthesis import complete_unitary, synthesize
from cirq_adcodes.codes.code import Code, StabilizerCode
from cirq_adcodes.codes.pauli import Gate, Pauli
from cirq_adcodes.records import logic
from cirq_adcodes.records.logic import Formula
from cirq_adcodes.recovery.correction_table import CorrectionTable
from cirq_adcodes.recovery.named_recoveries import Recovery, build_recovery
from cirq_adcodes.recovery.recovery_blocks import take_polar_factor
from cirq_adcodes.support.errors import LimitError

MAX_CODE_QUBITS = 9
MAX_ISOMETRY_QUBITS = 6
#: The number of sectors that need their own unitary, times the entries of one.
MAX_SYNTHESIS_SIZE = 2**14

_GATES = {"H": cirq.H, "S": cirq.S, "S_DAG": cirq.S**-1, "X": cirq.X, "Z": cirq.Z, "CX": cirq.CNOT}


def as_operations(gates: Iterable[Gate]) -> Iterator[cirq.Operation]:
    """Named Clifford gates as Cirq's operations."""
    return (_GATES[name].on(*map(cirq.LineQubit, wires)) for name, wires in gates)


def invert_operations(ops: Sequence[cirq.Operation]) -> list[cirq.Operation]:
    """The operations that undo these."""
    return [op if op.gate in (cirq.H, cirq.CNOT, cirq.X, cirq.Z) else op**-1 for op in reversed(ops)]


def find_sign(observable: Pauli, bits: Mapping[int, Formula]) -> Formula:
    """When a diagonal operator reads −1, given what each wire read."""
    return logic.require_odd((observable.negative, *(bits[wire] for wire in observable.support)))


@dataclass(frozen=True, eq=False)
class Sector:
    """What a recovery does for one value of the Z checks.

    Attributes:
        values: What the Z wires read.
        kraus: The fewest operators from the other wires to the logical qubits.
        successes: How many of them come before the failures.
        rotation: If the Clifford recovery does the same after a unitary, that unitary.
        is_clifford: Whether it does the same with no unitary.
    """

    values: tuple[int, ...]
    kraus: np.ndarray
    successes: int
    rotation: np.ndarray | None = None
    is_clifford: bool = False

    def holds(self, bits: Sequence[Formula]) -> Formula:
        """When the Z wires, read as `bits`, show this sector's values."""
        return logic.require_all(map(logic.require_value, bits, self.values))

    def fails(self, environment: Sequence[Formula]) -> Formula:
        """When the wires beside the logical ones, in order, name a failure."""
        table = np.arange(2 ** len(environment)) >= self.successes
        names = [f"e{i}" for i in range(len(environment))]
        formula = logic.from_table(names[::-1], table & (self.successes < len(self.kraus)))
        return logic.substitute(formula, dict(zip(names, environment, strict=True)))

    @property
    def width(self) -> int:
        """The number of qubits on which the sector can be carried out as a unitary."""
        return (len(self.kraus) * self.kraus.shape[1] - 1).bit_length()

    def dilate(self, width: int) -> np.ndarray:
        """A unitary on the logical wires, the other outer wires and then ancillas."""
        count, d, inputs = self.kraus.shape
        isometry = np.zeros((d, 2**width // d, inputs), complex)
        isometry[:, :count] = self.kraus.swapaxes(0, 1)
        return complete_unitary(isometry.reshape(-1, inputs))


def _compress_kraus(kraus: np.ndarray) -> np.ndarray:
    flat = kraus.reshape(len(kraus), kraus.shape[1] * kraus.shape[2])
    _, values, rows = np.linalg.svd(flat[flat.any(axis=1)], full_matrices=False)
    return (values[:, None] * rows)[values > 3e-5].reshape(-1, *kraus.shape[1:])


def _compute_choi(kraus: np.ndarray) -> np.ndarray:
    flat = kraus.reshape(len(kraus), -1)
    return flat.T @ flat.conj()


def _build_sector(
    values: tuple[int, ...], good: np.ndarray, bad: np.ndarray, clifford: np.ndarray | None
) -> Sector:
    good, bad = _compress_kraus(good), _compress_kraus(bad)
    stacked = np.concatenate([good, bad])
    kraus: np.ndarray = take_polar_factor(stacked.reshape(-1, stacked.shape[2])).reshape(stacked.shape)
    if clifford is None or len(bad):
        return Sector(values, kraus, len(good))
    clifford = _compress_kraus(clifford)
    if np.allclose(_compute_choi(kraus), _compute_choi(clifford), atol=1e-9, rtol=0):
        return Sector(values, kraus, len(good), np.eye(kraus.shape[2]), True)
    if len(kraus) == len(clifford) == kraus.shape[2] // kraus.shape[1]:
        return Sector(values, kraus, len(good), np.einsum("jla,jlb->ab", clifford.conj(), kraus))
    return Sector(values, kraus, len(good))


@dataclass(frozen=True, eq=False)
class WiredRecovery:
    """Everything from which a code's circuits are built. Wire i is `cirq.LineQubit(i)`."""

    recovery: Recovery
    decoding: Decoding

    @property
    def code(self) -> Code:
        """The code that the recovery restores."""
        return self.recovery.code

    @property
    def outer_wires(self) -> tuple[int, ...]:
        """The wires that are left once the Z checks are read, the logical ones first."""
        return self.decoding.logical + self.decoding.x_wires

    @cached_property
    def clifford(self) -> Recovery | None:
        """The Clifford recovery that this one is, or is built around."""
        if self.recovery.plan:
            return self.recovery
        if isinstance(self.code, StabilizerCode):
            return build_recovery(self.code, "stabilizer", None)
        return None

    @property
    def plan(self) -> CorrectionTable | None:
        """The correction table of `clifford`."""
        return self.clifford.plan if self.clifford else None

    @cached_property
    def decoder(self) -> list[cirq.Operation]:
        """Gates that take a code state to its logical wires, and leave |0⟩ on the others."""
        if isinstance(self.code, StabilizerCode):
            return list(as_operations(self.decoding.gates))
        self._check_size(self.code.n, 1)
        return list(synthesize(complete_unitary(self.code.codewords.T).conj().T, self.outer_wires))

    @cached_property
    def sectors(self) -> list[Sector]:
        """Empty for a Clifford recovery, which needs none."""
        if self.recovery.plan:
            return []
        if self.code.n > MAX_CODE_QUBITS:
            raise self._explain_limit(f"has {self.code.n} qubits, and the limit is {MAX_CODE_QUBITS}")
        z_wires = self.decoding.z_wires
        self._check_size(len(self.outer_wires), 1)
        order = [cirq.LineQubit(wire) for wire in z_wires + self.outer_wires]
        inner = cirq.Circuit(as_operations(self.decoding.inner)).unitary(order)
        axes = np.argsort(z_wires + self.outer_wires)
        inner = inner.reshape(-1, *[2] * len(order)).transpose(0, *(axes + 1)).reshape(inner.shape)

        def split_by_sector(kraus: np.ndarray) -> np.ndarray:
            shape = (*kraus.shape[:2], 2 ** len(z_wires), 2 ** len(self.outer_wires))
            split = (kraus @ inner.conj().T).reshape(shape)
            split[abs(split) < 1e-13] = 0
            if (split.any(axis=(1, 3)).sum(axis=1) > 1).any():
                raise ValueError("This recovery mixes Z syndromes, so a circuit cannot measure them first.")
            return np.moveaxis(split, 2, 0)

        good, bad = split_by_sector(self.recovery.kraus), split_by_sector(self.recovery.failure_kraus)
        plain = split_by_sector(self.clifford.kraus) if self.clifford else [None] * len(good)
        sectors = list(map(_build_sector, product((0, 1), repeat=len(z_wires)), good, bad, plain))
        if all(sector.rotation is not None for sector in sectors):
            self._check_size(len(self.outer_wires), sum(not s.is_clifford for s in sectors))
        else:
            self._check_size(max(sector.width for sector in sectors), len(sectors))
        return sectors

    def _check_size(self, width: int, unitaries: int) -> None:
        if width > MAX_ISOMETRY_QUBITS:
            raise self._explain_limit(
                f"needs a unitary on {width} qubits, and the limit is {MAX_ISOMETRY_QUBITS}"
            )
        if unitaries * 4**width > MAX_SYNTHESIS_SIZE:
            limit = MAX_SYNTHESIS_SIZE // 4**width
            raise self._explain_limit(
                f"needs {unitaries} unitaries on {width} qubits, and the limit is {limit}"
            )

    def _explain_limit(self, cause: str) -> LimitError:
        other = "; `stabilizer` compiles at any size" if isinstance(self.code, StabilizerCode) else ""
        return LimitError(
            f"A circuit for `{self.recovery.name}` on {self.code.name} {cause}. `adcodes fidelity` "
            f"needs no circuit{other}."
        )


def wire_recovery(recovery: Recovery) -> list[WiredRecovery]:
    """One for each decoder that is worth trying on a device, the shortest first."""
    code = recovery.code
    if isinstance(code, StabilizerCode):
        return [WiredRecovery(recovery, decoding) for decoding in find_decodings(code)]
    return [WiredRecovery(recovery, Decoding((), (), (), tuple(range(code.k, code.n)), tuple(range(code.k))))]
