"""`SolverFactory("greybox_ipopt")`, which is called like Pyomo's `cyipopt`."""

import contextlib
import inspect
import logging
import sys
import tempfile
from collections.abc import Callable, Iterator
from typing import Any, Self

import numpy as np
from pyomo.common.config import ConfigDict, ConfigValue
from pyomo.common.tee import redirect_fd
from pyomo.core import Block, SymbolMap
from pyomo.core.base.suffix import active_import_suffix_generator
from pyomo.opt import OptSolver, Solution, SolverResults
from pyomo.opt import TerminationCondition as Stop

from superhedge.errors import InputError, SolverError
from superhedge.modeling.conic.components import require_instance
from superhedge.modeling.keywords import Call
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
SUFFIXES = ("dual", "ipopt_zL_out", "ipopt_zU_out")


class GreyBoxIpopt:
    """Ipopt for a smooth Pyomo model with any number of `ExternalGreyBoxBlock`s."""

    name = "greybox_ipopt"
    CONFIG = ConfigDict(name)
    CONFIG.declare("tee", ConfigValue(False, bool))
    CONFIG.declare("load_solutions", ConfigValue(True, bool))
    CONFIG.declare("return_nlp", ConfigValue(False, bool))
    CONFIG.declare("options", ConfigDict(implicit=True))
    CONFIG.declare("intermediate_callback", ConfigValue(None))
    CONFIG.declare("halt_on_evaluation_error", ConfigValue(None))

    def __init__(self, **settings: Any) -> None:
        settings.pop("solver_io", None)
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

    def warm_start_capable(self) -> bool:
        return True

    def set_options(self, options: str | dict[str, Any]) -> None:
        given = OptSolver._options_string_to_dict(options) if isinstance(options, str) else options
        for name, setting in given.items():
            self.options[name] = setting

    def version(self) -> tuple[int | str, ...]:
        parts = load_ipopt().__version__.split(".")
        return tuple(int(part) if part.isdigit() else part for part in parts)

    def solve(self, model: Block, **settings: Any) -> Any:
        """Solve from the variables' values. `settings` override `config` for this call."""
        own = {k: settings.pop(k) for k in self.CONFIG if k in settings and k != "options"}
        config = self.config(own, preserve_implicit=True)
        usual = {"tee": config.tee, "load_solutions": config.load_solutions}
        call = Call.read(self.name, settings | usual, SUFFIXES, warm=True)
        require_instance(model)
        options = self.options.value() | call.options
        asked = options.get("hessian_approximation")
        program = FullSpace(model, asked != "limited-memory", bool(config.halt_on_evaluation_error))
        if not program.has_hessian:
            if asked == "exact":
                logging.getLogger(__name__).warning(
                    "a grey box gives no Hessian, so hessian_approximation is limited-memory"
                )
            options["hessian_approximation"] = "limited-memory"
        if config.intermediate_callback:
            program.watcher = _watcher(config.intermediate_callback, program)
        limit_time(options, call.seconds_left)
        with call.log(), ipopt_log(call.verbose):
            end, info = run_ipopt(
                program, program.start, program.limits, program.sides, options, program.scaling()
            )
        program.point, program.multipliers = end, info["mult_g"]
        results = _results(program, info)
        call.finish(results)
        if call.load_solutions:
            _load(program, info)
        else:
            _store(program, info, results)
        return (results, NLPView(program)) if config.return_nlp else results


def limit_time(options: dict[str, Any], seconds: float | None) -> None:
    if seconds is not None:
        clock = "max_wall_time" if load_ipopt().IPOPT_VERSION >= (3, 14) else "max_cpu_time"
        # Ipopt takes only a positive float.
        options[clock] = float(min(options.get(clock, 1e20), max(seconds, 1e-9)))


@contextlib.contextmanager
def ipopt_log(tee: bool) -> Iterator[None]:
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
    """As in Pyomo: the NLP, the problem if 13 arguments are named, then Ipopt's 11 figures."""
    view, kind = NLPView(program), inspect.Parameter
    kinds = [parameter.kind for parameter in inspect.signature(callback).parameters.values()]
    named = kinds.count(kind.POSITIONAL_ONLY) + kinds.count(kind.POSITIONAL_OR_KEYWORD)
    if named == 12 or kind.VAR_POSITIONAL in kinds:
        return lambda *progress: callback(view, *progress)
    if named == 13:
        return lambda *progress: callback(view, program.problem, *progress)
    raise InputError(f"intermediate_callback must take 12 or 13 arguments, or *args, not {named}")


def _results(program: FullSpace, info: dict[str, Any]) -> SolverResults:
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
    solver.return_code, solver.message = info["status"], message
    solver.termination_message, solver.iterations = message, program.iterations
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
