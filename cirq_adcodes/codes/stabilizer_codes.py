"""Codes from a user's generators or parity checks."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

from cirq_adcodes.codes.code import StabilizerCode
from cirq_adcodes.codes.pair_codes import code_on_pairs
from cirq_adcodes.codes.pauli import Pauli
from cirq_adcodes.codes.pauli_group import Span, bits, logical_operators, member, product
from cirq_adcodes.support.errors import LimitError

MAX_QUBITS = 256


def stabilizer_code(
    generators: Iterable[str | Pauli],
    *,
    name: str = "custom",
    description: str = "",
    row_names: Sequence[str] | None = None,
) -> StabilizerCode:
    """The code that the generators stabilize. Redundant generators are dropped.

    A pair code or Shor's code is recognised in any qubit order, and gets its own recovery.

    Args:
        generators: Pauli strings such as `XZZXI` or `-ZZ__`.
        name: What tables call the code.
        description: What it is.
        row_names: What error messages call each generator; by default "row 1" and so on.
    """
    paulis = [Pauli.parse(g) if isinstance(g, str) else g for g in generators]
    rows = row_names or [f"row {i + 1}" for i in range(len(paulis))]
    _check_widths([p.n for p in paulis], rows)
    n, span, kept = paulis[0].n, Span(), []
    for i, pauli in enumerate(paulis):
        if span.add(bits(pauli)):
            kept.append(i)
            for j in kept:
                if not pauli.commutes(paulis[j]):
                    raise ValueError(
                        f"The generator in {rows[i]} ({pauli}) does not commute with the one in "
                        f"{rows[j]} ({paulis[j]})."
                    )
        elif product(n, paulis, span.relations[-1]).negative:
            raise ValueError(f"The sign of {rows[i]} ({pauli}) contradicts the rows before it.")
    independent = tuple(paulis[i] for i in kept)
    if len(independent) == n:
        raise ValueError(f"{n} independent generators on {n} qubits leave no logical qubit.")

    blocks = _blocks(n, independent)
    if blocks and len(blocks[0]) == 2:
        return replace(code_on_pairs(blocks, name), generators=independent, description=description)
    logical_x, logical_z = logical_operators(n, independent)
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


def _blocks(n: int, generators: Sequence[Pauli]) -> tuple[tuple[int, ...], ...]:
    """The pairs of a pair code, or the triples of Shor's; otherwise nothing."""
    span = Span(map(bits, generators))
    by_coset: dict[Pauli, list[int]] = {}
    for qubit in range(n):
        z = Pauli.on(n, "Z", [qubit])
        by_coset.setdefault(z @ product(n, generators, span.nearest(bits(z))), []).append(qubit)
    blocks = tuple(map(tuple, by_coset.values()))
    sizes = {len(block) for block in blocks}
    flips = [Pauli.on(n, "X", block) for block in blocks]
    if sizes == {2}:
        outer = [product(n, flips, range(len(blocks)))]
    elif sizes == {3} and n == 9:
        outer = [flips[0] @ flips[1], flips[1] @ flips[2]]
    else:
        return ()
    whole = len(generators) == n - len(blocks) + len(outer)
    return blocks if whole and all(member(p, generators) == p for p in outer) else ()


def linear_code(
    parity_checks: Iterable[Sequence[int]],
    *,
    name: str = "custom",
    description: str = "",
    row_names: Sequence[str] | None = None,
) -> StabilizerCode:
    """The [n, k − 1] damping code of a classical [n, k] code: its checks as Zs, and X…X.

    Every check must have even weight, so that X…X commutes with it.
    """
    checks = [list(row) for row in parity_checks]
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
