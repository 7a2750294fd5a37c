"""Any of Pyomo's own solvers, given the scaled program as a plain model."""

import contextlib
import io
import math
import sys
from dataclasses import replace
from typing import Any, NamedTuple

import pyomo.environ as pyo
from pyomo.common.tee import capture_output
from pyomo.contrib.solver.common.base import LegacySolverWrapper

from superhedge.errors import SolverError
from superhedge.files.packages import import_obstacle
from superhedge.interrupts import ctrl_c_noted
from superhedge.modeling.conic.program import Cone, Program
from superhedge.modeling.conic.quadratic import PlainModel, curved
from superhedge.modeling.model_file import quiet_pyomo
from superhedge.modeling.plugins.base import (
    ConicResult,
    ConicSolver,
    Feature,
    Status,
    refused,
    version_of,
)

PACKAGES = {
    "highs": "highspy",
    "appsi_highs": "highspy",
    "scip_direct": "pyscipopt",
    "scip_persistent": "pyscipopt",
    "mosek": "mosek",
    "mosek_direct": "mosek",
    "mosek_persistent": "mosek",
    "gurobi_direct": "gurobipy",
    "gurobi_persistent": "gurobipy",
    "cplex_direct": "cplex",
    "cplex_persistent": "cplex",
    "xpress_direct": "xpress",
}
LINEAR = {"highs", "appsi_highs", "glpk", "cbc", "appsi_cbc"}
# The names in both of Pyomo's interfaces. Anything else, such as "locallyInfeasible", is a failure.
STATUSES = {
    "convergenceCriteriaSatisfied": Status.SOLVED,
    "optimal": Status.SOLVED,
    "globallyOptimal": Status.SOLVED,
    "provenInfeasible": Status.INFEASIBLE,
    "infeasible": Status.INFEASIBLE,
    # `ConicSolver.answer` tells these apart by a second solve.
    "unbounded": Status.UNBOUNDED,
    "infeasibleOrUnbounded": Status.UNBOUNDED,
    "iterationLimit": Status.ITERATION_LIMIT,
    "maxIterations": Status.ITERATION_LIMIT,
    "maxTimeLimit": Status.TIME_LIMIT,
}
INTERRUPTED = {"interrupted", "userInterrupt"}
# Pyomo's older interfaces to these packages drop its keyword `timelimit`.
TIME_OPTIONS = {"gurobipy": "TimeLimit", "cplex": "timelimit", "mosek": "dparam.optimizer_max_time"}
# They also report these statuses of the solver's own as errors.
GUROBI_STOPS = {11: "interrupted"}
CPLEX_STOPS = {13: "interrupted", 113: "interrupted", 114: "interrupted", 108: "maxTimeLimit"}
CLOSED_GAP = 1e-6
# Options that ask for a log on the screen, and what size-limited builds say past their limit.
LOGS = {"output_flag", "log_to_console", "display/verblevel", "OutputFlag", "LogToConsole"}
TOO_LARGE = ("too large for size-limited license", "Problem size limits exceeded")


class _Reply(NamedTuple):
    said: str
    bound: Any = None
    duals: Any = None
    reduced_costs: Any = None
    iterations: int | None = None


