"""`SolverFactory("semi_infinite")`: the exchange loop on any conic model with an InfiniteParam."""

import contextlib
import time
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from pyomo.core import Block, Constraint
from pyomo.opt import OptSolver, SolverResults

from superhedge.errors import InputError, SolverError
from superhedge.exchange import front
from superhedge.exchange.general.families import Families, infinite_statements
from superhedge.exchange.general.relaxation import Relaxation
from superhedge.exchange.limits import Limits
from superhedge.exchange.loop import LoopResult, Round
from superhedge.exchange.problem.problem import Cuts
from superhedge.exchange.separation.search import Search
from superhedge.files.profiles import find_profile
from superhedge.modeling.conic.components import require_instance
from superhedge.modeling.infinite import infinite_parameters, without_values
from superhedge.modeling.keywords import Call
from superhedge.modeling.nlp.ipopt import load_ipopt
from superhedge.modeling.plugins.base import ConicResult, Status, reported
from superhedge.modeling.solving import require_solver, solver_for

if TYPE_CHECKING:
    import pandas as pd

DEFAULTS = {
    "solver": "clarabel",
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
SAME_POINT = 0.02  # of a range; cuts so near are one point, unless the slack rises between them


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
        profile = find_profile(str(chosen["solver"]), workspaces=[Path()])
        profile, solver = profile.with_options(chosen["solver_options"]), solver_for(profile)
        require_solver(profile)
        results = SemiInfiniteResults()
        with call.log():
            if statements := infinite_statements(model):
                how = {"quadratic": solver.keeps_curvature, "general": solver.keeps_nonlinear}
                entries = [x for statement in statements for x in statement.entries.values()]
                with without_values(infinite_parameters(*entries)):
                    families = Families(model, statements, **how)
                master = Relaxation(families, solver, profile.options, call.verbose)
                program, answer = _solved(master, chosen, call.seconds_left, results)
            else:
                left = call.seconds_left
                program, answer = solver.answer(model, profile.options, call.verbose, left)
        return reported(results, model, program, answer, call)


def _solved(
    master: Relaxation, chosen: dict[str, Any], seconds: float | None, results: SolverResults
) -> tuple[Any, ConicResult]:
    families, started, log = master.families, time.perf_counter(), list[Round]()
    with contextlib.suppress(SolverError):
        load_ipopt()  # now, or its BLAS would escape the loop's limit on threads
    search = Search(families, chosen["tolerance"], density=1)
    to_certify = chosen["certify_seconds"] if chosen["certify"] else None

    def on_round(this: Round) -> None:
        log.append(this)
        if master.tee:
            cost = "unbounded" if this.solved.state.is_ray else f"{this.solved.cost:.10g}"
            figures = f"worst slack {this.found.least:.3g}, {len(this.solved.cuts)} cuts"
            print(f"semi_infinite round {len(log)}: objective {cost}, {figures}")

    def run(one: Relaxation, cuts: Cuts) -> LoopResult:
        left = None if seconds is None else max(seconds - (time.perf_counter() - started), 1e-6)
        limits = Limits(chosen["max_iterations"], left)
        return front.solve(one, search, cuts, limits, certify_seconds=to_certify, on_round=on_round)

    count = 4 + 2 * max(len(set(map(id, one.variables))) for one in families.each)
    ending = run(master, Cuts(search.scan().sample(count), np.empty(0, bool)))
    status, report = ending.status, results.solver
    is_ray = bool(ending.rounds and ending.rounds[-1].solved.state.is_ray)
    if is_ray and status == "optimal":  # A ray proves nothing until some point is feasible.
        ending = run(replace(master, has_cost=False), ending.cuts)
        status = "unbounded" if ending.status == "optimal" else ending.status
    if is_ray and status == "not_certified":
        status = "solver_error"
    report.iterations, message = len(log), ending.message or status
    report.worst_slack = report.slack_bound = report.certified = None
    if is_ray or status not in ("optimal", "not_certified"):
        return families.base.base, ConicResult(STATUSES.get(status, Status.FAILED), message)
    last = ending.rounds[-1]
    report.worst_slack, vars(results)["_binding"] = (
        last.found.least,
        _binding(families, last, search),
    )
    if bound := last.found.certificate:
        report.slack_bound, report.certified = bound.bound, bound.certified
    # A cone has a dual at each cut, and so none of its own.
    program, infinite = last.solved.state.program, {id(x.statement.owner) for x in families.each}
    owners = [x for x in program.owners if x[0].ctype is Constraint or id(x[0]) not in infinite]
    answer = replace(last.solved.state.reply, status=STATUSES[status], message=message)
    return replace(program, owners=owners), answer


def _binding(families: Families, last: Round, search: Search) -> list[dict[str, Any]]:
    """Cuts on both sides of one minimum share its multiplier, and are merged at their mean."""
    solved, tight, rows = last.solved, 10 * search.tolerance, []
    sizes = np.nan_to_num(solved.multipliers, nan=1.0)
    binds = (last.at_cuts < tight) & (sizes > 1e-6 * sizes.max(initial=0))
    points, sizes, multipliers = solved.cuts.points[binds], sizes[binds], solved.multipliers[binds]
    for family, at in families.by_family(points):
        box, found = int(points[at[0], -1]), []
        reach = SAME_POINT * (search.domain.high[box] - search.domain.low[box])
        while len(at):
            lead = points[at[sizes[at].argmax()]]
            same = (abs(points[at] - lead) <= reach).all(axis=1)
            same &= solved.decision.at((points[at] + lead) / 2) < tight
            mean = np.average(points[at[same]], axis=0, weights=sizes[at[same]]).tolist()
            found.append((mean, float(multipliers[at[same]].sum())))
            at = at[~same]
        names = [parameter.name for parameter in family.parameters]
        rows += [
            {"constraint": family.name, **dict(zip(names, mean, strict=False)), "multiplier": size}
            for mean, size in sorted(found)
        ]
    return rows
