"""A Pyomo model's constraints over a continuum, as rows at any points and as a slack.

A point holds one constraint's parameters, and then that constraint's number.
"""

import functools
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from pyomo.core import Block, Var
from pyomo.repn import StandardRepn

from superhedge.arrays import Array
from superhedge.errors import InputError
from superhedge.exchange.general.boxes import MOST_DIMENSIONS, grid_axes
from superhedge.exchange.general.nsdp import Nsdp
from superhedge.exchange.master.constraints import STEP, least_eigenvalue, least_within
from superhedge.exchange.master.pattern import Pattern, stacked
from superhedge.exchange.master.rows import Rows
from superhedge.exchange.master.symbolic import Statement, sides_of
from superhedge.exchange.problem.domain import Axis, Domain
from superhedge.exchange.problem.landmarks import landmarks
from superhedge.exchange.problem.problem import FiniteRows, Problem, Terms
from superhedge.exchange.problem.slack import Floor, Slack
from superhedge.exchange.separation.violation import LocalSolver
from superhedge.modeling.conic.builder import to_program
from superhedge.modeling.conic.components import constraints_of, only_objective
from superhedge.modeling.conic.cones import ConicBlock
from superhedge.modeling.enclosure import Hull, enclose
from superhedge.modeling.formula import Formula
from superhedge.modeling.infinite import infinite_parameters
from superhedge.modeling.nlp.bridge import IpoptResult
from superhedge.modeling.walk import branches, leaves, standard_repn


def infinite_statements(model: Block) -> list[Statement]:
    objective, statements = only_objective(model), []
    for parameter in infinite_parameters(objective.expr):
        raise InputError(
            f"the objective {objective.name} holds the InfiniteParam {parameter.name}; minimise a "
            "new variable, and bound it by that expression in a constraint"
        )
    for variable in model.component_data_objects(Var):
        for parameter in infinite_parameters(variable.lower, variable.upper):
            cause = f"hold the InfiniteParam {parameter.name}; write them as a constraint"
            raise InputError(f"the bounds of {variable.name} {cause}")
    for owner in [*constraints_of(model), *model.component_data_objects(ConicBlock, active=True)]:
        sides = [Statement(owner, owner.name, *side) for side in sides_of(owner)]
        if found := infinite_parameters(*(x for side in sides for x in side.entries.values())):
            if sides[0].kind == "zero":
                cause = "which few solutions could meet; write a range around it"
                raise InputError(f"{owner.name} is an equality for every {found[0].name}, {cause}")
            statements += sides
    return statements


