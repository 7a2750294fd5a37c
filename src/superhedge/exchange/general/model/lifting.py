"""Absolute values, norms and squares that are taken off a slack, rewritten as cones."""

import functools
import itertools
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from pyomo.core import Var, quicksum, sqrt, value
from pyomo.core.expr import numeric_expr as nodes

from superhedge.exchange.general.model.expressions import (
    has_calls,
    has_variables,
    is_number,
    operations,
    substituted,
)
from superhedge.exchange.master.symbolic import Statement
from superhedge.modeling.infinite import infinite_parameters
from superhedge.modeling.walk import branches, standard_repn

HELPER = ""  # the role of a statement that only bounds a new variable, and so has no dual


@dataclass(frozen=True)
class Split:
    """A slack is `rest`, less the length of each of `norms`, less the square of each of `squares`.

    An absolute value is a norm with one entry.
    """

    rest: Any
    norms: list[list[Any]]
    squares: list[Any]

    def by_signs(self) -> list[Any]:
        """Smooth slacks whose least is this one, if it has only absolute values."""
        choices = itertools.product(*((entry, -entry) for (entry,) in self.norms))
        return [self.rest - quicksum(choice) for choice in choices]

    def lifted(self, statement: Statement, new: Callable[[Any], Any]) -> list[Statement]:
        """The statement, and then its helpers. `new` gives a variable to stand for a term."""
        bounds, helpers = [], []

        def add(kind: str, *entries: Any) -> None:
            placed = {(k, 0): entry for k, entry in enumerate(entries)}
            helpers.append(replace(statement, role=HELPER, kind=kind, entries=placed))

        for entries in self.norms:
            bounds.append(bound := new(sqrt(quicksum(x**2 for x in entries))))
            if len(entries) == 1:
                add("nonnegative", bound - entries[0])
                add("nonnegative", bound + entries[0])
            else:
                add("soc", bound, *entries)
        if self.squares:
            bounds.append(bound := new(quicksum(x**2 for x in self.squares)))
            size = self.size
            entries = [size**0.5 * x for x in self.squares]
            add("soc", (bound + size) / 2, (bound - size) / 2, *entries)
        return [replace(statement, entries={(0, 0): self.rest - quicksum(bounds)}), *helpers]

    @functools.cached_property
    def size(self) -> float:
        """A guess at the sum of squares. Their cone loses digits if it is far out."""
        constant = standard_repn(self.rest, compute_values=False, quadratic=False).constant
        most = range_of(constant)[1]
        return most if 1 < most < np.inf else 1.0


def has_kinks(expression: Any) -> bool:
    """Whether it has an absolute value or a root, which a conic solver cannot read as it is."""
    return any(isinstance(x, nodes.AbsExpression) or _is_root(x) for x in operations(expression))


def absolute_split(slack: Any) -> Split:
    """Only the absolute values, whose arguments need not be linear."""
    return _split(slack, curved=False)


def conic_split(slack: Any) -> Split | None:
    """One whose parts are all linear in the variables, if there is one to be seen."""
    found = _split(slack, curved=True)
    if not all(is_linear(entry) for entries in found.norms for entry in entries):
        return None
    if all(map(is_linear, [found.rest, *found.squares])):
        return found
    whole = _factored(found.rest - quicksum(x**2 for x in found.squares))
    return whole and replace(whole, norms=found.norms)


def range_of(expression: Any) -> tuple[float, float]:
    """Bounds over those of its variables and its infinite parameters."""
    if is_number(expression):
        return expression, expression
    from pyomo.contrib.fbbt.fbbt import compute_bounds_on_expr

    if has_calls(expression) or any(True for _ in branches(expression)):
        return -np.inf, np.inf
    ranges = {}
    for parameter in infinite_parameters(expression):
        ranges[id(parameter)] = Var(bounds=parameter.parent_component().bounds_of(parameter))
        ranges[id(parameter)].construct()
    low, high = compute_bounds_on_expr(substituted(expression, ranges))
    return -np.inf if low is None else low, np.inf if high is None else high


