"""Pyomo expressions as functions of arrays, with parameters and variables as their inputs.

Inputs may be complex, so that a complex step gives exact derivatives. Terms with a factor of zero
are dropped, so a sum over hundreds of options costs only as much as those that are held.
"""

import functools
import math
import operator
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from pyomo.core import quicksum
from pyomo.core.expr import numeric_expr as nodes
from pyomo.core.expr import relational_expr

from superhedge.arrays import Array
from superhedge.errors import InputError
from superhedge.modeling.walk import Visit, fold
from superhedge.modeling.walk import leaves as leaves

Operand = int | float  # an int is a step's number, and a float a constant


def total(*terms: Any) -> Any:
    return functools.reduce(operator.add, terms)


def absolute(x: Any) -> Any:
    return x * np.copysign(1, np.real(x))


def is_negative(x: Any) -> Any:
    return np.real(x) < 0


def is_not_positive(x: Any) -> Any:
    return np.real(x) <= 0


_OPERATIONS: dict[type, Callable[..., Any]] = {
    nodes.SumExpression: total,
    nodes.ProductExpression: operator.mul,
    nodes.NegationExpression: operator.neg,
    nodes.DivisionExpression: np.divide,
    nodes.PowExpression: np.float_power,
    nodes.AbsExpression: absolute,
    nodes.Expr_ifExpression: np.where,
}


class _Norm(nodes.UnaryFunctionExpression):
    __slots__ = ()


def cone_norm(entries: Iterable[Any]) -> Any:
    """It is convex in the entries, so it adds no narrow dip to the slack of their cone."""
    return _Norm((quicksum(x**2 for x in entries),), "sqrt", math.sqrt)


