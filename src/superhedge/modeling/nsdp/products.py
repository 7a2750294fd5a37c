"""The quadratic terms of cone entries, as arrays.

A bilinear matrix inequality has thousands of them. NumPy takes them all in one call, where
compiled Python would be most of the solve.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from pyomo.core.expr.numeric_expr import LinearExpression, MonomialTermExpression

from superhedge.arrays import Array
from superhedge.modeling.walk import standard_repn

Term = tuple[int, float, Any, Any]  # an entry's place, a coefficient and two variables


def split(entries: Sequence[Any]) -> tuple[list[Any], list[Term]]:
    """What is left of each entry, and the terms taken out. One of higher degree stays whole."""
    rests = list(entries)
    terms: list[Term] = []
    for at, entry in enumerate(entries):
        try:
            parts = standard_repn(entry)
        except (ArithmeticError, ValueError):
            continue  # The compiler names what is wrong with it.
        if parts.nonlinear_expr is not None:
            continue
        pairs = zip(parts.quadratic_coefs, parts.quadratic_vars, strict=True)
        terms += [(at, coefficient, a, b) for coefficient, (a, b) in pairs]
        linear = zip(parts.linear_coefs, parts.linear_vars, strict=True)
        rests[at] = LinearExpression([parts.constant, *map(MonomialTermExpression, linear)])
    return rests, terms


def factors(terms: Sequence[Term]) -> list[Any]:
    """Each variable of the terms, once."""
    return list({id(variable): variable for term in terms for variable in term[2:]}.values())


class Products:
    """The terms' part of `height` rows. The first entry is in the row `first`."""

    def __init__(
        self, terms: Sequence[Term], variables: Sequence[Any], first: int, height: int
    ) -> None:
        column = {id(variable): at for at, variable in enumerate(variables)}
        places = [(first + at, column[id(a)], column[id(b)]) for at, _, a, b in terms]
        self._rows, self._left, self._right = np.array(places, int).reshape(-1, 3).T
        self._coefficients = np.array([term[1] for term in terms], float)
        self._height = height
        self._width = len(variables)

    def _matrix(self, rows: Array, columns: Array, entries: Array, height: int) -> Array:
        flat = np.bincount(rows * self._width + columns, entries, height * self._width)
        return flat.reshape(height, self._width)

    def values(self, x: Array) -> Array:
        terms = self._coefficients * x[self._left] * x[self._right]
        return np.bincount(self._rows, terms, self._height)

    def jacobian(self, x: Array) -> Array:
        rows, coefficients, height = self._rows, self._coefficients, self._height
        by_left = self._matrix(rows, self._left, coefficients * x[self._right], height)
        return by_left + self._matrix(rows, self._right, coefficients * x[self._left], height)

    def hessian(self, multipliers: Array) -> Array:
        weights = self._coefficients * multipliers[self._rows]
        half = self._matrix(self._left, self._right, weights, self._width)
        return half + half.T
