"""A circuit with the blocks that it takes and gives, and its logical channel on the clock."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import chain

import cirq
import numpy as np
from scipy import special

from cirq_adcodes.codes.code import Code, StabilizerCode
from cirq_adcodes.codes.named_codes import CodeLike, get_code
from cirq_adcodes.computation.damping_clock import ClockedCircuit, Damping, Finite, Series
from cirq_adcodes.computation.sparse_density import MAX_QUBITS, Channel, Entries, gather_bits, join_states
from cirq_adcodes.records.logic import Formula
from cirq_adcodes.recovery.named_recoveries import get_recovery
from cirq_adcodes.support.errors import LimitError

MAX_CODE_QUBITS = 9
#: Of the logical inputs, outputs and outcomes together.
MAX_LOGICAL_QUBITS = 10

#: A coefficient below this is rounding error.
NEGLIGIBLE = 1e-11

Blocks = Sequence[Sequence[cirq.Qid]]


def get_stabilizer_code(code: CodeLike, work: str) -> StabilizerCode:
    """The code, or an error that says that this `work` needs stabilizers."""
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
def _make_encoding(code: Code) -> Channel:
    """Makes a block that is maximally entangled with k reference qubits."""
    return Channel.from_kraus([code.codewords.T.reshape(-1, 1) / np.sqrt(2**code.k)])


@lru_cache(maxsize=16)
def _make_decoding(code: Code) -> Channel:
    return Channel.from_kraus(get_recovery(code, "stabilizer").kraus)


def check_size(gadget: Gadget) -> None:
    """Refuses a gadget with more qubits than the checker can hold."""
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


@lru_cache(maxsize=16)
def _make_projection(code: Code) -> Channel:
    """Decodes what is in the code space, and drops the rest."""
    return Channel.from_kraus([code.codewords.conj()])


def _number_blocks(gadget: Gadget, blocks: Blocks) -> list[list[int]]:
    qubits = gadget.qubits
    return [list(map(qubits.index, block)) for block in blocks]


def _encode_inputs(gadget: Gadget, one: np.ndarray) -> tuple[Entries, list[int]]:
    """Each input block, maximally entangled with reference qubits, and the numbers of those qubits."""
    code, inputs = gadget.code, _number_blocks(gadget, gadget.inputs)
    references = np.arange(code.k * len(inputs)).reshape(-1, code.k) + len(gadget.qubits)
    start = Entries.make_ground_state(one)
    for block, own in zip(inputs, references.tolist(), strict=True):
        start = start.apply(_make_encoding(code), [], onto=block + own)
    return start, references.ravel().tolist()


def count_undamped_entries(gadget: Gadget) -> Iterator[int]:
    """The size of the gadget's state at its start and after each moment, when nothing damps."""
    clocked = ClockedCircuit(gadget.circuit, gadget.qubits, gadget.outcomes)
    start, _ = _encode_inputs(gadget, np.ones(1))
    return clocked.count_undamped_entries(start, list(chain(*_number_blocks(gadget, gadget.inputs))))


def list_choi_entries(
    gadget: Gadget, damping: Damping, *, damps_input: bool, damps_steps: bool = True, corrects: bool = True
) -> tuple[Entries, Entries]:
    """The Choi state of the gadget followed by a perfect decoder, and its trace before that decoder.

    The indices are big-endian numbers: the outcomes, the logical outputs, and then the inputs' references.
    The traces differ where the decoder gives up. Unless it `corrects`, it does so on any error.
    """
    check_size(gadget)
    code, decoder = gadget.code, (_make_decoding if corrects else _make_projection)(gadget.code)
    clocked = ClockedCircuit(gadget.circuit, gadget.qubits, gadget.outcomes)
    inputs, outputs = _number_blocks(gadget, gadget.inputs), _number_blocks(gadget, gadget.outputs)
    start, beside = _encode_inputs(gadget, damping.one)
    if damps_input:
        start = clocked.apply_damping(start, damping, -1)

    logical = [qubit for block in outputs for qubit in block[: code.k]] + beside
    decoded, traces = [], []
    for outcome, entries in clocked.run(
        start, list(chain(*inputs)), damping if damps_steps else None
    ).items():
        entries = entries.reduce_to(chain(*outputs, beside))
        traces.append(entries.reduce_to([]))
        for block in outputs:
            entries = entries.apply(decoder, block, onto=block[: code.k])
        read = cirq.big_endian_bits_to_int(outcome) << len(logical)
        ket, bra = (read | gather_bits(side, logical) for side in (entries.ket, entries.bra))
        decoded.append(entries._replace(ket=ket, bra=bra))
    return join_states(decoded).merge(), join_states(traces).merge()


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


def find_right_states(gadget: Gadget) -> np.ndarray:
    """The projector onto the gadget's Choi states with no noise. It has one for each outcome."""
    [ideal] = compute_choi_matrices(gadget, Series(0))
    size = len(ideal) >> len(gadget.outcomes)
    projector, explained = np.zeros_like(ideal), 0.0
    for start in range(0, len(ideal), size):
        own = slice(start, start + size)
        chances, states = np.linalg.eigh(ideal[own, own])
        explained += chances[-1]
        if chances[-1] > NEGLIGIBLE:
            projector[own, own] = np.outer(states[:, -1], states[:, -1].conj())
    if explained < 1 - 1e-9:
        raise ValueError(
            "Even with no damping, this circuit does not leave its logical qubits in a pure state. Give it "
            "without noise, check its `inputs` and `outputs`, and list what it measures in `outcomes`."
        )
    if np.allclose(projector, np.eye(len(projector))):
        raise ValueError("With no noise this circuit can give any result, so none would count as an error.")
    return projector


def compute_overlaps(entries: Entries, projector: np.ndarray) -> np.ndarray:
    """What each entry adds to the chance of lying inside the projector."""
    return (entries.values * projector[entries.bra, entries.ket, None]).real
