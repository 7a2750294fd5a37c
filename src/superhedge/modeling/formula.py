"""Pyomo expressions as functions of arrays, with parameters and variables as their inputs.

Inputs may be complex, so that a complex step gives exact derivatives. Terms with a factor of zero
are dropped, so a sum over hundreds of options costs only as much as those that are held.
"""

import functools
import operator
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from pyomo.core.expr import numeric_expr as nodes
from pyomo.core.expr import relational_expr

from superhedge.errors import InputError
from superhedge.modeling.walk import Visit, fold
from superhedge.modeling.walk import leaves as leaves


def _pick(sign: int) -> Callable[..., Any]:
    def better(a: Any, b: Any) -> Any:
        return np.where(sign * np.real(a) >= sign * np.real(b), a, b)

    return lambda *terms: functools.reduce(better, terms)


_OPERATIONS: dict[type, Callable[..., Any]] = {
    nodes.SumExpression: lambda *terms: functools.reduce(operator.add, terms),
    nodes.ProductExpression: operator.mul,
    nodes.NegationExpression: operator.neg,
    nodes.DivisionExpression: np.divide,
    nodes.PowExpression: np.float_power,
    nodes.AbsExpression: lambda x: x * np.copysign(1, np.real(x)),
    nodes.MaxExpression: _pick(1),
    nodes.MinExpression: _pick(-1),
    nodes.Expr_ifExpression: np.where,
}


class Formula:
    """`known` fixes some variables or parameters, by `id`. `inputs` are the others that matter.

    `roots` counts the square roots that it takes. It is `algebraic` if it has nothing else beside
    a polynomial's operations. The arguments of all but those operations are `inner`.
    """

    def __init__(self, expressions: Sequence[Any], known: Mapping[int, float]) -> None:
        self.inputs: list[Any] = []
        self.roots, self.algebraic = 0, True
        self._known, self._inner = known, set[int]()
        self._seen: dict[int, int | float] = {}  # an int is a step's number, and a float a constant
        self._steps: list[tuple[Any, Any]] = []
        self._numbers: dict[tuple[Any, str], int] = {}
        with np.errstate(all="ignore"):
            self._results = [fold(one, self._read, self._seen) for one in expressions]

    def __call__(self, inputs: Any) -> list[Any]:
        found = self._run(inputs)
        return [found[k] if type(k) is int else k for k in self._results]

    def inner(self, inputs: Any) -> list[Any]:
        found = self._run(inputs)
        return [found[k] for k in sorted(self._inner)]

    def _run(self, inputs: Any) -> list[Any]:
        found: list[Any] = []
        with np.errstate(all="ignore"):
            for operation, at in self._steps:
                if operation is None:
                    found.append(inputs[at])
                else:
                    found.append(operation(*[found[k] if type(k) is int else k for k in at]))
        return found

    def _read(self, node: Any) -> Visit[int | float]:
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
        operation = _operation(node.__class__) or _other_operation(node)
        if all(type(x) is float for x in arguments):
            return float(operation(*arguments))
        if not _is_polynomial(node, arguments[-1]):
            self.algebraic &= operation is np.sqrt
            self._inner.update(x for x in arguments if type(x) is int)
        if operation is np.float_power and type(arguments[1]) is float and arguments[1] == 2:
            operation, arguments = np.square, arguments[:1]
        return self._step(operation, arguments)

    def _step(self, operation: Any, arguments: Any) -> int:
        """A step that is written twice is taken once."""
        key = operation, repr(arguments)
        if key not in self._numbers:
            self._numbers[key] = len(self._steps)
            self._steps.append((operation, arguments))
            self.roots += operation is np.sqrt
        return self._numbers[key]


def _is_zero(argument: int | float) -> bool:
    return type(argument) is float and argument == 0


@functools.cache
def _operation(kind: Any) -> Callable[..., Any] | None:
    return next((x for base, x in _OPERATIONS.items() if issubclass(kind, base)), None)


def _other_operation(node: Any) -> Callable[..., Any]:
    if isinstance(node, relational_expr.InequalityExpression):
        compare = np.less if node.strict else np.less_equal
        return lambda left, right: compare(np.real(left), np.real(right))
    name = node.getname()
    if isinstance(node, nodes.UnaryFunctionExpression) and name not in ("ceil", "floor"):
        return getattr(np, name)
    raise InputError(f"`{name}` cannot be evaluated on arrays")


def _is_polynomial(node: Any, last: int | float) -> bool:
    if isinstance(node, nodes.PowExpression):
        return type(last) is float and last in (0, 1, 2, 3, 4)
    if isinstance(node, nodes.DivisionExpression):
        return type(last) is float
    return isinstance(
        node, nodes.SumExpression | nodes.ProductExpression | nodes.NegationExpression
    )