class ConicFamily:
    """One side of a constraint, or one cone, for every value of its `parameters`."""

    def __init__(self, statement: Statement) -> None:
        self.statement, self.name = statement, statement.name
        entries = list(statement.entries.values())
        self.parameters = infinite_parameters(*entries)
        if len(self.parameters) > MOST_DIMENSIONS:
            raise InputError(f"{self.name} has over {MOST_DIMENSIONS} infinite parameters")
        self.ranges = [x.parent_component().bounds_of(x) for x in self.parameters]
        self._terms = {id(x): _affine(x, self.name) for x in entries}
        self.variables = [x for terms in self._terms.values() for x in terms.linear_vars]
        if statement.kind == "psd":
            self._require_symmetry()

    def _require_symmetry(self) -> None:
        for i, j, entry, mirror in self.statement.owner.cone.mirrored:
            formula = Formula([entry, mirror], {})
            inputs = np.random.default_rng(0).uniform(0.1, 0.9, len(formula.inputs))
            one, other = formula(inputs)
            if not np.isclose(one, other, rtol=1e-10, equal_nan=True):
                raise InputError(f"{self.name} must be symmetric: ({i}, {j}) and ({j}, {i}) differ")

    def connect(self, columns: dict[int, int], base: Rows) -> None:
        self.pattern = Pattern([self.statement], lambda x: self._terms[id(x)], columns, base)
        try:
            self._formula = Formula(self.pattern.expressions, {})
        except InputError as fault:
            raise InputError(f"{self.name}: {fault}") from None
        slot = {id(x): j for j, x in enumerate(self.parameters)}
        for unknown in (x for x in self._formula.inputs if id(x) not in slot):
            raise InputError(f"{self.name}: {unknown.name} has no value")
        self._slots = [slot[id(x)] for x in self._formula.inputs]

    def values(self, points: Array) -> Array:
        """Of the pattern's expressions, a row for each point."""
        found = np.empty((len(self.pattern.expressions), len(points)), points.dtype)
        for k, result in enumerate(self._formula(points.T[self._slots])):
            found[k] = result
        if not (finite := np.isfinite(found.real).all(axis=0)).all():
            place = self.describe(points[finite.argmin()].real)
            raise InputError(f"{self.name} is not a finite number at {place}")
        return found.T

    def arguments(self, points: Array) -> Array:
        return self._formula.inner(points.T[self._slots])

    def describe(self, point: Array) -> str:
        return ", ".join(
            f"{x.name} = {q:.6g}" for x, q in zip(self.parameters, point, strict=False)
        )

    def entries(self, points: Array, x: Array, level: float) -> Array:
        """A row for each entry, with the constants times `level`. A cone is its slack already."""
        entries = self._sums(x, level) @ self.values(points).T
        if self.statement.kind == "soc":
            return entries[:1] - np.sqrt(np.square(entries[1:]).sum(axis=0))
        return entries

    def floor(self, points: Array, x: Array, level: float, hull: Hull) -> Floor | None:
        found = enclose(self._formula, points.T[self._slots], [True] * len(self._slots), hull)
        if found is None:
            return None
        if not np.isfinite([found.low, found.high]).all():
            return Floor(np.full(len(points), -np.inf), found.steep)
        sums = self._sums(x, level)
        low = sums.clip(min=0) @ found.low + sums.clip(max=0) @ found.high
        high = sums.clip(min=0) @ found.high + sums.clip(max=0) @ found.low
        if self.statement.kind == "soc":
            longest = np.linalg.norm(np.maximum(-low, high)[1:], axis=0)
            return Floor(low[0] - longest, found.steep)
        return Floor(least_within(self.places, low, high), found.steep)

    def _sums(self, x: Array, level: float) -> Array:
        """The matrix that takes the pattern's expressions to the entries."""
        pattern, count = self.pattern, len(self.pattern.about)
        sums = np.zeros((count, count + len(pattern.row)))
        sums[np.arange(count), np.arange(count)] = level
        sums[pattern.row, count + np.arange(len(pattern.row))] = x[pattern.column]
        return sums

    @property
    def places(self) -> list[tuple[int, int]]:
        return list(self.statement.entries) if self.statement.kind == "psd" else [(0, 0)]


def _has_variables(expression: Any) -> bool:
    return any(not x.is_fixed() for x in leaves(expression))


def _affine(expression: Any, name: str) -> StandardRepn:
    terms = standard_repn(expression, compute_values=False, quadratic=False)
    # Pyomo takes a branch that it cannot choose as nonlinear, or, variables and all, as a constant.
    misread = [x for x in branches(terms.constant, *terms.linear_coefs) if _has_variables(x)]
    for branch in [*branches(terms.nonlinear_expr), *misread]:
        condition = branch.args[0]
        if not _has_variables(condition):
            advice = "choose the branch with Python's `if`"
            if infinite_parameters(condition):
                advice = "give each branch its own InfiniteParam"
            raise InputError(f"{name} branches on a parameter, at {condition}; {advice}")
    if not terms.is_linear():
        raise InputError(
            f"{name} is not conic in the variables: it is not linear in "
            f"{terms.nonlinear_vars[0].name}. Write a norm or a matrix inequality as a ConicBlock"
        )
    return terms


