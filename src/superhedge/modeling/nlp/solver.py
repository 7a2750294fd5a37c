"""`SolverFactory("greybox_ipopt")`, which is called like Pyomo's `cyipopt`."""

import contextlib
import inspect
import logging
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from typing import Any, Self

import numpy as np
from pyomo.common.config import ConfigDict, ConfigValue
from pyomo.common.tee import redirect_fd
from pyomo.core import Block, SymbolMap
from pyomo.core.base.suffix import active_import_suffix_generator
from pyomo.opt import Solution, SolverResults
from pyomo.opt import TerminationCondition as Stop

from superhedge.errors import InputError, SolverError
from superhedge.modeling.nlp.full_space import FullSpace
from superhedge.modeling.nlp.ipopt import load_ipopt, run_ipopt
from superhedge.modeling.nlp.view import NLPView

# Ipopt's return codes, read as Pyomo's `cyipopt` reads them.
STOPS = {
    0: Stop.optimal,
    1: Stop.feasible,
    2: Stop.infeasible,
    3: Stop.minStepLength,
    4: Stop.unbounded,
    5: Stop.userInterrupt,
    6: Stop.feasible,
    -1: Stop.maxIterations,
    -2: Stop.noSolution,
    -3: Stop.solverFailure,
    -4: Stop.maxTimeLimit,
    -5: Stop.maxTimeLimit,
    -10: Stop.invalidProblem,
    -11: Stop.invalidProblem,
    -12: Stop.error,
    -101: Stop.error,
    -102: Stop.resourceInterrupt,
}


class GreyBoxIpopt:
    """Ipopt for a smooth Pyomo model with any number of `ExternalGreyBoxBlock`s."""

    CONFIG = ConfigDict("greybox_ipopt")
    CONFIG.declare("tee", ConfigValue(False, bool))
    CONFIG.declare("load_solutions", ConfigValue(True, bool))
    CONFIG.declare("return_nlp", ConfigValue(False, bool))
    CONFIG.declare("options", ConfigDict(implicit=True))
    CONFIG.declare("intermediate_callback", ConfigValue(None))
    CONFIG.declare("halt_on_evaluation_error", ConfigValue(None))

    def __init__(self, **settings: Any) -> None:
        self.config = self.CONFIG(settings)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        pass

    @property
    def options(self) -> ConfigDict:
        """`config.options`, where a script for Pyomo's `ipopt` looks for them."""
        return self.config.options

    def available(self, exception_flag: bool = False) -> bool:
        try:
            load_ipopt()
        except SolverError:
            if exception_flag:
                raise
            return False
        return True

    def license_is_valid(self) -> bool:
        return True

    def version(self) -> tuple[int | str, ...]:
        parts = load_ipopt().__version__.split(".")
        return tuple(int(part) if part.isdigit() else part for part in parts)

    def solve(self, model: Block, **settings: Any) -> Any:
        """Solve from the variables' values. `settings` override `config` for this call."""
        options = self.options.value() | dict(settings.pop("options", None) or {})
        config = self.config(settings, preserve_implicit=True)
        if not hasattr(model, "component_data_objects") or not model.is_constructed():
            raise InputError("greybox_ipopt solves a constructed Pyomo model or block")
        began, asked = time.perf_counter(), options.get("hessian_approximation")
        program = FullSpace(model, asked != "limited-memory", bool(config.halt_on_evaluation_error))
        if not program.has_hessian:
            if asked == "exact":
                logging.getLogger(__name__).warning(
                    "a grey box gives no Hessian, so hessian_approximation is limited-memory"
                )
            options["hessian_approximation"] = "limited-memory"
        if config.intermediate_callback:
            program.watcher = _watcher(config.intermediate_callback, program)
        with _log(config.tee):
            end, info = run_ipopt(
                program, program.start, program.limits, program.sides, options, program.scaling()
            )
        program.point, program.multipliers = end, info["mult_g"]
        results = _results(program, info, time.perf_counter() - began)
        if config.load_solutions:
            _load(program, info)
        else:
            _store(program, info, results)
        return (results, NLPView(program)) if config.return_nlp else results


