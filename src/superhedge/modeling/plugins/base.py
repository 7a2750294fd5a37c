"""What the conic plug-ins share: Pyomo's solver interface around one call on a `Program`."""

import enum
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar

import numpy as np
from pyomo.core import Block, Constraint, SymbolMap, Var
from pyomo.core.base.PyomoModel import ModelSolutions
from pyomo.opt import OptSolver, Solution, SolutionStatus, SolverResults, SolverStatus
from pyomo.opt import TerminationCondition as Stop

from superhedge.arrays import Array
from superhedge.errors import SolverError
from superhedge.files.packages import import_obstacle
from superhedge.modeling.conic import residuals
from superhedge.modeling.conic.builder import to_program
from superhedge.modeling.conic.components import only_objective
from superhedge.modeling.conic.cones import ConicBlock
from superhedge.modeling.conic.program import Program
from superhedge.modeling.keywords import Call


class Status(enum.Enum):
    """Why a solver stopped, and how Pyomo says it."""

    SOLVED = (Stop.optimal, SolverStatus.ok)
    ALMOST_SOLVED = (Stop.other, SolverStatus.warning)
    INFEASIBLE = (Stop.infeasible, SolverStatus.warning)
    UNBOUNDED = (Stop.unbounded, SolverStatus.warning)
    ITERATION_LIMIT = (Stop.maxIterations, SolverStatus.aborted)
    TIME_LIMIT = (Stop.maxTimeLimit, SolverStatus.aborted)
    FAILED = (Stop.solverFailure, SolverStatus.error)

    @property
    def has_solution(self) -> bool:
        return self in (Status.SOLVED, Status.ALMOST_SOLVED)


class Feature(enum.Flag):
    """What a model may hold, in the order that `superhedge solvers` lists it."""

    LINEAR = enum.auto()
    SECOND_ORDER = enum.auto()
    SEMIDEFINITE = enum.auto()
    INTEGER = enum.auto()
    NONLINEAR = enum.auto()


@dataclass(frozen=True)
class ConicResult:
    """A solver's reply in the program's own units. `bound` is its dual objective.

    A `rough` dual gives multipliers, but proves nothing. `iterations` is None if it is not known.
    """

    status: Status
    message: str
    primal: Array = field(default_factory=lambda: np.empty(0))
    dual: Array | None = None
    bound: float = np.nan
    iterations: int | None = None
    rough: bool = False


