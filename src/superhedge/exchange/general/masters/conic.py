"""Step (S1) for any conic model: its constraints over a continuum, at the cuts alone."""

import time
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from superhedge.arrays import Array
from superhedge.exchange.general.masters.answer import Answer
from superhedge.exchange.general.masters.base import Base
from superhedge.exchange.general.model.families import Families
from superhedge.exchange.general.model.family import ConicFamily
from superhedge.exchange.general.model.lifting import HELPER
from superhedge.exchange.general.model.statements import Reading
from superhedge.exchange.master.master import MasterResult
from superhedge.exchange.master.pattern import stacked
from superhedge.exchange.master.rows import Part, Rows
from superhedge.exchange.problem.problem import Cuts
from superhedge.modeling.conic.program import Cone, Program
from superhedge.modeling.plugins.base import ConicResult, ConicSolver, Status, objective_and_bound


class ConicMaster:
    """An unbounded master proposes its ray, which the search then cuts off, or else confirms.

    Without `has_cost` it looks for any feasible point. It holds the `whole` families without cuts.
    """

    name = "the model"

    def __init__(
        self,
        reading: Reading,
        families: Families,
        solver: ConicSolver,
        options: dict[str, Any],
        tee: bool,
    ) -> None:
        self.families, self.solver, self.options, self.tee = families, solver, options, tee
        self.has_cost = True
        self.base = Base(reading, families, solver)
        self.program, self.whole = self.base.program, self.base.whole
        self._each = [x for x in families.each if isinstance(x, ConicFamily)]
        assert len(self._each) == len(families.each)
        self._rows = Rows.of(self.program)
        columns = {id(x): j for j, x in enumerate(self.program.variables)}
        for family in self._each:
            family.locate(columns)
            family.connect(columns, self._rows)

    def solve(
        self, cuts: Cuts, last: MasterResult | None = None, time_limit: float | None = None
    ) -> MasterResult:
        started, rows = time.perf_counter(), self._rows_at(cuts.points)
        part = rows.part(np.ones(len(rows.about), bool), np.ones(rows.width, bool))
        if part is None:
            return MasterResult(Status.INFEASIBLE, "infeasible", cuts)
        program = part.program
        if not self.has_cost:
            program = replace(program, cost=0 * program.cost, curvature=None, nonlinear_cost=None)
        reply = self.solver.solve_program(program, self.options, self.tee, time_limit)
        if is_ray := reply.status is Status.UNBOUNDED and not program.verbatim:
            left = time_limit and max(time_limit - (time.perf_counter() - started), 1e-3)
            reply = self.solver.solve_program(_directions(program), self.options, self.tee, left)
        if not reply.status.has_solution:
            return MasterResult(reply.status, reply.message, cuts)
        x, duals = reply.primal * program.column_unit, np.full(len(rows.about), np.nan)
        cost, bound = objective_and_bound(program, reply)
        if is_ray:
            if not (fall := -program.cost @ reply.primal) > 0:
                return MasterResult(Status.FAILED, "unbounded, but with no ray", cuts)
            x /= fall
        elif reply.dual is not None:
            duals = _duals(part, rows, reply)
        decision = self.families.decision(x, float(not is_ray))
        found = MasterResult(reply.status, reply.message, cuts, decision, cost, abs(cost - bound))
        whole = {number: float(duals[row]) for number, row in self.whole.items()}
        return replace(
            found,
            multipliers=_multipliers(rows, duals, len(cuts.points)),
            state=Answer(program, reply, whole, is_ray),
        )

    def polished(self, solved: MasterResult) -> MasterResult:
        return solved

    def _rows_at(self, points: Array) -> Rows:
        own, blocks = max((len(family.own) for family in self._each), default=0), []
        for found, at in self.families.by_family(points):
            family = self._each[found.number]
            blocks.append(family.pattern.filled(at, family.values(points[at]), own))
        return stacked(self._rows, blocks, self._rows.width + own * len(points))


def _duals(part: Part, rows: Rows, reply: ConicResult) -> Array:
    """For each of the rows, the cost of one more unit of it."""
    assert reply.dual is not None
    duals = np.zeros(len(rows.about))
    duals[part.rows] = reply.dual[part.places] * abs(part.program.unit)
    return duals / rows.about["unit"]


def _multipliers(rows: Rows, duals: Array, count: int) -> Array:
    """By cut: the cost of one more unit of slack. For a matrix that is its dual's trace."""
    about = rows.about
    is_helper = np.array([role == HELPER for _, role in rows.owners])[about["owner"]]
    counted = (about["scenario"] >= 0) & (about["i"] == about["j"]) & ~is_helper
    return np.bincount(about["scenario"][counted], duals[counted], count).astype(float)


def _directions(program: Program) -> Program:
    """Its recession cone, within the unit box. A curved cost must stay level along a ray."""
    width = len(program.cost)
    level = (
        sparse.csr_matrix((0, width)) if program.curvature is None else program.curvature.tocsr()
    )
    level = level[np.diff(level.indptr) > 0]
    count, sizes = level.shape[0], {cone.kind: cone.size for cone in program.cones}
    zero, box = sizes.get("zero", 0), sparse.eye(width)
    linear, more = zero + sizes.get("nonnegative", 0), count + 2 * width
    matrix = sparse.vstack(
        [level, program.by_rows[:zero], box, -box, program.by_rows[zero:]], "csc"
    )
    constant = np.zeros(matrix.shape[0])
    constant[count + zero : zero + more] = 1
    cones = [
        *[Cone("zero", count + zero, 0, count + zero)] * bool(count + zero),
        Cone("nonnegative", linear + more - count - zero, count + zero, linear + more),
        *(
            replace(x, start=x.start + more, stop=x.stop + more)
            for x in program.cones
            if x.start >= linear
        ),
    ]
    changes: dict[str, Any] = {"curvature": None, "integer": [], "row_unit": np.ones(len(constant))}
    return replace(program, matrix=matrix, constant=constant, cones=cones, owners=[], **changes)