@contextlib.contextmanager
def _log(tee: bool) -> Iterator[None]:
    """Ipopt's log goes through a file. It holds the interpreter's lock, so a pipe would fill up."""
    sys.stdout.flush()
    if tee and sys.stdout is sys.__stdout__:
        yield
        return
    with tempfile.TemporaryFile("w+", errors="replace") as file:
        try:
            with redirect_fd(1, file.fileno(), synchronize=False):
                yield
        finally:
            file.seek(0)
            sys.stdout.write(file.read() if tee else "")


def _watcher(callback: Callable[..., Any], program: FullSpace) -> Callable[..., Any]:
    """Pyomo passes the NLP, then cyipopt's problem if there is room, then Ipopt's 11 figures."""
    view = NLPView(program)
    kinds = [parameter.kind for parameter in inspect.signature(callback).parameters.values()]
    if len(kinds) == 13 or inspect.Parameter.VAR_POSITIONAL in kinds:
        return lambda *progress: callback(view, program.problem, *progress)
    return lambda *progress: callback(view, *progress)


def _results(program: FullSpace, info: dict[str, Any], seconds: float) -> SolverResults:
    results = SolverResults()
    problem, solver = results.problem, results.solver
    stop = STOPS.get(info["status"], Stop.internalSolverError)
    problem.name, problem.sense = program.model.name, program.sign
    if stop in (Stop.optimal, Stop.feasible):
        side = "upper_bound" if program.sign > 0 else "lower_bound"
        setattr(problem, side, program.sign * info["obj_val"])
    problem.number_of_objectives, problem.number_of_constraints = 1, int(program.edges[-1])
    problem.number_of_variables = problem.number_of_continuous_variables = len(program.variables)
    problem.number_of_binary_variables = problem.number_of_integer_variables = 0
    message = info["status_msg"].decode()
    if program.fault and info["status"] < 0:
        message += f" The last evaluation to fail raised {program.fault!r}."
    solver.name, solver.return_code, solver.message = "greybox_ipopt", info["status"], message
    solver.wallclock_time, solver.iterations = seconds, program.iterations
    solver.termination_condition, solver.status = stop, Stop.to_solver_status(stop)
    return results


def _duals(program: FullSpace, info: dict[str, Any]) -> dict[str, list[tuple[Any, Any]]]:
    """By suffix. Each is the optimum's slope in a right-hand side or a bound."""
    sign, variables = program.sign, program.variables
    own, *grey = (part.tolist() for part in np.split(-sign * info["mult_g"], program.edges[:-1]))
    duals = [*zip(program.algebraic, own, strict=True), *((one, 0.0) for one in program.idle)]
    for rows, part in zip(program.boxes, grey, strict=True):
        duals.append((rows.block, dict(zip(rows.names, part, strict=True))))
    return {
        "dual": duals,
        "ipopt_zL_out": [*zip(variables, (sign * info["mult_x_L"]).tolist(), strict=True)],
        "ipopt_zU_out": [*zip(variables, (-sign * info["mult_x_U"]).tolist(), strict=True)],
    }


def _load(program: FullSpace, info: dict[str, Any]) -> None:
    for variable, solved in zip(program.variables, program.point.tolist(), strict=True):
        if not variable.fixed:
            variable.set_value(solved, skip_validation=True)
    duals = _duals(program, info)
    for name, suffix in active_import_suffix_generator(program.model):
        if name in duals:
            suffix.clear()
            suffix.update(duals[name])


def _store(program: FullSpace, info: dict[str, Any], results: SolverResults) -> None:
    """Keep the solution for `model.solutions.load_from`, which has no place for a block's duals."""
    solution, symbols, duals = Solution(), SymbolMap(), _duals(program, info)
    for at, variable in enumerate(program.variables):
        if not variable.fixed:
            symbols.addSymbol(variable, f"x{at}")
            bounds = {name: duals[name][at][1] for name in ("ipopt_zL_out", "ipopt_zU_out")}
            solution.variable[f"x{at}"] = {"Value": float(program.point[at]), **bounds}
    for at, (constraint, dual) in enumerate(duals["dual"]):
        if not isinstance(dual, dict):
            symbols.addSymbol(constraint, f"c{at}")
            solution.constraint[f"c{at}"] = {"Dual": dual}
    solution._cuid = False
    results._smap = symbols
    results.solution.insert(solution)
