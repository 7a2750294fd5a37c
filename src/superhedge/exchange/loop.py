"""Algorithms 3.4 and 4.6. They differ only in the two model files."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from superhedge.errors import SolverError
from superhedge.exchange import blas, tuning
from superhedge.exchange.bound.certificate import describe
from superhedge.exchange.cuts import binding, with_violated, worth_keeping
from superhedge.exchange.limits import Limits, Stopwatch, Watchdog
from superhedge.exchange.master import MasterResult, Proposer
from superhedge.exchange.oracle import Oracle, Violations
from superhedge.exchange.problem import Cuts
from superhedge.modeling.plugins.base import Status

Ahead = Callable[[Cuts, float, Watchdog, Stopwatch], tuple[Cuts, Violations | None]]


@dataclass(frozen=True)
class Round:
    solved: MasterResult
    found: Violations
    next_cuts: Cuts
    seconds: dict[str, float]


@dataclass(frozen=True)
class LoopResult:
    """The last round, if there is one, has had a thorough search unless the solver failed in it."""

    status: str
    message: str
    cuts: Cuts
    rounds: list[Round]


@blas.one_thread()
def exchange(
    master: Proposer,
    oracle: Oracle,
    cuts: Cuts,
    limits: Limits,
    on_round: Callable[[Round], None] = lambda _: None,
    ahead: Ahead | None = None,
) -> LoopResult:
    """`ahead` adds cuts in the first round, and may stand in for its quick search."""
    steps = _Steps(master, oracle, limits)
    if ahead:
        cuts, steps.foreseen = ahead(cuts, steps.epsilon, steps.watchdog, steps.stopwatch)
    while True:
        solved = steps.solve_master(cuts)  # (S1)
        if not solved.status.has_solution:
            return steps.without_solution(solved)
        try:
            solved, found = steps.find_worst_violation(solved)  # (S2)
        except SolverError as failure:
            return LoopResult("solver_error", str(failure), cuts, steps.rounds)
        cuts = steps.add_cuts(solved, found)  # (S3)
        on_round(steps.rounds[-1])
        if verdict := steps.verdict(solved, found):
            return LoopResult(verdict[0], verdict[1], cuts, steps.rounds)
        steps.begin_round()


class _Steps:
    def __init__(self, master: Proposer, oracle: Oracle, limits: Limits) -> None:
        self.master, self.oracle, self.watchdog = master, oracle, Watchdog(limits)
        self.epsilon = tuning.SETTLED * oracle.tolerance * oracle.problem.scale
        self.rounds: list[Round] = []
        self.begin_round()

    def begin_round(self) -> None:
        self.stopwatch = Stopwatch(self.oracle.problem.clock)
        self.foreseen: Violations | None = None

    def solve_master(self, cuts: Cuts) -> MasterResult:
        solved = self.master.solve(cuts, self.watchdog.seconds_left())
        self.stopwatch.lap("master")
        return solved

    def find_worst_violation(self, solved: MasterResult) -> tuple[MasterResult, Violations]:
        """A quick search, and then a thorough one if this round may be the last."""
        hints, cuts = binding(solved), solved.cuts
        found = self.foreseen or self.oracle.run(solved.weights, hints, thorough=False)
        self.at_cuts = self.oracle.values(cuts.points, solved.weights)
        unmet = min(self.at_cuts.min(initial=0), found.finite[cuts.finite].min(initial=0))
        self.watchdog.count(stalled=unmet < -self.epsilon and found.least > tuning.STALL * unmet)
        if self.watchdog.stop or found.least >= -self.epsilon:
            solved = self.master.polished(solved, self.epsilon)
            found = self.oracle.run(solved.weights, np.vstack([hints, found.points]), thorough=True)
        return solved, found

    def add_cuts(self, solved: MasterResult, found: Violations) -> Cuts:
        moved = not self.rounds or abs(solved.cost - self.rounds[-1].solved.cost) > self.epsilon
        kept = worth_keeping(solved, self.at_cuts, moved, self.epsilon)
        cuts = with_violated(kept, found, self.epsilon)
        self.stopwatch.lap("search")
        self.rounds.append(Round(solved, found, cuts, self.stopwatch.seconds))
        return cuts

    def verdict(self, solved: MasterResult, found: Violations) -> tuple[str, ...]:
        """A status and a message, or nothing if the loop goes on."""
        oracle, slack = self.oracle, found.worst.slack
        if found.least < -self.epsilon:
            return self.watchdog.stop
        if slack < -oracle.tolerance * oracle.problem.scale:
            cause = (
                f"the edited objective of {oracle.name} is met, but the true slack is {slack:.6g}"
            )
            return "not_a_hedge", cause
        if (certificate := found.certificate) and not certificate.certified:
            return "not_certified", describe(certificate.figures()["certificate"])
        if solved.status is Status.SOLVED or solved.gap <= self.epsilon:
            return "optimal", ""
        return "solver_error", f"the master ended {solved.message}, {solved.gap:.3g} from its bound"

    def without_solution(self, solved: MasterResult) -> LoopResult:
        rounds = self.rounds
        if solved.status is Status.INFEASIBLE:
            return LoopResult("infeasible", "", solved.cuts, rounds)
        if rounds and not (last := rounds[-1]).found.thorough:
            found = self.oracle.run(last.solved.weights, last.next_cuts.points, thorough=True)
            rounds[-1] = replace(last, found=found)
        status = "time_limit" if solved.status is Status.TIME_LIMIT else "solver_error"
        message = f"the master's solver stopped: {solved.message}"
        return LoopResult(status, message, solved.cuts, rounds)
