"""Step (S1) for any conic model: its constraints over a continuum, at the cuts alone."""

import time
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from superhedge.exchange.general.families import Families, Least
from superhedge.exchange.master.master import MasterResult
from superhedge.exchange.master.rows import Part
from superhedge.exchange.problem.problem import Cuts
from superhedge.exchange.problem.slack import Decision
from superhedge.modeling.conic.program import Cone, Program
from superhedge.modeling.plugins.base import ConicResult, ConicSolver, Status, objective_and_bound


@dataclass(frozen=True)
class Answer:
    """If `is_ray`, it is a direction in which the cost falls without limit at these cuts."""

    program: Program
    reply: ConicResult
    is_ray: bool


@dataclass(frozen=True)
class Relaxation:
    """An unbounded master proposes its ray, which the search then cuts off, or else confirms.

    Without `has_cost` it looks for any feasible point.
    """

    families: Families
    solver: ConicSolver
    options: dict[str, Any]
    tee: bool
    has_cost: bool = True
    name = "the model"

    def solve(
        self, cuts: Cuts, last: MasterResult | None = None, time_limit: float | None = None
    ) -> MasterResult:
        started, rows = time.perf_counter(), self.families.rows(cuts.points)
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
        x, multipliers = reply.primal * program.column_unit, np.full(len(cuts.points), np.nan)
        cost, bound = objective_and_bound(program, reply)
        if is_ray:
            if not (fall := -program.cost @ reply.primal) > 0:
                return MasterResult(Status.FAILED, "unbounded, but with no ray", cuts)
            x /= fall
        elif reply.dual is not None:
            multipliers = _multipliers(part, rows.about, reply, len(multipliers))
        decision = Decision(x, [Least(self.families, x, float(not is_ray))], np.empty(0))
        found = MasterResult(reply.status, reply.message, cuts, decision, cost, abs(cost - bound))
        return replace(found, multipliers=multipliers, state=Answer(program, reply, is_ray))

    def polished(self, solved: MasterResult) -> MasterResult:
        return solved


def _multipliers(part: Part, about: Any, reply: ConicResult, count: int) -> Any:
    """By cut: the cost of one more unit of slack. For a matrix that is its dual's trace."""
    assert reply.dual is not None
    about = about[part.rows]
    duals = reply.dual[part.places] * abs(part.program.unit) / about["unit"]
    counted = (about["scenario"] >= 0) & (about["i"] == about["j"])
    return np.bincount(about["scenario"][counted], duals[counted], count)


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
