"""A Pyomo model with conic blocks, as the matrices that every conic solver takes."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from pyomo.core import Block, Constraint, Objective
from pyomo.core.base.component import ActiveComponent
from pyomo.repn import generate_standard_repn
from scipy import sparse

from superhedge.arrays import Array
from superhedge.errors import SolverError
from superhedge.modeling.conic import ConicBlock, SecondOrderCone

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
    variables are `column_unit * x`. Columns past `variables` bound a quadratic objective.
    """

    cost: Array
    offset: float
    matrix: Any
    constant: Array
    cones: list[Cone]
    variables: list[Any]
    integer: list[int]
    unit: float
    column_unit: Array
    row_unit: Array
    owners: list[tuple[Any, str, int, int]]  # component, role, first row, rows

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


def only_objective(model: Any) -> Any:
    objectives = list(model.component_data_objects(Objective, active=True))
    if len(objectives) != 1:
        raise SolverError(f"the model needs one active objective, and has {len(objectives)}")
    return objectives[0]


Affine = tuple[list[int], list[float], float]  # columns, coefficients, constant


class _Builder:
    def __init__(self) -> None:
        self.column: dict[int, int] = {}
        self.variables: list[Any] = []
        self.blocks: dict[str, list[Any]] = {kind: [] for kind in KINDS}

    def columns(self, variables: Any) -> list[int]:
        for variable in variables:
            if id(variable) not in self.column:
                self.column[id(variable)] = len(self.variables)
                self.variables.append(variable)
        return [self.column[id(variable)] for variable in variables]

    def linear_part(self, terms: Any, sign: float = 1.0, shift: float = 0.0) -> Affine:
        values = list(terms.linear_coefs) if sign == 1 else [sign * c for c in terms.linear_coefs]
        return self.columns(terms.linear_vars), values, sign * (terms.constant - shift)

    def add(self, kind: str, size: int, rows: dict[int, Affine], owner: Any, role: str) -> None:
        self.blocks[kind].append((size, rows, owner, role))

    def add_side(self, terms: Any, row: Affine, sign: float, owner: Any, role: str) -> None:
        """`row + sign * (the quadratic part of terms) >= 0`."""
        if not terms.quadratic_vars:
            self.add("nonnegative", 1, {0: row}, owner, role)
            return
        pairs = np.array([self.columns(pair) for pair in terms.quadratic_vars])
        used, local = np.unique(pairs, return_inverse=True)
        form = np.zeros((len(used), len(used)))
        np.add.at(form, tuple(local.reshape(-1, 2).T), -sign * np.array(terms.quadratic_coefs))
        values, vectors = np.linalg.eigh((form + form.T) / 2)
        if values[0] < -1e-10 * abs(values).max():
            raise SolverError(f"{owner.name} is not convex; write a cone as a ConicBlock")
        # ||y||^2 <= r is ||((1 - r) / 2, y)|| <= (1 + r) / 2.
        columns, slope, level = row
        rows = [(columns, [s * c / 2 for c in slope], (1 + s * level) / 2) for s in (1, -1)]
        factor = (vectors * np.sqrt(np.maximum(values, 0))).T
        rows += [(used.tolist(), line.tolist(), 0.0) for line in factor if line.any()]
        self.add("soc", len(rows), dict(enumerate(rows)), owner, role)

    def add_constraint(self, constraint: Any) -> None:
        lower, body, upper = constraint.to_bounded_expression(evaluate_bounds=True)
        terms = _terms(body, constraint)
        if lower is not None and lower == upper and terms.is_linear():
            self.add("zero", 1, {0: self.linear_part(terms, 1, lower)}, constraint, "lower")
            return
        for bound, sign, role in ((lower, 1, "lower"), (upper, -1, "upper")):
            if bound is not None:
                self.add_side(terms, self.linear_part(terms, sign, bound), sign, constraint, role)

    def add_cone(self, member: Any) -> None:
        cone = member.cone
        if isinstance(cone, SecondOrderCone):
            kind, size = "soc", 1 + len(cone.entries)
            entries = [(at, 1.0, entry) for at, entry in enumerate([cone.bound, *cone.entries])]
        else:
            kind, size = "psd", cone.size
            entries = [
                (j * size - j * (j + 1) // 2 + i, 1.0 if i == j else 2**0.5, entry)
                for (i, j), entry in cone.lower.items()
            ]
        known: dict[int, Any] = {}
        rows = {}
        for at, factor, entry in entries:
            if id(entry) not in known:
                known[id(entry)] = generate_standard_repn(entry, quadratic=False)
                if not known[id(entry)].is_linear():
                    raise SolverError(f"{member.name}: a cone takes affine entries, not {entry}")
            rows[at] = self.linear_part(known[id(entry)], factor)
        self.add(kind, size, rows, member, kind)

    def add_bounds(self) -> None:
        for column, variable in enumerate(self.variables):
            lower, upper = variable.bounds
            if lower is not None and lower == upper:
                self.add("zero", 1, {0: ([column], [1.0], -lower)}, variable, "lower")
                continue
            for bound, sign, role in ((lower, 1.0, "lower"), (upper, -1.0, "upper")):
                if bound is not None:
                    row = ([column], [sign], -sign * bound)
                    self.add("nonnegative", 1, {0: row}, variable, role)


def _terms(expression: Any, owner: Any) -> Any:
    terms = generate_standard_repn(expression)
    if terms.nonlinear_expr is not None:
        raise SolverError(f"{owner.name} is nonlinear, and a conic solver cannot take it")
    return terms


def _refuse_unknown_components(model: Any) -> None:
    for kind in model.collect_ctypes(active=True):
        known = kind in (Block, Constraint, Objective, ConicBlock) or kind.__name__ == "Suffix"
        if issubclass(kind, ActiveComponent) and not known:
            raise SolverError(f"a conic solver cannot take a {kind.__name__} component")


def to_program(model: Any, scaled: bool = True) -> Program:
    """Read a constructed model.

    When `scaled`, variables follow a `scaling_factor` suffix and each cone's largest coefficient
    becomes 1, so that a solver's tolerances mean the same in any currency.
    """
    _refuse_unknown_components(model)
    builder = _Builder()
    objective = only_objective(model)
    sense, terms = int(objective.sense), _terms(objective.expr, objective)
    cost_columns, cost_values, offset = builder.linear_part(terms, sense)
    for constraint in model.component_data_objects(Constraint, active=True):
        builder.add_constraint(constraint)
    for member in model.component_data_objects(ConicBlock, active=True):
        builder.add_cone(member)
    for pair in terms.quadratic_vars:
        builder.columns(pair)
    builder.add_bounds()
    width = len(builder.variables)
    if terms.quadratic_vars:
        builder.add_side(terms, ([width], [1.0], 0.0), -sense, objective, "")
        cost_columns, cost_values, width = [*cost_columns, width], [*cost_values, 1.0], width + 1

    matrix, constant, cones, owners, starts = _assemble(builder, width)
    cost = np.zeros(width)
    cost[cost_columns] = cost_values
    if not all(np.isfinite(part).all() for part in (cost, matrix.data, constant)):
        raise SolverError("the model holds a coefficient that is not a finite number")
    column_unit, row_unit, unit = np.ones(width), np.ones(len(constant)), 1.0
    if scaled and len(constant) and width:
        for variable, factor in (model.component("scaling_factor") or {}).items():
            if id(variable) in builder.column and variable.is_continuous():
                column_unit[builder.column[id(variable)]] = 1 / factor
        matrix.data *= column_unit[matrix.col]
        largest = np.zeros(len(constant))
        np.maximum.at(largest, matrix.row, abs(matrix.data))
        largest = np.maximum.reduceat(largest, starts[:-1])
        row_unit = np.repeat(np.where(largest > 0, largest, 1.0), np.diff(starts))
        matrix.data /= row_unit[matrix.row]
        unit = float(abs(cost * column_unit).max()) or 1.0
    return Program(
        cost=cost * column_unit / unit,
        offset=offset / unit,
        matrix=matrix.tocsc(),
        constant=constant / row_unit,
        cones=cones,
        variables=builder.variables,
        integer=[at for at, one in enumerate(builder.variables) if not one.is_continuous()],
        unit=sense * unit,
        column_unit=column_unit,
        row_unit=row_unit,
        owners=owners,
    )


def _assemble(builder: _Builder, width: int) -> tuple[Any, Array, list[Cone], list[Any], list[int]]:
    places: list[int] = []
    lengths: list[int] = []
    columns: list[int] = []
    values: list[float] = []
    levels: list[float] = []
    cones, owners, starts = [], [], [0]
    for kind in KINDS:
        first = starts[-1]
        for size, rows, owner, role in builder.blocks[kind]:
            start, count = starts[-1], size * (size + 1) // 2 if kind == "psd" else size
            for at, (used, coefficients, level) in rows.items():
                places.append(start + at)
                lengths.append(len(used))
                columns += used
                values += coefficients
                levels.append(level)
            if role:
                owners.append((owner, role, start, count))
            if kind in ("soc", "psd"):
                cones.append(Cone(kind, size, start, start + count))
            starts.append(start + count)
        if kind in ("zero", "nonnegative") and starts[-1] > first:
            cones.append(Cone(kind, starts[-1] - first, first, starts[-1]))
    constant = np.zeros(starts[-1])
    constant[places] = levels
    where = np.repeat(np.array(places, int), lengths), np.array(columns, int)
    matrix = sparse.coo_matrix((np.array(values, float), where), shape=(starts[-1], width))
    return matrix, constant, cones, owners, starts
