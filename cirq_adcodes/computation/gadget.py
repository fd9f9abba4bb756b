"""A circuit with the blocks that it takes and gives, and its logical channel on the clock."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import chain

import cirq
import numpy as np
from scipy import special

from cirq_adcodes.codes.code import Code, StabilizerCode
from cirq_adcodes.codes.named_codes import CodeLike, get_code
from cirq_adcodes.computation.damping_clock import ClockedCircuit, Damping, Finite
from cirq_adcodes.computation.sparse_density import MAX_QUBITS, Channel, Entries, gather_bits, join_states
from cirq_adcodes.records.logic import Formula
from cirq_adcodes.recovery.named_recoveries import get_recovery
from cirq_adcodes.support.errors import LimitError

MAX_CODE_QUBITS = 9
#: Of the logical inputs, outputs and outcomes together.
MAX_LOGICAL_QUBITS = 10

Blocks = Sequence[Sequence[cirq.Qid]]


def get_stabilizer_code(code: CodeLike, work: str) -> StabilizerCode:
    code = get_code(code)
    if not isinstance(code, StabilizerCode):
        raise ValueError(
            f"{work} needs a stabilizer code. {code.name} has no stabilizers, so it has no checks to "
            "measure and no logical Paulis to build gates from."
        )
    return code


@dataclass(frozen=True)
class Gadget:
    """A physical circuit that does one job on encoded qubits.

    Attributes:
        circuit: Each of its moments is one step.
        code: The code of its blocks.
        inputs: The qubits of each block that it takes, in the code's order. All others start in |0⟩.
        outputs: Those of each block that it gives.
        outcomes: Its logical measurements. Each is a measured bit, such as "m" or "m[0]", or a tuple of
            "not", "and", "or" or "xor" and its operands.
    """

    circuit: cirq.Circuit
    code: StabilizerCode
    inputs: Blocks
    outputs: Blocks
    outcomes: Sequence[Formula] = ()

    def __repr__(self) -> str:
        return f"<Gadget of {self.code.name}: {len(self.circuit)} moments on {len(self.qubits)} qubits>"

    @property
    def qubits(self) -> list[cirq.Qid]:
        """Those of its circuit and of its blocks, sorted."""
        return sorted(self.circuit.all_qubits().union(*self.inputs, *self.outputs))


@lru_cache(maxsize=16)
def _encoding(code: Code) -> Channel:
    """Makes a block that is maximally entangled with k reference qubits."""
    return Channel.of([code.codewords.T.reshape(-1, 1) / np.sqrt(2**code.k)])


@lru_cache(maxsize=16)
def _decoding(code: Code) -> Channel:
    return Channel.of(get_recovery(code, "stabilizer").kraus)


def check_size(gadget: Gadget) -> None:
    code = gadget.code
    if code.n > MAX_CODE_QUBITS:
        raise LimitError(f"{code.name} has {code.n} qubits, and the checker takes up to {MAX_CODE_QUBITS}.")
    logical = code.k * (len(gadget.inputs) + len(gadget.outputs)) + len(gadget.outcomes)
    if logical > MAX_LOGICAL_QUBITS:
        raise LimitError(
            f"The gadget has {logical} logical qubits in and out, and the limit is {MAX_LOGICAL_QUBITS}."
        )
    width = len(gadget.qubits) + code.k * len(gadget.inputs)
    if width > MAX_QUBITS:
        raise LimitError(
            f"The gadget has {width} qubits, with one for each logical input. The limit is {MAX_QUBITS}."
        )


def list_choi_entries(
    gadget: Gadget, damping: Damping, *, damps_input: bool, damps_steps: bool = True
) -> tuple[Entries, Entries]:
    """The Choi state of the gadget followed by a perfect decoder, and its trace before that decoder.

    The indices are big-endian numbers: the outcomes, the logical outputs, and then the inputs' references.
    The traces differ where the decoder gives up.
    """
    check_size(gadget)
    code, qubits = gadget.code, gadget.qubits
    clocked = ClockedCircuit(gadget.circuit, qubits, gadget.outcomes)
    inputs, outputs = (
        [list(map(qubits.index, each)) for each in side] for side in (gadget.inputs, gadget.outputs)
    )
    references = np.arange(code.k * len(inputs)).reshape(-1, code.k) + len(qubits)
    start = Entries.ground_state(damping.one)
    for block, own in zip(inputs, references.tolist(), strict=True):
        start = start.after(_encoding(code), [], onto=block + own)
    if damps_input:
        start = clocked.damped(start, damping, -1)

    beside = references.ravel().tolist()
    logical = [qubit for block in outputs for qubit in block[: code.k]] + beside
    decoded, traces = [], []
    for outcome, entries in clocked.run(
        start, list(chain(*inputs)), damping if damps_steps else None
    ).items():
        entries = entries.reduced_to(chain(*outputs, beside))
        traces.append(entries.reduced_to([]))
        for block in outputs:
            entries = entries.after(_decoding(code), block, onto=block[: code.k])
        read = cirq.big_endian_bits_to_int(outcome) << len(logical)
        ket, bra = (read | gather_bits(side, logical) for side in (entries.ket, entries.bra))
        decoded.append(entries._replace(ket=ket, bra=bra))
    return join_states(decoded).merged(), join_states(traces).merged()


def compute_choi_matrices(gadget: Gadget, damping: Damping) -> np.ndarray:
    """The Choi state as a dense matrix for each of the damping's columns, from a perfect input."""
    entries, _ = list_choi_entries(gadget, damping, damps_input=False)
    size = 2 ** (gadget.code.k * (len(gadget.inputs) + len(gadget.outputs)) + len(gadget.outcomes))
    matrices = np.zeros((size**2, len(damping.one)), complex)
    np.add.at(matrices, entries.ket * size + entries.bra, entries.values)
    return matrices.T.reshape(-1, size, size)


def count_dampings_needed(gadget: Gadget, p: float, allowed: float, *, damps_input: bool) -> int | None:
    """How many dampings to follow so that about `allowed` of the shots have more; `None` for all."""
    _, undamped = list_choi_entries(gadget, Finite([p], most=0), damps_input=damps_input)
    # One damping brings a repair, in which others can follow.
    expected = -1.5 * np.log(undamped.values.real.sum() + 1e-300)
    return next((most for most in range(2, 6) if special.pdtrc(most, expected) <= allowed), None)