class ForeignSolver(ConicSolver):
    keeps_nonlinear = True

    def __init__(self, name: str) -> None:
        self.module = name
        self.features = (
            Feature.LINEAR | Feature.INTEGER if name in LINEAR else ~Feature.SEMIDEFINITE
        )
        super().__init__()

    @property
    def takes(self) -> str:
        """Of a solver that we do not know, only what it is never given can be said."""
        known = self.module in LINEAR or PACKAGES.get(self.module) == "pyscipopt"
        if PACKAGES.get(self.module) in ("gurobipy", "cplex"):
            return "linear, second-order, integer"
        return super().takes if known else "no semidefinite cones"

    def squares(self, program: Program) -> bool:
        return bool(curved(program, "soc"))

    def obstacle(self) -> str | None:
        name = self.module
        if name.partition(":")[0] not in pyo.SolverFactory:
            return f"no profile or Pyomo solver is named {name!r}; `superhedge solvers` lists them"
        with quiet_pyomo(), contextlib.suppress(Exception):  # some raise whatever they are told
            if pyo.SolverFactory(name).available(exception_flag=False):
                return None
        if name in PACKAGES:
            refused = f"{PACKAGES[name]} is installed, but Pyomo cannot use it; check its licence"
            return import_obstacle(PACKAGES[name]) or refused
        return f"Pyomo cannot find {name}; install it, with its program on the PATH if it has one"

    def version(self) -> tuple[int, ...]:
        if self.module in PACKAGES:
            return version_of(PACKAGES[self.module])
        return () if self.obstacle() else tuple(pyo.SolverFactory(self.module).version() or ())

    def run(
        self, program: Program, options: dict[str, Any], tee: bool, limit: float | None
    ) -> ConicResult:
        self._refuse(program)
        if limit is not None and limit <= 0:
            return ConicResult(Status.TIME_LIMIT, "maxTimeLimit")
        plain = PlainModel(program)
        tee = tee or (any(options.get(x) for x in LOGS) and options.get("log_to_console", True))
        try:
            # Banners come from C, past sys.stdout.
            with (
                ctrl_c_noted(),
                quiet_pyomo(),
                capture_output(sys.stdout if tee else io.StringIO(), capture_fd=True),
            ):
                _check_options(self.module, options)
                solver = pyo.SolverFactory(self.module)
                if PACKAGES.get(self.module) == "pyscipopt":
                    _ScipWithoutGil.install(solver)
                if PACKAGES.get(self.module) == "highspy":
                    _configure_before_rows(solver, {"small_matrix_value": 1e-12} | options)
                if limit is not None and (name := TIME_OPTIONS.get(PACKAGES.get(self.module, ""))):
                    options = options | {name: min(limit, float(options.get(name, limit)))}
                ask = _ask if isinstance(solver, LegacySolverWrapper) else _ask_legacy
                reply = ask(solver, plain.model, options, limit, not program.integer, tee)
        except SolverError:
            raise
        except Exception as fault:  # each interface has exceptions of its own
            cause = " ".join(str(fault).split())[:300]
            if any(said in cause for said in TOO_LARGE):
                size = f"{plain.model.nvariables():,} variables and {len(plain.model.rows):,} rows"
                raise SolverError(
                    f"with {size}, the problem is past the size that this licence of "
                    f"{self.module} allows; use a full licence, or clarabel"
                ) from None
            raise SolverError(f"{self.module} failed: {type(fault).__name__}: {cause}") from None
        if reply.said in INTERRUPTED:  # The solver took Ctrl-C, so Python never saw it.
            raise KeyboardInterrupt
        status = STATUSES.get(reply.said, Status.FAILED)
        if status is not Status.SOLVED:
            return ConicResult(status, reply.said)
        x = plain.primal()
        reached = program.objective(x)
        known = isinstance(reply.bound, int | float) and math.isfinite(reply.bound)
        dual = plain.dual(reply.duals, reply.reduced_costs) if reply.duals else None
        answer = ConicResult(
            status, "optimal", x, dual, reply.bound if known else reached, reply.iterations
        )
        if abs(reached - answer.bound) > CLOSED_GAP * max(1, abs(reached)):
            # Pyomo calls a stop at the solver's gap limit optimal.
            return replace(answer, status=Status.ALMOST_SOLVED, message="at its gap limit")
        return answer

    def _refuse(self, program: Program) -> None:
        def owner(cone: Cone) -> str:
            names = (one.name for one, _, start, _ in program.owners if start == cone.start)
            return next(names)

        if cones := curved(program, "psd"):
            raise SolverError(
                f"{self.module} cannot take the semidefinite cone {owner(cones[0])}; use clarabel, "
                "scs or mosek, or second-order cones (--master socp)"
            )
        if Feature.SECOND_ORDER in self.features:
            return
        if cones := curved(program, "soc"):
            raise SolverError(
                f"{self.module} takes only linear constraints, and {owner(cones[0])} is a "
                "second-order cone; use clarabel, scs, mosek or scip, or a case without model error"
            )
        if program.verbatim:
            raise SolverError(
                f"{self.module} takes only linear constraints, and {program.verbatim[0].name} is "
                "not one; use scip"
            )


