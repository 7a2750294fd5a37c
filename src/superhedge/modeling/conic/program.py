"""A conic program, as the matrices that every conic solver takes."""

import functools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from pyomo.core import value
from pyomo.core.base.constraint import ConstraintData
from pyomo.core.base.var import VarData
from pyomo.core.expr import replace_expressions
from scipy import sparse

from superhedge.arrays import Array

KINDS = ("zero", "nonnegative", "soc", "psd")


@dataclass(frozen=True)
class Cone:
    """Rows `start` to `stop` lie in a cone. `size` is the order of a PSD matrix, else the rows."""

    kind: str
    size: int
    start: int
    stop: int


@dataclass(frozen=True)
class Program:
    """Minimise `cost @ x + offset` where `matrix @ x + constant` lies in the cones.

    Cones come in the order of KINDS. A PSD matrix is packed as its lower triangle by columns, with
    entries off the diagonal times sqrt(2). Pyomo's objective is `unit` times this one, and its
    variables are `column_unit * x`. Columns past `variables` bound a quadratic objective,
    unless it is kept as `curvature`: then `x @ curvature @ x / 2` adds to the cost.
    `verbatim` and `nonlinear_cost` are what a general solver takes as the author wrote it.
    """

    cost: Array
    offset: float
    matrix: sparse.csc_matrix
    constant: Array
    cones: list[Cone]
    variables: list[VarData]
    integer: list[int]
    unit: float
    column_unit: Array
    row_unit: Array
    owners: list[tuple[Any, str, int, int]]  # component, role, first row, rows
    curvature: sparse.spmatrix | None = None
    verbatim: Sequence[ConstraintData] = ()
    nonlinear_cost: Any = None

    def objective(self, x: Array) -> float:
        """Without `offset`."""
        curved = 0.0 if self.curvature is None else x @ (self.curvature @ x) / 2
        if self.nonlinear_cost is not None:
            curved += value(self.substitute(self.nonlinear_cost, x.tolist())) / self.unit
        return float(self.cost @ x + curved)

    def substitute(self, expression: Any, x: Sequence[Any]) -> Any:
        """An expression of the model, in terms of the columns `x`."""
        columns = zip(self.variables, self.column_unit.tolist(), x, strict=False)
        return replace_expressions(expression, {id(old): unit * new for old, unit, new in columns})

    def name_of(self, row: int) -> str:
        """The component that a row came from."""
        for owner, role, start, rows in self.owners:
            if start <= row < start + rows:
                bound = isinstance(owner, VarData)
                return f"the {role} bound of {owner.name}" if bound else owner.name
        return "the objective"

    @functools.cached_property
    def by_rows(self) -> sparse.csr_matrix:
        return self.matrix.tocsr()

    def entries(self, cone: Cone) -> Iterator[tuple[int | None, int, float]]:
        """Column (None for the constant), row within the cone, and value of each nonzero."""
        part = self.by_rows[cone.start : cone.stop].tocoo()
        found = [*zip(part.col.tolist(), part.row.tolist(), part.data.tolist(), strict=True)]
        found += [(None, *at) for at in enumerate(self.constant[cone.start : cone.stop].tolist())]
        return (entry for entry in found if entry[2])

    def matrix_entries(self, cone: Cone) -> Iterator[tuple[int | None, int, int, float]]:
        """The same for a PSD cone, unpacked to places in its lower triangle."""
        rows, columns = (places.tolist() for places in triangle(cone.size))
        for column, at, entry in self.entries(cone):
            i, j = rows[at], columns[at]
            yield column, i, j, entry if i == j else entry / 2**0.5

    def duals(self, solved: Array) -> list[tuple[Any, Any]]:
        """The dual of each constraint, cone and variable's bounds. Signs are Pyomo's."""
        plain = solved * abs(self.unit) / self.row_unit
        found: dict[int, tuple[Any, Any]] = {}
        for component, role, start, rows in self.owners:
            dual: Any = plain[start : start + rows]
            if role == "psd":
                dual = unpack(dual)
            elif role != "soc":
                dual = (dual[0] - dual[1]) / 2 if rows > 1 else dual[0]
                dual *= math.copysign(1, self.unit) * (-1 if role == "upper" else 1)
                dual = float(dual) + found.get(id(component), (None, 0.0))[1]
            found[id(component)] = component, dual
        return list(found.values())


def triangle(size: int) -> tuple[Array, Array]:
    """Row and column of each packed entry."""
    columns, rows = np.triu_indices(size)
    return rows, columns


def unpack(packed: Array) -> Array:
    size = math.isqrt(2 * len(packed))
    rows, columns = triangle(size)
    matrix = np.zeros((size, size))
    matrix[rows, columns] = matrix[columns, rows] = packed / np.where(rows == columns, 1, 2**0.5)
    return matrix
