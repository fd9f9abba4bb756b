"""Codes from a user's generators or parity checks."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

from cirq_adcodes.codes.code import StabilizerCode
from cirq_adcodes.codes.pair_codes import build_code_on_pairs
from cirq_adcodes.codes.pauli import CirqPauliString, Pauli, PauliLike
from cirq_adcodes.codes.pauli_group import Span, find_logical_operators, find_member, multiply, pack_bits
from cirq_adcodes.support.errors import LimitError, explain_wrong_type

if TYPE_CHECKING:
    import cirq

MAX_QUBITS = 256


def _read_paulis(generators: Iterable[PauliLike], qubits: Sequence[cirq.Qid] | None) -> list[Pauli]:
    if isinstance(generators, CirqPauliString) or not isinstance(generators, Iterable):
        raise explain_wrong_type(
            "The generators", generators, "a list of Pauli strings, such as ['XXXX', 'ZZZZ']"
        )
    given = list(generators)
    if qubits is None:
        qubits = _list_named_qubits(given)
    paulis = []
    for generator in given:
        if isinstance(generator, str):
            paulis.append(Pauli.parse(generator))
        elif isinstance(generator, Pauli):
            paulis.append(generator)
        elif isinstance(generator, CirqPauliString):
            paulis.append(Pauli.from_cirq(generator, qubits))
            if paulis[-1].coefficient.imag:
                raise ValueError(f"{generator} is not Hermitian. A generator's coefficient is +1 or −1.")
        else:
            accepted = "text such as 'XZZXI', a Pauli, a cirq.PauliString or a cirq.DensePauliString"
            raise explain_wrong_type("A generator", generator, accepted)
    return paulis


def _list_named_qubits(generators: Sequence[PauliLike]) -> list[cirq.Qid]:
    """The qubits of those generators that have any, in Cirq's order."""
    if all(isinstance(generator, str | Pauli) for generator in generators):
        return []
    import cirq

    qubits: set[cirq.Qid] = set()
    for generator in generators:
        if isinstance(generator, cirq.PauliString | cirq.MutablePauliString):
            qubits.update(generator.keys())
    return sorted(qubits)


def stabilizer_code(
    generators: Iterable[PauliLike],
    *,
    name: str = "custom",
    description: str = "",
    row_names: Sequence[str] | None = None,
    qubits: Sequence[cirq.Qid] | None = None,
) -> StabilizerCode:
    """The code that the generators stabilize. Redundant generators are dropped.

    A pair code or Shor's code is recognised in any qubit order, and gets its own recovery.

    Args:
        generators: Pauli strings with their signs: text such as `XZZXI` or `-ZZ__`, `Pauli`s,
            `cirq.PauliString`s or `cirq.DensePauliString`s.
        name: What tables call the code.
        description: What it is.
        row_names: What error messages call each generator; by default "row 1" and so on.
        qubits: For `cirq.PauliString`s, the code's qubits in order; by default all that they
            act on, sorted.

    >>> stabilizer_code(["XXXX", "ZZZZ"])
    <StabilizerCode custom [4,2]>
    >>> import cirq
    >>> a, b = cirq.LineQubit.range(2)
    >>> stabilizer_code([-cirq.Z(a) * cirq.Z(b)]).generators
    (Pauli.parse('-ZZ'),)
    """
    paulis = _read_paulis(generators, qubits)
    rows = row_names or [f"row {i + 1}" for i in range(len(paulis))]
    _check_widths([p.n for p in paulis], rows)
    n = paulis[0].n
    if qubits is not None and len(qubits) != n:
        raise ValueError(f"The generators are on {n} qubits, but {len(qubits)} were given.")
    span, kept = Span(), []
    for i, pauli in enumerate(paulis):
        if span.add(pack_bits(pauli)):
            kept.append(i)
            for j in kept:
                if not pauli.commutes(paulis[j]):
                    raise ValueError(
                        f"The generator in {rows[i]} ({pauli}) does not commute with the one in "
                        f"{rows[j]} ({paulis[j]})."
                    )
        elif multiply(n, paulis, span.relations[-1]).negative:
            raise ValueError(f"The sign of {rows[i]} ({pauli}) contradicts the rows before it.")
    independent = tuple(paulis[i] for i in kept)
    if len(independent) == n:
        raise ValueError(f"{n} independent generators on {n} qubits leave no logical qubit.")

    blocks = _find_blocks(n, independent)
    if blocks and len(blocks[0]) == 2:
        return replace(build_code_on_pairs(blocks, name), generators=independent, description=description)
    logical_x, logical_z = find_logical_operators(n, independent)
    return StabilizerCode(
        name=name,
        n=n,
        k=len(logical_x),
        description=description,
        generators=independent,
        logical_x=tuple(logical_x),
        logical_z=tuple(logical_z),
        blocks=blocks,
    )