class ConicSolver(OptSolver):
    """A subclass names its module and implements `run`."""

    module: str
    features = Feature.LINEAR | Feature.SECOND_ORDER | Feature.SEMIDEFINITE
    keeps_curvature: ClassVar[bool] = True  # or else a quadratic objective becomes a cone
    keeps_nonlinear: ClassVar[bool] = False  # or else a constraint that is no cone is refused
    accepted: ClassVar[float] = 1e-4  # the largest residual that is optimal; see `residuals`
    tighter: ClassVar[tuple[dict[str, float], ...]] = ()  # tolerances to try after a larger one
    # An LMI now and then stalls just short of its tolerances, and meets them with these options.
    other_rounding: ClassVar[tuple[dict[str, Any], ...]] = ()
    rescues: ClassVar[tuple[dict[str, Any], ...]] = ()  # options to try after a numerical failure

    def __init__(self, **options: Any) -> None:
        options.pop("solver_io", None)
        super().__init__(type=self.module, **options)

    def run(
        self, program: Program, options: dict[str, Any], tee: bool, limit: float | None
    ) -> ConicResult:
        raise NotImplementedError

    @property
    def takes(self) -> str:
        return ", ".join(str(one.name).lower().replace("_", "-") for one in self.features)

    def squares(self, program: Program) -> bool:
        """Whether it gets cones as quadratic constraints."""
        return False

    def obstacle(self) -> str | None:
        """Why this solver cannot be used, if it cannot."""
        return import_obstacle(self.module)

    def available(self, exception_flag: bool = False) -> bool:
        obstacle = self.obstacle()
        if obstacle and exception_flag:
            raise SolverError(obstacle)
        return obstacle is None

    def version(self) -> tuple[int, ...]:
        return version_of(self.module)

    def answer(
        self,
        model: Block,
        options: Mapping[str, Any],
        tee: bool = False,
        limit: float | None = None,
    ) -> tuple[Program, ConicResult]:
        """Solve, and leave the model as it is."""
        self.available(exception_flag=True)
        program = to_program(model, quadratic=self.keeps_curvature, general=self.keeps_nonlinear)
        return program, self.solve_program(program, options, tee, limit)

    def solve_program(
        self,
        program: Program,
        options: Mapping[str, Any],
        tee: bool = False,
        limit: float | None = None,
    ) -> ConicResult:
        """`run`, with its answer checked against the program."""
        if program.integer and Feature.INTEGER not in self.features:
            raise SolverError(
                f"{self.module} cannot take integer variables such as "
                f"{program.variables[program.integer[0]].name}; scip and mosek can"
            )
        options, started = {**self.options, **options}, time.perf_counter()

        def left() -> float | None:
            return None if limit is None else max(limit - (time.perf_counter() - started), 0.0)

        first = self.attempt(program, options, tee, left)
        answer = self._checked(program, first)
        for tolerances in self.tighter if answer is not first else ():
            if answer.status is not Status.ALMOST_SOLVED or tolerances.keys() <= options.keys():
                break  # Tolerances that the caller chose are kept.
            again = self._checked(program, self.run(program, tolerances | options, tee, left()))
            if again.status in (Status.FAILED, Status.ITERATION_LIMIT, Status.TIME_LIMIT):
                break
            answer = again
        if answer.status is Status.UNBOUNDED:
            # A ray of falling cost proves nothing until some point is feasible.
            costless = replace(program, cost=0 * program.cost, curvature=None, nonlinear_cost=None)
            check = self.run(costless, options, tee, left())
            answer = answer if check.status.has_solution else check
        return answer

    def attempt(
        self,
        program: Program,
        options: dict[str, Any],
        tee: bool = False,
        left: Callable[[], float | None] = lambda: None,
    ) -> ConicResult:
        """`run`, and again if it fails or an LMI stalls. `left` gives the seconds left."""
        found = self.run(program, options, tee, left())
        for changes in self.rescues:
            if found.status is Status.FAILED:
                again = self.run(program, changes | options, tee, left())
                found = found if again.status is Status.FAILED else again
        semidefinite = any(cone.kind == "psd" for cone in program.cones)
        for changes in self.other_rounding if semidefinite else ():
            if found.status is Status.ALMOST_SOLVED and not changes.keys() & options.keys():
                again = self.run(program, changes | options, tee, left())
                found = again if again.status is Status.SOLVED else found
        return found

    def _checked(self, program: Program, answer: ConicResult) -> ConicResult:
        """The answer itself, unless it claims an optimum that the model does not bear out."""
        if answer.status is not Status.SOLVED:
            return answer
        x, bound = answer.primal, answer.bound
        fault = residuals.violated(program, x, self.accepted)
        if answer.dual is not None and (
            doubt := residuals.unproven(program, x, answer.dual, bound, self.accepted)
        ):
            if fault or not self.squares(program):
                fault, bound = fault or doubt, -np.inf
            else:  # The solver's own bound stands. Duals of squares have half the digits.
                useless = residuals.unproven(program, x, answer.dual, bound, self.accepted**0.5)
                return replace(answer, dual=None if useless else answer.dual, rough=True)
        if fault is None:
            return answer
        said = f"inaccurate: {fault}; tighten {self.module}'s tolerances or rescale the model"
        status = Status.ALMOST_SOLVED if np.isfinite(x).all() else Status.FAILED
        return replace(answer, status=status, message=said, bound=bound)

    def solve(
        self,
        model: Block,
        tee: bool = False,
        timelimit: float | None = None,
        load_solutions: bool = True,
        options: Mapping[str, Any] | None = None,
        **keywords: Any,
    ) -> SolverResults:
        """Solve a model as any Pyomo solver does. Cones get their `dual` with the solution."""
        usual = {"tee": tee, "timelimit": timelimit, "load_solutions": load_solutions}
        call = Call.read(self.module, keywords | usual | {"options": options})
        with call.log():
            program, answer = self.answer(model, call.options, call.verbose, call.seconds_left)
        return reported(SolverResults(), model, program, answer, call)