def _check_options(solver: str, options: dict[str, Any]) -> None:
    """Pyomo passes over an option that HiGHS refuses, and SCIP does not say which it refuses."""
    if PACKAGES.get(solver) == "highspy":
        import highspy

        highs, error = highspy.Highs(), highspy.HighsStatus.kError
        highs.silent()
        for name, setting in options.items():
            if name not in {*LOGS, "log_file"} and highs.setOptionValue(name, setting) == error:
                raise refused(solver, name, setting, highs.getOptionType(name)[0] != error)
    elif PACKAGES.get(solver) == "pyscipopt":
        import pyscipopt

        scip = pyscipopt.Model()
        for name, setting in options.items():
            try:
                scip.setParam(name, setting)
            except (KeyError, ValueError, TypeError, LookupError):
                raise refused(solver, name, setting, name in scip.getParams()) from None


def _configure_before_rows(solver: Any, options: dict[str, Any]) -> None:
    """HiGHS drops small entries as rows arrive, and Pyomo sets the options only after that."""
    add_block = solver.add_block

    def configured(block: pyo.Block) -> None:
        for name, setting in options.items():
            solver._solver_model.setOptionValue(name, setting)
        add_block(block)

    solver.add_block = configured


class _ScipWithoutGil:
    """A Python thread empties the pipe of SCIP's log, so with the GIL a long log would hang."""

    def __init__(self, model: Any) -> None:
        self._model, self.optimize = model, model.optimizeNogil

    def __getattr__(self, name: str) -> Any:
        return getattr(self._model, name)

    @classmethod
    def install(cls, solver: Any) -> None:
        create = solver._create_solver_model

        def wrapped(*given: Any) -> tuple[Any, ...]:
            model, *rest = create(*given)
            return cls(model), *rest

        solver._create_solver_model = wrapped


def _ask(
    solver: Any,
    model: pyo.Block,
    options: dict[str, Any],
    limit: float | None,
    has_duals: bool,
    tee: bool,
) -> _Reply:
    """Pyomo's newer interface, whose wrapper would report some failures as infeasible."""
    results = super(LegacySolverWrapper, solver).solve(
        model,
        solver_options=options,
        time_limit=limit,
        tee=tee,
        load_solutions=False,
        raise_exception_on_nonoptimal_result=False,
    )
    said, loader = results.termination_condition.name, results.solution_loader
    if STATUSES.get(said) is not Status.SOLVED:
        return _Reply(said)
    loader.load_vars()
    counts = [x for name, x in results.extra_info.items() if name.endswith("iteration_count")]
    reply = _Reply(said, results.objective_bound, iterations=sum(counts) if counts else None)
    if has_duals:
        with contextlib.suppress(Exception):  # how a solver without duals says so
            return reply._replace(
                duals=loader.get_duals(), reduced_costs=loader.get_reduced_costs()
            )
    return reply


def _own_stop(solver: Any) -> str | None:
    model: Any = getattr(solver, "_solver_model", getattr(solver, "_cplex_model", None))
    package = type(model).__module__.partition(".")[0]
    if package == "gurobipy":
        return GUROBI_STOPS.get(model.Status)
    return CPLEX_STOPS.get(model.solution.get_status()) if package == "cplex" else None


def _ask_legacy(
    solver: Any,
    model: pyo.Block,
    options: dict[str, Any],
    limit: float | None,
    has_duals: bool,
    tee: bool,
) -> _Reply:
    if has_duals:
        model.dual, model.rc = (pyo.Suffix(direction=pyo.Suffix.IMPORT) for _ in range(2))
    for name, setting in options.items():
        solver.options[name] = setting
    timing = {} if limit is None else {"timelimit": math.ceil(limit)}  # some take whole seconds
    if hasattr(solver, "set_instance"):  # a persistent interface
        solver.set_instance(model)
    results = solver.solve(model, load_solutions=False, tee=tee, **timing)
    said = _own_stop(solver) or results.solver.termination_condition.name
    if said == "infeasible" and "local" in str(results.solver.message).lower():
        said = "locallyInfeasible"
    if STATUSES.get(said) is not Status.SOLVED:
        return _Reply(said)
    model.solutions.load_from(results)
    return _Reply(said, results.problem.lower_bound, *map(model.component, ("dual", "rc")))
