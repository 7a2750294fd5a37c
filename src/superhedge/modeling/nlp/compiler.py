"""Compile Pyomo expressions once into Python for their values, gradients and Hessian.

Gradients go forward, as sparse dictionaries of generated names. The Hessian is exact: one reverse
sweep gives each node's adjoint, which weighs the outer products of its arguments' gradients.
The same source runs on floats for Ipopt and on arrays for the search.
"""

import functools
import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from types import CodeType
from typing import Any

import numpy as np
from pyomo.core import value
from pyomo.core.expr import numeric_expr as nodes

from superhedge.errors import InputError
from superhedge.modeling.walk import Visit, fold

# First and second derivatives in terms of the argument x and the value f.
UNARY = {
    "sqrt": ("0.5 / floor({f})", "-0.25 / floor({f}) ** 3"),
    "exp": ("{f}", "{f}"),
    "log": ("1 / {x}", "-1 / {x} ** 2"),
    "log10": (f"{1 / math.log(10)} / {{x}}", f"{-1 / math.log(10)} / {{x}} ** 2"),
    "sin": ("cos({x})", "-{f}"),
    "cos": ("-sin({x})", "-{f}"),
    "tan": ("1 + {f} ** 2", "2 * {f} * (1 + {f} ** 2)"),
    "sinh": ("cosh({x})", "{f}"),
    "cosh": ("sinh({x})", "{f}"),
    "tanh": ("1 - {f} ** 2", "-2 * {f} * (1 - {f} ** 2)"),
    "atan": ("1 / (1 + {x} ** 2)", "-2 * {x} / (1 + {x} ** 2) ** 2"),
    "asin": ("1 / sqrt(1 - {x} ** 2)", "{x} / sqrt(1 - {x} ** 2) ** 3"),
    "acos": ("-1 / sqrt(1 - {x} ** 2)", "-{x} / sqrt(1 - {x} ** 2) ** 3"),
    "asinh": ("1 / sqrt({x} ** 2 + 1)", "-{x} / sqrt({x} ** 2 + 1) ** 3"),
    "acosh": ("1 / sqrt({x} ** 2 - 1)", "-{x} / sqrt({x} ** 2 - 1) ** 3"),
    "atanh": ("1 / (1 - {x} ** 2)", "2 * {x} / (1 - {x} ** 2) ** 2"),
    "abs": ("copysign(1.0, {x})", ""),
}
_ARITHMETIC = (
    nodes.SumExpression,
    nodes.NegationExpression,
    nodes.ProductExpression,
    nodes.DivisionExpression,
    nodes.PowExpression,
)
_NAMES = [*(name for name in UNARY if name != "abs"), "copysign", "pow", "inf", "nan"]
# A norm of zeros has zero gradient, not 0 / 0.
_SCALAR = {name: getattr(math, name) for name in _NAMES} | {"floor": lambda x: max(x, 1e-60)}
_VECTOR = {name: getattr(np, name) for name in _NAMES} | {"floor": lambda x: np.maximum(x, 1e-60)}
_VECTOR["real"] = np.float64


@dataclass(eq=False)
class _Node:
    value: str
    gradient: dict[int, str] = field(default_factory=dict)
    partials: list[tuple["_Node", str]] = field(default_factory=list)
    curvature: list[tuple["_Node", "_Node", str]] = field(default_factory=list)


