"""From a Pyomo model with conic blocks to a `Program`."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from pyomo.core import Block, Objective, Var
from pyomo.core.base.component import ComponentData
from pyomo.core.base.constraint import ConstraintData
from pyomo.core.base.var import VarData
from pyomo.core.expr import identify_variables
from pyomo.repn import StandardRepn
from scipy import sparse

from superhedge.arrays import Array
from superhedge.errors import SolverError
from superhedge.modeling.conic.components import (
    constraints_of,
    only_objective,
    refuse_unknown_components,
    require_instance,
)
from superhedge.modeling.conic.cones import ConeData, ConicBlock, SecondOrderCone
from superhedge.modeling.conic.program import KINDS, Cone, Program
from superhedge.modeling.model_file import quiet_pyomo
from superhedge.modeling.walk import leaves, standard_repn

Affine = tuple[list[int], list[float], float]  # columns, coefficients, constant


class NotConic(SolverError):
    """The model may be sound, but it needs a nonlinear solver."""


class _Builder:
    def __init__(self, general: bool) -> None:
        self.general = general
        self.verbatim: list[ConstraintData] = []
        self.column: dict[int, int] = {}
        self.variables: list[VarData] = []
        self.read: list[Any] = []
        self.blocks: dict[str, list[Any]] = {kind: [] for kind in KINDS}

    def columns(self, variables: Sequence[VarData]) -> list[int]:
        for variable in variables:
            if id(variable) not in self.column:
                self.column[id(variable)] = len(self.variables)
                self.variables.append(variable)
        return [self.column[id(variable)] for variable in variables]

    def linear_part(self, terms: StandardRepn, sign: float = 1.0, shift: float = 0.0) -> Affine:
        values = list(terms.linear_coefs) if sign == 1 else [sign * c for c in terms.linear_coefs]
        return self.columns(terms.linear_vars), values, sign * (terms.constant - shift)

    def add(
        self, kind: str, size: int, rows: dict[int, Affine], owner: ComponentData, role: str
    ) -> None:
        self.blocks[kind].append((size, rows, owner, role))

    def convex_form(
        self, terms: StandardRepn, sign: float, owner: ComponentData
    ) -> tuple[Array, Array]:
        """Columns, and a matrix F with `||F x||^2 = sign * (the quadratic part of terms)`."""
        pairs = np.array([self.columns(pair) for pair in terms.quadratic_vars])
        used, local = np.unique(pairs, return_inverse=True)
        form = np.zeros((len(used), len(used)))
        np.add.at(form, tuple(local.reshape(-1, 2).T), sign * np.array(terms.quadratic_coefs))
        _require_finite(owner, form)
        values, vectors = np.linalg.eigh((form + form.T) / 2)
        if values[0] < -1e-10 * abs(values).max():
            raise NotConic(f"{owner.name} is not convex; write a cone as a ConicBlock")
        return used, (vectors * np.sqrt(np.maximum(values, 0))).T

    def add_side(
        self, terms: StandardRepn, row: Affine, sign: float, owner: ComponentData, role: str
    ) -> None:
        """`row + sign * (the quadratic part of terms) >= 0`."""
        if not terms.quadratic_vars:
            self.add("nonnegative", 1, {0: row}, owner, role)
            return
        _require_finite(owner, row[1], row[2])
        used, factor = self.convex_form(terms, -sign, owner)
        shift, (columns, slope, level) = _complete_square(used, factor, row)
        # ||y||^2 <= r is ||((k - r) / 2, sqrt(k) y)|| <= (k + r) / 2 for any k > 0.
        # Digits cancel unless k is about as large as r.
        steepest = float((factor**2).sum(axis=1).max())
        k = (max(abs(level), steepest) if columns else abs(level) or steepest) or 1.0
        rows = [(columns, [s * c / 2 for c in slope], (k + s * level) / 2) for s in (1, -1)]
        lines = zip((k**0.5 * factor).tolist(), (k**0.5 * shift).tolist(), strict=True)
        rows += [(used.tolist(), line, at) for line, at in lines if any(line)]
        self.add("soc", len(rows), dict(enumerate(rows)), owner, role)

    def add_epigraph(self, terms: StandardRepn, sense: int, owner: ComponentData) -> float:
        """Bound a quadratic objective by a multiple of a new last column; return the multiple."""
        used, factor = self.convex_form(terms, sense, owner)
        # Digits cancel unless that column ends near 1. Linear rows show how far x must be from 0.
        reach = 1.0
        for kind in ("zero", "nonnegative"):
            for _, rows, _, _ in self.blocks[kind]:
                columns, slope, level = rows[0]
                if any(slope) and np.isin(columns, used).all() and (level < 0 or kind == "zero"):
                    reach = max(reach, abs(level) / max(map(abs, slope)))
        size = float((factor**2).sum(axis=1).max()) * reach**2 or 1.0
        cone: list[Affine] = [([len(self.variables)], [0.5], half) for half in (0.5, -0.5)]
        cone += [(used.tolist(), line, 0.0) for line in (factor / size**0.5).tolist() if any(line)]
        self.add("soc", len(cone), dict(enumerate(cone)), owner, "")
        return size

    def add_constraint(self, constraint: ConstraintData) -> None:
        lower, body, upper = constraint.to_bounded_expression(evaluate_bounds=True)
        self.read.append(body)
        terms = _terms(body, constraint, self.general)
        if self.general and not terms.is_linear():
            _require_finite(constraint, terms.constant, terms.linear_coefs, terms.quadratic_coefs)
            self.columns(list(identify_variables(body, include_fixed=False)))
            self.verbatim.append(constraint)
            return
        if lower is not None and lower == upper and terms.is_linear():
            self.add("zero", 1, {0: self.linear_part(terms, 1, lower)}, constraint, "lower")
            return
        for bound, sign, role in ((lower, 1, "lower"), (upper, -1, "upper")):
            if bound is not None:
                self.add_side(terms, self.linear_part(terms, sign, bound), sign, constraint, role)

    def add_cone(self, member: ConeData) -> None:
        cone = member.cone
        if isinstance(cone, SecondOrderCone):
            kind, size = "soc", 1 + len(cone.entries)
            entries = [(at, 1.0, entry) for at, entry in enumerate([cone.bound, *cone.entries])]
        else:
            cone.check_symmetry()
            kind, size = "psd", cone.size
            entries = [
                (j * size - j * (j + 1) // 2 + i, 1.0 if i == j else 2**0.5, entry)
                for (i, j), entry in cone.lower.items()
            ]
        known: dict[int, Any] = {}
        rows = {}
        for at, factor, entry in entries:
            if id(entry) not in known:
                self.read.append(entry)
                known[id(entry)] = standard_repn(entry, quadratic=False)
                if not known[id(entry)].is_linear():
                    raise NotConic(f"{member.name}: a cone takes affine entries, not {entry}")
            rows[at] = self.linear_part(known[id(entry)], factor)
        self.add(kind, size, rows, member, kind)

    def add_idle(self, model: Block) -> None:
        """A variable whose coefficients are all zero still needs a value within its bounds."""
        if any(not v.fixed and id(v) not in self.column for v in model.component_data_objects(Var)):
            self.columns([v for v in leaves(*self.read) if v.is_variable_type() and not v.fixed])

    def add_bounds(self) -> None:
        for column, variable in enumerate(self.variables):
            lower, upper = [variable.value] * 2 if variable.fixed else variable.bounds
            if lower is not None and lower == upper:
                self.add("zero", 1, {0: ([column], [1.0], -lower)}, variable, "lower")
                continue
            for bound, sign, role in ((lower, 1.0, "lower"), (upper, -1.0, "upper")):
                if bound is not None:
                    row = ([column], [sign], -sign * bound)
                    self.add("nonnegative", 1, {0: row}, variable, role)


def _complete_square(used: Array, factor: Array, row: Affine) -> tuple[Array, Affine]:
    """Write `||F x||^2 <= row` as `||F x + shift||^2 <= constant`, if it is an ellipsoid."""
    columns, slope, level = row
    if columns and np.isin(columns, used).all():
        dense = np.zeros(len(used))
        dense[np.searchsorted(used, columns)] = slope
        shift = np.linalg.lstsq(factor.T, -dense / 2, rcond=1e-6)[0]
        exact = abs(factor.T @ shift + dense / 2).max() <= 1e-13 * abs(dense).max()
        # A far centre means a nearly linear constraint, which shifting would blur.
        if exact and abs(shift).max() <= 1e5 * abs(factor).max():
            return shift, ([], [], level + float(shift @ shift))
    return np.zeros(len(factor)), row


def _terms(expression: Any, owner: ComponentData, general: bool) -> StandardRepn:
    terms = standard_repn(expression)
    if terms.nonlinear_expr is not None and not general:
        raise NotConic(f"{owner.name} is nonlinear, and a conic solver cannot take it")
    return terms


def _require_finite(owner: ComponentData, *parts: Any) -> None:
    if not all(np.isfinite(part).all() for part in parts):
        raise SolverError(f"{owner.name} holds a coefficient that is not a finite number")


def _refuse_infinite_rows(builder: _Builder) -> None:
    """Name the first culprit. This is slow, so it is only for a matrix known to hold one."""
    for _, rows, owner, _ in (block for kind in KINDS for block in builder.blocks[kind]):
        for columns, slope, level in rows.values():
            for column, entry in zip(columns, slope, strict=True):
                if not math.isfinite(entry):
                    raise SolverError(
                        f"{owner.name}: the coefficient of {builder.variables[column].name} is not "
                        "a finite number; a big-M taken from a bound needs that bound to be finite"
                    )
            if not math.isfinite(level):
                raise SolverError(f"{owner.name}: its constant is not a finite number")


def to_program(
    model: Block,
    scaled: bool = True,
    quadratic: bool = False,
    general: bool = False,
    first: Sequence[VarData] = (),
    also: Block | None = None,
) -> Program:
    """Read a constructed model. `quadratic` keeps a quadratic objective out of the cones.

    When `scaled`, variables follow a `scaling_factor` suffix and each cone's largest coefficient
    becomes 1, so that a solver's tolerances mean the same in any currency. `general` is for
    a solver that judges nonlinear constraints for itself. `first` are the variables whose
    values are wanted; they get the first columns. The constraints of `also` join the model's, and
    its objective, if it has one, takes the place of the model's.
    """
    require_instance(model)
    # SOS constraints are refused too: SCIP has called wrong answers to them optimal.
    refuse_unknown_components(model, "this solver" if general else "a conic solver", [ConicBlock])
    builder = _Builder(general)
    builder.columns(first)
    objective, blocks = only_objective(model), [model]
    if also is not None:
        blocks.append(also)
        objective = next(also.component_data_objects(Objective, active=True), objective)
    reading = objective
    try:
        with quiet_pyomo():
            sense, terms = int(objective.sense), _terms(objective.expr, objective, general)
            cost_columns, cost_values, offset = builder.linear_part(terms, sense)
            _require_finite(objective, cost_values, offset, terms.quadratic_coefs)
            builder.read.append(objective.expr)
            for block in blocks:
                for reading in constraints_of(block):
                    builder.add_constraint(reading)
                for reading in block.component_data_objects(ConicBlock, active=True):
                    builder.add_cone(reading)
            reading = model
            builder.columns(terms.nonlinear_vars)
            if not first:
                builder.add_idle(model)
            for pair in terms.quadratic_vars:
                builder.columns(pair)
            builder.add_bounds()
    except (ArithmeticError, ValueError) as fault:  # such as a parameter without a value
        raise SolverError(f"{reading.name}: {' '.join(str(fault).split())}") from None
    width, curvature = len(builder.variables), None
    if terms.quadratic_vars and quadratic:
        if not general:
            builder.convex_form(terms, sense, objective)
        pairs = np.array([builder.columns(pair) for pair in terms.quadratic_vars])
        entries = sense * np.array(terms.quadratic_coefs, float), tuple(pairs.T)
        half = sparse.csc_matrix(entries, shape=(width, width))
        curvature = half + half.T
    elif terms.quadratic_vars:
        size = builder.add_epigraph(terms, sense, objective)
        cost_columns, cost_values, width = [*cost_columns, width], [*cost_values, size], width + 1

    matrix, constant, cones, owners, starts = _assemble(builder, width)
    cost = np.zeros(width)
    cost[cost_columns] = cost_values
    if not (np.isfinite(matrix.data).all() and np.isfinite(constant).all()):
        _refuse_infinite_rows(builder)
    column_unit, row_unit, unit = np.ones(width), np.ones(len(constant)), 1.0
    if scaled:
        for owner, factor in (model.component("scaling_factor") or {}).items():
            for variable in owner.values() if owner.is_indexed() else [owner]:
                if id(variable) in builder.column and variable.is_continuous():
                    if not 0 < factor < math.inf:
                        raise SolverError(f"the scaling_factor of {owner.name} must be positive")
                    column_unit[builder.column[id(variable)]] = 1 / factor
        matrix.data *= column_unit[matrix.col]
        largest = np.zeros(len(constant))
        np.maximum.at(largest, matrix.row, abs(matrix.data))
        largest = np.maximum.reduceat(largest, np.array(starts[:-1], int))
        row_unit = np.repeat(np.where(largest > 0, largest, 1.0), np.diff(starts))
        matrix.data /= row_unit[matrix.row]
        unit = float(abs(cost * column_unit).max(initial=0)) or 1.0
        if curvature is not None:
            curvature = sparse.diags(column_unit) @ curvature @ sparse.diags(column_unit)
            unit = float(abs(curvature).max()) if not cost.any() else unit
            curvature = curvature / unit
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
        curvature=curvature,
        verbatim=builder.verbatim,
        nonlinear_cost=terms.nonlinear_expr,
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
