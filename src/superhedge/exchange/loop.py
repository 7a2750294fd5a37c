"""Algorithms 3.4 and 4.6. They differ only in the two model files."""

import time
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np

from superhedge.arrays import Array
from superhedge.errors import SolverError
from superhedge.exchange.master import Cuts, Proposer, Solved
from superhedge.exchange.search import Found, Search
from superhedge.modeling.plugins.base import Status

Verdict = Literal[
    "optimal", "not_a_hedge", "infeasible", "iteration_limit", "time_limit", "solver_error"
]


@dataclass(frozen=True)
class Limits:
    iterations: int = 200
    seconds: float | None = None


@dataclass(frozen=True)
class Round:
    """One round. The worst slack is at `point`, or else at the finite row `row`."""

    number: int
    solved: Solved
    worst_slack: float
    point: Array | None
    row: int | None
    thorough: bool
    next_cuts: Cuts
    master_seconds: float
    search_seconds: float
    pricing_seconds: float


@dataclass(frozen=True)
class Ending:
    """The last round, if there is one, has had a thorough search unless the solver failed in it."""

    status: Verdict
    message: str
    cuts: Cuts
    rounds: list[Round] = field(default_factory=list)


def exchange(
    master: Proposer,
    search: Search,
    cuts: Cuts,
    limits: Limits,
    on_round: Callable[[Round], None] = lambda _: None,
) -> Ending:
    problem, rounds, stalls = search.problem, list[Round](), 0
    # Just inside the tolerance, so that a second search which ends a hair lower still agrees.
    epsilon = 0.95 * search.tolerance * problem.scale
    deadline = time.perf_counter() + (limits.seconds or np.inf)
    while True:
        started, priced = time.perf_counter(), problem.clock.seconds
        # (S1) The first master always runs to its end, so that a limit leaves a portfolio.
        left = max(deadline - started, 1e-3) if rounds and limits.seconds else None
        solved = master.solve(cuts, left)
        if not solved.status.has_solution:
            return _without_solution(solved, search, rounds)
        between, priced_between = time.perf_counter(), problem.clock.seconds

        # (S2) Only a thorough search may end the loop.
        weights, hints = solved.weights, _binding(solved)
        finite = problem.finite_slack(weights)
        try:
            found = search.run(weights, hints, thorough=False)
            at_cuts = search.values(cuts.points, weights)
            worst = _worst(found, finite)[0]
            unmet = min(at_cuts.min(initial=0), finite[cuts.finite].min(initial=0))
            stalls = stalls + 1 if unmet < -epsilon and worst > 1.5 * unmet else 0
            stop = _reason_to_stop(len(rounds) + 1, limits, deadline, stalls)
            if thorough := bool(stop) or worst >= -epsilon:
                solved = master.polished(solved, epsilon)
                weights, finite = solved.weights, problem.finite_slack(solved.weights)
                found = search.run(weights, np.vstack([hints, found.points]), thorough=True)
        except SolverError as failure:
            return Ending("solver_error", str(failure), cuts, rounds)
        settled = _worst(found, finite)[0] >= -epsilon
        worst, point, row = _worst(_honest(found, search), finite)

        # (S3)
        violated = found.points[found.slack < -0.2 * epsilon]
        points = np.vstack(
            [cuts.points[_worth_keeping(solved, at_cuts, rounds, epsilon)], violated]
        )
        cuts = Cuts(np.unique(points, axis=0), cuts.finite | (finite < -0.2 * epsilon))
        seconds = (
            between - started - (priced_between - priced),
            time.perf_counter() - between - (problem.clock.seconds - priced_between),
            problem.clock.seconds - priced,
        )
        rounds.append(Round(len(rounds) + 1, solved, worst, point, row, thorough, cuts, *seconds))
        on_round(rounds[-1])
        if settled and worst < -search.tolerance * problem.scale:
            name = search.violation.file.code.path.name
            cause = f"the edited objective of {name} is met, but the true slack is {worst:.6g}"
            return Ending("not_a_hedge", cause, cuts, rounds)
        if settled:
            if solved.status is Status.SOLVED or solved.gap <= epsilon:
                return Ending("optimal", "", cuts, rounds)
            cause = f"the master ended {solved.message}, {solved.gap:.3g} from its bound"
            return Ending("solver_error", cause, cuts, rounds)
        if stop:
            return Ending(*stop, cuts, rounds)


def _honest(found: Found, search: Search) -> Found:
    """An edited objective steers the loop, but must not hide a shortfall."""
    return search.plain if search.plain.slack.min(initial=np.inf) < found.slack[0] else found


def _worst(found: Found, finite: Array) -> tuple[float, Array | None, int | None]:
    if finite.min(initial=np.inf) < found.slack[0]:
        return float(finite.min()), None, int(finite.argmin())
    return float(found.slack[0]), found.points[0], None


def _binding(solved: Solved) -> Array:
    multipliers = solved.multipliers
    return solved.cuts.points[~(multipliers < 1e-5 * multipliers.max(initial=0))]


def _worth_keeping(solved: Solved, slack: Array, rounds: list[Round], epsilon: float) -> Array:
    """Drop the slackest cuts of a convex master, but only while its value still moves."""
    multipliers = solved.multipliers
    binding = np.count_nonzero(multipliers > 1e-3 * multipliers.max(initial=0))
    room = 20 + 2 * min(binding, np.count_nonzero(solved.weights))
    moved = not rounds or abs(solved.cost - rounds[-1].solved.cost) > epsilon
    if len(slack) <= room or not moved or np.isnan(multipliers).any():
        return np.arange(len(slack))
    return np.flatnonzero(slack <= max(np.sort(slack)[room], 10 * epsilon))


def _reason_to_stop(
    number: int, limits: Limits, deadline: float, stalls: int
) -> tuple[Verdict, str] | None:
    if stalls >= 3:
        return "solver_error", (
            "the master's weights keep violating its own cuts: the solver is not accurate enough "
            "for this tolerance, or the master and the violation model disagree"
        )
    if number >= limits.iterations:
        return "iteration_limit", f"stopped at the limit of {limits.iterations} rounds"
    if time.perf_counter() >= deadline:
        return "time_limit", f"stopped at the limit of {limits.seconds:g} s"
    return None


def _without_solution(solved: Solved, search: Search, rounds: list[Round]) -> Ending:
    if solved.status is Status.INFEASIBLE:
        return Ending("infeasible", "", solved.cuts, rounds)
    if rounds and not rounds[-1].thorough:
        last = rounds[-1]
        found = search.run(last.solved.weights, last.next_cuts.points, thorough=True)
        finite = search.problem.finite_slack(last.solved.weights)
        worst, point, row = _worst(_honest(found, search), finite)
        rounds[-1] = replace(last, worst_slack=worst, point=point, row=row, thorough=True)
    status: Verdict = "time_limit" if solved.status is Status.TIME_LIMIT else "solver_error"
    return Ending(status, f"the master's solver stopped: {solved.message}", solved.cuts, rounds)