def _check_widths(widths: Sequence[int], rows: Sequence[str]) -> None:
    if not widths:
        raise ValueError("A code needs at least one row.")
    if widths[0] > MAX_QUBITS:
        raise LimitError(f"This code has {widths[0]} qubits; the limit is {MAX_QUBITS}.")
    for row, width in zip(rows, widths, strict=True):
        if width != widths[0]:
            raise ValueError(f"Ragged rows: {row} has {width} entries, but {rows[0]} has {widths[0]}.")


def _find_blocks(n: int, generators: Sequence[Pauli]) -> tuple[tuple[int, ...], ...]:
    """The pairs of a pair code, or the triples of Shor's; otherwise nothing."""
    span = Span(map(pack_bits, generators))
    by_coset: dict[Pauli, list[int]] = {}
    for qubit in range(n):
        z = Pauli.on(n, "Z", [qubit])
        by_coset.setdefault(z @ multiply(n, generators, span.nearest(pack_bits(z))), []).append(qubit)
    blocks = tuple(map(tuple, by_coset.values()))
    sizes = {len(block) for block in blocks}
    flips = [Pauli.on(n, "X", block) for block in blocks]
    if sizes == {2}:
        outer = [multiply(n, flips, range(len(blocks)))]
    elif sizes == {3} and n == 9:
        outer = [flips[0] @ flips[1], flips[1] @ flips[2]]
    else:
        return ()
    whole = len(generators) == n - len(blocks) + len(outer)
    return blocks if whole and all(find_member(p, generators) == p for p in outer) else ()


def linear_code(
    parity_checks: Iterable[Sequence[int]],
    *,
    name: str = "custom",
    description: str = "",
    row_names: Sequence[str] | None = None,
) -> StabilizerCode:
    """The [n, k − 1] damping code of a classical [n, k] code: its checks as Zs, and X…X.

    Every check must have even weight, so that X…X commutes with it.

    Args:
        parity_checks: The rows of the classical code's check matrix, as 0s and 1s.
        name: What tables call the code.
        description: What it is.
        row_names: What error messages call each check; by default "row 1" and so on.

    >>> [str(g) for g in linear_code([[1, 1, 0, 0], [0, 0, 1, 1]]).generators]
    ['ZZII', 'IIZZ', 'XXXX']
    """
    try:
        checks = [list(row) for row in parity_checks]
    except TypeError:
        raise explain_wrong_type("The parity checks", parity_checks, "rows of 0s and 1s") from None
    rows = row_names or [f"row {i + 1}" for i in range(len(checks))]
    _check_widths([len(check) for check in checks], rows)
    for row, check in zip(rows, checks, strict=True):
        if not set(check) <= {0, 1}:
            raise ValueError(f"The parity check in {row} has entries other than 0 and 1.")
        if sum(check) % 2:
            raise ValueError(
                f"The parity check in {row} has odd weight {sum(check)}. Every check needs even "
                "weight, or X…X does not commute with it."
            )
    generators = ["".join("IZ"[int(bit)] for bit in check) for check in checks]
    return stabilizer_code(
        [*generators, "X" * len(checks[0])], name=name, description=description, row_names=[*rows, "X…X"]
    )
