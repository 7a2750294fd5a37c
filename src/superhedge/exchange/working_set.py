"""A shipped master, solved on the instruments and cuts that matter.

Of hundreds of quoted options few are held, and of hundreds of cuts few bind. A forecast names them,
and the model file is solved on those. Its answer stands only if it meets every cut and reaches the
forecast's lower bound; otherwise the file is solved whole. An edited master always is.
"""

import time
from dataclasses import replace

import numpy as np

from superhedge.arrays import Array
from superhedge.exchange import tuning
from superhedge.exchange.master import Master, MasterResult
from superhedge.exchange.presolve import Forecast, Presolve
from superhedge.exchange.problem import Cuts, Terms
from superhedge.modeling.plugins.base import Status


class WorkingSet:
    """`tolerance` is the loop's, as a share of the problem's scale."""

    def __init__(self, master: Master, tolerance: float) -> None:
        self.master, self.problem, self.tolerance = master, master.problem, tolerance
        problem = self.problem
        self._half = (problem.ask - problem.bid) / 2
        # Without a spread nothing keeps a weight at zero.
        self._always = (self._half == 0) | (problem.lower > 0) | (problem.upper < 0)
        self._candidates = np.ones(problem.size, bool)
        self._weights: Array | None = None  # of the last forecast
        self._last: tuple[Presolve, Forecast | None] | None = None
        if problem.size > tuning.DENSE and problem.finite.a.size:
            self._candidates = self._always | problem.finite.a.any(axis=0)

    def solve(self, cuts: Cuts, time_limit: float | None = None) -> MasterResult:
        self._deadline = time_limit and time.perf_counter() + time_limit
        if solved := self._on_part(cuts):
            return solved
        self._part = self.master.solve(cuts, self._seconds_left())
        return self._part

    def polished(self, solved: MasterResult, allowed: float) -> MasterResult:
        part = self.master.polished(self._part, allowed)
        return replace(solved, weights=part.weights, cost=part.cost)

    def start_at(self, weights: Array) -> None:
        """Begin with what a similar problem's answer holds."""
        if weights.any():
            self._weights, self._candidates = weights, self._always | (weights != 0)

    def foresee(self, cuts: Cuts) -> MasterResult | None:
        """The forecast alone, in the form of an answer."""
        if (found := self._foreseen(cuts)[1]) is None:
            return None
        weights = found.weights * (abs(found.weights) > tuning.HELD * self.problem.unit)
        return MasterResult(Status.SOLVED, "", cuts, weights, multipliers=found.multipliers)

    def _seconds_left(self) -> float | None:
        return self._deadline and max(self._deadline - time.perf_counter(), 1e-3)

    def _foreseen(self, cuts: Cuts) -> tuple[Presolve, Forecast | None]:
        if self._last is None or self._last[0].cuts is not cuts:
            presolve = Presolve(self.problem, cuts, self._last[0] if self._last else None)
            self._last = presolve, self._forecast(presolve)
        return self._last

    def _forecast(self, presolve: Presolve) -> Forecast | None:
        """Its Newton steps cost the cube of the size, so candidates join by their reduced cost."""
        problem, precision = self.problem, tuning.FORECAST * self.tolerance
        while True:
            chosen = self._candidates
            found = presolve.solve(np.flatnonzero(chosen), precision, self._weights)
            if found is None:
                if chosen.all() and self._weights is None:
                    return None
                self._candidates, self._weights = np.ones_like(chosen), None
                continue
            self._weights = found.weights
            room = np.where(found.slope < 0, problem.upper, problem.lower) != 0
            merit = np.where(room, abs(found.slope) / self._half.clip(1e-12 * problem.scale), 0.0)
            if not (wanted := np.count_nonzero(~chosen & (merit > 1))):
                if chosen.sum() > tuning.CROWD:
                    self._candidates = self._always | (merit > tuning.IDLE)
                return found
            chosen[np.argsort(-merit * ~chosen)[: min(wanted, tuning.NEW_CANDIDATES)]] = True

    def _on_part(self, cuts: Cuts) -> MasterResult | None:
        problem, everything = self.problem, np.arange(self.problem.size)
        (presolve, forecast), epsilon = self._foreseen(cuts), self.tolerance * problem.scale
        if forecast is None:
            return None
        held = (abs(forecast.weights) > tuning.HELD * problem.unit) | self._always
        active = forecast.slack < tuning.NEGLIGIBLE * epsilon
        due = problem.finite_slack(forecast.weights) < tuning.ROOMY * problem.scale
        due &= problem.finite.a[:, held].any(axis=1)
        for last in np.arange(tuning.MOST_PASSES) == tuning.MOST_PASSES - 1:
            some = Cuts(cuts.points[active := active | last], cuts.finite & (due | last))
            self._part = part = self.master.solve(some, self._seconds_left(), np.flatnonzero(held))
            if part.status is Status.TIME_LIMIT:
                return part
            if not problem.side * part.cost - forecast.bound <= tuning.NEGLIGIBLE * epsilon:
                held |= abs(forecast.slope) > tuning.NEARLY_HELD * self._half
                active |= forecast.slack <= np.sort(forecast.slack)[: 2 * active.sum()].max(
                    initial=0
                )
                due[:] = True
                continue
            slack = problem.slack_from(
                cuts.points, Terms(*presolve.terms), everything, part.weights
            )
            violated = ~active & (slack < -tuning.NEGLIGIBLE * epsilon)
            unpaid = cuts.finite & ~some.finite & (problem.finite_slack(part.weights) < 0)
            if not (violated.any() or unpaid.any()):
                multipliers = np.zeros(len(active))
                multipliers[active] = part.multipliers
                bounds = np.where(
                    held, part.bound_multipliers, (abs(forecast.slope) - self._half).clip(0)
                )
                return replace(part, cuts=cuts, multipliers=multipliers, bound_multipliers=bounds)
            due |= unpaid.any()
            active |= (
                violated | (slack < forecast.slack / 2) | (slack < tuning.NEARLY_TIGHT * epsilon)
            )
        return None
