"""The [2(M+1), M] pair codes of Fletcher, Shor and Win, arXiv:0710.1052."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import TypeVar, overload

from cirq_adcodes.codes.code import Code, StabilizerCode
from cirq_adcodes.codes.pauli import Pauli
from cirq_adcodes.support.errors import LimitError, check_choice

Item = TypeVar("Item")
Pairs = Sequence[tuple[int, ...]]

MAX_LOGICAL = 10**6


class _OnDemand(Sequence[Item]):
    """A sequence whose items are made when read, so that a huge code costs nothing to name."""

    def __init__(self, length: int, item: Callable[[int], Item]) -> None:
        self._indices, self._item = range(length), item

    def __len__(self) -> int:
        return len(self._indices)

    @overload
    def __getitem__(self, index: int) -> Item: ...

    @overload
    def __getitem__(self, index: slice) -> tuple[Item, ...]: ...

    def __getitem__(self, index: int | slice) -> Item | tuple[Item, ...]:
        if isinstance(index, slice):
            return tuple(map(self._item, self._indices[index]))
        return self._item(self._indices[index])

    def __repr__(self) -> str:
        return repr(self[:]) if len(self) <= 16 else f"<{len(self):,} items, made when read>"


def _locate_adjacent_pair(index: int) -> tuple[int, ...]:
    return (2 * index, 2 * index + 1)


def _locate_nested_pair(k: int, index: int) -> tuple[int, ...]:
    return (k + 1 + index, k + 2 - index) if index else (0, 1)


def _make_generator(pairs: Pairs, order: range, index: int) -> Pauli:
    n = 2 * len(pairs)
    if index == 0:
        return Pauli(n, x=(1 << n) - 1)
    return Pauli.on(n, "Z", pairs[order[index - 2] if index > 1 else 0])


def _make_logical_x(pairs: Pairs, index: int) -> Pauli:
    # The paper writes the [4,1] code's X as XXII, which is IIXX times a stabilizer.
    return Pauli.on(2 * len(pairs), "X", pairs[index + 1 if len(pairs) > 2 else 0])


def _make_logical_z(pairs: Pairs, index: int) -> Pauli:
    return Pauli.on(2 * len(pairs), "Z", (pairs[0][0], pairs[index + 1][0]))


def build_code_on_pairs(pairs: Pairs, name: str, *, reverse_checks: bool = False) -> StabilizerCode:
    """The pair code in which pair m + 1, read against pair 0, holds logical qubit m."""
    k = len(pairs) - 1
    order = range(k, 0, -1) if reverse_checks else range(1, k + 1)
    if k == 1:
        description = "Leung, Nielsen, Chuang and Yamamoto, quant-ph/9704002"
    else:
        description = "Pair code of Fletcher, Shor and Win, arXiv:0710.1052"
    return StabilizerCode(
        name=name,
        n=2 * k + 2,
        k=k,
        description=description,
        generators=_OnDemand(k + 2, partial(_make_generator, pairs, order)),
        logical_x=_OnDemand(k, partial(_make_logical_x, pairs)),
        logical_z=_OnDemand(k, partial(_make_logical_z, pairs)),
        blocks=pairs,
    )


def pair_code(k: int, *, form: str = "paired") -> StabilizerCode:
    """The [2k + 2, k] code: X…X, and ZZ on each of k + 1 pairs.

    Args:
        k: The number of logical qubits, the paper's M.
        form: `paired` puts each pair side by side; `standard` is the paper's standard form.

    >>> [str(g) for g in pair_code(2, form="standard").generators]
    ['XXXXXX', 'ZZIIII', 'IIZIIZ', 'IIIZZI']
    """
    check_choice("form", form, ("paired", "standard"))
    if k < 1:
        raise ValueError(f"A pair code holds at least one logical qubit, not {k}.")
    if k > MAX_LOGICAL:
        raise LimitError(f"A pair code holds up to {MAX_LOGICAL:,} logical qubits, not {k:,}.")
    name = "leung-4-1" if k == 1 else f"pair-{2 * k + 2}-{k}"
    if form == "paired":
        return build_code_on_pairs(_OnDemand(k + 1, _locate_adjacent_pair), name)
    pairs = _OnDemand(k + 1, partial(_locate_nested_pair, k))
    return build_code_on_pairs(pairs, f"{name}-standard", reverse_checks=True)


def is_pair_code(code: Code) -> bool:
    """Whether its stabilizers are X…X and ZZ on each pair, as those of [4,1] are."""
    return isinstance(code, StabilizerCode) and len(code.blocks) == code.k + 1 == code.n / 2
