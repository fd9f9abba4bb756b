"""Boolean formulas over named measurement bits.

A formula is `True`, `False`, a name, or a tuple `(operator, *operands)` with the operator "not",
"and", "or" or "xor". Plain tuples hash, pickle and go into JSON as they are.
"""

from collections.abc import Iterable, Mapping, Sequence
from functools import reduce
from typing import Any

import numpy as np

Formula = bool | str | tuple[Any, ...]

_OPERATORS: dict[str, np.ufunc] = {"and": np.logical_and, "or": np.logical_or, "xor": np.logical_xor}


def negate(formula: Formula) -> Formula:
    """True where `formula` is false."""
    if isinstance(formula, bool):
        return not formula
    if isinstance(formula, tuple) and formula[0] == "not":
        return formula[1]
    return ("not", formula)


def _flatten(operator: str, operands: Iterable[Formula]) -> Iterable[Formula]:
    for operand in operands:
        if isinstance(operand, tuple) and operand[0] == operator:
            yield from operand[1:]
        else:
            yield operand


def _join(operator: str, operands: Iterable[Formula], empty: bool) -> Formula:
    terms = tuple(operands)
    if not terms:
        return empty
    return terms[0] if len(terms) == 1 else (operator, *terms)


def _join_without_constants(operator: str, operands: Iterable[Formula], neutral: bool) -> Formula:
    """For `and` and `or`, one constant changes nothing, and the other decides the result."""
    terms = dict.fromkeys(term for term in _flatten(operator, operands) if term is not neutral)
    decisive = not neutral
    return decisive if decisive in terms else _join(operator, terms, neutral)


def require_all(operands: Iterable[Formula]) -> Formula:
    """True where all the operands are."""
    return _join_without_constants("and", operands, True)


def require_any(operands: Iterable[Formula]) -> Formula:
    """True where any of the operands is."""
    return _join_without_constants("or", operands, False)


def require_odd(operands: Iterable[Formula]) -> Formula:
    """True where an odd number of the operands are, which is their exclusive or."""
    terms: dict[Formula, bool] = {}
    for term in _flatten("xor", operands):
        terms[term] = not terms.get(term, False)
    rest = _join("xor", (t for t, kept in terms.items() if kept and not isinstance(t, bool)), False)
    return negate(rest) if terms.get(True) else rest


def require_value(formula: Formula, value: object) -> Formula:
    """True where `formula` has this truth value."""
    return formula if value else negate(formula)


def collect_names(*formulas: Formula) -> set[str]:
    """The bits that the formulas read."""
    found: set[str] = set()
    for formula in formulas:
        if isinstance(formula, str):
            found.add(formula)
        elif isinstance(formula, tuple):
            found |= collect_names(*formula[1:])
    return found


def substitute(formula: Formula, values: Mapping[str, Formula]) -> Formula:
    """The formula with other formulas in place of some of its bits."""
    if isinstance(formula, bool):
        return formula
    if isinstance(formula, str):
        return values.get(formula, formula)
    operands = [substitute(operand, values) for operand in formula[1:]]
    if formula[0] == "not":
        return negate(operands[0])
    return {"and": require_all, "or": require_any, "xor": require_odd}[formula[0]](operands)


def evaluate(formula: Formula, bits: Mapping[str, np.ndarray], size: int) -> np.ndarray:
    """The formula's value in each of `size` records."""
    if isinstance(formula, bool):
        return np.full(size, formula)
    if isinstance(formula, str):
        return bits[formula].astype(bool, copy=False)
    values = (evaluate(operand, bits, size) for operand in formula[1:])
    return ~next(values) if formula[0] == "not" else reduce(_OPERATORS[formula[0]], values)


def list_assignments(variables: Sequence[str]) -> dict[str, np.ndarray]:
    """Every assignment; in record r, variable i has bit i of r."""
    index = np.arange(2 ** len(variables))
    return {name: (index >> i & 1).astype(bool) for i, name in enumerate(variables)}


def from_table(variables: Sequence[str], table: np.ndarray) -> Formula:
    """The algebraic normal form of a truth table in the order of `list_assignments`.

    It is unique, and names only the variables that matter.
    """
    terms = np.array(table, dtype=bool)
    for i in range(len(variables)):
        halves = terms.reshape(-1, 2, 2**i)
        halves[:, 1] ^= halves[:, 0]
    products = []
    for term in np.flatnonzero(terms):
        products.append(require_all(name for i, name in enumerate(variables) if term >> i & 1))
    return require_odd(products)


def as_text(formula: Formula) -> str:
    """With the operators ~, &, | and ^.

    >>> as_text(require_all(["a", negate(require_odd("bc"))]))
    '(a & ~(b ^ c))'
    """
    if not isinstance(formula, tuple):
        return str(formula)
    operands = map(as_text, formula[1:])
    sign = {"and": " & ", "or": " | ", "xor": " ^ "}.get(formula[0])
    return f"({sign.join(operands)})" if sign else f"~{next(operands)}"


def from_json(value: Any) -> Formula:
    """A formula from nested lists."""
    if isinstance(value, bool | str):
        return value
    if value[0] not in ("not", *_OPERATORS) or len(value) < 2:
        raise ValueError(f"{value[0]!r} is not a Boolean operator with operands.")
    return (value[0], *map(from_json, value[1:]))


def simplify(formula: Formula) -> Formula:
    """The shorter of a small formula and its normal form."""
    variables = sorted(collect_names(formula))
    if len(variables) > 8:
        return formula
    table = evaluate(formula, list_assignments(variables), 2 ** len(variables))
    return min(from_table(variables, table), formula, key=lambda f: len(repr(f)))
