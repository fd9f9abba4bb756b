"""The expressions of OpenQASM 3: numbers, durations, qubits, and conditions on measured bits."""

import math
import operator
from collections.abc import Callable, MutableMapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import openqasm3
from openqasm3 import ast

from cirq_adcodes.interop.qasm.program_builder import (
    ProgramBuilder,
    Word,
    combine_bitwise,
    compare_words,
    make_word,
)
from cirq_adcodes.records import logic
from cirq_adcodes.records.logic import Formula

CONSTANTS = {"pi": math.pi, "π": math.pi, "tau": math.tau, "τ": math.tau, "euler": math.e, "ℇ": math.e}
_FUNCTIONS: dict[str, Callable[..., float]] = {
    **{"sqrt": math.sqrt, "exp": math.exp, "log": math.log, "ln": math.log},
    **{"sin": math.sin, "cos": math.cos, "tan": math.tan},
    **{"arcsin": math.asin, "arccos": math.acos, "arctan": math.atan},
    "floor": lambda x: float(math.floor(x)),
    "ceiling": lambda x: float(math.ceil(x)),
}
_COMPARISONS = {
    **{"==": operator.eq, "!=": operator.ne, "<": operator.lt},
    **{"<=": operator.le, ">": operator.gt, ">=": operator.ge},
}
_ARITHMETIC = {"+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv}
_LARGEST_INTEGER = 2**63


@dataclass(frozen=True)
class Duration:
    ns: float


@dataclass(frozen=True)
class Register:
    """Qubits, or classical bits, by their numbers. A `single` one may meet a register of any size."""

    numbers: Sequence[int]
    quantum: bool
    single: bool = False


#: A name's value: a number, a `Duration`, a `Register` or a `Word`.
Scope = MutableMapping[str, Any]


def explain_unsupported(node: ast.QASMNode) -> ValueError:
    """The error for a part of the language that is not read."""
    text = " ".join(openqasm3.dumps(node).split())
    return ValueError(f"`{text[:60]}` is not supported")


class Evaluator:
    """Gives an expression's value at the point that the program has reached.

    Args:
        builder: Knows the bits' values, and the length of `dt`.
        whole_division: Whether one integer divides another to an integer, as it does from version 3 on.
    """

    def __init__(self, builder: ProgramBuilder, whole_division: bool) -> None:
        self.builder, self.whole_division = builder, whole_division

    def evaluate(self, node: Any, scope: Scope) -> Any:
        """The value of any expression."""
        match node:
            case ast.IntegerLiteral() | ast.FloatLiteral() | ast.BooleanLiteral():
                return node.value
            case ast.BitstringLiteral():
                return [bool(node.value >> i & 1) for i in range(node.width)]
            case ast.DurationLiteral():
                return Duration(self.builder.convert_to_ns(node.value, node.unit.name))
            case ast.Identifier() if node.name.startswith("$"):
                return Register([int(node.name[1:])], quantum=True, single=True)
            case ast.Identifier():
                if node.name not in scope:
                    raise ValueError(f"`{node.name}` is not declared")
                return scope[node.name]
            case ast.IndexedIdentifier():
                return self._evaluate_index(node.name, node.indices, scope)
            case ast.IndexExpression():
                return self._evaluate_index(node.collection, [node.index], scope)
            case ast.Concatenation():
                left, right = self.evaluate(node.lhs, scope), self.evaluate(node.rhs, scope)
                if (
                    isinstance(left, Register)
                    and isinstance(right, Register)
                    and left.quantum == right.quantum
                ):
                    self.builder.count(len(left.numbers) + len(right.numbers))
                    return Register([*left.numbers, *right.numbers], left.quantum)
            case ast.FunctionCall() if node.name.name in _FUNCTIONS and len(node.arguments) == 1:
                return _FUNCTIONS[node.name.name](self.evaluate_number(node.arguments[0], scope))
            case ast.Cast():
                return self.as_type(node.type, self.evaluate(node.argument, scope), scope)
            case ast.UnaryExpression():
                return self._evaluate_unary(node, self.evaluate(node.expression, scope))
            case ast.BinaryExpression():
                return self._evaluate_binary(
                    node, self.evaluate(node.lhs, scope), self.evaluate(node.rhs, scope)
                )
        raise explain_unsupported(node)

    def _evaluate_as(self, node: Any, scope: Scope, kind: Any, name: str) -> Any:
        value = self.evaluate(node, scope)
        if not isinstance(value, kind):
            raise ValueError(f"`{openqasm3.dumps(node)[:60]}` is not {name}")
        return value

    def evaluate_number(self, node: Any, scope: Scope) -> float:
        """The value of an expression that must be a number."""
        return self._evaluate_as(node, scope, int | float, "a number that is known before the circuit runs")

    def evaluate_integer(self, node: Any, scope: Scope) -> int:
        """The value of one that must be a whole number."""
        return self._evaluate_as(node, scope, int, "an integer that is known before the circuit runs")

    def evaluate_ns(self, node: Any, scope: Scope) -> float:
        """The length of a duration in nanoseconds."""
        return self._evaluate_as(node, scope, Duration, "a duration").ns

    def evaluate_register(self, node: Any, scope: Scope, *, quantum: bool) -> Register:
        """The qubits or bits that an expression names."""
        name = "a qubit or qubits" if quantum else "a bit or bits"
        found = self._evaluate_as(node, scope, Register, name)
        if found.quantum != quantum:
            raise ValueError(f"`{openqasm3.dumps(node)[:60]}` is not {name}")
        return found

    def evaluate_word(self, value: Any) -> Word:
        """The bits of a number that may depend on measurements."""
        if isinstance(value, Register) and not value.quantum:
            return [self.builder.bits[bit] for bit in value.numbers]
        if isinstance(value, int):
            return make_word(value)
        if isinstance(value, list):
            return value
        raise ValueError("a condition takes only bits and integers")

    def evaluate_condition(self, value: Any) -> Formula:
        """When a condition holds."""
        return bool(value) if isinstance(value, int | float) else logic.require_any(self.evaluate_word(value))

    def evaluate_sequence(self, node: Any, scope: Scope, size: int | None = None) -> Sequence[Any]:
        """A set or a range, which includes its end. In a register of some `size`, -1 is the last."""
        if isinstance(node, ast.DiscreteSet):
            return [self.evaluate_number(each, scope) for each in node.values]
        if not isinstance(node, ast.RangeDefinition):
            raise explain_unsupported(node)
        step = 1 if node.step is None else self.evaluate_integer(node.step, scope)
        ends = []
        for given, default in zip((node.start, node.end), (0, -1) if step > 0 else (-1, 0), strict=True):
            if given is None and size is None:
                raise ValueError("the range of a loop needs both its ends")
            end = default if given is None else self.evaluate_integer(given, scope)
            ends.append(end if size is None else _place(end, size))
        return range(ends[0], ends[1] + (1 if step > 0 else -1), step)

    def _evaluate_index(self, name: Any, indices: list[Any], scope: Scope) -> Register:
        register = self._evaluate_as(name, scope, Register, "a register")
        for index in indices:
            size, single = len(register.numbers), False
            if isinstance(index, list) and len(index) != 1:
                raise ValueError("a register takes one index")
            chosen = index[0] if isinstance(index, list) else index
            if isinstance(chosen, ast.DiscreteSet | ast.RangeDefinition):
                places = self.evaluate_sequence(chosen, scope, size)
            else:
                places, single = [self.evaluate_integer(chosen, scope)], True
            register = Register([register.numbers[_place(i, size)] for i in places], register.quantum, single)
        return register

    def as_type(self, kind: Any, value: Any, scope: Scope) -> Any:
        """The value of a cast, or of a variable that is declared with this type."""
        is_number = isinstance(value, int | float)
        size = self.evaluate_integer(kind.size, scope) if getattr(kind, "size", None) else None
        if isinstance(kind, ast.BoolType):
            return bool(value) if is_number else [self.evaluate_condition(value)]
        if isinstance(kind, ast.FloatType) and is_number:
            return float(value)
        if isinstance(kind, ast.DurationType) and isinstance(value, Duration):
            return value
        if isinstance(kind, ast.IntType | ast.UintType):
            signed = isinstance(kind, ast.IntType)
            room = math.inf if size is None else size - signed
            if is_number and int(value).bit_length() <= room and (signed or value >= 0):
                return int(value)
            if not is_number and len(self.evaluate_word(value)) <= room:
                return self.evaluate_word(value)
            raise ValueError(f"a value may overflow `{openqasm3.dumps(kind)}`. Use a wider type, or `uint`")
        raise explain_unsupported(kind)

    def _evaluate_unary(self, node: ast.UnaryExpression, value: Any) -> Any:
        if node.op.name == "!":
            return (
                not value
                if isinstance(value, int | float)
                else [logic.negate(self.evaluate_condition(value))]
            )
        if node.op.name == "~" and isinstance(value, Register | list):
            return [logic.negate(bit) for bit in self.evaluate_word(value)]
        if node.op.name == "-" and isinstance(value, int | float | Duration):
            return Duration(-value.ns) if isinstance(value, Duration) else -value
        raise explain_unsupported(node)

    def _evaluate_binary(self, node: ast.BinaryExpression, left: Any, right: Any) -> Any:
        sign = node.op.name
        if sign in ("&&", "||"):
            return combine_bitwise(sign[0], [self.evaluate_condition(left)], [self.evaluate_condition(right)])
        if isinstance(left, int | float) and isinstance(right, int | float):
            return self._combine_numbers(node, left, right)
        if isinstance(left, Duration) or isinstance(right, Duration):
            return _combine_durations(node, left, right)
        if sign in _COMPARISONS:
            return [compare_words(sign, self.evaluate_word(left), self.evaluate_word(right))]
        if sign in ("&", "|", "^"):
            return combine_bitwise(sign, self.evaluate_word(left), self.evaluate_word(right))
        raise explain_unsupported(node)

    def _combine_numbers(self, node: ast.BinaryExpression, left: Any, right: Any) -> float:
        sign, whole = node.op.name, isinstance(left, int) and isinstance(right, int)
        if sign in _COMPARISONS:
            return _COMPARISONS[sign](left, right)
        if whole and sign in ("&", "|", "^"):
            return {"&": left & right, "|": left | right, "^": left ^ right}[sign]
        if whole and sign == "%" and min(left, right) >= 0:
            return left % right
        if whole and sign == "/" and self.whole_division:
            quotient = int(Fraction(left, right))
            if left % right:
                self.builder.warn(
                    f"OpenQASM 3 divides integers to an integer, so {left}/{right} is {quotient}. For a "
                    f"fraction, write {left}.0/{right}."
                )
            return quotient
        if sign == "**":
            power = math.pow(left, right)
            return left**right if whole and right >= 0 and abs(power) < _LARGEST_INTEGER else power
        if sign not in _ARITHMETIC:
            raise explain_unsupported(node)
        result = _ARITHMETIC[sign](left, right)
        return result if abs(result) < _LARGEST_INTEGER else float(result)


def _place(index: Any, size: int) -> int:
    if not isinstance(index, int) or not -size <= index < size:
        raise ValueError(f"the index {index} is outside a register of {size}")
    return index % size


def _combine_durations(node: ast.BinaryExpression, left: Any, right: Any) -> Duration | float:
    match node.op.name, left, right:
        case "+" | "-", Duration(), Duration():
            return Duration(_ARITHMETIC[node.op.name](left.ns, right.ns))
        case "*" | "/", Duration(), int() | float():
            return Duration(_ARITHMETIC[node.op.name](left.ns, right))
        case "*", int() | float(), Duration():
            return Duration(left * right.ns)
        case "/", Duration(), Duration():
            return left.ns / right.ns
    raise explain_unsupported(node)
