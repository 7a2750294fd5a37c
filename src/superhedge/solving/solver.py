"""A case, set up for the exchange loop."""

import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any, cast

import numpy as np

from superhedge.arrays import Array, Mask
from superhedge.cases.case import Case
from superhedge.exchange import front
from superhedge.exchange.limits import Limits
from superhedge.exchange.loop import LoopResult, Round
from superhedge.exchange.problem.problem import Cuts
from superhedge.exchange.separation.scan import Grids
from superhedge.exchange.settings import QUICK
from superhedge.hedging.either import Either
from superhedge.hedging.family.problem import Hedging
from superhedge.hedging.family.scenarios import UNHIT, audit_domain
from superhedge.hedging.outcomes.mispricing import ABSURD, below_zero
from superhedge.hedging.setting import Setting
from superhedge.modeling.model_file import ModelFile
from superhedge.solving import misfit
from superhedge.solving.diagnosis import why_infeasible
from superhedge.solving.recorder import Recorder
from superhedge.solving.result import Columns, Result, records
from superhedge.solving.subproblems import worth_keeping

Progress = Callable[[dict[str, Any]], None]


class Solver:
    """A case's master, search and first cuts.

    `earlier` is the `cuts` table of a run to start from. `grids` are the search's, from a case that
    differs only in what does not move prices: model error, bounds or quotes. `held` marks the only
    instruments that will be held, if the caller sees to that. `seconds`, `setting` and the
    weights' `bounds` stand in for the case's own.
    """

    def __init__(
        self,
        case: Case,
        earlier: Columns | None = None,
        grids: Grids | None = None,
        held: Mask | None = None,
        tee: bool = False,
        seconds: float | None = None,
        setting: Either | None = None,
        bounds: tuple[Array, Array] | None = None,
    ) -> None:
        self.seconds = seconds or case.tables.solve.time_limit
        self.started = time.perf_counter()
        cpu = time.process_time()
        self.case, self.setting, options = case, setting or case.hedging(), case.tables.solve
        problem = self._problem()
        if bounds is not None:
            problem = replace(problem, lower=bounds[0], upper=bounds[1])
        if held is not None:
            problem = replace(problem, domain=self.setting.domain_holding(held))
        files = ModelFile(case.master), ModelFile(case.violation)
        for name in case.tables.parameters:
            if not any(file.takes(name) for file in files):
                both = f"{case.master.path.name} nor {case.violation.path.name}"
                raise case.origin.error(f"parameters.{name}", f"neither {both} declares it")
        problem = misfit.offered_to(files[0], self.setting, problem)
        log = {"print_level": 5} if tee else {}
        # In a book, so many weights are held that a part of the master is no quicker than all.
        reduce = options.reduce and not case.book
        models = front.Models(
            *files,
            case.profile,
            options.rank,
            log | case.ipopt.options,
            reduce,
            tee,
            options.local_solver,
        )
        self.master, self.search = models.connected(
            problem, options.tolerance, options.density, grids
        )
        said = (*case.warnings, *misfit.warnings_on(self.master, self.setting))
        self.case = case = replace(case, warnings=tuple(dict.fromkeys(said)))
        self._recorder = Recorder(case, self.setting, self.master, self.search, cpu)
        self._last: Round | None = None
        if earlier is None:
            self.cuts = Cuts(self._initial_scenarios(), problem.finite.initial)
        else:
            domain = self.search.domain
            hits = problem.points_of(earlier, domain.names)
            hits = np.unique(hits.clip(domain.low.min(axis=0), domain.high.max(axis=0)), axis=0)
            hits = hits[self.search.holds(hits)]
            if case.book:  # Some of its barriers may be new.
                hits = np.unique(np.vstack([hits, self._initial_scenarios(1)]), axis=0)
            self.cuts = Cuts(hits, np.ones_like(problem.finite.initial))

    def continue_from(self, started: float, earlier: Result | None) -> None:
        """Count time from `started`, and add to the log of the run that this one resumes."""
        self.started = started - (earlier.timings["total"] if earlier else 0.0)
        if earlier:
            self._recorder.log = records(earlier.columns["iterations"])

    def widened(self) -> "Solver":
        """On the case's next set of instruments, with the time that is left."""
        case = self.case.widened("the most liquid options leave no hedge")
        left = self.seconds and max(self.seconds - (time.perf_counter() - self.started), 1e-3)
        wider = Solver(case, tee=self.master.tee, seconds=left)
        wider.started = self.started
        return wider

    def snapshot(self) -> Result | None:
        """The state after the last round, while the loop runs."""
        if self._last is None:
            return None
        message, seconds = "stopped before its end", time.perf_counter() - self.started
        return self._recorder.result(
            "unfinished", message, self._last, self._last.next_cuts, seconds
        )

    def exchange(self, progress: Progress | None) -> LoopResult:
        def on_round(last: Round) -> None:
            row, self._last = self._recorder.add(last), last
            if progress:
                progress(row)

        options = self.case.tables.solve
        limits = Limits(options.max_iterations, self.seconds)
        starts = options.starts * (options.search == "ipopt")
        quick = replace(QUICK, worst_only=options.cuts == "worst", random_starts=starts)
        return front.solve(
            self.master,
            self.search,
            self.cuts,
            limits,
            certify_seconds=options.certify_seconds if options.certify else None,
            cells=audit_domain(self.search.domain),
            quick=quick,
            on_round=on_round,
        )

    def run(self, progress: Progress | None = None) -> Result:
        ending = self.exchange(progress)
        status, message = ending.status, ending.message
        if ending.status == "infeasible":
            name = self.case.master.path.name
            problem = cast(Hedging, self.search.problem)
            message = why_infeasible(self.setting, problem, ending.cuts, name)
        last = ending.rounds[-1] if ending.rounds else None
        if last and status in ("optimal", "not_certified") and isinstance(self.setting, Setting):
            absurd = below_zero(self.setting, last.solved.weights, ABSURD)
            status, message = ("not_a_hedge", absurd) if absurd else (status, message)
        seconds = time.perf_counter() - self.started
        result = self._recorder.result(status, message, last, ending.cuts, seconds)
        return replace(result, kept=worth_keeping(self.case, self.master, ending))

    def _problem(self) -> Hedging:
        setting, origin = self.setting, self.case.origin
        if isinstance(setting, Setting):
            if cause := setting.option.why_worthless():
                raise origin.error("option.strike", cause)
            return setting.problem(self._initial_spots(setting))
        for key in ("initial_spots", "initial_scenarios"):
            if getattr(self.case.tables.solve, key) is not None:
                raise origin.error(f"solve.{key}", "is for one deal, not a book; remove it")
        return setting.problem()

    def _initial_spots(self, setting: Setting) -> list[float] | None:
        spots = self.case.tables.solve.initial_spots
        low, high = setting.option.final_corridor
        for spot in spots or ():
            if not max(low, 0) <= spot <= high:
                cause = (
                    f"{spot:g} is not on the unhit side of the barrier; give spots at which it "
                    "is not yet hit"
                )
                raise self.case.origin.error("solve.initial_spots", cause)
        return spots

    def _initial_scenarios(self, count: int = 12) -> Array:
        """That many of each box, unless the case names its own."""
        given = self.case.tables.solve.initial_scenarios
        if not self.setting.has_scenarios:
            return self.search.domain.low[:0]
        if given is None:
            return self.search.scan().sample(2 if self.case.tables.uncertainty.scenarios else count)
        assert isinstance(self.setting, Setting)
        domain = self.search.domain
        today = dict(zip(domain.names, domain.high.max(axis=0), strict=True))
        today |= zip(self.setting.state.coordinates, self.setting.today[0], strict=True)
        if UNHIT in today:
            today[UNHIT] = 0.0
        barriers = self.setting.option.barriers
        today["spot"] = barriers[0].level if barriers else self.setting.market.spot
        points = np.empty((len(given), len(today)))
        for row, scenario in enumerate(given):
            key = f"solve.initial_scenarios.{row + 1}"
            if unknown := sorted(set(scenario) - set(today)):
                cause = f"unknown key {unknown[0]}; the keys are {', '.join(today)}"
                raise self.case.origin.error(key, cause)
            points[row] = list((today | scenario).values())
            # A cut from outside the set would make the hedge dearer than the optimum.
            if not self.search.holds(points[row : row + 1])[0]:
                cause = (
                    f"{self.search.problem.describe(points[row])} is outside the uncertainty set"
                )
                raise self.case.origin.error(key, cause)
        return points
