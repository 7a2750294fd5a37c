"""A conic set of parameters: the least of a linear function over it, and that problem's dual."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from pyomo.core import Objective, quicksum

from superhedge.arrays import Array, Mask
from superhedge.errors import SolverError
from superhedge.exchange.general.model.ellipsoid import Ellipsoid, ellipsoid_of
from superhedge.exchange.general.model.expressions import Affine, is_number, substituted
from superhedge.exchange.general.model.lifting import HELPER, conic_split, has_kinks, range_of
from superhedge.exchange.general.model.sheet import Sheet
from superhedge.exchange.master.symbolic import Statement
from superhedge.modeling.conic.builder import to_program
from superhedge.modeling.plugins.base import ConicResult, Status
from superhedge.modeling.plugins.clarabel import Clarabel
from superhedge.modeling.walk import standard_repn

OPTIONS = {
    "tol_feas": 1e-12,
    "tol_gap_abs": 1e-12,
    "tol_gap_rel": 1e-12,
    "max_threads": 1,
    "direct_solve_method": "qdldl",
}
LOOSE = 1e-3  # of a range; a solver loses digits on a set that is narrower
ROUNDING = 4 * np.finfo(float).eps  # of the terms of a bound


@dataclass(frozen=True)
class Lowest:
    """A `point` at which a function is least, and a lower `bound` from the dual."""

    point: Array
    bound: float


class ConicSet:
    """The box, and those `sides` that are conic. It `is_whole` if they all are.

    The first columns of `program` are the parameters, each scaled so that its range is (-1, 1).
    """

    def __init__(self, parameters: Sequence[Any], ranges: Array, sides: list[Statement]) -> None:
        self.ranges, self._is_box = ranges, not sides
        self.middle, self.half = ranges.mean(axis=1), np.ptp(ranges, axis=1) / 2
        self._sheet = sheet = Sheet()
        units = [sheet.variable(-1, 1) for _ in parameters]
        scales = zip(parameters, self.middle.tolist(), self.half.tolist(), units, strict=True)
        new = {id(x): middle + half * unit for x, middle, half, unit in scales}
        self.is_whole = True
        for side in sides:
            slack = side.entries[0, 0]
            if side.kind != "zero" and (ellipsoid := ellipsoid_of(slack, parameters)):
                self._add_ellipsoid(side, ellipsoid, units)
            else:
                self.is_whole &= self._add(side, substituted(slack, new))
        sheet.model.nothing = Objective(expr=0)
        self.program = to_program(sheet.model, first=units)
        self.program.matrix.eliminate_zeros()
        self._reach = np.array([x.ub for x in self.program.variables], float)

    def _add_ellipsoid(self, side: Statement, ellipsoid: Ellipsoid, units: list[Any]) -> None:
        levels = (ellipsoid.factor @ (self.middle - ellipsoid.centre)).tolist()
        entries = [ellipsoid.radius]
        for level, row in zip(levels, (ellipsoid.factor * self.half).tolist(), strict=True):
            entries.append(level + quicksum(a * x for a, x in zip(row, units, strict=True) if a))
        placed = {(k, 0): entry for k, entry in enumerate(entries)}
        self._sheet.write(replace(side, kind="soc", entries=placed))

    def _add(self, side: Statement, slack: Any) -> bool:
        """Write this side if it is conic, and say whether it is."""
        side = replace(side, entries={(0, 0): slack})
        if side.kind == "zero":
            statements = [side] if standard_repn(slack, quadratic=False).is_linear() else []
        elif (split := conic_split(slack)) is None:
            statements = []
        elif has_kinks(slack):
            statements = split.lifted(side, self._bounded)
        elif split.squares and is_number(split.rest) and split.rest >= 0:
            entries = {(k, 0): x for k, x in enumerate([split.rest**0.5, *split.squares])}
            statements = [replace(side, kind="soc", entries=entries)]
        else:
            statements = [side]  # `to_program` finds the centre of an ellipsoid.
        for statement in statements:
            self._sheet.write(statement)
        return bool(statements)

    def _bounded(self, term: Any) -> Any:
        """The dual bound needs a limit on every column."""
        return self._sheet.variable(0, 1 + 2 * range_of(term)[1])

    @property
    def is_linear(self) -> bool:
        return all(cone.kind != "soc" for cone in self.program.cones)

    def is_empty(self) -> bool:
        if self._is_box:
            return False
        return self._solve(0 * self.program.cost).status is Status.INFEASIBLE

    def least(self, slopes: Array) -> Lowest:
        """Of `slopes @ q` over the set."""
        if self._is_box:
            corner = np.where(slopes < 0, self.ranges[:, 1], self.ranges[:, 0])
            return Lowest(corner, float(slopes @ corner - ROUNDING * abs(slopes) @ abs(corner)))
        cost = np.zeros(len(self.program.cost))
        cost[: len(slopes)] = slopes * self.half
        size = abs(cost).max() or 1.0
        reply = self._solve(cost / size)
        if not reply.status.has_solution or reply.dual is None:
            raise SolverError(
                f"clarabel found no worst point of an InfiniteDomain: {reply.message}"
            )
        point = self.middle + self.half * reply.primal[: len(slopes)]
        bound = size * self._bound(cost / size, reply.dual) + slopes @ self.middle
        bound -= ROUNDING * abs(slopes) @ abs(self.middle)
        return Lowest(point.clip(*self.ranges.T), float(bound))

    def loose(self) -> Mask:
        """The parameters whose ranges seem to be far wider than the set."""
        slopes = 1 / np.where(self.half > 0, self.half, 1.0)
        across = abs(self.least(slopes).point - self.least(-slopes).point)
        return across < LOOSE * self.half

    def box(self, which: Mask, margin: float) -> Array:
        """The ranges, with these cut down to the set and this share of its width on each side."""
        ranges = self.ranges.copy()
        for j in np.flatnonzero(which):
            axis = 1.0 * (np.arange(len(ranges)) == j)
            low, high = self.least(axis).bound, -self.least(-axis).bound
            room = margin * abs(high - low) + 1e-9 * self.half[j]
            ranges[j] = np.clip([low - room, high + room], *ranges[j])
        return ranges

    def _solve(self, cost: Array) -> ConicResult:
        return Clarabel().attempt(replace(self.program, cost=cost), OPTIONS)

    def _bound(self, cost: Array, dual: Array) -> float:
        """Weak duality. It holds however rough the dual is, as its residual is put at its worst."""
        program, dual = self.program, dual.copy()
        for cone in program.cones:
            part = dual[cone.start : cone.stop]
            if cone.kind == "nonnegative":
                part[:] = part.clip(min=0)
            elif cone.kind == "soc":
                part[0] = max(part[0], (1 + ROUNDING) * np.linalg.norm(part[1:]))
        residual = abs(cost - program.matrix.T @ dual) @ self._reach
        terms = abs(dual) @ (abs(program.constant) + abs(program.matrix) @ self._reach)
        return float(-program.constant @ dual - residual - ROUNDING * terms)

    def counterpart(
        self, statement: Statement, slack: Affine, new: Callable[..., Any]
    ) -> list[Statement]:
        """Finitely many statements that hold just if the slack does on the whole set.

        They say that some dual, of variables from `new`, bounds it. The first one is that bound.
        """
        program, (level, slopes) = self.program, slack
        dual, helpers = [], []

        def add(kind: str, *entries: Any) -> None:
            placed = {(k, 0): entry for k, entry in enumerate(entries)}
            helpers.append(replace(statement, role=HELPER, kind=kind, entries=placed))

        for cone in program.cones:
            low = 0 if cone.kind == "nonnegative" else None
            dual += [new(low) for _ in range(cone.start, cone.stop)]
            if cone.kind == "soc":
                add("soc", *dual[cone.start :])
        matrix = program.matrix
        for j in range(matrix.shape[1]):
            span = slice(*matrix.indptr[j : j + 2])
            column = zip(matrix.data[span].tolist(), matrix.indices[span], strict=True)
            balance = quicksum(entry * dual[i] for entry, i in column)
            add("zero", balance - float(self.half[j]) * slopes[j] if j in slopes else balance)
        at_middle = level + quicksum(float(self.middle[j]) * x for j, x in slopes.items())
        fall = quicksum(b * y for b, y in zip(program.constant.tolist(), dual, strict=True) if b)
        return [replace(statement, entries={(0, 0): at_middle - fall}), *helpers]