def reported(
    results: SolverResults, model: Block, program: Program, answer: ConicResult, call: Call
) -> SolverResults:
    """`results` with the answer in it. The model gets the solution if the call asks for that."""
    report, problem = results.solver, results.problem
    report.termination_condition, report.status = answer.status.value
    report.termination_message = report.message = answer.message
    problem.name, problem.sense = model.name, only_objective(model).sense
    problem.number_of_variables = len(program.variables)
    problem.number_of_constraints = len(program.constant)
    call.finish(results)
    if answer.status.has_solution:
        _attach(model, program, answer, results)
        if call.load_solutions:
            _load(model, results, duals_of(program, answer))
    return results


def refused(solver: str, name: str, setting: Any, known: bool, cause: object = "") -> SolverError:
    """The error for an option that does not exist, or else for its value."""
    if not known:
        return SolverError(f"{solver} has no option {name}")
    cause = " ".join(str(cause).split())
    return SolverError(
        f"{solver} refuses the value {setting!r} for {name}" + f": {cause}" * bool(cause)
    )


def version_of(package: str) -> tuple[int, ...]:
    """Empty if the package is not installed."""
    from importlib import metadata

    try:
        return tuple(int(part) for part in metadata.version(package).split(".") if part.isdecimal())
    except metadata.PackageNotFoundError:
        return ()


def _load(model: Block, results: SolverResults, duals: list[tuple[Any, Any]]) -> None:
    # A Block that is solved by itself has no `solutions`.
    getattr(model, "solutions", ModelSolutions(model)).load_from(results)
    results.solution.clear()
    for member in model.component_data_objects(ConicBlock):
        member.dual = None
    for member, dual in duals:
        if member.ctype is ConicBlock:
            member.dual = dual


def duals_of(program: Program, answer: ConicResult) -> list[tuple[Any, Any]]:
    return [] if answer.dual is None else program.duals(answer.dual)


def objective_and_bound(program: Program, answer: ConicResult) -> tuple[float, float]:
    """Both in the model's units."""
    reached = program.objective(answer.primal)
    return (reached + program.offset) * program.unit, (answer.bound + program.offset) * program.unit


def _attach(model: Block, program: Program, answer: ConicResult, results: SolverResults) -> None:
    names, solution = SymbolMap(), Solution()
    solved = answer.status is Status.SOLVED
    solution.status = SolutionStatus.optimal if solved else SolutionStatus.bestSoFar
    reached, bound = objective_and_bound(program, answer)
    results.problem.lower_bound, results.problem.upper_bound = sorted((bound, reached))
    names.addSymbol(only_objective(model), "objective")
    solution.objective["objective"] = {"Value": reached}
    values = answer.primal * program.column_unit
    duals = duals_of(program, answer)
    reduced = {id(owner): dual for owner, dual in duals if owner.ctype is Var}
    for at, variable in enumerate(program.variables):
        names.addSymbol(variable, f"x{at}")
        solution.variable[f"x{at}"] = {"Value": float(values[at])}
        if answer.dual is not None:
            solution.variable[f"x{at}"]["Rc"] = reduced.get(id(variable), 0.0)
    for at, (constraint, dual) in enumerate(duals):
        if constraint.ctype is Constraint:
            names.addSymbol(constraint, f"c{at}")
            solution.constraint[f"c{at}"] = {"Dual": dual}
    results.solution.insert(solution)
    results._smap = names
