"""A shipped master, solved on the instruments and cuts that matter.

Of hundreds of quoted options few are held, and of hundreds of cuts few bind. A forecast names them,
and the model file is solved on those. Its answer stands only if it meets every cut and reaches the
forecast's lower bound; otherwise the file is solved whole. An edited master always is.
"""

import time
from dataclasses import replace

import numpy as np

from superhedge.exchange import tuning
from superhedge.exchange.master import Cuts, Master, MasterResult
from superhedge.exchange.presolve import Presolve
from superhedge.exchange.problem import Terms


class WorkingSet:
    """`tolerance` is the loop's, as a share of the problem's scale."""

    def __init__(self, master: Master, tolerance: float) -> None:
        self.master, self.problem, self.tolerance = master, master.problem, tolerance

    def solve(self, cuts: Cuts, time_limit: float | None = None) -> MasterResult:
        self._deadline = time_limit and time.perf_counter() + time_limit
        if solved := self._on_part(cuts):
            return solved
        self._part = self.master.solve(cuts, self._seconds_left())
        return self._part

    def polished(self, solved: MasterResult, allowed: float) -> MasterResult:
        part = self.master.polished(self._part, allowed)
        return replace(solved, weights=part.weights, cost=part.cost)

    def _seconds_left(self) -> float | None:
        return self._deadline and max(self._deadline - time.perf_counter(), 1e-3)

    def _on_part(self, cuts: Cuts) -> MasterResult | None:
        problem, everything = self.problem, np.arange(self.problem.size)
        presolve, epsilon = Presolve(problem, cuts), self.tolerance * problem.scale
        forecast = presolve.solve(everything, tuning.FORECAST * self.tolerance)
        if forecast is None:
            return None
        half = (problem.ask - problem.bid) / 2
        held = (abs(forecast.weights) > tuning.HELD * problem.unit) | (half == 0)
        held |= (problem.lower > 0) | (problem.upper < 0)
        active = forecast.slack < tuning.NEGLIGIBLE * epsilon
        for _ in range(tuning.MOST_PASSES):
            some = Cuts(cuts.points[active], cuts.finite)
            self._part = part = self.master.solve(some, self._seconds_left(), np.flatnonzero(held))
            if not problem.side * part.cost - forecast.bound <= tuning.NEGLIGIBLE * epsilon:
                return None
            slack = problem.slack_from(
                cuts.points, Terms(*presolve.terms), everything, part.weights
            )
            if not (violated := ~active & (slack < -tuning.NEGLIGIBLE * epsilon)).any():
                multipliers = np.zeros(len(active))
                multipliers[active] = part.multipliers
                bounds = np.where(
                    held, part.bound_multipliers, (abs(forecast.slope) - half).clip(0)
                )
                return replace(part, cuts=cuts, multipliers=multipliers, bound_multipliers=bounds)
            active |= violated | (slack < forecast.slack / 2)
        return None
