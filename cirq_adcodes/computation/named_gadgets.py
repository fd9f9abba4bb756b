"""The fault-tolerant rounds and gadgets, on line qubits: the blocks first, and their ancillas after."""

from __future__ import annotations

from dataclasses import replace
from functools import lru_cache

import cirq
import numpy as np

from cirq_adcodes.circuits.published_round import build_published_unit
from cirq_adcodes.circuits.tolerant_round import (
    as_circuit,
    build_flipping_round,
    check_has_round,
    lay_pairs_on_wires,
)
from cirq_adcodes.codes.code import StabilizerCode
from cirq_adcodes.codes.named_codes import CodeLike, get_code
from cirq_adcodes.computation import tolerant_gates as gates
from cirq_adcodes.computation.gadget import Gadget, get_stabilizer_code
from cirq_adcodes.support.errors import check_choice

DESIGNS = ("flipping", "published")
GADGETS = ("round", "prepare-Z", "prepare-X", "measure-Z", "measure-X", "X", "Y", "Z", "S", "T", "H", "CZ")


def is_four_one(code: StabilizerCode) -> bool:
    """Whether it has the codewords of `leung-4-1`, whatever its name."""
    return (code.n, code.k) == (4, 1) and np.allclose(code.codewords, get_code("leung-4-1").codewords)


def check_four_one(code: StabilizerCode, what: str) -> None:
    """Refuses any code but `leung-4-1`."""
    if not is_four_one(code):
        raise ValueError(f"{what} is built for leung-4-1 alone, and not for {code.name}.")


def fault_tolerant_round(code: CodeLike, design: str = "flipping") -> cirq.Circuit:
    """A round of error correction in which no single damping is fatal.

    The data is on line qubits 0 to n − 1, and the ancillas after them. They end in |0⟩, so the circuit
    can be repeated as it is. Its moments matter: packing them differently can lose the tolerance.

    Args:
        code: A pair code, such as `leung-4-1`.
        design: `flipping`, which is ours, or `published` for that of Jayashankar, Long, Ng and Mandayam.

    >>> len(fault_tolerant_round("leung-4-1").all_qubits())
    8
    """
    code = get_stabilizer_code(code, "A fault-tolerant round")
    check_choice("design", design, DESIGNS)
    if design == "published":
        check_four_one(code, "The published round")
        return as_circuit(build_published_unit())
    check_has_round(code)
    return as_circuit(build_flipping_round(lay_pairs_on_wires(code, "")))


def fault_tolerant_gadget(code: CodeLike, name: str) -> Gadget:
    """One step of a fault-tolerant computation. `check_gadget` takes it as it is.

    Args:
        code: `leung-4-1`. The other pair codes have only a round.
        name: `round`; `prepare-Z` for |0⟩ and `prepare-X` for |+⟩; `measure-Z` and `measure-X`; or one of
            the gates `X`, `Y`, `Z`, `S`, `T`, `H` and `CZ`. H leaves its qubit in another block.

    >>> fault_tolerant_gadget("leung-4-1", "CZ")
    <Gadget of leung-4-1: 17 moments on 16 qubits>
    """
    code = get_stabilizer_code(code, "A fault-tolerant gadget")
    check_choice("gadget", name, GADGETS)
    found = build_named_gadget(code, name)
    return replace(found, circuit=found.circuit.copy())


@lru_cache(maxsize=256)
def build_rotation_gadget(code: StabilizerCode, exponent: float) -> Gadget:
    """The logical `cirq.Z**exponent`."""
    block = gates.CodeBlock(cirq.LineQubit.range(4), cirq.LineQubit.range(4, 8))
    return Gadget(as_circuit(gates.rotate_z(block, exponent, "")), code, [block.data], [block.data])


@lru_cache(maxsize=64)
def build_named_gadget(code: StabilizerCode, name: str) -> Gadget:
    """One of `GADGETS`. It is cached, so its circuit must not be changed."""
    data = cirq.LineQubit.range(code.n)
    if name == "round":
        return Gadget(fault_tolerant_round(code), code, [data], [data])
    check_four_one(code, f"The gadget {name}")
    if name in ("H", "CZ"):
        one, other = gates.make_two_blocks()
        if name == "H":
            return Gadget(as_circuit(gates.apply_hadamard(one, other, "")), code, [data], [other.data])
        both = [data, other.data]
        return Gadget(as_circuit(gates.apply_controlled_z(one, other, "")), code, both, both)
    block = gates.CodeBlock(data, cirq.LineQubit.range(4, 8))
    if name.startswith("prepare"):
        prepare = gates.prepare_zero if name == "prepare-Z" else gates.prepare_plus
        return Gadget(as_circuit(prepare(block, "")), code, [], [data])
    if name.startswith("measure"):
        measure = gates.measure_z if name == "measure-Z" else gates.measure_x
        steps, outcome = measure(block, "")
        return Gadget(as_circuit(steps), code, [data], [], [outcome])
    if name in ("S", "T"):
        return build_rotation_gadget(code, 1 / 2 if name == "S" else 1 / 4)
    return Gadget(as_circuit(gates.apply_pauli(block, name, "")), code, [data], [data])