class Compiled:
    """Functions of `(x, d, p)`: the leaves' values, their gradients, and `parameters()`.

    Leaf k depends on the unknowns `supports[k]`, and `d` lists those derivatives leaf after leaf.
    - `values` gives each expression's value.
    - `gradients` gives the nonzeros at `jacobian`, a list of (expression, unknown).
    - `second(x, d, p, weights)` gives the weighted Hessian at `hessian` (its lower triangle) as if
      the leaves were linear, and each leaf's adjoint, by which the caller adds their curvature.
    """

    def __init__(
        self, expressions: Sequence[Any], leaves: Sequence[Any], supports: Sequence[Iterable[int]]
    ) -> None:
        self._lines: tuple[list[str], ...] = ([], [], [])
        self._order: list[_Node] = []
        self._parameters: list[Any] = []
        self._count = 0
        self._leaves = []
        for at, support in enumerate(supports):
            gradient = {unknown: f"d[{self._count + k}]" for k, unknown in enumerate(support)}
            self._count += len(gradient)
            self._leaves.append(_Node(f"x[{at}]", gradient))
        self._known = {id(leaf): node for leaf, node in zip(leaves, self._leaves, strict=True)}
        self._roots = [fold(one, self._build, self._known) for one in expressions]
        self.jacobian = [(row, j) for row, root in enumerate(self._roots) for j in root.gradient]
        self.hessian: list[tuple[int, int]] = []

    def parameters(self) -> list[float]:
        """The present values of mutable parameters and fixed variables."""
        return [float(value(parameter)) for parameter in self._parameters]

    def values(self, arrays: bool = False) -> Callable[..., Any]:
        return self._function(1, _listed(root.value for root in self._roots), arrays)

    def gradients(self, arrays: bool = False) -> Callable[..., Any]:
        entries = (self._roots[row].gradient[j] for row, j in self.jacobian)
        return self._function(2, _listed(entries), arrays)

    def second(self) -> Callable[..., Any]:
        shares: dict[_Node, list[str]] = defaultdict(list)
        for row, root in enumerate(self._roots):
            shares[root].append(f"w[{row}]")
        entries: dict[tuple[int, int], list[str]] = defaultdict(list)
        for node in reversed(self._order):
            adjoint = self._emit(2, _total(shares[node]))
            for child, partial in node.partials:
                shares[child].append(_times(adjoint, partial))
            for left, right, bend in node.curvature:
                weight = self._emit(2, _times(adjoint, f"({bend})"))
                for i, by_i in left.gradient.items():
                    for j, by_j in right.gradient.items():
                        if i >= j:
                            entries[i, j].append(f"{weight} * {by_i} * {by_j}")
        self.hessian = list(entries)
        adjoints = _listed(_total(shares[leaf]) for leaf in self._leaves)
        return self._function(3, f"{_listed(map(_total, entries.values()))}, {adjoints}", False)

    def _function(self, stages: int, result: str, arrays: bool) -> Callable[..., Any]:
        body = [line for lines in self._lines[:stages] for line in lines]
        if arrays:  # a plain float among the arrays would raise where they give inf or nan
            body.insert(0, "x, p = [*map(real, x)], [*map(real, p)]")
        source = "\n ".join(["def run(x, d, p, w=()):", *body, f"return {result}"])
        namespace = dict(_VECTOR if arrays else _SCALAR)
        exec(_code(source), namespace)  # made of our own names and numbers alone
        return namespace["run"]

    def _emit(self, stage: int, text: str) -> str:
        if " " not in text and "(" not in text:
            return text
        self._count += 1
        self._lines[stage].append(f"n{self._count} = {text}")
        return f"n{self._count}"

    def _build(self, expression: Any) -> Visit[_Node]:
        if not hasattr(expression, "is_expression_type"):
            return _Node(f"({float(expression)!r})")
        if expression.is_named_expression_type():
            return (yield expression.expr)
        if not expression.is_expression_type() or not expression.is_potentially_variable():
            self._parameters.append(expression)
            return _Node(f"p[{len(self._parameters) - 1}]")
        _require_smooth(expression)
        arguments = []
        for argument in expression.args:
            arguments.append((yield argument))
        text, slopes, bends = _rules(expression, arguments)
        node = _Node(self._emit(0, text))
        terms: dict[int, list[str]] = defaultdict(list)
        for argument, slope in zip(arguments, slopes, strict=True):
            if argument.gradient:
                partial = self._emit(1, slope.replace("{f}", node.value))
                node.partials.append((argument, partial))
                for unknown, inner in argument.gradient.items():
                    terms[unknown].append(_times(partial, inner))
        node.gradient = {unknown: self._emit(1, _total(parts)) for unknown, parts in terms.items()}
        for (i, j), bend in bends.items():
            for left, right in sorted({(i, j), (j, i)}) if bend else ():
                if arguments[left].gradient and arguments[right].gradient:
                    text = bend.replace("{f}", node.value)
                    node.curvature.append((arguments[left], arguments[right], text))
        if node.gradient:
            self._order.append(node)
        return node


@functools.lru_cache(maxsize=32)
def _code(source: str) -> CodeType:
    """Kept, since a live process meets the same model in solve after solve."""
    return compile(source, "<string>", "exec")


def _require_smooth(expression: Any) -> None:
    named = isinstance(expression, nodes.UnaryFunctionExpression)
    name = expression.getname() if named else type(expression).__name__
    if name not in UNARY and not isinstance(expression, _ARITHMETIC):
        raise InputError(
            f"`{name}` cannot be differentiated; use arithmetic and {', '.join(UNARY)}"
        )


def _rules(expression: Any, arguments: list[_Node]) -> tuple[str, list[str], dict[Any, str]]:
    """An operation's value, its first derivatives and its second derivatives, as source."""
    names = [argument.value for argument in arguments]
    if isinstance(expression, nodes.SumExpression):
        return _total(names), ["1.0"] * len(names), {}
    a, b = names[0], names[-1]
    if isinstance(expression, nodes.NegationExpression):
        return f"0.0 - {a}", ["(-1.0)"], {}
    if isinstance(expression, nodes.ProductExpression):
        return f"{a} * {b}", [b, a], {(0, 1): "1.0"}
    if isinstance(expression, nodes.DivisionExpression):
        bends = {(0, 1): f"-1 / {b} ** 2", (1, 1): f"2 * {{f}} / {b} ** 2"}
        return f"{a} / {b}", [f"1 / {b}", f"-{{f}} / {b}"], bends
    if isinstance(expression, nodes.PowExpression):
        if b == "(2.0)":
            return f"{a} * {a}", [f"2 * {a}", ""], {(0, 0): "2.0"}
        # Where a factor is zero the power is dropped, as it may have no value at a = 0.
        slope = f"{b} * pow({a}, ({b} - 1) * ({b} != 0))"
        bends = {
            (0, 0): f"{b} * ({b} - 1) * pow({a}, ({b} - 2) * ({b} * ({b} - 1) != 0))",
            (0, 1): f"pow({a}, {b} - 1) * (1 + {b} * log({a}))",
            (1, 1): f"{{f}} * log({a}) ** 2",
        }
        return f"pow({a}, {b})", [slope, f"{{f}} * log({a})"], bends
    name = expression.getname()
    slope, bend = (rule.replace("{x}", a) for rule in UNARY[name])
    return f"{name}({a})", [slope], {(0, 0): bend}


def _times(left: str, right: str) -> str:
    return right if left == "1.0" else left if right == "1.0" else f"{left} * {right}"


def _total(terms: list[str]) -> str:
    # Python's compiler recurses on a long chain of additions.
    return " + ".join(terms) or "0.0" if len(terms) < 40 else f"sum({_listed(terms)})"


def _listed(terms: Iterable[str]) -> str:
    return f"[{', '.join(terms)}]"
