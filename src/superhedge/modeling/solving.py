"""Solve a conic model with the solver that a profile names."""

from dataclasses import dataclass, field
from pathlib import Path

from pyomo.common.collections import ComponentMap
from pyomo.core import Block
from pyomo.opt import SolverFactory

from superhedge.errors import SolverError
from superhedge.files.profiles import SEARCH, Profile, find_profile
from superhedge.modeling.plugins.base import ConicSolver, Status, duals_of, objective_and_bound


@dataclass(frozen=True)
class SolverResult:
    """`gap` is the distance to the solver's own bound. `duals` is empty if it gives none."""

    status: Status
    message: str
    gap: float = 0.0
    duals: ComponentMap = field(default_factory=ComponentMap)


def solver_for(profile: Profile) -> ConicSolver:
    kind = SolverFactory.get_class(profile.pyomo) if profile.pyomo in SolverFactory else None
    if isinstance(kind, type) and issubclass(kind, ConicSolver):
        return kind()
    from superhedge.modeling.plugins.foreign import ForeignSolver

    return ForeignSolver(profile.pyomo)


def is_known(profile: Profile) -> bool:
    """Whether Pyomo has a solver of this name, usable or not."""
    solver_for(profile)  # loads Pyomo's own plug-ins if need be
    return profile.pyomo.partition(":")[0] in SolverFactory


def require_solver(profile: Profile) -> None:
    """Raise `SolverError` now if the solver is unknown, not installed or unlicensed."""
    obstacle = solver_for(profile).obstacle()
    if obstacle and profile.pyomo == "ipopt":
        obstacle = (
            "the solver ipopt is Pyomo's, which runs a program that is not on the PATH. To use "
            f"the Ipopt library that `superhedge solvers` lists, name the solver {SEARCH}"
        )
    if obstacle:
        raise SolverError(obstacle)


def solve_model(
    model: Block, profile: Profile | str | Path, time_limit: float | None = None
) -> SolverResult:
    """Solve a linear or conic model, and load the variables' values when there is a solution.

    Args:
        model: A constructed Pyomo model with one objective.
        profile: A profile, its name or its file. A name is sought in `solvers/` of the current
            folder, then among the shipped profiles, then among Pyomo's solvers.
        time_limit: In seconds.
    """
    if not isinstance(profile, Profile):
        profile = find_profile(str(profile), workspaces=[Path()])
    require_solver(profile)
    program, answer = solver_for(profile).answer(model, profile.options, limit=time_limit)
    if not answer.status.has_solution:
        return SolverResult(answer.status, answer.message)
    values = answer.primal * program.column_unit
    for variable, solved in zip(program.variables, values.tolist(), strict=False):
        variable.set_value(solved, skip_validation=True)
    reached, bound = objective_and_bound(program, answer)
    duals = ComponentMap(duals_of(program, answer))
    return SolverResult(answer.status, answer.message, abs(reached - bound), duals)