class Formula:
    """`known` fixes some variables or parameters, by `id`. `inputs` are the others that matter.

    Each of the `steps` is an operation and its operands, or None and an input's position.
    `functions` are the steps that are neither a polynomial's operations nor a `cone_norm`.
    `roots` counts all square roots. It is `algebraic` if it has no other functions.
    `callback` makes an operation of a call of an external function; `calls` are those steps.
    """

    def __init__(
        self,
        expressions: Sequence[Any],
        known: Mapping[int, float],
        callback: Callable[[Any], Callable[..., Any]] | None = None,
    ) -> None:
        self.calls: set[int] = set()
        self._callback = callback
        self.inputs: list[Any] = []
        self.steps: list[tuple[Any, Any]] = []
        self.functions: set[int] = set()
        self.roots = 0
        self._known = known
        self._seen: dict[int, Operand] = {}
        self._numbers: dict[tuple[Any, str], int] = {}
        with np.errstate(all="ignore"):
            self.results = [fold(one, self._read, self._seen) for one in expressions]

    def __call__(self, inputs: Any) -> list[Any]:
        found = self.trace(inputs)
        return [found[k] if type(k) is int else k for k in self.results]

    @property
    def algebraic(self) -> bool:
        return all(self.steps[k][0] is np.sqrt for k in self.functions)

    @property
    def can_be_enclosed(self) -> bool:
        """A call has no range, so it must neither feed a function nor be fed by a step."""
        operands = [x for k in self.calls for x in self.steps[k][1] if type(x) is int]
        return not self.calls & self.feeding and all(self.steps[x][0] is None for x in operands)

    @functools.cached_property
    def arguments(self) -> set[int]:
        """The steps that are operands of `functions`."""
        return {x for k in self.functions for x in self.steps[k][1] if type(x) is int}

    @functools.cached_property
    def feeding(self) -> set[int]:
        """The `arguments`, and the steps on which they depend."""
        found = set(self.arguments)
        for k, (operation, operands) in reversed(list(enumerate(self.steps))):
            if k in found and operation is not None:
                found.update(x for x in operands if type(x) is int)
        return found

    def inner(self, inputs: Array) -> Array:
        """A row for each of the `arguments`, from a row for each input."""
        found = self.trace(inputs) if self.functions else []
        rows = [found[k] for k in sorted(self.arguments)]
        return np.array(rows, float).reshape(len(rows), inputs.shape[1])

    def trace(self, inputs: Any) -> list[Any]:
        """The value of every step."""
        found: list[Any] = []
        with np.errstate(all="ignore"):
            for operation, at in self.steps:
                if operation is None:
                    found.append(inputs[at])
                else:
                    found.append(operation(*[found[k] if type(k) is int else k for k in at]))
        return found

    def _read(self, node: Any) -> Visit[Operand]:
        if not hasattr(node, "is_expression_type"):
            return float(node)
        if not node.is_expression_type():
            if id(node) in self._known:
                return float(self._known[id(node)])
            if node.is_fixed() and (given := node(exception=False)) is not None:
                return float(given)
            self.inputs.append(node)
            return self._step(None, len(self.inputs) - 1)
        if node.is_named_expression_type():
            return (yield node.expr)
        is_product, arguments = isinstance(node, nodes.ProductExpression), []
        # A weight mostly stands last, and its coefficient need not be read if it is zero.
        for argument in node.args[::-1]:
            arguments.append((yield argument))
            if is_product and _is_zero(arguments[-1]):
                return 0.0
        arguments.reverse()
        if isinstance(node, nodes.SumExpression):
            arguments = [x for x in arguments if not _is_zero(x)] or [0.0]
        operation = _operation(node.__class__)
        if operation is None:
            return self._other(node, arguments)
        if operation is np.float_power and type(arguments[1]) is float and arguments[1] == 2:
            return self._apply(np.square, arguments[:1])
        if is_product and type(arguments[0]) is type(arguments[1]) and arguments[0] == arguments[1]:
            return self._apply(np.square, arguments[:1])
        return self._apply(operation, arguments, _is_function(operation, arguments[-1]))

    def _other(self, node: Any, arguments: list[Operand]) -> Operand:
        if isinstance(node, relational_expr.InequalityExpression):
            return self._less(arguments[0], arguments[1], node.strict)
        if isinstance(node, relational_expr.RangedExpression):
            sides = map(self._less, arguments, arguments[1:], node.strict)
            return self._apply(operator.mul, list(sides))
        if isinstance(node, nodes.MaxExpression | nodes.MinExpression):
            best = arguments[0]
            for other in arguments[1:]:
                pair = (other, best) if isinstance(node, nodes.MaxExpression) else (best, other)
                best = self._apply(np.where, [self._less(*pair, strict=False), best, other])
            return best
        if self._callback and isinstance(node, nodes.ExternalFunctionExpression):
            step = self._apply(self._callback(node), arguments[:-1])  # The last is Pyomo's tag.
            if type(step) is int:
                self.calls.add(step)
            return step
        is_relation = isinstance(node, relational_expr.RelationalExpression)
        name = str(node) if is_relation else node.getname()
        if isinstance(node, nodes.UnaryFunctionExpression) and name not in ("ceil", "floor"):
            return self._apply(getattr(np, name), arguments, not isinstance(node, _Norm))
        if all(type(x) is float for x in arguments):
            return float(node._apply_operation(arguments))
        raise InputError(f"`{name}` cannot be evaluated on arrays")

    def _less(self, left: Operand, right: Operand, strict: bool) -> Operand:
        """As a function of the difference, which is zero where the answer changes."""
        difference = self._apply(operator.sub, [left, right])
        return self._apply(is_negative if strict else is_not_positive, [difference], True)

    def _apply(
        self, operation: Any, arguments: list[Operand], is_function: bool = False
    ) -> Operand:
        if all(type(x) is float for x in arguments):
            return float(operation(*arguments))
        step = self._step(operation, arguments)
        if is_function:
            self.functions.add(step)
        return step

    def _step(self, operation: Any, arguments: Any) -> int:
        """A step that is written twice is taken once."""
        key = operation, repr(arguments)
        if key not in self._numbers:
            self._numbers[key] = len(self.steps)
            self.steps.append((operation, arguments))
            self.roots += operation is np.sqrt
        return self._numbers[key]


def _is_zero(argument: Operand) -> bool:
    return type(argument) is float and argument == 0


@functools.cache
def _operation(kind: Any) -> Callable[..., Any] | None:
    return next((x for base, x in _OPERATIONS.items() if issubclass(kind, base)), None)


def _is_function(operation: Any, last: Operand) -> bool:
    if operation is np.float_power:
        return not (type(last) is float and last in (0, 1, 2, 3, 4))
    if operation is np.divide:
        return type(last) is int
    return operation is absolute
