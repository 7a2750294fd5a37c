"""`SolverFactory("semi_infinite")`: the exchange loop on any model with an InfiniteParam."""

import contextlib
from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from pyomo.core import Block, Constraint
from pyomo.opt import OptSolver, SolverResults

from superhedge.errors import InputError, SolverError
from superhedge.exchange.general.binding import binding_rows
from superhedge.exchange.general.masters.choice import Chooser
from superhedge.exchange.general.masters.conic import ConicMaster
from superhedge.exchange.general.model.lifting import HELPER
from superhedge.exchange.general.model.sets import IndexSets
from superhedge.exchange.general.model.statements import Reading, parameters_of, read
from superhedge.exchange.general.oracles.searched import require_a_point
from superhedge.exchange.general.runs import Runs
from superhedge.exchange.limits import Limits
from superhedge.modeling.conic.components import require_instance
from superhedge.modeling.conic.program import Program
from superhedge.modeling.infinite import without_values
from superhedge.modeling.keywords import Call
from superhedge.modeling.nlp.ipopt import load_ipopt
from superhedge.modeling.plugins.base import ConicResult, Status, reported

if TYPE_CHECKING:
    import pandas as pd

DEFAULTS: dict[str, Any] = {
    "solver": None,  # clarabel for a conic model, and else ipopt or nsdp
    "solver_options": {},
    "tolerance": 1e-7,
    "max_iterations": 200,
    "certify": False,
    "certify_seconds": 300.0,
}
STATUSES = {
    "optimal": Status.SOLVED,
    "not_certified": Status.ALMOST_SOLVED,
    "infeasible": Status.INFEASIBLE,
    "unbounded": Status.UNBOUNDED,
    "iteration_limit": Status.ITERATION_LIMIT,
    "time_limit": Status.TIME_LIMIT,
}


class SemiInfiniteResults(SolverResults):
    @property
    def binding(self) -> "pd.DataFrame":
        """A row for each binding point: the constraint, its parameters, and the multiplier."""
        import pandas as pd

        rows = vars(self).get("_binding", [])
        names = {name: None for row in rows for name in row if name != "multiplier"}
        return pd.DataFrame(rows, columns=[*(names or ["constraint"]), "multiplier"])


class SemiInfiniteSolver(OptSolver):
    """The keys of `DEFAULTS` may be given here, under `options`, or to `solve`."""

    def __init__(self, **settings: Any) -> None:
        settings.pop("solver_io", None)
        given = {key: settings.pop(key) for key in DEFAULTS.keys() & settings.keys()}
        super().__init__(type="semi_infinite", **settings)
        self.options.update(given)

    def available(self, exception_flag: bool = False) -> bool:
        return True

    def solve(
        self,
        model: Block,
        tee: bool = False,
        timelimit: float | None = None,
        load_solutions: bool = True,
        options: Mapping[str, Any] | None = None,
        **keywords: Any,
    ) -> SemiInfiniteResults:
        given = {key: keywords.pop(key) for key in DEFAULTS.keys() & keywords.keys()}
        usual = {"tee": tee, "timelimit": timelimit, "load_solutions": load_solutions}
        call = Call.read("semi_infinite", keywords | usual | {"options": options})
        chosen: dict[str, Any] = DEFAULTS | {**self.options, **call.options} | given
        for key in chosen.keys() - DEFAULTS.keys():
            raise SolverError(f"semi_infinite has no option {key}; it has {', '.join(DEFAULTS)}")
        if not chosen["tolerance"] > 0:
            raise InputError("tolerance must be above zero")
        require_instance(model)
        results = SemiInfiniteResults()
        with call.log(), without_values(parameters_of(model)):
            program, answer = _solved(model, chosen, call, results)
        return reported(results, model, program, answer, call)


def _solved(
    model: Block, chosen: dict[str, Any], call: Call, results: SolverResults
) -> tuple[Program, ConicResult]:
    reading, tolerance, report = read(model), chosen["tolerance"], results.solver
    sets = IndexSets(reading.domain)
    chooser = Chooser(reading, sets, chosen["solver_options"], tolerance, call.verbose)
    name = chosen["solver"]
    choice = chooser.by_default() if name is None else chooser.named(str(name))
    for unused in sets.unused():
        require_a_point(unused)
    report.master = choice.solver
    report.optimum = report.worst_slack = None
    report.slack_bound = report.certified = report.certificate = None
    if isinstance(master := choice.master, ConicMaster) and not reading.infinite:
        program, left = master.program, call.seconds_left
        reply = master.solver.solve_program(program, master.options, call.verbose, left)
        report.optimum = choice.optimum if reply.status.has_solution else None
        return _with_the_users_duals(program, reading), reply
    with contextlib.suppress(SolverError):
        load_ipopt()  # now, or its BLAS would escape the loop's limit on threads
    limits = Limits(chosen["max_iterations"], call.seconds_left)
    to_certify = chosen["certify_seconds"] if chosen["certify"] else None
    runs = Runs(limits, tolerance, to_certify, call.verbose)
    ending, note = runs.ending(master), ""
    failed = name is None and ending.status == "solver_error"
    if failed and (second := chooser.after_failure(choice)):
        note = f" ({second.solver} took over from {choice.solver}, which failed)"
        choice, master, report.master = second, second.master, second.solver
        ending = runs.ending(master)
    report.iterations = len(runs.rounds)
    status, message = STATUSES.get(ending.status, Status.FAILED), ending.message or ending.status
    if not status.has_solution:
        return master.program, ConicResult(status, message + note)
    last = ending.rounds[-1]
    report.optimum = choice.optimum
    report.worst_slack = last.found.least
    vars(results)["_binding"] = binding_rows(master.families, last, tolerance)
    if bound := last.found.certificate:
        report.slack_bound, report.certified = bound.bound, bound.certified
        report.certificate = bound.kind if bound.certified else "not certified"
    if not (choice.is_global or ending.message):
        message = f"locally optimal, by {choice.solver}"
    answer = last.solved.state
    reply = replace(answer.reply, status=status, message=message + note)
    return _with_the_users_duals(answer.program, reading), reply


def _with_the_users_duals(program: Program, reading: Reading) -> Program:
    """A cone over a continuum has a dual at each cut, and so none of its own."""
    cones = {id(x.owner) for x in reading.infinite if x.owner.ctype is not Constraint}
    owners = [x for x in program.owners if x[1] != HELPER and id(x[0]) not in cones]
    return replace(program, owners=owners)
