"""The solvers of a nonlinear master. Each leaves its solution and its duals in the model."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from pyomo.core import Block
from pyomo.opt import SolverFactory
from pyomo.opt import TerminationCondition as Stop

from superhedge.files.profiles import SEARCH, Profile
from superhedge.modeling.conic.cones import ConicBlock
from superhedge.modeling.plugins.base import ConicSolver, Status, duals_of
from superhedge.modeling.solving import require_solver, solver_for

LOCAL = {"ipopt": SEARCH, SEARCH: SEARCH, "nsdp": "nsdp"}  # ours, by the names that a user gives
GLOBAL = ("scip", "baron", "couenne", "gurobi", "maingo")  # Pyomo's names for them start so
# Neither solver can prove a model infeasible, so that counts as a failure.
STATUSES = {
    Stop.optimal: Status.SOLVED,
    Stop.locallyOptimal: Status.SOLVED,
    Stop.unbounded: Status.UNBOUNDED,
    Stop.maxTimeLimit: Status.TIME_LIMIT,
}

Reply = tuple[Status, str]


@dataclass(frozen=True)
class Backend:
    """`solve` takes a model, the seconds left, and whether to stay near the start."""

    solve: Callable[[Block, float | None, bool], Reply]
    is_global: bool = False


def is_ours(profile: Profile) -> bool:
    """A profile of another name for Pyomo's `ipopt` asks for Ipopt's program."""
    return profile.pyomo in (SEARCH, "nsdp") or profile.name == profile.pyomo == "ipopt"


def is_global(profile: Profile) -> bool:
    return any(name in profile.pyomo for name in GLOBAL)


def backend_for(profile: Profile, tolerance: float, tee: bool) -> Backend:
    if not is_ours(profile):
        require_solver(profile)
        solver = solver_for(profile)
        return Backend(
            lambda model, seconds, _: _by_another(solver, profile, model, seconds, tee),
            is_global(profile),
        )
    name = LOCAL[profile.pyomo]
    solver = SolverFactory(name)
    solver.available(exception_flag=True)

    def solve(model: Block, seconds: float | None, warm: bool) -> Reply:
        options: dict[str, Any] = {"constr_viol_tol": tolerance / 10}
        if name == SEARCH:
            options |= _ipopt_options(tolerance, warm, tee)
        report = solver.solve(
            model, options=options | profile.options, tee=tee, timelimit=seconds
        ).solver
        stop = report.termination_condition
        # Ipopt says so at its acceptable level, which the options make tight.
        is_acceptable = name == SEARCH and stop == Stop.feasible
        status = Status.SOLVED if is_acceptable else STATUSES.get(stop, Status.FAILED)
        if stop == Stop.infeasible:
            return status, (
                f"{profile.name} found no feasible point from this start. It is a local solver, "
                "so that does not prove the model infeasible; try other starting values"
            )
        if status is Status.TIME_LIMIT:
            return status, "it reached the time limit"
        return status, str(report.termination_message)

    return Backend(solve)


def _ipopt_options(tolerance: float, warm: bool, tee: bool) -> dict[str, Any]:
    options = {
        "tol": min(tolerance / 100, 1e-8),
        "acceptable_tol": min(10 * tolerance, 1e-6),
        "acceptable_constr_viol_tol": tolerance / 10,
        "acceptable_compl_inf_tol": 1e-6,
        "acceptable_iter": 5,
        "bound_relax_factor": 0.0,
        "max_iter": 1000,
        "option_file_name": "",
        "print_level": 5 if tee else 0,
        "sb": "yes",
    }
    if warm:  # A large barrier would push it away from the minimum that the start was chosen for.
        options |= {"mu_init": 1e-5, "bound_push": 1e-5, "bound_frac": 1e-5}
    return options


def _by_another(
    solver: ConicSolver, profile: Profile, model: Block, seconds: float | None, tee: bool
) -> Reply:
    program, answer = solver.answer(model, profile.options, tee, seconds)
    if answer.status is Status.INFEASIBLE and not is_global(profile):
        return Status.FAILED, f"{profile.name} found no feasible point, which proves nothing"
    if answer.status.has_solution:
        values = (answer.primal * program.column_unit).tolist()
        for variable, solved in zip(program.variables, values, strict=False):
            variable.set_value(solved, skip_validation=True)
        model.dual.clear()
        for owner, dual in duals_of(program, answer):
            if owner.ctype is ConicBlock:
                owner.dual = dual
            else:
                (model.rc if owner.is_variable_type() else model.dual)[owner] = dual
    return answer.status, answer.message