class Families(LocalSolver):
    """All of a model's. `base` has its other constraints; `how` is as for `to_program`."""

    path = Path("the model")

    def __init__(self, model: Block, statements: list[Statement], **how: bool) -> None:
        self.each = [ConicFamily(statement) for statement in statements]
        first = [x for family in self.each for x in family.variables]
        owners = [statement.owner for statement in statements]
        containers = [owner.parent_component() for owner in owners]
        try:
            for owner in owners:
                owner.deactivate()
            program = to_program(model, first=first, **how)
        finally:
            for owner, container in zip(owners, containers, strict=True):
                owner.activate()
                container._active = True
        self.base, columns = Rows.of(program), {id(x): j for j, x in enumerate(program.variables)}
        width, boxes, places = max(len(family.ranges) for family in self.each), [], []
        for number, family in enumerate(self.each):
            family.connect(columns, self.base)
            axes = grid_axes(family.ranges, None) if family.ranges else []
            if axes:
                found = landmarks(family.arguments, axes)
                rest = np.tile([0] * (width - len(axes)) + [number], (len(found), 1))
                places.append(np.hstack([found, rest]))
            boxes.append(
                [*axes, *[Axis(0, 0, dense=True)] * (width - len(axes)), Axis(number, number)]
            )
        self.problem = Problem(
            domain=Domain([*(f"q{j}" for j in range(width)), "constraint"], boxes),
            finite=FiniteRows.none(len(program.cost)),
            landmarks=places,
        )
        self._nsdp = functools.cache(lambda size: Nsdp(self.problem.domain, size, 1))

    def by_family(self, points: Array) -> Iterator[tuple[ConicFamily, Array]]:
        numbers = points[:, -1].real.astype(int)
        return ((self.each[k], np.flatnonzero(numbers == k)) for k in np.unique(numbers))

    def rows(self, points: Array) -> Rows:
        found = self.by_family(points)
        blocks = [family.pattern.filled(at, family.values(points[at])) for family, at in found]
        return stacked(self.base, blocks, self.base.width)

    def descend(self, slack: Slack, box: int, unit: Array, steps: int) -> IpoptResult:
        assert isinstance(slack, Least)
        family = self.each[box]
        i, j = np.transpose(family.places)

        def entries(points: Array) -> tuple[Array, Array]:
            found = family.entries(_stepped(points), slack.weights, slack.level)
            lower = np.zeros(
                (len(points), points.shape[1], (i.max() + 1) * (i.max() + 2) // 2), complex
            )
            lower[..., i * (i + 1) // 2 + j] = found.T.reshape(*lower.shape[:2], -1)
            return lower[:, 0].real, _slopes(lower).swapaxes(1, 2)

        return self._nsdp(int(i.max()) + 1).solve(entries, box, unit, {"max_iter": steps})


class Least(Slack):
    """The slack of whichever constraint a point is for. At a `level` of 0, `x` is a direction."""

    def __init__(self, families: Families, x: Array, level: float) -> None:
        super().__init__(families.problem, x)
        self.families, self.level, self.columns = families, level, self.columns[:0]

    def given(
        self, points: Array, terms: Terms | None = None, columns: Array | None = None
    ) -> Array:
        slack = np.empty(len(points), points.dtype)
        for family, at in self.families.by_family(points):
            entries = family.entries(points[at], self.weights, self.level)
            slack[at] = least_eigenvalue(family.places, entries)
        return slack

    def floor(self, points: Array, hull: Hull) -> Floor | None:
        ((family, _),) = self.families.by_family(points)
        return family.floor(points, self.weights, self.level, hull)

    def with_slopes(self, points: Array) -> tuple[Array, Array]:
        slack = self.given(_stepped(points)).reshape(points.shape)
        return slack[:, 0].real, _slopes(slack)


def _stepped(points: Array) -> Array:
    """Each point with a complex step in each coordinate."""
    return (points[:, None] + STEP * 1j * np.eye(points.shape[1])).reshape(-1, points.shape[1])


def _slopes(stepped: Array) -> Array:
    """From values at `_stepped` points. A slope that is not finite counts as zero."""
    return np.nan_to_num(stepped.imag / STEP, posinf=0, neginf=0)