def _split(slack: Any, curved: bool) -> Split:
    rest, norms, squares = [], [], []
    stack: list[tuple[Any, Any]] = [(slack, 1)]
    while stack:
        node, weight = stack.pop()
        if inner := _terms(node):
            stack += [(term, weight * factor) for term, factor in reversed(inner)]
            continue
        entries, base = _norm_entries(node, curved), _base(node) if curved else None
        if (entries is None and base is None) or range_of(weight)[1] > 0:
            rest.append(weight * node)
        elif entries is not None:
            norms.append([-weight * entry for entry in entries])
        else:
            squares.append(sqrt(-weight) * base)
    return Split(quicksum(rest), norms, squares)


def _terms(node: Any) -> list[tuple[Any, Any]]:
    """A sum or a multiple, as terms with factors that hold no variable."""
    if is_number(node) or not node.is_expression_type() or not node.is_potentially_variable():
        return []
    if node.is_named_expression_type():
        return [(node.expr, 1)]
    if isinstance(node, nodes.SumExpression):
        return [(term, 1) for term in node.args]
    if isinstance(node, nodes.NegationExpression):
        return [(node.args[0], -1)]
    if isinstance(node, nodes.ProductExpression):
        for term, factor in (node.args[::-1], node.args):
            if not has_variables(factor):
                return [(term, factor)]
    if isinstance(node, nodes.DivisionExpression) and not has_variables(node.args[1]):
        return [(node.args[0], 1 / node.args[1])]
    return []


def _is_power(node: Any, exponent: float) -> bool:
    if not isinstance(node, nodes.PowExpression):
        return False
    return is_number(node.args[1]) and node.args[1] == exponent


def _is_root(node: Any) -> bool:
    named = isinstance(node, nodes.UnaryFunctionExpression) and node.getname() == "sqrt"
    return named or _is_power(node, 0.5)


def _base(node: Any) -> Any:
    """What it is the square of, or None."""
    twice = isinstance(node, nodes.ProductExpression) and node.args[0] is node.args[1]
    return node.args[0] if (twice or _is_power(node, 2)) and has_variables(node) else None


def _norm_entries(node: Any, curved: bool) -> list[Any] | None:
    if isinstance(node, nodes.AbsExpression) and has_variables(node):
        return [node.args[0]]
    if not (curved and _is_root(node) and has_variables(node)):
        return None
    inner = conic_split(-node.args[0])
    if inner is None or inner.norms or not inner.squares:
        return None
    level = standard_repn(inner.rest, compute_values=False, quadratic=False)
    if level.linear_vars or range_of(level.constant)[1] > 0:
        return None
    if is_number(level.constant) and level.constant == 0:
        return inner.squares
    return [*inner.squares, sqrt(-level.constant)]


def is_linear(expression: Any) -> bool:
    return bool(standard_repn(expression, compute_values=False, quadratic=False).is_linear())


def _factored(slack: Any) -> Split | None:
    """Of a concave quadratic whose second-order terms hold no infinite parameter."""
    terms = standard_repn(slack, compute_values=False)
    if terms.nonlinear_expr is not None or infinite_parameters(*terms.quadratic_coefs):
        return None
    used = {id(x): x for pair in terms.quadratic_vars for x in pair}
    place = {key: j for j, key in enumerate(used)}
    form = np.zeros((len(used), len(used)))
    for (x, y), coefficient in zip(terms.quadratic_vars, terms.quadratic_coefs, strict=True):
        form[place[id(x)], place[id(y)]] -= value(coefficient)
    sizes, vectors = np.linalg.eigh((form + form.T) / 2)
    if sizes.min(initial=0) < -1e-14 * sizes.max(initial=0):
        return None
    lines = (vectors * np.sqrt(sizes.clip(min=0))).T[sizes > 0].tolist()
    squares = [quicksum(a * x for a, x in zip(row, used.values(), strict=True)) for row in lines]
    linear = zip(terms.linear_coefs, terms.linear_vars, strict=True)
    return Split(terms.constant + quicksum(a * x for a, x in linear), [], squares)
