"""Solve a conic model with the solver that a profile names."""

from dataclasses import dataclass, field
from typing import Any

from pyomo.common.collections import ComponentMap
from pyomo.opt import SolverFactory

from superhedge.errors import SolverError
from superhedge.files.profiles import Profile
from superhedge.modeling.plugins.base import ConicSolver, Status, duals_of, objective_and_bound


@dataclass(frozen=True)
class Outcome:
    """`gap` is the distance to the solver's own bound. `duals` is empty if it gives none."""

    status: Status
    message: str
    gap: float = 0.0
    duals: Any = field(default_factory=ComponentMap)


def solve_model(model: Any, profile: Profile, time_limit: float | None = None) -> Outcome:
    """Solve, and load the variables' values when there is a solution."""
    solver = SolverFactory(profile.pyomo)
    if not isinstance(solver, ConicSolver):
        raise SolverError(f"{profile.pyomo} is not a conic solver")
    program, answer = solver.answer(model, profile.options, limit=time_limit)
    if not answer.status.has_solution:
        return Outcome(answer.status, answer.message)
    values = answer.primal * program.column_unit
    for variable, solved in zip(program.variables, values.tolist(), strict=False):
        variable.set_value(solved, skip_validation=True)
    reached, bound = objective_and_bound(program, answer)
    duals = ComponentMap(duals_of(program, answer))
    return Outcome(answer.status, answer.message, abs(reached - bound), duals)
