"""An ellipsoid that is written as a full quadratic form, read as matrices.

Such a form has a term for each pair of parameters, which Pyomo is slow to multiply out.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from pyomo.core import value
from pyomo.core.expr import numeric_expr as nodes
from scipy import sparse

from superhedge.arrays import Array
from superhedge.exchange.general.model.expressions import is_number, operands
from superhedge.modeling.walk import Visit, fold

ONE = -1  # the place of a line's constant
FLATTEST = 1e-10  # ratio of curvatures; below it the centre has too few digits

Line = dict[int, float]  # a coefficient by each parameter's place
Terms = tuple[Line, list[tuple[float, Line, Line]]]  # a line, plus multiples of products of two


@dataclass(frozen=True)
class Ellipsoid:
    """The points q at which the length of `factor @ (q - centre)` is at most `radius`."""

    centre: Array
    factor: Array
    radius: float


def ellipsoid_of(slack: Any, parameters: Sequence[Any]) -> Ellipsoid | None:
    """Where the slack is not negative. None unless that is an ellipsoid, and has cross terms."""
    terms = _terms(slack, parameters)
    if terms is None or all(left is right for _, left, right in terms[1]):
        return None
    width = len(parameters) + 1
    weights, lefts, rights = (list(column) for column in zip(*terms[1], strict=True))
    left = _matrix([terms[0], *lefts], width)
    right = _matrix([{ONE: 1.0}, *rights], width)
    sizes = np.array([1.0, *weights])
    form = (left.T @ sparse.diags(-sizes) @ right).toarray()
    form = (form + form.T) / 2
    used = np.flatnonzero(form[:-1].any(axis=1))
    curvature = form[np.ix_(used, used)]
    if not (len(used) and np.isfinite(form).all() and (curvature.diagonal() > 0).all()):
        return None
    scale = np.sqrt(curvature.diagonal())
    spectrum = np.linalg.eigvalsh(curvature / np.outer(scale, scale))
    if spectrum[0] < FLATTEST * spectrum[-1]:
        return None
    centre = np.append(np.zeros(len(parameters)), 1.0)
    centre[used] = np.linalg.solve(curvature, -form[used, ONE])
    # From the products as they were written, in which no digits cancel.
    level = sizes @ ((left @ centre) * (right @ centre))
    if level < 0:
        return None
    factor = np.zeros((len(used), len(parameters)))
    factor[:, used] = np.linalg.cholesky(curvature).T
    return Ellipsoid(centre[:-1], factor, float(level**0.5))


def _matrix(lines: list[Line], width: int) -> sparse.csr_matrix:
    rows = [k for k, line in enumerate(lines) for _ in line]
    columns = [j % width for line in lines for j in line]
    entries = [entry for line in lines for entry in line.values()]
    return sparse.csr_matrix((entries, (rows, columns)), shape=(len(lines), width))


def _terms(slack: Any, parameters: Sequence[Any]) -> Terms | None:
    """None unless it is a polynomial of degree two at most."""
    place = {id(x): j for j, x in enumerate(parameters)}
    others: list[Any] = []

    def visit(node: Any) -> Visit[Terms]:
        if id(node) in place:
            return {place[id(node)]: 1.0}, []
        if others:
            return {}, []
        if is_number(node) or not node.is_expression_type():
            return {ONE: float(value(node))}, []
        if node.is_named_expression_type():
            return (yield node.expr)
        parts = []
        for argument in operands(node):
            parts.append((yield argument))
        if others or (found := _combined(node, parts)) is None:
            others.append(node)
            return {}, []
        return found

    found = fold(slack, visit, {})
    return None if others else found


def _combined(node: Any, parts: list[Terms]) -> Terms | None:
    if isinstance(node, nodes.SumExpression):
        total: Line = {}
        for line, _ in parts:
            for j, entry in line.items():
                total[j] = total.get(j, 0.0) + entry
        return total, [product for _, products in parts for product in products]
    first, last = parts[0], parts[-1]
    if isinstance(node, nodes.NegationExpression):
        return _times(first, -1.0)
    if isinstance(node, nodes.ProductExpression):
        return _product(first, last)
    if isinstance(node, nodes.DivisionExpression) and (divisor := _constant(last)):
        return _times(first, 1 / divisor)
    if isinstance(node, nodes.PowExpression) and _constant(last) == 2:
        return _product(first, first)
    return None


def _constant(terms: Terms) -> float | None:
    line, products = terms
    return line.get(ONE) if len(line) == 1 and not products else None


def _times(terms: Terms, factor: float) -> Terms:
    line, products = terms
    scaled = [(factor * weight, left, right) for weight, left, right in products]
    return {j: factor * entry for j, entry in line.items()}, scaled


def _product(first: Terms, last: Terms) -> Terms | None:
    for one, other in ((first, last), (last, first)):
        if (factor := _constant(one)) is not None:
            return _times(other, factor)
    return None if first[1] or last[1] else ({}, [(1.0, first[0], last[0])])
